package iwf

import (
	"reflect"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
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
	anchored       bool
	// replaceable is set if the last notification was no event.
	replaceable bool
	// told is the trouble that the watcher knows of.
	told Cause
}

func (t *Terms) expired() bool { return !t.Expires.IsZero() && !time.Now().Before(t.Expires) }

// period returns the seconds between reports that an interval criterion comes to.
func (t *Terms) period(c Criterion, emergency bool) uint32 {
	if emergency {
		return c.Value
	}
	return max(c.Value, uint32(t.MinInterval/time.Second))
}

// setWatches gives t the subscriptions among all that may be served.
func (p *partition) setWatches(t *target, all []*Terms, m idmap.Mapping) {
	old := slices.Clone(t.watches)
	clear(t.watches)
	t.watches = slices.Grow(t.watches[:0], len(all))
	for _, terms := range all {
		if terms.Paused || terms.expired() || len(terms.Criteria) == 0 || !p.g.Allowed(terms.Watcher, ActionTrack, m) {
			continue
		}
		var w watch
		if i := slices.IndexFunc(old, func(w watch) bool { return w.terms.Watcher == terms.Watcher }); i >= 0 {
			w = old[i]
			old = slices.Delete(old, i, i+1)
		}
		changed := w.terms == nil || w.terms != terms && !reflect.DeepEqual(w.terms.Criteria, terms.Criteria)
		w.terms = terms
		if changed {
			w.startFrom(&t.last)
			if p.owned && slices.ContainsFunc(terms.Criteria, func(c Criterion) bool { return c.Area != nil }) {
				p.inquire(t, PriorityProvisioning) // which side of the border is it on?
			}
		}
		t.watches = append(t.watches, w)
	}
	for _, w := range old {
		p.withdraw(t, w.terms.Watcher)
	}
	if t.pace.absences > 0 {
		p.tellTrouble(t, CauseSilent)
	}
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

// fires returns the IDs of the criteria that r fires, and whether one of them is an event.
// period is the time until the target's next report.
func (w *watch) fires(r *Report, t *target, period time.Duration, now instant) (fired []string, event, talk bool) {
	for i, c := range w.terms.Criteria {
		hit := false
		switch c.Kind {
		case KindInterval:
			hit = !r.History && w.due(seconds(w.terms.period(c, r.Emergency)), period, r.Reason, now)
		case KindDistance:
			hit = r.Located && !r.History && w.moved(c.Value, t.plan.distance, r)
		case KindEnter, KindExit:
			hit = r.Located && !r.History && w.crosses(i, c, r)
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
			fired = append(fired, c.ID)
			event, talk = event || c.Area != nil, talk || c.Kind == KindTalk
		}
	}
	return fired, event, talk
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
	if !w.anchored {
		w.anchor, w.anchored = r.Position.Point, true
	}
	return r.Reason == ReasonDistance && wanted <= shortest || w.anchor.Distance(r.Position.Point) >= float64(wanted)
}

// crosses notes which side of the border r is on, and reports whether that fires
// criterion i. Within the position's uncertainty of the border the side stays as
// it was, so that a target standing there does not flap.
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
	if placed && depth < margin && depth > -margin {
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
