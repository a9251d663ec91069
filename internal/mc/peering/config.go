package peering

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Config is the mc block of the configuration file.
type Config struct {
	// Identity is the gateway's own SIP URI.
	Identity string `yaml:"identity"`
	// Listen has addresses such as tcp://127.0.0.1:5060, udp://... and tls://...
	Listen []string `yaml:"listen"`
	// TLS serves tls:// listeners and peers. With a CA, listeners demand a client certificate.
	TLS   tlsconf.Config `yaml:"tls"`
	Peers []PeerConfig   `yaml:"peers"`
	// Timeout is how long a peer may take to give any response. The default is 8 s.
	Timeout time.Duration `yaml:"timeout"`
	// Renew is how often a subscription at an LMS is sent again. The default is 5 min.
	Renew  time.Duration `yaml:"renew"`
	Limits Limits        `yaml:"limits"`
}

// PeerConfig is one MC core.
type PeerConfig struct {
	// Name stands for the peer in policy, subscriptions, logs and metrics.
	Name string `yaml:"name"`
	// Mode names how the peer takes location. The default is direct.
	Mode     string `yaml:"mode" case:"any"`
	Identity string `yaml:"identity"`
	// Address is where the gateway sends. Its host may send to the gateway.
	Address string `yaml:"address"`
	// Proxy is an outbound proxy, through which all goes to Address. Its host may send to the gateway too.
	Proxy string `yaml:"proxy"`
	// User and Password answer the peer's challenges.
	User     string        `yaml:"user"`
	Password secret.Secret `yaml:"password"`
	// Credentials is a CSV file with an account for each user that the gateway acts as.
	Credentials string `yaml:"credentials"`
	// Sources are more addresses or prefixes that the peer may send from.
	Sources []string `yaml:"sources"`
	// CertificateNames, if there are any, are the only way that the peer is known:
	// one must be a DNS name, URI or common name of its client certificate.
	CertificateNames []string `yaml:"certificate_names"`
	// Domains are those of the MC users that it serves; "*" is all that no other
	// peer serves. The default is its identity's domain, and "*" for an only peer.
	Domains []string `yaml:"domains"`
	// Release is the 3GPP release to write: 17, or by default 18.
	Release int `yaml:"release"`
	// Batch is the most Reports in one MESSAGE. The default is 1.
	Batch int `yaml:"batch"`
	// Linger is how long a batch may wait to fill. The default is 20 ms.
	Linger time.Duration `yaml:"linger"`
	// Window is the most MESSAGEs that await the peer's answer. The default is 256.
	Window int `yaml:"window"`
	// Details is what radios are asked for on the peer's behalf: altitude, accuracy, velocity.
	Details []string `yaml:"details" case:"any"`
	// Emergencies and Talkers say whether it gets these without a subscription. By default it does.
	Emergencies *bool `yaml:"emergencies"`
	Talkers     *bool `yaml:"talkers"`
	// Dispatchers are the MC users that get those in place of the peer itself, which may take no Report that it did not ask for.
	Dispatchers []string `yaml:"dispatchers"`
	// RequestRate is the most Requests a second to a peer whose users are polled. The default is 50.
	RequestRate int `yaml:"request_rate"`
	// RegisterRate is the most registrations a second. The default is 200.
	RegisterRate int `yaml:"register_rate"`
	// Expires is how long a registration asks to last. The default is an hour.
	Expires time.Duration `yaml:"expires"`
	// ArcRadiusUnit is the metres in one unit of an arc's Radius: by default 1, or the 5 of TS 23.032.
	ArcRadiusUnit int `yaml:"arc_radius_unit"`
	// Service is the one in which the gateway starts an exchange: by default mcptt. The peer may ask in any.
	Service    string           `yaml:"service" case:"any"`
	Protection ProtectionConfig `yaml:"protection"`

	// The rest are for mode http.

	// Reporting registers each radio at the peer's lms-reporting.
	Reporting bool `yaml:"reporting"`
	// Notify is the URI at the peer that gets what no request or subscription asked for.
	Notify string `yaml:"notify"`
	// Origins are those of the peer's besides that of Address, to which callbacks and redirects may lead.
	Origins []string `yaml:"origins"`
	// Callback is the gateway's apiRoot as the peer reaches it. The default is that of its listener.
	Callback string `yaml:"callback"`
	// HTTP2 speaks HTTP/2 to http:// origins. With https://, TLS agrees on the version.
	HTTP2 bool `yaml:"http2"`
	// Interval is the time between the notifications of a subscription that names none. The default is 30 s.
	Interval time.Duration `yaml:"interval"`
	// Issuer signs the Bearer tokens of the peer's users, and Audience, if it is set, must be in them.
	Issuer   string `yaml:"issuer"`
	Audience string `yaml:"audience"`
}

