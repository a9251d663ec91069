// Package cluster joins gateways that share a Redis. Nodes lease the partitions, and
// Redis Streams carry each piece of work to the node that can do it. Redis decides
// everything: the nodes never talk to one another, and hold no vote.
//
// A Node is these parts, each with its own state and in the file of its name:
//
//	heartbeat  renews the lease, and brings back the view of who has what
//	leases     which partitions this node holds, and how surely
//	mover      loads and saves partitions as the leases change
//	forwarder  writes messages to the streams of other nodes' partitions
//	intake     reads the streams of this node's partitions
//	catchUp    keeps messages in order while a partition comes to this node
//	mailbox    sends envelopes to one other node, and matches the replies
//	requests, downlinks and relays  what goes in envelopes: the core's requests, SDS, trace events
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
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Gateway is the core of this node. *iwf.Gateway is one.
type Gateway interface {
	Acquire(ctx context.Context, partition int) error
	Release(ctx context.Context, partition int) error
	Accept(m iwf.Message)
	Flush(ctx context.Context) error
	Serve(ctx context.Context, request []byte) ([]byte, error)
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

const defaultLease = 3 * time.Second

// Config is one node's part in a cluster. A zero field takes its default.
type Config struct {
	// Name is for people, and need not be unique.
	Name string
	// Lease is how long a silent node keeps its partitions.
	Lease time.Duration
}

// Parts is what a node works for. Air and Tap may be nil.
type Parts struct {
	Gateway Gateway
	Air     Air
	Tap     Tap
}

// Node is an iwf.Cluster and an air.Elsewhere.
type Node struct {
	*process
	heartbeat *heartbeat
	leases    *leases
	mover     *mover
	forwarder *forwarder
	intake    *intake
	catchUp   *catchUp
	mailbox   *mailbox
	requests  *requests
	downlinks *downlinks
	relays    *relays
	// unobserve is set by Start.
	unobserve func() error
}

// New returns a node that waits for Start.
func New(r *store.Redis, c Config, log *slog.Logger) *Node {
	host, _ := os.Hostname() // A node with no name shows its ID.
	p := &process{conn: r.Conn, log: log, started: time.Now(), lease: cmp.Or(c.Lease, defaultLease)}
	p.id = fmt.Sprintf("%011x-%s", p.started.UnixMilli(), rand.Text()[:8])
	p.name = cmp.Or(c.Name, host, p.id)
	p.life, p.end = context.WithCancel(context.Background())
	p.view.Store(&view{replaced: make(chan struct{})})

	n := &Node{process: p, forwarder: newForwarder(p)}
	n.leases = &leases{process: p, beatDue: newSignal(), moveDue: newSignal()}
	n.intake = &intake{process: p, leases: n.leases, ackDue: newSignal()}
	n.catchUp = &catchUp{process: p, intake: n.intake, forwarder: n.forwarder}
	n.mover = &mover{process: p, redis: r, leases: n.leases, intake: n.intake, catchUp: n.catchUp}
	n.mailbox = &mailbox{process: p, due: newSignal(), awaited: map[uint64]awaited{}}
	n.requests = &requests{process: p, mailbox: n.mailbox, serving: make(chan struct{}, maxEnvelopes)}
	n.downlinks = &downlinks{process: p, mailbox: n.mailbox, queued: map[origin]bool{}}
	n.relays = &relays{process: p, mailbox: n.mailbox, stops: map[idmap.ISSI]func(){}}
	n.heartbeat = &heartbeat{process: p, leases: n.leases, relays: n.relays}
	return n
}

// Start joins the cluster, and returns with the partitions that were free for it
// loaded. The gateway must have started. ctx bounds only the joining.
func (n *Node) Start(ctx context.Context, parts Parts) (err error) {
	n.parts = parts
	// The first beat shows the other nodes, and the second claims a share.
	for range 2 {
		if err := n.heartbeat.beat(ctx); err != nil {
			return fmt.Errorf("join the cluster: %w", err)
		}
	}
	if n.unobserve, err = n.observe(); err != nil {
		return err
	}
	n.running.Store(true)
	n.workers.Go(func() { n.heartbeat.run(n.mailbox.abandonOverdue) })
	n.workers.Go(func() { n.mailbox.receive(n.dispatch) })
	for _, run := range []func(){n.forwarder.run, n.intake.run, n.intake.acknowledgeRegularly, n.mailbox.send, n.downlinks.recheck} {
		n.workers.Go(run)
	}
	n.mover.moveAll(ctx)
	n.workers.Go(n.mover.run)
	return ctx.Err()
}

// dispatch gives another node's envelope to the part that it is for.
func (n *Node) dispatch(e envelope) {
	switch {
	case e.Event != nil && n.parts.Tap != nil:
		n.parts.Tap.Deliver(*e.Event)
	case e.Withdraw != 0:
		n.downlinks.remove(origin{e.From, e.Withdraw})
	case e.ID == 0:
	case e.Request:
		n.requests.serve(e)
	case e.Downlink != nil && n.parts.Air != nil:
		n.downlinks.transmit(e)
	default:
		n.mailbox.reply(e, nil, fmt.Errorf("%w: the other node does not know this kind of work", iwf.ErrUnavailable))
	}
}

// Standing is part of iwf.Cluster.
func (n *Node) Standing(partition int) iwf.Standing { return n.leases.standing(partition) }

// Behind is part of iwf.Cluster.
func (n *Node) Behind(partition int) bool { return n.catchUp.isBehind(partition) }

// Forward is part of iwf.Cluster.
func (n *Node) Forward(m iwf.Message) {
	result := n.catchUp.route(m)
	switch result {
	case ownedHere:
		n.parts.Gateway.Accept(m)
	case noRoom:
		n.forwarder.acceptHere(m)
	}
}

// Sync is part of iwf.Cluster. What could not be forwarded has been accepted here by
// the time it returns, and is then the gateway's to answer for.
func (n *Node) Sync(ctx context.Context) error {
	if err := n.catchUp.awaitHeld(ctx); err != nil {
		return err
	}
	return n.forwarder.awaitSent(ctx)
}

// Call is part of iwf.Cluster. It waits for a partition that has no owner now, and
// fails at once while Redis is down.
func (n *Node) Call(ctx context.Context, partition int, request []byte) ([]byte, error) {
	return n.requests.send(ctx, partition, request)
}

// Send is air.Elsewhere: it tries each node that has a bearer up, until one can carry o.
func (n *Node) Send(o air.Outgoing) { n.downlinks.send(o) }

// Settle returns once the owners have stored or delivered the events in all that any node
// had forwarded before the call. Until then those are acknowledged, and in no backup.
func (n *Node) Settle(ctx context.Context) error { return n.intake.settle(ctx) }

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
			return fmt.Errorf("pass on the partitions: %w", err)
		}
		select {
		case <-v.replaced:
		case <-time.After(n.beatEvery()):
		case <-ctx.Done():
			return fmt.Errorf("pass on the partitions: %w", ctx.Err())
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
	n.end()
	n.leases.valid.Store(0)
	n.workers.Wait()
	n.relays.follow(nil)
	n.forwarder.flush(ctx)
	n.mailbox.close(ctx)
	return errors.Join(err, n.heartbeat.resign(ctx), n.unobserve())
}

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
