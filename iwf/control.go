package iwf

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Control is an operator's command to one target.
type Control struct {
	// Op is OpRead, OpEnable, OpDisable, OpRestrict or OpBacklog.
	Op          Ops         `json:"op"`
	Restriction Restriction `json:"restriction,omitzero"`
}

var controlNames = map[Ops]string{
	OpRead: "read-triggers", OpEnable: "enable", OpDisable: "disable", OpRestrict: "restrict", OpBacklog: "fetch-backlog",
}

// listener waits for a target's answer to a Control.
type listener struct {
	op     Ops
	answer chan Answer
}

// Control sends a target one command, and waits for its answer.
//
// OpDisable lasts until OpEnable, whether the target answered or not: it is
// neither enabled nor polled, and its watchers are told. Requests still reach it.
func (g *Gateway) Control(ctx context.Context, by Watcher, issi idmap.ISSI, c Control) (Answer, error) {
	name, ok := controlNames[c.Op]
	if f := c.Restriction.Factor; !ok || f < 0 || math.IsNaN(f) || f > 1000 {
		return Answer{}, fmt.Errorf("%w: not a control", ErrInvalid)
	}
	r, err := g.router.at(ctx, task{Op: taskControl, ISSI: issi, Control: c})
	m, _ := g.directory.ByISSI(issi)
	g.access.record(ctx, name, by, m.MCID, err)
	return r.Answer, err
}

// controller takes operators' commands to a partition's targets, and their answers back.
type controller struct{ *partition }

// serve waits for the answer. It takes the partition itself.
func (p *controller) serve(ctx context.Context, c task) (Answer, error) {
	g, l := p.g, listener{c.Control.Op.answeredAs(), make(chan Answer, 1)}
	defer func() {
		p.lock()
		defer p.unlock()
		if t := p.targets.get(c.ISSI); t != nil && t.aside != nil {
			t.aside.listeners = slices.DeleteFunc(t.aside.listeners, func(o listener) bool { return o == l })
		}
	}()
	for range g.config.Attempts {
		sent := make(chan error, 1)
		err := p.withTarget(c, func(t *target) error { return p.control(ctx, t, c.Control, l, sent) })
		if err != nil {
			return Answer{}, err
		}
		for timeout := time.After(g.config.patience()); timeout != nil; {
			select {
			case a := <-l.answer:
				return a, nil
			case err := <-sent:
				if err != nil {
					return Answer{}, err
				}
				timeout = time.After(g.config.AnswerTimeout)
			case <-timeout:
				timeout = nil
			case <-ctx.Done():
				return Answer{}, ctx.Err()
			}
		}
	}
	return Answer{}, ErrSilent
}

func (p *controller) control(ctx context.Context, t *target, c Control, l listener, sent chan<- error) error {
	t.plan.ops = p.capabilities(t).Ops
	switch {
	case t.plan.ops&(c.Op|c.Op.answeredAs()) == 0:
		return ErrUnsupported
	case p.standing() != Leased:
		return fmt.Errorf("%w: no radio is changed while the store cannot be reached", ErrUnavailable)
	case c.Op == OpBacklog && !p.retriever.wanted(t):
		return fmt.Errorf("%w: the radio deletes what it sends, and neither a subscription nor the history would get it", ErrInvalid)
	case c.Op == OpEnable || c.Op == OpDisable:
		p.provisioner.carryOut(t, t.provision.Turn(c.Op == OpDisable, p.now+p.g.config.patience()))
		t.pace.since = p.now
		if c.Op == OpDisable {
			p.notifier.tellTrouble(t, CauseDisabled)
		} else if t.trouble == CauseDisabled {
			t.trouble = CauseNone
			p.feed.stamp(t)
		}
	case c.Op == OpRestrict:
		t.more().restraint = restrain(c.Restriction, p.now)
	}
	if a := t.more(); !slices.Contains(a.listeners, l) {
		a.listeners = append(a.listeners, l)
	}
	command := Command{Op: c.Op, Priority: PriorityOnDemand, Restriction: c.Restriction, Recording: t.provision.Recording(), Trace: context.WithoutCancel(ctx)}
	p.send(t, command, func(err error) { sent <- err })
	p.planner.replan(t)
	p.schedule(t)
	return nil
}

func (t *target) tellListeners(a Answer) {
	if t.aside == nil {
		return
	}
	t.aside.listeners = slices.DeleteFunc(t.aside.listeners, func(l listener) bool {
		if l.op == a.Op && len(l.answer) == 0 {
			l.answer <- a
		}
		return l.op == a.Op
	})
}
