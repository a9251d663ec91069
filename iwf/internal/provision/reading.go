package provision

import "slices"

// maxSentUnread bounds a Machine's sentUnread: twice what a plan can have.
const maxSentUnread = 64

// maxRepairs ends the tries at a target that never lists a trigger as it first did.
const maxRepairs = 20

func (m *Machine) sentUnreadAt(place Trigger) bool {
	return slices.ContainsFunc(m.sentUnread(), place.SamePlace)
}

func (m *Machine) noteSentUnread(t Trigger) {
	if !slices.Contains(m.sentUnread(), t) {
		m.others = othersOf(m.foreign(), append(m.sentUnread()[max(0, len(m.sentUnread())-maxSentUnread):], t))
	}
}

// ours reports whether a trigger found in the target is the gateway's.
func (m *Machine) ours(found Trigger) bool {
	i := slices.IndexFunc(m.slots, func(s Slot) bool { return s.trace != untouched && found.SamePlace(s.goal()) })
	switch {
	case i < 0:
		return false
	case m.sentUnreadAt(found):
		return slices.Contains(m.sentUnread(), found)
	}
	s := &m.slots[i]
	return !s.justSent || found.Value == s.goal().Value || found.Value == s.value
}

// mustReadFirst reports whether a change could harm another's trigger: one is due in a target that
// was never read, or a removal where ours may never have arrived.
func (m *Machine) mustReadFirst() bool {
	return !m.surveyed && m.has(pending) && !m.leaves(held) || slices.ContainsFunc(m.slots, func(s Slot) bool {
		return s.purpose == removing && s.progress == pending && s.trace != held && m.sentUnreadAt(s.goal())
	})
}

// HearPart takes a part of a reading. It forgets nothing that an earlier one
// showed, because parts get lost, repeated and overtaken with no sign of it.
func (m *Machine) HearPart(listed []Listed) Effects {
	foreign := m.foreign()
	for _, found := range listed {
		if len(m.slots) > 0 && !m.ours(found.Trigger) {
			foreign = append(slices.DeleteFunc(foreign, func(l Listed) bool { return l.SamePlace(found.Trigger) }), found)
		}
	}
	m.others = othersOf(foreign[:min(len(foreign), MaxListed)], m.sentUnread())
	return Effects{Save: true, Learned: true}
}

// compare brings m in line with a whole reading.
func (m *Machine) compare(a Answer, w World) {
	m.HearPart(a.Triggers)
	if len(m.slots) == 0 {
		m.others = othersOf(slices.Clone(a.Triggers), m.sentUnread())
	}
	for i := range m.slots {
		m.compareSlot(&m.slots[i], a.Triggers)
	}
	if r := &m.reporting; r.progress != unneeded && w.can(Switch) {
		r.foundOff = r.foundOff || !m.surveyed && !a.Enabled && !r.off && len(m.slots) > 0
		r.progress = pending
		m.hearSwitch(a.Enabled)
	}
	m.surveyed = true
	if m.quietAt <= w.Now {
		m.unverified = false
	}
	m.tidy()
}

func (m *Machine) compareSlot(s *Slot, listed []Listed) {
	i := find(listed, s.goal())
	absent := i < 0
	if s.progress == confirmed && ((s.purpose == removing) != absent || !absent && listed[i].Value != s.value) {
		s.progress = pending
		if absent { // if it was another's that served us too, it is now ours to put there
			s.trace = max(s.trace, sent)
		}
	}
	if was := m.withParams(s.goal()); s.progress == confirmed && s.trace != untouched && !absent &&
		was.Params != "" && listed[i].Params != was.Params && s.repairs < maxRepairs {
		s.progress = pending
		s.repairs++
	}
	// One that is not listed is removed all the same: its part of the list may be lost.
	if s.purpose == removing && s.progress == pending && (absent || m.ours(listed[i].Trigger)) {
		s.trace = held
	}
}
