package iwf

import (
	"cmp"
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
	// maxValue bounds a criterion's seconds and metres.
	maxValue = 100_000_000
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
		switch a, area := c.Adaptive, c.Kind == KindEnter || c.Kind == KindExit; {
		case c.Kind == KindOther || c.Kind > KindAdaptive:
			err = errors.New("unknown kind")
		case (c.Kind == KindInterval || c.Kind == KindDistance) && (c.Value == 0 || c.Value > maxValue):
			err = fmt.Errorf("the %v must be from 1 to 100,000,000", c.Kind)
		case max(a.MinPeriod, a.MinDistance, a.PersistencePeriod, a.AdditionalTime, c.InnerBorder, c.OuterBorder) > maxValue:
			err = errors.New("no time or distance may be over 100,000,000")
		case c.Kind == KindAdaptive && a == Adaptive{}:
			err = errors.New("it has neither a time nor a distance")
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
// of any that it had. It returns once they are stored. One on a Group follows its members.
func (g *Gateway) Subscribe(ctx context.Context, targets []string, terms Terms) (Outcome, error) {
	encoded := []byte(nil)
	return subscribe(ctx, g, targets, terms.Watcher, func(string) (Terms, []byte, error) {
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
	return subscribe(ctx, g, targets, w, func(id string) (Terms, []byte, error) {
		terms := Terms{Watcher: w}
		if e := g.registry.entry(id); e.index(w) >= 0 && !e.terms()[e.index(w)].expired() {
			terms = *e.terms()[e.index(w)]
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

func subscribe(ctx context.Context, g *Gateway, targets []string, w Watcher, termsFor func(id string) (Terms, []byte, error)) (Outcome, error) {
	var outcome Outcome
	var records []Record
	var once []task
	var actions []string
	added := 0
	targets, err := g.config.Limits.distinct(targets)
	if err != nil {
		g.access.record(ctx, "subscribe", w, "", err)
		return outcome, err
	}
	for _, id := range targets {
		terms, encoded, err := termsFor(id)
		m, mapped := g.directory.ByID(id)
		reached, group := []idmap.Mapping{m}, g.targetGroup(id)
		action, isNew := "subscribe", false
		switch {
		case err != nil:
		case len(terms.Criteria) == 0 && terms.Note == "":
			action, encoded = "cancel", nil
			if !mapped && group == nil && g.registry.entry(id).index(w) < 0 {
				err = ErrUnknownTarget
			}
		case group != nil:
			reached, err = admitGroupSubscription(ctx, g, w, group)
		case !mapped:
			err = ErrUnknownTarget
		default:
			err = g.access.admitSubscription(w, m)
		}
		if err == nil && encoded != nil {
			isNew, err = g.registry.room(id, w, added)
		}
		if err != nil {
			g.access.record(ctx, action, w, id, err)
			outcome.refuse(id, err)
			continue
		}
		if isNew {
			added++
		}
		records, actions = append(records, Record{subscriptionKey(id, w), encoded}), append(actions, action)
		q := question{Watcher: w, Refresh: true, Details: terms.Details, Note: terms.Note}
		if group != nil {
			q.Group = id
		}
		for _, m := range reached {
			q.Fired = outcome.survey(g.source(m.Home), m, terms)
			if q.Fired != nil {
				once = append(once, task{Op: taskRequest, ISSI: m.ISSI, Target: m.MCID, Question: q})
			}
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
		g.access.record(ctx, actions[i], w, id, err)
	}
	if err == nil {
		g.router.atEach(ctx, once)
	}
	return outcome, err
}

// admitGroupSubscription returns the members that w may track now. A group with none is taken, as it may get some.
func admitGroupSubscription(ctx context.Context, g *Gateway, w Watcher, of *group) ([]idmap.Mapping, error) {
	if s := g.senders.of(w.Sink); s != nil && !s.route.Load().knows(w) {
		return nil, errNoWatcher
	}
	e, err := g.expand(ctx, "subscribe", w, of, func(m idmap.Mapping) error { return g.access.admitSubscription(w, m) })
	return e.allowed, err
}

// survey notes the criteria that m's source has no way to serve, and returns the IDs of those of KindOnce.
func (o *Outcome) survey(s Source, m idmap.Mapping, terms Terms) (once []string) {
	for _, c := range terms.Criteria {
		switch c.Kind {
		case KindOnce:
			if !terms.Paused && !c.InEmergency {
				once = append(once, c.ID)
			}
		case KindCellChange, KindPowerOn, KindLogOn, KindTalk:
			ok := s != nil && s.Capabilities(m).Ops&OpAdd != 0
			if ok {
				_, ok = s.Fit(m, Trigger{Kind: c.Kind})
			}
			if !ok && !slices.Contains(o.Unserved, c.ID) {
				o.Unserved = append(o.Unserved, c.ID)
			}
		}
	}
	return once
}

// SubscriptionsOf returns the subscriptions on a target. Their Criteria are shared: do not change them.
func (g *Gateway) SubscriptionsOf(target string) []Subscription {
	var found []Subscription
	for _, t := range g.registry.entry(target).terms() {
		if !t.expired() {
			found = append(found, Subscription{target, *t})
		}
	}
	return found
}

// SubscriptionsReaching is SubscriptionsOf a user, and of each group that the user is a member of.
func (g *Gateway) SubscriptionsReaching(m idmap.Mapping) []Subscription {
	var found []Subscription
	for _, t := range g.registry.reaching(m).terms() {
		if !t.expired() {
			s := Subscription{cmp.Or(t.group, m.MCID), *t}
			s.group = ""
			found = append(found, s)
		}
	}
	return found
}

// Subscriptions returns every subscription, in no order.
func (g *Gateway) Subscriptions() iter.Seq[Subscription] {
	return func(yield func(Subscription) bool) {
		for _, target := range g.registry.snapshot(nil) {
			for _, t := range *target.list {
				if !t.expired() && !yield(Subscription{target.id, *t}) {
					return
				}
			}
		}
	}
}
