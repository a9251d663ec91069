package cluster

import (
	"context"
	_ "embed" // The script.
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

//go:embed beat.lua
var beatScript string

const beatsPerLease = 6

// leases is this node's hold on partitions. One goroutine talks to Redis, and
// another loads and saves, so that no partition's size can make a lease late.
type leases struct {
	beatDue, workDue signal

	// valid has a bit for each held partition whose token Redis last confirmed.
	valid atomic.Uint64
	// The lease runs out at until. Up to excused, the reason is that Redis is away.
	// Both count from the node's start.
	until, excused atomic.Int64

	mu sync.Mutex
	// held has the tokens under which the gateway has its partitions, and
	// freeing those that it has let go and Redis has not yet been told of.
	held, freeing [iwf.Partitions]string

	// Only the beat uses these.
	failures int
	lastBeat time.Time
	evictAt  time.Time
	// Only step uses these: when a partition that would not load is tried again.
	retryAt [iwf.Partitions]time.Time
}

func (n *Node) clock() int64             { return int64(time.Since(n.started)) }
func (n *Node) beatEvery() time.Duration { return n.lease / beatsPerLease }

// Standing is part of iwf.Cluster.
func (n *Node) Standing(partition int) iwf.Standing {
	l := &n.leases
	now := n.clock()
	// A beat clears valid before it extends until, so they are read the other way round.
	until := l.until.Load()
	switch {
	case l.valid.Load()&(1<<partition) == 0:
		return iwf.Lapsed
	case now < until:
		return iwf.Leased
	case now >= l.excused.Load():
		return iwf.Lapsed
	case len(n.view.Load().ids) == 1:
		return iwf.Leased
	}
	return iwf.Adrift
}

func (n *Node) beatRegularly() {
	news := n.conn.Subscribe(n.life, n.conn.Channel("nodes"))
	defer news.Close()
	messages := news.Channel()
	n.workers.Go(func() {
		for m := range messages {
			if m.Payload != n.id {
				n.leases.beatDue.raise()
			}
		}
	})
	for n.life.Err() == nil {
		if err := n.beat(n.life); err != nil {
			n.missBeat(err)
		}
		n.abandonOverdue()
		n.rest(n.beatEvery(), n.leases.beatDue)
	}
}

// missBeat tells an absent Redis from a node that was frozen, and whose partitions may
// be another's by now: such a node is excused only once it has tried for a whole lease.
func (n *Node) missBeat(err error) {
	l := &n.leases
	now := n.clock()
	if l.failures++; now < max(l.until.Load(), l.excused.Load()) || l.failures > beatsPerLease {
		l.excused.Store(now + int64(redisconn.Timeout+2*n.beatEvery()))
	}
	if l.failures == 1 && n.life.Err() == nil {
		n.log.Warn("cannot renew the lease", "error", err)
	}
}

func (n *Node) beat(ctx context.Context) error {
	l := &n.leases
	start := time.Now()
	// After an outage every lease has run out, and the others get time to renew theirs.
	if !l.lastBeat.IsZero() && start.Sub(l.lastBeat) > n.lease/2 {
		l.evictAt = start.Add(n.lease)
	}
	text, err := json.Marshal(n.card())
	if err != nil {
		return err
	}
	old := n.view.Load()
	want := old.share(n.id)
	if n.leaving.Load() {
		want = 0
	}
	v, err := n.runBeat(ctx, string(text), start.After(l.evictAt), want)
	if err != nil {
		return err
	}
	l.mu.Lock()
	for p, token := range v.tokens {
		if l.held[p] != token {
			l.valid.And(^(1 << p))
		}
		if l.freeing[p] != token {
			l.freeing[p] = ""
		}
	}
	n.view.Store(v)
	l.mu.Unlock()
	// A thirtieth is kept back for clocks that run at different rates.
	l.until.Store(int64(start.Sub(n.started) + n.lease - n.lease/30))
	l.excused.Store(0)
	l.failures, l.lastBeat = 0, start
	close(old.replaced)

	if !slices.Equal(old.ids, v.ids) {
		n.log.Info("the cluster has changed", "nodes", len(v.ids), "share", v.share(n.id))
	}
	if v.share(n.id) > want && !n.leaving.Load() {
		l.beatDue.raise()
	}
	l.workDue.raise()
	n.relay(v)
	return nil
}

// runBeat runs the script. An empty card resigns.
func (n *Node) runBeat(ctx context.Context, card string, evict bool, want int) (v *view, err error) {
	l := &n.leases
	args := []any{n.id, card, n.lease.Milliseconds(), evict, want, n.conn.Channel("nodes")}
	l.mu.Lock()
	for p := range iwf.Partitions {
		switch {
		case l.held[p] != "":
			args = append(args, "+"+l.held[p])
		case l.freeing[p] != "":
			args = append(args, "-"+l.freeing[p])
		default:
			args = append(args, "")
		}
	}
	l.mu.Unlock()
	keys := []string{n.conn.Key("leases"), n.conn.Key("nodes"), n.conn.Key(store.OwnersKey)}
	start := time.Now()
	err = n.conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		reply, err := master.Eval(ctx, beatScript, keys, args...).Slice()
		if err != nil {
			return err
		}
		now, _ := reply[0].(int64)
		v = newView(now, start, texts(reply[1]), texts(reply[2]))
		return nil
	})
	return v, err
}

func texts(reply any) (all []string) {
	items, _ := reply.([]any)
	for _, item := range items {
		text, _ := item.(string)
		all = append(all, text)
	}
	return all
}

// resign frees every partition. If Redis is away, the lease runs out by itself.
func (n *Node) resign(ctx context.Context) error {
	n.leases.held, n.leases.freeing = [iwf.Partitions]string{}, n.view.Load().tokens
	for p := range iwf.Partitions {
		if n.view.Load().owner(p) != n.id {
			n.leases.freeing[p] = ""
		}
	}
	if _, err := n.runBeat(ctx, "", false, 0); !errors.Is(err, iwf.ErrUnavailable) {
		return err
	}
	return nil
}
