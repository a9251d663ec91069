package cluster

import (
	"context"
	_ "embed" // The script.
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

//go:embed beat.lua
var beatScript string

const beatsPerLease = 6

// heartbeat renews the lease, claims and frees partitions, and brings back the view. One goroutine uses it.
type heartbeat struct {
	*process
	leases *leases
	relays *relays

	missed   int
	lastBeat time.Time
	// evictAt is when this node may next remove those whose lease has run out.
	evictAt time.Time
}

// run beats until the node closes, and calls after each time, whether that worked or not.
func (h *heartbeat) run(after func()) {
	news := h.conn.Subscribe(h.life, h.conn.Channel("nodes"))
	defer news.Close()
	messages := news.Channel()
	h.workers.Go(func() {
		for m := range messages {
			if m.Payload != h.id {
				h.leases.beatDue.raise()
			}
		}
	})
	for h.life.Err() == nil {
		if err := h.beat(h.life); err != nil {
			h.miss(err)
		}
		after()
		h.rest(h.beatEvery(), h.leases.beatDue)
	}
}

func (h *heartbeat) miss(err error) {
	h.missed++
	h.leases.excuse(h.missed)
	if h.missed == 1 && h.life.Err() == nil {
		h.log.Warn("cannot renew the lease", "error", err)
	}
}

func (h *heartbeat) beat(ctx context.Context) error {
	start := time.Now()
	// After an outage every lease has run out, and the others get time to renew theirs.
	if !h.lastBeat.IsZero() && start.Sub(h.lastBeat) > h.lease/2 {
		h.evictAt = start.Add(h.lease)
	}
	text, err := json.Marshal(h.describe())
	if err != nil {
		return err
	}
	old := h.view.Load()
	want := old.share(h.id)
	if h.leaving.Load() {
		want = 0
	}
	v, err := h.runScript(ctx, string(text), start.After(h.evictAt), want)
	if err != nil {
		return err
	}
	h.leases.renew(v, start)
	h.missed, h.lastBeat = 0, start
	close(old.replaced)

	if !slices.Equal(old.ids, v.ids) {
		h.log.Info("the cluster has changed", "nodes", len(v.ids), "share", v.share(h.id))
	}
	if v.share(h.id) > want && !h.leaving.Load() {
		h.leases.beatDue.raise()
	}
	h.leases.moveDue.raise()
	h.relays.follow(v.members)
	return nil
}

func (h *heartbeat) describe() description {
	d := description{Name: h.name, Started: h.started, Leaving: h.leaving.Load()}
	if h.parts.Air != nil {
		for _, b := range h.parts.Air.Status() {
			if b.Up {
				d.Bearers = append(d.Bearers, b.Name)
			}
		}
	}
	if h.parts.Tap != nil {
		d.Watching = h.parts.Tap.Watching()
	}
	return d
}

// runScript resigns if the description is empty.
func (h *heartbeat) runScript(ctx context.Context, description string, evict bool, want int) (v *view, err error) {
	args := []any{h.id, description, h.lease.Milliseconds(), evict, want, h.conn.Channel("nodes")}
	for _, wish := range h.leases.wishes() {
		args = append(args, wish)
	}
	keys := []string{h.conn.Key("leases"), h.conn.Key("nodes"), h.conn.Key(store.OwnersKey)}
	err = h.conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		start := time.Now()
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
func (h *heartbeat) resign(ctx context.Context) error {
	h.leases.forgetAll()
	if _, err := h.runScript(ctx, "", false, 0); !errors.Is(err, iwf.ErrUnavailable) {
		return err
	}
	return nil
}
