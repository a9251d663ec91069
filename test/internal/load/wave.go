// Package load has the two ends of a load test: radios behind the gRPC link, and
// an LMS that counts. Both are far cheaper than the gateway between them.
//
// They share nothing but a Wave. A report's latitude names its radio and its wave,
// and its longitude is its number in that wave, so the LMS can tell from the
// position alone whose it must be and when it was due.
package load

import (
	"strconv"
	"time"

	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// Period is the time between the reports that the LMS subscribes to.
	Period = 30 * time.Second
	// AlarmRadios follow the subscribed ones. They send emergencies and nothing else.
	AlarmRadios = 4000
	// MaxRadios is what a latitude has room for.
	MaxRadios = 1<<20 - 2 - AlarmRadios
	// MaxReports is what a longitude has room for, and so the most in a wave.
	MaxReports = 1 << 24

	firstISSI   = 2_000_000
	gatewayISSI = 9999
	idPrefix    = "sip:"
	idSuffix    = "@tetra.example.org"
	// waveBits hold a wave's mark. Zero marks the reports between waves.
	waveBits = 3
)

// Wave is a time of reports at a fixed rate. Each is due at a tick, and its latency
// counts from then, however late it could be sent.
type Wave struct {
	// Number tells it from the waves just before.
	Number       int
	Start        time.Time
	Length, Tick time.Duration
	// Rate and Alarms are the periodic and the emergency reports in a second.
	Rate, Alarms int
	// AlarmsFirst lets emergencies overtake the reports that wait for the link's credit.
	AlarmsFirst bool
	// Routed has each periodic report go to the gateway that says it owns the radio.
	Routed bool
	// Grace is how long after its end the sender gives up on what is left.
	Grace time.Duration
}

func (w Wave) mark() int { return 1 + w.Number%(1<<waveBits-1) }

// End is when the last report is due.
func (w Wave) End() time.Time { return w.Start.Add(w.Length) }

// Count returns how many reports the wave has at a rate.
func (w Wave) Count(rate int) int { return w.DueBy(w.End(), rate) }

// DueBy returns how many reports at a rate are due by now.
func (w Wave) DueBy(now time.Time, rate int) int {
	elapsed := min(max(now.Sub(w.Start), 0), w.Length).Truncate(w.Tick)
	return int(elapsed.Microseconds() * int64(rate) / 1e6)
}

// dueAt is the inverse of DueBy.
func (w Wave) dueAt(serial, rate int) time.Time {
	perTick := int64(rate) * w.Tick.Microseconds()
	return w.Start.Add(w.Tick * time.Duration((int64(serial+1)*1e6+perTick-1)/perTick))
}

// ID returns a radio's MC service ID.
func ID(radio int) string { return idPrefix + strconv.Itoa(firstISSI+radio) + idSuffix }

// firstLongitude keeps the codes clear of those that could be taken for whole degrees.
const firstLongitude = 256

// stamp is what a position says.
type stamp struct{ radio, mark, serial int }

// point puts every second radio in the south. A step of longitude on the MC side is two of LIP's.
func (s stamp) point() lip.Point {
	latitude := lip.Latitude((s.radio+1)<<waveBits | s.mark)
	if s.radio%2 == 1 {
		latitude = -latitude
	}
	return lip.Point{Latitude: latitude, Longitude: lip.Longitude(2*(firstLongitude+s.serial)+1) << 7 >> 7}
}

// stampOf reads the codes of TS 23.032.
func stampOf(latitude, longitude int) (s stamp, ok bool) {
	south, magnitude := latitude>>23, latitude&(1<<23-1)
	s = stamp{radio: magnitude>>waveBits - 1, mark: magnitude & (1<<waveBits - 1), serial: (longitude - firstLongitude) & (1<<24 - 1)}
	return s, s.radio%2 == south
}
