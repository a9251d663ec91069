package iwf

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// stallAfter is how late a timer is when the gateway has stalled, and lagAfter
	// how long a periodic report has waited when the gateway is behind.
	stallAfter, lagAfter = 2 * time.Second, 500 * time.Millisecond
	// A bearer is quiet once more than quietAfter targets were missed while nothing at all was heard on it.
	quietAfter = 3
	// quietProbe is how often one overdue target on a quiet bearer is polled all the same.
	quietProbe = 30 * time.Second
	// longestQuiet is how long a bearer is blamed for regular polls that go unanswered. Its radios may all be off.
	longestQuiet = 5 * time.Minute
)

// hearing tells a target's own silence from the gateway's and from a bearer's. To poll
// for those would add to an overload, and fill the air just as the reports come back.
type hearing struct {
	// wokeAt is when the gateway's last stall ended.
	wokeAt atomic.Int64
	// joinedAt is when the latest bearer joined.
	joinedAt atomic.Int64
	// bearers is replaced and never changed, under mu.
	bearers atomic.Pointer[[]*reception]
	mu      sync.Mutex
}

// via numbers the bearers and peers that have been heard of, from 1. It takes a quarter of a name's room in each target.
type via uint32

// reception is what has been heard by one bearer or peer.
//
//	         more than quietAfter missed
//	heard ──────────────────────────────▶ quiet
//	  ▲                                     │
//	  └───────────── any message ───────────┘
type reception struct {
	name string
	via  via
	// heardAt is right to within a tick, which spares most reports the lock. It is 0 until a report or an answer comes.
	heardAt atomic.Int64

	mu sync.Mutex
	// joined is set by the first report from after the gateway's start. An older one has waited in the store.
	joined bool
	// missed counts the targets since heardAt.
	missed int
	// quietSince is 0 unless it is quiet.
	quietSince, probedAt instant
	// resumedAt is when it last came back, or was last behind.
	resumedAt instant
}

// noteTimer takes a timer that was due at one time and runs at another.
func (g *Gateway) noteTimer(due, now instant) {
	if now-due < stallAfter {
		return
	}
	last := instant(g.hearing.wokeAt.Swap(int64(now)))
	if last < due {
		g.log.Warn("the gateway has stalled: overdue radios get another interval", "at_least", (now - due).Round(time.Second))
	}
}

// named returns the reception of a bearer or peer, or nil for no name.
func (h *hearing) named(name string) *reception {
	if r := h.find(name); r != nil || name == "" {
		return r
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	r := h.find(name)
	if r == nil {
		r = &reception{name: name, via: via(len(h.all()) + 1)}
		h.bearers.Store(new(append(slices.Clip(h.all()), r)))
	}
	return r
}

func (h *hearing) all() []*reception {
	if all := h.bearers.Load(); all != nil {
		return *all
	}
	return nil
}

func (h *hearing) find(name string) *reception {
	for _, r := range h.all() {
		if r.name == name {
			return r
		}
	}
	return nil
}

// of returns nil for 0.
func (h *hearing) of(v via) *reception {
	if v == 0 {
		return nil
	}
	return h.all()[v-1]
}

func (h *hearing) nameOf(v via) string {
	if r := h.of(v); r != nil {
		return r.name
	}
	return ""
}

// noteHeard takes a report or an answer.
func (g *Gateway) noteHeard(m *Message, now instant) {
	r := g.hearing.named(m.Via)
	if r == nil {
		return
	}
	if now-instant(r.heardAt.Load()) < tick {
		return
	}
	r.heardAt.Store(int64(now))
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.joined && !m.Report.Received.Before(g.began) {
		r.joined, r.resumedAt = true, now
		g.hearing.joinedAt.Store(int64(now))
	}
	// If one of the first polls is answered, the bearer works, and it is the triggers that do not.
	answered := m.Report.Reason == ReasonRequest && now-r.quietSince < g.config.AnswerTimeout
	if r.quietSince != 0 && !answered || m.Report.Reason == ReasonInterval && time.Since(m.Report.Received) > lagAfter {
		r.resumedAt = now
	}
	if r.quietSince != 0 {
		g.log.Info("radios are heard again", "via", r.name)
	}
	r.missed, r.quietSince = 0, 0
}

// noteMissed takes a target whose report or answer has not come.
func (g *Gateway) noteMissed(v via, now instant) {
	r := g.hearing.of(v)
	if r == nil || r.heardAt.Load() == 0 || now-instant(r.heardAt.Load()) < minGrace {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.missed++
	if r.missed > quietAfter && r.quietSince == 0 {
		r.quietSince, r.probedAt = now, now
		g.log.Warn("no radio is heard: overdue ones are not polled", "via", r.name)
	}
}

// state returns since when a bearer is quiet, or 0, and from when on its reports could be heard without a break.
func (h *hearing) state(v via) (quietSince, resumedAt instant) {
	resumedAt = instant(h.wokeAt.Load())
	r := h.of(v)
	if r == nil { // a target that has not been heard since it was loaded may be on any bearer
		return 0, max(resumedAt, instant(h.joinedAt.Load()))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.quietSince, max(resumedAt, r.resumedAt)
}

// takeProbe reports whether a quiet bearer is due for a poll, which the caller then makes.
func (r *reception) takeProbe(now instant) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	due := now-r.probedAt >= quietProbe
	if due {
		r.probedAt = now
	}
	return due
}
