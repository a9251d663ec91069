package sipnet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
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

// ErrUnreachable is an address that no connection could be made to.
var ErrUnreachable = errors.New("cannot connect")

// Link sends requests to one address, over one connection that it keeps open.
type Link struct {
	endpoint *Endpoint
	to       Address
	stream   atomic.Pointer[stream]
	route    atomic.Pointer[route]
	opened   atomic.Uint64
	life     context.Context
	end      context.CancelFunc

	// dialling is a lock on what follows, that a waiter can give up on.
	dialling chan struct{}
	failure  error
	redialAt time.Time
}

// route is the way to a UDP address.
type route struct {
	socket *socket
	via    string
	to     netip.AddrPort
	ends   time.Time
}

// Link returns a link to an address. It connects when first used.
func (e *Endpoint) Link(to Address) *Link {
	l := &Link{endpoint: e, to: to, dialling: make(chan struct{}, 1)}
	l.life, l.end = context.WithCancel(e.life)
	return l
}

// Send returns m's final response. It keeps nothing of m.
func (l *Link) Send(ctx context.Context, m *Message) (Response, error) {
	if l.to.Transport != UDP {
		s, err := l.connect(ctx)
		if err != nil {
			return Response{}, err
		}
		return s.send(ctx, m)
	}
	r, err := l.findRoute(ctx)
	if err != nil {
		return Response{}, fmt.Errorf("%w to %s: %w", ErrUnreachable, l.to, err)
	}
	if len(m.append(make([]byte, 0, 2*maxDatagram), r.via, 0)) > maxDatagram {
		if s, err := l.connect(ctx); err == nil {
			return s.send(ctx, m)
		}
	}
	return r.socket.send(ctx, m, r.via, r.to)
}

// Connect opens the connection if it is not open.
func (l *Link) Connect(ctx context.Context) error {
	_, err := l.connect(ctx)
	return err
}

// Connections returns how many the link has opened.
func (l *Link) Connections() uint64 { return l.opened.Load() }

// Close ends the link's requests and its connection.
func (l *Link) Close() {
	l.end()
	l.dialling <- struct{}{}
	defer func() { <-l.dialling }()
	if s := l.stream.Load(); s != nil {
		s.finish(net.ErrClosed)
	}
}

func (l *Link) connect(ctx context.Context) (*stream, error) {
	if s := l.stream.Load(); s != nil && !s.calls.failed() {
		return s, nil
	}
	select {
	case l.dialling <- struct{}{}:
		defer func() { <-l.dialling }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if s := l.stream.Load(); s != nil && !s.calls.failed() {
		return s, nil
	}
	if time.Now().Before(l.redialAt) {
		return nil, l.failure
	}
	timeout, pause := l.endpoint.limits.Load().Timeout, redialPause
	if l.to.Transport == UDP {
		timeout, pause = fallbackDialTime, fallbackPause
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	defer context.AfterFunc(l.life, cancel)()
	s, err := l.dial(ctx)
	if err != nil {
		l.failure, l.redialAt = fmt.Errorf("%w to %s: %w", ErrUnreachable, l.to, err), time.Now().Add(pause)
		return nil, l.failure
	}
	l.stream.Store(s)
	l.opened.Add(1)
	return s, nil
}

func (l *Link) dial(ctx context.Context) (*stream, error) {
	if l.life.Err() != nil {
		return nil, net.ErrClosed
	}
	conn, err := new(net.Dialer).DialContext(ctx, TCP, l.to.hostPort())
	if err != nil {
		return nil, err
	}
	conn = quickconn.Wrap(conn)
	origin, transport := Origin{Address: addrPort(conn.RemoteAddr())}, TCP
	if l.to.Transport == TLS {
		secure := tls.Client(conn, l.endpoint.options.Keys.Client(l.to.Host))
		if err := secure.HandshakeContext(ctx); err != nil {
			conn.Close()
			return nil, err
		}
		conn, transport, origin.Names = secure, TLS, tlsconf.PeerNames(new(secure.ConnectionState()))
	}
	sentBy := addrPort(conn.LocalAddr())
	for _, a := range l.endpoint.addresses {
		if a.Transport == transport {
			sentBy = netip.AddrPortFrom(sentBy.Addr(), a.Port)
			break
		}
	}
	s := newStream(l.endpoint, conn, origin)
	s.via = via(transport, sentBy)
	if !l.endpoint.start(s) {
		return nil, net.ErrClosed
	}
	return s, nil
}

// findRoute picks the listener on the address that the kernel would send from, else any that can.
func (l *Link) findRoute(ctx context.Context) (*route, error) {
	if l.life.Err() != nil {
		return nil, net.ErrClosed
	}
	if r := l.route.Load(); r != nil && time.Now().Before(r.ends) {
		return r, nil
	}
	probe, err := new(net.Dialer).DialContext(ctx, UDP, l.to.hostPort())
	if err != nil {
		return nil, err
	}
	defer probe.Close()
	local, to := addrPort(probe.LocalAddr()).Addr(), addrPort(probe.RemoteAddr())
	var best *route
	for _, s := range l.endpoint.sockets {
		bound := addrPort(s.conn.LocalAddr())
		if bound.Addr().IsUnspecified() {
			bound = netip.AddrPortFrom(local, bound.Port())
		}
		if bound.Addr().Is4() == local.Is4() && (best == nil || bound.Addr() == local) {
			best = &route{s, via(UDP, bound), to, time.Now().Add(routeLife)}
		}
	}
	if best == nil {
		return nil, errors.New("no udp:// listener is of its address family")
	}
	l.route.Store(best)
	return best, nil
}

func via(transport string, sentBy netip.AddrPort) string {
	return "SIP/2.0/" + strings.ToUpper(transport) + " " + netip.AddrPortFrom(sentBy.Addr().WithZone(""), sentBy.Port()).String()
}
