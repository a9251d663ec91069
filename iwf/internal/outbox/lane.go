package outbox

import (
	"iter"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

// laneLimit is the most that may wait in one lane, a little over LIP's largest backlog.
// Beyond it the oldest goes, so that one stuck radio cannot fill a sink's queue.
const laneLimit = 1100

// laneKey names a lane. Positions and events share one, which keeps them in order.
type laneKey struct {
	watcher string
	target  uint32
	class   Class
}

type state uint8

const (
	idle state = iota
	waiting
	ready
	sending
)

// lane is what waits for one watcher about one target.
type lane[T any] struct {
	key   laneKey
	items []*Item[T]
	state state
	// urgent counts the emergencies, each of which hurries all that is before it.
	urgent int
	// failures counts the tries of the first item, and retryAt is the next.
	failures int
	retryAt  timers.Instant
	// sentAt is when the lane began sending.
	sentAt timers.Instant
	// arrived is set while it is sending an item that the sink has, but has not answered.
	arrived bool
	// next is another lane about the same target.
	next *lane[T]
}

// underWay is the number of items at the front that may not be touched.
func (l *lane[T]) underWay() int {
	if l.state == sending {
		return 1
	}
	return 0
}

// holdsUpEmergency reports whether an emergency waits for the call of a lesser item.
func (l *lane[T]) holdsUpEmergency() bool {
	return l.state == sending && l.urgent > 0 && !l.items[0].Emergency
}

func (l *lane[T]) readyAs(urgent bool) bool { return l.state == ready && (l.urgent > 0) == urgent }

func (l *lane[T]) append(it *Item[T]) {
	l.items = append(l.items, it)
	if it.Emergency {
		l.urgent++
	}
}

func (l *lane[T]) cut(i int) *Item[T] {
	it := l.items[i]
	l.items = slices.Delete(l.items, i, i+1)
	if it.Emergency {
		l.urgent--
		if l.urgent == 0 && l.state == ready {
			l.state = idle // out of the urgent line
		}
	}
	return it
}

// lanes has the first lane about each target. Few have a second, and a number is a much quicker key than a laneKey.
type lanes[T any] map[uint32]*lane[T]

func (ls lanes[T]) find(key laneKey) *lane[T] {
	l := ls[key.target]
	for l != nil && l.key != key {
		l = l.next
	}
	return l
}

func (ls lanes[T]) add(l *lane[T]) { l.next, ls[l.key.target] = ls[l.key.target], l }

func (ls lanes[T]) remove(l *lane[T]) {
	switch first := ls[l.key.target]; {
	case first == l && l.next == nil:
		delete(ls, l.key.target)
	case first == l:
		ls[l.key.target] = l.next
	default:
		for first.next != l {
			first = first.next
		}
		first.next = l.next
	}
}

// about yields the lanes about a target. The one yielded may be removed.
func (ls lanes[T]) about(target uint32) iter.Seq[*lane[T]] {
	return func(yield func(*lane[T]) bool) {
		for l := ls[target]; l != nil; l = l.next {
			if !yield(l) {
				return
			}
		}
	}
}

// line is a FIFO of ready lanes. A lane is never taken out of the middle: whoever
// meets it checks its state.
type line[T any] struct {
	lanes []*lane[T]
	head  int
}

func (q *line[T]) push(l *lane[T]) {
	if q.head > 0 && q.head >= len(q.lanes)/2 {
		q.lanes, q.head = slices.Delete(q.lanes, 0, q.head), 0
	}
	q.lanes = append(q.lanes, l)
}

// front returns the lanes from the first that is ready on.
func (q *line[T]) front(urgent bool) []*lane[T] {
	for q.head < len(q.lanes) && !q.lanes[q.head].readyAs(urgent) {
		q.head++
	}
	return q.lanes[q.head:]
}
