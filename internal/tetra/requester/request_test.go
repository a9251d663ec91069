package requester_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func TestImmediateRequest(t *testing.T) {
	chart(t, "the report type asked for", standard, func(r *rig) {
		for _, c := range []struct {
			request lip.PDU
			want    string
		}{
			{locate(lip.ReportShort), "short reason=32 age<5s here+velocity"},
			{locate(lip.ReportLongNoTime), "long reason=32 here"},
			{locate(lip.ReportLongTimeElapsed, lip.WantAltitude{}), "long reason=32 age<5s here+altitude"},
			{locate(lip.ReportLongTimeOfPosition, lip.WantDirection{}), "long reason=32 age=0s here+velocity"},
		} {
			r.sends(dispatcher, alice, c.request)
			r.lmsLastGot("locate")
			r.lmsReports(alice, fix(iwf.ReasonRequest))
			r.hears("7001>4001 " + c.want)
		}
	})
	chart(t, "named in a request to the gateway", standard, func(r *rig) {
		for _, name := range []lip.Terminal{about(alice), {Type: lip.AddressSSIAndMNI, SSI: alice, MCC: 262, MNC: 1001}} {
			r.sends(dispatcher, gateway, locate(lip.ReportShort, name))
			r.lmsReports(alice, fix(iwf.ReasonRequest))
			r.hears("9999>4001 long reason=32 age<5s here+velocity about=7001")
		}
	})
	chart(t, "a bearer with one identity sends no short report", standard, func(r *rig) {
		r.sends(dispatcher, alice, locate(lip.ReportShort))
		r.oneIdentity.Store(true)
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("9999>4001 long reason=32 age<5s here+velocity about=7001")
	})
	chart(t, "age is never flattered", standard, func(r *rig) {
		ask := func(form lip.ReportType, taken time.Time, want string) {
			r.Helper()
			r.sends(dispatcher, alice, locate(form))
			r.lmsReports(alice, iwf.Report{Located: true, Position: paris, Time: taken, Exact: true, Reason: iwf.ReasonRequest})
			r.hears("7001>4001 " + want)
		}
		ask(lip.ReportShort, time.Now().Add(-time.Hour), "short reason=32 age? here+velocity")
		ask(lip.ReportLongNoTime, time.Now().Add(-10*time.Minute), "long reason=32 age<30m here")
		ask(lip.ReportLongTimeOfPosition, time.Now().Add(-time.Minute), "long reason=32 age=1m0s here")
		ask(lip.ReportShort, time.Now().Add(-4500*time.Millisecond), "short reason=32 age<5m here+velocity")
		ask(lip.ReportLongTimeOfPosition, time.Time{}, "long reason=32 age? here")
	})
	chart(t, "nor by the wait for air time", standard, func(r *rig) {
		r.rate = 0.1
		r.restart()
		r.sends(dispatcher, alice, locate(lip.ReportShort))
		r.sends(dispatcher, bob, locate(lip.ReportShort))
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.lmsReports(bob, fix(iwf.ReasonRequest))
		r.wait(11 * time.Second)
		r.hears("7001>4001 short reason=32 age<5s here+velocity", "7002>4001 short reason=32 age<5m here+velocity")
	})
	chart(t, "what is required and lacking", standard, func(r *rig) {
		within := func(metres float64) lip.Element {
			return lip.WantPosition{Accuracy: lip.Accuracy[lip.Uncertainty]{HasRequired: true, Required: lip.UncertaintyOf(metres)}}
		}
		r.sends(dispatcher, alice, locate(lip.ReportShort, within(50)))
		r.sends(colleague, alice, locate(lip.ReportShort, within(5)))
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("7001>4001 short reason=32 age<5s here+velocity", "7001>4002 long reason=32 age<5s here+velocity result=15")
		r.sends(dispatcher, alice, locate(lip.ReportLongNoTime, lip.WantVerticalVelocity{Accuracy: lip.Accuracy[lip.SpeedUncertainty]{HasRequired: true}}))
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("7001>4001 long reason=32 here+velocity result=14")
	})
	chart(t, "causes", standard, func(r *rig) {
		for cause, result := range map[iwf.Cause]int{iwf.CauseRefused: 3, iwf.CauseUnknown: 4, iwf.CauseNoFix: 81, iwf.CauseFailed: 1} {
			r.sends(dispatcher, alice, locate(lip.ReportShort))
			r.lmsReports(alice, iwf.Report{Cause: cause, Reason: iwf.ReasonRequest})
			r.hears(fmt.Sprint("7001>4001 long reason=32 result=", result))
		}
		r.sends(dispatcher, alice, locate(lip.ReportShort))
		r.wait(20 * time.Second)
		r.hears("7001>4001 long reason=32 result=5")
	})
	chart(t, "unknown users, visitors and radios", standard, func(r *rig) {
		r.sends(dispatcher, nobody, locate(lip.ReportShort))
		r.sends(dispatcher, gateway, locate(lip.ReportShort, lip.Terminal{Type: lip.AddressSSIAndMNI, SSI: alice, MCC: 204, MNC: 1}))
		r.sends(dispatcher, gateway, locate(lip.ReportShort, about(tom)))
		r.hears("9999>4001 long reason=32 result=4 about=7999", "9999>4001 long reason=32 result=4 about=7001@204",
			"9999>4001 long reason=32 result=3 about=2001")
		r.lmsLastGot("")
	})
	chart(t, "an ISSI that changes hands", standard, func(r *rig) {
		r.sends(dispatcher, alice, locate(lip.ReportShort))
		r.down.Store(true)
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		_, err := r.directory.Update(r.Context(), idmap.Mapping{MCID: aliceID, ISSI: 7500, Home: idmap.HomeMC}, "")
		testenv.Must(r, err)
		r.down.Store(false)
		r.wait(time.Minute)
		r.hears()
	})
	chart(t, "the tap", standard, func(r *rig) {
		events, stop := r.hub.Listen(alice)
		defer stop()
		r.sends(dispatcher, gateway, add(about(alice), on(lip.ReasonAmbienceListening)))
		r.hears("9999>4001 added result=26 about=7001")
		in, out := <-events, <-events
		if !in.Inbound || in.Party != "4001" || !strings.Contains(in.Detail, "7001") || strings.Contains(in.Detail, "ambience") ||
			out.Inbound || !strings.Contains(out.Summary, "response") {
			r.Errorf("got %+v and %+v", in, out)
		}
	})
}

