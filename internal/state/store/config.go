package store

import (
	"cmp"
	"errors"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const defaultPath = "./iwf.db"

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
	return c.validateRedis()
}
