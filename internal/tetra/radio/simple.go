package radio

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// SimpleProfile is the built-in profile of the radios that send simple location.
const SimpleProfile = "simple-location"

// Protocol identifier 3 is "simple location", and its second octet is a coding scheme.
// LRRP shares scheme 0x80 with the compact form, which is inferred:
//
//	03 | 00 | NMEA 0183 sentences
//	03 | 80 | unknown 12 | latitude 24 | longitude 24 | unknown 5
const (
	schemeNMEA = 0x00
	// A bearer may round compactBits up to whole octets.
	compactBits, compactOctets = 81, 11
)

var errCompact = errors.New("sds: it is not LRRP, and has the length of the compact form of simple location: the profile " + SimpleProfile + " might fit")

// SimpleReport is what a message of simple location says.
type SimpleReport struct {
	// Form is "compact", or "NMEA" and the type of the sentence.
	Form     string
	Located  bool
	Position geo.Position
	// Time is that of the fix, or zero.
	Time time.Time
}

// IsSimple reports whether m is simple location, and so not LRRP.
func IsSimple(m sds.Message) bool {
	return m.Bits >= 16 && m.Data[0] == sds.ProtocolLRRP && (m.Data[1] == schemeNMEA || isCompact(m))
}

// isCompact leaves out all that starts as an LRRP document does, so that LRRP cut to this length gives no position.
func isCompact(m sds.Message) bool {
	if m.Bits < compactBits || m.Bits > 8*compactOctets || m.Data[1] != lrrp.ApplicationID {
		return false
	}
	document := lrrp.Kind(m.Data[2])
	return document < lrrp.ImmediateRequest-1 || document > lrrp.VersionReport
}

// ReadSimple reads a message of which [IsSimple] holds, received at now. Nothing marks
// the compact form as such, so it is an error unless the radio is known to send it.
func ReadSimple(m sds.Message, sendsCompact bool, now time.Time) (SimpleReport, error) {
	if m.Data[1] == schemeNMEA {
		return readNMEA(string(m.Data[2:m.Bits/8]), now)
	}
	if !sendsCompact {
		return SimpleReport{}, errCompact
	}
	const steps = 1 << 24
	bits := int64(binary.BigEndian.Uint64(m.Data[2:]))
	lat, lon := bits<<12>>40, bits<<36>>40
	r := SimpleReport{Form: "compact"}
	// No fix is 0°/0° or 90°/0°, and 24 bits hold 90° only by overflowing or as the step below.
	if lon == 0 && (lat == 0 || lat == -steps/2 || lat == steps/2-1) {
		return r, nil
	}
	r.Located, r.Position.Point = true, geo.Point{Lat: float64(lat) * 180 / steps, Lon: float64(lon) * 360 / steps}
	return r, nil
}

func (u uplink) simple() error {
	r, err := ReadSimple(u.Message, u.sender != nil && u.sender.simple, u.now)
	if err != nil {
		return err
	}
	report := iwf.Report{Located: r.Located, Position: r.Position, Time: r.Time, Exact: !r.Time.IsZero()}
	if !r.Located {
		report.Cause = iwf.CauseNoFix
	}
	u.deliver(u.From, iwf.Message{HasReport: true, Report: report})
	return nil
}
