package history

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// beat is the longest time between two writes of a node that hears nothing.
	beat = 5 * time.Second
	// silentAfter is when a node that has not written shows as a gap, and goneAfter when that gap ends.
	silentAfter, goneAfter = 3 * beat, time.Minute
)

// The causes of gaps.
const (
	causeFull       = "the spool was full, as the store was down or too slow"
	causeSpooled    = "entries wait in the spool for the store"
	causeStopped    = "no gateway was recording"
	causeUnrecorded = "before recording began"
	causeExpired    = "older than history.keep, except what is on hold"
	causeOtherNodes = "the embedded store has only what this node heard, and there are other nodes"
)

// run is one process's time of recording. A process that dies, or stops while the store
// is down, cannot note its own gap: the runs are what it is worked out from.
type run struct {
	Node  string    `json:"node"`
	Began time.Time `json:"began"`
	// Through is the time up to which all that it heard is stored, or is in a gap of its own.
	Through time.Time `json:"through"`
	// Closed is set if it wrote all before it stopped, and GivenUp is when others took it to be gone.
	Closed  bool      `json:"-"`
	GivenUp time.Time `json:"-"`
}

// gapsBetween returns the times that no run covers and, with several nodes, those in which one was silent.
// The runs are in the order in which they began.
func gapsBetween(runs []run, several bool, now time.Time) (gaps []iwf.Gap) {
	var covered time.Time
	for i, r := range runs {
		if i > 0 && r.Began.After(covered) {
			gaps = append(gaps, iwf.Gap{From: covered, To: r.Began, Cause: causeStopped})
		}
		if r.Through.After(covered) {
			covered = r.Through
		}
		if !several || r.Closed || r.GivenUp.IsZero() && now.Sub(r.Through) < silentAfter {
			continue
		}
		gap := iwf.Gap{From: r.Through, To: r.GivenUp, Cause: "the node " + r.Node + " has not written what it heard"}
		if gap.To.IsZero() {
			gap.To = now
		}
		gaps = append(gaps, gap)
	}
	return gaps
}

// gapsFor returns those that matter to a query, oldest first.
func gapsFor(q iwf.Query, gaps []iwf.Gap, runs []run, cutoff int64) []iwf.Gap {
	if !q.From.IsZero() && len(runs) > 0 {
		start := iwf.Gap{From: q.From, To: runs[0].Began, Cause: causeUnrecorded}
		if cutoff > start.To.UnixMilli() {
			start.To, start.Cause = time.UnixMilli(cutoff), causeExpired
		}
		gaps = append(gaps, start)
	}
	gaps = slices.DeleteFunc(gaps, func(g iwf.Gap) bool {
		return g.To.Before(g.From) || g.To.Before(q.From) || !q.To.IsZero() && g.From.After(q.To)
	})
	slices.SortStableFunc(gaps, func(a, b iwf.Gap) int { return a.From.Compare(b.From) })
	return gaps
}
