package iwf

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	maxGroups = 100_000
	// maxEntries bounds a group's list, and maxCovered the users that the list could stand for.
	maxEntries, maxCovered = 5000, 100_000
	maxGroupName           = 256
)

// Group is an MC group or a functional alias: a target that stands for its members.
// A request or subscription for it reaches each member that the policy lets its watcher have.
type Group struct {
	// ID is the MC group ID or the alias, in the form that idmap.Normalize gives.
	ID string `json:"-"`
	// Alias marks a functional alias, whose members are those who hold it.
	Alias bool `json:"alias,omitempty"`
	// GSSI is its number on TETRA, or 0.
	GSSI idmap.ISSI `json:"gssi,omitempty"`
	// Name is for people.
	Name string `json:"name,omitempty"`
	// Members are MC service IDs, ISSIs, and ranges such as 2001-2010. A number stands for whoever has it now.
	// In a Group that the gateway returns they are shared: do not change them.
	Members []string `json:"members,omitempty"`
}

// span is a range of ISSIs, with both its ends.
type span struct{ first, last idmap.ISSI }

// NormalizeMember returns an entry of Group.Members as it is stored. An error is an *idmap.FieldError.
func NormalizeMember(entry string) (string, error) {
	normal, _, err := parseMember(entry)
	return normal, err
}

// parseMember returns a zero span for an MC service ID.
func parseMember(entry string) (string, span, error) {
	if strings.Contains(entry, ":") {
		id, err := idmap.Normalize(entry)
		return id, span{}, aboutField("members", err)
	}
	from, to, isRange := strings.Cut(entry, "-")
	if !isRange {
		to = from
	}
	first, errFirst := idmap.ParseISSI(from)
	last, errLast := idmap.ParseISSI(to)
	switch {
	case errFirst != nil || errLast != nil || last < first:
		return "", span{}, fieldError("members", "%.80q is no MC service ID, ISSI or rising range of ISSIs such as 2001-2010", entry)
	case first == last:
		return strconv.Itoa(int(first)), span{first, last}, nil
	}
	return fmt.Sprintf("%d-%d", first, last), span{first, last}, nil
}

func fieldError(field, format string, args ...any) error {
	return &idmap.FieldError{Field: field, Reason: fmt.Sprintf(format, args...)}
}

func aboutField(field string, err error) error {
	if invalid, ok := errors.AsType[*idmap.FieldError](err); ok {
		return &idmap.FieldError{Field: field, Reason: invalid.Reason}
	}
	return err
}

// Normalize returns g as it is stored, with each entry once. An error is an *idmap.FieldError.
func (g Group) Normalize() (Group, error) {
	compiled, err := compileGroup(g)
	if err != nil {
		return Group{}, err
	}
	return compiled.Group, nil
}

// group is a Group ready for use. Only terms changes, under the registry's lock.
type group struct {
	Group
	ids   []string
	spans []span
	// terms are the subscriptions on it, as its members are given them.
	terms []*Terms
}

func compileGroup(g Group) (*group, error) {
	id, err := idmap.Normalize(g.ID)
	switch {
	case err != nil:
		return nil, aboutField("id", err)
	case g.GSSI > idmap.MaxISSI:
		return nil, fieldError("gssi", "%d is not from 1 to %d", g.GSSI, idmap.MaxISSI)
	case !utf8.ValidString(g.Name) || strings.ContainsFunc(g.Name, unicode.IsControl):
		return nil, fieldError("name", "is not UTF-8, or holds a control character or a line break")
	case utf8.RuneCountInString(g.Name) > maxGroupName:
		return nil, fieldError("name", "is longer than %d characters", maxGroupName)
	}
	c := &group{Group: Group{ID: id, Alias: g.Alias, GSSI: g.GSSI, Name: g.Name}}
	seen, covered := map[string]bool{}, 0
	for _, written := range g.Members {
		entry, s, err := parseMember(written)
		switch {
		case err != nil:
			return nil, err
		case seen[entry]:
			continue
		case len(seen) == maxEntries:
			return nil, fieldError("members", "more than %d entries: write runs of ISSIs as ranges", maxEntries)
		case s == span{}:
			c.ids = append(c.ids, entry)
		default:
			c.spans = append(c.spans, s)
		}
		seen[entry], c.Members = true, append(c.Members, entry)
		covered += int(s.last-s.first) + 1
	}
	if covered > maxCovered {
		return nil, fieldError("members", "they cover %d users, where %d are allowed", covered, maxCovered)
	}
	return c, nil
}

