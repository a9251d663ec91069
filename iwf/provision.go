package iwf

import (
	"slices"
	"time"
)

// provision is what a target should hold, and what it is known to hold. It is
// stored, and saved before anything is added to a radio: after a crash, what
// the gateway added is never taken for somebody else's.
type provision struct {
	Slots []slot `json:"slots,omitempty"`
	// Foreign is what others programmed. Where we replaced one, it is put back in the end.
	Foreign []Trigger `json:"foreign,omitempty"`
	// Surveyed is set once Foreign has been read.
	Surveyed bool `json:"surveyed,omitempty"`
	// Blind is all that was sent to a place which may hold another's trigger: one
	// used before the first reading, or refused. Any other value there is not ours.
	Blind []Trigger `json:"blind,omitempty"`
	// Doubt is set when a lost, late or repeated message may have left the target
	// with other triggers than it confirmed. They are read back when all is quiet.
	Doubt bool `json:"doubt,omitempty"`

	// Off is an operator's decision that the target is not to report.
	Off bool `json:"off,omitempty"`
	// Switch is the state of the command that turns reporting on or, with Off, off.
	Switch progress `json:"switch,omitempty"`

	Details        Details `json:"details,omitempty"`
	DetailsPending bool    `json:"details_pending,omitempty"`

	// Failures counts the rounds in a row that the target did not complete.
	Failures uint8 `json:"failures,omitempty"`
	// Lapses counts the polls since the interval trigger last fired.
	Lapses uint16 `json:"lapses,omitempty"`

	// stalls counts the rounds in a row that never left the gateway.
	stalls uint8
	// retryAt is the earliest start of the next round, and reviewAt is when
	// refused or renewable triggers are sent again, or 0.
	retryAt, reviewAt instant
	// quietAt is when the messages of the last round can no longer be under way.
	quietAt instant
	// auditAt is when triggers whose loss would not show are next checked, or 0.
	auditAt instant
}

// progress is how far a goal has come. The numbers are stored.
type progress uint8

const (
	unneeded progress = iota
	pending
	confirmed
	refused
)

// slot is the place of one trigger in a target. Its Trigger is the goal.
type slot struct {
	Trigger
	// Held is the value that the target confirmed, which may not be the goal's.
	Held  uint32   `json:"held,omitempty"`
	State progress `json:"state"`
	// Leaving is set once the plan has no use for the slot. The goal is then the
	// foreign trigger that was there or, with Remove, none.
	Leaving bool `json:"leaving,omitempty"`
	Remove  bool `json:"remove,omitempty"`
	// Touched is set once the gateway may have put something there.
	Touched bool `json:"touched,omitempty"`
	// Occupied is set while the target is known to hold something of ours there.
	Occupied bool `json:"occupied,omitempty"`
	// fresh is set from the first addition until the next reading or goal. Meanwhile
	// any other value there is a late part of the first reading, and so not ours.
	fresh bool
	// asked is the command of the current round that carries this goal.
	asked Ops
}

const (
	// refusalMemory is how long a target that cannot hold a trigger is not asked again.
	refusalMemory = 24 * time.Hour
	// ignoredAfter is the number of failed rounds after which a new plan waits for its turn too.
	ignoredAfter = 3
	// auditInterval is the least time between audits. Up to half as much again spreads them out.
	auditInterval = time.Hour
)

func (v *provision) foreignAt(place Trigger) (Trigger, bool) {
	if i := slices.IndexFunc(v.Foreign, place.samePlace); i >= 0 {
		return v.Foreign[i], true
	}
	return Trigger{}, false
}

func (v *provision) slotOf(kind Kind) *slot {
	if i := slices.IndexFunc(v.Slots, func(s slot) bool { return s.Kind == kind && !s.Leaving }); i >= 0 {
		return &v.Slots[i]
	}
	return nil
}

// holds returns the confirmed value of the interval or distance trigger, or 0.
func (v *provision) holds(kind Kind) uint32 {
	if s := v.slotOf(kind); s != nil && s.State == confirmed {
		return s.Held
	}
	return 0
}

func (v *provision) has(state progress) bool {
	return slices.ContainsFunc(v.Slots, func(s slot) bool { return s.State == state })
}

