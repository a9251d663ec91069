package lms

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// HTTP is the mode of an HTTPLMS.
const HTTP Mode = "http"

// The defaults of an HTTPLMS's Config.
const (
	DefaultHTTPListen  = "http://127.0.0.1:8091"
	DefaultHTTPGateway = "http://127.0.0.1:8090"
	DefaultPeerName    = "lms"
)

// subscriptionLife is how long the simulator subscribes for. It does not renew.
const subscriptionLife = 24 * time.Hour

// HTTPLMS is a running simulator of TS 24.283. It copies no real server, for we know of none.
// As the standard has it, it chooses the interval of a subscription and gives no time of fix.
type HTTPLMS struct {
	config  Config
	keys    *tlsconf.Keys
	client  *http.Client
	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	address *url.URL
	server  *http.Server
	users   map[string]*user
	refusal int
	serial  int
	// served and clients are the gateway's subscriptions and registrations, by their IDs.
	served, clients map[string]*resource
	// own has the Location of the simulator's subscription on each target.
	own map[string]string
}

// NewHTTP starts an LMS that speaks HTTP.
func NewHTTP(c Config) (_ *HTTPLMS, err error) {
	c.Listen, c.Gateway = cmp.Or(c.Listen, DefaultHTTPListen), strings.TrimRight(cmp.Or(c.Gateway, DefaultHTTPGateway), "/")
	c.Identity, c.Requester, c.PeerName = cmp.Or(c.Identity, DefaultIdentity), cmp.Or(c.Requester, DefaultRequester), cmp.Or(c.PeerName, DefaultPeerName)
	l := &HTTPLMS{config: c, users: map[string]*user{}, own: map[string]string{}}
	ids := []string{c.Identity, c.Requester}
	for _, u := range c.Users {
		ids, u.ID = append(ids, u.ID), normal(u.ID)
		l.users[u.ID] = &user{User: u, started: time.Now()}
	}
	for _, id := range ids {
		if _, err := idmap.Normalize(id); err != nil {
			return nil, fmt.Errorf("%q is not a SIP URI such as %s", id, DefaultRequester)
		}
	}
	for _, text := range []string{c.Gateway, c.Listen} {
		l.address, err = url.Parse(text)
		if err != nil || l.address.Scheme != "http" && l.address.Scheme != "https" || l.address.Host == "" {
			return nil, fmt.Errorf("%q is not an address such as %s", text, DefaultHTTPGateway)
		}
	}
	switch {
	case len(c.Accounts) > 0:
		return nil, errors.New("mode http has no Digest")
	case l.address.Scheme == "https" && c.TLS.Cert == "":
		return nil, errors.New("listening on https:// needs a certificate and its key")
	}
	if l.keys, err = tlsconf.Load(c.TLS); err != nil {
		return nil, err
	}
	l.client = &http.Client{Timeout: time.Minute, Transport: &http.Transport{TLSClientConfig: l.keys.Client(""), ForceAttemptHTTP2: true}}
	l.life, l.end = context.WithCancel(context.Background())
	if err := l.open(); err != nil {
		return nil, err
	}
	l.workers.Go(l.run)
	return l, nil
}

func (l *HTTPLMS) open() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	socket, err := new(net.ListenConfig).Listen(l.life, "tcp", l.address.Host)
	if err != nil {
		return err
	}
	_, port, _ := net.SplitHostPort(socket.Addr().String())
	l.address = &url.URL{Scheme: l.address.Scheme, Host: net.JoinHostPort(l.address.Hostname(), port)}
	if l.address.Scheme == "https" {
		socket = tls.NewListener(socket, l.keys.Server(tls.RequireAndVerifyClientCert, "h2", "http/1.1"))
	}
	server := &http.Server{Handler: l.routes(), Protocols: new(http.Protocols), ReadHeaderTimeout: limits.Timeout}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	l.server, l.served, l.clients = server, map[string]*resource{}, map[string]*resource{}
	l.workers.Go(func() { _ = server.Serve(socket) }) // it ends with Close or Restart
	return nil
}

// Address returns the LMS's apiRoot.
func (l *HTTPLMS) Address() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.address.String()
}

// Refuse answers every request with status from now on. Zero ends that.
func (l *HTTPLMS) Refuse(status int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refusal = status
}

// Restart drops every connection, and forgets the gateway's subscriptions and registrations.
func (l *HTTPLMS) Restart() error {
	l.closeServer()
	return l.open()
}

// Close stops the LMS.
func (l *HTTPLMS) Close() {
	l.end()
	l.closeServer()
	l.workers.Wait()
	l.client.CloseIdleConnections()
}

func (l *HTTPLMS) closeServer() {
	l.mu.Lock()
	server := l.server
	l.mu.Unlock()
	server.Close()
}

// Registered returns the identities of the clients, sorted.
func (l *HTTPLMS) Registered() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	ids := map[string]bool{}
	for _, c := range l.clients {
		ids[c.sender] = true
	}
	return slices.Sorted(maps.Keys(ids))
}

// Reaches reports true, for a radio that is not registered is asked for at the gateway's lms-information.
func (l *HTTPLMS) Reaches(string) bool { return true }

// clientOf returns the latest registration of an identity.
func (l *HTTPLMS) clientOf(id string) (c resource, registered bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.clients {
		if r.sender == normal(id) && r.serial > c.serial {
			c, registered = *r, true
		}
	}
	return c, registered
}

// exchanged is what came back from the gateway.
type exchanged struct {
	Response
	location string
	body     []byte
}

