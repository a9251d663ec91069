package httpmc

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
)

const (
	// fetchPause is the least time between two fetches of one of an issuer's documents.
	// Any token with a bad signature brings one about, and anybody can send such a token.
	fetchPause = 2 * time.Second
	// keysLife is how soon a key that the issuer has withdrawn is refused, if the issuer can be reached.
	keysLife    = 10 * time.Minute
	maxDocument = 1 << 20
)

// errIssuerDown is a token that can be neither accepted nor refused.
var errIssuerDown = errors.New("the token's issuer cannot be reached")

// verify returns a token's user, and those of the peers whose issuer and audience it has.
func verify(ctx context.Context, token string, peers []*peering.Peer) (user string, accepting []*peering.Peer, err error) {
	var claims struct {
		Issuer  string `json:"iss"`
		MCPTT   string `json:"mcptt_id"`
		MCData  string `json:"mcdata_id"`
		MCVideo string `json:"mcvideo_id"`
		Subject string `json:"sub"`
	}
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		return "", nil, errors.New("it is not a signed JSON Web Token")
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil || decode(payload, &claims) != nil {
		return "", nil, errors.New("its claims cannot be read")
	}
	err = errors.New("its issuer is no peer's")
	for _, p := range peers {
		l := linkOf(p)
		if l == nil || l.issuer == nil || l.issuer.url != claims.Issuer {
			continue
		}
		if err = l.issuer.check(ctx, token); err == nil {
			accepting = append(accepting, p)
		}
	}
	if accepting == nil {
		return "", nil, err
	}
	// The claims of TS 33.180 annex B.2.2.
	return cmp.Or(claims.MCPTT, claims.MCData, claims.MCVideo, claims.Subject), accepting, nil
}

// issuer is the OpenID provider that signs a peer's tokens.
type issuer struct {
	url, audience string
	transport     *transport
	known         atomic.Pointer[knownKeys]

	// mu is held during a fetch.
	mu      sync.Mutex
	fetched map[string]document
}

type knownKeys struct {
	*oidc.IDTokenVerifier
	since time.Time
}

type document struct {
	body []byte
	err  error
	at   time.Time
}

func newIssuer(t *transport, url, audience string) *issuer {
	return &issuer{url: url, audience: audience, transport: t, fetched: map[string]document{}}
}

func (i *issuer) check(ctx context.Context, token string) error {
	verifier, err := i.verifier(ctx)
	if err != nil {
		i.transport.warn("Bearer tokens cannot be checked", "issuer", i.url, "error", err)
		return errIssuerDown
	}
	_, err = verifier.Verify(ctx, token)
	if err != nil && strings.Contains(err.Error(), "fetching keys") { // go-oidc does not wrap it
		i.transport.warn("Bearer tokens cannot be checked", "issuer", i.url, "error", err)
		return errIssuerDown
	}
	return err
}

// verifier finds the issuer's keys when they are first needed. Old ones serve on while it cannot be reached.
func (i *issuer) verifier(ctx context.Context) (*oidc.IDTokenVerifier, error) {
	known := i.known.Load()
	if known != nil && time.Since(known.since) < keysLife {
		return known.IDTokenVerifier, nil
	}
	if known != nil {
		i.known.Store(&knownKeys{known.IDTokenVerifier, time.Now()}) // the others need not wait
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, &http.Client{Transport: i}), i.url)
	switch {
	case err == nil:
		known = &knownKeys{provider.Verifier(&oidc.Config{ClientID: i.audience, SkipClientIDCheck: i.audience == ""}), time.Now()}
		i.known.Store(known)
	case known == nil:
		return nil, err
	}
	return known.IDTokenVerifier, nil
}

// RoundTrip fetches one of the issuer's documents, or repeats the result of a moment ago. It follows no redirect.
func (i *issuer) RoundTrip(request *http.Request) (*http.Response, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	d := i.fetched[request.URL.String()]
	if time.Since(d.at) > fetchPause {
		d.body, d.err = i.fetch(request)
		d.at = time.Now()
		i.fetched[request.URL.String()] = d
	}
	if d.err != nil {
		return nil, d.err
	}
	return &http.Response{
		StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {typeJSON}}, Body: io.NopCloser(bytes.NewReader(d.body)), Request: request,
	}, nil
}

func (i *issuer) fetch(request *http.Request) ([]byte, error) {
	if request.URL.Scheme != "https" && strings.HasPrefix(strings.ToLower(i.url), "https:") {
		return nil, errors.New("an https:// issuer's keys must be at an https:// address")
	}
	// The result is shared, so it must not depend on one client's patience.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(request.Context()), i.transport.config().Timeout)
	defer cancel()
	once := http.Transport{DisableKeepAlives: true, DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
		return (&tls.Dialer{Config: i.transport.keys.Client(request.URL.Hostname())}).DialContext(ctx, network, address)
	}}
	response, err := once.RoundTrip(request.WithContext(ctx))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered %s", response.Status)
	}
	return io.ReadAll(io.LimitReader(response.Body, maxDocument))
}
