package cluster

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// catchUp keeps a target's messages in order while its partition comes to this node.
// Those in the partition's stream are the older, so new ones are held until it is read.
// Partitions come one at a time.
type catchUp struct {
	// behind has the bit of that partition, from before it is loaded.
	behind atomic.Uint64

	mu    sync.Mutex
	held  []byte
	count int
	// done is set while messages are being held, and closed once the gateway has had them.
	done chan struct{}
}

// Behind is part of iwf.Cluster.
func (n *Node) Behind(partition int) bool { return n.catchUp.behind.Load()&(1<<partition) != 0 }

// hold reports whether it has taken m.
func (n *Node) hold(m iwf.Message) bool {
	p, c := iwf.PartitionOf(m.ISSI), &n.catchUp
	if !n.Behind(p) {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.done == nil || !n.Behind(p) || c.count >= maxQueued {
		return false
	}
	held, err := appendMessage(c.held, m)
	if err == nil {
		c.held, c.count = held, c.count+1
	}
	return err == nil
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

// openIntake gives the gateway what has waited for a partition that it has just loaded.
func (n *Node) openIntake(p int) {
	c := &n.catchUp
	c.mu.Lock()
	c.done = make(chan struct{})
	c.mu.Unlock()
	if n.awaitShipped(n.life) == nil {
		n.readWaiting(p)
	}
	n.intake.open.Or(1 << p)
	for {
		c.mu.Lock()
		held := c.held
		if c.held, c.count = nil, 0; len(held) == 0 {
			c.behind.Store(0)
			close(c.done)
			c.done = nil
			c.mu.Unlock()
			return
		}
		c.mu.Unlock()
		_ = eachMessage(held, n.parts.Gateway.Accept) // This node wrote them, so it can read them.
	}
}

// readWaiting reads a partition's stream to its end. If Redis fails, readForwarded gets the rest.
func (n *Node) readWaiting(p int) {
	for from := "-"; ; {
		var page []redis.XMessage
		err := n.conn.Do(n.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) (err error) {
			page, err = master.XRangeN(ctx, n.streamOf(p), from, "+", readPage).Result()
			return err
		})
		if err != nil || len(page) == 0 {
			return
		}
		n.intake.mu.Lock()
		n.accept(p, page)
		n.intake.mu.Unlock()
		if len(page) < readPage {
			return
		}
		from = "(" + page[len(page)-1].ID
	}
}
