package geo

import (
	"errors"
	"fmt"
	"math"
)

// Area is a polygon if it has corners, else a circle or a sector of one.
// It must be smaller than a hemisphere.
type Area struct {
	// Corners go round the polygon in either direction, joined by great circles.
	Corners []Point `json:"corners,omitempty"`

	Center Point `json:"center,omitzero"`
	// Radius is in metres.
	Radius float64 `json:"radius_m,omitempty"`
	// The sector starts at the bearing Start and runs Sweep degrees clockwise.
	// A Sweep of 0 or 360 is the whole circle.
	Start float64 `json:"start_deg,omitempty"`
	Sweep float64 `json:"sweep_deg,omitempty"`
}

// Validate says what, if anything, keeps a from being an area.
func (a Area) Validate() error {
	if n := len(a.Corners); n == 1 || n == 2 {
		return fmt.Errorf("geo: a polygon needs 3 corners, this one has %d", n)
	}
	for i, c := range a.Corners {
		if !c.Valid() {
			return fmt.Errorf("geo: corner %d is out of range", i+1)
		}
	}
	switch center, radius := a.Enclosing(); {
	case !center.Valid():
		return errors.New("geo: the area's centre is out of range")
	case !(radius > 0):
		return errors.New("geo: the area has no extent")
	case radius >= earthRadius*math.Pi/2:
		return errors.New("geo: the area is not smaller than a hemisphere")
	case !(a.Sweep >= 0 && a.Sweep <= 360 && math.Abs(a.Start) <= 360):
		return errors.New("geo: the sector's angles are out of range")
	}
	return nil
}

// Enclosing returns a circle that covers the area.
func (a Area) Enclosing() (center Point, radius float64) {
	if len(a.Corners) == 0 {
		return a.Center, a.Radius
	}
	var sum vector
	for _, c := range a.Corners {
		sum = sum.plus(c.vector())
	}
	center = sum.point()
	for _, c := range a.Corners {
		radius = max(radius, center.Distance(c))
	}
	return center, radius
}

// Depth returns the metres from p to the area's border: positive inside, negative outside.
func (a Area) Depth(p Point) float64 {
	measure := a.measureSector
	if len(a.Corners) > 0 {
		measure = a.measurePolygon
	}
	metres, inside := measure(p)
	if !inside {
		return -metres
	}
	return metres
}

func (a Area) measurePolygon(p Point) (toBorder float64, inside bool) {
	v := p.vector()
	nearest, turned := math.Pi, 0.0
	var sum vector
	from := a.Corners[len(a.Corners)-1].vector()
	for _, corner := range a.Corners {
		to := corner.vector()
		nearest = min(nearest, v.angleToEdge(from, to))
		left, right := v.cross(from), v.cross(to)
		turned += math.Atan2(left.cross(right).dot(v), left.dot(right))
		sum, from = sum.plus(to), to
	}
	// Seen from inside, the corners go once round. So they do from the antipode.
	return nearest * earthRadius, math.Abs(turned) > math.Pi && sum.dot(v) > 0
}

func (a Area) measureSector(p Point) (toBorder float64, inside bool) {
	within := a.Radius - a.Center.Distance(p)
	if a.Sweep == 0 || a.Sweep == 360 {
		return math.Abs(within), within >= 0
	}
	v, center := p.vector(), a.Center.vector()
	toBorder = earthRadius * min(
		v.angleToEdge(center, a.Center.Move(a.Start, a.Radius).vector()),
		v.angleToEdge(center, a.Center.Move(a.Start+a.Sweep, a.Radius).vector()))
	if math.Mod(a.Center.Bearing(p)-a.Start+720, 360) > a.Sweep {
		return toBorder, false
	}
	return min(toBorder, math.Abs(within)), within >= 0
}
