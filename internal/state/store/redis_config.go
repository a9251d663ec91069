//go:build !slim

package store

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
)

const defaultPrefix = "iwf"

func (c Config) validateRedis() error {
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
