package pei

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// answerTimeout is the wait for a command's answer, and sendTimeout for that of AT+CMGS.
	answerTimeout = 2 * time.Second
	sendTimeout   = 10 * time.Second
	// stallTimeout is how long a radio may say nothing before its port is opened again.
	stallTimeout = 15 * time.Second
	// lateErrorWait is how long an OK may follow an error that was about the message before.
	lateErrorWait = 250 * time.Millisecond
	// setupSpacing keeps a talkative radio from being set up all the time.
	setupSpacing = 500 * time.Millisecond
)

var errSilent = errors.New("the radio does not answer")

// session is one connection to the radio. One goroutine reads, and one gives commands.
type session struct {
	*Bearer
	port                io.ReadWriteCloser
	began               time.Time
	requests            chan *outgoing
	answers             chan Line
	restarted, prompted chan struct{}
	ended               <-chan struct{}
	fail                context.CancelCauseFunc
	// heard is when the last answer or message came, counted from began.
	heard atomic.Int64
	// prompts is set once the radio has asked for a message's data.
	prompts atomic.Bool

	// These belong to the goroutine that gives commands.
	steps []step
	// selection is the AT+CTSDS that goes before each message.
	selection string
	// sentBefore is set once a message has shown whether the radio prompts.
	sentBefore bool
	taken      taken

	// The bearer is up while the radio is answering and its registration is usable.
	mu           sync.Mutex
	answering    bool
	registration Registration
}

func runSession(ctx context.Context, b *Bearer, port io.ReadWriteCloser, r sds.Receiver) error {
	ctx, fail := context.WithCancelCause(ctx)
	s := &session{
		Bearer: b, port: port, began: time.Now(), ended: ctx.Done(), fail: fail, registration: NotReported,
		steps: setupSteps(b.options.Setup), selection: selectionIn(b.options.Setup),
		requests: make(chan *outgoing), answers: make(chan Line, 64), restarted: make(chan struct{}, 1), prompted: make(chan struct{}, 1),
	}
	b.current.Store(s)
	var reading sync.WaitGroup
	reading.Go(func() { fail((&reader{session: s, receiver: r}).run()) })
	for ctx.Err() == nil {
		s.serve()
	}
	s.setSilent(nil)
	port.Close()
	reading.Wait()
	return context.Cause(ctx)
}

func (s *session) setAnswering() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answering = true
	s.showState()
}

func (s *session) setSilent(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answering = false
	s.SetRegistration("")
	s.SetDown(cause)
}

func (s *session) setRegistration(r Registration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.registration = r
	if s.answering {
		s.showState()
	}
}

func (s *session) showState() {
	s.SetRegistration(s.registration.String())
	if s.registration.usable() {
		s.SetUp()
	} else {
		s.SetDown(fmt.Errorf("the radio is not registered to its network: %v", s.registration))
	}
}

// serve sets the radio up, and sends messages until that is due again.
func (s *session) serve() {
	if err := s.setUp(); err != nil {
		s.noteSilence(err)
		return
	}
	s.setAnswering()
	refresh, settled := time.After(s.options.Refresh), time.After(setupSpacing)
	var restarted <-chan struct{}
	for {
		o := s.taken.nextRepeat()
		if o != nil {
			time.Sleep(lateErrorWait) // a radio that was busy needs a moment
		} else {
			select {
			case <-settled:
				restarted = s.restarted
				continue
			case <-restarted:
				return
			case <-refresh:
				return
			case <-s.ended:
				return
			case line := <-s.answers:
				s.unasked(line)
				continue
			case o = <-s.requests:
			}
		}
		if err := s.transmit(o); errors.Is(err, sds.ErrDown) {
			return
		}
	}
}

// noteSilence takes the bearer down if err is errSilent. The port stays open while anything is heard on it.
func (s *session) noteSilence(err error) {
	switch {
	case !errors.Is(err, errSilent):
	case time.Since(s.began)-time.Duration(s.heard.Load()) >= stallTimeout:
		s.fail(errSilent)
	default:
		s.setSilent(errSilent)
	}
}

// command gives a command of one line. The error is the radio's, or wraps sds.ErrDown.
func (s *session) command(text string) error {
	s.catchUp()
	return s.exchange(text+"\r\n", answerTimeout, s.unasked)
}

// catchUp deals with the lines that came before a command, and so are no answer to it.
func (s *session) catchUp() {
	for len(s.answers) > 0 {
		s.unasked(<-s.answers)
	}
}

// write starts to write text, because a write to a serial port takes no deadline.
// The channel is closed when it is over. A failure ends the session.
func (s *session) write(text string) <-chan struct{} {
	written := make(chan struct{})
	go func() {
		defer close(written)
		if _, err := io.WriteString(s.port, text); err != nil {
			s.fail(err)
		}
	}()
	return written
}

// timedOut returns the error for a radio that has let the time pass, and ends the session if it did not even read.
func (s *session) timedOut(written <-chan struct{}) error {
	select {
	case <-written:
	default:
		s.fail(errors.New("the radio's end does not read"))
	}
	return fmt.Errorf("%w: %w", sds.ErrDown, errSilent)
}

// exchange writes text and waits for its OK. The lines before that go to inform.
func (s *session) exchange(text string, timeout time.Duration, inform func(Line)) error {
	written := s.write(text)
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	// held is an error that is about an earlier message if another answer follows it.
	var held *Line
	for {
		select {
		case line := <-s.answers:
			if line.Kind != KindOK && line.Kind != KindError {
				inform(line)
				continue
			}
			if held != nil {
				s.unasked(*held)
			}
			if line.Kind == KindOK {
				return nil
			} else if !line.Error.fromAir() {
				return line.Error
			}
			held = &line
			timer.Reset(lateErrorWait)
		case <-timer.C:
			if held != nil {
				return held.Error
			}
			return s.timedOut(written)
		case <-s.ended:
			return sds.ErrDown
		}
	}
}

// unasked deals with a line that is no command's final answer.
func (s *session) unasked(line Line) {
	switch {
	case line.Kind == KindSelection:
		s.selection = selectionLike(line.Selection)
	case line.Kind == KindError:
		s.Warn("an earlier message failed", line.Error)
		if line.Error.fromAir() {
			s.taken.lateError(line.Error)
		}
	case line.Sending.Failed:
		s.Warn("an earlier message failed", errNotSent)
		s.taken.failed(line.Sending.Instance)
	case line.Sending.Sent:
		s.confirms.Store(true)
		s.taken.sent(line.Sending.Instance)
	}
}
