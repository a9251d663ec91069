package cluster

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// linger is how long routine reports wait to share a write.
	linger = 20 * time.Millisecond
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
	due, urgent signal

	mu   sync.Mutex
	next *shipment
	// sending is done once the shipment before next has gone.
	sending chan struct{}
}

type shipment struct {
	batches [iwf.Partitions][]byte
	count   int
	done    chan struct{}
}

func (f *forwarder) init() {
	f.due, f.urgent = newSignal(), newSignal()
	f.next, f.sending = &shipment{done: make(chan struct{})}, make(chan struct{})
	close(f.sending)
}

func (n *Node) streamOf(partition int) string {
	return n.conn.Key("partition:" + strconv.Itoa(partition) + ":inbox")
}

// Forward is part of iwf.Cluster.
func (n *Node) Forward(m iwf.Message) {
	if !n.hold(m) && !n.enqueue(m) {
		n.acceptHere(m)
	}
}

func (n *Node) enqueue(m iwf.Message) bool {
	routine := m.Answer == nil && (m.Report.Reason == iwf.ReasonInterval || m.Report.Reason == iwf.ReasonDistance)
	down := n.conn.Health().Err != nil
	f := &n.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.next
	if down || n.life.Err() != nil || s.count >= 2*maxQueued || routine && s.count >= maxQueued {
		return false
	}
	var err error
	p := iwf.PartitionOf(m.ISSI)
	if s.batches[p], err = appendMessage(s.batches[p], m); err != nil {
		return false
	}
	if s.count++; s.count == 1 {
		f.due.raise()
	}
	if !routine {
		f.urgent.raise()
	}
	return true
}

func (n *Node) acceptHere(m iwf.Message) {
	n.counters.keptHere.Add(1)
	if n.running.Load() {
		n.parts.Gateway.Accept(m)
	}
}

// Sync is part of iwf.Cluster. What could not be forwarded has been accepted here by
// the time it returns, and is then the gateway's to answer for.
func (n *Node) Sync(ctx context.Context) error {
	if err := n.catchUp.awaitHeld(ctx); err != nil {
		return err
	}
	return n.awaitShipped(ctx)
}

func (n *Node) awaitShipped(ctx context.Context) error {
	f := &n.forwarder
	f.mu.Lock()
	done := f.sending
	if f.next.count > 0 {
		done = f.next.done
		f.urgent.raise()
	}
	f.mu.Unlock()
	return awaitClosed(ctx, done)
}

func awaitClosed(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (n *Node) forward() {
	for n.await(n.forwarder.due) {
		n.flush(context.Background())
		n.rest(linger, n.forwarder.urgent)
	}
}

func (n *Node) flush(ctx context.Context) {
	f := &n.forwarder
	f.mu.Lock()
	s := f.next
	f.next, f.sending = &shipment{done: make(chan struct{})}, s.done
	f.mu.Unlock()
	defer close(s.done)
	if s.count == 0 {
		return
	}
	var streams []string
	var batches [][]byte
	var args []any
	size := 0
	for p, batch := range s.batches {
		if len(batch) > 0 {
			streams, batches, args, size = append(streams, n.streamOf(p)), append(batches, batch), append(args, batch), size+len(batch)
		}
	}
	var reply *redis.Cmd
	err := n.conn.Write(ctx, size, func(ctx context.Context, pipe redis.Pipeliner) {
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
				s.count--
				n.acceptHere(m)
			})
		}
	}
	n.counters.forwarded.Add(int64(s.count))
}
