package iwf

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// ErrNoHistory is a question about the past to a gateway that keeps none. It wraps ErrUnsupported.
var ErrNoHistory error = remoteError{"unsupported", "no history is kept: history.keep is not set"}

// Entry is one report in the history.
type Entry struct {
	// Target is the MC service ID of who had the radio then. It is empty for the emergency of a radio with no mapping.
	Target string
	ISSI   idmap.ISSI
	Home   idmap.Home
	// Report has History set only if it came late.
	Report Report
}

// Time returns the entry's place in the history: when its position was taken or, if that is not known, heard.
func (e *Entry) Time() time.Time {
	if e.Report.Time.IsZero() {
		return e.Report.Received
	}
	return e.Report.Time
}

// Gap is a time in which entries of any user may be missing.
type Gap struct {
	From  time.Time `json:"from"`
	To    time.Time `json:"to"`
	Cause string    `json:"cause"`
	// Lost is the number of entries, if that is known.
	Lost int `json:"lost,omitempty"`
}

// Query picks entries of the history. It needs a Target, an ISSI, or an Area and From.
type Query struct {
	// Target is an MC service ID, which need not be mapped any more.
	Target string
	// ISSI, in place of a Target, picks the emergencies that a radio raised while it had no mapping.
	ISSI idmap.ISSI
	// Area picks the positions that are in it, or within their own uncertainty of it.
	Area *geo.Area
	// From and To are included. A zero one is no limit.
	From, To time.Time
	// Located leaves out the entries that have no position.
	Located bool
	// Limit is the most entries wanted, and must be given. They are the oldest or, with Latest, the newest.
	Limit  int
	Latest bool
}

// Track is the answer to a Query.
type Track struct {
	// Entries are oldest first, and More is set if the limit left some out.
	Entries []Entry
	More    bool
	Gaps    []Gap
	// Withheld is set if the policy hides a part of the track of the query's Target.
	Withheld bool
}

// History keeps what the gateway hears.
type History interface {
	// Record is called with a partition held: it must not block.
	Record(e Entry)
	// Find returns the entries that q picks and that wanted accepts. It applies the limit last.
	Find(ctx context.Context, q Query, wanted func(*Entry) bool) (Track, error)
}

// SetHistory has every report recorded, and radios' backlogs retrieved even if nobody watches them. Call it before Start.
func (g *Gateway) SetHistory(h History) {
	g.history = h
	g.Observe(func(o Observation) {
		e := Entry{o.Target, o.ISSI, o.Home, o.Report}
		if !o.Reassigned.IsZero() {
			last := g.partitions[PartitionOf(o.ISSI)].roster.reassigned[o.ISSI].last
			if !last.covers(&e) {
				return
			}
			e.Target = last.user
		}
		h.Record(e)
	})
}

// tenure is a time in which one user had a radio. Its start is zero if the radio had no user before.
type tenure struct {
	user        string
	from, until time.Time
}

// ended returns the radio's last complete tenure, given that former has just lost it.
// One change of users may be noted twice, and the end of a vacancy names nobody.
func (a reassignment) ended(former string) tenure {
	if former == "" || former == a.former {
		return a.last
	}
	return tenure{former, a.at, time.Now()}
}

// covers leaves out the first and the last second, as a radio gives its times in whole ones.
func (t tenure) covers(e *Entry) bool {
	dated := e.Report.Exact || !e.Report.History
	return t.user != "" && dated && e.Time().Unix() > t.from.Unix() && e.Time().Unix() < t.until.Unix()
}

// History returns what w may have of the entries that q picks, and audits that. A query for a user
// whom w may not ask about gives ErrForbidden. One for an area leaves such users out, and does not say so.
func (g *Gateway) History(ctx context.Context, w Watcher, q Query) (Track, error) {
	if q.Target != "" {
		if id, err := idmap.Normalize(q.Target); err == nil {
			q.Target = id
		}
	}
	track, err := g.findHistory(ctx, w, q)
	g.access.recordQuery(ctx, w, q, track.Entries, err)
	return track, err
}

func (g *Gateway) findHistory(ctx context.Context, w Watcher, q Query) (Track, error) {
	if g.history == nil {
		return Track{}, ErrNoHistory
	}
	if err := q.validate(); err != nil {
		return Track{}, err
	}
	now, mapped := g.directory.ByID(q.Target)
	if mapped {
		if err := g.Authorize(w, ActionHistory, now); err != nil {
			return Track{}, err
		}
	}
	var refusal error
	admitted := false
	track, err := g.history.Find(ctx, q, func(e *Entry) bool {
		err := g.access.admitEntry(ctx, w, e)
		if err != nil {
			refusal = err
		}
		admitted = admitted || err == nil
		return err == nil
	})
	if err != nil || refusal == nil || q.Target == "" && q.ISSI == 0 {
		return track, err
	}
	if !mapped && !admitted {
		return Track{}, refusal
	}
	track.Withheld = true
	return track, nil
}

// admitEntry asks the policy about an entry's user as they are mapped now, and as they were.
func (a *access) admitEntry(ctx context.Context, w Watcher, e *Entry) error {
	then := idmap.Mapping{MCID: e.Target, ISSI: e.ISSI, Home: e.Home}
	if now, mapped := a.g.directory.ByID(e.Target); mapped && (now.ISSI != e.ISSI || now.Home != e.Home) {
		if err := a.g.Authorize(w, ActionHistory, now); err != nil {
			return err
		}
	}
	return a.g.Disclose(ctx, w, ActionHistory, then, &e.Report)
}

func (q Query) validate() error {
	problem := ""
	switch {
	case q.Target == "" && q.ISSI == 0 && q.Area == nil:
		problem = "a user or an area must be given"
	case q.Target == "" && q.ISSI == 0 && q.From.IsZero():
		problem = "a search of an area needs the time to start from"
	case !q.To.IsZero() && q.To.Before(q.From):
		problem = "the time ends before it starts"
	case q.Limit <= 0:
		problem = "the limit must be above zero"
	case q.Area != nil:
		if err := q.Area.Validate(); err != nil {
			problem = err.Error()
		}
	}
	if problem != "" {
		return fmt.Errorf("%w: %s", ErrInvalid, problem)
	}
	return nil
}

// recordQuery writes a line for the query and, if it names no user, one for each user whom it found.
// An area's place is left out, like every position.
func (a *access) recordQuery(ctx context.Context, w Watcher, q Query, entries []Entry, err error) {
	var terms []slog.Attr
	if !q.From.IsZero() {
		terms = append(terms, slog.Time("since", q.From))
	}
	if !q.To.IsZero() {
		terms = append(terms, slog.Time("until", q.To))
	}
	if q.Area != nil && q.Area.Validate() == nil {
		_, radius := q.Area.Enclosing()
		terms = append(terms, slog.Int("area_radius_m", int(math.Round(radius))))
	}
	line := func(action, target string, count int) {
		a.record(ctx, action, w, target, err, append(terms, slog.Int("entries", count))...)
	}
	if q.Target != "" || q.ISSI != 0 {
		line("history", nameOfUser(q.Target, q.ISSI), len(entries))
		return
	}
	line("history", "*", len(entries))
	counts := map[string]int{}
	for i := range entries {
		counts[nameOfUser(entries[i].Target, entries[i].ISSI)]++
	}
	for user, count := range counts {
		line("history-found", user, count)
	}
}

// nameOfUser returns the MC service ID or, for a radio with no mapping, its ISSI.
func nameOfUser(target string, issi idmap.ISSI) string {
	if target == "" {
		return fmt.Sprint(issi)
	}
	return target
}
