package lip

import (
	"fmt"
	"math"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// coordinateStep is the degrees in one step of longitude or latitude: 1.2 m at most.
const coordinateStep = 360.0 / (1 << 25)

// Longitude is in steps of 360°/2^25, negative to the west (6.3.50).
type Longitude int32

// Degrees returns the longitude, from -180 to just under 180.
func (l Longitude) Degrees() float64 { return float64(l) * coordinateStep }
func (l Longitude) String() string   { return fmt.Sprintf("%.6f°", l.Degrees()) }

// Latitude is in steps of 180°/2^24, negative to the south (6.3.30).
type Latitude int32

// Degrees returns the latitude, from -90 to just under 90.
func (l Latitude) Degrees() float64 { return float64(l) * coordinateStep }
func (l Latitude) String() string   { return fmt.Sprintf("%.6f°", l.Degrees()) }

// Point is a location point (6.3.45).
type Point struct {
	Longitude Longitude
	Latitude  Latitude
}

// PointOf returns the nearest point that LIP can name, or 0°N 0°E, which is no fix, if p is not valid.
func PointOf(p geo.Point) Point {
	if !p.Valid() {
		return Point{}
	}
	return Point{
		// The shifts turn 180°E into 180°W.
		Longitude: Longitude(math.Round(p.Lon/coordinateStep)) << 7 >> 7,
		Latitude:  min(Latitude(math.Round(p.Lat/coordinateStep)), 1<<23-1),
	}
}

// Degrees returns the point in degrees.
func (p Point) Degrees() geo.Point {
	return geo.Point{Lat: p.Latitude.Degrees(), Lon: p.Longitude.Degrees()}
}

func (p *Point) layout(c *codec) {
	coordinate(c, "longitude", &p.Longitude, 25)
	coordinate(c, "latitude", &p.Latitude, 24)
}

// Shape says which fields of a [Location] are sent (6.3.49).
type Shape uint8

// The shapes.
const (
	ShapeNone Shape = iota
	ShapePoint
	ShapeCircle
	ShapeEllipse
	ShapePointAltitude
	ShapeCircleAltitude
	ShapeEllipseAltitude
	ShapeCircleAltitudeUncertainty
	ShapeEllipseAltitudeUncertainty
	ShapeArc
	ShapePointError
)

// parts is a set of the optional parts of a shape or a velocity.
type parts uint16

const (
	partPoint parts = 1 << iota
	partCircle
	partEllipse
	partArc
	partError
	partAltitude
	partAltitudeUncertainty
	partSpeed
	partVertical
	partDirection
	partUncertainties
)

func (p parts) has(part parts) bool { return p&part != 0 }

// form is a shape or a type of velocity.
type form struct {
	name  string
	parts parts
}

func formOf[T ~uint8](forms []form, v T) form {
	if int(v) < len(forms) {
		return forms[v]
	}
	return form{name: nameOf(nil, v)}
}

var shapes = []form{
	{"no shape", 0},
	{"point", partPoint},
	{"circle", partPoint | partCircle},
	{"ellipse", partPoint | partEllipse},
	{"point with altitude", partPoint | partAltitude},
	{"circle with altitude", partPoint | partCircle | partAltitude},
	{"ellipse with altitude", partPoint | partEllipse | partAltitude},
	{"circle with altitude and uncertainty", partPoint | partCircle | partAltitude | partAltitudeUncertainty},
	{"ellipse with altitude and uncertainty", partPoint | partEllipse | partAltitude | partAltitudeUncertainty},
	{"arc", partPoint | partArc},
	{"point and position error", partPoint | partError},
}

func (s Shape) String() string { return formOf(shapes, s).name }

// Location is the location data (6.3.39). Only the fields that its Shape has are sent.
type Location struct {
	Shape Shape
	Point Point
	// Uncertainty is a circle's radius.
	Uncertainty Uncertainty
	// An ellipse has two half axes, and the Angle of the major one.
	Major, Minor Uncertainty
	Angle        Angle
	// An arc runs clockwise from Start to Stop, between two circles round Point.
	Inner, Outer Radius
	Start, Stop  Angle
	// Confidence goes with an ellipse or an arc.
	Confidence          Confidence
	Altitude            Altitude
	AltitudeUncertainty AltitudeUncertainty
	Error               PositionError
}

func (l *Location) layout(c *codec) {
	coded(c, "location shape", &l.Shape, 4)
	if l.Shape > ShapePointError {
		c.reserved("location shape", uint8(l.Shape), 4)
	}
	p := formOf(shapes, l.Shape).parts
	if p.has(partPoint) {
		l.Point.layout(c)
	}
	switch {
	case p.has(partCircle):
		coded(c, "horizontal position uncertainty", &l.Uncertainty, 6)
	case p.has(partEllipse):
		coded(c, "half of the major axis", &l.Major, 6)
		coded(c, "half of the minor axis", &l.Minor, 6)
		coded(c, "angle", &l.Angle, 8)
	case p.has(partArc):
		coded(c, "inner radius", &l.Inner, 16)
		coded(c, "outer radius", &l.Outer, 16)
		coded(c, "start angle", &l.Start, 8)
		coded(c, "stop angle", &l.Stop, 8)
	case p.has(partError):
		coded(c, "position error", &l.Error, 3)
	}
	if p.has(partAltitude) {
		coded(c, "altitude", &l.Altitude, 12)
	}
	if p.has(partAltitudeUncertainty) {
		coded(c, "altitude uncertainty", &l.AltitudeUncertainty, 3)
	}
	if p.has(partEllipse | partArc) {
		coded(c, "confidence level", &l.Confidence, 3)
	}
}

func (l *Location) fill(to *geo.Position) {
	to.Point = l.Point.Degrees()
	p := formOf(shapes, l.Shape).parts
	switch {
	case p.has(partCircle):
		to.Uncertainty = geo.Maybe(l.Uncertainty.Metres())
	case p.has(partEllipse):
		to.Uncertainty = geo.Maybe(max(l.Major, l.Minor).Metres())
	case p.has(partArc):
		to.Uncertainty = geo.Known(max(l.Inner, l.Outer).Metres())
	case p.has(partError):
		to.Uncertainty = geo.Maybe(l.Error.Metres())
	}
	// A user-defined reference is not the ellipsoid, and only its user knows what it is.
	if metres, known := l.Altitude.Metres(); p.has(partAltitude) && known && !l.Altitude.UserDefined() {
		to.Altitude = geo.Known(metres)
		if p.has(partAltitudeUncertainty) {
			to.AltitudeUncertainty = geo.Maybe(l.AltitudeUncertainty.Metres())
		}
	}
}

func locationOf(p geo.Position) Location {
	if p.Point == (geo.Point{}) || !p.Valid() {
		return Location{}
	}
	l := Location{Shape: ShapePoint, Point: PointOf(p.Point)}
	if metres, known := p.Uncertainty.Get(); known {
		radius := UncertaintyOf(metres)
		if radius == UncertaintyUnknown {
			// No circle is this wide, and "not known" would hide how poor the fix is.
			l.Shape, l.Error = ShapePointError, PositionErrorOver200km
			return l
		}
		l.Shape, l.Uncertainty = ShapeCircle, radius
	}
	height, known := p.Altitude.Get()
	if !known || altitudeOf(height) == AltitudeUnknown {
		return l
	}
	l.Altitude = altitudeOf(height)
	if l.Shape == ShapePoint {
		l.Shape = ShapePointAltitude
		return l
	}
	l.Shape = ShapeCircleAltitude
	if metres, known := p.AltitudeUncertainty.Get(); known {
		// Above 1,000 m the steps are coarse enough to add to the uncertainty.
		if sent, _ := l.Altitude.Metres(); math.Abs(sent-height) > 0.5 {
			metres += math.Abs(sent - height)
		}
		l.Shape, l.AltitudeUncertainty = ShapeCircleAltitudeUncertainty, altitudeUncertaintyOf(metres)
	}
	return l
}
