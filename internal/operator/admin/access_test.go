package admin_test

import (
	"context"
	"errors"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin/admintest"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func as(ctx context.Context, name string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+admintest.TokenOf(name))
}

func startWithUsers(t *testing.T) (*admintest.Gateway, []auth.User) {
	var users []auth.User
	for _, role := range []auth.Role{auth.Viewer, auth.Operator, auth.Admin, auth.Connector} {
		users = append(users, admintest.User(t, string(role), role))
	}
	g := admintest.Start(t, admintest.Options{Users: users})
	g.Map(engine, 2001)
	g.Map(medic, 2002)
	return g, users
}

func TestTLS(t *testing.T) {
	ours, theirs := tlstest.NewAuthority(t), tlstest.NewAuthority(t)
	alice := admintest.User(t, "alice", auth.Viewer)
	g := admintest.Start(t, admintest.Options{TLS: ours.Issue("gateway"), Users: []auth.User{
		alice, {Name: "bob", Roles: []auth.Role{auth.Viewer}, Certificate: "bob.example.org"},
	}})
	forged := theirs.Issue("bob.example.org")
	forged.CA = ours.File
	for name, c := range map[string]struct {
		client.Options
		want codes.Code
	}{
		"a token":                         {client.Options{Files: tlsconf.Config{CA: ours.File}, TokenFile: alice.Token.File}, codes.OK},
		"a certificate":                   {client.Options{Files: ours.Issue("bob.example.org")}, codes.OK},
		"no credentials":                  {client.Options{Files: tlsconf.Config{CA: ours.File}}, codes.Unauthenticated},
		"the certificate of no user":      {client.Options{Files: ours.Issue("alice")}, codes.Unauthenticated},
		"another authority's certificate": {client.Options{Files: forged}, codes.Unavailable},
		"a gateway that is not trusted":   {client.Options{Files: tlsconf.Config{CA: theirs.File}, TokenFile: alice.Token.File}, codes.Unavailable},
		"no TLS":                          {client.Options{TokenFile: alice.Token.File}, codes.Unavailable},
		"a wrong token and a good certificate": {
			client.Options{Files: ours.Issue("bob.example.org"), TokenFile: admintest.User(t, "eve").Token.File}, codes.Unauthenticated,
		},
	} {
		c.Address = g.Address
		if _, err := dial(t, c.Options).GetStatus(t.Context(), &iwfv1.GetStatusRequest{}); status.Code(err) != c.want {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestAReloadEndsTheStreamsOfARemovedUser(t *testing.T) {
	g, users := startWithUsers(t)
	c := dial(t, client.Options{Address: g.Address})
	leaving := testenv.Value(c.StreamPositions(as(t.Context(), "viewer"), &iwfv1.StreamPositionsRequest{}))
	staying := testenv.Value(c.StreamPositions(as(t.Context(), "admin"), &iwfv1.StreamPositionsRequest{}))
	testenv.Value(leaving.Recv())
	testenv.Value(staying.Recv())

	if err := g.Guard.Reload(auth.Config{Users: users[1:]}); err != nil {
		t.Fatal(err)
	}
	g.Report(2001, iwf.ReasonInterval)
	wantCode(t, failure(leaving.Recv()), codes.Unauthenticated, "changed")
	if got := testenv.Value(staying.Recv()).GetSightings(); got[0].GetMcId() != engine {
		t.Errorf("got %v", got)
	}
}

func TestThePolicyHoldsForOperators(t *testing.T) {
	g, _ := startWithUsers(t)
	ctx, c := as(t.Context(), "operator"), dial(t, client.Options{Address: g.Address})
	g.Report(2001, iwf.ReasonInterval)
	g.Report(2002, iwf.ReasonInterval)
	open := testenv.Value(c.StreamPositions(ctx, &iwfv1.StreamPositionsRequest{}))
	if got := testenv.Value(open.Recv()).GetSightings(); len(got) != 2 {
		t.Fatalf("before the rule: %v", got)
	}
	testenv.Value(open.Recv())
	trace := testenv.Value(c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: medic}))
	testenv.Value(trace.Recv())

	if err := g.Core.SetPolicy(ctx, iwf.Policy{{Effect: "deny", Requesters: []string{"operator"}, Targets: []string{medic}}, {Effect: "allow"}}); err != nil {
		t.Fatal(err)
	}
	every := &iwfv1.Subscription{McId: medic, Criteria: []*iwfv1.Criterion{{Kind: "interval", Value: 30}}}
	for _, err := range []error{
		failure(c.Locate(ctx, &iwfv1.LocateRequest{User: "2002"})),
		failure(c.GetRadioState(ctx, &iwfv1.GetRadioStateRequest{User: medic})),
		failure(c.ControlRadio(ctx, &iwfv1.ControlRadioRequest{User: medic, Control: iwfv1.Control_CONTROL_DISABLE})),
		failure(c.ClearEmergency(ctx, &iwfv1.ClearEmergencyRequest{User: medic})),
		failure(c.CreateSubscription(ctx, &iwfv1.CreateSubscriptionRequest{Subscription: every})),
		failure(testenv.Value(c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: medic})).Recv()),
		failure(testenv.Value(c.StreamPositions(ctx, &iwfv1.StreamPositionsRequest{Users: []string{engine, medic}})).Recv()),
	} {
		wantCode(t, err, codes.PermissionDenied, "by policy")
	}
	if got := snapshot(ctx, c); len(got) != 1 || got[0].GetMcId() != engine {
		t.Errorf("a new stream: %v", got)
	}
	if got := snapshot(as(t.Context(), "viewer"), c); len(got) != 2 {
		t.Errorf("another user's stream: %v", got)
	}

	g.Report(2002, iwf.ReasonInterval)
	for gone := false; !gone; {
		for _, s := range testenv.Value(open.Recv()).GetSightings() {
			if gone = gone || s.GetMcId() == medic; s.GetMcId() == medic && (!s.GetGone() || s.GetLocation() != nil) {
				t.Errorf("the open stream: %v", s)
			}
		}
	}
	g.Tap.Publish(tap.Event{ISSI: 2002, Summary: "LIP short report"})
	wantCode(t, failure(trace.Recv()), codes.PermissionDenied, "by policy")
	wantAudit(t, g, "locate operator "+medic+" forbidden", "inspect operator "+medic+" forbidden", "control operator "+medic+" forbidden",
		"trace operator "+medic+" forbidden", "positions operator "+medic+" forbidden", "positions operator * ok", "positions-end viewer * ok")
}

