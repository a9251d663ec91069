package iwf

import (
	"context"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	// staleAfter is the age at which a position is stale, if its target is not expected to report less often.
	staleAfter = 5 * time.Minute
	// keptRemovals is how many removals a partition remembers for those who follow Positions.
	keptRemovals = 1024
)

// Sighting is what a map shows of one target.
type Sighting struct {
	Target string     `json:"target"`
	ISSI   idmap.ISSI `json:"issi"`
	Home   idmap.Home `json:"home"`
	// Report is the last with a position, if there was one, and Cause is why there has been none since.
	Report    Report `json:"report,omitzero"`
	Cause     Cause  `json:"cause,omitempty"`
	Emergency bool   `json:"emergency,omitempty"`
	Stale     bool   `json:"stale,omitempty"`
	// Status is the last pre-coded status, if StatusAt is not zero.
	Status   uint16    `json:"status,omitempty"`
	StatusAt time.Time `json:"status_at,omitzero"`
	// Gone says that the ISSI is no longer this user's: its position must be forgotten.
	Gone bool `json:"gone,omitempty"`
}

// Cursor is a place in the history of sightings. The zero Cursor is before all of them.
type Cursor struct{ since [Partitions]int64 }

// feed stamps a partition's changes. Readers look for new stamps, so that they
// cost the report path nothing, and a slow one only sees fewer steps.
type feed struct {
	*partition
	// latest is a stamp: Unix nanoseconds, made to rise.
	latest int64
	gone   []removal
}

type removal struct {
	Sighting
	stamp int64
}

func (p *feed) next() int64 {
	p.latest = max(p.latest+1, time.Now().UnixNano())
	return p.latest
}

func (p *feed) stamp(t *target) { t.changed = p.next() }

func (p *feed) remove(t *target) {
	if t.changed == 0 {
		return
	}
	if len(p.gone) == keptRemovals {
		p.gone = slices.Delete(p.gone, 0, keptRemovals/2)
	}
	p.gone = append(p.gone, removal{Sighting{Target: t.id, ISSI: t.issi, Home: t.device.Value().Home, Gone: true}, p.next()})
	t.changed = 0
}

// Positions returns the newest sighting of each target that changed since the
// cursor, from all nodes, and moves the cursor on. It applies no policy. If
// a node does not answer, the others' sightings come with the error.
func (g *Gateway) Positions(ctx context.Context, cursor *Cursor) ([]Sighting, error) {
	replies, errs := g.router.everywhere(ctx, func(i int) task { return task{Op: taskPositions, Since: cursor.since[i]} })
	var all []Sighting
	var err error
	for i, r := range replies {
		if errs[i] != nil {
			err = errs[i]
			continue
		}
		all, cursor.since[i] = append(all, r.Sightings...), r.Until
	}
	// A user who moved to another radio is gone from the old one first.
	slices.SortStableFunc(all, func(a, b Sighting) int {
		switch {
		case a.Gone == b.Gone:
			return 0
		case a.Gone:
			return -1
		}
		return 1
	})
	return all, err
}

// sightings takes the partition itself.
func (p *feed) sightings(since int64) (found []Sighting, until int64, err error) {
	p.lock()
	until = p.latest
	lapsed := p.standing() == Lapsed
	for _, g := range p.gone {
		if since != 0 && g.stamp > since {
			found = append(found, g.Sighting)
		}
	}
	p.unlock()
	if lapsed {
		return nil, 0, ErrNotOwner
	}
	if until <= since {
		return nil, since, nil
	}
	p.lock()
	defer p.unlock()
	p.eachHeld(func(t *target) {
		if t.changed <= since {
			return
		}
		s := Sighting{
			Target: t.id, ISSI: t.issi, Home: t.device.Value().Home,
			Report: t.last.report(), Cause: t.trouble, Emergency: t.inEmergency(p.now),
		}
		if t.aside != nil {
			s.Status, s.StatusAt = t.aside.status, t.aside.statusAt
		}
		s.Report.Emergency = s.Emergency
		s.Stale = t.last.known() && (t.trouble != CauseNone || time.Since(s.Report.Received) > max(staleAfter, 2*p.poller.period(t)))
		found = append(found, s)
	})
	return found, max(until, 1), nil
}
