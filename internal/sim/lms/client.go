package lms

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// client copies how vectorcore-mcx (github.com/nyxymuffin/vectorcore-mcx, branch NYX-BRANCH at
// 9b2fdf4) treats its clients. The names in comments are its functions, in internal/sip.
type client struct {
	*LMS
	// waiting has, for each target, the one requester who gets its next Report.
	waiting map[string]string
}

// serve copies handleMessage and handleLocationMessage.
func (l *client) serve(r *sipnet.Request, b mcx.Body, unread error) outcome {
	from := sender(r)
	switch {
	case r.Method == sip.REGISTER:
		return l.register(r)
	case errors.Is(unread, mcx.ErrMediaType):
		return outcome{response: accepted}
	case unread != nil:
		return refuse(sip.StatusBadRequest, unread.Error())
	case len(b.Reports)+len(b.Requests) == 0:
		return refuse(sip.StatusBadRequest, "only a Report or a Request is taken from a client")
	// The gateway's own identity stands for a client only once it has registered as one.
	case !l.knows(from) || (len(b.Reports) > 0 && from == l.config.GatewayIdentity && !l.registered(from)):
		return refuse(sip.StatusForbidden, from+" is not a user of this core")
	case len(b.Reports) > 0:
		return l.store(from, b.Reports)
	}
	// mcpttIdentityFromBody reads no resource list, and falls back on the first URI that it finds.
	return l.request(from, normal(cmp.Or(b.Info.RequestURI, b.Info.CallingUser)))
}

// store takes whatever a client sends as its own last position, whoever the Report names and even if it has none.
func (l *client) store(from string, reports []mcx.Report) outcome {
	o := outcome{response: accepted}
	requester := cmp.Or(l.waiting[from], l.config.Identity)
	delete(l.waiting, from)
	for _, report := range reports {
		report.Target = from
		l.stored[from] = report
		o.taken = append(o.taken, Report{report, requester})
	}
	o.next = l.relay(requester, l.stored[from])
	return o
}

func (l *client) request(from, target string) outcome {
	o := outcome{response: accepted}
	switch u := l.users[target]; {
	case u != nil:
		o.next = l.relay(from, u.report(time.Now()))
	case l.registered(target):
		l.waiting[target] = from
		m, _ := l.address(target, mcx.Body{Document: mcx.Document{Requests: []mcx.Request{{}}}})
		o.next = []message{m}
	case target != l.config.GatewayIdentity && (len(l.config.Requesters) == 0 || !l.knows(target)):
		return refuse(sip.StatusNotFound, fmt.Sprintf("%q is not a user of this core", target))
	}
	return o
}

// relay returns the message for a requester, or none if they are not registered.
func (l *client) relay(requester string, report mcx.Report) []message {
	m, err := l.address(requester, reportBody(report))
	if err != nil {
		return nil
	}
	return []message{m}
}

// address copies sendMcpttMessageRaw, which reaches only who is registered.
func (l *client) address(id string, b mcx.Body) (message, error) {
	if !l.registered(id) {
		return message{}, fmt.Errorf("%s is not registered", id)
	}
	b.Info.RequestURI = id
	return message{body: b, to: id, contact: l.bindings[id].contact, loose: true}, nil
}

// ask sends each target a copy that names no requester and has no RequestId.
func (l *client) ask(d mcx.Document, targets []string) (messages []message, _ error) {
	if len(d.Requests) > 0 {
		d.Requests = []mcx.Request{{}}
	}
	for _, target := range targets {
		m, err := l.address(normal(target), mcx.Body{Document: d})
		if err != nil {
			return nil, err
		}
		if len(d.Requests) > 0 {
			l.waiting[m.to] = l.config.Requester
		}
		messages = append(messages, m)
	}
	return messages, nil
}

func (l *client) notify(b mcx.Body) (message, error) { return l.address(l.config.GatewayIdentity, b) }

func (l *client) restart() { l.waiting, l.bindings = map[string]string{}, map[string]binding{} }

// LastReport returns what a core in Client mode holds as a user's position.
func (l *LMS) LastReport(id string) (mcx.Report, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	report, found := l.stored[normal(id)]
	return report, found
}
