// Package sipnet carries SIP requests outside dialogs over TCP, TLS and UDP.
//
// An Endpoint listens, and a Link sends to one peer: through a proxy or to its
// SRV targets in turn, answering Digest challenges on the way.
//
// It stands in place of sipgo's stack, whose transports bound neither goroutines
// nor memory and make a system call for each message, and whose responses
// rewrite Via. BenchmarkSend and BenchmarkServe compare the two.
package sipnet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	// A guest is a connection that is no known party's, or one too many of a
	// party's. It stays long enough to be told so.
	maxGuests, maxGuestsPerHost = 256, 32
	guestTime                   = 5 * time.Second
	acceptPause                 = 100 * time.Millisecond
	udpBuffer                   = 4 << 20
)

// Options set up an Endpoint.
type Options struct {
	Listen []Address
	// Keys may be nil if no address is a TLS one.
	Keys *tlsconf.Keys
	// Resolver may be nil, for the system's.
	Resolver *net.Resolver
	// Agent is the host that Warning headers name.
	Agent  string
	Limits Limits
	// Party names who is at an origin, or returns "" for a stranger.
	Party func(Origin) string
	// Handle is given each request on the goroutine that read it, so it must not block.
	// It sees to one call of Respond, unless Repeated returns true.
	Handle func(*Request)
	// Dropped is told of what never reached Handle. The reason quotes no message.
	Dropped func(from Origin, reason string)
}

// Limits bound an Endpoint. All must be above zero.
type Limits struct {
	// Body is the most octets in a request's body.
	Body int
	// Connections is the most that one party may open.
	Connections int
	// Transactions is the most responses remembered for retransmissions.
	Transactions int
	// Timeout is how long a request of ours waits for a response. After a 1xx it waits for TimerF, if that is longer.
	Timeout time.Duration
}

// Origin is what the network, rather than a header, says of a sender.
type Origin struct {
	Address netip.AddrPort
	// Names are those in its verified certificate.
	Names []string
}

// Endpoint is a set of listeners, and the connections to and from them.
type Endpoint struct {
	options   Options
	limits    atomic.Pointer[Limits]
	addresses []Address
	listeners map[net.Listener]string
	sockets   []*socket
	answered  transactions

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	streams map[*stream]bool
	parties map[string]int
	guests  map[netip.Addr]int
	// guestCount is the sum of guests.
	guestCount int
}

// Listen binds the addresses. What arrives waits in the kernel until Serve.
func Listen(o Options) (*Endpoint, error) {
	e := &Endpoint{
		options: o, listeners: map[net.Listener]string{},
		streams: map[*stream]bool{}, parties: map[string]int{}, guests: map[netip.Addr]int{},
	}
	e.life, e.end = context.WithCancel(context.Background())
	e.SetLimits(o.Limits)
	for _, a := range o.Listen {
		bound, err := e.bind(a)
		if err != nil {
			e.Close()
			return nil, fmt.Errorf("listening on %s: %w", a, err)
		}
		a.Port, a.SRV = addrPort(bound).Port(), false
		e.addresses = append(e.addresses, a)
	}
	return e, nil
}

func (e *Endpoint) bind(a Address) (net.Addr, error) {
	if a.Transport != UDP {
		l, err := net.Listen(TCP, a.hostPort())
		if err != nil {
			return nil, err
		}
		e.listeners[l] = a.Transport
		return l.Addr(), nil
	}
	conn, err := net.ListenPacket(UDP, a.hostPort())
	if err != nil {
		return nil, err
	}
	s := &socket{endpoint: e, conn: conn.(*net.UDPConn)}
	_ = s.conn.SetReadBuffer(udpBuffer) // a smaller one only means more retransmissions
	e.sockets = append(e.sockets, s)
	return conn.LocalAddr(), nil
}

// Addresses returns the addresses listened on, with the ports that they got.
func (e *Endpoint) Addresses() []Address { return e.addresses }

// SetLimits replaces the limits.
func (e *Endpoint) SetLimits(l Limits) { e.limits.Store(&l) }

