package iwf

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

const (
	// lateAfter is the time in the queue after which a report is marked Cached.
	lateAfter = 30 * time.Second
	// logPause is the least time between two lines about one sink's losses.
	logPause = 10 * time.Second
)

// sender gives one sink's outbox its lock, its timer and the workers that call the sink.
// Each sink has its own, so that a dead or slow one holds up no other.
type sender struct {
	g     *Gateway
	name  string
	route atomic.Pointer[route]

	mu     sync.Mutex
	closed bool
	queue  outbox.Queue[delivery]
	alarm  timers.Alarm
	ring   func()
	idle   []*worker
	pump   pump
	// ended collects the events that leave the queue, until unlock.
	ended     []ending
	logAt     instant
	lastError string
}

type route struct {
	Sink Sink
	SinkOptions
	// pipeline is the Sink, if that is one.
	pipeline Pipeline
}

// delivery is a notification with what entitles its watcher to it.
type delivery struct {
	Notification
	grounds grounds
	// tried is set once the sink has been called with it.
	tried bool
	// checkedAt is the version of access under which it was made, or 0.
	checkedAt uint64
	// event is the stored copy, if there is one.
	event *event
}

// ending is an event that has left its queue.
type ending struct {
	*event
	delivered bool
}

func newSender(g *Gateway, name string) *sender {
	s := &sender{g: g, name: name}
	s.ring = s.wake
	s.queue.Limit = g.config.Limits.QueuePerPeer
	s.queue.Merge = (*delivery).inherit
	s.queue.Ended = func(d *delivery, delivered bool) {
		if d.event != nil {
			s.ended = append(s.ended, ending{d.event, delivered})
		}
	}
	return s
}

// inherit adds the criteria that an older delivery had fired. It refuses that of another
// user: a lane is a radio's, which may change hands while something waits.
func (d *delivery) inherit(older *delivery) (merged bool) {
	if d.Target != older.Target {
		return false
	}
	for _, id := range older.Fired {
		if !slices.Contains(d.Fired, id) {
			d.Fired = append(slices.Clip(d.Fired), id)
		}
	}
	return true
}

func (s *sender) setRoute(sink Sink, o SinkOptions) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue.Window, s.queue.Batch, s.queue.Linger = cmp.Or(o.Window, 64), cmp.Or(o.Batch, 1), o.Linger
	s.queue.Patience = 0
	if o.Feed != nil {
		s.queue.Patience = feedPatience
	}
	pipeline, _ := sink.(Pipeline)
	s.route.Store(&route{sink, o, pipeline})
}

// unlock sends workers off with whatever is ready, lets go, and returns the events that have ended.
func (s *sender) unlock(now instant) []ending {
	if r := s.route.Load(); r.Sink != nil && !s.closed {
		s.dispatch(r, now)
		s.alarm.Arm(s.queue.Due(), now, s.ring)
	}
	ended := s.ended
	s.ended = nil
	s.mu.Unlock()
	return ended
}

func (s *sender) dispatch(r *route, now instant) {
	for {
		if len(s.idle) == 0 {
			s.idle = append(s.idle, newWorker(s))
		}
		w := s.idle[len(s.idle)-1]
		taken := s.queue.Take(&w.batch, now)
		if !taken {
			return
		}
		for _, it := range w.batch.Items {
			if now-it.QueuedAt > lateAfter {
				it.Value.Report.Cached = true
			}
		}
		s.idle, w.route = s.idle[:len(s.idle)-1], r
		if r.pipeline != nil && routine(&w.batch) {
			s.pump.add(s, w)
		} else {
			w.wake()
		}
	}
}

// push queues d, and returns the events that had to go to make room.
func (s *sender) push(d *delivery, class outbox.Class, notBefore, now instant) []ending {
	s.mu.Lock()
	if s.closed {
		return s.unlock(now)
	}
	it, r, dropped := s.queue.New(), &d.Report, s.queue.Dropped
	*it = outbox.Item[delivery]{
		Value: *d, Watcher: lane(d.Watcher, d.Group), Target: uint32(d.ISSI), Class: class, NotBefore: notBefore,
		Emergency: r.Emergency, Prompt: r.Talker, Located: r.Located, Past: r.History,
	}
	s.queue.Push(it, now)
	if s.queue.Dropped > dropped && now >= s.logAt {
		s.logAt = now + logPause
		s.g.log.Error("queue full: dropping notifications", "peer", s.name, "dropped", s.queue.Dropped)
	}
	return s.unlock(now)
}

