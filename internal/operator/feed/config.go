package feed

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

// The types of feed.
const (
	TypeCoT  = "cot"
	TypeMQTT = "mqtt"
)

const (
	defaultStale, leastStale = 5 * time.Minute, 30 * time.Second
	longestTime              = 24 * time.Hour
	maxTopic                 = 200
)

// Config is one feed.
type Config struct {
	// Name is what policy, the audit log and the metrics call it. The default is its type.
	Name    string `yaml:"name"`
	Type    string `yaml:"type" case:"any"`
	Address string `yaml:"address"`
	// Users are MC service IDs, in which * is any text, ISSIs and ranges. Nil is everybody.
	Users []string `yaml:"users"`
	// Interval, if not zero, makes the feed ask for its users' positions.
	Interval time.Duration `yaml:"interval"`

	TLS tlsconf.Config `yaml:"tls"`
	// ServerName is the name in the server's certificate, if it is not the address's host.
	ServerName     string `yaml:"server_name"`
	AllowPlaintext bool   `yaml:"allow_plaintext"`

	// Stale and CoTType are for Cursor-on-Target.
	Stale   time.Duration `yaml:"stale"`
	CoTType string        `yaml:"cot_type"`

	// Topic, User and Password are for MQTT.
	Topic    string        `yaml:"topic"`
	User     string        `yaml:"user"`
	Password secret.Secret `yaml:"password"`
}

// Configs is the feeds key.
type Configs []Config

// Named returns the feeds, each with its name. Of those with none, a type's second is TYPE-2.
func (cs Configs) Named() Configs {
	cs = slices.Clone(cs)
	seen := map[string]int{}
	for i, c := range cs {
		if c.Name != "" {
			continue
		}
		seen[c.Type]++
		cs[i].Name = c.Type
		if n := seen[c.Type]; n > 1 {
			cs[i].Name += "-" + strconv.Itoa(n)
		}
	}
	return cs
}

// Names returns the feeds' names, in order.
func (cs Configs) Names() (names []string) {
	for _, c := range cs.Named() {
		names = append(names, c.Name)
	}
	return names
}

// Validate checks the settings, and reads no file. Taken are the names of the other watchers.
func (cs Configs) Validate(taken []string) error {
	names := cs.Names()
	for i, c := range cs {
		err := c.validate()
		if name := names[i]; err == nil && (slices.Contains(taken, name) || slices.Contains(names[:i], name)) {
			err = fmt.Errorf("name: %q is taken, and policy could not tell the two apart: give the feed another name", name)
		}
		if err != nil {
			return fmt.Errorf("[%d].%w", i, err)
		}
	}
	return nil
}

// Warnings returns what is allowed and unwise, each starting with its key.
func (cs Configs) Warnings() (warnings []error) {
	for i, c := range cs {
		e, _ := c.endpoint() // Validate has tried it
		if e.transport != "tls" && !c.AllowPlaintext && !auth.IsLoopback(e.address()) {
			warnings = append(warnings, fmt.Errorf("[%d].address: positions cross the network in the clear: use tls://, or set allow_plaintext", i))
		}
	}
	return warnings
}

