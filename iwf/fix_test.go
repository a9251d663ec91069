package iwf

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func TestOutOfReachIsDecidedByTheDistanceInEveryDirection(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		from := geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")}
		wait, share := rapid.IntRange(0, 600).Draw(t, "seconds"), rapid.SampledFrom([]float64{0.5, 0.999, 1.001, 2}).Draw(t, "share")
		to := from.Move(math.Mod(rapid.Float64Range(0, 1e4).Draw(t, "bearing"), 360), share*float64(leeway+topSpeed*wait))
		f := fix{position: geo.Position{Point: from}, received: 1}
		r := Report{Position: geo.Position{Point: to}, Received: time.Unix(int64(wait), 1)}
		if got := f.outOfReach(&r); got != (share > 1) {
			t.Fatalf("from %v to %v in %d s: %v", from, to, wait, got)
		}
	})
}
