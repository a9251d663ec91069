package radio

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// groupAir is an Air that reaches groups, as [air.Router] does.
type groupAir interface {
	GroupBearer(radios []idmap.ISSI, bearer string, within time.Duration) (name string, ok bool)
	SendToGroup(o air.Outgoing, answers int)
}

// CanAskGroup implements [iwf.GroupSource].
func (s *Source) CanAskGroup(members []idmap.Mapping, within time.Duration) bool {
	_, _, ok := s.groupRoute(members, within)
	return ok
}

// groupRoute returns the one profile and bearer of radios that can be asked together.
func (s *Source) groupRoute(members []idmap.Mapping, within time.Duration) (p *profile, bearer string, ok bool) {
	settings := s.settings.Load()
	p = settings.profile(members[0].Profile)
	router, reachesGroups := s.o.Air.(groupAir)
	differs := func(m idmap.Mapping) bool { return settings.profile(m.Profile) != p }
	if !reachesGroups || len(members) > p.MaxGroup || p.ops&iwf.OpLocate == 0 || slices.ContainsFunc(members, differs) {
		return nil, "", false
	}
	issis := make([]idmap.ISSI, len(members))
	for i, m := range members {
		issis[i] = m.ISSI
	}
	bearer, ok = router.GroupBearer(issis, p.Bearer, within)
	return p, bearer, ok
}

// AskGroup implements [iwf.GroupSource].
func (s *Source) AskGroup(gssi idmap.ISSI, members []idmap.Mapping, c iwf.Command, check func() error) {
	p, bearer, ok := s.groupRoute(members, math.MaxInt64) // CanAskGroup has seen to the budget
	if !ok {
		c.Sent(iwf.ErrUnsupported)
		return
	}
	m, err := LIPMessage(p.immediateRequests(p.lipReports(c.Details))[0])
	if err != nil {
		c.Sent(fmt.Errorf("%w: %w", iwf.ErrInvalid, err))
		return
	}
	m.From, m.To = s.o.ISSI, gssi
	for _, member := range members {
		s.publish(member.ISSI, gssi, false, m)
	}
	s.o.Air.(groupAir).SendToGroup(air.Outgoing{
		Message: m, Bearer: bearer, Priority: c.Priority, Deadline: c.Deadline, Trace: c.Trace, Check: check, Sent: c.Sent,
	}, len(members))
}
