package pei

import (
	"context"
	"errors"
	"fmt"
	"io"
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

	selectSDS = "AT+CTSDS=12,0,0,0,0"
)

var errSilent = errors.New("the radio does not answer")

// request is an AT+CMGS that waits for its turn.
type request struct {
	command string
	result  chan error
}

// step is one command of the set-up.
type step struct {
	command string
	// other is the form that some radios want instead.
	other string
	// refused keeps each repeat of the set-up from logging the same refusal.
	refused bool
}

// session is one connection to the radio. One goroutine reads, and one gives commands.
type session struct {
	*Bearer
	port      io.ReadWriteCloser
	began     time.Time
	steps     []step
	requests  chan request
	answers   chan Line
	restarted chan struct{}
	ended     <-chan struct{}
	fail      context.CancelCauseFunc
	// heard is when the last answer or message came, counted from began.
	heard atomic.Int64
	// echoing is set while the next line is the echo of our own data. It belongs to the reader.
	echoing bool
}

func runSession(ctx context.Context, b *Bearer, port io.ReadWriteCloser, r sds.Receiver) error {
	ctx, fail := context.WithCancelCause(ctx)
	s := &session{
		Bearer: b, port: port, began: time.Now(), steps: setupSteps(b.options.Setup), ended: ctx.Done(), fail: fail,
		requests: make(chan request), answers: make(chan Line, 16), restarted: make(chan struct{}, 1),
	}
	b.current.Store(s)
	read := make(chan struct{})
	go func() {
		defer close(read)
		fail(s.read(r))
	}()
	for ctx.Err() == nil {
		s.serve()
	}
	b.SetDown(nil)
	port.Close()
	<-read
	return context.Cause(ctx)
}

func setupSteps(commands []string) (steps []step) {
	for _, c := range commands {
		steps = append(steps, step{command: c})
	}
	if len(steps) > 0 {
		return steps
	}
	steps = []step{{command: "ATE0"}}
	for _, protocol := range []int{sds.ProtocolLIP, sds.ProtocolLRRP, sds.ProtocolLRRPTL} {
		steps = append(steps, step{command: fmt.Sprintf("AT+CTSP=1,3,%d", protocol), other: fmt.Sprintf("AT+CTSP=2,3,%d", protocol)})
	}
	return steps
}

// serve sets the radio up, and sends messages until that is due again.
func (s *session) serve() {
	if err := s.setUp(); err != nil {
		s.silent(err)
		return
	}
	s.SetUp()
	refresh, settled := time.After(s.options.Refresh), time.After(setupSpacing)
	var (
		restarted <-chan struct{}
		// last is the latest message, and lastAt is when the radio took it, if it did.
		last   string
		lastAt time.Time
	)
	for {
		select {
		case <-settled:
			restarted = s.restarted
		case <-restarted:
			return
		case <-refresh:
			return
		case <-s.ended:
			return
		case line := <-s.answers:
			s.unasked(line)
			if line.Kind == KindError && line.Error == errBusy && time.Since(lastAt) < answerTimeout {
				// The message before was taken and never sent, and its sender cannot be told any more.
				lastAt = time.Time{}
				time.Sleep(lateErrorWait)
				if errors.Is(s.transmit(last), sds.ErrDown) {
					return
				}
			}
		case r := <-s.requests:
			err := s.transmit(r.command)
			if r.result <- err; errors.Is(err, sds.ErrDown) {
				return
			}
			if last, lastAt = r.command, (time.Time{}); err == nil {
				lastAt = time.Now()
			}
		}
	}
}

func (s *session) transmit(command string) error {
	err := s.command(selectSDS+"\r\n", answerTimeout)
	if err == nil {
		err = s.command(command, sendTimeout)
	}
	s.silent(err)
	return err
}

// silent takes the bearer down if err is errSilent. The port stays open while anything is heard on it.
func (s *session) silent(err error) {
	switch {
	case !errors.Is(err, errSilent):
	case time.Since(s.began)-time.Duration(s.heard.Load()) >= stallTimeout:
		s.fail(errSilent)
	default:
		s.SetDown(errSilent)
	}
}

// setUp fails only if the radio is silent: one that refuses a protocol still carries the others.
func (s *session) setUp() error {
	for i := range s.steps {
		step := &s.steps[i]
		err := s.setUpWith(step.command)
		if err != nil && !errors.Is(err, sds.ErrDown) && step.other != "" && s.setUpWith(step.other) == nil {
			step.command, err = step.other, nil
		}
		switch {
		case errors.Is(err, sds.ErrDown):
			return err
		case err == nil:
			step.other = ""
		case !step.refused:
			s.Warn("set-up refused", fmt.Errorf("%s: %w", step.command, err))
		}
		step.refused = err != nil
		if i == 0 {
			// What was seen up to here is dealt with by this very set-up.
			select {
			case <-s.restarted:
			default:
			}
		}
	}
	return nil
}

func (s *session) setUpWith(command string) error {
	if err := s.command(command+"\r\n", answerTimeout); !errors.Is(err, errRegistered) {
		return err
	}
	return nil
}

// command writes text and waits for its OK. The error is the radio's, or wraps sds.ErrDown.
func (s *session) command(text string, timeout time.Duration) error {
	for len(s.answers) > 0 {
		s.unasked(<-s.answers)
	}
	// A write to a serial port takes no deadline.
	written := make(chan error, 1)
	go func() {
		_, err := io.WriteString(s.port, text)
		written <- err
	}()
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	var doubtful *Line
	for {
		select {
		case err := <-written:
			if written = nil; err != nil {
				s.fail(err)
			}
		case line := <-s.answers:
			if doubtful != nil {
				s.unasked(*doubtful)
			}
			if line.Kind == KindOK {
				return nil
			} else if !line.Error.fromAir() {
				return line.Error
			}
			doubtful = &line
			timer.Reset(lateErrorWait)
		case <-timer.C:
			if doubtful != nil {
				return doubtful.Error
			} else if written != nil {
				s.fail(errors.New("the radio's end does not read"))
			}
			return fmt.Errorf("%w: %w", sds.ErrDown, errSilent)
		case <-s.ended:
			return sds.ErrDown
		}
	}
}

// unasked notes an error that came after its command's OK.
func (s *session) unasked(line Line) {
	if line.Kind == KindError {
		s.Warn("an earlier message failed", line.Error)
	}
}
