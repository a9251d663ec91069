package radio

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Config is the operator's own kinds of radio, and the ISSIs that may speak for others.
type Config struct {
	Profiles map[string]Profile `yaml:"profiles"`
	// Controllers may slow all polling with temporary control.
	Controllers []idmap.ISSI `yaml:"controllers"`
	// Relays may send reports that name another terminal.
	Relays []idmap.ISSI `yaml:"relays"`
	// EmergencyStatuses are the pre-coded statuses that are an emergency. Status 0 always is.
	EmergencyStatuses []Status `yaml:"emergency_statuses"`
	// TrackingOffStatuses and TrackingOnStatuses are those by which a radio turns the tracking of its user off and on.
	TrackingOffStatuses []Status `yaml:"tracking_off_statuses"`
	TrackingOnStatuses  []Status `yaml:"tracking_on_statuses"`
}

// Profile is a kind of radio. What is left out stays as in the profile that it extends.
type Profile struct {
	// Extends names a built-in profile. The default is lip.
	Extends string `yaml:"extends" case:"any"`
	// Bearer names the bearer to prefer.
	Bearer string `yaml:"bearer"`
	// Commands are all that the radio is sent. With an empty list it is only listened to.
	Commands []string `yaml:"commands" case:"any"`
	// Triggers are the kinds of trigger that it is given.
	Triggers []string `yaml:"triggers" case:"any"`
	// MinInterval is the shortest interval that it is given as a trigger.
	MinInterval time.Duration `yaml:"min_interval"`
	// MaxAge is the age of the oldest fix that a request accepts. The default is defaultMaxAge.
	MaxAge time.Duration `yaml:"max_age"`

	// The rest is for LIP.

	// Report is short, long, or auto: short unless a watcher wants altitude or accuracy.
	Report string `yaml:"report" case:"any"`
	// MaxResponseTime, if set, is how long the radio may look for a fix before it answers a request.
	MaxResponseTime time.Duration `yaml:"max_response_time"`
	// ExtraBit sends immediate requests as the Dimetra training text has them.
	ExtraBit bool `yaml:"extra_bit"`
	// RecordTrack makes enabling turn on the recording of the radio's track too. Without it, that is left as it is.
	RecordTrack bool `yaml:"record_track"`
	// CopyTo is a location server that gets a report whenever the gateway asks for one. It is for
	// radios whose answer restarts the interval of their reports to that server (5.3.20).
	CopyTo idmap.ISSI `yaml:"copy_to"`
	// MaxGroup, if set, lets one request to a GSSI stand for those to each of up to this many radios.
	MaxGroup int `yaml:"max_group"`
}

// defaultMaxAge is the most that a short report can still give as "less than 5 s".
// Without a limit a radio may answer from a fix of any age.
const defaultMaxAge = 4 * time.Second

func (c Profile) maxAge() time.Duration { return cmp.Or(c.MaxAge, defaultMaxAge) }

// The values of Profile.Report.
const (
	reportAuto  = "auto"
	reportShort = "short"
	reportLong  = "long"
)

// defaultProfile is that of a mapping which names none.
const defaultProfile = "lip"

// profile is a Profile ready for use.
type profile struct {
	Profile
	name     string
	protocol uint8
	ops      iwf.Ops
	kinds    []iwf.Kind
	// shared is set if the radio has a location server of its own, whose part the gateway must not play.
	shared bool
	// simple is set if the radio sends simple location, where others send LRRP.
	simple bool
}

var commandNames = map[string]iwf.Ops{
	"locate":            iwf.OpLocate,
	"triggers":          iwf.OpAdd | iwf.OpRemove,
	"read-triggers":     iwf.OpRead,
	"enable":            iwf.OpEnable | iwf.OpDisable,
	"parameters":        iwf.OpDetails,
	"backlog":           iwf.OpBacklog,
	"temporary-control": iwf.OpRestrict,
}

const (
	dimetraOps = iwf.OpLocate | iwf.OpEnable | iwf.OpDisable
	pollOps    = dimetraOps | iwf.OpBacklog | iwf.OpRestrict
	lipOps     = pollOps | iwf.OpAdd | iwf.OpRemove | iwf.OpRead
	sharedOps  = iwf.OpLocate | iwf.OpRead
	lrrpOps    = iwf.OpLocate | iwf.OpAdd | iwf.OpRemove
)

// builtIn has no profile with basic parameters: they replace the control room's for good (5.3.7).
func builtIn() map[string]*profile {
	profiles := map[string]*profile{}
	add := func(name string, protocol uint8, ops iwf.Ops) *profile {
		_, kinds := driverOf(protocol).abilities()
		profiles[name] = &profile{name: name, protocol: protocol, ops: ops, kinds: kinds}
		return profiles[name]
	}
	add(defaultProfile, sds.ProtocolLIP, lipOps)
	add("lip-poll", sds.ProtocolLIP, pollOps)
	add("lip-shared", sds.ProtocolLIP, sharedOps).shared = true
	add("lip-listen", sds.ProtocolLIP, 0)
	add("lip-dimetra", sds.ProtocolLIP, dimetraOps)
	add("lrrp", sds.ProtocolLRRP, lrrpOps)
	add("lrrp-tl", sds.ProtocolLRRPTL, lrrpOps)
	add(SimpleProfile, sds.ProtocolLRRP, 0).simple = true
	return profiles
}

