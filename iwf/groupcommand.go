package iwf

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// GroupSource is a Source that can ask several targets where they are with one message to their group.
// Whoever does not answer it is asked alone.
type GroupSource interface {
	Source
	// CanAskGroup reports whether their profiles allow that, and their answers fit the air budget of the given time.
	CanAskGroup(members []idmap.Mapping, within time.Duration) bool
	// AskGroup is Send for a command whose Target is not used. Unless check returns nil at the last moment, nothing leaves.
	AskGroup(gssi idmap.ISSI, members []idmap.Mapping, c Command, check func() error)
}

// holdTime is the wait for the owners to agree. A node that is away must not delay the answers from the others.
const holdTime = time.Second

var errGroupChanged = errors.New("the group, or who may be asked, changed while the message waited")

// groupCommand is one question to a GSSI. Every radio in the group hears it, so it goes only if all may be asked:
//
//  1. The owner of each radio agrees, and holds its own question back.
//  2. The requests join those questions, as they would any other.
//  3. The message leaves or fails, and the owners learn how long to wait for an answer.
type groupCommand struct {
	g        *Gateway
	source   GroupSource
	group    *group
	radios   []idmap.Mapping
	question question
}

// prepareGroupCommand does step 1, and returns step 3. Where no message may go to the group, that does nothing.
func (g *Gateway) prepareGroupCommand(ctx context.Context, e expansion, q question) (send func()) {
	source, can := g.tetra.(GroupSource)
	c := &groupCommand{g: g, source: source, group: e.group, radios: radiosAmong(e.allowed), question: q}
	if !can || e.GSSI == 0 || len(c.radios) < 2 || !source.CanAskGroup(c.radios, g.config.AnswerTimeout) || c.check() != nil {
		return func() {}
	}
	needed, agreed := 0, true
	asking, cancel := context.WithTimeout(ctx, holdTime)
	defer cancel()
	for _, err := range c.hold(asking, holdBack) {
		if err == nil {
			needed++
		}
		agreed = agreed && (err == nil || errors.Is(err, ErrUnsupported))
	}
	// Alone, each question is two messages. This is one, and an answer from every radio.
	if !agreed || 2*needed <= 1+len(c.radios) {
		return func() { go c.hold(g.life, holdFailed) }
	}
	return func() { c.send(context.WithoutCancel(ctx)) }
}

func radiosAmong(members []idmap.Mapping) []idmap.Mapping {
	return slices.DeleteFunc(slices.Clone(members), func(m idmap.Mapping) bool { return m.Home != idmap.HomeTETRA })
}

// check returns nil if the GSSI still stands for these radios alone, and the watcher may locate each.
func (c *groupCommand) check() error {
	_, taken := c.g.directory.ByISSI(c.group.GSSI)
	_, unique := c.g.GroupByGSSI(c.group.GSSI)
	denied := func(m idmap.Mapping) bool {
		return !c.g.Allowed(c.question.Watcher, ActionLocate, m) || c.g.Withholds(c.question.Watcher, ActionLocate, m) != nil
	}
	if taken || !unique || c.g.registry.group(c.group.ID) != c.group ||
		!slices.Equal(radiosAmong(c.group.members(c.g.directory)), c.radios) || slices.ContainsFunc(c.radios, denied) {
		return errGroupChanged
	}
	return nil
}

func (c *groupCommand) send(ctx context.Context) {
	c.g.counters.commands.Add(1)
	c.source.AskGroup(c.group.GSSI, c.radios, Command{
		Op: OpLocate, Priority: PriorityOnDemand, Details: c.question.Details, Trace: ctx,
		Deadline: time.Now().Add(c.g.config.AnswerTimeout),
		Sent: func(err error) {
			step := holdSent
			if err != nil {
				step = holdFailed
			}
			go c.hold(c.g.life, step)
		},
	}, c.check)
}

// hold tells each radio's owner of a step. An owner that misses a later one asks the radio when its wait is over.
func (c *groupCommand) hold(ctx context.Context, step taskOp) []error {
	tasks := make([]task, len(c.radios))
	for i, m := range c.radios {
		tasks[i] = task{Op: step, ISSI: m.ISSI, Target: m.MCID, Question: c.question}
	}
	return c.g.router.atEach(ctx, tasks)
}

// The tasks of a groupCommand.
const (
	holdBack   taskOp = "group-hold"
	holdSent   taskOp = "group-sent"
	holdFailed taskOp = "group-failed"
)

// serveHold gives ErrUnsupported for a target that need not be asked.
// A question that is held back is one that counts as queued, and was never asked.
func (p *inquirer) serveHold(t *target, step task) error {
	if step.Op == holdBack {
		if err := p.limiter.admit(t, &step.Question); err != nil {
			return err
		}
	}
	wait := p.now + p.g.config.AnswerTimeout
	switch q := t.inquiry; {
	case step.Op == holdBack && !step.Question.Refresh && t.last.youngerThan(p.g.config.MaxAge):
		return ErrUnsupported
	case step.Op == holdBack && q == nil && !t.inEmergency(p.now):
		q = p.inquire(t, PriorityOnDemand)
		q.queued, q.nextAt = true, wait
	case step.Op == holdBack || q == nil || !q.queued || q.asked != 0 || q.priority != PriorityOnDemand:
	case step.Op == holdSent:
		q.cause, q.nextAt = CauseSilent, wait
	case !q.poll && !slices.ContainsFunc(q.waiters, func(w waiter) bool { return p.mayAsk(t, &w.question) }):
		p.answerAll(t, Report{Cause: CauseRevoked})
	default:
		q.nextAt = 0
	}
	p.advance(t)
	return nil
}

func (p *inquirer) mayAsk(t *target, q *question) bool {
	return p.g.Allowed(q.Watcher, ActionLocate, p.mapping(t)) && p.limiter.admit(t, q) == nil
}
