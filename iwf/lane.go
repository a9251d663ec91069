package iwf

import (
	"iter"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// laneLimit is the most that may wait in one lane, a little over LIP's largest backlog.
// Beyond it the oldest goes, so that one stuck radio cannot fill a sink's queue.
const laneLimit = 1100

// class is what may happen to a notification while it waits. The numbers are stored.
type class uint8

const (
	classPosition class = iota // replaced by a newer one
	classEvent                 // stored, never merged
	classHistory               // likewise, and out of the way of live reports
	classAnswer                // never merged, given up after answerLife
)

// laneKey names a lane. Positions and events share one, which keeps them in order.
type laneKey struct {
	watcher string
	issi    idmap.ISSI
	class   class
}

// lane is what waits for one watcher about one target. One of it is under way at a time.
type lane struct {
	key   laneKey
	items []*item
	state laneState
	// urgent counts the emergencies, each of which hurries all that is before it.
	urgent int
	// failures counts the tries of the first item, and retryAt is the next.
	failures int
	retryAt  instant
	// next is another lane about the same target.
	next *lane
}

// lanes has the first lane about each target. Few have a second, and an ISSI is a much quicker key than a laneKey.
type lanes map[idmap.ISSI]*lane

func (ls lanes) find(key laneKey) *lane {
	l := ls[key.issi]
	for l != nil && l.key != key {
		l = l.next
	}
	return l
}

func (ls lanes) add(l *lane) { l.next, ls[l.key.issi] = ls[l.key.issi], l }

func (ls lanes) remove(l *lane) {
	switch first := ls[l.key.issi]; {
	case first == l && l.next == nil:
		delete(ls, l.key.issi)
	case first == l:
		ls[l.key.issi] = l.next
	default:
		for first.next != l {
			first = first.next
		}
		first.next = l.next
	}
}

// all yields every lane. The one yielded may be removed.
func (ls lanes) all() iter.Seq[*lane] {
	return func(yield func(*lane) bool) {
		for _, first := range ls {
			for l := first; l != nil; l = l.next {
				if !yield(l) {
					return
				}
			}
		}
	}
}

type laneState uint8

const (
	laneIdle laneState = iota
	laneWaiting
	laneReady
	laneFlying
)

type item struct {
	Notification
	class     class
	queuedAt  instant
	notBefore instant
	// withdrawn is set on an item under way that is not to be tried again.
	withdrawn bool
	// event is the stored copy, if there is one.
	event *event
}

// The allowances that items count against.
const (
	allowPositions = iota
	allowEvents
	allowEmergencies
	allowances
)

func (it *item) allowance() int {
	switch {
	case it.Report.Emergency:
		return allowEmergencies
	case it.class == classPosition:
		return allowPositions
	}
	return allowEvents
}

// settled is the number of items at the front that may not be touched.
func (l *lane) settled() int {
	if l.state == laneFlying {
		return 1
	}
	return 0
}

// supersedes reports whether it makes an older item pointless. The news that a
// target fell silent does not replace its last position, unless that is held back;
// and one that is due is not replaced by one that is not.
func (it *item) supersedes(older *item, now instant) bool {
	return older.class == classPosition && !it.Report.History && it.notBefore <= max(older.notBefore, now) &&
		(it.Report.Located || !older.Report.Located || older.notBefore > now)
}

// inherit adds the criteria that a superseded item had fired.
func (it *item) inherit(older *item) {
	for _, id := range older.Fired {
		if !slices.Contains(it.Fired, id) {
			it.Fired = append(slices.Clip(it.Fired), id)
		}
	}
}

// queue is a FIFO of lanes. A lane is never taken out of the middle: whoever
// meets it checks its state.
type queue struct {
	lanes []*lane
	head  int
}

func (q *queue) push(l *lane) {
	if q.head > 0 && q.head >= len(q.lanes)/2 {
		q.lanes, q.head = slices.Delete(q.lanes, 0, q.head), 0
	}
	q.lanes = append(q.lanes, l)
}

// ready returns the lanes from the first that is ready on.
func (q *queue) ready(urgent bool) []*lane {
	for q.head < len(q.lanes) && !q.lanes[q.head].readyAs(urgent) {
		q.head++
	}
	return q.lanes[q.head:]
}

func (l *lane) readyAs(urgent bool) bool { return l.state == laneReady && (l.urgent > 0) == urgent }

// spares keeps values for reuse. Every report passes through an item and a lane,
// and collecting them would cost more than the rest of the core does.
type spares[T item | lane] []*T

func (s *spares[T]) get() *T {
	last := len(*s) - 1
	if last < 0 {
		return new(T)
	}
	v := (*s)[last]
	*s = (*s)[:last]
	return v
}

func (s *spares[T]) put(v *T) {
	if len(*s) < 8192 {
		*s = append(*s, v)
	}
}
