package sipnet

import (
	"context"
	"math/rand/v2"

	"github.com/emiago/sipgo/sip"
)

// exchange is one request, from its first transaction until no other is called for.
type exchange struct {
	link *Link
	outgoing
	auth authentication
	// begunAt is set if the first transaction was begun at the first of these hops. first is then its result.
	begunAt []*hop
	first   result
}

// Send returns m's final response. It keeps nothing of m but its Account. If that response
// is a challenge, it comes with ErrNoCredentials, ErrWrongPassword or ErrChallenge.
func (l *Link) Send(ctx context.Context, m *Message) (Response, error) {
	x := exchange{link: l}
	if err := x.open(m); err != nil {
		return Response{}, err
	}
	return x.run(ctx)
}

// Starter returns a Send that does not wait, for one request at a time. If that needs a connection to
// be opened, or UDP, it returns false. Otherwise the request leaves with the next Flush, and m is kept
// until done has the result. done is called by the connection's reader after a 2xx, and must not block then.
func (l *Link) Starter(ctx context.Context, done func(Response, error)) (start func(m *Message) bool) {
	x := exchange{link: l}
	finish := func() { done(x.run(ctx)) }
	var t transaction
	take := func(r result) {
		if r.provisional {
			x.proceed()
			return
		}
		x.first = r
		if r.response.OK() {
			finish()
		} else {
			go finish()
		}
	}
	return func(m *Message) bool {
		hops := l.targets.current()
		if len(hops) == 0 || hops[0].to.Transport == UDP || hops[0].avoided.Load() {
			return false
		}
		s := hops[0].stream.Load()
		if s == nil {
			return false
		}
		if err := x.open(m); err != nil {
			return false
		}
		x.begunAt, t = hops, newTransaction(m)
		t.take = take
		return s.start(&t, &x.outgoing)
	}
}

// Flush sends what has been started.
func (l *Link) Flush() {
	for _, h := range l.targets.current() {
		if s := h.stream.Load(); s != nil {
			s.wakeWriter()
		}
	}
}

func (x *exchange) open(m *Message) error {
	l := x.link
	if !l.secure && (hasScheme(m.URI, "sips") || hasScheme(m.From, "sips") || hasScheme(m.To, "sips")) {
		return ErrInsecure
	}
	account := m.Account
	if account == nil {
		account = l.account.Load()
	}
	x.outgoing = outgoing{Message: m, series: rand.Uint64(), route: l.route, credentials: x.credentials}
	x.auth = l.nonces.begin(account, m.Method)
	x.sign()
	return nil
}

// sign numbers the next transaction, and gives it its credentials.
func (x *exchange) sign() {
	x.sequence++
	if x.CallID != "" {
		x.CSeq++
		x.sequence = x.CSeq
	}
	x.credentials = x.credentials[:0]
	for _, n := range x.auth.nonces {
		x.credentials = n.appendAnswer(x.credentials, x.auth.account, x.Message, rand.Uint64())
	}
}

func (x *exchange) run(ctx context.Context) (Response, error) {
	for {
		response, err := x.failOver(ctx)
		if err != nil {
			return Response{}, err
		}
		response.Authenticated = len(x.credentials) > 0
		if x.retransmitted {
			x.auth.noteRetransmission()
		}
		again, err := x.auth.take(response)
		if !again {
			return response, err
		}
		x.sign()
	}
}

// failOver tries each hop until one neither fails nor answers 503 (RFC 3263 clause 4.3).
func (x *exchange) failOver(ctx context.Context) (response Response, err error) {
	hops := x.begunAt
	if hops == nil {
		hops, err = x.link.targets.inOrder(ctx)
	}
	for _, h := range hops {
		if x.begunAt != nil {
			x.begunAt, response, err = nil, x.first.response, x.first.err
		} else {
			x.proceeding, x.retransmitted = false, false
			response, err = h.send(ctx, &x.outgoing)
		}
		// A hop that said 100 may have acted, and another would act again.
		if len(hops) == 1 || ctx.Err() != nil || (err != nil && x.proceeding) {
			break
		}
		if err == nil && response.Status != sip.StatusServiceUnavailable {
			break
		}
		x.link.avoid(h, x.From)
	}
	return response, err
}
