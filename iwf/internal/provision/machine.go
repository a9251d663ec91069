package provision

import (
	"cmp"
	"slices"
	"time"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

const (
	// refusalMemory is how long a target that cannot hold a trigger is not asked again.
	refusalMemory = 24 * time.Hour
	// ignoredAfter is the number of failed rounds after which a new plan waits for its turn too.
	ignoredAfter = 3
	// auditInterval is the least time between audits. Up to half as much again spreads them out.
	auditInterval = time.Hour
	// QuietTime is taken as the longest that an SDS can be under way.
	QuietTime = time.Minute
	// MaxListed bounds what is kept of the triggers that a target lists.
	MaxListed = 1000
)

// Machine is what one target should hold, and what it is known to hold. The zero Machine is Settled.
type Machine struct {
	slots []Slot
	// others is nil for most targets, and is replaced whole.
	others *others
	round  *Round

	// retryAt is the earliest start of the next round, and reviewAt is when
	// refused or renewable triggers are sent again, or 0.
	retryAt, reviewAt timers.Instant
	// quietAt is when the messages of the last round can no longer be under way.
	quietAt timers.Instant
	// auditAt is when triggers whose loss would not show are next checked, or 0.
	auditAt timers.Instant

	// lapses counts the polls since a trigger last fired.
	lapses uint16
	// failures counts the rounds in a row that the target did not complete,
	// and stalls those that never left the gateway.
	failures, stalls uint8
	// surveyed is set once foreign has been read.
	surveyed bool
	// unverified is set when a lost, late or repeated message may have left the
	// target with other triggers than it confirmed.
	unverified bool
	reporting  reporting
	// details is what every report is to carry.
	details        uint8
	detailsPending bool
}

// others is what a Machine knows of triggers that are not, or may not be, its own.
type others struct {
	// foreign is what others programmed. Where we replaced one, it is put back in the end.
	foreign []Listed
	// sentUnread is all that was sent to a place which may hold another's trigger: one
	// used before the first reading, or refused. Any other value there is not ours.
	sentUnread []Trigger
}

func othersOf(foreign []Listed, sentUnread []Trigger) *others {
	if len(foreign)+len(sentUnread) == 0 {
		return nil
	}
	return &others{foreign, sentUnread}
}

func (m *Machine) foreign() []Listed {
	if m.others == nil {
		return nil
	}
	return m.others.foreign
}

func (m *Machine) sentUnread() []Trigger {
	if m.others == nil {
		return nil
	}
	return m.others.sentUnread
}

// reporting is the target's switch for triggered reports.
type reporting struct {
	progress progress
	// off is an operator's decision. foundOff is how the switch stood before the gateway came.
	off, foundOff bool
	// recording is the other flag of the same command, which is kept as the target has it.
	recording bool
}

// Phase is what a Machine is doing.
type Phase uint8

// The phases.
const (
	Settled Phase = iota
	Owing
	Reading
	Changing
	Unverified
)

// New returns a Settled Machine that keeps its first slots in room.
func New(room []Slot) Machine { return Machine{slots: room[:0]} }

// Reset forgets everything, and keeps the room.
func (m *Machine) Reset() { *m = New(m.slots) }

// Phase returns what m is doing.
func (m *Machine) Phase() Phase {
	switch {
	case m.round != nil && m.round.reads > 0:
		return Reading
	case m.round != nil:
		return Changing
	case m.Pending():
		return Owing
	case m.unverified:
		return Unverified
	}
	return Settled
}

// Due returns when End must be called if a round is under way, and otherwise Begin.
func (m *Machine) Due() timers.Instant {
	switch m.Phase() {
	case Reading, Changing:
		return m.round.endsAt
	case Owing:
		return m.retryAt
	case Unverified:
		return max(m.retryAt, m.quietAt)
	}
	return min(cmp.Or(m.reviewAt, timers.Never), cmp.Or(m.auditAt, timers.Never))
}

// SetGoals takes the plan, in steps that the target can hold.
func (m *Machine) SetGoals(goals []Trigger, details uint8, w World) Effects {
	if len(m.slots) == 0 && len(goals) > 0 {
		// A reading from before this plan, an operator's or a late one, may no longer hold.
		m.others, m.surveyed = othersOf(nil, m.sentUnread()), false
	}
	changed := false
	for _, goal := range goals {
		moved := m.want(goal)
		changed = changed || moved
	}
	for i := range m.slots {
		if s := &m.slots[i]; !slices.ContainsFunc(goals, s.goal().SamePlace) {
			moved := m.giveUp(s)
			changed = changed || moved
		}
	}
	dropped := m.dropImpossible(w)
	if m.details != details {
		m.setDetails(details, w)
		changed = true
	}
	if len(goals) > 0 && m.reporting.progress == unneeded && w.can(Switch) {
		m.reporting.progress, changed = pending, true
	}
	if !changed && !dropped {
		return Effects{}
	}
	if m.failures < ignoredAfter {
		m.retryAt = 0
	}
	m.tidy()
	return Effects{Save: true}
}

// want makes goal that of its slot.
func (m *Machine) want(goal Trigger) (changed bool) {
	i := slices.IndexFunc(m.slots, func(s Slot) bool { return goal.SamePlace(s.goal()) })
	if i < 0 {
		i, changed = len(m.slots), true
		m.slots = append(m.slots, Slot{aimedAt: unique.Make(goal), progress: pending})
	}
	s := &m.slots[i]
	changed = changed || s.purpose != wanted
	goal, shared := m.share(goal)
	moved := s.aim(goal, wanted)
	if shared && s.trace == untouched && (moved || s.value != goal.Value || s.progress == pending && m.lapses == 0) {
		s.progress, s.value = confirmed, goal.Value
	}
	return changed || moved
}

// share returns another's trigger in place of goal, if that fires at least as often and so serves us too.
func (m *Machine) share(goal Trigger) (_ Trigger, shared bool) {
	if i := find(m.foreign(), goal); i >= 0 && (m.foreign()[i].Value <= goal.Value || goal.Kind == Enter || goal.Kind == Exit) {
		return m.foreign()[i].Trigger, true
	}
	return goal, false
}

// giveUp aims a slot at what was there before us.
func (m *Machine) giveUp(s *Slot) (changed bool) {
	goal, purpose := s.goal(), removing
	if i := find(m.foreign(), goal); i >= 0 {
		goal, purpose = m.foreign()[i].Trigger, restoring
	}
	wasWanted := s.purpose == wanted
	moved := s.aim(goal, purpose)
	return moved || wasWanted
}

// dropImpossible forgets what waits for a command that the target's profile no longer has.
func (m *Machine) dropImpossible(w World) (dropped bool) {
	if !w.can(Add) {
		m.slots = nil
	}
	if m.detailsPending && !w.can(Details) {
		m.detailsPending, dropped = false, true
	}
	if m.reporting.progress == pending && !w.can(Switch) {
		m.reporting.progress, m.reporting.foundOff, dropped = unneeded, false, true
	}
	return dropped
}

func (m *Machine) setDetails(details uint8, w World) {
	m.details, m.detailsPending = details, w.can(Details)
	for i := range m.slots {
		if s := &m.slots[i]; s.progress != refused && s.trace != untouched && s.purpose == wanted {
			s.progress, s.asked = pending, 0
		}
	}
}

// tidy drops the slots that need nothing more.
func (m *Machine) tidy() {
	had := len(m.slots)
	m.slots = slices.DeleteFunc(m.slots, func(s Slot) bool {
		if s.progress == refused && s.trace == untouched {
			return false // the refusal is remembered for the next watcher
		}
		return s.purpose != wanted && (s.trace == untouched || s.progress != pending && !m.unverified)
	})
	if had == 0 || len(m.slots) > 0 {
		return
	}
	// Others may change the radio before we next need it.
	r := m.reporting
	r.progress = unneeded
	if r.foundOff {
		r.progress = pending
	}
	*m = Machine{slots: m.slots, round: m.round, reporting: r, details: m.details, detailsPending: m.detailsPending, quietAt: m.quietAt}
}

// wantsOn is how the switch for reporting is to stand.
func (m *Machine) wantsOn() bool {
	return !m.reporting.off && (!m.reporting.foundOff || len(m.slots) > 0)
}

// Again is for a target that may have forgotten what it confirmed. watched says whether anyone wants its reports.
func (m *Machine) Again(watched bool, w World) Effects {
	for i := range m.slots {
		m.slots[i].lose()
	}
	// A target that could hold triggers and is only polled has not been read, so enabling it could not be undone.
	needed := watched && (len(m.slots) > 0 || !w.can(Add))
	if w.can(Switch) && (needed || m.reporting.off) {
		m.reporting.progress = pending
	}
	m.detailsPending = m.detailsPending || m.details != 0 && w.can(Details)
	m.failures, m.retryAt = min(m.failures, ignoredAfter), 0
	return Effects{Save: true}
}

// Configure is for a target that asks how it is to report. Watched or not, it
// must be answered, or it takes itself for disabled (LIP 5.3.18).
func (m *Machine) Configure(w World) Effects {
	m.reporting.foundOff = false
	if w.can(Switch) {
		m.reporting.progress = pending
	}
	return m.Again(true, w)
}

// Turn notes an operator's decision, whose command the caller sends. Unanswered, it is repeated from retryAt on.
func (m *Machine) Turn(off bool, retryAt timers.Instant) Effects {
	m.reporting = reporting{progress: pending, off: off, recording: m.reporting.recording}
	m.retryAt = retryAt
	return Effects{Save: true}
}

// SetLapses notes how many polls have passed since a trigger last fired.
func (m *Machine) SetLapses(n uint16) Effects {
	m.lapses = n
	return Effects{Save: true}
}

// PlanAudit sees to it that the target is checked now and then, unless its own interval trigger
// would fall silent and so show that it has forgotten them all. relied says that its reports are waited for.
func (m *Machine) PlanAudit(relied bool, now timers.Instant, share float64) {
	interval := m.slotOf(Interval)
	switch {
	case interval != nil && interval.trace == held && relied, m.reviewAt != 0 && !m.has(refused), m.reporting.off, !m.leaves(held):
		m.auditAt = 0
	case m.auditAt == 0:
		m.auditAt = now + auditInterval + World{Share: share}.spread(auditInterval/2)
	}
}
