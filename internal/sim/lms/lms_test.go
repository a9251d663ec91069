package lms_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	gateway   = lms.DefaultGatewayIdentity
	core      = lms.DefaultIdentity
	commander = "sip:commander@mc.example.org"
	engine    = "sip:engine-7@tetra.example.org"
	patience  = 30 * time.Second
)

var (
	paris    = geo.Point{Lat: 48.85, Lon: 2.35}
	periodic = mcx.Configuration{Triggers: []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "p", Value: 1}}}
	request  = mcx.Document{Requests: []mcx.Request{{ID: "r"}}}
)

// rig is an LMS, and a bare SIP endpoint in the gateway's place.
type rig struct {
	*lms.LMS
	t       *testing.T
	link    *sipnet.Link
	heard   chan mcx.Body
	reports chan lms.Report
}

func newRig(t *testing.T, transport string, c lms.Config) *rig {
	r := &rig{t: t, heard: make(chan mcx.Body, 16), reports: make(chan lms.Report, 16)}
	e := testenv.Value(sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{{Transport: transport, Host: "127.0.0.1"}},
		Limits: sipnet.Limits{Body: 1 << 16, Connections: 4, Transactions: 100, Timeout: patience},
		Party:  func(sipnet.Origin) string { return "lms" }, Dropped: func(sipnet.Origin, string) {},
		Handle: func(m *sipnet.Request) {
			repeated := m.Repeated()
			if !repeated {
				r.heard <- testenv.Value(mcx.Parser{}.Body(m.MediaType(), m.Body()))
				m.Respond(sipnet.Response{Status: 200})
			}
		},
	}))
	t.Cleanup(e.Close)
	e.Serve()
	c.Listen, c.Gateway = transport+"://127.0.0.1:0", e.Addresses()[0].String()
	c.Users, c.OnReport = []lms.User{{ID: commander, Position: paris}}, func(report lms.Report) { r.reports <- report }
	r.LMS = testenv.Value(lms.New(c))
	t.Cleanup(r.Close)
	r.link = e.Link(testenv.Value(sipnet.ParseAddress(r.Address())))
	return r
}

func (r *rig) expect(want, from, to string, b mcx.Body) {
	r.t.Helper()
	body, contentType, err := b.Append(nil, mcx.Release18)
	testenv.Must(r.t, err)
	response, err := r.link.Send(r.t.Context(), &sipnet.Message{Method: "MESSAGE", URI: to, From: from, To: to, ContentType: contentType, Body: body})
	if err != nil || !strings.HasPrefix(response.String(), want) {
		r.t.Fatalf("%s: got %v, %v, want %s", b.Summary(), response, err, want)
	}
}

func (r *rig) register(id, parameters string) (sipnet.Response, error) {
	contact := testenv.Value(r.link.Contact(r.t.Context())).URI("u")
	return r.link.Send(r.t.Context(), &sipnet.Message{
		Method: "REGISTER", URI: "sip:mc.example.org", From: id, To: id, Headers: "Contact: <" + contact + ">" + parameters + "\r\n",
	})
}

