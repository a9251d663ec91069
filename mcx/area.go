package mcx

import (
	"errors"
	"fmt"
	"math"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// An arc's angles are in steps of two degrees (TS 23.032 clause 6.7).
const (
	angleStep  = 2
	maxCorners = 15
	maxBorder  = 127
	// maxCornersRead is more than the schema allows, and bounds the work on each position.
	maxCornersRead = 256
)

func (t *Trigger) readArea(e element, radiusUnit uint32) (err error) {
	if t.Area, err = readShape(e, radiusUnit); err != nil {
		return err
	}
	if t.InnerBorder, err = e.child("InnerBorderWidth").optional(); err != nil {
		return err
	}
	t.OuterBorder, err = e.child("OuterBorderWidth").optional()
	return err
}

func readShape(e element, radiusUnit uint32) (*geo.Area, error) {
	var area geo.Area
	switch polygon, arc := e.child("PolygonArea"), e.child("EllipsoidArcArea"); {
	case polygon.found() == arc.found():
		return nil, errors.New("<GeographicalArea> needs one <PolygonArea> or one <EllipsoidArcArea>")
	case polygon.found():
		for corner := range polygon.children() {
			if !corner.is("Corner") {
				continue
			}
			p, err := readPoint(corner)
			if err != nil {
				return nil, fmt.Errorf("corner %d: %w", len(area.Corners)+1, err)
			}
			area.Corners = append(area.Corners, p)
		}
		if len(area.Corners) > maxCornersRead {
			return nil, fmt.Errorf("the polygon has more than %d corners", maxCornersRead)
		}
	default:
		if err := readArc(arc, &area); err != nil {
			return nil, err
		}
		area.Radius *= float64(max(radiusUnit, 1))
	}
	return &area, area.Validate()
}

func readArc(e element, area *geo.Area) (err error) {
	if area.Center, err = readPoint(e.child("Center")); err != nil {
		return fmt.Errorf("<Center>: %w", err)
	}
	number := func(name string, most, absent int64) float64 {
		n := absent
		if c := e.child(name); c.found() && err == nil {
			n, err = c.integer("", 0, most)
		}
		return float64(n)
	}
	area.Radius = number("Radius", math.MaxInt32, 0)
	area.Start = math.Mod(angleStep*number("OffsetAngle", math.MaxUint8, 0), 360)
	area.Sweep = min(angleStep*(number("IncludedAngle", math.MaxUint8, math.MaxUint8)+1), 360)
	return err
}

func (t Trigger) appendArea(b []byte, w writer, radiusUnit uint32) ([]byte, error) {
	b, err := w.appendShape(append(b, "<GeographicalArea>"...), t.Area, radiusUnit)
	if err != nil {
		return nil, err
	}
	if widest := max(t.InnerBorder, t.OuterBorder); widest > 0 && w.release >= Release18 {
		if widest > maxBorder {
			return nil, fmt.Errorf("the schema allows a border of %d m", maxBorder)
		}
		b = appendInteger(append(b, "<anyExt>"...), "InnerBorderWidth", int64(t.InnerBorder))
		b = append(appendInteger(b, "OuterBorderWidth", int64(t.OuterBorder)), "</anyExt>"...)
	}
	return append(b, "</GeographicalArea>"...), nil
}

func (w writer) appendShape(b []byte, area *geo.Area, radiusUnit uint32) ([]byte, error) {
	if area == nil {
		return nil, errors.New("it has no area")
	}
	if err := area.Validate(); err != nil {
		return nil, err
	}
	if len(area.Corners) > maxCorners {
		return nil, fmt.Errorf("the schema allows %d corners", maxCorners)
	}
	if len(area.Corners) > 0 {
		b = append(b, "<PolygonArea>"...)
		for _, corner := range area.Corners {
			b = append(w.appendPoint(append(b, "<Corner>"...), corner), "</Corner>"...)
		}
		return append(b, "</PolygonArea>"...), nil
	}
	// The arc that is written covers the one that was given.
	start, sweep := math.Mod(area.Start+360, 360), area.Sweep
	if sweep == 0 {
		sweep = 360
	}
	offset := math.Floor(start / angleStep)
	included := min(math.Ceil((start+sweep)/angleStep)-offset, 360/angleStep) - 1
	b = append(w.appendPoint(append(b, "<EllipsoidArcArea><Center>"...), area.Center), "</Center>"...)
	b = appendInteger(b, "Radius", int64(math.Ceil(area.Radius/float64(max(radiusUnit, 1)))))
	b = appendInteger(b, "OffsetAngle", int64(offset))
	b = appendInteger(b, "IncludedAngle", int64(max(included, 0)))
	return append(b, "</EllipsoidArcArea>"...), nil
}
