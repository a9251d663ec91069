package pei

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// maxLine is twice the hex of the longest SDS.
	maxLine = 1024
	// endlessLine is the length at which a line is taken for a broken connection.
	endlessLine = 64 << 10
	// endOfData closes the data of AT+CMGS, and so its echo.
	endOfData = 0x1A
)

// read passes on messages and answers until the port fails. It does not depend
// on the commands, so reports are heard from a radio that answers none.
func (s *session) read(r sds.Receiver) error {
	var (
		parser Parser
		chunk  = make([]byte, 4096)
		line   = make([]byte, 0, maxLine)
		length int
	)
	for {
		n, err := s.port.Read(chunk)
		for _, c := range chunk[:n] {
			if c != '\r' && c != '\n' && c != endOfData {
				if length++; length <= maxLine {
					line = append(line, c)
				} else if length > endlessLine {
					return fmt.Errorf("the radio sent %d characters with no end of line", endlessLine)
				}
				continue
			}
			if length > maxLine {
				s.Discard(errors.Join(parser.End(), fmt.Errorf("pei: a line of %d characters is over the limit of %d", length, maxLine)))
			} else if length > 0 {
				s.handle(&parser, string(line), r)
			}
			line, length = line[:0], 0
		}
		if errors.Is(err, io.EOF) {
			return errors.New("the radio's end closed the connection")
		} else if err != nil {
			return err
		}
	}
}

func (s *session) handle(parser *Parser, text string, r sds.Receiver) {
	line, err := parser.Parse(text)
	if err != nil {
		s.Discard(err)
	}
	if line.Kind == KindSDS || line.Kind == KindOK || line.Kind == KindError {
		s.heard.Store(int64(time.Since(s.began)))
	}
	switch line.Kind {
	case KindSDS:
		if line.SDS.Service != ServiceSDS {
			return
		}
		if m, err := s.admit(line.SDS); err != nil {
			s.Discard(err)
		} else {
			r.Receive(m)
		}
	case KindOK, KindError:
		select {
		case s.answers <- line:
		default: // so many, and nobody waits for one
		}
	case KindNotSent:
		s.Warn("an earlier message failed", errors.New("the radio could not send it"))
	case KindHex:
		if !s.echoing {
			s.Discard(errors.New("pei: data with no +CTSDSR before it"))
		}
	case KindText:
		// An echo or a banner: both are signs of a radio that has just started.
		if !strings.HasPrefix(text, "AT") && !s.echoing {
			s.Discard(errors.New("pei: a line that is neither an answer nor a message"))
		}
		select {
		case s.restarted <- struct{}{}:
		default:
		}
	}
	s.echoing = strings.HasPrefix(text, "AT+CMGS=")
}
