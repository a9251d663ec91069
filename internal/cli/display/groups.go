package display

import (
	"fmt"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

// listedMembers is how many entries a table of groups shows for each.
const listedMembers = 4

func gssi(g *iwfv1.Group) string { return when(g.GetGssi() != 0, number(g.GetGssi())) }

// Groups writes some of a list, the first with a heading.
func (p *Printer) Groups(groups []*iwfv1.Group, first bool) {
	if first && !p.JSON {
		p.Row("ID", "KIND", "GSSI", "USERS", "MEMBERS", "NAME")
	}
	for _, g := range groups {
		p.Message(g, func() {
			entries := g.GetMembers()
			members := strings.Join(entries[:min(len(entries), listedMembers)], " ") +
				when(len(entries) > listedMembers, fmt.Sprintf(" and %d more", len(entries)-listedMembers))
			p.Row(g.GetId(), g.GetKind(), gssi(g), number(g.GetUserCount()), members, g.GetName())
		})
	}
}

// Group writes one with its users.
func (p *Printer) Group(g *iwfv1.Group) {
	p.Message(g, func() {
		p.field("ID", g.GetId())
		p.field("Kind", g.GetKind())
		p.field("GSSI", gssi(g))
		p.field("Name", g.GetName())
		p.field("Members", strings.Join(g.GetMembers(), " "))
		p.field("Users", number(g.GetUserCount())+when(int(g.GetUserCount()) > len(g.GetUsers()), fmt.Sprintf(", of whom these are the first %d", len(g.GetUsers()))))
		for i, m := range g.GetUsers() {
			if i == 0 {
				p.line("")
				p.Row("ISSI", "MC ID", "HOME", "NAME")
			}
			p.Row(number(m.GetIssi()), m.GetMcId(), m.GetHome(), m.GetName())
		}
	})
}

// GroupWarnings writes what keeps a group from working as it was meant to.
func (p *Printer) GroupWarnings(g *iwfv1.Group) {
	if g.GetProblem() != "" {
		p.Line("warning: " + g.GetId() + ": " + g.GetProblem())
	}
	if unmapped := g.GetUnmapped(); len(unmapped) > 0 {
		p.Line("warning: " + g.GetId() + ": no user is mapped to " + strings.Join(unmapped, " "))
	}
}

// GroupsImported writes what an import did, or would do. For people it writes nothing if that failed.
func (p *Printer) GroupsImported(r *iwfv1.ImportGroupsResponse) {
	p.Message(r, func() {
		if len(r.GetErrors()) == 0 {
			p.Line(fmt.Sprintf("%d new, %d changed, %d unchanged%s", r.GetCreated(), r.GetUpdated(), r.GetUnchanged(),
				when(!r.GetApplied(), " (a dry run: nothing was imported)")))
		}
	})
}

// MemberLocations writes answers to LocateGroup, the first with a heading. In JSON each is a Location.
func (p *Printer) MemberLocations(answers []*iwfv1.LocateGroupResponse, first bool) {
	if first && len(answers) > 0 && !p.JSON {
		p.Row("ISSI", "MC ID", "POSITION", "TAKEN", "STATE", "NAME")
	}
	for _, answer := range answers {
		l := answer.GetLocation()
		p.Message(l, func() {
			state := phrase(when(l.GetEmergency(), "EMERGENCY"), l.GetCause(), when(l.GetCached(), "from memory"))
			p.Row(number(l.GetIssi()), l.GetMcId(), position(l), when(l.Latitude != nil, age(l)), state, answer.GetName())
		})
	}
}
