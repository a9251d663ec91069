package model

import (
	"context"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// lateEntries is a History that keeps only what comes from backlogs.
type lateEntries struct {
	mu      sync.Mutex
	entries []iwf.Entry
}

func (l *lateEntries) Record(e iwf.Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if e.Report.History {
		l.entries = append(l.entries, e)
	}
}

func (l *lateEntries) Find(context.Context, iwf.Query, func(*iwf.Entry) bool) (iwf.Track, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return iwf.Track{Entries: l.entries}, nil
}

func TestHistoryTakesTheBacklogOfARadioThatNobodyWatches(t *testing.T) {
	s := single(fleet.Radio{Speed: 36, Programmed: []fleet.Trigger{{Reason: lip.ReasonCellChange}}, Behaviour: fleet.Behaviour{KeepsBacklog: true}})
	s.history = new(lateEntries)
	simulate(t, s, func(r *rig) {
		r.radio().SetCoverage(false)
		for range 5 {
			r.wait(minute)
			r.radio().ChangeCell()
		}
		r.wait(10 * minute)
		r.radio().SetCoverage(true)
		r.wait(minute)
		track, _ := s.history.Find(t.Context(), iwf.Query{}, nil)
		if left := r.radio().State().Backlog; len(track.Entries) != 5 || left != 0 {
			r.Fatalf("%d of 5 reports are in the history, and %d in the radio", len(track.Entries), left)
		}
		for i, e := range track.Entries {
			// The radio drives north at 10 m/s, so its place tells the time.
			taken := e.Time().Sub(r.start)
			if off := e.Report.Position.Distance(town.Move(0, 10*taken.Seconds())); int(taken/minute) != i+1 || off > 12 || e.Target != idOf(firstISSI) {
				r.Errorf("entry %d, of %s, has the time %v, and is %.0f m from where the radio then was", i, e.Target, taken, off)
			}
		}
	})
}
