package feed

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// cotUnknown is what TAK takes for a height or an error that is not known.
	cotUnknown = "9999999.0"
	// cotFriend is a friend on the ground, of whom no more is said.
	cotFriend = "a-f-G"
	// cotRelayed is "by a machine, from another system".
	cotRelayed = "m-r"
	// These three are as ATAK's own emergency button has them.
	cotAlert, cotCancel, alertSuffix = "b-a-o-tbl", "b-a-o-can", "-9-1-1"
	// alertLife outlasts a few of the core's repeats, which come every ten seconds.
	alertLife = time.Minute
)

// cotEvent follows MITRE's base event schema, version 2.0, and its schemas of details.
type cotEvent struct {
	XMLName xml.Name  `xml:"event"`
	Version string    `xml:"version,attr"`
	UID     string    `xml:"uid,attr"`
	Type    string    `xml:"type,attr"`
	How     string    `xml:"how,attr"`
	Time    string    `xml:"time,attr"`
	Start   string    `xml:"start,attr"`
	Stale   string    `xml:"stale,attr"`
	Point   cotPoint  `xml:"point"`
	Detail  cotDetail `xml:"detail"`
}

type cotPoint struct {
	Lat           string `xml:"lat,attr"`
	Lon           string `xml:"lon,attr"`
	Height        string `xml:"hae,attr"`
	CircularError string `xml:"ce,attr"`
	LinearError   string `xml:"le,attr"`
}

type cotDetail struct {
	Link      *cotLink      `xml:"link"`
	Contact   *cotContact   `xml:"contact"`
	Track     *cotTrack     `xml:"track"`
	Emergency *cotEmergency `xml:"emergency"`
	Remarks   string        `xml:"remarks,omitempty"`
}

type cotLink struct {
	UID      string `xml:"uid,attr"`
	Type     string `xml:"type,attr"`
	Relation string `xml:"relation,attr"`
}

type cotContact struct {
	Callsign string `xml:"callsign,attr"`
}

type cotTrack struct {
	Course string `xml:"course,attr"`
	Speed  string `xml:"speed,attr"`
}

type cotEmergency struct {
	Type     string `xml:"type,attr,omitempty"`
	Cancel   bool   `xml:"cancel,attr,omitempty"`
	Callsign string `xml:",chardata"`
}

// cotFormat writes Cursor-on-Target.
type cotFormat struct {
	unitType   string
	staleAfter time.Duration
}

// messages returns nothing for a report with no position: every event must have a point, and none may be invented.
func (f cotFormat) messages(n *iwf.Notification, name string, now time.Time) ([]message, error) {
	if !n.Report.Located {
		return nil, nil
	}
	var events []cotEvent
	switch callsign := cmp.Or(name, n.Target); {
	case n.EmergencyEnded:
		events = []cotEvent{cancellation(n, callsign, now)}
	case n.Report.Emergency:
		events = []cotEvent{f.unit(n, callsign, now), f.alert(n, callsign, now)}
	default:
		events = []cotEvent{f.unit(n, callsign, now)}
	}
	messages := make([]message, len(events))
	for i := range events {
		var line bytes.Buffer
		if err := xml.NewEncoder(&line).Encode(&events[i]); err != nil {
			return nil, err
		}
		line.WriteByte('\n')
		messages[i].body = line.Bytes()
	}
	return messages, nil
}

// unit is the user's marker. It is dated by the fix, and goes stale by the fix's age.
// ATAK counts the time from start to stale from an event's arrival, so start is now and not the fix's time.
func (f cotFormat) unit(n *iwf.Notification, callsign string, now time.Time) cotEvent {
	r := &n.Report
	taken := takenAt(r)
	stale := taken.Add(f.staleAfter)
	start := now
	if last := stale.Add(-time.Second); start.After(last) {
		start = last
	}
	e := newEvent(n.Target, f.unitType, r.Position, taken, start, stale)
	e.Detail = cotDetail{Contact: &cotContact{callsign}, Track: trackOf(r.Position), Remarks: remarks(n)}
	return e
}

