package iwf

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/hours"
)

// Action is something that a watcher does to a target.
type Action string

// The actions.
const (
	ActionLocate Action = "locate"
	ActionTrack  Action = "track"
	ActionTalker Action = "talker"
	// ActionHistory is asking where a target has been. Rules were written before there was such a thing, so one that allows
	// and names no actions grants it to no peer, and to an operator only if they may locate and track that target.
	ActionHistory Action = "history"
)

const (
	defaultPause = time.Hour
	// longestLimit bounds a rule's duration and pause.
	longestLimit = 366 * 24 * time.Hour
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

	// The rest limits what a rule allows, and plays no part in whether it matches. An emergency overrides it.

	// Hours are windows such as "Mon-Fri 22:00-06:00", on the wall clock of TimeZone, an IANA name.
	Hours    []string `yaml:"hours"`
	TimeZone string   `yaml:"time_zone"`
	// MaxDuration is the longest that one watcher may track one target without a Pause, whose default is an hour.
	MaxDuration time.Duration `yaml:"max_duration"`
	Pause       time.Duration `yaml:"pause"`

	// week is Hours, once the rule is compiled.
	week *hours.Week
	// users is nil until Policy.WithUsers.
	users Users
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
		if a != ActionLocate && a != ActionTrack && a != ActionTalker && a != ActionHistory {
			return fmt.Errorf("actions[%d]: must be locate, track, talker or history, not %q", i, a)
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
	return r.validateLimits()
}

func (r Rule) validateLimits() error {
	const onlyAllow = "limits what a rule allows, so it belongs in one with effect: allow"
	switch {
	case r.Hours != nil && r.Effect == "deny":
		return errors.New("hours: " + onlyAllow)
	case r.MaxDuration != 0 && r.Effect == "deny":
		return errors.New("max_duration: " + onlyAllow)
	case r.TimeZone != "" && r.Hours == nil:
		return errors.New("time_zone: means nothing without hours")
	case r.Pause != 0 && r.MaxDuration == 0:
		return errors.New("pause: means nothing without max_duration")
	case r.MaxDuration != 0 && (r.MaxDuration < time.Second || r.MaxDuration > longestLimit):
		return errors.New("max_duration: must be from a second to a year")
	case r.Pause != 0 && (r.Pause < time.Second || r.Pause > longestLimit):
		return errors.New("pause: must be from a second to a year")
	}
	r.week = nil
	return cmp.Or(notEmptied("hours", r.Hours), r.compile())
}

func (r *Rule) compile() error {
	if len(r.Hours) == 0 || r.week != nil {
		return nil
	}
	zone, err := hours.Zone(r.TimeZone)
	if err != nil {
		return fmt.Errorf("time_zone: %w", err)
	}
	if r.week, err = hours.Parse(r.Hours, zone); err != nil {
		return fmt.Errorf("hours%w", err)
	}
	return nil
}

// compiled returns a valid policy in the form in which the gateway holds it.
func (p Policy) compiled() (_ Policy, err error) {
	p = p.normalized()
	for i := range p {
		p[i].week = nil // the rule may be a changed copy of one in force
		err = cmp.Or(err, p[i].compile())
	}
	return p, err
}

func (r Rule) limits() bool { return len(r.Hours) > 0 || r.MaxDuration != 0 }

func (r *Rule) pause() time.Duration { return cmp.Or(r.Pause, defaultPause) }

// notEmptied keeps the removal of a list's last entry from opening a rule to everyone.
func notEmptied[T any](key string, list []T) error {
	if list != nil && len(list) == 0 {
		return fmt.Errorf("%s: is empty: remove the rule, or leave the key out to match all", key)
	}
	return nil
}

// Explain returns whether the policy lets w do a to the user m, and the index of
// the rule that decides it. That is -1 if no rule matches. It leaves that rule's hours and duration aside.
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
	for i := range p {
		r := &p[i]
		if matchesAny(r.Peers, w.Sink, 0) && p.covers(r, w, a, m) &&
			r.takesRequester(w.ID, requester) && matchesUser(r.Targets, m, uint64(m.ISSI)) {
			return i, r.Effect == "allow"
		}
	}
	return -1, false
}

// covers reports whether r's actions take in a.
func (p Policy) covers(r *Rule, w Watcher, a Action, m idmap.Mapping) bool {
	if len(r.Actions) > 0 {
		return slices.Contains(r.Actions, a)
	}
	return a != ActionHistory || r.Effect == "deny" || w.Sink == OperatorSink && p.allows(w, ActionLocate, m) && p.allows(w, ActionTrack, m)
}

// deciding returns the rule that decides, or nil.
func (p Policy) deciding(w Watcher, a Action, m idmap.Mapping) *Rule {
	if i, _ := p.decide(w, a, m); i >= 0 {
		return &p[i]
	}
	return nil
}

// boundingHistory returns the rules in whose hours a position must have been taken for w to have it from history.
func (p Policy) boundingHistory(w Watcher, m idmap.Mapping) []*Rule {
	rule := p.deciding(w, ActionHistory, m)
	if rule == nil || len(rule.Actions) > 0 {
		return []*Rule{rule}
	}
	return []*Rule{rule, p.deciding(w, ActionLocate, m), p.deciding(w, ActionTrack, m)}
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
