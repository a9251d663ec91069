package link

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// spoolStep is how many spooled reports are delivered between two looks at what has arrived.
	spoolStep = 64
	// behindAt is the octets that must wait before reports are spooled: about a millisecond's work.
	// The spool makes a report dearer, so a shorter delay is over sooner without it.
	behindAt = 12 << 10
	// maxSpent is the most octets of a frame whose room is used again.
	maxSpent = 16 << 10
	// prefetchRun is how many senders the receiver is told of at once.
	prefetchRun = 64
)

var errShed = errors.New("link: more periodic reports arrive than the gateway can take")

// read takes the connector's frames, and leaves their messages to deliver.
func (s *session) read(f *frame) (err error) {
	for read := uint64(0); err == nil; err = s.stream.RecvMsg(f) {
		s.state.Lock()
		credit := s.granted - read
		s.state.Unlock()
		if f.count > credit {
			return status.Errorf(codes.ResourceExhausted, "a frame has %d messages, and the credit is %d", f.count, credit)
		}
		s.settle(f.head)
		read += f.count
		if f.count > 0 {
			s.arrived <- f.messages // the credit leaves room for it
			select {
			case f.room = <-s.spent:
			default:
				f.room = nil
			}
		}
	}
	if errors.Is(err, io.EOF) {
		return errClosed
	}
	return err
}

// deliver gives the receiver all that is read, until the reading or the session ends.
func (s *session) deliver() {
	for messages := range s.arrived {
		running := s.step(messages)
		for running && !s.spool.empty() {
			s.yield()
			running = s.step(nil)
		}
	}
}

// yield lets others run between two steps. While the reports cannot leave anyway it sleeps, which can
// take a millisecond. Otherwise no processor would be idle, and Go would look at the sockets only every 10 ms.
func (s *session) yield() {
	if g := s.server.Gateway; g != nil && g.Backlogged() {
		time.Sleep(20 * time.Microsecond)
	} else {
		runtime.Gosched()
	}
}

// step takes messages and all others that have arrived, then some of the spool.
// It returns false once the session has ended.
func (s *session) step(messages encoded) bool {
	s.receiving.Lock()
	defer s.receiving.Unlock()
	if s.ctx.Err() != nil {
		return false
	}
	frames, octets := append(s.frames[:0], messages), len(messages)
	for range len(s.arrived) {
		frames = append(frames, <-s.arrived)
		octets += len(frames[len(frames)-1])
	}
	behind, overtook := octets >= s.behindAt || !s.spool.empty(), 0
	if behind {
		s.spool.setClock()
	}
	for _, messages := range frames {
		overtook += s.take(messages, behind)
		if len(s.spent) < cap(s.spent) && 0 < cap(messages) && cap(messages) <= maxSpent {
			s.spent <- messages
		}
	}
	clear(frames)
	shed := s.spool.takeShed()
	if shed > 0 {
		s.DiscardMany(shed, errShed)
	}
	// The spool keeps its share. Radios whose reports starved there would be polled, which adds to the load.
	for n := spoolStep + 2*overtook; n > 0 && !s.spool.empty(); n -= prefetchRun {
		s.receiver.Prefetch(s.spool.senders(s.senders[:0]))
		s.spool.takeOldest(min(n, prefetchRun), s.receiver)
	}

	s.state.Lock()
	defer s.state.Unlock()
	s.received, s.delivered = s.taken, s.taken
	if !s.spool.empty() {
		s.delivered = s.spool.oldest()
	}
	if s.creditIsDue() {
		signal(s.toWrite)
	}
	signal(s.toSync)
	return true
}

// take delivers messages or, when the gateway is behind, spools those that can wait.
func (s *session) take(messages encoded, behind bool) (delivered int) {
	for i := 0; len(messages) > 0; i++ {
		if !behind && i%prefetchRun == 0 {
			s.receiver.Prefetch(messages.senders(s.senders[:0]))
		}
		m, ok := s.unpack(messages.next())
		switch {
		case !ok:
		case !behind || !periodic(m):
			s.spool.takeFrom(m.From, s.receiver)
			s.receiver.Receive(m)
			delivered++
		default:
			s.spool.push(s.taken, m)
		}
		s.taken++
	}
	return delivered
}

// unpack returns the message in data, or else counts why there is none.
func (s *session) unpack(data []byte) (m sds.Message, ok bool) {
	in := &s.message
	wellFormed := decode(data, in)
	if !wellFormed {
		s.Unreadable(s.receiver, 0, errors.New("link: a message is not an Sds in protobuf"))
		return m, false
	}
	if source := (sds.Network{MCC: in.GetSourceMcc(), MNC: in.GetSourceMnc()}); source != (sds.Network{}) && source != s.options.Home {
		s.Discard(fmt.Errorf("link: %d is in network %v, which tetra.mcc and tetra.mnc do not name", in.GetSourceIssi(), source))
		return m, false
	}
	m, err := Unpack(in, s.buffer)
	if err != nil {
		s.Unreadable(s.receiver, idmap.ISSI(in.GetSourceIssi()), err)
	}
	return m, err == nil
}
