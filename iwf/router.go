package iwf

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// taskTimeout bounds a task that waits for no radio. It outlasts the take-over of a dead node.
const taskTimeout = 8 * time.Second

// router takes each task to the owner of its partition, and serves those of this node.
type router struct{ g *Gateway }

// at has the owner of t's partition serve it, whichever node that is.
func (r *router) at(ctx context.Context, t task) (reply, error) {
	answer, err := r.serve(ctx, t)
	if !errors.Is(err, ErrNotOwner) {
		return answer, err
	}
	if r.g.cluster == nil {
		return answer, fmt.Errorf("%w: the gateway is not running", ErrUnavailable)
	}
	timeout := taskTimeout
	if t.Op == taskLocate || t.Op == taskControl {
		timeout += r.g.config.patience()
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	data, err := r.g.cluster.Call(ctx, PartitionOf(t.ISSI), mustJSON(t))
	if err == nil {
		err = json.Unmarshal(data, &answer)
	}
	if err != nil {
		return answer, unavailable("asking the target's node", err)
	}
	if answer.Outcome != "" {
		return answer, remoteError{answer.Outcome, answer.Error}
	}
	return answer, nil
}

// atEach is at for many tasks. Those for other nodes go side by side.
func (r *router) atEach(ctx context.Context, tasks []task) []error {
	errs := make([]error, len(tasks))
	var remote sync.WaitGroup
	for i, t := range tasks {
		_, errs[i] = r.serve(ctx, t)
		if errors.Is(errs[i], ErrNotOwner) {
			remote.Go(func() { _, errs[i] = r.at(ctx, t) })
		}
	}
	remote.Wait()
	return errs
}

// everywhere gives each partition a task, all at once.
func (r *router) everywhere(ctx context.Context, taskOf func(partition int) task) ([]reply, []error) {
	replies, errs := make([]reply, Partitions), make([]error, Partitions)
	var wg sync.WaitGroup
	for i := range Partitions {
		t := taskOf(i)
		t.ISSI = idmap.ISSI(i)
		wg.Go(func() { replies[i], errs[i] = r.at(ctx, t) })
	}
	wg.Wait()
	return replies, errs
}

// Serve does what another node passed to Cluster.Call. It may wait for a radio.
// It returns ErrNotOwner if the partition is not this node's.
func (g *Gateway) Serve(ctx context.Context, data []byte) ([]byte, error) {
	var t task
	if err := json.Unmarshal(data, &t); err != nil {
		return nil, fmt.Errorf("reading a task: %w", err)
	}
	answer, err := g.router.serve(ctx, t)
	if errors.Is(err, ErrNotOwner) {
		return nil, err
	}
	if err == nil && t.Op == taskReplay {
		err = g.saver.sync(ctx) // the other node drops it from its journal
	}
	if err != nil {
		answer = reply{Outcome: outcomeOf(err), Error: err.Error()}
	}
	return mustJSON(answer), nil
}

func (r *router) serve(ctx context.Context, t task) (answer reply, err error) {
	p := &r.g.partitions[PartitionOf(t.ISSI)]
	switch t.Op {
	case taskRequest, taskLocate:
		answer.Notification, err = p.inquirer.serve(ctx, t)
	case taskControl:
		answer.Answer, err = p.controller.serve(ctx, t)
	case taskPositions:
		answer.Sightings, answer.Until, err = p.feed.sightings(t.Since)
	case taskErase:
		answer.Erased, err = p.erase(ctx, t)
	case taskScrub:
		err = p.scrubJournal(ctx)
	case taskAdopt:
		err = p.loader.adopt(ctx, t.Events, t.Emergencies)
	case taskReplay, taskEmergencies, taskAcknowledge, taskClose:
		answer.Emergencies, err = serveRegister(p, t)
	default:
		err = p.withTarget(t, func(target *target) error { return serveTarget(p, target, t, &answer) })
	}
	if err == nil && (t.Op == taskAcknowledge || t.Op == taskClose || t.Op == taskClear) {
		r.g.saver.awaitDecision(ctx)
	}
	return answer, err
}

// serveRegister serves the tasks that need no mapping.
func serveRegister(p *partition, t task) ([]Emergency, error) {
	p.lock()
	defer p.unlock()
	switch {
	case p.standing() == Lapsed:
		return nil, ErrNotOwner
	case t.Op == taskEmergencies:
		return p.register.list(t.Time), nil
	case t.Op != taskReplay:
		e, err := p.register.decide(t.Op, t.ID, t.Decision)
		return []Emergency{e}, err
	case t.Message == nil || t.Message.ISSI != t.ISSI:
		return nil, ErrInvalid
	case !p.register.covers(t.ISSI, t.Message.Report.Received):
		p.receiver.receive(new(*t.Message))
	}
	return nil, nil
}

func serveTarget(p *partition, target *target, t task, answer *reply) error {
	switch t.Op {
	case taskTalker:
		answer.Notification.Report = p.inquirer.talkerLocation(target)
	case holdBack, holdSent, holdFailed:
		return p.inquirer.serveHold(target, t)
	case taskInspect:
		answer.State = p.controller.inspect(target)
	case taskClear:
		p.register.clear(target, t.Decision)
	case taskHold:
		p.register.hold(target, t.Time)
	default:
		return fmt.Errorf("%w: unknown task %q", ErrInvalid, t.Op)
	}
	return nil
}
