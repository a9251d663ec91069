package requester

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// deliverFallback sends an emergency that no peer took. The operator named its destination, which
// need be no requester. The gateway never poses as a radio, and only LIP can name one.
func (s *Service) deliverFallback(ctx context.Context, n *iwf.Notification) error {
	settings := s.settings.Load()
	d := delivery{to: issiOf(n.Watcher), reply: wholeReport(sds.ProtocolLIP), reason: lip.ReasonEmergency}
	if d.to == 0 || settings.issi == 0 {
		return fmt.Errorf("%w: a fallback to %q needs that to be an ISSI or a group, and tetra.issi to be set", iwf.ErrRejected, n.Watcher.ID)
	}
	listed := settings.destination(d.to)
	if listed != nil {
		d.bearer = listed.bearer
	}
	user, isMCUser := s.mcUser(n.Target)
	if isMCUser {
		n.ISSI = user.ISSI
	}
	d.reply.Named = !isMCUser || !s.air.SendsAs(n.ISSI, d.to, d.bearer, "")
	if listed != nil && !d.reply.Named {
		d.reply.Protocol = listed.protocol
	}
	n.Report.Emergency = true
	return s.report(ctx, n, d, nil)
}

// deliverRevocation tells a requester that policy has ended its request or its triggers.
func (s *Service) deliverRevocation(ctx context.Context, n *iwf.Notification) error {
	replies, err := revoked(n)
	if err != nil {
		return fmt.Errorf("%w: %w", iwf.ErrRejected, err)
	}
	user, isMCUser := s.mcUser(n.Target)
	d := delivery{to: issiOf(n.Watcher), reason: lip.ReasonUserApplication, fromGateway: !isMCUser || user.ISSI != n.ISSI}
	n.Report = iwf.Report{Cause: iwf.CauseRevoked}
	if n.Answer {
		d.reason, n.Report.Cause = lip.ReasonRequest, iwf.CauseRefused
	}
	var rejected error
	for _, d.reply = range replies {
		switch err := s.report(ctx, n, d, nil); {
		case errors.Is(err, iwf.ErrRejected):
			rejected = err
		case err != nil:
			return err
		}
	}
	return rejected
}

// revoked returns the replies that n ends: one for all LIP triggers, and one for each LRRP request.
func revoked(n *iwf.Notification) (replies []reply, err error) {
	if n.Answer {
		asked, err := decodeNote[reply](n.Note)
		return []reply{asked}, err
	}
	m, err := decodeNote[memory](n.Note)
	for _, t := range m.Triggers {
		if !slices.ContainsFunc(replies, t.sharesReport) {
			replies = append(replies, t.Reply)
		}
	}
	return replies, err
}

func (s *Service) mcUser(id string) (idmap.Mapping, bool) {
	user, mapped := s.directory.ByID(id)
	return user, mapped && user.Home == idmap.HomeMC
}
