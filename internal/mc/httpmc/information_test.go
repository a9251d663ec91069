package httpmc_test

import (
	"context"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestARequestIsAnsweredAtItsCallback(t *testing.T) {
	for version, http2 := range map[int]bool{1: false, 2: true} {
		t.Run(fmt.Sprint("HTTP", version), func(t *testing.T) {
			r := newRig(t, func(r *rig) { r.settings().HTTP2 = http2 })
			protocols := new(http.Protocols)
			protocols.SetHTTP1(!http2)
			protocols.SetUnencryptedHTTP2(http2)
			r.peer.HTTP.Transport = &http.Transport{Protocols: protocols}

			created := r.peer.Do(201, post, r.requests(), r.question("r?n=1", `"refresh":true,`, engine, medic, nobody, commander))
			r.want(created, "mclocClientID", "test", "x-tetra-iwf/refused/0/id", nobody, "x-tetra-iwf/refused/1/id", commander)
			located := r.peer.Await("/callback/r", engine)
			r.want(located, "requestingMcServiceId", apitest.Identity, "subscriptionID", "",
				coordinate+"geographicalCoordinate", `{"lon":-70.6693,"lat":-33.4489}`, coordinate+"horizontalaccuracy", "21.4",
				coordinate+"bearingAndSpeed/hSpeed", "50", extension+"requestId", path.Base(created.Header.Get("Location")),
				extension+"technology", "TETRA", extension+"emergency", "")
			if _, err := time.Parse(time.RFC3339, located.At(extension+"locTimestamp")); err != nil {
				t.Error(err)
			}
			if created.Version != version || located.Version != version || located.Header.Get("X-3GPP-Asserted-Identity") != `"`+own+`"` {
				t.Errorf("HTTP/%d and HTTP/%d, with %v", created.Version, located.Version, located.Header)
			}
			r.want(r.peer.Await("/callback/r", medic), first+"locationInfo", "{}", extension+"cause", "no-fix")
			r.awaitLog("msg=locate peer=lms requester=" + apitest.Identity + " target=" + engine)
		})
	}
}

func TestAnOldFixDoesNotAnswerARefresh(t *testing.T) {
	r := newRig(t, func(r *rig) { r.age = 5 * time.Minute })
	r.peer.Do(201, post, r.requests(), r.question("new", `"refresh":true,`, engine))
	if m := r.peer.Await("/callback/new"); m.At(extension+"cause") != "stale" || strings.Contains(string(m.Body), "33.4") {
		t.Errorf("%s", m.Body)
	}
	r.peer.Do(201, post, r.requests(), r.question("any", "", engine))
	m := r.peer.Await("/callback/any", "-33.4489")
	if taken, _ := time.Parse(time.RFC3339, m.At(extension+"locTimestamp")); taken.IsZero() || time.Since(taken) < r.age {
		t.Errorf("%s", m.Body)
	}
}

func TestAUserIsAnsweredByTheIDThatWasAsked(t *testing.T) {
	r := newRig(t)
	r.peer.Do(201, post, r.requests(), r.question("r", "", "sip:data-7@TETRA.example.org"))
	r.want(r.peer.Await("/callback/r"), first+"mcServiceIds", `["sip:data-7@tetra.example.org","`+engine+`"]`)
}

func TestGroupsAndAliasesReachTheirMembers(t *testing.T) {
	r := newRig(t)
	const company, chief = "sip:company@tetra.example.org", "sip:chief@tetra.example.org"
	testenv.Must(t, r.gateway.SetGroups(t.Context(), iwf.Group{ID: company, Members: []string{engine, medic}}, iwf.Group{ID: chief, Alias: true, Members: []string{engine}}))
	r.peer.Do(201, post, r.requests(), strings.Replace(r.question("alias", "", chief), "mcServiceIds", "functionalAliasIds", 1))
	r.peer.Await("/callback/alias", engine)
	body := strings.Replace(r.question("group", expiring(time.Hour), company), "mcServiceIds", "mcGroupIds", 1)
	location := r.peer.Do(201, post, r.subscriptions(), body).Header.Get("Location")
	r.peer.Await("/callback/group", engine)
	r.peer.Await("/callback/group", medic)
	r.peer.Do(204, put, location, body)
	r.peer.Do(204, remove, location, "")
	if left := slices.Collect(r.gateway.Subscriptions()); len(left) > 0 {
		t.Errorf("%v", left)
	}
}

func TestOneRequestersSubscriptionsOnATargetAreKeptApart(t *testing.T) {
	r := newRig(t)
	a, b := r.subscribe("a", engine), r.subscribe("b", engine)
	r.radioReports(engineISSI, iwf.ReasonInterval)
	r.want(r.peer.Await("/callback/a", `"interval"`), "subscriptionID", path.Base(a), "requestingMcServiceId", apitest.Identity)
	r.want(r.peer.Await("/callback/b", `"interval"`), "subscriptionID", path.Base(b))

	r.peer.Do(404, remove, a, "", [2]string{"X-3GPP-Asserted-Identity", `"sip:other@mc.example.org"`})
	r.peer.Do(204, remove, a, "")
	r.peer.Do(404, remove, a, "")
	r.peer.Do(404, put, a, r.question("a", expiring(time.Hour), engine))
	r.radioReports(engineISSI, iwf.ReasonLowBattery)
	r.radioReports(engineISSI, iwf.ReasonEmergency)
	r.want(r.peer.Await("/callback/b", `"reason":"emergency"`), extension+"emergency", "true")
	if m, found := r.peer.Take("/callback/a", "emergency"); found {
		t.Errorf("after DELETE: %s", m.Body)
	}
	testenv.Eventually(t, "the register has it as delivered", func() bool {
		all, _ := r.gateway.Emergencies(t.Context(), time.Time{})
		return len(all) == 1 && all[0].Delivered
	})
}

func TestPUTReplacesTheWholeSubscription(t *testing.T) {
	r := newRig(t)
	location := r.subscribe("old", engine)
	m := r.peer.Do(204, put, location, r.question("new", expiring(2*time.Hour)+`"x-tetra-iwf":{"interval":5,"distance":100},`, medic, nobody))
	held := slices.Collect(r.gateway.Subscriptions())
	if len(held) != 1 || held[0].Target != medic || time.Until(held[0].Expires) < time.Hour || held[0].Criteria[0].Value != 5 || held[0].Criteria[1].Value != 100 {
		t.Fatalf("%+v", held)
	}
	if !strings.Contains(m.Header.Get("Warning"), nobody) {
		t.Errorf("%v", m.Header)
	}
	r.radioReports(medicISSI, iwf.ReasonInterval)
	r.want(r.peer.Await("/callback/new", medic), "subscriptionID", path.Base(location))

	// A PUT that is refused changes nothing.
	r.peer.Do(400, put, location, r.question("new", expiring(-time.Hour), engine))
	testenv.Eventually(t, "a PUT arrives before its expTime", func() bool {
		return r.peer.Send(put, location, r.question("new", expiring(time.Second), medic)).Status == 204
	})
	testenv.Eventually(t, "it expires", func() bool { return len(r.gateway.SubscriptionsOf(medic)) == 0 })
	r.peer.Do(404, remove, location, "")
}

func TestPolicyDecidesByTheRequesterAndNotItsSubscription(t *testing.T) {
	r := newRig(t)
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "allow", Requesters: []string{apitest.Identity}, Targets: []string{engine}}}))
	r.subscribe("allowed", engine)
	denied := r.peer.Do(403, post, r.subscriptions(), r.question("denied", expiring(time.Hour), medic))
	if !strings.Contains(denied.Header.Get("Warning"), "Unauthorized for location subscription") {
		t.Errorf("%v", denied.Header)
	}
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), append(iwf.Policy{{Effect: "allow", Requesters: []string{"sip:*a"}}}, r.gateway.Policy()...)))
	r.peer.Do(403, post, r.subscriptions(), r.question("denied", expiring(time.Hour), engine), as(`"sip:a;subscription=b@mc.example.org"`))
	r.want(r.peer.Do(201, post, r.requests(), r.question("denied", "", medic)), "x-tetra-iwf/refused/0/id", medic)

	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny"}}))
	r.want(r.peer.Await("/callback/allowed", "revoked"), first+"locationInfo", "{}")
	if m, found := r.peer.Take("/callback/denied"); found {
		t.Errorf("%s", m.Body)
	}
}

