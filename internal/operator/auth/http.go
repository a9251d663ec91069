package auth

import (
	"context"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

func credentialsOfRequest(r *http.Request) credentials {
	return credentials{authorization: r.Header.Get("Authorization"), names: tlsconf.PeerNames(r.TLS), address: r.RemoteAddr}
}

// IdentifyHTTP returns who sent r. An error is a gRPC status, as from AuthorizeHTTP.
func (g *Guard) IdentifyHTTP(r *http.Request) (Principal, error) {
	s := g.settings()
	c, err := s.verify(r.Context(), credentialsOfRequest(r))
	p := Principal{Address: c.address}
	if err == nil {
		p, err = s.identify(c)
	}
	// Asking who one is with no credentials is how a page learns that it must ask for them.
	if err != nil && (c.authorization != "" || len(c.names) > 0) {
		g.refused(r.Context(), p, "identify", err)
	}
	return p, err
}

// TokenExpiry returns when the configured user's token that r has expires, or the zero time.
func (g *Guard) TokenExpiry(r *http.Request) time.Time {
	return g.settings().expiryOf(credentialsOfRequest(r))
}

// AuthorizeHTTP returns the context in which r may call a method. It holds the
// caller, and ends if they lose their access. An error is the gRPC status
// Unauthenticated, PermissionDenied, or Unavailable if the provider is needed and down.
func (g *Guard) AuthorizeHTTP(r *http.Request, method string) (context.Context, error) {
	return g.authorize(r.Context(), credentialsOfRequest(r), method)
}

// Require returns a handler that passes to next only those who may call method.
func (g *Guard) Require(method string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, err := g.AuthorizeHTTP(r, method)
		switch s := status.Convert(err); s.Code() {
		case codes.OK:
			next.ServeHTTP(w, r.WithContext(ctx))
		case codes.Unauthenticated:
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, s.Message(), http.StatusUnauthorized)
		case codes.Unavailable:
			http.Error(w, s.Message(), http.StatusServiceUnavailable)
		default:
			http.Error(w, s.Message(), http.StatusForbidden)
		}
	})
}
