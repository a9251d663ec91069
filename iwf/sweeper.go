package iwf

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

const (
	// sweepInterval is how often subscriptions that have ended are taken out of the store.
	sweepInterval = time.Minute
	// sweepChunk is the most targets in one write.
	sweepChunk = 1000
)

// sweeper takes out of the store the subscriptions that have expired or that the
// policy forbids. Neither kind is served while it waits for this.
type sweeper struct {
	g *Gateway
	// due is set while the policy may forbid one.
	due atomic.Bool
}

func (s *sweeper) run() {
	sweep := func() {
		if err := s.sweep(s.g.life); err != nil && s.g.life.Err() == nil {
			s.g.log.Warn("ended subscriptions stay in the store for now", "error", err)
		}
	}
	sweep()
	s.g.every(sweepInterval, sweep)
}

func (s *sweeper) sweep(ctx context.Context) error {
	var suspect func(*Terms) bool
	switch due := s.due.Swap(false); {
	case due && len(s.g.Policy()) > 0:
	case s.g.registry.anyExpires():
		suspect = (*Terms).expired
	default:
		return nil
	}
	var ids []string
	for _, target := range s.g.registry.snapshot(suspect) {
		if len(s.ended(target.id, *target.list)) > 0 {
			ids = append(ids, target.id)
		}
	}
	for chunk := range slices.Chunk(ids, sweepChunk) {
		if err := s.remove(ctx, chunk); err != nil {
			s.due.Store(true)
			return unavailable("ending subscriptions", err)
		}
	}
	return nil
}

// ended returns those of the subscriptions on a target that have ended.
func (s *sweeper) ended(id string, all []*Terms) (ended []Subscription) {
	m, mapped := s.g.directory.ByID(id)
	for _, t := range all {
		if t.expired() || mapped && !s.g.Policy().allows(t.Watcher, ActionTrack, m) {
			ended = append(ended, Subscription{id, *t})
		}
	}
	return ended
}

// remove looks at the targets again, as a watcher may have renewed meanwhile.
func (s *sweeper) remove(ctx context.Context, ids []string) error {
	if err := s.g.store.RefreshSubscriptions(ctx); err != nil {
		return err
	}
	var ended []Subscription
	var records []Record
	for _, id := range ids {
		for _, sub := range s.ended(id, s.g.registry.entry(id).terms()) {
			ended, records = append(ended, sub), append(records, Record{Key: subscriptionKey(id, sub.Watcher)})
		}
	}
	if len(records) == 0 {
		return nil
	}
	if err := s.g.store.SaveSubscriptions(ctx, records); err != nil {
		return err
	}
	for _, sub := range ended {
		if sub.expired() {
			s.g.access.record(ctx, "expire", sub.Watcher, sub.Target, nil)
		} else {
			s.g.access.record(ctx, "revoke", sub.Watcher, sub.Target, nil)
			s.tell(sub)
		}
	}
	return nil
}

// tell lets a watcher know that policy has ended its subscription.
func (s *sweeper) tell(sub Subscription) {
	m, mapped := s.g.directory.ByID(sub.Target)
	if !mapped {
		return
	}
	p := s.g.lock(m.ISSI)
	defer p.unlock()
	n := Notification{Watcher: sub.Watcher, Target: m.MCID, ISSI: m.ISSI, Note: sub.Note, Report: Report{Cause: CauseRevoked, Received: time.Now()}}
	p.notifier.post(&delivery{Notification: n, grounds: byNecessity}, outbox.Event, 0, nil)
}
