package feed

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// note marks a subscription as a feed's, so that it can be ended when the feed is gone.
	note = "feed"
	// reviewEvery is how often the subscriptions are looked at although nothing is known to have changed.
	reviewEvery = time.Minute
)

func (s *Set) poke() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Run keeps a subscription on each user of each feed that has an interval, until ctx ends. They are stored like
// any other. Each node of a cluster does this, and finds that the first has left it nothing to do.
// A request may name perRequest users.
func (s *Set) Run(ctx context.Context, perRequest int) {
	defer s.directory.Listen(func(idmap.Event) { s.poke() })()
	ticker := time.NewTicker(reviewEvery)
	defer ticker.Stop()
	for {
		began := time.Now()
		s.review(ctx, perRequest)
		// A large fleet whose mappings keep changing must not keep a core busy.
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(10*time.Since(began), reviewEvery)):
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-ticker.C:
		}
	}
}

func (s *Set) review(ctx context.Context, perRequest int) {
	s.mu.Lock()
	sinks, reloaded := s.sinks, s.reloaded
	s.reloaded = false
	s.mu.Unlock()
	if !reloaded && !slices.ContainsFunc(sinks, func(k *sink) bool { return k.config.Interval != 0 }) {
		return
	}
	held := s.held()
	failures := map[string]error{}
	for _, k := range sinks {
		name := k.config.Name
		wanted, unwanted := s.difference(k, held[name])
		delete(held, name)
		failures[name] = cmp.Or(s.subscribe(ctx, unwanted, iwf.Terms{Watcher: k.watcher()}, perRequest), s.subscribe(ctx, wanted, k.terms(), perRequest))
	}
	// The rest are of feeds that are gone. Only a reload ends them: another node may have a newer file.
	for name, targets := range held {
		if reloaded {
			failures[name] = s.subscribe(ctx, slices.Sorted(maps.Keys(targets)), iwf.Terms{Watcher: iwf.Watcher{Sink: name}}, perRequest)
		}
	}
	maps.DeleteFunc(failures, func(_ string, err error) bool { return err == nil || ctx.Err() != nil })
	for name, err := range failures {
		s.log.Warn("a feed's subscriptions could not be changed", "feed", name, "error", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.askErrors, s.reloaded = failures, s.reloaded || reloaded && len(failures) > 0
}

// held returns the criteria of the feeds' subscriptions, by feed and user.
func (s *Set) held() map[string]map[string][]iwf.Criterion {
	held := map[string]map[string][]iwf.Criterion{}
	for sub := range s.gateway.Subscriptions() {
		if name := sub.Watcher.Sink; sub.Note == note && sub.Watcher.ID == "" {
			if held[name] == nil {
				held[name] = map[string][]iwf.Criterion{}
			}
			held[name][sub.Target] = sub.Criteria
		}
	}
	return held
}

// difference returns the users on whom k lacks its subscription, and those on whom it should have none.
func (s *Set) difference(k *sink, held map[string][]iwf.Criterion) (wanted, unwanted []string) {
	asked, criteria := map[string]bool{}, k.terms().Criteria
	if k.config.Interval != 0 {
		for m := range k.users.asked(s.directory) {
			if asked[m.MCID] {
				continue
			}
			asked[m.MCID] = true
			if !reflect.DeepEqual(held[m.MCID], criteria) && s.mayTrack(k.watcher(), m) {
				wanted = append(wanted, m.MCID)
			}
		}
	}
	for target := range held {
		if !asked[target] {
			unwanted = append(unwanted, target)
		}
	}
	return wanted, unwanted
}

// mayTrack spares the audit log a refusal, or a revocation, at each review.
func (s *Set) mayTrack(w iwf.Watcher, m idmap.Mapping) bool {
	return s.gateway.Allowed(w, iwf.ActionTrack, m) && s.gateway.Withholds(w, iwf.ActionTrack, m) == nil
}

// subscribe cancels, if terms has only a watcher. It stops at the first refusal, which is a limit or the store.
func (s *Set) subscribe(ctx context.Context, targets []string, terms iwf.Terms, perRequest int) error {
	for chunk := range slices.Chunk(targets, perRequest) {
		outcome, err := s.gateway.Subscribe(ctx, chunk, terms)
		if err != nil {
			return err
		}
		if len(outcome.Refused) > 0 {
			return outcome.Refused[0].Err
		}
	}
	return nil
}

func (k *sink) watcher() iwf.Watcher { return iwf.Watcher{Sink: k.config.Name} }

func (k *sink) terms() iwf.Terms {
	interval := iwf.Criterion{ID: "interval", Kind: iwf.KindInterval, Value: uint32(k.config.Interval / time.Second)}
	return iwf.Terms{Watcher: k.watcher(), Criteria: []iwf.Criterion{interval}, Note: note}
}
