package requester

import (
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// withheld reports whether a limit on tracking has come to hold for n since the core let it go.
func (s *Service) withheld(n *iwf.Notification, user idmap.Mapping) bool {
	action := iwf.ActionTrack
	switch {
	case !n.Report.Located || n.Report.Emergency || n.Report.Reason == iwf.ReasonEmergency:
		return false
	case n.Answer:
		action = iwf.ActionLocate
	case n.Report.Talker:
		action = iwf.ActionTalker
	}
	return s.gateway.Withholds(n.Watcher, action, user) != nil
}