func (s *sender) wake() {
	s.mu.Lock()
	now := s.g.now()
	s.alarm.Rang()
	s.queue.Wake(now)
	s.unlock(now) // waking ends no event
}

func (s *sender) proceed(w *worker) {
	s.mu.Lock()
	now := s.g.now()
	s.queue.Proceed(&w.batch, now)
	s.unlock(now) // that ends no event
}

// resultOf says what follows from a sink's error. For an emergency, that is for the register to say.
func (d *delivery) resultOf(err error) outbox.Result {
	rejected, open := errors.Is(err, ErrRejected), false
	if d.event != nil && d.event.emergency != nil {
		open = d.event.partition.register.noteFailure(d.event.emergency, d.Watcher, err)
	}
	switch {
	case rejected && open:
		return outbox.Refused
	case rejected:
		return outbox.Rejected
	case d.Fallback && !open:
		return outbox.Withheld
	}
	return outbox.Failed
}

// finish takes a worker back, and returns the events that its call ended.
func (s *sender) finish(w *worker, err error) []ending {
	s.mu.Lock()
	now, was := s.g.now(), s.queue.Health()
	s.queue.Finish(&w.batch, now)
	if err != nil {
		s.lastError = err.Error()
	}
	switch is := s.queue.Health(); {
	case is == outbox.Down && was != outbox.Down && !s.closed:
		s.g.log.Warn("deliveries fail: queueing", "peer", s.name, "error", err)
	case is == outbox.Up && was == outbox.Down:
		s.g.log.Info("deliveries work again", "peer", s.name)
	}
	if errors.Is(err, ErrRejected) && (w.offered[0].Report.Emergency || now >= s.logAt) {
		s.logAt = now + logPause
		s.g.log.Error("notification rejected", "peer", s.name, "target", w.offered[0].Target, "emergency", w.offered[0].Report.Emergency, "error", err)
	}
	if s.closed {
		w.retire()
	} else {
		s.idle = append(s.idle, w)
	}
	return s.unlock(now)
}

// withdraw removes what a subscription has queued, but for emergencies.
func (s *sender) withdraw(issi idmap.ISSI, watcher string, now instant) []ending {
	s.mu.Lock()
	s.queue.Withdraw(uint32(issi), func(it *outbox.Item[delivery]) bool {
		return it.Watcher == watcher && it.Value.grounds == bySubscription && it.Value.Report.Reason != ReasonEmergency
	}, now)
	return s.unlock(now)
}

// release removes the stored events of a partition, which its next owner will deliver.
// The partition is held.
func (s *sender) release(p *partition) {
	s.mu.Lock()
	targets := map[uint32]bool{}
	s.queue.Each(func(it *outbox.Item[delivery]) {
		if e := it.Value.event; e != nil && e.partition == p && e.state == eventSaved {
			e.state, targets[it.Target] = eventEnded, true
		}
	})
	for target := range targets {
		s.queue.Withdraw(target, func(it *outbox.Item[delivery]) bool {
			return it.Value.event != nil && it.Value.event.state == eventEnded
		}, p.now)
	}
	s.unlock(p.now) // those events have ended already
}

// draining reports whether waiting a little would get more delivered.
func (s *sender) draining() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.queue.Draining()
}

// backlog returns how many full windows its positions would make, with those under way.
func (s *sender) backlog() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	positions, _, _ := s.queue.Queued()
	return float64(positions) / float64(s.queue.Window*s.queue.Batch)
}

// close ends the workers, and returns the events that were still queued.
func (s *sender) close() (left []ending) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.pump.stop()
	}
	s.closed = true
	s.alarm.Stop()
	for _, w := range s.idle {
		w.retire()
	}
	s.idle = nil
	s.queue.Each(func(it *outbox.Item[delivery]) {
		if it.Value.event != nil {
			left = append(left, ending{event: it.Value.event})
		}
	})
	return left
}

func (s *sender) stats() SinkStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	q := &s.queue
	stats := SinkStats{
		Name: s.name, Failing: q.Health() != outbox.Up, LastError: s.lastError,
		Delivered: q.Delivered, Superseded: q.Superseded, Retried: q.Retried, Rejected: q.Rejected, Dropped: q.Dropped,
	}
	stats.QueuedPositions, stats.QueuedEvents, stats.QueuedEmergencies = q.Queued()
	return stats
}
