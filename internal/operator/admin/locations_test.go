package admin_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin/admintest"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func snapshot(ctx context.Context, c *client.Client, users ...string) (all []*iwfv1.Sighting) {
	stream := testenv.Value(c.StreamPositions(ctx, &iwfv1.StreamPositionsRequest{Users: users, Snapshot: true}))
	err := client.Each(stream, func(r *iwfv1.StreamPositionsResponse) error {
		all = append(all, r.GetSightings()...)
		return nil
	})
	return testenv.Value(all, err)
}

func TestLocate(t *testing.T) {
	ctx, g, c := start(t)
	l := testenv.Value(c.Locate(ctx, &iwfv1.LocateRequest{User: "2001"}))
	if l.GetMcId() != engine || l.GetLatitude() != admintest.Place.Lat || l.GetLongitude() != admintest.Place.Lon || l.GetUncertaintyM() != 19.2 {
		t.Errorf("got %v", l)
	}
	if l.SpeedKmh == nil || l.AltitudeM != nil || l.GetFixTime() == nil || l.GetCause() != "" {
		t.Errorf("a speed of zero is known, and the altitude is not: %v", l)
	}
	for issi, cause := range map[idmap.ISSI]string{admintest.NoFixISSI: "no-fix", admintest.SilentISSI: "silent"} {
		g.Map("sip:"+cause+"@example.org", issi)
		if l := testenv.Value(c.Locate(ctx, &iwfv1.LocateRequest{User: fmt.Sprint(issi)})); l.GetCause() != cause || l.Latitude != nil || l.Longitude != nil {
			t.Errorf("got %v, want %s and no position", l, cause)
		}
	}
	wantCode(t, failure(c.Locate(ctx, &iwfv1.LocateRequest{User: "77"})), codes.NotFound, "77")
	wantAudit(t, g, "locate anonymous "+engine+" ok", "locate anonymous 77 unknown")
}

func TestASwappedRadiosPositionIsNotGivenOut(t *testing.T) {
	ctx, g, c := start(t)
	g.Report(2001, iwf.ReasonInterval)
	g.Report(2002, iwf.ReasonInterval)
	stream := testenv.Value(c.StreamPositions(ctx, &iwfv1.StreamPositionsRequest{Users: []string{"2001"}}))
	if got := testenv.Value(stream.Recv()).GetSightings(); len(got) != 1 || got[0].GetLocation().GetLatitude() != admintest.Place.Lat || !testenv.Value(stream.Recv()).GetCaughtUp() {
		t.Fatalf("at the start: %v", got)
	}
	trace := testenv.Value(c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: engine}))
	testenv.Value(trace.Recv())

	testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: engine, Mapping: &iwfv1.Mapping{Issi: 2044}}))
	if s := testenv.Value(stream.Recv()).GetSightings()[0]; !s.GetGone() || s.GetIssi() != 2001 || s.GetLocation() != nil {
		t.Errorf("after the swap: %v", s)
	}
	wantCode(t, failure(trace.Recv()), codes.Aborted, "mapping has changed")
	if state := testenv.Value(c.GetRadioState(ctx, &iwfv1.GetRadioStateRequest{User: engine})); state.GetLastReport() != nil {
		t.Errorf("state: %v", state)
	}
	g.Report(2044, iwf.ReasonInterval)
	if s := testenv.Value(stream.Recv()).GetSightings()[0]; s.GetMcId() != engine || s.GetIssi() != 2044 {
		t.Errorf("the stream follows the MC ID: %v", s)
	}
}

func TestASubscriptionsLife(t *testing.T) {
	ctx, _, c := start(t)
	create := func(s *iwfv1.Subscription) (*iwfv1.Subscription, error) {
		return c.CreateSubscription(ctx, &iwfv1.CreateSubscriptionRequest{Subscription: s})
	}
	point := func(lat, lon float64) *iwfv1.Point { return &iwfv1.Point{Latitude: lat, Longitude: lon} }
	want := &iwfv1.Subscription{
		McId: engine, Issi: 2001, Watcher: &iwfv1.Watcher{Sink: "operator", Id: "anonymous"},
		MinInterval: durationpb.New(5 * time.Second), Details: []string{"altitude", "accuracy"}, ExpireTime: timestamppb.New(time.Now().Add(time.Hour)),
		Criteria: []*iwfv1.Criterion{
			{Id: "a", Kind: "interval", Value: 60, InEmergency: true},
			{Id: "b", Kind: "enter", Area: &iwfv1.Area{Center: point(1, 2), RadiusM: 300, StartDeg: 10, SweepDeg: 90}},
			{Id: "c", Kind: "exit", Area: &iwfv1.Area{Corners: []*iwfv1.Point{point(1, 1), point(1, 2), point(2, 1)}}},
		},
	}
	sent := proto.CloneOf(want)
	sent.McId, sent.Watcher = "2001", &iwfv1.Watcher{Sink: "lms", Id: "somebody else"}
	testenv.Value(create(sent))
	if got := testenv.Value(c.ListSubscriptions(ctx, &iwfv1.ListSubscriptionsRequest{User: engine})).GetSubscriptions(); len(got) != 1 || !proto.Equal(got[0], want) {
		t.Errorf("got %v, want %v", got, want)
	}

	talk := []*iwfv1.Criterion{{Kind: "talk"}}
	for field, s := range map[string]*iwfv1.Subscription{
		"criteria":         {McId: engine},
		"criteria[0].kind": {McId: engine, Criteria: []*iwfv1.Criterion{{Kind: "other"}}},
		"criteria[0].area": {McId: engine, Criteria: []*iwfv1.Criterion{{Kind: "enter", Area: &iwfv1.Area{RadiusM: 5}}}},
		"details":          {McId: engine, Criteria: talk, Details: []string{"colour"}},
		"expire_time":      {McId: engine, Criteria: talk, ExpireTime: timestamppb.New(time.Now().Add(-time.Second))},
		"mc_id":            {Criteria: talk},
	} {
		wantField(t, failure(create(s)), "subscription."+field)
	}

	testenv.Value(c.DeleteMapping(ctx, &iwfv1.DeleteMappingRequest{User: engine}))
	if got := testenv.Value(c.CancelSubscription(ctx, &iwfv1.CancelSubscriptionRequest{User: engine})); len(got.GetCriteria()) != 3 {
		t.Errorf("one that outlived its mapping: %v", got)
	}
	wantCode(t, failure(c.CancelSubscription(ctx, &iwfv1.CancelSubscriptionRequest{User: medic})), codes.NotFound, "no such subscription")
}

