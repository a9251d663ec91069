package iwf

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

const (
	escalationTick = time.Second
	// fallbackAfter is how long the peers have to accept an emergency.
	fallbackAfter = 5 * time.Second
	// pressEvery is how often an open emergency is offered to whoever has neither taken it nor has it queued.
	pressEvery = 10 * time.Second
)

// escalation sees to it that no open emergency is left alone. An outbox repeats
// what it holds; this is for all that no outbox holds, and for the fallback.
type escalation struct {
	g *Gateway
	// busy has a bit for each partition that may have an open emergency.
	busy atomic.Uint64
}

func (x *escalation) run() {
	x.g.every(escalationTick, func() {
		busy := x.busy.Swap(0)
		var holds []task
		for i := range x.g.partitions {
			if busy&(1<<i) != 0 {
				holds = append(holds, x.review(&x.g.partitions[i])...)
			}
		}
		if len(holds) > 0 {
			// They may wait for another node, which must not delay the next fallback.
			x.g.workers.Go(func() { x.g.router.atEach(x.g.life, holds) })
		}
	})
}

// review does what is due for a partition's open emergencies. It returns the
// tasks that put users' new radios in the state of their emergencies.
func (x *escalation) review(p *partition) (holds []task) {
	p.lock()
	defer p.unlock()
	var over []*emergency
	for _, open := range p.register.open {
		x.busy.Or(1 << p.index)
		for _, e := range open {
			ends := e.Latest.Add(x.g.config.EmergencyHold)
			held := time.Now().Before(ends)
			switch {
			case p.halted:
			case !held && e.Delivered && !e.Reassigned && p.owned && !e.awaited():
				over = append(over, e)
			case e.pressAt <= p.now && (held || !e.Delivered):
				x.press(p, e)
			}
			if !held || !e.Reassigned {
				continue
			}
			if m, mapped := x.g.directory.ByID(e.Target); mapped && m.ISSI != e.heldAt {
				e.heldAt = m.ISSI
				holds = append(holds, task{Op: taskHold, ISSI: m.ISSI, Target: m.MCID, Time: ends})
			}
		}
	}
	for _, e := range over {
		p.register.close(e, Decision{Reason: "accepted, and not repeated within the hold time"})
	}
	return holds
}

// press offers e to the audiences that lack it, and to the fallback if no peer has it.
func (x *escalation) press(p *partition, e *emergency) {
	e.pressAt = p.now + pressEvery
	r := e.Report
	r.History, r.Cached = false, r.Cached || time.Since(r.Received) > lateAfter
	if e.Target != "" {
		p.notifier.tellAudiences(x.mappingOf(e), &r, e.served(false), e)
	}
	p.notifier.remindFeeds(e)
	if !e.Delivered {
		x.fallBack(p, e, &r, e.served(true))
	}
}

// mappingOf returns that of e's user, as it was if the user has lost the radio.
func (x *escalation) mappingOf(e *emergency) idmap.Mapping {
	if m, mapped := x.g.directory.ByID(e.Target); mapped && m.ISSI == e.ISSI {
		return m
	}
	return idmap.Mapping{MCID: e.Target, ISSI: e.ISSI, Home: e.Home}
}

// readdress is for a delivery that its watcher may no longer have. If it reports an emergency, the
// peer itself was passed over because of that watcher, and gets it now. It takes the partition itself.
func (x *escalation) readdress(d *delivery, r *route) {
	if d.event == nil || d.event.emergency == nil || d.Fallback || d.Watcher.ID == "" {
		return
	}
	p, e, peer := d.event.partition, d.event.emergency, Watcher{Sink: d.Watcher.Sink}
	p.lock()
	defer p.unlock()
	if r.inAudience(peer, x.mappingOf(e), d.Report) {
		n := Notification{Watcher: peer, Target: d.Target, ISSI: d.ISSI, Report: d.Report}
		p.notifier.post(&delivery{Notification: n, grounds: byAudience}, outbox.Event, 0, e)
	}
}

// awaited reports whether a report of e is queued for a peer that has accepted another. That peer shows
// the emergency, and may show it in the wrong place. One that refuses all keeps nothing open.
func (e *emergency) awaited() bool {
	return slices.ContainsFunc(e.events, func(queued *event) bool {
		return !queued.ended() && slices.ContainsFunc(e.Accepted, func(a Acceptance) bool { return a.Watcher.Sink == queued.watcher.Sink })
	})
}

// served returns who has accepted e or has it queued, as a fallback or otherwise.
func (e *emergency) served(fallback bool) (watchers []Watcher) {
	e.events = slices.DeleteFunc(e.events, (*event).ended)
	for _, queued := range e.events {
		if queued.fallback == fallback {
			watchers = append(watchers, queued.watcher)
		}
	}
	for _, a := range e.Accepted {
		watchers = append(watchers, a.Watcher)
	}
	return watchers
}

// follow is called after each report of e has gone to its watchers. The fallback
// gets it too if it is all that has e, or if there was nobody else to tell.
func (x *escalation) follow(p *partition, e *emergency, r *Report) {
	e.events = slices.DeleteFunc(e.events, (*event).ended)
	alone := e.fellBack || !slices.ContainsFunc(e.events, func(queued *event) bool { return !queued.fallback })
	if alone && !slices.ContainsFunc(e.Accepted, func(a Acceptance) bool { return !a.Fallback }) {
		x.fallBack(p, e, r, nil)
	}
}

func (x *escalation) fallBack(p *partition, e *emergency, r *Report, served []Watcher) {
	watchers := *x.g.senders.fallback.Load()
	if !e.fellBack {
		e.fellBack = true
		x.g.log.Error("no peer has accepted an emergency", "id", e.ID, "target", e.Target, "fallbacks", len(watchers))
	}
	for _, w := range watchers {
		if !slices.Contains(served, w) {
			n := Notification{Watcher: w, Target: e.Target, ISSI: e.ISSI, Report: *r, Fallback: true}
			p.notifier.post(&delivery{Notification: n, grounds: byNecessity}, outbox.Event, 0, e)
		}
	}
}
