package sipmc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// largeBody is the octets above which few bodies are parsed at once.
	largeBody = 8 << 10
	// maxItems is the most Requests and Configurations in one body.
	maxItems = 16
)

var (
	accepted     = sipnet.Response{Status: sip.StatusOK}
	allowHeader  = [2]string{"Allow", "MESSAGE, OPTIONS"}
	acceptHeader = [2]string{"Accept", strings.Join([]string{mcx.TypeLocation, mcx.TypeInfo, mcx.TypeResourceList, "multipart/mixed"}, ", ")}
)

// exchange is one MESSAGE from a peer, being served.
type exchange struct {
	*Adapter
	*sipnet.Request
	roster *roster
	peer   *peer
	turn   *turn
	body   mcx.Body
	// urgent is set if the body looks like an emergency's, before it is parsed.
	urgent bool
	// asked are the targets of the body's Requests and Configurations.
	asked []string
	// tapped are the users whose listeners saw the message, and so get its response.
	tapped []idmap.ISSI
}

// admit finds a request's peer and holds it to the limits. It runs on the
// goroutine that reads the socket, so all that can wait goes to another.
func (a *Adapter) admit(r *sipnet.Request) {
	roster := a.roster.Load()
	peers := roster.at(r.Origin)
	p := roster.choose(peers, r)
	switch {
	case len(peers) == 0:
		a.refuseStranger(r, "193 not authorised: unknown peer: no peer has this source address or certificate")
		return
	case r.Method == sip.OPTIONS: // a proxy's probe speaks for no peer in particular
		r.Respond(a.options())
		return
	case p == nil:
		a.refuseStranger(r, "193 not authorised: several peers share this address, and neither P-Asserted-Identity nor From names one")
		return
	case r.Repeated():
		return
	}
	x := &exchange{Adapter: a, Request: r, roster: roster, peer: p, urgent: mayBeEmergency(r.Body())}
	limit := int64(roster.Limits.InFlight)
	slots, busy := &p.serving, a.unavailable()
	switch {
	case busy != "":
	case !p.rate.Allow():
		busy = fmt.Sprintf("the peer sent more than %d requests a second", roster.Limits.Rate)
	case !take(slots, limit):
		busy = fmt.Sprintf("the peer has %d requests being served", limit)
	}
	if busy != "" {
		if slots = &p.servingUrgent; !x.urgent || !take(slots, limit) {
			x.respond(context.Background(), sipnet.Refusal(sip.StatusServiceUnavailable, busy))
			return
		}
	}
	if !x.urgent {
		x.turn = p.order.join()
	}
	if !a.spawn(func() { defer slots.Add(-1); x.serve(busy) }) {
		slots.Add(-1)
		x.turn.leave()
		x.respond(context.Background(), sipnet.Refusal(sip.StatusServiceUnavailable, a.unavailable()))
	}
}

func take(slots *atomic.Int64, limit int64) bool {
	if slots.Add(1) > limit {
		slots.Add(-1)
		return false
	}
	return true
}

var emergencyType = regexp.MustCompile(`(?i)^\s*=\s*["']\s*Emergency`)

// mayBeEmergency looks at a body without parsing it, which is too dear under overload.
func mayBeEmergency(body []byte) bool {
	if bytes.IndexByte(body, 0) >= 0 { // UTF-16
		body = bytes.ReplaceAll(body, []byte{0}, nil)
	}
	for {
		var found bool
		if _, body, found = bytes.Cut(body, []byte("ReportType")); !found || emergencyType.Match(body[:min(len(body), 32)]) {
			return found
		}
	}
}

// unavailable returns why no request can be served now, or "".
func (a *Adapter) unavailable() string {
	a.mu.RLock()
	defer a.mu.RUnlock()
	switch {
	case a.draining || a.closed:
		return "the gateway is shutting down"
	case !a.started:
		return "the gateway is starting"
	}
	return ""
}

