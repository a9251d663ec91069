package store

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
)

const (
	defaultPath   = "./iwf.db"
	defaultPrefix = "iwf"
)

// Config says where the store is. All but URL is for Redis.
type Config struct {
	// URL is the path of the embedded file, or what redisconn.Parse reads.
	URL string `yaml:"url"`
	// Password is used in place of one in the URL.
	Password secret.Secret `yaml:"password"`
	// SentinelUser is the user at the sentinels, who have a list of their own.
	SentinelUser     string        `yaml:"sentinel_user"`
	SentinelPassword secret.Secret `yaml:"sentinel_password"`
	// TLS is for the rediss schemes.
	TLS tlsconf.Config `yaml:"tls"`
	// Prefix starts each key, and keeps apart gateways that share a Redis.
	Prefix string `yaml:"prefix"`
}

func (c Config) isRedis() bool { return strings.Contains(c.URL, "://") }

func (c Config) path() string { return cmp.Or(c.URL, defaultPath) }

// Validate checks the settings, and reads no file.
func (c Config) Validate() error {
	if !c.isRedis() {
		if strings.HasPrefix(c.URL, "redis:") {
			return errors.New("url: a Redis URL starts with redis://")
		}
		return nil
	}
	address, err := redisconn.Parse(c.URL)
	if err != nil {
		return fmt.Errorf("url: %w", err)
	}
	if err := c.Password.Validate(); err != nil {
		return fmt.Errorf("password.%w", err)
	}
	if err := c.SentinelPassword.Validate(); err != nil {
		return fmt.Errorf("sentinel_password.%w", err)
	}
	if c.SentinelUser != "" && address.Kind != redisconn.Sentinel {
		return errors.New("sentinel_user: is set, but the store's URL does not start with redis+sentinel")
	}
	if c.SentinelUser != "" && c.SentinelPassword.IsZero() {
		return errors.New("sentinel_user: needs sentinel_password")
	}
	if err := c.TLS.Validate(); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	if c.TLS.Enabled() && !address.TLS {
		return errors.New("tls: is set, but the store's URL does not start with rediss")
	}
	if strings.ContainsAny(c.Prefix, "{} \t\r\n") {
		return errors.New("prefix: must hold no braces and no white space")
	}
	return nil
}

func (c Config) redisOptions() (o redisconn.Options, err error) {
	o.Prefix, o.SentinelUser = cmp.Or(c.Prefix, defaultPrefix), c.SentinelUser
	if o.Address, err = redisconn.Parse(c.URL); err != nil {
		return o, fmt.Errorf("url: %w", err)
	}
	if !c.Password.IsZero() {
		if o.Password, err = c.Password.Value(); err != nil {
			return o, fmt.Errorf("password.%w", err)
		}
	}
	if o.SentinelPassword, err = c.SentinelPassword.Value(); err != nil {
		return o, fmt.Errorf("sentinel_password.%w", err)
	}
	if o.Keys, err = tlsconf.Load(c.TLS); err != nil {
		return o, fmt.Errorf("tls.%w", err)
	}
	return o, nil
}
