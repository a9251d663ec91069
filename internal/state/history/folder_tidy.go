package history

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// What leaves a folder, and the holds that keep it there.

func (f *folder) holds(context.Context) ([]Hold, error) { return slices.Clone(f.look().Holds), nil }

func (f *folder) place(_ context.Context, h Hold) error {
	f.tidying.Lock()
	defer f.tidying.Unlock()
	return f.change(func() error {
		rules := f.rulesOf(f.view.state)
		if err := rules.admitHold(h); err != nil {
			return err
		}
		return f.saveState(func(s *state) {
			s.Holds = append(slices.Clone(s.Holds), h)
			slices.SortFunc(s.Holds, func(a, b Hold) int { return strings.Compare(a.Name, b.Name) })
		})
	})
}

func (f *folder) release(_ context.Context, name string) (h Hold, err error) {
	f.tidying.Lock()
	defer f.tidying.Unlock()
	clear(f.swept)
	err = f.change(func() error {
		i := slices.IndexFunc(f.view.Holds, func(h Hold) bool { return h.Name == name })
		if i < 0 {
			return errNoHold(name)
		}
		h = f.view.Holds[i]
		return f.saveState(func(s *state) { s.Holds = slices.Delete(slices.Clone(s.Holds), i, i+1) })
	})
	return h, err
}

func (f *folder) erase(ctx context.Context, name string, at int64) (erased Erased, err error) {
	f.tidying.Lock()
	defer f.tidying.Unlock()
	err = f.change(func() error {
		err := f.saveState(func(s *state) {
			all := map[string]int64{}
			maps.Copy(all, s.Erased)
			all[name], s.Erased = max(at, all[name]), all
		})
		if err != nil {
			return err
		}
		return f.seal()
	})
	user, known := f.numberOf(name)
	if err != nil || !known {
		return erased, err
	}
	v := f.look()
	rules, held := f.rulesOf(v.state), map[string]bool{}
	s := sieve{
		mayDrop: func(b *blockPlace) bool { return b.mayHave(user) },
		drops: func(r *record) bool {
			if r.user != user || !rules.erases(name, r) {
				return false
			}
			kept := false
			for i := range rules.holds {
				if h := &rules.holds[i]; h.covers(name, r.time) {
					held[h.Name], kept = true, true
				}
			}
			return !kept
		},
	}
	var r segmentReader
	for _, seg := range v.segments {
		dropped, failure := f.sift(ctx, &r, seg, s)
		if errors.Is(failure, errDamaged) {
			failure = fmt.Errorf("%w, and may have the user's entries: remove the file", failure)
		}
		erased.Entries, err = erased.Entries+dropped, errors.Join(err, failure)
		if ctx.Err() != nil {
			return erased, ctx.Err()
		}
	}
	erased.Holds = slices.Sorted(maps.Keys(held))
	return erased, errors.Join(err, f.lock.Sync())
}

// sift takes what a sieve drops out of a segment, with tidying held.
func (f *folder) sift(ctx context.Context, r *segmentReader, seg segment, s sieve) (dropped int, err error) {
	path := f.pathOf(seg.number, segmentSuffix)
	err = r.with(path, func() (err error) {
		dropped, seg.span, err = r.sift(ctx, s)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist): // it is a gap now, and has nothing left to drop
		return 0, nil
	case err != nil:
		return 0, unreadable(path, err)
	case dropped == 0:
		return 0, nil
	}
	return dropped, f.replace(seg)
}

// replace notes that a segment covers less time, and removes one that covers none.
func (f *folder) replace(seg segment) error {
	return f.change(func() error {
		segments := slices.Clone(f.view.segments)
		i := slices.IndexFunc(segments, func(o segment) bool { return o.number == seg.number })
		segments[i] = seg
		if seg.span == never {
			if err := os.Remove(f.pathOf(seg.number, segmentSuffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			segments = slices.Delete(segments, i, i+1)
			delete(f.swept, seg.number)
		}
		f.show(func(v *view) { v.segments = segments })
		return nil
	})
}

// sweep removes the segments that have expired whole. Any other is sifted once its oldest entry is
// overdue, which is rare: it has a backlog, or is on hold. swept has the cutoff at which that was last done.
func (f *folder) sweep(ctx context.Context) (err error) {
	f.tidying.Lock()
	defer f.tidying.Unlock()
	v := f.look()
	rules, grace := f.rulesOf(v.state), graceOf(f.keep).Milliseconds()
	s := sieve{
		mayDrop: func(b *blockPlace) bool { return b.oldest < rules.cutoff },
		drops:   func(r *record) bool { return !rules.keeps(v.names[r.user], r) },
	}
	var r segmentReader
	for _, seg := range v.segments {
		last, swept := f.swept[seg.number]
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case seg.newest < rules.cutoff && !rules.holdsAnyOf(seg.span):
			err = errors.Join(err, f.replace(segment{seg.number, never}))
		case seg.oldest < rules.cutoff-grace && (!swept || last <= seg.newest && last < rules.cutoff-grace):
			f.swept[seg.number] = rules.cutoff
			// A damaged one shows in each query, and goes when all of it has expired.
			if _, failure := f.sift(ctx, &r, seg, s); failure != nil && !errors.Is(failure, errDamaged) {
				err = errors.Join(err, failure)
				delete(f.swept, seg.number)
			}
		}
	}
	return errors.Join(err, f.change(func() error { return f.pruneState(rules) }))
}

// pruneState forgets the gaps, runs and erasures that no entry is old enough for.
func (f *folder) pruneState(r rules) error {
	s, horizon := f.view.state, r.horizon()
	s.Gaps = slices.DeleteFunc(slices.Clone(s.Gaps), func(g iwf.Gap) bool { return g.To.Before(horizon) })
	for len(s.Runs) > 1 && s.Runs[1].Began.Before(horizon) {
		s.Runs = s.Runs[1:]
	}
	s.Erased = maps.Clone(s.Erased)
	maps.DeleteFunc(s.Erased, func(_ string, at int64) bool { return at < horizon.UnixMilli() })
	if old := f.view.state; len(s.Gaps) == len(old.Gaps) && len(s.Runs) == len(old.Runs) && len(s.Erased) == len(old.Erased) {
		return nil
	}
	return f.saveState(func(saved *state) { *saved = s })
}
