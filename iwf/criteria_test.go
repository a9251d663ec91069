package iwf_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func square(half float64) *geo.Area {
	var area geo.Area
	for _, bearing := range []float64{45, 135, 225, 315} {
		area.Corners = append(area.Corners, oslo.Move(bearing, half*1.4142))
	}
	return &area
}

// walk has the radio report from so many metres north of Oslo, every 30 s, and returns the steps that reached the LMS.
func (r *rig) walk(metres ...float64) (told []int) {
	for i, m := range metres {
		r.report(2001, iwf.ReasonInterval, oslo.Move(0, m))
		if len(r.lms.take()) > 0 {
			told = append(told, i)
		}
		time.Sleep(30 * time.Second)
	}
	return told
}

func TestABorderHasItsWidths(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		area := square(1000)
		r.subscribe(alice, engine,
			iwf.Criterion{ID: "in", Kind: iwf.KindEnter, Area: area, InnerBorder: 50, OuterBorder: 100},
			iwf.Criterion{ID: "out", Kind: iwf.KindExit, Area: area, InnerBorder: 50, OuterBorder: 100})
		told := r.walk(2000, 970, 940, 1080, 1110)
		r.check(slices.Equal(told, []int{2, 4}), "told at %v", told)
	})
}

func TestTheAdaptiveTrigger(t *testing.T) {
	for name, test := range map[string]struct {
		metres []float64
		want   []int
	}{
		"standing":              {[]float64{0, 0, 0, 0, 0, 0, 0}, []int{0, 6}},
		"moving":                {[]float64{0, 200, 400, 600, 800, 1000, 1200}, []int{0, 2, 4, 6}},
		"a jump that is undone": {[]float64{0, 200, 0, 0, 0}, []int{0}},
	} {
		run(t, iwf.Config{}, func(r *rig) {
			adaptive := iwf.Adaptive{MinPeriod: 30, MinDistance: 100, PersistencePeriod: 30, AdditionalTime: 120}
			r.subscribe(alice, engine, iwf.Criterion{ID: "a", Kind: iwf.KindAdaptive, Adaptive: adaptive})
			told := r.walk(test.metres...)
			r.check(slices.Equal(told, test.want), "%s: told at %v", name, told)
		})
	}
}

func TestAFilterLeavesOutWhoIsElsewhere(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		for _, id := range []string{engine, medic} {
			r.subscribe(bob, id, iwf.Criterion{ID: "zone", Kind: iwf.KindExit, Area: square(1000)})
		}
		for inside, want := range map[bool]string{true: "2001 request", false: "2002 request"} {
			outcome := testenv.Value(r.Request(r.t.Context(), iwf.Request{
				Watcher: alice, Targets: []string{engine, medic, idOf(2003)}, Filter: iwf.Filter{Area: "zone", Inside: inside},
			}))
			r.check(len(outcome.Refused) == 1 && errors.Is(outcome.Refused[0].Err, iwf.ErrInvalid), "%+v", outcome)
			r.report(2001, iwf.ReasonRequest, oslo)
			r.report(2002, iwf.ReasonRequest, oslo.Move(0, 5000))
			r.expect(want)
		}
	})
}

func TestAnImpossibleSpeedIsMarkedAndNotDropped(t *testing.T) {
	run(t, iwf.Config{}, func(r *rig) {
		r.subscribe(alice, engine, every(30))
		for i, at := range []geo.Point{oslo, oslo.Move(0, 4000), {Lat: -19.07, Lon: -180}} {
			time.Sleep(30 * time.Second)
			r.report(2001, iwf.ReasonInterval, at)
			got := r.expect("2001 interval [every-30]")[0].Report
			r.check(got.Doubtful == (i == 2), "%+v", got)
		}
		testenv.Must(r.t, r.Close(r.t.Context()))
		r.start()
		r.check(testenv.Value(r.Inspect(r.t.Context(), 2001)).Last.Doubtful, "a restart clears the mark")
	})
}

func TestADenyRuleHoldsForEverySpellingOfANumber(t *testing.T) {
	policy := iwf.Policy{{Effect: "allow", Actions: []iwf.Action{iwf.ActionTalker}}, {Effect: "deny", Requesters: []string{"tel:+1-555-0100"}}, {Effect: "allow"}}
	for id, want := range map[string]int{"tel:+15550100": 1, "sip:+15550100@mc.example.org;user=phone": 1, "tel:+15550101": 2} {
		if rule, allowed := policy.Explain(iwf.Watcher{ID: id}, iwf.ActionLocate, idmap.Mapping{}); rule != want || allowed != (want == 2) {
			t.Errorf("%s: rule %d, %v", id, rule, allowed)
		}
	}
}
