package sipnet

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
)

// probePause is the time between two OPTIONS to a hop that is avoided.
const probePause = 5 * time.Second

var (
	// ErrUnreachable is an address that no connection could be made to.
	ErrUnreachable = errors.New("cannot connect")
	// ErrInsecure is a request that was not sent, for it names a sips: URI and the path is not TLS.
	ErrInsecure = errors.New("a sips: URI may travel only over TLS")
)

// Path is the way to a peer.
type Path struct {
	To Address
	// Proxy is an outbound proxy, or zero. Requests go to it, with Route headers that lead on to To.
	Proxy Address
	// Account answers the challenges to a Message that has none of its own. It may be nil.
	Account *Account
}

// Link sends requests to one peer.
type Link struct {
	endpoint *Endpoint
	// first is where requests are sent: the proxy if there is one, else to.
	first, to Address
	route     string
	secure    bool
	account   atomic.Pointer[Account]
	nonces    nonceCache
	targets   targets
	opened    atomic.Uint64
	life      context.Context
	end       context.CancelFunc
}

// Link returns a link to an address, with no proxy and no account.
func (e *Endpoint) Link(to Address) *Link { return e.LinkVia(Path{To: to}) }

// LinkVia returns a link along a path. It connects when first used.
func (e *Endpoint) LinkVia(p Path) *Link {
	l := &Link{endpoint: e, first: p.To, to: p.To}
	if p.Proxy != (Address{}) {
		l.first, l.route = p.Proxy, "Route: <"+p.Proxy.URI("")+";lr>\r\n"
	}
	if l.first != l.to {
		l.route += "Route: <" + p.To.URI("") + ";lr>\r\n"
	}
	l.secure = l.first.Transport == TLS && l.to.Transport == TLS
	l.life, l.end = context.WithCancel(e.life)
	l.account.Store(p.Account)
	l.targets.start(l)
	return l
}

// SetAccount replaces the path's account.
func (l *Link) SetAccount(a *Account) { l.account.Store(a) }

// avoid puts a hop last until it answers OPTIONS, so that no report has to find out whether it is back.
func (l *Link) avoid(h *hop, from string) {
	already := h.avoided.Swap(true)
	if already {
		return
	}
	l.endpoint.spawn(func() {
		defer h.avoided.Store(false)
		probe := &Message{Method: string(sip.OPTIONS), URI: h.to.URI(""), From: from, To: h.to.URI("")}
		for {
			select {
			case <-h.life.Done():
				return
			case <-time.After(probePause):
			}
			response, err := h.send(h.life, &outgoing{Message: probe, series: rand.Uint64(), sequence: 1})
			if err == nil && response.Status != sip.StatusServiceUnavailable {
				return
			}
		}
	})
}

// Connect opens a connection if none is open.
func (l *Link) Connect(ctx context.Context) error {
	hops, err := l.targets.inOrder(ctx)
	for _, h := range hops {
		if _, err = h.connect(ctx); err == nil {
			break
		}
	}
	return err
}

// Contact returns where the peer can reach this end: the listener of the link's transport, at
// the IP address that the link sends from. With no such listener it is the connection's own end.
func (l *Link) Contact(ctx context.Context) (contact Address, err error) {
	hops, err := l.targets.inOrder(ctx)
	for _, h := range hops {
		if contact, err = h.contact(ctx); err == nil {
			break
		}
	}
	return contact, err
}

// Connections returns how many the link has opened.
func (l *Link) Connections() uint64 { return l.opened.Load() }

// Close ends the link's connections, and the requests on them.
func (l *Link) Close() {
	l.end()
	l.targets.close()
}
