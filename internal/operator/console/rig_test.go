package console

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	roles  = []auth.Role{auth.Viewer, auth.Operator, auth.Admin, auth.Connector}
	centre = geo.Point{Lat: 52.52, Lon: 13.405}
)

// unregistered is the one radio that has registrations, of which one has failed.
const unregistered = 2099

func tokenOf(role auth.Role) string { return "a-token-for-tests-of-the-" + string(role) }

// rig is a console on the real admin API, core and store. It is its own source of positions.
type rig struct {
	*httptest.Server
	t         testing.TB
	guard     *auth.Guard
	api       API
	gateway   *iwf.Gateway
	directory *idmap.Directory
	tap       tap.Hub
	audit     testenv.Log
	gaps      atomic.Pointer[[]iwf.Gap]
}

// newRig has a user for each role given. With none, everybody is let in.
func newRig(t testing.TB, config Config, roles ...auth.Role) *rig {
	return newRigKeeping(t, 24*time.Hour, config, roles...)
}

// newRigKeeping keeps a history for that long.
func newRigKeeping(t testing.TB, keep time.Duration, config Config, roles ...auth.Role) *rig {
	r, log, dir := &rig{t: t}, slog.New(slog.DiscardHandler), t.TempDir()
	audit := slog.New(slog.NewTextHandler(&r.audit, nil))
	var users auth.Config
	for _, role := range roles {
		file := filepath.Join(dir, string(role))
		testenv.Must(t, os.WriteFile(file, []byte(tokenOf(role)), 0o600))
		users.Users = append(users.Users, auth.User{Name: string(role), Roles: []auth.Role{role}, Token: secret.Secret{File: file}})
	}
	db, err := store.Open(context.Background(), store.Config{URL: filepath.Join(dir, "iwf.db")}, log)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, db.Close()) })
	r.guard, err = auth.New(users, log)
	testenv.Must(t, err)
	r.directory, err = idmap.Open(context.Background(), db)
	testenv.Must(t, err)
	r.gateway = iwf.New(iwf.Options{Directory: r.directory, Store: db, Log: log, Audit: audit})
	r.gateway.SetSource(idmap.HomeTETRA, r)
	r.gateway.SetSource(idmap.HomeMC, r)
	r.gateway.SetRegistrations(func(m idmap.Mapping) []iwf.Registration {
		if m.ISSI != unregistered {
			return nil
		}
		return []iwf.Registration{{Peer: "core", State: "failed", Problem: "404 Not Found"}, {Peer: "spare", State: "registered", Expires: time.Now().Add(time.Hour)}}
	})
	past := testenv.Value(history.Start(history.Options{Config: history.Config{Keep: keep, Store: filepath.Join(dir, "history")}, Log: log}))
	t.Cleanup(func() { testenv.Must(t, past.Close(context.Background())) })
	r.gaps.Store(new([]iwf.Gap))
	if past.On() {
		r.gateway.SetHistory(gapped{past, func() []iwf.Gap { return *r.gaps.Load() }})
	}
	r.directory.Listen(func(e idmap.Event) { r.gateway.Remap(e.Touched()...) })
	testenv.Must(t, r.gateway.Start(context.Background()))
	t.Cleanup(func() { testenv.Must(t, r.gateway.Close(context.Background())) })

	api := admin.New(admin.Options{
		Gateway: r.gateway, Directory: r.directory, Tap: &r.tap, Audit: audit, ISSI: 9999,
		Profiles: func() []string { return []string{"lip", "lrrp"} }, Describe: describe, History: past,
	})
	r.api = api
	handler, err := New(Options{Config: config, Guard: r.guard, API: api, Log: log})
	testenv.Must(t, err)
	r.Server = httptest.NewServer(handler)
	t.Cleanup(func() {
		api.EndStreams()
		r.Close()
	})
	return r
}