var (
	namePattern    = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN ._-]{0,62}$`)
	cotTypePattern = regexp.MustCompile(`^a(-[A-Za-z0-9]+){2,12}$`)
)

func (c Config) validate() error {
	if c.Type != TypeCoT && c.Type != TypeMQTT {
		return fmt.Errorf("type: must be cot or mqtt, not %q", c.Type)
	}
	e, err := c.endpoint()
	if err != nil {
		return err
	}
	if _, err := parseUsers(c.Users); err != nil {
		return err
	}
	if err := c.TLS.Validate(); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	switch {
	case c.Name != "" && !namePattern.MatchString(c.Name):
		return errors.New("name: must be up to 63 letters, digits, spaces, dots, dashes and underscores")
	case c.Interval != 0 && (c.Interval < time.Second || c.Interval > longestTime || c.Interval%time.Second != 0):
		return errors.New("interval: must be whole seconds, from 1s to 24h")
	case c.TLS.Enabled() && e.transport != "tls":
		return errors.New("tls: is set, but the address does not start with tls://")
	case c.ServerName != "" && e.transport != "tls":
		return errors.New("server_name: is set, but the address does not start with tls://")
	case c.Type == TypeCoT:
		return c.validateCoT()
	}
	return c.validateMQTT()
}

func (c Config) validateCoT() error {
	switch {
	case c.Topic != "":
		return errors.New("topic: is only for type mqtt")
	case c.User != "":
		return errors.New("user: is only for type mqtt; a TAK server knows its clients by tls.cert")
	case !c.Password.IsZero():
		return errors.New("password: is only for type mqtt; a TAK server knows its clients by tls.cert")
	case c.Stale != 0 && (c.Stale < 10*time.Second || c.Stale > longestTime):
		return errors.New("stale: must be from 10s to 24h")
	case c.Stale != 0 && c.Stale <= c.Interval:
		return errors.New("stale: must be longer than the interval, or each position is stale before the next is due")
	case c.CoTType != "" && !cotTypePattern.MatchString(c.CoTType):
		return fmt.Errorf("cot_type: %q is not the type of a unit, such as a-f-G-E-V", c.CoTType)
	}
	return nil
}

func (c Config) validateMQTT() error {
	switch {
	case c.Stale != 0:
		return errors.New("stale: is only for type cot")
	case c.CoTType != "":
		return errors.New("cot_type: is only for type cot")
	case strings.ContainsAny(c.Topic, "+#") || strings.HasPrefix(c.Topic, "$"):
		return errors.New("topic: is where messages are published, so it has no + or #, and does not start with $")
	case len(c.Topic) > maxTopic || !utf8.ValidString(c.Topic) || strings.ContainsFunc(c.Topic, func(r rune) bool { return !unicode.IsGraphic(r) }):
		return fmt.Errorf("topic: must be one line of up to %d bytes", maxTopic)
	case c.User == "" && !c.Password.IsZero():
		return errors.New("user: needed with password")
	}
	if err := c.Password.Validate(); err != nil {
		return fmt.Errorf("password.%w", err)
	}
	return nil
}

// staleAfter is the age at which a position is no longer to be trusted.
func (c Config) staleAfter() time.Duration {
	if c.Interval == 0 {
		return cmp.Or(c.Stale, defaultStale)
	}
	return cmp.Or(c.Stale, max(3*c.Interval, leastStale))
}

// endpoint is an address that has been read. Its transport is tcp, tls or udp.
type endpoint struct{ transport, host, port string }

func (e endpoint) address() string { return net.JoinHostPort(e.host, e.port) }
func (e endpoint) String() string  { return e.transport + "://" + e.address() }

// schemes has the transport and the usual port of each way in which people write an address.
var schemes = map[string]map[string]endpoint{
	TypeCoT: {"tcp": {"tcp", "", "8087"}, "tls": {"tls", "", "8089"}, "ssl": {"tls", "", "8089"}, "udp": {"udp", "", "6969"}},
	TypeMQTT: {
		"tcp": {"tcp", "", "1883"}, "mqtt": {"tcp", "", "1883"},
		"tls": {"tls", "", "8883"}, "ssl": {"tls", "", "8883"}, "mqtts": {"tls", "", "8883"},
	},
}

// endpoint does not quote the address in its errors, as that may hold a password.
func (c Config) endpoint() (endpoint, error) {
	form := "tcp://HOST:PORT or tls://HOST:PORT"
	if c.Type == TypeCoT {
		form = "tcp://HOST:PORT, tls://HOST:PORT or udp://HOST:PORT"
	}
	u, err := url.Parse(strings.TrimSpace(c.Address))
	if err != nil || u.Hostname() == "" {
		return endpoint{}, errors.New("address: must be " + form)
	}
	e, known := schemes[c.Type][u.Scheme]
	e.host, e.port = u.Hostname(), cmp.Or(u.Port(), e.port)
	port, err := strconv.ParseUint(e.port, 10, 16)
	switch {
	case !known:
		return endpoint{}, errors.New("address: must be " + form)
	case u.User != nil:
		return endpoint{}, errors.New("address: a user and a password do not belong in it: use the keys user and password")
	case strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "":
		return endpoint{}, errors.New("address: must be " + form + ", with nothing after the port")
	case err != nil || port == 0:
		return endpoint{}, errors.New("address: the port must be from 1 to 65535")
	}
	return e, nil
}
