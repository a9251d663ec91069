package auth

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// Anonymous is the name of every caller while no user or provider is configured.
const Anonymous = "anonymous"

// Config lists who may call. With no users and no provider, every caller has every role.
type Config struct {
	Users []User `yaml:"users"`
	OIDC  OIDC   `yaml:"oidc"`
}

// Open reports whether every caller is let in.
func (c Config) Open() bool { return len(c.Users) == 0 && !c.OIDC.Enabled() }

// Knows reports whether a caller could have a name. Only the provider knows who its people are.
func (c Config) Knows(name string) bool {
	return c.Open() || c.ofProvider(name) || slices.ContainsFunc(c.Users, func(u User) bool { return u.Name == name })
}

func (c Config) ofProvider(name string) bool {
	return c.OIDC.Enabled() && strings.HasPrefix(name, OIDCPrefix)
}

// User is a person or a program, known by a token, a certificate or either.
type User struct {
	Name  string        `yaml:"name"`
	Roles []Role        `yaml:"roles" case:"any"`
	Token secret.Secret `yaml:"token"`
	// Expires ends the token, and not the certificate.
	Expires Expiry `yaml:"expires"`
	// Certificate is a name in a client certificate that the listener's CA signed.
	Certificate string `yaml:"certificate"`
}

// Validate checks the settings, and reads no token.
func (c Config) Validate() error {
	for i, u := range c.Users {
		if err := u.validate(c.Users[:i]); err != nil {
			return fmt.Errorf("users[%d].%w", i, err)
		}
		if c.ofProvider(u.Name) {
			return fmt.Errorf("users[%d].name: names that start with %s are the provider's", i, OIDCPrefix)
		}
	}
	if err := c.OIDC.validate(); err != nil {
		return fmt.Errorf("oidc.%w", err)
	}
	return nil
}

func (u User) validate(earlier []User) error {
	switch {
	case u.Name == "" || u.Name == Anonymous:
		return errors.New("name: each user needs a name of their own, for the audit log")
	case slices.ContainsFunc(earlier, func(o User) bool { return o.Name == u.Name }):
		return fmt.Errorf("name: %q is used twice", u.Name)
	case len(u.Roles) == 0:
		return errors.New("roles: give one or more of viewer, operator, admin and connector")
	case u.Token.IsZero() && u.Certificate == "":
		return errors.New("token: a user needs a token or a certificate")
	case u.Token.IsZero() && !u.Expires.at.IsZero():
		return errors.New("expires: is for a token, and a certificate has its own end")
	case u.Certificate != "" && slices.ContainsFunc(earlier, func(o User) bool { return o.Certificate == u.Certificate }):
		return fmt.Errorf("certificate: %q is used twice", u.Certificate)
	}
	for i, r := range u.Roles {
		if err := r.validate(); err != nil {
			return fmt.Errorf("roles[%d]: %w", i, err)
		}
	}
	if err := u.Token.Validate(); err != nil {
		return fmt.Errorf("token.%w", err)
	}
	return nil
}

// Listener is where the admin API or the HTTP pages are served.
type Listener struct {
	// Listen is HOST:PORT.
	Listen string         `yaml:"listen"`
	TLS    tlsconf.Config `yaml:"tls"`
	// AllowAnonymous lets a listener beyond loopback start with no users.
	AllowAnonymous bool `yaml:"allow_anonymous"`
	// AllowPlaintext lets one take tokens without TLS, behind a proxy that has it.
	AllowPlaintext bool `yaml:"allow_plaintext"`
}

// Validate checks the settings, and refuses those that would let the network in unawares.
func (l Listener) Validate(c Config) error {
	_, port, err := net.SplitHostPort(l.Listen)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return fmt.Errorf("listen: %q is not HOST:PORT", l.Listen)
	}
	if err := l.TLS.ValidateServer(); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	switch {
	case IsLoopback(l.Listen):
	case c.Open() && !l.AllowAnonymous:
		return fmt.Errorf("listen: %s is not loopback, and no credentials are configured: add auth.users, or set allow_anonymous", l.Listen)
	case !c.Open() && !l.TLS.Enabled() && !l.AllowPlaintext:
		return fmt.Errorf("listen: %s is not loopback, and tokens would cross the network in the clear: add tls, or set allow_plaintext", l.Listen)
	}
	return nil
}

// IsLoopback reports whether HOST:PORT can be reached from this machine only.
func IsLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.Unmap().IsLoopback()
}
