package sipnet

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

// branchMark comes before the 16 hex digits that tell our transactions apart.
const branchMark = "z9hG4bK.i"

// Message is a request to send. Its text is written as it is: none may come
// unchecked from outside.
type Message struct {
	Method        string
	URI, From, To string
	// Headers are more header lines, each ending in CRLF.
	Headers     string
	ContentType string
	Body        []byte
}

// append writes m. via is the protocol and sent-by of its Via header.
func (m *Message) append(b []byte, via string, id uint64) []byte {
	var raw [8]byte
	var digits [16]byte
	binary.BigEndian.PutUint64(raw[:], id)
	hex.Encode(digits[:], raw[:])
	b = append(append(append(b, m.Method...), ' '), m.URI...)
	b = append(append(b, " SIP/2.0\r\nVia: "...), via...)
	b = append(append(b, ";rport;branch="+branchMark...), digits[:]...)
	b = append(append(b, "\r\nMax-Forwards: 70\r\nFrom: <"...), m.From...)
	b = append(append(b, ">;tag="...), digits[8:]...)
	b = append(append(b, "\r\nTo: <"...), m.To...)
	b = append(append(b, ">\r\nCall-ID: "...), digits[:]...)
	b = append(append(b, "\r\nCSeq: 1 "...), m.Method...)
	b = append(append(b, "\r\n"...), m.Headers...)
	if m.ContentType != "" {
		b = append(append(append(b, "Content-Type: "...), m.ContentType...), "\r\n"...)
	}
	b = strconv.AppendInt(append(b, "Content-Length: "...), int64(len(m.Body)), 10)
	return append(append(b, "\r\n\r\n"...), m.Body...)
}

// Response is a final response, sent or received.
type Response struct {
	Status int
	// Warnings are the texts of its Warning headers.
	Warnings []string
	// RetryAfter is zero if there is no such header.
	RetryAfter time.Duration
	// Headers are more headers to send, as names and values.
	Headers [][2]string
}

// Refusal returns a response with one Warning. A 503 asks for a second's wait.
func Refusal(status int, warning string) Response {
	r := Response{Status: status, Warnings: []string{warning}}
	if status == sip.StatusServiceUnavailable {
		r.RetryAfter = time.Second
	}
	return r
}

// OK reports whether the request succeeded.
func (r Response) OK() bool { return r.Status/100 == 2 }

func (r Response) String() string {
	text := strings.TrimSpace(strconv.Itoa(r.Status) + " " + reasonPhrases[r.Status])
	if len(r.Warnings) > 0 {
		text += ": " + strings.Join(r.Warnings, "; ")
	}
	return text
}

var reasonPhrases = map[int]string{
	200: "OK", 202: "Accepted", 400: "Bad Request", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	408: "Request Timeout", 413: "Request Entity Too Large", 415: "Unsupported Media Type", 420: "Bad Extension",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 500: "Server Internal Error",
	503: "Service Unavailable", 513: "Message Too Large",
}

// maxWarning is the most octets of one Warning's text.
const maxWarning = 4096

// printable cuts text to at most limit octets, none of which can end a line.
func printable(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit-3] + "..."
	}
	return strings.Map(func(c rune) rune {
		if unicode.IsControl(c) || c == unicode.ReplacementChar || c == '\u2028' || c == '\u2029' {
			return '?'
		}
		return c
	}, text)
}

var (
	quoter   = strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	unquoter = strings.NewReplacer(`\\`, `\`, `\"`, `"`)
)

// encode writes r as the response to request. 3GPP's own warning codes go at
// the start of the text, under SIP's 399 (TS 24.379 clause 4.4).
func (r Response) encode(request *sip.Request, agent string) []byte {
	response := sip.NewResponseFromRequest(request, r.Status, cmp.Or(reasonPhrases[r.Status], "Refused"), nil)
	for _, text := range r.Warnings {
		response.AppendHeader(sip.NewHeader("Warning", "399 "+agent+` "`+quoter.Replace(printable(text, maxWarning))+`"`))
	}
	if r.RetryAfter > 0 {
		response.AppendHeader(sip.NewHeader("Retry-After", strconv.Itoa(int(max(r.RetryAfter/time.Second, 1)))))
	}
	for _, h := range r.Headers {
		response.AppendHeader(sip.NewHeader(h[0], printable(h[1], maxWarning)))
	}
	var b bytes.Buffer
	response.StringWrite(&b)
	return b.Bytes()
}

// head is what one pass over a message's start line and headers finds. For a
// response that is all there is to know.
type head struct {
	// length is the Content-Length: absent, malformed, or the octets of the body.
	length int
	// response has a Status of zero in a request.
	response Response
	// id is that of our transaction, or zero.
	id uint64
}

const (
	lengthAbsent    = -1
	lengthMalformed = -2
	maxWarningsRead = 8
)

func scan(data []byte) head {
	h := head{length: lengthAbsent}
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	if code, ok := bytes.CutPrefix(first, []byte("SIP/2.0 ")); ok && len(code) >= 3 {
		h.response.Status = max(leadingNumber(code[:3]), 1)
		var raw [8]byte
		if _, digits, ok := bytes.Cut(rest, []byte(branchMark)); ok && len(digits) >= 16 {
			if _, err := hex.Decode(raw[:], digits[:16]); err == nil {
				h.id = binary.BigEndian.Uint64(raw[:])
			}
		}
	}
	for line := range bytes.Lines(rest) {
		if initial := line[0] | 0x20; initial != 'c' && initial != 'l' && initial != 'r' && initial != 'w' {
			continue
		}
		name, value := splitHeader(line)
		switch {
		case named(name, "Content-Length") || named(name, "l"):
			n := leadingNumber(value)
			// Two lengths that differ could hide one message inside another.
			if n < 0 || len(bytes.Trim(value, "0123456789")) > 0 || (h.length != lengthAbsent && h.length != n) {
				n = lengthMalformed
			}
			h.length = n
		case h.response.Status == 0:
		case named(name, "Retry-After"):
			h.response.RetryAfter = time.Duration(max(leadingNumber(value), 0)) * time.Second
		case named(name, "Warning") && len(h.response.Warnings) < maxWarningsRead:
			if _, quoted, ok := bytes.Cut(value, []byte(`"`)); ok {
				value = bytes.TrimSuffix(quoted, []byte(`"`))
			}
			h.response.Warnings = append(h.response.Warnings, printable(unquoter.Replace(string(value)), maxWarning))
		}
	}
	return h
}

func splitHeader(line []byte) (name, value []byte) {
	name, value, _ = bytes.Cut(line, []byte(":"))
	return bytes.TrimSpace(name), bytes.TrimSpace(value)
}

func named(name []byte, want string) bool {
	return len(name) == len(want) && bytes.EqualFold(name, []byte(want))
}

// leadingNumber returns the number that text starts with, at most 10^8, or -1.
func leadingNumber(text []byte) int {
	n := -1
	for _, c := range text {
		if c < '0' || c > '9' {
			break
		}
		n = min(max(n, 0)*10+int(c-'0'), 1e8)
	}
	return n
}
