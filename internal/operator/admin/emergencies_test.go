package admin_test

import (
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestThePolicyHidesAnEmergencysPositionAndNeverTheEmergency(t *testing.T) {
	g, _ := startWithUsers(t)
	ctx, c := as(t.Context(), "operator"), dial(t, client.Options{Address: g.Address})
	stream := testenv.Value(c.WatchEmergencies(ctx, &iwfv1.WatchEmergenciesRequest{}))
	// next returns the first list of all three in which that many have a position.
	next := func(located int) {
		t.Helper()
		for {
			all, n := testenv.Value(stream.Recv()).GetEmergencies(), 0
			for _, e := range all {
				if e.GetWithheld() == (e.GetLocation() != nil) {
					t.Fatalf("got %v", e)
				}
				if !e.GetWithheld() {
					n++
				}
			}
			if len(all) == 3 && n == located {
				return
			}
		}
	}
	for _, issi := range []idmap.ISSI{2001, 2002, 2044} {
		g.Report(issi, iwf.ReasonEmergency)
	}
	next(3)
	testenv.Must(t, g.Core.SetPolicy(ctx, iwf.Policy{{Effect: "allow", Targets: []string{engine}}}))
	next(1)

	wantCode(t, failure(c.AcknowledgeEmergency(ctx, &iwfv1.AcknowledgeEmergencyRequest{Emergency: medic})), codes.PermissionDenied, "policy")
	wantCode(t, failure(c.CloseEmergency(ctx, &iwfv1.CloseEmergencyRequest{Emergency: "2002", Reason: "x"})), codes.PermissionDenied, "policy")
	wantCode(t, failure(c.CloseEmergency(ctx, &iwfv1.CloseEmergencyRequest{Emergency: "2001", Reason: strings.Repeat("x", 501)})), codes.InvalidArgument, "reason")
	closed := testenv.Value(c.CloseEmergency(ctx, &iwfv1.CloseEmergencyRequest{Emergency: "2044", Reason: " A test "}))
	if closed.GetOpen() || closed.GetLocation() != nil || closed.GetClosed().GetBy().GetId() != "operator" || closed.GetClosed().GetReason() != "A test" {
		t.Errorf("got %v", closed)
	}
	wantCode(t, failure(c.AcknowledgeEmergency(ctx, &iwfv1.AcknowledgeEmergencyRequest{Emergency: closed.GetId()})), codes.NotFound, "no open emergency")
}

func TestATraceOfEveryoneKeepsToThePolicy(t *testing.T) {
	g, _ := startWithUsers(t)
	c := dial(t, client.Options{Address: g.Address})
	testenv.Must(t, g.Core.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Requesters: []string{"operator"}, Targets: []string{medic}}, {Effect: "allow"}}))
	for user, want := range map[string][]uint32{"operator": {2044, 2001}, "admin": {0, 2002, 2044, 2001}} {
		trace := testenv.Value(c.TraceMessages(as(t.Context(), user), &iwfv1.TraceMessagesRequest{Everyone: true}))
		testenv.Value(trace.Recv())
		for _, issi := range []idmap.ISSI{0, 2002, 2044, 2001} {
			g.Tap.Publish(tap.Event{ISSI: issi})
		}
		for _, issi := range want {
			if got := testenv.Value(trace.Recv()).GetEvent().GetIssi(); got != issi {
				t.Errorf("%s got %d, want %d", user, got, issi)
			}
		}
	}
}
