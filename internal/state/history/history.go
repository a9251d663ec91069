// Package history keeps every report for a time, in a folder or in PostgreSQL.
//
// The report path only adds to a spool in memory. One goroutine writes that to the store
// each second, or sooner, and another sweeps out what has expired. Neither store is needed for the
// gateway to start or to run, and each time in which entries may be missing shows as a gap.
package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	writeTick = time.Second
	// earlyWrites is how many writes to a folder may come between two ticks, each as soon as there is an entry.
	earlyWrites = 4
	// writeTimeout bounds one batch, and flushWait how long a query or a stop waits for the spool to empty.
	writeTimeout, flushWait = 30 * time.Second, 5 * time.Second
	// searches is how many queries may run at once. The rest wait, so that reports keep their CPU.
	searches = 2
)

// store is a folder or PostgreSQL. Only one goroutine calls write.
type store interface {
	// write stores what the rules keep of a batch. It may be given the same one again after an error.
	write(ctx context.Context, b *batch) error
	find(ctx context.Context, s *search) error
	holds(ctx context.Context) ([]Hold, error)
	place(ctx context.Context, h Hold) error
	release(ctx context.Context, name string) (Hold, error)
	erase(ctx context.Context, name string, at int64) (Erased, error)
	// sweep removes what has expired.
	sweep(ctx context.Context) error
	close() error
}

// Erased is what an erasure did to the history.
type Erased struct {
	Entries int
	// Holds names those that keep some of the user's entries.
	Holds []string
	// Notes say where copies may remain.
	Notes []string
}

// Status is how the recording goes.
type Status struct {
	Keep     time.Duration
	Location string
	// LastError is why the last write failed, and SweepError why the last sweep did.
	LastError, SweepError string
	Spooled               int
	Written, Lost         uint64
}

// Options is what a History is made of.
type Options struct {
	Config Config
	// Node names this process in gaps.
	Node string
	Log  *slog.Logger
	// Alone reports whether this is the only node. Nil means that it is.
	Alone func() bool
}

// History is an iwf.History. Without Config.Keep it is given no reports, and
// only serves to erase what was recorded earlier and to release the holds on that.
type History struct {
	o     Options
	spool *spool
	// flushes takes a channel for the result of a write of all that is in the spool.
	flushes   chan chan error
	searching chan struct{}

	// opening holds a token while store is in use.
	opening chan struct{}
	store   store

	writeError, sweepError atomic.Pointer[string]

	end     context.CancelFunc
	running sync.WaitGroup
	unwatch func() error
}

// Start returns at once. The store is opened in the background, and again until that works.
func Start(o Options) (*History, error) {
	h := &History{
		o: o, spool: newSpool(cmp.Or(o.Config.Spool, defaultSpool), o.Node),
		flushes: make(chan chan error), searching: make(chan struct{}, searches), opening: make(chan struct{}, 1),
	}
	h.writeError.Store(new(""))
	h.sweepError.Store(new(""))
	if !h.On() {
		return h, nil
	}
	var err error
	if h.unwatch, err = observe(h.Status); err != nil {
		return nil, err
	}
	ctx, end := context.WithCancel(context.Background())
	h.end = end
	h.running.Go(func() { h.writeRegularly(ctx) })
	h.running.Go(func() { h.sweepRegularly(ctx) })
	return h, nil
}

// On reports whether history is kept.
func (h *History) On() bool { return h.o.Config.Keep > 0 }

// Close writes what is in the spool, if the store takes it within a few seconds. Call it once no more reports come.
func (h *History) Close(ctx context.Context) (err error) {
	if h.On() {
		h.end()
		h.running.Wait()
		ctx, cancel := context.WithTimeout(ctx, flushWait)
		defer cancel()
		if failure := h.writeAll(ctx, true); failure != nil {
			h.o.Log.Error("the history's spool is lost, and will show as a gap", "entries", h.Status().Spooled, "error", failure)
		}
		err = h.unwatch()
	}
	h.opening <- struct{}{} // for good
	if h.store != nil {
		err = errors.Join(err, h.store.close())
	}
	return err
}

