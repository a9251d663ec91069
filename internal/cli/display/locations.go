package display

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

var causes = map[string]string{
	"no-fix":      "it answered, and does not know where it is",
	"silent":      "it did not answer",
	"refused":     "it does not allow the gateway to ask",
	"disabled":    "its reporting is turned off",
	"unknown":     "its network does not know it",
	"unreachable": "no bearer or peer could carry the question",
	"congested":   "the question waited too long for air time",
	"listen-only": "its profile forbids asking, and it sent nothing in time",
	"failed":      "it reported a failure",
	"revoked":     "the policy no longer allows it",
}

// Cause says why there is no position.
func Cause(cause string) string {
	if meaning, known := causes[cause]; known {
		return fmt.Sprintf("%s (%s)", cause, meaning)
	}
	return cause
}

// ago rounds older.
func ago(t *timestamppb.Timestamp) string {
	return (max(time.Since(t.AsTime()), 0) + time.Second - 1).Truncate(time.Second).String() + " ago"
}

func age(l *iwfv1.Location) string {
	switch {
	case l == nil:
		return ""
	case l.GetFixTime() != nil:
		return when(!l.GetTimeExact(), "up to ") + ago(l.GetFixTime())
	case l.GetReceiveTime() != nil:
		return "time unknown, received " + ago(l.GetReceiveTime())
	}
	return "time unknown"
}

func measure(format string, v *float64) string {
	if v == nil {
		return ""
	}
	return fmt.Sprintf(format, *v)
}

func uncertainty(metres *float64) string {
	if metres == nil {
		return ""
	}
	return fmt.Sprintf(" ± %.0f m", math.Ceil(*metres))
}

func position(l *iwfv1.Location) string {
	if l == nil || l.Latitude == nil {
		return ""
	}
	return fmt.Sprintf("%.6f, %.6f%s", l.GetLatitude(), l.GetLongitude(), uncertainty(l.UncertaintyM)) + when(l.GetDoubtful(), " (DOUBTFUL)")
}

// lastStatus gives the value both ways, as radios are programmed in either.
func lastStatus(s *iwfv1.StatusMessage) string {
	return when(s != nil, fmt.Sprintf("%d (0x%04[1]X) %s", s.GetValue(), ago(s.GetTime())))
}

// Location writes the answer to Locate. For people it writes nothing if that has no position.
func (p *Printer) Location(l *iwfv1.Location) {
	p.Message(l, func() {
		if l.Latitude == nil {
			return
		}
		p.field("MC ID", l.GetMcId())
		p.field("ISSI", number(l.GetIssi()))
		p.field("State", when(l.GetEmergency(), "EMERGENCY"))
		p.field("Position", position(l))
		p.field("Warning", when(l.GetDoubtful(), "it cannot have come here so fast from the position before"))
		p.field("Taken", phrase(age(l), when(l.GetCached(), "from memory")))
		p.field("Altitude", measure("%.0f m", l.AltitudeM)+uncertainty(l.AltitudeUncertaintyM))
		p.field("Moving", phrase(measure("%.0f km/h", l.SpeedKmh), measure("heading %.0f°", l.HeadingDeg)))
	})
}

// Sightings writes some of a position stream, the first with a heading. Each row of
// a live one starts with the time, as the age in it is true only when it is written.
func (p *Printer) Sightings(sightings []*iwfv1.Sighting, first, live bool) {
	row := func(at string, cells ...string) {
		if live {
			cells = slices.Insert(cells, 0, at)
		}
		p.Row(cells...)
	}
	if first && !p.JSON {
		row("TIME", "ISSI", "MC ID", "POSITION", "TAKEN", "STATE", "NAME")
	}
	now := time.Now().Format(time.TimeOnly)
	for _, s := range sightings {
		p.Message(s, func() {
			state := phrase(when(s.GetEmergency(), "EMERGENCY"), when(s.GetGone(), "gone"), when(s.GetStale(), "stale"), s.GetCause(),
				when(s.GetLastStatus() != nil, "status "+lastStatus(s.GetLastStatus())))
			row(now, number(s.GetIssi()), s.GetMcId(), position(s.GetLocation()), age(s.GetLocation()), state, s.GetName())
		})
	}
}

// feature is a GeoJSON Feature (RFC 7946 3.2). With no position its geometry is null.
type feature struct {
	Type       string                     `json:"type"`
	ID         string                     `json:"id"`
	Geometry   *point                     `json:"geometry"`
	Properties map[string]json.RawMessage `json:"properties"`
}

type point struct {
	Type        string    `json:"type"`
	Coordinates []float64 `json:"coordinates"`
}

// The properties are flat, as a GIS wants them: the location's fields, and over them the sighting's.
func (p *Printer) feature(s *iwfv1.Sighting) feature {
	f := feature{Type: "Feature", ID: s.GetMcId()}
	if l := s.GetLocation(); l != nil {
		f.Geometry = &point{"Point", []float64{l.GetLongitude(), l.GetLatitude()}}
		if l.AltitudeM != nil {
			f.Geometry.Coordinates = append(f.Geometry.Coordinates, l.GetAltitudeM())
		}
		p.err = cmp.Or(p.err, json.Unmarshal(p.marshal(l), &f.Properties))
	}
	p.err = cmp.Or(p.err, json.Unmarshal(p.marshal(s), &f.Properties))
	if status := s.GetLastStatus(); status != nil {
		f.Properties["last_status"], f.Properties["last_status_time"] = json.RawMessage(number(status.GetValue())), p.marshal(status.GetTime())
	}
	for _, name := range []string{"location", "latitude", "longitude"} {
		delete(f.Properties, name)
	}
	return f
}

// Features writes a GeoJSON Feature a line.
func (p *Printer) Features(sightings []*iwfv1.Sighting) {
	for _, s := range sightings {
		p.Value(p.feature(s))
	}
}

// FeatureCollection writes one GeoJSON document.
func (p *Printer) FeatureCollection(sightings []*iwfv1.Sighting) {
	features := make([]feature, len(sightings))
	for i, s := range sightings {
		features[i] = p.feature(s)
	}
	p.Value(struct {
		Type     string    `json:"type"`
		Features []feature `json:"features"`
	}{"FeatureCollection", features})
}

// TraceEvent writes one message of a trace, with its detail unless brief.
func (p *Printer) TraceEvent(e *iwfv1.TraceEvent, brief bool) {
	p.Message(e, func() {
		if e.GetMissed() > 0 {
			p.Line(fmt.Sprintf("(%d messages missed)", e.GetMissed()))
		}
		party := e.GetSide() + " " + cmp.Or(e.GetParty(), "unknown")
		way := cmp.Or(when(e.GetInbound(), party+" -> gateway"), "gateway -> "+party)
		p.Line(fmt.Sprintf("%s  %s  %s", e.GetTime().AsTime().Local().Format("15:04:05.000"), way, e.GetSummary()))
		for line := range strings.Lines(when(!brief, e.GetDetail())) {
			p.Line("    " + strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "  "))
		}
	})
}
