package cluster

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// catchUp keeps a target's messages in order while its partition comes to this node.
// Those in the partition's stream are the older, so new ones are held until it is read.
// Partitions come one at a time.
type catchUp struct {
	*process
	intake    *intake
	forwarder *forwarder

	// behind has the bit of that partition, from before it is loaded.
	behind atomic.Uint64

	mu    sync.Mutex
	held  []byte
	count int
	// done is set while messages are being held, and closed once the gateway has had them.
	done chan struct{}
}

// outcome is what became of a message that the gateway gave to Forward.
type outcome uint8

const (
	onItsWay outcome = iota
	ownedHere
	noRoom
)

func (c *catchUp) isBehind(p int) bool { return c.behind.Load()&(1<<p) != 0 }

// begin is for a partition that is about to be loaded. Then comes finish or, if it would not load, cancel.
func (c *catchUp) begin(p int) { c.behind.Store(1 << p) }
func (c *catchUp) cancel()     { c.behind.Store(0) }

// route holds m or queues it for its partition's stream, unless the partition has come since the gateway
// looked. It is one step, so finish finds m either held or queued.
func (c *catchUp) route(m iwf.Message) outcome {
	p := iwf.PartitionOf(m.ISSI)
	c.mu.Lock()
	defer c.mu.Unlock()
	behind := c.isBehind(p)
	if !behind && c.intake.takesFrom(p) {
		return ownedHere
	}
	if behind && c.done != nil && c.count < maxQueued {
		if held, err := appendMessage(c.held, m); err == nil {
			c.held, c.count = held, c.count+1
			return onItsWay
		}
	}
	queued := c.forwarder.enqueue(m)
	if !queued {
		return noRoom
	}
	return onItsWay
}

// awaitHeld returns once the gateway has had all that is held now.
func (c *catchUp) awaitHeld(ctx context.Context) error {
	c.mu.Lock()
	done := c.done
	c.mu.Unlock()
	if done == nil {
		return nil
	}
	return awaitClosed(ctx, done)
}

// finish gives the gateway what has waited for a partition that it has just loaded.
func (c *catchUp) finish(p int) {
	c.mu.Lock()
	c.done = make(chan struct{})
	c.mu.Unlock()
	c.forwarder.urgent.raise()
	if err := c.forwarder.awaitSent(c.life); err == nil {
		c.intake.readWaiting(p)
	}
	c.intake.open.Or(1 << p)
	for {
		c.mu.Lock()
		held := c.held
		c.held, c.count = nil, 0
		if len(held) == 0 {
			c.behind.Store(0)
			close(c.done)
			c.done = nil
			c.mu.Unlock()
			return
		}
		c.mu.Unlock()
		_ = eachMessage(held, c.parts.Gateway.Accept) // This node wrote them, so it can read them.
	}
}