// Limits bound what peers can make the gateway hold or do. Zero is the default.
type Limits struct {
	// Body is the octets in a message's body: 256 KiB.
	Body int `yaml:"body"`
	// XMLDepth is how deep elements may nest: 32.
	XMLDepth int `yaml:"xml_depth"`
	// Connections is the inbound TCP and TLS connections of one peer: 256.
	Connections int `yaml:"connections"`
	// InFlight is one peer's requests being served: 1,024. Its emergencies get as many again.
	InFlight int `yaml:"in_flight"`
	// Rate is one peer's requests a second: 20,000. Its emergencies pass all the same.
	Rate int `yaml:"rate"`
	// Transactions is the answers remembered for retransmissions: 200,000.
	Transactions int `yaml:"transactions"`
	// Commands is the Requests and Configurations of each priority that wait to go to one peer: 4,096.
	Commands int `yaml:"commands"`
}

const (
	maxBatch      = 1000
	longestExpiry = 365 * 24 * time.Hour
)

var (
	peerName    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
	domainName  = regexp.MustCompile(`^(\*|[A-Za-z0-9_.:\[\]-]+)$`)
	otherSinks  = []string{iwf.OperatorSink, "tetra", "talker"}
	detailNames = map[string]iwf.Details{
		"altitude": iwf.DetailAltitude, "accuracy": iwf.DetailAccuracy, "velocity": iwf.DetailVelocity,
	}
)

func (c Config) withDefaults() Config {
	c.Identity = Normal(c.Identity)
	c.Timeout = cmp.Or(c.Timeout, 8*time.Second)
	c.Renew = cmp.Or(c.Renew, 5*time.Minute)
	l := &c.Limits
	l.Body = cmp.Or(l.Body, 256<<10)
	l.Connections = cmp.Or(l.Connections, 256)
	l.InFlight = cmp.Or(l.InFlight, 1024)
	l.Rate = cmp.Or(l.Rate, 20_000)
	l.Transactions = cmp.Or(l.Transactions, 200_000)
	l.Commands = cmp.Or(l.Commands, 4096)
	c.Peers = slices.Clone(c.Peers)
	for i := range c.Peers {
		p := &c.Peers[i]
		p.Release = cmp.Or(p.Release, int(mcx.Release18))
		p.Batch = cmp.Or(p.Batch, 1)
		p.Linger = cmp.Or(p.Linger, 20*time.Millisecond)
		p.Window = cmp.Or(p.Window, 256)
		p.RequestRate = cmp.Or(p.RequestRate, 50)
		p.RegisterRate = cmp.Or(p.RegisterRate, 200)
		p.Expires = cmp.Or(p.Expires, time.Hour)
		p.Interval = cmp.Or(p.Interval, 30*time.Second)
		p.Identity = Normal(p.Identity)
	}
	return c
}

