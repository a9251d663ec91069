package provision

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

const (
	// QueueTime is how long a command that nobody waits for may wait for air time.
	QueueTime = time.Minute
	// A first reading holds the plan up, so it gets few tries and little time.
	// Many radios never answer one.
	surveyTries   = 2
	surveyTimeout = 2 * time.Second

	firstRetry, lastRetry = 2 * time.Second, time.Hour
	firstStall, lastStall = 500 * time.Millisecond, 30 * time.Second
)

// Round is one exchange that brings a target nearer to its plan.
type Round struct {
	waiting Ops
	unsent  int
	timeout time.Duration
	endsAt  timers.Instant
	// reads counts the tries of a round that is only a reading.
	reads  int
	failed bool
	// stalled is set if a step never left, which is not the target's fault.
	stalled bool
}

// InRound reports whether m is Reading or Changing.
func (m *Machine) InRound() bool { return m.round != nil }

// Begin starts the round that is due, if one is needed.
func (m *Machine) Begin(watched bool, w World) Effects {
	if !w.MayChange {
		m.Postpone(w.Now + time.Second)
		return Effects{}
	}
	reviewed, audited := m.reviewAt != 0 && m.reviewAt <= w.Now, m.auditAt != 0 && m.auditAt <= w.Now
	if reviewed {
		m.review(w)
	}
	if audited {
		m.audit(watched, w)
	}
	var fx Effects
	switch {
	case w.can(Read) && (m.mustReadFirst() || m.Phase() == Unverified):
		fx = m.read(1, w)
	case m.Pending():
		fx = m.change(w)
	default:
		fx = m.verifyUnread(w)
	}
	fx.Save = fx.Save || reviewed || audited
	return fx
}

// Postpone has the next round begin at a time, and no sooner.
func (m *Machine) Postpone(until timers.Instant) {
	m.retryAt = until
	if m.reviewAt != 0 {
		m.reviewAt = max(m.reviewAt, until)
	}
	if m.auditAt != 0 {
		m.auditAt = max(m.auditAt, until)
	}
}

// review offers refused triggers again, and all of them to a source that wants them renewed.
func (m *Machine) review(w World) {
	m.reviewAt = 0
	m.slots = slices.DeleteFunc(m.slots, func(s Slot) bool { return s.progress == refused && s.purpose != wanted })
	for i := range m.slots {
		if s := &m.slots[i]; s.progress == refused || w.Renew != 0 && s.purpose == wanted {
			s.progress = pending
		}
	}
}

// audit has the triggers read back or, if the target cannot be read, sent again.
func (m *Machine) audit(watched bool, w World) {
	m.auditAt = 0
	if m.surveyed {
		m.unverified = true
	} else {
		m.Again(watched, w)
	}
}

// verifyUnread makes certain what a target holds that cannot be read back, by stopping and starting again.
func (m *Machine) verifyUnread(w World) Effects {
	restart := m.unverified && w.RemoveFirst && m.leaves(sent)
	m.unverified = false
	if !restart {
		return Effects{}
	}
	for i := range m.slots {
		if s := &m.slots[i]; s.trace != untouched {
			s.progress, s.trace = pending, held
		}
	}
	return m.change(w)
}

// read enters Reading.
func (m *Machine) read(try int, w World) Effects {
	timeout := w.AnswerTimeout
	if m.Pending() {
		timeout = min(timeout, surveyTimeout)
	}
	for i := range m.slots {
		m.slots[i].justSent = false
	}
	fx := m.startRound([]Step{{Op: Read}}, timeout, w.Now)
	m.round.reads = try
	return fx
}

// change enters Changing, with the difference between what the target confirmed and what it should hold.
func (m *Machine) change(w World) Effects {
	var steps []Step
	if m.reporting.progress == pending {
		steps = append(steps, Step{Op: Switch, On: m.wantsOn(), Recording: m.reporting.recording})
	}
	if m.detailsPending {
		steps = append(steps, Step{Op: Details, Details: m.details})
	}
	remove, add, first := m.difference(w)
	for _, step := range []Step{{Op: Remove, Triggers: remove}, {Op: Add, Triggers: add, Details: m.details}} {
		if len(step.Triggers) > 0 {
			steps = append(steps, step)
			// An answer to the round before could be taken for an answer to this one.
			m.unverified = m.unverified || m.quietAt > w.Now && w.can(Read)
		}
	}
	// Parameters that differ take a message of their own, whose loss no answer shows.
	m.unverified = m.unverified || slices.ContainsFunc(add, func(l Listed) bool { return l.Params != add[0].Params })
	fx := m.startRound(steps, w.AnswerTimeout, w.Now)
	fx.Save, fx.SaveFirst = true, first && w.can(Read)
	return fx
}

