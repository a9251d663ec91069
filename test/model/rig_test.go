package model

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/state/memstore"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	gatewayISSI = 9999
	firstISSI   = 2001
	sinkName    = "lms"
	// controlRoom is the ISSI of the other location server.
	controlRoom = 8000
	// transit is how long an SDS takes when the air has no faults.
	transit = 200 * time.Millisecond
)

var (
	town  = geo.Point{Lat: 52.5, Lon: 13.4}
	clean = fleet.Faults{Delay: transit}
)

// setup is what a test chooses. Radios get ISSIs from firstISSI on, and start in town unless placed.
type setup struct {
	radios []fleet.Radio
	// profile replaces the one that suits each radio.
	profile string
	core    iwf.Config
	drivers radio.Config
	rate    float64
	seed    uint64
	// overhears gives the gateway a copy of what radios send to the control room.
	overhears bool
	// history may be nil.
	history iwf.History
	// onNote takes the notifications of a run too large to record.
	onNote func(note)
}

// rig is a gateway between a fleet and one recording sink.
type rig struct {
	*testing.T
	setup
	start     time.Time
	fleet     *fleet.Fleet
	directory *idmap.Directory
	store     *memstore.Store
	*node

	mu     sync.Mutex
	frames []frame
	notes  []note
	log    testenv.Log
	// atControlRoom is what the other location server has got.
	atControlRoom []frame
	// framesSeen and notesSeen are where sent and told go on from.
	framesSeen int
	notesSeen  map[string]int
}

// note is a notification, and when the watcher got it.
type note struct {
	iwf.Notification
	at time.Duration
}

func simulate(t *testing.T, s setup, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, setup: s, start: time.Now(), directory: idmap.New(), store: &memstore.Store{}, notesSeen: map[string]int{}}
		r.radios = slices.Clone(s.radios)
		for i := range r.radios {
			spec := &r.radios[i]
			spec.ISSI = firstISSI + idmap.ISSI(i)
			if spec.Position == (geo.Point{}) {
				spec.Position = town
			}
			m := idmap.Mapping{MCID: idOf(spec.ISSI), ISSI: spec.ISSI, Home: idmap.HomeTETRA, Profile: s.profile}
			if m.Profile == "" {
				m.Profile = spec.Profile()
			}
			_, err := r.directory.Create(t.Context(), m)
			testenv.Must(r, err)
		}
		r.fleet = fleet.New(fleet.Config{Gateway: gatewayISSI, Seed: s.seed, Faults: clean}, r.radios...)
		r.boot()
		go r.fleet.Run(t.Context())
		defer func() {
			r.kill()
			if t.Failed() || testing.Verbose() && s.onNote == nil {
				t.Log("\n" + r.transcript())
			}
		}()
		test(r)
		if n := r.fleet.Counts().Unreadable; n > 0 && s.profile == "" {
			t.Errorf("radios could not read %d messages", n)
		}
	})
}

// single is the setup of one radio.
func single(spec fleet.Radio) setup { return setup{radios: []fleet.Radio{spec}} }

func idOf(issi idmap.ISSI) string { return fmt.Sprintf("sip:%d@tetra.example.org", issi) }

func watcher(name string) iwf.Watcher { return iwf.Watcher{Sink: sinkName, ID: name} }

func (r *rig) now() time.Duration { return time.Since(r.start) }

func (r *rig) wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// node is one life of the gateway's process. It is also that life's bearer and sink.
type node struct {
	rig     *rig
	gateway *iwf.Gateway
	router  *air.Router
	life    context.Context
	end     context.CancelFunc
	routing sync.WaitGroup
	// receiver is the gateway's end of the bearer.
	receiver sds.Receiver
}