func TestSubscriptionsComeOnceEachInAnyPageSize(t *testing.T) {
	ctx, g, c := start(t)
	testenv.Value(g.Directory.CreateRange(ctx, idmap.Range{First: 100, Last: 199, Template: "sip:{issi}@example.org"}))
	var targets, want []string
	for issi := 100; issi < 130; issi++ {
		id := fmt.Sprintf("sip:%d@example.org", issi)
		targets, want = append(targets, id), append(want, id+" a", id+" b")
	}
	for _, w := range []iwf.Watcher{{Sink: "lms", ID: "b"}, {Sink: "lms", ID: "a"}, {Sink: iwf.OperatorSink, ID: "c"}} {
		testenv.Value(g.Core.Subscribe(ctx, targets, iwf.Terms{Watcher: w, Criteria: []iwf.Criterion{{Kind: iwf.KindTalk}}}))
	}
	for _, size := range []int32{1, 2, 7, 59, 60, 61} {
		var got []string
		for request := (&iwfv1.ListSubscriptionsRequest{Sink: "lms", PageSize: size}); ; {
			page := testenv.Value(c.ListSubscriptions(ctx, request))
			for _, s := range page.GetSubscriptions() {
				got = append(got, s.GetMcId()+" "+s.GetWatcher().GetId())
			}
			if request.PageToken = page.GetNextPageToken(); request.PageToken == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("in pages of %d: %v", size, got)
		}
	}
}

func TestControls(t *testing.T) {
	ctx, g, c := start(t)
	control := func(user string, what iwfv1.Control, r *iwfv1.Restriction) (*iwfv1.ControlRadioResponse, error) {
		return c.ControlRadio(ctx, &iwfv1.ControlRadioRequest{User: user, Control: what, Restriction: r})
	}
	state := func() *iwfv1.RadioState {
		return testenv.Value(c.GetRadioState(ctx, &iwfv1.GetRadioStateRequest{User: engine}))
	}

	if a := testenv.Value(control(engine, iwfv1.Control_CONTROL_DISABLE, nil)); a.GetResult() != "ok" || a.Enabled == nil || a.GetEnabled() || !state().GetDisabled() {
		t.Errorf("disable: %v, %v", a, state())
	}
	if a := testenv.Value(control(engine, iwfv1.Control_CONTROL_ENABLE, nil)); !a.GetEnabled() || state().GetDisabled() {
		t.Errorf("enable: %v, %v", a, state())
	}
	slower := &iwfv1.Restriction{Factor: 4, Duration: durationpb.New(time.Hour)}
	if testenv.Value(control(engine, iwfv1.Control_CONTROL_RESTRICT, slower)); !proto.Equal(state().GetRestriction(), slower) {
		t.Errorf("restrict: %v", state())
	}
	wantField(t, failure(control(engine, iwfv1.Control_CONTROL_RESTRICT, &iwfv1.Restriction{Factor: 0.5})), "restriction.factor")
	wantField(t, failure(control(engine, iwfv1.Control_CONTROL_UNSPECIFIED, nil)), "control")
	wantCode(t, failure(control(engine, iwfv1.Control_CONTROL_FETCH_BACKLOG, nil)), codes.FailedPrecondition, "profile")
	g.Map("sip:silent@example.org", admintest.SilentISSI)
	wantCode(t, failure(control("2999", iwfv1.Control_CONTROL_READ_TRIGGERS, nil)), codes.DeadlineExceeded, "no answer")

	g.Report(2001, iwf.ReasonEmergency)
	if s := state(); !s.GetEmergency() || s.GetLastReport().GetReason() != "emergency" || s.GetVia() != "pei" {
		t.Errorf("in an emergency: %v", s)
	}
	if testenv.Value(c.ClearEmergency(ctx, &iwfv1.ClearEmergencyRequest{User: engine})); state().GetEmergency() {
		t.Error("the emergency was not cleared")
	}
	wantAudit(t, g, "disable anonymous "+engine+" ok", "clear-emergency anonymous "+engine+" ok", "inspect anonymous "+engine+" ok")
}

func TestATraceHasOneUsersMessages(t *testing.T) {
	ctx, g, c := start(t)
	trace := testenv.Value(c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: engine}))
	testenv.Value(trace.Recv())
	g.Tap.Publish(tap.Event{ISSI: 2002, Summary: "another's"})
	g.Tap.Publish(tap.Event{ISSI: 2001, Side: idmap.HomeMC, Party: "lms", Inbound: true, Summary: "Request", Detail: "not \xff UTF-8"})
	if e := testenv.Value(trace.Recv()).GetEvent(); e.GetSummary() != "Request" || e.GetSide() != "mc" || !e.GetInbound() || e.GetDetail() != "not \ufffd UTF-8" {
		t.Errorf("got %v", e)
	}
	wantAudit(t, g, "trace anonymous "+engine+" ok")
}
