package demo

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// company is the group of the first four radios.
var company = iwf.Group{ID: userID("company-7"), Name: "Engine Company 7", GSSI: 107, Members: []string{fmt.Sprintf("%d-%d", patrol, medic)}}

// locateGroup has the LMS name only the group, and waits for a Report of each member.
func (w *world) locateGroup(ctx context.Context, _ idmap.ISSI) (string, error) {
	const id = "where-company"
	if err := accepted(w.lms.Request(ctx, id, true, company.ID)); err != nil {
		return "", err
	}
	var found []string
	err := await(ctx, "a Report of each member at the LMS", func() bool {
		for len(w.reports) > 0 {
			if r := <-w.reports; r.ID == id && r.Located {
				member, _ := w.node.Directory.ByID(r.Target)
				found = append(found, member.Name+" at "+describe(r.Position))
			}
		}
		return len(found) == int(medic-patrol+1)
	})
	slices.Sort(found)
	return "the LMS has " + strings.Join(found, "\n     and "), err
}
