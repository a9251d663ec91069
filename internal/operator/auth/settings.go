package auth

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// minToken is the shortest token: nothing slows guessing but its length.
const minToken = 16

// settings is a Config with its secrets read. It does not change once it is in use.
type settings struct {
	open     bool
	accounts []account

	oidc         OIDC
	clientSecret string
	client       *http.Client
	// provider is nil if none is configured.
	provider *provider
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
	// signed is the token in authorization, once it has proved to be the provider's.
	signed *signedToken
}

func (c credentials) bearer() (token string, found bool) {
	scheme, token, _ := strings.Cut(c.authorization, " ")
	return strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
}

// Check reads the secrets, and returns the error that New would.
func (c Config) Check() error {
	_, err := readSettings(c)
	return err
}

func readSettings(c Config) (s *settings, err error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	s = &settings{open: c.Open(), oidc: c.OIDC}
	if s.accounts, err = readAccounts(c.Users); err != nil {
		return nil, err
	}
	if !c.OIDC.Enabled() {
		return s, nil
	}
	if s.clientSecret, err = c.OIDC.ClientSecret.Value(); err != nil {
		return nil, fmt.Errorf("oidc.client_secret.%w", err)
	}
	if s.client, err = newClient(c.OIDC.TLS); err != nil {
		return nil, fmt.Errorf("oidc.tls.%w", err)
	}
	s.provider = newProvider(c.OIDC.Issuer)
	s.provider.client.Store(s.client)
	return s, nil
}

func readAccounts(users []User) (accounts []account, err error) {
	for i, u := range users {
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

// holderOf returns the index of the account that has a token, or -1.
func (s *settings) holderOf(token string) int {
	found, digest := -1, sha256.Sum256([]byte(token))
	for i := range s.accounts {
		found = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(digest[:], s.accounts[i].digest[:]), i, found)
	}
	return found
}

// verify checks the signature of a token that is no user's. Only that may wait for the provider.
func (s *settings) verify(ctx context.Context, c credentials) (_ credentials, err error) {
	if token, found := c.bearer(); found && s.provider != nil && s.holderOf(token) < 0 {
		c.signed, err = s.provider.verify(ctx, token)
	}
	return c, err
}

// identify does no I/O. A wrong token is refused even beside a good certificate.
// With an error, the Principal has no role, and a name if that is known.
func (s *settings) identify(c credentials) (Principal, error) {
	if s.open {
		return Principal{Name: Anonymous, Roles: []Role{Admin, Connector}, Address: c.address}, nil
	}
	if c.signed != nil && s.provider != nil {
		return s.identifySigned(c)
	}
	found, refusal := -1, "a token or a client certificate is needed"
	token, byToken := c.bearer()
	switch {
	case byToken:
		found, refusal = s.holderOf(token), "the token is not known"
	case c.authorization != "":
		refusal = "the authorization header must be Bearer and a token"
	case len(c.names) > 0:
		refusal = "the client certificate names no user"
		found = slices.IndexFunc(s.accounts, func(a account) bool { return a.Certificate != "" && slices.Contains(c.names, a.Certificate) })
	}
	if found < 0 {
		return Principal{Address: c.address}, status.Error(codes.Unauthenticated, refusal)
	}
	user := s.accounts[found]
	p := Principal{Name: user.Name, Address: c.address}
	if byToken && isPast(user.Expires.at) {
		return p, errExpired(user.Expires.at)
	}
	p.Roles = user.Roles
	return p, nil
}

// expiryOf returns when credentials lapse, or the zero time if they do not.
func (s *settings) expiryOf(c credentials) time.Time {
	if c.signed != nil {
		return c.signed.expiry
	}
	if token, found := c.bearer(); found {
		if i := s.holderOf(token); i >= 0 {
			return s.accounts[i].Expires.at
		}
	}
	return time.Time{}
}

func (s *settings) identifySigned(c credentials) (Principal, error) {
	p, err := s.oidc.principal(c.signed)
	p.Address = c.address
	switch {
	case err != nil:
		return p, status.Error(codes.Unauthenticated, status.Convert(err).Message())
	case len(p.Roles) == 0:
		return p, status.Errorf(codes.PermissionDenied, "%s has no role: %s", p.Name, s.oidc.whyNoRole(c.signed))
	}
	return p, nil
}
