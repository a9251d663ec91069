package httpmc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// operation serves one method of one path.
type operation func(*exchange, context.Context) (answer, *problem)

// route is one path.
type route struct {
	operations map[string]operation
	// span names its traces, if it has any.
	span string
	// urgent is set where a body may hold an emergency, which passes the limits.
	urgent bool
}

// answer is a success.
type answer struct {
	status   int
	location string
	body     []byte
	warnings []string
}

var noContent = answer{status: http.StatusNoContent}

// exchange is one request from a peer, being served.
type exchange struct {
	*transport
	request *http.Request
	table   *peering.Table
	peer    *peering.Peer
	link    *link
	// requester is empty at a callback.
	requester string
	body      []byte
	// busy is why only an emergency is served, or "".
	busy   string
	tapped peering.Tapped
}

func (t *transport) routes() http.Handler {
	post := func(serve operation) map[string]operation { return map[string]operation{http.MethodPost: serve} }
	notifications := route{operations: post((*exchange).takeNotification), urgent: true}
	mux := http.NewServeMux()
	for path, r := range map[string]route{
		informationRoot + "/requests":      {operations: post((*exchange).locate), span: "HTTP Request"},
		informationRoot + "/subscriptions": {operations: post((*exchange).subscribe), span: "HTTP Subscription"},
		informationRoot + "/subscriptions/{id}": {
			operations: map[string]operation{http.MethodPut: (*exchange).resubscribe, http.MethodDelete: (*exchange).unsubscribe}, span: "HTTP Subscription",
		},
		callbackRoot + "{peer}/notifications":              notifications,
		callbackRoot + "{peer}/notifications/{id}":         notifications,
		callbackRoot + "{peer}/clients/{id}/request":       {operations: post((*exchange).locateClient), span: "HTTP Request"},
		callbackRoot + "{peer}/clients/{id}/configuration": {operations: post((*exchange).configureClient), span: "HTTP Configuration"},
	} {
		mux.HandleFunc(path, func(w http.ResponseWriter, request *http.Request) { t.handle(w, request, r) })
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, request *http.Request) {
		writeProblem(w, refuse(http.StatusNotFound, "RESOURCE_URI_STRUCTURE_NOT_FOUND",
			fmt.Sprintf("%.200q is no resource: there are %s/requests and %[2]s/subscriptions", request.URL.Path, informationRoot)))
	})
	return mux
}

func (t *transport) handle(w http.ResponseWriter, request *http.Request, r route) {
	ctx, serve := request.Context(), r.operations[request.Method]
	if serve == nil {
		allowed := strings.Join(slices.Sorted(maps.Keys(r.operations)), ", ")
		w.Header().Set("Allow", allowed)
		writeProblem(w, refuse(http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED", "this resource takes "+allowed))
		return
	}
	x := &exchange{transport: t, request: request, table: t.set.Table()}
	if p := x.identify(ctx); p != nil {
		t.dropped(request.RemoteAddr, p.Detail)
		t.set.Audit.InfoContext(ctx, "refuse", "source", request.RemoteAddr, "certificate", tlsconf.PeerNames(request.TLS), "error", p.Detail, "outcome", "refused")
		writeProblem(w, p)
		return
	}
	x.link = linkOf(x.peer)
	var done func()
	done, x.busy = x.table.Admit(x.peer, r.urgent)
	if done == nil {
		x.respond(ctx, w, answer{}, unavailable(x.busy))
		return
	}
	defer done()
	if p := x.readBody(w); p != nil {
		x.respond(ctx, w, answer{}, p)
		return
	}
	ctx, end := x.startSpan(ctx, r.span)
	a, p := serve(x, ctx)
	x.respond(ctx, w, a, p)
	end(p)
}

func (x *exchange) readBody(w http.ResponseWriter) *problem {
	r, limit := x.request, int64(x.table.Limits.Body)
	if r.Method == http.MethodDelete {
		return nil
	}
	tooLarge := func() *problem {
		return refuse(http.StatusRequestEntityTooLarge, "PAYLOAD_TOO_LARGE", fmt.Sprintf("the body has more than %d octets", limit))
	}
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")) // what cannot be read is not JSON's
	switch encoding := r.Header.Get("Content-Encoding"); {
	case mediaType != typeJSON:
		return refuse(http.StatusUnsupportedMediaType, "UNSUPPORTED_MEDIA_TYPE", fmt.Sprintf("Content-Type is %.100q, and must be %s", r.Header.Get("Content-Type"), typeJSON))
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		w.Header().Set("Accept-Encoding", "identity")
		return refuse(http.StatusUnsupportedMediaType, "UNSUPPORTED_MEDIA_TYPE", "Content-Encoding is not supported")
	case r.ContentLength > limit:
		return tooLarge()
	}
	var err error
	x.body, err = io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return tooLarge()
	}
	if err != nil {
		return malformed("the body did not arrive whole: " + err.Error())
	}
	return nil
}

// limited bounds the wait for the store or another node.
func (x *exchange) limited(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(ctx, x.table.Timeout)
}

func (x *exchange) respond(ctx context.Context, w http.ResponseWriter, a answer, p *problem) {
	if p != nil {
		x.account(ctx, peering.Response{Status: p.Status, Reason: p.Title, Warning: printable(p.Detail)})
		writeProblem(w, p)
		return
	}
	x.account(ctx, peering.Response{Outcome: peering.Accepted, Status: a.status, Reason: http.StatusText(a.status)})
	if a.location != "" {
		w.Header().Set("Location", a.location)
	}
	for _, text := range a.warnings {
		addWarning(w, text)
	}
	write(w, a.status, typeJSON, a.body)
}

// addWarning writes the form of RFC 7234 clause 5.5.
func addWarning(w http.ResponseWriter, text string) {
	w.Header().Add("Warning", "199 - "+strconv.Quote(printable(text)))
}

func writeProblem(w http.ResponseWriter, p *problem) {
	switch p.Status {
	case http.StatusUnauthorized:
		challenge := "Bearer"
		if p.Cause == causeBadToken {
			challenge += ` error="invalid_token"`
		}
		w.Header().Set("WWW-Authenticate", challenge)
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	if p.warning != "" {
		addWarning(w, p.warning)
	}
	write(w, p.Status, "application/problem+json", encode(p))
}

func write(w http.ResponseWriter, status int, contentType string, body []byte) {
	if body != nil {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Cache-Control", "no-store")
		body = append(body, '\n')
	}
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has gone cannot be told
}

// resource returns the URI of a path as the client reaches it.
func (x *exchange) resource(path string) string {
	if root, err := parseRoot(x.peer.Callback); err == nil {
		return root.String() + path
	}
	switch r := x.request; {
	case r.Host == "":
		return path
	case r.TLS != nil:
		return "https://" + r.Host + path
	default:
		return "http://" + r.Host + path
	}
}
