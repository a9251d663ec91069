// Package outbox is the queue of one sink: what goes next, what replaces what, and
// when a failure is tried again. It does no I/O, reads no clock and takes no lock.
//
// The items for one watcher about one target form a lane. One item of a lane is
// under way at a time, which keeps them in order.
//
//	      Push                        Take
//	Idle ──────▶ due? ── yes ─▶ Ready ─────▶ Sending
//	 ▲           ▲ │ no           ▲            │
//	 │           │ ▼              │ Wake       │ Finish
//	 │           │ Waiting ───────┘            │
//	 │           └──── an item is left ────────┤
//	 └──────────────── none is left ───────────┘
//
// Order gives way to an emergency twice. One that the sink refuses moves to a lane of its
// own, and is offered again from there. And a lesser item whose call is slow is overtaken.
// Any item is overtaken once the sink says that it has arrived, and only its result is awaited.
package outbox

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

// overtakeAfter is how long a call may hold up an emergency behind it.
const overtakeAfter = time.Second

// Queue is an outbox. Set its fields before the first Push.
type Queue[T any] struct {
	// Window is the most batches under way; emergencies get as many again. Batch is the
	// most items in one, and Linger how long one may wait to fill.
	Window, Batch int
	Linger        time.Duration
	// Limit is the most that may wait, for each of positions, events and emergencies.
	// Beyond it a new item is dropped. For a position that is a delay: the next takes its place.
	Limit int
	// Patience is how long the first item of a lane must have waited before any in it is replaced.
	Patience time.Duration
	// Merge is asked to have an item replace another, and Ended is told when one leaves for any other reason.
	Merge func(newer, older *T) (merged bool)
	Ended func(v *T, delivered bool)

	Counts

	lanes          lanes[T]
	urgent, normal line[T]
	// timers has lanes to look at again, and nil for "call Take again", which lookAt is the time of.
	timers     timers.Heap[*lane[T]]
	lookAt     timers.Instant
	queued     [allowances]int
	sink       sink
	spareItems spares[Item[T]]
	spareLanes spares[lane[T]]
}

// Counts is what has become of items so far.
type Counts struct{ Delivered, Superseded, Retried, Rejected, Dropped uint64 }

// Queued returns the numbers of items that wait or are under way.
func (q *Queue[T]) Queued() (positions, events, emergencies int) {
	return q.queued[allowPositions], q.queued[allowEvents], q.queued[allowEmergencies]
}

// New returns an item to fill in whole and Push.
func (q *Queue[T]) New() *Item[T] { return q.spareItems.get() }

// Push adds an item, which the queue then owns.
func (q *Queue[T]) Push(it *Item[T], now timers.Instant) {
	it.QueuedAt = now
	key := laneKey{it.Watcher, it.Target, it.Class}
	if it.Class == Event {
		key.class = Position
	}
	l, emergency := q.lane(key), it.Emergency
	hurries := emergency || it.Prompt
	q.queued[it.allowance()]++
	l.append(it)
	q.collapse(l, now)
	if len(l.items) > laneLimit {
		q.drop(l, l.underWay())
	} else if q.queued[it.allowance()] > q.Limit {
		q.drop(l, len(l.items)-1)
	}
	if hurries {
		for _, earlier := range l.items {
			earlier.NotBefore = 0
		}
	}
	switch {
	case l.state == sending && l.arrived:
		q.overtake(l, now)
	case !emergency || l.urgent != 1:
	case l.state == sending:
		q.timers.Add(l.sentAt+overtakeAfter, l)
	default:
		l.state, l.retryAt = idle, 0 // out of the ordinary line
	}
	q.place(l, now)
}

func (q *Queue[T]) lane(key laneKey) *lane[T] {
	l := q.lanes.find(key)
	if l == nil {
		l = q.spareLanes.get()
		*l = lane[T]{key: key, items: l.items[:0]}
		q.lanes.add(l)
	}
	return l
}

