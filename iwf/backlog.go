package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// backlogTimeout is generous: a backlog comes in long messages, and nobody waits for it.
const backlogTimeout = 30 * time.Second

// backlog is the retrieval of what a radio recorded while it was out of reach.
type backlog struct {
	// left is the number of reports that the radio says it holds.
	left int
	// tries counts the requests since it last answered one.
	tries  int
	nextAt instant
}

// handovers has the Unix second in which each radio last lost its user. It
// outlasts the target, because a radio may lie unmapped before its next user.
type handovers map[idmap.ISSI]int64

func (h *handovers) note(issi idmap.ISSI) {
	if *h == nil {
		*h = handovers{}
	}
	(*h)[issi] = time.Now().Unix()
}

// predates reports whether an entry of a backlog may be of the radio's former user.
func (h *handovers) predates(issi idmap.ISSI, r *Report) bool {
	at, handedOver := (*h)[issi]
	return handedOver && r.Time.Unix() <= at
}

// announceBacklog starts a retrieval. Retrieving deletes, so a backlog that
// nobody watches is left in the radio.
func (t *target) announceBacklog(n int) {
	if len(t.watches) > 0 && t.plan.ops&OpBacklog != 0 {
		t.more().backlog.left = n
	}
}

func (t *target) backlogDue() instant {
	if t.aside == nil || t.aside.backlog.left == 0 {
		return never
	}
	return t.aside.backlog.nextAt
}

func (p *partition) advanceBacklog(t *target) {
	if t.backlogDue() > p.now {
		return
	}
	b := &t.aside.backlog
	if b.tries >= p.g.config.Attempts || len(t.watches) == 0 {
		*b = backlog{}
		return
	}
	b.nextAt = p.now + queueTime + backlogTimeout
	if p.standing() != Leased {
		return
	}
	p.send(t, Command{Op: OpBacklog, Priority: PriorityBacklog}, func(err error) {
		if b.nextAt = p.now + backlogTimeout; err == nil {
			b.tries++
		}
	})
}

// hearBacklog ends one request. If more is left, the same message announces it.
func (t *target) hearBacklog(failed bool) {
	if t.aside != nil && (!failed || t.aside.backlog.tries > 0) {
		t.aside.backlog = backlog{}
	}
}
