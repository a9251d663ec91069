package iwf

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Action is something that a watcher does to a target.
type Action string

// The actions.
const (
	ActionLocate Action = "locate"
	ActionTrack  Action = "track"
	ActionTalker Action = "talker"
)

// Policy says who may do what to whom. The first rule that matches decides. An
// empty Policy allows everything; any other refuses what no rule allows.
// It does not keep an emergency from a sink's Audience.
type Policy []Rule

// Rule matches when each of its lists is nil or has an entry that matches.
// In an entry, * stands for any text.
type Rule struct {
	// Effect is "allow" or "deny".
	Effect string `yaml:"effect" case:"any"`
	// Peers are names of sinks.
	Peers []string `yaml:"peers"`
	// Requesters are SIP URIs, operators' names, ISSIs, or ranges such as 4000-4099.
	Requesters []string `yaml:"requesters"`
	// Targets are MC service IDs, ISSIs or ranges.
	Targets []string `yaml:"targets"`
	Actions []Action `yaml:"actions" case:"any"`
}

// Validate names the first rule that cannot be used.
func (p Policy) Validate() error {
	for i, r := range p {
		if err := r.validate(); err != nil {
			return fmt.Errorf("[%d].%w", i, err)
		}
	}
	return nil
}

func (r Rule) validate() error {
	if r.Effect != "allow" && r.Effect != "deny" {
		return fmt.Errorf("effect: must be allow or deny, not %q", r.Effect)
	}
	if err := cmp.Or(
		notEmptied("peers", r.Peers), notEmptied("requesters", r.Requesters), notEmptied("targets", r.Targets), notEmptied("actions", r.Actions),
	); err != nil {
		return err
	}
	for i, a := range r.Actions {
		if a != ActionLocate && a != ActionTrack && a != ActionTalker {
			return fmt.Errorf("actions[%d]: must be locate, track or talker, not %q", i, a)
		}
	}
	for i, entry := range r.Requesters {
		if _, _, numeric := parseRange(entry); !numeric && entry != "" && strings.Trim(entry, "0123456789- ") == "" {
			return fmt.Errorf("requesters[%d]: %q is no ISSI or rising range of ISSIs", i, entry)
		}
	}
	for i, entry := range r.Targets {
		if _, _, numeric := parseRange(entry); !numeric && !strings.ContainsAny(entry, ":*") {
			return fmt.Errorf("targets[%d]: %q is no SIP URI, ISSI or rising range of ISSIs", i, entry)
		}
	}
	return nil
}

// notEmptied keeps the removal of a list's last entry from opening a rule to everyone.
func notEmptied[T any](key string, list []T) error {
	if list != nil && len(list) == 0 {
		return fmt.Errorf("%s: is empty: remove the rule, or leave the key out to match all", key)
	}
	return nil
}

// Explain returns whether the policy lets w do a to the user m, and the index of
// the rule that decides it. That is -1 if no rule matches.
func (p Policy) Explain(w Watcher, a Action, m idmap.Mapping) (rule int, allowed bool) {
	return p.normalized().decide(w, a, m)
}

// decide is Explain for a normalized policy.
func (p Policy) decide(w Watcher, a Action, m idmap.Mapping) (rule int, allowed bool) {
	if len(p) == 0 {
		return -1, true
	}
	w, _ = w.Split()
	requester, _ := strconv.ParseUint(w.ID, 10, 32)
	for i, r := range p {
		if (len(r.Actions) == 0 || slices.Contains(r.Actions, a)) && matchesAny(r.Peers, w.Sink, 0) &&
			matchesAny(r.Requesters, w.ID, requester) && matchesAny(r.Targets, m.MCID, uint64(m.ISSI)) {
			return i, r.Effect == "allow"
		}
	}
	return -1, false
}

func (p Policy) allows(w Watcher, a Action, m idmap.Mapping) bool {
	_, allowed := p.decide(w, a, m)
	return allowed
}

// normalized writes the rules' SIP URIs as identities are written, so that a
// host in capitals cannot make a deny rule miss.
func (p Policy) normalized() Policy {
	normalize := func(entries []string) []string {
		entries = slices.Clone(entries)
		for i, entry := range entries {
			if uri, err := idmap.Normalize(entry); err == nil {
				entries[i] = uri
			} else if user, host, ok := strings.Cut(entry, "@"); ok && strings.Contains(user, ":") {
				entries[i] = user + "@" + strings.ToLower(host)
			}
		}
		return entries
	}
	p = slices.Clone(p)
	for i := range p {
		p[i].Requesters, p[i].Targets = normalize(p[i].Requesters), normalize(p[i].Targets)
	}
	return p
}

func matchesAny(entries []string, name string, number uint64) bool {
	others := idmap.OtherSpellings(name)
	return len(entries) == 0 || slices.ContainsFunc(entries, func(entry string) bool {
		low, high, numeric := parseRange(entry)
		return numeric && number != 0 && low <= number && number <= high || matches(entry, name) ||
			slices.ContainsFunc(others, func(other string) bool { return matches(entry, other) })
	})
}

func parseRange(entry string) (low, high uint64, ok bool) {
	if entry == "" || entry[0] < '0' || entry[0] > '9' {
		return 0, 0, false
	}
	first, last, isRange := strings.Cut(entry, "-")
	if !isRange {
		last = first
	}
	low, errLow := strconv.ParseUint(strings.TrimSpace(first), 10, 32)
	high, errHigh := strconv.ParseUint(strings.TrimSpace(last), 10, 32)
	return low, high, errLow == nil && errHigh == nil && low <= high
}

// matches is not path.Match, to which ?, [ and / in a URI would mean something.
func matches(pattern, name string) bool {
	part, pattern, wild := strings.Cut(pattern, "*")
	name, ok := strings.CutPrefix(name, part)
	if !ok || !wild {
		return ok && name == ""
	}
	for {
		part, pattern, wild = strings.Cut(pattern, "*")
		if !wild {
			return strings.HasSuffix(name, part)
		}
		_, name, ok = strings.Cut(name, part)
		if !ok {
			return false
		}
	}
}
