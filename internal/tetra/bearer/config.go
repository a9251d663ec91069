package bearer

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/udp"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	maxMCC = 1<<10 - 1
	maxMNC = 1<<14 - 1
	// maxListed bounds identities and groups: each costs a registration or a socket.
	maxListed = 10000
	// leastMaxBits is above 255, so that a length given in octets is refused.
	leastMaxBits = 256
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// Network is the gateway's place in the TETRA network.
type Network struct {
	// ISSI is the gateway's own.
	ISSI idmap.ISSI `yaml:"issi"`
	// MCC and MNC name the home network. They are optional.
	MCC     uint32   `yaml:"mcc"`
	MNC     uint32   `yaml:"mnc"`
	Bearers []Config `yaml:"bearers"`
}

// Config is one bearer.
type Config struct {
	// Type is pei, udp, brew or link.
	Type string `yaml:"type" case:"any"`
	// Name is by default the type, and for the second of a type pei-2, and so on.
	Name    string `yaml:"name"`
	Address string `yaml:"address"`
	// Rate is the most SDS sent in a second, and Queue the most that wait.
	Rate  float64 `yaml:"rate"`
	Queue int     `yaml:"queue"`
	// MaxBits is the longest SDS that the network carries.
	MaxBits int `yaml:"max_bits"`
	// Ranges, such as 2000-2999, are the ISSIs for which this bearer is the first choice.
	Ranges []string `yaml:"ranges"`

	// For pei: the set-up commands, and how often they are repeated.
	Setup   []string      `yaml:"setup"`
	Refresh time.Duration `yaml:"refresh"`

	// For udp: what the port carries, the terminals' port, and the prefix that an ISSI is added to.
	Protocol udp.Protocol `yaml:"protocol" case:"any"`
	Port     uint16       `yaml:"port"`
	Prefix   string       `yaml:"prefix"`

	// For udp and brew: the ISSIs of the MC users that the bearer stands for, singly or in ranges.
	Identities []string `yaml:"identities"`

	// For brew: the account, and the groups whose SDS the gateway hears.
	User     string         `yaml:"user"`
	Password secret.Secret  `yaml:"password"`
	TLS      tlsconf.Config `yaml:"tls"`
	Groups   []string       `yaml:"groups"`

	// For brew and link: how long the other end has to answer.
	Timeout time.Duration `yaml:"timeout"`
}

// Validate checks the settings. It reads no file and opens no connection.
func (n Network) Validate() error {
	switch {
	case n.ISSI > sds.MaxISSI || n.ISSI == 0 && len(n.Bearers) > 0:
		return fmt.Errorf("issi: the gateway needs an ISSI of its own, from 1 to %d", sds.MaxISSI)
	case n.MCC > maxMCC:
		return fmt.Errorf("mcc: %d is over %d", n.MCC, maxMCC)
	case n.MNC > maxMNC:
		return fmt.Errorf("mnc: %d is over %d", n.MNC, maxMNC)
	case n.MCC == 0 && n.MNC != 0:
		return errors.New("mnc: it needs mcc")
	}
	names := n.Names()
	for i, c := range n.Bearers {
		if err := c.Validate(); err != nil {
			return fmt.Errorf("bearers[%d].%w", i, err)
		}
		if first := slices.Index(names, names[i]); first < i {
			return fmt.Errorf("bearers[%d].name: bearers[%d] is named %s too", i, first, names[i])
		}
	}
	return nil
}

// Names returns the name of each bearer.
func (n Network) Names() []string {
	names, seen := make([]string, len(n.Bearers)), map[string]int{}
	for i, c := range n.Bearers {
		names[i] = cmp.Or(c.Name, c.Type)
		seen[c.Type]++
		if c.Name == "" && seen[c.Type] > 1 {
			names[i] = fmt.Sprintf("%s-%d", c.Type, seen[c.Type])
		}
	}
	return names
}

// Validate checks one bearer's settings.
func (c Config) Validate() error {
	kind, ok := kinds[c.Type]
	switch {
	case !ok:
		return fmt.Errorf("type: %q is not pei, udp, brew or link", c.Type)
	case c.Name != "" && !validName.MatchString(c.Name):
		return fmt.Errorf("name: %q is not up to 64 letters, digits, dots, hyphens and underscores", c.Name)
	case c.Rate != 0 && !(c.Rate >= 0.001) || math.IsInf(c.Rate, 0):
		return fmt.Errorf("rate: %v is not a number of SDS a second, from 0.001 up", c.Rate)
	case c.Queue < 0:
		return fmt.Errorf("queue: %d is negative", c.Queue)
	case c.MaxBits != 0 && (c.MaxBits < leastMaxBits || c.MaxBits > sds.MaxBits):
		return fmt.Errorf("max_bits: %d is not a length in bits from %d to %d", c.MaxBits, leastMaxBits, sds.MaxBits)
	case c.Refresh != 0 && c.Refresh < time.Second:
		return fmt.Errorf("refresh: %v is under a second", c.Refresh)
	case c.Timeout < 0:
		return fmt.Errorf("timeout: %v is negative", c.Timeout)
	}
	for _, key := range c.typedKeys() {
		if !slices.Contains(kind.keys, key) {
			return fmt.Errorf("%s: a bearer of type %s has no such key", key, c.Type)
		}
	}
	if _, err := parseRanges("ranges", c.Ranges); err != nil {
		return err
	}
	_, err := kind.prepare(c)
	return err
}

// typedKeys returns the keys that are set, of those that only some types have.
func (c Config) typedKeys() (keys []string) {
	for key, set := range map[string]bool{
		"address": c.Address != "", "setup": len(c.Setup) > 0, "refresh": c.Refresh != 0,
		"protocol": c.Protocol != "", "port": c.Port != 0, "prefix": c.Prefix != "", "identities": len(c.Identities) > 0,
		"user": c.User != "", "password": !c.Password.IsZero(), "tls": c.TLS.Enabled(), "groups": len(c.Groups) > 0,
		"timeout": c.Timeout != 0,
	} {
		if set {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func parseRanges(key string, texts []string) (ranges sds.Ranges, err error) {
	for i, text := range texts {
		r, err := sds.ParseRange(text)
		if err != nil {
			return nil, fmt.Errorf("%s[%d]: %w", key, i, err)
		}
		ranges = append(ranges, r)
	}
	return ranges, nil
}

// parseList returns each ISSI of some ranges.
func parseList(key string, texts []string) (list []idmap.ISSI, err error) {
	ranges, err := parseRanges(key, texts)
	for _, r := range ranges {
		if len(list)+int(r.Last-r.First) >= maxListed {
			return nil, fmt.Errorf("%s: more than %d ISSIs", key, maxListed)
		}
		for issi := r.First; issi <= r.Last; issi++ {
			list = append(list, issi)
		}
	}
	return list, err
}

func parsePrefix(text string) (netip.Prefix, error) {
	if text == "" {
		return netip.Prefix{}, nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix != prefix.Masked() {
		return netip.Prefix{}, fmt.Errorf("prefix: %q is not a network such as 10.0.0.0/8", text)
	}
	return prefix, nil
}
