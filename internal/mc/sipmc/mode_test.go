package sipmc_test

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// inMode has the gateway and the stand-in for a real core speak one mode.
func inMode(mode lms.Mode) func(*rig) {
	return func(r *rig) {
		r.config.Peers[0].Mode, r.lmsConfig.Mode = string(mode), mode
		r.core.PollFloor, r.core.SampleInterval = time.Second, time.Second
	}
}

func (r *rig) wantNoRefusals() {
	r.Helper()
	if refusals, s := r.lms.Refusals(), r.adapter.Status()[0]; len(refusals) > 0 || !s.Up {
		r.Errorf("the core refused %q; %+v", refusals, s)
	}
}

func (r *rig) track(w iwf.Watcher, target string, c iwf.Criterion) {
	r.Helper()
	_, err := r.gateway.Subscribe(r.Context(), []string{target}, iwf.Terms{Watcher: w, Criteria: []iwf.Criterion{c}})
	testenv.Must(r, err)
}

func withBody(t testing.TB, uri string, b mcx.Body) string {
	body, contentType, err := b.Append(nil, mcx.Release18)
	testenv.Must(t, err)
	return message(uri, "", contentType, string(body))
}

func TestMCUsersArePolledAndNeverConfigured(t *testing.T) {
	for _, mode := range []lms.Mode{lms.Server, lms.Client} {
		t.Run(string(mode), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, inMode(mode), func(r *rig) { r.lmsConfig.Users[0].Speed = 360 })
			if mode == lms.Client {
				r.awaitRegistered(3)
			}
			began, other := time.Now(), iwf.Watcher{Sink: console.Sink, ID: "4002"}
			r.track(console, commander, iwf.Criterion{ID: "second", Kind: iwf.KindInterval, Value: 1})
			r.track(other, commander, iwf.Criterion{ID: "moved", Kind: iwf.KindDistance, Value: 150})
			for fired := map[string]int{}; fired["second"] < 3 || fired["moved"] < 1; {
				n := next(t, r.notified)
				if !n.Report.Located || len(n.Fired) != 1 {
					t.Fatalf("got %+v", n)
				}
				fired[n.Fired[0]]++
			}
			for _, w := range []iwf.Watcher{console, other} {
				_, err := r.gateway.Cancel(t.Context(), []string{commander}, w)
				testenv.Must(t, err)
			}
			if asked := len(r.questions); asked > 2+int(time.Since(began).Seconds()) {
				t.Errorf("%d Requests in %v for two watchers", asked, time.Since(began))
			}
			for len(r.questions) > 0 {
				if q := <-r.questions; len(q.Configurations) > 0 || !slices.Equal(q.Targets, []string{commander}) {
					t.Errorf("the core got %+v", q)
				}
			}
			r.wantNoRefusals()
		})
	}
}

func TestRequestsKeepToThePeersRate(t *testing.T) {
	t.Parallel()
	r := newRig(t, inMode(lms.Server), func(r *rig) { r.config.Peers[0].RequestRate = 10 })
	var targets []string
	for issi := range idmap.ISSI(11) {
		targets = append(targets, fmt.Sprintf("sip:%d@mc.example.org", issi))
		r.add(idmap.Mapping{MCID: targets[issi], ISSI: 8000 + issi, Home: idmap.HomeMC})
	}
	began := time.Now()
	_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: targets})
	testenv.Must(t, err)
	for range targets {
		next(t, r.questions)
	}
	if took := time.Since(began); took < 900*time.Millisecond {
		t.Errorf("11 Requests left in %v", took)
	}
}

func TestAServerLocatesAndTracksRadios(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t, inMode(lms.Server)), t.Context()
	r.ok(r.lms.Request(ctx, "r", true, engine))
	if got := next(t, r.reports); got.ID != "r" || !got.Located {
		t.Errorf("got %+v", got)
	}
	r.ok(r.lms.Subscribe(ctx, every(60, "p"), engine))
	r.radioReports(2001, iwf.ReasonInterval)
	if got := next(t, r.reports); got.To != lms.DefaultRequester || !slices.Equal(got.TriggerIDs, []string{"p"}) {
		t.Errorf("got %+v", got)
	}
	r.wantNoRefusals()

	// This core takes no Report for itself. That must show, and dispatchers must mend it.
	r.radioReports(2002, iwf.ReasonEmergency)
	r.eventually("the refusal shows", func() bool { s := r.adapter.Status()[0]; return !s.Up && s.LastRefusal.Of == "Report" })
	r.config.Peers[0].Dispatchers = []string{lms.DefaultRequester}
	testenv.Must(t, r.adapter.Reload(r.config))
	r.radioReports(2002, iwf.ReasonEmergency)
	if got := next(t, r.reports); !got.Emergency || got.To != lms.DefaultRequester {
		t.Errorf("got %+v", got)
	}
	r.eventually("it is up", func() bool { return r.adapter.Status()[0].Up })
}

