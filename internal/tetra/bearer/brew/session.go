package brew

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// maxHeaders bounds the headers that wait for their data. Past it the older half is forgotten.
	maxHeaders = 2048
	// maxOwed bounds the reports that wait for the store. Past it a message gets none.
	maxOwed = 4096
)

// session is one WebSocket.
type session struct {
	*Bearer
	conn *websocket.Conn
	// ctx ends with the session, and fail ends it.
	ctx  context.Context
	fail context.CancelCauseFunc
	owed chan uuid.UUID
	// headers and olderHeaders belong to the reader.
	headers, olderHeaders map[uuid.UUID]parties

	mu      sync.Mutex
	waiting map[uuid.UUID]chan error
}

type parties struct{ from, to idmap.ISSI }

func runSession(ctx context.Context, b *Bearer, conn *websocket.Conn, r sds.Receiver) error {
	ctx, fail := context.WithCancelCause(ctx)
	s := &session{
		Bearer: b, conn: conn, ctx: ctx, fail: fail, owed: make(chan uuid.UUID, maxOwed),
		headers: map[uuid.UUID]parties{}, waiting: map[uuid.UUID]chan error{},
	}
	var running sync.WaitGroup
	running.Go(func() { fail(s.read(r)) })
	running.Go(func() { s.report(r) })
	if s.register() {
		b.current.Store(s)
		b.SetUp()
		fail(s.ping())
	}
	b.SetDown(nil)
	running.Wait()
	return context.Cause(ctx)
}

// write reports whether the frame left. If not, the session is over.
func (s *session) write(f Frame) bool {
	ctx, cancel := context.WithTimeout(s.ctx, s.options.Timeout)
	defer cancel()
	err := s.conn.Write(ctx, websocket.MessageBinary, f.Encode())
	if err != nil {
		s.fail(err)
	}
	return err == nil
}

func (s *session) register() bool {
	now := time.Now()
	for _, issi := range s.registered {
		if !s.write(Frame{Kind: Register, Source: issi, Time: now}) {
			return false
		}
	}
	return len(s.options.Groups) == 0 || s.write(Frame{Kind: Affiliate, Source: s.options.ISSI, Time: now, Groups: s.options.Groups})
}

func (s *session) ping() error {
	for {
		select {
		case <-s.ctx.Done():
			return nil
		case <-time.After(s.options.Timeout):
		}
		ctx, cancel := context.WithTimeout(s.ctx, s.options.Timeout)
		err := s.conn.Ping(ctx)
		cancel()
		if err != nil {
			return fmt.Errorf("the server answered no ping within %v", s.options.Timeout)
		}
	}
}

func (s *session) send(ctx context.Context, m sds.Message) error {
	id, result := uuid.New(), make(chan error, 1)
	s.mu.Lock()
	s.waiting[id] = result
	s.mu.Unlock()
	defer s.settle(id, nil)
	if !s.write(Frame{Kind: Header, ID: id, Source: m.From, Destination: m.To}) ||
		!s.write(Frame{Kind: Data, ID: id, Data: m.Data, Bits: m.Bits}) {
		return sds.ErrDown
	}
	select {
	case err := <-result:
		return err
	case <-time.After(s.options.Timeout):
		return fmt.Errorf("the server sent no SDS report within %v", s.options.Timeout)
	case <-s.ctx.Done():
		return sds.ErrDown
	case <-ctx.Done():
		return ctx.Err()
	}
}

// settle ends the wait for a report, if there is one.
func (s *session) settle(id uuid.UUID, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if result, ok := s.waiting[id]; ok {
		delete(s.waiting, id)
		result <- err
	}
}

func (s *session) read(r sds.Receiver) error {
	for {
		kind, message, err := s.conn.Read(s.ctx)
		if err != nil {
			return err
		}
		if kind != websocket.MessageBinary {
			continue
		}
		f, err := Decode(message)
		if err == nil {
			err = s.handle(f, r)
		}
		if err != nil {
			s.Discard(err)
		}
	}
}

func (s *session) handle(f Frame, r sds.Receiver) error {
	switch f.Kind {
	case Header:
		s.headers[f.ID] = parties{f.Source, f.Destination}
		if len(s.headers) >= maxHeaders/2 {
			lost := len(s.olderHeaders)
			s.olderHeaders, s.headers = s.headers, map[uuid.UUID]parties{}
			if lost > 0 {
				return fmt.Errorf("brew: %d SDS headers never got their data", lost)
			}
		}
	case Data:
		return s.receive(f, r)
	case Report:
		var err error
		if f.Status != 0 {
			err = fmt.Errorf("the server reported status %d", f.Status)
		}
		s.settle(f.ID, err)
	case Malformed:
		s.refused(f, errors.New("the server found a frame malformed"))
	case Restricted:
		s.refused(f, errors.New("the server does not allow this account a frame that it sent"))
	}
	return nil
}

func (s *session) receive(f Frame, r sds.Receiver) error {
	p, ok := s.headers[f.ID]
	if !ok {
		if p, ok = s.olderHeaders[f.ID]; !ok {
			return errors.New("brew: SDS data with no header")
		}
	}
	delete(s.headers, f.ID)
	delete(s.olderHeaders, f.ID)
	m := sds.Message{From: p.from, To: p.to, Data: f.Data, Bits: f.Bits}
	if err := m.Validate(); err != nil {
		return fmt.Errorf("brew: %w", err)
	}
	r.Receive(m)
	select {
	case s.owed <- f.ID:
	default:
		s.Warn("SDS report withheld", fmt.Errorf("%d wait for the store already", maxOwed))
	}
	return nil
}

// refused fails the message that an error frame quotes, if it quotes one.
func (s *session) refused(f Frame, cause error) {
	s.Warn("frame refused", cause)
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, result := range s.waiting {
		if bytes.Contains(f.Data, id[:]) {
			delete(s.waiting, id)
			result <- cause
		}
	}
}

// report tells the server of each message once it is safe, without holding up the reader.
func (s *session) report(r sds.Receiver) {
	var batch []uuid.UUID
	for {
		select {
		case <-s.ctx.Done():
			return
		case id := <-s.owed:
			batch = append(batch[:0], id)
		}
		for range len(s.owed) {
			batch = append(batch, <-s.owed)
		}
		if !s.AwaitSync(s.ctx, r) {
			return
		}
		for _, id := range batch {
			if !s.write(Frame{Kind: Report, ID: id}) {
				return
			}
		}
	}
}
