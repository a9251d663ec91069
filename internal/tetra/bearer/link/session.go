package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Window is the credit that a connector starts with. It comes back as messages
// are read, whatever the store does, so that reports flow while that is down.
const Window = 16384

// syncEvery spaces acknowledgements. One for each frame would cost more than its reports do.
const syncEvery = 20 * time.Millisecond

// ownedEvery is how soon a connector hears that a partition has moved.
const ownedEvery = 250 * time.Millisecond

var errClosed = errors.New("it closed the stream")

// session is one stream. It has a goroutine each to read it, to deliver what was read,
// to write it, and to wait for the store.
type session struct {
	*Bearer
	stream   iwfv1.LinkService_AttachServer
	receiver sds.Receiver
	// ctx ends with the session, and fail ends it.
	ctx             context.Context
	fail            context.CancelCauseFunc
	toWrite, toSync chan struct{}

	// arrived has the messages of each frame that is read, and spent the room of a few that have been delivered.
	arrived, spent chan encoded

	// receiving is held while messages go to the receiver, and guards what follows.
	receiving sync.Mutex
	message   iwfv1.Sds
	buffer    []byte
	behindAt  int
	frames    [16]encoded
	senders   [prefetchRun]idmap.ISSI
	spool     spool
	taken     uint64

	state sync.Mutex
	// Uplink: counts of messages since the stream began. Credit was given for granted,
	// and none of delivered is in the spool.
	received, granted, delivered, synced, acknowledged uint64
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
		toWrite: make(chan struct{}, 1), toSync: make(chan struct{}, 1), arrived: make(chan encoded, Window), spent: make(chan encoded, 16),
		buffer: make([]byte, 0, sds.MaxOctets), behindAt: behindAt, granted: Window, waiting: map[uint64]chan error{},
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
func (s *session) run(first *frame) error {
	var readErr error
	go func() { readErr = s.read(first); close(s.arrived) }()
	go func() { s.deliver(); s.fail(readErr) }()
	go func() { s.fail(s.write()) }()
	for {
		select {
		case <-s.ctx.Done():
			s.stop(nil)
			return context.Cause(s.ctx)
		case <-s.toSync:
		}
		s.state.Lock()
		delivered := s.delivered
		s.state.Unlock()
		if err := s.AwaitSync(s.ctx, s.receiver); err == nil {
			s.state.Lock()
			s.synced = delivered
			s.state.Unlock()
			signal(s.toWrite)
		}
		select {
		case <-s.ctx.Done():
		case <-time.After(syncEvery):
		}
	}
}

// stop ends the session. Nothing goes to the receiver once it has returned.
func (s *session) stop(cause error) {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	s.fail(cause)
}

// settle takes a frame's credit and results.
func (s *session) settle(frame *iwfv1.AttachRequest) {
	if frame.GetCredit() > 0 && !s.Up() {
		s.credited(s)
	}
	s.state.Lock()
	defer s.state.Unlock()
	s.credit += uint64(frame.GetCredit())
	if frame.GetCredit() > 0 && len(s.outbox) > 0 {
		signal(s.toWrite)
	}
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
	frame := &iwfv1.AttachResponse{Credit: Window}
	var look <-chan time.Time
	if s.server.Gateway != nil {
		frame.Partitions, look = new(s.server.Gateway.Owned()), time.Tick(ownedEvery)
	}
	for told := frame.GetPartitions(); ; {
		if frame != nil {
			if err := s.stream.Send(frame); err != nil {
				return err
			}
		}
		var news *uint64
		select {
		case <-s.ctx.Done():
			return nil
		case <-s.toWrite:
		case <-look:
			if owned := s.server.Gateway.Owned(); owned != told {
				news, told = &owned, owned
			}
		}
		frame = s.nextFrame(news)
	}
}

// nextFrame returns all that is due to the connector, or nil. partitions is nil unless they have changed.
func (s *session) nextFrame(partitions *uint64) *iwfv1.AttachResponse {
	s.state.Lock()
	defer s.state.Unlock()
	n, used := min(uint64(len(s.outbox)), s.credit), s.received+Window-s.granted
	if n == 0 && s.synced == s.acknowledged && !s.creditIsDue() && partitions == nil {
		return nil
	}
	frame := &iwfv1.AttachResponse{Messages: s.outbox[:n:n], Credit: uint32(used), Acknowledged: s.synced, Partitions: partitions}
	s.outbox, s.credit, s.granted, s.acknowledged = s.outbox[n:], s.credit-n, s.granted+used, s.synced
	return frame
}

// creditIsDue lets credit ride with other news until a quarter of it is used.
func (s *session) creditIsDue() bool { return s.received+Window-s.granted >= Window/4 }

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
	lastResult := s.withdraw(m)
	if lastResult.After(began) {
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
