package model

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	second = time.Second
	minute = time.Minute
	// calm is long enough for the gateway to finish whatever it has begun.
	calm = 5 * minute
)

func TestOnlyTheDifferenceIsSent(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(120))
		r.expectSent(4*minute+second, "read", "add interval=120")
		r.subscribe("b", every(300))
		// Each change comes just after a report. Otherwise a poll would bridge it.
		r.expectSent(4 * minute)
		r.subscribe("c", every(60), on(iwf.KindCellChange))
		r.expectSent(4*minute, "add cell interval=60")
		r.subscribe("b", every(300), each(550))
		r.expectSent(4*minute, "add distance=500")
		r.cancel("c")
		r.expectSent(calm, "remove cell", "add interval=120")
		r.cancel("a")
		r.cancel("b")
		r.wait(calm)
		r.expectHeld()
	})
}

func TestEachWatcherGetsItsOwnTriggers(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("often", every(30))
		r.subscribe("seldom", every(90))
		r.subscribe("cells", on(iwf.KindCellChange))
		r.settle(calm + 10*second)
		r.wait(3 * minute)
		r.expectTold("often", slices.Repeat([]string{"every-30"}, 6)...)
		r.expectTold("seldom", "every-90", "every-90")
		r.expectTold("cells")
		r.radio().ChangeCell()
		r.wait(second)
		r.expectTold("cells", "cell-change")
	})
}

func TestPeriodsBetweenTheRadiosSteps(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribe("a", every(100))
		r.subscribeTerms(iwf.Terms{Watcher: watcher("b"), Criteria: []iwf.Criterion{every(110)}, MinInterval: 100 * second})
		r.subscribeTerms(iwf.Terms{Watcher: watcher("c"), Criteria: []iwf.Criterion{every(30)}, MinInterval: 200 * second})
		r.settle(calm)
		r.expectHeld("interval=90")
		r.expectServed("a", time.Hour, 0, 100*second)
		r.expectServed("b", time.Hour, 100*second, 110*second)
		r.expectServed("c", time.Hour, 200*second, 200*second)
	})
}

func TestEventTriggers(t *testing.T) {
	for kind, act := range map[iwf.Kind]func(*fleet.Unit){
		iwf.KindCellChange: (*fleet.Unit).ChangeCell,
		iwf.KindTalk:       (*fleet.Unit).PTT,
		iwf.KindPowerOn:    func(u *fleet.Unit) { u.SetPower(false); u.SetPower(true) },
		iwf.KindLogOn:      func(u *fleet.Unit) { u.Raise(lip.ReasonSystemAccess) },
		iwf.KindDistance:   func(u *fleet.Unit) { u.MoveTo(town.Move(0, 600)) },
	} {
		t.Run(kind.String(), func(t *testing.T) {
			simulate(t, single(fleet.Radio{}), func(r *rig) {
				r.subscribe("a", iwf.Criterion{ID: "mine", Kind: kind, Value: 500})
				r.settle(calm)
				act(r.radio())
				r.wait(calm)
				r.expectTold("a", "mine")
			})
		})
	}
}

func TestExpiryAndAmendment(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribeTerms(iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(60)}, Expires: time.Now().Add(time.Hour)})
		r.settle(calm)
		_, err := r.gateway.Amend(r.Context(), r.everyone(), watcher("a"), func(terms iwf.Terms) iwf.Terms {
			terms.Criteria = append(terms.Criteria, each(200))
			return terms
		})
		testenv.Must(r, err)
		r.expectSent(calm, "add distance=200")
		r.settle(time.Hour - r.now() - second)
		r.expectSent(time.Hour, "remove distance interval")
		r.expectTold("a")
	})
}

func TestExpiredSubscriptionIsNotRevivedByAnother(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		r.subscribeTerms(iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(60)}, Expires: time.Now().Add(calm)})
		r.subscribe("b", every(60))
		r.radio().SetPower(false)
		r.settle(calm + second)
		r.subscribe("c", every(60))
		r.wait(second)
		r.expectTold("a")
		r.expectTold("c", "silent")
	})
}

func TestManyAreas(t *testing.T) {
	// Their circles take the gateway two PDUs to send.
	var criteria []iwf.Criterion
	for i := range 8 {
		area := &geo.Area{Center: town.Move(0, float64(3000*(i+1))), Radius: 500}
		criteria = append(criteria, iwf.Criterion{ID: fmt.Sprint("stop-", i), Kind: iwf.KindEnter, Area: area})
	}
	for _, spec := range []fleet.Radio{{}, {Behaviour: fleet.Behaviour{Unsupported: []lip.Reason{lip.ReasonApproachingPoint}}}} {
		spec.Speed = 72
		simulate(t, single(spec), func(r *rig) {
			r.subscribe("a", criteria...)
			r.wait(30 * minute)
			r.expectTold("a", "stop-0", "stop-1", "stop-2", "stop-3", "stop-4", "stop-5", "stop-6", "stop-7")
			r.cancel("a")
			r.wait(calm)
			r.expectHeld()
		})
	}
}

func TestArc(t *testing.T) {
	// The radio drives north through the circle, of which only the northern quarter is the area.
	area := &geo.Area{Center: town, Radius: 1000, Start: 315, Sweep: 90}
	simulate(t, single(fleet.Radio{Position: town.Move(180, 3000), Speed: 36}), func(r *rig) {
		r.subscribe("a", iwf.Criterion{ID: "in", Kind: iwf.KindEnter, Area: area}, iwf.Criterion{ID: "out", Kind: iwf.KindExit, Area: area})
		r.wait(300 * second)
		r.expectTold("a")
		r.wait(60 * second)
		r.expectTold("a", "in")
		r.wait(100 * second)
		r.expectTold("a", "out")
	})
}