func TestWarningCodesAreSentWithTheirMeaning(t *testing.T) {
	r := newRig(t, inMode(lms.Server))
	testenv.Must(r, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{medic}}, {Effect: "allow"}}))
	signed := func(inner string) string {
		return message(engine, "", "multipart/mixed;boundary=b", "--b\r\nContent-Type: "+mcx.TypeLocation+"\r\n\r\n"+document(inner)+
			"\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-signed+xml\r\n\r\n<signatures/>\r\n--b--")
	}
	w := r.dial("tcp")
	w.expect(plain(gateway, "", "<Request/>"), 403, `"192 `)
	w.expect(plain(medic, "", "<Request/>"), 403, `"193 `)
	w.expect(plain(medic, "", subscribe), 403, `"194 `)
	w.expect(plain(stranger, "", "<Request/>"), 404, `"unknown target: `+stranger)
	w.expect(withBody(t, engine, mcx.Body{Document: mcx.Document{Requests: []mcx.Request{{}}}, Info: mcx.Info{CallingUser: "bob"}}), 404, `"141 `)
	w.expect(plain(engine, "", `<Report><CurrentLocation><CurrentCoordinate><latitude type="Encrypted"/></CurrentCoordinate></CurrentLocation></Report>`), 403, `"140 `)
	w.expect(signed("<Request/>"), 403, `"139 `)
	w.expect(signed(reportOf(commander, `ReportType="Emergency"`, "")), 200, "")
}

func TestWarningCodesAreUnderstood(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, inMode(lms.Server), func(r *rig) { r.config.Timeout = patience })
	var w *wire
	for _, c := range []struct {
		status          int
		warning, advice string
		cause           iwf.Cause
	}{
		{404, "141 user unknown", "mc.identity", iwf.CauseRefused},
		{403, "192 no target", "mode", iwf.CauseRefused},
		{403, "193 not authorised", "mc.identity", iwf.CauseRefused},
		{403, "194 not authorised", "mc.identity", iwf.CauseRefused},
		{403, "140 unable to decrypt", "encrypted", iwf.CauseRefused},
		{403, "139 integrity check failed", "signed", iwf.CauseRefused},
		{404, "no such user", "does not know", iwf.CauseUnknown},
	} {
		_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: []string{commander}})
		testenv.Must(t, err)
		if w == nil {
			w = l.accept()
		}
		w.say(w.hear().response(c.status, `Warning: 399 core "`+c.warning+"\"\r\n"))
		n, s := next(t, r.notified), r.adapter.Status()[0]
		if n.Report.Cause != c.cause || s.Up || s.LastRefusal.Status != c.status || s.LastRefusal.Warning != c.warning || !strings.Contains(s.LastRefusal.Advice, c.advice) {
			t.Errorf("%s: %v, and %+v", c.warning, n.Report.Cause, s)
		}
	}
}

func TestFiltersBordersAndArcsReachTheGateway(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Peers[0].Mode, r.config.Peers[0].ArcRadiusUnit = "server", 5 })
	adaptive := mcx.Adaptive{MinPeriod: 10, MinDistance: 200, PersistencePeriod: 60, AdditionalTime: 30}
	r.ok(r.lms.Subscribe(t.Context(), mcx.Configuration{Triggers: []mcx.Trigger{
		{Type: mcx.EnterSpecificArea, ID: "zone", Area: &geo.Area{Center: paris, Radius: 100, Sweep: 360}, InnerBorder: 10, OuterBorder: 20},
		{Type: mcx.AdaptiveTrigger, ID: "adaptive", Adaptive: adaptive},
	}}, engine))
	got := r.gateway.SubscriptionsOf(engine)[0].Criteria
	if len(got) != 2 || got[0].Area.Radius != 500 || got[0].InnerBorder != 10 || got[0].OuterBorder != 20 || got[1].Adaptive != iwf.Adaptive(adaptive) {
		t.Fatalf("got %+v", got)
	}
	w := r.dial("tcp")
	for _, inside := range []bool{true, false} {
		w.expect(withBody(t, gateway, mcx.Body{Targets: []string{engine}, Info: mcx.Info{CallingUser: lms.DefaultRequester}, Document: mcx.Document{
			Requests: []mcx.Request{{ID: fmt.Sprint(inside), Refresh: true, Filtered: true, Filter: mcx.Filter{Area: "zone", Inside: inside}}},
		}}), 200, "")
	}
	answer := next(t, r.reports)
	for answer.ID == "" {
		answer = next(t, r.reports)
	}
	if answer.ID != "false" {
		t.Errorf("a radio in Santiago answered for Paris: %+v", answer)
	}
}

