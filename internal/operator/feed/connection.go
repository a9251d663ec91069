package feed

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	dialTime = 5 * time.Second
	// sendTime is how long the other end may take for one batch.
	sendTime = 10 * time.Second
	// sendBuffer is small, because what the kernel holds is beyond policy, and no emergency can overtake it.
	sendBuffer = 64 << 10
)

var errStalled = errors.New("the other end has stopped taking what it is sent")

// message is one event or publication. Only MQTT has a topic.
type message struct {
	topic string
	body  []byte
}

// connection is one connection to a feed's receiver. It is never used again after a failure.
type connection interface {
	// send returns once the other end has the messages, as far as the protocol can tell. It is called from several goroutines.
	send(ctx context.Context, messages []message) error
	// life is cancelled, with the cause, when the connection fails.
	life() context.Context
	close()
}

// socket is a network connection that any of its users can end.
type socket struct {
	net.Conn
	raw  net.Conn
	ctx  context.Context
	fail context.CancelCauseFunc
}

// dial connects to e. secure is for the transport tls.
func dial(ctx context.Context, e endpoint, secure *tls.Config) (*socket, error) {
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 5 * time.Second, Count: 3}}
	network := "udp"
	if e.transport != "udp" {
		network, dialer.Control = "tcp", limitUnacknowledged
	}
	raw, err := dialer.DialContext(ctx, network, e.address())
	if err != nil {
		return nil, err
	}
	s := &socket{Conn: raw, raw: raw}
	if tcp, ok := raw.(*net.TCPConn); ok {
		_ = tcp.SetWriteBuffer(sendBuffer) // the system's own size works too
	}
	if e.transport == "tls" {
		secured := tls.Client(raw, secure)
		if err := secured.HandshakeContext(ctx); err != nil {
			raw.Close()
			return nil, fmt.Errorf("TLS: %w", err)
		}
		s.Conn = secured
	}
	s.ctx, s.fail = context.WithCancelCause(context.Background())
	return s, nil
}

func (s *socket) life() context.Context { return s.ctx }

// abort also throws away what the kernel has yet to send, which would otherwise arrive late.
func (s *socket) abort(cause error) error {
	switch {
	case errors.Is(cause, io.EOF):
		cause = errors.New("the other end closed the connection")
	case errors.Is(cause, os.ErrDeadlineExceeded) || errors.Is(cause, syscall.ETIMEDOUT):
		cause = errStalled
	}
	s.fail(cause)
	if tcp, ok := s.raw.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // it may be closed already
	}
	s.raw.Close()
	return context.Cause(s.ctx)
}

// stream carries Cursor-on-Target, which has no acknowledgements.
type stream struct {
	*socket
	datagrams bool
	// writing keeps each batch's deadline its own.
	writing sync.Mutex
	reading sync.WaitGroup
}

func newStream(s *socket, datagrams bool) *stream {
	c := &stream{socket: s, datagrams: datagrams}
	// A TAK server sends each client the others' events, and drops one that does not read them.
	// Reading is also how a closed connection, or a closed UDP port, is noticed.
	c.reading.Go(func() {
		_, err := io.Copy(io.Discard, s)
		if err == nil {
			err = io.EOF
		}
		_ = s.abort(err)
	})
	return c
}

func (c *stream) send(ctx context.Context, messages []message) error {
	defer context.AfterFunc(ctx, func() { _ = c.abort(ctx.Err()) })()
	var writes [][]byte
	for _, m := range messages {
		if c.datagrams || writes == nil {
			writes = append(writes, nil)
		}
		writes[len(writes)-1] = append(writes[len(writes)-1], m.body...)
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	if err := c.SetWriteDeadline(time.Now().Add(sendTime)); err != nil {
		return c.abort(err)
	}
	for _, data := range writes {
		if _, err := c.Write(data); err != nil {
			return c.abort(err)
		}
	}
	return nil
}

func (c *stream) close() {
	c.fail(net.ErrClosed)
	c.Close()
	c.reading.Wait()
}
