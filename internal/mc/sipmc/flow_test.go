package sipmc_test

import (
	"bytes"
	"context"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

func every(seconds uint32, id string) mcx.Configuration {
	return mcx.Configuration{Triggers: []mcx.Trigger{{Type: mcx.PeriodicReport, ID: id, Value: seconds}}}
}

func withTLS(r *rig) {
	authority := tlstest.NewAuthority(r)
	r.config.TLS, r.config.Listen = authority.Issue("iwf"), append(r.config.Listen, "tls://127.0.0.1:0")
	r.config.Peers[0].CertificateNames = []string{"lms"}
	r.lmsConfig.TLS, r.lmsConfig.Listen = authority.Issue("lms"), "tls://127.0.0.1:0"
}

var variants = map[string]func(*rig){
	"tcp": func(*rig) {},
	"udp": func(r *rig) { r.lmsConfig.Listen = "udp://127.0.0.1:0" },
	"tls": withTLS,
	"release 17": func(r *rig) {
		r.config.Peers[0].Release, r.lmsConfig.Release = 17, mcx.Release17
	},
}

func TestLMSLocatesAndTracksRadios(t *testing.T) {
	for name, variant := range variants {
		t.Run(name, func(t *testing.T) {
			r, ctx := newRig(t, variant), t.Context()

			response := r.ok(r.lms.Request(ctx, `r<"17">`, true, "SIP:engine-7@TETRA.example.org", medic, stranger))
			if !slices.Equal(response.Warnings, []string{"141 unknown target: " + stranger}) {
				t.Errorf("warnings %q", response.Warnings)
			}
			answers := map[string]lms.Report{}
			for range 2 {
				report := next(t, r.reports)
				answers[report.Target] = report
			}
			got := answers[engine]
			if _, hasSpeed := got.Position.Speed.Get(); got.ID != `r<"17">` || got.To != lms.DefaultRequester || got.Position.Distance(santiago.Point) > 1.4 || hasSpeed {
				t.Errorf("engine: %+v", got)
			}
			got = answers[medic]
			if got.Located || got.Extension.Cause != "no-fix" {
				t.Errorf("medic: %+v", got)
			}

			subscription := every(60, "minute")
			subscription.NonEmergency.Items = mcx.BearingAndSpeed
			r.ok(r.lms.Subscribe(ctx, subscription, engine))
			r.radioReports(2001, iwf.ReasonInterval)
			got = next(t, r.reports)
			if _, hasSpeed := got.Position.Speed.Get(); !slices.Equal(got.TriggerIDs, []string{"minute"}) || got.Emergency || hasSpeed == (name == "release 17") {
				t.Errorf("notification: %+v", got)
			}

			r.ok(r.lms.Cancel(ctx, engine))
			r.radioReports(2001, iwf.ReasonInterval)
			r.radioReports(2001, iwf.ReasonEmergency)
			got = next(t, r.reports)
			if !got.Emergency || got.To != lms.DefaultIdentity || got.Target != engine {
				t.Errorf("after the cancel, only the emergency: %+v", got)
			}
			r.radioReports(2002, iwf.ReasonTalk)
			got = next(t, r.reports)
			if !got.Extension.Talker || got.Target != medic {
				t.Errorf("talker: %+v", got)
			}
		})
	}
}

func TestTETRALocatesAndTracksMCUsers(t *testing.T) {
	for name, variant := range variants {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, ctx := newRig(t, variant), t.Context()

			n, err := r.gateway.Locate(ctx, console, commander, true)
			if err != nil || n.Report.Reason != iwf.ReasonRequest || n.Report.Position.Distance(paris) > 1.5 || !n.Report.Exact {
				t.Fatalf("got %+v, %v", n, err)
			}

			_, err = r.gateway.Subscribe(ctx, []string{commander}, iwf.Terms{Watcher: console, Criteria: []iwf.Criterion{
				{ID: "second", Kind: iwf.KindInterval, Value: 1}, {ID: "ptt", Kind: iwf.KindTalk},
			}})
			testenv.Must(r, err)
			until := func(reason iwf.Reason) iwf.Notification {
				for {
					if n := next(t, r.notified); n.Report.Reason == reason {
						return n
					}
				}
			}
			n = until(iwf.ReasonInterval)
			if !slices.Equal(n.Fired, []string{"second"}) {
				t.Errorf("notification: %+v", n)
			}
			r.ok(r.lms.Talk(ctx, commander, "sip:fire@mc.example.org"))
			n = until(iwf.ReasonTalk)
			if !n.Report.Talker || n.Report.Group != "sip:fire@mc.example.org" {
				t.Errorf("talker: %+v", n)
			}

			_, err = r.gateway.Cancel(ctx, []string{commander}, console)
			testenv.Must(r, err)
			r.eventually("the LMS has the cancel", func() bool { return r.lms.Configuration(commander).Cancels() })
			r.ok(r.lms.Emergency(ctx, commander))
			n = until(iwf.ReasonEmergency)
			if !n.Report.Emergency || n.ISSI != 7001 {
				t.Errorf("emergency: %+v", n)
			}
		})
	}
}

