package lip

import (
	"fmt"
	"math"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

// VelocityType says which fields of a [Velocity] are sent (6.3.90).
type VelocityType uint8

// The types of velocity. All but the first have the horizontal speed.
const (
	VelocityNone VelocityType = iota
	VelocityHorizontal
	VelocityHorizontalUncertainty
	VelocityVertical
	VelocityVerticalUncertainty
	VelocityDirection
	VelocityDirectionUncertainty
	VelocityFull
)

var velocityTypes = []form{
	{"no velocity", 0},
	{"horizontal", partSpeed},
	{"horizontal with uncertainty", partSpeed | partUncertainties},
	{"horizontal and vertical", partSpeed | partVertical},
	{"horizontal and vertical with uncertainty", partSpeed | partVertical | partUncertainties},
	{"horizontal with direction", partSpeed | partDirection},
	{"horizontal with direction and uncertainty", partSpeed | partDirection | partUncertainties},
	{"horizontal and vertical with direction and uncertainty", partSpeed | partVertical | partDirection | partUncertainties},
}

func (t VelocityType) String() string { return formOf(velocityTypes, t).name }

// Velocity is the velocity data (6.3.89). Only the fields that its Type has are sent.
type Velocity struct {
	Type                 VelocityType
	Speed                Speed
	SpeedUncertainty     SpeedUncertainty
	Vertical             VerticalSpeed
	VerticalUncertainty  SpeedUncertainty
	Direction            Angle
	DirectionUncertainty AngleUncertainty
}

func (v *Velocity) layout(c *codec) {
	coded(c, "velocity type", &v.Type, 3)
	p := formOf(velocityTypes, v.Type).parts
	if p.has(partSpeed) {
		coded(c, "horizontal velocity", &v.Speed, 7)
		if p.has(partUncertainties) {
			coded(c, "horizontal velocity uncertainty", &v.SpeedUncertainty, 3)
		}
	}
	if p.has(partVertical) {
		coded(c, "vertical velocity", &v.Vertical, 8)
		if p.has(partUncertainties) {
			coded(c, "vertical velocity uncertainty", &v.VerticalUncertainty, 3)
		}
	}
	if p.has(partDirection) {
		coded(c, "direction of travel", &v.Direction, 8)
		if p.has(partUncertainties) {
			coded(c, "direction of travel uncertainty", &v.DirectionUncertainty, 3)
		}
	}
}

func (v *Velocity) fill(to *geo.Position) {
	p := formOf(velocityTypes, v.Type).parts
	if p.has(partSpeed) {
		to.Speed = geo.Maybe(v.Speed.KmPerHour())
	}
	if p.has(partVertical) {
		to.Climb = geo.Maybe(v.Vertical.KmPerHour())
	}
	// This direction has no code for unknown: a radio that has no velocity sends 0.
	if p.has(partDirection) && (v.Speed != SpeedUnknown || v.Direction != 0) {
		to.Heading = geo.Known(v.Direction.Degrees())
	}
}

func velocityOf(p geo.Position) Velocity {
	speed, hasSpeed := p.Speed.Get()
	heading, hasHeading := p.Heading.Get()
	climb, hasClimb := p.Climb.Get()
	v := Velocity{Speed: SpeedUnknown}
	if hasSpeed {
		v.Speed = speedOf(speed)
	}
	switch {
	case hasHeading && hasClimb:
		v.Type, v.Direction, v.Vertical = VelocityFull, angleOf(heading), verticalSpeedOf(climb)
		v.SpeedUncertainty, v.VerticalUncertainty = SpeedUncertaintyUnknown, SpeedUncertaintyUnknown
		v.DirectionUncertainty = AngleUncertaintyUnknown
	case hasHeading:
		v.Type, v.Direction = VelocityDirection, angleOf(heading)
	case hasClimb:
		v.Type, v.Vertical = VelocityVertical, verticalSpeedOf(climb)
	case hasSpeed:
		v.Type = VelocityHorizontal
	default:
		return Velocity{}
	}
	return v
}

// Speed is the horizontal velocity (6.3.17): steps of 1 km/h up to 28, then of 3.8%.
type Speed uint8

// The two codes that are no measurement.
const (
	SpeedOverRange Speed = 126 // more than 1,043 km/h
	SpeedUnknown   Speed = 127
)

var speeds = tabulate(int(SpeedUnknown), func(k float64) float64 {
	if k <= 28 {
		return k
	}
	return 16 * math.Pow(1.038, k-13)
})

// speedOf returns the nearest code.
func speedOf(kmh float64) Speed {
	if !(kmh >= 0) {
		return SpeedUnknown
	}
	return Speed(speeds.nearest(kmh))
}

// KmPerHour returns the speed. For [SpeedOverRange] it is one step above the range.
func (s Speed) KmPerHour() (kmh float64, known bool) { return speeds.at(int(s)) }

func (s Speed) String() string {
	if s == SpeedOverRange {
		return "more than 1043 km/h"
	}
	return speeds.text(int(s), "", " km/h")
}

// VerticalSpeed is the vertical velocity (6.3.91): a bit for downwards, and a [Speed].
type VerticalSpeed uint8

const downwards VerticalSpeed = 0x80

// verticalSpeedOf returns the nearest code. Downwards is negative.
func verticalSpeedOf(kmh float64) VerticalSpeed {
	if kmh < 0 {
		return downwards | VerticalSpeed(speedOf(-kmh))
	}
	return VerticalSpeed(speedOf(kmh))
}

// KmPerHour returns the speed, negative downwards.
func (v VerticalSpeed) KmPerHour() (kmh float64, known bool) {
	kmh, known = Speed(v &^ downwards).KmPerHour()
	if v&downwards != 0 && kmh != 0 {
		kmh = -kmh
	}
	return kmh, known
}

func (v VerticalSpeed) String() string {
	if v&downwards != 0 {
		return "downwards, " + Speed(v&^downwards).String()
	}
	return "upwards, " + Speed(v).String()
}

// doubling is the scale of the uncertainties of speeds and directions.
var doubling = scale{1.5, 3, 6, 12, 24, 48, 96}

// SpeedUncertainty is the uncertainty or accuracy of a speed (6.3.18, 6.3.23, 6.3.92).
type SpeedUncertainty uint8

// SpeedUncertaintyUnknown also asks for the best effort.
const SpeedUncertaintyUnknown SpeedUncertainty = 7

// KmPerHour returns the bound.
func (u SpeedUncertainty) KmPerHour() (kmh float64, known bool) { return doubling.at(int(u)) }
func (u SpeedUncertainty) String() string                       { return doubling.text(int(u), "less than ", " km/h") }

// AngleUncertainty is the uncertainty or accuracy of a direction (6.3.7).
type AngleUncertainty uint8

// AngleUncertaintyUnknown also asks for the best effort.
const AngleUncertaintyUnknown AngleUncertainty = 7

// Degrees returns the bound.
func (u AngleUncertainty) Degrees() (degrees float64, known bool) { return doubling.at(int(u)) }
func (u AngleUncertainty) String() string                         { return doubling.text(int(u), "less than ", "°") }

// Angle is in 256ths of a turn, clockwise from north (6.3.3).
type Angle uint8

// angleOf returns the nearest code.
func angleOf(degrees float64) Angle { return Angle(turnSteps(degrees, 256)) }

// Degrees returns the angle.
func (a Angle) Degrees() float64 { return float64(a) * 360 / 256 }
func (a Angle) String() string   { return fmt.Sprintf("%g°", a.Degrees()) }

// Direction is a short report's direction of travel, in 16ths of a turn (6.3.5).
type Direction uint8

// DirectionUnknown is also the code of 337.5°. It means unknown beside [SpeedUnknown].
const DirectionUnknown Direction = 15

// directionOf returns the nearest code.
func directionOf(degrees float64) Direction { return Direction(turnSteps(degrees, 16)) }

// Degrees returns the direction, clockwise from north.
func (d Direction) Degrees() float64 { return float64(d) * 360 / 16 }

func (d Direction) String() string {
	if d == DirectionUnknown {
		return "337.5°, or not known"
	}
	return fmt.Sprintf("%g°", d.Degrees())
}

// turnSteps divides a turn into steps, a power of two.
func turnSteps(degrees float64, steps int) int {
	return int(math.Round(math.Mod(degrees, 360)*float64(steps)/360)) & (steps - 1)
}
