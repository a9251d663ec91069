package iwf

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// outbox is the queue of one sink. Each sink has its own, with its own couriers,
// so that a dead or slow one holds up no other.
//
// When an allowance is full, a new notification of that kind is dropped and
// counted. For a position that is a delay: the next report takes its place.
type outbox struct {
	g     *Gateway
	name  string
	route atomic.Pointer[route]

	mu             sync.Mutex
	closed         bool
	lanes          lanes
	urgent, normal queue
	// timers has the waiting lanes, and nil for "look at the queues again".
	timers     timers[*lane]
	ring       func()
	lookAt     instant
	queued     [allowances]int
	spareItems spares[item]
	spareLanes spares[lane]
	dropLogAt  instant

	couriers
	stats SinkStats
}

type route struct {
	Sink Sink
	SinkOptions
}

func newOutbox(g *Gateway, name string) *outbox {
	o := &outbox{g: g, name: name, lanes: lanes{}}
	o.ring = o.runTimers
	return o
}

func (o *outbox) setRoute(s Sink, options SinkOptions) {
	options.Window, options.Batch = cmp.Or(options.Window, 64), cmp.Or(options.Batch, 1)
	o.route.Store(&route{s, options})
}

// push queues n, and returns the events that had to go to make room.
func (o *outbox) push(n *Notification, class class, notBefore instant, e *event, now instant) (ended []*event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return nil
	}
	it := o.spareItems.get()
	*it = item{Notification: *n, class: class, queuedAt: now, notBefore: notBefore, event: e}
	key := laneKey{n.Watcher.ID, n.ISSI, class}
	if class == classEvent {
		key.class = classPosition
	}
	l := o.lanes.find(key)
	if l == nil {
		l = o.spareLanes.get()
		*l = lane{key: key, items: l.items[:0]}
		o.lanes.add(l)
	}
	o.queued[it.allowance()]++
	l.items = append(l.items, it)
	if it.Report.Emergency {
		l.urgent++
	}
	o.collapse(l, now)
	if len(l.items) > laneLimit {
		ended = o.drop(l, l.settled(), now)
	} else if o.queued[it.allowance()] > o.g.config.Limits.QueuePerPeer {
		ended = o.drop(l, len(l.items)-1, now)
	}
	if n.Report.Emergency || n.Report.Talker {
		for _, earlier := range l.items {
			earlier.notBefore = 0
		}
	}
	if n.Report.Emergency && l.urgent == 1 && l.state != laneFlying {
		l.state, l.retryAt = laneIdle, 0 // out of the ordinary queue
	}
	o.place(l, now)
	o.dispatch(now)
	return ended
}

// collapse removes superseded positions. It follows every push, so they are among the last few.
func (o *outbox) collapse(l *lane, now instant) {
	for i := len(l.items) - 1; i > max(l.settled(), len(l.items)-4); i-- {
		if l.items[i].supersedes(l.items[i-1], now) {
			l.items[i].inherit(l.items[i-1])
			o.remove(l, i-1)
			o.stats.Superseded++
		}
	}
}

func (o *outbox) drop(l *lane, i int, now instant) []*event {
	o.stats.Dropped++
	if now >= o.dropLogAt {
		o.dropLogAt = now + 10*time.Second
		o.g.log.Error("queue full: dropping notifications", "peer", o.name, "dropped", o.stats.Dropped)
	}
	return appendEvent(nil, o.remove(l, i))
}

// remove takes item i out of its lane, and returns its event.
func (o *outbox) remove(l *lane, i int) *event {
	it := l.items[i]
	l.items = slices.Delete(l.items, i, i+1)
	o.queued[it.allowance()]--
	if it.Report.Emergency {
		if l.urgent--; l.urgent == 0 && l.state == laneReady {
			l.state = laneIdle
		}
	}
	o.spareItems.put(it)
	return it.event
}

func appendEvent(events []*event, e *event) []*event {
	if e == nil {
		return events
	}
	return append(events, e)
}

// place puts a lane where its first item belongs: in a queue, on a timer, or nowhere.
func (o *outbox) place(l *lane, now instant) {
	if l.state == laneFlying {
		return
	}
	if len(l.items) == 0 {
		l.state = laneIdle
		o.lanes.remove(l)
		o.spareLanes.put(l)
		return
	}
	switch due := max(l.retryAt, l.items[0].notBefore); {
	case due > now && l.state != laneWaiting:
		l.state = laneWaiting
		o.timers.add(due, l)
	case due > now || l.state == laneReady:
	case l.urgent > 0:
		l.state = laneReady
		o.urgent.push(l)
	default:
		l.state = laneReady
		o.normal.push(l)
	}
}

func (o *outbox) runTimers() {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := o.g.now()
	o.timers.rang()
	for entry, ok := o.timers.takeDue(now); ok; entry, ok = o.timers.takeDue(now) {
		if l := entry.what; l != nil && l.state == laneWaiting {
			l.state = laneIdle
			o.place(l, now)
		}
	}
	o.dispatch(now)
}

// withdraw removes what waits for a watcher about a target, but for emergencies and answers.
func (o *outbox) withdraw(issi idmap.ISSI, watcher string) (ended []*event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, class := range []class{classPosition, classHistory} {
		if l := o.lanes.find(laneKey{watcher, issi, class}); l != nil {
			ended = o.removeIf(l, ended, func(it *item) bool { return it.Report.Reason != ReasonEmergency })
		}
	}
	return ended
}

// handOver removes the stored events of a partition, which its next owner will deliver.
// The partition is held.
func (o *outbox) handOver(p *partition) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for l := range o.lanes.all() {
		if PartitionOf(l.key.issi) == p.index {
			o.removeIf(l, nil, func(it *item) bool { return it.event != nil && it.event.disown() })
		}
	}
}

func (o *outbox) removeIf(l *lane, ended []*event, unwanted func(*item) bool) []*event {
	for i := len(l.items) - 1; i >= 0; i-- {
		switch it := l.items[i]; {
		case !unwanted(it):
		case i < l.settled():
			it.withdrawn = true
		default:
			ended = appendEvent(ended, o.remove(l, i))
		}
	}
	if l.state == laneWaiting {
		l.state = laneIdle
	}
	now := o.g.now()
	o.place(l, now)
	o.dispatch(now)
	return ended
}

// draining reports whether waiting a little would get more delivered.
func (o *outbox) draining() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.flying != [2]int{} || o.failures == 0 && len(o.normal.ready(false)) > 0
}

// close ends the outbox's couriers, and returns the events that it still held.
func (o *outbox) close() (left []*event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	o.timers.clear()
	for _, c := range o.idle {
		close(c.work)
	}
	o.idle = nil
	for l := range o.lanes.all() {
		for _, it := range l.items {
			left = appendEvent(left, it.event)
		}
	}
	return left
}
