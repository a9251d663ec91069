package history

import (
	"cmp"
	"math"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// metresPerDegree is a little less than that of latitude, so that a band made with it is wide enough.
const metresPerDegree = 111_000

// search collects the answer to a query from records that are offered in any order.
type search struct {
	iwf.Query
	wanted func(*iwf.Entry) bool
	// name is that of the one user, or empty.
	name string
	// window narrows once the limit is reached, so that a store can skip what would not be returned.
	window span
	// The area lies within radius metres of this latitude.
	latitude, radius float64

	// The store sets rules before it offers anything, and the other two before it returns.
	rules rules
	gaps  []iwf.Gap
	runs  []run

	found []hit
	more  bool
	// candidate is here so that it is not allocated for each record.
	candidate iwf.Entry
}

type hit struct {
	entry
	// order is that in which a user's entries were written.
	order int64
}

func newSearch(q iwf.Query, wanted func(*iwf.Entry) bool) *search {
	s := &search{Query: q, wanted: wanted, window: always}
	if q.Target != "" || q.ISSI != 0 {
		s.name = nameOf(q.Target, q.ISSI)
	}
	if !q.From.IsZero() {
		s.window.oldest = q.From.UnixMilli()
	}
	if !q.To.IsZero() {
		s.window.newest = q.To.UnixMilli()
	}
	if q.Area != nil {
		center, radius := q.Area.Enclosing()
		s.latitude, s.radius, s.Located = center.Lat, radius, true
	}
	return s
}

// picks asks all that can be asked without the user's name.
func (s *search) picks(r *record) bool {
	if !s.window.has(r.time) || s.Located && !r.flags.has(located) {
		return false
	}
	if s.Area == nil {
		return true
	}
	p, uncertainty := r.point(), float64(r.measures[0])/perUnit
	return math.Abs(p.Lat-s.latitude)*metresPerDegree <= s.radius+uncertainty && s.Area.Depth(p) >= -uncertainty
}

// offer takes a record that the search picks.
func (s *search) offer(name string, r *record, order int64) {
	if !s.rules.keeps(name, r) {
		return
	}
	s.candidate = r.unpack(name)
	if !s.wanted(&s.candidate) {
		return
	}
	s.found = append(s.found, hit{entry{name, *r}, order})
	if len(s.found)/2 > s.Limit {
		s.trim()
	}
}

// trim sorts what was found, and drops what is beyond the limit.
func (s *search) trim() {
	slices.SortFunc(s.found, func(a, b hit) int {
		if a.time != b.time {
			return cmp.Compare(a.time, b.time)
		}
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.order, b.order))
	})
	switch excess := len(s.found) - s.Limit; {
	case excess <= 0:
	case s.Latest:
		s.found = slices.Delete(s.found, 0, excess)
		s.window.oldest, s.more = s.found[0].time, true
	default:
		s.found = s.found[:s.Limit]
		s.window.newest, s.more = s.found[s.Limit-1].time, true
	}
}

func (s *search) track() iwf.Track {
	s.trim()
	t := iwf.Track{Entries: make([]iwf.Entry, len(s.found)), More: s.more, Gaps: gapsFor(s.Query, s.gaps, s.runs, s.rules.cutoff)}
	for i := range s.found {
		t.Entries[i] = s.found[i].unpack(s.found[i].name)
	}
	return t
}
