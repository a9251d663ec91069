package flows

import (
	"slices"
	"testing"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

var (
	lipRadio = fleet.Radio{ISSI: 2001, Position: paris}
	mixed    = []fleet.Radio{
		lipRadio,
		{ISSI: 2002, Position: lima, Protocol: fleet.LRRP},
		{ISSI: 2003, Position: sydney, Protocol: fleet.LRRPTL, Behaviour: fleet.Behaviour{WantsAck: true}},
	}
	moved = mcx.Trigger{Type: mcx.TravelledDistance, ID: "moved", Value: 500}
)

func TestLMSLocatesAndTracksRadios(t *testing.T) {
	t.Parallel()
	for _, bearer := range bearerTypes {
		t.Run(bearer, func(t *testing.T) {
			t.Parallel()
			w := start(t, setting{bearers: []string{bearer}, radios: mixed})
			for _, r := range mixed {
				if bearer != "udp" || r.Protocol != fleet.LRRPTL {
					t.Run(r.Profile(), func(t *testing.T) { fourProcedures(t, w, r) })
				}
			}
		})
	}
}

func TestPacketDataCannotReachARadioThatNeedsSDSTL(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: []string{"udp"}, radios: mixed, more: "gateway: {answer_timeout: 200ms, attempts: 2}"})
	if report := w.locate(t, mixed[2].ISSI); report.Located || report.Extension.Cause != "unreachable" {
		t.Errorf("got %+v", report)
	}
}

func fourProcedures(t *testing.T, w *world, r fleet.Radio) {
	// Request.
	report := w.locate(t, r.ISSI)
	at(t, report.Position, report.Located, r.Position, radioUncertainty)

	// Subscription.
	w.subscribe(t, r.ISSI, mcx.Trigger{Type: mcx.PeriodicReport, ID: "slow", Value: 600}, moved)
	w.radioHolds(t, r.ISSI, fleet.Trigger{Reason: lip.ReasonInterval, Value: 600}, fleet.Trigger{Reason: lip.ReasonDistance, Value: 500})

	// Notification.
	w.moveAndFollow(t, r, r.Position.Move(45, 800))

	// Cancel.
	answered(t, 200)(w.lms.Cancel(t.Context(), radioID(r.ISSI)))
	w.radioHolds(t, r.ISSI)

	if state := w.fleet.Radio(r.ISSI).State(); state.Unreadable > 0 || r.WantsAck && state.Acknowledged == 0 {
		t.Errorf("the radio could not read a message, or got no receipt: %+v", state)
	}
}

func (w *world) moveAndFollow(t *testing.T, r fleet.Radio, to geo.Point) {
	t.Helper()
	w.fleet.Radio(r.ISSI).MoveTo(to)
	report := w.reports.await(t, "the notification from the new place", func(report lms.Report) bool {
		return report.Target == radioID(r.ISSI) && report.Position.Distance(to) <= tolerance
	})
	if !slices.Contains(report.TriggerIDs, moved.ID) || report.To != lms.DefaultRequester {
		t.Fatalf("got %+v", report)
	}
}

func TestAnotherBearerTakesOver(t *testing.T) {
	t.Parallel()
	order := []string{"link", "brew", "pei", "udp"}
	w := start(t, setting{bearers: []string{"pei", "brew", "link", "udp"}, radios: []fleet.Radio{lipRadio}})
	for i, bearer := range order {
		// The radio is heard on a bearer that need not be the first in the file, and is answered there.
		// It moves first, or its answer would pass for an echo of the last one on another bearer.
		place := paris.Move(0, float64(100*i))
		w.fleet.Radio(lipRadio.ISSI).MoveTo(place)
		w.hearOn(bearer)
		w.locate(t, lipRadio.ISSI)
		before := w.sentOn(bearer)
		report := w.locate(t, lipRadio.ISSI)
		at(t, report.Position, report.Located, place, radioUncertainty)
		if w.sentOn(bearer) == before {
			t.Fatalf("the radio was last heard on %s, and was asked on another", bearer)
		}
		if cut := w.cut[bearer]; cut != nil {
			cut()
			w.awaitBearers(t, len(order)-i) // packet data is two
		}
	}
}

func TestAnEmergencyHeardOnEveryBearerIsDeliveredOnce(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: bearerTypes, radios: []fleet.Radio{lipRadio}})
	w.fleet.Radio(lipRadio.ISSI).Emergency()
	isAlarm := func(r lms.Report) bool { return r.Emergency && r.ID == "" }
	report := w.reports.await(t, "the emergency", isAlarm)
	at(t, report.Position, report.Located, paris, radioUncertainty)

	rig.Eventually(t, "each bearer to hear it", func() bool { return w.sum(t, "iwf_bearer_uplink_total", `outcome="duplicate"`) == 3 })
	rig.Eventually(t, "the queues to empty", func() bool {
		return !slices.ContainsFunc(w.status(t).GetQueues(), func(q *iwfv1.QueueStatus) bool { return q.GetDepth() > 0 })
	})
	w.reports.lacks(t, "a second alarm", isAlarm)
}

func TestPollingKeepsToTheAirBudget(t *testing.T) {
	t.Parallel()
	// These 200 radios call for 100 polls a second, and 80 fit.
	radios, targets := make([]fleet.Radio, 200), make([]string, 200)
	for i := range radios {
		radios[i] = lipRadio
		radios[i].ISSI += idmap.ISSI(i)
		targets[i] = radioID(radios[i].ISSI)
	}
	w := start(t, setting{bearers: []string{"link"}, radios: radios})
	every := mcx.Configuration{Triggers: []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "often", Value: 2}}}
	began := time.Now()
	answered(t, 200)(w.lms.Subscribe(t.Context(), every, targets...))
	for _, r := range radios {
		w.notification(t, r.ISSI, "often")
	}
	if sent, allowed := w.sentOn("link"), 100*time.Since(began).Seconds()+1; float64(sent) > allowed {
		t.Errorf("%d SDS were sent, and the rate allowed %.0f", sent, allowed)
	}
	w.gateway.AwaitLog("stretch")
	if stretch := w.sum(t, "iwf_air_stretch", `bearer="link"`); stretch < 1.2 || stretch > 1.5 {
		t.Errorf("the periods are stretched by %v, want about 1.25", stretch)
	}
}
