package iwf

import (
	"math/bits"
	"time"
)

const (
	// A triggered report is overdue after its interval and a tenth, within these bounds.
	minGrace, maxGrace = 5 * time.Second, 30 * time.Second
	// lastProbe is the longest wait between probes of an absent target, unless its period is longer.
	lastProbe = 15 * time.Minute
	// longestRestriction ends one that has no end, in case its lifting is lost.
	// It is the longest validity that LIP can name.
	longestRestriction = 70 * time.Minute
)

// pace is when a target is expected to report, and when it is asked instead.
type pace struct {
	// since is when the wait for the next report began.
	since instant
	// cadence is the time between reports, polled or triggered, or 0.
	cadence time.Duration
	// budget is where the target is booked, while it is polled at its cadence.
	budget *Budget
	polled bool
	// outOfStep is set from a change of the interval trigger until the next report.
	// The target's timer may have started again, so it is not waited for.
	outOfStep bool
	// masked is set while the last report had another reason than the interval.
	// Such reports hold the interval trigger back, and would hide its loss.
	masked bool
	// absences counts the probes in a row that went unanswered.
	absences uint8
}

// census counts a partition's targets for Stats.
type census struct{ polled, absent int }

// setPace decides between relying on t's triggers and polling it.
func (p *partition) setPace(t *target) {
	v, config := &t.provision, &p.g.config
	triggered := seconds(v.holds(KindInterval))
	// A trigger that does not fire is not relied on. It is given a new chance, and
	// sent again, each time that the count of lapses doubles.
	if v.Lapses > 2 && bits.OnesCount16(v.Lapses) != 1 {
		triggered = 0
	}
	need := seconds(t.plan.interval)
	if held := v.holds(KindDistance); t.plan.distance != 0 && (held == 0 || held > t.plan.distance) {
		if s := v.slotOf(KindDistance); s == nil || s.State != pending || v.Failures > 0 {
			need = shorter(need, config.SampleInterval)
		}
	}
	polled := need != 0 && (triggered == 0 || triggered > need) && t.plan.ops&OpLocate != 0
	switch {
	case v.Off || !p.owned:
		p.book(t, 0, false)
	case polled:
		p.book(t, max(need, config.PollFloor), true)
	default:
		p.book(t, triggered, false)
	}
	p.planAudit(t)
}

func (p *partition) book(t *target, cadence time.Duration, polled bool) {
	c := &t.pace
	if c.polled {
		p.census.polled--
		if c.budget != nil {
			c.budget.booked.Add(-int64(1e6 / c.cadence.Seconds()))
		}
	}
	c.cadence, c.polled, c.budget = cadence, polled, nil
	if polled {
		p.census.polled++
		m := p.mapping(t)
		// A target that is absent, or about to get its trigger, takes little air time.
		if s := t.provision.slotOf(KindInterval); c.absences == 0 && (s == nil || s.State != pending || t.provision.Failures > 0) {
			c.budget = p.g.source(m.Home).Budget(m, t.via)
		}
		if c.budget != nil {
			c.budget.booked.Add(int64(1e6 / cadence.Seconds()))
		}
	}
}

// startPace begins the wait for a first report. A target that is about to get
// an interval trigger has one period to send it; any other is asked at once.
func (p *partition) startPace(t *target) {
	t.pace.since = 0
	if t.provision.slotOf(KindInterval) != nil && !t.provision.has(refused) && t.provision.Failures == 0 && t.pace.absences == 0 {
		t.pace.since = p.now
	}
}

// pollSoon is for a target that did not take its triggers.
func (p *partition) pollSoon(t *target) {
	if !t.last.known() && t.trouble == CauseNone && t.pace.absences == 0 {
		t.pace.since = 0
	}
}

// period is the time between t's reports as things stand, or 0.
func (p *partition) period(t *target) time.Duration {
	period := t.pace.cadence
	if period == 0 || t.inEmergency(p.now) {
		return period
	}
	if t.pace.polled {
		period = time.Duration(float64(period) * t.pace.budget.Stretch())
	}
	if t.aside != nil {
		period = t.aside.restraint.slow(period, p.now)
	}
	return p.g.restriction.Load().slow(period, p.now)
}

func (p *partition) pollDue(t *target) instant {
	period := p.period(t)
	switch {
	case period == 0 || t.inquiry != nil || t.plan.ops&OpLocate == 0:
		return never
	case t.pace.absences > 0:
		return t.pace.since + backOff(period, int(t.pace.absences), max(period, lastProbe))
	case t.pace.polled || t.pace.outOfStep:
		return t.pace.since + period
	}
	return t.pace.since + period + min(max(period/10, minGrace), maxGrace)
}

func (p *partition) advancePolling(t *target) {
	if p.pollDue(t) > p.now {
		return
	}
	t.pace.since = p.now
	priority := PriorityPolling
	if t.inEmergency(p.now) {
		priority = PriorityEmergency
	}
	q := p.inquire(t, priority)
	q.poll, q.endsAt = true, q.endsAt+p.period(t) // polls that fall due together take their turns
	if t.pace.polled {
		p.setPace(t) // its bearer may have changed
	}
}

// keepPace notes a live report from t, before it answers the inquiry.
func (p *partition) keepPace(t *target, reason Reason) {
	v := &t.provision
	polled := t.inquiry != nil && t.inquiry.poll
	if !polled || !t.pace.polled {
		t.pace.since = p.now // any report restarts a radio's interval timer (5.3.20)
	}
	if masked := reason != ReasonInterval; masked != t.pace.masked {
		t.pace.masked = masked
		p.planAudit(t)
	}
	expected := !t.pace.outOfStep
	t.pace.outOfStep = false
	switch {
	case v.Lapses != 0 && (reason == ReasonInterval || reason == ReasonUnspecified && t.inquiry == nil):
		v.Lapses = 0
	case polled && expected && reason != ReasonInterval && v.holds(KindInterval) != 0 && seconds(v.holds(KindInterval)) <= t.pace.cadence:
		// One lapse may be a lost SDS. After two, the trigger itself is gone.
		if v.Lapses++; v.Lapses > 1 && bits.OnesCount16(v.Lapses) == 1 {
			p.provisionAgain(t)
		}
	default:
		return
	}
	p.touch(t, dirtyProvision)
	p.setPace(t)
}

// miss notes a poll that brought no report.
func (p *partition) miss(t *target, cause Cause) {
	p.tellTrouble(t, cause)
	if cause == CauseSilent {
		t.pace.since = p.now
		p.setAbsences(t, min(t.pace.absences+1, 100))
	}
}

func (p *partition) setAbsences(t *target, n uint8) {
	p.census.absent += int(min(n, 1)) - int(min(t.pace.absences, 1))
	t.pace.absences = n
	p.setPace(t)
}

// restraint is a Restriction with its end.
type restraint struct {
	Restriction
	ends instant
}

func restrain(r Restriction, now instant) restraint {
	if r == (Restriction{}) {
		return restraint{}
	}
	return restraint{r, now + shorter(r.For, longestRestriction)}
}

func (r *restraint) slow(period time.Duration, now instant) time.Duration {
	if r == nil || r.ends <= now {
		return period
	}
	return max(r.MinInterval, time.Duration(float64(period)*max(r.Factor, 1)))
}

// Restrict takes the network's temporary control. While it lasts this node polls
// less, and does not hold radios to their intervals. Emergencies are exempt.
func (g *Gateway) Restrict(r Restriction) {
	g.restriction.Store(new(restrain(r, g.now())))
	g.log.Info("temporary control from the network", "min_interval", r.MinInterval, "factor", r.Factor, "for", r.For)
}