func TestOnlyAnAdminCancelsAnothersSubscription(t *testing.T) {
	g, _ := startWithUsers(t)
	c := dial(t, client.Options{Address: g.Address})
	testenv.Value(g.Core.Subscribe(t.Context(), []string{engine}, iwf.Terms{Watcher: iwf.Watcher{Sink: "lms"}, Criteria: []iwf.Criterion{{Kind: iwf.KindTalk}}}))
	request := &iwfv1.CancelSubscriptionRequest{User: engine, Watcher: &iwfv1.Watcher{Sink: "lms"}}

	wantCode(t, failure(c.CancelSubscription(as(t.Context(), "operator"), request)), codes.PermissionDenied, "admin role")
	testenv.Value(c.CancelSubscription(as(t.Context(), "admin"), request))
	if left := g.Core.SubscriptionsOf(engine); left != nil {
		t.Errorf("left: %v", left)
	}
	wantAudit(t, g, "cancel-for operator "+engine+" forbidden", "cancel-for admin "+engine+" ok")
}

func TestDrainingEndsStreamsAndFailsHealthChecks(t *testing.T) {
	ctx, g, c := start(t)
	conn := testenv.Value(grpc.NewClient(g.Address, grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()
	serving := func() bool {
		return testenv.Value(grpc_health_v1.NewHealthClient(conn).Check(ctx, nil)).GetStatus() == grpc_health_v1.HealthCheckResponse_SERVING
	}
	watch := testenv.Value(c.WatchMappings(ctx, &iwfv1.WatchMappingsRequest{}))
	positions := testenv.Value(c.StreamPositions(ctx, &iwfv1.StreamPositionsRequest{}))
	trace := testenv.Value(c.TraceMessages(ctx, &iwfv1.TraceMessagesRequest{User: engine}))
	next := func() []error {
		return []error{failure(watch.Recv()), failure(positions.Recv()), failure(trace.Recv())}
	}
	if err := errors.Join(next()...); err != nil || !serving() {
		t.Fatalf("before: %v", err)
	}
	g.Server.Drain()
	for _, err := range next() {
		wantCode(t, err, codes.Unavailable, "stopping")
	}
	if serving() {
		t.Error("still serving")
	}
}
