package iwf

import (
	"context"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Sink takes notifications to watchers. The gateway queues, orders, merges and
// retries them; the sink only sends.
type Sink interface {
	// Deliver sends a batch, all for one watcher, and returns when the other end
	// has taken it. It is called from several goroutines, must end when ctx
	// does or after a time-out of its own, and must not keep the slice.
	//
	// An error that wraps ErrRejected ends the batch's delivery. After any other,
	// it is tried again; a *RetryAfter says when.
	Deliver(ctx context.Context, batch []Notification) error
}

// Pipeline is a Sink that needs no goroutine to wait for each batch. The gateway
// starts periodic positions in runs, a few milliseconds apart, and gives all else to Deliver at once.
type Pipeline interface {
	Sink
	// Starter returns a Deliver that never blocks, for one batch at a time. That may return false and do nothing,
	// and the batch then goes to Deliver. Otherwise it may keep the batch until it calls done, once, with the result.
	// start is nil if every batch is to go to Deliver.
	Starter(ctx context.Context, done func(error)) (start func(batch []Notification) bool)
	// Flush is called at the end of a run. What was started need not be sent before.
	Flush()
}

// SinkOptions is how the gateway treats one sink.
type SinkOptions struct {
	// Side is where the sink's watchers are. They cannot watch a target whose home
	// it is, so that no position loops back. It is empty for operators.
	Side idmap.Home
	// Window is the most calls of Deliver at once; emergencies get as many again. The default is 64.
	Window int
	// Batch is the most notifications in one call. The default is 1.
	Batch int
	// Linger is how long a batch may wait to fill. An emergency never waits.
	Linger time.Duration
	// Audience returns who gets a report without a subscription. It is asked about
	// emergencies, shared talker locations and reports marked Unasked. A watcher that
	// a subscription served is skipped; the one with no ID, if any on this sink was.
	// It may be nil, and must neither block nor call the gateway.
	Audience func(m idmap.Mapping, r Report) []Watcher
	// Knows reports whether a watcher's ID still stands for somebody who may ask. The subscriptions
	// of any other stay stored and idle. Gateway.Remap, with no mappings, follows a change.
	// It may be nil, and must neither block nor call the gateway.
	Knows func(id string) bool
	// Feed, if not nil, has the sink given all that is heard.
	Feed *Feed
}

// RetryAfter is a sink's error for a receiver that asked to be left alone for a time.
type RetryAfter struct{ Wait time.Duration }

func (e *RetryAfter) Error() string { return fmt.Sprintf("asked to wait %v", e.Wait) }

type proceedingKey struct{}

// Proceeding returns a function for a sink to call, before Deliver returns, once the batch has arrived and
// only its result is awaited. What waits behind it then goes on. It is nil unless ctx is that of Deliver.
func Proceeding(ctx context.Context) func() {
	proceed, _ := ctx.Value(proceedingKey{}).(func())
	return proceed
}
