package sipnet

import (
	"bytes"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/emiago/sipgo/sip"
)

// recording is a connection that has nothing more to say than in.
type recording struct {
	net.Conn
	in io.Reader
}

func (r recording) Read(p []byte) (int, error)     { return r.in.Read(p) }
func (recording) SetReadDeadline(time.Time) error  { return nil }
func (recording) SetWriteDeadline(time.Time) error { return nil }

// responsesTo serves a stream with a handler that quotes each body in a Warning.
func responsesTo(t *testing.T, in io.Reader) (responses []string) {
	e, err := Listen(Options{
		Agent: "agent", Limits: Limits{Body: 100}, Dropped: func(Origin, string) {},
		Handle: func(r *Request) { r.Respond(Refusal(sip.StatusForbidden, string(r.Body()))) },
	})
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	s := newStream(e, recording{in: in}, Origin{})
	s.read()
	for response := range strings.SplitAfterSeq(string(s.out), "\r\n\r\n") {
		// The answers to pings are left out: only a pause makes two line ends a ping.
		if response = strings.TrimLeft(response, "\r\n"); response != "" {
			responses = append(responses, response)
		}
	}
	return responses
}

// FuzzStream checks that a stream means the same in any pieces, and that nothing in it breaks the framing of the responses.
func FuzzStream(f *testing.F) {
	const head = "MESSAGE sip:a@b SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=z9hG4bK1\r\nFrom: <sip:c@d>;tag=1\r\nTo: <sip:a@b>\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\n"
	f.Add([]byte(head + "Content-Length: 9\r\n\r\n\"\r\n\r\nl: 5" + "\r\n\r\n" + head + "l:0\r\n\r\n"))
	f.Add([]byte(head + "Content-Length: 101\r\n\r\n" + strings.Repeat("x", 101) + head + "l: 1\r\nl: 2\r\n\r\n"))
	f.Add([]byte("SIP/2.0 503 Busy\r\nWarning: 399 h \"why\"\r\nRetry-After: 5\r\nl: 1\r\n\r\nx" + head + "Max-Forwards: x\r\nl: 0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		// More could make responses enough to wait for a writer.
		data = data[:min(len(data), 4<<10)]
		whole, pieces := responsesTo(t, bytes.NewReader(data)), responsesTo(t, iotest.OneByteReader(bytes.NewReader(data)))
		if !slices.Equal(whole, pieces) {
			t.Fatalf("whole: %q\nin pieces: %q", whole, pieces)
		}
		for _, response := range whole {
			if h := scan([]byte(response)); h.response.Status < 400 || h.length != 0 || len(h.response.Warnings) != 1 {
				t.Fatalf("%+v in %q", h, response)
			}
		}
	})
}
