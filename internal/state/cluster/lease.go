package cluster

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// leases is this node's hold on partitions. It does no I/O. The heartbeat talks to Redis
// and the mover loads and saves, so that no partition's size can make a lease late.
type leases struct {
	*process
	// beatDue wakes the heartbeat, and moveDue the mover.
	beatDue, moveDue signal

	// valid has a bit for each held partition whose token Redis last confirmed.
	valid atomic.Uint64
	// The lease runs out at until. Up to excused, the reason is that Redis is away.
	// Both count from the node's start.
	until, excused atomic.Int64

	mu sync.Mutex
	// held has the tokens under which the gateway has its partitions, and
	// freeing those that it has let go and Redis has not yet been told of.
	held, freeing [iwf.Partitions]string
}

func (l *leases) standing(partition int) iwf.Standing {
	now := l.clock()
	// A beat clears valid before it extends until, so they are read the other way round.
	until := l.until.Load()
	switch {
	case l.valid.Load()&(1<<partition) == 0:
		return iwf.Lapsed
	case now < until:
		return iwf.Leased
	case now >= l.excused.Load():
		return iwf.Lapsed
	case len(l.view.Load().ids) == 1:
		return iwf.Leased
	}
	return iwf.Adrift
}

// wishes returns what beat.lua is told of each partition.
func (l *leases) wishes() (all [iwf.Partitions]string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for p := range all {
		if l.held[p] != "" {
			all[p] = "+" + l.held[p]
		} else if l.freeing[p] != "" {
			all[p] = "-" + l.freeing[p]
		}
	}
	return all
}

// renew takes the view from a beat that began at start.
func (l *leases) renew(v *view, start time.Time) {
	l.mu.Lock()
	for p, token := range v.tokens {
		if l.held[p] != token {
			l.valid.And(^(1 << p))
		}
		if l.freeing[p] != token {
			l.freeing[p] = ""
		}
	}
	l.view.Store(v)
	l.mu.Unlock()
	// A thirtieth is kept back for clocks that run at different rates.
	l.until.Store(int64(start.Sub(l.started) + l.lease - l.lease/30))
	l.excused.Store(0)
}

// excuse tells an absent Redis from a node that was frozen, and whose partitions may be
// another's by now: such a node is excused only once it has missed the beats of a whole lease.
func (l *leases) excuse(missedBeats int) {
	if now := l.clock(); now < max(l.until.Load(), l.excused.Load()) || missedBeats > beatsPerLease {
		l.excused.Store(now + int64(redisconn.Timeout+2*l.beatEvery()))
	}
}

// move is the next step towards having just the partitions that Redis has granted.
type move struct {
	kind      moveKind
	partition int
	token     string
}

type moveKind uint8

const (
	stay    moveKind = iota
	acquire          // granted, and not yet loaded
	drop             // loaded, and no longer granted
	giveUp           // granted, and beyond this node's share
)

// beginMove chooses a move, and gives its partition the standing that it has during it.
// No partition is acquired before its time in retryAt.
func (l *leases) beginMove(retryAt *[iwf.Partitions]time.Time) move {
	l.mu.Lock()
	defer l.mu.Unlock()
	v := l.view.Load()
	var loaded, waiting []int
	for p, token := range v.tokens {
		switch {
		case l.held[p] != "" && l.valid.Load()&(1<<p) == 0:
			return move{kind: drop, partition: p}
		case l.held[p] != "":
			loaded = append(loaded, p)
		case v.owner(p) == l.id && l.freeing[p] != token:
			waiting = append(waiting, p)
		}
	}
	if l.conn.Health().Err != nil {
		return move{}
	}
	// A loaded partition stays until it can be saved.
	if all := slices.Concat(loaded, waiting); len(all) > v.share(l.id) && (len(waiting) > 0 || l.conn.Writable()) {
		p := all[len(all)-1]
		l.valid.And(^(1 << p))
		return move{giveUp, p, v.tokens[p]}
	}
	for _, p := range waiting {
		if time.Now().After(retryAt[p]) && l.clock() < l.until.Load() {
			// The gateway sends commands as it loads, so the standing comes first.
			l.held[p] = v.tokens[p]
			l.valid.Or(1 << p)
			return move{acquire, p, v.tokens[p]}
		}
	}
	return move{}
}

func (l *leases) forget(p int, tokenToFree string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.valid.And(^(1 << p))
	l.held[p], l.freeing[p] = "", tokenToFree
}

// forgetAll has the next beat free every partition that was granted.
func (l *leases) forgetAll() {
	v := l.view.Load()
	for p, token := range v.tokens {
		if v.owner(p) != l.id {
			token = ""
		}
		l.forget(p, token)
	}
}
