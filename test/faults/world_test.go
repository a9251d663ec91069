package faults

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const (
	gatewayISSI = 9999
	firstISSI   = 2000
	// Each radio has a latitude of its own, and goes east along it in steps of over 200 m.
	radioDegrees, stepDegrees = 0.1, 0.002
)

func userOf(n int) string { return fmt.Sprintf("sip:user-%d@tetra.example.org", n) }

func issiOf(radio int) idmap.ISSI { return idmap.ISSI(firstISSI + radio) }

func (p place) point() geo.Point {
	return geo.Point{Lat: 1 + float64(p.radio)*radioDegrees, Lon: 1 + float64(p.step)*stepDegrees}
}

func placeOf(p geo.Point) place {
	return place{int(math.Round((p.Lat - 1) / radioDegrees)), int(math.Round((p.Lon - 1) / stepDegrees))}
}

// world is the radios and the LMS around the gateways, and records their history.
// At first, user n has radio n.
type world struct {
	t       *testing.T
	started time.Time
	fleet   *fleet.Fleet
	lms     *lms.LMS
	lmsWire *wire
	webhook string
	bearers []*bearer
	// acknowledged counts subscriptions and cancels.
	acknowledged atomic.Int64

	mu sync.Mutex
	history
	steps                    []int
	strangerSteps, triggerID int
}

// bearer is a link connector, which keeps each SDS until a gateway has acknowledged it.
type bearer struct {
	*network.Link
	*wire
	// given counts the SDS that it has had from the radios.
	given atomic.Uint64
}

var bearerNames = []string{"north", "south"}

func newWorld(t *testing.T, users int) *world {
	t.Helper()
	rig.Binary(t)
	w := &world{t: t, started: time.Now(), steps: make([]int, users), history: history{
		subscriptions: map[string][]change[string]{}, radios: map[string][]change[int]{}, fixes: map[place]fix{},
	}}
	radios := []fleet.Radio{{ISSI: issiOf(stranger), Position: place{stranger, 0}.point()}}
	for n := range users {
		radios = append(radios, fleet.Radio{ISSI: issiOf(n), Position: place{n, 0}.point()})
		w.radios[userOf(n)], w.fixes[place{n, 0}] = []change[int]{{value: n, acknowledged: true}}, fix{}
	}
	keep(t, "history.txt", func() (text string) {
		w.record(func(h *history) { text = fmt.Sprintf("from %v\n%s", w.started, h.dump()) })
		return text
	})
	w.fleet = fleet.New(fleet.Config{Gateway: gatewayISSI}, radios...)
	var err error
	// connect gives it its gateway.
	w.lms, err = lms.New(lms.Config{Listen: "tcp://127.0.0.1:0", Gateway: "tcp://" + rig.FreeAddress(t), OnReport: w.take})
	testenv.Must(t, err)
	t.Cleanup(w.lms.Close)
	webhook := httptest.NewServer(http.HandlerFunc(w.takeFallback))
	t.Cleanup(webhook.Close)
	w.webhook = webhook.URL
	w.lmsWire = newWire(t, strings.TrimPrefix(w.lms.Address(), "tcp://"))
	return w
}

// connect points the LMS at an address, and attaches each bearer to a node of its
// own, or to the next while that one is dead. Then it maps the users.
func (w *world) connect(sip string, nodes ...*node) {
	w.t.Helper()
	testenv.Must(w.t, w.lms.SetGateway("tcp://"+sip))
	var admins []string
	for _, n := range nodes {
		admins = append(admins, n.admin)
	}
	var running sync.WaitGroup
	for i, name := range bearerNames {
		first := i % len(admins)
		b := &bearer{Link: network.NewLink(w.fleet, name, slog.New(slog.DiscardHandler)), wire: newWire(w.t, slices.Concat(admins[first:], admins[:first])...)}
		conn, err := grpc.NewClient(b.address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithConnectParams(grpc.ConnectParams{
			Backoff: backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1, MaxDelay: 100 * time.Millisecond}, MinConnectTimeout: rig.Patience,
		}))
		testenv.Must(w.t, err)
		running.Go(func() {
			defer conn.Close()
			b.Run(w.t.Context(), conn)
		})
		w.bearers = append(w.bearers, b)
	}
	w.fleet.SetUplink(func(m sds.Message) {
		b := w.bearers[int(m.From)%len(w.bearers)]
		b.Uplink(m)
		b.given.Add(1)
	})
	running.Go(func() { w.fleet.Run(w.t.Context()) })
	w.t.Cleanup(running.Wait)

	radios := map[int]int{}
	for n := range w.steps {
		radios[n] = n
	}
	rig.Eventually(w.t, "the mappings", func() bool { return nodes[0].assign(radios) == nil })
	w.awaitBearers()
}

