package iwf

import (
	"math"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

const (
	// topSpeed, in m/s, is about that of sound: more than any craft that carries a radio.
	topSpeed = 340
	// leeway, in metres, is for positions that claim less uncertainty than they have, and for clocks that differ.
	leeway = 1000
	// degree is no fewer metres than one of latitude or of longitude has.
	degree = 111_200
)

// fix is a Report with a position, in half the space.
type fix struct {
	position geo.Position
	// taken and received are Unix nanoseconds. received is 0 if there is no fix.
	taken, received int64
	reason          Reason
	exact, doubtful bool
}

func fixOf(r *Report) fix {
	f := fix{position: r.Position, received: r.Received.UnixNano(), reason: r.Reason, exact: r.Exact, doubtful: r.Doubtful}
	if !r.Time.IsZero() {
		f.taken = r.Time.UnixNano()
	}
	if f.reason == ReasonTalk { // who talks is for those who may know
		f.reason = ReasonUnspecified
	}
	return f
}

func (f *fix) known() bool { return f.received != 0 }

// youngerThan is false for a fix of unknown age.
func (f *fix) youngerThan(age time.Duration) bool {
	return f.taken != 0 && age > 0 && time.Since(time.Unix(0, f.taken)) <= age
}

func (f *fix) report() Report {
	if !f.known() {
		return Report{}
	}
	r := Report{Position: f.position, Located: true, Received: time.Unix(0, f.received), Reason: f.reason, Exact: f.exact, Doubtful: f.doubtful}
	if f.taken != 0 {
		r.Time = time.Unix(0, f.taken)
	}
	return r
}

// outOfReach reports whether r's position would need an impossible speed since f,
// even with all the uncertainty of place and time in its favour.
func (f *fix) outOfReach(r *Report) bool {
	from, to := &f.position, &r.Position
	if !f.known() {
		return false
	}
	left := f.received
	if f.taken != 0 {
		left = f.taken
	}
	arrived := r.Received
	if r.Exact && !r.Time.IsZero() {
		arrived = r.Time
	}
	a, _ := from.Uncertainty.Get()
	b, _ := to.Uncertainty.Get()
	reach := a + b + leeway + topSpeed*max(0, arrived.Sub(time.Unix(0, left)).Seconds())
	// The way round the corner is the longer one, and takes no trigonometry.
	return degree*(math.Abs(from.Lat-to.Lat)+math.Abs(from.Lon-to.Lon)) > reach && from.Distance(to.Point) > reach
}
