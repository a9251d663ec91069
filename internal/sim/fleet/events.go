package fleet

import (
	"container/heap"
	"time"
)

// event is something that happens at a time, with the fleet's lock held.
type event struct {
	run func()
	at  time.Time
	// order keeps the events of one instant in the order of their scheduling.
	order   uint64
	index   int
	waiting bool
}

// schedule sets or moves the time of e. The zero time cancels it.
func (f *Fleet) schedule(e *event, at time.Time) {
	if e.waiting {
		heap.Remove(&f.events, e.index)
	}
	if at.IsZero() {
		return
	}
	f.scheduled++
	e.at, e.order = at, f.scheduled
	heap.Push(&f.events, e)
	if e.index == 0 {
		select {
		case f.wake <- struct{}{}:
		default:
		}
	}
}

// earliest returns the first of two times, where the zero time is never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// passed reports whether t has come, where the zero time never does.
func passed(t time.Time) bool { return !t.IsZero() && !t.After(time.Now()) }

type eventHeap []*event

func (h eventHeap) Len() int { return len(h) }

func (h eventHeap) Less(i, j int) bool {
	if c := h[i].at.Compare(h[j].at); c != 0 {
		return c < 0
	}
	return h[i].order < h[j].order
}

func (h eventHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *eventHeap) Push(x any) {
	e := x.(*event)
	e.index, e.waiting = len(*h), true
	*h = append(*h, e)
}

func (h *eventHeap) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	(*h)[last], *h, e.waiting = nil, (*h)[:last], false
	return e
}
