package auth_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/telemetry"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

const token = "0123456789abcdef"

func user(t *testing.T, name, token string, roles ...auth.Role) auth.User {
	t.Setenv("TOKEN_"+name, token)
	return auth.User{Name: name, Roles: roles, Token: secret.Secret{Env: "TOKEN_" + name}}
}

func guardOf(t *testing.T, users ...auth.User) (*auth.Guard, *bytes.Buffer) {
	audit := new(bytes.Buffer)
	g, err := auth.New(auth.Config{Users: users}, slog.New(slog.NewJSONHandler(audit, nil)))
	if err != nil {
		t.Fatal(err)
	}
	return g, audit
}

func get(t *testing.T, g *auth.Guard, method, authorization string) int {
	r, w := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), httptest.NewRecorder()
	r.Header.Set("Authorization", authorization)
	g.Require(method, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(w, r)
	return w.Code
}

func TestOnlyTheWholeTokenAsABearerIsTaken(t *testing.T) {
	g, audit := guardOf(t, user(t, "ann", token, auth.Viewer), auth.User{Name: "bob", Roles: []auth.Role{auth.Admin}, Certificate: "bob"})
	for header, want := range map[string]int{
		"Bearer " + token: 200, "bearer  " + token: 200,
		"": 401, "Bearer": 401, "Bearer" + " ": 401, token: 401, "Basic " + token: 401, "Bearer " + token[1:]: 401, "Bearer " + token + "0": 401,
	} {
		if got := get(t, g, auth.MethodMetrics, header); got != want {
			t.Errorf("%q: got %d, want %d", header, got, want)
		}
	}
	if strings.Count(audit.String(), "forbidden") != 7 || strings.Contains(audit.String(), token[1:]) {
		t.Errorf("audit: %s", audit)
	}
}

func TestAMethodWithNoRoleIsRefusedToAll(t *testing.T) {
	g, _ := guardOf(t, user(t, "ann", token, auth.Admin, auth.Connector))
	if got := get(t, g, "/iwf.v1.MappingService/Newer", "Bearer "+token); got != http.StatusForbidden {
		t.Errorf("got %d", got)
	}
}

func TestStrangersCannotFillTheAuditLog(t *testing.T) {
	audit := new(bytes.Buffer)
	logs := testenv.Value(telemetry.OpenLogs(telemetry.Config{}, audit))
	g := testenv.Value(auth.New(auth.Config{Users: []auth.User{user(t, "ann", token, auth.Connector)}}, logs.Audit))
	synctest.Test(t, func(t *testing.T) {
		for range 250 {
			get(t, g, auth.MethodMetrics, "")
		}
		get(t, g, auth.MethodMetrics, "Bearer "+token)
		testenv.Must(t, logs.Close())
	})
	lines := strings.Split(strings.TrimSpace(audit.String()), "\n")
	if len(lines) != 12 || !strings.Contains(lines[10], `"ann"`) || !strings.Contains(lines[11], `"count":240`) {
		t.Errorf("the audit log has %s", audit)
	}
}

func TestABadReloadKeepsTheUsers(t *testing.T) {
	ann := user(t, "ann", token, auth.Viewer)
	g, _ := guardOf(t, ann)
	for want, users := range map[string][]auth.User{
		"users: removing them all":          nil,
		"users[0].token: needs 16":          {user(t, "bob", "short", auth.Admin)},
		"users[0].token: a user needs":      {{Name: "bob", Roles: ann.Roles}},
		"users[0].roles: give":              {user(t, "cy", token)},
		`users[0].roles[0]: "public"`:       {user(t, "cy", token, "public")},
		"users[0].name: each user":          {user(t, auth.Anonymous, token, auth.Admin)},
		`users[1].name: "ann" is used`:      {ann, ann},
		"users[1].token: is the same as th": {ann, user(t, "cy", token, auth.Admin)},
	} {
		if err := g.Reload(auth.Config{Users: users}); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		if get(t, g, auth.MethodMetrics, "Bearer "+token) != http.StatusOK || get(t, g, auth.MethodMetrics, "") != http.StatusUnauthorized {
			t.Errorf("the users changed after %s", want)
		}
	}
}

func TestListenersBeyondLoopback(t *testing.T) {
	nobody, users, keys := auth.Config{}, auth.Config{Users: make([]auth.User, 1)}, tlsconf.Config{Cert: "c", Key: "k"}
	for _, c := range []struct {
		auth.Listener
		auth.Config
		ok bool
	}{
		{auth.Listener{Listen: "127.0.0.2:1"}, nobody, true},
		{auth.Listener{Listen: "[::1]:1"}, nobody, true},
		{auth.Listener{Listen: "localhost:1"}, users, true},
		{auth.Listener{Listen: ":1"}, nobody, false},
		{auth.Listener{Listen: "[::]:1"}, nobody, false},
		{auth.Listener{Listen: "localhost.example.org:1"}, nobody, false},
		{auth.Listener{Listen: ":1", TLS: keys}, nobody, false},
		{auth.Listener{Listen: ":1", AllowPlaintext: true}, nobody, false},
		{auth.Listener{Listen: ":1", AllowAnonymous: true}, nobody, true},
		{auth.Listener{Listen: ":1"}, users, false},
		{auth.Listener{Listen: ":1", AllowAnonymous: true}, users, false},
		{auth.Listener{Listen: ":1", AllowPlaintext: true}, users, true},
		{auth.Listener{Listen: ":1", TLS: keys}, users, true},
	} {
		if err := c.Listener.Validate(c.Config); (err == nil) != c.ok {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
