package mcx

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
)

// Configuration is a subscription: what to report, and when.
type Configuration struct {
	// Update merges it with what is configured already. Otherwise it replaces that.
	Update bool
	// NonEmergency and Emergency are what a report holds in each state.
	NonEmergency, Emergency Requested
	// Triggers always apply, and EmergencyTriggers while an emergency lasts.
	Triggers, EmergencyTriggers []Trigger
	// RadiusUnit is the Parser's field of that name, for writing. An Area is always in metres.
	RadiusUnit uint32
}

// Cancels reports whether c replaces a subscription with nothing.
func (c Configuration) Cancels() bool {
	return !c.Update && c.NonEmergency.Items|c.Emergency.Items == 0 && len(c.Triggers)+len(c.EmergencyTriggers) == 0
}

// Requested is the location information that a Configuration asks for.
type Requested struct {
	Items Items
	// MinInterval is the least seconds between reports. Zero is not given; where
	// the schema demands a value, it is written as 1.
	MinInterval uint32
}

// Items is a set of things to report. Those with no constant are a 3GPP network's
// cells and broadcast areas: they are kept as read, and written back.
type Items uint16

// Each constant is a set of one. Its bit is its place in itemNames.
const (
	GeographicalCoordinate Items = 1 << 4
	// BearingAndSpeed is written from Release 18 on.
	BearingAndSpeed Items = 1 << 8

	release17Items = GeographicalCoordinate<<1 - 1
)

var itemNames = []string{
	"ServingEcgi", "NeighbouringEcgi", "MbmsSaId", "MbsfnArea", "GeographicalCoordinate",
	"ServingNcgi", "NeighbouringNcgi", "NR5GMbsfsaArea", "R_BearingAndSpeed",
}

const minInterval = "minimumIntervalLength"

func readConfiguration(e element, radiusUnit uint32) (c Configuration, err error) {
	c.RadiusUnit = radiusUnit
	switch scope := strings.TrimSpace(e.attribute("ConfigScope")); {
	case strings.EqualFold(scope, "Update"):
		c.Update = true
	case scope != "" && !strings.EqualFold(scope, "Full"):
		return c, fmt.Errorf("ConfigScope %q is neither Full nor Update", scope)
	}
	if c.NonEmergency, err = readRequested(e.child("NonEmergencyLocationInformation"), e.child(minInterval)); err != nil {
		return c, err
	}
	if c.Emergency, err = readRequested(e.child("EmergencyLocationInformation"), element{}); err != nil {
		return c, err
	}
	err = c.readTriggers(&c.Triggers, e)
	return c, err
}

// readRequested takes stray as the minimum interval if e has none: some servers put it beside e.
func readRequested(e, stray element) (r Requested, err error) {
	for c := range e.children() {
		if i := slices.IndexFunc(itemNames, c.is); i >= 0 {
			r.Items |= 1 << i
		}
	}
	if interval := cmp.Or(e.child(minInterval), stray); interval.found() {
		var seconds int64
		seconds, err = interval.integer("", 0, math.MaxUint32)
		r.MinInterval = uint32(seconds)
	}
	return r, err
}

func (c Configuration) append(b []byte, w writer) ([]byte, error) {
	scope := "Full"
	if c.Update {
		scope = "Update"
	}
	b = append(appendAttribute(append(b, "<Configuration"...), "ConfigScope", scope), '>')
	b = c.NonEmergency.append(b, "NonEmergencyLocationInformation", w.release)
	b = c.Emergency.append(b, "EmergencyLocationInformation", w.release)
	b, err := c.appendTriggers(b, "TriggeringCriteria", c.Triggers, w)
	if err == nil && len(c.EmergencyTriggers) > 0 {
		b, err = c.appendTriggers(append(b, "<anyExt>"...), "EmergencyTriggeringCriteria", c.EmergencyTriggers, w)
		b = append(b, "</anyExt>"...)
	}
	return append(b, "</Configuration>"...), err
}

func (r Requested) append(b []byte, name string, release Release) []byte {
	if r == (Requested{}) {
		return b
	}
	b = (r.Items & release17Items).append(appendOpen(b, name))
	b = appendInteger(b, minInterval, int64(max(r.MinInterval, 1)))
	if later := r.Items &^ release17Items; later != 0 && release >= Release18 {
		b = append(later.append(append(b, "<anyExt>"...)), "</anyExt>"...)
	}
	return appendClose(b, name)
}

func (items Items) append(b []byte) []byte {
	for i, name := range itemNames {
		if items&(1<<i) != 0 {
			b = appendEmpty(b, name)
		}
	}
	return b
}
