package fleet

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

const (
	kmhPerMps = 3.6
	// fixPeriod is how often a receiver computes a fix, and so how soon it sees a border crossed.
	fixPeriod = time.Second
)

// route is a radio's way: straight on, or from one random waypoint to the next.
// It is worked out when asked for, so a radio that reports nothing costs nothing.
type route struct {
	home      geo.Point
	roam      float64
	speed     float64 // metres a second
	waypoints *rand.Rand

	// The current leg.
	from            geo.Point
	since           time.Time
	heading, length float64
}

func newRoute(r Radio, seed uint64) route {
	w := route{roam: r.Roam, speed: r.Speed / kmhPerMps, heading: r.Heading, waypoints: rand.New(rand.NewPCG(^seed, uint64(r.ISSI)))}
	w.jump(r.Position)
	return w
}

func (w *route) jump(to geo.Point) {
	w.home, w.from, w.since, w.length = to, to, time.Now(), 0
}

// now returns where the radio is, and brings heading up to date.
func (w *route) now() geo.Point {
	if w.speed <= 0 {
		return w.from
	}
	for {
		travelled := time.Since(w.since).Seconds() * w.speed
		if w.roam <= 0 || travelled < w.length {
			return w.from.Move(w.heading, travelled)
		}
		w.from, w.since = w.from.Move(w.heading, w.length), w.since.Add(seconds(w.length/w.speed))
		to := scatter(w.home, w.roam, w.waypoints)
		w.heading, w.length = w.from.Bearing(to), max(w.from.Distance(to), 1)
	}
}

// whenFurther returns the soonest that a fix can show the radio that many metres on.
func (w *route) whenFurther(metres float64) time.Time {
	if w.speed <= 0 {
		return time.Time{}
	}
	return time.Now().Add(max(fixPeriod, seconds(min(metres/w.speed, time.Hour.Seconds()))))
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

// scatter returns a point drawn evenly from a disc.
func scatter(center geo.Point, radius float64, luck *rand.Rand) geo.Point {
	return center.Move(360*luck.Float64(), radius*math.Sqrt(luck.Float64()))
}
