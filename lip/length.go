package lip

import (
	"fmt"
	"math"
)

// PositionError is the coarse uncertainty of a short report (6.3.63).
type PositionError uint8

// The two codes that set no bound.
const (
	PositionErrorOver200km PositionError = 6
	PositionErrorUnknown   PositionError = 7
)

// anywhere is the metres of half the equator: no two places are further apart.
const anywhere = 20_037_509

var positionErrors = scale{2, 20, 200, 2000, 20_000, 200_000, anywhere}

// positionErrorOf rounds up.
func positionErrorOf(metres float64) PositionError {
	return PositionError(positionErrors.atLeast(metres))
}

// Metres returns the bound. For [PositionErrorOver200km] that is half the way round the earth.
func (e PositionError) Metres() (metres float64, known bool) { return positionErrors.at(int(e)) }

func (e PositionError) String() string {
	if e == PositionErrorOver200km {
		return "more than 200 km"
	}
	return positionErrors.text(int(e), "less than ", " m")
}

// Uncertainty is the horizontal position uncertainty or accuracy (6.3.14), from 1 m to 404 km.
type Uncertainty uint8

// UncertaintyUnknown also asks for the best effort.
const UncertaintyUnknown Uncertainty = 63

var uncertainties = tabulate(int(UncertaintyUnknown), func(k float64) float64 { return 2*math.Pow(1.2, k+5) - 4 })

// UncertaintyOf rounds up, to unknown above the range.
func UncertaintyOf(metres float64) Uncertainty { return Uncertainty(uncertainties.above(metres)) }

// Metres returns the bound.
func (u Uncertainty) Metres() (metres float64, known bool) { return uncertainties.at(int(u)) }
func (u Uncertainty) String() string                       { return uncertainties.text(int(u), "less than ", " m") }

// Radius is an arc's inner or outer radius, in steps of 2 m (6.3.27, 6.3.60).
type Radius uint16

// Metres returns the radius.
func (r Radius) Metres() float64 { return 2 * float64(r) }
func (r Radius) String() string  { return fmt.Sprintf("%g m", r.Metres()) }

// Confidence is the probability that a radio is inside its shape (6.3.4a).
type Confidence uint8

// ConfidenceUnknown is the last code.
const ConfidenceUnknown Confidence = 7

var confidences = scale{50, 68, 80, 90, 95, 99, 99.9}

// Percent returns the probability.
func (c Confidence) Percent() (percent float64, known bool) { return confidences.at(int(c)) }
func (c Confidence) String() string                         { return confidences.text(int(c), "", "%") }

// Altitude is the location altitude (6.3.31): a bit for its reference, and 11 for the height.
type Altitude uint16

const (
	// AltitudeUnknown is reserved by the standard. Radios send it when they have no altitude.
	AltitudeUnknown Altitude = 0
	// AltitudeUserDefined is the bit that is set if the reference is not the WGS 84 ellipsoid.
	AltitudeUserDefined Altitude = 1 << 11
)

// altitudes starts at code 1.
var altitudes = stepped(-200, stretch{1200, 1}, stretch{1925, 2}, stretch{2046, 75})

// altitudeOf returns the nearest code above the ellipsoid, or unknown under -200 m.
func altitudeOf(metres float64) Altitude {
	if !(metres >= altitudes[0]-0.5) {
		return AltitudeUnknown
	}
	return Altitude(altitudes.nearest(metres) + 1)
}

// Metres returns the height above the reference. The highest, 11,525 m, stands for that or more.
func (a Altitude) Metres() (metres float64, known bool) { return altitudes.at(a.index()) }

// UserDefined reports whether the reference is other than the ellipsoid.
func (a Altitude) UserDefined() bool { return a&AltitudeUserDefined != 0 }

func (a Altitude) index() int { return int(a&^AltitudeUserDefined) - 1 }

func (a Altitude) String() string {
	if a.UserDefined() {
		return altitudes.text(a.index(), "", " m above a user-defined reference")
	}
	return altitudes.text(a.index(), "", " m")
}

// AltitudeUncertainty is the uncertainty or accuracy of an altitude (6.3.32).
type AltitudeUncertainty uint8

// AltitudeUncertaintyUnknown also asks for the best effort.
const AltitudeUncertaintyUnknown AltitudeUncertainty = 7

var altitudeUncertainties = scale{1, 2, 5, 15, 50, 150, 300}

// altitudeUncertaintyOf rounds up, to unknown above 300 m.
func altitudeUncertaintyOf(metres float64) AltitudeUncertainty {
	return AltitudeUncertainty(altitudeUncertainties.above(metres))
}

// Metres returns the bound.
func (u AltitudeUncertainty) Metres() (metres float64, known bool) {
	return altitudeUncertainties.at(int(u))
}

func (u AltitudeUncertainty) String() string {
	return altitudeUncertainties.text(int(u), "less than ", " m")
}

// MaxDistance is the maximum reporting distance (6.3.52), from 100 m to 24 km.
type MaxDistance uint8

var maxDistances = stepped(100, stretch{99, 100}, stretch{127, 500})

// MaxDistanceOf rounds down. Under 100 m it returns that, and false.
func MaxDistanceOf(metres float64) (d MaxDistance, ok bool) {
	code, ok := maxDistances.below(metres)
	return MaxDistance(code), ok
}

// Metres returns the distance.
func (d MaxDistance) Metres() float64 {
	metres, _ := maxDistances.at(int(d))
	return metres
}

func (d MaxDistance) String() string { return maxDistances.text(int(d), "", " m") }
