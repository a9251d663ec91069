package iwf

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	// maxCriteria is the width of a watch's masks.
	maxCriteria = 32
	// sweepInterval is how often subscriptions that have ended are taken out of the store.
	sweepInterval = time.Minute
)

func (t *Terms) validate() error {
	switch {
	case len(t.Criteria) > maxCriteria:
		return fmt.Errorf("%w: %d triggers, where %d are allowed", ErrLimit, len(t.Criteria), maxCriteria)
	case t.MinInterval < 0 || t.MinInterval > 365*24*time.Hour:
		return fmt.Errorf("%w: the minimum interval is out of range", ErrInvalid)
	case t.Expires.Year() > 9999:
		return fmt.Errorf("%w: the expiry is out of range", ErrInvalid)
	case strings.Contains(t.Watcher.Sink, "\n"):
		return fmt.Errorf("%w: the peer's name has a line break", ErrInvalid)
	}
	for _, c := range t.Criteria {
		var err error
		switch area := c.Kind == KindEnter || c.Kind == KindExit; {
		case c.Kind == KindOther || c.Kind > KindOnce:
			err = errors.New("unknown kind")
		case (c.Kind == KindInterval || c.Kind == KindDistance) && (c.Value == 0 || c.Value > 1e8):
			err = fmt.Errorf("the %v must be from 1 to 100,000,000", c.Kind)
		case area != (c.Area != nil):
			err = errors.New("an area belongs to entering and leaving, and only to those")
		case area:
			err = c.Area.Validate()
		}
		if err != nil {
			return fmt.Errorf("%w: trigger %q: %w", ErrInvalid, c.ID, err)
		}
	}
	return nil
}

// Subscribe gives the watcher of terms a subscription on each target, in place
// of any that it had. It returns once they are stored.
func (g *Gateway) Subscribe(ctx context.Context, targets []string, terms Terms) (Outcome, error) {
	encoded := []byte(nil)
	return g.subscribe(ctx, targets, terms.Watcher, func(string) (Terms, []byte, error) {
		if encoded == nil {
			if err := terms.validate(); err != nil {
				return terms, nil, err
			}
			encoded = mustJSON(terms)
		}
		return terms, encoded, nil
	})
}

// Cancel ends a watcher's subscription on each target. Having none is no error.
func (g *Gateway) Cancel(ctx context.Context, targets []string, w Watcher) (Outcome, error) {
	return g.Subscribe(ctx, targets, Terms{Watcher: w})
}

// Amend changes a watcher's terms on each target. change is given a copy, or
// empty terms if there are none. Terms with no criteria and no note are a cancel.
func (g *Gateway) Amend(ctx context.Context, targets []string, w Watcher, change func(Terms) Terms) (Outcome, error) {
	mu := &g.registry.amending[hashOf(w.ID)%uint64(len(g.registry.amending))]
	mu.Lock()
	defer mu.Unlock()
	if err := g.store.RefreshSubscriptions(ctx); err != nil {
		return Outcome{}, unavailable("reading subscriptions", err)
	}
	return g.subscribe(ctx, targets, w, func(id string) (Terms, []byte, error) {
		terms := Terms{Watcher: w}
		if e := g.registry.entry(id); e.index(w) >= 0 && !e.terms[e.index(w)].expired() {
			terms = *e.terms[e.index(w)]
			// What is asked once has been answered.
			terms.Criteria = slices.DeleteFunc(slices.Clone(terms.Criteria), func(c Criterion) bool { return c.Kind == KindOnce })
		}
		terms = change(terms)
		terms.Watcher = w
		if err := terms.validate(); err != nil {
			return terms, nil, err
		}
		return terms, mustJSON(terms), nil
	})
}

