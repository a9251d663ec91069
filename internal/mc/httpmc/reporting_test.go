package httpmc_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	registrations = "POST /lms-reporting/v1/registrations"
	reports       = "POST /lms-reporting/v1/locationreports"
)

func reporting(r *rig) { r.settings().Reporting = true }

func TestARegisteredRadioReportsAsItIsConfigured(t *testing.T) {
	r := newRig(t, reporting, func(r *rig) { r.history = track(3) })
	registered := r.peer.Await(registrations, "engine-7")
	configured := r.peer.Do(204, post, registered.At("locationConfigUri"), `{"triggeringCriteria":{
		"periodicReport":{"triggerId":"often","periodicReport":60}, "travelledDistance":{"triggerId":"far","travelledDistance":500},
		"cellChange":{"anyCellChange":{"triggerId":"cell"}}, "plmnChange":{"anyPlmnChange":{"triggerId":"plmn"}}},
		"emergencyTriggeringCriteria":{"periodicReport":{"triggerId":"urgent","periodicReport":5}}}`)
	if !strings.Contains(configured.Header.Get("Warning"), "plmnChange") {
		t.Errorf("%v", configured.Header)
	}
	r.radioReports(engineISSI, iwf.ReasonCellChange)
	report := r.peer.Await(reports, `"cell"`)
	r.want(report, "mclocClientId", registered.At("mclocClientID"), "reportType", "NON_EMERGENCY", "locationData/currentCoordinate/bearingAndSpeed", "")
	for _, m := range []apitest.Message{registered, report} {
		if got := m.Header.Get("X-3GPP-Asserted-Identity"); got != `"`+engine+`"` {
			t.Errorf("%s as %s", m.Path, got)
		}
	}
	r.peer.Do(204, post, registered.At("locationConfigUri"), `{"configScope":"UPDATE","triggeringCriteria":{"adaptiveTrigger":{"triggerId":"both","minDistance":50}}}`)
	if held := r.gateway.SubscriptionsOf(engine); len(held) != 1 || len(held[0].Criteria) != 5 {
		t.Errorf("%+v", held)
	}
	r.peer.Do(204, post, registered.At("locationConfigUri"), `{}`)
	if held := r.gateway.SubscriptionsOf(engine); len(held) != 0 {
		t.Errorf("%+v", held)
	}

	answer := r.peer.Do(200, post, registered.At("locationRequestUri"),
		`{"requestedMcServiceId":"`+engine+`","requestId":"r\"1","requestedLocationInfo":{"bearingAndSpeed":null},"requestLocationHistory":{"numberOfReports":2}}`)
	r.want(answer, "reportId", `r"1`, "locationData/currentCoordinate/bearingAndSpeed/bearing", "90", "locationHistoryData/1/locTimestamp", "2020-01-01T12:00:02Z")
	if _, err := time.Parse(time.RFC3339, answer.At("locTimestamp")); err != nil {
		t.Error(err)
	}
	r.peer.Do(400, post, registered.At("locationRequestUri"), `{"requestedMcServiceId":"`+medic+`"}`)
	r.want(r.peer.Do(504, post, r.peer.Await(registrations, "medic-3").At("locationRequestUri"), `{}`), "cause", "POSITIONING_FAILED")
}

func TestASubscriberDoesNotKeepAnEmergencyFromTheServer(t *testing.T) {
	r := newRig(t, reporting)
	r.subscribe("s", engine)
	r.radioReports(engineISSI, iwf.ReasonEmergency)
	r.peer.Await("/callback/s", `"emergency":true`)
	r.want(r.peer.Await(reports), "reportType", "EMERGENCY", "x-tetra-iwf/mcServiceId", engine)
}

func TestRegistrationsFollowTheMappingsAndOutliveTheServer(t *testing.T) {
	r := newRig(t, reporting, func(r *rig) { r.settings().Expires = 4 * time.Second })
	held := func(n int) func() bool { return func() bool { return len(r.peer.Resources()) == n } }
	testenv.Eventually(t, "the gateway and two radios are registered", held(3))
	r.peer.Forget()
	testenv.Eventually(t, "they are registered again", held(3))
	_, err := r.directory.Delete(t.Context(), medic, "")
	testenv.Must(t, err)
	if m := r.peer.Await("DELETE"); m.Header.Get("X-3GPP-Asserted-Identity") != `"`+medic+`"` {
		t.Errorf("%v", m.Header)
	}
}

func TestTheCheckNamesTheKeyToChange(t *testing.T) {
	t.Parallel()
	peer := apitest.NewPeer(t)
	check := func(address string) string {
		c := validConfig()
		c.Peers[0].Address, c.Peers[0].Reporting = address, true
		return mc.Check(t.Context(), c)[0].LastError
	}
	if problem := check(peer.URL); problem != "" || len(peer.Resources()) > 0 {
		t.Errorf("%s; left %v", problem, peer.Resources())
	}
	peer.Await(registrations)
	for status, key := range map[int]string{403: "identity: ", 404: "peers[0].address: ", 503: "peers[0].address: ", 415: "peers[0].mode: "} {
		peer.Intercept(func(w http.ResponseWriter, _ apitest.Message) bool { w.WriteHeader(status); return true })
		if problem := check(peer.URL); !strings.HasPrefix(problem, key) {
			t.Errorf("%d: %s", status, problem)
		}
	}
	if problem := check("http://127.0.0.1:" + testenv.RedisPort(t)); !strings.Contains(problem, "address: ") || !strings.Contains(problem, "unreachable") {
		t.Error(problem)
	}
}
