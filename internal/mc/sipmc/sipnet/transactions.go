package sipnet

import (
	"cmp"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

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
	response = cmp.Or(t.newer[key], t.older[key])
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
