package auth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	// providerTimeout bounds each request to the provider, and maxAnswer its answer.
	providerTimeout = 10 * time.Second
	maxAnswer       = 1 << 20
	// minFetchGap keeps strangers' tokens from flooding the provider with requests for keys.
	minFetchGap = time.Second
)

// algorithms are those with a public key. With any other, whoever can check a token can forge one.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// provider keeps what an issuer has published, also while it is down. The library's own
// key set would trust a withdrawn key for ever, and ask the issuer about every forgery.
type provider struct {
	issuer string
	client atomic.Pointer[http.Client]
	// turn is held while fetching.
	turn  chan struct{}
	state atomic.Pointer[providerState]
}

type providerState struct {
	// published is the latest that was fetched, or nil.
	published *published
	// tried is when the latest attempt began, and err how it ended.
	tried time.Time
	err   error
}

// published is an issuer's discovery document, and its keys.
type published struct {
	Authorization   string   `json:"authorization_endpoint"`
	Token           string   `json:"token_endpoint"`
	EndSession      string   `json:"end_session_endpoint"`
	KeySet          string   `json:"jwks_uri"`
	AuthMethods     []string `json:"token_endpoint_auth_methods_supported"`
	ClaimsParameter bool     `json:"claims_parameter_supported"`

	keyIDs   []string
	verifier *oidc.IDTokenVerifier
}

func newProvider(issuer string) *provider {
	p := &provider{issuer: issuer, turn: make(chan struct{}, 1)}
	p.state.Store(new(providerState))
	return p
}

// newClient returns one that follows no redirect, which could lead it off TLS.
func newClient(c tlsconf.Config) (*http.Client, error) {
	keys, err := tlsconf.Load(c)
	if err != nil {
		return nil, err
	}
	return &http.Client{
		Transport:     bounded{&http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: keys.Client(""), DisableKeepAlives: true}},
		Timeout:       providerTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// bounded cuts answers off at maxAnswer.
type bounded struct{ http.RoundTripper }

func (b bounded) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := b.RoundTripper.RoundTrip(r)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxAnswer)
	}
	return response, err
}

// refresh returns the outcome of a fetch that began after the call. Callers share one.
func (p *provider) refresh(ctx context.Context) (*published, error) {
	asked := time.Now()
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	last := p.state.Load()
	if !last.tried.Before(asked) {
		return last.published, last.err
	}
	select {
	case <-time.After(time.Until(last.tried.Add(minFetchGap))):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	next := &providerState{tried: time.Now()}
	next.published, next.err = p.fetch(ctx)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if next.err != nil {
		next.published = last.published
	}
	p.state.Store(next)
	return next.published, next.err
}

// current is refresh, for a caller who is content with what is kept.
func (p *provider) current(ctx context.Context) (*published, error) {
	if kept := p.state.Load().published; kept != nil {
		return kept, nil
	}
	return p.refresh(ctx)
}

func (p *provider) fetch(ctx context.Context) (*published, error) {
	discovered, err := oidc.NewProvider(oidc.ClientContext(ctx, p.client.Load()), p.issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](err); ok {
		return nil, fmt.Errorf("it calls itself %.200q, and auth.oidc.issuer must be exactly that", mismatch.Discovered)
	} else if err != nil {
		return nil, fmt.Errorf("%.300s", err.Error()) // the library quotes a whole error page
	}
	found := new(published)
	if err := discovered.Claims(found); err != nil {
		return nil, fmt.Errorf("its discovery document: %w", err)
	}
	for _, address := range []string{found.KeySet, found.Authorization, found.Token, found.EndSession} {
		if address != "" && !isProtected(address) {
			return nil, fmt.Errorf("its discovery document names %.200q, which is not an https URL", address)
		}
	}
	keys, err := p.fetchKeys(ctx, found.KeySet)
	if err != nil {
		return nil, fmt.Errorf("its keys: %w", err)
	}
	// The claims are checked here and by OIDC.principal, whose refusals name the key to change.
	checks, set := &oidc.Config{SkipClientIDCheck: true, SkipExpiryCheck: true, SkipIssuerCheck: true}, new(oidc.StaticKeySet)
	for _, a := range algorithms {
		checks.SupportedSigningAlgs = append(checks.SupportedSigningAlgs, string(a))
	}
	for _, key := range keys {
		found.keyIDs, set.PublicKeys = append(found.keyIDs, key.KeyID), append(set.PublicKeys, key.Key)
	}
	found.verifier = oidc.NewVerifier(p.issuer, set, checks)
	return found, nil
}

// fetchKeys returns the public keys for signing, and passes over those of other kinds.
func (p *provider) fetchKeys(ctx context.Context, address string) (keys []jose.JSONWebKey, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	response, err := p.client.Load().Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", address, response.Status)
	}
	var set struct{ Keys []json.RawMessage }
	if err := json.NewDecoder(response.Body).Decode(&set); err != nil {
		return nil, err
	}
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if err := json.Unmarshal(raw, &key); err == nil && key.IsPublic() && key.Use != "enc" {
			keys = append(keys, key)
		}
	}
	if keys == nil {
		return nil, fmt.Errorf("%s has no RSA, ECDSA or Ed25519 key for signatures", address)
	}
	return keys, nil
}

