package h2

import (
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// maxHeaders is the most octets in a response's headers.
	maxHeaders = 32 << 10
	// maxUnwritten ends the connection to a server that asks for acknowledgements and does not read them.
	maxUnwritten = 64 << 20
)

// reader takes the server's frames.
type reader struct {
	*Conn
	decoder *hpack.Decoder
	// head is the header block being read, headSize its octets so far, and last is set if it ends its stream.
	head     Response
	headSize int
	last     bool
	// used is what the server has used of our window since that was last restored.
	used uint32
}

func newReader(c *Conn) *reader {
	r := &reader{Conn: c}
	r.decoder = hpack.NewDecoder(firstTableSize, r.takeField)
	r.decoder.SetMaxStringLength(maxHeaders)
	return r
}

func (r *reader) run() error {
	for {
		frame, err := r.framer.ReadFrame()
		if err != nil {
			return err
		}
		r.mu.Lock()
		r.heardAt = r.ticks
		err = r.take(frame)
		if len(r.out) > maxUnwritten {
			err = errors.New("the server does not read")
		}
		accepted := r.accepted
		r.accepted = nil
		r.mu.Unlock()
		if accepted != nil {
			accepted()
		}
		if err != nil {
			return err
		}
	}
}

func (r *reader) take(frame http2.Frame) error {
	s := r.streams[frame.Header().StreamID]
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		r.head, r.headSize, r.last = Response{}, 0, f.StreamEnded()
		return r.takeHeaders(s, f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		return r.takeHeaders(s, f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		r.takeData(s, f)
	case *http2.WindowUpdateFrame:
		if f.StreamID == 0 {
			r.window += int64(f.Increment)
		} else if s != nil {
			s.window += int64(f.Increment)
		}
		r.credit.Broadcast()
	case *http2.RSTStreamFrame:
		if s != nil && f.ErrCode == http2.ErrCodeRefusedStream {
			r.end(s, ErrNotTaken)
		} else if s != nil {
			r.end(s, fmt.Errorf("the server reset the request: %v", f.ErrCode))
		}
	case *http2.SettingsFrame:
		return r.takeSettings(f)
	case *http2.PingFrame:
		if !f.IsAck() {
			_ = r.framer.WritePing(true, f.Data)
			r.Flush()
		}
	case *http2.GoAwayFrame:
		r.retired = true
		for _, s := range r.streams {
			if s.id > f.LastStreamID {
				r.end(s, ErrNotTaken)
			}
		}
		r.vacancy.Broadcast()
	case *http2.PushPromiseFrame:
		return errors.New("the server pushed, which it was told not to")
	}
	return nil
}

// takeHeaders decodes a block also for a stream that has ended, as the next may refer to it.
func (r *reader) takeHeaders(s *stream, fragment []byte, whole bool) error {
	r.headSize += len(fragment) + 1
	if r.headSize > maxHeaders {
		return fmt.Errorf("a response has more than %d octets of headers", maxHeaders)
	}
	if _, err := r.decoder.Write(fragment); err != nil || !whole {
		return err
	}
	if err := r.decoder.Close(); err != nil || s == nil {
		return err
	}
	if s.response.Status == 0 && r.head.Status >= 200 { // neither a provisional response nor trailers
		s.response = r.head
	}
	if r.last {
		r.complete(s)
	}
	return nil
}

func (r *reader) takeField(f Field) {
	switch f.Name {
	case ":status":
		r.head.Status, _ = strconv.Atoi(f.Value) // complete refuses a response with none
	case "location":
		r.head.Location = f.Value
	case "retry-after":
		r.head.RetryAfter = f.Value
	case "warning":
		if r.head.Warning == "" {
			r.head.Warning = f.Value
		}
	}
}

func (r *reader) takeData(s *stream, f *http2.DataFrame) {
	r.used += f.Length
	if r.used > receiveWindow/2 {
		_ = r.framer.WriteWindowUpdate(0, r.used)
		r.used = 0
		r.Flush()
	}
	switch {
	case s == nil:
	case len(s.response.Body)+len(f.Data()) > r.limits.Body:
		r.abandon(s, fmt.Errorf("the response has more than %d octets", r.limits.Body))
	default:
		s.response.Body = append(s.response.Body, f.Data()...)
		if f.StreamEnded() {
			r.complete(s)
		}
	}
}

func (r *reader) complete(s *stream) {
	if s.response.Status == 0 {
		r.end(s, errors.New("the response has no status"))
	} else {
		r.end(s, nil)
	}
}

func (c *Conn) takeSettings(f *http2.SettingsFrame) error {
	if f.IsAck() {
		return nil
	}
	err := f.ForeachSetting(func(setting http2.Setting) error {
		if err := setting.Valid(); err != nil {
			return err
		}
		switch setting.ID {
		case http2.SettingMaxConcurrentStreams:
			c.maxStreams = int(min(setting.Val, assumedStreams))
		case http2.SettingMaxFrameSize:
			c.frameSize = int(setting.Val)
		case http2.SettingHeaderTableSize:
			c.tableRefused = false
		case http2.SettingInitialWindowSize:
			for _, s := range c.streams {
				s.window += int64(setting.Val) - c.streamWindow
			}
			c.streamWindow = int64(setting.Val)
		}
		return nil
	})
	_ = c.framer.WriteSettingsAck()
	c.Flush()
	c.vacancy.Broadcast()
	c.credit.Broadcast()
	return err
}
