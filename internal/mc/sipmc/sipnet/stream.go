package sipnet

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// maxHead is the most octets in a start line and headers.
	maxHead = 32 << 10
	// maxOwed is the octets of unwritten responses at which a connection is no longer read.
	maxOwed = 256 << 10
	// smallWrite is the octets below which the writer lets other senders add theirs first.
	smallWrite = 16 << 10
	// maxSpare is the largest write buffer that is kept for use again.
	maxSpare = 1 << 20
	// messageTime is how long the rest of a message may take once it has begun.
	messageTime = 32 * time.Second
	// lastWriteTime is how long a connection that is closing may take to write.
	lastWriteTime = time.Second
)

var errHungUp = errors.New("the other end closed the connection")

// stream is a TCP or TLS connection, with requests and responses in both directions.
// Senders append to one buffer, and one goroutine writes all that has gathered.
type stream struct {
	endpoint *Endpoint
	conn     net.Conn
	origin   Origin
	// contact and via are set on a connection that this end opened.
	contact Address
	via     string
	guest   bool
	pending pending
	// partial is set while a message is half read, and timed once that has a deadline.
	partial, timed bool

	wake   chan struct{}
	closed chan struct{}

	mu       sync.Mutex
	progress sync.Cond
	out      []byte
	// owed is the octets of out that are responses, and serving the requests not yet answered.
	owed, serving int
	closing       bool
}

func newStream(e *Endpoint, conn net.Conn, origin Origin) *stream {
	s := &stream{endpoint: e, conn: conn, origin: origin, wake: make(chan struct{}, 1), closed: make(chan struct{})}
	s.progress.L = &s.mu
	return s
}

func (s *stream) send(ctx context.Context, m *outgoing) (Response, error) {
	t, err := s.pending.begin(m)
	if err != nil {
		return Response{}, err
	}
	s.mu.Lock()
	s.out = m.append(s.out, s.via, t.id)
	s.mu.Unlock()
	s.wakeWriter()
	return s.pending.await(ctx, t, m)
}

// start is send that neither waits nor wakes the writer. It returns false if the connection has failed.
func (s *stream) start(t *transaction, m *outgoing) bool {
	s.pending.mu.Lock() // until m is written, as a result gives m back to its owner
	defer s.pending.mu.Unlock()
	if err := s.pending.add(t); err != nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out = m.append(s.out, s.via, t.id)
	return true
}

func (s *stream) wakeWriter() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// expect waits until the other end has taken enough of its responses, and counts one more to come.
func (s *stream) expect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.owed > maxOwed && !s.closing {
		s.progress.Wait()
	}
	s.serving++
}

func (s *stream) reply(response []byte) {
	s.mu.Lock()
	s.out = append(s.out, response...)
	s.owed += len(response)
	s.serving--
	s.mu.Unlock()
	s.progress.Broadcast()
	s.wakeWriter()
}

// finish ends the transactions with err, and has the writer close the connection after one last write.
func (s *stream) finish(err error) {
	s.pending.fail(err)
	s.mu.Lock()
	s.closing = true
	_ = s.conn.SetWriteDeadline(time.Now().Add(lastWriteTime)) // it fails only if already closed
	s.mu.Unlock()
	s.progress.Broadcast()
	s.wakeWriter()
}

func (s *stream) write() {
	defer close(s.closed)
	defer s.conn.Close()
	var tick <-chan time.Time
	if s.via != "" {
		ticker := time.NewTicker(s.endpoint.limits.Load().Timeout/16 + time.Millisecond)
		defer ticker.Stop()
		tick = ticker.C
	}
	var batch []byte
	for closing := false; !closing; {
		timeout := s.endpoint.limits.Load().Timeout
		select {
		case <-s.wake:
		case now := <-tick:
			// A connection that a firewall has forgotten looks just like this.
			silent := s.pending.expire(now, timeout)
			if silent {
				s.finish(ErrTimeout)
			}
			continue
		}
		s.mu.Lock()
		if len(s.out) < smallWrite {
			s.mu.Unlock()
			runtime.Gosched()
			s.mu.Lock()
		}
		batch, s.out, s.owed, closing = s.out, batch[:0], 0, s.closing
		if !closing {
			_ = s.conn.SetWriteDeadline(time.Now().Add(timeout)) // Write reports a closed connection
		}
		s.mu.Unlock()
		s.progress.Broadcast()
		if len(batch) == 0 {
			continue
		}
		if _, err := s.conn.Write(batch); err != nil {
			s.finish(err)
			return
		}
		if cap(batch) > maxSpare {
			batch = nil
		}
	}
}

