package cluster

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// callRetry is the pause before asking again for a partition that is on the move.
	callRetry = 50 * time.Millisecond
	// longestWait is for a letter whose sender set no deadline.
	longestWait = time.Minute
)

// Call is part of iwf.Cluster. It waits for a partition that has no owner now, and
// fails at once while Redis is down.
func (n *Node) Call(ctx context.Context, partition int, call []byte) ([]byte, error) {
	for {
		v := n.view.Load()
		reply, err := n.callOnce(ctx, v.owner(partition), call)
		if !errors.Is(err, iwf.ErrNotOwner) && !errors.Is(err, errGone) {
			return reply, err
		}
		if err := n.conn.Health().Err; err != nil {
			return nil, err
		}
		select {
		case <-v.replaced:
		case <-time.After(callRetry):
		case <-n.life.Done():
			return nil, errClosed
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), err)
		}
	}
}

func (n *Node) callOnce(ctx context.Context, owner string, call []byte) ([]byte, error) {
	switch {
	case owner == "" || !n.running.Load():
		return nil, iwf.ErrNotOwner
	case owner == n.id:
		return n.parts.Gateway.Serve(ctx, call)
	}
	type result struct {
		reply []byte
		err   error
	}
	done := make(chan result, 1)
	deadline, _ := ctx.Deadline()
	n.ask(ctx, letter{to: owner, Call: true, Within: timeUntil(deadline), body: call}, func(reply []byte, err error) {
		done <- result{reply, err}
	})
	select {
	case r := <-done:
		return r.reply, r.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func timeUntil(deadline time.Time) time.Duration {
	if deadline.IsZero() {
		return longestWait
	}
	return time.Until(deadline)
}

func (n *Node) serve(l letter) {
	select {
	case n.post.serving <- struct{}{}:
	default:
		n.counters.refused.Add(1)
		n.reply(l, nil, errFull)
		return
	}
	n.workers.Go(func() {
		defer func() { <-n.post.serving }()
		ctx, cancel := context.WithTimeout(propagation.TraceContext{}.Extract(n.life, l.Trace), l.Within)
		defer cancel()
		reply, err := n.parts.Gateway.Serve(ctx, l.body)
		n.reply(l, reply, err)
	})
}
