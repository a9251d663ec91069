package iwf

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
)

// provisioner joins each target's provision.Machine to its source, its pace and the store.
type provisioner struct{ *partition }

// stepOps has the command of each kind of step, and with it the answer.
var stepOps = [...]struct {
	step    provision.Ops
	command Ops
}{
	{provision.Read, OpRead}, {provision.Switch, OpEnable}, {provision.Details, OpDetails}, {provision.Add, OpAdd}, {provision.Remove, OpRemove},
}

var stepResults = [...]provision.Result{
	ResultOK: provision.Done, ResultModified: provision.Modified, ResultUnsupported: provision.Unsupported,
	ResultRefused: provision.Denied, ResultDisabled: provision.Denied, ResultUnknown: provision.Unknown,
	ResultDuplicate: provision.Duplicate, ResultStopped: provision.Stopped, ResultFailed: provision.Failed,
}

func (o Ops) steps() (steps provision.Ops) {
	for _, pair := range stepOps {
		if o&pair.command != 0 {
			steps |= pair.step
		}
	}
	return steps
}

func commandOf(step provision.Step) Command {
	c := Command{Triggers: triggersOf(step.Triggers), Details: Details(step.Details), Recording: step.Recording}
	for _, pair := range stepOps {
		if step.Op == pair.step {
			c.Op = pair.command
		}
	}
	if c.Op == OpEnable && !step.On {
		c.Op = OpDisable
	}
	return c
}

func (t Trigger) goal() provision.Trigger {
	return provision.Trigger{Kind: provision.Kind(t.Kind), Value: t.Value, Center: t.Center}
}

func listedOf(triggers []Trigger) (listed []provision.Listed) {
	for _, t := range triggers {
		listed = append(listed, provision.Listed{Trigger: t.goal(), Params: t.Params})
	}
	return listed
}

func triggersOf(listed []provision.Listed) (triggers []Trigger) {
	for _, l := range listed {
		triggers = append(triggers, Trigger{Kind: Kind(l.Kind), Value: l.Value, Center: l.Center, Params: l.Params})
	}
	return triggers
}

// share returns t's own part of any span, from 0 to 1. Neighbouring ISSIs get parts far apart.
func (t *target) share() float64 {
	_, share := math.Modf(float64(t.issi) * math.Phi)
	return share
}

func (p *provisioner) world(t *target, can Capabilities) provision.World {
	return provision.World{
		Now: p.now, Ops: can.Ops.steps(), RemoveFirst: can.RemoveFirst, WholePlan: can.WholePlan, MaxTriggers: can.MaxTriggers,
		Renew: can.Renew, MayChange: p.standing() == Leased, AnswerTimeout: p.g.config.AnswerTimeout, Share: t.share(),
	}
}

// setGoals gives t's machine the triggers of its plan that it can hold.
func (p *provisioner) setGoals(t *target, wanted []Trigger, can Capabilities) {
	goals := make([]provision.Trigger, 0, 4)
	for _, trigger := range p.planner.fit(t, wanted) {
		goals = append(goals, trigger.goal())
	}
	p.carryOut(t, t.provision.SetGoals(goals, uint8(t.plan.details), p.world(t, can)))
}

// provisionAgain is for a target that may have forgotten what it confirmed.
func (p *provisioner) provisionAgain(t *target) {
	p.carryOut(t, t.provision.Again(len(t.watches) > 0, p.world(t, p.capabilities(t))))
}

// configure is for a target that asks how it is to report.
func (p *provisioner) configure(t *target) {
	p.carryOut(t, t.provision.Configure(p.world(t, p.capabilities(t))))
}

// abandon asks t once to drop our triggers, where the gateway cannot follow that up.
func (p *provisioner) abandon(t *target) {
	if ours := t.provision.Ours(); len(ours) > 0 && p.standing() == Leased {
		p.send(t, Command{Op: OpRemove, Priority: PriorityProvisioning, Triggers: triggersOf(ours), Handle: t.handle()}, nil)
	}
}

func (t *target) provisioningDue() instant {
	if t.pace.absences > 0 && t.pace.cadence != 0 && !t.provision.InRound() {
		return never // the probe will tell when it is back
	}
	return t.provision.Due()
}

func (p *provisioner) advanceProvisioning(t *target) {
	m := &t.provision
	if m.InRound() && m.Due() <= p.now {
		p.carryOut(t, m.End(p.world(t, p.capabilities(t))))
	}
	if m.InRound() || t.provisioningDue() > p.now {
		return
	}
	if wait := p.congestion.wait(t, provisioningHold, p.now); wait > 0 {
		m.Postpone(p.now + wait)
	} else {
		p.carryOut(t, m.Begin(len(t.watches) > 0, p.world(t, p.capabilities(t))))
	}
}

