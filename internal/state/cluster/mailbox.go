package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"go.opentelemetry.io/otel/propagation"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// maxEnvelopes bounds each of: those that wait to be sent, those that wait for
	// a reply, the requests being served, and a node's inbox. Past it the sender gets an
	// error; only the inbox drops its oldest, whose senders then time out.
	maxEnvelopes = 1 << 15
	inboxPage    = 256
	// inboxLife is how long a dead node's inbox stays.
	inboxLife = time.Minute
)

var (
	errGone    = fmt.Errorf("%w: the other node has gone", iwf.ErrUnavailable)
	errNoReply = errors.New("no reply from the other node")
	errFull    = fmt.Errorf("%w: too much is waiting for other nodes", iwf.ErrBusy)
)

// awaited is an envelope whose reply has not come.
type awaited struct {
	node     string
	deadline time.Time
	done     func(body []byte, err error)
	// check, if set, fails once the other node should be told not to act.
	check func() error
}

// mailbox sends envelopes in order, without blocking, and matches their replies. They
// are not kept across faults: whoever waits for one is told, and tries again.
type mailbox struct {
	*process
	due signal

	mu      sync.Mutex
	queue   []envelope
	lastID  uint64
	awaited map[uint64]awaited
}

func (m *mailbox) inboxOf(node string) string { return m.conn.Key("node:" + node + ":inbox") }

func (m *mailbox) waiting() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return max(len(m.queue), len(m.awaited))
}

// ask sends e, and calls done once with the reply or with why there is none. check may be nil.
func (m *mailbox) ask(trace context.Context, e envelope, check func() error, done func([]byte, error)) {
	e.Trace = propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(trace, e.Trace)
	m.mu.Lock()
	var err error
	switch {
	case m.life.Err() != nil:
		err = errClosed
	case len(m.queue) >= maxEnvelopes || len(m.awaited) >= maxEnvelopes:
		err = errFull
		m.counters.refused.Add(1)
	default:
		m.lastID++
		e.ID, m.awaited[m.lastID] = m.lastID, awaited{e.to, time.Now().Add(e.Within), done, check}
		m.queue = append(m.queue, e)
		m.due.raise()
	}
	m.mu.Unlock()
	if err != nil {
		done(nil, err)
	}
}

// tell sends an envelope that gets no reply, unless limit are waiting.
func (m *mailbox) tell(e envelope, limit int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.queue) >= limit {
		m.counters.refused.Add(1)
		return
	}
	m.queue = append(m.queue, e)
	m.due.raise()
}

func (m *mailbox) reply(to envelope, body []byte, err error) {
	m.tell(to.reply(body, err), maxEnvelopes)
}

func (m *mailbox) settle(id uint64, body []byte, err error) {
	m.mu.Lock()
	a, found := m.awaited[id]
	delete(m.awaited, id)
	m.mu.Unlock()
	if found {
		a.done(body, err)
	}
}

// pick returns a copy of the awaited envelopes that are wanted, for use without the lock.
func (m *mailbox) pick(wanted func(awaited) bool) map[uint64]awaited {
	m.mu.Lock()
	defer m.mu.Unlock()
	picked := map[uint64]awaited{}
	for id, a := range m.awaited {
		if wanted(a) {
			picked[id] = a
		}
	}
	return picked
}

func (m *mailbox) abandon(why error, which func(awaited) bool) {
	for id := range m.pick(which) {
		m.settle(id, nil, why)
	}
}

func (m *mailbox) abandonOverdue() {
	v, now := m.view.Load(), time.Now()
	m.abandon(errGone, func(a awaited) bool { return !v.has(a.node) })
	m.abandon(errNoReply, func(a awaited) bool { return now.After(a.deadline) })
}

// close is for when the node's life has ended, and nothing more is asked.
func (m *mailbox) close(ctx context.Context) {
	m.flush(ctx)
	m.abandon(errClosed, func(awaited) bool { return true })
}

func (m *mailbox) send() { m.whenever(m.due, func() { m.flush(context.Background()) }) }

func (m *mailbox) flush(ctx context.Context) {
	m.mu.Lock()
	unsent := m.queue
	m.queue = nil
	m.mu.Unlock()
	if len(unsent) == 0 {
		return
	}
	size := 0
	for _, e := range unsent {
		size += len(e.body)
	}
	err := m.conn.Do(ctx, redisconn.TimeoutFor(size), func(ctx context.Context, master *redis.Client) (err error) {
		unsent, err = m.write(ctx, master, unsent)
		return err
	})
	for _, e := range unsent {
		m.settle(e.ID, nil, err)
	}
}

// write returns the envelopes that Redis has not confirmed, so that another try repeats no other.
func (m *mailbox) write(ctx context.Context, master *redis.Client, envelopes []envelope) (unsent []envelope, err error) {
	pipe := master.Pipeline()
	inboxes := map[string]bool{}
	for _, e := range envelopes {
		e.From = m.id
		head, err := json.Marshal(e)
		if err != nil {
			return envelopes, err
		}
		inboxes[m.inboxOf(e.to)] = true
		pipe.XAdd(ctx, &redis.XAddArgs{Stream: m.inboxOf(e.to), MaxLen: maxEnvelopes, Approx: true, Values: []any{headField, head, bodyField, e.body}})
	}
	for inbox := range inboxes {
		pipe.Expire(ctx, inbox, inboxLife)
	}
	replies, err := pipe.Exec(ctx)
	for i, e := range envelopes {
		if added, _ := replies[i].(*redis.StringCmd); added.Val() == "" {
			unsent = append(unsent, e)
		}
	}
	m.counters.sent.Add(int64(len(envelopes) - len(unsent)))
	return unsent, err
}

// receive reads this node's inbox, and gives handle all that is neither a reply nor too late.
func (m *mailbox) receive(handle func(envelope)) {
	inbox := m.inboxOf(m.id)
	var opened []string
	for m.life.Err() == nil {
		var err error
		if len(opened) > 0 {
			err = m.conn.Do(m.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
				return master.XDel(ctx, inbox, opened...).Err()
			})
		}
		var found []redis.XStream
		if err == nil {
			opened = nil
			found, err = m.read([]string{inbox}, []string{"0"}, inboxPage)
		}
		if err != nil {
			m.rest(readWait, nil)
		}
		for _, stream := range found {
			for _, entry := range stream.Messages {
				opened = append(opened, entry.ID)
				m.open(entry, handle)
			}
		}
	}
}

func (m *mailbox) open(entry redis.XMessage, handle func(envelope)) {
	head, _ := entry.Values[headField].(string)
	body, _ := entry.Values[bodyField].(string)
	e := envelope{body: []byte(body)}
	if err := json.Unmarshal([]byte(head), &e); err != nil {
		m.log.Error("skipping a damaged message from another node") // The cause could quote a position.
		return
	}
	age := m.view.Load().age(entry.ID)
	e.Within -= max(age, 0)
	switch {
	case e.ReplyTo != 0 && e.Error != "":
		m.settle(e.ReplyTo, nil, remoteError{e.Kind, e.Error})
	case e.ReplyTo != 0:
		m.settle(e.ReplyTo, e.body, nil)
	case e.ID != 0 && (age > m.lease || e.Within <= 0):
		// This node was frozen or cut off, and the sender has turned to another.
		m.reply(e, nil, fmt.Errorf("%w: the other node read it too late", iwf.ErrUnavailable))
	default:
		handle(e)
	}
}
