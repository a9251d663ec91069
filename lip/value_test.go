package lip

import (
	"encoding/hex"
	"fmt"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

// The rows are those that the standard's tables print.
func TestTables(t *testing.T) {
	for _, row := range []struct {
		code fmt.Stringer
		want string
	}{
		{Angle(127), "178.59375°"}, {Direction(11), "247.5°"}, {Confidence(6), "99.9%"}, {Radius(2), "4 m"},
		{Uncertainty(0), "less than 1 m"}, {Uncertainty(2), "less than 3.2 m"}, {Uncertainty(10), "less than 26.8 m"}, {Uncertainty(63), "not known"},
		{Speed(28), "28 km/h"}, {Speed(29), "29.1 km/h"}, {Speed(62), "99.5 km/h"}, {Speed(126), "more than 1043 km/h"}, {Speed(127), "not known"},
		{VerticalSpeed(0x80 | 44), "downwards, 50.8 km/h"}, {SpeedUncertainty(6), "less than 96 km/h"}, {AngleUncertainty(0), "less than 1.5°"},
		{Altitude(0), "not known"}, {Altitude(1), "-200 m"}, {Altitude(1201), "1000 m"}, {Altitude(1202), "1002 m"}, {Altitude(1926), "2450 m"},
		{Altitude(1927), "2525 m"}, {Altitude(2047), "11525 m"}, {AltitudeUncertainty(3), "less than 15 m"}, {PositionError(6), "more than 200 km"},
		{MaxAge(29), "30s"}, {MaxAge(30), "35s"}, {MaxAge(60), "3m30s"}, {MaxAge(74), "11m0s"}, {MaxAge(126), "1h3m0s"}, {MaxAge(127), "best effort"},
		{MaxDistance(99), "10000 m"}, {MaxDistance(100), "10500 m"}, {MaxDistance(127), "24000 m"}, {MaxResponseTime(127), "4m14s"},
		{MaxInterval(19), "10m0s"}, {MaxInterval(20), "11m0s"}, {MaxInterval(40), "40m0s"}, {MaxInterval(93), "9h30m0s"}, {MaxInterval(127), "26h30m0s"},
		{MinInterval(29), "5m0s"}, {MinInterval(30), "5m30s"}, {MinInterval(60), "21m0s"}, {MinInterval(127), "1h28m0s"},
		{DetectionInterval(30), "5m0s"}, {DetectionInterval(31), "5m30s"}, {DetectionInterval(61), "21m0s"}, {DetectionInterval(127), "1h27m0s"},
		{Validity(8), "10m0s"}, {Validity(14), "1h10m0s"}, {Validity(15), "no time-out"}, {Validity(4), "reserved (4)"}, {Factor(4), "6 times normal"},
		{Reason(15), "asks for its configuration"}, {Reason(30), "positioning device off"}, {Reason(31), "reserved (31)"},
		{Result(19), "disallowed by local regulations"}, {Result(28), "backlog trigger set empty"},
	} {
		if got := row.code.String(); got != row.want {
			t.Errorf("%#v is %s, want %s", row.code, got, row.want)
		}
	}
}

func inverts[C unsigned, V comparable](t *testing.T, first, last C, value func(C) V, of func(V) C) {
	t.Helper()
	for c := int(first); c <= int(last); c++ {
		if back := of(value(C(c))); back != C(c) {
			t.Errorf("%T %d comes back as %d", back, c, uint32(back))
		}
	}
}

func certain[A, B any](f func(A) (B, bool)) func(A) B {
	return func(a A) B {
		b, known := f(a)
		if !known {
			panic(fmt.Sprintf("%#v has no value", a))
		}
		return b
	}
}

func TestEveryCodeConvertsBothWays(t *testing.T) {
	inverts(t, 0, 255, Angle.Degrees, angleOf)
	inverts(t, 0, 15, Direction.Degrees, directionOf)
	inverts(t, 0, 126, certain(Speed.KmPerHour), speedOf)
	inverts(t, 129, 254, certain(VerticalSpeed.KmPerHour), verticalSpeedOf)
	inverts(t, 0, 6, certain(PositionError.Metres), positionErrorOf)
	inverts(t, 0, 62, certain(Uncertainty.Metres), UncertaintyOf)
	inverts(t, 1, 2047, certain(Altitude.Metres), altitudeOf)
	inverts(t, 0, 6, certain(AltitudeUncertainty.Metres), altitudeUncertaintyOf)
	inverts(t, 0, 127, MaxDistance.Metres, certain(MaxDistanceOf))
	inverts(t, 0, 127, MaxInterval.Duration, certain(MaxIntervalOf))
	inverts(t, 0, 127, MinInterval.Duration, MinIntervalOf)
	inverts(t, 0, 126, certain(MaxAge.Duration), MaxAgeOf)
	inverts(t, 0, 127, MaxResponseTime.Duration, MaxResponseTimeOf)
	inverts(t, 8, 14, certain(Validity.Duration), ValidityOf)
	inverts(t, 0, 5, certain(Factor.Times), FactorOf)
}

func TestNoFixIsNoPosition(t *testing.T) {
	for text, want := range map[string]bool{
		"30000000000007FFE810":                     false,
		"4DD400000000000000005FE0002308517A100060": false,
		"4C0040B08C80":                             false,
		"10CD94A2A30927FFE810":                     true, // position error 7 alone
	} {
		data, _ := hex.DecodeString(text)
		p, err := Decode(data, 8*len(data))
		if err != nil {
			t.Fatal(err)
		}
		if position, located := p.(Report).Position(); located != want || !located && position != (geo.Position{}) {
			t.Errorf("%s gives %+v, %v", text, position, located)
		}
	}
	stale := LongReport{Location: Location{Shape: ShapePoint, Point: here}, Elements: Elements{ResultTooFewSatellites}}
	for _, r := range []Report{&stale, NewShortReport(geo.Position{}, 0, 0), NewLongReport(geo.Position{Point: geo.Point{Lat: 91}}, TimeData{}, 0)} {
		if _, located := r.Position(); located {
			t.Errorf("%+v has a position", r)
		}
	}
}

func TestShapesBecomeCoveringCircles(t *testing.T) {
	for _, c := range []struct {
		location Location
		want     geo.Measure
	}{
		{Location{Shape: ShapePoint, Uncertainty: 5}, geo.Measure{}},
		{Location{Shape: ShapeEllipse, Major: 3, Minor: 20}, geo.Maybe(Uncertainty(20).Metres())},
		{Location{Shape: ShapeEllipse, Major: 3, Minor: UncertaintyUnknown}, geo.Measure{}},
		{Location{Shape: ShapeArc, Inner: 400, Outer: 500}, geo.Known(1000)},
		{Location{Shape: ShapePointError, Error: PositionErrorOver200km}, geo.Known(anywhere)},
		{Location{Shape: ShapePointAltitude, Altitude: AltitudeUserDefined | 300}, geo.Measure{}},
	} {
		c.location.Point = here
		if p, _ := (&LongReport{Location: c.location}).Position(); p != (geo.Position{Point: here.Degrees(), Uncertainty: c.want}) {
			t.Errorf("%+v gives %+v", c.location, p)
		}
	}
}

func TestReportsNeverFlatter(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		measure := func(name string, low, high float64) geo.Measure {
			return geo.Maybe(rapid.Float64Range(low, high).Draw(t, name), rapid.Bool().Draw(t, "has "+name))
		}
		p := geo.Position{
			Point:       geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")},
			Uncertainty: measure("uncertainty", 0, 2e6), Altitude: measure("altitude", -200, 11525), AltitudeUncertainty: measure("vertical", 0, 400),
			Speed: measure("speed", 0, 1000), Heading: measure("heading", 0, 360), Climb: measure("climb", -99, 99),
		}
		if PointOf(p.Point) == (Point{}) {
			p.Lon = -180
		}
		now := time.Unix(rapid.Int64Range(1.7e9, 1.9e9).Draw(t, "now"), 5e8)
		taken := now.Add(-time.Duration(rapid.Int64Range(0, 60*86400e3).Draw(t, "age")) * time.Millisecond)
		form := ReportType(rapid.IntRange(0, 3).Draw(t, "form"))
		data, bits, err := Encode(NewReport(form, p, taken, now, ReasonRequest))
		if err != nil {
			t.Fatal(err)
		}
		decoded, err := Decode(data, bits)
		if err != nil {
			t.Fatal(err)
		}
		got, located := decoded.(Report).Position()
		if !located || got.Distance(p.Point) > 1.4 {
			t.Fatalf("%+v came back as %+v", p, got)
		}
		was, known := p.Uncertainty.Get()
		if is, stillKnown := got.Uncertainty.Get(); known != stillKnown || is < was {
			t.Fatalf("uncertainty %v became %v", was, is)
		}
		was, known = p.AltitudeUncertainty.Get()
		if is, stillKnown := got.AltitudeUncertainty.Get(); stillKnown && (!known || is < was) {
			t.Fatalf("altitude uncertainty %v became %v", was, is)
		}
		was, known = p.Speed.Get()
		if is, stillKnown := got.Speed.Get(); known != stillKnown || math.Abs(is-was) > max(0.55, 0.02*was) {
			t.Fatalf("speed %v became %v", was, is)
		}
		if when, exact := decoded.(Report).Long().Time.Resolve(now); when.After(taken) || exact && taken.Sub(when) >= time.Second {
			t.Fatalf("%v became %v", taken, when)
		}
	})
}

