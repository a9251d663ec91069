package cluster

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// readWait is how long a read of streams blocks, and so how late a new partition joins it.
	readWait = 100 * time.Millisecond
	readPage = 64
	// ackEvery is the least time between acknowledgements.
	ackEvery = 100 * time.Millisecond
)

// intake reads the streams of this node's partitions. A stream holds just the batches
// that are not yet acknowledged, so a new owner starts at its beginning.
type intake struct {
	// open has a bit for each partition that is loaded.
	open   atomic.Uint64
	ackDue signal
	// acking is held from the Sync to the deletion that it allows.
	acking sync.Mutex

	mu sync.Mutex
	// accepted has the IDs of the batches that the gateway has had, and Redis still has.
	accepted [iwf.Partitions][]string
}

// read returns what the streams have after their cursors, or nothing after readWait.
func (n *Node) read(streams, cursors []string, page int64) (found []redis.XStream, err error) {
	err = n.conn.Do(n.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) (err error) {
		args := &redis.XReadArgs{Streams: slices.Concat(streams, cursors), Count: page, Block: readWait}
		if found, err = master.XRead(ctx, args).Result(); errors.Is(err, redis.Nil) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err // The client leaves part of a reply that was cut short.
	}
	return found, nil
}

func (n *Node) takesFrom(p int) bool {
	return n.intake.open.Load()&(1<<p) != 0 && n.Standing(p) != iwf.Lapsed && !n.leaving.Load()
}

func (n *Node) readForwarded() {
	in := &n.intake
	var names [iwf.Partitions]string
	for p := range names {
		names[p] = n.streamOf(p)
	}
	for n.life.Err() == nil {
		var streams, cursors []string
		in.mu.Lock()
		for p, ids := range in.accepted {
			if n.takesFrom(p) {
				// Starting over whenever nothing is outstanding copes with a new master whose clock is behind.
				cursor := "0"
				if len(ids) > 0 {
					cursor = ids[len(ids)-1]
				}
				streams, cursors = append(streams, names[p]), append(cursors, cursor)
			}
		}
		in.mu.Unlock()
		if len(streams) == 0 {
			n.rest(readWait, nil)
			continue
		}
		found, err := n.read(streams, cursors, readPage)
		if err != nil {
			n.rest(readWait, nil)
		}
		for _, stream := range found {
			in.mu.Lock()
			if p := slices.Index(names[:], stream.Stream); n.takesFrom(p) {
				n.accept(p, stream.Messages)
			}
			in.mu.Unlock()
		}
	}
}

// accept is called with the intake's lock held.
func (n *Node) accept(p int, batches []redis.XMessage) {
	in := &n.intake
	for _, batch := range batches {
		data, _ := batch.Values["messages"].(string)
		err := eachMessage([]byte(data), func(m iwf.Message) {
			n.counters.received.Add(1)
			n.parts.Gateway.Accept(m)
		})
		if err != nil {
			n.log.Error("skipping the rest of a forwarded batch", "partition", p, "error", err)
		}
		in.accepted[p] = append(in.accepted[p], batch.ID)
	}
	in.ackDue.raise()
}

func (n *Node) acknowledgeRegularly() {
	for n.await(n.intake.ackDue) {
		if n.acknowledge() != nil {
			n.intake.ackDue.raise()
		}
		n.rest(ackEvery, nil)
	}
}

// acknowledge deletes the accepted batches, once their events are stored or delivered.
func (n *Node) acknowledge() error {
	in := &n.intake
	in.acking.Lock()
	defer in.acking.Unlock()
	in.mu.Lock()
	accepted := in.accepted
	in.mu.Unlock()
	if !slices.ContainsFunc(accepted[:], func(ids []string) bool { return len(ids) > 0 }) {
		return nil
	}
	if err := n.parts.Gateway.Sync(n.life); err != nil {
		return err
	}
	err := n.conn.Do(n.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		pipe := master.Pipeline()
		for p, ids := range accepted {
			if len(ids) > 0 {
				pipe.XDel(ctx, n.streamOf(p), ids...)
			}
		}
		_, err := pipe.Exec(ctx)
		return err
	})
	if err != nil {
		return err
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	for p, ids := range accepted {
		in.accepted[p] = in.accepted[p][len(ids):]
	}
	return nil
}

// closeIntake stops reading a partition's stream. What cannot be acknowledged now
// is left for the next owner, who then delivers it a second time.
func (n *Node) closeIntake(p int) {
	in := &n.intake
	in.mu.Lock()
	in.open.And(^(1 << p))
	outstanding := len(in.accepted[p]) > 0
	in.mu.Unlock()
	if !outstanding || n.acknowledge() == nil {
		return
	}
	in.acking.Lock()
	defer in.acking.Unlock()
	in.mu.Lock()
	defer in.mu.Unlock()
	in.accepted[p] = nil
}
