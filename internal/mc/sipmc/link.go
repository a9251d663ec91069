package sipmc

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// link is the way to one peer, as one configuration has it.
type link struct {
	peering.LinkConfig
	*connection
	// headers are those of each MESSAGE from the gateway's own identity, by service.
	headers [len(serviceCodes)]string
	// accounts are those of the credentials file.
	accounts map[string]*sipnet.Account
}

// connection is what of a link outlives a reload.
type connection struct {
	path  sipnet.Path
	net   *sipnet.Link
	order order
}

// newLink takes over the connection of was, which may be nil.
func newLink(endpoint *sipnet.Endpoint, config peering.LinkConfig, was *link) *link {
	l := &link{LinkConfig: config, accounts: make(map[string]*sipnet.Account, len(config.Accounts.ByID))}
	for s := range l.headers {
		l.headers[s] = headersIn(config.Own, mcx.Service(s))
	}
	if was != nil {
		l.connection = was.connection
	} else {
		path, _ := pathOf(config.Peer)
		l.connection = &connection{path: path, net: endpoint.LinkVia(path)}
	}
	var shared *sipnet.Account
	if a := config.Accounts.Shared; a.User != "" {
		shared = &sipnet.Account{User: a.User, Password: a.Password}
	}
	l.net.SetAccount(shared)
	for id, a := range config.Accounts.ByID {
		l.accounts[id] = &sipnet.Account{User: a.User, Password: a.Password}
	}
	return l
}

// spareMessages keep the room of their bodies and headers.
var spareMessages = sync.Pool{New: func() any { return new(sipnet.Message) }}

// Send sends one MESSAGE to the peer's address and identity.
func (l *link) Send(ctx context.Context, m peering.Message) (peering.Response, error) {
	message := spareMessages.Get().(*sipnet.Message)
	defer spareMessages.Put(message)
	if err := l.compose(message, &m, iwf.Proceeding(ctx)); err != nil {
		return peering.Response{}, fmt.Errorf("%w: %w", iwf.ErrRejected, err)
	}
	response, err := l.net.Send(ctx, message)
	return l.interpret(m.Service, response, err)
}

// Starter implements peering.PipelineLink.
func (l *link) Starter(ctx context.Context, done func(peering.Response, error)) func(*peering.Message) bool {
	if l.datagrams() {
		return nil
	}
	var message sipnet.Message
	var service mcx.Service
	proceeding := iwf.Proceeding(ctx)
	start := l.net.Starter(ctx, func(r sipnet.Response, err error) { done(l.interpret(service, r, err)) })
	return func(m *peering.Message) bool {
		service = m.Service
		if err := l.compose(&message, m, proceeding); err != nil {
			return false
		}
		return start(&message)
	}
}

// Flush implements peering.PipelineLink.
func (l *link) Flush() { l.net.Flush() }

// compose makes message that of m, in the room that it has.
func (l *link) compose(message *sipnet.Message, m *peering.Message, provisional func()) error {
	m.Protection = l.Accounts.Protection
	body, contentType, err := m.Append(message.Body[:0], mcx.Release(l.Peer.Release))
	if err != nil {
		return err
	}
	*message = sipnet.Message{
		Method: string(sip.MESSAGE), URI: l.Peer.Identity, From: m.From, To: m.To, Headers: l.headers[m.Service], ContentType: contentType, Body: body,
		OwnHeaders: message.OwnHeaders[:0], Provisional: provisional,
	}
	if l.Mode.AsClients {
		// An IMS takes the identity that a client prefers, and asserts it itself.
		message.From, message.Account, message.Headers = l.publicIdentity(m.From), l.accounts[m.From], serviceHeaders[m.Service]
		for _, start := range [...]string{"P-Asserted-Identity: <", "P-Preferred-Identity: <"} {
			message.OwnHeaders = append(append(append(message.OwnHeaders, start...), m.From...), ">\r\n"...)
		}
	}
	if secure(m.To) && firstHop(l.path).Transport != sipnet.TLS {
		message.To = l.Peer.Identity // the peer knows its requester by the ReportID or TriggerId too
	}
	// A participating function takes only the Reports that it asked for. It relays any other to the user that it is addressed to.
	if l.Mode == peering.Server && len(m.Reports) > 0 && m.Reports[0].ID == "" {
		message.URI = message.To
	}
	return nil
}