// members returns the mapped users that g stands for now, in order of ISSI.
func (g *group) members(d Directory) (all []idmap.Mapping) {
	for _, id := range g.ids {
		if m, mapped := d.ByID(id); mapped {
			all = append(all, m)
		}
	}
	for _, s := range g.spans {
		for issi := s.first; issi <= s.last; issi++ {
			if m, mapped := d.ByISSI(issi); mapped {
				all = append(all, m)
			}
		}
	}
	slices.SortFunc(all, func(a, b idmap.Mapping) int { return cmp.Compare(a.ISSI, b.ISSI) })
	return slices.CompactFunc(all, func(a, b idmap.Mapping) bool { return a.ISSI == b.ISSI })
}

// Groups returns every group and alias, in order of ID.
func (g *Gateway) Groups() []Group {
	g.registry.mu.RLock()
	all := make([]Group, 0, len(g.registry.groups.byID))
	for _, found := range g.registry.groups.byID {
		all = append(all, found.Group)
	}
	g.registry.mu.RUnlock()
	slices.SortFunc(all, func(a, b Group) int { return strings.Compare(a.ID, b.ID) })
	return all
}

// Group returns the group or alias that has an ID, in the form that idmap.Normalize gives.
func (g *Gateway) Group(id string) (Group, bool) {
	if found := g.registry.group(id); found != nil {
		return found.Group, true
	}
	return Group{}, false
}

// GroupByGSSI returns the one group or alias that has a number on TETRA.
func (g *Gateway) GroupByGSSI(gssi idmap.ISSI) (Group, bool) {
	g.registry.mu.RLock()
	defer g.registry.mu.RUnlock()
	if found := g.registry.groups.byGSSI[gssi]; len(found) == 1 {
		return found[0].Group, true
	}
	return Group{}, false
}

// Members returns the mapped users that a target stands for now, in order of ISSI, whatever the
// policy says: those of a group or alias, or the one user who has that ID.
func (g *Gateway) Members(id string) []idmap.Mapping {
	if m, mapped := g.directory.ByID(id); mapped {
		return []idmap.Mapping{m}
	}
	if found := g.registry.group(id); found != nil {
		return found.members(g.directory)
	}
	return nil
}

// RefreshGroups returns once the gateway shows all that any node had changed before the call.
func (g *Gateway) RefreshGroups(ctx context.Context) error {
	if err := g.store.RefreshSubscriptions(ctx); err != nil {
		return unavailable("reading groups", err)
	}
	return nil
}

// CheckGroups returns, for each group, why SetGroups would refuse it now, or nil.
// For a stored group that is a mapping which has since taken its ID or its GSSI.
func (g *Gateway) CheckGroups(groups []Group) []error {
	_, errs := g.registry.check(groups)
	return errs
}

// SetGroups stores all the groups or none, each in place of any with its ID. Their subscriptions
// follow the change before it returns. An error about a group is an *idmap.FieldError.
func (g *Gateway) SetGroups(ctx context.Context, groups ...Group) error {
	g.registry.defining.Lock()
	defer g.registry.defining.Unlock()
	if err := g.RefreshGroups(ctx); err != nil {
		return err
	}
	checked, errs := g.registry.check(groups)
	if err := cmp.Or(errs...); err != nil {
		return err
	}
	records := make([]Record, len(checked))
	for i, c := range checked {
		value, err := json.Marshal(c.Group)
		if err != nil {
			return err
		}
		records[i] = Record{GroupKeyPrefix + c.ID, value}
	}
	return saveGroups(ctx, g.store, records)
}

// DeleteGroup removes a group or alias. As with a mapping, the subscriptions on it stay stored and idle.
func (g *Gateway) DeleteGroup(ctx context.Context, id string) error {
	return saveGroups(ctx, g.store, []Record{{Key: GroupKeyPrefix + id}})
}

func saveGroups(ctx context.Context, s Store, records []Record) error {
	if err := s.SaveSubscriptions(ctx, records); err != nil {
		return unavailable("storing groups", err)
	}
	return nil
}
