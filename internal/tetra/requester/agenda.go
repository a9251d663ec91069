package requester

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// agendaPace is the least time between two looks at the agenda, each of which reads all of it.
	agendaPace = time.Second
	// agendaRetry is the wait after the store failed.
	agendaRetry = 5 * time.Second
	// reviewEvery is how often a node looks for times that other nodes took, in case those have died.
	reviewEvery = 5 * time.Minute
)

// agenda holds the changes that no command brings about: start and stop times, the
// end of temporary control and of one-shot triggers. It has at most an entry for each
// subscription, and all but the last kind can be found again in the store.
type agenda struct {
	wake, review chan struct{}

	mu      sync.Mutex
	entries map[pair]entry
}

type entry struct {
	due time.Time
	// spent has the one-shot triggers that have fired and are still stored.
	spent []string
}

func (a *agenda) init() {
	a.wake, a.review, a.entries = make(chan struct{}, 1), make(chan struct{}, 1), map[pair]entry{}
	a.askForReview()
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (a *agenda) askForReview() { signal(a.review) }

// plan brings p's turn forward to due, and notes spent triggers.
func (a *agenda) plan(p pair, due time.Time, spent ...string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	e := a.entries[p]
	if e.due.IsZero() || due.Before(e.due) {
		e.due = due
	}
	e.spent = slices.Concat(e.spent, spent)
	a.entries[p] = e
	signal(a.wake)
}

func (a *agenda) spent(p pair) []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.entries[p].spent
}

// settle notes that p is stored without the triggers in gone, and next changes at next.
// A turn that is no longer needed stays: it is harmless, and a lost one is not.
func (a *agenda) settle(p pair, gone []string, next time.Time) {
	a.mu.Lock()
	if e, planned := a.entries[p]; planned {
		e.spent = slices.DeleteFunc(slices.Clone(e.spent), func(id string) bool { return slices.Contains(gone, id) })
		a.entries[p] = e
		if e.due.IsZero() && len(e.spent) == 0 {
			delete(a.entries, p)
		}
	}
	a.mu.Unlock()
	if !next.IsZero() {
		a.plan(p, next)
	}
}

// takeDue returns the pairs whose turn has come, and the time until the next one's.
func (a *agenda) takeDue(now time.Time) (due []pair, wait time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	wait = reviewEvery
	for p, e := range a.entries {
		if e.due.After(now) {
			wait = min(wait, e.due.Sub(now))
			continue
		}
		due, a.entries[p] = append(due, p), entry{spent: e.spent}
	}
	return due, wait
}

func (s *Service) keepAgenda(ctx context.Context) {
	reviews := time.NewTicker(reviewEvery)
	defer reviews.Stop()
	for {
		due, wait := s.agenda.takeDue(time.Now())
		for _, p := range due {
			s.update(ctx, p)
		}
		next := time.After(wait)
		select {
		case <-ctx.Done():
			return
		case <-time.After(agendaPace):
		}
		select {
		case <-ctx.Done():
			return
		case <-next:
		case <-s.agenda.wake:
		case <-s.agenda.review:
			s.review(true)
		case <-reviews.C:
			// Only a change of its own settings lets a node end what another may have just allowed.
			if len(s.settings.Load().requesters) > 0 {
				s.review(false)
			}
		}
	}
}

// review puts the stored subscriptions on the agenda.
func (s *Service) review(revoke bool) {
	now, requesters := time.Now(), s.settings.Load().requesters
	for subscription := range s.gateway.Subscriptions() {
		if subscription.Watcher.Sink != Sink {
			continue
		}
		p := pair{issiOf(subscription.Watcher), subscription.Target}
		m, err := decodeNote[memory](subscription.Note)
		switch {
		case p.requester == 0:
		case !requesters.Contains(p.requester):
			if revoke {
				s.agenda.plan(p, now)
			}
		case err == nil:
			terms, _ := m.terms(now)
			if len(terms.Criteria) != len(subscription.Criteria) { // one has started
				s.agenda.plan(p, now)
			} else if next := m.nextChange(now); !next.IsZero() {
				s.agenda.plan(p, next)
			}
		}
	}
}

// update stores p's terms as they are now.
func (s *Service) update(ctx context.Context, p pair) {
	ctx, cancel := context.WithTimeout(ctx, commandTime)
	defer cancel()
	_, err := s.amend(ctx, p, func(m *memory) error {
		if !s.settings.Load().requesters.Contains(p.requester) {
			*m = memory{}
		}
		return nil
	})
	switch {
	case errors.Is(err, iwf.ErrUnavailable):
		s.agenda.plan(p, time.Now().Add(agendaRetry))
	case err != nil: // the user or the permission is gone, and the core serves nothing
		s.agenda.settle(p, s.agenda.spent(p), time.Time{})
	}
}
