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
	// Journal may be nil. An emergency can then be lost until the Store has it.
	Journal Journal
	// Log and Audit are given no positions.
	Log, Audit *slog.Logger
}

// Gateway is the core. Once it has started, any method may be called from any
// goroutine and on any node of a cluster.
type Gateway struct {
	clock
	directory Directory
	store     Store
	cluster   Cluster
	config    Config
	log       *slog.Logger

	tetra, mc     Source
	heard         func(idmap.Mapping)
	observers     []func(Observation)
	history       History
	registrations func(idmap.Mapping) []Registration
	// restriction is the network's temporary control, on all targets.
	restriction atomic.Pointer[restraint]

	// Locks are taken in this order: the registry, one partition, one sender.
	registry   registry
	partitions [Partitions]partition
	senders    senders

	access     access
	tracking   tracking
	router     router
	saver      saver
	sweeper    sweeper
	escalation escalation
	journaler  journaler
	hearing    hearing
	counters   counters
	// unmappedLogAt is when the next report, and emergency, from an unmapped ISSI may be logged.
	unmappedLogAt [2]atomic.Int64

	started atomic.Bool
	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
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
	}
	g.life, g.end = context.WithCancel(context.Background())
	g.access.g, g.router.g, g.sweeper.g, g.escalation.g = g, g, g, g
	g.access.audit = cmp.Or(o.Audit, discard)
	g.access.policy.Store(&Policy{})
	g.registry.init(g)
	g.senders.init()
	g.tracking.init(g)
	g.saver.init(g)
	g.journaler.init(g, o.Journal)
	for i := range g.partitions {
		g.partitions[i].init(g, i)
	}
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

func (g *Gateway) source(home idmap.Home) Source {
	if home == idmap.HomeMC {
		return g.mc
	}
	return g.tetra
}

// Start loads the subscriptions and, without a Cluster, every partition.
// ctx bounds only the loading.
func (g *Gateway) Start(ctx context.Context) error {
	if err := g.store.FollowSubscriptions(ctx, &g.registry); err != nil {
		return fmt.Errorf("loading subscriptions: %w", err)
	}
	g.started.Store(true)
	g.workers.Go(g.saver.run)
	g.workers.Go(g.escalation.run)
	g.workers.Go(g.tracking.writer.run)
	if g.cluster != nil {
		g.workers.Go(func() { passStraysRegularly(g) })
	} else {
		for i := range Partitions {
			if err := g.Acquire(ctx, i); err != nil {
				return err
			}
		}
		g.journaler.replay(ctx)
	}
	g.workers.Go(g.sweeper.run)
	if g.journaler.journal != nil {
		g.workers.Go(g.journaler.run)
	}
	return nil
}

// every calls do at each tick, until the gateway closes.
func (g *Gateway) every(tick time.Duration, do func()) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-g.life.Done():
			return
		case <-ticker.C:
			do()
		}
	}
}

// Close gives pending requests and queued notifications a few seconds, saves
// what is left, and stops. Sources and sinks should work until it returns.
func (g *Gateway) Close(ctx context.Context) error {
	waitUntil(ctx, func() bool { return g.counters.pending.Load() == 0 })
	for i := range g.partitions {
		g.partitions[i].halt()
	}
	waitUntil(ctx, func() bool { return !g.senders.draining() })
	g.end()
	for _, s := range g.senders.all() {
		s.close()
	}
	g.workers.Wait()
	journaled := g.journaler.entries.Load()
	err := g.saver.save(ctx, func(int) bool { return true })
	if err == nil && journaled > 0 {
		g.journaler.close(ctx, journaled)
	}
	return cmp.Or(err, g.tracking.writer.sync(ctx))
}

func waitUntil(ctx context.Context, done func() bool) {
	for end := time.Now().Add(drainTime); !done() && ctx.Err() == nil && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
}