// alert says that the emergency lasts now, however old the position is.
func (f cotFormat) alert(n *iwf.Notification, callsign string, now time.Time) cotEvent {
	e := newEvent(n.Target+alertSuffix, cotAlert, n.Report.Position, now, now, now.Add(alertLife))
	e.Detail = cotDetail{
		Link: &cotLink{n.Target, f.unitType, "p-p"}, Contact: &cotContact{callsign + "-Alert"},
		Emergency: &cotEmergency{Type: "911 Alert", Callsign: callsign}, Remarks: remarks(n),
	}
	if now.Sub(takenAt(&n.Report)) > f.staleAfter {
		e.Detail.Contact.Callsign += " (old position)"
	}
	return e
}

func cancellation(n *iwf.Notification, callsign string, now time.Time) cotEvent {
	e := newEvent(n.Target+alertSuffix, cotCancel, n.Report.Position, now, now, now.Add(alertLife))
	e.Detail.Emergency = &cotEmergency{Cancel: true, Callsign: callsign}
	return e
}

func takenAt(r *iwf.Report) time.Time {
	if r.Time.IsZero() {
		return r.Received
	}
	return r.Time
}

func newEvent(uid, kind string, p geo.Position, made, start, stale time.Time) cotEvent {
	const layout = "2006-01-02T15:04:05.000Z"
	point := cotPoint{Lat: decimal(p.Lat, 7), Lon: decimal(p.Lon, 7), Height: cotUnknown, CircularError: errorOf(p.Uncertainty), LinearError: cotUnknown}
	if altitude, known := p.Altitude.Get(); known {
		point.Height, point.LinearError = decimal(altitude, 1), errorOf(p.AltitudeUncertainty)
	}
	return cotEvent{
		Version: "2.0", UID: uid, Type: kind, How: cotRelayed, Point: point,
		Time: made.UTC().Format(layout), Start: start.UTC().Format(layout), Stale: stale.UTC().Format(layout),
	}
}

func decimal(v float64, places int) string { return strconv.FormatFloat(v, 'f', places, 64) }

// errorOf rounds up.
func errorOf(m geo.Measure) string {
	metres, known := m.Get()
	if !known {
		return cotUnknown
	}
	return decimal(math.Ceil(metres*10)/10, 1)
}

// trackOf needs both speed and heading, as the schema does.
func trackOf(p geo.Position) *cotTrack {
	kmh, hasSpeed := p.Speed.Get()
	heading, hasHeading := p.Heading.Get()
	if !hasSpeed || !hasHeading || kmh < 0 || heading < 0 {
		return nil
	}
	return &cotTrack{Course: decimal(math.Mod(math.Round(heading*10), 3600)/10, 1), Speed: decimal(kmh/3.6, 2)}
}

// remarks says in words what CoT has no field for.
func remarks(n *iwf.Notification) string {
	r := &n.Report
	parts := []string{fmt.Sprint("ISSI ", n.ISSI)}
	if r.Emergency {
		parts = append(parts, "EMERGENCY")
	}
	if r.HasStatus {
		parts = append(parts, fmt.Sprint("Status ", r.Status))
	}
	fix := "Position"
	if r.Cached {
		fix = "Last known position"
	}
	switch at := takenAt(r).UTC().Format(time.DateTime) + " UTC"; {
	case r.Time.IsZero():
		parts = append(parts, fix+" of unknown age, heard at "+at)
	case r.Exact:
		parts = append(parts, fix+" taken at "+at)
	default:
		parts = append(parts, fix+" taken no earlier than "+at)
	}
	if r.Doubtful {
		parts = append(parts, "Doubtful: too far from the one before")
	}
	return strings.Join(parts, ". ") + "."
}