// Check says whether a gateway could keep its history with these settings. It changes nothing.
func Check(ctx context.Context, c Config) error {
	if c.Shared() {
		return checkPostgres(ctx, c)
	}
	return checkFolder(c.Location())
}

// use calls do with the store, which it opens if need be.
func (h *History) use(ctx context.Context, do func(store) error) error {
	s, err := h.open(ctx)
	if err == nil {
		err = do(s)
	}
	for _, known := range []error{nil, iwf.ErrNoHistory, iwf.ErrInvalid, iwf.ErrLimit, iwf.ErrUnknownTarget, context.Canceled} {
		if errors.Is(err, known) {
			return err
		}
	}
	return fmt.Errorf("the history's store %s is %w: %w", h.o.Config.Location(), iwf.ErrUnavailable, err)
}

func (h *History) open(ctx context.Context) (store, error) {
	select {
	case h.opening <- struct{}{}:
		defer func() { <-h.opening }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c := h.o.Config
	switch {
	case h.store != nil:
	case c.Shared():
		p, err := openPostgres(ctx, c)
		if err != nil {
			return nil, err
		}
		h.store = p
	case !h.On() && isUnused(c.Location()):
		return nil, iwf.ErrNoHistory
	default:
		f, err := openFolder(c.Location(), c.Keep)
		if err != nil {
			return nil, err
		}
		h.store = f
	}
	return h.store, nil
}

// Record is part of iwf.History.
func (h *History) Record(e iwf.Entry) {
	packed := pack(&e)
	h.spool.add(&packed)
}

func (h *History) writeRegularly(ctx context.Context) {
	ticker := time.NewTicker(writeTick)
	defer ticker.Stop()
	var lostBefore uint64
	var losing bool
	var early int
	for err := h.writeAll(ctx, false); ; {
		if ctx.Err() != nil {
			return
		}
		h.note(&h.writeError, err, "the history cannot be written: entries wait in the spool", "the history is written again")
		_, _, lost := h.spool.counts()
		if lost > lostBefore && !losing {
			h.o.Log.Error("the history's spool is full: entries are lost, and the gap is recorded", "spool", h.spool.limit)
		}
		lostBefore, losing = lost, lost > lostBefore || losing && err != nil
		var begun <-chan struct{}
		if err == nil && early < earlyWrites && !h.o.Config.Shared() {
			begun = h.spool.begun
		}
		select {
		case <-ctx.Done():
		case <-begun:
			if h.spool.due() {
				early++
				err = h.writeAll(ctx, false)
			}
		case result := <-h.flushes:
			err = h.writeAll(ctx, false)
			result <- err
		case <-ticker.C:
			early = 0
			if h.spool.due() {
				err = h.writeAll(ctx, false)
			}
		}
	}
}

// note keeps the outcome of a try, and logs the start and the end of a failure.
func (h *History) note(last *atomic.Pointer[string], err error, fails, works string) {
	text := ""
	if err != nil {
		text = err.Error()
	}
	switch before := *last.Swap(&text); {
	case err != nil && before == "":
		h.o.Log.Error(fails, "error", err)
	case err == nil && before != "":
		h.o.Log.Info(works)
	}
}

func (h *History) writeAll(ctx context.Context, last bool) error {
	for {
		b, all := h.spool.next(last)
		ctx, cancel := context.WithTimeout(ctx, writeTimeout)
		err := h.use(ctx, func(s store) error { return s.write(ctx, b) })
		cancel()
		if err != nil {
			return err
		}
		h.spool.done()
		if all {
			return nil
		}
	}
}

// flush returns nil once the store has all that was recorded before the call.
func (h *History) flush(ctx context.Context) error {
	if !h.On() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, flushWait)
	defer cancel()
	result := make(chan error, 1)
	for request := h.flushes; ; request = nil {
		select {
		case request <- result:
		case err := <-result:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (h *History) sweepRegularly(ctx context.Context) {
	for {
		err := h.use(ctx, func(s store) error { return s.sweep(ctx) })
		if ctx.Err() != nil {
			return
		}
		h.note(&h.sweepError, err, "old history cannot be removed", "old history is removed again")
		pause := min(graceOf(h.o.Config.Keep), time.Hour)
		if err != nil {
			pause = min(pause, 10*time.Second)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func (h *History) partial() bool { return !h.o.Config.Shared() && h.o.Alone != nil && !h.o.Alone() }

// Find is part of iwf.History. Its answer has all that this node recorded before the call, or a gap.
func (h *History) Find(ctx context.Context, q iwf.Query, wanted func(*iwf.Entry) bool) (iwf.Track, error) {
	select {
	case h.searching <- struct{}{}:
		defer func() { <-h.searching }()
	case <-ctx.Done():
		return iwf.Track{}, ctx.Err()
	}
	s := newSearch(q, wanted)
	if err := h.flush(ctx); err != nil {
		s.gaps = h.spool.gaps()
	}
	if err := h.use(ctx, func(in store) error { return in.find(ctx, s) }); err != nil {
		return iwf.Track{}, err
	}
	if h.partial() && len(s.runs) > 0 {
		s.gaps = append(s.gaps, iwf.Gap{From: s.runs[0].Began, To: time.Now(), Cause: causeOtherNodes})
	}
	return s.track(), nil
}

// Holds returns the holds in order of name.
func (h *History) Holds(ctx context.Context) (holds []Hold, err error) {
	err = h.use(ctx, func(s store) error {
		holds, err = s.holds(ctx)
		return err
	})
	return holds, err
}

// Place adds a hold. From its return on, no node removes what it covers.
func (h *History) Place(ctx context.Context, hold Hold) error {
	return h.use(ctx, func(s store) error { return s.place(ctx, hold) })
}

// Release ends a hold. An unknown name gives iwf.ErrUnknownTarget.
func (h *History) Release(ctx context.Context, name string) (hold Hold, err error) {
	err = h.use(ctx, func(s store) error {
		hold, err = s.release(ctx, name)
		return err
	})
	return hold, err
}

// Erase removes a user's entries from the store's files, but for those on hold, and keeps out those from before the
// call that arrive later. With no target it takes an ISSI's emergencies while it had no mapping. After an error, call it again.
func (h *History) Erase(ctx context.Context, target string, issi idmap.ISSI) (erased Erased, err error) {
	at := time.Now().UnixMilli()
	_ = h.flush(ctx) // only so that they are counted: what stays in the spool is never written
	err = h.use(ctx, func(s store) error {
		erased, err = s.erase(ctx, nameOf(target, issi), at)
		return err
	})
	if errors.Is(err, iwf.ErrNoHistory) {
		return Erased{}, nil
	}
	if h.partial() {
		erased.Notes = append(erased.Notes, "each node has a history of its own: erase the user at the others too")
	}
	return erased, err
}

// Status does no I/O.
func (h *History) Status() Status {
	s := Status{Keep: h.o.Config.Keep, Location: h.o.Config.Location(), LastError: *h.writeError.Load(), SweepError: *h.sweepError.Load()}
	s.Spooled, s.Written, s.Lost = h.spool.counts()
	return s
}

// Warnings returns what an operator must know of a status.
func (s Status) Warnings() (warnings []string) {
	if s.LastError != "" {
		warnings = append(warnings, fmt.Sprintf("history: %d entries wait in the spool: %s", s.Spooled, s.LastError))
	} else if s.SweepError != "" {
		warnings = append(warnings, "history: old entries are not removed: "+s.SweepError)
	}
	if s.Lost > 0 {
		warnings = append(warnings, fmt.Sprintf("history: %d entries were lost since the start, as the spool was full", s.Lost))
	}
	return warnings
}