func TestABacklogIsNotTheCurrentPosition(t *testing.T) {
	r := newRig(t)
	r.subscribe("s", engine)
	r.gateway.Receive(iwf.Message{ISSI: engineISSI, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{
		Located: true, Position: santiago, History: true, Exact: true, Time: time.Now().Add(-time.Hour),
	}})
	r.want(r.peer.Await("locationHistoryData"), first+"locationInfo", "{}",
		extension+"locationHistoryData/0/locationData/currentCoordinate/geographicalCoordinate/lat", "-33.4489")
}

func TestNothingLeavesThePeersOrigins(t *testing.T) {
	var second *apitest.Peer
	r := newRig(t, func(r *rig) {
		second = apitest.NewPeer(t)
		r.settings().Origins = []string{second.URL}
	})
	outsider := apitest.NewPeer(t)
	host := strings.TrimPrefix(r.peer.URL, "http://")
	for _, callback := range []string{
		outsider.URL + "/callback", "https://" + host + "/callback", "http://" + host + "@" + strings.TrimPrefix(outsider.URL, "http://") + "/callback",
		"//" + host + "/callback", "/callback", "file:///callback", r.peer.URL + "0/callback", r.peer.URL + "/callback?a b",
	} {
		body := fmt.Sprintf(`{"mclocClientID":"c",%s"locationNotificationUri":%q,"mcServiceIds":[%q]}`, expiring(time.Hour), callback, engine)
		for _, uri := range []string{r.requests(), r.subscriptions()} {
			if m := r.peer.Send(post, uri, body); m.Status/100 != 4 || m.At("invalidParams/0/param") != "/locationNotificationUri" {
				t.Errorf("%s: %d %s", callback, m.Status, m.Body)
			}
		}
	}

	r.peer.Intercept(func(w http.ResponseWriter, m apitest.Message) bool {
		w.Header().Set("Location", map[string]string{"own": second.URL, "foreign": outsider.URL}[path.Base(m.Path)]+m.Path)
		w.WriteHeader(http.StatusPermanentRedirect)
		return true
	})
	r.peer.Do(201, post, r.requests(), r.question("own", "", engine))
	second.Await("/callback/own", "-33.4489")
	for callback, cause := range map[string]string{"foreign": outsider.URL + " is neither", "loop": "it comes after 3 others"} {
		r.peer.Do(201, post, r.requests(), r.question(callback, "", engine))
		testenv.Eventually(t, "the peer is down for "+cause, func() bool {
			s := r.adapter.Status()[0]
			return !s.Up && strings.Contains(s.LastError, cause)
		})
	}
	if m, found := outsider.Take(); found {
		t.Errorf("the outsider got %s", m.Body)
	}
}

