// Package cluster joins gateways that share a Redis. Nodes lease the partitions, and
// Redis Streams carry each piece of work to the node that can do it. Redis decides
// everything: the nodes never talk to one another, and hold no vote.
package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math/bits"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Gateway is the core of this node. *iwf.Gateway is one.
type Gateway interface {
	Acquire(ctx context.Context, partition int) error
	Release(ctx context.Context, partition int) error
	Accept(m iwf.Message)
	Sync(ctx context.Context) error
	Serve(ctx context.Context, call []byte) ([]byte, error)
}

// Air is the bearers of this node. *air.Router is one.
type Air interface {
	SendLocal(o air.Outgoing)
	Status() []air.Status
}

// Tap is the message trace of this node. *tap.Hub is one.
type Tap interface {
	// Watching returns the users that somebody on this node listens to.
	Watching() []idmap.ISSI
	// Relay listens on behalf of another node.
	Relay(issi idmap.ISSI) (events <-chan tap.Event, stop func())
	// Deliver gives another node's event to those who listen here.
	Deliver(e tap.Event)
}

// Parts is what a node works for. Air and Tap may be nil.
type Parts struct {
	Gateway Gateway
	Air     Air
	Tap     Tap
}

// Node is an iwf.Cluster and an air.Elsewhere.
type Node struct {
	redis *store.Redis
	conn  *redisconn.Conn
	log   *slog.Logger
	// id names this run of this node. Older nodes sort first.
	id      string
	name    string
	started time.Time
	lease   time.Duration

	// parts is set before running, and does not change after.
	parts   Parts
	running atomic.Bool
	leaving atomic.Bool
	view    atomic.Pointer[view]

	leases    leases
	forwarder forwarder
	intake    intake
	catchUp   catchUp
	post      post
	relays    map[idmap.ISSI]func()
	counters  counters

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup
	// unobserve is set by Start.
	unobserve func() error
}

// New returns a node that waits for Start.
func New(r *store.Redis, c Config, log *slog.Logger) *Node {
	host, _ := os.Hostname() // A node with no name shows its ID.
	n := &Node{redis: r, conn: r.Conn, log: log, started: time.Now(), lease: cmp.Or(c.Lease, defaultLease), relays: map[idmap.ISSI]func(){}}
	n.id = fmt.Sprintf("%011x-%s", n.started.UnixMilli(), rand.Text()[:8])
	n.name = cmp.Or(c.Name, host, n.id)
	n.life, n.end = context.WithCancel(context.Background())
	n.view.Store(&view{replaced: make(chan struct{})})
	n.leases.beatDue, n.leases.workDue = newSignal(), newSignal()
	n.forwarder.init()
	n.intake.ackDue = newSignal()
	n.post.init()
	return n
}

// Start joins the cluster, and returns with the partitions that were free for it
// loaded. The gateway must have started. ctx bounds only the joining.
func (n *Node) Start(ctx context.Context, parts Parts) (err error) {
	n.parts = parts
	// The first beat shows the other nodes, and the second claims a share.
	for range 2 {
		if err := n.beat(ctx); err != nil {
			return fmt.Errorf("join the cluster: %w", err)
		}
	}
	if n.unobserve, err = n.observe(); err != nil {
		return err
	}
	n.running.Store(true)
	for _, run := range []func(){n.beatRegularly, n.forward, n.readForwarded, n.acknowledgeRegularly, n.sendLetters, n.readLetters} {
		n.workers.Go(run)
	}
	for ctx.Err() == nil && n.step() {
		continue
	}
	n.workers.Go(n.followLeases)
	return ctx.Err()
}

// Leave hands this node's partitions to the others, and returns when they have them.
// The node still forwards what reaches it. The last node keeps its partitions, for
// the gateway to drain. Call it before the gateway's Close.
func (n *Node) Leave(ctx context.Context) error {
	if !n.running.Load() {
		return nil
	}
	n.leaving.Store(true)
	n.leases.beatDue.raise()
	// A node that has died unnoticed takes nothing, but is gone within its lease.
	for {
		v := n.view.Load()
		if v.members[n.id].Leaving && (len(v.active) == 0 || v.count(n.id) == 0 && v.allOwned()) {
			return nil
		}
		if err := n.conn.Health().Err; err != nil {
			return fmt.Errorf("hand over the partitions: %w", err)
		}
		select {
		case <-v.replaced:
		case <-time.After(n.beatEvery()):
		case <-ctx.Done():
			return fmt.Errorf("hand over the partitions: %w", ctx.Err())
		}
	}
}

// Close sends what is still queued, and gives up every lease, so that no node need
// wait for one to run out. Call it after the gateway's Close, and before the store's.
func (n *Node) Close(ctx context.Context) error {
	if !n.running.Load() || n.life.Err() != nil {
		return nil //nolint:nilerr // It is closed already.
	}
	err := n.Sync(ctx)
	n.post.mu.Lock()
	n.end()
	n.post.mu.Unlock()
	n.leases.valid.Store(0)
	n.workers.Wait()
	n.relay(nil)
	n.flush(ctx)
	n.flushLetters(ctx)
	n.abandon(func(*awaited) error { return errClosed })
	return errors.Join(err, n.resign(ctx), n.unobserve())
}

var errClosed = fmt.Errorf("%w: the node is closing", iwf.ErrUnavailable)

// NodeStatus is one node, as Redis last showed it.
type NodeStatus struct {
	Name string
	Self bool
	// Partitions is how many it has leased.
	Partitions int
	// Bearer is set if it has a bearer up.
	Bearer  bool
	Leaving bool
	Started time.Time
}

// Nodes returns the nodes that hold a lease, oldest first. It does no I/O.
func (n *Node) Nodes() []NodeStatus {
	v := n.view.Load()
	var nodes []NodeStatus
	for _, id := range v.ids {
		c := v.members[id]
		nodes = append(nodes, NodeStatus{
			Name: c.Name, Self: id == n.id, Partitions: v.count(id), Bearer: len(c.Bearers) > 0, Leaving: c.Leaving, Started: c.Started,
		})
	}
	return nodes
}

// Owned returns how many partitions this node has loaded and serves.
func (n *Node) Owned() int {
	return bits.OnesCount64(n.intake.open.Load() & n.leases.valid.Load())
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

// await reports whether s was raised before the node closed.
func (n *Node) await(s signal) bool {
	select {
	case <-s:
		return true
	case <-n.life.Done():
		return false
	}
}

// rest waits for d, unless cut is raised or the node closes first.
func (n *Node) rest(d time.Duration, cut signal) {
	select {
	case <-time.After(d):
	case <-cut:
	case <-n.life.Done():
	}
}
