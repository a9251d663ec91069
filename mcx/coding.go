package mcx

import (
	"math"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// The codings of 3GPP TS 23.032.

const (
	south       = 1 << 23
	threeOctets = 1<<24 - 1
)

// encodePoint follows clause 6.1: latitude is sign and magnitude, longitude two's complement.
func encodePoint(p geo.Point) (lat, lon uint32) {
	lat = min(uint32(math.Abs(p.Lat)*(1<<23)/90), south-1)
	if p.Lat < 0 {
		lat |= south
	}
	return lat, uint32(int32(math.Floor(p.Lon*(1<<24)/360))) & threeOctets
}

// decodePoint returns the middle of the cell that the codes stand for, which is
// within 1.4 m of any point in it.
func decodePoint(lat, lon uint32) geo.Point {
	p := geo.Point{
		Lat: (float64(lat&^south) + 0.5) * 90 / (1 << 23),
		Lon: (float64(int32(lon<<8)>>8) + 0.5) * 360 / (1 << 24),
	}
	if lat&south != 0 {
		p.Lat = -p.Lat
	}
	return p
}

// scale has the metres that each uncertainty code stands for.
type scale [128]float64

var (
	horizontal = newScale(10, 1.1)   // clause 6.2
	vertical   = newScale(45, 1.025) // clause 6.4
)

func newScale(factor, base float64) *scale {
	var s scale
	for k := range s {
		s[k] = factor * (math.Pow(base, float64(k)) - 1)
	}
	return &s
}

// code returns the least code that covers metres, if one does.
func (s *scale) code(metres float64) (k int64, fits bool) {
	i, _ := slices.BinarySearch(s[:], metres)
	return int64(i), i < len(s)
}

// Velocity with uncertainty, clause 8.15:
//
//	| 0011 | spare 2 | down 1 | bearing 9 | km/h 16 | vertical km/h 8 | uncertainty 8 | vertical uncertainty 8 |
const (
	velocityOctets     = 7
	velocityType       = 0x30
	velocityDown       = 0x02
	uncertaintyUnknown = 255
)

// encodeVelocity fails for a speed without a heading, which the format would show as due north.
func encodeVelocity(p *geo.Position) (v [velocityOctets]byte, ok bool) {
	speed, hasSpeed := p.Speed.Get()
	heading, hasHeading := p.Heading.Get()
	if !hasSpeed || (!hasHeading && speed >= 0.5) {
		return v, false
	}
	climb, _ := p.Climb.Get()
	if heading < 0 || heading >= 360 {
		heading = math.Mod(math.Mod(heading, 360)+360, 360)
	}
	bearing := uint16(heading)
	kmh := uint16(min(max(math.Round(speed), 0), math.MaxUint16))
	v = [...]byte{
		velocityType | byte(bearing>>8), byte(bearing), byte(kmh >> 8), byte(kmh),
		byte(min(math.Round(math.Abs(climb)), math.MaxUint8)), uncertaintyUnknown, uncertaintyUnknown,
	}
	if climb < 0 && v[4] > 0 {
		v[0] |= velocityDown
	}
	return v, true
}

func decodeVelocity(v []byte, p *geo.Position) {
	p.Speed = geo.Known(float64(uint16(v[2])<<8 | uint16(v[3])))
	bearing := uint16(v[0]&1)<<8 | uint16(v[1])
	p.Heading = geo.Maybe(float64(bearing), bearing < 360)
	climb := float64(v[4])
	if v[0]&velocityDown != 0 {
		climb = -climb
	}
	p.Climb = geo.Maybe(climb, v[4] != 0 || v[6] != uncertaintyUnknown)
}
