package admin_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin/admintest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

const (
	engine = "sip:engine-7@tetra.example.org"
	medic  = "sip:medic-3@tetra.example.org"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func dial(t *testing.T, o client.Options) *client.Client {
	c := testenv.Value(client.New(o))
	t.Cleanup(func() { c.Close() })
	return c
}

// start returns a gateway that lets everyone in, with engine as 2001 and medic as 2002.
func start(t *testing.T) (context.Context, *admintest.Gateway, *client.Client) {
	g := admintest.Start(t, admintest.Options{})
	g.Map(engine, 2001)
	g.Map(medic, 2002)
	return t.Context(), g, dial(t, client.Options{Address: g.Address})
}

func failure[T any](_ T, err error) error { return err }

func wantCode(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if s := status.Convert(err); s.Code() != code || !strings.Contains(s.Message(), text) {
		t.Errorf("got %v, want %v with %q", err, code, text)
	}
}

func wantField(t *testing.T, err error, field string) {
	t.Helper()
	wantCode(t, err, codes.InvalidArgument, field)
	for _, detail := range status.Convert(err).Details() {
		if bad, ok := detail.(*errdetails.BadRequest); ok && bad.GetFieldViolations()[0].GetField() == field {
			return
		}
	}
	t.Errorf("%v has no detail that names %s", err, field)
}

// wantAudit looks for lines given as "action requester target outcome".
func wantAudit(t *testing.T, g *admintest.Gateway, want ...string) {
	t.Helper()
	lines, text := g.Audit()
	for _, w := range want {
		if !slices.ContainsFunc(lines, func(l admintest.AuditLine) bool {
			return strings.Join([]string{l.Audit, l.Requester, l.Target, l.Outcome}, " ") == w
		}) {
			t.Errorf("no audit line %q in:\n%s", w, text)
		}
	}
	for _, private := range []string{"33.85", "151.21", "the-token-of"} {
		if strings.Contains(text, `"`+private) || strings.Contains(text, "-"+private) || strings.Contains(text, " "+private) {
			t.Errorf("the audit log holds %s:\n%s", private, text)
		}
	}
}
