package history

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// perDegree makes a step of a coordinate about a centimetre.
	perDegree = 1e7
	// perUnit is the steps in a metre, a km/h or a degree of heading.
	perUnit = 10
)

// record is an entry in whole numbers. It has no pointer, so the collector need not look at a million of them.
type record struct {
	// time is iwf.Entry.Time. Both are Unix milliseconds, rounded down.
	time, received int64
	// user is the number that a folder has given the user's name.
	user     uint32
	issi     idmap.ISSI
	lat, lon int32
	// measures are in the order of measuresOf.
	measures [6]int32
	flags    flags
	status   uint16
	reason   iwf.Reason
	cause    iwf.Cause
}

// flags are stored, so new ones go last. Those that change most often come first, where they cost one octet.
type flags uint16

const (
	hasMeasure flags = 1 << iota // and the next five
	_
	_
	_
	_
	_
	located
	exact
	undated
	late
	emergency
	doubtful
	hasStatus
	fromMC
)

func (f flags) has(some flags) bool { return f&some != 0 }

func (f flags) when(set bool) flags {
	if set {
		return f
	}
	return 0
}

// entry is a record with the name of its user.
type entry struct {
	name string
	record
}

// nameOf returns an MC service ID or, where there is none, the ISSI. Only the first has a colon.
func nameOf(target string, issi idmap.ISSI) string {
	if target == "" {
		return strconv.Itoa(int(issi))
	}
	return target
}

func measuresOf(p *geo.Position) [6]*geo.Measure {
	return [...]*geo.Measure{&p.Uncertainty, &p.AltitudeUncertainty, &p.Altitude, &p.Speed, &p.Heading, &p.Climb}
}

// uncertainties is how many of the measures, from the first, are rounded up.
const uncertainties = 2

func pack(e *iwf.Entry) entry {
	r := &e.Report
	packed := entry{nameOf(e.Target, e.ISSI), record{
		time: e.Time().UnixMilli(), received: r.Received.UnixMilli(), issi: e.ISSI, reason: r.Reason,
		flags: located.when(r.Located) | exact.when(r.Exact) | undated.when(r.Time.IsZero()) | late.when(r.History) |
			emergency.when(r.Emergency) | doubtful.when(r.Doubtful) | hasStatus.when(r.HasStatus) | fromMC.when(e.Home == idmap.HomeMC),
	}}
	if r.HasStatus {
		packed.status = r.Status
	}
	if !r.Located {
		packed.cause = r.Cause
		return packed
	}
	packed.lat, packed.lon = int32(math.Round(r.Position.Lat*perDegree)), int32(math.Round(r.Position.Lon*perDegree))
	for i, m := range measuresOf(&r.Position) {
		v, known := m.Get()
		if !known {
			continue
		}
		steps := math.Round(v * perUnit)
		if i < uncertainties && steps/perUnit < v {
			steps++
		}
		packed.measures[i] = int32(max(min(steps, math.MaxInt32), math.MinInt32))
		packed.flags |= hasMeasure << i
	}
	return packed
}

func (r *record) point() geo.Point {
	return geo.Point{Lat: float64(r.lat) / perDegree, Lon: float64(r.lon) / perDegree}
}

func (r *record) unpack(name string) iwf.Entry {
	f := r.flags
	e := iwf.Entry{ISSI: r.issi, Home: idmap.HomeTETRA, Report: iwf.Report{
		Position: geo.Position{Point: r.point()}, Received: time.UnixMilli(r.received), Status: r.status, Reason: r.reason, Cause: r.cause,
		Located: f.has(located), Exact: f.has(exact), History: f.has(late), Emergency: f.has(emergency), Doubtful: f.has(doubtful), HasStatus: f.has(hasStatus),
	}}
	if strings.Contains(name, ":") {
		e.Target = name
	}
	if f.has(fromMC) {
		e.Home = idmap.HomeMC
	}
	if !f.has(undated) {
		e.Report.Time = time.UnixMilli(r.time)
	}
	for i, m := range measuresOf(&e.Report.Position) {
		*m = geo.Maybe(float64(r.measures[i])/perUnit, f.has(hasMeasure<<i))
	}
	return e
}