// difference marks the slots of a change as asked. first is set if it touches a place for the first time.
func (m *Machine) difference(w World) (remove, add []Listed, first bool) {
	whole := w.WholePlan && m.has(pending) && slices.ContainsFunc(m.slots, func(s Slot) bool { return s.purpose == wanted })
	for i := range m.slots {
		switch s := &m.slots[i]; {
		case whole && s.purpose != wanted:
			s.asked = Add // left out, and so removed
		case !whole && s.progress != pending:
		case w.MaxTriggers > 0 && max(len(add), len(remove)) == w.MaxTriggers:
		case s.purpose == removing || w.RemoveFirst && s.trace == held:
			s.asked, remove = Remove, append(remove, Listed{Trigger: s.goal()})
		default:
			if !m.surveyed && w.can(Read) || m.sentUnreadAt(s.goal()) {
				m.noteSentUnread(s.goal())
			}
			first, add = first || s.trace == untouched, append(add, m.withParams(s.goal()))
			s.send()
		}
	}
	return remove, add, first
}

// withParams returns a goal as it was listed, if it is another's trigger.
func (m *Machine) withParams(goal Trigger) Listed {
	if i := find(m.foreign(), goal); i >= 0 && m.foreign()[i].Trigger == goal {
		return m.foreign()[i]
	}
	return Listed{Trigger: goal}
}

func (m *Machine) startRound(steps []Step, timeout time.Duration, now timers.Instant) Effects {
	m.round = &Round{unsent: len(steps), timeout: timeout, endsAt: now + QueueTime + timeout}
	for _, step := range steps {
		m.round.waiting |= step.Op
	}
	return Effects{Steps: steps, Round: m.round}
}

// Sent notes that a step of r has left the gateway, or never will. It reports whether r is still m's round.
func (m *Machine) Sent(r *Round, op Ops, left bool, now timers.Instant) (current bool) {
	if m.round != r {
		return false
	}
	if !left {
		r.stalled = true
		r.waiting &^= op
	}
	r.unsent--
	switch {
	case r.waiting == 0:
		r.endsAt = now
	case r.unsent == 0:
		r.endsAt = now + r.timeout
	}
	return true
}

// End ends the round, whose answers have all come or never will.
func (m *Machine) End(w World) Effects {
	r := m.round
	m.round = nil
	silent := r.waiting != 0
	if r.reads > 0 && (silent && !m.surveyed || r.failed) && m.Pending() && w.MayChange {
		if silent && r.reads < surveyTries && m.failures == 0 {
			return m.read(r.reads+1, w)
		}
		return m.change(w)
	}
	for i := range m.slots {
		m.slots[i].asked = 0
	}
	if r.reads == 0 && !r.stalled && len(m.slots) > 0 {
		m.quietAt = w.Now + QuietTime
	}
	fx := Effects{Save: true, Ended: true}
	switch {
	case silent || r.failed:
		fx.Unanswered = m.fail(r, w)
		fx.NotTaken = fx.Unanswered
	case r.stalled:
		m.stall(w)
	case !m.Pending():
		m.failures, m.stalls = 0, 0
	}
	m.planReview(w)
	m.tidy()
	return fx
}

func (m *Machine) fail(r *Round, w World) (unanswered bool) {
	m.failures, m.stalls = min(m.failures+1, 100), 0
	m.retryAt = w.Now + timers.BackOff(firstRetry, int(m.failures), lastRetry)
	switch {
	case r.reads > 0 && (r.failed || !m.surveyed && m.failures >= ignoredAfter):
		m.unverified, m.failures = false, 0 // it cannot be read back
	case r.waiting&(Add|Remove) != 0:
		m.unverified = w.canVerify()
		return true
	}
	return false
}

// stall spreads the next try out, or all the targets that found the queue full would come back together.
func (m *Machine) stall(w World) {
	m.stalls = min(m.stalls+1, 100)
	wait := timers.BackOff(firstStall, int(m.stalls), lastStall)
	m.retryAt = w.Now + wait/2 + w.spread(wait/2)
}

func (m *Machine) planReview(w World) {
	if w.Renew != 0 && len(m.slots) > 0 {
		m.reviewAt = w.Now + w.Renew
	} else if m.reviewAt == 0 && m.has(refused) {
		m.reviewAt = w.Now + refusalMemory
	}
}
