package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// pollEvery bounds how late a change is seen if its announcement was lost.
const pollEvery = time.Second

// follower has the shape of idmap.Follower, for either kind of record.
type follower[R record] interface {
	Apply(revision uint64, changes []R) error
	Reload(revision uint64, load func(add func([]R) error) error) error
}

// subscriptionFollower drops the revisions, which subscriptions do not need.
type subscriptionFollower struct{ f iwf.Follower }

func (s subscriptionFollower) Apply(_ uint64, changes []iwf.Record) error { return s.f.Apply(changes) }

func (s subscriptionFollower) Reload(_ uint64, load func(func([]iwf.Record) error) error) error {
	return s.f.Reload(func() error { return load(s.f.Apply) })
}

// journal is a log that every node follows.
type journal[R record] struct {
	store *Store
	log   logID
	// changed holds a token if another node may have written.
	changed chan struct{}

	// turn holds a token while the fields below are in use.
	turn     chan struct{}
	follower follower[R]
	at       position
}

func newJournal[R record](s *Store, log logID) *journal[R] {
	return &journal[R]{store: s, log: log, changed: make(chan struct{}, 1), turn: make(chan struct{}, 1)}
}

func (j *journal[R]) inTurn(ctx context.Context, f func() error) error {
	select {
	case j.turn <- struct{}{}:
		defer func() { <-j.turn }()
		return f()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (j *journal[R]) follow(ctx context.Context, f follower[R]) error {
	return j.inTurn(ctx, func() error {
		j.follower = f
		err := j.reload(ctx)
		if err != nil {
			j.follower = nil
		}
		return err
	})
}

func (j *journal[R]) refresh(ctx context.Context) error {
	return j.inTurn(ctx, func() error { return j.catchUp(ctx) })
}

// keepUp gives the follower other nodes' changes until ctx ends.
func (j *journal[R]) keepUp(ctx context.Context) {
	var last string
	for {
		select {
		case <-ctx.Done():
			return
		case <-j.changed:
		case <-time.After(pollEvery):
		}
		switch err := j.refresh(ctx); {
		case err == nil:
			last = ""
		case ctx.Err() == nil && !errors.Is(err, iwf.ErrUnavailable) && err.Error() != last:
			last = err.Error()
			j.store.log.Error("cannot follow the store", "log", j.log.String(), "error", err)
		}
	}
}

func (j *journal[R]) reload(ctx context.Context) error {
	images, err := j.store.backend.read(ctx, j.log)
	if err != nil {
		return err
	}
	m := images[0]
	if err := j.follower.Reload(m.stamp, func(add func([]R) error) error { return liveRecords(m, add) }); err != nil {
		return fmt.Errorf("read the stored %s: %w", j.log, err)
	}
	j.at = m.position
	return nil
}

func (j *journal[R]) catchUp(ctx context.Context) error {
	for j.follower != nil {
		entries, head, err := j.store.backend.since(ctx, j.log, j.at)
		if err != nil || head.position == j.at {
			return err
		}
		if len(entries) == 0 || entries[0].previous != j.at.stamp {
			if head.baseIndex <= j.at.index {
				j.store.log.Error("the store has lost changes that this node had seen, as after a failover or a restart without persistence: reloading",
					"log", j.log.String(), "seen", j.at.index, "stored", head.index)
			}
			j.store.metrics.reloads.Add(ctx, 1)
			return j.reload(ctx)
		}
		for _, e := range entries {
			changes, err := decode[R](e.data)
			if err == nil {
				err = j.follower.Apply(e.stamp, changes)
			}
			if err != nil {
				return fmt.Errorf("read change %d to the stored %s: %w", e.index, j.log, err)
			}
			j.at = e.position
		}
		if j.at.index >= head.index {
			break
		}
	}
	return nil
}

// save commits changes, on the condition in w, and gives them to the follower.
// Once begun it runs to its end, so that memory does not lag behind the store.
func (j *journal[R]) save(ctx context.Context, w *write, changes []R) (err error) {
	w.log = j.log
	if w.data, err = encode(changes); err != nil {
		return err
	}
	return j.inTurn(ctx, func() error {
		ctx := context.WithoutCancel(ctx)
		j.store.append(ctx, []*write{w})
		switch {
		case errors.Is(w.err, errMoved):
			return idmap.ErrBehind
		case w.err != nil:
			return w.err
		case j.follower == nil || w.previous != j.at.stamp:
			return j.catchUp(ctx)
		}
		if err := j.follower.Apply(w.stamp, changes); err != nil {
			return err
		}
		j.at = w.head.position
		return nil
	})
}
