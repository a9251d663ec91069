package auth

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// minToken is the shortest token: nothing slows guessing but its length.
const minToken = 16

// Guard admits or refuses calls.
type Guard struct {
	audit    *slog.Logger
	refusals metric.Int64Counter

	mu       sync.Mutex
	accounts []account
	calls    map[*call]struct{}
}

type account struct {
	User
	digest [sha256.Size]byte
}

// credentials is what a caller showed.
type credentials struct {
	authorization string
	names         []string
	address       string
}

// call is one in progress, which a Reload may end.
type call struct {
	credentials
	as  Principal
	end context.CancelCauseFunc
}

// New reads the users' tokens. Refusals go to audit. An error starts with the key at fault.
func New(c Config, audit *slog.Logger) (*Guard, error) {
	accounts, err := readAccounts(c)
	if err != nil {
		return nil, err
	}
	refusals, err := otel.Meter("iwf/auth").Int64Counter("iwf.auth.refusals",
		metric.WithDescription("Calls refused for their credentials or roles."))
	if err != nil {
		return nil, err
	}
	return &Guard{audit: audit, refusals: refusals, accounts: accounts, calls: map[*call]struct{}{}}, nil
}

// Check reads the users' tokens, and returns the error that New would.
func (c Config) Check() error {
	_, err := readAccounts(c)
	return err
}

func readAccounts(c Config) ([]account, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	var accounts []account
	for i, u := range c.Users {
		a := account{User: u}
		if !u.Token.IsZero() {
			token, err := u.Token.Value()
			if err != nil {
				return nil, fmt.Errorf("users[%d].token.%w", i, err)
			}
			if len(token) < minToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
				return nil, fmt.Errorf("users[%d].token: needs %d or more ASCII characters and no space, such as `openssl rand -hex 32` prints", i, minToken)
			}
			a.digest = sha256.Sum256([]byte(token))
			if j := slices.IndexFunc(accounts, func(o account) bool { return o.digest == a.digest }); j >= 0 {
				return nil, fmt.Errorf("users[%d].token: is the same as that of %s", i, accounts[j].Name)
			}
		}
		accounts = append(accounts, a)
	}
	return accounts, nil
}

// Accepts returns the error that Reload would give for a Config that has passed Check.
func (g *Guard) Accepts(c Config) error {
	// The listeners stay as they are, so the file cannot show that this is safe.
	if len(c.Users) == 0 && !g.Open() {
		return errors.New("users: removing them all would let anyone in, and needs a restart")
	}
	return nil
}

// Reload replaces the users, and ends each call in progress whose caller has
// gone or has other roles now. After an error the old users stay.
func (g *Guard) Reload(c Config) error {
	accounts, err := readAccounts(c)
	if err = cmp.Or(err, g.Accepts(c)); err != nil {
		return err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.accounts = accounts
	for c := range g.calls {
		if p, err := g.identify(c.credentials); err != nil || p.Name != c.as.Name || !slices.Equal(p.Roles, c.as.Roles) {
			c.end(status.Error(codes.Unauthenticated, "the caller's credentials or roles have changed"))
		}
	}
	return nil
}

// Open reports whether no user is configured, so that every caller is let in.
func (g *Guard) Open() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.accounts) == 0
}

// identify needs g.mu. A wrong token is refused even beside a good certificate.
func (g *Guard) identify(c credentials) (Principal, error) {
	if len(g.accounts) == 0 {
		return Principal{Name: Anonymous, Roles: []Role{Admin, Connector}, Address: c.address}, nil
	}
	found, refusal := -1, "a token or a client certificate is needed"
	switch scheme, token, _ := strings.Cut(c.authorization, " "); {
	case strings.EqualFold(scheme, "Bearer"):
		refusal = "the token is not known"
		digest := sha256.Sum256([]byte(strings.TrimSpace(token)))
		for i := range g.accounts {
			found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], g.accounts[i].digest[:]), i, found)
		}
	case c.authorization != "":
		refusal = "the authorization header must be Bearer and a token"
	case len(c.names) > 0:
		refusal = "the client certificate names no user"
		found = slices.IndexFunc(g.accounts, func(a account) bool { return a.Certificate != "" && slices.Contains(c.names, a.Certificate) })
	}
	if found < 0 {
		return Principal{Address: c.address}, status.Error(codes.Unauthenticated, refusal)
	}
	return Principal{Name: g.accounts[found].Name, Roles: g.accounts[found].Roles, Address: c.address}, nil
}

// authorize returns the context for a call, which holds the caller and ends if they lose their access.
func (g *Guard) authorize(ctx context.Context, c credentials, method string) (context.Context, error) {
	role, listed := roleFor(method)
	if role == public {
		return ctx, nil
	}
	g.mu.Lock()
	p, err := g.identify(c)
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
	context.AfterFunc(ctx, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.calls, c)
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