func TestAClientModeCoreSeesEachRadioAsAClient(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			r, ctx := newRig(t, inMode(lms.Client), func(r *rig) {
				r.lmsConfig.Listen, r.lmsConfig.Configuration = transport+"://127.0.0.1:0", every(30, "theirs")
				r.lmsConfig.Accounts, r.config.Peers[0].User, r.config.Peers[0].Password = map[string]string{"iwf": "pw"}, "iwf", password(t, "pw")
			}), t.Context()
			r.eventually("the radios are configured", func() bool { return len(r.gateway.SubscriptionsOf(engine))+len(r.gateway.SubscriptionsOf(medic)) == 2 })
			r.radioReports(2001, iwf.ReasonInterval)
			if got := next(t, r.reports); got.Target != engine || !got.Located || !slices.Equal(got.TriggerIDs, []string{"theirs"}) {
				t.Errorf("got %+v", got)
			}

			r.radioReports(2002, iwf.ReasonInterval)
			next(t, r.reports)
			r.ok(r.lms.Request(ctx, "", true, medic))
			r.gateway.Receive(iwf.Message{ISSI: 2002, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{Located: true, History: true, Position: geo.Position{Point: paris}}})
			r.eventually("both are withheld", func() bool { return r.adapter.Status()[0].Withheld >= 2 })
			if last, _ := r.lms.LastReport(medic); last.Position.Distance(santiago.Point) > 1.4 {
				t.Errorf("the core is left with %+v", last)
			}
			r.gateway.Receive(iwf.Message{ISSI: 2002, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{Reason: iwf.ReasonEmergency}})
			if got := next(t, r.reports); !got.Emergency || got.Target != medic {
				t.Errorf("an emergency with no position: %+v", got)
			}
			r.wantNoRefusals()
			if s := r.adapter.Status()[0]; s.Refused > 0 {
				t.Errorf("the gateway refused something: %+v", s)
			}
		})
	}
}

func TestRegistrationsFollowTheMappings(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t, inMode(lms.Client)), t.Context()
	holds := func(want ...string) {
		t.Helper()
		slices.Sort(want)
		r.eventually(fmt.Sprint("the core has ", want), func() bool { return slices.Equal(r.lms.Registered(), want) })
	}
	holds(gateway, engine, medic)
	_, err := r.directory.CreateRange(ctx, idmap.Range{First: 100_000, Last: 199_999, Template: "sip:{issi}@tetra.example.org"})
	testenv.Must(t, err)
	r.radioReports(100_007, iwf.ReasonEmergency)
	const heard, phone = "sip:100007@tetra.example.org", "sip:+15550100@mc.example.org;user=phone"
	r.add(idmap.Mapping{MCID: "tel:+15550100", ISSI: 2003})
	_, err = r.directory.Delete(ctx, medic, "")
	testenv.Must(t, err)
	holds(gateway, engine, heard, phone)
	if got := next(t, r.reports); !got.Emergency || got.Target != heard {
		t.Errorf("got %+v", got)
	}
	r.ok(r.lms.Request(ctx, "", true, phone))
	next(t, r.reports)

	testenv.Must(t, r.lms.Restart())
	holds(gateway, engine, heard, phone)
	r.awaitRegistered(4)
	if state, err := r.gateway.Inspect(ctx, 2001); err != nil || len(state.Registrations) != 1 || state.Registrations[0].State != "registered" {
		t.Errorf("got %+v, %v", state.Registrations, err)
	}

	// The partition's new owner renews these. This node must neither do so nor end them.
	testenv.Must(t, r.gateway.Release(ctx, iwf.PartitionOf(2001)))
	r.awaitRegistered(3)
	holds(gateway, engine, heard, phone)
	testenv.Must(t, r.gateway.Acquire(ctx, iwf.PartitionOf(2001)))
	r.awaitRegistered(4)

	r.config.Peers = nil
	testenv.Must(t, r.adapter.Reload(r.config))
	holds()
}

