package cluster

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	readPage = 64
	// ackEvery is the least time between acknowledgements.
	ackEvery = 100 * time.Millisecond
)

// intake reads the streams of this node's partitions. A stream holds just the batches
// that are not yet acknowledged, so a new owner starts at its beginning.
type intake struct {
	*process
	leases *leases

	// open has a bit for each partition that is loaded.
	open   atomic.Uint64
	ackDue signal
	// acking is held from the Flush to the deletion that it allows.
	acking sync.Mutex

	mu sync.Mutex
	// accepted has the IDs of the batches that the gateway has had, and Redis still has.
	accepted [iwf.Partitions][]string
}

func (in *intake) isOpen(p int) bool { return in.open.Load()&(1<<p) != 0 }

func (in *intake) takesFrom(p int) bool {
	return in.isOpen(p) && in.leases.standing(p) != iwf.Lapsed && !in.leaving.Load()
}

func (in *intake) run() {
	var names [iwf.Partitions]string
	for p := range names {
		names[p] = in.streamOf(p)
	}
	for in.life.Err() == nil {
		var streams, cursors []string
		in.mu.Lock()
		for p, ids := range in.accepted {
			if in.takesFrom(p) {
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
			in.rest(readWait, nil)
			continue
		}
		found, err := in.read(streams, cursors, readPage)
		if err != nil {
			in.rest(readWait, nil)
		}
		for _, stream := range found {
			in.mu.Lock()
			if p := slices.Index(names[:], stream.Stream); in.takesFrom(p) {
				in.accept(p, stream.Messages)
			}
			in.mu.Unlock()
		}
	}
}

// accept is called with the intake's lock held.
func (in *intake) accept(p int, batches []redis.XMessage) {
	for _, batch := range batches {
		data, _ := batch.Values["messages"].(string)
		err := eachMessage([]byte(data), func(m iwf.Message) {
			in.counters.received.Add(1)
			in.parts.Gateway.Accept(m)
		})
		if err != nil {
			in.log.Error("skipping the rest of a forwarded batch", "partition", p, "error", err)
		}
		in.accepted[p] = append(in.accepted[p], batch.ID)
	}
	in.ackDue.raise()
}

// readWaiting reads a partition's stream to its end. If Redis fails, run gets the rest.
func (in *intake) readWaiting(p int) {
	for from := "-"; ; {
		var page []redis.XMessage
		err := in.conn.Do(in.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) (err error) {
			page, err = master.XRangeN(ctx, in.streamOf(p), from, "+", readPage).Result()
			return err
		})
		if err != nil || len(page) == 0 {
			return
		}
		in.mu.Lock()
		in.accept(p, page)
		in.mu.Unlock()
		if len(page) < readPage {
			return
		}
		from = "(" + page[len(page)-1].ID
	}
}

func (in *intake) acknowledgeRegularly() {
	in.whenever(in.ackDue, func() {
		if err := in.acknowledge(); err != nil {
			in.ackDue.raise()
		}
		in.rest(ackEvery, nil)
	})
}

// acknowledge deletes the accepted batches, once their events are stored or delivered, and their emergencies registered.
func (in *intake) acknowledge() error {
	in.acking.Lock()
	defer in.acking.Unlock()
	in.mu.Lock()
	accepted := in.accepted
	in.mu.Unlock()
	if !slices.ContainsFunc(accepted[:], func(ids []string) bool { return len(ids) > 0 }) {
		return nil
	}
	if err := in.parts.Gateway.Flush(in.life); err != nil {
		return err
	}
	err := in.conn.Do(in.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		pipe := master.Pipeline()
		for p, ids := range accepted {
			if len(ids) > 0 {
				pipe.XDel(ctx, in.streamOf(p), ids...)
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

// close stops reading a partition's stream. What cannot be acknowledged now
// is left for the next owner, who then delivers it a second time.
func (in *intake) close(p int) {
	in.mu.Lock()
	in.open.And(^(1 << p))
	outstanding := len(in.accepted[p]) > 0
	in.mu.Unlock()
	if !outstanding {
		return
	}
	if err := in.acknowledge(); err == nil {
		return
	}
	in.acking.Lock()
	defer in.acking.Unlock()
	in.mu.Lock()
	defer in.mu.Unlock()
	in.accepted[p] = nil
}