func (g *Gateway) subscribe(ctx context.Context, targets []string, w Watcher, termsFor func(id string) (Terms, []byte, error)) (Outcome, error) {
	var outcome Outcome
	var records []Record
	var once []call
	var actions []string
	added := 0
	targets, err := g.distinct(targets)
	if err != nil {
		return outcome, g.record(ctx, "subscribe", w, "", err)
	}
	for _, id := range targets {
		terms, encoded, err := termsFor(id)
		m, mapped := g.directory.ByID(id)
		action, isNew := "subscribe", false
		switch {
		case err != nil:
		case len(terms.Criteria) == 0 && terms.Note == "":
			action, encoded = "cancel", nil
			if !mapped && g.registry.entry(id).index(w) < 0 {
				err = ErrUnknownTarget
			}
		case !mapped:
			err = ErrUnknownTarget
		default:
			if err = g.authorize(w, ActionTrack, m); err == nil {
				isNew, err = g.registry.room(id, w, added)
			}
		}
		if err != nil {
			outcome.refuse(id, g.record(ctx, action, w, id, err))
			continue
		}
		if isNew {
			added++
		}
		records, actions = append(records, Record{subscriptionKey(id, w), encoded}), append(actions, action)
		if fired := g.survey(&outcome, m, terms); fired != nil {
			q := question{Watcher: w, Refresh: true, Details: terms.Details, Note: terms.Note, Fired: fired}
			once = append(once, call{Op: callRequest, ISSI: m.ISSI, Target: id, Question: q})
		}
	}
	if len(records) == 0 {
		return outcome, outcome.failure()
	}
	if err = g.store.SaveSubscriptions(ctx, records); err != nil {
		err = unavailable("storing the subscription", err)
	}
	for i, r := range records {
		id, _, _ := strings.Cut(r.Key, "\n")
		err = g.record(ctx, actions[i], w, id, err)
	}
	if err == nil {
		g.atEach(ctx, once)
	}
	return outcome, err
}

// survey notes the criteria that m's source has no way to serve, and returns the IDs of those of KindOnce.
func (g *Gateway) survey(outcome *Outcome, m idmap.Mapping, terms Terms) (once []string) {
	for _, c := range terms.Criteria {
		switch c.Kind {
		case KindOnce:
			if !terms.Paused && !c.InEmergency {
				once = append(once, c.ID)
			}
		case KindCellChange, KindPowerOn, KindLogOn, KindTalk:
			s := g.source(m.Home)
			ok := s != nil && s.Capabilities(m).Ops&OpAdd != 0
			if ok {
				_, ok = s.Fit(m, Trigger{Kind: c.Kind})
			}
			if !ok && !slices.Contains(outcome.Unserved, c.ID) {
				outcome.Unserved = append(outcome.Unserved, c.ID)
			}
		}
	}
	return once
}

// SubscriptionsOf returns the subscriptions on a target. Their Criteria are shared: do not change them.
func (g *Gateway) SubscriptionsOf(target string) []Subscription {
	var found []Subscription
	for _, t := range g.registry.entry(target).terms {
		if !t.expired() {
			found = append(found, Subscription{target, *t})
		}
	}
	return found
}

// Subscriptions returns every subscription, in no order.
func (g *Gateway) Subscriptions() iter.Seq[Subscription] {
	return func(yield func(Subscription) bool) {
		for _, id := range g.registry.targets() {
			for _, t := range g.registry.entry(id).terms {
				if !t.expired() && !yield(Subscription{id, *t}) {
					return
				}
			}
		}
	}
}

func (g *Gateway) sweepRegularly() {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		if err := g.sweep(g.life); err != nil && g.life.Err() == nil {
			g.log.Warn("ended subscriptions stay in the store for now", "error", err)
		}
		select {
		case <-g.life.Done():
			return
		case <-ticker.C:
		}
	}
}

// sweep takes out of the store the subscriptions that have expired or that the
// policy forbids. Neither kind is served while it waits for this.
func (g *Gateway) sweep(ctx context.Context) error {
	g.registry.mu.RLock()
	expiring := g.registry.expiring
	g.registry.mu.RUnlock()
	policy := *g.policy.Load()
	if due := g.sweepDue.Swap(false); expiring == 0 && (!due || len(policy) == 0) {
		return nil
	}
	// Why each has ended, or "". It is asked twice, as a watcher may renew while the first pass runs.
	ended := func(id string, t *Terms) string {
		if t.expired() {
			return "expire"
		}
		if m, ok := g.directory.ByID(id); ok && !policy.allows(t.Watcher, ActionTrack, m) {
			return "revoke"
		}
		return ""
	}
	ids := slices.DeleteFunc(g.registry.targets(), func(id string) bool {
		return !slices.ContainsFunc(g.registry.entry(id).terms, func(t *Terms) bool { return ended(id, t) != "" })
	})
	for chunk := range slices.Chunk(ids, 1000) {
		err := g.store.RefreshSubscriptions(ctx)
		var records []Record
		for _, id := range chunk {
			for _, t := range g.registry.entry(id).terms {
				if why := ended(id, t); why != "" && err == nil {
					records = append(records, Record{Key: subscriptionKey(id, t.Watcher)})
					err = g.record(ctx, why, t.Watcher, id, nil)
				}
			}
		}
		if len(records) > 0 {
			err = g.store.SaveSubscriptions(ctx, records)
		}
		if err != nil {
			g.sweepDue.Store(true)
			return unavailable("ending subscriptions", err)
		}
	}
	return nil
}
