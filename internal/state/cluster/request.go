package cluster

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel/propagation"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// requestRetry is the pause before asking again for a partition that is on the move.
const requestRetry = 50 * time.Millisecond

// requests carries the gateway's requests to a partition's owner, and serves those of other nodes.
type requests struct {
	*process
	mailbox *mailbox
	// serving has a token for each request being served.
	serving chan struct{}
}

func (r *requests) send(ctx context.Context, partition int, request []byte) ([]byte, error) {
	for {
		v := r.view.Load()
		reply, err := r.sendOnce(ctx, v.owner(partition), request)
		if !errors.Is(err, iwf.ErrNotOwner) && !errors.Is(err, errGone) {
			return reply, err
		}
		if err := r.conn.Health().Err; err != nil {
			return nil, err
		}
		select {
		case <-v.replaced:
		case <-time.After(requestRetry):
		case <-r.life.Done():
			return nil, errClosed
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), err)
		}
	}
}

func (r *requests) sendOnce(ctx context.Context, owner string, request []byte) ([]byte, error) {
	switch {
	case owner == "" || !r.running.Load():
		return nil, iwf.ErrNotOwner
	case owner == r.id:
		return r.parts.Gateway.Serve(ctx, request)
	}
	type result struct {
		reply []byte
		err   error
	}
	done := make(chan result, 1)
	deadline, _ := ctx.Deadline()
	r.mailbox.ask(ctx, envelope{to: owner, Request: true, Within: timeUntil(deadline), body: request}, nil, func(reply []byte, err error) {
		done <- result{reply, err}
	})
	select {
	case got := <-done:
		return got.reply, got.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *requests) serve(e envelope) {
	select {
	case r.serving <- struct{}{}:
	default:
		r.counters.refused.Add(1)
		r.mailbox.reply(e, nil, errFull)
		return
	}
	r.workers.Go(func() {
		defer func() { <-r.serving }()
		ctx, cancel := context.WithTimeout(propagation.TraceContext{}.Extract(r.life, e.Trace), e.Within)
		defer cancel()
		reply, err := r.parts.Gateway.Serve(ctx, e.body)
		r.mailbox.reply(e, reply, err)
	})
}