func TestTheDomainChoosesThePeer(t *testing.T) {
	t.Parallel()
	const visitor, stray = "sip:visitor@south.example.org", "sip:stray@west.example.org"
	south := listen(t)
	r := newRig(t, func(r *rig) {
		r.config.Peers = append(r.config.Peers, peering.PeerConfig{Name: "south", Identity: "sip:lms@south.example.org", Address: "tcp://" + south.Addr().String()})
		r.core.AnswerTimeout, r.core.Attempts = 2*time.Second, 1
	})
	r.add(idmap.Mapping{MCID: visitor, ISSI: 7002, Home: idmap.HomeMC}, idmap.Mapping{MCID: stray, ISSI: 7003, Home: idmap.HomeMC})
	_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: []string{visitor, commander}})
	testenv.Must(r, err)
	if m := south.accept().hear(); !bytes.Contains(m.body, []byte(visitor)) || !strings.Contains(m.start, "sip:lms@south.example.org") {
		t.Errorf("south got %s %s", m.start, m.body)
	}
	if got := next(t, r.questions); got.Info.RequestURI != commander || len(r.questions) > 0 {
		t.Errorf("the other got %+v", got)
	}
	r.dial("tcp").expect(plain(gateway, "P-Asserted-Identity: <sip:lms@south.example.org>\r\n", reportOf(commander, "", "")), 403, "domain")
	if n, err := r.gateway.Locate(t.Context(), console, stray, true); err != nil || n.Report.Cause != iwf.CauseUnreachable {
		t.Errorf("a domain that nobody serves: %+v, %v", n, err)
	}
}

func TestRefusalsOfTheLMSBecomeCauses(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(r *rig) { r.core.AnswerTimeout, r.core.Attempts = 500*time.Millisecond, 1 })
	for _, c := range []struct {
		status int
		want   iwf.Cause
	}{{403, iwf.CauseRefused}, {404, iwf.CauseUnknown}, {480, iwf.CauseSilent}, {415, iwf.CauseFailed}, {408, iwf.CauseUnreachable}} {
		r.lms.Refuse(c.status)
		if n, err := r.gateway.Locate(t.Context(), console, commander, true); err != nil || n.Report.Located || n.Report.Cause != c.want {
			t.Errorf("%d: got %v, %v", c.status, n.Report.Cause, err)
		}
	}
	r.lms.Refuse(403)
	_, err := r.gateway.Subscribe(t.Context(), []string{commander}, iwf.Terms{Watcher: console, Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 60}}})
	testenv.Must(r, err)
	if n := next(t, r.notified); n.Report.Cause != iwf.CauseRefused {
		t.Errorf("subscription: %+v", n)
	}
}

func TestSubscriptionsAreRenewed(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"on time":                 func(r *rig) { r.config.Renew, r.lmsConfig.Listen = 200*time.Millisecond, "udp://127.0.0.1:0" },
		"after a lost connection": func(*rig) {},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, change)
			_, err := r.gateway.Subscribe(t.Context(), []string{commander}, iwf.Terms{Watcher: console, Criteria: []iwf.Criterion{{Kind: iwf.KindDistance, Value: 500}}})
			testenv.Must(r, err)
			r.eventually("the LMS answers", func() bool { return r.adapter.Status()[0].Sent > 0 && !r.lms.Configuration(commander).Cancels() })
			testenv.Must(r, r.lms.Restart())
			r.eventually("the LMS is configured again", func() bool { return !r.lms.Configuration(commander).Cancels() })
		})
	}
}