func TestInformationDestination(t *testing.T) {
	denyColleague := iwf.Policy{{Effect: "deny", Requesters: []string{"4002"}}, {Effect: "allow"}}
	chart(t, "another requester", standard, func(r *rig) {
		r.sends(dispatcher, alice, locate(lip.ReportLongNoTime, sendTo(colleague)))
		r.lmsReports(alice, fix(iwf.ReasonRequest))
		r.hears("7001>4002 long reason=32 here")
		if r.audited("destination=4002") != 1 {
			r.Error("the audit log does not say where the position went")
		}
	})
	chart(t, "one who may not see the user", standard, func(r *rig) {
		testenv.Must(r, r.core.SetPolicy(r.Context(), denyColleague))
		for _, to := range []lip.Destination{sendTo(stranger), sendTo(colleague), {Type: lip.AddressNumber, Number: "112"}} {
			r.sends(dispatcher, alice, locate(lip.ReportShort, to))
			r.sends(dispatcher, alice, &lip.ParametersRequest{Elements: lip.Elements{to}})
			r.hears("7001>4001 long reason=32 result=3", "7001>4001 basic result=3")
		}
		r.lmsLastGot("")
	})
	chart(t, "one who loses that right", standard, func(r *rig) {
		r.sends(dispatcher, alice, &lip.ParametersRequest{Elements: lip.Elements{sendTo(colleague)}})
		r.sends(dispatcher, alice, add(every(time.Minute)))
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.hears("7001>4001 added result=24", "7001>4002 short reason=129 age<5s here+velocity")
		testenv.Must(r, r.core.SetPolicy(r.Context(), denyColleague))
		r.wait(time.Minute)
		r.lmsReports(alice, fix(iwf.ReasonInterval))
		r.hears("7001>4001 short reason=129 age<5s here+velocity")
	})
}