// Read gives a message that has begun a deadline. An idle connection has none.
func (s *stream) Read(p []byte) (int, error) {
	if s.partial && !s.timed {
		s.timed = true
		if err := s.conn.SetReadDeadline(time.Now().Add(messageTime)); err != nil {
			return 0, err
		}
	}
	return s.conn.Read(p)
}

func (s *stream) read() {
	in := bufio.NewReaderSize(s, maxHead)
	var err error
	for err == nil {
		s.partial = false
		if s.timed {
			s.timed = false
			_ = s.conn.SetReadDeadline(time.Time{}) // Read reports a closed connection
		}
		err = s.readMessage(in)
	}
	if errors.Is(err, io.EOF) {
		err = errHungUp
	}
	s.pending.fail(err)
	// The other end may have closed only its own direction.
	s.mu.Lock()
	for s.serving > 0 && !s.closing {
		s.progress.Wait()
	}
	s.mu.Unlock()
	s.finish(err)
}

func (s *stream) readMessage(in *bufio.Reader) error {
	text, err := s.peekHead(in)
	if errors.Is(err, bufio.ErrBufferFull) {
		text = text[:bytes.LastIndexByte(text, '\n')+1]
		return s.refuseAndEnd(append(bytes.Clone(text), "\r\n"...),
			Refusal(sip.StatusMessageTooLarge, fmt.Sprintf("the headers have more than %d octets", maxHead)))
	}
	if err != nil {
		return err
	}
	h := scan(text)
	if h.response.Status != 0 {
		s.pending.answer(h, text)
		_, err = in.Discard(len(text) + max(h.length, 0))
		return err
	}
	text = bytes.Clone(text)
	if _, err = in.Discard(len(text)); err != nil {
		return err
	}
	var body []byte
	limit := s.endpoint.limits.Load().Body
	switch {
	case h.length < 0:
		return s.refuseAndEnd(text, Refusal(sip.StatusBadRequest, "Content-Length is missing or malformed"))
	case h.length > limit:
		s.receive(text, nil, tooLarge(h.length, limit))
		_, err = in.Discard(h.length)
		return err
	case s.guest && s.endpoint.options.Party(s.origin) != "":
		if _, err = in.Discard(h.length); err != nil {
			return err
		}
		return s.refuseAndEnd(text, Refusal(sip.StatusServiceUnavailable, "too many connections"))
	default:
		body = make([]byte, h.length)
	}
	if _, err = io.ReadFull(in, body); err == nil {
		s.receive(text, body, Response{})
	}
	return err
}

func (s *stream) receive(head, body []byte, refusal Response) {
	s.expect()
	_, secure := s.conn.(*tls.Conn)
	s.endpoint.receive(&Request{Origin: s.origin, secure: secure, reply: s.reply}, head, body, refusal)
}

func (s *stream) refuseAndEnd(head []byte, refusal Response) error {
	s.receive(head, nil, refusal)
	return errors.New(refusal.String())
}

// peekHead returns the next start line and headers, and leaves them in the buffer.
func (s *stream) peekHead(in *bufio.Reader) ([]byte, error) {
	for blank := 1; ; blank++ {
		next, err := in.Peek(1)
		if err != nil {
			return nil, err
		}
		if next[0] != '\r' && next[0] != '\n' {
			break
		}
		_, _ = in.Discard(1) // it was peeked
		// Two line ends alone are a ping (RFC 5626 clause 4.4.1).
		if blank%4 == 0 && in.Buffered() == 0 {
			s.expect()
			s.reply([]byte("\r\n"))
		}
	}
	s.partial = true
	for searched := 0; ; {
		data, _ := in.Peek(in.Buffered())
		if i := bytes.Index(data[searched:], []byte("\r\n\r\n")); i >= 0 {
			return data[:searched+i+4], nil
		}
		searched = max(len(data)-3, 0)
		if data, err := in.Peek(len(data) + 1); err != nil {
			return data, err
		}
	}
}
