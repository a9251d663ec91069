// Package config reads the gateway's configuration file. Each package has its
// own settings and checks; this one composes them, and gives every error its
// file, line and key.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/console"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/feed"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/webhook"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/telemetry"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/state/history"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// DefaultAdmin is where the admin API listens, and where the command line looks for it.
const DefaultAdmin = "127.0.0.1:50051"

// Config is the whole file.
type Config struct {
	// Store is the path of the embedded file, or the URL of Redis.
	Store   string           `yaml:"store"`
	Redis   Redis            `yaml:"redis"`
	Backups store.Schedule   `yaml:"backups"`
	Cluster Cluster          `yaml:"cluster"`
	Admin   auth.Listener    `yaml:"admin"`
	HTTP    console.Config   `yaml:"http"`
	Auth    auth.Config      `yaml:"auth"`
	Log     telemetry.Config `yaml:"log"`
	Gateway iwf.Config       `yaml:"gateway"`
	Policy  iwf.Policy       `yaml:"policy"`
	MC      mc.Config        `yaml:"mc"`
	TETRA   TETRA            `yaml:"tetra"`
	Feeds   feed.Configs     `yaml:"feeds"`

	Emergencies Emergencies    `yaml:"emergencies"`
	History     history.Config `yaml:"history"`

	source   source
	warnings []string
	webhook  *webhook.Sink
}

// expiryNotice is how long before a certificate's end the warnings begin.
const expiryNotice = 30 * 24 * time.Hour

// Warnings returns what Load found that is no reason to keep a gateway from starting.
func (c *Config) Warnings() []string { return c.warnings }

// Redis is what a store on Redis needs besides its URL.
type Redis struct {
	Password         secret.Secret  `yaml:"password"`
	SentinelUser     string         `yaml:"sentinel_user"`
	SentinelPassword secret.Secret  `yaml:"sentinel_password"`
	TLS              tlsconf.Config `yaml:"tls"`
	Prefix           string         `yaml:"prefix"`
}

// TETRA is the tetra block. A key that several parts have is given to each.
type TETRA struct {
	Network   bearer.Network   `yaml:",inline"`
	Radio     radio.Config     `yaml:",inline"`
	Requester requester.Config `yaml:",inline"`
}

// Default returns the settings of a gateway with no file.
func Default() *Config {
	return &Config{
		Admin: auth.Listener{Listen: DefaultAdmin},
		HTTP:  console.Config{Listener: auth.Listener{Listen: console.DefaultListen}},
	}
}

// Load reads and checks a file, and the secrets and certificates that it
// names. An empty path gives Default.
func Load(path string) (*Config, error) {
	if path == "" {
		return Default(), nil
	}
	c, err := Read(path)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(c.readFiles("", reflect.ValueOf(*c))...); err != nil {
		return nil, err
	}
	if err := c.Explain("auth", c.Auth.Check()); err != nil {
		return nil, err
	}
	if err := c.loadWebhook(); err != nil {
		return nil, err
	}
	c.warnOfConsole()
	return c, nil
}

// Read reads and checks a file. It opens no other.
func Read(path string) (*Config, error) {
	data, err := fileLimits.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	return Parse(path, data)
}

// Parse reads and checks the text of the file called name. It opens no other.
func Parse(name string, data []byte) (*Config, error) {
	c := Default()
	c.source = source{file: name, lines: map[string]int{}}
	if err := c.source.decode(data, c); err != nil {
		return nil, err
	}
	if err := c.validate(); err != nil {
		return nil, err
	}
	c.warnOfHistory()
	for _, warning := range c.MC.Warnings() {
		c.warnings = append(c.warnings, c.Explain("mc", warning).Error())
	}
	return c, nil
}

// StoreConfig returns the store key and the redis block as one.
func (c *Config) StoreConfig() store.Config {
	r := c.Redis
	return store.Config{
		URL: c.Store, Password: r.Password, SentinelUser: r.SentinelUser, SentinelPassword: r.SentinelPassword, TLS: r.TLS, Prefix: r.Prefix,
	}
}

func (c *Config) onRedis() bool { return strings.Contains(c.Store, "://") }

// StoreFile returns the path of the embedded store, or nothing on Redis.
func (c *Config) StoreFile() string {
	if c.onRedis() {
		return ""
	}
	return cmp.Or(c.Store, "./iwf.db")
}