// Validate returns the first mistake in c, starting with its key.
func (all Bindings) Validate(c Config) error {
	if c.Identity != "" || len(c.Listen)+len(c.Peers) > 0 {
		if _, err := idmap.Normalize(c.Identity); err != nil {
			return fmt.Errorf("identity: the gateway needs a SIP URI of its own: %w", err)
		}
	}
	if err := c.TLS.Validate(); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	for i, address := range c.Listen {
		if err := all[all.ofListener(address)].ValidateListener(c, address); err != nil {
			return fmt.Errorf("listen[%d]: %w", i, err)
		}
	}
	l := c.Limits
	if err := notNegative(
		amount{"timeout", int64(c.Timeout)}, amount{"renew", int64(c.Renew)}, amount{"limits.body", int64(l.Body)},
		amount{"limits.xml_depth", int64(l.XMLDepth)}, amount{"limits.connections", int64(l.Connections)},
		amount{"limits.in_flight", int64(l.InFlight)}, amount{"limits.rate", int64(l.Rate)},
		amount{"limits.transactions", int64(l.Transactions)}, amount{"limits.commands", int64(l.Commands)},
	); err != nil {
		return err
	}
	for i, p := range c.Peers {
		if err := cmp.Or(p.validate(c.TLS), all.validateMode(c, p), p.clash(c.Peers[:i])); err != nil {
			return fmt.Errorf("peers[%d].%w", i, err)
		}
	}
	return nil
}

// Warnings returns what is valid and likely to do harm, each starting with its key.
func (c Config) Warnings() (warnings []error) {
	for i, p := range c.Peers {
		if p.Mode == "" {
			warnings = append(warnings, fmt.Errorf("peers[%d].mode: peer %s has no mode, so it is direct. To track an MC user, direct sends "+
				"a Configuration, which a real MC core passes to that user's client: it replaces the client's own reporting, emergency "+
				"reporting included, and its cancel turns that off. Set mode to server or client, or to direct if that is meant", i, p.Name))
		}
		if p.Mode == HTTP.Name && !p.Reporting && p.Notify == "" && (p.Emergencies == nil || *p.Emergencies) {
			warnings = append(warnings, fmt.Errorf("peers[%d].notify: peer %s hears of a radio's emergency only while it subscribes "+
				"to that radio. Set reporting or notify, or emergencies: false if that is meant", i, p.Name))
		}
	}
	return warnings
}

func (all Bindings) validateMode(c Config, p PeerConfig) error {
	mode, binding := all.ofPeer(p)
	switch {
	case binding < 0:
		return fmt.Errorf("mode: %q is not one of %s", p.Mode, strings.Join(all.modeNames(), ", "))
	case !mode.Callbacks && p.keyOfHTTP() != "":
		return fmt.Errorf("%s: it is for mode http, and this peer's mode is %s", p.keyOfHTTP(), mode.Name)
	case mode.Callbacks && !p.Reporting && (p.RegisterRate != 0 || p.Expires != 0):
		return errors.New("reporting: register_rate and expires are for a peer that has it")
	case mode.AsClients && p.Batch > 1:
		return fmt.Errorf("batch: in mode %s each Report comes from its own radio, so there are no batches", mode.Name)
	case mode.AsClients && len(p.Dispatchers) > 0:
		return fmt.Errorf("dispatchers: in mode %s every Report goes to the server, which decides who sees it", mode.Name)
	case mode.Subscribes && p.RequestRate != 0:
		return fmt.Errorf("request_rate: it is for a peer whose users are polled, and in mode %s they are not", mode.Name)
	case !mode.AsClients && p.Credentials != "":
		return fmt.Errorf("credentials: in mode %s the gateway acts as no user: set user and password, or mode: client", mode.Name)
	case !mode.AsClients && p.RegisterRate != 0:
		return fmt.Errorf("register_rate: mode %s registers nobody", mode.Name)
	case !mode.AsClients && p.Expires != 0:
		return fmt.Errorf("expires: mode %s registers nobody", mode.Name)
	}
	return cmp.Or(p.validateService(mode), p.Protection.validate(mode), all[binding].ValidatePeer(c, p))
}

// keyOfHTTP returns a key that is set, and that only mode http has.
func (p PeerConfig) keyOfHTTP() string {
	for _, key := range []struct {
		name string
		set  bool
	}{
		{"reporting", p.Reporting}, {"notify", p.Notify != ""}, {"origins", len(p.Origins) > 0}, {"callback", p.Callback != ""},
		{"http2", p.HTTP2}, {"interval", p.Interval != 0}, {"issuer", p.Issuer != ""}, {"audience", p.Audience != ""},
	} {
		if key.set {
			return key.name
		}
	}
	return ""
}