func (r *rig) boot() {
	log := slog.New(slog.NewTextHandler(&r.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	n := &node{rig: r, gateway: iwf.New(iwf.Options{Directory: r.directory, Store: r.store, Config: r.core, Log: log, Audit: log})}
	n.life, n.end = context.WithCancel(r.Context())
	n.router = air.New(log, air.Bearer{Bearer: n, Name: "air", Rate: r.rate})
	source, err := radio.New(radio.Options{Config: r.drivers, ISSI: gatewayISSI, Gateway: n.gateway, Directory: r.directory, Air: n.router, Log: log})
	testenv.Must(r, err)
	n.gateway.SetSource(idmap.HomeTETRA, source)
	n.gateway.SetSink(sinkName, n, iwf.SinkOptions{Side: idmap.HomeMC, Audience: func(_ idmap.Mapping, report iwf.Report) []iwf.Watcher {
		if report.Reason != iwf.ReasonEmergency {
			return nil
		}
		return []iwf.Watcher{{}}
	}})
	if r.history != nil {
		n.gateway.SetHistory(r.history)
	}
	testenv.Must(r, n.gateway.Start(r.Context()))
	n.routing.Go(func() { _ = n.router.Run(n.life, source) })
	r.node = n
	synctest.Wait()
}

// kill ends the gateway as a power cut would: what it does from now on reaches nobody.
func (r *rig) kill() {
	r.end()
	r.store = r.store.Crash()
	r.routing.Wait()
	_ = r.gateway.Close(r.life)
	r.fleet.SetUplink(r.tellControlRoom)
}

func (r *rig) crash(down time.Duration) {
	r.kill()
	r.mark(0, "the gateway is killed")
	r.wait(down)
	r.boot()
}

func (r *rig) restart(down time.Duration) {
	testenv.Must(r, r.gateway.Close(r.Context()))
	r.mark(0, "the gateway has closed")
	r.crash(down)
}

func (n *node) Run(ctx context.Context, to sds.Receiver) error {
	n.receiver = to
	n.rig.fleet.SetUplink(func(m sds.Message) {
		n.rig.tellControlRoom(m)
		if m.To != controlRoom || n.rig.overhears {
			n.rig.record(m)
			to.Receive(m)
		}
	})
	<-ctx.Done()
	return nil
}

func (r *rig) tellControlRoom(m sds.Message) {
	if m.To == controlRoom {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.atControlRoom = append(r.atControlRoom, frame{at: r.now(), issi: m.From, text: describe(m)})
	}
}

func (n *node) Up() bool { return true }

func (n *node) Send(_ context.Context, m sds.Message) error {
	if n.life.Err() == nil {
		n.rig.record(m)
		n.rig.fleet.Send(m)
	}
	return n.life.Err()
}

func (n *node) Deliver(_ context.Context, batch []iwf.Notification) error {
	r := n.rig
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, notification := range batch {
		switch got := (note{notification, r.now()}); {
		case n.life.Err() != nil:
		case r.onNote != nil:
			r.onNote(got)
		default:
			r.notes = append(r.notes, got)
		}
	}
	return n.life.Err()
}

// The rest is for charts of one radio.

func (r *rig) radio() *fleet.Unit { return r.fleet.Radio(firstISSI) }

func (r *rig) everyone() (ids []string) {
	for _, spec := range r.radios {
		ids = append(ids, idOf(spec.ISSI))
	}
	return ids
}

func (r *rig) subscribe(name string, criteria ...iwf.Criterion) {
	r.Helper()
	r.subscribeTerms(iwf.Terms{Watcher: watcher(name), Criteria: criteria})
}

func (r *rig) subscribeTerms(terms iwf.Terms) {
	r.Helper()
	_, err := r.gateway.Subscribe(r.Context(), r.everyone(), terms)
	testenv.Must(r, err)
}

func (r *rig) cancel(name string) {
	r.Helper()
	_, err := r.gateway.Cancel(r.Context(), r.everyone(), watcher(name))
	testenv.Must(r, err)
}

func (r *rig) request(name string, refresh bool) {
	r.Helper()
	_, err := r.gateway.Request(r.Context(), iwf.Request{Watcher: watcher(name), Targets: r.everyone(), Refresh: refresh})
	testenv.Must(r, err)
}

func (r *rig) control(c iwf.Control) {
	r.Helper()
	_, err := r.gateway.Control(r.Context(), iwf.Watcher{Sink: iwf.OperatorSink}, firstISSI, c)
	testenv.Must(r, err)
}

func (r *rig) inspect() iwf.TargetState {
	r.Helper()
	state, err := r.gateway.Inspect(r.Context(), firstISSI)
	testenv.Must(r, err)
	return state
}

func every(seconds uint32) iwf.Criterion {
	return iwf.Criterion{ID: fmt.Sprint("every-", seconds), Kind: iwf.KindInterval, Value: seconds}
}

func each(metres uint32) iwf.Criterion {
	return iwf.Criterion{ID: fmt.Sprint("each-", metres), Kind: iwf.KindDistance, Value: metres}
}

func on(kind iwf.Kind) iwf.Criterion { return iwf.Criterion{ID: kind.String(), Kind: kind} }

// told returns what a watcher has got since the last call for that watcher.
func (r *rig) told(name string) (notes []note) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, n := range r.notes[r.notesSeen[name]:] {
		if n.Watcher.ID == name {
			notes = append(notes, n)
		}
	}
	r.notesSeen[name] = len(r.notes)
	return notes
}

// sent returns what the gateway has sent since the last call.
func (r *rig) sent() (frames []frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, f := range r.frames[r.framesSeen:] {
		if f.down {
			frames = append(frames, f)
		}
	}
	r.framesSeen = len(r.frames)
	return frames
}

// settle lets time pass, and goes on from there with sent and told.
func (r *rig) settle(d time.Duration) {
	r.wait(d)
	r.sent()
	for _, n := range r.notes {
		r.told(n.Watcher.ID)
	}
}

// expectSent lets time pass, and compares all that the gateway has sent.
func (r *rig) expectSent(d time.Duration, want ...string) {
	r.Helper()
	r.wait(d)
	var got []string
	for _, f := range r.sent() {
		got = append(got, f.text)
	}
	r.compare("the gateway sent", got, want)
}

// expectTold compares all that a watcher has got.
func (r *rig) expectTold(name string, want ...string) {
	r.Helper()
	var got []string
	for _, n := range r.told(name) {
		got = append(got, n.String())
	}
	r.compare(name+" was told", got, want)
}

func (r *rig) expectHeld(want ...string) {
	r.Helper()
	r.compare("the radio holds", namesOf(r.radio().State().Triggers), want)
}

func (r *rig) compare(what string, got, want []string) {
	r.Helper()
	if !slices.Equal(got, want) {
		r.Fatalf("at %v %s [%s], want [%s]", r.now(), what, strings.Join(got, "; "), strings.Join(want, "; "))
	}
}

// expectServed lets time pass, and checks the gaps between a watcher's positions in it.
func (r *rig) expectServed(name string, d, least, most time.Duration) {
	r.Helper()
	r.told(name)
	from := r.now()
	r.wait(d)
	if err := checkGaps(r.told(name), from, r.now(), least, most); err != nil {
		r.Fatalf("%s: %v", name, err)
	}
}

// checkGaps takes the notifications of one subscription between two times.
func checkGaps(notes []note, from, to, least, most time.Duration) error {
	last := from
	for i, n := range notes {
		switch gap := n.at - last; {
		case !n.Report.Located:
			return fmt.Errorf("no position at %v: %v", n.at, n.Report.Cause)
		case gap > most:
			return fmt.Errorf("waited %v until %v, where %v is the most", gap, n.at, most)
		case gap < least && i > 0:
			return fmt.Errorf("waited %v until %v, where %v is the least", gap, n.at, least)
		}
		last = n.at
	}
	if to-last > most {
		return fmt.Errorf("got nothing from %v to %v, where %v is the most", last, to, most)
	}
	return nil
}