// collapse removes superseded positions. It follows every push, so they are among the last few.
func (q *Queue[T]) collapse(l *lane[T], now timers.Instant) {
	if q.Patience > 0 && now-l.items[0].QueuedAt < q.Patience {
		return
	}
	for i := len(l.items) - 1; i > max(l.underWay(), len(l.items)-4); i-- {
		if newer, older := l.items[i], l.items[i-1]; newer.supersedes(older, now) && q.Merge(&newer.Value, &older.Value) {
			q.release(l.cut(i - 1))
			q.Superseded++
		}
	}
}

func (q *Queue[T]) drop(l *lane[T], i int) {
	q.Dropped++
	q.end(l, i, false)
}

func (q *Queue[T]) end(l *lane[T], i int, delivered bool) {
	it := l.cut(i)
	q.Ended(&it.Value, delivered)
	q.release(it)
}

func (q *Queue[T]) release(it *Item[T]) {
	q.queued[it.allowance()]--
	q.spareItems.put(it)
}

// place gives a lane that is not sending the state that its first item calls for.
func (q *Queue[T]) place(l *lane[T], now timers.Instant) {
	switch {
	case l.state == sending:
	case len(l.items) == 0:
		q.becomeIdle(l)
	case max(l.retryAt, l.items[0].NotBefore) > now:
		q.becomeWaiting(l)
	default:
		q.becomeReady(l)
	}
}

func (q *Queue[T]) becomeIdle(l *lane[T]) {
	l.state = idle
	q.lanes.remove(l)
	q.spareLanes.put(l)
}

func (q *Queue[T]) becomeWaiting(l *lane[T]) {
	if l.state != waiting {
		l.state = waiting
		q.timers.Add(max(l.retryAt, l.items[0].NotBefore), l)
	}
}

func (q *Queue[T]) becomeReady(l *lane[T]) {
	if l.state == ready {
		return
	}
	l.state = ready
	if l.urgent > 0 {
		q.urgent.push(l)
	} else {
		q.normal.push(l)
	}
}

func (q *Queue[T]) becomeSending(l *lane[T], now timers.Instant) {
	l.state, l.sentAt, l.arrived = sending, now, false
	if l.holdsUpEmergency() {
		q.timers.Add(now+overtakeAfter, l)
	}
}

// overtake leaves a lane with only its item that is under way, and gives the rest a new one.
func (q *Queue[T]) overtake(l *lane[T], now timers.Instant) {
	key := l.key
	l.key.class = overtaken
	rest := q.lane(key)
	for _, it := range l.items[1:] {
		rest.append(it)
	}
	slow := l.items[0]
	l.items, l.urgent = l.items[:0], 0
	l.append(slow)
	slow.withdrawn = slow.withdrawn || slow.Class == Position
	q.place(rest, now)
}

// Due returns when Wake must be called, or timers.Never.
func (q *Queue[T]) Due() timers.Instant { return q.timers.Due() }

// Wake ends the waits that are over.
func (q *Queue[T]) Wake(now timers.Instant) {
	for q.timers.Due() <= now {
		_, l := q.timers.Pop()
		switch {
		case l == nil:
		case l.state == waiting:
			l.state = idle
			q.place(l, now)
		case l.holdsUpEmergency() && l.sentAt+overtakeAfter <= now:
			q.overtake(l, now)
		}
	}
}

// Withdraw removes the items about a target that unwanted picks. One that is
// under way stays until its call ends, and is not tried again.
func (q *Queue[T]) Withdraw(target uint32, unwanted func(*Item[T]) bool, now timers.Instant) {
	for l := range q.lanes.about(target) {
		had := len(l.items)
		for i := had - 1; i >= 0; i-- {
			switch it := l.items[i]; {
			case !unwanted(it):
			case i < l.underWay():
				it.withdrawn = true
			default:
				q.end(l, i, false)
			}
		}
		if l.state == waiting && len(l.items) < had {
			l.state = idle
		}
		q.place(l, now)
	}
}

// Each calls visit for every item, which it must not remove.
func (q *Queue[T]) Each(visit func(*Item[T])) {
	for l := range q.lanes.all() {
		for _, it := range l.items {
			visit(it)
		}
	}
}
