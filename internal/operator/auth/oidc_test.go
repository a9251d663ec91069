package auth_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// issuer signs whatever a test asks, which no real provider would. The console's tests have a real one.
type issuer struct {
	*httptest.Server
	key     atomic.Pointer[jose.JSONWebKey]
	down    atomic.Bool
	fetches atomic.Int32
	// redeem is the token endpoint.
	redeem atomic.Pointer[http.HandlerFunc]
}

// changes replace a good token's claims, in JSON. The empty string removes one.
type changes map[string]string

func newKey(id string) *jose.JSONWebKey {
	_, key, _ := ed25519.GenerateKey(nil)
	return &jose.JSONWebKey{Key: key, KeyID: id}
}

func newIssuer(t *testing.T) *issuer {
	i := new(issuer)
	i.key.Store(newKey("first"))
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch {
		case i.down.Load():
			w.WriteHeader(http.StatusBadGateway)
		case r.URL.Path == "/keys":
			i.fetches.Add(1)
			fmt.Fprintf(w, `{"keys": [{"kty": "future"}, {"kty": "oct", "k": "c2VjcmV0"}, %s]}`, testenv.Value(json.Marshal(i.key.Load().Public())))
		case r.URL.Path == "/token":
			(*i.redeem.Load())(w, r)
		default:
			fmt.Fprintf(w, `{"issuer": "http://%s", "jwks_uri": "http://%[1]s/keys", "token_endpoint": "http://%[1]s/token"}`, r.Host)
		}
	}))
	t.Cleanup(i.Close)
	return i
}

func (i *issuer) config() auth.Config {
	return auth.Config{OIDC: auth.OIDC{
		Issuer: i.URL, ClientID: "iwf", Audience: "api",
		Roles: map[auth.Role][]string{auth.Viewer: {"press"}, auth.Admin: {"it", "duty"}},
	}}
}

func (i *issuer) payload(c changes) []byte {
	all := changes{
		"iss": `"` + i.URL + `"`, "sub": `"7"`, "aud": `"iwf"`, "exp": fmt.Sprint(time.Now().Add(time.Hour).Unix()),
		"preferred_username": `"ann"`, "groups": `["press"]`,
	}
	maps.Copy(all, c)
	claims := map[string]json.RawMessage{}
	for name, value := range all {
		if value != "" {
			claims[name] = json.RawMessage(value)
		}
	}
	return testenv.Value(json.Marshal(claims))
}

func sign(key jose.SigningKey, payload []byte) string {
	return testenv.Value(testenv.Value(testenv.Value(jose.NewSigner(key, nil)).Sign(payload)).CompactSerialize())
}

func (i *issuer) token(c changes) string {
	return sign(jose.SigningKey{Algorithm: jose.EdDSA, Key: i.key.Load()}, i.payload(c))
}

func newGuard(c auth.Config) *auth.Guard {
	return testenv.Value(auth.New(c, slog.New(slog.DiscardHandler)))
}

func bearing(ctx context.Context, token string) *http.Request {
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil)
	r.Header.Set("Authorization", "Bearer "+token)
	return r
}

// who returns a token's name and roles, or its refusal.
func who(t *testing.T, g *auth.Guard, token string) string {
	ctx, err := g.AuthorizeHTTP(bearing(t.Context(), token), auth.MethodMetrics)
	if err != nil {
		return status.Code(err).String() + ": " + status.Convert(err).Message()
	}
	return fmt.Sprint(auth.FromContext(ctx).Name, auth.FromContext(ctx).Roles)
}

