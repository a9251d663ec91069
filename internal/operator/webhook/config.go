package webhook

import (
	"errors"
	"fmt"
	"net"
	"net/url"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// Config says where a webhook is.
type Config struct {
	URL string `yaml:"url"`
	// SecretURL takes the place of URL where the address is itself the credential.
	SecretURL secret.Secret `yaml:"secret_url"`
	// Token is sent as a bearer token.
	Token secret.Secret  `yaml:"token"`
	TLS   tlsconf.Config `yaml:"tls"`
	// AllowPlaintext lets positions leave this machine without TLS.
	AllowPlaintext bool `yaml:"allow_plaintext"`
}

// Enabled reports whether any key is set.
func (c Config) Enabled() bool { return c != Config{} }

// Validate checks the settings, and reads no secret. No error quotes the URL.
func (c Config) Validate() error {
	if !c.Enabled() {
		return nil
	}
	if (c.URL == "") == c.SecretURL.IsZero() {
		return errors.New("url: give either url or secret_url")
	}
	if err := c.SecretURL.Validate(); err != nil {
		return fmt.Errorf("secret_url.%w", err)
	}
	if err := c.Token.Validate(); err != nil {
		return fmt.Errorf("token.%w", err)
	}
	if err := c.TLS.Validate(); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	if c.URL == "" {
		return nil
	}
	_, err := c.address()
	return err
}

// address reads the URL, from its secret if it has one.
func (c Config) address() (*url.URL, error) {
	key, text := "url", c.URL
	if !c.SecretURL.IsZero() {
		value, err := c.SecretURL.Value()
		if err != nil {
			return nil, fmt.Errorf("secret_url.%w", err)
		}
		key, text = "secret_url", value
	}
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, fmt.Errorf("%s: is not an http or https URL", key)
	case u.User != nil && c.SecretURL.IsZero():
		return nil, errors.New("url: a password does not belong in this file: use secret_url, or token")
	case u.User != nil && !c.Token.IsZero():
		return nil, errors.New("token: the URL has a user and a password, and only one of the two can be sent")
	case u.Scheme == "http" && c.TLS.Enabled():
		return nil, errors.New("tls: is set, but the URL does not start with https")
	case u.Scheme == "http" && !c.AllowPlaintext && !auth.IsLoopback(net.JoinHostPort(u.Hostname(), u.Port())):
		return nil, fmt.Errorf("%s: positions would cross the network in the clear: use https, or set allow_plaintext", key)
	}
	return u, nil
}
