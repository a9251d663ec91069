package httpmc

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// maxDepth is how deep objects and arrays may nest.
const maxDepth = 32

// decode reads one JSON object. Members that the type lacks are skipped (TS 29.500 clause 5.2.7.2).
func decode[T any](data []byte, into *T) *problem { return decodeAt("", data, into) }

// decodeAt is decode for the part of a body at a JSON pointer.
func decodeAt[T any](pointer string, data []byte, into *T) *problem {
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	switch start := bytes.TrimLeft(data, " \t\r\n"); {
	case len(start) == 0:
		return malformed("the body is empty, and must be a JSON object")
	case !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0:
		return malformed("the body is not JSON in UTF-8")
	case tooDeep(data):
		return malformed(fmt.Sprintf("the JSON nests deeper than %d levels", maxDepth))
	case start[0] != '{' && pointer != "":
		return incorrect(pointer, "it must be an object")
	case start[0] != '{':
		return malformed("the body is not a JSON object")
	}
	err := json.Unmarshal(data, into)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return incorrect(pointer+"/"+strings.ReplaceAll(wrong.Field, ".", "/"), "a JSON %s is not %s", wrong.Value, describe(wrong.Type))
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return malformed(fmt.Sprintf("the body is not JSON: at octet %d: %v", syntax.Offset, syntax))
	}
	if err != nil {
		return malformed("the body is not JSON: " + err.Error())
	}
	return nil
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Float64:
		return "a number in range"
	case reflect.Struct, reflect.Map:
		return "an object"
	}
	return fmt.Sprintf("a whole number from 0 to %d", uint64(1)<<min(8*t.Size(), 32)-1)
}

