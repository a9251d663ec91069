package console

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// site is npm's oidc-provider, and two consoles that take requests in turn, as behind a load balancer.
type site struct {
	*rig
	front, provider *httptest.Server
	providerDown    atomic.Bool
	nodes           atomic.Pointer[[2]http.Handler]
	users           auth.Config
}

func newSite(t *testing.T) *site {
	node := testenv.NodeWith(t, "oidc-provider")
	s := &site{rig: newRig(t, Config{})}
	var turn atomic.Uint32
	s.front = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.nodes.Load()[turn.Add(1)%2].ServeHTTP(w, r)
	}))
	t.Cleanup(s.front.Close)
	s.provider = httptest.NewUnstartedServer(nil)
	issuer := "http://" + s.provider.Listener.Addr().String()

	program := exec.CommandContext(t.Context(), node, "testdata/provider.js", issuer, s.front.URL+"/")
	testenv.DieWithParent(program)
	var said testenv.Log
	program.Stderr = &said
	output := testenv.Value(program.StdoutPipe())
	testenv.Must(t, program.Start())
	t.Cleanup(func() { _ = program.Wait() }) // it was killed
	port, lines := "", bufio.NewScanner(output)
	for found := false; !found; port, found = strings.CutPrefix(lines.Text(), "port ") {
		if !lines.Scan() {
			_ = program.Wait()
			t.Fatalf("the provider did not start: %s", &said)
		}
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()

	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:" + port})
	proxy.Transport = &http.Transport{DisableKeepAlives: true}
	s.provider.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.providerDown.Load() {
			panic(http.ErrAbortHandler)
		}
		proxy.ServeHTTP(w, r)
	})
	s.provider.Start()
	t.Cleanup(s.provider.Close)

	s.users = auth.Config{
		Users: []auth.User{{Name: "spare", Roles: []auth.Role{auth.Viewer}, Token: secretOf(t, tokenOf(auth.Viewer))}},
		OIDC: auth.OIDC{
			Issuer: issuer, ClientID: "public", Audience: "urn:example:iwf",
			Roles: map[auth.Role][]string{auth.Operator: {"dispatchers"}, auth.Viewer: {"press"}},
		},
	}
	s.restart()
	return s
}

func secretOf(t *testing.T, value string) secret.Secret {
	file := filepath.Join(t.TempDir(), "secret")
	testenv.Must(t, os.WriteFile(file, []byte(value), 0o600))
	return secret.Secret{File: file}
}

// restart replaces both consoles with ones that remember nothing.
func (s *site) restart() {
	var nodes [2]http.Handler
	for i := range nodes {
		guard := testenv.Value(auth.New(s.users, slog.New(slog.NewTextHandler(&s.audit, nil))))
		nodes[i] = testenv.Value(New(Options{Guard: guard, API: s.api, Log: slog.New(slog.DiscardHandler)}))
	}
	s.nodes.Store(&nodes)
}

// logIn fills in the provider's own pages.
func logIn(p page, login string) {
	p.t.Helper()
	p.click("#use-provider")
	p.fill("[name=login]", login+"\tany"+kb.Enter)
	p.click("[value=consent] ~ button")
}

// age makes the tab's token due for renewal.
func age(p page) {
	evaluate[bool](p, `import("./token.js").then((t) => (t.keepLease({...t.heldLease(), renewAt: 0}), true))`)
}

func provider(browser context.Context, t *testing.T) {
	s := newSite(t)
	s.add(2001, idmap.HomeTETRA, "Engine 7")
	s.report(2001, fixAt(centre, 0, iwf.ReasonInterval))

	p := openPage(browser, t, s.front.URL+"/?code=stolen&state=another")
	p.sees("#sign-in-error", "not begun in this tab")
	logIn(p, "bob+canteen")
	p.do(chromedp.WaitVisible(chromedp.CSS("#sign-in-error")))
	p.sees("#sign-in-error", `oidc:bob has no role: nothing in the token's claim groups, ["canteen"]`)
	p.review("provider")

	// The provider still has a session of bob's, and must ask all the same.
	evaluate[string](p, `location.hash = "#/user/2001"`)
	logIn(p, "ann+canteen+dispatchers")
	p.click("#locate")
	p.sees("#outcome", "Located at")
	p.sees("#who", "ann")
	p.lacks("#edit-user")
	p.await(`location.search === ""`)
	if s.audit.Count("msg=sign-in", "requester=oidc:ann", `name="Test user ann"`, "roles=[operator]") != 1 || s.audit.Count("requester=oidc:ann", "unit-2001") == 0 {
		t.Errorf("the audit log has:\n%s", &s.audit)
	}

	// Renewal outlasts a restart, and the map does not flicker.
	s.restart()
	evaluate[bool](p, `new MutationObserver(() => window.flickered ||= !offline.hidden).observe(offline, {attributes: true}); window.flickered = false`)
	for range 2 {
		streams := s.audit.Count("msg=positions ")
		age(p)
		testenv.Eventually(t, "the stream has the new token", func() bool { return s.audit.Count("msg=positions ") > streams })
	}
	s.report(2001, fixAt(centre.Move(0, 1), 0, iwf.ReasonInterval))
	p.sees("#user", "52.52001° N")
	if evaluate[bool](p, "flickered") {
		t.Error("the console looked offline during a renewal")
	}

	s.providerDown.Store(true)
	age(p)
	p.sees("#ending", "could not be renewed: the sign-in provider cannot be used")
	s.report(2001, fixAt(centre.Move(0, 2), 0, iwf.ReasonInterval))
	p.sees("#user", "52.52002° N")
	p.review("ending")
	s.providerDown.Store(false)
	p.lacks("#ending")

	p.click("#sign-out")
	p.click("[name=logout][value=yes]")
	p.do(chromedp.WaitVisible(chromedp.CSS("#use-provider")))
	p.await("sessionStorage.length === 0")

	s.users.OIDC.ClientID, s.users.OIDC.ClientSecret = "confidential", secretOf(t, "a secret: with+odd%characters")
	s.restart()
	logIn(p, "cy+press")
	p.do(chromedp.WaitVisible(chromedp.CSS("#sign-out")))
	p.sees("#who", "cy")
	callWithAccessToken(t, s)

	// Nodes that start while the provider is down cannot check its tokens, and take static ones.
	s.providerDown.Store(true)
	s.restart()
	p.do(chromedp.WaitVisible(chromedp.CSS("#app")), chromedp.Reload())
	p.sees("#sign-in-error", "Trying again")
	other := openPage(browser, t, s.front.URL)
	other.click("#use-provider")
	other.sees("#sign-in-error", "provider cannot be used")
	other.fill("#token", tokenOf(auth.Viewer)+kb.Enter)
	other.sees("#who", "spare")
	s.providerDown.Store(false)
	p.sees("#who", "cy")
}

