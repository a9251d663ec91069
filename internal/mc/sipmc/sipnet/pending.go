package sipnet

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// TimerF is how long a request may take in all once it has had a provisional response (RFC 3261 clause 17.1.2.2).
const TimerF = 32 * time.Second

// ErrTimeout is a request that got no final response in time.
var ErrTimeout = errors.New("no response in time")

// transaction is a request of ours that awaits its final response.
type transaction struct {
	// id is random, so that no other party can answer it.
	id uint64
	// results gets at most one provisional result, and then one that is final. If take is set, that gets them instead.
	results chan result
	take    func(result)
	since   time.Time
	// brief is set if a 2xx has no header worth reading.
	brief      bool
	proceeding bool
}

type result struct {
	response    Response
	err         error
	provisional bool
}

// pending holds the transactions of one connection or socket.
type pending struct {
	spare sync.Pool

	mu      sync.Mutex
	waiting map[uint64]*transaction
	// failure, once set, ends every transaction.
	failure error
	// heard is set by each response, and cleared by expire.
	heard   bool
	heardAt time.Time
}

func newTransaction(m *Message) transaction {
	return transaction{id: rand.Uint64() | 1, brief: m.Method == string(sip.MESSAGE)}
}

func (t *transaction) give(r result) {
	if t.take != nil {
		t.take(r)
	} else {
		t.results <- r
	}
}

// begin returns a transaction to await.
func (p *pending) begin(m *outgoing) (*transaction, error) {
	t, reused := p.spare.Get().(*transaction)
	if !reused {
		t = &transaction{results: make(chan result, 2)}
	}
	results := t.results
	*t = newTransaction(m.Message)
	t.results = results
	p.mu.Lock()
	defer p.mu.Unlock()
	return t, p.add(t)
}

// add needs the lock.
func (p *pending) add(t *transaction) error {
	if p.failure != nil {
		return p.failure
	}
	if p.waiting == nil {
		p.waiting = map[uint64]*transaction{}
	}
	p.waiting[t.id] = t
	return nil
}

// await returns the final result of a transaction that needs no retransmission.
func (p *pending) await(ctx context.Context, t *transaction, m *outgoing) (Response, error) {
	defer p.spare.Put(t)
	for stop := ctx.Done(); ; {
		select {
		case r := <-t.results:
			if !r.provisional {
				return r.response, r.err
			}
			m.proceed()
		case <-stop:
			stop = nil
			p.end(t.id, ctx.Err())
		}
	}
}

// answer takes a response, whose start line and headers are text.
func (p *pending) answer(h head, text []byte) {
	p.mu.Lock()
	p.heard = true
	t := p.waiting[h.id]
	if t == nil || h.response.Status < sip.StatusOK {
		if t != nil && !t.proceeding {
			t.proceeding = true
			t.give(result{provisional: true})
		}
		p.mu.Unlock()
		return
	}
	delete(p.waiting, h.id)
	p.mu.Unlock()
	if !t.brief || !h.response.OK() {
		h.response.Headers, _ = readHeaders(text)
	}
	t.give(result{response: h.response})
}

// end gives a transaction err as its result, unless it has one.
func (p *pending) end(id uint64, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t := p.waiting[id]; t != nil {
		delete(p.waiting, id)
		t.give(result{err: err})
	}
}

// expire is called on a ticker, which spares each transaction a timer and a look at the clock.
// It reports whether one timed out with no other answered meanwhile, and none being worked on.
func (p *pending) expire(now time.Time, timeout time.Duration) (silent bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.heard {
		p.heard, p.heardAt = false, now
	}
	working := false
	for id, t := range p.waiting {
		if t.since.IsZero() {
			t.since = now
		}
		switch waited := now.Sub(t.since); {
		case t.proceeding && waited < TimerF:
			working = true
		case waited >= timeout:
			silent = silent || !p.heardAt.After(t.since)
			delete(p.waiting, id)
			t.give(result{err: ErrTimeout})
		}
	}
	return silent && !working
}

// fail ends every transaction, now and to come.
func (p *pending) fail(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.failure == nil {
		p.failure = err
	}
	for id, t := range p.waiting {
		delete(p.waiting, id)
		t.give(result{err: p.failure})
	}
}

func (p *pending) failed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failure != nil
}
