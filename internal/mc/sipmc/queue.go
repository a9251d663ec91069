package sipmc

import (
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// commandWorkers is the most commands that await one peer's answer. Emergencies get as many again.
	commandWorkers = 32
	longestPause   = 5 * time.Minute
)

// commandQueue holds the commands for one peer, by priority.
type commandQueue struct {
	mu          sync.Mutex
	waiting     [iwf.PriorityBacklog + 1][]iwf.Command
	workers     int
	pausedUntil time.Time
}

// enqueue refuses a command when limit others of its priority wait. The gateway asks again later.
func (p *peer) enqueue(c iwf.Command, limit int) {
	q := &p.commands
	q.mu.Lock()
	if len(q.waiting[c.Priority]) >= limit {
		q.mu.Unlock()
		c.Sent(fmt.Errorf("%w: %d commands wait for peer %s", iwf.ErrBusy, limit, p.Name))
		return
	}
	q.waiting[c.Priority] = append(q.waiting[c.Priority], c)
	hire := q.workers < commandWorkers || c.Priority == iwf.PriorityEmergency && q.workers < 2*commandWorkers
	if hire {
		q.workers++
	}
	q.mu.Unlock()
	if hire && !p.adapter.spawn(func() { q.work(p.carryOut) }) {
		q.work(func(c iwf.Command) { c.Sent(net.ErrClosed) })
	}
}

func (q *commandQueue) work(do func(iwf.Command)) {
	for c, ok := q.next(); ok; c, ok = q.next() {
		do(c)
	}
}

// next returns the most urgent command, or ends the worker.
func (q *commandQueue) next() (c iwf.Command, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for priority, waiting := range q.waiting {
		if len(waiting) > 0 && (q.workers <= commandWorkers || priority == int(iwf.PriorityEmergency)) {
			c, waiting[0], q.waiting[priority] = waiting[0], iwf.Command{}, waiting[1:]
			return c, true
		}
	}
	q.workers--
	return c, false
}

func (q *commandQueue) length() (n int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, waiting := range q.waiting {
		n += len(waiting)
	}
	return n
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
