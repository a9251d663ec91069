// Package console is the web console: its embedded pages, and the routes by which
// they call the admin API in process, under the same roles.
package console

import (
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
)

// API is the admin API's implementation.
type API interface {
	iwfv1.MappingServiceServer
	iwfv1.LocationServiceServer
	iwfv1.GatewayServiceServer
	iwfv1.EmergencyServiceServer
	iwfv1.GroupServiceServer
	iwfv1.HistoryServiceServer
}

// Options is what the console is made of.
type Options struct {
	Config Config
	Guard  *auth.Guard
	API    API
	Log    *slog.Logger
}

type console struct {
	Options
	// policy is the content security policy.
	policy  string
	origins http.CrossOriginProtection
	mux     http.ServeMux
}

// New returns the console, to be served at the root. Its streams last until
// their request's context ends.
func New(o Options) (http.Handler, error) {
	if err := o.Config.Validate(); err != nil {
		return nil, err
	}
	tiles, err := o.Config.tileOrigin()
	if err != nil {
		return nil, err
	}
	pages, err := newPages()
	if err != nil {
		return nil, err
	}
	c := &console{Options: o, policy: "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " + strings.TrimSpace("img-src 'self' data: "+tiles)}
	c.mux.Handle("GET /", pages)
	c.mux.HandleFunc("POST /api/Session", c.session)
	c.handleSignIn()
	// The map is for those who may see positions on it.
	c.mux.Handle("GET /map.pmtiles", c.guarded(route{iwfv1.LocationService_StreamPositions_FullMethodName, c.serveTileFile}))
	for _, route := range c.routes() {
		c.mux.Handle("POST /api/"+route.name(), c.guarded(route))
	}
	return c, nil
}

func (c *console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", c.policy)
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "strict-origin")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	switch {
	case !c.answersTo(r.Host):
		http.Error(w, "The gateway does not go by this name. If it should, add the name to http.hosts in its configuration.",
			http.StatusMisdirectedRequest)
	case c.origins.Check(r) != nil:
		writeError(w, status.Error(codes.PermissionDenied, "the request came from another site"))
	default:
		c.mux.ServeHTTP(w, r)
	}
}

// answersTo is the defence against DNS rebinding, where another site points a name
// of its own at the gateway. No site can do that with an IP address or localhost.
func (c *console) answersTo(hostAndPort string) bool {
	host := strings.TrimSuffix((&url.URL{Host: hostAndPort}).Hostname(), ".")
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	listen, _, _ := net.SplitHostPort(c.Config.Listen)
	return host != "" && slices.ContainsFunc(append([]string{"localhost", listen}, c.Config.Hosts...), func(name string) bool {
		return strings.EqualFold(strings.TrimSuffix(name, "."), host)
	})
}

// session tells the page who its user is, and what to offer them.
func (c *console) session(w http.ResponseWriter, r *http.Request) {
	principal, err := c.Guard.IdentifyHTTP(r)
	if err != nil {
		writeError(w, err)
		return
	}
	var may []string
	withHistory := c.keepsHistory(r.Context())
	for _, route := range c.routes() {
		if principal.May(route.method) && (withHistory || !route.isOfHistory()) {
			may = append(may, route.name())
		}
	}
	if may == nil {
		writeError(w, status.Error(codes.PermissionDenied, "the console needs the role viewer, operator or admin"))
		return
	}
	writeJSON(w, http.StatusOK, struct {
		Name            string    `json:"name"`
		May             []string  `json:"may"`
		TokenExpires    time.Time `json:"tokenExpires,omitzero"`
		TileFile        bool      `json:"tileFile"`
		TileURL         string    `json:"tileUrl"`
		TileAttribution string    `json:"tileAttribution"`
	}{principal.Name, may, c.Guard.TokenExpiry(r), c.Config.TileFile != "", c.Config.TileURL, c.Config.TileAttribution})
}
