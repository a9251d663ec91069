package httpmc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/h2"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	maxRedirects   = 3
	identityHeader = "x-3gpp-asserted-identity"
	typeJSON       = "application/json"
)

// link is the way to one peer, as one configuration has it.
type link struct {
	peering.LinkConfig
	site
	*lasting
	transport *transport
	// clients are in the order of the site's origins.
	clients []*client
	// issuer is nil if the peer has none.
	issuer *issuer
	// header is that of each request from the gateway's own identity.
	header []h2.Field
}

// lasting is what of a link outlives a reload.
type lasting struct {
	// checked are the callbacks of subscriptions that were lately found to be wanted.
	checked recent

	mu sync.Mutex
	// pool has a client for each origin that the peer has had.
	pool          map[poolKey]*client
	registrations map[string]held
}

type poolKey struct {
	origin origin
	http2  bool
}

// newLink takes over the connections of was, which may be nil.
func (t *transport) newLink(config peering.LinkConfig, was *link) *link {
	l := &link{LinkConfig: config, transport: t, header: headerOf(config.Own)}
	l.site, _ = siteOf(config.Peer)
	if was != nil {
		l.lasting = was.lasting
	} else {
		l.lasting = &lasting{pool: map[poolKey]*client{}, registrations: map[string]held{}}
		t.links.Store(l.lasting, nil)
	}
	switch p := config.Peer; {
	case p.Issuer == "":
	case was != nil && was.Peer.Issuer == p.Issuer && was.Peer.Audience == p.Audience:
		l.issuer = was.issuer // its keys serve on while it cannot be reached
	default:
		l.issuer = newIssuer(t, p.Issuer, p.Audience)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, o := range l.origins {
		key := poolKey{o, config.Peer.HTTP2}
		if l.pool[key] == nil {
			l.pool[key] = newClient(t, o, key.http2)
		}
		l.clients = append(l.clients, l.pool[key])
	}
	return l
}

// linkOf returns nil for another binding's peer.
func linkOf(p *peering.Peer) *link {
	l, _ := p.Link().(*link)
	return l
}

func headerOf(identity string) []h2.Field {
	return []h2.Field{{Name: identityHeader, Value: `"` + identity + `"`}, {Name: "content-type", Value: typeJSON}}
}

// clientID names the gateway's client for an identity. It is the same on each node, and after a restart.
func (l *link) clientID(identity string) string {
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte(l.Own+" "+identity)).URN()
}

// call is a request to the peer.
type call struct {
	method string
	to     uri
	// as is the identity that is asserted, if that is not the gateway's.
	as     string
	body   []byte
	urgent bool
}

// reply is the final response to a call.
type reply struct {
	h2.Response
	// from is who gave it, after any redirects.
	from uri
}

func (l *link) clientOf(to uri) *client { return l.clients[slices.Index(l.origins, to.origin)] }

func (l *link) requestOf(c call) h2.Request {
	request := h2.Request{Method: c.method, Path: c.to.path, Header: l.header, Body: c.body}
	request.Scheme, request.Authority = c.to.origin.parts()
	if c.as != "" {
		request.Header = headerOf(c.as)
	}
	if c.body == nil {
		request.Header = request.Header[:1]
	}
	return request
}

// do follows the redirects that stay with the peer. Any other is the reply.
func (l *link) do(ctx context.Context, c call) (reply, error) {
	r, err := l.try(ctx, c)
	if err != nil {
		return r, err
	}
	return l.follow(ctx, c, r)
}

func (l *link) try(ctx context.Context, c call) (reply, error) {
	request := l.requestOf(c)
	response, err := l.clientOf(c.to).do(ctx, &request, c.urgent)
	return reply{response, c.to}, err
}

// follow is do for a call that has had its first reply.
func (l *link) follow(ctx context.Context, c call, r reply) (_ reply, err error) {
	for redirects := 0; err == nil && r.redirects(); redirects++ {
		var objection string
		if c.to, objection = l.redirected(r, redirects); objection != "" {
			r.Warning = "the redirect is not followed: " + objection
			break
		}
		r, err = l.try(ctx, c)
	}
	return r, err
}

// redirected returns where a redirect leads, or why it is not followed after so many others.
func (l *link) redirected(r reply, others int) (to uri, objection string) {
	to, err := r.from.resolve(r.Location)
	switch {
	case err != nil:
		return to, err.Error()
	case !slices.Contains(l.origins, to.origin):
		return to, foreignError(to.origin).Error()
	case others == maxRedirects:
		return to, fmt.Sprintf("it comes after %d others", maxRedirects)
	}
	return to, ""
}

// exchange is do for a call whose response has nothing to read.
func (l *link) exchange(ctx context.Context, c call) (peering.Response, error) {
	r, err := l.do(ctx, c)
	if err != nil {
		return peering.Response{}, err
	}
	return r.interpret(), nil
}

func (r reply) ok() bool { return r.Status/100 == 2 }

func (r reply) redirects() bool {
	return r.Status == http.StatusTemporaryRedirect || r.Status == http.StatusPermanentRedirect
}

func (r reply) gone() bool { return r.Status == http.StatusNotFound || r.Status == http.StatusGone }

