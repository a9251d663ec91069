package requester

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Config says who on TETRA may ask for MC users, and who is told without asking.
type Config struct {
	// ISSI is the gateway's own.
	ISSI idmap.ISSI `yaml:"issi"`
	// Requesters are the ISSIs, or ranges such as 4000-4099, that may locate MC users.
	Requesters []string `yaml:"requesters"`
	// Destinations get reports without a request.
	Destinations []Destination `yaml:"destinations"`
}

// Destination is an ISSI or a group, and the reports that it gets without a request.
type Destination struct {
	To idmap.ISSI `yaml:"to"`
	// Protocol is lip, which is the default, lrrp or lrrp-tl.
	Protocol string `yaml:"protocol" case:"any"`
	// Bearer names the bearer to prefer.
	Bearer string `yaml:"bearer"`
	// Reports has any of emergency, unasked and talker. The default is the first two.
	Reports []string `yaml:"reports" case:"any"`
	// Users limits it to these MC service IDs, ISSIs or ranges of ISSIs.
	Users []string `yaml:"users"`
	// Groups limits talker reports to calls in these MC groups.
	Groups []string `yaml:"groups"`
}

// The kinds of report that a Destination can get.
const (
	reportsEmergency = "emergency"
	reportsUnasked   = "unasked"
	reportsTalker    = "talker"
)

var protocols = map[string]uint8{
	"": sds.ProtocolLIP, "lip": sds.ProtocolLIP, "lrrp": sds.ProtocolLRRP, "lrrp-tl": sds.ProtocolLRRPTL,
}

// Validate names the first key with a value that cannot be used.
func (c Config) Validate() error {
	_, err := c.compile()
	return err
}

// settings is a Config ready for use.
type settings struct {
	issi         idmap.ISSI
	requesters   sds.Ranges
	destinations []destination
}

type destination struct {
	to                         idmap.ISSI
	protocol                   uint8
	bearer                     string
	emergency, unasked, talker bool
	ids, groups                []string
	issis                      sds.Ranges
}

func (c Config) compile() (*settings, error) {
	s := &settings{issi: c.ISSI}
	switch {
	case c.ISSI > sds.MaxISSI:
		return nil, fmt.Errorf("issi: must be from 1 to %d", sds.MaxISSI)
	case c.ISSI == 0 && len(c.Requesters)+len(c.Destinations) > 0:
		return nil, errors.New("issi: is needed to answer requesters and to send to destinations")
	}
	for i, entry := range c.Requesters {
		r, err := sds.ParseRange(entry)
		if err != nil {
			return nil, fmt.Errorf("requesters[%d]: %w", i, err)
		}
		s.requesters = append(s.requesters, r)
	}
	for i, entry := range c.Destinations {
		d, err := entry.compile()
		if err == nil && d.to == c.ISSI {
			err = errors.New("to: is the gateway's own ISSI")
		}
		// A watcher is known by its ISSI alone, so it has one way to be reached.
		if first := s.destination(d.to); err == nil && first != nil && (first.protocol != d.protocol || first.bearer != d.bearer) {
			err = fmt.Errorf("to: %d is listed before with another protocol or bearer", d.to)
		}
		if err != nil {
			return nil, fmt.Errorf("destinations[%d].%w", i, err)
		}
		s.destinations = append(s.destinations, d)
	}
	return s, nil
}

func (c Destination) compile() (destination, error) {
	d := destination{to: c.To, protocol: protocols[c.Protocol], bearer: c.Bearer}
	switch {
	case c.To == 0 || c.To > sds.MaxISSI:
		return d, fmt.Errorf("to: must be an ISSI or a group from 1 to %d", sds.MaxISSI)
	case d.protocol == 0:
		return d, fmt.Errorf("protocol: must be lip, lrrp or lrrp-tl, not %q", c.Protocol)
	}
	d.emergency, d.unasked = len(c.Reports) == 0, len(c.Reports) == 0
	for i, kind := range c.Reports {
		switch kind {
		case reportsEmergency:
			d.emergency = true
		case reportsUnasked:
			d.unasked = true
		case reportsTalker:
			d.talker = true
		default:
			return d, fmt.Errorf("reports[%d]: must be emergency, unasked or talker, not %q", i, kind)
		}
	}
	for i, entry := range c.Users {
		if r, err := sds.ParseRange(entry); err == nil {
			d.issis = append(d.issis, r)
		} else if id, err := idmap.Normalize(entry); err == nil {
			d.ids = append(d.ids, id)
		} else {
			return d, fmt.Errorf("users[%d]: %q is no MC service ID, ISSI or rising range of ISSIs", i, entry)
		}
	}
	if len(c.Groups) > 0 && !d.talker {
		return d, errors.New("groups: only talker reports have a group, and reports does not list talker")
	}
	for i, entry := range c.Groups {
		id, err := idmap.Normalize(entry)
		if err != nil {
			return d, fmt.Errorf("groups[%d]: %w", i, err)
		}
		d.groups = append(d.groups, id)
	}
	return d, nil
}

// destination returns the first entry for an ISSI or a group, or nil.
func (s *settings) destination(to idmap.ISSI) *destination {
	if i := slices.IndexFunc(s.destinations, func(d destination) bool { return d.to == to }); i >= 0 {
		return &s.destinations[i]
	}
	return nil
}
