package sipnet

import (
	"cmp"
	"encoding/hex"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

// Response is a final response, sent or received.
type Response struct {
	Status int
	// Warnings are the texts of its Warning headers.
	Warnings []string
	// RetryAfter is zero if there is no such header.
	RetryAfter time.Duration
	// Headers are names and values: more to send, or all that were received. Those of
	// a 2xx to a MESSAGE are not read.
	Headers [][2]string
	// Authenticated is set if the request carried credentials. Some cores answer a wrong password with 403.
	Authenticated bool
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

// Header returns the value of the first header of that name, or "".
func (r Response) Header(name string) string { return firstValue(r.Headers, name) }

// Expires returns how long a registrar keeps the binding to contact, a URI (RFC 3261 clause 10.2.4).
func (r Response) Expires(contact string) (_ time.Duration, known bool) {
	seconds := r.Header("Expires")
	if own, found := parameter(r.binding(contact), "expires"); found {
		seconds = own
	}
	n := leadingNumber([]byte(seconds))
	return time.Duration(max(n, 0)) * time.Second, n >= 0
}

// Lists reports whether a registrar's response has a binding to contact, a URI.
func (r Response) Lists(contact string) bool { return r.binding(contact) != "" }

func (r Response) binding(contact string) string {
	for value := range values(r.Headers, "Contact") {
		for binding := range split(value, ',') {
			if sameContact(uriOf(binding), contact) {
				return binding
			}
		}
	}
	return ""
}

// sameContact lets a registrar add, drop and reorder parameters, but not change the transport.
func sameContact(a, b string) bool {
	transportA, _ := parameter(a, "transport")
	transportB, _ := parameter(b, "transport")
	return strings.EqualFold(identityOf(a), identityOf(b)) && strings.EqualFold(cmp.Or(transportA, transportB), cmp.Or(transportB, transportA))
}

func (r Response) String() string {
	text := strings.TrimSpace(strconv.Itoa(r.Status) + " " + reasonPhrases[r.Status])
	if len(r.Warnings) > 0 {
		text += ": " + strings.Join(r.Warnings, "; ")
	}
	return text
}

var reasonPhrases = map[int]string{
	200: "OK", 202: "Accepted", 400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	407: "Proxy Authentication Required", 423: "Interval Too Brief",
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
func (r Response) encode(request *Request, agent string) []byte {
	b := strconv.AppendInt(append(make([]byte, 0, 512), "SIP/2.0 "...), int64(r.Status), 10)
	b = append(append(b, ' '), cmp.Or(reasonPhrases[r.Status], "Refused")...)
	header := func(name, value string) {
		b = append(append(append(append(b, "\r\n"...), name...), ": "...), value...)
	}
	top := true
	for via := range values(request.headers, "Via") {
		if top {
			b, top = appendTopVia(append(b, "\r\nVia: "...), via, request.Origin.Address), false
		} else {
			header("Via", via)
		}
	}
	for _, name := range []string{"From", "To", "Call-ID", "CSeq"} {
		value := request.Header(name)
		if value == "" {
			continue
		}
		header(name, value)
		if _, tagged := parameter(value, "tag"); name == "To" && !tagged {
			b = hex.AppendEncode(append(b, ";tag="...), request.key[:6])
		}
	}
	for _, text := range r.Warnings {
		header("Warning", "399 "+agent+` "`+quoter.Replace(printable(text, maxWarning))+`"`)
	}
	if r.RetryAfter > 0 {
		header("Retry-After", strconv.Itoa(int(max(r.RetryAfter/time.Second, 1))))
	}
	for _, h := range r.Headers {
		header(h[0], printable(h[1], maxWarning))
	}
	return append(b, "\r\nContent-Length: 0\r\n\r\n"...)
}
