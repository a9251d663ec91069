package iwf

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/dense"
)

// registry is every stored subscription, by MC service ID, so that they follow
// the user from one radio to the next, and every group. It is the store's Follower.
type registry struct {
	g *Gateway

	mu      sync.RWMutex
	entries dense.Map[string, entry]
	perSink map[string]int
	named   namedTargets
	// expiring counts the subscriptions that have an end.
	expiring int
	known    decoded[Terms]
	// alone is the last list of one that was made, which a run of like subscriptions shares.
	alone *[]*Terms
	// seen is the keys met so far, during a reload of a registry that was not empty.
	seen   map[string]struct{}
	groups groupIndex

	// amending keeps two changes by one watcher from undoing each other.
	amending [64]sync.Mutex
	// defining does the same for changes to groups.
	defining sync.Mutex
}

type entry struct {
	// list is never changed in place, and may be shared or nil.
	list *[]*Terms
	// issi is the target that has been given them, or 0.
	issi idmap.ISSI
}

func (r *registry) init(g *Gateway) {
	r.g, r.perSink, r.known = g, map[string]int{}, decoded[Terms]{}
	r.groups = newGroupIndex()
}

// at needs the lock.
func (r *registry) at(id string) entry {
	e, _ := r.entries.Get(id)
	return e
}

func (e entry) terms() []*Terms {
	if e.list == nil {
		return nil
	}
	return *e.list
}

func (e entry) index(w Watcher) int {
	return slices.IndexFunc(e.terms(), func(t *Terms) bool { return t.Watcher == w })
}

// area returns that of a criterion: the watcher's own, or else that of another on its sink.
func (e entry) area(w Watcher, id string) (found *geo.Area, err error) {
	for _, t := range e.terms() {
		for _, c := range t.Criteria {
			if c.ID == id && c.Area != nil && t.Watcher.Sink == w.Sink && !t.expired() && (found == nil || t.Watcher == w) {
				found = c.Area
			}
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w: the filter names %q, and the target has no such area", ErrInvalid, id)
	}
	return found, nil
}

// Apply implements Follower.
func (r *registry) Apply(changes []Record) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, change := range changes {
		// One damaged record must not keep all the others from being served.
		if err := r.apply(change); err != nil {
			r.g.log.Error("skipping a stored subscription", "error", err)
		}
	}
	return nil
}

func (r *registry) apply(change Record) error {
	if strings.HasPrefix(change.Key, ledgerPrefix) {
		return r.g.applyLedger(change)
	}
	if strings.HasPrefix(change.Key, GroupKeyPrefix) {
		return r.applyGroup(change)
	}
	id, w, err := parseSubscriptionKey(change.Key)
	if err != nil {
		return err
	}
	var terms *Terms
	if change.Value != nil {
		terms, err = r.known.of(change.Value)
		if err == nil {
			err = terms.validate()
		}
		if err != nil {
			return fmt.Errorf("%q: %w", change.Key, err)
		}
		if r.seen != nil {
			r.seen[change.Key] = struct{}{}
		}
	}
	r.set(id, w, terms)
	return nil
}

// set replaces a watcher's terms on a target, or with nil removes them.
func (r *registry) set(id string, w Watcher, terms *Terms) {
	e := r.at(id)
	r.named.note(w, id, terms != nil)
	all := e.terms()
	if i := e.index(w); i >= 0 {
		r.count(all[i], -1)
		all = slices.Delete(slices.Clone(all), i, i+1)
	}
	if terms != nil {
		r.count(terms, 1)
		all = append(slices.Clip(all), terms)
	}
	e.list = r.listOf(all)
	r.bind(id, e)
}

func (r *registry) listOf(all []*Terms) *[]*Terms {
	switch {
	case len(all) == 0:
		return nil
	case len(all) > 1:
		return new(all)
	case r.alone == nil || (*r.alone)[0] != all[0]:
		r.alone = new(all)
	}
	return r.alone
}

func (r *registry) count(t *Terms, n int) {
	r.perSink[t.Watcher.Sink] += n
	if !t.Expires.IsZero() {
		r.expiring += n
	}
}

