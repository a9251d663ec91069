package lms

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// server copies how openMCX (github.com/openMCX/openmcx-server, at 188864b) treats another
// participating function. The names in comments are its functions, which were read and not run.
//
// What its location service does not take goes on to procedures for other things. Here that is a 403.
type server struct {
	*LMS
	// forwarded has when each Request was sent to the gateway.
	forwarded map[string]time.Time
}

const (
	forwardTime  = 60 * time.Second // LocationService::forward
	maxDocument  = 64 << 10         // location::document
	maxRequestID = 256              // location::parse
)

func (l *server) serve(r *sipnet.Request, b mcx.Body, unread error) outcome {
	switch {
	case r.Method != sip.MESSAGE:
		return refuse(sip.StatusForbidden, "a peer's "+string(r.Method)+" is not taken")
	case unread != nil:
		return refuse(sip.StatusForbidden, unread.Error())
	// location::parse
	case len(b.Requests)+len(b.Configurations)+len(b.Reports) != 1:
		return refuse(sip.StatusForbidden, "a document holds exactly one Configuration, Request or Report")
	case len(r.Body()) > maxDocument || bytes.IndexByte(r.Body(), 0) >= 0:
		return refuse(sip.StatusForbidden, "the body is too large, or binary")
	case len(b.Requests) > 0 && (b.Requests[0].ID == "" || len(b.Requests[0].ID) > maxRequestID):
		return refuse(sip.StatusForbidden, "a Request needs a RequestId of up to 256 octets")
	case len(b.Reports) > 0:
		return l.takeReport(r, b.Reports[0])
	// LocationService::from_peer
	case r.RequestURI() != l.config.Identity:
		return refuse(sip.StatusForbidden, "the Request-URI is not the service's identity")
	case len(b.Targets) == 0:
		return refuse(sip.StatusForbidden, "192 no resource list names a target")
	// LocationService::from_client. openMCX asks this only of its own clients; TS 24.379 clause 13.2.3.2 has the code.
	case !l.knows(cmp.Or(normal(b.Info.CallingUser), sender(r))):
		return refuse(sip.StatusNotFound, "141 user unknown to the participating function")
	}
	return l.serveTargets(b)
}

func (l *server) takeReport(r *sipnet.Request, report mcx.Report) outcome {
	to := normal(r.RequestURI())
	sent, forwarded := l.forwarded[report.ID]
	switch {
	case forwarded && time.Since(sent) < forwardTime: // LocationService::relay
		to = l.config.Requester
	case to == l.config.Requester || l.users[to] != nil || slices.Contains(l.config.Requesters, to): // McServer::terminating_request
	default:
		return refuse(sip.StatusForbidden, "the Report answers no forwarded Request, and is addressed to no user")
	}
	return outcome{response: accepted, taken: []Report{{report, to}}}
}

// serveTargets copies LocationService::serve_peer_targets. A target that is not served is passed over
// in silence. A Configuration changes the user's own client, whose Reports then stay in the core.
func (l *server) serveTargets(b mcx.Body) outcome {
	o, now := outcome{response: accepted}, time.Now()
	for _, target := range b.Targets {
		u := l.users[normal(target)]
		switch {
		case u == nil:
		case len(b.Configurations) > 0:
			u.configure(b.Configurations[0], now)
		default:
			answer := reportBody(u.report(now))
			answer.Reports[0].ID, answer.MarkNormal = b.Requests[0].ID, true
			o.next = append(o.next, message{body: answer})
		}
	}
	return o
}

// ask copies LocationService::forward: a copy for each target, which asserts the requester.
func (l *server) ask(d mcx.Document, targets []string) (messages []message, _ error) {
	maps.DeleteFunc(l.forwarded, func(_ string, sent time.Time) bool { return time.Since(sent) >= forwardTime })
	for _, request := range d.Requests {
		if request.ID != "" {
			l.forwarded[request.ID] = time.Now()
		}
	}
	for _, target := range targets {
		messages = append(messages, message{
			body: mcx.Body{Document: d, Info: mcx.Info{CallingUser: l.config.Requester}, Targets: []string{target}}, asserted: l.config.Requester,
		})
	}
	return messages, nil
}

func (*server) notify(b mcx.Body) (message, error) {
	b.MarkNormal = true
	return message{body: b}, nil
}

// restart copies LocationService::configure, which follows each client's service authorisation.
func (l *server) restart() {
	l.forwarded = map[string]time.Time{}
	for _, u := range l.users {
		u.configuration = l.config.Configuration
	}
}
