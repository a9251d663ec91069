package httpmc

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/h2"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/quickconn"
)

const (
	// maxTries bounds the sending of a request that a server turned away unread.
	maxTries = 3
	// idleTime is shorter than most servers keep an HTTP/1.1 connection, so that few are found closed.
	idleTime = 4 * time.Second
	// maxIdle is more than a default window of requests and one of emergencies.
	maxIdle = 1024
)

// errNoHTTP2 is a server that chose HTTP/1.1 in the TLS handshake.
var errNoHTTP2 = errors.New("no HTTP/2")

// client has the connections to one origin.
type client struct {
	transport *transport
	origin    origin
	// http1 is set while requests go by fallback.
	http1    atomic.Bool
	fallback *http.Transport
	// Emergencies have a connection of their own, where they wait behind no other stream.
	usual, urgent lane
	// reached is set while the last attempt to connect worked, and returns counts how often it became so.
	reached atomic.Bool
	returns atomic.Uint64
}

// lane is one HTTP/2 connection at a time.
type lane struct {
	current atomic.Pointer[h2.Conn]
	// dialling is a semaphore.
	dialling chan struct{}

	mu sync.Mutex
	// open has the current connection, and those that finish their last requests.
	open   []*h2.Conn
	closed bool
}

func newClient(t *transport, o origin, http2 bool) *client {
	c := &client{transport: t, origin: o}
	c.usual.dialling, c.urgent.dialling = make(chan struct{}, 1), make(chan struct{}, 1)
	scheme, _ := o.parts()
	c.http1.Store(scheme == "http" && !http2)
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return c.dial(ctx, "http/1.1") }
	c.fallback = &http.Transport{
		DialContext: dial, DialTLSContext: dial, DisableCompression: true,
		MaxIdleConnsPerHost: maxIdle, IdleConnTimeout: idleTime, MaxResponseHeaderBytes: maxHeaders,
	}
	return c
}

// dial connects, and offers the protocols if there is TLS.
func (c *client) dial(ctx context.Context, protocols ...string) (net.Conn, error) {
	limited, cancel := context.WithTimeout(ctx, c.transport.config().Timeout)
	defer cancel()
	host, port := c.origin.hostPort()
	conn, err := new(net.Dialer).DialContext(limited, "tcp", net.JoinHostPort(host, port))
	if err == nil {
		conn = quickconn.Wrap(conn)
	}
	if scheme, _ := c.origin.parts(); err == nil && scheme == "https" {
		config := c.transport.keys.Client(host)
		config.NextProtos = protocols
		secure := tls.Client(conn, config)
		if err = secure.HandshakeContext(limited); err != nil {
			conn.Close()
		}
		conn = secure
	}
	if err != nil {
		if !errors.Is(ctx.Err(), context.Canceled) {
			c.reached.Store(false)
		}
		return nil, fmt.Errorf("%s is %w: %w", c.origin, peering.ErrUnreachable, err)
	}
	wasReached := c.reached.Swap(true)
	if !wasReached {
		c.returns.Add(1)
	}
	return conn, nil
}

// probe makes a connection, and sends nothing on it.
func (c *client) probe(ctx context.Context) error {
	conn, err := c.dial(ctx, "h2", "http/1.1")
	if err == nil {
		conn.Close()
	}
	return err
}

func (c *client) do(ctx context.Context, r *h2.Request, urgent bool) (response h2.Response, err error) {
	l := &c.usual
	if urgent {
		l = &c.urgent
	}
	for range maxTries {
		if c.http1.Load() {
			return c.doHTTP1(ctx, r)
		}
		conn := l.current.Load()
		if conn == nil || errors.Is(err, h2.ErrNotTaken) {
			conn, err = c.connect(ctx, l)
		}
		if err == nil {
			response, err = conn.Do(ctx, r)
		}
		if !errors.Is(err, h2.ErrNotTaken) && !errors.Is(err, errNoHTTP2) {
			break
		}
	}
	return response, err
}

// connect returns the lane's connection, which it opens if that takes no more requests.
func (c *client) connect(ctx context.Context, l *lane) (*h2.Conn, error) {
	config := c.transport.config()
	ctx, cancel := context.WithTimeout(ctx, config.Timeout)
	defer cancel()
	select {
	case l.dialling <- struct{}{}:
		defer func() { <-l.dialling }()
	case <-ctx.Done():
		return nil, fmt.Errorf("%s is %w: %w", c.origin, peering.ErrUnreachable, ctx.Err())
	}
	if conn := l.current.Load(); conn != nil && conn.Usable() {
		return conn, nil
	}
	if c.http1.Load() {
		return nil, errNoHTTP2
	}
	raw, err := c.dial(ctx, "h2", "http/1.1")
	if err != nil {
		return nil, err
	}
	if secure, ok := raw.(*tls.Conn); ok && secure.ConnectionState().NegotiatedProtocol != "h2" {
		raw.Close()
		c.http1.Store(true)
		return nil, errNoHTTP2
	}
	conn, err := h2.Open(ctx, raw, h2.Limits{Timeout: config.Timeout, Body: config.Limits.Body})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.origin, err)
	}
	return conn, l.adopt(conn)
}

func (l *lane) adopt(conn *h2.Conn) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		conn.Close()
		return net.ErrClosed
	}
	l.open = append(slices.DeleteFunc(l.open, (*h2.Conn).Closed), conn)
	l.current.Store(conn)
	return nil
}

func (l *lane) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for _, conn := range l.open {
		conn.Close()
	}
}

func (c *client) doHTTP1(ctx context.Context, r *h2.Request) (h2.Response, error) {
	config := c.transport.config()
	ctx, cancel := context.WithTimeout(ctx, config.Timeout)
	defer cancel()
	// net/http may still read the body after it has returned.
	request, err := http.NewRequestWithContext(ctx, r.Method, string(c.origin)+r.Path, bytes.NewReader(bytes.Clone(r.Body)))
	if err != nil {
		return h2.Response{}, err
	}
	for _, f := range r.Header {
		request.Header.Set(f.Name, f.Value)
	}
	response, err := c.fallback.RoundTrip(request)
	var body []byte
	if err == nil {
		defer response.Body.Close()
		body, err = io.ReadAll(io.LimitReader(response.Body, int64(config.Limits.Body)+1))
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, peering.ErrUnreachable):
		return h2.Response{}, h2.ErrTimeout
	case err != nil:
		return h2.Response{}, err
	case len(body) > config.Limits.Body:
		return h2.Response{}, fmt.Errorf("the response has more than %d octets", config.Limits.Body)
	}
	header := response.Header
	return h2.Response{
		Status: response.StatusCode, Location: header.Get("Location"), RetryAfter: header.Get("Retry-After"), Warning: header.Get("Warning"), Body: body,
	}, nil
}

func (c *client) close() {
	c.usual.close()
	c.urgent.close()
	c.fallback.CloseIdleConnections()
}
