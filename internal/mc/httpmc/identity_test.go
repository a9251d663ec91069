package httpmc_test

import (
	"crypto/ed25519"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func as(identity string) [2]string { return [2]string{"X-3GPP-Asserted-Identity", identity} }

func TestAnIdentityIsAssertedOnlyByAPeer(t *testing.T) {
	r := newRig(t, func(r *rig) {
		r.config.Peers = append(r.config.Peers, peering.PeerConfig{Name: "fire", Mode: "http", Identity: "sip:lms@fire.example.org", Address: r.peer.URL})
	})
	body := r.question("r", "", engine)
	for header, line := range map[string]string{
		`"sip:a@MC.example.org", "tel:+15551234"`: "peer=lms requester=sip:a@mc.example.org",
		`sip:b@fire.example.org`:                  "peer=fire requester=sip:b@fire.example.org",
		`"Chief" <sip:c@fire.example.org>`:        "peer=fire requester=sip:c@fire.example.org",
	} {
		r.peer.Do(201, post, r.requests(), body, as(header))
		r.awaitLog(line)
	}
	r.peer.Do(403, post, r.requests(), body, as(`"sip:a@police.example.org"`))
	r.peer.Do(401, post, r.requests(), body, as(`"dispatcher"`))
	if m := r.peer.Do(401, post, r.requests(), body, as("")); m.Header.Get("WWW-Authenticate") != "Bearer" {
		t.Errorf("%v", m.Header)
	}
	r.peer.Do(401, post, r.requests(), body, [2]string{"Authorization", "Bearer a.b.c"})
	r.peer.Do(401, post, r.requests(), body, as(""), [2]string{"Authorization", "Bearer a.b.c"})

	r.peer.HTTP.CloseIdleConnections()
	r.peer.HTTP.Transport = &http.Transport{DialContext: (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).DialContext}
	r.want(r.peer.Do(403, post, r.requests(), body), "cause", "UNKNOWN_PEER")
	r.peer.Do(403, post, r.root+"/iwf/v1/lms/notifications", notification("", commander, paris))
	r.awaitLog("msg=refuse source=127.0.0.2")
}

func TestAPeerIsKnownByItsCertificate(t *testing.T) {
	for version, protocols := range map[int][]string{1: {"http/1.1"}, 2: {"h2"}} {
		t.Run(protocols[0][:2], func(t *testing.T) {
			authority := tlstest.NewAuthority(t)
			keys := func(name string) *tlsconf.Keys {
				k, err := tlsconf.Load(authority.Issue(name))
				testenv.Must(t, err)
				return k
			}
			r := newRig(t, func(r *rig) {
				r.config.Listen, r.config.TLS = []string{"https://127.0.0.1:0"}, authority.Issue("iwf")
				r.settings().CertificateNames = []string{"lms"}
				r.peer = apitest.NewPeer(t, func(s *httptest.Server) {
					s.TLS, s.EnableHTTP2 = keys("lms").Server(tls.RequireAndVerifyClientCert, protocols...), version == 2
					s.StartTLS()
				})
			})
			showing := func(config *tls.Config) {
				r.peer.HTTP.CloseIdleConnections()
				r.peer.HTTP.Transport = &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: version == 2}
			}
			body := r.question("r", "", engine)
			showing(keys("lms").Client(""))
			created := r.peer.Do(201, post, r.requests(), body)
			if m := r.peer.Await("/callback/r"); m.Version != version || created.Version != version || !strings.HasPrefix(created.Header.Get("Location"), r.root) {
				t.Errorf("HTTP/%d and HTTP/%d, %v", created.Version, m.Version, created.Header)
			}
			showing(keys("other").Client(""))
			r.peer.Do(403, post, r.requests(), body)
			showing(&tls.Config{RootCAs: keys("other").Client("").RootCAs})
			r.peer.Do(403, post, r.requests(), body)
		})
	}
}

var encoded = base64.RawURLEncoding.EncodeToString

func signed(key ed25519.PrivateKey, claims string) string {
	text := encoded([]byte(`{"alg":"EdDSA"}`)) + "." + encoded([]byte(claims))
	return text + "." + encoded(ed25519.Sign(key, []byte(text)))
}

func TestBearerTokensAreCheckedAgainstThePeersIssuer(t *testing.T) {
	public, key, _ := ed25519.GenerateKey(nil)
	_, otherKey, _ := ed25519.GenerateKey(nil)
	var up atomic.Bool
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case !up.Load():
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/keys":
			fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q}]}`, encoded(public))
		default:
			fmt.Fprintf(w, `{"issuer":"http://%s","jwks_uri":"http://%[1]s/keys","id_token_signing_alg_values_supported":["EdDSA"]}`, r.Host)
		}
	}))
	t.Cleanup(issuer.Close)
	r := newRig(t, func(r *rig) { r.settings().Issuer, r.settings().Audience = issuer.URL, "iwf" })
	claims := fmt.Sprintf(`{"iss":%q,"aud":"iwf","exp":%d,"sub":"17","mcptt_id":%q}`, issuer.URL, time.Now().Add(time.Hour).Unix(), commander)
	ask := func(tokens ...string) apitest.Message {
		return r.peer.Send(post, r.requests(), r.question("r", "", engine), as(""), [2]string{"Authorization", "Bearer " + strings.Join(tokens, ", Bearer ")})
	}
	good := signed(key, claims)
	if m := ask(good); m.Status != 503 {
		t.Errorf("with the issuer down: %d %s", m.Status, m.Body)
	}
	up.Store(true)
	testenv.Eventually(t, "the token is taken", func() bool { return ask(good).Status == 201 })
	r.want(r.peer.Await("/callback/r"), "requestingMcServiceId", commander)

	with := func(old, replacement string) string { return signed(key, strings.Replace(claims, old, replacement, 1)) }
	for name, tokens := range map[string][]string{
		"another key": {signed(otherKey, claims)}, "another audience": {with(`"iwf"`, `"x"`)}, "another issuer": {with(issuer.URL, issuer.URL+"/x")},
		"expired": {with(`"exp":`, `"exp":1,"x":`)}, "no expiry": {with(`"exp"`, `"x"`)}, "no user": {with("mcptt_id", "x")},
		"unsigned":  {encoded([]byte(`{"alg":"none"}`)) + "." + encoded([]byte(claims)) + "."},
		"a bad one": {good, signed(otherKey, claims)}, "not a token": {"x"},
	} {
		if m := ask(tokens...); m.Status != 401 || !strings.Contains(m.Header.Get("WWW-Authenticate"), "invalid_token") {
			t.Errorf("%s: %d %s", name, m.Status, m.Body)
		}
	}
	r.peer.Do(401, post, r.requests(), r.question("r", "", engine), [2]string{"Authorization", "Bearer " + good})
	if strings.Contains(r.log.String(), strings.Split(good, ".")[2]) {
		t.Error("the log has a token")
	}
}

func TestAPeersConnectionsAreLimited(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Limits.Connections = 1 })
	r.peer.Do(201, post, r.requests(), r.question("r", "", engine))
	second, err := net.Dial("tcp", strings.TrimPrefix(r.root, "http://"))
	testenv.Must(t, err)
	defer second.Close()
	r.awaitLog("more than 1 connections")
	r.peer.Do(201, post, r.requests(), r.question("r", "", engine))
}
