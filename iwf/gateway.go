// Package iwf holds the location procedures of TS 23.283 clause 10.11, written
// once for both directions. It knows no wire format.
//
// A target is a mapped user. A watcher asks for its position, or holds a
// subscription on it. All subscriptions on a target merge into a plan, which the
// Gateway reconciles with what the target's Source has confirmed. Each Report
// that comes back is filtered per subscription and queued for the watcher's Sink.
package iwf

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// OperatorSink names the built-in sink of operators. It takes no deliveries:
// they use Locate, and read what their subscriptions bring from Positions.
const OperatorSink = "operator"

// drainTime bounds each of Close's two waits: for answers, then for deliveries.
const drainTime = 3 * time.Second

// Directory is where the gateway looks users up. It must not block.
type Directory interface {
	ByISSI(issi idmap.ISSI) (idmap.Mapping, bool)
	// ByID takes an MC service ID in the form that idmap.Normalize gives.
	ByID(id string) (idmap.Mapping, bool)
}

// Options is what a Gateway is made of. Directory and Store are required.
type Options struct {
	Directory Directory
	Store     Store
	// Cluster is nil for a gateway that owns every partition.
	Cluster Cluster
	Config  Config
	// Log and Audit are given no positions.
	Log, Audit *slog.Logger
}

// Gateway is the core. Once it has started, any method may be called from any
// goroutine and on any node of a cluster.
type Gateway struct {
	clock
	directory  Directory
	store      Store
	cluster    Cluster
	config     Config
	log, audit *slog.Logger

	tetra, mc     Source
	heard         func(idmap.Mapping)
	registrations func(idmap.Mapping) []Registration
	sinksMu       sync.Mutex
	sinks         atomic.Pointer[map[string]*outbox]
	policy        atomic.Pointer[Policy]
	// restriction is the network's temporary control, on all targets.
	restriction atomic.Pointer[restraint]

	// Locks are taken in this order: registry, one partition, one outbox.
	registry   registry
	partitions [Partitions]partition
	saver      saver
	counters   counters
	// unmappedLogAt is when the next report, and emergency, from an unmapped ISSI may be logged.
	unmappedLogAt [2]atomic.Int64

	started  atomic.Bool
	sweepDue atomic.Bool
	life     context.Context
	end      context.CancelFunc
	workers  sync.WaitGroup
}

// New returns a gateway that waits for its sources and sinks, then for Start.
func New(o Options) *Gateway {
	discard := slog.New(slog.DiscardHandler)
	g := &Gateway{
		clock:     newClock(),
		directory: o.Directory,
		store:     o.Store,
		cluster:   o.Cluster,
		config:    o.Config.withDefaults(),
		log:       cmp.Or(o.Log, discard),
		audit:     cmp.Or(o.Audit, discard),
	}
	g.life, g.end = context.WithCancel(context.Background())
	g.registry.init(g)
	g.saver.init(g)
	for i := range g.partitions {
		g.partitions[i].init(g, i)
	}
	g.policy.Store(&Policy{})
	g.sinks.Store(&map[string]*outbox{})
	g.SetSink(OperatorSink, nil, SinkOptions{})
	return g
}

// SetSource sets where the positions of one side come from. Call it before Start.
func (g *Gateway) SetSource(home idmap.Home, s Source) {
	if home == idmap.HomeMC {
		g.mc = s
	} else {
		g.tetra = s
	}
}

// Heard has a target's owner call f when the target is first heard, and when it loads
// the target with a stored position. f must neither block nor call the gateway. Call it before Start.
func (g *Gateway) Heard(f func(idmap.Mapping)) { g.heard = f }

// SetRegistrations sets where Inspect finds a target's registrations, at its owner.
// f must neither block nor call the gateway. Call it before Start.
func (g *Gateway) SetRegistrations(f func(idmap.Mapping) []Registration) { g.registrations = f }

// Owns reports whether this node drives a target now.
func (g *Gateway) Owns(issi idmap.ISSI) bool {
	p := g.lock(issi)
	defer p.unlock()
	return p.standing() != Lapsed
}

func (g *Gateway) source(home idmap.Home) Source {
	if home == idmap.HomeMC {
		return g.mc
	}
	return g.tetra
}

// SetSink adds a sink, or replaces one and keeps its queue. Watchers on a nil
// Sink are given no notifications.
func (g *Gateway) SetSink(name string, s Sink, o SinkOptions) {
	added := false
	g.changeSinks(func(sinks map[string]*outbox) {
		if added = sinks[name] == nil; added {
			sinks[name] = newOutbox(g, name)
		}
		sinks[name].setRoute(s, o)
	})
	if added && g.started.Load() {
		g.Remap()
	}
}

// RemoveSink stops deliveries to a sink. Its subscriptions stay stored and
// idle, so that a slip in the configuration loses none.
func (g *Gateway) RemoveSink(name string) {
	out := g.outbox(name)
	if out == nil {
		return
	}
	g.changeSinks(func(sinks map[string]*outbox) { delete(sinks, name) })
	g.Remap()
	g.forget(out.close())
}

func (g *Gateway) changeSinks(change func(map[string]*outbox)) {
	g.sinksMu.Lock()
	defer g.sinksMu.Unlock()
	sinks := maps.Clone(*g.sinks.Load())
	change(sinks)
	g.sinks.Store(&sinks)
}

func (g *Gateway) outbox(sink string) *outbox { return (*g.sinks.Load())[sink] }

// Start loads the subscriptions and, without a Cluster, every partition.
// ctx bounds only the loading.
func (g *Gateway) Start(ctx context.Context) error {
	if err := g.store.FollowSubscriptions(ctx, &g.registry); err != nil {
		return fmt.Errorf("loading subscriptions: %w", err)
	}
	g.started.Store(true)
	g.workers.Go(g.saver.run)
	g.workers.Go(g.sweepRegularly)
	for i := 0; i < Partitions && g.cluster == nil; i++ {
		if err := g.Acquire(ctx, i); err != nil {
			return err
		}
	}
	return nil
}

// Close gives pending requests and queued notifications a few seconds, saves
// what is left, and stops. Sources and sinks should work until it returns.
func (g *Gateway) Close(ctx context.Context) error {
	waitUntil(ctx, func() bool { return g.counters.pending.Load() == 0 })
	for i := range g.partitions {
		g.partitions[i].halt()
	}
	waitUntil(ctx, func() bool {
		for _, out := range *g.sinks.Load() {
			if out.draining() {
				return false
			}
		}
		return true
	})
	g.end()
	for _, out := range *g.sinks.Load() {
		out.close()
	}
	g.workers.Wait()
	return g.saver.save(ctx, func(int) bool { return true })
}

func waitUntil(ctx context.Context, done func() bool) {
	for end := time.Now().Add(drainTime); !done() && ctx.Err() == nil && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
}
