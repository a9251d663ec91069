package sipnet

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// started sends m by a starter, and waits for its result.
func started(t *testing.T, link *Link, m *Message) result {
	t.Helper()
	results := make(chan result, 1)
	start := link.Starter(t.Context(), func(r Response, err error) { results <- result{response: r, err: err} })
	if !start(m) {
		t.Fatal("it was not started")
	}
	link.Flush()
	return <-results
}

func TestAStarterOpensNoConnection(t *testing.T) {
	for _, transport := range []string{TCP, UDP} {
		link := listen(t, transport, accept).Link(listen(t, transport, accept).Addresses()[0])
		if link.Starter(t.Context(), func(Response, error) { t.Error("it has a result") })(message(alice)) {
			t.Errorf("it started over %s", transport)
		}
	}
}

func TestAStartedRequestAnswersAChallenge(t *testing.T) {
	var j journal
	peer := listen(t, TCP, j.keep(func(r *Request) Response {
		if r.Header("Authorization") == "" {
			return challenge(401, `Digest realm="s", nonce="1", qop="auth"`)
		}
		return ok
	}))
	link := listen(t, TCP, accept).LinkVia(Path{To: peer.Addresses()[0], Account: &Account{User: "a"}})
	testenv.Must(t, link.Connect(t.Context()))
	for _, requests := range []int{2, 1} {
		if r := started(t, link, message(alice)); r.err != nil || !r.response.OK() || !r.response.Authenticated || len(j.take()) != requests {
			t.Errorf("%+v, or not in %d requests", r, requests)
		}
	}
}

func TestAStartedRequestFailsOver(t *testing.T) {
	var atFirst, atSecond journal
	first, second := listen(t, TCP, atFirst.keep(func(*Request) Response { return Refusal(503, "busy") })), listen(t, TCP, atSecond.keep(accept))
	own := listen(t, TCP, accept, withZone(t, srv("_sip._tcp", 10, first), srv("_sip._tcp", 20, second), hostRecord))
	link := own.Link(testenv.Value(ParseAddress("tcp://core.test")))
	testenv.Must(t, link.Connect(t.Context()))
	if r := started(t, link, message(alice)); !r.response.OK() || len(atFirst.take()) != 1 || len(atSecond.take()) != 1 {
		t.Errorf("%+v", r)
	}
}

func TestAStartedRequestEndsWhateverThePeerDoes(t *testing.T) {
	var current atomic.Pointer[Link]
	var provisionals atomic.Int32
	peer := listen(t, TCP, nil, func(o *Options) {
		o.Handle = func(r *Request) {
			switch body := string(r.Body()); body {
			case "refuse":
				r.reply([]byte(strings.Replace(string(ok.encode(r, "")), "200 OK", "100 Trying", 1) + string(Refusal(403, "no").encode(r, ""))))
			case "close":
				r.reply(nil)
				current.Load().Close()
			default:
				r.reply(nil)
			}
		}
	})
	for body, timeout := range map[string]time.Duration{"refuse": patience, "close": patience, "ignore": 50 * time.Millisecond} {
		own := listen(t, TCP, accept)
		link := own.Link(peer.Addresses()[0])
		current.Store(link)
		limits := *own.limits.Load()
		limits.Timeout = timeout
		own.limits.Store(&limits)
		testenv.Eventually(t, "it connects", func() bool { return link.Connect(t.Context()) == nil })
		m := message(alice)
		m.Body, m.Provisional = []byte(body), func() { provisionals.Add(1) }
		r := started(t, link, m)
		if (body == "refuse") != (r.response.Status == 403) || (body == "ignore") != errors.Is(r.err, ErrTimeout) || (body == "refuse") != (r.err == nil) {
			t.Errorf("%s: %+v", body, r)
		}
	}
	if provisionals.Load() != 1 {
		t.Errorf("%d provisional responses were told of", provisionals.Load())
	}
}
