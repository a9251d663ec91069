package feed

import (
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// largestRule is the most ISSIs of a range rule that are asked without being named.
// A wider rule is there to catch whoever turns up, and most of its radios do not exist.
const largestRule = 10_000

// users is whom a feed is for. It is asked on the path of each report, so a long list is looked up and not searched.
type users struct {
	everybody bool
	ids       map[string]bool
	issis     map[idmap.ISSI]bool
	ranges    sds.Ranges
	patterns  []*regexp.Regexp
}

func parseUsers(entries []string) (*users, error) {
	if entries != nil && len(entries) == 0 {
		return nil, errors.New("users: is empty: remove the feed, or leave the key out to send everybody")
	}
	u := &users{everybody: entries == nil, ids: map[string]bool{}, issis: map[idmap.ISSI]bool{}}
	for i, entry := range entries {
		if err := u.add(strings.TrimSpace(entry)); err != nil {
			return nil, fmt.Errorf("users[%d]: %w", i, err)
		}
	}
	return u, nil
}

func (u *users) add(entry string) error {
	switch {
	case strings.Trim(entry, "0123456789- ") == "":
		issis, err := sds.ParseRange(entry)
		if issis.First == issis.Last {
			u.issis[issis.First] = true
		} else {
			u.ranges = append(u.ranges, issis)
		}
		return err
	case strings.Contains(entry, "*"):
		if user, host, found := strings.Cut(entry, "@"); found {
			entry = user + "@" + strings.ToLower(host)
		}
		pattern, err := regexp.Compile("^" + strings.ReplaceAll(regexp.QuoteMeta(entry), `\*`, ".*") + "$")
		u.patterns = append(u.patterns, pattern)
		return err
	}
	id, err := idmap.Normalize(entry)
	if err != nil {
		return fmt.Errorf("%.80q is no MC service ID, ISSI or range of ISSIs", entry)
	}
	u.ids[id] = true
	for _, other := range idmap.OtherSpellings(id) {
		u.ids[other] = true
	}
	return nil
}

func (u *users) covers(m idmap.Mapping) bool {
	return u.everybody || u.issis[m.ISSI] || u.ranges.Contains(m.ISSI) || u.names(m.MCID) || u.names(m.MCDataID) || u.names(m.MCVideoID)
}

func (u *users) names(id string) bool {
	return id != "" && (u.ids[id] || slices.ContainsFunc(u.patterns, func(p *regexp.Regexp) bool { return p.MatchString(id) }))
}

// asked yields those who are asked for their positions if the feed has an interval, some perhaps twice.
func (u *users) asked(d *idmap.Directory) iter.Seq[idmap.Mapping] {
	return func(yield func(idmap.Mapping) bool) {
		offer := func(m idmap.Mapping, mapped bool) bool { return !mapped || !u.covers(m) || yield(m) }
		for m := range d.After(0) {
			if !offer(m, true) {
				return
			}
		}
		for id := range u.ids {
			if !offer(d.ByAnyID(id)) {
				return
			}
		}
		for _, span := range u.spans(d.Ranges()) {
			for issi := span.First; issi <= span.Last; issi++ {
				if !offer(d.ByISSI(issi)) {
					return
				}
			}
		}
	}
}

// spans returns the parts of the rules in which users may be asked.
func (u *users) spans(rules []idmap.Range) (spans sds.Ranges) {
	for issi := range u.issis {
		spans = append(spans, sds.Range{First: issi, Last: issi})
	}
	for _, rule := range rules {
		if rule.Last-rule.First < largestRule {
			spans = append(spans, sds.Range{First: rule.First, Last: rule.Last})
			continue
		}
		for _, named := range u.ranges {
			spans = append(spans, sds.Range{First: max(rule.First, named.First), Last: min(rule.Last, named.Last)})
		}
	}
	return spans
}