func TestWhatAProvidersTokenIsWorth(t *testing.T) {
	i := newIssuer(t)
	g := newGuard(i.config())
	encode := base64.RawURLEncoding.EncodeToString
	for _, c := range []struct {
		token, name, roles, want string
	}{
		{token: i.token(nil), want: "oidc:ann[viewer]"},
		{token: i.token(changes{"aud": `["other", "api"]`, "groups": `["duty", 7, "press"]`}), want: "oidc:ann[admin viewer]"},
		{token: i.token(changes{"groups": `"it"`}), want: "oidc:ann[admin]"},
		{token: i.token(changes{"realm_access": `{"roles": ["it"]}`}), roles: "realm_access.roles", want: "oidc:ann[admin]"},
		{token: i.token(changes{"a": `{"iwf.example.org": {"b": ["it"]}}`}), roles: "a.iwf.example.org.b", want: "oidc:ann[admin]"},
		{token: i.token(changes{"https://example.org/roles": `["it"]`}), roles: "https://example.org/roles", want: "oidc:ann[admin]"},
		{token: i.token(changes{"email": `"Ann@Example.ORG"`}), name: "email", want: "oidc:Ann@example.org[viewer]"},
		{token: i.token(changes{"email": `"a@example.org"`, "email_verified": "false"}), name: "email", want: "Unauthenticated: the provider has not verified"},
		{token: i.token(changes{"groups": `["admin", "IT", "it "]`}), want: "PermissionDenied: oidc:ann has no role: nothing in"},
		{token: i.token(changes{"groups": "null"}), want: "PermissionDenied: oidc:ann has no role"},
		{token: i.token(changes{"groups": ""}), want: "PermissionDenied: oidc:ann has no role: the token has nothing in the claim groups"},
		{token: i.token(changes{"preferred_username": ""}), want: "Unauthenticated: the token has no claim preferred_username"},
		{token: i.token(changes{"aud": `"other"`}), want: `Unauthenticated: the token is for ["other"]`},
		{token: i.token(changes{"aud": ""}), want: "Unauthenticated: the token is for []"},
		{token: i.token(changes{"iss": `"https://other.example.org"`}), want: "Unauthenticated: the token is from"},
		{token: i.token(changes{"exp": "1000000000"}), want: "Unauthenticated: the token expired at 2001-09-09T01:46:40Z"},
		{token: i.token(changes{"exp": ""}), want: "Unauthenticated: the token expired"},
		{token: i.token(changes{"nbf": fmt.Sprint(time.Now().Add(time.Hour).Unix())}), want: "Unauthenticated: the token is not valid yet"},
		{token: sign(jose.SigningKey{Algorithm: jose.EdDSA, Key: newKey("first")}, i.payload(nil)), want: "Unauthenticated: the token is not one that"},
		{token: sign(jose.SigningKey{Algorithm: jose.HS256, Key: []byte(i.key.Load().Public().Key.(ed25519.PublicKey))}, i.payload(nil)), want: "Unauthenticated: the token is not known"},
		{token: encode([]byte(`{"alg":"none"}`)) + "." + encode(i.payload(nil)) + ".", want: "Unauthenticated: the token is not known"},
		{token: "", want: "Unauthenticated: the token is not known"},
	} {
		config := i.config()
		config.OIDC.NameClaim, config.OIDC.RolesClaim = c.name, c.roles
		testenv.Must(t, g.Reload(config))
		if got := who(t, g, c.token); !strings.HasPrefix(got, c.want) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
	if n := i.fetches.Load(); n != 1 {
		t.Errorf("the keys were fetched %d times", n)
	}
}

func TestOutageAndNewKeys(t *testing.T) {
	i := newIssuer(t)
	config := i.config()
	config.Users = []auth.User{user(t, "spare", token, auth.Viewer)}
	expect := func(g *auth.Guard, token, want string) {
		t.Helper()
		if got := who(t, g, token); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	i.down.Store(true)
	g, old := newGuard(config), i.token(nil)
	expect(g, token, "spare[viewer]")
	expect(g, old, "Unavailable: the sign-in provider cannot be used: 502")
	if g.ProviderError() == nil {
		t.Error("the outage does not show")
	}
	i.down.Store(false)
	expect(g, old, "oidc:ann")

	i.down.Store(true)
	testenv.Must(t, g.Reload(config))
	expect(g, old, "oidc:ann")

	i.down.Store(false)
	i.key.Store(newKey("second"))
	fresh, began, before := i.token(nil), time.Now(), i.fetches.Load()
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() { expect(g, fresh, "oidc:ann") })
		callers.Go(func() {
			_ = who(t, g, sign(jose.SigningKey{Algorithm: jose.EdDSA, Key: newKey("forged")}, i.payload(nil)))
		})
	}
	callers.Wait()
	if n := i.fetches.Load() - before; float64(n) > 1+time.Since(began).Seconds() {
		t.Errorf("%d fetches in %v", n, time.Since(began))
	}
	expect(g, old, "Unauthenticated")
}

func TestAWithdrawnKeyIsNoticedUnasked(t *testing.T) {
	i := newIssuer(t)
	g, old := newGuard(i.config()), i.token(nil)
	if got := who(t, g, old); got != "oidc:ann[viewer]" {
		t.Fatal(got)
	}
	i.key.Store(newKey("second"))
	var watching sync.WaitGroup
	t.Cleanup(watching.Wait)
	watching.Go(func() { _ = g.WatchProvider(t.Context(), slog.New(slog.DiscardHandler)) })
	testenv.Eventually(t, "the old key is refused", func() bool { return strings.HasPrefix(who(t, g, old), "Unauthenticated") })
}

func TestTheTokenEndpointsAnswers(t *testing.T) {
	i := newIssuer(t)
	g := newGuard(i.config())
	granting := func(c changes) string { return `{"access_token": "a", "id_token": "` + i.token(c) + `"}` }
	for _, c := range []struct {
		status int
		body   string
		want   codes.Code
	}{
		{200, granting(changes{"nonce": `"ours"`}), codes.OK},
		{200, granting(changes{"nonce": `"another"`}), codes.Unauthenticated},
		{200, granting(nil), codes.Unauthenticated},
		{200, granting(changes{"nonce": `"ours"`, "aud": `"api"`}), codes.Unauthenticated},
		{200, `{"access_token": "a"}`, codes.Unauthenticated},
		{400, `{"error": "invalid_grant"}`, codes.Unauthenticated},
		{401, `{"error": "invalid_client"}`, codes.Unavailable},
		{500, `{"error": "server_error"}`, codes.Unavailable},
		{404, `<html>`, codes.Unavailable},
	} {
		i.redeem.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			fmt.Fprint(w, c.body)
		})))
		if _, err := g.FinishSignIn(t.Context(), "", auth.Attempt{Nonce: "ours", Verifier: "v"}, "code"); status.Code(err) != c.want {
			t.Errorf("%d %.60s: got %v, want %v", c.status, c.body, err, c.want)
		}
	}
}

