package outbox

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

const (
	firstResend, lastResend = 250 * time.Millisecond, 2 * time.Second
	// refusedResend is the wait before a refused item is offered again.
	refusedResend = 10 * time.Second
	// downAfter is the number of failures in a row after which a sink is only probed.
	downAfter = 8
	// longestPause bounds the wait that a sink can ask for, and longestEmergencyPause what of it an emergency keeps.
	longestPause, longestEmergencyPause = 5 * time.Minute, 30 * time.Second
	// answerLife is how long the answer to a request is worth delivering.
	answerLife = 2 * time.Minute
)

// Health is how a sink's last calls went.
type Health uint8

// The states of health.
const (
	Up      Health = iota
	Failing        // the last call must be repeated
	Down           // so must many before it, and the sink gets one call at a time
)

// sink is what the queue knows of the other end.
type sink struct {
	// The batches under way.
	normal, urgent int
	// failures counts the calls in a row that failed.
	failures int
	// pausedUntil holds back all but emergencies.
	pausedUntil timers.Instant
}

// Health returns the sink's.
func (q *Queue[T]) Health() Health {
	switch {
	case q.sink.failures == 0:
		return Up
	case q.sink.failures < downAfter:
		return Failing
	}
	return Down
}

// Draining reports whether waiting a little would get more delivered.
func (q *Queue[T]) Draining() bool {
	return q.sink.normal+q.sink.urgent > 0 || q.Health() == Up && len(q.normal.front(false)) > 0
}

// Batch is the items of one call, all for one watcher. Between Take and Finish its
// holder may use their values without a lock, and sets Results and Wait.
type Batch[T any] struct {
	Items   []*Item[T]
	Results []Result
	// Wait is how long the sink asked to be left alone.
	Wait time.Duration

	lanes  []*lane[T]
	urgent bool
}

// Urgent reports whether the batch is, or holds up, an emergency.
func (b *Batch[T]) Urgent() bool { return b.urgent }

// Take fills b with what is to be sent next, if anything may be.
func (q *Queue[T]) Take(b *Batch[T], now timers.Instant) (taken bool) {
	if lanes := q.urgent.front(true); len(lanes) > 0 && q.sink.urgent < q.Window {
		q.fill(b, lanes, true, now)
		q.sink.urgent++
		return true
	}
	lanes := q.normal.front(false)
	if len(lanes) == 0 || q.sink.normal >= q.Window || q.sink.normal > 0 && q.Health() == Down {
		return false
	}
	notBefore := q.sink.pausedUntil
	if first := lanes[0].items[0]; len(lanes) < q.Batch && first.Class != Answer && !first.Prompt {
		notBefore = max(notBefore, first.QueuedAt+q.Linger)
	}
	if notBefore > now {
		if q.lookAt <= now || notBefore < q.lookAt {
			q.lookAt = notBefore
			q.timers.Add(notBefore, nil)
		}
		return false
	}
	q.fill(b, lanes, false, now)
	q.sink.normal++
	return true
}

// fill takes the first lane's item, and those of the next lanes to the same watcher.
func (q *Queue[T]) fill(b *Batch[T], lanes []*lane[T], urgent bool, now timers.Instant) {
	*b = Batch[T]{Items: b.Items[:0], Results: b.Results[:0], lanes: b.lanes[:0], urgent: urgent}
	watcher := lanes[0].key.watcher
	for _, l := range lanes[:min(len(lanes), 8*q.Batch)] {
		if !l.readyAs(urgent) || l.key.watcher != watcher {
			continue
		}
		q.becomeSending(l, now)
		b.lanes, b.Items, b.Results = append(b.lanes, l), append(b.Items, l.items[0]), append(b.Results, Delivered)
		if len(b.Items) == q.Batch {
			break
		}
	}
}

// Proceed lets what waits behind a batch go, because that has arrived and so keeps its place in the order.
func (q *Queue[T]) Proceed(b *Batch[T], now timers.Instant) {
	for _, l := range b.lanes {
		l.arrived = true
		if len(l.items) > 1 && l.key.class != refused {
			q.overtake(l, now)
		}
	}
}

// Finish takes a batch back with its results.
func (q *Queue[T]) Finish(b *Batch[T], now timers.Instant) {
	wait := min(b.Wait, longestPause)
	q.sink.note(b.urgent, b.Results, wait, now)
	for i, l := range b.lanes {
		l.state = idle
		it, result := l.items[0], b.Results[i]
		q.count(result)
		switch expired := it.Class == Answer && now-it.QueuedAt > answerLife; {
		case expired || it.withdrawn || result != Failed && result != Refused:
			l.failures, l.retryAt = 0, 0
			q.end(l, 0, result == Delivered)
		case result == Refused:
			q.setAside(l, now)
		default:
			q.retry(l, wait, now)
		}
		q.place(l, now)
	}
}

func (q *Queue[T]) count(r Result) {
	switch r {
	case Delivered:
		q.Delivered++
	case Failed:
		q.Retried++
	case Refused, Rejected:
		q.Rejected++
	}
}

func (q *Queue[T]) retry(l *lane[T], wait time.Duration, now timers.Instant) {
	if l.urgent > 0 {
		wait = min(wait, longestEmergencyPause)
	}
	l.failures++
	l.retryAt = now + max(wait, timers.BackOff(firstResend, l.failures, lastResend))
	q.collapse(l, now)
}

// setAside has the first item of a lane offered again later, where it holds up no new one.
func (q *Queue[T]) setAside(l *lane[T], now timers.Instant) {
	if l.key.class == refused {
		l.retryAt = now + refusedResend
		return
	}
	l.failures, l.retryAt = 0, 0
	aside := q.lane(laneKey{l.key.watcher, l.key.target, refused})
	if len(aside.items) == 0 {
		aside.retryAt = now + refusedResend
	}
	aside.append(l.cut(0))
	if len(aside.items) > laneLimit {
		q.drop(aside, aside.underWay())
	}
	q.place(aside, now)
}

func (s *sink) note(urgent bool, results []Result, wait time.Duration, now timers.Instant) {
	if urgent {
		s.urgent--
	} else {
		s.normal--
	}
	switch {
	case slices.Contains(results, Failed):
		s.failures++
		s.pausedUntil = max(s.pausedUntil, now+wait)
		if s.failures >= downAfter {
			s.pausedUntil = max(s.pausedUntil, now+firstResend)
		}
	case slices.ContainsFunc(results, func(r Result) bool { return r != Withheld }):
		s.failures = 0
	}
}
