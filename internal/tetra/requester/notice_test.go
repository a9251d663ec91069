package requester_test

import (
	"errors"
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

var (
	denyAll   = iwf.Policy{{Effect: "deny"}}
	plainLRRP = sdstl.PDU{Protocol: sds.ProtocolLRRP}
)

func (r *rig) fallsBack(to, target string, issi idmap.ISSI, report iwf.Report) error {
	n := iwf.Notification{Watcher: iwf.Watcher{Sink: requester.Sink, ID: to}, Target: target, ISSI: issi, Report: report, Fallback: true}
	return r.service.Deliver(r.Context(), []iwf.Notification{n})
}

func TestFallback(t *testing.T) {
	config := withDestinations(requester.Destination{To: 91, Protocol: "lrrp", Reports: []string{"talker"}})
	chart(t, "a radio is named and never posed as, whatever the policy and the protocol", config, func(r *rig) {
		testenv.Must(r, r.core.SetPolicy(r.Context(), denyAll))
		for _, to := range []string{"90", "91"} {
			testenv.Must(r, r.fallsBack(to, "sip:tom@tetra.example.org", tom, fix(iwf.ReasonEmergency)))
			testenv.Must(r, r.fallsBack(to, "", nobody, iwf.Report{Reason: iwf.ReasonEmergency, HasStatus: true, Cause: iwf.CauseNoFix}))
			r.hears("9999>"+to+" long reason=2"+whole+" about=2001", "9999>"+to+" long reason=2 result=81 Status about=7999")
		}
	})
	chart(t, "an MC user's goes as the user's radio would send it, where the bearer allows", config, func(r *rig) {
		testenv.Must(r, r.fallsBack("90", aliceID, alice, fix(iwf.ReasonEmergency)))
		testenv.Must(r, r.fallsBack("91", aliceID, alice, fix(iwf.ReasonEmergency)))
		r.hears("7001>90 long reason=2"+whole, "7001>91 lrrp/3 13 id= here+altitude+velocity age=0s")
		r.oneIdentity.Store(true)
		testenv.Must(r, r.fallsBack("91", aliceID, alice, fix(iwf.ReasonEmergency)))
		r.hears("9999>91 long reason=2" + whole + " about=7001")
	})
	chart(t, "what does not leave is not delivered", config, func(r *rig) {
		if err := r.fallsBack("control", "", nobody, fix(iwf.ReasonEmergency)); !errors.Is(err, iwf.ErrRejected) {
			r.Errorf("no ISSI: %v", err)
		}
		r.down.Store(true)
		if err := r.fallsBack("90", "", nobody, fix(iwf.ReasonEmergency)); !errors.Is(err, iwf.ErrUnavailable) {
			r.Errorf("no bearer: %v", err)
		}
	})
}

func TestFallbackThroughTheCore(t *testing.T) {
	chart(t, "an unmapped radio's alarm button", standard, func(r *rig) {
		r.core.SetFallback([]iwf.Watcher{{Sink: requester.Sink, ID: "90"}})
		for range 10 {
			r.uplink.Receive("network", sds.NewStatus(nobody, gateway, 0))
			r.wait(time.Second)
		}
		r.hears("9999>90 long reason=2 result=81 Status about=7999")
	})
}

func TestRevocation(t *testing.T) {
	chart(t, "is told once in LIP, and for each LRRP request", standard, func(r *rig) {
		r.sends(dispatcher, alice, &lip.ParametersRequest{Elements: lip.Elements{sendTo(colleague)}})
		r.sends(dispatcher, alice, add(every(time.Minute), on(lip.ReasonPTT)))
		for _, id := range []byte{1, 2} {
			r.sendsLRRP(dispatcher, alice, plainLRRP, lrrp.Request{Kind: lrrp.TriggeredRequest, ID: []byte{id}, Interval: time.Minute, Distance: 500})
		}
		r.take()
		testenv.Must(r, r.core.SetPolicy(r.Context(), denyAll))
		r.wait(time.Minute)
		r.hears("7001>4001 long reason=20 result=17", "7001>4001 lrrp/3 0d id=01 result=11", "7001>4001 lrrp/3 0d id=02 result=11")
	})
}

func TestARequesterLearnsOnlyOfISSIsThatItMayAskAbout(t *testing.T) {
	chart(t, "unknown or forbidden", standard, func(r *rig) {
		testenv.Must(r, r.core.SetPolicy(r.Context(), iwf.Policy{{Effect: "allow", Requesters: []string{"4001"}}}))
		for _, from := range []idmap.ISSI{dispatcher, colleague} {
			r.sendsLRRP(from, nobody, plainLRRP, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{1}})
		}
		r.sendsLRRP(colleague, alice, plainLRRP, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte{1}})
		r.hears("9999>4001 lrrp/3 07 id=01 result=04", "9999>4002 lrrp/3 07 id=01 result=13", "9999>4002 lrrp/3 07 id=01 result=13")
	})
}

