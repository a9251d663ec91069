package peering

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const longestPause = 5 * time.Minute

// commandQueue holds the commands for one peer, by priority. Emergencies leave at
// once, in a window of their own. The rest share another, and the peer's rate.
type commandQueue struct {
	pace *rate.Limiter

	mu      sync.Mutex
	waiting [iwf.PriorityBacklog + 1][]iwf.Command
	// flying counts the commands that await the peer's answer.
	flying, flyingUrgent int
	// pacing is set while a goroutine waits for the rate to allow the next command.
	// Which command that is, is decided then: so none waits behind a less urgent one.
	pacing      bool
	pausedUntil time.Time
}

func (q *commandQueue) init() { q.pace = rate.NewLimiter(rate.Inf, 1) }

// enqueue refuses a command when limit others of its priority wait. The gateway asks again later.
func (p *Peer) enqueue(c iwf.Command, limit int) {
	q := &p.commands
	q.mu.Lock()
	full := len(q.waiting[c.Priority]) >= limit
	if !full {
		q.waiting[c.Priority] = append(q.waiting[c.Priority], c)
	}
	q.mu.Unlock()
	if full {
		c.Sent(fmt.Errorf("%w: %d commands wait for peer %s", iwf.ErrBusy, limit, p.Name))
		return
	}
	p.dispatch()
}

// dispatch starts what the windows have room for.
func (p *Peer) dispatch() {
	q := &p.commands
	var work []func(context.Context)
	q.mu.Lock()
	for q.flyingUrgent < p.Window && len(q.waiting[iwf.PriorityEmergency]) > 0 {
		c := q.pop(iwf.PriorityEmergency)
		q.flyingUrgent++
		work = append(work, func(ctx context.Context) { p.fly(ctx, c, &q.flyingUrgent) })
	}
	if !q.pacing && q.flying < p.Window && q.count() > len(q.waiting[iwf.PriorityEmergency]) {
		q.pacing = true
		work = append(work, p.sendNext)
	}
	q.mu.Unlock()
	for _, f := range work {
		started := p.set.Go(f)
		if !started {
			f(p.set.life) // it has ended, so this only tells the gateway
		}
	}
}

// sendNext sends the most urgent command that is no emergency, once the rate allows.
func (p *Peer) sendNext(ctx context.Context) {
	q := &p.commands
	_ = q.pace.Wait(ctx) // fly sees an ended context too
	q.mu.Lock()
	c := q.pop(iwf.PriorityOnDemand)
	q.pacing = false
	q.flying++
	q.mu.Unlock()
	p.dispatch()
	p.fly(ctx, c, &q.flying)
}

func (p *Peer) fly(ctx context.Context, c iwf.Command, flying *int) {
	if ctx.Err() == nil {
		p.current.Load().carryOut(ctx, c)
	} else {
		c.Sent(net.ErrClosed)
	}
	p.commands.mu.Lock()
	*flying--
	p.commands.mu.Unlock()
	p.dispatch()
}

// pop returns the most urgent command of a priority or a lower one.
func (q *commandQueue) pop(from iwf.Priority) (c iwf.Command) {
	for priority := from; int(priority) < len(q.waiting); priority++ {
		if waiting := q.waiting[priority]; len(waiting) > 0 {
			c, waiting[0], q.waiting[priority] = waiting[0], iwf.Command{}, waiting[1:]
			break
		}
	}
	return c
}

func (q *commandQueue) count() (n int) {
	for _, waiting := range q.waiting {
		n += len(waiting)
	}
	return n
}

func (q *commandQueue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.count()
}

func (q *commandQueue) pause(wait time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pausedUntil = time.Now().Add(min(wait, longestPause))
}

func (q *commandQueue) paused() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return time.Now().Before(q.pausedUntil)
}
