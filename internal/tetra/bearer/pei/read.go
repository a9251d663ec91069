package pei

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// maxLine is twice the hex of the longest SDS.
	maxLine = 1024
	// endlessLine is the length at which a line is taken for a broken connection.
	endlessLine = 64 << 10
	// endOfData closes the data of AT+CMGS, and so its echo (6.3).
	endOfData = '\x1a'
	// prompt asks for that data, and has no end of line (6.13.2.3).
	prompt = "> "
)

// reader passes on messages and answers. It does not depend on the commands and never
// waits for them, so a message reaches the receiver as soon as its line has ended.
type reader struct {
	*session
	receiver sds.Receiver
	parser   Parser
	// line is the start of the line so far, and length is all of it.
	line   []byte
	length int
	// echoing is set while the next line is the echo of our own data.
	echoing bool
}

// run reads until the port fails.
func (r *reader) run() error {
	chunk := make([]byte, 4096)
	for {
		n, err := r.port.Read(chunk)
		for _, c := range chunk[:n] {
			r.take(c)
		}
		switch {
		case r.length > endlessLine:
			return fmt.Errorf("the radio sent %d characters with no end of line", endlessLine)
		case errors.Is(err, io.EOF):
			return errors.New("the radio's end closed the connection")
		case err != nil:
			return err
		}
	}
}

func (r *reader) take(c byte) {
	if c != '\r' && c != '\n' && c != endOfData {
		r.length++
		if r.length <= maxLine {
			r.line = append(r.line, c)
		}
		if string(r.line) == prompt {
			r.prompts.Store(true)
			signal(r.prompted)
			r.line, r.length = r.line[:0], 0
		}
		return
	}
	if r.length > maxLine {
		lost := r.parser.End()
		r.Unreadable(r.receiver, 0, errors.Join(lost, fmt.Errorf("pei: a line of %d characters is over the limit of %d", r.length, maxLine)))
	} else if r.length > 0 {
		r.handle(string(r.line))
	}
	r.line, r.length = r.line[:0], 0
}

func (r *reader) handle(text string) {
	line, err := r.parser.Parse(text)
	if err != nil {
		r.Unreadable(r.receiver, r.senderOf(line.SDS), err)
	}
	if line.Kind == KindSDS || line.Kind == KindOK || line.Kind == KindError {
		r.heard.Store(int64(time.Since(r.began)))
	}
	switch line.Kind {
	case KindSDS:
		r.receive(line.SDS)
	case KindRegistration:
		r.setRegistration(line.Registration)
	case KindOK, KindError, KindSending, KindSelection:
		select {
		case r.answers <- line:
		default: // so many, and nobody waits for one
		}
	case KindHex:
		if !r.echoing {
			r.Unreadable(r.receiver, 0, errors.New("pei: data with no +CTSDSR before it"))
		}
	case KindText:
		// An echo or a banner: both are signs of a radio that has just started.
		if !strings.HasPrefix(strings.ToUpper(text), "AT") && !r.echoing {
			r.Unreadable(r.receiver, 0, errors.New("pei: a line that is neither an answer nor a message"))
		}
		signal(r.restarted)
	}
	r.echoing = strings.HasPrefix(text, "AT+CMGS=")
}

func (r *reader) receive(heard SDS) {
	if heard.Called.SSI == r.options.ISSI && heard.Called.Network != (sds.Network{}) {
		r.learnt = heard.Called.Network
	}
	if err := r.checkHome(heard); err != nil {
		r.Discard(err)
		return
	}
	heard.Called.SSI = cmp.Or(heard.Called.SSI, r.options.ISSI)
	m, err := heard.Message()
	if err != nil {
		r.Unreadable(r.receiver, heard.Calling.SSI, err)
		return
	}
	r.receiver.Receive(m)
}

// senderOf returns the ISSI that a damaged message is counted against, or zero.
func (r *reader) senderOf(m SDS) idmap.ISSI {
	if r.checkHome(m) != nil {
		return 0
	}
	return m.Calling.SSI
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// forget takes back a signal that nobody has seen.
func forget(c <-chan struct{}) {
	select {
	case <-c:
	default:
	}
}