func describe(s *iwfv1.Status) {
	s.Version, s.Node = "test", "north"
	s.Store = &iwfv1.StoreStatus{Type: "redis", Address: "127.0.0.1:6379", Up: true, Warnings: []string{"appendonly is off"}}
	s.Bearers = []*iwfv1.BearerStatus{
		{Name: "control-room", Type: "pei", Up: true, Rate: 4, PollingStretch: 2.5, Queued: 12, Sent: 4812, Received: 90210},
		{Name: "packet-data", Type: "udp", PollingStretch: 1, LastError: "network is unreachable", Dropped: 3},
	}
	s.Bearers[0].Registration, s.Bearers[0].Unreadable = "registered, visited network", 17
	s.Peers = []*iwfv1.PeerStatus{{Name: "lms", Mode: "direct", Address: "tcp://127.0.0.1:5070", Up: true, Sent: 88000, Received: 310}, {
		Name: "core", Mode: "client", Address: "tls://192.0.2.7:5061", LastError: "403 Forbidden",
		LastRefusal: &iwfv1.Refusal{Time: timestamppb.Now(), Of: "Report", Status: 403, Reason: "Forbidden", Warning: "399 core " + markup},
		Registrations: &iwfv1.Registrations{
			Registered: 1200, Failed: 1, Failures: []*iwfv1.Registration{{McId: "sip:unit-2001@example.org", Problem: "404 Not Found"}},
		},
	}}
	s.Feeds = []*iwfv1.FeedStatus{{Name: "tak", Type: "cot", Address: "tcp://127.0.0.1:8087", LastError: "connection refused", UnplacedEmergencies: 1}}
	s.Warnings = []string{"iwf.yaml:7: mc.peers[0].mode: peer lms has no mode"}
	s.Nodes = []*iwfv1.NodeStatus{{Name: "north", Partitions: 32, Self: true}, {Name: "south", Partitions: 32}}
}

func (*rig) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove}
}
func (*rig) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, true }
func (*rig) Budget(idmap.Mapping, string) *iwf.Budget               { return nil }

// Send answers at once: with the centre, or by accepting what is asked.
func (r *rig) Send(c iwf.Command) {
	c.Sent(nil)
	issi := c.Target.ISSI
	if c.Op != iwf.OpLocate {
		r.gateway.Receive(iwf.Message{ISSI: issi, From: c.Target.Home, Answer: &iwf.Answer{Op: c.Op, Triggers: c.Triggers}})
		return
	}
	summary, detail := radio.Describe(sds.Message{Data: []byte{0x0A, 0x44, 0x00}, Bits: 17})
	r.tap.Publish(tap.Event{ISSI: issi, Side: idmap.HomeTETRA, Party: fmt.Sprint(issi), Summary: summary, Detail: detail})
	r.tap.Publish(tap.Event{ISSI: issi, Side: idmap.HomeMC, Party: "lms", Summary: "Report", Detail: `<Report><b id="injected">7</b></Report>`})
	r.tap.Publish(tap.Event{ISSI: issi, Side: idmap.HomeMC, Party: "lms", Inbound: true, Summary: "200 OK"})
	r.report(issi, fixAt(centre, 0, iwf.ReasonRequest))
}

func fixAt(p geo.Point, age time.Duration, reason iwf.Reason) iwf.Report {
	return iwf.Report{
		Located: true, Reason: reason, Time: time.Now().Add(-age), Received: time.Now(),
		Position: geo.Position{Point: p, Uncertainty: geo.Known(200), Speed: geo.Known(40), Heading: geo.Known(45)},
	}
}

func emergencyAt(p geo.Point) iwf.Report {
	report := fixAt(p, 0, iwf.ReasonEmergency)
	report.Emergency = true
	return report
}

func (r *rig) report(issi idmap.ISSI, report iwf.Report) {
	m, _ := r.directory.ByISSI(issi)
	r.gateway.Receive(iwf.Message{ISSI: issi, From: m.Home, Via: "control-room", HasReport: true, Report: report})
}

func (r *rig) add(issi idmap.ISSI, home idmap.Home, name string) idmap.Mapping {
	m, err := r.directory.Create(context.Background(), idmap.Mapping{MCID: fmt.Sprintf("sip:unit-%d@example.org", issi), ISSI: issi, Home: home, Name: name})
	testenv.Must(r.t, err)
	return m
}

// request returns a call of the API by role, or by nobody if that is empty.
func (r *rig) request(role auth.Role, route, body string) *http.Request {
	request, err := http.NewRequestWithContext(r.t.Context(), http.MethodPost, r.URL+"/api/"+route, strings.NewReader(body))
	testenv.Must(r.t, err)
	if role != "" {
		request.Header.Set("Authorization", "Bearer "+tokenOf(role))
	}
	return request
}

type reply struct {
	status int
	header http.Header
	body   string
}

func (r *rig) do(request *http.Request) reply {
	response, err := r.Client().Do(request)
	testenv.Must(r.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	testenv.Must(r.t, err)
	return reply{response.StatusCode, response.Header, string(body)}
}