func (l *link) Ping(ctx context.Context) (peering.Response, error) {
	id := l.Peer.Identity
	response, err := l.net.Send(ctx, &sipnet.Message{Method: string(sip.OPTIONS), URI: id, From: l.Own, To: id, Account: l.accounts[l.Own]})
	return l.interpret(l.Peer.OwnService(), response, err)
}

func (l *link) datagrams() bool { return firstHop(l.path).Transport == sipnet.UDP }

func (l *link) Connect(ctx context.Context) error {
	if l.datagrams() {
		return errors.ErrUnsupported
	}
	return l.net.Connect(ctx)
}

func (l *link) Connections() uint64 {
	if l.datagrams() {
		return 0
	}
	return l.net.Connections()
}

func (l *link) Hosts(ctx context.Context) ([]netip.Addr, error) { return l.net.Hosts(ctx) }

func (l *link) Close() { l.net.Close() }

// unreachable is a peering.ErrUnreachable in sipnet's words.
type unreachable struct{ error }

func (e unreachable) Unwrap() []error { return []error{e.error, peering.ErrUnreachable} }

// interpret returns what came of a request in a service, in peering's terms.
func (l *link) interpret(s mcx.Service, r sipnet.Response, err error) (peering.Response, error) {
	response := inWords(r)
	switch {
	case err == nil:
		response.Outcome = l.outcomeOf(s, r)
	case errors.Is(err, sipnet.ErrNoCredentials):
		response.Outcome = peering.NoCredentials
	case errors.Is(err, sipnet.ErrWrongPassword):
		response.Outcome = peering.WrongPassword
	case errors.Is(err, sipnet.ErrChallenge):
		response.Outcome = peering.BadChallenge
	case errors.Is(err, sipnet.ErrInsecure):
		return peering.Response{}, fmt.Errorf("%w: %w", iwf.ErrRejected, err)
	case errors.Is(err, sipnet.ErrUnreachable):
		return peering.Response{}, unreachable{err}
	default:
		return peering.Response{}, err
	}
	return response, nil
}

// inWords returns all of a response but its Outcome.
func inWords(r sipnet.Response) peering.Response {
	response := peering.Response{
		Status: r.Status, Reason: "OK", Warning: strings.Join(r.Warnings, "; "), RetryAfter: r.RetryAfter, Authenticated: r.Authenticated,
	}
	if r.Status != sip.StatusOK {
		_, response.Reason, _ = strings.Cut(sipnet.Response{Status: r.Status}.String(), " ")
	}
	return response
}

// The statuses that Kamailio has for a next hop that it cannot reach or resolve, and RFC 6585's.
const statusSendFailed, statusUnresolvable, statusTooManyRequests = 477, 478, 429

func (l *link) outcomeOf(s mcx.Service, r sipnet.Response) peering.Outcome {
	if r.OK() {
		return peering.Accepted
	}
	if outcome, known := meaningOfWarnings(r.Warnings, l.Mode, serviceCodes[s]); known && r.Status/100 == 4 {
		return outcome
	}
	switch r.Status {
	case sip.StatusServiceUnavailable:
		return peering.Overloaded
	case sip.StatusTemporarilyUnavailable:
		return peering.Absent
	case sip.StatusRequestTimeout, sip.StatusBusyHere, sip.StatusGlobalBusyEverywhere, statusTooManyRequests, statusSendFailed, statusUnresolvable:
		return peering.Busy
	case sip.StatusRequestEntityTooLarge, sip.StatusMessageTooLarge:
		return peering.TooLarge
	case sip.StatusUnauthorized, sip.StatusProxyAuthRequired:
		return peering.BadChallenge
	case sip.StatusForbidden, sip.StatusGlobalDecline:
		return peering.Forbidden
	case sip.StatusNotFound, sip.StatusGone, sip.StatusGlobalDoesNotExistAnywhere:
		return peering.NotFound
	case sip.StatusBadRequest, sip.StatusMethodNotAllowed, sip.StatusNotAcceptableHere, sip.StatusNotImplemented:
		return peering.Unsupported
	}
	if r.Status/100 == 5 && r.Status != sip.StatusVersionNotSupported {
		return peering.Busy
	}
	return peering.Failed
}