func TestAreaAcrossTheAntimeridian(t *testing.T) {
	area := &geo.Area{Corners: []geo.Point{{Lat: -16.81, Lon: 179.99}, {Lat: -16.81, Lon: -179.99}, {Lat: -16.79, Lon: -179.99}, {Lat: -16.79, Lon: 179.99}}}
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP} {
		simulate(t, single(fleet.Radio{Protocol: protocol, Position: geo.Point{Lat: -16.8, Lon: 179.95}, Speed: 36, Heading: 90}), func(r *rig) {
			r.subscribe("a", iwf.Criterion{ID: "in", Kind: iwf.KindEnter, Area: area}, iwf.Criterion{ID: "out", Kind: iwf.KindExit, Area: area})
			r.wait(420 * second) // The borders are 4,258 m and 6,387 m away.
			r.expectTold("a")
			r.wait(60 * second)
			r.expectTold("a", "in")
			r.wait(155 * second)
			r.expectTold("a")
			r.wait(time.Hour)
			r.expectTold("a", "out")
		})
	}
}

func TestNoFlappingAtABorder(t *testing.T) {
	area := &geo.Area{Center: town, Radius: 1000}
	simulate(t, single(fleet.Radio{Position: town.Move(0, 2000)}), func(r *rig) {
		r.subscribe("a", iwf.Criterion{ID: "in", Kind: iwf.KindEnter, Area: area}, iwf.Criterion{ID: "out", Kind: iwf.KindExit, Area: area})
		r.subscribe("b", every(30))
		r.settle(calm)
		for _, metres := range []float64{995, 1005, 900, 995, 1005, 995, 1005, 995, 1005} {
			r.radio().MoveTo(town.Move(0, metres))
			r.wait(minute)
		}
		r.expectTold("a", "in")
	})
}

func TestConcurrentRequestsShareOneSDS(t *testing.T) {
	s := single(fleet.Radio{})
	s.core.MaxAge = minute
	simulate(t, s, func(r *rig) {
		r.request("a", true)
		r.request("b", false)
		r.expectSent(20*second, "locate")
		first := r.told("a")[0].Report
		r.expectTold("b", "answer")

		r.request("c", false)
		r.expectSent(second)
		if got := r.told("c")[0].Report; !got.Cached || !got.Time.Equal(first.Time) || got.Time.After(r.start.Add(transit)) {
			r.Errorf("from memory: %+v, first: %+v", got, first)
		}
		r.request("c", true)
		r.expectSent(2*minute, "locate")
		r.request("c", false)
		r.expectSent(second, "locate")
	})
}

func TestOthersTriggersStay(t *testing.T) {
	// Five triggers take the radio three PDUs to report.
	programmed := []fleet.Trigger{
		{Reason: lip.ReasonInterval, Value: 600}, {Reason: lip.ReasonLowBattery}, {Reason: lip.ReasonDistance, Value: 100},
		{Reason: lip.ReasonEmergency}, {Reason: lip.ReasonPTT},
	}
	simulate(t, single(fleet.Radio{Programmed: programmed}), func(r *rig) {
		r.subscribe("a", every(60), each(300), on(iwf.KindTalk), on(iwf.KindCellChange))
		r.expectSent(calm, "read", "add cell interval=60")
		r.crash(minute)
		r.cancel("a")
		r.expectSent(calm, "remove cell", "add interval=600")
		r.expectHeld(namesOf(programmed)...)
	})
}

func TestDetailsReachTheRadio(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP} {
		simulate(t, single(fleet.Radio{Protocol: protocol, Altitude: 120, Speed: 20, Accuracy: 7}), func(r *rig) {
			r.subscribe("plain", every(30))
			r.settle(calm)
			r.subscribeTerms(iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(60)}, Details: iwf.DetailAltitude | iwf.DetailVelocity | iwf.DetailAccuracy})
			r.settle(calm)
			r.wait(minute)
			p := r.told("a")[0].Report.Position
			altitude, _ := p.Altitude.Get()
			speed, _ := p.Speed.Get()
			uncertainty, _ := p.Uncertainty.Get()
			if altitude != 120 || speed < 19.9 || speed > 20.1 || uncertainty < 7 || uncertainty > 12 {
				r.Errorf("altitude %v m, speed %v km/h, uncertainty %v m", altitude, speed, uncertainty)
			}
		})
	}
}

func TestEmergency(t *testing.T) {
	simulate(t, single(fleet.Radio{}), func(r *rig) {
		urgent := every(30)
		urgent.ID, urgent.InEmergency = "urgent", true
		r.subscribeTerms(iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(1800), urgent}, MinInterval: 10 * minute})
		r.subscribe("cells", on(iwf.KindCellChange))
		r.settle(31 * minute)
		r.radio().Emergency()
		r.wait(transit)
		if a, cells := r.told("a"), r.told("cells"); len(a) != 1 || len(cells) != 1 || !a[0].Report.Emergency || !cells[0].Report.Emergency {
			r.Fatalf("told %v and %v", a, cells)
		}
		r.expectServed("a", 9*minute, 0, 31*second)
		r.settle(calm)
		r.expectHeld("cell", "emergency", "interval=1800")
		r.cancel("a")
		r.cancel("cells")
		r.settle(calm)
		r.radio().Emergency()
		r.wait(transit)
		r.expectTold("", "EMERGENCY")
	})
}
