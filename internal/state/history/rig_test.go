package history

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// The pool of pgx sleeps half a second before it looks at a connection that broke, and Close does not wait for that.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/jackc/pgx/v5/pgxpool.(*Pool).triggerHealthCheck.func1"))
}

const (
	engine = "sip:engine-7@tetra.example.org"
	medic  = "sip:medic-3@tetra.example.org"
	month  = 30 * 24 * time.Hour
)

var berlin = geo.Point{Lat: 52.5200066, Lon: 13.404954}

// site is a store, and what a test can do to it from outside.
type site struct {
	t      *testing.T
	config Config
	// server is nil for a folder.
	server *testenv.Postgres
}

func newFolder(t *testing.T) *site {
	return &site{t: t, config: Config{Keep: month, Store: filepath.Join(t.TempDir(), "history")}}
}

func newDatabase(t *testing.T, server *testenv.Postgres) *site {
	password := filepath.Join(t.TempDir(), "password")
	testenv.Must(t, os.WriteFile(password, []byte(testenv.PostgresPassword), 0o600))
	return &site{t, Config{Keep: month, Store: server.NewDatabase(t), Password: secret.Secret{File: password}}, server}
}

type node struct {
	*History
	t      *testing.T
	closed bool
}

func (s *site) start(name string) *node {
	n := &node{t: s.t, History: testenv.Value(Start(Options{Config: s.config, Node: name, Log: slog.New(slog.DiscardHandler)}))}
	s.t.Cleanup(n.stop)
	return n
}

func (n *node) stop() {
	if !n.closed {
		n.closed = true
		testenv.Must(n.t, n.Close(context.Background()))
	}
}

// kill ends a node as if its process had died: nothing more is written.
func (n *node) kill() {
	n.closed = true
	n.end()
	n.running.Wait()
	testenv.Must(n.t, n.unwatch())
	testenv.Must(n.t, n.store.close())
}

// written returns once the store has all, however slow the machine.
func (n *node) written() {
	n.t.Helper()
	testenv.Eventually(n.t, "the spool is written", func() bool { return n.flush(n.t.Context()) == nil })
}

func (n *node) sweep() {
	n.t.Helper()
	n.written()
	testenv.Must(n.t, n.use(n.t.Context(), func(s store) error { return s.sweep(n.t.Context()) }))
}

func (n *node) seal() {
	n.written()
	if f, ok := n.store.(*folder); ok {
		testenv.Must(n.t, f.change(f.seal))
	}
}

func everything(*iwf.Entry) bool { return true }

func (n *node) find(q iwf.Query) iwf.Track {
	n.t.Helper()
	if q.Limit == 0 {
		q.Limit = 1 << 20
	}
	track, err := n.Find(n.t.Context(), q, everything)
	testenv.Must(n.t, err)
	return track
}

// expect checks a user's track, in which each entry is known by its speed.
func (n *node) expect(user string, want ...int) {
	n.t.Helper()
	n.written()
	var got []int
	for _, e := range n.find(iwf.Query{Target: user}).Entries {
		speed, _ := e.Report.Position.Speed.Get()
		got = append(got, int(speed))
	}
	if !slices.Equal(got, want) {
		n.t.Fatalf("%s has the entries %v, want %v", user, got, want)
	}
}

// gaps returns those with a cause.
func (n *node) gaps(cause string) []iwf.Gap {
	return slices.DeleteFunc(n.find(iwf.Query{Target: engine}).Gaps, func(g iwf.Gap) bool { return g.Cause != cause })
}

// position returns a live report, taken and heard some time ago.
func position(user string, mark int, ago time.Duration, at geo.Point) iwf.Entry {
	when := time.Now().Add(-ago)
	return iwf.Entry{Target: user, ISSI: 2001, Home: idmap.HomeTETRA, Report: iwf.Report{
		Located: true, Position: geo.Position{Point: at, Speed: geo.Known(float64(mark))}, Time: when, Received: when, Exact: true, Reason: iwf.ReasonInterval,
	}}
}

func userName(i int) string { return fmt.Sprintf("sip:unit-%d@tetra.example.org", i) }
