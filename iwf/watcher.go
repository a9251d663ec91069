package iwf

import (
	"context"
	"maps"
	"slices"
	"strings"
)

// subscriptionMark comes between a requester and the name of one of its subscriptions.
const subscriptionMark = ";subscription="

// Named returns the watcher that holds one of several subscriptions of w's, for a sink whose requesters may
// have more than one on a target. Each is served, ended and queued by itself, and policy takes all for w.
func (w Watcher) Named(subscription string) Watcher {
	w.ID += subscriptionMark + subscription
	return w
}

// Split undoes Named. subscription is empty for any other watcher.
func (w Watcher) Split() (requester Watcher, subscription string) {
	if !strings.Contains(w.ID, subscriptionMark) { // several times quicker than LastIndex
		return w, ""
	}
	at := strings.LastIndex(w.ID, subscriptionMark)
	if strings.Contains(w.ID[at:], "@") { // a user's own name may have anything in it
		return w, ""
	}
	return Watcher{Sink: w.Sink, ID: w.ID[:at]}, w.ID[at+len(subscriptionMark):]
}

// namedTargets has the targets of each watcher that Named made.
type namedTargets map[Watcher]map[string]struct{}

func (n *namedTargets) note(w Watcher, target string, held bool) {
	switch {
	case !strings.Contains(w.ID, subscriptionMark):
	case held:
		if *n == nil {
			*n = namedTargets{}
		}
		if (*n)[w] == nil {
			(*n)[w] = map[string]struct{}{}
		}
		(*n)[w][strings.Clone(target)] = struct{}{}
	default:
		delete((*n)[w], target)
		if len((*n)[w]) == 0 {
			delete(*n, w)
		}
	}
}

// SubscriptionsBy returns those of a watcher that Named made, by target. It includes what other nodes have just stored.
func (g *Gateway) SubscriptionsBy(ctx context.Context, w Watcher) ([]Subscription, error) {
	if err := g.store.RefreshSubscriptions(ctx); err != nil {
		return nil, unavailable("reading subscriptions", err)
	}
	r := &g.registry
	r.mu.RLock()
	targets := slices.Sorted(maps.Keys(r.named[w]))
	r.mu.RUnlock()
	var found []Subscription
	for _, id := range targets {
		e := r.entry(id)
		if i := e.index(w); i >= 0 && !e.terms()[i].expired() {
			found = append(found, Subscription{id, *e.terms()[i]})
		}
	}
	return found, nil
}
