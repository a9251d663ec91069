package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// repeatGap is the longest pause between two of a radio's own repeats of an alarm.
// After a longer one, its user has pressed the button again and the peers are told again.
const repeatGap = 2 * time.Minute

// status takes a pre-coded status, which says nothing of where the radio is.
func (p *receiver) status(t *target, mapping idmap.Mapping, m *Message) {
	r := &m.Report
	p.feed.stamp(t)
	if r.Reason != ReasonEmergency {
		r.Emergency = t.inEmergency(p.now)
		p.notifier.tellStatus(t, mapping, r, nil)
		return
	}
	repeat := p.register.current(t.issi, t.id).repeatedBy(m)
	p.obey(t, m)
	r.Emergency = true
	alarm := *r
	if t.last.known() {
		alarm = t.last.report()
		alarm.Reason, alarm.Status, alarm.HasStatus = r.Reason, r.Status, r.HasStatus
		alarm.Emergency, alarm.Cached = true, true
	}
	if repeat {
		p.register.repeat(mapping, r.Received)
	} else {
		e := p.register.enter(mapping, &alarm, r.Received)
		p.notifier.tellStatus(t, mapping, &alarm, e)
		p.g.escalation.follow(p.partition, e, &alarm)
		t.aside.owesFix = true
	}
	if t.aside.owesFix && p.owned {
		p.inquirer.inquire(t, PriorityEmergency)
	}
}

// repeatedBy reports whether m is only the radio's repeat of the status that e has already. e may be nil.
func (e *emergency) repeatedBy(m *Message) bool {
	return e != nil && m.StatusOnly && e.Report.HasStatus && e.Report.Status == m.Report.Status &&
		m.Report.Received.Sub(e.Latest) < repeatGap
}

// raiseFor takes an emergency that is not that of the radio's present user: of its former one, or of nobody.
func (p *receiver) raiseFor(user string, m *Message) {
	p.g.counters.emergencies.Add(1)
	r, mapping := &m.Report, idmap.Mapping{MCID: user, ISSI: m.ISSI, Home: m.From}
	r.Emergency = true
	if p.register.current(m.ISSI, user).repeatedBy(m) {
		p.register.repeat(mapping, r.Received)
		return
	}
	e := p.register.enter(mapping, r, r.Received)
	if e == nil {
		return
	}
	if user != "" {
		p.register.reassign(m.ISSI, user)
		p.notifier.tellAudiences(mapping, r, nil, e)
	}
	p.g.escalation.follow(p.partition, e, r)
}
