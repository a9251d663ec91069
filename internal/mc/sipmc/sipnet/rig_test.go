package sipnet

import (
	"sync"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

const (
	patience = 30 * time.Second
	loopback = "127.0.0.1"
	alice    = "sip:alice@example.org"
)

var ok = Response{Status: 200}

// listen returns an endpoint on a port of its own, which answers each request as respond says.
func listen(t testing.TB, transport string, respond func(*Request) Response, change ...func(*Options)) *Endpoint {
	t.Helper()
	o := Options{
		Listen: []Address{{Transport: transport, Host: loopback}}, Agent: "test",
		Limits: Limits{Body: 1 << 16, Connections: 16, Transactions: 1000, Timeout: patience},
		Party:  func(Origin) string { return "peer" }, Dropped: func(Origin, string) {},
		Handle: func(r *Request) {
			repeated := r.Repeated()
			if !repeated {
				r.Respond(respond(r))
			}
		},
	}
	for _, f := range change {
		f(&o)
	}
	e, err := Listen(o)
	testenv.Must(t, err)
	t.Cleanup(e.Close)
	e.Serve()
	return e
}

func accept(*Request) Response { return ok }

func message(from string) *Message {
	return &Message{Method: "MESSAGE", URI: "sip:core@example.org", From: from, To: "sip:core@example.org", ContentType: "text/plain", Body: []byte("here")}
}

// journal keeps the requests that a peer got.
type journal struct {
	mu       sync.Mutex
	requests []*Request
}

func (j *journal) keep(respond func(*Request) Response) func(*Request) Response {
	return func(r *Request) Response {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.requests = append(j.requests, r)
		return respond(r)
	}
}

// take returns the requests since it was last called.
func (j *journal) take() (requests []*Request) {
	j.mu.Lock()
	defer j.mu.Unlock()
	requests, j.requests = j.requests, nil
	return requests
}
