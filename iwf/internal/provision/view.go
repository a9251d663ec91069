package provision

import "slices"

func (m *Machine) has(p progress) bool {
	return slices.ContainsFunc(m.slots, func(s Slot) bool { return s.progress == p })
}

// leaves reports whether some slot has at least the given trace.
func (m *Machine) leaves(t trace) bool {
	return slices.ContainsFunc(m.slots, func(s Slot) bool { return s.trace >= t })
}

func (m *Machine) slotOf(kind Kind) *Slot {
	if i := slices.IndexFunc(m.slots, func(s Slot) bool { return s.goal().Kind == kind && s.purpose == wanted }); i >= 0 {
		return &m.slots[i]
	}
	return nil
}

// Pending reports whether the target has yet to confirm something.
func (m *Machine) Pending() bool {
	return m.reporting.progress == pending || m.detailsPending || m.has(pending)
}

// Holds returns the confirmed value of the interval or distance trigger, or 0.
func (m *Machine) Holds(kind Kind) uint32 {
	if s := m.slotOf(kind); s != nil && s.progress == confirmed {
		return s.value
	}
	return 0
}

// Expects reports whether a trigger is on its way to a target that has not failed to take it.
func (m *Machine) Expects(kind Kind) bool {
	s := m.slotOf(kind)
	return s != nil && s.progress == pending && m.failures == 0
}

// CountsOn reports whether a trigger is wanted of a target that has neither refused nor failed any.
func (m *Machine) CountsOn(kind Kind) bool {
	return m.slotOf(kind) != nil && !m.has(refused) && m.failures == 0
}

// ServesOthers reports whether the target was found with triggers that others programmed.
func (m *Machine) ServesOthers() bool { return len(m.foreign()) > 0 }

// Off reports whether an operator has turned reporting off.
func (m *Machine) Off() bool { return m.reporting.off }

// Recording is what the target last said of its track recording.
func (m *Machine) Recording() bool { return m.reporting.recording }

// Lapses returns what SetLapses noted.
func (m *Machine) Lapses() uint16 { return m.lapses }

// LeavesTraces reports whether the target may not be as it was found.
func (m *Machine) LeavesTraces() bool { return m.leaves(sent) || m.reporting.foundOff }

// Ours returns the triggers that may be in the target, in places that were empty.
func (m *Machine) Ours() (ours []Listed) {
	for _, s := range m.slots {
		if s.trace != untouched && find(m.foreign(), s.goal()) < 0 {
			ours = append(ours, Listed{Trigger: s.goal()})
		}
	}
	return ours
}

// Triggers returns what of the plan the target holds and has refused, and what others programmed.
func (m *Machine) Triggers() (holds, refuses, foreign []Listed) {
	for _, s := range m.slots {
		switch {
		case s.purpose != wanted:
		case s.progress == confirmed:
			holds = append(holds, Listed{Trigger: Trigger{s.goal().Kind, s.value, s.goal().Center}})
		case s.progress == refused:
			refuses = append(refuses, Listed{Trigger: s.goal()})
		}
	}
	return holds, refuses, m.foreign()
}
