package provision

import "slices"

// Hear takes a target's whole answer. If it is the last that the round waits for, End is due.
func (m *Machine) Hear(a Answer, w World) Effects {
	r := m.round
	fx := Effects{Save: true, Expected: r != nil && r.waiting&a.Op != 0}
	failed := a.Result != Done && a.Result != Modified
	if !failed && a.Op&(Read|Switch) != 0 {
		m.reporting.recording = a.Recording
	}
	switch a.Op {
	case Read:
		if !failed {
			m.compare(a, w)
			fx.Learned = true
		}
	case Switch:
		failed = m.hearSwitchAnswer(a, failed)
	case Details:
		failed = a.Result == Failed
		m.detailsPending = m.detailsPending && (failed || !fx.Expected)
	case Add, Remove:
		failed = m.hearTriggers(a, &fx, w)
	}
	if !fx.Expected {
		return fx
	}
	r.failed = r.failed || failed
	if a.Only == Other || !slices.ContainsFunc(m.slots, func(s Slot) bool { return s.asked == a.Op }) {
		r.waiting &^= a.Op
	}
	if r.waiting == 0 {
		r.endsAt = w.Now
	}
	return fx
}

func (m *Machine) hearSwitchAnswer(a Answer, refused bool) (failed bool) {
	if a.Result == Unsupported && m.reporting.progress == pending { // asking again would change nothing
		m.hearSwitch(m.wantsOn())
		return false
	}
	failed = refused || a.Enabled != m.wantsOn()
	if !failed {
		m.hearSwitch(a.Enabled)
	}
	return failed
}

// hearSwitch takes the target's word on how its switch stands.
func (m *Machine) hearSwitch(on bool) {
	switch r := &m.reporting; {
	case r.progress != pending || on != m.wantsOn():
	case r.foundOff && len(m.slots) == 0:
		r.progress, r.foundOff = unneeded, false // as it was found
	default:
		r.progress = confirmed
	}
}

// hearTriggers takes an answer to Add or Remove, and reports whether it must be tried again.
func (m *Machine) hearTriggers(a Answer, fx *Effects, w World) (failed bool) {
	if !fx.Expected && a.Result != Stopped && len(m.slots) > 0 && w.canVerify() {
		// It was late or repeated, and so may the command have been.
		m.unverified, m.quietAt = true, w.Now+QuietTime
		if m.failures >= ignoredAfter {
			m.retryAt = min(m.retryAt, m.quietAt)
		}
	}
	for i := range m.slots {
		s, done := &m.slots[i], true
		switch {
		case a.Only != Other && a.Only != s.goal().Kind:
		case a.Result == Stopped && s.progress == confirmed && s.purpose == wanted:
			s.lose()
			if !w.WholePlan { // a radio may drop it as often as it is sent
				m.retryAt = max(m.retryAt, m.quietAt)
			}
		case s.asked == a.Op && a.Op == Add:
			done = m.hearAddition(s, a, fx)
		case s.asked == a.Op:
			done = s.hearRemoval(a)
		}
		failed = failed || !done
	}
	return failed
}

func (m *Machine) hearAddition(s *Slot, a Answer, fx *Effects) (done bool) {
	s.asked = 0
	switch i := find(a.Triggers, s.goal()); {
	case a.Result == Modified && i >= 0:
		s.confirm(a.Triggers[i].Value)
		if m.sentUnreadAt(s.goal()) {
			m.noteSentUnread(a.Triggers[i].Trigger)
		}
	case a.Result == Done || a.Result == Modified && s.purpose == removing:
		s.confirm(s.goal().Value)
	case a.Result == Modified || a.Result == Unsupported:
		s.refuse(m.unverified && m.surveyed)
		if s.trace == sent {
			m.noteSentUnread(s.goal())
		}
		fx.NotTaken = true
		return true
	case a.Result == Duplicate:
		s.trace = held
		return false
	default:
		fx.NotTaken = true
		return false
	}
	if s.goal().Kind == Interval {
		fx.Interval = s.value
	}
	return true
}
