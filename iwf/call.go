package iwf

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// callTimeout bounds a call that waits for no radio. It outlasts the take-over of a dead node.
const callTimeout = 8 * time.Second

// call is work for the owner of a partition. Between nodes it travels as JSON,
// and nodes of two releases meet during an upgrade.
type call struct {
	Op callOp `json:"op"`
	// ISSI picks the partition. Target, if set, must still be mapped to it.
	ISSI     idmap.ISSI `json:"issi"`
	Target   string     `json:"target,omitempty"`
	Question question   `json:"question,omitzero"`
	Control  Control    `json:"control,omitzero"`
	Since    int64      `json:"since,omitempty"`
	Events   []Record   `json:"events,omitempty"`
}

type callOp string

const (
	callRequest   callOp = "request"
	callLocate    callOp = "locate"
	callTalker    callOp = "talker"
	callInspect   callOp = "inspect"
	callControl   callOp = "control"
	callClear     callOp = "clear-emergency"
	callPositions callOp = "positions"
	callAdopt     callOp = "adopt"
)

type reply struct {
	Notification Notification `json:"notification,omitzero"`
	State        TargetState  `json:"state,omitzero"`
	Answer       Answer       `json:"answer,omitzero"`
	Sightings    []Sighting   `json:"sightings,omitempty"`
	Until        int64        `json:"until,omitempty"`
	// Outcome and Error carry a failure between nodes.
	Outcome string `json:"outcome,omitempty"`
	Error   string `json:"error,omitempty"`
}

// at has the owner of c's partition serve it, whichever node that is.
func (g *Gateway) at(ctx context.Context, c call) (reply, error) {
	r, err := g.serve(ctx, c)
	if !errors.Is(err, ErrNotOwner) {
		return r, err
	}
	if g.cluster == nil {
		return r, fmt.Errorf("%w: the gateway is not running", ErrUnavailable)
	}
	timeout := callTimeout
	if c.Op == callLocate || c.Op == callControl {
		timeout += g.config.patience()
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	data, err := g.cluster.Call(ctx, PartitionOf(c.ISSI), mustJSON(c))
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil {
		return r, unavailable("asking the target's node", err)
	}
	if r.Outcome != "" {
		return r, remoteError{r.Outcome, r.Error}
	}
	return r, nil
}

// atEach is at for many calls. Those for other nodes go side by side.
func (g *Gateway) atEach(ctx context.Context, calls []call) []error {
	errs := make([]error, len(calls))
	var remote sync.WaitGroup
	for i, c := range calls {
		if _, errs[i] = g.serve(ctx, c); errors.Is(errs[i], ErrNotOwner) {
			remote.Go(func() { _, errs[i] = g.at(ctx, c) })
		}
	}
	remote.Wait()
	return errs
}

// Serve does what another node passed to Cluster.Call. It may wait for a radio.
// It returns ErrNotOwner if the partition is not this node's.
func (g *Gateway) Serve(ctx context.Context, data []byte) ([]byte, error) {
	var c call
	if err := json.Unmarshal(data, &c); err != nil {
		return nil, fmt.Errorf("reading a call: %w", err)
	}
	r, err := g.serve(ctx, c)
	if errors.Is(err, ErrNotOwner) {
		return nil, err
	}
	if err != nil {
		r = reply{Outcome: outcomeOf(err), Error: err.Error()}
	}
	return mustJSON(r), nil
}

func (g *Gateway) serve(ctx context.Context, c call) (r reply, err error) {
	switch c.Op {
	case callControl:
		r.Answer, err = g.control(ctx, c)
		return r, err
	case callPositions:
		r.Sightings, r.Until, err = g.partitions[PartitionOf(c.ISSI)].sightings(c.Since)
		return r, err
	case callAdopt:
		return r, g.partitions[PartitionOf(c.ISSI)].adopt(ctx, c.Events)
	}
	var answer chan Notification
	err = g.withTarget(c, func(p *partition, t *target) error {
		switch c.Op {
		case callRequest, callLocate:
			if limit := g.config.Limits.PendingRequests; g.counters.pending.Load() >= int64(limit) && !t.inEmergency(p.now) {
				return fmt.Errorf("%w: %d requests are pending", ErrLimit, limit)
			}
			if c.Op == callLocate {
				answer = make(chan Notification, 1)
			}
			p.ask(t, waiter{c.Question, context.WithoutCancel(ctx), answer})
		case callTalker:
			r.Notification.Report = p.talkerLocation(t)
		case callInspect:
			r.State = p.inspect(t)
		case callClear:
			p.clearEmergency(t)
		default:
			return fmt.Errorf("%w: unknown call %q", ErrInvalid, c.Op)
		}
		return nil
	})
	if answer == nil {
		return r, err
	}
	select {
	case n, answered := <-answer:
		if !answered {
			return r, ErrNotOwner
		}
		return reply{Notification: n}, nil
	case <-ctx.Done():
		return r, ctx.Err()
	}
}

// withTarget calls do with c's target held, if this node owns it.
func (g *Gateway) withTarget(c call, do func(*partition, *target) error) error {
	p := g.lock(c.ISSI)
	defer p.unlock()
	if p.standing() == Lapsed {
		return ErrNotOwner
	}
	t, _ := p.resolve(c.ISSI)
	if t == nil || t.unmapped || c.Target != "" && c.Target != t.id {
		return ErrUnknownTarget
	}
	return do(p, t)
}

// namedError gives an error a name for metrics, the audit log and other nodes.
type namedError struct {
	name string
	err  error
}

var namedErrors = []namedError{
	{"unknown", ErrUnknownTarget}, {"forbidden", ErrForbidden}, {"invalid", ErrInvalid}, {"limit", ErrLimit},
	{"unavailable", ErrUnavailable}, {"unsupported", ErrUnsupported}, {"silent", ErrSilent}, {"busy", ErrBusy},
}

func outcomeOf(err error) string {
	if err == nil {
		return "ok"
	}
	if i := slices.IndexFunc(namedErrors, func(n namedError) bool { return errors.Is(err, n.err) }); i >= 0 {
		return namedErrors[i].name
	}
	return "failed"
}

// remoteError is another node's error, which errors.Is still knows.
type remoteError struct{ outcome, text string }

func (e remoteError) Error() string { return e.text }

func (e remoteError) Is(target error) bool {
	return slices.Contains(namedErrors, namedError{e.outcome, target})
}
