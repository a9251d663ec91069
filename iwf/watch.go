package iwf

import (
	"time"
	"unsafe"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

const (
	// jitter is how late a report may be and still count as on time.
	jitter = 2 * time.Second
	// minBorder is the least depth, in metres, at which a border counts as crossed.
	minBorder = 10
)

// watch is a subscription at work: its terms, and what its watcher was last told.
type watch struct {
	terms *Terms
	// sentAt is when the last notification went or, if it is held back, will go.
	sentAt instant
	// anchor is the last position sent, from which distances are measured.
	anchor geo.Point
	// Bit i of inside and placed belongs to the area of criterion i. It is placed
	// once the target is known to be on one side of the border.
	inside, placed uint32
	// awayAfter is one more than the seconds after sentAt at which the target was
	// first seen beyond an adaptive criterion's distance, or 0.
	awayAfter uint32
	anchored  bool
	// replaceable is set if the last notification was no event.
	replaceable bool
	// told is the trouble that the watcher knows of.
	told Cause
	// suspended is set while a limit on tracking withholds all that it would bring.
	suspended bool
}

func (t *Terms) expired() bool { return !t.Expires.IsZero() && !time.Now().Before(t.Expires) }

// period returns the seconds between reports that an interval criterion comes to.
func (t *Terms) period(c Criterion, emergency bool) uint32 {
	if emergency {
		return c.Value
	}
	return max(c.Value, uint32(t.MinInterval/time.Second))
}

// startFrom takes the last known position as where the target is.
func (w *watch) startFrom(last *fix) {
	w.inside, w.placed = 0, 0
	w.anchor, w.anchored = last.position.Point, last.known()
	for i, c := range w.terms.Criteria {
		if c.Area != nil && last.known() {
			w.crosses(i, c, &Report{Position: last.position})
		}
	}
}

// noteSent takes r as what the watcher was last told.
func (w *watch) noteSent(r *Report, at instant, event bool) {
	w.sentAt, w.replaceable = at, !event
	if r.Located && !r.History {
		w.anchor, w.anchored, w.awayAfter = r.Position.Point, true, 0
	}
}

// fires returns the IDs of the criteria that r fires, and whether one of them is an event.
// period is the time until the target's next report.
func (w *watch) fires(r *Report, t *target, period time.Duration, now instant) (fired []string, event, talk bool) {
	live := r.Located && !r.History
	if live && !w.anchored {
		w.anchor, w.anchored = r.Position.Point, true
	}
	for i, c := range w.terms.Criteria {
		hit := false
		switch c.Kind {
		case KindInterval:
			hit = !r.History && w.due(seconds(w.terms.period(c, r.Emergency)), period, r.Reason, now)
		case KindDistance:
			hit = live && w.moved(c.Value, t.plan.distance, r)
		case KindAdaptive:
			if !r.History && (r.Emergency || !c.InEmergency) {
				hit = w.adapts(c.Adaptive, r, period, now)
			}
		case KindEnter, KindExit:
			if live {
				hit = w.crosses(i, c, r)
			}
		case KindCellChange:
			hit = r.Reason == ReasonCellChange
		case KindPowerOn:
			hit = r.Reason == ReasonPowerOn
		case KindLogOn:
			hit = r.Reason == ReasonPowerOn || r.Reason == ReasonLogOn
		case KindTalk:
			hit = r.Reason == ReasonTalk
		case KindEmergency:
			hit = r.Reason == ReasonEmergency
		}
		if hit && (r.Emergency || !c.InEmergency) {
			fired = withID(fired, &w.terms.Criteria[i])
			event, talk = event || c.Area != nil, talk || c.Kind == KindTalk
		}
	}
	return fired, event, talk
}

// withID appends a criterion's. Most reports fire one, and for that nothing is allocated: terms never change.
func withID(fired []string, c *Criterion) []string {
	if fired == nil {
		return unsafe.Slice(&c.ID, 1)
	}
	return append(fired, c.ID)
}

// due reports whether the report after this one would come too late for the watcher.
func (w *watch) due(wanted, period time.Duration, reason Reason, now instant) bool {
	elapsed := now - w.sentAt
	if period == 0 { // reports come when they come
		return elapsed+jitter >= wanted
	}
	if reason == ReasonInterval && period >= wanted {
		return true
	}
	if late := elapsed % period; late > 0 && late < min(jitter, period/2) {
		elapsed -= late
	}
	return elapsed+period > wanted
}

// moved reports whether the target has gone the wanted metres. The source was
// set to the shortest distance, rounded down, and its word on that one is taken.
func (w *watch) moved(wanted, shortest uint32, r *Report) bool {
	return r.Reason == ReasonDistance && wanted <= shortest || w.anchor.Distance(r.Position.Point) >= float64(wanted)
}

// longest returns the seconds after which a report is due although the target has not moved, or 0.
func (a Adaptive) longest() uint32 { return a.MinPeriod + a.PersistencePeriod + a.AdditionalTime }

// sampling returns the interval and the distance, or 0, at which a target must report for a to be decided.
func (a Adaptive) sampling() (interval, distance uint32) {
	if wait := max(a.MinPeriod, a.PersistencePeriod); a.MinDistance != 0 && wait != 0 {
		return wait, 0
	}
	return a.longest(), a.MinDistance
}

// adapts notes how far r is from the last position sent, and reports whether that fires a.
func (w *watch) adapts(a Adaptive, r *Report, period time.Duration, now instant) bool {
	if a.longest() != 0 && w.due(seconds(a.longest()), period, r.Reason, now) {
		return true
	}
	elapsed := now - w.sentAt + jitter
	switch {
	case !r.Located || a.MinDistance == 0 || elapsed < seconds(a.MinPeriod):
		return false
	case w.anchor.Distance(r.Position.Point) < float64(a.MinDistance):
		w.awayAfter = 0
		return false
	case w.awayAfter == 0:
		w.awayAfter = 1 + uint32((now-w.sentAt)/time.Second)
	}
	return elapsed-seconds(w.awayAfter-1) >= seconds(a.PersistencePeriod)
}

// crosses notes which side of the border r is on, and reports whether that fires
// criterion i. Within the position's uncertainty of the border, or the border's width, the side
// stays as it was, so that a target standing there does not flap.
func (w *watch) crosses(i int, c Criterion, r *Report) bool {
	center, radius := c.Area.Enclosing()
	room := c.Area.Depth(center)
	if room < 1 {
		room = radius / 4
	}
	uncertainty, _ := r.Position.Uncertainty.Get()
	margin := min(max(uncertainty, minBorder), room/2) // a small area must still be enterable
	if uncertainty > 10*radius {
		margin = uncertainty
	}
	bit, depth := uint32(1)<<i, c.Area.Depth(r.Position.Point)
	was, placed := w.inside&bit != 0, w.placed&bit != 0
	if placed && depth < max(margin, float64(c.InnerBorder)) && depth > -max(margin, float64(c.OuterBorder)) {
		return false
	}
	inside := depth > 0
	w.placed, w.inside = w.placed|bit, w.inside&^bit
	if inside {
		w.inside |= bit
	}
	if !placed { // only the radio can tell where it came from
		was = r.Reason == ReasonLeaving || inside && r.Reason != ReasonApproaching
	}
	return inside != was && inside == (c.Kind == KindEnter)
}
