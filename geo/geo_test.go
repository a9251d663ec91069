package geo_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func Example() {
	station := geo.Area{Center: geo.Point{Lat: 51.5, Lon: 0}, Radius: 1000}
	engine := station.Center.Move(90, 400)
	fmt.Printf("%.0f m inside\n", station.Depth(engine))
	// Output: 600 m inside
}

func point(t *rapid.T) geo.Point {
	return geo.Point{
		Lat: rapid.Float64Range(-85, 85).Draw(t, "lat"),
		Lon: rapid.OneOf(rapid.Float64Range(-180, 180), rapid.Just(179.999), rapid.Just(-180.0)).Draw(t, "lon"),
	}
}

func TestDistanceOfKnownArcs(t *testing.T) {
	const degree = 111_195.08 // of a great circle
	for _, c := range []struct {
		from, to geo.Point
		metres   float64
		bearing  float64
	}{
		{geo.Point{}, geo.Point{Lat: 1}, degree, 0},
		{geo.Point{Lon: 179.5}, geo.Point{Lon: -179.5}, degree, 90},
		{geo.Point{Lat: -89, Lon: 10}, geo.Point{Lat: -89, Lon: -170}, 2 * degree, 180},
		{geo.Point{Lon: 45}, geo.Point{Lon: -45}, 90 * degree, 270},
	} {
		if d, b := c.from.Distance(c.to), c.from.Bearing(c.to); math.Abs(d-c.metres) > 1 || math.Abs(b-c.bearing) > 1e-6 {
			t.Errorf("%v to %v: %.1f m at %v°, want %.1f m at %v°", c.from, c.to, d, b, c.metres, c.bearing)
		}
	}
}

func TestMoveAgreesWithDistanceAndBearing(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		p, bearing, metres := point(t), rapid.Float64Range(1, 359).Draw(t, "bearing"), rapid.Float64Range(1, 5e6).Draw(t, "metres")
		q := p.Move(bearing, metres)
		if !q.Valid() || math.Abs(p.Distance(q)-metres) > 0.01 || math.Abs(p.Bearing(q)-bearing) > 0.01 {
			t.Fatalf("%v: %v m at %v°", q, p.Distance(q), p.Bearing(q))
		}
	})
}

func TestDepthOfAnLShapeAnywhere(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		origin := point(t)
		at := func(east, north float64) geo.Point {
			return origin.Move(math.Atan2(east, north)*180/math.Pi, math.Hypot(east, north))
		}
		area := geo.Area{Corners: []geo.Point{origin, at(2000, 0), at(2000, 1000), at(1000, 1000), at(1000, 2000), at(0, 2000)}}
		for _, c := range [][3]float64{{500, 300, 300}, {1900, 500, 100}, {1500, 1200, -200}, {-300, -400, -500}, {900, 900, 141.4}} {
			if depth := area.Depth(at(c[0], c[1])); math.Abs(depth-c[2]) > 0.5 {
				t.Fatalf("depth at %v is %v", c, depth)
			}
		}
		in := at(500, 500)
		if antipode := (geo.Point{Lat: -in.Lat, Lon: math.Mod(in.Lon+360, 360) - 180}); area.Depth(antipode) > 0 {
			t.Fatal("the antipode is inside")
		}
	})
}

func TestDepthOfASectorThroughNorth(t *testing.T) {
	area := geo.Area{Center: geo.Point{Lat: 10, Lon: 180}, Radius: 1000, Start: 315, Sweep: 90}
	for _, c := range [][3]float64{{0, 900, 100}, {0, 1200, -200}, {15, 400, 200}, {180, 300, -300}, {75, 400, -200}} {
		if depth := area.Depth(area.Center.Move(c[0], c[1])); math.Abs(depth-c[2]) > 0.5 {
			t.Errorf("depth at %v is %v", c, depth)
		}
	}
}

func TestValidateRefusesWhatIsNoArea(t *testing.T) {
	for _, area := range []geo.Area{
		{}, {Radius: math.NaN()}, {Radius: 2e7}, {Radius: 1, Sweep: 400}, {Radius: 1, Center: geo.Point{Lat: 99}},
		{Corners: []geo.Point{{}, {Lat: 1}}}, {Corners: []geo.Point{{}, {}, {}}}, {Corners: []geo.Point{{}, {Lat: 1}, {Lon: 200}}},
	} {
		if area.Validate() == nil {
			t.Errorf("%+v passed", area)
		}
	}
}

func TestUnknownIsNotZero(t *testing.T) {
	p := geo.Position{Speed: geo.Known(0), Heading: geo.Known(math.NaN()), Climb: geo.Maybe(3, false)}
	data, err := json.Marshal(p)
	if want := `{"lat":0,"lon":0,"speed_kmh":0}`; err != nil || string(data) != want {
		t.Fatalf("%s, %v", data, err)
	}
	var back geo.Position
	if err := json.Unmarshal(data, &back); err != nil || back != p {
		t.Fatalf("%+v, %v", back, err)
	}
}
