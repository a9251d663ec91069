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

	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// maxLetters bounds each of: the letters that wait to be sent, those that wait for
	// a reply, the calls being served, and a node's stream. Past it the sender gets an
	// error; only the stream drops its oldest, whose senders then time out.
	maxLetters = 1 << 15
	letterPage = 256
	// inboxLife is how long a dead node's stream stays.
	inboxLife = time.Minute
)

// letter goes from one node to another. Nodes of two releases meet during an upgrade.
type letter struct {
	From string `json:"from"`
	// ID asks for a reply, and ReplyTo makes this one.
	ID      uint64 `json:"id,omitempty"`
	ReplyTo uint64 `json:"reply_to,omitempty"`
	// Within is how long the sender will wait. It is no time of day, since clocks differ.
	Within time.Duration          `json:"within,omitempty"`
	Trace  propagation.MapCarrier `json:"trace,omitempty"`

	// A letter that is no reply has one of these.
	Call     bool       `json:"call,omitempty"`
	Downlink *downlink  `json:"downlink,omitempty"`
	Event    *tap.Event `json:"event,omitempty"`

	// A reply has these after a failure. Kind is the text of one of errorKinds.
	Error string `json:"error,omitempty"`
	Kind  string `json:"kind,omitempty"`

	to string
	// body is a call, its reply, or an SDS. It travels beside the JSON.
	body []byte
}

var errorKinds = []error{iwf.ErrNotOwner, iwf.ErrBusy, iwf.ErrUnavailable, iwf.ErrInvalid}

// remoteError is another node's error, which errors.Is still knows.
type remoteError struct{ kind, text string }

func (e remoteError) Error() string        { return e.text }
func (e remoteError) Is(target error) bool { return target.Error() == e.kind }

var (
	errGone    = fmt.Errorf("%w: the other node has gone", iwf.ErrUnavailable)
	errNoReply = errors.New("no reply from the other node")
	errFull    = fmt.Errorf("%w: too much is waiting for other nodes", iwf.ErrBusy)
)

// awaited is a letter whose reply has not come.
type awaited struct {
	node     string
	deadline time.Time
	done     func(body []byte, err error)
}

// post sends letters in order, without blocking. They are not kept across faults:
// whoever waits for one is told, and tries again.
type post struct {
	due signal
	// serving has a token for each call being served.
	serving chan struct{}

	mu      sync.Mutex
	queue   []letter
	lastID  uint64
	awaited map[uint64]*awaited
}

func (p *post) init() {
	p.due, p.serving, p.awaited = newSignal(), make(chan struct{}, maxLetters), map[uint64]*awaited{}
}

func (n *Node) inboxOf(node string) string { return n.conn.Key("node:" + node + ":inbox") }

// ask sends l, and calls done once with the reply or with why there is none.
func (n *Node) ask(trace context.Context, l letter, done func([]byte, error)) {
	l.Trace = propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(trace, l.Trace)
	p := &n.post
	p.mu.Lock()
	var err error
	switch {
	case n.life.Err() != nil:
		err = errClosed
	case len(p.queue) >= maxLetters || len(p.awaited) >= maxLetters:
		err = errFull
		n.counters.refused.Add(1)
	default:
		p.lastID++
		l.ID, p.awaited[p.lastID] = p.lastID, &awaited{l.to, time.Now().Add(l.Within), done}
		p.queue = append(p.queue, l)
		p.due.raise()
	}
	p.mu.Unlock()
	if err != nil {
		done(nil, err)
	}
}

// tell sends a letter that gets no reply, unless limit are waiting.
func (n *Node) tell(l letter, limit int) {
	p := &n.post
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.queue) >= limit {
		n.counters.refused.Add(1)
		return
	}
	p.queue = append(p.queue, l)
	p.due.raise()
}

func (n *Node) reply(to letter, body []byte, err error) {
	l := letter{to: to.From, ReplyTo: to.ID, body: body}
	if err != nil {
		l.Error = err.Error()
		for _, kind := range errorKinds {
			if l.Kind == "" && errors.Is(err, kind) {
				l.Kind = kind.Error()
			}
		}
	}
	n.tell(l, maxLetters)
}

