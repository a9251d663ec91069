package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
)

// backlogTimeout is generous: a backlog comes in long messages, and nobody waits for it.
const backlogTimeout = 30 * time.Second

// partTimeout is the wait for another part of an answer.
const partTimeout = 5 * time.Second

// backlog is the retrieval of what a radio recorded while it was out of reach.
type backlog struct {
	// left is the number of reports that the radio says it holds.
	left int
	// tries counts the requests since it last answered one.
	tries  int
	nextAt instant
}

// retriever fetches the backlogs of a partition's targets.
type retriever struct{ *partition }

// wanted reports whether anything would take t's backlog. Retrieving deletes, so any other is left in the radio.
func (p *retriever) wanted(t *target) bool {
	return len(t.watches) > 0 || p.g.history != nil && !t.unmapped
}

// announceBacklog starts a retrieval.
func (p *retriever) announceBacklog(t *target, n int) {
	if p.wanted(t) && t.plan.ops&OpBacklog != 0 {
		t.more().backlog.left = n
	}
}

func (t *target) backlogDue() instant {
	if t.aside == nil || t.aside.backlog.left == 0 {
		return never
	}
	return t.aside.backlog.nextAt
}

func (p *retriever) advanceBacklog(t *target) {
	if t.backlogDue() > p.now {
		return
	}
	b := &t.aside.backlog
	if b.tries >= p.g.config.Attempts || !p.wanted(t) {
		*b = backlog{}
		return
	}
	b.nextAt = p.now + provision.QueueTime + backlogTimeout
	if p.standing() != Leased {
		return
	}
	p.send(t, Command{Op: OpBacklog, Priority: PriorityBacklog}, func(err error) {
		b.nextAt = p.now + backlogTimeout
		if err == nil {
			b.tries++
		}
	})
}

// hearBacklog ends one request, unless more parts may follow. If more is left, the same message announces it.
func (t *target) hearBacklog(failed, more bool, now instant) {
	if t.aside == nil || failed && t.aside.backlog.tries == 0 {
		return
	}
	t.aside.backlog = backlog{}
	if more {
		t.aside.backlog.nextAt = now + partTimeout
	}
}
