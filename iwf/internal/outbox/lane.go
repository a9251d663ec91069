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
	// next follows in its chain.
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

// fewestChains is enough for the lanes of a sink that keeps up.
const fewestChains = 1024

// lanes finds lanes by their target, in chains that run through them. Each report
// adds one and removes it again, which in a map costs as much as all else in the queue.
type lanes[T any] struct {
	// chains has a power of two.
	chains []*lane[T]
	count  int
}

func (ls *lanes[T]) chain(target uint32) **lane[T] {
	if ls.chains == nil {
		ls.chains = make([]*lane[T], fewestChains)
	}
	const scatter = 0x9e3779b1
	return &ls.chains[uint64(target*scatter)*uint64(len(ls.chains))>>32]
}

func (ls *lanes[T]) find(key laneKey) *lane[T] {
	l := *ls.chain(key.target)
	for l != nil && (l.key.target != key.target || l.key != key) {
		l = l.next
	}
	return l
}

// add resizes the table too, so that after a backlog it comes back into the processor's cache.
func (ls *lanes[T]) add(l *lane[T]) {
	ls.count++
	switch size := len(ls.chains); {
	case ls.count > size:
		ls.resize(max(4*size, fewestChains))
	case size > fewestChains && ls.count < size/16:
		ls.resize(size / 4)
	}
	ls.link(l)
}

func (ls *lanes[T]) link(l *lane[T]) {
	first := ls.chain(l.key.target)
	l.next, *first = *first, l
}

func (ls *lanes[T]) resize(size int) {
	all := slices.Collect(ls.all())
	ls.chains = make([]*lane[T], size)
	for _, l := range all {
		ls.link(l)
	}
}

func (ls *lanes[T]) remove(l *lane[T]) {
	link := ls.chain(l.key.target)
	for *link != l {
		link = &(*link).next
	}
	*link = l.next
	ls.count--
}

// about yields the lanes about a target. The one yielded may be removed, and none added.
func (ls *lanes[T]) about(target uint32) iter.Seq[*lane[T]] {
	return func(yield func(*lane[T]) bool) {
		for l := *ls.chain(target); l != nil; l = l.next {
			if l.key.target == target && !yield(l) {
				return
			}
		}
	}
}

func (ls *lanes[T]) all() iter.Seq[*lane[T]] {
	return func(yield func(*lane[T]) bool) {
		for _, l := range ls.chains {
			for ; l != nil; l = l.next {
				if !yield(l) {
					return
				}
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
