package brew

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// maxOwed bounds the reports that wait for the store. Past it a message gets none.
const maxOwed = 4096

// session is one WebSocket.
type session struct {
	*Bearer
	conn *websocket.Conn
	// ctx ends with the session, and fail ends it.
	ctx  context.Context
	fail context.CancelCauseFunc
	owed chan uuid.UUID

	mu      sync.Mutex
	waiting map[uuid.UUID]chan error
}

func runSession(ctx context.Context, b *Bearer, conn *websocket.Conn, r sds.Receiver) error {
	ctx, fail := context.WithCancelCause(ctx)
	s := &session{Bearer: b, conn: conn, ctx: ctx, fail: fail, owed: make(chan uuid.UUID, maxOwed), waiting: map[uuid.UUID]chan error{}}
	in := &reader{session: s, receiver: r, headers: map[uuid.UUID]parties{}}
	var running sync.WaitGroup
	running.Go(func() { fail(in.run()) })
	running.Go(func() { s.report(r) })
	if err := s.register(); err == nil {
		b.current.Store(s)
		b.SetUp()
		s.keepAlive()
	}
	b.SetDown(nil)
	running.Wait()
	return context.Cause(ctx)
}

// write sends frames in order. Its error is sds.ErrDown, and the session is then over.
func (s *session) write(frames ...Frame) error {
	for _, f := range frames {
		ctx, cancel := context.WithTimeout(s.ctx, s.options.Timeout)
		err := s.conn.Write(ctx, websocket.MessageBinary, f.Encode())
		cancel()
		if err != nil {
			s.fail(err)
			return sds.ErrDown
		}
	}
	return nil
}

// ping waits for a pong. Its error is sds.ErrDown, and the session is then over.
func (s *session) ping() error {
	ctx, cancel := context.WithTimeout(s.ctx, s.options.Timeout)
	defer cancel()
	if err := s.conn.Ping(ctx); err != nil {
		s.fail(fmt.Errorf("the server answered no ping within %v", s.options.Timeout))
		return sds.ErrDown
	}
	return nil
}

func (s *session) register() error {
	now := time.Now()
	frames := make([]Frame, 0, len(s.registered)+1)
	for _, issi := range s.registered {
		frames = append(frames, Frame{Kind: Register, Source: issi, Time: now})
	}
	if len(s.options.Groups) > 0 {
		frames = append(frames, Frame{Kind: Affiliate, Source: s.options.ISSI, Time: now, Groups: s.options.Groups})
	}
	return s.write(frames...)
}

// keepAlive pings until the session ends.
func (s *session) keepAlive() {
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(s.options.Timeout):
			_ = s.ping() // a failure ends the session
		}
	}
}

// owe queues the report on a message.
func (s *session) owe(id uuid.UUID) {
	select {
	case s.owed <- id:
	default:
		s.Warn("SDS report withheld", fmt.Errorf("%d wait for the store already", maxOwed))
	}
}

// report tells the server of each message once it is safe, without holding up the reader.
func (s *session) report(r sds.Receiver) {
	var batch []Frame
	for {
		select {
		case <-s.ctx.Done():
			return
		case id := <-s.owed:
			batch = append(batch[:0], Frame{Kind: Report, ID: id})
		}
		for range len(s.owed) {
			batch = append(batch, Frame{Kind: Report, ID: <-s.owed})
		}
		if err := s.AwaitSync(s.ctx, r); err != nil {
			return
		}
		if err := s.write(batch...); err != nil {
			return
		}
	}
}
