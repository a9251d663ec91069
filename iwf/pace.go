package iwf

import (
	"math/bits"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

const (
	// A triggered report is overdue after its interval and a tenth, within these bounds.
	minGrace, maxGrace = 5 * time.Second, 30 * time.Second
	// lastProbe is the longest wait between probes of an absent target, unless its period is longer.
	lastProbe = 15 * time.Minute
	// silentAfter is the number of lapses at which triggers count as silent. One may be a lost SDS.
	silentAfter = 2
	// proofInterval is how often a target is asked whose distance trigger has never fired, if it
	// holds another server's triggers too. It may stand still, or send its reports to that server.
	proofInterval = 10 * time.Minute
	// maxExcuses is how often in a row a target gets a new period because it could not be heard.
	// A gateway that is always behind must still find a radio that is gone.
	maxExcuses = 3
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
	// proven is set once a trigger has brought a report.
	proven bool
	// absences counts the probes in a row that went unanswered.
	absences uint8
	// excuses counts the new periods that it has had since its last report.
	excuses uint8
}

// poller decides which of a partition's targets are polled, and when.
type poller struct {
	*partition
	// polled and absent count targets for Stats.
	polled, absent int
}

// setPace decides between relying on t's triggers and polling it.
func (p *poller) setPace(t *target) {
	v, config := &t.provision, &p.g.config
	triggered := seconds(v.Holds(provision.Interval))
	// A trigger that does not fire is not relied on. It is given a new chance, and
	// sent again, each time that the count of lapses doubles.
	if v.Lapses() > silentAfter && bits.OnesCount16(v.Lapses()) != 1 {
		triggered = 0
	}
	need := seconds(t.plan.interval)
	if t.plan.distance != 0 && !t.watchesDistance() {
		need = shorter(need, config.SampleInterval)
	}
	polled := need != 0 && (triggered == 0 || triggered > need) && t.plan.ops&OpLocate != 0
	switch {
	case v.Off() || !p.owned:
		p.book(t, 0, false)
	case polled:
		p.book(t, max(need, config.PollFloor), true)
	case triggered == 0 && !t.pace.proven && v.Holds(provision.Distance) != 0 && v.ServesOthers():
		p.book(t, proofInterval, false)
	default:
		p.book(t, triggered, false)
	}
	t.planAudit(p.now)
}

// watchesDistance reports whether t's own trigger serves its plan's distance, or is about to.
func (t *target) watchesDistance() bool {
	held := t.provision.Holds(provision.Distance)
	silent := t.triggersSilent() && t.provision.Holds(provision.Interval) == 0
	return held != 0 && held <= t.plan.distance && !silent || t.provision.Expects(provision.Distance)
}

func (t *target) triggersSilent() bool { return t.provision.Lapses() >= silentAfter }

func (t *target) planAudit(now instant) {
	t.provision.PlanAudit(!t.pace.polled && !t.pace.masked, now, t.share())
}

func (p *poller) book(t *target, cadence time.Duration, polled bool) {
	c := &t.pace
	if c.polled {
		p.polled--
		if c.budget != nil {
			c.budget.booked.Add(-int64(1e6 / c.cadence.Seconds()))
		}
	}
	c.cadence, c.polled, c.budget = cadence, polled, nil
	if polled {
		p.polled++
		m := p.mapping(t)
		// A target that is absent, or about to get its trigger, takes little air time.
		if c.absences == 0 && !t.provision.Expects(provision.Interval) {
			c.budget = p.g.source(m.Home).Budget(m, p.g.hearing.nameOf(t.via))
		}
		if c.budget != nil {
			c.budget.booked.Add(int64(1e6 / cadence.Seconds()))
		}
	}
}

// startPace begins the wait for a first report. A target that is about to get
// an interval trigger has one period to send it; any other is asked at once.
func (p *poller) startPace(t *target) {
	t.pace.since = 0
	if t.provision.CountsOn(provision.Interval) && t.pace.absences == 0 {
		t.pace.since = p.now
	}
}

// pollSoon is for a target that did not take its triggers.
func (t *target) pollSoon() {
	if !t.last.known() && t.trouble == CauseNone && t.pace.absences == 0 {
		t.pace.since = 0
	}
}

// period is the time between t's reports as things stand, or 0.
func (p *poller) period(t *target) time.Duration {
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

func (p *poller) pollDue(t *target) instant {
	period := p.period(t)
	switch {
	case period == 0 || t.inquiry != nil || t.plan.ops&OpLocate == 0:
		return never
	case t.pace.absences > 0:
		return t.pace.since + timers.BackOff(period, int(t.pace.absences), max(period, lastProbe))
	case t.pace.polled && !t.pace.masked && t.plan.ops&OpAdd == 0:
		return t.pace.since + period + jitter // another server's trigger may be about to serve us
	case t.pace.polled || t.pace.outOfStep:
		return t.pace.since + period
	}
	return t.pace.since + period + min(max(period/10, minGrace), maxGrace)
}

func (p *poller) advancePolling(t *target) {
	if p.pollDue(t) > p.now {
		return
	}
	postponed := p.postpone(t)
	if postponed {
		return
	}
	if wait := p.congestion.wait(t, pollingHold, p.now); wait > 0 {
		t.pace.since += p.now + wait - p.pollDue(t)
		if t.trouble == CauseNone {
			p.notifier.tellTrouble(t, CauseCongested)
		}
		return
	}
	t.pace.since = p.now
	q := p.inquirer.inquire(t, t.urgency(PriorityPolling, p.now))
	q.poll, q.endsAt = true, q.endsAt+p.period(t) // polls that fall due together take their turns
	if t.pace.polled {
		p.setPace(t) // its bearer may have changed
	}
}

// reportsUnasked reports whether t's poll is due only because its periodic report has not come.
func (t *target) reportsUnasked() bool {
	if t.pace.polled {
		return !t.pace.masked && t.plan.ops&OpAdd == 0 && t.last.known() // by another server's trigger
	}
	return t.provision.Holds(provision.Interval) != 0
}

// postpone puts off the poll of an overdue target whose report the gateway may have failed to hear.
func (p *poller) postpone(t *target) (postponed bool) {
	if !t.reportsUnasked() || t.pace.since == 0 || t.pace.absences > 0 || t.inEmergency(p.now) {
		return false
	}
	if _, resumedAt := p.g.hearing.state(t.via); t.pace.since < resumedAt && t.pace.excuses < maxExcuses {
		t.pace.since = resumedAt
		t.pace.excuses++
		return true
	}
	if t.pace.outOfStep {
		return false
	}
	p.g.noteMissed(t.via, p.now)
	quietSince, _ := p.g.hearing.state(t.via)
	if quietSince == 0 {
		return false
	}
	probe := p.g.hearing.of(t.via).takeProbe(p.now)
	if probe {
		return false
	}
	// At first, the polls that are under way may yet show that the bearer works.
	wait := quietSince + p.g.config.AnswerTimeout - p.now
	if wait <= 0 {
		wait = p.period(t)
		if t.trouble == CauseNone {
			p.notifier.tellTrouble(t, CauseUnreachable)
		}
	}
	t.pace.since += p.now + wait - p.pollDue(t)
	return true
}

// allowForStall gives an answer, which may be waiting unread after a stall, a new time-out. q may be nil.
func (p *poller) allowForStall(q *inquiry) {
	if q != nil && q.cause == CauseSilent && q.nextAt < instant(p.g.hearing.wokeAt.Load()) {
		q.nextAt = p.now + p.g.config.AnswerTimeout
		q.endsAt = max(q.endsAt, q.nextAt)
	}
}

// attempts returns how often t is asked in its inquiry, which is due.
func (p *poller) attempts(t *target) int {
	q := t.inquiry
	if len(q.waiters) > 0 {
		return p.g.config.Attempts
	}
	if q.poll && q.attempts == 1 && t.pace.polled && t.pace.absences == 0 {
		p.g.noteMissed(t.via, p.now)
	}
	if t.pace.absences > 0 || q.poll && p.blamesBearer(t) {
		return 1
	}
	return p.g.config.Attempts
}

// blamesBearer reports whether it says nothing about t that a poll goes unanswered now.
func (p *poller) blamesBearer(t *target) bool {
	quietSince, _ := p.g.hearing.state(t.via)
	return quietSince != 0 && (!t.pace.polled || p.now-quietSince < longestQuiet) && !t.inEmergency(p.now)
}

// keepPace notes a live report from t, before it answers the inquiry.
func (p *poller) keepPace(t *target, r *Report) {
	polled := t.inquiry != nil && t.inquiry.poll
	if !polled || !t.pace.polled || r.Reason == ReasonInterval {
		t.pace.since = p.now // any report restarts a radio's interval timer (5.3.20)
	}
	if masked := r.Reason != ReasonInterval; masked != t.pace.masked {
		t.pace.masked = masked
		t.planAudit(p.now)
	}
	expected := !t.pace.outOfStep
	t.pace.outOfStep, t.pace.excuses = false, 0
	switch {
	case t.triggered(r) && (!t.pace.proven || t.provision.Lapses() != 0):
		t.pace.proven = true
		p.setLapses(t, 0)
	case t.triggered(r):
	case polled && expected && t.missedInterval():
		lapses := t.provision.Lapses() + 1
		if lapses >= silentAfter && bits.OnesCount16(lapses) == 1 {
			p.provisioner.provisionAgain(t)
		}
		p.setLapses(t, lapses)
	case !t.triggersSilent() && t.inquiry != nil && t.missedDistance(r):
		p.provisioner.provisionAgain(t)
		p.setLapses(t, silentAfter)
	}
}

// triggered reports whether r shows that the trigger which t is paced by does fire.
func (t *target) triggered(r *Report) bool {
	return r.Reason == ReasonInterval || r.Reason == ReasonUnspecified && t.inquiry == nil ||
		r.Reason == ReasonDistance && t.provision.Holds(provision.Interval) == 0
}

// missedInterval reports whether the interval trigger should have fired before a poll.
func (t *target) missedInterval() bool {
	held := t.provision.Holds(provision.Interval)
	return held != 0 && seconds(held) <= t.pace.cadence
}

// missedDistance reports whether the distance trigger should have fired, and more than once, before r.
func (t *target) missedDistance(r *Report) bool {
	held := t.provision.Holds(provision.Distance)
	uncertainty, _ := r.Position.Uncertainty.Get()
	return held != 0 && t.provision.Holds(provision.Interval) == 0 && r.Located && t.last.known() &&
		t.last.position.Distance(r.Position.Point) > 3*float64(held)+uncertainty
}

func (p *poller) setLapses(t *target, n uint16) {
	if n != t.provision.Lapses() {
		p.provisioner.carryOut(t, t.provision.SetLapses(n))
	}
	p.setPace(t)
}

// miss notes a poll that brought no report.
func (p *poller) miss(t *target, cause Cause) {
	p.notifier.tellTrouble(t, cause)
	if cause == CauseSilent && !p.blamesBearer(t) {
		t.pace.since = p.now
		p.setAbsences(t, min(t.pace.absences+1, 100))
	}
}

func (p *poller) setAbsences(t *target, n uint8) {
	p.absent += int(min(n, 1)) - int(min(t.pace.absences, 1))
	t.pace.absences = n
	p.setPace(t)
}