func (v *provision) unsettled() bool {
	return v.Switch == pending || v.DetailsPending || v.has(pending)
}

// aim changes the slot's goal, and reports whether it was another.
func (s *slot) aim(goal Trigger, remove bool) bool {
	if s.Trigger == goal && s.Remove == remove {
		return false
	}
	s.Trigger, s.Remove, s.asked, s.fresh = goal, remove, 0, false
	if s.State != refused || remove {
		s.State = pending
	}
	return true
}

func (v *provision) blindAt(place Trigger) bool { return slices.ContainsFunc(v.Blind, place.samePlace) }

func (v *provision) addBlind(t Trigger) {
	if !slices.Contains(v.Blind, t) {
		v.Blind = append(v.Blind[max(0, len(v.Blind)-2*maxCriteria):], t)
	}
}

// ours reports whether a trigger found in the target is the gateway's.
func (v *provision) ours(found Trigger) bool {
	i := slices.IndexFunc(v.Slots, func(s slot) bool { return s.Touched && found.samePlace(s.Trigger) })
	switch {
	case i < 0:
		return false
	case v.blindAt(found):
		return slices.Contains(v.Blind, found)
	}
	s := &v.Slots[i]
	return !s.fresh || found.Value == s.Value || found.Value == s.Held
}

// removesBlindly reports whether a removal is due where ours may never have arrived, and another's may be.
func (v *provision) removesBlindly() bool {
	return slices.ContainsFunc(v.Slots, func(s slot) bool {
		return s.Remove && s.State == pending && !s.Occupied && v.blindAt(s.Trigger)
	})
}

// noteForeign takes a reading, or a part of one. It forgets nothing that an earlier
// one showed, because parts get lost, repeated and overtaken with no sign of it.
func (v *provision) noteForeign(held []Trigger) {
	if len(v.Slots) == 0 {
		return
	}
	for _, found := range held {
		if !v.ours(found) {
			v.Foreign = append(slices.DeleteFunc(v.Foreign, found.samePlace), found)
		}
	}
	v.Foreign = v.Foreign[:min(len(v.Foreign), maxListed)]
}

// setGoals makes the fitted plan the goal of t's provision.
func (p *partition) setGoals(t *target, goals []Trigger, can Capabilities) {
	v := &t.provision
	changed := false
	for _, goal := range goals {
		i := slices.IndexFunc(v.Slots, func(s slot) bool { return goal.samePlace(s.Trigger) })
		if i < 0 {
			i, changed = len(v.Slots), true
			v.Slots = append(v.Slots, slot{Trigger: goal, State: pending})
		}
		s := &v.Slots[i]
		// Somebody else's trigger serves us too if it fires at least as often.
		foreign, shared := v.foreignAt(goal)
		if shared = shared && (foreign.Value <= goal.Value || goal.Kind == KindEnter || goal.Kind == KindExit); shared {
			goal = foreign
		}
		moved := s.aim(goal, false)
		if shared && !s.Touched && (moved || s.Held != goal.Value || s.State == pending && v.Lapses == 0) {
			s.State, s.Held = confirmed, goal.Value
		}
		changed, s.Leaving = changed || moved || s.Leaving, false
	}
	for i := range v.Slots {
		if s := &v.Slots[i]; !slices.ContainsFunc(goals, s.samePlace) {
			foreign, restore := v.foreignAt(s.Trigger)
			if !restore {
				foreign = s.Trigger
			}
			changed = s.aim(foreign, !restore) || !s.Leaving || changed
			s.Leaving = true
		}
	}
	if can.Ops&OpAdd == 0 {
		v.Slots = nil
	}
	if v.Details != t.plan.details {
		v.Details, v.DetailsPending, changed = t.plan.details, can.Ops&OpDetails != 0, true
		for i := range v.Slots {
			if s := &v.Slots[i]; s.State != refused && s.Touched && !s.Leaving {
				s.State, s.asked = pending, 0
			}
		}
	}
	if len(goals) > 0 && v.Switch == unneeded && can.Ops&OpEnable != 0 {
		v.Switch, changed = pending, true
	}
	if changed {
		if v.Failures < ignoredAfter {
			v.retryAt = 0
		}
		p.tidy(t)
		p.touch(t, dirtyProvision)
	}
}