func (w *world) awaitBearers() {
	w.t.Helper()
	rig.Eventually(w.t, "the bearers", func() bool { return !slices.ContainsFunc(w.bearers, func(b *bearer) bool { return !b.Up() }) })
}

// awaitAccepted returns once the gateways have acknowledged all that the radios sent before the call.
func (w *world) awaitAccepted() {
	w.t.Helper()
	sent := uint64(w.fleet.Counts().Uplink)
	rig.Eventually(w.t, "every SDS to reach its bearer", func() bool {
		var given uint64
		for _, b := range w.bearers {
			given += b.given.Load()
		}
		return given >= sent
	})
	// Each on its own: later messages on one must not make up for another that is still reconnecting.
	for _, b := range w.bearers {
		given := b.given.Load()
		rig.Eventually(w.t, "the gateways to acknowledge every SDS", func() bool { return b.Acknowledged() >= given })
	}
}

// downlink counts what the radios have been sent.
func (w *world) downlink() (total int) {
	for radio := range w.steps {
		total += w.fleet.Radio(issiOf(radio)).State().Downlink
	}
	return total
}

// awaitQuiet returns once the radios have been sent nothing for a second.
func (w *world) awaitQuiet() {
	w.t.Helper()
	rig.Eventually(w.t, "provisioning to end", func() bool {
		before := w.downlink()
		time.Sleep(time.Second)
		return w.downlink() == before
	})
}

func (w *world) awaitTriggers(radio int) {
	w.t.Helper()
	rig.Eventually(w.t, "a radio to have its triggers", func() bool { return len(w.fleet.Radio(issiOf(radio)).State().Triggers) > 0 })
}

// awaitDelivery returns once the LMS has had each place.
func (w *world) awaitDelivery(places ...place) {
	w.t.Helper()
	seen := 0
	rig.Eventually(w.t, fmt.Sprint("the LMS to get ", places), func() bool {
		w.record(func(h *history) {
			for _, d := range h.deliveries[seen:] {
				places = slices.DeleteFunc(places, func(p place) bool { return p == d.place })
			}
			seen = len(h.deliveries)
		})
		return len(places) == 0
	})
}

// awaitChanges returns once that many more subscriptions and cancels are acknowledged.
func (w *world) awaitChanges(more int64) {
	w.t.Helper()
	goal := w.acknowledged.Load() + more
	rig.Eventually(w.t, "changes to be acknowledged", func() bool { return w.acknowledged.Load() >= goal })
}

func (w *world) delayRadios(d time.Duration) { w.fleet.SetFaults(fleet.Faults{Delay: d}) }

func (w *world) now() time.Duration { return time.Since(w.started) }

func (w *world) take(r lms.Report) {
	if r.Located {
		w.record(func(h *history) {
			emergency := r.Emergency && r.Extension.Reason == iwf.ReasonEmergency.String()
			h.deliveries = append(h.deliveries, delivery{placeOf(r.Position.Point), r.Target, r.TriggerIDs, emergency, w.now(), r.To})
		})
	}
}

// record gives f the history, to read or to change.
func (w *world) record(f func(*history)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f(&w.history)
}

