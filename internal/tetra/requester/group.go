package requester

import (
	"cmp"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// findGroup makes q one about the group whose GSSI it names, if there is one. Reports then come from
// each member, as they would from radios. Responses come from the gateway, since a group sends nothing.
func (s *Service) findGroup(q *request) {
	group, found := s.gateway.GroupByGSSI(q.about)
	if _, taken := s.directory.ByID(group.ID); !found || taken {
		return
	}
	q.group, q.user = true, idmap.Mapping{MCID: group.ID, ISSI: q.about}
	q.members = slices.DeleteFunc(s.gateway.Members(group.ID), func(m idmap.Mapping) bool { return m.Home != idmap.HomeMC })
}

// allowed reports whether the policy lets a requester do a to what q is about, or to any of its members.
func (s *Service) allowed(requester idmap.ISSI, a iwf.Action, q *request) bool {
	users := q.members
	if len(users) == 0 {
		users = []idmap.Mapping{{MCID: q.user.MCID, ISSI: q.about, Home: cmp.Or(q.user.Home, idmap.HomeMC)}}
	}
	return slices.ContainsFunc(users, func(m idmap.Mapping) bool { return s.gateway.Allowed(watcher(requester), a, m) })
}

// errOneShotOnGroup refuses a trigger that the first member to fire it would end for all the others.
const errOneShotOnGroup = failure(lip.ResultTriggersNotSupported)

// subscriptionOf returns the pair whose memory n belongs to.
func subscriptionOf(n *iwf.Notification) pair {
	return pair{issiOf(n.Watcher), cmp.Or(n.Group, n.Target)}
}
