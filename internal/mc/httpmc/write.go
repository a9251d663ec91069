package httpmc

import (
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// What goes with each report is appended here by hand, and allocates nothing. The rest is encoding/json's.

// vendor is the member that holds all that TS 24.283 has no place for.
const vendor = "x-tetra-iwf"

// The ranges of TS 29.572, in km/h and metres.
const maxSpeed, maxClimb, maxAltitude = 2047, 255, 32767

// past is some of a user's history.
type past struct {
	// entries are oldest first. They are written unless they are nil.
	entries []iwf.Report
	// status is written unless it is nil.
	status *historyStatus
	// more is set if there are entries beyond those sent, and gaps are the times in which none were recorded.
	more bool
	gaps []iwf.Gap
}

type historyStatus struct {
	count       int
	first, last time.Time
}

// member begins one in the object that b ends in.
func member(b []byte, name string) []byte {
	if b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	return append(append(append(b, '"'), name...), '"', ':')
}

func appendString(b []byte, text string) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	if !utf8.ValidString(text) {
		text = strings.ToValidUTF8(text, "\uFFFD")
	}
	plain := 0
	for i := range len(text) {
		if c := text[i]; c < ' ' || c == '"' || c == '\\' {
			b = append(append(b, text[plain:i]...), '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
			plain = i + 1
		}
	}
	return append(append(b, text[plain:]...), '"')
}

// text, flag and moment leave out a member that has the zero value.
func text(b []byte, name, value string) []byte {
	if value == "" {
		return b
	}
	return appendString(member(b, name), value)
}

func flag(b []byte, name string, set bool) []byte {
	if !set {
		return b
	}
	return append(member(b, name), "true"...)
}

func moment(b []byte, name string, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	return append(t.UTC().Truncate(time.Millisecond).AppendFormat(append(member(b, name), '"'), time.RFC3339Nano), '"')
}

func whole(b []byte, name string, value int) []byte {
	return strconv.AppendInt(member(b, name), int64(value), 10)
}

// decimal appends a count of units, of which there are so many in one. That is a power of ten.
func decimal(b []byte, name string, count float64, inOne uint64) []byte {
	b = member(b, name)
	n := uint64(min(math.Abs(count), 1<<53))
	if count < 0 && n != 0 {
		b = append(b, '-')
	}
	b = strconv.AppendUint(b, n/inOne, 10)
	if n%inOne == 0 {
		return b
	}
	point := len(b)
	b = strconv.AppendUint(b, inOne+n%inOne, 10) // the 1 keeps the zeros after it
	b[point] = '.'
	for b[len(b)-1] == '0' {
		b = b[:len(b)-1]
	}
	return b
}

func list(b []byte, name string, values []string) []byte {
	b = append(member(b, name), '[')
	for i, value := range values {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendString(b, value)
	}
	return append(b, ']')
}

func object(b []byte, name string) []byte { return append(member(b, name), '{') }

// appendLocation appends a LocationInfo as a member. With no position it is empty.
func appendLocation(b []byte, name string, p *geo.Position, located bool) []byte {
	b = object(b, name)
	if !located {
		return append(b, '}')
	}
	// Seven decimals are a centimetre.
	b = object(object(b, "currentCoordinate"), "geographicalCoordinate")
	b = append(decimal(decimal(b, "lon", math.Round(p.Lon*1e7), 1e7), "lat", math.Round(p.Lat*1e7), 1e7), '}')
	if metres, known := p.Uncertainty.Get(); known && metres >= 0 {
		b = decimal(b, "horizontalaccuracy", math.Ceil(metres*10), 10)
	}
	if metres, known := p.Altitude.Get(); known && math.Abs(metres) <= maxAltitude {
		b = decimal(b, "altitude", math.Round(metres*10), 10)
		if metres, known := p.AltitudeUncertainty.Get(); known && metres >= 0 {
			b = decimal(b, "verticalaccuracy", math.Ceil(metres*10), 10)
		}
	}
	speed, hasSpeed := p.Speed.Get()
	heading, hasHeading := p.Heading.Get()
	if hasSpeed && hasHeading && speed >= 0 && speed <= maxSpeed {
		climb, _ := p.Climb.Get() // the type demands one
		direction := upward
		if climb < 0 {
			direction = downward
		}
		b = decimal(object(b, "bearingAndSpeed"), "hSpeed", math.Round(speed*10), 10)
		b = whole(b, "bearing", (int(math.Mod(math.Round(heading), 360))+360)%360)
		b = append(text(decimal(b, "vSpeed", math.Round(min(math.Abs(climb), maxClimb)*10), 10), "vDirection", direction), '}')
	}
	return append(b, '}', '}')
}

// appendExtension appends the members of the vendor's object that notifications and reports share.
func appendExtension(b []byte, x *mcx.Extension) []byte {
	b = append(member(b, "technology"), `"TETRA"`...)
	b = text(text(b, "reason", x.Reason), "cause", x.Cause)
	b = moment(b, "received", x.Received)
	b = flag(flag(flag(b, "cached", x.Cached), "doubtful", x.Doubtful), "fallback", x.Fallback)
	b = text(flag(b, "talker", x.Talker), "group", x.Group)
	if x.HasStatus {
		b = whole(b, "status", int(x.Status))
	}
	if x.ISSI != 0 {
		b = whole(b, "issi", int(x.ISSI))
	}
	return b
}

// appendHistory appends the members that TS 24.283 has for it.
func (p past) appendHistory(b []byte) []byte {
	if p.entries != nil {
		b = append(member(b, "locationHistoryData"), '[')
		for i := range p.entries {
			if i > 0 {
				b = append(b, ',')
			}
			r := &p.entries[i]
			b = appendLocation(moment(append(b, '{'), "locTimestamp", r.Time), "locationData", &r.Position, r.Located)
			if r.Time.IsZero() {
				b = append(moment(object(b, vendor), "received", r.Received), '}')
			}
			b = append(b, '}')
		}
		b = append(b, ']')
	}
	if s := p.status; s != nil {
		b = whole(object(b, "locationHistoryStatus"), "storedReports", s.count)
		b = append(moment(moment(b, "startTime", s.first), "endTime", s.last), '}')
	}
	return b
}

// appendLimits appends the vendor's members that say what the history lacks.
func (p past) appendLimits(b []byte) []byte {
	b = flag(b, "more", p.more)
	if len(p.gaps) == 0 {
		return b
	}
	b = append(member(b, "gaps"), '[')
	for i, gap := range p.gaps {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(moment(moment(append(b, '{'), "startTime", gap.From), "endTime", gap.To), '}')
	}
	return append(b, ']')
}

func beginNotification(b []byte, requester, subscription string) []byte {
	b = text(text(append(b, '{'), "requestingMcServiceId", requester), "subscriptionID", subscription)
	return append(member(b, "mcUEResponseList"), '[')
}

func endNotification(b []byte) []byte { return append(b, ']', '}') }

// appendEntry appends one MCUserLocation of a notification.
func appendEntry(b []byte, ids []string, r *mcx.Report, p past) []byte {
	b = appendLocation(list(append(b, '{'), "mcServiceIds", ids), "locationInfo", &r.Position, r.Located)
	b = flag(object(b, vendor), "emergency", r.Emergency)
	if r.Located {
		b = moment(b, "locTimestamp", r.Time)
	}
	b = appendExtension(text(b, "requestId", r.ID), &r.Extension)
	return append(p.appendLimits(p.appendHistory(b)), '}', '}')
}

// appendReport appends an MCUELocation of lms-reporting.
func appendReport(b []byte, clientID string, r *mcx.Report, p past) []byte {
	b = text(text(append(b, '{'), "mclocClientId", clientID), "reportId", r.ID)
	if len(r.TriggerIDs) > 0 {
		b = list(b, "triggerId", r.TriggerIDs)
	}
	kind := "NON_EMERGENCY"
	if r.Emergency {
		kind = "EMERGENCY"
	}
	b = text(b, "reportType", kind)
	if r.Located {
		b = moment(b, "locTimestamp", r.Time)
	}
	b = p.appendHistory(appendLocation(b, "locationData", &r.Position, r.Located))
	b = appendExtension(flag(text(object(b, vendor), "mcServiceId", r.Target), "history", r.Extension.History), &r.Extension)
	return append(p.appendLimits(b), '}', '}')
}
