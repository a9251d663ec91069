package iwf

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// GroupKeyPrefix and its ID are the key of a Group, whose value is JSON. It is stored among the
// subscriptions, so that every node sees the changes to both in one order. A release without groups skips it.
const GroupKeyPrefix = "group "

// rangeBlock is how many ISSIs share a list of the ranges that touch them.
const rangeBlock = 256

// groupIndex finds groups by their own identities, and by those of their members.
type groupIndex struct {
	byID     map[string]*group
	byGSSI   map[idmap.ISSI][]*group
	byMember map[string][]*group
	byBlock  map[idmap.ISSI][]groupSpan
}

type groupSpan struct {
	span
	of *group
}

func newGroupIndex() groupIndex {
	return groupIndex{map[string]*group{}, map[idmap.ISSI][]*group{}, map[string][]*group{}, map[idmap.ISSI][]groupSpan{}}
}

func (x *groupIndex) add(g *group) {
	x.byID[g.ID] = g
	if g.GSSI != 0 {
		x.byGSSI[g.GSSI] = append(x.byGSSI[g.GSSI], g)
	}
	for _, id := range g.ids {
		x.byMember[id] = append(x.byMember[id], g)
	}
	for _, s := range g.spans {
		for block := s.first / rangeBlock; block <= s.last/rangeBlock; block++ {
			x.byBlock[block] = append(x.byBlock[block], groupSpan{s, g})
		}
	}
}

func (x *groupIndex) remove(g *group) {
	delete(x.byID, g.ID)
	unlist(x.byGSSI, g.GSSI, g)
	for _, id := range g.ids {
		unlist(x.byMember, id, g)
	}
	for _, s := range g.spans {
		for block := s.first / rangeBlock; block <= s.last/rangeBlock; block++ {
			unlist(x.byBlock, block, groupSpan{s, g})
		}
	}
}

func unlist[K, V comparable](lists map[K][]V, key K, gone V) {
	lists[key] = slices.DeleteFunc(lists[key], func(v V) bool { return v == gone })
	if len(lists[key]) == 0 {
		delete(lists, key)
	}
}

// watching returns the groups that have m as a member, and a subscription.
func (x *groupIndex) watching(m idmap.Mapping) (found []*group) {
	note := func(g *group) {
		if len(g.terms) > 0 && !slices.Contains(found, g) {
			found = append(found, g)
		}
	}
	for _, g := range x.byMember[m.MCID] {
		note(g)
	}
	for _, s := range x.byBlock[m.ISSI/rangeBlock] {
		if s.first <= m.ISSI && m.ISSI <= s.last {
			note(s.of)
		}
	}
	return found
}

// withGroups returns a user's own terms, and those on each of their groups.
func (x *groupIndex) withGroups(own []*Terms, m idmap.Mapping) []*Terms {
	for _, g := range x.watching(m) {
		own = append(slices.Clip(own), g.terms...)
	}
	return own
}

func (r *registry) group(id string) *group {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.groups.byID[id]
}

// reaching returns the terms that a user is tracked under.
func (r *registry) reaching(m idmap.Mapping) entry {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return entry{list: new(r.groups.withGroups(r.at(m.MCID).terms(), m))}
}

func (r *registry) applyGroup(change Record) error {
	stored := Group{ID: strings.TrimPrefix(change.Key, GroupKeyPrefix)}
	if change.Value == nil {
		r.setGroup(stored.ID, nil)
		return nil
	}
	if err := json.Unmarshal(change.Value, &stored); err != nil {
		return fmt.Errorf("%q: %w", change.Key, err)
	}
	g, err := compileGroup(stored)
	if err != nil {
		return fmt.Errorf("%q: %w", change.Key, err)
	}
	if r.seen != nil {
		r.seen[change.Key] = struct{}{}
	}
	r.setGroup(g.ID, g)
	return nil
}

// setGroup replaces a group, or with nil removes it. Those who stay members notice nothing.
func (r *registry) setGroup(id string, g *group) {
	old := r.groups.byID[id]
	if old != nil {
		r.groups.remove(old)
	}
	if g != nil {
		r.groups.add(g)
		r.bindGroup(g)
	}
	if old != nil && len(old.terms) > 0 {
		r.bindMembers(old)
	}
}