func (n *Node) settle(id uint64, body []byte, err error) {
	p := &n.post
	p.mu.Lock()
	a := p.awaited[id]
	delete(p.awaited, id)
	p.mu.Unlock()
	if a != nil {
		a.done(body, err)
	}
}

// abandon settles each awaited letter for which why gives an error.
func (n *Node) abandon(why func(*awaited) error) {
	failed := map[uint64]error{}
	n.post.mu.Lock()
	for id, a := range n.post.awaited {
		if err := why(a); err != nil {
			failed[id] = err
		}
	}
	n.post.mu.Unlock()
	for id, err := range failed {
		n.settle(id, nil, err)
	}
}

func (n *Node) abandonOverdue() {
	v, now := n.view.Load(), time.Now()
	n.abandon(func(a *awaited) error {
		switch {
		case !v.has(a.node):
			return errGone
		case now.After(a.deadline):
			return errNoReply
		}
		return nil
	})
}

func (n *Node) sendLetters() {
	for n.await(n.post.due) {
		n.flushLetters(context.Background())
	}
}

func (n *Node) flushLetters(ctx context.Context) {
	n.post.mu.Lock()
	letters := n.post.queue
	n.post.queue = nil
	n.post.mu.Unlock()
	if len(letters) == 0 {
		return
	}
	size := 0
	for _, l := range letters {
		size += len(l.body)
	}
	err := n.conn.Do(ctx, redisconn.TimeoutFor(size), func(ctx context.Context, master *redis.Client) error {
		pipe := master.Pipeline()
		inboxes := map[string]bool{}
		for _, l := range letters {
			l.From = n.id
			head, err := json.Marshal(l)
			if err != nil {
				return err
			}
			inboxes[n.inboxOf(l.to)] = true
			pipe.XAdd(ctx, &redis.XAddArgs{Stream: n.inboxOf(l.to), MaxLen: maxLetters, Approx: true, Values: []any{"letter", head, "body", l.body}})
		}
		for inbox := range inboxes {
			pipe.Expire(ctx, inbox, inboxLife)
		}
		_, err := pipe.Exec(ctx)
		return err
	})
	if err == nil {
		n.counters.letters.Add(int64(len(letters)))
		return
	}
	for _, l := range letters {
		n.settle(l.ID, nil, err)
	}
}

func (n *Node) readLetters() {
	inbox := n.inboxOf(n.id)
	var opened []string
	for n.life.Err() == nil {
		var err error
		if len(opened) > 0 {
			err = n.conn.Do(n.life, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
				return master.XDel(ctx, inbox, opened...).Err()
			})
		}
		var found []redis.XStream
		if err == nil {
			opened = nil
			found, err = n.read([]string{inbox}, []string{"0"}, letterPage)
		}
		if err != nil {
			n.rest(readWait, nil)
		}
		for _, stream := range found {
			for _, entry := range stream.Messages {
				opened = append(opened, entry.ID)
				n.open(entry)
			}
		}
	}
}

func (n *Node) open(entry redis.XMessage) {
	head, _ := entry.Values["letter"].(string)
	body, _ := entry.Values["body"].(string)
	l := letter{body: []byte(body)}
	if json.Unmarshal([]byte(head), &l) != nil {
		n.log.Error("skipping a damaged letter from another node")
		return
	}
	age := n.view.Load().age(entry.ID)
	l.Within -= max(age, 0)
	switch {
	case l.ReplyTo != 0 && l.Error != "":
		n.settle(l.ReplyTo, nil, remoteError{l.Kind, l.Error})
	case l.ReplyTo != 0:
		n.settle(l.ReplyTo, l.body, nil)
	case l.Event != nil && n.parts.Tap != nil:
		n.parts.Tap.Deliver(*l.Event)
	case l.ID == 0:
	case age > n.lease || l.Within <= 0:
		// This node was frozen or cut off, and the sender has turned to another.
		n.reply(l, nil, fmt.Errorf("%w: the other node read it too late", iwf.ErrUnavailable))
	case l.Call:
		n.serve(l)
	case l.Downlink != nil && n.parts.Air != nil:
		n.transmit(l)
	default:
		n.reply(l, nil, fmt.Errorf("%w: the other node does not know this kind of work", iwf.ErrUnavailable))
	}
}