func (a *Adapter) options() sipnet.Response {
	if why := a.unavailable(); why != "" {
		return sipnet.Refusal(sip.StatusServiceUnavailable, why)
	}
	return sipnet.Response{Status: sip.StatusOK, Headers: [][2]string{allowHeader, acceptHeader}}
}

// serve answers the request. If busy is not empty, only an emergency is served.
func (x *exchange) serve(busy string) {
	ctx, cancel := context.WithTimeout(x.life, x.roster.Timeout)
	defer cancel()
	defer x.turn.leave()
	response := x.parse()
	if response.OK() && busy != "" && !slices.ContainsFunc(x.body.Reports, func(r mcx.Report) bool { return r.Emergency }) {
		response = sipnet.Refusal(sip.StatusServiceUnavailable, busy)
	}
	if !response.OK() {
		x.respond(ctx, response)
		return
	}
	ctx, end := x.startSpan(ctx)
	questions := len(x.body.Configurations)+len(x.body.Requests) > 0
	if questions {
		x.asked = x.targets()
	}
	if len(x.body.Configurations) > 0 {
		x.turn.take(x.asked)
	} else {
		x.turn.take(nil)
	}
	if len(x.body.Reports) > 0 {
		response = x.takeReports(ctx)
	}
	if x.turn.pass(); response.OK() && questions {
		response = join(response, x.takeQuestions(ctx))
	}
	x.respond(ctx, response)
	end(response)
}

// join returns next, with the warnings of the response before it.
func join(before, next sipnet.Response) sipnet.Response {
	for _, warning := range before.Warnings {
		if !slices.Contains(next.Warnings, warning) {
			next.Warnings = append(next.Warnings, warning)
		}
	}
	if next.OK() && next.Headers == nil {
		next.Headers = before.Headers
	}
	return next
}

func (x *exchange) parse() sipnet.Response {
	refuse := func(status int, warning string, header [2]string) sipnet.Response {
		return sipnet.Response{Status: status, Warnings: []string{warning}, Headers: [][2]string{header}}
	}
	switch encoding := x.Header("Content-Encoding"); {
	case x.Method == sip.CANCEL:
		return sipnet.Refusal(sip.StatusCallTransactionDoesNotExists, "a MESSAGE cannot be cancelled")
	case x.Method != sip.MESSAGE:
		return refuse(sip.StatusMethodNotAllowed, "location travels in MESSAGE requests", allowHeader)
	case x.Header("Require") != "" && x.Header("Require") != "recipient-list-message": // RFC 5365
		return refuse(sip.StatusBadExtension, "a required extension is not supported", [2]string{"Unsupported", x.Header("Require")})
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		return refuse(sip.StatusUnsupportedMediaType, "Content-Encoding is not supported", [2]string{"Accept-Encoding", "identity"})
	}
	if len(x.Body()) > largeBody && !x.urgent {
		x.largeBodies <- struct{}{}
		defer func() { <-x.largeBodies }()
	}
	var err error
	x.body, err = mcx.Parser{MaxDepth: x.roster.Limits.XMLDepth}.Body(x.MediaType(), x.Body())
	switch items := len(x.body.Configurations) + len(x.body.Requests); {
	case errors.Is(err, mcx.ErrMediaType):
		return refuse(sip.StatusUnsupportedMediaType, describe(err), acceptHeader)
	case err != nil:
		return sipnet.Refusal(sip.StatusBadRequest, describe(err))
	case items > maxItems:
		return sipnet.Refusal(sip.StatusRequestEntityTooLarge, fmt.Sprintf("%d Requests and Configurations, where %d are allowed", items, maxItems))
	}
	return accepted
}

func (x *exchange) respond(ctx context.Context, response sipnet.Response) {
	x.account(ctx, response)
	x.peer.tapOutcome(x.tapped, false, response, nil)
	x.Respond(response)
}
