package iwf

import (
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Users finds a user by the ID of any MC service. A Gateway's Directory that is
// one too has policy take all of a requester's IDs for one requester.
type Users interface {
	ByAnyID(id string) (idmap.Mapping, bool)
}

// WithUsers returns a policy in which a rule that names one ID of a requester holds for that
// user's others. That is always so for a target. Gateway.SetPolicy does this by itself.
func (p Policy) WithUsers(users Users) Policy {
	p = slices.Clone(p)
	for i := range p {
		p[i].users = users
	}
	return p
}

func (g *Gateway) users() Users {
	users, _ := g.directory.(Users)
	return users
}

// userWith returns the mapping of a requester. One that has none is known by id alone.
func userWith(users Users, id string) idmap.Mapping {
	if users != nil {
		if m, mapped := users.ByAnyID(id); mapped {
			return m
		}
	}
	return idmap.Mapping{MCID: id}
}

// takesRequester reports whether r holds for a requester, who has an ISSI if it is on TETRA.
func (r *Rule) takesRequester(id string, issi uint64) bool {
	return matchesAny(r.Requesters, id, issi) || matchesUser(r.Requesters, userWith(r.users, id), 0)
}

// matchesUser reports whether an entry matches any of m's IDs, or the ISSI.
func matchesUser(entries []string, m idmap.Mapping, issi uint64) bool {
	return matchesAny(entries, m.MCID, issi) ||
		m.MCDataID != "" && matchesAny(entries, m.MCDataID, 0) || m.MCVideoID != "" && matchesAny(entries, m.MCVideoID, 0)
}

func hasSeveralIDs(m idmap.Mapping) bool { return m.MCDataID != "" || m.MCVideoID != "" }

// joinsRequesters reports whether some rule holds for one of m's IDs only because m has another.
// Any target's subscriptions may then be changed by a change of m.
func (p Policy) joinsRequesters(m idmap.Mapping) bool {
	return hasSeveralIDs(m) && slices.ContainsFunc(p, func(r Rule) bool {
		return matchesUser(r.Requesters, m, 0) &&
			slices.ContainsFunc(slices.Collect(m.IDs()), func(id string) bool { return !matchesAny(r.Requesters, id, 0) })
	})
}
