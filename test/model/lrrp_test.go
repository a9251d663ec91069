package model

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

func bothLRRP(t *testing.T, spec fleet.Radio, test func(r *rig)) {
	for _, spec.Protocol = range []fleet.Protocol{fleet.LRRP, fleet.LRRPTL} {
		t.Run(spec.Profile(), func(t *testing.T) { simulate(t, single(spec), test) })
	}
}

func (r *rig) heard(text string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.frames, func(f frame) bool { return f.up && strings.Contains(f.text, text) })
}

func TestWatchersCannotTellTheProtocolsApart(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP, fleet.LRRPTL} {
		simulate(t, single(fleet.Radio{Protocol: protocol}), func(r *rig) {
			r.request("a", true)
			r.wait(10 * second)
			r.subscribe("a", every(120), each(300), on(iwf.KindTalk), on(iwf.KindEmergency))
			r.wait(130 * second)
			for _, act := range []func(){func() { r.radio().MoveTo(town.Move(0, 400)) }, r.radio().PTT, r.radio().Emergency} {
				act()
				r.wait(5 * second)
			}
			r.cancel("a")
			r.wait(calm)
			var reasons []iwf.Reason
			for _, n := range r.notes {
				reasons = append(reasons, n.Report.Reason)
			}
			// Any report may restart the radio's interval, and so has to serve that too.
			r.expectTold("a", "answer", "every-120", "every-120 each-300", "every-120 talk", "every-120 emergency EMERGENCY")
			if want := []iwf.Reason{iwf.ReasonRequest, iwf.ReasonInterval, iwf.ReasonDistance, iwf.ReasonTalk, iwf.ReasonEmergency}; !slices.Equal(reasons, want) {
				r.Errorf("the reasons are %v", reasons)
			}
			r.expectHeld()
		})
	}
}

func TestLRRPTriggerIsChangedAndStoppedAfterACrash(t *testing.T) {
	bothLRRP(t, fleet.Radio{}, func(r *rig) {
		r.subscribe("a", every(10))
		r.expectSent(calm, "start interval=10")
		r.crash(minute)
		r.subscribe("a", every(45))
		r.expectSent(calm, "stop", "start interval=45")
		r.crash(minute)
		r.cancel("a")
		r.expectSent(calm, "stop")
		r.expectHeld()
	})
}

func TestLRRPDuplicateID(t *testing.T) {
	bothLRRP(t, fleet.Radio{}, func(r *rig) {
		// The radio takes the first trigger, and the gateway dies before it hears so.
		r.subscribe("a", every(60))
		r.wait(transit)
		r.crash(second)
		r.subscribe("a", every(20))
		r.settle(calm)
		r.expectHeld("interval=20")
		if !r.heard("duplicate") {
			r.Error("the radio had no duplicate to refuse")
		}
	})
}

func TestLRRPNoSuchRequest(t *testing.T) {
	bothLRRP(t, fleet.Radio{Behaviour: fleet.Behaviour{Forgets: true}}, func(r *rig) {
		r.subscribe("a", each(200))
		r.settle(calm)
		r.radio().SetPower(false)
		r.radio().SetPower(true)
		r.cancel("a")
		r.expectSent(time.Hour, "stop")
		if !r.heard("no such request") || r.inspect().Pending {
			r.Errorf("state %+v", r.inspect())
		}
	})
}

func TestReportingWillStop(t *testing.T) {
	for _, protocol := range []fleet.Protocol{fleet.LIP, fleet.LRRP, fleet.LRRPTL} {
		simulate(t, single(fleet.Radio{Protocol: protocol}), func(r *rig) {
			r.subscribe("a", each(200))
			r.settle(calm)
			r.radio().StopReporting()
			r.wait(calm)
			r.expectHeld("distance=200")
			r.expectTold("a")
		})
	}
}

func TestReportInTheOtherProtocolIsDeliveredAndShown(t *testing.T) {
	for profile, protocol := range map[string]fleet.Protocol{"lip": fleet.LRRP, "lrrp": fleet.LIP, "lrrp-tl": fleet.LRRP} {
		spec := fleet.Radio{Protocol: protocol, Programmed: []fleet.Trigger{{Reason: lip.ReasonInterval, Value: 30}}}
		simulate(t, setup{radios: []fleet.Radio{spec}, profile: profile}, func(r *rig) {
			r.subscribe("a", every(60))
			r.settle(calm)
			r.expectServed("a", time.Hour, 0, minute)
			if problem := r.inspect().LastError; !strings.Contains(problem, "profile") {
				r.Errorf("%s: the operator is shown %q", profile, problem)
			}
		})
	}
}
