package mcx

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// Trigger is one triggering criterion.
type Trigger struct {
	Type TriggerType
	// ID comes back in the Reports that it causes.
	ID string
	// Value is the seconds of PeriodicReport or the metres of TravelledDistance.
	Value uint32
	// Place is the cell, tracking area, PLMN or broadcast area that a "Specific" type names.
	Place string
	// Area is that of EnterSpecificArea or ExitSpecificArea.
	Area *geo.Area
	// InnerBorder and OuterBorder are the metres inside and outside the area's edge that a target
	// must be to count as having crossed it. They are written from Release 18 on, up to 127.
	InnerBorder, OuterBorder uint32
	// Adaptive has the parameters of AdaptiveTrigger.
	Adaptive Adaptive
}

// TriggerType is the name of a trigger's element. Every name in the schema is
// read and written; one that is not, and has a TriggerId, is read but not written.
type TriggerType string

// The trigger types that do not depend on a 3GPP radio network's own areas.
const (
	AnyCellChange                 TriggerType = "AnyCellChange"
	PeriodicReport                TriggerType = "PeriodicReport"
	TravelledDistance             TriggerType = "TravelledDistance"
	InitialLogOn                  TriggerType = "InitialLogOn"
	GroupCallNonEmergency         TriggerType = "GroupCallNonEmergency"
	PrivateCallNonEmergency       TriggerType = "PrivateCallNonEmergency"
	LocationConfigurationReceived TriggerType = "LocationConfigurationReceived"
	EnterSpecificArea             TriggerType = "EnterSpecificAreaType"
	ExitSpecificArea              TriggerType = "ExitSpecificAreaType"
	// AdaptiveTrigger has the schema's spelling. It is written from Release 18 on.
	AdaptiveTrigger TriggerType = "AddaptiveTrigger"

	// The schema defines the emergency events and gives them no place, so they are only read.
	GroupCallEmergency     TriggerType = "GroupCallEmergency"
	PrivateCallEmergency   TriggerType = "PrivateCallEmergency"
	InitiateEmergencyAlert TriggerType = "InitiateEmergencyAlert"
)

// slot is a place that the schema has for a type of trigger.
type slot struct {
	within string // the elements round it, below the criteria
	name   TriggerType
	place  *regexp.Regexp // the form of its Place, if it has one
	many   bool
	since  Release
}

const (
	areaChange = "GeographicalAreaChange"
	// signalling stands for the element that each service names after itself.
	signalling = "{service}SignallingEvent"
)

// slots are in the schema's order.
var slots = func() (all []slot) {
	plain := func(within string, since Release, names ...TriggerType) {
		for _, name := range names {
			all = append(all, slot{within: within, name: name, since: since})
		}
	}
	specific := func(within string, since Release, thing TriggerType, form string, many bool) {
		place := regexp.MustCompile("^(" + form + ")$")
		all = append(all, slot{within, "EnterSpecific" + thing, place, many, since}, slot{within, "ExitSpecific" + thing, place, many, since})
	}
	const (
		octet     = `1?\d?\d|2[0-4]\d|25[0-5]`
		twoOctets = `[0-5]?\d{1,4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5]`
	)
	plain("CellChange", Release17, AnyCellChange)
	specific("CellChange", Release17, "Cell", `\d{6}[01]{28}`, true)
	specific("CellChange/anyExt", Release18, "NRCell", `\d{6}[01]{36}`, true)
	plain("TrackingAreaChange", Release17, "AnyTrackingAreaChange")
	specific("TrackingAreaChange", Release17, "TrackingArea", `\d{6}[01]{16}`, true)
	plain("PlmnChange", Release17, "AnyPlmnChange")
	specific("PlmnChange", Release17, "Plmn", `\d{6}`, true)
	plain("MbmsSaChange", Release17, "AnyMbmsSaChange")
	specific("MbmsSaChange", Release17, "MbmsSa", twoOctets, false)
	specific("MbsfnAreaChange", Release17, "MbsfnArea", octet, false)
	plain("MbsfnAreaChange/anyExt", Release17, "AnyMbsfnAreaChange")
	plain("", Release17, PeriodicReport, TravelledDistance)
	plain(signalling, Release17, InitialLogOn, GroupCallNonEmergency, PrivateCallNonEmergency, LocationConfigurationReceived)
	plain(signalling+"/anyExt", Release17, "FunctionalAliasActivation", "FunctionalAliasDeactivation")
	plain(areaChange, Release17, "AnyAreaChange", EnterSpecificArea, ExitSpecificArea)
	plain("anyExt/RatTypeChange", Release18, "AnyRatTypeChange")
	specific("anyExt/NR5GMbsfsaAreaChange", Release18, "5GMbsfsaArea", `[[:xdigit:]]{6}`, false)
	plain("anyExt/NR5GMbsfsaAreaChange/anyExt", Release18, "Any5GMbsfsaAreaChange")
	plain("anyExt/NR5GTrackingAreaChange", Release18, "Any5GTrackingAreaChange")
	specific("anyExt/NR5GTrackingAreaChange", Release18, "5GTrackingArea", `[[:xdigit:]]{4}|[[:xdigit:]]{6}`, true)
	plain("anyExt", Release18, AdaptiveTrigger)
	plain("", math.MaxInt, GroupCallEmergency, "GroupCallImminentPeril", PrivateCallEmergency, InitiateEmergencyAlert)
	return all
}()