// Serve starts to take requests, and returns.
func (e *Endpoint) Serve() {
	for l, transport := range e.listeners {
		e.workers.Go(func() { e.accept(l, transport) })
	}
	for _, s := range e.sockets {
		e.workers.Go(s.read)
	}
}

// Close writes the responses that are ready, and closes every socket.
func (e *Endpoint) Close() {
	e.mu.Lock()
	e.end()
	for s := range e.streams {
		s.finish(net.ErrClosed)
	}
	e.mu.Unlock()
	for l := range e.listeners {
		l.Close()
	}
	for _, s := range e.sockets {
		s.conn.Close()
	}
	e.workers.Wait()
}

// Connections returns the number of TCP and TLS connections, in both directions.
func (e *Endpoint) Connections() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.streams)
}

func (e *Endpoint) accept(l net.Listener, transport string) {
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of file descriptors, most likely
			e.options.Dropped(Origin{}, err.Error())
			time.Sleep(acceptPause)
			continue
		}
		from := Origin{Address: addrPort(conn.RemoteAddr())}
		leave := e.admit(from)
		admitted := leave != nil
		if !admitted {
			leave = e.admitGuest(from.Address.Addr())
		}
		if leave == nil {
			e.options.Dropped(from, "too many connections")
			conn.Close()
			continue
		}
		e.workers.Go(func() { e.serveAccepted(conn, transport, from, admitted, leave) })
	}
}

// serveAccepted serves a connection until it ends.
func (e *Endpoint) serveAccepted(conn net.Conn, transport string, from Origin, admitted bool, leave func()) {
	defer func() { leave() }()
	if transport == TLS {
		secure := tls.Server(conn, e.options.Keys.Server(tls.RequireAndVerifyClientCert))
		ctx, cancel := context.WithTimeout(e.life, guestTime)
		err := secure.HandshakeContext(ctx)
		cancel()
		if err != nil {
			e.options.Dropped(from, "TLS handshake: "+err.Error())
			conn.Close()
			return
		}
		conn, from.Names = secure, tlsconf.PeerNames(new(secure.ConnectionState()))
		if !admitted {
			leaveParty := e.admit(from)
			if leaveParty != nil {
				leave()
				admitted, leave = true, leaveParty
			}
		}
	}
	s := newStream(e, conn, from)
	s.guest = !admitted
	if !admitted {
		defer time.AfterFunc(guestTime, func() { s.finish(net.ErrClosed) }).Stop()
	}
	if err := e.start(s); err == nil {
		<-s.closed
	}
}

// spawn runs f on a goroutine that Close waits for, unless the endpoint is closed.
func (e *Endpoint) spawn(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.life.Err() == nil {
		e.workers.Go(f)
	}
}

// start runs a stream, unless the endpoint is closed.
func (e *Endpoint) start(s *stream) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.life.Err() != nil {
		s.conn.Close()
		return net.ErrClosed
	}
	e.streams[s] = true
	e.workers.Go(s.read)
	e.workers.Go(func() {
		s.write()
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.streams, s)
	})
	return nil
}

// admit counts a connection against its party's limit. It returns nil if there is no party, or no room.
func (e *Endpoint) admit(from Origin) (leave func()) {
	party := e.options.Party(from)
	e.mu.Lock()
	defer e.mu.Unlock()
	if party == "" || e.parties[party] >= e.limits.Load().Connections {
		return nil
	}
	e.parties[party]++
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.parties[party]--
	}
}

func (e *Endpoint) admitGuest(host netip.Addr) (leave func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.guestCount >= maxGuests || e.guests[host] >= maxGuestsPerHost {
		return nil
	}
	e.guestCount++
	e.guests[host]++
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.guestCount--
		e.guests[host]--
		if e.guests[host] == 0 {
			delete(e.guests, host)
		}
	}
}

func addrPort(a net.Addr) netip.AddrPort {
	return unmap(a.(interface{ AddrPort() netip.AddrPort }).AddrPort())
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
