package brew_test

import (
	"crypto/tls"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"
	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
)

const password = "correct horse"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// connect serves h, with TLS if there are keys, and returns a bearer for it.
func connect(t *testing.T, h http.Handler, keys *tlsconf.Keys, o brew.Options) *brew.Bearer {
	t.Setenv("BREW_PASSWORD", password)
	o.User, o.Password = "iwf", secret.Secret{Env: "BREW_PASSWORD"}
	return connectAs(t, h, keys, o)
}

// connectAs is connect with the account that o has.
func connectAs(t *testing.T, h http.Handler, keys *tlsconf.Keys, o brew.Options) *brew.Bearer {
	server := httptest.NewUnstartedServer(h)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	scheme := "ws://"
	if keys != nil {
		scheme, server.Listener = "wss://", tls.NewListener(server.Listener, keys.Server(tls.RequireAndVerifyClientCert))
	}
	server.Start()
	t.Cleanup(server.Close)
	var err error
	if o.URL, err = brew.ParseURL(scheme + server.Listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	o.ISSI = bearertest.Gateway
	return brew.New(o, slog.New(slog.DiscardHandler))
}

func load(t *testing.T, c tlsconf.Config) *tlsconf.Keys {
	keys, err := tlsconf.Load(c)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

func TestSuiteOverMutualTLS(t *testing.T) {
	authority := tlstest.NewAuthority(t)
	ours, theirs := load(t, authority.Issue("iwf")), load(t, authority.Issue("brew"))
	bearertest.Run(t, func(t *testing.T, fleet *bearertest.Fleet) bearertest.Rig {
		server := network.NewBrew(fleet, "iwf", password)
		return bearertest.Rig{
			Bearer: connect(t, server, theirs, brew.Options{TLS: ours, Identities: []idmap.ISSI{bearertest.MCUser}}),
			Uplink: server.Uplink, HangUp: server.HangUp, Acknowledged: server.Acknowledged, Results: true,
			Garble: func() { server.Broadcast(octets(t, "F201"+idHex+"5400 0A10")) },
		}
	})
}

func TestLogInFailuresNameTheirCause(t *testing.T) {
	answer := func(body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
	}
	for _, c := range []struct {
		server http.Handler
		keys   *tlsconf.Keys
		want   string
	}{
		{network.NewBrew(nil, "iwf", "another"), nil, `the server refused user "iwf" or its password (HTTP 401)`},
		{network.NewBrew(nil, "iwf", password), load(t, tlstest.NewAuthority(t).Issue("brew")), "unknown authority"},
		{http.RedirectHandler("/elsewhere", http.StatusFound), nil, "HTTP 302"},
		{answer("<html>"), nil, "not a path on the server"},
		{answer("//other.invalid/brew/1"), nil, "not a path on the server"},
		{answer(strings.Repeat("/", 1<<20)), nil, "not a path on the server"},
	} {
		if err := connect(t, c.server, c.keys, brew.Options{}).Check(t.Context()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// attached returns a running bearer that the server has registered.
func attached(t *testing.T, o brew.Options) (*network.Brew, *brew.Bearer, *bearertest.Receiver) {
	server := network.NewBrew(bearertest.NewFleet(), "", "")
	b := connect(t, server, nil, o)
	heard, _ := bearertest.Start(t, b)
	bearertest.Eventually(t, "the bearer came up", b.Up)
	if err := b.Send(t.Context(), bearertest.Request(2001)); err != nil {
		t.Fatal(err)
	}
	return server, b, heard
}

func TestDataTakesTheAddressesOfItsOwnHeader(t *testing.T) {
	server, b, heard := attached(t, brew.Options{Groups: []idmap.ISSI{91}})
	report := bearertest.Report(2001)
	header := func(id uuid.UUID, from idmap.ISSI) []byte {
		return brew.Frame{Kind: brew.Header, ID: id, Source: from, Destination: 9999}.Encode()
	}
	data := func(id uuid.UUID) []byte {
		return brew.Frame{Kind: brew.Data, ID: id, Data: report.Data, Bits: report.Bits}.Encode()
	}
	first, second, forgotten, wide := uuid.New(), uuid.New(), uuid.New(), uuid.New()
	voice := octets(t, "F200"+idHex+"1201 FFFF")
	server.Broadcast(header(first, 2001), header(second, 2002), voice, data(uuid.New()), data(second), data(first), data(first),
		header(wide, 1<<24+2001), data(wide))
	heard.Expect(t, bearertest.Report(2002))
	heard.Expect(t, bearertest.Report(2001))
	bearertest.Eventually(t, "three frames were discarded", func() bool { return b.Health().Discarded == 3 })

	flood := [][]byte{header(forgotten, 2003)}
	for range 3000 {
		flood = append(flood, header(uuid.New(), 2004))
	}
	server.Broadcast(append(flood, data(forgotten))...)
	report.To = 91
	server.Uplink(report)
	heard.Expect(t, report)
}

func TestAnEndlessFrameEndsTheConnection(t *testing.T) {
	server, b, _ := attached(t, brew.Options{})
	server.Broadcast(make([]byte, 1<<20))
	bearertest.Eventually(t, "the bearer connected again", func() bool { return b.Health().Connections == 2 })
	if got := b.Health().LastError; !strings.Contains(got, "read limited") {
		t.Errorf("last error: %q", got)
	}
}

// scripted is a server that needs no password, and runs serve on each WebSocket.
func scripted(serve func(*websocket.Conn)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/brew/" {
			_, _ = io.WriteString(w, "/socket\n")
		} else if conn, err := websocket.Accept(w, r, nil); err == nil {
			serve(conn)
			_ = conn.CloseNow()
		}
	}
}

func TestAStalledServerIsReconnected(t *testing.T) {
	b := connect(t, scripted(func(*websocket.Conn) { <-t.Context().Done() }), nil, brew.Options{Timeout: 200 * time.Millisecond})
	bearertest.Start(t, b)
	bearertest.Eventually(t, "the bearer connected again", func() bool { return b.Health().Connections >= 2 })
}

func TestAnErrorFrameFailsTheMessageThatItQuotes(t *testing.T) {
	b := connect(t, scripted(func(conn *websocket.Conn) {
		for {
			_, frame, err := conn.Read(t.Context())
			if err != nil {
				return
			}
			_ = conn.Write(t.Context(), websocket.MessageBinary, append([]byte{0xF3, 0x01}, frame...))
		}
	}), nil, brew.Options{})
	bearertest.Start(t, b)
	bearertest.Eventually(t, "the bearer came up", b.Up)
	if err := b.Send(t.Context(), bearertest.Request(2001)); err == nil || !strings.Contains(err.Error(), "does not allow") {
		t.Errorf("got %v", err)
	}
}
