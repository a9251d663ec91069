package iwf

import (
	"context"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// rateBurst is how much of a target's allowance of reports may be used at once.
const rateBurst = 10 * time.Second

// clockSlack is how far the clocks of two nodes may differ.
const clockSlack = time.Second

// Receive takes what a source heard, and passes it on if another node owns the target. It never blocks.
func (g *Gateway) Receive(m Message) {
	if m.HasReport && m.Report.Received.IsZero() {
		m.Report.Received = time.Now()
	}
	if m.raisesEmergency() {
		m.User = ""
		if mapping, _ := g.directory.ByISSI(m.ISSI); mapping.Home == m.From {
			m.User = mapping.MCID
		}
		g.journaler.append(m)
	}
	p := g.lock(m.ISSI)
	if g.cluster != nil && (p.standing() == Lapsed || g.cluster.Behind(p.index)) {
		p.unlock()
		g.cluster.Forward(m)
		return
	}
	p.receiver.receiveAndUnlock(&m)
}

// Accept is Receive for a Cluster: the message is handled here. A node that does
// not own the target still notifies its watchers, and sends it no command.
func (g *Gateway) Accept(m Message) {
	p := g.lock(m.ISSI)
	p.receiver.receiveAndUnlock(&m)
}

// Sync returns once every event among the messages received so far is stored or delivered. Their
// emergencies are then in the stored register too or, if the store fails, left to the Journal.
func (g *Gateway) Sync(ctx context.Context) error {
	if err := g.syncAllButEvents(ctx); err != nil {
		return err
	}
	err := g.saver.sync(ctx)
	if g.saver.exposed.Load() == 0 {
		return nil
	}
	return err
}

// Flush is Sync for messages that were given to Accept, and so are in no Journal:
// it fails unless the stored register has their emergencies.
func (g *Gateway) Flush(ctx context.Context) error {
	if err := g.syncAllButEvents(ctx); err != nil {
		return err
	}
	return g.saver.sync(ctx)
}

func (g *Gateway) syncAllButEvents(ctx context.Context) error {
	if err := g.syncCluster(ctx); err != nil {
		return err
	}
	return g.tracking.writer.sync(ctx)
}

func (g *Gateway) syncCluster(ctx context.Context) error {
	if g.cluster == nil {
		return nil
	}
	return g.cluster.Sync(ctx)
}

func (m *Message) raisesEmergency() bool {
	return m.HasReport && m.Report.Reason == ReasonEmergency && !m.Report.History
}

// receiver takes a partition's messages, and keeps what each target last said.
type receiver struct{ *partition }

func (p *receiver) receiveAndUnlock(m *Message) {
	mapped, now := p.receive(m), p.now
	p.unlock()
	if !m.HasReport || mapped {
		return
	}
	// A line a second at most, and as many again for emergencies.
	emergency, next := m.Report.Reason == ReasonEmergency, &p.g.unmappedLogAt[0]
	if emergency {
		next = &p.g.unmappedLogAt[1]
	}
	at := next.Load()
	if instant(at) > now {
		return
	}
	first := next.CompareAndSwap(at, int64(now+time.Second))
	if first {
		p.g.log.Warn("report from an unmapped ISSI", "issi", m.ISSI, "via", m.Via, "emergency", emergency)
	}
}

func (p *receiver) receive(m *Message) (mapped bool) {
	t, mapping := p.roster.resolve(m.ISSI)
	if m.HasReport {
		m.Report.normalize()
	}
	if m.HasReport || m.Answer != nil {
		p.g.noteHeard(m, p.now)
	}
	switch {
	case t == nil || t.device.Value().Home != m.From:
		p.receiveUnmapped(m)
	case !m.HasReport || m.Report.Reason == ReasonEmergency || m.Report.History:
		p.receiveFrom(t, mapping, m)
	case max(t.rateAt, p.now)+p.g.config.reportGap() > p.now+rateBurst:
		p.g.counters.overRate.Add(1)
	default:
		t.rateAt = max(t.rateAt, p.now) + p.g.config.reportGap()
		p.receiveFrom(t, mapping, m)
	}
	return mapping.MCID != ""
}

func (p *receiver) receiveUnmapped(m *Message) {
	p.g.counters.unmapped.Add(1)
	if m.raisesEmergency() {
		user := p.roster.userInEmergency(m, "")
		p.raiseFor(user, m)
		p.observe(user, m)
	}
}

func (p *receiver) receiveFrom(t *target, mapping idmap.Mapping, m *Message) {
	p.noteSigns(t, m)
	if m.HasReport && t.unmapped {
		p.receiveUnmapped(m)
	} else if m.HasReport {
		p.g.counters.reports.Add(1)
		p.report(t, mapping, m)
	}
	if m.Answer != nil && p.owned {
		p.provisioner.hear(t, *m.Answer)
	}
	if m.Backlog > 0 {
		p.retriever.announceBacklog(t, m.Backlog)
	}
	if m.WantsAck && t.plan.ops != 0 && p.standing() != Lapsed {
		priority := PriorityOnDemand
		if m.Report.Emergency {
			priority = PriorityEmergency
		}
		p.writer.sendOnceSaved(p.command(t, Command{Op: OpAcknowledge, Priority: priority}, nil))
	}
	p.advance(t)
}

// noteSigns takes what any message says of its target.
func (p *receiver) noteSigns(t *target, m *Message) {
	if r := p.g.hearing.named(m.Via); r != nil {
		t.via = r.via
	}
	if m.Problem != "" {
		t.noteProblem(m.Problem)
	}
	if m.Unreadable {
		t.more().unreadable++
	}
	if t.plan.ops == 0 {
		t.plan.ops = p.capabilities(t).Ops
	}
	// A Problem alone may be the network's word that the target is out of reach.
	if m.HasReport || m.Answer != nil {
		p.roster.noteHeard(t)
		if t.pace.absences > 0 {
			p.poller.setAbsences(t, 0)
			p.provisioner.provisionAgain(t)
			p.poller.setPace(t)
		}
	}
	if m.Restriction != nil {
		t.more().restraint = restrain(*m.Restriction, p.now)
		p.planner.replan(t)
	}
}

func (p *receiver) report(t *target, mapping idmap.Mapping, m *Message) {
	r, change := &m.Report, p.roster.reassigned[t.issi]
	if m.raisesEmergency() {
		if user := p.roster.userInEmergency(m, t.id); user != t.id {
			p.raiseFor(user, m)
			p.observe(user, m)
			return
		}
		if r.Received.Before(change.at) { // this node learnt of the change late, or the radio has come back to its user
			change.at = r.Received.Add(-freshAge)
		}
	}
	if r.Received.Before(change.at) || r.History && change.predates(r) {
		if !p.limiter.mayHaveBeenOff(change, r) {
			p.observeFormer(change, m)
		}
		return
	}
	left := p.limiter.hear(t, m)
	switch {
	case !left:
		return
	case r.History:
		p.notifier.tellHistory(t, r)
		p.observe(t.id, m)
		return
	case r.Located && change.predates(r):
		r.Located, r.Time, r.Exact = false, time.Time{}, false
		r.normalize()
	}
	if t.replanAt != 0 && t.replanAt <= p.now {
		p.planner.replan(t) // nothing goes to a subscription that has expired
	}
	if m.StatusOnly {
		p.status(t, mapping, m)
	} else {
		p.locationReport(t, mapping, m)
	}
	p.observe(t.id, m)
	if r.HasStatus {
		a := t.more()
		a.status, a.statusAt = r.Status, r.Received
	}
}

func (p *receiver) locationReport(t *target, mapping idmap.Mapping, m *Message) {
	r := &m.Report
	p.poller.keepPace(t, r)
	p.obey(t, m)
	r.Emergency = t.inEmergency(p.now)
	// SDS can overtake one another.
	r.History = r.Located && (r.Exact && r.Time.UnixNano() < t.last.taken || r.heardBefore(t.last.received))
	if !r.History {
		t.trouble = r.Cause
		if r.Located {
			r.Doubtful = t.last.outOfReach(r)
			t.last = fixOf(r)
			p.writer.markDirty(t, dirtyPosition)
		}
	}
	p.feed.stamp(t)
	var answered []waiter
	// LIP has no request identifier, so any report answers. An old one does so only if it says it does.
	if !r.History || r.Reason == ReasonRequest {
		answered = p.inquirer.answerAll(t, *r)
	}
	if r.Emergency && r.Located && !r.History && t.aside.owesFix {
		t.aside.owesFix, r.Reason = false, ReasonEmergency
	}
	if r.Reason != ReasonEmergency {
		p.notifier.fanOut(t, mapping, m, nil, answered)
		return
	}
	e := p.register.enter(mapping, r, r.Received)
	p.notifier.fanOut(t, mapping, m, e, answered)
	p.g.escalation.follow(p.partition, e, r)
}

// heardBefore reports whether r reached a gateway clearly before a Unix nanosecond, and then waited in a
// journal or at another node. A time that is still to come shows only that the clock was set back.
func (r *Report) heardBefore(other int64) bool {
	return r.Received.UnixNano()+int64(clockSlack) < other && other <= time.Now().UnixNano()
}

// normalize makes sure that a report has either a position or a cause, and is not from the future.
func (r *Report) normalize() {
	r.Emergency, r.Talker, r.Cached, r.Doubtful = false, false, false, false
	if r.Received.IsZero() {
		r.Received = time.Now()
	}
	if r.Time.After(r.Received) {
		r.Time = r.Received
	}
	r.Located = r.Located && r.Position.Valid()
	if r.Located {
		r.Cause = CauseNone
		return
	}
	r.Position = geo.Position{}
	if r.Cause == CauseNone {
		r.Cause = CauseNoFix
	}
}

// obey does what a report's reason asks of the gateway.
func (p *receiver) obey(t *target, m *Message) {
	switch m.Report.Reason {
	case ReasonEmergency:
		p.g.counters.emergencies.Add(1)
		if !t.inEmergency(p.now) {
			p.g.log.Warn("emergency", "target", t.id, "issi", t.issi)
			t.more().owesFix = false
			p.congestion.excuse(t, p.now)
		}
		t.more().emergencyEnds = p.now + p.g.config.EmergencyHold
		p.writer.markDirty(t, dirtyPosition|dirtyNow)
	case ReasonConfigure:
		p.provisioner.configure(t)
	case ReasonPowerOn:
		p.provisioner.provisionAgain(t)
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
	p.planner.replan(t)
}
