package sipmc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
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
	accepted    = sipnet.Response{Status: sip.StatusOK}
	allowHeader = [2]string{"Allow", "MESSAGE, OPTIONS"}
)

// exchange is one MESSAGE from a peer, being served.
type exchange struct {
	*transport
	*sipnet.Request
	table *peering.Table
	peer  *peering.Peer
	turn  *turn
	body  mcx.Body
	// urgent is set if the body looks like an emergency's, before it is parsed.
	urgent bool
	// asked are the targets of the body's Requests and Configurations.
	asked  []string
	tapped peering.Tapped
}

// admit finds a request's peer and holds it to the limits. It runs on the
// goroutine that reads the socket, so all that can wait goes to another.
func (t *transport) admit(r *sipnet.Request) {
	table := t.set.Table()
	peers := peersAt(table, r.Origin)
	p := choose(table, peers, r)
	switch {
	case len(peers) == 0:
		t.refuseStranger(r, serviceCodes[mcx.MCPTT].mayNotRequest+"not authorised: unknown peer: no peer has this source address or certificate")
		return
	case r.Method == sip.OPTIONS: // a proxy's probe speaks for no peer in particular
		r.Respond(t.options())
		return
	case p == nil:
		t.refuseStranger(r, serviceCodes[mcx.MCPTT].mayNotRequest+"not authorised: several peers share this address, and neither P-Asserted-Identity nor From names one")
		return
	}
	repeated := r.Repeated()
	if repeated {
		return
	}
	x := &exchange{transport: t, Request: r, table: table, peer: p, urgent: mayBeEmergency(r.Body())}
	done, busy := table.Admit(p, x.urgent)
	if done == nil {
		x.respond(context.Background(), sipnet.Refusal(sip.StatusServiceUnavailable, busy))
		return
	}
	if !x.urgent {
		x.turn = linkOf(p).order.join()
	}
	started := t.set.Go(func(ctx context.Context) { defer done(); x.serve(ctx, busy) })
	if !started {
		done()
		x.turn.leave()
		x.respond(context.Background(), sipnet.Refusal(sip.StatusServiceUnavailable, t.set.Unavailable()))
	}
}

var (
	emergencyType = regexp.MustCompile(`(?i)^\s*=\s*["']\s*Emergency`)
	raisedAlert   = regexp.MustCompile(`alert-ind[^>]*>\s*(<[^>]*>\s*)?(?i:true|1)|alert-ind[^>]*Encrypted`)
)

// mayBeEmergency looks at a body without parsing it, which is too dear under overload.
func mayBeEmergency(body []byte) bool {
	if bytes.IndexByte(body, 0) >= 0 { // UTF-16
		body = bytes.ReplaceAll(body, []byte{0}, nil)
	}
	if i := bytes.Index(body, []byte("alert-ind")); i >= 0 && raisedAlert.Match(body[i:min(len(body), i+256)]) {
		return true
	}
	for rest := range bytes.SplitSeq(body, []byte("ReportType")) {
		if emergencyType.Match(rest[:min(len(rest), 32)]) {
			return true
		}
	}
	return false
}

func (t *transport) options() sipnet.Response {
	if why := t.set.Unavailable(); why != "" {
		return sipnet.Refusal(sip.StatusServiceUnavailable, why)
	}
	return sipnet.Response{Status: sip.StatusOK, Headers: [][2]string{allowHeader, acceptHeader}}
}

// serve answers the request. If busy is not empty, only an emergency is served.
func (x *exchange) serve(ctx context.Context, busy string) {
	defer x.turn.leave()
	response := x.parse(ctx)
	if response.OK() && busy != "" && !x.emergency() {
		response = sipnet.Refusal(sip.StatusServiceUnavailable, busy)
	}
	if response.OK() && busy != "" {
		select {
		case <-x.set.Started():
		case <-ctx.Done():
			response = sipnet.Refusal(sip.StatusServiceUnavailable, busy)
		}
	}
	if !response.OK() {
		x.respond(ctx, response)
		return
	}
	ctx, cancel := context.WithTimeout(ctx, x.table.Timeout)
	defer cancel()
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
		receipt := x.table.TakeReports(x.peer, x.body, x.sender(), &x.tapped)
		x.turn.pass()
		response = x.responseTo(receipt.Verdict(ctx), false)
	}
	x.turn.pass()
	if response.OK() && x.body.Info.Alert == mcx.AlertCancelled {
		response = join(response, x.responseTo(x.table.CancelAlert(ctx, x.peer, x.body.Info, x.requester()), false))
	}
	if response.OK() && questions {
		response = join(response, x.takeQuestions(ctx))
	}
	x.respond(ctx, response)
	end(response)
}

func (x *exchange) emergency() bool {
	return slices.ContainsFunc(x.body.Reports, func(r mcx.Report) bool { return r.Emergency })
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

func (x *exchange) parse(ctx context.Context) sipnet.Response {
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
	x.body, err = x.table.Parser(x.peer).Body(x.MediaType(), x.Body())
	if x.body.Info.Alert == mcx.AlertRaised && len(x.body.Reports) == 0 { // it is an emergency all the same
		x.body.Reports = []mcx.Report{{Emergency: true, Target: x.body.Info.CallingUser}}
	}
	if refusal := x.protectionFailure(err); refusal != "" {
		x.peer.NoteUnopened(ctx, refusal, x.urgent)
		return sipnet.Refusal(sip.StatusForbidden, refusal)
	}
	if err == nil {
		x.peer.NoteOpened()
	}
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

// protectionFailure returns the Warning for a body whose reading ended with err, or "" if its protection is not at fault.
func (x *exchange) protectionFailure(err error) string {
	keyless := linkOf(x.peer).Accounts.Protection == nil
	switch {
	case keyless && x.peer.Is(peering.Direct): // it is answered as it was before there were keys
	case errors.Is(err, mcx.ErrEncrypted):
		return codeUndecryptable + describe(err)
	case errors.Is(err, mcx.ErrSignature):
		return codeBadSignature + describe(err)
	case keyless && x.body.Signed && !x.emergency():
		return codeBadSignature + mcx.ErrSignature.Error() + ": no key is configured"
	}
	return ""
}

func (x *exchange) respond(ctx context.Context, response sipnet.Response) {
	x.account(ctx, response)
	x.peer.TapOutcome(x.tapped, false, inWords(response), nil)
	x.Respond(response)
}