func TestTriggerTable(t *testing.T) {
	r := newRig(t)
	area := &geo.Area{Center: paris, Radius: 500, Sweep: 360}
	response := r.ok(r.lms.Subscribe(t.Context(), mcx.Configuration{
		NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate, MinInterval: 10},
		Triggers: []mcx.Trigger{
			{Type: mcx.AnyCellChange, ID: "cell"}, {Type: "AnyPlmnChange", ID: "plmn"}, {Type: mcx.PeriodicReport, ID: "p", Value: 60},
			{Type: mcx.TravelledDistance, ID: "d", Value: 500}, {Type: mcx.InitialLogOn, ID: "on"}, {Type: mcx.GroupCallNonEmergency, ID: "group"},
			{Type: mcx.PrivateCallNonEmergency, ID: "private"}, {Type: mcx.LocationConfigurationReceived, ID: "now"},
			{Type: mcx.EnterSpecificArea, ID: "in", Area: area}, {Type: mcx.ExitSpecificArea, ID: "out", Area: area}, {Type: "AnyRatTypeChange", ID: "rat"},
		},
		EmergencyTriggers: []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "fast", Value: 5}},
	}, engine))
	if w := response.Warnings; len(w) != 2 || !strings.HasSuffix(w[0], ": plmn (AnyPlmnChange), rat (AnyRatTypeChange)") || !strings.HasSuffix(w[1], ": cell") {
		t.Errorf("warnings %q", w)
	}
	terms := r.gateway.SubscriptionsOf(engine)[0].Terms
	var got []string
	for _, c := range terms.Criteria {
		got = append(got, c.ID+"="+c.Kind.String())
		if c.InEmergency != (c.ID == "fast") {
			t.Errorf("%+v", c)
		}
	}
	want := "cell=cell-change p=interval d=distance on=log-on group=talk private=talk now=once in=enter out=exit fast=interval"
	if strings.Join(got, " ") != want || terms.MinInterval != 10*time.Second {
		t.Errorf("got %v, at most every %v", got, terms.MinInterval)
	}
	for !slices.Equal(next(t, r.reports).TriggerIDs, []string{"now"}) {
		t.Log("a Report that is not the immediate one")
	}
}

func TestScopeAndExpiry(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	configure := func(headers, scope, triggers string) received {
		return w.expect(plain(engine, headers, `<Configuration ConfigScope="`+scope+`"><TriggeringCriteria>`+triggers+`</TriggeringCriteria></Configuration>`), 200, "")
	}
	check := func(expires bool, want ...iwf.Criterion) {
		t.Helper()
		all := r.gateway.SubscriptionsOf(engine)
		if len(all) != min(len(want), 1) || len(all) == 1 && (!reflect.DeepEqual(all[0].Criteria, want) || all[0].Expires.IsZero() == expires) {
			t.Errorf("got %+v, want %+v", all, want)
		}
	}
	period, distance := iwf.Criterion{ID: "p", Kind: iwf.KindInterval, Value: 60}, iwf.Criterion{ID: "d", Kind: iwf.KindDistance, Value: 100}
	if m := configure("Expires: 600\r\n", "Full", `<PeriodicReport TriggerId="p">60</PeriodicReport>`); m.header.Get("Expires") != "600" {
		t.Errorf("headers %v", m.header)
	}
	configure("", "Update", `<TravelledDistance TriggerId="d">100</TravelledDistance>`)
	check(true, period, distance)
	configure("", "Update", `<PeriodicReport TriggerId="p">30</PeriodicReport>`)
	period.Value = 30
	check(true, distance, period)
	configure("", "Update", "")
	check(true, distance, period)
	configure("", "Full", `<TravelledDistance TriggerId="d">100</TravelledDistance>`)
	check(false, distance)
	configure("Expires: 0\r\n", "Full", `<TravelledDistance TriggerId="d">100</TravelledDistance>`)
	check(false)
}