// Explain gives the file, line and whole key to an error that starts with a key within block.
func (c *Config) Explain(block string, err error) error {
	if err == nil {
		return nil
	}
	key, problem, found := strings.Cut(err.Error(), ": ")
	if !found || strings.Contains(key, " ") {
		key, problem = "", err.Error()
	}
	key = join(block, key)
	if key == "redis.url" {
		key = "store"
	}
	return c.source.errorAt(key, problem)
}

func (c *Config) validate() error {
	var mistakes []error
	for _, part := range []struct {
		block string
		err   error
	}{
		{"redis", c.StoreConfig().Validate()},
		{"backups", c.Backups.Validate()},
		{"history", c.History.Validate()},
		{"cluster", c.Cluster.Validate()},
		{"admin", c.Admin.Validate(c.Auth)},
		{"http", c.HTTP.Listener.Validate(c.Auth)},
		{"http", c.HTTP.Validate()},
		{"auth", c.Auth.Validate()},
		{"auth", c.certificatesCanBeChecked()},
		{"log", c.Log.Validate()},
		{"gateway", c.Gateway.Validate()},
		{"feeds", c.checkFeeds()},
		{"policy", c.Policy.Validate()},
		{"policy", c.checkPolicy()},
		{"mc", c.MC.Validate()},
		{"tetra", c.TETRA.Network.Validate()},
		{"tetra", c.TETRA.Radio.Validate()},
		{"tetra", c.TETRA.Requester.Validate()},
		{"tetra", c.TETRA.bearersExist()},
		{"emergencies.fallback", c.checkFallback()},
	} {
		// Parts that share a key may each find fault with it.
		e, failed := errors.AsType[*Error](c.Explain(part.block, part.err))
		if failed && !slices.ContainsFunc(mistakes, e.sameKey) {
			mistakes = append(mistakes, e)
		}
	}
	return errors.Join(mistakes...)
}

func (c *Config) certificatesCanBeChecked() error {
	i := slices.IndexFunc(c.Auth.Users, func(u auth.User) bool { return u.Certificate != "" })
	if i >= 0 && c.Admin.TLS.CA == "" && c.HTTP.TLS.CA == "" {
		return fmt.Errorf("users[%d].certificate: certificates are checked against admin.tls.ca or http.tls.ca, and neither is set", i)
	}
	return nil
}

func (t TETRA) bearersExist() error {
	check := func(key, name string) error {
		if names := t.Network.Names(); name != "" && !slices.Contains(names, name) {
			return fmt.Errorf("%s.bearer: %q is not one of the bearers %v", key, name, names)
		}
		return nil
	}
	var err error
	for _, name := range slices.Sorted(maps.Keys(t.Radio.Profiles)) {
		err = cmp.Or(err, check("profiles."+name, t.Radio.Profiles[name].Bearer))
	}
	for i, d := range t.Requester.Destinations {
		err = cmp.Or(err, check(fmt.Sprintf("destinations[%d]", i), d.Bearer))
	}
	return err
}

// readFiles tries every secret and certificate within v, so that a reload fails before it changes anything.
func (c *Config) readFiles(key string, v reflect.Value) (failures []error) {
	var err error
	switch value := v.Interface().(type) {
	case secret.Secret:
		_, err = value.Value()
	case peering.KeyConfig:
		_, err = value.Read()
	case tlsconf.Config:
		var keys *tlsconf.Keys
		keys, err = tlsconf.Load(value)
		if err == nil && value.Cert != "" && time.Until(keys.Expires()) < expiryNotice {
			warning := c.source.errorAt(join(key, "cert"), "is valid only until "+keys.Expires().Format(time.RFC3339))
			c.warnings = append(c.warnings, warning.Error())
		}
	default:
		if v.Kind() == reflect.Slice {
			for i := range v.Len() {
				failures = append(failures, c.readFiles(fmt.Sprintf("%s[%d]", key, i), v.Index(i))...)
			}
		} else if v.Kind() == reflect.Struct {
			fields := fieldsOf(v)
			for _, name := range fields.names() {
				failures = append(failures, c.readFiles(join(key, name), fields[name][0].value)...)
			}
		}
	}
	return append(failures, c.Explain(key, err))
}
