package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// readWait is how long a read of streams blocks, and so how late a new partition joins it.
const readWait = 100 * time.Millisecond

var errClosed = fmt.Errorf("%w: the node is closing", iwf.ErrUnavailable)

// process is what all the parts of a node know: who it is, who the others are, and whether it runs.
type process struct {
	conn *redisconn.Conn
	log  *slog.Logger
	// id names this run of this node. Older nodes sort first.
	id      string
	name    string
	started time.Time
	lease   time.Duration

	// parts is set before running, and does not change after.
	parts    Parts
	running  atomic.Bool
	leaving  atomic.Bool
	view     atomic.Pointer[view]
	counters counters

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
}

func (p *process) clock() int64             { return int64(time.Since(p.started)) }
func (p *process) beatEvery() time.Duration { return p.lease / beatsPerLease }

func (p *process) streamOf(partition int) string {
	return p.conn.Key("partition:" + strconv.Itoa(partition) + ":inbox")
}

// read returns what the streams have after their cursors, or nothing after readWait.
func (p *process) read(streams, cursors []string, page int64) (found []redis.XStream, err error) {
	err = p.conn.Do(p.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) (err error) {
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

// whenever calls do each time that s is raised, until the node closes.
func (p *process) whenever(s signal, do func()) {
	for {
		select {
		case <-s:
			do()
		case <-p.life.Done():
			return
		}
	}
}

// rest waits for d, unless cut is raised or the node closes first.
func (p *process) rest(d time.Duration, cut signal) {
	select {
	case <-time.After(d):
	case <-cut:
	case <-p.life.Done():
	}
}

// signal wakes one goroutine, and never blocks the one that raises it.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func awaitClosed(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