func TestStrangers(t *testing.T) {
	chart(t, "the same answer for every ISSI", standard, func(r *rig) {
		for _, issi := range []idmap.ISSI{alice, tom, nobody} {
			r.sends(stranger, issi, locate(lip.ReportShort))
			r.sends(stranger, gateway, add(about(uint32(issi)), every(time.Minute)))
			r.sendsLRRP(stranger, issi, sdstl.PDU{Protocol: sds.ProtocolLRRPTL, WantReceived: true}, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{1}})
			r.hears(fmt.Sprint("9999>5005 long reason=32 result=3 about=", issi), fmt.Sprint("9999>5005 added result=3 about=", issi),
				"9999>5005 lrrp/131 07 id=01 result=13")
			r.wait(time.Minute)
		}
		r.lmsLastGot("")
		if n := r.audited("requester=5005"); n != 9 {
			r.Errorf("%d of 9 refusals are in the audit log", n)
		}
	})
	chart(t, "many requests cost little air time", standard, func(r *rig) {
		for range 100 {
			r.sends(stranger, alice, locate(lip.ReportShort))
		}
		if n := len(r.take()); n != 4 {
			r.Errorf("one stranger got %d answers", n)
		}
		for i := range idmap.ISSI(1000) {
			r.sends(10_000+i, alice, locate(lip.ReportShort))
		}
		if answers, lines := len(r.take()), r.audited("forbidden"); answers != 6 || lines != 200 {
			r.Errorf("got %d more answers, and %d lines of audit log", answers, lines)
		}
		r.wait(time.Second)
		if r.audited("count=900") != 1 {
			r.Error("the audit log does not count the other 900")
		}
		r.sends(dispatcher, alice, add(every(time.Minute)))
		r.hears("7001>4001 added result=24")
	})
	chart(t, "nobody is a requester by default", requester.Config{ISSI: gateway}, func(r *rig) {
		r.sends(dispatcher, alice, locate(lip.ReportShort))
		r.hears("9999>4001 long reason=32 result=3 about=7001")
	})
	chart(t, "a reload makes a stranger", standard, func(r *rig) {
		r.sends(dispatcher, alice, add(every(time.Minute)))
		r.sends(dispatcher, bob, locate(lip.ReportShort))
		r.hears("7001>4001 added result=24")
		if r.service.Reload(requester.Config{ISSI: gateway, Requesters: []string{"none"}}) == nil {
			r.Error("bad settings were taken")
		}
		testenv.Must(r, r.service.Reload(requester.Config{ISSI: gateway, Requesters: []string{"4002"}}))
		r.lmsReports(alice, fix(iwf.ReasonEmergency))
		r.lmsReports(bob, fix(iwf.ReasonRequest))
		r.wait(3 * time.Second)
		r.lmsLastGot("cancel")
	})
}

func TestFullQueue(t *testing.T) {
	chart(t, "is congestion, and the rest stay in order", standard, func(r *rig) {
		stall := make(chan struct{})
		r.stall.Store(&stall)
		r.sends(dispatcher, alice, add(every(time.Minute)))
		for range 4094 {
			r.post(dispatcher, nobody, &lip.EnableRequest{})
		}
		r.post(dispatcher, alice, remove())
		r.post(dispatcher, alice, add(every(30*time.Second)))
		r.sends(dispatcher, alice, locate(lip.ReportShort))
		r.hears("9999>4001 long reason=32 result=6 about=7001")
		close(stall)
		r.hears("7001>4001 added result=24", "7001>4001 removed result=0", "7001>4001 added result=24")
		r.lmsLastGot("plan interval=30")
	})
}

func TestConfigErrors(t *testing.T) {
	to := func(d ...requester.Destination) requester.Config {
		return requester.Config{ISSI: gateway, Destinations: d}
	}
	for key, c := range map[string]requester.Config{
		"issi:":                       {Requesters: []string{"4001"}},
		"requesters[1]:":              {ISSI: gateway, Requesters: []string{"4001", "9-1"}},
		"destinations[0].to:":         to(requester.Destination{To: gateway}),
		"destinations[1].to:":         to(requester.Destination{To: 90}, requester.Destination{To: 90, Protocol: "lrrp"}),
		"destinations[0].protocol:":   to(requester.Destination{To: 90, Protocol: "nmea"}),
		"destinations[0].reports[0]:": to(requester.Destination{To: 90, Reports: []string{"all"}}),
		"destinations[0].users[0]:":   to(requester.Destination{To: 90, Users: []string{"a b"}}),
		"destinations[0].groups:":     to(requester.Destination{To: 90, Groups: []string{"sip:fire@mc.example.org"}}),
	} {
		if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), key) {
			t.Errorf("got %v, want %s", err, key)
		}
	}
	if err := (requester.Config{}).Validate(); err != nil {
		t.Error(err)
	}
}
