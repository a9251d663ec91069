package cluster

import (
	"errors"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// followLeases makes the gateway's partitions those that Redis has granted.
func (n *Node) followLeases() {
	for n.await(n.leases.workDue) {
		for n.life.Err() == nil && n.step() {
			continue
		}
	}
}

// step moves one partition, and reports whether there was one to move.
func (n *Node) step() bool {
	move := n.nextMove()
	if move != nil {
		move()
	}
	return move != nil
}

func (n *Node) nextMove() func() {
	l := &n.leases
	l.mu.Lock()
	defer l.mu.Unlock()
	v := n.view.Load()
	var loaded, waiting []int
	for p, token := range v.tokens {
		switch {
		case l.held[p] != "" && l.valid.Load()&(1<<p) == 0:
			return func() { n.drop(p) }
		case l.held[p] != "":
			loaded = append(loaded, p)
		case v.owner(p) == n.id && l.freeing[p] != token:
			waiting = append(waiting, p)
		}
	}
	if n.conn.Health().Err != nil {
		return nil
	}
	// A loaded partition stays until it can be saved.
	if all := slices.Concat(loaded, waiting); len(all) > v.share(n.id) && (len(waiting) > 0 || n.conn.Writable()) {
		p := all[len(all)-1]
		l.valid.And(^(1 << p))
		return func() { n.handOver(p, v.tokens[p]) }
	}
	for _, p := range waiting {
		if time.Now().After(l.retryAt[p]) && n.clock() < l.until.Load() {
			// The gateway sends commands as it loads, so the standing comes first.
			l.held[p] = v.tokens[p]
			l.valid.Or(1 << p)
			return func() { n.acquire(p, v.tokens[p]) }
		}
	}
	return nil
}

func (n *Node) acquire(p int, token string) {
	n.redis.Fence(p, token)
	n.catchUp.behind.Store(1 << p)
	if err := n.parts.Gateway.Acquire(n.life, p); err != nil {
		if n.life.Err() == nil {
			n.log.Error("cannot load a partition", "partition", p, "error", err)
		}
		n.leases.retryAt[p] = time.Now().Add(n.beatEvery())
		n.forget(p, "")
		n.catchUp.behind.Store(0)
		return
	}
	n.openIntake(p)
	n.counters.acquired.Add(1)
}

// drop lets go of a partition whose token Redis no longer has: another node took it,
// or a restore replaced it. The fence keeps the gateway from saving it.
func (n *Node) drop(p int) {
	n.closeIntake(p)
	if err := n.parts.Gateway.Release(n.life, p); err != nil && !errors.Is(err, iwf.ErrNotOwner) && n.life.Err() == nil {
		n.log.Warn("releasing a lost partition", "partition", p, "error", err)
	}
	n.counters.lost.Add(1)
	n.forget(p, "")
}

// handOver saves a partition while its lease still holds, and then frees it.
func (n *Node) handOver(p int, token string) {
	if n.intake.open.Load()&(1<<p) != 0 {
		n.closeIntake(p)
		if err := n.parts.Gateway.Release(n.life, p); err != nil && !errors.Is(err, iwf.ErrNotOwner) {
			n.log.Warn("a partition was handed over without its latest state", "partition", p, "error", err)
		}
	}
	n.forget(p, token)
	n.leases.beatDue.raise()
}

func (n *Node) forget(p int, tokenToFree string) {
	l := &n.leases
	l.mu.Lock()
	defer l.mu.Unlock()
	l.valid.And(^(1 << p))
	l.held[p], l.freeing[p] = "", tokenToFree
}
