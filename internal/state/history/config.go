package history

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
)

const (
	defaultFolder = "./history"
	defaultSpool  = 1_000_000
)

// Config is the history block.
type Config struct {
	// Keep is how long an entry is kept. Nothing is recorded if it is zero.
	Keep time.Duration `yaml:"keep"`
	// Store is a folder, or the URL of PostgreSQL.
	Store string `yaml:"store"`
	// Password is used in place of one in the URL.
	Password secret.Secret `yaml:"password"`
	// Spool is the most entries that may wait for the store.
	Spool int `yaml:"spool"`
}

// Shared reports whether the store is one that several nodes can use.
func (c Config) Shared() bool { return strings.Contains(c.Store, "://") }

// Location returns the folder, or the URL without its password and options.
func (c Config) Location() string {
	if !c.Shared() {
		return cmp.Or(c.Store, defaultFolder)
	}
	u, err := url.Parse(c.Store)
	if err != nil {
		return "PostgreSQL"
	}
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// Validate checks the settings, and opens nothing.
func (c Config) Validate() error {
	scheme, _, _ := strings.Cut(c.Store, ":")
	onPostgres := scheme == "postgres" || scheme == "postgresql"
	switch {
	case c.Keep < 0 || c.Keep > 0 && c.Keep < time.Second:
		return errors.New("keep: must be a second or more, such as 720h")
	case c.Spool < 0:
		return errors.New("spool: must not be negative")
	case c.Shared() != onPostgres || !c.Shared() && strings.Contains(c.Store, "host="):
		return errors.New("store: must be a folder, or a URL that starts with postgres://")
	case !c.Shared() && !c.Password.IsZero():
		return errors.New("password: is set, but the store is no PostgreSQL")
	}
	if _, err := url.Parse(c.Store); c.Shared() && err != nil {
		// The parser's own words would repeat the password.
		return errors.New("store: is no valid URL: it takes the form postgres://USER@HOST:PORT/DATABASE, with the password in history.password")
	}
	if err := c.Password.Validate(); err != nil {
		return fmt.Errorf("password.%w", err)
	}
	return nil
}
