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
			case !held && e.Delivered && !e.Reassigned:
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
		m, mapped := x.g.directory.ByID(e.Target)
		if !mapped || m.ISSI != e.ISSI {
			m = idmap.Mapping{MCID: e.Target, ISSI: e.ISSI, Home: e.Home}
		}
		p.notifier.tellAudiences(m, &r, e.served(false), e)
	}
	if !e.Delivered {
		x.fallBack(p, e, &r, e.served(true))
	}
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