// call sends a body, or none if it is nil.
func (l *HTTPLMS) call(ctx context.Context, method, uri, as string, body *wireBody) (e exchanged, _ error) {
	var data []byte
	if body != nil {
		data, _ = json.Marshal(body) // it has only strings and finite numbers
	}
	request, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(data))
	if err != nil {
		return e, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set(identityHeader, `"`+as+`"`)
	response, err := l.client.Do(request)
	if err != nil {
		return e, err
	}
	defer response.Body.Close()
	if e.body, err = io.ReadAll(io.LimitReader(response.Body, int64(limits.Body))); err != nil {
		return e, err
	}
	e.Status, e.Warnings, e.location = response.StatusCode, response.Header.Values("Warning"), response.Header.Get("Location")
	var said wireBody
	_ = json.Unmarshal(e.body, &said) // most responses say nothing
	if said.Detail != "" {
		e.Warnings = []string{said.Detail}
	}
	for _, r := range said.Extension.Refused {
		e.Warnings = append(e.Warnings, r.ID+": "+r.Detail)
	}
	return e, nil
}

// each stops at the first target that does not accept.
func each(targets []string, ask func(target string) (exchanged, error)) (response Response, _ error) {
	var warnings []string
	for _, target := range targets {
		e, err := ask(target)
		warnings = append(warnings, e.Warnings...)
		response, response.Warnings = e.Response, warnings
		if err != nil || !e.OK() {
			return response, err
		}
	}
	return response, nil
}

func (l *HTTPLMS) question(target, callback string) *wireBody {
	return &wireBody{ClientID: "iwf-sim", Callback: l.Address() + "/notifications/" + url.PathEscape(callback), Users: []string{target}}
}

// Request asks where the targets are: a registered client itself, and else the gateway. Their Reports go to OnReport.
func (l *HTTPLMS) Request(ctx context.Context, id string, refresh bool, targets ...string) (Response, error) {
	return each(targets, func(target string) (exchanged, error) {
		c, registered := l.clientOf(target)
		if !registered {
			body := l.question(target, id)
			body.Refresh = refresh
			return l.call(ctx, http.MethodPost, l.config.Gateway+"/lms-information/v1/requests", l.config.Requester, body)
		}
		e, err := l.call(ctx, http.MethodPost, c.RequestURI, l.config.Identity, &wireBody{Requested: c.sender, Requester: l.config.Requester, RequestID: id})
		var report wireBody
		if err == nil && e.OK() {
			if err = json.Unmarshal(e.body, &report); err == nil {
				l.show(report.clientReport(c.sender), l.config.Requester)
			}
		}
		return e, err
	})
}

// Subscribe configures a registered client, and subscribes at the gateway to any other target.
func (l *HTTPLMS) Subscribe(ctx context.Context, c mcx.Configuration, targets ...string) (Response, error) {
	return each(targets, func(target string) (exchanged, error) {
		if client, registered := l.clientOf(target); registered {
			return l.call(ctx, http.MethodPost, client.ConfigURI, l.config.Identity, wireConfiguration(c))
		}
		l.mu.Lock()
		location := l.own[target]
		delete(l.own, target)
		l.mu.Unlock()
		e := exchanged{Response: Response{Status: http.StatusNotFound, Warnings: []string{"the simulator has no subscription on " + target}}}
		var err error
		if location != "" {
			e, err = l.call(ctx, http.MethodDelete, location, l.config.Requester, nil)
		}
		if c.Cancels() || err != nil {
			return e, err
		}
		body := l.question(target, "subscription")
		body.Expires = time.Now().Add(subscriptionLife)
		body.Extension.Interval, body.Extension.Distance = valueOf(c, mcx.PeriodicReport), valueOf(c, mcx.TravelledDistance)
		e, err = l.call(ctx, http.MethodPost, l.config.Gateway+"/lms-information/v1/subscriptions", l.config.Requester, body)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.own[target] = e.location
		return e, err
	})
}

// Cancel ends the subscriptions on the targets.
func (l *HTTPLMS) Cancel(ctx context.Context, targets ...string) (Response, error) {
	return l.Subscribe(ctx, mcx.Configuration{}, targets...)
}

// Emergency sends a user's position with the gateway's own mark of an emergency, as the standard has none.
func (l *HTTPLMS) Emergency(ctx context.Context, id string) (Response, error) {
	return l.announce(ctx, id, wireExtension{Emergency: true})
}

// Talk sends a user's location as the current talker's, likewise.
func (l *HTTPLMS) Talk(ctx context.Context, id, group string) (Response, error) {
	return l.announce(ctx, id, wireExtension{Talker: true, Group: group})
}

// CancelAlert always fails.
func (l *HTTPLMS) CancelAlert(context.Context, string) (Response, error) {
	return Response{}, errors.New("TS 24.283 has no message that ends an emergency")
}

func (l *HTTPLMS) announce(ctx context.Context, id string, mark wireExtension) (Response, error) {
	u := l.users[normal(id)]
	if u == nil {
		return Response{}, fmt.Errorf("unknown user %q", id)
	}
	entry := u.entry()
	entry.Extension = mark
	body := &wireBody{Requester: l.config.Identity, Entries: []wireEntry{entry}}
	e, err := l.call(ctx, http.MethodPost, l.config.Gateway+"/iwf/v1/"+l.config.PeerName+"/notifications", l.config.Identity, body)
	return e.Response, err
}

func (l *HTTPLMS) show(r mcx.Report, to string) {
	if l.config.OnReport != nil {
		l.config.OnReport(Report{r, to})
	}
}
