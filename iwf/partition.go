package iwf

import (
	"context"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	// tick is the least time between two runs of a partition's timers. With a
	// million targets something is always due, and each wake-up costs more than the work.
	tick = 100 * time.Millisecond
	// wakeBatch is how many targets are woken before waiting reports get their turn.
	wakeBatch = 128
)

// partition holds a share of the targets under one lock, with one timer.
// No I/O is done while it is held: commands wait in it until unlock.
type partition struct {
	g     *Gateway
	index int

	mu sync.Mutex
	// now is the time at which the lock was taken.
	now      instant
	owned    bool
	halted   bool
	targets  roll
	agenda   agenda
	ring     func()
	rangAt   instant
	commands []Command
	unsaved  unsaved
	feed     feed
	census   census

	handovers handovers
}

func (p *partition) init(g *Gateway, index int) {
	p.g, p.index, p.ring = g, index, p.runTimers
}

// lock takes the partition of a target.
func (g *Gateway) lock(issi idmap.ISSI) *partition {
	p := &g.partitions[PartitionOf(issi)]
	p.lock()
	return p
}

func (p *partition) lock() {
	p.mu.Lock()
	p.now = p.g.now()
}

// unlock lets go of the partition, then sends the commands that were made under it.
func (p *partition) unlock() {
	commands := p.commands
	p.commands = nil
	if !p.halted {
		p.agenda.arm(p.now, p.rangAt+tick, p.ring)
	}
	p.mu.Unlock()
	for i := range commands {
		p.g.counters.commands.Add(1)
		p.g.source(commands[i].Target.Home).Send(commands[i])
	}
}

func (p *partition) standing() Standing {
	switch {
	case !p.owned || p.halted:
		return Lapsed
	case p.g.cluster == nil:
		return Leased
	}
	return p.g.cluster.Standing(p.index)
}

// command completes c for t. sent, if not nil, is called with the partition held.
func (p *partition) command(t *target, c Command, sent func(error)) Command {
	c.Target, c.Via = p.mapping(t), t.via
	if c.Trace == nil {
		c.Trace = context.Background()
	}
	if c.Deadline.IsZero() {
		c.Deadline = time.Now().Add(queueTime)
	}
	c.Sent = func(err error) {
		if sent == nil {
			return
		}
		p.lock()
		defer p.unlock()
		sent(err)
		p.schedule(t)
	}
	return c
}

func (p *partition) send(t *target, c Command, sent func(error)) {
	p.commands = append(p.commands, p.command(t, c, sent))
}

// advance does all that is due for t, and sets its timer for what is not.
func (p *partition) advance(t *target) {
	if t.replanAt != 0 && t.replanAt <= p.now {
		p.replan(t)
	}
	if p.owned && !p.halted {
		p.advanceProvisioning(t)
		p.advancePolling(t)
		p.advanceInquiry(t)
		p.advanceBacklog(t)
	}
	p.schedule(t)
}

// schedule makes sure that t is woken no later than it must be.
func (p *partition) schedule(t *target) {
	if !p.owned || p.halted {
		return
	}
	due := min(p.provisioningDue(t), p.pollDue(t), t.inquiryDue(), t.backlogDue())
	if t.replanAt != 0 {
		due = min(due, t.replanAt)
	}
	p.agenda.set(t, max(due, p.now+1), p.now)
}

func (p *partition) runTimers() {
	for more := true; more; {
		p.lock()
		p.agenda.rang()
		p.rangAt = p.now
		for range wakeBatch {
			t := p.agenda.next(&p.targets, p.now)
			if more = t != nil; !more {
				break
			}
			p.advance(t)
			p.dropIfUnused(t)
		}
		p.unlock()
	}
}

// halt stops the partition's timers for good, and answers whoever still waits.
func (p *partition) halt() {
	p.lock()
	defer p.unlock()
	p.halted = true
	p.agenda.clear()
	for t := range p.targets.all() {
		p.answerAll(t, Report{Cause: CauseUnreachable})
	}
}