// lapse is a console that nobody is looking at while its sign-in runs out.
func lapse(browser context.Context, t *testing.T) {
	r := newRig(t, Config{}, roles...)
	p := openPage(browser, t, r.URL)
	// The page's clock runs fast, and each sound is counted.
	const listen = `window.time = 1; performance.now = () => (time += 10000); OscillatorNode.prototype.stop = () => sounds++; window.sounds = 0`
	evaluate[int](p, listen)
	p.fill("#token", tokenOf(auth.Viewer)+kb.Enter)
	p.click("#who")
	p.sees("#sound", "Sound on")
	const endsIn = `import("./token.js").then((t) => (t.keepLease({refreshToken: "", renewAt: 0, endsAt: Date.now() + %d, trouble: "no provider"}), true))`
	evaluate[bool](p, fmt.Sprintf(endsIn, time.Hour.Milliseconds()))
	p.sees("#ending", "no provider")
	if n := evaluate[int](p, "sounds"); n != 0 {
		t.Errorf("it sounded %d times with an hour left", n)
	}
	evaluate[bool](p, fmt.Sprintf(endsIn, 30_000))
	p.await("sounds > 0")

	evaluate[int](p, `sessionStorage.setItem("tetra-iwf token", "expired"); location.reload(); 0`)
	p.do(chromedp.WaitVisible(chromedp.CSS("#sign-in-error")))
	p.sees("#sign-in-error", "This console cannot show emergencies")
	// A browser may hold sound back after a reload. This one is let play, though nobody is there.
	evaluate[int](p, `Object.defineProperty(AudioContext.prototype, "state", {get: () => "running"}); `+listen)
	p.await("sounds > 1")
	p.click("#token")
	const soundsInASecond = `new Promise((done) => { sounds = 0; setTimeout(() => done(sounds), 1200); })`
	if n := evaluate[int](p, soundsInASecond); n != 0 {
		t.Errorf("it sounded %d times after somebody came", n)
	}
}

// callWithAccessToken is a program that gets a token with its own credentials.
func callWithAccessToken(t *testing.T, s *site) {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {"cad"}, "client_secret": {"cad"}, "resource": {"urn:example:iwf"}}
	request := testenv.Value(http.NewRequestWithContext(t.Context(), http.MethodPost, s.provider.URL+"/token", strings.NewReader(form.Encode())))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	var answer struct {
		Token string `json:"access_token"`
	}
	testenv.Must(t, json.Unmarshal([]byte(s.do(request).body), &answer))
	for route, want := range map[string]int{"Locate": http.StatusOK, "DeleteMapping": http.StatusForbidden} {
		request = testenv.Value(http.NewRequestWithContext(t.Context(), http.MethodPost, s.front.URL+"/api/"+route, strings.NewReader(`{"user": "2001"}`)))
		request.Header.Set("Authorization", "Bearer "+answer.Token)
		if got := s.do(request); got.status != want {
			t.Errorf("%s with an access token: %d %s", route, got.status, got.body)
		}
	}
	if s.audit.Count("requester=oidc:cad", "unit-2001") == 0 {
		t.Error("the audit log does not name the program")
	}
}

func TestSignInStepsRefuseBadRequests(t *testing.T) {
	r := newRig(t, Config{}, auth.Viewer)
	home := `"redirectUri": "` + r.URL + `/"`
	for _, c := range []struct{ route, body, want string }{
		{"StartSignIn", `{` + home + `}`, "has no auth.oidc"},
		{"StartSignIn", `{"redirectUri": "https://other.example.org/"}`, "must lead back"},
		{"StartSignIn", `[`, "cannot be read"},
		{"FinishSignIn", `{"code": "a", "verifier": "b", ` + home + `}`, "a nonce"},
		{"RenewSignIn", `{` + home + `}`, "refresh token"},
	} {
		if got := r.do(r.request("", c.route, c.body)); got.status != http.StatusBadRequest || !strings.Contains(got.body, c.want) {
			t.Errorf("%s %s: status %d, %s", c.route, c.body, got.status, got.body)
		}
	}
}
