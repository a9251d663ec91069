package history

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// maxHolds bounds what each old or erased entry is compared with.
const maxHolds = 1000

// Hold keeps the entries of some users in some time from retention and erasure.
type Hold struct {
	Name string `json:"name"`
	// Users are MC service IDs. None is everyone.
	Users []string `json:"users,omitempty"`
	// From and To are included.
	From     time.Time `json:"from"`
	To       time.Time `json:"to"`
	Reason   string    `json:"reason,omitempty"`
	PlacedBy string    `json:"placed_by"`
	PlacedAt time.Time `json:"placed_at"`
}

func (h *Hold) span() span { return span{h.From.UnixMilli(), h.To.UnixMilli()} }

func (h *Hold) covers(name string, at int64) bool {
	return h.span().has(at) && (len(h.Users) == 0 || slices.Contains(h.Users, name))
}

func errNoHold(name string) error {
	return fmt.Errorf("%w: no hold is named %q", iwf.ErrUnknownTarget, name)
}

// span is a time in Unix milliseconds, with both its ends.
type span struct{ oldest, newest int64 }

var always, never = span{math.MinInt64, math.MaxInt64}, span{math.MaxInt64, math.MinInt64}

func (s span) has(at int64) bool    { return s.oldest <= at && at <= s.newest }
func (s span) overlaps(o span) bool { return max(s.oldest, o.oldest) <= min(s.newest, o.newest) }
func (s span) join(o span) span     { return span{min(s.oldest, o.oldest), max(s.newest, o.newest)} }

// rules say which entries may exist. They are asked when one is written, when it is read and
// when files are swept, so no answer depends on how far a sweep has come.
type rules struct {
	holds []Hold
	// erased has when each user was last erased. It stops what was still in a spool or a radio then.
	erased map[string]int64
	// cutoff is the time of the oldest entry that is kept without a hold.
	cutoff int64
}

func cutoffOf(keep time.Duration) int64 {
	if keep == 0 {
		return math.MinInt64
	}
	return time.Now().Add(-keep).UnixMilli()
}

// graceOf returns how long an entry that has expired may be left on the disk.
func graceOf(keep time.Duration) time.Duration { return max(keep/24, time.Second) }

func (r *rules) keeps(name string, e *record) bool {
	return e.time >= r.cutoff && !r.erases(name, e) || r.holdOn(name, e) != nil
}

// erases spares a live report that came after the erasure, though its fix is a little older.
func (r *rules) erases(name string, e *record) bool {
	at, erased := r.erased[name]
	return erased && (e.received <= at || e.flags.has(late) && e.time <= at)
}

func (r *rules) holdOn(name string, e *record) *Hold {
	for i := range r.holds {
		if r.holds[i].covers(name, e.time) {
			return &r.holds[i]
		}
	}
	return nil
}

func (r *rules) holdsAnyOf(s span) bool {
	return slices.ContainsFunc(r.holds, func(h Hold) bool { return h.span().overlaps(s) })
}

// horizon returns the time before which no entry is kept, and so no gap matters.
func (r *rules) horizon() time.Time {
	oldest := r.cutoff
	for i := range r.holds {
		oldest = min(oldest, r.holds[i].span().oldest)
	}
	return time.UnixMilli(oldest)
}

// admitHold says why a hold cannot be added.
func (r *rules) admitHold(h Hold) error {
	switch {
	case slices.ContainsFunc(r.holds, func(o Hold) bool { return o.Name == h.Name }):
		return fmt.Errorf("%w: there is a hold named %q already", iwf.ErrInvalid, h.Name)
	case len(r.holds) >= maxHolds:
		return fmt.Errorf("%w: there are %d holds", iwf.ErrLimit, maxHolds)
	}
	return nil
}