// A periodic position over HTTP/2 has no goroutine waiting for it, and must fare as any other notification does.
func TestAPeriodicPositionIsRedirectedAndTriedAgain(t *testing.T) {
	r := newRig(t, func(r *rig) { r.settings().HTTP2 = true })
	r.subscribe("old", engine)
	var tries atomic.Int32
	r.peer.Intercept(func(w http.ResponseWriter, m apitest.Message) bool {
		if m.Path != "/callback/old" {
			return false
		}
		w.Header().Set("Location", "/callback/new")
		status := http.StatusTemporaryRedirect
		if tries.Add(1) == 1 {
			status = http.StatusServiceUnavailable
		}
		w.WriteHeader(status)
		return true
	})
	r.radioReports(engineISSI, iwf.ReasonInterval)
	r.peer.Await("/callback/new", engine, "interval")
	if s := r.adapter.Status()[0]; s.LastRefusal.Status != http.StatusServiceUnavailable || tries.Load() != 2 {
		t.Errorf("after %d tries: %+v", tries.Load(), s)
	}
}

func TestAnEmergencyWithNoSubscriptionIsSentUntilItIsTaken(t *testing.T) {
	r := newRig(t, func(r *rig) { r.settings().Notify, r.settings().HTTP2 = r.peer.URL+"/callback/alarms", true })
	var refusals atomic.Int32
	r.peer.Intercept(func(w http.ResponseWriter, _ apitest.Message) bool {
		refusing := refusals.Add(1) <= 2
		if refusing {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return refusing
	})
	r.radioReports(engineISSI, iwf.ReasonEmergency)
	r.want(r.peer.Await("/callback/alarms"), extension+"emergency", "true", first+"mcServiceIds/0", engine)
	testenv.Eventually(t, "the peer is up", func() bool { s := r.adapter.Status()[0]; return s.Up && s.Failed == 2 })
}

func TestABatchHasOneCallback(t *testing.T) {
	r := newRig(t, func(r *rig) { r.settings().Batch, r.settings().Window = 10, 1 })
	proceed := make(chan struct{})
	r.peer.Intercept(func(http.ResponseWriter, apitest.Message) bool { <-proceed; return false })
	r.peer.Do(201, post, r.requests(), r.question("a", "", engine))
	r.peer.Do(201, post, r.requests(), r.question("b", "", engine))
	r.peer.Do(201, post, r.requests(), r.question("c", "", medic))
	close(proceed)
	for callback, target := range map[string]string{"a": engine, "b": engine, "c": medic} {
		r.want(r.peer.Await("/callback/"+callback), first+"mcServiceIds/0", target, "mcUEResponseList/1", "")
	}
}

func TestBadInputGetsItsCause(t *testing.T) {
	r := newRig(t)
	good := r.question("r", "", engine)
	for _, c := range []struct {
		method, uri, body string
		status            int
		detail            string
	}{
		{post, r.requests(), "", 400, "empty"},
		{post, r.requests(), "[]", 400, "not a JSON object"},
		{post, r.requests(), good[:30], 400, "not JSON"},
		{post, r.requests(), good + good, 400, "not JSON"},
		{post, r.requests(), `{"a":"` + "\xff" + `"}`, 400, "UTF-8"},
		{post, r.requests(), `{"a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}", 400, "deeper than 32"},
		{post, r.requests(), good + strings.Repeat(" ", 256<<10), 413, "more than 262144 octets"},
		{post, r.requests(), `{"mcServiceIds":"` + engine + `"}`, 400, "mcServiceIds: a JSON string is not an array"},
		{post, r.requests(), r.question("r", `"refresh":"yes",`, engine), 400, "refresh: a JSON string is not true or false"},
		{post, r.requests(), `{"mclocClientID":"c","mcServiceIds":[]}`, 403, "Invalid location request target client list"},
		{post, r.subscriptions(), `{}`, 403, "Invalid subscription request target client list"},
		{post, r.requests(), strings.Replace(good, "mclocClientID", "x", 1), 400, "mclocClientID is missing"},
		{post, r.requests(), strings.Replace(good, "locationNotificationUri", "x", 1), 400, "locationNotificationUri is missing"},
		{post, r.requests(), r.question("r", "", slices.Repeat([]string{engine}, 1001)...), 413, "1001 targets"},
		{post, r.requests(), r.question("r", `"requestLocationHistory":{"startTime":"noon"},`, engine), 400, "startTime"},
		{post, r.requests(), r.question("r", `"requestLocationHistory":7,`, engine), 400, "must be an object"},
		{post, r.subscriptions(), good, 400, "expTime is missing"},
		{post, r.subscriptions(), r.question("r", `"expTime":"2030-01-01 12:00",`, engine), 400, "with its zone"},
		{post, r.subscriptions(), r.question("r", `"expTime":"9999-12-31T23:59:59-10:00",`, engine), 400, "expTime"},
		{post, r.subscriptions(), r.question("r", expiring(time.Hour)+`"x-tetra-iwf":{"interval":-1},`, engine), 400, "interval: a JSON number -1 is not a whole number"},
		{post, r.subscriptions(), r.question("r", expiring(time.Hour)+`"x-tetra-iwf":{"interval":4000000000},`, engine), 400, "from 1 to 100,000,000"},
		{http.MethodGet, r.requests(), "", 405, "takes POST"},
		{post, r.root + "/lms-information/v2/requests", good, 404, "is no resource"},
		{post, r.root + "/iwf/v1/lms/notifications", "{}", 400, "mcUEResponseList is missing"},
		{post, r.root + "/iwf/v1/other/notifications", "{}", 403, "another peer's"},
		{post, r.root + "/iwf/v1/lms/clients/" + engine + "/request", "{}", 404, "no such client"},
	} {
		m := r.peer.Send(c.method, c.uri, c.body)
		if m.Status != c.status || !strings.Contains(m.At("detail"), c.detail) {
			t.Errorf("%.100s: %d %s, not %d %s", c.body, m.Status, m.Body, c.status, c.detail)
		}
		if strings.HasPrefix(c.detail, "Invalid") && !strings.Contains(m.Header.Get("Warning"), c.detail) {
			t.Errorf("%s: %v", c.body, m.Header)
		}
	}
	for _, header := range [][2]string{{"Content-Type", "application/x-www-form-urlencoded"}, {"Content-Type", ""}, {"Content-Encoding", "gzip"}} {
		r.peer.Do(415, post, r.requests(), good, header)
	}
	if m, found := r.peer.Take(); found || len(slices.Collect(r.gateway.Subscriptions())) > 0 {
		t.Errorf("something was served: %s", m.Body)
	}

	prose := "\uFEFF" + strings.NewReplacer("mclocClientID", "mclocClientId", "mcServiceIds", `unknown":[{}],"refresh":null,"mcServiceIDs`).Replace(good)
	r.want(r.peer.Send(post, r.requests(), prose, [2]string{"Content-Type", "Application/JSON; charset=utf-8"}), "mcServiceIds/0", engine)
}

// track is a history with an entry each second from noon.
type track int

var noon = time.Date(2020, 1, 1, 12, 0, 0, 0, time.UTC)

func (track) Record(iwf.Entry) {}

func (n track) Find(_ context.Context, q iwf.Query, _ func(*iwf.Entry) bool) (t iwf.Track, _ error) {
	for i := range int(n) {
		if at := noon.Add(time.Duration(i) * time.Second); !at.Before(q.From) && (q.To.IsZero() || !at.After(q.To)) {
			t.Entries = append(t.Entries, iwf.Entry{Target: q.Target, Report: iwf.Report{Located: true, Time: at, Position: geo.Position{Point: geo.Point{Lat: 1, Lon: float64(i % 180)}}}})
		}
	}
	t.Entries, t.More = t.Entries[max(len(t.Entries)-q.Limit, 0):], len(t.Entries) > q.Limit
	return t, nil
}

func TestHistoryIsServedInPages(t *testing.T) {
	r := newRig(t, func(r *rig) { r.history = track(502) })
	const data = extension + "locationHistoryData/"
	r.peer.Do(201, post, r.requests(), r.question("span", `"requestLocationHistory":{"startTime":"2020-01-01T12:00:01Z","endTime":"2020-01-01T13:00:05+01:00","numberOfReports":2},"requestHistoryStatus":true,`, engine))
	r.want(r.peer.Await("/callback/span", "locationHistoryData"), first+"locationInfo", "{}",
		data+"0/locTimestamp", "2020-01-01T12:00:03Z", data+"1/locTimestamp", "2020-01-01T12:00:04Z", data+"2", "", extension+"more", "true",
		extension+"locationHistoryStatus", `{"storedReports":3,"startTime":"2020-01-01T12:00:02Z","endTime":"2020-01-01T12:00:04Z"}`)

	r.peer.Do(201, post, r.requests(), r.question("all", `"requestLocationHistory":true,`, engine))
	r.want(r.peer.Await("/callback/all", "locationHistoryData"), data+"499/locTimestamp", "2020-01-01T12:08:19Z", data+"500", "")
	r.want(r.peer.Await("/callback/all", "locationHistoryData"), data+"1/locTimestamp", "2020-01-01T12:08:21Z", data+"2", "")
}

func TestARequestForHistoryIsToldThatNoneIsKept(t *testing.T) {
	r := newRig(t)
	r.peer.Do(201, post, r.requests(), r.question("r", `"requestHistoryStatus":true,`, engine))
	r.peer.Await("/callback/r", `"cause":"no-history"`)
}

func TestAFirstPositionComesOnce(t *testing.T) {
	r := newRig(t, func(r *rig) { r.settings().Window = 1 })
	r.subscribe("s", engine)
	r.peer.Do(201, post, r.requests(), r.question("later", `"refresh":true,`, medic))
	r.peer.Await("/callback/later")
	r.subscribe("last", medic)
	if m, found := r.peer.Take("/callback/s"); found {
		t.Errorf("again: %s", m.Body)
	}
}

func TestARefusalNamesTheIDThatWasAsked(t *testing.T) {
	const data = "sip:data-7@tetra.example.org"
	r := newRig(t)
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{engine}}, {Effect: "allow"}}))
	for _, m := range []apitest.Message{
		r.peer.Do(201, post, r.requests(), r.question("r", "", data)),
		r.peer.Do(403, post, r.subscriptions(), r.question("s", expiring(time.Hour), data)),
	} {
		if !strings.Contains(m.At("x-tetra-iwf/refused/0/id")+m.At("detail"), data) || strings.Contains(string(m.Body), engine) {
			t.Errorf("%s", m.Body)
		}
	}
}

func TestAHistoryThatPolicyForbidsIsSaidToBe(t *testing.T) {
	r := newRig(t, func(r *rig) { r.history = track(3) })
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{engine}}, {Effect: "allow"}}))
	r.peer.Do(201, post, r.requests(), r.question("r", `"requestLocationHistory":true,`, engine, medic))
	r.want(r.peer.Await("/callback/r", "history-forbidden"), first+"mcServiceIds/0", medic, extension+"locationHistoryData", "")
	if m, found := r.peer.Take(engine); found { // its turn came before the medic's
		t.Errorf("a target that was refused is not left out: %s", m.Body)
	}
}