func (p *provisioner) carryOut(t *target, fx provision.Effects) {
	if fx.Save {
		p.writer.markDirty(t, dirtyProvision)
	}
	if fx.Unanswered {
		t.noteProblem("no answer to the plan")
	}
	if fx.NotTaken {
		t.pollSoon()
	}
	if fx.Interval != 0 {
		t.startInterval(seconds(fx.Interval), p.now)
	}
	if fx.Learned {
		p.planner.replan(t)
	}
	if fx.Ended {
		p.poller.setPace(t)
	}
	for _, step := range fx.Steps {
		p.sendStep(t, step, fx.Round, fx.SaveFirst)
	}
}

func (p *provisioner) sendStep(t *target, step provision.Step, r *provision.Round, saveFirst bool) {
	c := commandOf(step)
	c.Priority, c.Handle = t.urgency(PriorityProvisioning, p.now), t.handle()
	command := p.command(t, c, func(err error) {
		current := t.provision.Sent(r, step.Op, err == nil, p.now)
		if current && err != nil {
			t.noteProblem("could not send the plan: " + err.Error())
		}
	})
	if saveFirst {
		p.writer.sendOnceSaved(command)
	} else {
		p.commands = append(p.commands, command)
	}
}

// hear takes a target's answer to a command.
func (p *provisioner) hear(t *target, a Answer) {
	if a.Op == OpRead {
		a.Triggers = t.joinParts(a, p.now)
		if a.More {
			p.carryOut(t, t.provision.HearPart(listedOf(a.Triggers)))
			return
		}
	}
	t.tellListeners(a)
	failed := a.Result != ResultOK && a.Result != ResultModified
	if failed && a.Result != ResultDuplicate {
		t.noteProblem(fmt.Sprintf("the target answered %q %s", a.Result, a.Text))
	}
	if a.Op == OpBacklog {
		t.hearBacklog(failed, a.More, p.now)
	}
	if a.Op.steps() == 0 {
		return
	}
	p.noteHandle(t, a)
	fx := t.provision.Hear(provision.Answer{
		Op: a.Op.steps(), Result: stepResults[min(a.Result, ResultFailed)], Only: provision.Kind(a.Only),
		Triggers: listedOf(a.Triggers), Enabled: a.Enabled, Recording: a.Recording,
	}, p.world(t, p.capabilities(t)))
	p.carryOut(t, fx)
	if cause := a.Result.cause(); cause != CauseNone && fx.Expected && a.Op&(OpAdd|OpRemove) != 0 {
		p.notifier.tellTrouble(t, cause)
	}
}

// noteHandle keeps the source's name for the plan that t holds.
func (p *provisioner) noteHandle(t *target, a Answer) {
	switch {
	case a.Handle == "" || a.Result != ResultOK:
	case a.Op == OpAdd && a.Handle != t.handle():
		t.more().handle = a.Handle
		p.writer.markDirty(t, dirtyProvision)
	case a.Op == OpRemove && a.Handle == t.handle():
		t.aside.handle = ""
	}
}

func (t *target) handle() string {
	if t.aside == nil || t.provision.Empty() {
		return ""
	}
	return t.aside.handle
}

// joinParts keeps a part of an answer to OpRead. It returns that part's triggers or, after the last, those of all.
func (t *target) joinParts(a Answer, now instant) []Trigger {
	if t.aside == nil && !a.More {
		return a.Triggers
	}
	x := t.more()
	if x.partsAt+provision.QuietTime < now || len(x.parts) > provision.MaxListed {
		x.parts = nil
	}
	for _, trigger := range a.Triggers {
		if !slices.Contains(x.parts, trigger) {
			x.parts = append(x.parts, trigger)
		}
	}
	x.partsAt = now
	if a.More {
		return a.Triggers
	}
	all := x.parts
	x.parts = nil
	return all
}

// startInterval notes that t has confirmed an interval trigger.
func (t *target) startInterval(interval time.Duration, now instant) {
	if t.last.received < time.Now().Add(-interval).UnixNano() {
		t.pace.since = now // the target's own timer has just started
	} else {
		t.pace.outOfStep = now > t.pace.since+jitter
	}
}

func (o Ops) answeredAs() Ops {
	if o == OpDisable {
		return OpEnable
	}
	return o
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
