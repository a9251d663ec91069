package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// linger is how long routine reports wait to share a write. Each write costs as much as several hundred reports.
	linger = 100 * time.Millisecond
	// maxQueued bounds the routine reports that wait here. Others get as much room again.
	maxQueued = 1 << 16
	// maxBatches bounds each partition's stream.
	maxBatches = 1024
)

// forwardScript adds a batch to each stream that has room, and says which had.
const forwardScript = `
local added = {}
for i, stream in ipairs(KEYS) do
  added[i] = redis.call('XLEN', stream) < tonumber(ARGV[#ARGV]) and 1 or 0
  if added[i] == 1 then redis.call('XADD', stream, '*', 'messages', ARGV[i]) end
end
return added`

// forwarder gathers messages for other nodes' partitions. What finds no room, here
// or in Redis, is accepted by this node's gateway, which notifies the watchers itself.
type forwarder struct {
	*process
	due, urgent signal

	mu   sync.Mutex
	next *round
	// sending is done once the round before next has gone.
	sending chan struct{}
}

// round is the messages of one write.
type round struct {
	batches [iwf.Partitions][]byte
	count   int
	done    chan struct{}
}

func newForwarder(p *process) *forwarder {
	f := &forwarder{process: p, due: newSignal(), urgent: newSignal(), next: &round{done: make(chan struct{})}, sending: make(chan struct{})}
	close(f.sending)
	return f
}

func (f *forwarder) waiting() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.next.count
}

func (f *forwarder) enqueue(m iwf.Message) bool {
	routine := m.Answer == nil && (m.Unreadable && !m.HasReport || m.Report.Reason == iwf.ReasonInterval || m.Report.Reason == iwf.ReasonDistance)
	down := f.conn.Health().Err != nil
	f.mu.Lock()
	defer f.mu.Unlock()
	r := f.next
	if down || f.life.Err() != nil || r.count >= 2*maxQueued || routine && r.count >= maxQueued {
		return false
	}
	var err error
	p := iwf.PartitionOf(m.ISSI)
	if r.batches[p], err = appendMessage(r.batches[p], m); err != nil {
		return false
	}
	r.count++
	if r.count == 1 {
		f.due.raise()
	}
	if !routine {
		f.urgent.raise()
	}
	return true
}

func (f *forwarder) acceptHere(m iwf.Message) {
	f.counters.keptHere.Add(1)
	if f.running.Load() {
		f.parts.Gateway.Accept(m)
	}
}

// awaitSent returns once all that was queued before the call is in Redis, or was accepted here. It hurries nothing.
func (f *forwarder) awaitSent(ctx context.Context) error {
	f.mu.Lock()
	done := f.sending
	if f.next.count > 0 {
		done = f.next.done
	}
	f.mu.Unlock()
	return awaitClosed(ctx, done)
}

func (f *forwarder) run() {
	f.whenever(f.due, func() {
		f.flush(context.Background())
		f.rest(linger, f.urgent)
	})
}

func (f *forwarder) flush(ctx context.Context) {
	f.mu.Lock()
	r := f.next
	f.next, f.sending = &round{done: make(chan struct{})}, r.done
	f.mu.Unlock()
	defer close(r.done)
	if r.count == 0 {
		return
	}
	var streams []string
	var batches [][]byte
	var args []any
	size := 0
	for p, batch := range r.batches {
		if len(batch) > 0 {
			streams, batches, args, size = append(streams, f.streamOf(p)), append(batches, batch), append(args, batch), size+len(batch)
		}
	}
	var reply *redis.Cmd
	err := f.conn.Write(ctx, size, func(ctx context.Context, pipe redis.Pipeliner) {
		reply = pipe.Eval(ctx, forwardScript, streams, append(args, maxBatches)...)
	})
	var added []int64
	if err == nil {
		added, _ = reply.Int64Slice()
	}
	for i, batch := range batches {
		if i >= len(added) || added[i] == 0 {
			// This node wrote the batch, so it can read it.
			_ = eachMessage(batch, func(m iwf.Message) {
				r.count--
				f.acceptHere(m)
			})
		}
	}
	f.counters.forwarded.Add(int64(r.count))
}
