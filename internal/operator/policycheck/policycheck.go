// Package policycheck finds the entries of a policy that match nobody. Such an
// entry is most often a slip of the pen, and in a deny rule it denies nothing.
package policycheck

import (
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Known is everybody whom a rule can name.
type Known struct {
	Peers, Operators []string
	// Identities are the peers' own SIP URIs.
	Identities []string
	// Requesters are the ISSIs that may ask, or are sent reports.
	Requesters sds.Ranges
	// Directory is nil if the mappings could not be read. What depends on them is then let pass.
	Directory *idmap.Directory
}

// Finding is one entry that matches nobody. As an error, it starts with its key within the policy.
type Finding struct {
	Key, Problem string
	// Mistake is false for an entry that may be right all the same, such as a range kept for later.
	Mistake bool
}

func (f Finding) Error() string { return f.Key + ": " + f.Problem }

// Check returns the findings in the order of the rules.
func (k Known) Check(p iwf.Policy) (findings []Finding) {
	for i, rule := range p {
		for _, list := range []struct {
			key     string
			entries []string
			check   func(string) (problem string, mistake bool)
		}{{"peers", rule.Peers, k.peer}, {"requesters", rule.Requesters, k.requester}, {"targets", rule.Targets, k.target}} {
			for j, entry := range list.entries {
				// An allow rule that misses refuses somebody, and that shows by itself.
				if problem, mistake := list.check(entry); mistake || problem != "" && rule.Effect == "deny" {
					key := fmt.Sprintf("[%d].%s[%d]", i, list.key, j)
					findings = append(findings, Finding{key, fmt.Sprintf("%q %s", entry, problem), mistake})
				}
			}
		}
	}
	return findings
}

// NeedsMappings reports whether Check would look at the Directory.
func NeedsMappings(p iwf.Policy) bool {
	return slices.ContainsFunc(p, func(r iwf.Rule) bool {
		return len(r.Targets) > 0 || slices.ContainsFunc(r.Requesters, func(entry string) bool { return isURI(entry) || isISSIs(entry) })
	})
}

func isPattern(entry string) bool { return strings.Contains(entry, "*") }
func isURI(entry string) bool     { return strings.ContainsAny(entry, ":@") }

func isISSIs(entry string) bool {
	_, err := sds.ParseRange(entry)
	return err == nil
}

// matcher compares as the policy does: * is any text, and the case of a URI's host does not matter.
func matcher(entry string) func(string) bool {
	if uri, err := idmap.Normalize(entry); err == nil {
		entry = uri
	} else if user, host, found := strings.Cut(entry, "@"); found && strings.Contains(user, ":") {
		entry = user + "@" + strings.ToLower(host)
	}
	matches := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(entry), `\*`, ".*") + "$").MatchString
	return func(name string) bool {
		return matches(name) || slices.ContainsFunc(idmap.OtherSpellings(name), matches)
	}
}

// unmatched is the verdict on an entry that matches none of names. A pattern may
// be meant for somebody yet to come, unless it looks like a misspelling.
func unmatched(entry, problem string, names iter.Seq[string]) (string, bool) {
	hint := Hint(entry, names)
	return problem + hint, hint != "" || !isPattern(entry)
}

func (k Known) peer(entry string) (problem string, mistake bool) {
	if slices.ContainsFunc(k.Peers, matcher(entry)) {
		return "", false
	}
	return unmatched(entry, "matches none of "+strings.Join(k.Peers, ", "), slices.Values(k.Peers))
}

func (k Known) target(entry string) (problem string, mistake bool) {
	if k.Directory == nil || entry == "*" {
		return "", false
	}
	users := mappings{k.Directory}
	if issis, err := sds.ParseRange(entry); err == nil {
		switch {
		case users.within(issis):
			return "", false
		case issis.First < issis.Last:
			return "has no mapped ISSI in it", false
		}
		return unmatched(entry, "is an ISSI with no mapping", users.issis())
	}
	if users.match(entry) {
		return "", false
	}
	return unmatched(entry, "matches no mapped user", users.idsLike(entry))
}

func (k Known) requester(entry string) (problem string, mistake bool) {
	matches := matcher(entry)
	switch {
	case matches("") || slices.ContainsFunc(k.Operators, matches) || slices.ContainsFunc(k.Identities, matches):
		return "", false
	case isISSIs(entry):
		return k.tetraRequester(entry)
	case isURI(entry):
		return k.mcRequester(entry)
	case isPattern(entry) && (strings.Trim(entry, "*0123456789") == "" || entry[0] == '*'):
		return "", false // it may be meant for ISSIs or for URIs
	}
	return unmatched(entry, "matches no name in auth.users", slices.Values(k.Operators))
}

func (k Known) tetraRequester(entry string) (problem string, mistake bool) {
	issis, _ := sds.ParseRange(entry) // the caller has tried it
	listed := slices.ContainsFunc(k.Requesters, func(r sds.Range) bool { return r.First <= issis.Last && issis.First <= r.Last })
	if listed || k.Directory == nil || (mappings{k.Directory}).within(issis) {
		return "", false
	}
	var ends []string
	for _, r := range k.Requesters {
		ends = append(ends, fmt.Sprint(r.First), fmt.Sprint(r.Last))
	}
	return "is not in tetra.requesters or tetra.destinations, and has no mapping" + Hint(entry, slices.Values(ends)), issis.First == issis.Last
}

// An MC user needs no mapping in order to ask, so only a likely misspelling is a
// mistake. A name that differs in its digits alone is taken for a colleague's.
func (k Known) mcRequester(entry string) (problem string, mistake bool) {
	if k.Directory == nil {
		return "", false
	}
	users := mappings{k.Directory}
	if users.match(entry) {
		return "", false
	}
	bare := withoutDigits(entry)
	hint := Hint(entry, func(yield func(string) bool) {
		for _, names := range []iter.Seq[string]{slices.Values(k.Identities), users.idsLike(entry)} {
			for name := range names {
				if withoutDigits(name) == bare {
					continue
				}
				if !yield(name) {
					return
				}
			}
		}
	})
	if hint != "" {
		return "matches no mapped user and no peer" + hint, true
	}
	return "matches no mapped user; a requester needs no mapping, so check the spelling yourself", false
}

func withoutDigits(s string) string {
	return strings.Map(func(r rune) rune {
		if '0' <= r && r <= '9' {
			return -1
		}
		return r
	}, s)
}
