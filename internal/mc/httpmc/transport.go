package httpmc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	maxHeaders = 32 << 10
	// maxStreams is the most requests at once on one HTTP/2 connection.
	maxStreams = 256
	// The times that a client has for its headers and for its whole request, and in which a connection may be idle.
	headerTime, readTime, idleLimit = 10 * time.Second, 30 * time.Second, 2 * time.Minute
	// writeTime includes the wait for a radio.
	writeTime = 5 * time.Minute
	// strangerShares is how many peers' worth of connections all other addresses have together.
	strangerShares = 4
)

// transport is the listeners, and the connections to and from peers. That of a check has no set.
type transport struct {
	set  *peering.Set
	keys *tlsconf.Keys
	// first is the configuration that it was made with.
	first peering.Config
	// links has each *lasting that is open as a key.
	links sync.Map

	addresses []listener
	sockets   []net.Listener
	server    *http.Server
	serving   sync.WaitGroup
	telemetry telemetry
	// histories is a semaphore.
	histories chan struct{}
	// changing keeps a PUT and a DELETE of one subscription apart.
	changing [64]sync.Mutex

	mu sync.Mutex
	// parties has whose each open connection is counted as, and counts how many each has.
	parties map[net.Conn]string
	counts  map[string]int
}

func newTransport(s *peering.Set, c peering.Config) (*transport, error) {
	keys, err := loadKeys(c)
	if err != nil {
		return nil, err
	}
	return &transport{
		set: s, keys: keys, first: c, histories: make(chan struct{}, maxHistories), parties: map[net.Conn]string{}, counts: map[string]int{},
	}, nil
}

// config returns the one in force.
func (t *transport) config() *peering.Config {
	if t.set == nil {
		return &t.first
	}
	return &t.set.Table().Config
}

func (t *transport) warn(message string, attributes ...any) {
	if t.set != nil {
		t.set.Warn(message, attributes...)
	}
}

func (t *transport) listen(all []listener) error {
	if len(all) == 0 {
		return nil
	}
	t.server = &http.Server{
		Handler: t.routes(), Protocols: new(http.Protocols), HTTP2: &http.HTTP2Config{MaxConcurrentStreams: maxStreams},
		MaxHeaderBytes: maxHeaders, ReadHeaderTimeout: headerTime, ReadTimeout: readTime, WriteTimeout: writeTime, IdleTimeout: idleLimit,
		ConnState: t.count, ErrorLog: log.New(serverLog{t}, "", 0),
	}
	t.server.Protocols.SetHTTP1(true)
	t.server.Protocols.SetHTTP2(true)
	t.server.Protocols.SetUnencryptedHTTP2(true)
	for _, l := range all {
		socket, err := new(net.ListenConfig).Listen(context.Background(), "tcp", net.JoinHostPort(l.host, l.port))
		if err != nil {
			return fmt.Errorf("listen: %w", err)
		}
		_, l.port, _ = net.SplitHostPort(socket.Addr().String())
		if l.scheme == "https" {
			// A user with a token has no certificate. A peer without one is refused with a cause.
			socket = tls.NewListener(socket, t.keys.Server(tls.VerifyClientCertIfGiven, "h2", "http/1.1"))
		}
		t.addresses, t.sockets = append(t.addresses, l), append(t.sockets, socket)
	}
	return t.telemetry.start(t)
}

// serverLog takes net/http's word of failed handshakes and broken connections.
type serverLog struct{ *transport }

func (l serverLog) Write(line []byte) (int, error) {
	l.dropped("", strings.TrimSpace(string(line)))
	return len(line), nil
}

// count closes a connection that is one too many for its source.
func (t *transport) count(conn net.Conn, state http.ConnState) {
	if state != http.StateNew && state != http.StateClosed && state != http.StateHijacked {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if state != http.StateNew {
		if party, counted := t.parties[conn]; counted {
			t.counts[party]--
			delete(t.parties, conn)
		}
		return
	}
	party, limit := t.partyOf(conn.RemoteAddr().String())
	if t.counts[party] >= limit {
		t.dropped(conn.RemoteAddr().String(), fmt.Sprintf("more than %d connections", limit))
		conn.Close()
		return
	}
	t.parties[conn] = party
	t.counts[party]++
}

// partyOf returns the peer that an address is one of, and its most connections. No certificate has been shown yet.
func (t *transport) partyOf(remote string) (name string, limit int) {
	table, host := t.set.Table(), hostOf(remote)
	for _, p := range table.Peers() {
		if linkOf(p) != nil && (p.HasHost(host) || slices.Contains(table.At(host, nil), p)) {
			return p.Name, table.Limits.Connections
		}
	}
	return "", strangerShares * table.Limits.Connections
}

func hostOf(remote string) netip.Addr {
	address, _ := netip.ParseAddrPort(remote) // a listener's are all well formed
	return address.Addr().Unmap().WithZone("")
}

func (t *transport) connections() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.parties)
}

// Serve implements peering.Transport.
func (t *transport) Serve() {
	for _, socket := range t.sockets {
		t.serving.Go(func() {
			if err := t.server.Serve(socket); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
				t.set.Log.Error("an HTTP listener has stopped", "address", socket.Addr().String(), "error", err)
			}
		})
	}
}

// Addresses implements peering.Transport.
func (t *transport) Addresses() (all []string) {
	for _, l := range t.addresses {
		all = append(all, l.String())
	}
	return all
}

// Reload implements peering.Transport.
func (t *transport) Reload(c peering.Config) error {
	if err := t.keys.Reload(c.TLS); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	return nil
}

// Link implements peering.Transport.
func (t *transport) Link(config peering.LinkConfig, old peering.Link) peering.Link {
	was, _ := old.(*link)
	return t.newLink(config, was)
}

// Close implements peering.Transport.
func (t *transport) Close() {
	if t.server != nil {
		t.server.Close()
	}
	for _, socket := range t.sockets {
		socket.Close()
	}
	t.serving.Wait()
	for l := range t.links.Range {
		l.(*lasting).close()
	}
	t.telemetry.stop()
}
