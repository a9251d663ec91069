package sipnet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/quickconn"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	// maxDatagram is the most octets that go by UDP while TCP is to be had (RFC 3261 clause 18.1.1).
	maxDatagram = 1300
	// redialPause is how long a failure to connect stands for all who ask.
	redialPause = 100 * time.Millisecond
	// A UDP address gets fallbackDialTime to accept TCP, and after failing is not asked for fallbackPause.
	fallbackDialTime, fallbackPause = time.Second, 10 * time.Second
	// routeLife is how long a UDP address is used before its name is looked up again.
	routeLife = 30 * time.Second
)

// hop is one host and port that a link can send to, over one connection that it keeps open.
type hop struct {
	link   *Link
	to     Address
	stream atomic.Pointer[stream]
	route  atomic.Pointer[route]
	life   context.Context
	end    context.CancelFunc
	// avoided is set from a failure until the hop answers again.
	avoided atomic.Bool

	// dialling is a lock on what follows, that a waiter can give up on.
	dialling chan struct{}
	failure  error
	redialAt time.Time
}

// route is the way to a UDP address.
type route struct {
	socket  *socket
	contact Address
	via     string
	to      netip.AddrPort
	ends    time.Time
}

func (l *Link) newHop(to Address) *hop {
	h := &hop{link: l, to: to, dialling: make(chan struct{}, 1)}
	h.life, h.end = context.WithCancel(l.life)
	return h
}

// send carries out one transaction.
func (h *hop) send(ctx context.Context, m *outgoing) (Response, error) {
	if h.to.Transport != UDP {
		s, err := h.connect(ctx)
		if err != nil {
			return Response{}, err
		}
		return s.send(ctx, m)
	}
	r, err := h.findRoute(ctx)
	if err != nil {
		return Response{}, err
	}
	if len(m.append(make([]byte, 0, 2*maxDatagram), r.via, 0)) > maxDatagram {
		if s, err := h.connect(ctx); err == nil {
			return s.send(ctx, m)
		}
	}
	return r.socket.send(ctx, m, r.via, r.to)
}

func (h *hop) contact(ctx context.Context) (Address, error) {
	if h.to.Transport == UDP {
		r, err := h.findRoute(ctx)
		if err != nil {
			return Address{}, err
		}
		return r.contact, nil
	}
	s, err := h.connect(ctx)
	if err != nil {
		return Address{}, err
	}
	return s.contact, nil
}

func (h *hop) close() {
	h.end()
	h.dialling <- struct{}{}
	defer func() { <-h.dialling }()
	if s := h.stream.Load(); s != nil {
		s.finish(net.ErrClosed)
	}
}

func (h *hop) dialer() *net.Dialer { return &net.Dialer{Resolver: h.link.endpoint.options.Resolver} }

func (h *hop) unreachable(err error) error {
	return fmt.Errorf("%w to %s: %w", ErrUnreachable, h.to, err)
}

func (h *hop) connect(ctx context.Context) (*stream, error) {
	if s := h.stream.Load(); s != nil && !s.pending.failed() {
		return s, nil
	}
	select {
	case h.dialling <- struct{}{}:
		defer func() { <-h.dialling }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s := h.stream.Load(); s != nil && !s.pending.failed() {
		return s, nil
	}
	if time.Now().Before(h.redialAt) {
		return nil, h.failure
	}
	timeout, pause := h.link.endpoint.limits.Load().Timeout, redialPause
	if h.to.Transport == UDP {
		timeout, pause = fallbackDialTime, fallbackPause
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer context.AfterFunc(h.life, cancel)()
	s, err := h.dial(ctx)
	if err != nil {
		h.failure, h.redialAt = h.unreachable(err), time.Now().Add(pause)
		return nil, h.failure
	}
	h.stream.Store(s)
	h.link.opened.Add(1)
	return s, nil
}

func (h *hop) dial(ctx context.Context) (*stream, error) {
	if h.life.Err() != nil {
		return nil, net.ErrClosed
	}
	conn, err := h.dialer().DialContext(ctx, TCP, h.to.hostPort())
	if err != nil {
		return nil, err
	}
	conn = quickconn.Wrap(conn)
	origin, transport := Origin{Address: addrPort(conn.RemoteAddr())}, TCP
	if h.to.Transport == TLS {
		// The certificate must have the name that was configured, not one that DNS gave (RFC 5922 clause 4).
		secure := tls.Client(conn, h.link.endpoint.options.Keys.Client(h.link.first.Host))
		if err := secure.HandshakeContext(ctx); err != nil {
			conn.Close()
			return nil, err
		}
		conn, transport, origin.Names = secure, TLS, tlsconf.PeerNames(new(secure.ConnectionState()))
	}
	local := addrPort(conn.LocalAddr())
	for _, a := range h.link.endpoint.addresses {
		if a.Transport == transport {
			local = netip.AddrPortFrom(local.Addr(), a.Port)
			break
		}
	}
	s := newStream(h.link.endpoint, conn, origin)
	s.contact = addressAt(transport, local)
	s.via = sentBy(s.contact)
	if err := h.link.endpoint.start(s); err != nil {
		return nil, err
	}
	return s, nil
}

// findRoute picks the listener on the address that the kernel would send from, else any that can.
func (h *hop) findRoute(ctx context.Context) (*route, error) {
	if h.life.Err() != nil {
		return nil, h.unreachable(net.ErrClosed)
	}
	if r := h.route.Load(); r != nil && time.Now().Before(r.ends) {
		return r, nil
	}
	probe, err := h.dialer().DialContext(ctx, UDP, h.to.hostPort())
	if err != nil {
		return nil, h.unreachable(err)
	}
	defer probe.Close()
	local, to := addrPort(probe.LocalAddr()).Addr(), addrPort(probe.RemoteAddr())
	var best *route
	for _, s := range h.link.endpoint.sockets {
		bound := addrPort(s.conn.LocalAddr())
		if bound.Addr().IsUnspecified() {
			bound = netip.AddrPortFrom(local, bound.Port())
		}
		if bound.Addr().Is4() == local.Is4() && (best == nil || bound.Addr() == local) {
			contact := addressAt(UDP, bound)
			best = &route{s, contact, sentBy(contact), to, time.Now().Add(routeLife)}
		}
	}
	if best == nil {
		return nil, h.unreachable(errors.New("no udp:// listener is of its address family"))
	}
	h.route.Store(best)
	return best, nil
}
