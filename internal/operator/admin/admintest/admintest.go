// Package admintest runs the admin API for tests: the real server, core and
// store, over radios that answer at once.
package admintest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/telemetry"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// The gateway's own ISSI, and two radios that give no position.
const (
	OwnISSI    idmap.ISSI = 9999
	NoFixISSI  idmap.ISSI = 2998
	SilentISSI idmap.ISSI = 2999
)

// Place is where every other radio is.
var Place = geo.Position{Point: geo.Point{Lat: -33.856784, Lon: 151.215297}, Uncertainty: geo.Known(19.2), Speed: geo.Known(0)}

// Options is how a gateway differs from one on a new file that lets everyone in.
type Options struct {
	Store string
	Users []auth.User
	TLS   tlsconf.Config
}

// Gateway is a running one. It stops when the test ends.
type Gateway struct {
	Address   string
	Core      *iwf.Gateway
	Directory *idmap.Directory
	Tap       *tap.Hub
	Guard     *auth.Guard
	Server    *admin.Server

	t         testing.TB
	auditFile string
}

// TokenOf returns the token of the User called name.
func TokenOf(name string) string { return "the-token-of-" + name + "-0123456789" }

// User returns a user with a token.
func User(t testing.TB, name string, roles ...auth.Role) auth.User {
	file := filepath.Join(t.TempDir(), "token")
	testenv.Must(t, os.WriteFile(file, []byte(TokenOf(name)+"\n"), 0o600))
	return auth.User{Name: name, Roles: roles, Token: secret.Secret{File: file}}
}

// Start returns a gateway that listens on loopback.
func Start(t testing.TB, o Options) *Gateway {
	t.Helper()
	ctx, dir := context.Background(), t.TempDir()
	g := &Gateway{Tap: new(tap.Hub), t: t, auditFile: filepath.Join(dir, "audit")}
	logs, err := telemetry.OpenLogs(telemetry.Config{Audit: g.auditFile}, io.Discard)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, logs.Close()) })
	st, err := store.Open(ctx, store.Config{URL: cmp.Or(o.Store, filepath.Join(dir, "iwf.db"))}, slog.New(slog.DiscardHandler))
	testenv.Must(t, err)
	t.Cleanup(func() { _ = st.Close() })
	g.Directory, err = idmap.Open(ctx, st)
	testenv.Must(t, err)

	g.Core = iwf.New(iwf.Options{
		Directory: g.Directory, Store: st, Audit: logs.Audit, Config: iwf.Config{AnswerTimeout: 250 * time.Millisecond, Attempts: 2},
	})
	source := &radios{core: g.Core, held: map[idmap.ISSI][]iwf.Trigger{}}
	g.Core.SetSource(idmap.HomeTETRA, source)
	g.Core.SetSink("lms", nil, iwf.SinkOptions{Side: idmap.HomeMC})
	testenv.Must(t, g.Core.Start(ctx))
	st.SetOwner(g.Core)
	t.Cleanup(func() { _ = g.Core.Close(ctx) })
	t.Cleanup(g.Directory.Listen(func(e idmap.Event) { g.Core.Remap(e.Touched()...) }))

	g.Guard, err = auth.New(auth.Config{Users: o.Users}, logs.Audit)
	testenv.Must(t, err)
	var keys *tlsconf.Keys
	if o.TLS.Enabled() {
		keys, err = tlsconf.Load(o.TLS)
		testenv.Must(t, err)
	}
	g.Server = admin.NewServer(admin.New(admin.Options{
		Gateway: g.Core, Directory: g.Directory, Tap: g.Tap, Audit: logs.Audit, ISSI: OwnISSI,
		Profiles: func() []string { return []string{"lip", "lip-dimetra", "lrrp"} },
		Describe: func(s *iwfv1.Status) {
			s.Node, s.Store = "test", &iwfv1.StoreStatus{Type: st.Status().Kind, Up: st.Status().Up}
			s.Bearers = []*iwfv1.BearerStatus{{Name: "pei", Type: "pei", LastError: "read \xff\x1b[2J"}}
		},
		Backup:  func(ctx context.Context, w io.Writer) error { _, err := st.Backup(ctx, w); return err },
		Restore: func(ctx context.Context, r io.Reader) error { _, err := st.Restore(ctx, r); return err },
	}), g.Guard, keys)

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	g.Address = listener.Addr().String()
	var serving sync.WaitGroup
	serving.Go(func() { _ = g.Server.Serve(listener) })
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		g.Server.Shutdown(ctx)
		serving.Wait()
	})
	return g
}

// Map adds a radio's mapping.
func (g *Gateway) Map(id string, issi idmap.ISSI) {
	g.t.Helper()
	_, err := g.Directory.Create(context.Background(), idmap.Mapping{MCID: id, ISSI: issi})
	testenv.Must(g.t, err)
}

// Report has a radio report from Place.
func (g *Gateway) Report(issi idmap.ISSI, reason iwf.Reason) { g.Core.Receive(report(issi, reason)) }

// AuditLine is one line of the audit log.
type AuditLine struct {
	Audit, Requester, Target, Outcome, Method string
	Before, After                             struct{ ISSI idmap.ISSI }
	TraceID                                   string `json:"trace_id"`
}

// Audit returns the audit log so far, as lines and as text.
func (g *Gateway) Audit() (lines []AuditLine, text string) {
	g.t.Helper()
	data, err := os.ReadFile(g.auditFile)
	testenv.Must(g.t, err)
	for line := range bytes.Lines(data) {
		var l AuditLine
		testenv.Must(g.t, json.Unmarshal(line, &l))
		lines = append(lines, l)
	}
	return lines, string(data)
}

func report(issi idmap.ISSI, reason iwf.Reason) iwf.Message {
	r := iwf.Report{Reason: reason, Located: true, Position: Place, Time: time.Now(), Exact: true}
	if issi == NoFixISSI {
		r = iwf.Report{Reason: reason, Cause: iwf.CauseNoFix}
	}
	r.Received = time.Now()
	return iwf.Message{ISSI: issi, From: idmap.HomeTETRA, Via: "pei", HasReport: true, Report: r}
}

// radios hold the triggers that they are given, and have no backlog.
type radios struct {
	core *iwf.Gateway
	mu   sync.Mutex
	held map[idmap.ISSI][]iwf.Trigger
}

func (*radios) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove | iwf.OpRead | iwf.OpEnable | iwf.OpDisable | iwf.OpRestrict, WholePlan: true}
}

func (*radios) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, true }

func (*radios) Budget(idmap.Mapping, string) *iwf.Budget { return nil }

func (r *radios) Send(c iwf.Command) {
	issi := c.Target.ISSI
	c.Sent(nil)
	if issi == SilentISSI {
		return
	}
	if c.Op == iwf.OpLocate {
		r.core.Receive(report(issi, iwf.ReasonRequest))
		return
	}
	answer := &iwf.Answer{Op: c.Op, Enabled: c.Op != iwf.OpDisable}
	r.mu.Lock()
	switch c.Op {
	case iwf.OpAdd:
		r.held[issi] = c.Triggers
	case iwf.OpRemove:
		delete(r.held, issi)
	case iwf.OpRead:
		answer.Triggers = r.held[issi]
	case iwf.OpDisable:
		answer.Op = iwf.OpEnable
	}
	r.mu.Unlock()
	r.core.Receive(iwf.Message{ISSI: issi, From: idmap.HomeTETRA, Via: "pei", Answer: answer})
}
