package model

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// crowded has 40 radios to be polled, half every 10 s and half every 20 s: 3 SDS a second, where the bearer has 1.
func crowded(t *testing.T, test func(r *rig)) {
	simulate(t, setup{radios: patrols(40), profile: "lip-poll", rate: 1}, func(r *rig) {
		for i, seconds := range []uint32{10, 20} {
			_, err := r.gateway.Subscribe(r.Context(), r.everyone()[20*i:][:20], iwf.Terms{Watcher: watcher("a"), Criteria: []iwf.Criterion{every(seconds)}})
			testenv.Must(r, err)
		}
		r.settle(10 * minute)
		test(r)
	})
}

func TestPollingIsStretchedFairly(t *testing.T) {
	crowded(t, func(r *rig) {
		r.wait(time.Hour)
		got := map[idmap.ISSI]float64{}
		for _, n := range r.told("a") {
			got[n.ISSI]++
			if !n.Report.Located {
				r.Fatalf("radio %d: %v", n.ISSI, n)
			}
		}
		stretch := r.router.Status()[0].Stretch
		for i, spec := range r.radios {
			if fair := 3600 / stretch / float64(10+i/20*10); got[spec.ISSI] < 0.95*fair || got[spec.ISSI] > 1.05*fair {
				r.Errorf("radio %d was reported %v times, want %.0f", spec.ISSI, got[spec.ISSI], fair)
			}
		}
		if sent := len(r.sent()); sent > 3600 || sent < 2700 || !strings.Contains(r.log.String(), "stretch") {
			r.Errorf("%d SDS in an hour, and the log is\n%s", sent, r.log.String())
		}
	})
}

func TestRequestsOvertakePolling(t *testing.T) {
	crowded(t, func(r *rig) {
		for _, id := range r.everyone() {
			asked := r.now()
			n, err := r.gateway.Locate(r.Context(), watcher("b"), id, true)
			testenv.Must(r, err)
			if !n.Report.Located || r.now()-asked > second+3*transit {
				r.Fatalf("%v after %v", n.Report.Cause, r.now()-asked)
			}
			r.wait(7 * second)
		}
	})
}

func TestBacklogWaitsBehindEverythingElse(t *testing.T) {
	radios := patrols(20)
	radios[0].KeepsBacklog = true
	simulate(t, setup{radios: radios, rate: 1}, func(r *rig) {
		r.subscribe("a", every(60))
		r.settle(calm)
		r.radio().SetCoverage(false)
		r.settle(2 * minute)
		_, err := r.gateway.Request(r.Context(), iwf.Request{Watcher: watcher("b"), Targets: r.everyone()[1:8], Refresh: true})
		testenv.Must(r, err)
		r.radio().SetCoverage(true)
		r.wait(2 * second)
		r.subscribe("c", on(iwf.KindCellChange))
		r.wait(minute)
		sent := r.sent()
		if adds, backlog := timesOf(sent, "add"), timesOf(sent, "backlog"); len(backlog) == 0 || len(adds) < len(radios) || backlog[0] < adds[len(radios)-2] {
			r.Errorf("the backlog was asked for at %v, and triggers were sent at %v", backlog, adds)
		}
	})
}

func TestEmergencyOvertakesRequests(t *testing.T) {
	crowded(t, func(r *rig) {
		last := r.radios[len(r.radios)-1].ISSI
		r.fleet.Radio(last).Emergency()
		r.settle(second)
		r.request("b", true)
		r.wait(3 * second)
		if !slices.ContainsFunc(r.told("b"), func(n note) bool { return n.ISSI == last && n.Report.Located }) {
			r.Error("the radio in an emergency waited behind the others")
		}
	})
}