// Each report is on its way to the air when the change comes, behind a message that has taken the bearer's turn.
func TestAPositionThatWaitsForAirTimeIsDecidedAgain(t *testing.T) {
	reports := map[string]func(*rig){
		"an answer": func(r *rig) {
			r.sends(dispatcher, alice, locate(lip.ReportLongTimeOfPosition))
			r.lmsReports(alice, fix(iwf.ReasonRequest))
		},
		"an answer for another": func(r *rig) {
			r.sends(dispatcher, alice, locate(lip.ReportLongTimeOfPosition, sendTo(colleague)))
			r.lmsReports(alice, fix(iwf.ReasonRequest))
		},
		"a triggered report": func(r *rig) {
			r.sends(dispatcher, alice, &lip.AddTriggersRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{every(time.Minute)}})
			r.lmsReports(alice, fix(iwf.ReasonInterval))
		},
		"an unasked report": func(r *rig) { r.lmsTells(alice, fix(iwf.ReasonUnspecified)) },
		"a talker":          func(r *rig) { r.lmsTells(alice, fix(iwf.ReasonTalk)) },
	}
	update := func(m idmap.Mapping) func(*rig) {
		return func(r *rig) {
			_, err := r.directory.Update(r.Context(), m, "")
			testenv.Must(r, err)
		}
	}
	changes := map[string]func(*rig){
		"no change":   func(*rig) {},
		"a deny rule": func(r *rig) { testenv.Must(r, r.core.SetPolicy(r.Context(), denyAll)) },
		"a reload":    func(r *rig) { testenv.Must(r, r.service.Reload(requester.Config{ISSI: gateway})) },
		"a new ISSI":  update(idmap.Mapping{MCID: aliceID, ISSI: 7500, Home: idmap.HomeMC, Talker: idmap.SharingOn}),
		"no sharing":  update(idmap.Mapping{MCID: aliceID, ISSI: alice, Home: idmap.HomeMC, Talker: idmap.SharingOff}),
		"no mapping": func(r *rig) {
			_, err := r.directory.Delete(r.Context(), aliceID, "")
			testenv.Must(r, err)
		},
	}
	config := withDestinations(requester.Destination{To: 90, Reports: []string{"unasked", "talker"}})
	for report, cause := range reports {
		for change, apply := range changes {
			chart(t, report+", "+change, config, func(r *rig) {
				r.rate = 0.1
				r.restart()
				r.sends(dispatcher, bob, &lip.ReportTriggersRequest{})
				cause(r)
				r.wait(time.Second)
				apply(r)
				r.wait(2 * time.Minute)
				sent := 0
				for _, m := range r.take() {
					pdu, _ := lip.Decode(m.Data[1:], m.Bits-8)
					if p, isReport := pdu.(lip.Report); isReport && m.From != 7500 && p.Long().Location.Shape != lip.ShapeNone {
						sent++
					}
				}
				if allowed := change == "no change" || change == "no sharing" && report != "a talker"; (sent == 1) != allowed || sent > 1 {
					r.Errorf("%d positions went out", sent)
				}
			})
		}
	}
}