// readTriggers finds triggers at any depth, for servers differ in how they group them,
// and a Configuration whose triggers were overlooked would be a cancel.
func (c *Configuration) readTriggers(into *[]Trigger, parent element) error {
	for e := range parent.children() {
		t := Trigger{Type: TriggerType(e.Tag), ID: e.attribute("TriggerId")}
		if i := slices.IndexFunc(slots, func(s slot) bool { return e.is(string(s.name)) }); i >= 0 {
			t.Type = slots[i].name
			if slots[i].place != nil {
				t.Place = e.text()
			}
		} else if t.ID == "" {
			within := into
			if e.is("EmergencyTriggeringCriteria") || e.is("EmergencyLocationInformation") {
				within = &c.EmergencyTriggers
			}
			if err := c.readTriggers(within, e); err != nil {
				return err
			}
			continue
		}
		if err := t.readContent(e, c.RadiusUnit); err != nil {
			return err
		}
		*into = append(*into, t)
	}
	return nil
}

func (t *Trigger) readContent(e element, radiusUnit uint32) (err error) {
	switch t.Type {
	case PeriodicReport, TravelledDistance:
		n, err := e.integer(string(t.Type), 0, math.MaxUint32)
		t.Value = uint32(n)
		return err
	case EnterSpecificArea, ExitSpecificArea:
		err = t.readArea(e.child("GeographicalArea"), radiusUnit)
	case AdaptiveTrigger:
		t.Adaptive, err = readAdaptive(e)
	}
	if err != nil {
		return fmt.Errorf("<%s>: %w", t.Type, err)
	}
	return nil
}

func (c Configuration) appendTriggers(b []byte, name string, triggers []Trigger, w writer) ([]byte, error) {
	for _, t := range triggers {
		if !slices.ContainsFunc(slots, func(s slot) bool { return s.name == t.Type && s.since <= w.release }) {
			return nil, fmt.Errorf("the schema of Release %d has no place for <%s>", w.release, t.Type)
		}
	}
	b = appendOpen(b, name)
	var open []string
	enter := func(within string) {
		path := strings.FieldsFunc(strings.Replace(within, signalling, w.signallingEvent, 1), func(c rune) bool { return c == '/' })
		for len(open) > len(path) || !slices.Equal(open, path[:len(open)]) {
			b, open = appendClose(b, open[len(open)-1]), open[:len(open)-1]
		}
		for _, name := range path[len(open):] {
			b, open = appendOpen(b, name), append(open, name)
		}
	}
	for _, s := range slots {
		if s.within == areaChange {
			enter(areaChange) // the schema demands it, even empty
		}
		filled := false
		for _, t := range triggers {
			if t.Type != s.name {
				continue
			}
			if filled && !s.many {
				return nil, fmt.Errorf("the schema allows one <%s>", t.Type)
			}
			filled = true
			enter(s.within)
			var err error
			if b, err = t.append(b, s, w, c.RadiusUnit); err != nil {
				return nil, fmt.Errorf("<%s>: %w", t.Type, err)
			}
		}
	}
	enter("")
	return appendClose(b, name), nil
}

func (t Trigger) append(b []byte, s slot, w writer, radiusUnit uint32) (_ []byte, err error) {
	b = append(appendAttribute(append(append(b, '<'), t.Type...), "TriggerId", t.ID), '>')
	switch {
	case t.Type == PeriodicReport || t.Type == TravelledDistance:
		b = strconv.AppendUint(b, uint64(t.Value), 10)
	case t.Type == EnterSpecificArea || t.Type == ExitSpecificArea:
		b, err = t.appendArea(b, w, radiusUnit)
	case t.Type == AdaptiveTrigger:
		b = t.Adaptive.append(b, t.ID)
	case s.place != nil && !s.place.MatchString(t.Place):
		err = fmt.Errorf("%q is not of the form %s", t.Place, s.place)
	case s.place != nil:
		b = append(b, t.Place...)
	}
	return appendClose(b, string(t.Type)), err
}