// settings is a Config ready for use.
type settings struct {
	profiles            map[string]*profile
	controllers, relays []idmap.ISSI
	emergencyStatuses   []Status
}

// undefined stands in for a profile that a mapping names and the configuration
// does not have. Nobody knows what may be sent to such a radio, so nothing is.
var undefined = &profile{}

func (s *settings) profile(name string) *profile {
	if name == "" {
		name = defaultProfile
	}
	if p := s.profiles[name]; p != nil {
		return p
	}
	return undefined
}

// Validate names the first key with a value that cannot be used.
func (c Config) Validate() error {
	_, err := c.compile()
	return err
}

// ProfileNames returns the built-in profiles and the operator's, in order.
func (c Config) ProfileNames() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(builtIn())), maps.Keys(c.Profiles))
	slices.Sort(names)
	return names
}

// HasProfile reports whether a mapping may name that profile.
func (c Config) HasProfile(name string) bool {
	return name == "" || slices.Contains(c.ProfileNames(), name)
}

var profileName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]*$`)

func (c Config) compile() (*settings, error) {
	bases := builtIn()
	s := &settings{profiles: maps.Clone(bases), controllers: c.Controllers, relays: c.Relays, emergencyStatuses: c.EmergencyStatuses}
	for _, name := range slices.Sorted(maps.Keys(c.Profiles)) {
		if bases[name] != nil {
			return nil, fmt.Errorf("profiles.%s: is built in: give yours another name, and extend this one", name)
		}
		if !profileName.MatchString(name) {
			return nil, fmt.Errorf("profiles.%s: a name has only small letters, digits, - and _", name)
		}
		p, err := c.Profiles[name].compile(name, bases)
		if err != nil {
			return nil, fmt.Errorf("profiles.%s.%w", name, err)
		}
		s.profiles[name] = p
	}
	return s, cmp.Or(checkISSIs("controllers", c.Controllers), checkISSIs("relays", c.Relays), cmp.Or(checkEmergencyStatuses(c.EmergencyStatuses), c.checkTrackingStatuses()))
}

func checkISSIs(key string, issis []idmap.ISSI) error {
	for i, issi := range issis {
		if issi == 0 || issi > sds.MaxISSI {
			return fmt.Errorf("%s[%d]: must be an ISSI from 1 to %d", key, i, sds.MaxISSI)
		}
	}
	return nil
}

func (c Profile) compile(name string, bases map[string]*profile) (*profile, error) {
	base := (&settings{profiles: bases}).profile(c.Extends)
	if base == undefined {
		return nil, fmt.Errorf("extends: must be one of %s, not %q", strings.Join(slices.Sorted(maps.Keys(bases)), ", "), c.Extends)
	}
	p := &profile{Profile: c, name: name, protocol: base.protocol, ops: base.ops, kinds: base.kinds, shared: base.shared, simple: base.simple}
	if p.simple && len(c.Commands) > 0 {
		return nil, fmt.Errorf("commands: %s has none", SimpleProfile)
	}
	ops, kinds := driverOf(p.protocol).abilities()
	if c.Commands != nil {
		p.ops = 0
	}
	for i, command := range c.Commands {
		if commandNames[command]&ops == 0 {
			known := slices.DeleteFunc(slices.Sorted(maps.Keys(commandNames)), func(n string) bool { return commandNames[n]&ops == 0 })
			return nil, fmt.Errorf("commands[%d]: must be one of %s, not %q", i, strings.Join(known, ", "), command)
		}
		p.ops |= commandNames[command]
	}
	if c.Triggers != nil {
		p.kinds = nil
	}
	for i, trigger := range c.Triggers {
		at := slices.IndexFunc(kinds, func(k iwf.Kind) bool { return k.String() == trigger })
		if at < 0 {
			return nil, fmt.Errorf("triggers[%d]: must be one of %v, not %q", i, kinds, trigger)
		}
		p.kinds = append(p.kinds, kinds[at])
	}
	return p, c.checkValues(p.protocol == sds.ProtocolLIP)
}

func (c Profile) checkValues(isLIP bool) error {
	switch {
	case c.MinInterval < 0:
		return errors.New("min_interval: must not be negative")
	case c.MaxAge != 0 && c.MaxAge < time.Second:
		return errors.New("max_age: must be 1s or more")
	case c.MaxResponseTime < 0:
		return errors.New("max_response_time: must not be negative")
	case !slices.Contains([]string{"", reportAuto, reportShort, reportLong}, c.Report):
		return fmt.Errorf("report: must be auto, short or long, not %q", c.Report)
	case c.CopyTo > sds.MaxISSI:
		return fmt.Errorf("copy_to: must be an ISSI from 1 to %d", sds.MaxISSI)
	case c.MaxGroup < 0 || c.MaxGroup == 1:
		return errors.New("max_group: must be 2 or more, or left out")
	case c.MaxGroup != 0 && c.CopyTo != 0:
		return errors.New("max_group: cannot go with copy_to, which doubles the answers")
	case isLIP:
	case c.MaxGroup != 0:
		return errors.New("max_group: is only for LIP")
	case c.RecordTrack:
		return errors.New("record_track: is only for LIP")
	case c.CopyTo != 0:
		return errors.New("copy_to: is only for LIP")
	case c.Report != "":
		return errors.New("report: is only for LIP")
	case c.MaxResponseTime != 0:
		return errors.New("max_response_time: is only for LIP")
	case c.ExtraBit:
		return errors.New("extra_bit: is only for LIP")
	}
	return nil
}
