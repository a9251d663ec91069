package requester_test

import (
	"slices"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const whole = " age=0s here+altitude+velocity"

func withDestinations(d ...requester.Destination) requester.Config {
	c := standard
	c.Destinations = d
	return c
}

func TestUnasked(t *testing.T) {
	emergencies := []string{"emergency"}
	config := withDestinations(
		requester.Destination{To: 90}, requester.Destination{To: 90, Reports: emergencies},
		requester.Destination{To: 91, Reports: emergencies, Users: []string{"sip:alice@MC.example.org"}, Protocol: "lrrp"},
		requester.Destination{To: dispatcher, Reports: emergencies, Users: []string{"7002-7100"}})
	chart(t, "each destination gets its own", config, func(r *rig) {
		r.lmsTells(alice, fix(iwf.ReasonUnspecified))
		r.hears("7001>90 long reason=20" + whole)
		r.lmsTells(alice, fix(iwf.ReasonEmergency))
		r.hears("7001>90 long reason=2"+whole, "7001>91 lrrp/3 13 id= here+altitude+velocity age=0s")
		r.oneIdentity.Store(true)
		r.lmsTells(bob, iwf.Report{Reason: iwf.ReasonEmergency})
		r.hears("9999>90 long reason=2 result=81 about=7002", "9999>4001 long reason=2 result=81 about=7002")
	})
	chart(t, "only an emergency is above the policy", config, func(r *rig) {
		testenv.Must(r, r.core.SetPolicy(r.Context(), iwf.Policy{{Effect: "deny"}}))
		r.lmsTells(bob, fix(iwf.ReasonUnspecified))
		r.lmsTells(bob, fix(iwf.ReasonEmergency))
		r.hears("7002>90 long reason=2"+whole, "7002>4001 long reason=2"+whole)
	})
	chart(t, "a destination that subscribes hears once, wherever its reports go", config, func(r *rig) {
		r.sends(dispatcher, bob, add(every(time.Hour)))
		r.lmsTells(bob, fix(iwf.ReasonEmergency))
		r.hears("7002>90 long reason=2"+whole, "7002>4001 added result=24", "7002>4001 short reason=2 age<5s here+velocity")
		r.sends(dispatcher, bob, &lip.ParametersRequest{Elements: lip.Elements{sendTo(colleague)}})
		r.lmsTells(bob, fix(iwf.ReasonEmergency))
		r.hears("7002>90 long reason=2"+whole, "7002>4001 long reason=2"+whole, "7002>4002 short reason=2 age<5s here+velocity")
	})
	one := withDestinations(requester.Destination{To: 90})
	chart(t, "an emergency outlasts the bearer, a restart and a new ISSI", one, func(r *rig) {
		r.down.Store(true)
		r.lmsTells(alice, fix(iwf.ReasonEmergency))
		r.restart()
		_, err := r.directory.Update(r.Context(), idmap.Mapping{MCID: aliceID, ISSI: 7500, Home: idmap.HomeMC}, "")
		testenv.Must(r, err)
		r.down.Store(false)
		r.wait(5 * time.Second)
		r.hears("7500>90 long reason=2 age=1m5s here+altitude+velocity")
	})
	chart(t, "an emergency goes first", one, func(r *rig) {
		r.rate = 1
		r.restart()
		for range 10 {
			r.sends(dispatcher, alice, &lip.ReportTriggersRequest{})
		}
		r.lmsTells(bob, fix(iwf.ReasonEmergency))
		r.wait(time.Minute)
		if place := slices.IndexFunc(r.take(), func(m sds.Message) bool { return m.To == 90 }); place != 1 {
			r.Errorf("it was message %d", place)
		}
	})
	chart(t, "a radio's position never loops back", one, func(r *rig) {
		r.sends(tom, gateway, lip.NewShortReport(paris, 0, lip.ReasonEmergency))
		r.lmsTells(tom, fix(iwf.ReasonEmergency))
		r.sends(alice, 90, lip.NewShortReport(paris, 0, lip.ReasonEmergency)) // the gateway's own, heard again
	})
}

func TestTalker(t *testing.T) {
	const fire = "sip:fire@mc.example.org"
	talker := []string{"talker"}
	config := withDestinations(
		requester.Destination{To: 90, Reports: talker, Groups: []string{fire}},
		requester.Destination{To: 91, Reports: talker, Users: []string{"7001-7002"}},
		requester.Destination{To: 92})
	talk := func(group string) iwf.Report {
		r := fix(iwf.ReasonTalk)
		r.Group = group
		return r
	}
	chart(t, "by group and by user", config, func(r *rig) {
		r.lmsTells(alice, talk(fire))
		r.hears("7001>90 long reason=3"+whole, "7001>91 long reason=3"+whole)
		r.lmsTells(alice, talk("sip:police@mc.example.org"))
		r.hears("7001>91 long reason=3" + whole)
		testenv.Must(r, r.core.SetPolicy(r.Context(), iwf.Policy{{Effect: "allow", Requesters: []string{"90"}, Actions: []iwf.Action{iwf.ActionTalker}}}))
		r.lmsTells(alice, talk(fire))
		r.hears("7001>90 long reason=3" + whole)
	})
	chart(t, "not shared: only a requester's own trigger fires", config, func(r *rig) {
		r.sends(dispatcher, bob, add(on(lip.ReasonPTT)))
		r.sends(colleague, bob, add(every(time.Minute)))
		r.take()
		r.lmsTells(bob, talk(fire))
		r.hears("7002>4001 short reason=3 age<5s here+velocity", "7002>4002 short reason=129 age<5s here+velocity")
	})
}
