package sipnet

import (
	"errors"
	"math/rand/v2"
	"sync"
	"time"
)

// ErrTimeout is a request that got no final response in time.
var ErrTimeout = errors.New("no response in time")

// call is a request of ours that awaits its final response.
type call struct {
	done  chan result
	since time.Time
}

type result struct {
	response Response
	err      error
}

var spareCalls = sync.Pool{New: func() any { return &call{done: make(chan result, 1)} }}

// calls are those of one connection or socket.
type calls struct {
	mu      sync.Mutex
	waiting map[uint64]*call
	// failure, once set, ends every call.
	failure error
	// heard is set by each response, and cleared by expire.
	heard   bool
	heardAt time.Time
}

// begin returns a new call. Its id is random, so that no other party can answer it.
func (t *calls) begin() (uint64, *call, error) {
	id, c := rand.Uint64()|1, spareCalls.Get().(*call)
	c.since = time.Time{}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failure != nil {
		return 0, nil, t.failure
	}
	if t.waiting == nil {
		t.waiting = map[uint64]*call{}
	}
	t.waiting[id] = c
	return id, c, nil
}

// await returns the call's result, or the error that cause gives once stop is closed.
func (t *calls) await(id uint64, c *call, stop <-chan struct{}, cause func() error) (Response, error) {
	var r result
	select {
	case r = <-c.done:
	case <-stop:
		t.end(id, result{err: cause()})
		r = <-c.done
	}
	spareCalls.Put(c)
	return r.response, r.err
}

func (t *calls) answer(h head) {
	if h.response.Status >= 200 {
		t.end(h.id, result{response: h.response})
	}
}

func (t *calls) end(id uint64, r result) {
	t.mu.Lock()
	c := t.waiting[id]
	delete(t.waiting, id)
	t.heard = t.heard || r.err == nil
	t.mu.Unlock()
	if c != nil {
		c.done <- r
	}
}

// expire is called on a ticker, which spares each call a timer and a look at the
// clock. It reports whether a call timed out with no other answered meanwhile.
func (t *calls) expire(now time.Time, timeout time.Duration) (silent bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.heard {
		t.heard, t.heardAt = false, now
	}
	for id, c := range t.waiting {
		if c.since.IsZero() {
			c.since = now
		} else if now.Sub(c.since) >= timeout {
			silent = silent || !t.heardAt.After(c.since)
			delete(t.waiting, id)
			c.done <- result{err: ErrTimeout}
		}
	}
	return silent
}

// fail ends every call, now and to come.
func (t *calls) fail(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failure == nil {
		t.failure = err
	}
	for id, c := range t.waiting {
		delete(t.waiting, id)
		c.done <- result{err: t.failure}
	}
}

func (t *calls) failed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failure != nil
}