func (p PeerConfig) validate(tls tlsconf.Config) error {
	if !peerName.MatchString(p.Name) {
		return errors.New("name: a peer needs a name of letters, digits, dots, dashes and underscores")
	}
	if slices.Contains(otherSinks, p.Name) {
		return fmt.Errorf("name: %q stands for other watchers than an LMS's", p.Name)
	}
	if _, err := idmap.Normalize(p.Identity); err != nil {
		return fmt.Errorf("identity: %w", err)
	}
	if err := p.Password.Validate(); err != nil {
		return fmt.Errorf("password.%w", err)
	}
	for i, source := range p.Sources {
		if _, err := parsePrefix(source); err != nil {
			return fmt.Errorf("sources[%d]: %q is neither an IP address nor a prefix such as 10.1.0.0/16", i, source)
		}
	}
	for i, domain := range p.Domains {
		if !domainName.MatchString(domain) {
			return fmt.Errorf(`domains[%d]: %q is neither a domain nor "*"`, i, domain)
		}
	}
	for i, id := range p.Dispatchers {
		if _, err := idmap.Normalize(id); err != nil {
			return fmt.Errorf("dispatchers[%d]: %w", i, err)
		}
	}
	for i, name := range p.Details {
		if detailNames[name] == 0 {
			return fmt.Errorf("details[%d]: %q is not altitude, accuracy or velocity", i, name)
		}
	}
	switch {
	case p.User != "" && p.Password.IsZero():
		return errors.New("password: a user needs one, as {env: NAME} or {file: PATH}")
	case p.User == "" && !p.Password.IsZero():
		return errors.New("user: a password needs one")
	case strings.ContainsFunc(p.User, unicode.IsControl):
		return errors.New("user: it has a control character")
	case p.Expires != 0 && (p.Expires < time.Second || p.Expires > longestExpiry):
		return fmt.Errorf("expires: it must be from 1s to %v", longestExpiry)
	case p.ArcRadiusUnit != 0 && p.ArcRadiusUnit != 1 && p.ArcRadiusUnit != 5:
		return errors.New("arc_radius_unit: it is 1 for metres, or 5 for the steps of TS 23.032")
	case len(p.CertificateNames) > 0 && tls.CA == "":
		return errors.New("certificate_names: certificates are checked against tls.ca, which is not set")
	case len(p.CertificateNames) > 0 && len(p.Sources) > 0:
		return errors.New("sources: a peer with certificate_names is known by its certificate alone")
	case p.Release != 0 && p.Release < int(mcx.Release17):
		return fmt.Errorf("release: %d is older than 17", p.Release)
	case p.Batch > 1 && p.Release == int(mcx.Release17):
		return errors.New("batch: Release 17 allows one Report in a message")
	case p.Batch > maxBatch:
		return fmt.Errorf("batch: the most is %d", maxBatch)
	}
	return notNegative(
		amount{"batch", int64(p.Batch)}, amount{"linger", int64(p.Linger)}, amount{"window", int64(p.Window)},
		amount{"request_rate", int64(p.RequestRate)}, amount{"register_rate", int64(p.RegisterRate)},
	)
}

func (p PeerConfig) clash(earlier []PeerConfig) error {
	for _, other := range earlier {
		if other.Name == p.Name {
			return fmt.Errorf("name: another peer is called %q", p.Name)
		}
		for i, domain := range p.Domains {
			if other.OwnService() == p.OwnService() && slices.ContainsFunc(other.Domains, func(d string) bool { return strings.EqualFold(d, domain) }) {
				return fmt.Errorf("domains[%d]: peer %q serves %s already", i, other.Name, domain)
			}
		}
	}
	return nil
}

type amount struct {
	key   string
	value int64
}

func notNegative(amounts ...amount) error {
	for _, a := range amounts {
		if a.value < 0 {
			return fmt.Errorf("%s: must not be negative", a.key)
		}
	}
	return nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(text); err == nil {
		return ip.Unmap().Prefix(ip.Unmap().BitLen())
	}
	return netip.ParsePrefix(text)
}
