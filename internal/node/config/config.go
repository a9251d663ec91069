// Package config reads the gateway's configuration file. Each package has its
// own settings and checks; this one composes them, and gives every error its
// file, line and key.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/console"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/telemetry"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/state/cluster"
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
	Cluster cluster.Config   `yaml:"cluster"`
	Admin   auth.Listener    `yaml:"admin"`
	HTTP    console.Config   `yaml:"http"`
	Auth    auth.Config      `yaml:"auth"`
	Log     telemetry.Config `yaml:"log"`
	Gateway iwf.Config       `yaml:"gateway"`
	Policy  iwf.Policy       `yaml:"policy"`
	MC      sipmc.Config     `yaml:"mc"`
	TETRA   TETRA            `yaml:"tetra"`

	source   source
	warnings []string
}

// expiryNotice is how long before a certificate's end the warnings begin.
const expiryNotice = 30 * 24 * time.Hour

// Warnings returns what Load found that is no reason to keep a gateway from starting.
func (c *Config) Warnings() []string { return c.warnings }

// Redis is what a store on Redis needs besides its URL.
type Redis struct {
	Password         secret.Secret  `yaml:"password"`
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
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	c, err := Parse(path, data)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(c.readFiles("", reflect.ValueOf(*c))...); err != nil {
		return nil, err
	}
	if err := c.Explain("auth", c.Auth.Check()); err != nil {
		return nil, err
	}
	return c, nil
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
	return c, nil
}

// StoreConfig returns the store key and the redis block as one.
func (c *Config) StoreConfig() store.Config {
	r := c.Redis
	return store.Config{URL: c.Store, Password: r.Password, SentinelPassword: r.SentinelPassword, TLS: r.TLS, Prefix: r.Prefix}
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
		{"cluster", c.Cluster.Validate()},
		{"admin", c.Admin.Validate(c.Auth)},
		{"http", c.HTTP.Listener.Validate(c.Auth)},
		{"http", c.HTTP.Validate()},
		{"auth", c.Auth.Validate()},
		{"auth", c.certificatesCanBeChecked()},
		{"log", c.Log.Validate()},
		{"gateway", c.Gateway.Validate()},
		{"policy", c.Policy.Validate()},
		{"policy", c.checkPolicy()},
		{"mc", c.MC.Validate()},
		{"tetra", c.TETRA.Network.Validate()},
		{"tetra", c.TETRA.Radio.Validate()},
		{"tetra", c.TETRA.Requester.Validate()},
		{"tetra", c.TETRA.bearersExist()},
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

// checkPolicy keeps a slip of the pen from making a deny rule miss, and the removal of the last rule from allowing all.
func (c *Config) checkPolicy() error {
	if c.Policy != nil && len(c.Policy) == 0 {
		return errors.New("has no rules: write [{effect: deny}] to refuse all, or leave the key out to allow all")
	}
	names := []string{iwf.OperatorSink, "tetra", "talker"}
	for _, peer := range c.MC.Peers {
		names = append(names, peer.Name)
	}
	for i, rule := range c.Policy {
		for j, name := range rule.Peers {
			if !strings.Contains(name, "*") && !slices.Contains(names, name) {
				return fmt.Errorf("[%d].peers[%d]: %q is not one of %s", i, j, name, strings.Join(names, ", "))
			}
		}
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