// tidy drops the slots that need nothing more.
func (p *partition) tidy(t *target) {
	v := &t.provision
	had := len(v.Slots)
	v.Slots = slices.DeleteFunc(v.Slots, func(s slot) bool {
		if s.State == refused && !s.Touched {
			return false // the refusal is remembered for the next watcher
		}
		return s.Leaving && (!s.Touched || s.State != pending && !v.Doubt)
	})
	if had > 0 && len(v.Slots) == 0 {
		// Others may change the radio before we next need it.
		*v = provision{Off: v.Off, Details: v.Details, DetailsPending: v.DetailsPending, quietAt: v.quietAt}
	}
}

// provisionAgain is for a target that may have forgotten what it confirmed.
func (p *partition) provisionAgain(t *target) {
	v := &t.provision
	for i := range v.Slots {
		if s := &v.Slots[i]; s.State == confirmed && !s.Leaving {
			s.State, s.Occupied = pending, false
		}
	}
	if t.plan.ops&OpEnable != 0 && (len(t.watches) > 0 || v.Off) {
		v.Switch = pending
	}
	v.DetailsPending = v.DetailsPending || v.Details != 0 && t.plan.ops&OpDetails != 0
	v.Failures, v.retryAt = min(v.Failures, ignoredAfter), 0
	p.touch(t, dirtyProvision)
}

// review offers refused triggers again, and all of them to a source that wants them renewed.
func (p *partition) review(t *target) {
	v := &t.provision
	v.reviewAt = 0
	v.Slots = slices.DeleteFunc(v.Slots, func(s slot) bool { return s.State == refused && s.Leaving })
	renew := p.capabilities(t).Renew != 0
	for i := range v.Slots {
		if s := &v.Slots[i]; s.State == refused || renew && !s.Leaving {
			s.State = pending
		}
	}
	p.touch(t, dirtyProvision)
}

// planAudit sees to it that t is checked now and then, unless its own interval
// trigger would fall silent and so show that it has forgotten them all.
func (p *partition) planAudit(t *target) {
	v := &t.provision
	interval := v.slotOf(KindInterval)
	switch {
	case interval != nil && interval.Occupied && !t.pace.polled && !t.pace.masked, v.reviewAt != 0 && !v.has(refused), v.Off,
		!slices.ContainsFunc(v.Slots, func(s slot) bool { return s.Occupied }):
		v.auditAt = 0
	case v.auditAt == 0:
		v.auditAt = p.now + auditInterval + t.spread(auditInterval/2)
	}
}

// audit reads t's triggers back or, if it cannot be read, sends them again.
func (p *partition) audit(t *target) {
	v := &t.provision
	if v.auditAt = 0; v.Surveyed {
		v.Doubt = true
	} else {
		p.provisionAgain(t)
	}
}

// compare brings t's provision in line with the triggers that it says it holds.
func (p *partition) compare(t *target, held []Trigger, enabled bool) {
	v := &t.provision
	if v.noteForeign(held); len(v.Slots) == 0 {
		v.Foreign = slices.Clone(held)
	}
	for i := range v.Slots {
		s := &v.Slots[i]
		j := slices.IndexFunc(held, s.samePlace)
		if s.State == confirmed && (s.Remove != (j < 0) || j >= 0 && held[j].Value != s.Held) {
			// If it was another's that served us too and is gone, it is now ours to put there.
			s.State, s.Touched = pending, s.Touched || j < 0
		}
		// One that is not listed is removed all the same: its part of the list may be lost.
		s.Occupied = s.Occupied || s.Remove && s.State == pending && (j < 0 || v.ours(held[j]))
	}
	v.Surveyed = true
	if v.Switch != unneeded && t.plan.ops&OpEnable != 0 {
		v.Switch = pending
		if enabled != v.Off {
			v.Switch = confirmed
		}
	}
	if v.quietAt <= p.now {
		v.Doubt = false
	}
	p.tidy(t)
	p.touch(t, dirtyProvision)
	p.replan(t)
}