func TestARefusedReportRegistersItsRadioAgain(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, inMode(lms.Client))
	w := l.accept()
	// next answers 200 to all but a MESSAGE or a radio's REGISTER, which it returns.
	next := func() received {
		for {
			m := w.hear()
			if strings.HasPrefix(m.start, "MESSAGE") || strings.Contains(m.header.Get("Contact"), "engine") {
				return m
			}
			w.say(m.response(200, ""))
		}
	}
	first := next()
	w.say(first.response(200, ""))
	r.eventually("it is registered", func() bool {
		state, _ := r.gateway.Inspect(t.Context(), 2001)
		return len(state.Registrations) == 1 && state.Registrations[0].State == "registered"
	})
	r.radioReports(2001, iwf.ReasonTalk)
	report := next()
	if from := "<" + engine + ">"; !strings.HasPrefix(report.header.Get("From"), from) || report.header.Get("P-Asserted-Identity") != from {
		t.Errorf("headers %v", report.header)
	}
	w.say(report.response(403, ""))
	second, again := next(), next()
	if strings.HasPrefix(second.start, "MESSAGE") {
		second, again = again, second
	}
	if second.header.Get("Call-ID") != first.header.Get("Call-ID") || second.header.Get("CSeq") != "2 REGISTER" || !bytes.Equal(again.body, report.body) {
		t.Errorf("got %v, and %s", second.header, again.body)
	}
}

func TestAnAlertRaisesAndEndsAnEmergency(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	for _, alert := range []mcx.Alert{mcx.AlertRaised, mcx.AlertCancelled} {
		w.expect(withBody(t, gateway, mcx.Body{Info: mcx.Info{Alert: alert, CallingUser: commander}}), 200, "")
		if state, err := r.gateway.Inspect(t.Context(), 7001); err != nil || state.EmergencyEnds.IsZero() == (alert == mcx.AlertRaised) {
			t.Errorf("after %v: %+v, %v", alert, state, err)
		}
	}
	r.radioReports(2001, iwf.ReasonEmergency)
	w.expect(withBody(t, gateway, mcx.Body{Info: mcx.Info{Alert: mcx.AlertCancelled, CallingUser: commander, OriginatedBy: engine}}), 200, "comes from TETRA")
	if state, err := r.gateway.Inspect(t.Context(), 2001); err != nil || state.EmergencyEnds.IsZero() {
		t.Errorf("a peer ended a radio's emergency: %+v, %v", state, err)
	}
}

func TestTheTargetIsFoundBehindAProxyAndByNumber(t *testing.T) {
	r := newRig(t)
	r.add(idmap.Mapping{MCID: "tel:+15550100", ISSI: 2003}, idmap.Mapping{MCID: "sip:+15550101@tetra.example.org", ISSI: 2004})
	rewritten := func(request string) string {
		_, rest, _ := strings.Cut(request, "\r\n")
		return "MESSAGE sip:contact@127.0.0.1:5060;transport=tcp SIP/2.0\r\n" + rest
	}
	w := r.dial("tcp")
	for _, c := range [][2]string{
		{engine, rewritten(plain(engine, "", "<Request/>"))},
		{engine, rewritten(plain(medic, "P-Called-Party-ID: <"+engine+">\r\n", "<Request/>"))},
		{"tel:+15550100", plain("tel:+1-555-0100", "", "<Request/>")},
		{"tel:+15550100", plain("sip:+15550100@mc.example.org;user=phone", "", "<Request/>")},
		{"sip:+15550101@tetra.example.org", plain("sip:+15550101@tetra.example.org;user=phone", "", "<Request/>")},
	} {
		w.expect(c[1], 200, "")
		if got := next(t, r.reports); got.Target != c[0] {
			t.Errorf("got %s, want %s", got.Target, c[0])
		}
	}
}

func TestAPeerThatTakesItsTimeGetsNoDuplicateAndHoldsUpNothing(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) { r.config.Timeout = 2 * time.Second })
	r.radioReports(2001, iwf.ReasonTalk)
	w := l.accept()
	slow := w.hear()
	w.say(slow.response(100, ""))
	for _, issi := range []idmap.ISSI{2002, 2001} {
		r.radioReports(issi, iwf.ReasonEmergency)
		m := w.hear()
		if !bytes.Contains(m.body, []byte(`"Emergency"`)) {
			t.Fatalf("got %s", m.body)
		}
		w.say(m.response(200, ""))
	}
	time.Sleep(2 * r.config.Timeout)
	w.say(slow.response(200, ""))
	r.eventually("all three are taken", func() bool { return r.adapter.Status()[0].Sent == 3 })
	if s := r.adapter.Status()[0]; s.Failed > 0 || w.in.R.Buffered() > 0 {
		t.Errorf("got %+v", s)
	}
}

