package iwf

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

const (
	// queueTime is how long a command that nobody waits for may wait for air time.
	queueTime = time.Minute
	// quietTime is taken as the longest that an SDS can be under way.
	quietTime = time.Minute
	// A first reading holds the plan up, so it gets few tries and little time.
	// Many radios never answer one.
	surveyTries   = 2
	surveyTimeout = 2 * time.Second
	// maxListed bounds what is kept of the triggers that a target lists.
	maxListed = 1000

	firstRetry, lastRetry = 2 * time.Second, time.Hour
	firstStall, lastStall = 500 * time.Millisecond, 30 * time.Second
)

// round is one exchange that brings a target nearer to its plan. LIP has no
// request identifier, so a round has one command of each kind at most, and the
// next round waits for this one to end.
type round struct {
	waiting Ops
	unsent  int
	endsAt  instant
	// reads counts the tries of a round that is only a reading.
	reads  int
	failed bool
	// stalled is set if a command never left, which is not the target's fault.
	stalled bool
}

// spread returns t's own share of a span. Neighbouring ISSIs get shares far apart.
func (t *target) spread(span time.Duration) time.Duration {
	_, share := math.Modf(float64(t.issi) * math.Phi)
	return time.Duration(share * float64(span))
}

func (p *partition) provisioningDue(t *target) instant {
	v := &t.provision
	switch {
	case t.round != nil:
		return t.round.endsAt
	case t.pace.absences > 0 && t.pace.cadence != 0:
		return never // the probe will tell when it is back
	case v.unsettled():
		return v.retryAt
	case v.Doubt:
		return max(v.retryAt, v.quietAt)
	}
	return cmp.Or(shorter(v.reviewAt, v.auditAt), never)
}

func (p *partition) advanceProvisioning(t *target) {
	if t.round != nil && t.round.endsAt <= p.now {
		p.endRound(t)
	}
	v := &t.provision
	if t.round != nil || p.provisioningDue(t) > p.now {
		return
	}
	if p.standing() != Leased {
		if v.retryAt = p.now + time.Second; v.reviewAt != 0 {
			v.reviewAt = max(v.reviewAt, v.retryAt)
		}
		if v.auditAt != 0 {
			v.auditAt = max(v.auditAt, v.retryAt)
		}
		return
	}
	if v.reviewAt != 0 && v.reviewAt <= p.now {
		p.review(t)
	}
	if v.auditAt != 0 && v.auditAt <= p.now {
		p.audit(t)
	}
	survey := v.removesBlindly() ||
		!v.Surveyed && v.has(pending) && !slices.ContainsFunc(v.Slots, func(s slot) bool { return s.Occupied })
	switch {
	case t.plan.ops&OpRead != 0 && (survey || v.Doubt && !v.unsettled()):
		p.read(t, 1)
	case v.unsettled():
		p.change(t)
	case v.Doubt && p.capabilities(t).RemoveFirst:
		// It cannot be read back, so what it holds is made certain by stopping and starting again.
		for i := range v.Slots {
			if s := &v.Slots[i]; s.Touched {
				s.State, s.Occupied = pending, true
			}
		}
		if v.Doubt = false; v.unsettled() {
			p.change(t)
		}
	default:
		v.Doubt = false
	}
}

// canCheck reports whether there is a way out of doubt about what t holds.
func (p *partition) canCheck(t *target) bool {
	return t.plan.ops&OpRead != 0 || p.capabilities(t).RemoveFirst
}

func (p *partition) read(t *target, try int) {
	timeout := p.g.config.AnswerTimeout
	if t.provision.unsettled() {
		timeout = min(timeout, surveyTimeout)
	}
	for i := range t.provision.Slots {
		t.provision.Slots[i].fresh = false
	}
	p.commands = append(p.commands, p.startRound(t, timeout, Command{Op: OpRead})...)
	t.round.reads = try
}