func next[T any](t *testing.T, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

func reports(all ...mcx.Report) mcx.Body { return mcx.Body{Document: mcx.Document{Reports: all}} }

func TestServerModeIsAsStrictAsOpenMCX(t *testing.T) {
	own := mcx.Configuration{EmergencyTriggers: periodic.Triggers}
	r := newRig(t, "tcp", lms.Config{Mode: lms.Server, Configuration: own, Requesters: []string{gateway}})
	list := []string{"sip:nobody@mc.example.org", commander}
	r.expect("403 Forbidden: 192", gateway, core, mcx.Body{Document: request, Info: mcx.Info{RequestURI: commander}})
	r.expect("403", gateway, commander, mcx.Body{Document: request, Targets: list})
	r.expect("403", gateway, core, mcx.Body{Document: mcx.Document{Requests: []mcx.Request{{}}}, Targets: list})
	r.expect("404 Not Found: 141", gateway, core, mcx.Body{Document: request, Targets: list, Info: mcx.Info{CallingUser: engine}})
	r.expect("200", gateway, core, mcx.Body{Document: request, Targets: list})
	if got := next(t, r.heard).Reports[0]; got.ID != "r" || got.Target != commander || got.Position.Distance(paris) > 2 {
		t.Errorf("got %+v", got)
	}

	if len(r.Configuration(commander).EmergencyTriggers) != 1 {
		t.Error("the user lacks the core's own Configuration")
	}
	r.expect("200", gateway, core, mcx.Body{Document: mcx.Document{Configurations: []mcx.Configuration{periodic}}, Targets: list})
	if len(r.Configuration(commander).EmergencyTriggers) != 0 {
		t.Error("a Configuration left the user's emergency reporting alone")
	}

	answer := mcx.Report{ID: "q", Target: engine}
	r.expect("403", gateway, core, reports(answer))
	testenv.Value(r.Request(t.Context(), "q", true, engine))
	if got := next(t, r.heard); !slices.Equal(got.Targets, []string{engine}) || got.Info.CallingUser != lms.DefaultRequester {
		t.Errorf("got %+v", got)
	}
	r.expect("403", gateway, core, reports(answer, answer))
	r.expect("200", gateway, core, reports(answer))
	r.expect("200", gateway, commander, reports(mcx.Report{Target: engine}))
	if first, second := next(t, r.reports), next(t, r.reports); first.To != lms.DefaultRequester || second.To != commander || len(r.Refusals()) != 6 {
		t.Errorf("got %+v and %+v, and refused %q", first, second, r.Refusals())
	}
}

func TestClientModeIsAsStrictAsVectorcore(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		r := newRig(t, transport, lms.Config{Mode: lms.Client, Configuration: periodic, Requesters: []string{gateway, engine}})
		located := mcx.Report{Target: engine, Located: true, Position: geo.Position{Point: paris}}
		r.expect("403", gateway, core, reports(located))
		r.expect("403", "sip:stranger@tetra.example.org", core, reports(located))
		r.expect("400", gateway, core, mcx.Body{Document: mcx.Document{Configurations: []mcx.Configuration{periodic}}, Info: mcx.Info{RequestURI: commander}})
		r.expect("404", gateway, core, mcx.Body{Document: request, Targets: []string{commander}})

		ignored := testenv.Value(r.register(engine, ""))
		if _, err := r.Request(t.Context(), "r", false, engine); !ignored.OK() || err == nil {
			t.Errorf("without the feature tag: %v, then %v", ignored, err)
		}
		for _, id := range []string{engine, gateway} {
			testenv.Value(r.register(id, ";+g.3gpp.mcptt"))
			if got := next(t, r.heard); got.Info.RequestURI != id || len(got.Configurations) != 1 {
				t.Errorf("got %+v", got)
			}
		}
		testenv.Value(r.Request(t.Context(), "r", false, engine))
		if got := next(t, r.heard); got.Info != (mcx.Info{RequestURI: engine}) || got.Requests[0].ID != "" {
			t.Errorf("got %+v", got)
		}
		for _, report := range []mcx.Report{located, {Target: commander}} {
			r.expect("200", engine, core, reports(report))
			if stored, _ := r.LastReport(engine); stored.Located != report.Located || next(t, r.reports).Target != engine {
				t.Errorf("stored %+v", stored)
			}
		}
		r.expect("200", gateway, core, mcx.Body{Document: request, Info: mcx.Info{RequestURI: commander}})
		if got := next(t, r.heard); got.Info.CallingUser != commander || got.Reports[0].ID != "" || !got.Reports[0].Located {
			t.Errorf("got %+v", got)
		}
		testenv.Value(r.CancelAlert(t.Context(), commander))
		if got := next(t, r.heard); got.Info.Alert != mcx.AlertCancelled {
			t.Errorf("got %+v", got)
		}

		testenv.Value(r.register(engine, ";+g.3gpp.mcptt;expires=0"))
		left := r.Registered()
		testenv.Must(t, r.Restart())
		if !slices.Equal(left, []string{gateway}) || len(r.Registered()) > 0 {
			t.Errorf("registered: %v, and after a restart %v", left, r.Registered())
		}
	}
}

func TestAccountsAndExpiry(t *testing.T) {
	r := newRig(t, "udp", lms.Config{Mode: lms.Client, Accounts: map[string]string{"iwf": "right"}, Expires: time.Minute})
	for password, want := range map[string]error{"right": nil, "wrong": sipnet.ErrWrongPassword} {
		r.link.SetAccount(&sipnet.Account{User: "iwf", Password: password})
		response, err := r.register(engine, ";expires=3600;+g.3gpp.mcptt")
		granted, _ := response.Expires(testenv.Value(r.link.Contact(t.Context())).URI("u"))
		if !errors.Is(err, want) || (err == nil && granted != time.Minute) {
			t.Errorf("%s password: %v for %v, %v", password, response, granted, err)
		}
	}
}