// Reload implements Follower.
func (r *registry) Reload(load func() error) error {
	r.g.tracking.ledger.markAllUnsaved()
	defer r.g.tracking.writer.wake()
	r.mu.Lock()
	if r.entries.Len()+len(r.groups.byID) > 0 {
		r.seen = map[string]struct{}{}
	}
	r.mu.Unlock()
	err := load()
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := r.seen
	r.seen = nil
	if err != nil || seen == nil {
		return err
	}
	for id, e := range r.entries.All() {
		for _, t := range e.terms() {
			if _, ok := seen[subscriptionKey(id, t.Watcher)]; !ok {
				r.set(id, t.Watcher, nil)
			}
		}
	}
	for id := range r.groups.byID {
		if _, ok := seen[GroupKeyPrefix+id]; !ok {
			r.setGroup(id, nil)
		}
	}
	return nil
}

// bind stores e, and gives its terms to the target that id is mapped to now, or to the members of that group.
func (r *registry) bind(id string, e entry) {
	m, mapped := r.g.directory.ByID(id)
	if mapped {
		id = m.MCID // one copy of the text, not two
	} else {
		id, m.ISSI = strings.Clone(id), 0
	}
	if e.issi != 0 && e.issi != m.ISSI {
		r.give(e.issi, id, nil)
	}
	e.issi = m.ISSI
	if mapped {
		r.give(e.issi, id, r.groups.withGroups(e.terms(), m))
	}
	if len(e.terms()) == 0 {
		r.entries.Delete(id)
	} else {
		r.entries.Set(id, e)
	}
	if g := r.groups.byID[id]; g != nil {
		r.bindGroup(g)
	}
}

func (r *registry) give(issi idmap.ISSI, id string, terms []*Terms) {
	p := r.g.lock(issi)
	defer p.unlock()
	asleep := p.roster.giveDormant(issi, id, terms)
	if asleep || len(terms) == 0 && p.roster.known(issi) == nil {
		return
	}
	t, m := p.roster.resolve(issi)
	if t != nil && t.id == id && !t.unmapped {
		lost := r.lostThrough(t, m, terms)
		p.notifier.setWatches(t, terms, m)
		p.notifier.tellLost(t, lost)
		p.planner.replan(t)
		p.advance(t)
	}
}

func (r *registry) rebind(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e, ok := r.entries.Get(id); ok {
		r.bind(id, e)
	} else if m, mapped := r.g.directory.ByID(id); mapped && len(r.groups.watching(m)) > 0 {
		r.bind(id, e)
	}
}

func (r *registry) rebindAll() {
	for _, target := range r.snapshot(nil) {
		r.rebind(target.id)
	}
}

// subscribed is a target with its terms at one moment.
type subscribed struct {
	id   string
	list *[]*Terms
}

// snapshot returns the targets that have wanted terms, or with nil all of them.
func (r *registry) snapshot(wanted func(*Terms) bool) (all []subscribed) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if wanted == nil {
		all = make([]subscribed, 0, r.entries.Len())
	}
	for id, e := range r.entries.All() {
		if wanted == nil || slices.ContainsFunc(e.terms(), wanted) {
			all = append(all, subscribed{id, e.list})
		}
	}
	return all
}

func (r *registry) anyExpires() bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.expiring > 0
}

func (r *registry) entry(id string) entry {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.at(id)
}

// room says whether a watcher may have one more subscription, after extra that are on their way.
func (r *registry) room(id string, w Watcher, extra int) (isNew bool, err error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	e, limits := r.at(id), r.g.config.Limits
	switch {
	case e.index(w) >= 0:
		return false, nil
	case len(e.terms()) >= limits.SubscriptionsPerTarget:
		return false, fmt.Errorf("%w: %d subscriptions on the target", ErrLimit, limits.SubscriptionsPerTarget)
	case r.perSink[w.Sink]+extra >= limits.SubscriptionsPerPeer:
		return false, fmt.Errorf("%w: %d subscriptions by the peer", ErrLimit, limits.SubscriptionsPerPeer)
	}
	return true, nil
}