// change sends the difference between what t confirmed and what it should hold.
func (p *partition) change(t *target) {
	v := &t.provision
	can := p.capabilities(t)
	var commands []Command
	if v.Switch == pending && v.Off {
		commands = append(commands, Command{Op: OpDisable})
	} else if v.Switch == pending {
		commands = append(commands, Command{Op: OpEnable})
	}
	if v.DetailsPending {
		commands = append(commands, Command{Op: OpDetails, Details: v.Details})
	}
	add, remove := Command{Op: OpAdd, Details: v.Details}, Command{Op: OpRemove}
	whole := can.WholePlan && v.has(pending) && slices.ContainsFunc(v.Slots, func(s slot) bool { return !s.Leaving })
	first := false
	for i := range v.Slots {
		switch s := &v.Slots[i]; {
		case whole && s.Leaving:
			s.asked = OpAdd // left out, and so removed
		case !whole && s.State != pending:
		case can.MaxTriggers > 0 && max(len(add.Triggers), len(remove.Triggers)) == can.MaxTriggers:
		case s.Remove || can.RemoveFirst && s.Occupied:
			s.asked, remove.Triggers = OpRemove, append(remove.Triggers, s.Trigger)
		default:
			first, s.fresh = first || !s.Touched, s.fresh || !s.Touched
			if !v.Surveyed && can.Ops&OpRead != 0 || v.blindAt(s.Trigger) {
				v.addBlind(s.Trigger)
			}
			s.asked, s.Touched, add.Triggers = OpAdd, true, append(add.Triggers, s.Trigger)
		}
	}
	for _, c := range []Command{remove, add} {
		if len(c.Triggers) > 0 {
			commands = append(commands, c)
			// An answer to the round before could be taken for an answer to this one.
			v.Doubt = v.Doubt || v.quietAt > p.now && can.Ops&OpRead != 0
		}
	}
	commands = p.startRound(t, p.g.config.AnswerTimeout, commands...)
	p.touch(t, dirtyProvision)
	if first && can.Ops&OpRead != 0 {
		p.sendOnceSaved(commands...)
	} else {
		p.commands = append(p.commands, commands...)
	}
}

func (p *partition) startRound(t *target, timeout time.Duration, commands ...Command) []Command {
	r := &round{unsent: len(commands), endsAt: p.now + queueTime + timeout}
	t.round = r
	priority := PriorityProvisioning
	if t.inEmergency(p.now) {
		priority = PriorityEmergency
	}
	for i, c := range commands {
		c.Priority = priority
		r.waiting |= c.Op.answeredAs()
		commands[i] = p.command(t, c, func(err error) {
			if err != nil && t.round == r {
				r.stalled = true
				r.waiting &^= c.Op.answeredAs()
				t.noteProblem("could not send the plan: " + err.Error())
			}
			if r.unsent--; r.unsent == 0 && r.waiting != 0 {
				r.endsAt = p.now + timeout
			} else if r.waiting == 0 {
				r.endsAt = p.now
			}
		})
	}
	return commands
}

func (o Ops) answeredAs() Ops {
	if o == OpDisable {
		return OpEnable
	}
	return o
}

func (p *partition) endRound(t *target) {
	r, v := t.round, &t.provision
	t.round = nil
	silent := r.waiting != 0
	if r.reads > 0 && (silent && !v.Surveyed || r.failed) && v.unsettled() && p.standing() == Leased {
		if silent && r.reads < surveyTries && v.Failures == 0 {
			p.read(t, r.reads+1)
		} else {
			p.change(t)
		}
		return
	}
	for i := range v.Slots {
		v.Slots[i].asked = 0
	}
	if r.reads == 0 && !r.stalled && len(v.Slots) > 0 {
		v.quietAt = p.now + quietTime
	}
	switch {
	case silent || r.failed:
		p.failRound(t, r)
	case r.stalled:
		// Spread out, or all the targets that found the queue full come back together.
		v.stalls = min(v.stalls+1, 100)
		wait := backOff(firstStall, int(v.stalls), lastStall)
		v.retryAt = p.now + wait/2 + t.spread(wait/2)
	case !v.unsettled():
		v.Failures, v.stalls = 0, 0
	}
	if renew := p.capabilities(t).Renew; renew != 0 && len(v.Slots) > 0 {
		v.reviewAt = p.now + renew
	} else if v.reviewAt == 0 && v.has(refused) {
		v.reviewAt = p.now + refusalMemory
	}
	p.tidy(t)
	p.touch(t, dirtyProvision)
	p.setPace(t)
}

func (p *partition) failRound(t *target, r *round) {
	v := &t.provision
	v.Failures, v.stalls = min(v.Failures+1, 100), 0
	v.retryAt = p.now + backOff(firstRetry, int(v.Failures), lastRetry)
	switch {
	case r.reads > 0 && (r.failed || !v.Surveyed && v.Failures >= ignoredAfter):
		v.Doubt, v.Failures = false, 0 // it cannot be read back
	case r.waiting&(OpAdd|OpRemove) != 0:
		v.Doubt = p.canCheck(t)
		t.noteProblem("no answer to the plan")
		p.pollSoon(t)
	}
}

