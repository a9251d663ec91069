package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/sds"
)

// Window is the credit that a connector starts with. It comes back as messages
// are read, whatever the store does, so that reports flow while that is down.
const Window = 16384

var errClosed = errors.New("it closed the stream")

// session is one stream. One goroutine reads it, one writes it, and one waits for the store.
type session struct {
	*Bearer
	stream   iwfv1.LinkService_AttachServer
	receiver sds.Receiver
	// ctx ends with the session, and fail ends it.
	ctx             context.Context
	fail            context.CancelCauseFunc
	toWrite, toSync chan struct{}

	// receiving is held while messages go to the receiver, and guards buffer.
	receiving sync.Mutex
	buffer    []byte

	state sync.Mutex
	// Uplink: counts of messages since the stream began. Credit was given for granted.
	received, granted, synced, acknowledged uint64
	// Downlink: the messages that wait for credit, and those that wait for a result.
	credit, lastID uint64
	outbox         []*iwfv1.Sds
	waiting        map[uint64]chan error
	// lastResult tells a stalled connector from one that lost a single result.
	lastResult time.Time
}

func newSession(b *Bearer, stream iwfv1.LinkService_AttachServer) *session {
	ctx, fail := context.WithCancelCause(stream.Context())
	return &session{
		Bearer: b, stream: stream, receiver: b.receiver, ctx: ctx, fail: fail,
		toWrite: make(chan struct{}, 1), toSync: make(chan struct{}, 1),
		buffer: make([]byte, 0, sds.MaxOctets), granted: Window, waiting: map[uint64]chan error{},
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// run returns when the session fails. Only that return ends a blocked Recv or
// Send on a server's stream, so their goroutines end just after it.
func (s *session) run(first *iwfv1.AttachRequest) error {
	go func() { s.fail(s.read(first)) }()
	go func() { s.fail(s.write()) }()
	for {
		select {
		case <-s.ctx.Done():
			s.stop(nil)
			return context.Cause(s.ctx)
		case <-s.toSync:
		}
		s.state.Lock()
		received := s.received
		s.state.Unlock()
		if s.AwaitSync(s.ctx, s.receiver) {
			s.state.Lock()
			s.synced = received
			s.state.Unlock()
			signal(s.toWrite)
		}
	}
}

// stop ends the session. Nothing goes to the receiver once it has returned.
func (s *session) stop(cause error) {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	s.fail(cause)
}

func (s *session) read(frame *iwfv1.AttachRequest) error {
	for {
		if err := s.receive(frame.GetMessages()); err != nil {
			return err
		}
		s.settle(frame)
		signal(s.toWrite)
		var err error
		if frame, err = s.stream.Recv(); errors.Is(err, io.EOF) {
			return errClosed
		} else if err != nil {
			return err
		}
	}
}

func (s *session) receive(messages []*iwfv1.Sds) error {
	if len(messages) == 0 {
		return nil
	}
	s.state.Lock()
	credit := s.granted - s.received
	s.state.Unlock()
	if uint64(len(messages)) > credit {
		return status.Errorf(codes.ResourceExhausted, "a frame has %d messages, and the credit is %d", len(messages), credit)
	}
	s.receiving.Lock()
	defer s.receiving.Unlock()
	if err := s.ctx.Err(); err != nil {
		return err
	}
	for _, in := range messages {
		source := sds.Network{MCC: in.GetSourceMcc(), MNC: in.GetSourceMnc()}
		if source != (sds.Network{}) && source != s.options.Home {
			s.Discard(fmt.Errorf("link: %d is in network %v, which tetra.mcc and tetra.mnc do not name", in.GetSourceIssi(), source))
		} else if m, err := Unpack(in, s.buffer); err != nil {
			s.Discard(err)
		} else {
			s.receiver.Receive(m)
		}
	}
	s.state.Lock()
	s.received += uint64(len(messages))
	s.state.Unlock()
	signal(s.toSync)
	return nil
}

// settle takes a frame's credit and results.
func (s *session) settle(frame *iwfv1.AttachRequest) {
	if frame.GetCredit() > 0 && !s.Up() {
		s.credited(s)
	}
	s.state.Lock()
	defer s.state.Unlock()
	s.credit += uint64(frame.GetCredit())
	for _, r := range frame.GetResults() {
		if result, ok := s.waiting[r.GetId()]; ok {
			delete(s.waiting, r.GetId())
			s.lastResult = time.Now()
			result <- resultError(r)
		}
	}
}

func resultError(r *iwfv1.DeliveryResult) error {
	var err error
	switch r.GetOutcome() {
	case iwfv1.DeliveryResult_OUTCOME_ACCEPTED:
		return nil
	case iwfv1.DeliveryResult_OUTCOME_BUSY:
		err = sds.ErrBusy
	case iwfv1.DeliveryResult_OUTCOME_UNREACHABLE:
		err = errors.New("the destination is unreachable")
	default:
		err = errors.New("the network did not take the message")
	}
	if r.GetDetail() != "" {
		err = fmt.Errorf("%w: %.200q", err, r.GetDetail())
	}
	return err
}

func (s *session) write() error {
	for frame := (&iwfv1.AttachResponse{Credit: Window}); ; frame = s.nextFrame() {
		if frame != nil {
			if err := s.stream.Send(frame); err != nil {
				return err
			}
		}
		select {
		case <-s.ctx.Done():
			return nil
		case <-s.toWrite:
		}
	}
}

// nextFrame returns all that is due to the connector, or nil.
func (s *session) nextFrame() *iwfv1.AttachResponse {
	s.state.Lock()
	defer s.state.Unlock()
	n, used := min(uint64(len(s.outbox)), s.credit), s.received+Window-s.granted
	// Credit rides with other news until a quarter of it is used.
	if n == 0 && s.synced == s.acknowledged && used < Window/4 {
		return nil
	}
	frame := &iwfv1.AttachResponse{Messages: s.outbox[:n:n], Credit: uint32(used), Acknowledged: s.synced}
	s.outbox, s.credit, s.granted, s.acknowledged = s.outbox[n:], s.credit-n, s.granted+used, s.synced
	return frame
}

func (s *session) send(ctx context.Context, m *iwfv1.Sds) error {
	result, began := make(chan error, 1), time.Now()
	s.state.Lock()
	s.lastID++
	m.Id = s.lastID
	s.outbox, s.waiting[m.Id] = append(s.outbox, m), result
	s.state.Unlock()
	signal(s.toWrite)

	select {
	case err := <-result:
		return err
	case <-s.ctx.Done():
		return sds.ErrDown
	case <-ctx.Done():
		s.withdraw(m)
		return ctx.Err()
	case <-time.After(s.options.Timeout):
	}
	if s.withdraw(m).After(began) {
		return fmt.Errorf("%w: no credit or no delivery result within %v", sds.ErrBusy, s.options.Timeout)
	}
	s.fail(status.Errorf(codes.DeadlineExceeded, "no credit or no delivery result within %v", s.options.Timeout))
	return fmt.Errorf("%w: the connector has stalled", sds.ErrDown)
}

// withdraw gives up on m, and returns the time of the last result for any message.
func (s *session) withdraw(m *iwfv1.Sds) time.Time {
	s.state.Lock()
	defer s.state.Unlock()
	delete(s.waiting, m.GetId())
	s.outbox = slices.DeleteFunc(s.outbox, func(o *iwfv1.Sds) bool { return o == m })
	return s.lastResult
}
