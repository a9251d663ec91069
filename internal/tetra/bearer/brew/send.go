package brew

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// firstReportWait is how long a server of unknown habit has to send a report. It
// is short, because an emergency that is not confirmed in time is sent again.
const firstReportWait = 3 * time.Second

// send writes the data with no addresses in both dialects. FreeTetra takes them from
// the header, but would read those in the data as an SDS if they began like one.
func (s *session) send(ctx context.Context, m sds.Message) error {
	id, result := uuid.New(), make(chan error, 1)
	s.mu.Lock()
	s.waiting[id] = result
	s.mu.Unlock()
	defer s.settle(id, nil)

	frames := []Frame{{Kind: Header, ID: id, Source: m.From, Destination: m.To}, {Kind: Data, ID: id, Data: m.Data, Bits: m.Bits}}
	if h, _ := s.dialect.get(); h == addressed {
		// FreeTetra remembers a message until it is released, as its own are.
		frames = append(frames, Frame{Kind: Release, ID: id})
	}
	if err := s.write(frames...); err != nil {
		return err
	}
	return s.awaitResult(ctx, result)
}

func (s *session) awaitResult(ctx context.Context, result <-chan error) error {
	began := time.Now()
	for {
		h, changed := s.dialect.get()
		wait := s.options.Timeout
		switch h {
		case silent, addressed:
			return s.awaitRead(result)
		case unknown:
			wait = min(wait, firstReportWait)
		}
		select {
		case err := <-result:
			return err
		case <-changed:
		case <-time.After(wait - time.Since(began)):
			if h == reports {
				return fmt.Errorf("the server sent no SDS report within %v", wait)
			}
			// A server that has stalled shows nothing of its habit.
			if err := s.ping(); err != nil {
				return err
			}
			s.dialect.saw(silent)
		case <-s.ctx.Done():
			return sds.ErrDown
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// awaitRead returns once the server has read all that was written, which a pong
// shows. An error frame that came before it fails the message.
func (s *session) awaitRead(result <-chan error) error {
	if err := s.ping(); err != nil {
		return err
	}
	select {
	case err := <-result:
		return err
	default:
		return nil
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