func tooDeep(data []byte) bool {
	depth, quoted := 0, false
	for i := 0; i < len(data) && depth <= maxDepth; i++ {
		switch c := data[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return depth > maxDepth
}

func parseTime(text string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, strings.ToUpper(text))
	if t = t.UTC(); err != nil || t.Year() < 1970 || t.Year() > 9999 {
		return time.Time{}, fmt.Errorf("%.60q is not a date and time with its zone, such as 2030-01-31T12:00:00Z", text)
	}
	return t, nil
}

func formatTime(t time.Time) string {
	return t.UTC().Truncate(time.Millisecond).Format(time.RFC3339Nano)
}

// optionalTime returns the zero time for a member that is absent.
func optionalTime(pointer, text string) (time.Time, *problem) {
	if text == "" {
		return time.Time{}, nil
	}
	t, err := parseTime(text)
	if err != nil {
		return t, incorrect(pointer, "%v", err)
	}
	return t, nil
}

// readNotification returns a notification's Reports, and its subscriptionID. pick chooses among a user's
// IDs. With a problem it returns only the emergencies, without the parts that cannot be read.
func readNotification(data []byte, pick func(ids []string) string) (reports []mcx.Report, subscription string, _ *problem) {
	var n notification
	unread := decode(data, &n)
	entries := cmp.Or(n.Entries, n.ProseEntries)
	if entries == nil {
		return nil, "", cmp.Or(unread, missing("/mcUEResponseList"))
	}
	var emergencies []mcx.Report
	first := unread
	for i, e := range *entries {
		if unread != nil { // a number of the wrong type has been left as zero
			e.Location, e.Extension.History, e.Extension.Status = locationInfo{}, nil, nil
		}
		read, p := e.reports(fmt.Sprintf("/mcUEResponseList/%d", i), pick(e.IDs))
		reports, first = append(reports, read...), cmp.Or(first, p)
		if current := read[len(read)-1]; current.Emergency && current.Target != "" {
			emergencies = append(emergencies, current)
		}
	}
	if first != nil {
		reports = emergencies
	}
	return reports, n.Subscription, first
}

// reports returns at least one. The current one is last, and after a problem has what could be read.
func (e *entry) reports(pointer, target string) (all []mcx.Report, first *problem) {
	x := &e.Extension
	read := func(at, name string, l locationInfo, when string) (r mcx.Report) {
		var badTime, badPlace *problem
		r.Time, badTime = optionalTime(at+"/locTimestamp", when)
		r.Position, r.Located, badPlace = l.position(at + name)
		r.Target, first = target, cmp.Or(first, badTime, badPlace)
		return r
	}
	if target == "" {
		first = missing(pointer + "/mcServiceIds")
	}
	for i, event := range x.History {
		r := read(fmt.Sprintf("%s/%s/locationHistoryData/%d", pointer, vendor, i), "/locationData", event.Location, event.Time)
		r.Extension.History = true
		all = append(all, r)
	}
	if len(all) > 0 && e.Location.Current == nil && !x.Emergency {
		return all, first
	}
	r := read(pointer, "/locationInfo", e.Location, cmp.Or(x.Time, e.Time))
	r.Emergency, r.Extension = x.Emergency, mcx.Extension{Cause: x.Cause, Cached: x.Cached, Talker: x.Talker, Group: x.Group}
	if x.Status != nil {
		r.Extension.Status, r.Extension.HasStatus = *x.Status, true
	}
	return append(all, r), first
}

// position returns what is in range, and the first value that is not. A cell alone is no position.
func (l locationInfo) position(pointer string) (p geo.Position, located bool, first *problem) {
	c := l.Current
	if c == nil {
		return p, false, nil
	}
	pointer += "/currentCoordinate/"
	measure := func(name string, value *float64, least, most float64) geo.Measure {
		switch {
		case value == nil:
		case *value < least || *value > most:
			first = cmp.Or(first, incorrect(pointer+name, "%v is not from %v to %v", *value, least, most))
		default:
			return geo.Known(*value)
		}
		return geo.Measure{}
	}
	at := cmp.Or(c.Point, c.ProsePoint)
	switch {
	case at == nil:
		return p, false, missing(pointer + "geographicalCoordinate")
	case at.Lon == nil:
		return p, false, missing(pointer + "geographicalCoordinate/lon")
	case at.Lat == nil:
		return p, false, missing(pointer + "geographicalCoordinate/lat")
	}
	p.Lon, _ = measure("geographicalCoordinate/lon", at.Lon, -180, 180).Get()
	p.Lat, _ = measure("geographicalCoordinate/lat", at.Lat, -90, 90).Get()
	if first != nil {
		return geo.Position{}, false, first
	}
	const roundTheEarth = 40_075_000
	p.Uncertainty = measure("horizontalaccuracy", cmp.Or(c.Accuracy, c.ProseAccuracy), 0, roundTheEarth)
	p.Altitude = measure("altitude", c.Altitude, -maxAltitude, maxAltitude)
	p.AltitudeUncertainty = measure("verticalaccuracy", c.VerticalAccuracy, 0, roundTheEarth)
	if v := c.Velocity; v != nil {
		p.Speed, p.Heading = measure("bearingAndSpeed/hSpeed", v.Speed, 0, maxSpeed), measure("bearingAndSpeed/bearing", v.Bearing, 0, 360)
		p.Climb = measure("bearingAndSpeed/vSpeed", v.Climb, 0, maxClimb)
		if climb, known := p.Climb.Get(); known && strings.EqualFold(v.Direction, downward) {
			p.Climb = geo.Known(-climb)
		}
	}
	return p, true, first
}

// readConfiguration returns a client's configuration in the terms of the XML, whose triggers are the same.
func readConfiguration(data []byte) (c mcx.Configuration, p *problem) {
	var body clientConfiguration
	if p := decode(data, &body); p != nil {
		return c, p
	}
	c.Update = strings.EqualFold(body.Scope, "update")
	if !c.Update && body.Scope != "" && !strings.EqualFold(body.Scope, "full") {
		return c, incorrect("/configScope", "%.60q is neither FULL nor UPDATE", body.Scope)
	}
	c.NonEmergency.Items, c.Emergency.Items = body.Wanted.items()|body.NonEmergency.items(), body.Emergency.items()
	c.NonEmergency.MinInterval = cmp.Or(body.NonEmergency.MinInterval, body.Wanted.MinInterval, body.MinInterval)
	if data := body.Triggers["minimumIntervalLength"]; data != nil {
		if err := json.Unmarshal(data, &c.NonEmergency.MinInterval); err != nil {
			return c, incorrect("/triggeringCriteria/minimumIntervalLength", "it is not a whole number of seconds")
		}
	}
	if c.Triggers, p = body.Triggers.read("/triggeringCriteria/"); p != nil {
		return c, p
	}
	c.EmergencyTriggers, p = body.EmergencyTriggers.read("/emergencyTriggeringCriteria/")
	return c, p
}

func (r requested) items() (items mcx.Items) {
	if r.Coordinate != nil {
		items |= mcx.GeographicalCoordinate
	}
	if r.Velocity != nil {
		items |= mcx.BearingAndSpeed
	}
	return items
}

// read gives a trigger that is not served its own name as its type.
func (all criteria) read(pointer string) (triggers []mcx.Trigger, _ *problem) {
	for _, name := range slices.Sorted(maps.Keys(all)) {
		kind, data := strings.ToLower(name), all[name]
		if string(data) == "null" || name == "minimumIntervalLength" {
			continue
		}
		if !slices.Contains([]string{"periodicreport", "travelleddistance", "adaptivetrigger", "cellchange"}, kind) {
			triggers = append(triggers, mcx.Trigger{Type: mcx.TriggerType(name)})
			continue
		}
		var c criterion
		if p := decodeAt(pointer+name, data, &c); p != nil {
			return nil, p
		}
		switch kind {
		case "periodicreport":
			triggers = append(triggers, mcx.Trigger{Type: mcx.PeriodicReport, ID: c.ID, Value: c.Period})
		case "travelleddistance":
			triggers = append(triggers, mcx.Trigger{Type: mcx.TravelledDistance, ID: c.ID, Value: c.Distance})
		case "adaptivetrigger":
			triggers = append(triggers, mcx.Trigger{Type: mcx.AdaptiveTrigger, ID: c.ID, Adaptive: mcx.Adaptive{
				MinPeriod: c.MinPeriod, MinDistance: c.MinDistance, PersistencePeriod: c.PersistencePeriod, AdditionalTime: max(c.AdditionalTime, 1),
			}})
		default:
			triggers = append(triggers, c.cellTriggers()...)
		}
	}
	return triggers, nil
}

func (c criterion) cellTriggers() (triggers []mcx.Trigger) {
	specific := c.EnterCell != nil || c.ExitCell != nil
	if specific {
		triggers = append(triggers, mcx.Trigger{Type: "cellChange of specific cells"})
	}
	if c.AnyCell != nil {
		return append(triggers, mcx.Trigger{Type: mcx.AnyCellChange, ID: c.AnyCell.ID})
	}
	if specific {
		return triggers
	}
	return []mcx.Trigger{{Type: mcx.AnyCellChange, ID: c.ID}}
}
