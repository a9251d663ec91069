package httpmc_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/memstore"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	own       = "sip:iwf@tetra.example.org"
	engine    = "sip:engine-7@tetra.example.org"
	medic     = "sip:medic-3@tetra.example.org"
	commander = "sip:commander@mc.example.org"
	nobody    = "sip:nobody@tetra.example.org"

	engineISSI, medicISSI, commanderISSI = 2001, 2002, 7001

	post, put, remove = http.MethodPost, http.MethodPut, http.MethodDelete

	first      = "mcUEResponseList/0/"
	coordinate = first + "locationInfo/currentCoordinate/"
	extension  = first + "x-tetra-iwf/"
)

var (
	santiago = geo.Position{Point: geo.Point{Lat: -33.4489, Lon: -70.6693}, Uncertainty: geo.Known(21.34), Speed: geo.Known(50), Heading: geo.Known(90)}
	console  = iwf.Watcher{Sink: "console", ID: "4001"}
)

// rig is a real gateway between a scripted peer and radios that do as they are told.
type rig struct {
	*testing.T
	config  mc.Config
	history iwf.History

	directory *idmap.Directory
	gateway   *iwf.Gateway
	adapter   *mc.Peers
	peer      *apitest.Peer
	hub       tap.Hub
	// root is the gateway's apiRoot.
	root string
	// notified has what reaches the TETRA side.
	notified chan iwf.Notification
	log      testenv.Log

	mu sync.Mutex
	// age is that of the fix with which a radio answers.
	age time.Duration
}

// newRig lets change alter the configuration, or replace the peer.
func newRig(t *testing.T, change ...func(*rig)) *rig {
	t.Parallel()
	r := &rig{T: t, directory: idmap.New(), notified: make(chan iwf.Notification, 1000), peer: apitest.NewPeer(t), config: mc.Config{
		Identity: own, Listen: []string{"http://127.0.0.1:0"}, Timeout: time.Minute,
		Peers: []peering.PeerConfig{{Name: "lms", Mode: "http", Identity: apitest.Identity}},
	}}
	for _, c := range change {
		c(r)
	}
	if r.settings().Address == "" {
		r.settings().Address = r.peer.URL
	}
	for _, m := range []idmap.Mapping{
		{MCID: engine, ISSI: engineISSI, MCDataID: "sip:data-7@tetra.example.org"}, {MCID: medic, ISSI: medicISSI},
		{MCID: commander, ISSI: commanderISSI, Home: idmap.HomeMC},
	} {
		_, err := r.directory.Create(t.Context(), m)
		testenv.Must(t, err)
	}
	log := slog.New(slog.NewTextHandler(&r.log, nil))
	r.gateway = iwf.New(iwf.Options{Directory: r.directory, Store: &memstore.Store{}, Config: iwf.Config{AnswerTimeout: time.Minute}, Log: log, Audit: log})
	r.gateway.SetSource(idmap.HomeTETRA, radios{r})
	r.gateway.SetSink(console.Sink, radios{r}, iwf.SinkOptions{
		Side: idmap.HomeTETRA, Audience: func(idmap.Mapping, iwf.Report) []iwf.Watcher { return []iwf.Watcher{console} },
	})
	if r.history != nil {
		r.gateway.SetHistory(r.history)
	}
	var err error
	r.adapter, err = mc.New(r.config, r.gateway, r.directory, log, log, &r.hub)
	testenv.Must(t, err)
	t.Cleanup(r.directory.Listen(func(e idmap.Event) { r.gateway.Remap(e.Touched()...) }))
	testenv.Must(t, r.gateway.Start(context.Background()))
	r.adapter.Start()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = r.gateway.Close(ctx) // some tests leave reports that can never be delivered
		r.adapter.Close()
		if t.Failed() {
			t.Log(r.log.String())
		}
	})
	r.root = r.adapter.Addresses()[0]
	return r
}

func (r *rig) settings() *peering.PeerConfig { return &r.config.Peers[0] }

func (r *rig) awaitLog(text string) {
	r.Helper()
	testenv.Eventually(r, "the log has "+text, func() bool { return strings.Contains(r.log.String(), text) })
}

func (r *rig) requests() string      { return r.root + "/lms-information/v1/requests" }
func (r *rig) subscriptions() string { return r.root + "/lms-information/v1/subscriptions" }

// question returns a body whose callback is a path below the peer's /callback. more are further members.
func (r *rig) question(callback, more string, targets ...string) string {
	return fmt.Sprintf(`{"mclocClientID":"test","locationNotificationUri":"%s/callback/%s",%s"mcServiceIds":["%s"]}`,
		r.peer.URL, callback, more, strings.Join(targets, `","`))
}

func expiring(in time.Duration) string {
	return `"expTime":"` + time.Now().Add(in).Format(time.RFC3339Nano) + `",`
}

// subscribe returns the Location, once each target's first notification has come.
func (r *rig) subscribe(callback string, targets ...string) string {
	r.Helper()
	location := r.peer.Do(201, post, r.subscriptions(), r.question(callback, expiring(time.Hour), targets...)).Header.Get("Location")
	for _, target := range targets {
		r.peer.Await("/callback/"+callback, target)
	}
	return location
}

func (r *rig) radioReports(issi idmap.ISSI, reason iwf.Reason) {
	r.gateway.Receive(iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{Located: true, Position: santiago, Reason: reason}})
}

// want compares the values at pairs of a path and a text.
func (r *rig) want(m apitest.Message, pairs ...string) {
	r.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := m.At(pairs[i]); got != pairs[i+1] {
			r.Errorf("%s is %q, not %q, in %s", pairs[i], got, pairs[i+1], m.Body)
		}
	}
}

func (r *rig) nextNotified() (n iwf.Notification) {
	r.Helper()
	testenv.Eventually(r, "the TETRA side is notified", func() bool { return len(r.notified) > 0 })
	return <-r.notified
}

// radios is the TETRA side. Medic 3 has no fix.
type radios struct{ r *rig }

func (radios) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove}
}

func (radios) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, true }

func (radios) Budget(idmap.Mapping, string) *iwf.Budget { return nil }

func (s radios) Send(c iwf.Command) {
	c.Sent(nil)
	m := iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeTETRA, Answer: &iwf.Answer{Op: c.Op}}
	if c.Op == iwf.OpLocate {
		s.r.mu.Lock()
		taken := time.Now().Add(-s.r.age)
		s.r.mu.Unlock()
		m.Answer, m.HasReport = nil, true
		m.Report = iwf.Report{Located: c.Target.MCID != medic, Position: santiago, Time: taken, Reason: iwf.ReasonRequest}
	}
	s.r.gateway.Receive(m)
}

func (s radios) Deliver(_ context.Context, batch []iwf.Notification) error {
	s.r.notified <- batch[0]
	return nil
}