// hear takes a target's answer to a command.
func (p *partition) hear(t *target, a Answer) {
	if a.Op == OpRead && !t.collect(&a, p.now) {
		t.provision.noteForeign(a.Triggers)
		p.touch(t, dirtyProvision)
		p.replan(t)
		return
	}
	t.tellListeners(a)
	v, r := &t.provision, t.round
	expected := r != nil && r.waiting&a.Op != 0
	failed := a.Result != ResultOK && a.Result != ResultModified
	if failed && a.Result != ResultDuplicate {
		t.noteProblem(fmt.Sprintf("the target answered %q %s", a.Result, a.Text))
	}
	switch a.Op {
	case OpRead:
		if !failed {
			p.compare(t, a.Triggers, a.Enabled)
		}
	case OpEnable:
		if failed = failed || a.Enabled == v.Off; v.Switch == pending && (!failed || a.Result == ResultUnsupported) {
			v.Switch, failed = confirmed, false
		}
	case OpDetails:
		failed = a.Result == ResultFailed
		v.DetailsPending = v.DetailsPending && (failed || !expected)
	case OpAdd, OpRemove:
		failed = p.hearTriggers(t, a, expected)
	case OpBacklog:
		t.hearBacklog(failed)
	}
	p.touch(t, dirtyProvision)
	if !expected || t.round != r {
		return
	}
	r.failed = r.failed || failed
	if a.Only == KindOther || !slices.ContainsFunc(v.Slots, func(s slot) bool { return s.asked == a.Op }) {
		r.waiting &^= a.Op
	}
	if r.waiting == 0 {
		p.endRound(t)
	}
}

// collect joins the parts of an answer to OpRead, and reports whether a is now whole.
func (t *target) collect(a *Answer, now instant) bool {
	if t.aside == nil && !a.More {
		return true
	}
	x := t.more()
	if x.partsAt+quietTime < now || len(x.parts) > maxListed {
		x.parts = nil
	}
	for _, trigger := range a.Triggers {
		if !slices.Contains(x.parts, trigger) {
			x.parts = append(x.parts, trigger)
		}
	}
	x.partsAt = now
	if !a.More {
		a.Triggers, x.parts = x.parts, nil
	}
	return !a.More
}

// hearTriggers takes an answer to OpAdd or OpRemove, and reports whether it must be tried again.
func (p *partition) hearTriggers(t *target, a Answer, expected bool) (failed bool) {
	v := &t.provision
	if !expected && a.Result != ResultStopped && len(v.Slots) > 0 && p.canCheck(t) {
		// It was late or repeated, and so may the command have been.
		v.Doubt, v.quietAt = true, p.now+quietTime
		if v.Failures >= ignoredAfter {
			v.retryAt = min(v.retryAt, v.quietAt)
		}
	}
	for i := range v.Slots {
		s := &v.Slots[i]
		switch {
		case a.Only != KindOther && a.Only != s.Kind:
		case a.Result == ResultStopped && s.State == confirmed && !s.Leaving:
			s.State, s.Occupied = pending, false
			if !p.capabilities(t).WholePlan { // a radio may drop it as often as it is sent
				v.retryAt = max(v.retryAt, v.quietAt)
			}
		case s.asked == a.Op && a.Op == OpAdd:
			failed = !p.added(t, s, a) || failed
		case s.asked == a.Op:
			failed = !s.removed(a) || failed
		}
	}
	if cause := a.Result.cause(); cause != CauseNone && expected {
		p.tellTrouble(t, cause)
	}
	return failed
}

func (p *partition) added(t *target, s *slot, a Answer) (done bool) {
	s.asked = 0
	i := slices.IndexFunc(a.Triggers, s.samePlace)
	switch {
	case a.Result == ResultOK || a.Result == ResultModified && (i >= 0 || s.Remove):
		s.State, s.Held, s.Occupied = confirmed, s.Value, !s.Remove
		if a.Result == ResultModified && i >= 0 {
			if s.Held = a.Triggers[i].Value; t.provision.blindAt(s.Trigger) {
				t.provision.addBlind(a.Triggers[i])
			}
		}
		if s.Kind == KindInterval && t.last.received < time.Now().Add(-seconds(s.Held)).UnixNano() {
			t.pace.since = p.now // the target's own timer has just started
		} else if s.Kind == KindInterval {
			t.pace.outOfStep = p.now > t.pace.since+jitter
		}
	case a.Result == ResultModified || a.Result == ResultUnsupported:
		s.State, s.Touched = refused, s.Occupied || t.provision.Doubt && t.provision.Surveyed
		if s.Touched && !s.Occupied {
			t.provision.addBlind(s.Trigger)
		}
		p.pollSoon(t)
	case a.Result == ResultDuplicate:
		s.Occupied = true
		return false
	default:
		p.pollSoon(t)
		return false
	}
	return true
}

func (s *slot) removed(a Answer) (done bool) {
	s.asked = 0
	switch {
	case a.Result == ResultOK || a.Result == ResultModified && !slices.ContainsFunc(a.Triggers, s.samePlace):
		s.Occupied = false
		if s.Remove {
			s.State, s.Held = confirmed, 0
		}
	case a.Result == ResultModified || a.Result == ResultUnsupported || a.Result == ResultUnknown:
		s.State = refused // asking again would change nothing
	default:
		return false
	}
	return true
}

// cause is what watchers are told of a result that polling will not get round.
func (r Result) cause() Cause {
	switch r {
	case ResultRefused:
		return CauseRefused
	case ResultDisabled:
		return CauseDisabled
	case ResultUnknown:
		return CauseUnknown
	}
	return CauseNone
}
