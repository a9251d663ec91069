// Package geo holds what every location protocol has in common: points,
// positions with their uncertainty and velocity, areas and distances.
//
// Coordinates are WGS 84 degrees. Distances are taken on a sphere, which is
// within 0.6% of the ellipsoid.
package geo

import (
	"encoding/json"
	"math"
)

const (
	earthRadius = 6371008.8 // metres, the mean radius
	radians     = math.Pi / 180
)

// Point is a place on the earth. South and west are negative.
type Point struct {
	Lat float64 `json:"lat"`
	Lon float64 `json:"lon"`
}

// Valid reports whether both coordinates are in range.
func (p Point) Valid() bool {
	return math.Abs(p.Lat) <= 90 && math.Abs(p.Lon) <= 180
}

// Distance returns the metres from p to q.
func (p Point) Distance(q Point) float64 {
	return p.vector().angle(q.vector()) * earthRadius
}

// Bearing returns the direction in which to leave p for q, in degrees clockwise from north.
func (p Point) Bearing(q Point) float64 {
	sinP, cosP := math.Sincos(p.Lat * radians)
	sinQ, cosQ := math.Sincos(q.Lat * radians)
	sinD, cosD := math.Sincos((q.Lon - p.Lon) * radians)
	return math.Mod(math.Atan2(sinD*cosQ, cosP*sinQ-sinP*cosQ*cosD)/radians+360, 360)
}

// Move returns the point reached from p along a great circle.
func (p Point) Move(bearing, metres float64) Point {
	sinLat, cosLat := math.Sincos(p.Lat * radians)
	sinLon, cosLon := math.Sincos(p.Lon * radians)
	sinB, cosB := math.Sincos(bearing * radians)
	sinD, cosD := math.Sincos(metres / earthRadius)
	north := vector{-sinLat * cosLon, -sinLat * sinLon, cosLat}
	east := vector{-sinLon, cosLon, 0}
	return p.vector().times(cosD).plus(north.times(cosB * sinD)).plus(east.times(sinB * sinD)).point()
}

// Position is a point and whatever else its source knew about it.
type Position struct {
	Point
	// Uncertainty is the radius in metres of a circle that covers the source's own shape.
	Uncertainty Measure `json:"uncertainty_m,omitzero"`
	// Altitude is in metres above the ellipsoid.
	Altitude            Measure `json:"altitude_m,omitzero"`
	AltitudeUncertainty Measure `json:"altitude_uncertainty_m,omitzero"`
	// Speed is over the ground, in km/h.
	Speed Measure `json:"speed_kmh,omitzero"`
	// Heading is in degrees clockwise from north.
	Heading Measure `json:"heading_deg,omitzero"`
	// Climb is the vertical speed in km/h, negative downwards.
	Climb Measure `json:"climb_kmh,omitzero"`
}

// Measure is a quantity that may be unknown. The zero Measure is unknown.
type Measure struct {
	// The float's bits, inverted, so that the zero value is a NaN.
	inverted uint64
}

// Known returns the Measure with the value v, or the unknown one if v is not finite.
func Known(v float64) Measure {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return Measure{}
	}
	return Measure{^math.Float64bits(v)}
}

// Maybe turns a function's "value, known" results into a Measure.
func Maybe(v float64, known bool) Measure {
	if !known {
		return Measure{}
	}
	return Known(v)
}

// Get returns the value, if it is known.
func (m Measure) Get() (v float64, known bool) {
	if m.inverted == 0 {
		return 0, false
	}
	return math.Float64frombits(^m.inverted), true
}

// Pointer returns the value, or nil if it is unknown: the form of an optional protobuf field.
func (m Measure) Pointer() *float64 {
	if v, known := m.Get(); known {
		return &v
	}
	return nil
}

// MarshalJSON writes a number, or null if the value is unknown.
func (m Measure) MarshalJSON() ([]byte, error) { return json.Marshal(m.Pointer()) }

// UnmarshalJSON reads a number or null.
func (m *Measure) UnmarshalJSON(data []byte) error {
	var v *float64
	if err := json.Unmarshal(data, &v); err != nil {
		return err
	}
	*m = Measure{}
	if v != nil {
		*m = Known(*v)
	}
	return nil
}
