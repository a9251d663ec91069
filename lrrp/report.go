package lrrp

import (
	"math"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

const kmhPerMps = 3.6

// Report is the meaning of a document that comes from a radio: a report or an answer.
type Report struct {
	Kind Kind
	// ID is that of the request, if the radio gave it.
	ID []byte

	// HasResult tells a stated success from no result at all.
	HasResult bool
	Result    Result
	// Text is the radio's own explanation of Result, in no known character set.
	Text []byte

	// Located is false if there is no shape, if the shape is at 0°N 0°E, or if
	// Result says that there is no fix. Position is then zero.
	Located  bool
	Position geo.Position
	// Confidence is in percent, or 0 if not given.
	Confidence uint8
	// Time is that of the fix and Clock that of sending, by the radio's clock.
	// Each is zero if absent or impossible. [Report.FixTime] judges them.
	Time, Clock time.Time

	// Version is the protocol version in a VersionReport.
	Version uint32
}

// FixTime returns when the fix was taken, for a report received at now. It is
// unknown if the radio gave no time, or one that is a year old or more than a
// minute ahead, as after a GPS week rollover, and no Clock to correct it by.
func (r Report) FixTime(now time.Time) (t time.Time, known bool) {
	const oldest, ahead = 365 * 24 * time.Hour, time.Minute
	if r.Time.IsZero() {
		return time.Time{}, false
	}
	age := now.Sub(r.Time)
	if !r.Clock.IsZero() {
		// The radio's own two times give an age even when its clock is wrong.
		if own := r.Clock.Sub(r.Time); own > age || age >= oldest {
			age = own
		}
	}
	if age >= oldest || age < -ahead {
		return time.Time{}, false
	}
	return now.Add(-max(age, 0)), true
}

// Report returns what d says, if it is a report or an answer.
func (d Document) Report() (r Report, ok bool) {
	if d.Kind.isRequest() {
		return r, false
	}
	r.Kind = d.Kind
	for i := range d.elements {
		e := &d.elements[i]
		switch v := e.numbers[0]; e.token {
		case tokenID, tokenIDOctet, tokenIDOffset:
			r.ID = d.id(*e)
		case tokenResult, tokenSuccess, tokenResultText:
			r.HasResult, r.Result, r.Text = true, Result(v), e.data
		case tokenFixTime:
			r.Time = unpackTime(v)
		case tokenCurrentTime:
			r.Clock = unpackTime(v)
		case tokenVersion:
			r.Version = uint32(v)
		case tokenConfidence:
			r.Confidence = uint8(v)
		case tokenDirection:
			r.Position.Heading = geo.Maybe(v, v < 360)
		case tokenHeading:
			// Where the radio points matters less than where it goes.
			if _, known := r.Position.Heading.Get(); !known {
				r.Position.Heading = geo.Maybe(v, v < 360)
			}
		case tokenSpeed, tokenSpeedFloat:
			r.Position.Speed = geo.Known(v * kmhPerMps)
		case tokenClimb:
			r.Position.Climb = geo.Known(v * kmhPerMps)
		default:
			if t := &reportTokens[e.token]; t.parent == inShape {
				readShape(&r.Position, t, e)
			}
		}
	}
	r.Located = r.Position.Point != (geo.Point{}) && !r.Result.NoFix()
	if !r.Located {
		r.Position = geo.Position{}
	}
	return r, true
}

func readShape(p *geo.Position, t *token, e *element) {
	p.Point = geo.Point{Lat: e.numbers[0], Lon: e.numbers[1]}
	p.Uncertainty, p.Altitude, p.AltitudeUncertainty = geo.Measure{}, geo.Measure{}, geo.Measure{}
	for i, f := range t.fields {
		switch v := e.numbers[i]; f.name {
		case fieldRadius, fieldMajor, fieldMinor:
			widest, _ := p.Uncertainty.Get()
			p.Uncertainty = geo.Known(max(widest, v))
		case fieldAltitude:
			p.Altitude = geo.Known(v)
		case fieldAltitudeAccuracy:
			p.AltitudeUncertainty = geo.Known(v)
		}
	}
}

// Document returns the tokens for r, with all that Position knows. Lengths and
// speeds go in steps of 1/128, and uncertainties round up.
func (r Report) Document() Document {
	d := start(r.Kind, r.ID)
	switch {
	case len(r.Text) > 0:
		d.add(tokenResultText, float64(r.Result))
		d.elements[len(d.elements)-1].data = r.Text
	case r.Result != ResultSuccess:
		d.add(tokenResult, float64(r.Result))
	case r.HasResult:
		d.add(tokenSuccess)
	}
	d.addIf(!r.Clock.IsZero(), tokenCurrentTime, packTime(r.Clock))
	d.addIf(!r.Time.IsZero(), tokenFixTime, packTime(r.Time))
	if p := r.Position; r.Located {
		d.addShape(p)
		speed, known := p.Speed.Get()
		d.addIf(known, tokenSpeedFloat, nearestStep(speed/kmhPerMps))
		heading, known := p.Heading.Get()
		d.addIf(known, tokenDirection, math.Mod(2*math.Round(math.Mod(heading, 360)/2)+360, 360))
		climb, known := p.Climb.Get()
		d.addIf(known, tokenClimb, nearestStep(climb/kmhPerMps))
	}
	d.addIf(r.Confidence != 0, tokenConfidence, float64(r.Confidence))
	d.addIf(r.Version != 0, tokenVersion, float64(r.Version))
	return d
}

func (d *Document) addShape(p geo.Position) {
	numbers := append(make([]float64, 0, 5), p.Lat, p.Lon)
	tokens := [3]uint8{tokenPoint, tokenPoint3D, tokenPoint3DAccuracy}
	if radius, known := p.Uncertainty.Get(); known {
		numbers = append(numbers, stepAbove(radius))
		tokens = [3]uint8{tokenCircle, tokenCylinder, tokenCylinderAccuracy}
	}
	flat := len(numbers)
	if altitude, known := p.Altitude.Get(); known {
		numbers = append(numbers, nearestStep(altitude))
		if accuracy, known := p.AltitudeUncertainty.Get(); known {
			numbers = append(numbers, stepAbove(accuracy))
		}
	}
	d.add(tokens[len(numbers)-flat], numbers...)
}

func nearestStep(v float64) float64 { return math.Round(v*128) / 128 }
func stepAbove(v float64) float64   { return math.Ceil(v*128) / 128 }
