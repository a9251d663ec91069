package auth

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// OIDCPrefix starts the name of everybody whom the provider vouches for, so that
// none of them can pass for one of the configured users.
const OIDCPrefix = "oidc:"

// OIDC is an OpenID Connect provider, and what its tokens are worth here.
type OIDC struct {
	Issuer       string         `yaml:"issuer"`
	ClientID     string         `yaml:"client_id"`
	ClientSecret secret.Secret  `yaml:"client_secret"`
	TLS          tlsconf.Config `yaml:"tls"`
	// Scopes are asked for besides openid.
	Scopes []string `yaml:"scopes"`
	// Audience is that of the provider's access tokens for the API, where it is not ClientID.
	Audience   string `yaml:"audience"`
	NameClaim  string `yaml:"name_claim"`
	RolesClaim string `yaml:"roles_claim"`
	// Roles has, for each role, the values of RolesClaim that grant it.
	Roles map[Role][]string `yaml:"roles"`
}

// Enabled reports whether a provider is named.
func (o OIDC) Enabled() bool { return o.Issuer != "" }

func (o OIDC) nameClaim() string  { return cmp.Or(o.NameClaim, "preferred_username") }
func (o OIDC) rolesClaim() string { return cmp.Or(o.RolesClaim, "groups") }

func (o OIDC) validate() error {
	switch {
	case reflect.ValueOf(o).IsZero():
		return nil
	case o.Issuer == "":
		return errors.New("issuer: give the provider's URL, as its tokens have it in iss")
	case strings.Contains(o.Issuer, "/.well-known/"):
		return errors.New("issuer: give only what comes before /.well-known/")
	case !isProtected(o.Issuer):
		return fmt.Errorf("issuer: %q is not an https URL, or an http URL on loopback", o.Issuer)
	case o.ClientID == "":
		return errors.New("client_id: give the ID under which the gateway is registered at the provider")
	case len(o.Roles) == 0:
		return fmt.Errorf("roles: say which values of the claim %s grant a role, as in {operator: [dispatchers]}", o.rolesClaim())
	}
	for _, role := range slices.Sorted(maps.Keys(o.Roles)) {
		if err := role.validate(); err != nil {
			return fmt.Errorf("roles.%s: %w", role, err)
		}
		if i := slices.Index(o.Roles[role], ""); i >= 0 {
			return fmt.Errorf("roles.%s[%d]: is empty", role, i)
		}
	}
	if err := o.ClientSecret.Validate(); err != nil {
		return fmt.Errorf("client_secret.%w", err)
	}
	if err := o.TLS.Validate(); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	return nil
}

// isProtected reports whether what comes from a URL is safe from the network.
func isProtected(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Host != "" && (u.Scheme == "https" || u.Scheme == "http" && IsLoopback(net.JoinHostPort(u.Hostname(), u.Port())))
}

// signedToken is a token with a good signature. What it grants is worked out at each
// look, as the settings and the time move on.
type signedToken struct {
	issuer, subject, nonce string
	audience               []string
	expiry                 time.Time
	claims                 claims
}

type claims map[string]json.RawMessage

// values returns a claim that is a string or a list of them. Dots lead into objects,
// but may also be part of a name, such as https://example.org/roles.
func (c claims) values(path string) []string {
	if raw, found := c[path]; found {
		var one string
		if err := json.Unmarshal(raw, &one); err == nil {
			return []string{one}
		}
		var many []string
		_ = json.Unmarshal(raw, &many) // what is not a string grants nothing
		return many
	}
	for i, r := range path {
		if r != '.' {
			continue
		}
		var inner claims
		if err := json.Unmarshal(c[path[:i]], &inner); err == nil {
			return inner.values(path[i+1:])
		}
	}
	return nil
}

// principal returns whom a token stands for now. They may have no role.
func (o OIDC) principal(t *signedToken) (Principal, error) {
	forUs := slices.ContainsFunc(t.audience, func(a string) bool { return a != "" && (a == o.ClientID || a == o.Audience) })
	name := t.claims.values(o.nameClaim())
	switch {
	case t.issuer != o.Issuer:
		return Principal{}, errors.New("auth.oidc.issuer has changed")
	case !forUs:
		return Principal{}, fmt.Errorf("the token is for %.200q, and not for auth.oidc.client_id or audience", t.audience)
	case len(name) != 1 || name[0] == "":
		// Falling back on another claim would let its holder slip past a deny rule.
		return Principal{}, fmt.Errorf("the token has no claim %s: have the provider add it, or change auth.oidc.name_claim", o.nameClaim())
	case o.nameClaim() == "email" && strings.Trim(string(t.claims["email_verified"]), `"`) == "false":
		return Principal{}, errors.New("the provider has not verified the token's e-mail address")
	}
	p := Principal{Name: OIDCPrefix + name[0]}
	// The policy's rules are read with the domain in lower case.
	if user, domain, found := strings.Cut(p.Name, "@"); found {
		p.Name = user + "@" + strings.ToLower(domain)
	}
	if !time.Now().Before(t.expiry) {
		return p, errExpired(t.expiry)
	}
	held := t.claims.values(o.rolesClaim())
	for _, role := range slices.Sorted(maps.Keys(o.Roles)) {
		if slices.ContainsFunc(o.Roles[role], func(value string) bool { return slices.Contains(held, value) }) {
			p.Roles = append(p.Roles, role)
		}
	}
	return p, nil
}

// whyNoRole explains a token that grants none.
func (o OIDC) whyNoRole(t *signedToken) string {
	if held := t.claims.values(o.rolesClaim()); len(held) > 0 {
		return fmt.Sprintf("nothing in the token's claim %s, %.100q, is in auth.oidc.roles", o.rolesClaim(), held[:min(len(held), 20)])
	}
	return fmt.Sprintf("the token has nothing in the claim %s, which auth.oidc.roles_claim names", o.rolesClaim())
}
