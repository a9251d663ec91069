package iwf

import (
	"context"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// rateBurst is how much of a target's allowance of reports may be used at once.
const rateBurst = 10 * time.Second

// Receive takes what a source heard, and passes it on if another node owns the target. It never blocks.
func (g *Gateway) Receive(m Message) {
	if m.HasReport && m.Report.Received.IsZero() {
		m.Report.Received = time.Now()
	}
	p := g.lock(m.ISSI)
	if g.cluster != nil && (p.standing() == Lapsed || g.cluster.Behind(p.index)) {
		p.unlock()
		g.cluster.Forward(m)
		return
	}
	p.receiveAndUnlock(&m)
}

// Accept is Receive for a Cluster: the message is handled here. A node that does
// not own the target still notifies its watchers, and sends it no command.
func (g *Gateway) Accept(m Message) { g.lock(m.ISSI).receiveAndUnlock(&m) }

// Sync returns once every event among the messages received so far is stored or delivered.
func (g *Gateway) Sync(ctx context.Context) error {
	if g.cluster != nil {
		if err := g.cluster.Sync(ctx); err != nil {
			return err
		}
	}
	return g.saver.sync(ctx)
}

func (p *partition) receiveAndUnlock(m *Message) {
	t, mapping := p.resolve(m.ISSI)
	p.receive(t, mapping, m)
	now := p.now
	p.unlock()
	if m.HasReport && mapping.MCID == "" {
		p.g.warnOfUnmapped(m, now)
	}
}

// warnOfUnmapped writes a line a second at most, and as many again for emergencies.
func (g *Gateway) warnOfUnmapped(m *Message, now instant) {
	emergency, next := m.Report.Reason == ReasonEmergency, &g.unmappedLogAt[0]
	if emergency {
		next = &g.unmappedLogAt[1]
	}
	if at := next.Load(); instant(at) <= now && next.CompareAndSwap(at, int64(now+time.Second)) {
		g.log.Warn("report from an unmapped ISSI", "issi", m.ISSI, "via", m.Via, "emergency", emergency)
	}
}

func (p *partition) receive(t *target, mapping idmap.Mapping, m *Message) {
	counters := &p.g.counters
	if t == nil || t.device.Value().Home != m.From {
		counters.unmapped.Add(1)
		return
	}
	if m.HasReport && m.Report.Reason != ReasonEmergency && !m.Report.History && !p.withinRate(t) {
		counters.overRate.Add(1)
		return
	}
	if m.HasReport || m.Answer != nil {
		p.noteHeard(t)
	}
	if m.Unreadable {
		t.more().unreadable++
	}
	if m.HasReport && m.Report.HasStatus {
		a := t.more()
		a.status, a.statusAt = m.Report.Status, m.Report.Received
	}
	if m.Via != "" {
		t.via = m.Via
	}
	if m.Problem != "" {
		t.noteProblem(m.Problem)
	}
	if t.plan.ops == 0 {
		t.plan.ops = p.capabilities(t).Ops
	}
	// A Problem alone may be the network's word that the target is out of reach.
	if t.pace.absences > 0 && (m.HasReport || m.Answer != nil) {
		p.setAbsences(t, 0)
		p.provisionAgain(t)
		p.setPace(t)
	}
	if m.Restriction != nil {
		t.more().restraint = restrain(*m.Restriction, p.now)
		p.replan(t)
	}
	if m.HasReport && t.unmapped {
		counters.unmapped.Add(1)
	} else if m.HasReport {
		counters.reports.Add(1)
		p.report(t, mapping, m)
	}
	if m.Answer != nil && p.owned {
		p.hear(t, *m.Answer)
	}
	if m.Backlog > 0 {
		t.announceBacklog(m.Backlog)
	}
	if m.WantsAck && t.plan.ops != 0 && p.standing() != Lapsed {
		priority := PriorityOnDemand
		if m.Report.Emergency {
			priority = PriorityEmergency
		}
		p.sendOnceSaved(p.command(t, Command{Op: OpAcknowledge, Priority: priority}, nil))
	}
	p.advance(t)
}

func (p *partition) withinRate(t *target) bool {
	next := max(t.rateAt, p.now) + time.Second/time.Duration(p.g.config.Limits.ReportsPerRadio)
	if next > p.now+rateBurst {
		return false
	}
	t.rateAt = next
	return true
}

func (p *partition) report(t *target, mapping idmap.Mapping, m *Message) {
	r := &m.Report
	r.normalize()
	if r.History {
		p.tellHistory(t, r)
		return
	}
	if t.replanAt != 0 && t.replanAt <= p.now {
		p.replan(t) // nothing goes to a subscription that has expired
	}
	p.keepPace(t, r.Reason)
	p.obey(t, m)
	r.Emergency = t.inEmergency(p.now)
	// SDS can overtake one another.
	r.History = r.Located && r.Exact && r.Time.UnixNano() < t.last.taken
	if !r.History {
		t.trouble = r.Cause
		if r.Located {
			t.last = fixOf(r)
			p.touch(t, dirtyPosition)
		}
	}
	p.feed.stamp(t)
	// LIP has no request identifier, so any report answers. An old one does so only if it says it does.
	if !r.History || r.Reason == ReasonRequest {
		p.answerAll(t, *r)
	}
	p.fanOut(t, mapping, m)
}

// normalize makes sure that a report has either a position or a cause, and is not from the future.
func (r *Report) normalize() {
	r.Emergency, r.Talker, r.Cached = false, false, false
	if r.Received.IsZero() {
		r.Received = time.Now()
	}
	if r.Time.After(r.Received) {
		r.Time = r.Received
	}
	if r.Located = r.Located && r.Position.Valid(); r.Located {
		r.Cause = CauseNone
		return
	}
	r.Position = geo.Position{}
	if r.Cause == CauseNone {
		r.Cause = CauseNoFix
	}
}

// obey does what a report's reason asks of the gateway.
func (p *partition) obey(t *target, m *Message) {
	switch m.Report.Reason {
	case ReasonEmergency:
		p.g.counters.emergencies.Add(1)
		if !t.inEmergency(p.now) {
			p.g.log.Warn("emergency", "target", t.id, "issi", t.issi)
		}
		t.more().emergencyEnds = p.now + p.g.config.EmergencyHold
		p.touch(t, dirtyPosition|dirtyNow)
	case ReasonConfigure:
		p.provisionAgain(t)
		if t.plan.ops&OpEnable != 0 {
			t.provision.Switch = pending // watched or not: unanswered, it takes itself for disabled (5.3.18)
		}
	case ReasonPowerOn:
		p.provisionAgain(t)
		if t.aside != nil {
			t.aside.restraint = restraint{}
		}
	case ReasonRestricted:
		// It does not say by how much. Eight times is the most that LIP can ask.
		if a := t.more(); m.Restriction == nil && a.restraint.ends <= p.now {
			a.restraint = restrain(Restriction{Factor: 8}, p.now)
		}
	case ReasonUnrestricted:
		t.more().restraint = restraint{}
	default:
		return
	}
	p.replan(t)
}
