package iwf

import (
	"math"
	"time"
)

// instant is a moment on the monotonic clock, so that setting the wall clock
// moves no timer. It takes 8 octets where time.Time takes 24. Zero is long ago.
type instant = time.Duration

const never instant = math.MaxInt64

type clock struct{ epoch time.Time }

func newClock() clock { return clock{time.Now().Add(-10 * 365 * 24 * time.Hour)} }

func (c clock) now() instant { return time.Since(c.epoch) }

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }

// backOff doubles first for each failure after the first, up to limit.
func backOff(first time.Duration, failures int, limit time.Duration) time.Duration {
	for ; failures > 1 && first < limit; failures-- {
		first *= 2
	}
	return min(first, limit)
}

// timers is a heap of things to wake, on one runtime timer. An entry is never
// removed or moved: whoever is woken checks whether it is still due.
type timers[T comparable] struct {
	entries []timerEntry[T]
	alarm   *time.Timer
	alarmAt instant
}

type timerEntry[T comparable] struct {
	due  instant
	what T
}

func (h *timers[T]) add(due instant, what T) {
	h.entries = append(h.entries, timerEntry[T]{due, what})
	for i := len(h.entries) - 1; i > 0; {
		parent := (i - 1) / 2
		if h.entries[parent].due <= due {
			break
		}
		h.entries[i], h.entries[parent] = h.entries[parent], h.entries[i]
		i = parent
	}
}

// takeDue removes and returns the earliest entry, if it is due.
func (h *timers[T]) takeDue(now instant) (first timerEntry[T], ok bool) {
	if len(h.entries) == 0 || h.entries[0].due > now {
		return first, false
	}
	first = h.entries[0]
	last := len(h.entries) - 1
	h.entries[0], h.entries[last] = h.entries[last], timerEntry[T]{}
	h.entries = h.entries[:last]
	for i := 0; ; {
		child := 2*i + 1
		if child+1 < last && h.entries[child+1].due < h.entries[child].due {
			child++
		}
		if child >= last || h.entries[i].due <= h.entries[child].due {
			return first, true
		}
		h.entries[i], h.entries[child] = h.entries[child], h.entries[i]
		i = child
	}
}

// arm has ring called when the earliest entry is due, but not before soonest.
// ring must call rang.
func (h *timers[T]) arm(now, soonest instant, ring func()) {
	if len(h.entries) == 0 {
		return
	}
	due := max(h.entries[0].due, soonest)
	switch {
	case h.alarm == nil:
		h.alarm = time.AfterFunc(due-now, ring)
	case h.alarmAt == 0 || due < h.alarmAt:
		h.alarm.Reset(due - now)
	default:
		return
	}
	h.alarmAt = due
}

func (h *timers[T]) rang() { h.alarmAt = 0 }

func (h *timers[T]) clear() {
	if h.alarm != nil {
		h.alarm.Stop()
	}
	*h = timers[T]{}
}
