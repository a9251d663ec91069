package iwf

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// The distance trigger that watches an area is a quarter of its radius, within these metres.
const minAreaStep, maxAreaStep = 100, 500

// plan is all of a target's subscriptions merged, before it is fitted to the source.
// The fitted triggers are the goals of the target's provision.
type plan struct {
	// interval and distance are the shortest that anyone wants, or 0.
	interval, distance uint32
	details            Details
	// ops is the source's Capabilities.Ops.
	ops Ops
}

// planner merges each target's subscriptions into its plan.
type planner struct{ *partition }

// replan merges t's subscriptions, and sets the result as the goal of its provision.
func (p *planner) replan(t *target) {
	t.replanAt = 0
	until := func(end instant) {
		if end > p.now {
			t.replanAt = min(cmp.Or(t.replanAt, never), end)
		}
	}
	if a := t.aside; a != nil {
		if a.emergencyEnds != 0 && a.emergencyEnds <= p.now {
			a.emergencyEnds = 0
			p.feed.stamp(t)
			p.notifier.tellEmergencyEnded(t)
			p.writer.markDirty(t, dirtyPosition|dirtyNow)
		}
		until(a.emergencyEnds)
		until(a.restraint.ends)
	}
	p.notifier.dropExpired(t)
	until(p.limiter.suspend(t))
	for _, w := range t.watches {
		if !w.terms.Expires.IsZero() {
			until(p.now + max(1, time.Until(w.terms.Expires)))
		}
	}

	capabilities := p.capabilities(t)
	old := t.plan
	var wanted []Trigger
	t.plan, wanted = merge(t.watches, t.inEmergency(p.now))
	t.plan.ops = capabilities.Ops
	if !p.owned {
		return
	}
	p.provisioner.setGoals(t, wanted, capabilities)
	if t.plan.interval != 0 && old.interval == 0 || t.plan.distance != 0 && old.distance == 0 {
		p.poller.startPace(t)
	}
	p.poller.setPace(t)
}

// merge returns the least that a target must report to serve all its watches.
func merge(watches []watch, emergency bool) (merged plan, triggers []Trigger) {
	want := func(t Trigger) {
		if i := slices.IndexFunc(triggers, t.samePlace); i >= 0 {
			triggers[i].Value = max(triggers[i].Value, t.Value) // the wider of two circles
		} else {
			triggers = append(triggers, t)
		}
	}
	for _, w := range watches {
		merged.details |= w.terms.Details
		for _, c := range w.terms.Criteria {
			if c.InEmergency {
				want(Trigger{Kind: KindEmergency})
				if !emergency {
					continue
				}
			}
			if w.suspended && c.Kind != KindEmergency {
				continue
			}
			switch c.Kind {
			case KindInterval:
				merged.interval = shorter(merged.interval, w.terms.period(c, emergency))
			case KindDistance:
				merged.distance = shorter(merged.distance, c.Value)
			case KindAdaptive:
				interval, distance := c.Adaptive.sampling()
				merged.interval, merged.distance = shorter(merged.interval, interval), shorter(merged.distance, distance)
			case KindEnter, KindExit:
				center, radius := c.Area.Enclosing()
				reach := uint32(math.Ceil(radius)) + c.OuterBorder
				want(Trigger{Kind: KindEnter, Center: center, Value: reach})
				want(Trigger{Kind: KindExit, Center: center, Value: reach})
				merged.distance = shorter(merged.distance, uint32(min(max(radius/4, minAreaStep), maxAreaStep)))
			case KindLogOn:
				want(Trigger{Kind: KindPowerOn})
				want(Trigger{Kind: KindLogOn})
			case KindCellChange, KindPowerOn, KindTalk, KindEmergency:
				want(Trigger{Kind: c.Kind})
			}
		}
	}
	if merged.distance != 0 {
		triggers = slices.Insert(triggers, 0, Trigger{Kind: KindDistance, Value: merged.distance})
	}
	if merged.interval != 0 {
		triggers = slices.Insert(triggers, 0, Trigger{Kind: KindInterval, Value: merged.interval})
	}
	return merged, triggers
}

// fit keeps the triggers that t can hold, in the steps that it can hold them.
func (p *planner) fit(t *target, wanted []Trigger) []Trigger {
	if len(wanted) == 0 || t.plan.ops&OpAdd == 0 {
		return nil
	}
	m := p.mapping(t)
	fitted := wanted[:0]
	for _, trigger := range wanted {
		if trigger, ok := p.g.source(m.Home).Fit(m, trigger); ok && !slices.ContainsFunc(fitted, trigger.samePlace) {
			fitted = append(fitted, trigger)
		}
	}
	return fitted
}

// shorter is min, where 0 stands for none.
func shorter[T uint32 | time.Duration](a, b T) T {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// samePlace reports whether adding one of the two triggers replaces the other.
func (t Trigger) samePlace(o Trigger) bool { return t.goal().SamePlace(o.goal()) }
