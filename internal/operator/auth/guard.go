package auth

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Guard admits or refuses calls.
type Guard struct {
	audit    *slog.Logger
	refusals metric.Int64Counter
	// current is replaced under mu, so that no call is admitted by settings that a Reload has passed.
	current atomic.Pointer[settings]

	mu    sync.Mutex
	calls map[*call]struct{}
}

// call is one in progress, which a Reload or its token's expiry may end.
type call struct {
	credentials
	as  Principal
	end context.CancelCauseFunc
	// expiry is nil until the token has an end.
	expiry *time.Timer
}

// New reads the secrets, and does not ask the provider. Refusals go to audit. An error starts with the key at fault.
func New(c Config, audit *slog.Logger) (*Guard, error) {
	s, err := readSettings(c)
	if err != nil {
		return nil, err
	}
	refusals, err := otel.Meter("iwf/auth").Int64Counter("iwf.auth.refusals",
		metric.WithDescription("Calls refused for their credentials or roles."))
	if err != nil {
		return nil, err
	}
	g := &Guard{audit: audit, refusals: refusals, calls: map[*call]struct{}{}}
	g.current.Store(s)
	return g, nil
}

func (g *Guard) settings() *settings { return g.current.Load() }

// Accepts returns the error that Reload would give for a Config that has passed Check.
func (g *Guard) Accepts(c Config) error {
	// The listeners stay as they are, so the file cannot show that this is safe.
	if c.Open() && !g.Open() {
		return errors.New("users: removing them all would let anyone in, and needs a restart")
	}
	return nil
}

// Reload replaces the users and the provider, and ends each call in progress whose
// caller has gone or has other roles now. After an error the old ones stay.
func (g *Guard) Reload(c Config) error {
	s, err := readSettings(c)
	if err = cmp.Or(err, g.Accepts(c)); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	// The keys are kept, as the provider may be down.
	if old := g.settings().provider; old != nil && old.issuer == c.OIDC.Issuer {
		old.client.Store(s.client)
		s.provider = old
	}
	g.current.Store(s)
	for c := range g.calls {
		g.review(c)
	}
	return nil
}

// Open reports whether neither a user nor a provider is configured, so that every caller is let in.
func (g *Guard) Open() bool { return g.settings().open }

// review ends a call whose credentials are no longer worth what they were. It needs g.mu.
func (g *Guard) review(c *call) {
	p, err := g.settings().identify(c.credentials)
	switch expiry := g.settings().expiryOf(c.credentials); {
	case err == nil && p.Name == c.as.Name && slices.Equal(p.Roles, c.as.Roles):
		g.reviewAt(c, expiry)
	case isPast(expiry):
		c.end(errExpired(expiry))
	default:
		c.end(status.Error(codes.Unauthenticated, "the caller's credentials or roles have changed"))
	}
}

// reviewAt replaces the time of a call's next review. Zero is never. It needs g.mu.
func (g *Guard) reviewAt(c *call, when time.Time) {
	if c.expiry != nil {
		c.expiry.Stop()
	}
	if when.IsZero() {
		return
	}
	c.expiry = time.AfterFunc(time.Until(when), func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if _, going := g.calls[c]; going {
			g.review(c)
		}
	})
}

// authorize returns the context for a call, which holds the caller and ends if they lose their access.
func (g *Guard) authorize(ctx context.Context, c credentials, method string) (context.Context, error) {
	role, listed := roleFor(method)
	if role == public {
		return ctx, nil
	}
	c, err := g.settings().verify(ctx, c)
	if err != nil {
		g.refused(ctx, Principal{Address: c.address}, method, err)
		return nil, err
	}
	g.mu.Lock()
	p, err := g.settings().identify(c)
	switch {
	case err != nil:
	case !listed:
		err = status.Errorf(codes.PermissionDenied, "no role may call %s", method)
	case !p.Has(role):
		err = status.Errorf(codes.PermissionDenied, "this needs the %s role, which %s does not have", role, p.Name)
	default:
		ctx = g.track(NewContext(ctx, p), &call{credentials: c, as: p})
	}
	g.mu.Unlock()
	if err != nil {
		g.refused(ctx, p, method, err)
		return nil, err
	}
	return ctx, nil
}

// track needs g.mu.
func (g *Guard) track(ctx context.Context, c *call) context.Context {
	ctx, c.end = context.WithCancelCause(ctx)
	g.calls[c] = struct{}{}
	g.reviewAt(c, g.settings().expiryOf(c.credentials))
	context.AfterFunc(ctx, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.calls, c)
		g.reviewAt(c, time.Time{})
	})
	return ctx
}

func (g *Guard) refused(ctx context.Context, p Principal, method string, err error) {
	s := status.Convert(err)
	g.refusals.Add(ctx, 1, metric.WithAttributes(attribute.String("code", s.Code().String())))
	g.audit.LogAttrs(ctx, slog.LevelInfo, "access",
		slog.String("requester", p.Name), slog.String("from", p.Address), slog.String("method", method),
		slog.String("outcome", "forbidden"), slog.String("error", s.Message()))
}