func TestWhatTheCoreAddsToAReportReachesThePeer(t *testing.T) {
	r := newRig(t)
	sink, taken := r.adapter.Table().OfDomain(lms.DefaultIdentity), time.Now().Add(-time.Hour).UTC().Truncate(time.Second)
	for _, c := range []struct {
		sent iwf.Notification
		want mcx.Extension
	}{
		{iwf.Notification{ISSI: 4711, Fallback: true, Report: iwf.Report{Emergency: true}}, mcx.Extension{ISSI: 4711, Fallback: true, Cause: "no-fix"}},
		{iwf.Notification{Target: engine, Report: iwf.Report{Cause: iwf.CauseRevoked}}, mcx.Extension{Cause: "revoked"}},
		{iwf.Notification{Target: engine, Report: iwf.Report{Located: true, Position: santiago, Time: taken, Doubtful: true}}, mcx.Extension{Doubtful: true}},
		{
			iwf.Notification{Target: engine, Report: iwf.Report{Emergency: true, Located: true, Position: santiago, Received: taken, Cached: true, HasStatus: true}},
			mcx.Extension{Cached: true, Received: taken, HasStatus: true},
		},
	} {
		testenv.Must(t, sink.Deliver(t.Context(), []iwf.Notification{c.sent}))
		c.want.Technology = "TETRA"
		if got := next(t, r.reports); !reflect.DeepEqual(got.Extension, c.want) || !got.Time.Equal(c.sent.Report.Time) {
			t.Errorf("got %+v, want %+v", got, c.want)
		}
	}
}

func TestCheckNamesAnIdentityThatTheCoreDoesNotKnow(t *testing.T) {
	for _, mode := range []lms.Mode{lms.Server, lms.Client} {
		r := newRig(t, inMode(mode), func(r *rig) { r.lmsConfig.Requesters = []string{gateway} })
		if got := mc.Check(t.Context(), r.config)[0]; !got.Up {
			t.Errorf("%s: %+v", mode, got)
		}
		r.config.Identity = stranger
		if got := mc.Check(t.Context(), r.config)[0]; got.Up || !strings.HasPrefix(got.LastError, "identity: ") {
			t.Errorf("%s: %+v", mode, got)
		}
		if r.locates.Load() > 0 || len(r.notified) > 0 || slices.Contains(r.lms.Registered(), stranger) {
			t.Errorf("%s: the check located or registered somebody", mode)
		}
	}
}

func TestModesAreCheckedAndAMissingOneIsWarnedOf(t *testing.T) {
	config := func(p peering.PeerConfig) mc.Config {
		p.Name, p.Address = "lms", lms.DefaultListen
		if p.Identity == "" {
			p.Identity = lms.DefaultIdentity
		}
		return mc.Config{Identity: gateway, Peers: []peering.PeerConfig{p}}
	}
	for key, p := range map[string]peering.PeerConfig{
		"mode": {Mode: "proxy"}, "batch": {Mode: "client", Batch: 2}, "credentials": {Mode: "server", Credentials: "x"},
		"password": {User: "iwf"}, "user": {Password: password(t, "x")}, "proxy": {Proxy: "somewhere"},
		"expires": {Mode: "client", Expires: time.Millisecond}, "arc_radius_unit": {ArcRadiusUnit: 3}, "request_rate": {RequestRate: 5},
		"address": {Identity: "sips:lms@mc.example.org"}, "dispatchers[0]": {Dispatchers: []string{"bob"}},
	} {
		if err := config(p).Validate(); err == nil || !strings.HasPrefix(err.Error(), "peers[0]."+key+": ") {
			t.Errorf("got %v, want %s", err, key)
		}
	}
	none, named := config(peering.PeerConfig{}).Warnings(), config(peering.PeerConfig{Mode: "direct"}).Warnings()
	if len(none) != 1 || !strings.HasPrefix(none[0].Error(), "peers[0].mode: ") || len(named) > 0 {
		t.Errorf("got %v, and %v", none, named)
	}
}
