// Package lms simulates an MC core that speaks real SIP or HTTP. It asks a gateway for
// positions, and answers for moving MC users of its own. Server and Client
// each copy one real core, and refuse what that refuses.
package lms

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Config sets up an LMS. Its defaults suit the example configuration of the gateway.
type Config struct {
	// Mode is Direct if it is empty.
	Mode Mode
	// Identity and GatewayIdentity are SIP URIs.
	Identity, GatewayIdentity string
	// Requester is the user on whose behalf it asks.
	Requester string
	// PeerName is the gateway's name for an HTTPLMS, which is in the URI of what that sends unasked.
	PeerName string
	// Listen and Gateway are addresses such as tcp://127.0.0.1:5070.
	Listen, Gateway string
	TLS             tlsconf.Config
	Release         mcx.Release
	Users           []User
	// Service is that of all that it sends. Keys, if there are any, protect that and are required of the gateway.
	Service mcx.Service
	Keys    []mcx.Key
	// Configuration is the core's own for its clients. In Server mode each of Users
	// starts with it, and in Client mode it is sent after each REGISTER.
	Configuration mcx.Configuration
	// Requesters are the users that the core knows besides Users, or empty for anyone.
	// In Server mode only they may ask, and in Client mode only they may ask or report.
	Requesters []string
	// Accounts are Digest users and their passwords. With any, each request but OPTIONS is challenged.
	Accounts map[string]string
	// Expires, if not zero, is the longest registration that is granted.
	Expires time.Duration
	// OnReport is given each Report from the gateway, in the order of its connection, before that is answered.
	OnReport func(Report)
	// OnQuestion is told of each Request and Configuration from the gateway, and of its response.
	OnQuestion func(mcx.Body, Response)
	// OnRefusal is given each new line of Refusals that OnQuestion is not told of.
	OnRefusal func(string)
}

// Mode is the kind of core that is simulated.
type Mode string

// The modes, which are those of the gateway's peers.
const (
	Direct Mode = "direct"
	Server Mode = "server"
	Client Mode = "client"
)

// core is what differs between the modes.
type core interface {
	// serve takes a request that has passed authentication. The lock is held.
	serve(r *sipnet.Request, body mcx.Body, unread error) outcome
	// ask returns the messages that put a Request or Configuration to the targets. The lock is held.
	ask(d mcx.Document, targets []string) ([]message, error)
	// notify returns the message with which a user's news reaches the gateway unasked. The lock is held.
	notify(body mcx.Body) (message, error)
	// restart forgets what a restart loses. The lock is held.
	restart()
}

// outcome is what comes of a request.
type outcome struct {
	response   Response
	challenged bool
	// refusal is the line for Refusals.
	refusal string
	// taken are for OnReport, and next is sent after the response.
	taken []Report
	next  []message
}

var accepted = Response{Status: sip.StatusOK}

func refuse(status int, warning string) outcome {
	return outcome{response: sipnet.Refusal(status, warning)}
}

// The defaults of a Config.
const (
	DefaultIdentity        = "sip:lms@mc.example.org"
	DefaultGatewayIdentity = "sip:iwf@tetra.example.org"
	DefaultRequester       = "sip:dispatcher@mc.example.org"
	DefaultListen          = "tcp://127.0.0.1:5070"
	DefaultGateway         = "tcp://127.0.0.1:5060"
)

// Report is one that the gateway sent.
type Report struct {
	mcx.Report
	// To is the requester that it is for, or the LMS itself.
	To string
}

// Response is a final SIP response.
type Response = sipnet.Response

var limits = sipnet.Limits{Body: 1 << 20, Connections: 1024, Transactions: 100_000, Timeout: 10 * time.Second}

// LMS is a running simulator.
type LMS struct {
	config     Config
	keys       *tlsconf.Keys
	protection *mcx.Protection
	life       context.Context
	end        context.CancelFunc
	workers    sync.WaitGroup

	mu              sync.Mutex
	listen, gateway sipnet.Address
	endpoint        *sipnet.Endpoint
	link            *sipnet.Link
	users           map[string]*user
	refusal         int
	refusals        []string
	core            core
	// contacts are the links to registered clients, and nonce is that of the Digest challenge.
	contacts map[sipnet.Address]*sipnet.Link
	nonce    string
	// stored is each client's last Report.
	stored map[string]mcx.Report
	// bindings are the registrations.
	bindings map[string]binding
}