// interpret returns a reply in peering's terms.
func (r reply) interpret() peering.Response {
	response := peering.Response{Status: r.Status, Reason: http.StatusText(r.Status), Outcome: peering.Accepted}
	if r.ok() {
		return response
	}
	var p problem
	_ = decode(r.Body, &p) // a proxy's page says nothing that the status does not
	response.Warning = printable(cmp.Or(r.Warning, p.Detail, p.Cause))
	if seconds, err := strconv.ParseUint(r.RetryAfter, 10, 31); err == nil {
		response.RetryAfter = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(r.RetryAfter); err == nil {
		response.RetryAfter = max(time.Until(at), 0)
	}
	switch r.Status {
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		response.Outcome = peering.Overloaded
	case http.StatusRequestTimeout, http.StatusMisdirectedRequest:
		response.Outcome = peering.Busy
	case http.StatusRequestEntityTooLarge:
		response.Outcome = peering.TooLarge
	case http.StatusUnauthorized:
		response.Outcome = peering.UnknownSender
	case http.StatusForbidden:
		response.Outcome = peering.Forbidden
	case http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusUnsupportedMediaType, http.StatusNotImplemented:
		response.Outcome = peering.Unsupported
	default:
		response.Outcome = peering.Failed
		// A server accepts a request before it judges the target, so any other 404 is for the path.
		if r.gone() && strings.Contains(p.Cause, "USER") {
			response.Outcome = peering.NotFound
		} else if r.Status/100 == 5 {
			response.Outcome = peering.Busy
		}
	}
	return response
}

// printable makes a peer's text fit for a header, a label or a terminal.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if c < ' ' || c > '~' {
			return '?'
		}
		return c
	}, peering.Clip(text, 2*peering.MaxName))
}

// created returns the resource that a 201 names, or "". A server behind a proxy may
// name a host that the gateway must not use. It is then asked where it answered.
func (l *link) created(r reply) string {
	location, err := r.from.resolve(r.Location)
	if err != nil {
		l.transport.warn("the peer made a resource that cannot be renewed or deleted", "peer", l.Peer.Name, "error", err)
		return ""
	}
	if !slices.Contains(l.origins, location.origin) {
		l.transport.warn("only the path of a Location is used", "peer", l.Peer.Name, "error", foreignError(location.origin))
		location.origin = r.from.origin
	}
	return location.String()
}

// granted returns how long the resource in a reply lasts, or 0 if it does not say.
func (r reply) granted() time.Duration {
	var resource struct {
		Expires string `json:"expTime"`
	}
	_ = decode(r.Body, &resource) // a 204 has none
	expires, err := parseTime(resource.Expires)
	if err != nil {
		return 0
	}
	return max(time.Until(expires), time.Millisecond)
}

// Send implements peering.Link.
func (l *link) Send(ctx context.Context, m peering.Message) (peering.Response, error) {
	switch {
	case len(m.Reports) == 1:
		return l.report(ctx, m.From, &m.Reports[0])
	case len(m.Requests) == 1:
		return l.request(ctx, m.Info.RequestURI, m.Requests[0])
	case len(m.Configurations) != 1:
		return peering.Response{}, fmt.Errorf("%w: TS 24.283 has no such message", iwf.ErrRejected)
	case m.Configurations[0].Cancels():
		return l.unsubscribe(ctx, m.Handle)
	}
	return l.subscribe(ctx, m.Info.RequestURI, m.Configurations[0], m.Handle)
}

// callbackURI returns that of a path below the peer's own callbacks.
func (l *link) callbackURI(ctx context.Context, path string) (string, error) {
	root, err := l.ownRoot(ctx)
	return root + callbackRoot + l.Peer.Name + path, err
}

// ownRoot returns the gateway's apiRoot as the peer reaches it.
func (l *link) ownRoot(ctx context.Context) (string, error) {
	if l.Peer.Callback != "" {
		root, err := parseRoot(l.Peer.Callback)
		return root.String(), err
	}
	all := l.transport.addresses
	if len(all) == 0 {
		return "", errors.New("the gateway has no http:// or https:// listener: one that was added needs a restart")
	}
	scheme, _ := l.root.origin.parts()
	if len(l.Peer.CertificateNames) > 0 {
		scheme = "https"
	}
	own := all[max(0, slices.IndexFunc(all, func(a listener) bool { return a.scheme == scheme }))]
	if ip, err := netip.ParseAddr(own.host); own.host != "" && (err != nil || !ip.IsUnspecified()) {
		return own.String(), nil
	}
	// To connect a datagram socket sends nothing, and finds the address that faces the peer.
	conn, err := new(net.Dialer).DialContext(ctx, "udp", net.JoinHostPort(l.root.origin.hostPort()))
	if err != nil {
		return "", fmt.Errorf("%s is %w: %w", l.root.origin, peering.ErrUnreachable, err)
	}
	defer conn.Close()
	own.host = conn.LocalAddr().(*net.UDPAddr).IP.String()
	return own.String(), nil
}

// Ping implements peering.Link. TS 24.283 has no request that changes nothing, so it only connects.
func (l *link) Ping(ctx context.Context) (peering.Response, error) {
	return peering.Response{Outcome: peering.Accepted}, l.clients[0].probe(ctx)
}

// Connect implements peering.Link.
func (l *link) Connect(ctx context.Context) error {
	if l.clients[0].reached.Load() {
		return nil
	}
	return l.clients[0].probe(ctx)
}

// Connections implements peering.Link. Servers close connections as a matter of
// course, so only the first after a time when none could be made counts.
func (l *link) Connections() uint64 { return l.clients[0].returns.Load() }

// Hosts implements peering.Link.
func (l *link) Hosts(ctx context.Context) (hosts []netip.Addr, first error) {
	for _, o := range l.origins {
		host, _ := o.hostPort()
		found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		first = cmp.Or(first, err)
		for _, ip := range found {
			hosts = append(hosts, ip.Unmap())
		}
	}
	if len(hosts) == 0 {
		return nil, first
	}
	return hosts, nil
}

// Close implements peering.Link.
func (l *link) Close() {
	l.transport.links.Delete(l.lasting)
	l.close()
}

func (l *lasting) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.pool {
		c.close()
	}
}
