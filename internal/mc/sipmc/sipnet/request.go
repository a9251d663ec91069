package sipnet

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Request is a request that arrived. It has Via, From, To, Call-ID and CSeq.
// The URIs that its methods return are identities: they have no parameter that only routes.
type Request struct {
	Method sip.RequestMethod
	Origin Origin
	// Datagram is set if it came by UDP, where a response should stay small.
	Datagram bool

	uri      string
	headers  [][2]string
	body     []byte
	secure   bool
	endpoint *Endpoint
	key      transactionKey
	claimed  bool
	// reply is called once, with nil if there is nothing to send.
	reply func([]byte)
}

// receive hands a request to the handler, or answers it with refusal if that has a status.
func (e *Endpoint) receive(r *Request, head, body []byte, refusal Response) {
	line, _, _ := bytes.Cut(head, []byte("\n"))
	words := strings.Fields(string(line))
	headers, sound := readHeaders(head)
	if len(words) != 3 || !isToken(words[0]) || !strings.EqualFold(words[2], "SIP/2.0") || firstValue(headers, "Via") == "" {
		e.options.Dropped(r.Origin, "not a SIP request with a Via header")
		r.reply(nil)
		return
	}
	r.endpoint, r.Method, r.uri, r.headers, r.body = e, sip.RequestMethod(words[0]), words[1], headers, body
	if r.Method == sip.ACK {
		r.reply(nil)
		return
	}
	r.identify()
	if refusal.Status == 0 {
		refusal = r.check(sound)
	}
	if refusal.Status != 0 {
		e.options.Dropped(r.Origin, refusal.String())
		r.Respond(refusal)
		return
	}
	e.options.Handle(r)
}

// check returns the refusal of a request that cannot be served, or the zero Response.
func (r *Request) check(sound bool) Response {
	sequence, hops := strings.Fields(r.Header("CSeq")), r.Header("Max-Forwards")
	switch {
	case !sound || !isURI(r.uri) || (hops != "" && !isDigits(hops)):
		return Refusal(sip.StatusBadRequest, "a header is malformed")
	case r.FromURI() == "" || r.ToURI() == "" || r.Header("Call-ID") == "" || len(sequence) != 2 || !isDigits(sequence[0]):
		return Refusal(sip.StatusBadRequest, "From, To, Call-ID or CSeq is missing or malformed")
	case !r.secure && hasScheme(r.uri, "sips"):
		return Refusal(sip.StatusForbidden, ErrInsecure.Error())
	}
	return Response{}
}

// identify sets the transaction's key. The To tag comes from it, and is so the same in each response.
func (r *Request) identify() {
	top := r.topVia()
	sender, _, _ := cut(top, ';')
	branch, _ := parameter(top, "branch")
	digest := sha256.New()
	fmt.Fprintln(digest, r.Origin.Address.Addr(), r.Origin.Names, sender, branch, r.Method, r.Header("Call-ID"), r.Header("CSeq"))
	digest.Write(r.Body())
	r.key = transactionKey(digest.Sum(nil))
}

// Header returns the value of the first header of that name, in its long or compact form, or "".
func (r *Request) Header(name string) string { return firstValue(r.headers, name) }

// Body returns the octets that Content-Length counts.
func (r *Request) Body() []byte { return r.body }

// MediaType returns the Content-Type.
func (r *Request) MediaType() string { return r.Header("Content-Type") }

// RequestURI returns the Request-URI, which a proxy may have made our contact.
func (r *Request) RequestURI() string { return identityOf(r.uri) }

// FromURI returns the URI in From.
func (r *Request) FromURI() string { return identityOf(uriOf(r.Header("From"))) }

// ToURI returns the URI in To.
func (r *Request) ToURI() string { return identityOf(uriOf(r.Header("To"))) }

// CalledURI returns whom the sender addressed: P-Called-Party-ID (RFC 7315 clause 4.2), else To.
func (r *Request) CalledURI() string {
	return cmp.Or(identityOf(uriOf(r.Header("P-Called-Party-ID"))), r.ToURI())
}

// URIs returns those in the headers of that name, each of which may be a list.
func (r *Request) URIs(name string) (all []string) {
	for value := range values(r.headers, name) {
		for address := range split(value, ',') {
			if uri := uriOf(address); uri != "" {
				all = append(all, identityOf(uri))
			}
		}
	}
	return all
}

// ViaPort returns the port that the last hop says it listens on, or zero.
func (r *Request) ViaPort() uint16 { return viaPort(r.topVia()) }

func (r *Request) topVia() string {
	top, _, _ := cut(r.Header("Via"), ',')
	return top
}

// Repeated reports whether r is a retransmission, which it then deals with. If
// not, r's response will be remembered, unless it is a 503: that did nothing.
func (r *Request) Repeated() bool {
	response, seen := r.endpoint.answered.claim(r.key)
	r.claimed = !seen
	switch {
	case response != nil:
		r.Respond(*response)
	case seen:
		r.reply(nil)
	}
	return seen
}

// Respond sends the final response. It may be called from any goroutine, and does not wait.
func (r *Request) Respond(response Response) {
	if r.claimed {
		r.endpoint.answered.settle(r.key, response, r.endpoint.limits.Load().Transactions)
	}
	r.reply(response.encode(r, r.endpoint.options.Agent))
}

func tooLarge(size, limit int) Response {
	return Refusal(sip.StatusRequestEntityTooLarge, fmt.Sprintf("the body has %d octets, where %d are allowed", size, limit))
}
