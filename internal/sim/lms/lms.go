// Package lms simulates a location management server that speaks real SIP. It
// asks a gateway for positions, and answers for moving MC users of its own.
package lms

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Config sets up an LMS. Its defaults suit the example configuration of the gateway.
type Config struct {
	// Identity and GatewayIdentity are SIP URIs.
	Identity, GatewayIdentity string
	// Requester is the user on whose behalf it asks.
	Requester string
	// Listen and Gateway are addresses such as tcp://127.0.0.1:5070.
	Listen, Gateway string
	TLS             tlsconf.Config
	Release         mcx.Release
	Users           []User
	// OnReport is given each Report from the gateway, in the order of its connection, before that is answered.
	OnReport func(Report)
	// OnQuestion is told of each Request and Configuration from the gateway, and of its response.
	OnQuestion func(mcx.Body, Response)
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
	config  Config
	keys    *tlsconf.Keys
	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup

	mu              sync.Mutex
	listen, gateway sipnet.Address
	endpoint        *sipnet.Endpoint
	link            *sipnet.Link
	users           map[string]*user
	refusal         int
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
	l.keys, err = tlsconf.Load(c.TLS)
	if err = errors.Join(append(problems, err)...); err != nil {
		return nil, err
	}
	l.life, l.end = context.WithCancel(context.Background())
	if err := l.open(); err != nil {
		return nil, err
	}
	l.workers.Go(l.run)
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

// Refuse answers every MESSAGE with status from now on. Zero ends that.
func (l *LMS) Refuse(status int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refusal = status
}

// Restart drops every connection and forgets every Configuration.
func (l *LMS) Restart() error {
	l.closeEndpoint()
	l.mu.Lock()
	for _, u := range l.users {
		u.configuration = mcx.Configuration{}
	}
	l.mu.Unlock()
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

// Request asks where the targets are. Their Reports go to OnReport.
func (l *LMS) Request(ctx context.Context, id string, refresh bool, targets ...string) (Response, error) {
	return l.ask(ctx, mcx.Document{Requests: []mcx.Request{{ID: id, Refresh: refresh}}}, targets)
}

// Subscribe sends a Configuration for the targets.
func (l *LMS) Subscribe(ctx context.Context, c mcx.Configuration, targets ...string) (Response, error) {
	return l.ask(ctx, mcx.Document{Configurations: []mcx.Configuration{c}}, targets)
}

// Cancel ends the subscriptions on the targets.
func (l *LMS) Cancel(ctx context.Context, targets ...string) (Response, error) {
	return l.Subscribe(ctx, mcx.Configuration{}, targets...)
}

func (l *LMS) ask(ctx context.Context, d mcx.Document, targets []string) (Response, error) {
	return l.send(ctx, mcx.Body{Document: d, Info: mcx.Info{CallingUser: l.config.Requester}, Targets: targets})
}

func (l *LMS) send(ctx context.Context, b mcx.Body) (Response, error) {
	c := &l.config
	body, contentType, err := b.Append(nil, c.Release)
	if err != nil {
		return Response{}, err
	}
	l.mu.Lock()
	link := l.link
	l.mu.Unlock()
	return link.Send(ctx, &sipnet.Message{
		Method: string(sip.MESSAGE), URI: c.GatewayIdentity, From: c.Identity, To: c.GatewayIdentity,
		Headers: sipmc.Headers(c.Identity), ContentType: contentType, Body: body,
	})
}

func (l *LMS) handle(r *sipnet.Request) {
	if r.Repeated() {
		return
	}
	l.mu.Lock()
	refusal := l.refusal
	l.mu.Unlock()
	response := Response{Status: sip.StatusOK}
	body, err := mcx.Parser{}.Body(r.MediaType(), r.Body())
	var reports []mcx.Report
	switch {
	case r.Method == sip.OPTIONS:
	case refusal != 0:
		response = sipnet.Refusal(refusal, "the simulated LMS was told to refuse")
	case err != nil:
		response = sipnet.Refusal(sip.StatusBadRequest, err.Error())
	case len(body.Reports) == 0:
		if reports, err = l.answer(body); err != nil {
			response = sipnet.Refusal(sip.StatusNotFound, fmt.Sprint("141 ", err))
		}
	case l.config.OnReport != nil:
		for _, report := range body.Reports {
			l.config.OnReport(Report{report, r.To().Address.String()})
		}
	}
	if len(body.Requests)+len(body.Configurations) > 0 && l.config.OnQuestion != nil {
		l.config.OnQuestion(body, response)
	}
	r.Respond(response)
	l.post(reports)
}