// maxEarly is how far the provider's clock may be ahead of ours.
const maxEarly = 5 * time.Minute

// verify checks a token's signature. An error is the gRPC status Unauthenticated, or
// Unavailable if only the provider could tell.
func (p *provider) verify(ctx context.Context, raw string) (*signedToken, error) {
	parsed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return nil, status.Error(codes.Unauthenticated, "the token is not known, and is no JWT signed with RSA, ECDSA or Ed25519")
	}
	kept, id := p.state.Load().published, parsed.Signatures[0].Header.KeyID
	if kept == nil || id != "" && !slices.Contains(kept.keyIDs, id) {
		if kept, err = p.refresh(ctx); err != nil {
			return nil, errProviderDown(err)
		}
	}
	verified, err := kept.verifier.Verify(ctx, raw)
	if err != nil {
		return nil, status.Error(codes.Unauthenticated, "the token is not one that auth.oidc.issuer signed")
	}
	if verified.Issuer != p.issuer {
		return nil, status.Errorf(codes.Unauthenticated, "the token is from %.200q, and not from auth.oidc.issuer", verified.Issuer)
	}
	t := &signedToken{issuer: verified.Issuer, subject: verified.Subject, nonce: verified.Nonce, audience: verified.Audience, expiry: verified.Expiry}
	var start struct {
		NotBefore float64 `json:"nbf"`
	}
	if err := errors.Join(verified.Claims(&t.claims), verified.Claims(&start)); err != nil {
		return nil, status.Errorf(codes.Unauthenticated, "the token's claims cannot be read: %v", err)
	}
	if start.NotBefore > float64(time.Now().Add(maxEarly).Unix()) {
		return nil, status.Error(codes.Unauthenticated, "the token is not valid yet: compare the provider's clock with the gateway's")
	}
	return t, nil
}

func errProviderDown(cause error) error {
	return status.Errorf(codes.Unavailable, "the sign-in provider cannot be used: %v", cause)
}

// Check fetches the provider's discovery document and keys. An error starts with the key at fault.
func (o OIDC) Check(ctx context.Context) error {
	client, err := newClient(o.TLS)
	if err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	p := newProvider(o.Issuer)
	p.client.Store(client)
	if _, err := p.fetch(ctx); err != nil {
		return fmt.Errorf("issuer: %w", err)
	}
	return nil
}

// How often the provider is asked for its keys while it answers, and while it does not.
const (
	refreshEvery = time.Minute
	retryEvery   = 10 * time.Second
)

// WatchProvider keeps the provider's keys current until ctx ends, so that a withdrawn
// key stops working, and an outage shows before somebody needs to sign in.
func (g *Guard) WatchProvider(ctx context.Context, log *slog.Logger) error {
	failing, err := otel.Meter("iwf/auth").Int64Gauge("iwf.auth.provider_failing", metric.WithDescription("1 while the sign-in provider cannot be used."))
	if err != nil {
		return err
	}
	for wasDown := false; ; {
		var outage error
		if p := g.settings().provider; p != nil {
			_, outage = p.refresh(ctx)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		wait, level := refreshEvery, int64(0)
		if outage != nil {
			wait, level = retryEvery, 1
		}
		failing.Record(ctx, level)
		if outage != nil && !wasDown {
			log.Warn("the sign-in provider cannot be used", "error", outage)
		} else if outage == nil && wasDown {
			log.Info("the sign-in provider is back")
		}
		wasDown = outage != nil
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}

// ProviderError returns why the latest fetch from the provider failed, or nil.
func (g *Guard) ProviderError() error {
	if p := g.settings().provider; p != nil {
		return p.state.Load().err
	}
	return nil
}