// New starts an LMS.
func New(c Config) (_ *LMS, err error) {
	var problems []error
	uri := func(text, fallback string) string {
		id, err := idmap.Normalize(cmp.Or(text, fallback))
		if err != nil {
			problems = append(problems, fmt.Errorf("%q is not a SIP URI such as %s", text, cmp.Or(fallback, DefaultRequester)))
		}
		return id
	}
	address := func(text, fallback string) sipnet.Address {
		a, err := sipnet.ParseAddress(cmp.Or(text, fallback))
		problems = append(problems, err)
		return a
	}
	c.Identity, c.GatewayIdentity = uri(c.Identity, DefaultIdentity), uri(c.GatewayIdentity, DefaultGatewayIdentity)
	c.Requester, c.Release = uri(c.Requester, DefaultRequester), cmp.Or(c.Release, mcx.Release18)
	l := &LMS{config: c, listen: address(c.Listen, DefaultListen), gateway: address(c.Gateway, DefaultGateway), users: map[string]*user{}}
	l.stored, l.config.Requesters = map[string]mcx.Report{}, nil
	for _, id := range c.Requesters {
		l.config.Requesters = append(l.config.Requesters, uri(id, ""))
	}
	switch cmp.Or(c.Mode, Direct) {
	case Direct:
		l.core = direct{l}
	case Server:
		l.core = &server{LMS: l}
	case Client:
		l.core = &client{LMS: l}
	default:
		problems = append(problems, fmt.Errorf("the mode %q is not direct, server, client or http", c.Mode))
	}
	for _, u := range c.Users {
		u.ID = uri(u.ID, "")
		l.users[u.ID] = &user{User: u, started: time.Now()}
	}
	if l.listen.Transport == sipnet.TLS && c.TLS.Cert == "" {
		problems = append(problems, errors.New("listening on tls:// needs a certificate and its key"))
	}
	if l.gateway.Transport == sipnet.UDP && l.listen.Transport != sipnet.UDP {
		problems = append(problems, errors.New("a udp:// gateway needs the LMS to listen on udp:// too"))
	}
	if len(c.Keys) > 0 {
		l.protection, err = mcx.NewProtection(mcx.ProtectionOptions{
			Own: c.Identity, Peer: c.GatewayIdentity, Keys: c.Keys, Encrypt: true, Sign: true, Require: true,
		})
		problems = append(problems, err)
	}
	l.keys, err = tlsconf.Load(c.TLS)
	if err = errors.Join(append(problems, err)...); err != nil {
		return nil, err
	}
	l.life, l.end = context.WithCancel(context.Background())
	if err := l.open(); err != nil {
		return nil, err
	}
	if d, ok := l.core.(direct); ok {
		l.workers.Go(d.run)
	}
	return l, nil
}

func (l *LMS) open() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	endpoint, err := sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{l.listen}, Keys: l.keys, Agent: "lms", Limits: limits, Handle: l.handle,
		Party: func(sipnet.Origin) string { return "gateway" }, Dropped: func(sipnet.Origin, string) {},
	})
	if err != nil {
		return err
	}
	l.endpoint, l.listen, l.link = endpoint, endpoint.Addresses()[0], endpoint.Link(l.gateway)
	l.contacts, l.nonce = map[sipnet.Address]*sipnet.Link{}, rand.Text()
	l.core.restart()
	endpoint.Serve()
	return nil
}

// Address returns where the LMS listens.
func (l *LMS) Address() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.listen.String()
}

// SetGateway changes where the LMS sends, for a gateway whose port was not known at first.
func (l *LMS) SetGateway(address string) error {
	to, err := sipnet.ParseAddress(address)
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.link.Close()
	l.gateway, l.link = to, l.endpoint.Link(to)
	return nil
}

// Refuse answers every request but OPTIONS with status from now on. Zero ends that.
func (l *LMS) Refuse(status int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refusal = status
}

// Restart drops every connection and forgets the gateway's Configurations, its registrations and its nonce.
func (l *LMS) Restart() error {
	l.closeEndpoint()
	return l.open()
}

// Close stops the LMS.
func (l *LMS) Close() {
	l.end()
	l.closeEndpoint()
	l.workers.Wait()
}

func (l *LMS) closeEndpoint() {
	l.mu.Lock()
	endpoint := l.endpoint
	l.mu.Unlock()
	endpoint.Close()
}

// maxRefusals is how many Refusals are kept.
const maxRefusals = 100

// Refusals returns the last requests that the core refused, but for challenges and what Refuse caused.
func (l *LMS) Refusals() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.refusals)
}

func (l *LMS) handle(r *sipnet.Request) {
	repeated := r.Repeated()
	if repeated {
		return
	}
	body, unread := mcx.Parser{Protection: l.protection}.Body(r.MediaType(), r.Body())
	o := l.decide(r, body, unread)
	if l.config.OnReport != nil {
		for _, report := range o.taken {
			l.config.OnReport(report)
		}
	}
	switch question := len(body.Requests)+len(body.Configurations) > 0; {
	case question && !o.challenged && l.config.OnQuestion != nil:
		l.config.OnQuestion(body, o.response)
	case !question && o.refusal != "" && l.config.OnRefusal != nil:
		l.config.OnRefusal(o.refusal)
	}
	r.Respond(o.response)
	l.post(o.next)
}

func (l *LMS) decide(r *sipnet.Request, body mcx.Body, unread error) outcome {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case r.Method == sip.OPTIONS:
		return outcome{response: accepted}
	case l.refusal != 0:
		return refuse(l.refusal, "the simulated LMS was told to refuse")
	case !l.authentic(r):
		return outcome{response: l.challenge(r), challenged: true}
	}
	var o outcome
	switch { // TS 24.379 clauses 6.6.2.4 and 6.6.3.4
	case errors.Is(unread, mcx.ErrSignature):
		o = refuse(sip.StatusForbidden, "139 "+mcx.ErrSignature.Error())
	case errors.Is(unread, mcx.ErrEncrypted):
		o = refuse(sip.StatusForbidden, "140 "+mcx.ErrEncrypted.Error())
	default:
		o = l.core.serve(r, body, unread)
	}
	if !o.response.OK() {
		o.refusal = fmt.Sprintf("%s from %s: %v", cmp.Or(body.Summary(), string(r.Method)), r.FromURI(), o.response)
		l.refusals = append(l.refusals[max(len(l.refusals)-maxRefusals+1, 0):], o.refusal)
	}
	return o
}

// knows reports whether id is one of the core's users.
func (l *LMS) knows(id string) bool {
	return len(l.config.Requesters) == 0 || l.users[id] != nil || slices.Contains(l.config.Requesters, id)
}

// normal returns the form in which IDs are compared. What is no ID stays as it is.
func normal(uri string) string {
	if id, err := idmap.Normalize(uri); err == nil {
		return id
	}
	return uri
}

// sender returns the first P-Asserted-Identity, else From.
func sender(r *sipnet.Request) string {
	return normal(append(r.URIs("P-Asserted-Identity"), r.FromURI())[0])
}
