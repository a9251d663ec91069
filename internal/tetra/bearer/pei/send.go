package pei

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// promptWait is how long the first message waits for a prompt, to learn whether the radio gives one (6.13.2.3).
	promptWait = 300 * time.Millisecond
	// confirmationWait is the wait for a message's fate, from a radio that confirms its messages.
	confirmationWait = 10 * time.Second
	// failureWait is how long an emergency waits for bad news from any other radio.
	failureWait = 5 * time.Second
)

func (s *session) send(ctx context.Context, m sds.Message) error {
	o := newOutgoing(m)
	select {
	case s.requests <- o:
	case <-s.ended:
		return sds.ErrDown
	case <-ctx.Done():
		return ctx.Err()
	}
	var patience <-chan time.Time
	for accepted := o.accepted; ; {
		select {
		case err := <-o.result:
			return err
		case wait := <-accepted:
			accepted, patience = nil, time.After(wait)
		case <-patience:
			o.tell(nil)
		case <-s.ended:
			o.tell(sds.ErrDown)
		case <-ctx.Done():
			o.tell(ctx.Err())
		}
	}
}

// transmit gives the radio one message, and its sender the news so far.
func (s *session) transmit(o *outgoing) error {
	s.taken.beginNext()
	news, err := s.give(o)
	if err != nil {
		for _, line := range news {
			s.unasked(line)
		}
		s.noteSilence(err) // before the sender hears of it, and looks for a bearer that is up
		s.taken.refused(o, err)
		return err
	}
	// Of the +CMGS lines before the OK, the message's own is the last that has no status, or else the last.
	own := len(news) - 1
	for i, line := range news {
		if !line.Sending.Sent && !line.Sending.Failed {
			own = i
		}
	}
	var answer Sending
	if own >= 0 {
		answer = news[own].Sending
		for _, line := range news[:own] {
			s.unasked(line)
		}
	}
	switch {
	case answer.Sent:
		o.tell(nil)
	case answer.Failed:
		s.taken.refused(o, errNotSent)
	default:
		s.taken.add(o, answer.Instance)
	}
	for _, line := range news[own+1:] {
		s.unasked(line)
	}
	switch {
	case s.confirms.Load():
		o.await(confirmationWait)
	case o.urgent:
		o.await(failureWait)
	default:
		o.tell(nil)
	}
	return nil
}

// give runs AT+CMGS, and returns the +CMGS lines that came while it ran.
func (s *session) give(o *outgoing) (news []Line, err error) {
	if err := s.command(s.selection); err != nil {
		return nil, err
	}
	s.catchUp()
	text := o.header + o.data
	if s.prompts.Load() || !s.sentBefore {
		if err := s.awaitPrompt(o.header); err != nil {
			return nil, err
		}
		s.sentBefore, text = true, o.data
	}
	err = s.exchange(text, sendTimeout, func(line Line) {
		if line.Kind == KindSending && len(news) < maxTaken {
			news = append(news, line)
		}
	})
	return news, err
}

// awaitPrompt writes the first line of AT+CMGS, and returns when its data may follow.
func (s *session) awaitPrompt(header string) error {
	forget(s.prompted)
	prompts, wait := s.prompts.Load(), promptWait
	if prompts {
		wait = answerTimeout
	}
	written, timeout := s.write(header), time.After(wait)
	// held has the errors that are about an earlier message if the radio goes on.
	var held []Line
	for waiting := true; waiting; {
		select {
		case <-s.prompted:
			waiting = false
		case line := <-s.answers:
			switch {
			case line.Kind != KindError:
				s.unasked(line)
			case !line.Error.fromAir():
				return line.Error
			default:
				held = append(held, line)
			}
		case <-timeout:
			if prompts && len(held) > 0 {
				return held[len(held)-1].Error
			}
			waiting = false
		case <-s.ended:
			return sds.ErrDown
		}
	}
	for _, line := range held {
		s.unasked(line)
	}
	select {
	case <-written:
		return nil
	case <-time.After(answerTimeout):
		return s.timedOut(written)
	}
}

// hexDigits returns one digit for each four bits, the last filled with zeros (6.3).
func hexDigits(m sds.Message) string {
	data := slices.Clone(m.Data)
	data[len(data)-1] &= 0xFF << (8*len(data) - m.Bits)
	return fmt.Sprintf("%X", data)[:(m.Bits+3)/4]
}
