package sipnet

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Request is a request that arrived. It has Via, From, To, Call-ID and CSeq.
type Request struct {
	*sip.Request
	Origin Origin
	// Datagram is set if it came by UDP, where a response should stay small.
	Datagram bool

	endpoint *Endpoint
	key      transactionKey
	claimed  bool
	// reply is called once, with nil if there is nothing to send.
	reply func([]byte)
}

// receive hands a request to the handler, or answers it with refusal if that has a status.
func (e *Endpoint) receive(r *Request, head, body []byte, refusal Response) {
	r.endpoint = e
	message, _, err := e.parser.ParseHeaders(head, false)
	if err != nil {
		// sipgo's error quotes the message. Enough of that may be sound to answer it.
		refusal = Refusal(sip.StatusBadRequest, "a header is malformed")
		message, _, _ = e.parser.ParseHeaders(essentialHeaders(head), false)
	}
	if r.Request, _ = message.(*sip.Request); r.Request == nil || r.Via() == nil {
		e.options.Dropped(r.Origin, "not a SIP request with a Via header")
		r.reply(nil)
		return
	}
	if r.IsAck() {
		r.reply(nil)
		return
	}
	r.SetSource(r.Origin.Address.String())
	r.SetBody(body)
	r.identify()
	if refusal.Status == 0 && (r.From() == nil || r.To() == nil || r.CallID() == nil || r.CSeq() == nil) {
		refusal = Refusal(sip.StatusBadRequest, "From, To, Call-ID or CSeq is missing or malformed")
	}
	if refusal.Status != 0 {
		e.options.Dropped(r.Origin, refusal.String())
		r.Respond(refusal)
		return
	}
	e.options.Handle(r)
}

// essentialHeaders keeps the request line and what a response must repeat.
func essentialHeaders(head []byte) (kept []byte) {
	essential := []string{"Via", "v", "From", "f", "To", "t", "Call-ID", "i", "CSeq"}
	for line := range bytes.Lines(head) {
		name, _ := splitHeader(line)
		if kept == nil || slices.ContainsFunc(essential, func(want string) bool { return named(name, want) }) {
			kept = append(kept, line...)
		}
	}
	return append(kept, "\r\n"...)
}

// identify sets the transaction's key, and from it the To tag, which is so the same in each response.
func (r *Request) identify() {
	branch, _ := r.Via().Params.Get("branch")
	digest := sha256.New()
	fmt.Fprintln(digest, r.Origin.Address.Addr(), r.Origin.Names, r.Via().Host, r.Via().Port, branch, r.Method, r.Header("Call-ID"), r.Header("CSeq"))
	digest.Write(r.Body())
	r.key = transactionKey(digest.Sum(nil))
	if to := r.To(); to != nil && !to.Params.Has("tag") {
		to.Params.Add("tag", hex.EncodeToString(r.key[:6]))
	}
}

// Header returns the value of the first header of that name, or "".
func (r *Request) Header(name string) string {
	if h := r.GetHeader(name); h != nil {
		return h.Value()
	}
	return ""
}

// MediaType returns the Content-Type, in its long or compact form.
func (r *Request) MediaType() string {
	if h := r.ContentType(); h != nil {
		return h.Value()
	}
	return ""
}

// Repeated reports whether r is a retransmission, which it then deals with. If
// not, r's response will be remembered, unless it is a 503: that did nothing.
func (r *Request) Repeated() bool {
	response, seen := r.endpoint.answered.claim(r.key)
	switch r.claimed = !seen; {
	case response != nil:
		r.Respond(*response)
	case seen:
		r.reply(nil)
	}
	return seen
}

// Respond sends the final response. It may be called from any goroutine, and does not wait.
func (r *Request) Respond(response Response) {
	if r.claimed {
		r.endpoint.answered.settle(r.key, response, r.endpoint.limits.Load().Transactions)
	}
	r.reply(response.encode(r.Request, r.endpoint.options.Agent))
}

func tooLarge(size, limit int) Response {
	return Refusal(sip.StatusRequestEntityTooLarge, fmt.Sprintf("the body has %d octets, where %d are allowed", size, limit))
}

type transactionKey [16]byte

const (
	// retransmissionTime is timer J of RFC 3261.
	retransmissionTime = 32 * time.Second
	// entrySize is about the octets that a response with no Warning takes to remember.
	entrySize = 64
)

var plainOK = Response{Status: sip.StatusOK}

// transactions remembers responses in two generations. The older is forgotten
// when the newer is retransmissionTime old, or holds half the limit.
type transactions struct {
	mu           sync.Mutex
	pending      map[transactionKey]bool
	newer, older map[transactionKey]*Response
	weight       int
	since        time.Time
}

// claim returns the response to a request that was seen before: nil while it is being served.
func (t *transactions) claim(key transactionKey) (response *Response, seen bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.since) > retransmissionTime {
		t.age()
	}
	if response = t.newer[key]; response == nil {
		response = t.older[key]
	}
	if response != nil || t.pending[key] {
		return response, true
	}
	if t.pending == nil {
		t.pending = map[transactionKey]bool{}
	}
	t.pending[key] = true
	return nil, false
}

func (t *transactions) settle(key transactionKey, response Response, limit int) {
	kept, weight := &plainOK, 1
	if response.Status != sip.StatusOK || len(response.Warnings)+len(response.Headers) > 0 {
		kept, weight = new(response), 3
		for _, text := range response.Warnings {
			weight += len(text) / entrySize
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.pending, key)
	if response.Status == sip.StatusServiceUnavailable {
		return
	}
	if t.weight >= limit/2 {
		t.age()
	}
	t.newer[key] = kept
	t.weight += weight
}

func (t *transactions) age() {
	t.older, t.newer, t.weight, t.since = t.newer, map[transactionKey]*Response{}, 0, time.Now()
}
