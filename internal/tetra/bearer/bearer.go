// Package bearer builds the ways into a TETRA network from the configuration.
// Each type is a package below this one.
package bearer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/link"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/udp"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// kind is one type of bearer.
type kind struct {
	// keys are those that it has beside type, name, rate, queue, max_bits and ranges.
	keys []string
	// rate is the default, and window is air.Bearer's.
	rate   float64
	window int
	// prepare checks the keys, and does no I/O.
	prepare func(Config) (builder, error)
}

type builder func(s *Set, name string, log *slog.Logger) (sds.Bearer, error)

var kinds = map[string]kind{
	"pei":  {[]string{"address", "setup", "refresh"}, 2, 8, preparePEI},
	"udp":  {[]string{"address", "protocol", "port", "prefix", "identities"}, 100, 4, prepareUDP},
	"brew": {[]string{"address", "user", "password", "tls", "identities", "groups", "timeout"}, 10, 64, prepareBrew},
	"link": {[]string{"timeout"}, 100, 1024, prepareLink},
}

// Set is the bearers of one node.
type Set struct {
	// Bearers are for air.New.
	Bearers []air.Bearer
	// Link is to be served on the admin listener.
	Link *link.Server

	network   Network
	directory udp.Directory
	reloads   []func() error
}

// Build makes the bearers, which connect when they are run. The directory gives
// addresses on packet data, and may be nil.
func Build(n Network, directory udp.Directory, log *slog.Logger) (*Set, error) {
	if err := n.Validate(); err != nil {
		return nil, err
	}
	s := &Set{Link: &link.Server{}, network: n, directory: directory}
	for i, name := range n.Names() {
		if err := s.add(n.Bearers[i], name, log.With("bearer", name)); err != nil {
			return nil, fmt.Errorf("bearers[%d].%w", i, err)
		}
	}
	return s, nil
}

func (s *Set) add(c Config, name string, log *slog.Logger) error {
	kind := kinds[c.Type]
	ranges, err := parseRanges("ranges", c.Ranges)
	if err != nil {
		return err
	}
	build, err := kind.prepare(c)
	if err != nil {
		return err
	}
	b, err := build(s, name, log)
	if err != nil {
		return err
	}
	s.Bearers = append(s.Bearers, air.Bearer{
		Bearer: b, Name: name, Type: c.Type, Ranges: ranges,
		Rate: cmp.Or(c.Rate, kind.rate), Queue: c.Queue, MaxBits: c.MaxBits, Window: kind.window,
	})
	return nil
}

func (s *Set) home() sds.Network { return sds.Network{MCC: s.network.MCC, MNC: s.network.MNC} }

// Reload reads the certificate files again, for the connections to come.
func (s *Set) Reload() error {
	var failures error
	for _, reload := range s.reloads {
		failures = errors.Join(failures, reload())
	}
	return failures
}

// Check tries the other end of a bearer that the gateway connects to, and sends
// no SDS. A udp or link bearer has none, and only its settings are checked.
func Check(ctx context.Context, c Config) error {
	if err := c.Validate(); err != nil {
		return err
	}
	if port, err := pei.ParsePort(c.Address); err == nil {
		return port.Check(ctx)
	}
	s := &Set{Link: &link.Server{}}
	if err := s.add(c, c.Type, slog.New(slog.DiscardHandler)); err != nil {
		return err
	}
	if b, ok := s.Bearers[0].Bearer.(*brew.Bearer); ok {
		return b.Check(ctx)
	}
	return nil
}

func preparePEI(c Config) (builder, error) {
	port, err := pei.ParsePort(c.Address)
	if err != nil {
		return nil, fmt.Errorf("address: %w", err)
	}
	for i, command := range c.Setup {
		if err := pei.CheckCommand(command); err != nil {
			return nil, fmt.Errorf("setup[%d]: %w", i, err)
		}
	}
	return func(s *Set, _ string, log *slog.Logger) (sds.Bearer, error) {
		return pei.New(pei.Options{Open: port.Open, ISSI: s.network.ISSI, Home: s.home(), Setup: c.Setup, Refresh: c.Refresh}, log), nil
	}, nil
}

func prepareUDP(c Config) (builder, error) {
	hostPort, isUDP := strings.CutPrefix(c.Address, "udp://")
	listen, err := netip.ParseAddrPort(hostPort)
	switch {
	case !isUDP || err != nil || listen.Port() == 0:
		return nil, fmt.Errorf("address: %q is not udp://IP:PORT, the address to listen on", c.Address)
	case c.Protocol != "" && c.Protocol != udp.LIP && c.Protocol != udp.LRRP:
		return nil, fmt.Errorf("protocol: %q is not lip or lrrp", c.Protocol)
	case len(c.Identities) > 0 && listen.Addr().IsUnspecified():
		return nil, errors.New("identities: each has an address of its own, so the bearer cannot listen on all addresses")
	}
	prefix, err := parsePrefix(c.Prefix)
	if err != nil {
		return nil, err
	}
	identities, err := parseList("identities", c.Identities)
	if err != nil {
		return nil, err
	}
	return func(s *Set, _ string, log *slog.Logger) (sds.Bearer, error) {
		return udp.New(udp.Options{
			Listen: listen, ISSI: s.network.ISSI, Port: c.Port, Protocol: c.Protocol, Identities: identities,
			Addresses: udp.Addresses{Directory: s.directory, Prefix: prefix},
		}, log), nil
	}, nil
}

func prepareBrew(c Config) (builder, error) {
	o := brew.Options{User: c.User, Password: c.Password, Timeout: c.Timeout}
	var err error
	if o.URL, err = brew.ParseURL(c.Address); err != nil {
		return nil, fmt.Errorf("address: %w", err)
	}
	if err := c.Password.Validate(); err != nil {
		return nil, fmt.Errorf("password.%w", err)
	}
	if err := c.TLS.Validate(); err != nil {
		return nil, fmt.Errorf("tls.%w", err)
	}
	switch {
	case c.TLS.Enabled() && o.URL.Scheme != "https":
		return nil, errors.New("tls: it needs an address that starts with https://")
	case c.User == "" && !c.Password.IsZero():
		return nil, errors.New("password: it needs user")
	}
	if o.Identities, err = parseList("identities", c.Identities); err != nil {
		return nil, err
	}
	if o.Groups, err = parseList("groups", c.Groups); err != nil {
		return nil, err
	}
	return func(s *Set, name string, log *slog.Logger) (sds.Bearer, error) {
		if _, err := c.Password.Value(); err != nil {
			return nil, fmt.Errorf("password.%w", err)
		}
		keys, err := tlsconf.Load(c.TLS)
		if err != nil {
			return nil, fmt.Errorf("tls.%w", err)
		}
		s.reloads = append(s.reloads, func() error {
			if err := keys.Reload(c.TLS); err != nil {
				return fmt.Errorf("bearer %s: tls.%w", name, err)
			}
			return nil
		})
		o.ISSI, o.TLS = s.network.ISSI, keys
		return brew.New(o, log), nil
	}, nil
}

func prepareLink(c Config) (builder, error) {
	return func(s *Set, name string, log *slog.Logger) (sds.Bearer, error) {
		return s.Link.Add(link.Options{Name: name, Home: s.home(), Timeout: c.Timeout}, log), nil
	}, nil
}