// bindGroup gives the subscriptions on g to its members. If a mapping has taken its ID, they are that user's.
func (r *registry) bindGroup(g *group) {
	watched := len(g.terms) > 0
	g.terms = nil
	if _, mapped := r.g.directory.ByID(g.ID); !mapped {
		for _, t := range r.at(g.ID).terms() {
			through := *t
			through.group = g.ID
			g.terms = append(g.terms, &through)
		}
	}
	if watched || len(g.terms) > 0 {
		r.bindMembers(g)
	}
}

func (r *registry) bindMembers(g *group) {
	for _, m := range g.members(r.g.directory) {
		r.give(m.ISSI, m.MCID, r.groups.withGroups(r.at(m.MCID).terms(), m))
	}
}

// lostThrough returns the subscriptions on groups that go on, and that t has just left or is now denied to.
// next is what t is about to be given.
func (r *registry) lostThrough(t *target, m idmap.Mapping, next []*Terms) (lost []*Terms) {
	for i := range t.watches {
		terms := t.watches[i].terms
		if terms.group == "" || terms.expired() || r.at(terms.group).index(terms.Watcher) < 0 {
			continue
		}
		if !slices.ContainsFunc(next, terms.sameSubscription) || !r.g.Allowed(terms.Watcher, ActionTrack, m) {
			lost = append(lost, terms)
		}
	}
	return lost
}

// tellLost keeps a watcher from taking the last position of a former member for a current one.
func (p *notifier) tellLost(t *target, lost []*Terms) {
	if !p.owned {
		return
	}
	for _, terms := range lost {
		n := Notification{
			Watcher: terms.Watcher, Target: t.id, ISSI: t.issi, Group: terms.group, Note: terms.Note,
			Report: Report{Cause: CauseRevoked, Received: time.Now()},
		}
		p.post(&delivery{Notification: n, grounds: byNecessity}, outbox.Event, 0, nil)
	}
}

// check returns groups ready for use, or why each could not be stored beside the others.
func (r *registry) check(groups []Group) ([]*group, []error) {
	compiled, errs := make([]*group, len(groups)), make([]error, len(groups))
	batch := newGroupIndex()
	for i, g := range groups {
		g.Members = mcpttIDs(r.g.users(), g.Members)
		compiled[i], errs[i] = compileGroup(g)
		switch {
		case errs[i] != nil:
		case batch.byID[compiled[i].ID] != nil:
			errs[i] = fieldError("id", "%s is given twice", compiled[i].ID)
		default:
			batch.add(&group{Group: compiled[i].Group})
		}
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	total := len(r.groups.byID)
	for i, g := range compiled {
		if errs[i] != nil {
			continue
		}
		errs[i] = r.clash(g, &batch)
		if r.groups.byID[g.ID] == nil {
			total++
			if total > maxGroups {
				errs[i] = fmt.Errorf("%w: %d groups", ErrLimit, maxGroups)
			}
		}
	}
	return compiled, errs
}

// mcpttIDs returns entries with each user's MCData or MCVideo ID replaced by the one that they are tracked under.
func mcpttIDs(users Users, entries []string) []string {
	entries = slices.Clone(entries)
	for i, entry := range entries {
		if id, err := idmap.Normalize(entry); err == nil {
			entries[i] = userWith(users, id).MCID
		}
	}
	return entries
}

// clash says which of g's identities a user has, or another group that is stored or in the batch.
func (r *registry) clash(g *group, batch *groupIndex) error {
	if m, mapped := r.g.directory.ByID(userWith(r.g.users(), g.ID).MCID); mapped {
		return fieldError("id", "%s is a user's, mapped to ISSI %d", g.ID, m.ISSI)
	}
	if m, mapped := r.g.directory.ByISSI(g.GSSI); mapped {
		return fieldError("gssi", "%d is the ISSI of %s", g.GSSI, m.MCID)
	}
	staying := slices.DeleteFunc(slices.Clone(r.groups.byGSSI[g.GSSI]), func(other *group) bool { return batch.byID[other.ID] != nil })
	for _, other := range slices.Concat(staying, batch.byGSSI[g.GSSI]) {
		if other.ID != g.ID {
			return fieldError("gssi", "%d is also that of %s", g.GSSI, other.ID)
		}
	}
	for _, id := range g.ids {
		_, mapped := r.g.directory.ByID(id)
		if !mapped && (r.groups.byID[id] != nil || batch.byID[id] != nil) {
			return fieldError("members", "%s is a group or an alias, and only users can be members", id)
		}
	}
	return nil
}