func TestDayOfMonth(t *testing.T) {
	at := func(s string) time.Time {
		moment, _ := time.Parse(time.DateTime, s)
		return moment
	}
	for _, c := range []struct {
		why, now string
		sent     DayTime
		want     string
	}{
		{"same day", "2026-03-14 15:30:00", DayTime{14, 15, 29, 42}, "2026-03-14 15:29:42"},
		{"year's end", "2027-01-01 00:00:03", DayTime{31, 23, 59, 58}, "2026-12-31 23:59:58"},
		{"February has no such day", "2026-03-01 00:00:00", DayTime{30, 12, 0, 0}, "2026-01-30 12:00:00"},
		{"clock a little ahead", "2026-12-31 23:59:58", DayTime{1, 0, 0, 3}, "2026-12-31 23:59:58"},
		{"clock on local time", "2026-03-14 15:30:00", DayTime{14, 17, 30, 0}, ""},
		{"twenty days old", "2026-03-14 15:30:00", DayTime{22, 9, 0, 0}, "2026-02-22 09:00:00"},
		{"reserved day", "2026-03-14 15:30:00", DayTime{0, 1, 0, 0}, ""},
		{"reserved hour", "2026-03-14 15:30:00", DayTime{1, 24, 0, 0}, ""},
	} {
		got, exact := TimeData{Type: TimeTypePosition, At: c.sent}.Resolve(at(c.now).In(time.FixedZone("", 13*3600)))
		if !got.Equal(at(c.want)) || exact != (c.want != "") {
			t.Errorf("%s: got %v, %v; want %s", c.why, got, exact, c.want)
		}
	}
	// The example of 5.1.21.
	if got, _ := (DayTime{Day: 30}).After(at("2026-01-31 10:00:00")); !got.Equal(at("2026-02-28 00:00:00")) {
		t.Errorf("day 30, sent on 31 January, is %v", got)
	}
}
