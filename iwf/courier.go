package iwf

import (
	"context"
	"errors"
	"time"
)

const (
	firstResend, lastResend = 250 * time.Millisecond, 2 * time.Second
	// downAfter is the number of failures in a row after which a sink is only probed.
	downAfter = 8
	// longestPause bounds what a receiver can ask for with RetryAfter.
	longestPause = 5 * time.Minute
	// answerLife is how long the answer to a request is worth delivering.
	answerLife = 2 * time.Minute
	// lateAfter is the time in the queue after which a report is marked Cached.
	lateAfter = 30 * time.Second
)

// couriers are the goroutines that call an outbox's sink, and the state of that sink.
type couriers struct {
	idle []*courier
	// flying counts the calls under way: ordinary ones, and emergencies.
	flying [2]int
	// failures counts the calls in a row that failed.
	failures int
	// pausedUntil holds back all but emergencies.
	pausedUntil instant
}

// courier carries one batch at a time.
type courier struct {
	work   chan Sink
	lanes  []*lane
	batch  []Notification
	window int
}

// dispatch sends couriers off with whatever is ready.
func (o *outbox) dispatch(now instant) {
	route := o.route.Load()
	if o.closed || route.Sink == nil {
		return
	}
	for o.flying[1] < route.Window && len(o.urgent.ready(true)) > 0 {
		o.sendOff(route, o.urgent.ready(true), true, now)
	}
	window := route.Window
	if o.failures >= downAfter {
		window = 1
	}
	for o.flying[0] < window {
		lanes := o.normal.ready(false)
		if len(lanes) == 0 {
			break
		}
		notBefore := o.pausedUntil
		if first := lanes[0].items[0]; len(lanes) < route.Batch && first.class != classAnswer && !first.Report.Talker {
			notBefore = max(notBefore, first.queuedAt+route.Linger)
		}
		if notBefore > now {
			if o.lookAt <= now || notBefore < o.lookAt {
				o.lookAt = notBefore
				o.timers.add(notBefore, nil)
			}
			break
		}
		o.sendOff(route, lanes, false, now)
	}
	o.timers.arm(now, 0, o.ring)
}

// sendOff gives a courier the first lane's item, and those of the next lanes to the same watcher.
func (o *outbox) sendOff(route *route, lanes []*lane, urgent bool, now instant) {
	var c *courier
	if last := len(o.idle) - 1; last >= 0 {
		c, o.idle = o.idle[last], o.idle[:last]
	} else {
		c = &courier{work: make(chan Sink, 1)}
		o.g.workers.Go(func() { o.carry(c) })
	}
	c.lanes, c.batch, c.window = c.lanes[:0], c.batch[:0], 0
	if urgent {
		c.window = 1
	}
	watcher := lanes[0].key.watcher
	for _, l := range lanes[:min(len(lanes), 8*route.Batch)] {
		if !l.readyAs(urgent) || l.key.watcher != watcher {
			continue
		}
		it := l.items[0]
		it.Report.Cached = it.Report.Cached || now-it.queuedAt > lateAfter
		l.state, c.lanes, c.batch = laneFlying, append(c.lanes, l), append(c.batch, it.Notification)
		if len(c.batch) == route.Batch {
			break
		}
	}
	o.flying[c.window]++
	c.work <- route.Sink
}

func (o *outbox) carry(c *courier) {
	// With one context, all couriers would contend for its channel whenever they wait.
	ctx, cancel := context.WithCancel(o.g.life)
	defer cancel()
	for sink := range c.work {
		o.g.forget(o.land(c, sink.Deliver(ctx, c.batch)))
	}
}

// land takes the result of a courier's call, and returns the events that it ended.
func (o *outbox) land(c *courier, err error) (ended []*event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := o.g.now()
	o.flying[c.window]--
	again := err != nil && !errors.Is(err, ErrRejected)
	wait := o.noteResult(c, err, again, now)
	for _, l := range c.lanes {
		it := l.items[0]
		l.state = laneIdle
		expired := it.class == classAnswer && now-it.queuedAt > answerLife
		if again && !expired && !it.withdrawn {
			l.failures++
			l.retryAt = now + max(wait, backOff(firstResend, l.failures, lastResend))
			o.collapse(l, now)
		} else {
			l.failures, l.retryAt = 0, 0
			ended = appendEvent(ended, o.remove(l, 0))
		}
		o.place(l, now)
	}
	if o.closed {
		close(c.work)
		return ended
	}
	o.idle = append(o.idle, c)
	o.dispatch(now)
	return ended
}

// noteResult counts a call, and returns the wait that the receiver asked for.
func (o *outbox) noteResult(c *courier, err error, again bool, now instant) (wait time.Duration) {
	count := uint64(len(c.batch))
	if !again && o.failures >= downAfter {
		o.g.log.Info("deliveries work again", "peer", o.name)
	}
	switch {
	case err == nil:
		o.failures = 0
		o.stats.Delivered += count
		return 0
	case !again:
		o.failures = 0
		o.stats.Rejected += count
		if c.window == 1 || now >= o.dropLogAt {
			o.dropLogAt = now + 10*time.Second
			o.g.log.Error("notification rejected", "peer", o.name, "target", c.batch[0].Target, "emergency", c.window == 1, "error", err)
		}
	default:
		o.stats.Retried += count
		if o.failures++; o.failures == downAfter && !o.closed {
			o.g.log.Warn("deliveries fail: queueing", "peer", o.name, "error", err)
		}
		if asked, ok := errors.AsType[*RetryAfter](err); ok {
			wait = min(asked.Wait, longestPause)
		}
		o.pausedUntil = max(o.pausedUntil, now+wait)
		if o.failures >= downAfter {
			o.pausedUntil = max(o.pausedUntil, now+firstResend)
		}
	}
	o.stats.LastError = err.Error()
	return wait
}
