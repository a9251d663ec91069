package model

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func alarms(notes []note) []note {
	return slices.DeleteFunc(notes, func(n note) bool { return n.Report.Reason != iwf.ReasonEmergency })
}

func TestAStatusIsOneEmergencyWithTheLastPositionAndThenAFreshOne(t *testing.T) {
	for _, status := range []uint16{0, 40000} {
		for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP} {
			s := single(fleet.Radio{Protocol: protocol, Speed: 36})
			s.drivers.EmergencyStatuses = []radio.Status{40000}
			simulate(t, s, func(r *rig) {
				r.request("a", true)
				r.settle(10 * minute)
				r.radio().SendStatus(status)
				r.expectSent(transit, "locate")
				first := r.told("")
				if len(first) != 1 {
					r.Fatalf("the peers were told %v", first)
				}
				if got := first[0].Report; !got.Emergency || !got.Cached || !got.Located || got.Position.Distance(town) > 5 || time.Since(got.Time) < 10*minute {
					r.Errorf("the emergency came with %+v", got)
				}
				for range 10 {
					r.wait(2 * second)
					r.radio().SendStatus(status)
				}
				r.expectSent(minute)
				later := r.told("")
				if len(later) != 1 || later[0].Report.Cached || !later[0].Report.Emergency || later[0].Report.Position.Distance(town) < 6000 {
					r.Errorf("then the peers were told %+v, want the fresh position once", later)
				}
			})
		}
	}
}

func TestAStatusEmergencyNeedsNoPosition(t *testing.T) {
	for _, profile := range []string{"lip", "lip-listen", "simple-location"} {
		simulate(t, setup{profile: profile, radios: []fleet.Radio{{Behaviour: fleet.Behaviour{Silent: true}}}}, func(r *rig) {
			r.radio().SendStatus(0)
			r.wait(transit)
			if got := r.told(""); len(got) != 1 || !got[0].Report.Emergency || got[0].Report.Located || got[0].Report.Position != (geo.Position{}) {
				r.Errorf("under %s the peers were told %+v", profile, got)
			}
			r.wait(calm)
			if again := alarms(r.told("")); len(again) > 0 {
				r.Errorf("under %s they were told again: %+v", profile, again)
			}
		})
	}
}

func TestTheRequestForAnEmergencyOvertakesAllOthers(t *testing.T) {
	simulate(t, setup{radios: make([]fleet.Radio, 10), rate: 1}, func(r *rig) {
		const last = firstISSI + 9
		_, err := r.gateway.Request(r.Context(), iwf.Request{Watcher: watcher("a"), Targets: r.everyone()[:9], Refresh: true})
		if err != nil {
			r.Fatal(err)
		}
		r.fleet.Radio(last).SendStatus(0)
		r.wait(3 * second)
		if sent := r.sent(); slices.IndexFunc(sent, func(f frame) bool { return f.issi == last }) != 1 {
			r.Errorf("the gateway sent %v", sent)
		}
	})
}

func TestOtherStatusesAreEventsButForAcknowledgements(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(3600))
		r.request("a", true)
		r.settle(calm)
		before := r.inspect().Last
		for _, status := range []uint16{32768, 0xFE00, 32768, 0xFE01, 32769} {
			r.radio().SendStatus(status)
		}
		r.expectSent(minute)
		var got []uint16
		for _, n := range r.told("a") {
			if n.Report.Reason != iwf.ReasonStatus || n.Report.Emergency || n.Report.Located && !n.Report.Cached {
				r.Errorf("told %+v", n.Report)
			}
			got = append(got, n.Report.Status)
		}
		if state := r.inspect(); !slices.Equal(got, []uint16{32768, 32768, 32769}) || state.Last != before || state.Cause != iwf.CauseNone {
			r.Errorf("told the statuses %v, with the state %+v", got, state)
		}
		r.expectTold("")
	})
}

func TestWhatIsNotUnderstoodIsCountedForItsRadioAndBearer(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(3600))
		r.settle(calm)
		compact := []byte{0x03, 0x80, 0x92, 0x13, 0x82, 0x28, 0xDF, 0xFB, 0xB7, 0xFF, 0x00}
		for range 3 {
			r.receiver.Receive(sds.Message{From: firstISSI, To: gatewayISSI, Data: compact, Bits: 81})
		}
		r.wait(second)
		r.expectTold("a")
		state := r.inspect()
		if state.Unreadable != 3 || !strings.Contains(state.LastError, "simple-location might fit") || r.router.Status()[0].Unreadable != 3 {
			r.Errorf("the radio's state is %+v, and the bearer's %+v", state, r.router.Status())
		}
	})
}

func TestAnImpossibleJumpIsDeliveredAsDoubtful(t *testing.T) {
	simulate(t, single(fleet.Radio{Speed: 130}), func(r *rig) {
		doubtful := func() (marks []bool) {
			for _, n := range r.told("a") {
				marks = append(marks, n.Report.Doubtful)
			}
			return marks
		}
		r.subscribe("a", every(60))
		r.settle(calm + 10*second)
		r.wait(minute)
		r.radio().MoveTo(geo.Point{Lat: -19.07, Lon: -179.9})
		r.wait(minute)
		if marks := doubtful(); !slices.Equal(marks, []bool{false, true}) || !r.inspect().Last.Doubtful {
			r.Errorf("the reports were doubtful: %v; the state is %+v", marks, r.inspect())
		}
	})
}
