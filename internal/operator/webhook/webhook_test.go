package webhook_test

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/webhook"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const hush = "hush-hush"

func inEnv(t *testing.T, name, value string) secret.Secret {
	t.Setenv(name, value)
	return secret.Secret{Env: name}
}

func deliver(t *testing.T, c webhook.Config, n iwf.Notification) error {
	t.Helper()
	sink, err := webhook.New(c)
	testenv.Must(t, err)
	return sink.Deliver(t.Context(), []iwf.Notification{n})
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestWhatIsPosted(t *testing.T) {
	posts := make(chan string, 1)
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		posts <- fmt.Sprint(r.Method, " ", r.RequestURI, " ", r.Header["Content-Type"], r.Header["Authorization"], " ", string(body))
		w.WriteHeader(http.StatusNoContent)
	})
	at := time.Date(2026, 3, 2, 10, 15, 4, 0, time.FixedZone("", 3600))
	for _, c := range []struct {
		config       webhook.Config
		notification iwf.Notification
		want         string
	}{
		{
			webhook.Config{URL: address + "/alarm", Token: inEnv(t, "TOKEN", hush)},
			iwf.Notification{ISSI: 2001, Target: "sip:a@example.org", Report: iwf.Report{
				Located: true, Cached: true, Doubtful: true, Received: at, Time: at.Add(-time.Hour),
				Position: geo.Position{Point: geo.Point{Lat: 51.5}, Uncertainty: geo.Known(19.2)},
			}},
			`POST /alarm [application/json] [Bearer hush-hush] {"event":"emergency","issi":2001,"mc_id":"sip:a@example.org",` +
				`"text":"EMERGENCY from ISSI 2001 (sip:a@example.org), which no peer has accepted. ` +
				`Last known position 51.500000, 0.000000 ± 20 m, taken no earlier than 2026-03-02 08:15:04 UTC, and doubtful.",` +
				`"receive_time":"2026-03-02T09:15:04Z","latitude":51.5,"longitude":0,"uncertainty_m":19.2,` +
				`"fix_time":"2026-03-02T08:15:04Z","cached":true,"doubtful":true}`,
		},
		{
			webhook.Config{SecretURL: inEnv(t, "URL", strings.Replace(address, "//", "//a:b@", 1)+"/?key=1")},
			iwf.Notification{ISSI: 2044, Report: iwf.Report{HasStatus: true, Received: at}},
			`POST /?key=1 [application/json] [Basic YTpi] {"event":"emergency","issi":2044,` +
				`"text":"EMERGENCY from ISSI 2044 (no mapping), which no peer has accepted. No position.","receive_time":"2026-03-02T09:15:04Z","status":0}`,
		},
	} {
		testenv.Must(t, deliver(t, c.config, c.notification))
		if got := <-posts; got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func TestOnlySuccessIsAcceptedAndNoRedirectIsFollowed(t *testing.T) {
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") })
	for _, code := range []int{301, 302, 307, 308, 401, 404, 429, 500} {
		address := serve(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere+r.RequestURI, code) })
		err := deliver(t, webhook.Config{SecretURL: inEnv(t, "URL", address+"/"+hush)}, iwf.Notification{ISSI: 1})
		if err == nil || !strings.Contains(err.Error(), fmt.Sprint(code)) || strings.Contains(err.Error(), hush) {
			t.Errorf("%d gave %v", code, err)
		}
	}
}

func TestNoFailureShowsASecretURL(t *testing.T) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	config := webhook.Config{SecretURL: inEnv(t, "URL", "http://"+port.Addr().String()+"/"+hush)}
	go func() {
		conn, err := port.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		line, _ := bufio.NewReader(conn).ReadString('\n')
		fmt.Fprint(conn, line)
		_, _ = io.Copy(io.Discard, conn)
	}()
	echoed := deliver(t, config, iwf.Notification{ISSI: 1})
	testenv.Must(t, port.Close())
	for cause, err := range map[string]error{"malformed HTTP": echoed, "connection refused": deliver(t, config, iwf.Notification{ISSI: 1})} {
		if text := fmt.Sprint(err); !strings.Contains(text, cause) || strings.Contains(text, hush) || strings.Contains(text, "127.0.0.1") {
			t.Errorf("got %q, want %q and no part of the URL", text, cause)
		}
	}
}

func TestTheServersCertificateIsChecked(t *testing.T) {
	ours, theirs := tlstest.NewAuthority(t), tlstest.NewAuthority(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Listener = tls.NewListener(server.Listener, testenv.Value(tlsconf.Load(ours.Issue("hook"))).Server(tls.NoClientCert))
	server.Start()
	defer server.Close()
	address := "https://" + server.Listener.Addr().String()
	testenv.Must(t, deliver(t, webhook.Config{URL: address, TLS: tlsconf.Config{CA: ours.File}}, iwf.Notification{ISSI: 1}))
	err := deliver(t, webhook.Config{URL: address, TLS: tlsconf.Config{CA: theirs.File}}, iwf.Notification{ISSI: 1})
	if !strings.Contains(fmt.Sprint(err), "unknown authority") {
		t.Errorf("another authority gave %v", err)
	}
}

func TestMistakesNameTheKeyAndNoSecret(t *testing.T) {
	const good = "https://hook.example.org/"
	for want, c := range map[string]webhook.Config{
		"url: give either":              {Token: secret.Secret{Env: "TOKEN"}},
		"url: is not an http":           {URL: "hook.example.org/" + hush},
		"url: a password":               {URL: "https://a:" + hush + "@hook.example.org/"},
		"url: positions would cross":    {URL: "http://hook.example.org/"},
		"tls: is set":                   {URL: "http://localhost/", TLS: tlsconf.Config{CA: "ca.pem"}},
		"secret_url: is not an http":    {SecretURL: inEnv(t, "BROKEN", "https://hook.example.org:x/"+hush)},
		"secret_url.env: the variable":  {SecretURL: secret.Secret{Env: "IWF_NOT_SET"}},
		"token: must be one line":       {URL: good, Token: inEnv(t, "LINES", hush+"\nX: y")},
		"token: the URL has a user and": {SecretURL: inEnv(t, "BOTH", "https://a:b@hook.example.org/"), Token: inEnv(t, "TOKEN", hush)},
	} {
		_, err := webhook.New(c)
		if text := fmt.Sprint(err); !strings.HasPrefix(text, want) || strings.Contains(text, hush) {
			t.Errorf("got %q, want %q", text, want)
		}
	}
}
