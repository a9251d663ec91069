package provision

import (
	"slices"
	"unique"
)

// progress is how far a goal has come. The numbers are stored.
type progress uint8

const (
	unneeded progress = iota
	pending
	confirmed
	refused
)

// purpose is what a slot's goal is for.
type purpose uint8

const (
	wanted    purpose = iota // the plan needs it
	restoring                // the goal is another's trigger, which ours replaced
	removing                 // the place is to be empty
)

// trace is what the gateway has left at a slot's place.
type trace uint8

const (
	untouched trace = iota
	sent            // something of ours may be there
	held            // something of ours is known to be there
)

// Slot is the place of one trigger in a target.
type Slot struct {
	// aimedAt is the goal, which most targets have in common.
	aimedAt unique.Handle[Trigger]
	// value is what the target confirmed, which may not be the goal's.
	value    uint32
	progress progress
	purpose  purpose
	trace    trace
	// justSent is set from the first addition until the next reading or goal. Meanwhile
	// any other value there is a late part of the first reading, and so not ours.
	justSent bool
	// repairs counts the readings that showed another's trigger put back with other parameters.
	repairs uint8
	// asked is the step of the current round that carries this goal.
	asked Ops
}

func (s *Slot) goal() Trigger { return s.aimedAt.Value() }

// aim gives the slot a goal, and reports whether that must be brought about anew.
func (s *Slot) aim(goal Trigger, p purpose) (moved bool) {
	moved = s.goal() != goal || (s.purpose == removing) != (p == removing)
	s.purpose = p
	if !moved {
		return false
	}
	s.aimedAt, s.asked, s.justSent, s.repairs = unique.Make(goal), 0, false, 0
	if s.progress != refused || p == removing {
		s.progress = pending
	}
	return true
}

// send notes that an addition is leaving.
func (s *Slot) send() {
	s.asked = Add
	if s.trace == untouched {
		s.trace, s.justSent = sent, true
	}
}

// confirm notes that the target has done an addition, and holds the given value.
func (s *Slot) confirm(value uint32) {
	s.progress, s.value = confirmed, value
	if s.purpose == removing {
		s.vacate()
	} else {
		s.trace = held
	}
}

// refuse notes that the target cannot hold the goal. With unsure, an earlier one may be there unconfirmed.
func (s *Slot) refuse(unsure bool) {
	s.progress = refused
	switch {
	case s.trace == held:
	case unsure:
		s.trace = sent
	default:
		s.trace = untouched
	}
}

// vacate notes that ours is no longer known to be there.
func (s *Slot) vacate() { s.trace = min(s.trace, sent) }

// lose notes that the target may have forgotten its goal.
func (s *Slot) lose() {
	if s.progress == confirmed && s.purpose == wanted {
		s.progress = pending
		s.vacate()
	}
}

// hearRemoval takes the answer to a removal, and reports whether that needs no other try.
func (s *Slot) hearRemoval(a Answer) (done bool) {
	s.asked = 0
	switch {
	case a.Result == Done || a.Result == Modified && find(a.Triggers, s.goal()) < 0:
		s.vacate()
		if s.purpose == removing {
			s.progress, s.value = confirmed, 0
		}
	case a.Result == Modified || a.Result == Unsupported || a.Result == Unknown:
		s.progress = refused // asking again would change nothing
	default:
		return false
	}
	return true
}

// find returns the index of the trigger at a place, or -1.
func find(list []Listed, place Trigger) int {
	return slices.IndexFunc(list, func(l Listed) bool { return l.SamePlace(place) })
}