func TestAStreamEndsWithItsProvidersTokenOrRole(t *testing.T) {
	i := newIssuer(t)
	g := newGuard(i.config())
	testenv.Value(g.IdentifyHTTP(bearing(t.Context(), i.token(nil)))) // the keys come by the network, which a bubble has not
	synctest.Test(t, func(t *testing.T) {
		press := testenv.Value(g.AuthorizeHTTP(bearing(t.Context(), i.token(nil)), auth.MethodMetrics))
		duty := testenv.Value(g.AuthorizeHTTP(bearing(t.Context(), i.token(changes{"groups": `["duty"]`})), auth.MethodMetrics))
		config, began := i.config(), time.Now()
		config.OIDC.Roles[auth.Admin] = []string{"it"}
		testenv.Must(t, g.Reload(config))
		if duty.Err() == nil || press.Err() != nil {
			t.Errorf("after the reload: %v and %v", duty.Err(), press.Err())
		}
		<-press.Done()
		if time.Since(began) != time.Hour || !strings.Contains(context.Cause(press).Error(), "expired") {
			t.Errorf("it ended after %v: %v", time.Since(began), context.Cause(press))
		}
	})
}

func TestAStaticTokenExpires(t *testing.T) {
	ann := user(t, "ann", token, auth.Viewer)
	until := func(text string) auth.Config {
		testenv.Must(t, ann.Expires.UnmarshalText([]byte(text)))
		return auth.Config{Users: []auth.User{ann}}
	}
	// A bubble's time starts at 2000-01-01T00:00:00Z.
	synctest.Test(t, func(t *testing.T) {
		audit := new(bytes.Buffer)
		g, began := testenv.Value(auth.New(until("2000-01-02"), slog.New(slog.NewTextHandler(audit, nil)))), time.Now()
		stream := testenv.Value(g.AuthorizeHTTP(bearing(t.Context(), token), auth.MethodMetrics))
		later := until("2000-02-01 02:00+02:00")
		if warnings := later.Expiring(); warnings != nil {
			t.Errorf("a month ahead: %v", warnings)
		}
		testenv.Must(t, g.Reload(later))
		<-stream.Done()
		if time.Since(began) != 31*24*time.Hour {
			t.Errorf("the stream ended after %v", time.Since(began))
		}
		const want = "expired at 2000-02-01T00:00:00Z"
		if got := who(t, g, token); !strings.Contains(got, want) || !strings.Contains(audit.String(), "requester=ann") || !strings.Contains(fmt.Sprint(later.Expiring()), want) {
			t.Errorf("got %s, warnings %v, audit %s", got, later.Expiring(), audit)
		}
	})
	for _, text := range []string{"", "30d", "01.02.2031", "2031-02-30", "0001-01-01"} {
		if err := ann.Expires.UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was taken", text)
		}
	}
}

func TestProviderSettingsNameTheirMistakes(t *testing.T) {
	for want, change := range map[string]func(*auth.Config){
		"oidc.issuer: give the provider's": func(c *auth.Config) { c.OIDC.Issuer = "" },
		"oidc.issuer: give only":           func(c *auth.Config) { c.OIDC.Issuer += "/.well-known/openid-configuration" },
		`oidc.issuer: "http://id.example`:  func(c *auth.Config) { c.OIDC.Issuer = "http://id.example.org" },
		"oidc.client_id: ":                 func(c *auth.Config) { c.OIDC.ClientID = "" },
		"oidc.roles: ":                     func(c *auth.Config) { c.OIDC.Roles = nil },
		"oidc.roles.dispatchers: ":         func(c *auth.Config) { c.OIDC.Roles["dispatchers"] = []string{"operator"} },
		"oidc.roles.admin[0]: ":            func(c *auth.Config) { c.OIDC.Roles[auth.Admin] = []string{""} },
		"users[0].name: names that start": func(c *auth.Config) {
			c.Users = []auth.User{{Name: "oidc:ann", Roles: []auth.Role{auth.Admin}, Certificate: "ann"}}
		},
	} {
		config := (&issuer{Server: &httptest.Server{URL: "https://id.example.org"}}).config()
		testenv.Must(t, config.Validate())
		if config.Open() || config.Knows("removed") || !config.Knows("oidc:ann") || (auth.Listener{Listen: ":1"}).Validate(config) == nil {
			t.Fatal("a provider alone counts as no credentials")
		}
		change(&config)
		if err := config.Validate(); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	i := newIssuer(t)
	settings := i.config().OIDC
	testenv.Must(t, settings.Check(t.Context()))
	settings.Issuer += "/"
	if err := settings.Check(t.Context()); !strings.Contains(fmt.Sprint(err), "issuer: it calls itself") {
		t.Errorf("a slash too many: %v", err)
	}
}