// move takes a radio one step on, where it may raise an emergency.
func (w *world) move(radio int, emergency bool) place {
	w.mu.Lock()
	defer w.mu.Unlock()
	steps := &w.strangerSteps
	if radio != stranger {
		steps = &w.steps[radio]
	}
	*steps++
	at, unit := place{radio, *steps}, w.fleet.Radio(issiOf(radio))
	w.fixes[at] = fix{w.now(), emergency}
	unit.MoveTo(at.point())
	if emergency {
		unit.Emergency()
	}
	return at
}

// The things that the LMS asks for.
var (
	cancel = mcx.Trigger{}
	// polled is too short a period for a radio's own trigger.
	polled = mcx.Trigger{Type: mcx.PeriodicReport, Value: 3}
	moved  = mcx.Trigger{Type: mcx.TravelledDistance, Value: 100}
)

// subscribe replaces a user's subscription, and returns the SIP response, or none.
// Calls for one user must not overlap.
func (w *world) subscribe(user int, trigger mcx.Trigger) lms.Response {
	var c mcx.Configuration
	id, begun := userOf(user), w.now()
	if trigger != cancel {
		w.mu.Lock()
		w.triggerID++
		trigger.ID = fmt.Sprint("t", w.triggerID)
		w.mu.Unlock()
		c.Triggers = []mcx.Trigger{trigger}
	}
	response, err := w.lms.Subscribe(context.Background(), c, id)
	if response.OK() {
		w.acknowledged.Add(1)
	}
	w.record(func(h *history) {
		h.subscriptions[id] = append(h.subscriptions[id], change[string]{trigger.ID, begun, w.now(), err == nil && response.OK()})
	})
	return response
}

// insist is subscribe until it is acknowledged.
func (w *world) insist(user int, trigger mcx.Trigger) {
	w.t.Helper()
	rig.Eventually(w.t, "a subscription to be acknowledged", func() bool { return w.subscribe(user, trigger).OK() })
}

// swap has two users exchange radios. Calls must not overlap.
func (w *world) swap(a, b int, at *node) error {
	radios := map[int]int{}
	w.record(func(h *history) {
		for user, other := range map[int]int{a: b, b: a} {
			had := h.radios[userOf(other)]
			radios[user] = had[len(had)-1].value
		}
	})
	begun := w.now()
	err := at.assign(radios)
	w.record(func(h *history) {
		for user, radio := range radios {
			h.radios[userOf(user)] = append(h.radios[userOf(user)], change[int]{radio, begun, w.now(), err == nil})
		}
	})
	return err
}

// audit records what each node holds.
func (w *world) audit(nodes ...*node) {
	w.t.Helper()
	a := audit{begun: w.now()}
	for _, n := range nodes {
		var held map[string]string
		rig.Eventually(w.t, n.name+" to take a change", func() (ok bool) {
			held, ok = n.holdings()
			return ok
		})
		a.nodes = append(a.nodes, held)
	}
	a.ended = w.now()
	w.record(func(h *history) { h.audits = append(h.audits, a) })
}

// judgeOrder fails the test for each emergency that came after a later one.
func (w *world) judgeOrder() {
	w.t.Helper()
	w.record(func(h *history) {
		for _, d := range h.overtaken() {
			w.t.Errorf("out of order: %+v", d)
		}
	})
}

// judge lets the radios move on until all that is owed has come, and fails the test for each breach.
func (w *world) judge(nodes ...*node) {
	w.t.Helper()
	w.record(func(h *history) { h.healed = w.now() })
	w.audit(nodes...)
	w.awaitAccepted()
	for owed, deadline := true, time.Now().Add(2*rig.Patience); owed && time.Now().Before(deadline); {
		for radio := range w.steps {
			w.move(radio, false)
		}
		time.Sleep(time.Second)
		w.readRegister(nodes[0])
		w.record(func(h *history) { owed = h.outstanding() != nil })
	}
	w.record(func(h *history) {
		found := h.check()
		w.t.Logf("%v: %d violations", h, len(found))
		counts := map[rule]int{}
		for _, v := range found {
			counts[v.rule]++
			if counts[v.rule] <= 5 {
				w.t.Errorf("%s: %s\n%s", v.rule, v.detail, h.story(v.about))
			}
		}
		if found != nil {
			w.t.Errorf("in all: %v", counts)
		}
	})
}