func TestRequesterIsTheFirstThatIsNamed(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	const asserted = "P-Asserted-Identity: <tel:+4412345>, \"Smith, J\" <sip:asserted@mc.example.org>\r\n"
	body, contentType, err := mcx.Body{
		Document: mcx.Document{Requests: []mcx.Request{{ID: "r"}}}, Info: mcx.Info{RequestURI: engine, CallingUser: "sip:caller@mc.example.org"},
	}.Append(nil, mcx.Release18)
	testenv.Must(r, err)
	for want, request := range map[string]string{
		"sip:caller@mc.example.org":   message(medic, asserted, contentType, string(body)),
		"sip:asserted@mc.example.org": plain(engine+";transport=tcp", asserted, "<Request/>"),
		"sip:from@mc.example.org":     plain(engine, "", "<Request/>"),
	} {
		w.expect(request, 200, "")
		if got := next(t, r.reports); got.To != want || got.Target != engine {
			t.Errorf("got %+v, want it for %s", got, want)
		}
	}
}

func TestReportsTellTheirReason(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	w.expect(plain(lms.DefaultGatewayIdentity, "", reportOf(commander, "", "<TriggerId>theirs</TriggerId>")), 200, "")
	if n := next(t, r.notified); n.Report.Reason != iwf.ReasonUnspecified || !n.Report.Located {
		t.Errorf("unasked: %+v", n)
	}
	// What the gateway asked for goes to no audience.
	w.expect(plain(lms.DefaultGatewayIdentity, "", reportOf(commander, "", "<TriggerId>iwf-interval</TriggerId>")), 200, "")
	w.expect(plain(lms.DefaultGatewayIdentity, "", reportOf(commander, "", "<TriggerId>iwf-group-call</TriggerId>")), 200, "")
	if n := next(t, r.notified); n.Report.Reason != iwf.ReasonTalk {
		t.Errorf("talk: %+v", n)
	}
}

func TestAnAnswerNeedsOnlyItsRequestID(t *testing.T) {
	l := listen(t)
	r := newRig(t, l.asPeer)
	_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: []string{commander}})
	testenv.Must(r, err)
	w := l.accept()
	m := w.hear()
	w.say(m.response(200, ""))
	body, err := mcx.Parser{}.Body(m.header.Get("Content-Type"), m.body)
	testenv.Must(r, err)
	answer := reportOf("", `ReportID="`+body.Requests[0].ID+`"`, "")

	// It comes back on the connection that the gateway opened.
	w.expect(plain(lms.DefaultGatewayIdentity, "", answer), 200, "")
	if n := next(t, r.notified); !n.Answer || n.Target != commander || !n.Report.Located {
		t.Errorf("got %+v", n)
	}
	_, err = r.directory.Delete(context.Background(), commander, "")
	testenv.Must(r, err)
	r.add(idmap.Mapping{MCID: "sip:other@mc.example.org", ISSI: 7001, Home: idmap.HomeMC})
	w.expect(plain(lms.DefaultGatewayIdentity, "", answer), 403, "192")
}

func TestTapShowsBothDirections(t *testing.T) {
	r := newRig(t)
	events, stop := r.hub.Listen(2001)
	defer stop()
	r.ok(r.lms.Request(t.Context(), "r-1", true, engine, medic))
	var got []string
	for range 4 {
		e := next(t, events)
		got = append(got, map[bool]string{true: "in ", false: "out "}[e.Inbound]+e.Summary)
		if strings.Contains(e.Detail, medic) || strings.HasPrefix(e.Summary, "Report") && !strings.Contains(e.Detail, "\n    <CurrentLocation>") {
			t.Errorf("detail %s", e.Detail)
		}
	}
	if slices.Sort(got); !slices.Equal(got, []string{"in 200 OK", "in Request r-1", "out 200 OK", "out Report r-1"}) {
		t.Errorf("got %q", got)
	}
}

func TestOneTraceFromRequestToReport(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	otel.SetTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)))
	defer otel.SetTracerProvider(noop.NewTracerProvider())
	r := newRig(t)
	const id = "4bf92f3577b34da6a3ce929d0e0e4736"
	r.dial("tcp").expect(plain(engine, "traceparent: 00-"+id+"-00f067aa0ba902b7-01\r\n", "<Request/>"), 200, "")
	r.eventually("both spans end", func() bool { return len(spans.Ended()) == 2 })
	for _, span := range spans.Ended() {
		if span.SpanContext().TraceID().String() != id {
			t.Errorf("%s is in trace %s", span.Name(), span.SpanContext().TraceID())
		}
	}
}
