package peering

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// ErrUnnamed is a body whose Reports do not say whose they are.
var ErrUnnamed = fmt.Errorf("%w: the Report names no user", iwf.ErrForbidden)

// Receipt is what became of a body's Reports, until they are stored.
type Receipt struct {
	peer    *Peer
	reports int
	refused []iwf.Refusal
	events  bool
}

// TakeReports gives the gateway the positions of MC users, and does not wait.
// sender is who the binding says sent them.
func (t *Table) TakeReports(p *Peer, body mcx.Body, sender string, tapped *Tapped) Receipt {
	receipt := Receipt{peer: p, reports: len(body.Reports)}
	for _, r := range body.Reports {
		id := p.subject(r, sender, len(body.Reports))
		m, err := t.userOf(p, id)
		if err != nil {
			receipt.refused = append(receipt.refused, iwf.Refusal{Target: id, Err: err})
			continue
		}
		message := messageOf(r, body.Info.CallingGroup, p.mode.AsClients)
		message.ISSI, message.Via = m.ISSI, p.Name
		p.tap(tapped, m.ISSI, true, mcx.Document{Reports: []mcx.Report{r}, Service: body.Service})
		p.set.Gateway.Receive(message)
		reason := message.Report.Reason
		receipt.events = receipt.events || message.Report.History || reason != iwf.ReasonInterval && reason != iwf.ReasonRequest
	}
	return receipt
}

// Verdict waits until the events among the Reports are stored.
func (r Receipt) Verdict(ctx context.Context) Verdict {
	s, v := r.peer.set, Verdict{Refused: r.refused}
	if len(r.refused) > 0 {
		first := r.refused[0]
		s.Audit.InfoContext(ctx, "report",
			"peer", r.peer.Name, "target", first.Target, "error", first.Err.Error(), "reports", len(r.refused), "outcome", "refused")
	}
	switch named := slices.ContainsFunc(r.refused, func(r iwf.Refusal) bool { return r.Target != "" }); {
	case len(r.refused) == r.reports && !named:
		return Verdict{Err: ErrUnnamed}
	case len(r.refused) == r.reports:
		v.Err = r.refused[0].Err
	case r.events:
		if err := s.Gateway.Sync(ctx); err != nil {
			v.Err = fmt.Errorf("%w: the report is being delivered, but is not stored: %w", iwf.ErrUnavailable, err)
		}
	}
	return v
}

// userOf returns the mapping of an MC user that a peer may speak for.
func (t *Table) userOf(p *Peer, id string) (idmap.Mapping, error) {
	m, mapped := p.set.Directory.ByAnyID(id)
	switch {
	case id == "":
		return m, ErrUnnamed
	case !t.serves(p, id) && (!mapped || !t.serves(p, m.MCID)):
		return m, fmt.Errorf("%w: the user's domain is not one that this peer serves", iwf.ErrForbidden)
	case !mapped:
		return m, iwf.ErrUnknownTarget
	case m.Home != idmap.HomeMC:
		return m, fmt.Errorf("%w: the user's position comes from TETRA", iwf.ErrForbidden)
	}
	return m, nil
}

// CancelAlert ends the emergency of the MC user whose alert a body cancels. A cancellation
// is always accepted. It does not end a radio's emergency, which the gateway's operator does.
func (t *Table) CancelAlert(ctx context.Context, p *Peer, info mcx.Info, requester string) Verdict {
	id := requester
	if info.OriginatedBy != "" {
		id = p.set.Resolve(info.OriginatedBy)
	}
	m, err := t.userOf(p, id)
	if err != nil {
		return Verdict{Refused: []iwf.Refusal{{Target: id, Err: err}}}
	}
	return Verdict{Err: p.set.Gateway.ClearEmergency(ctx, iwf.Watcher{Sink: p.Name, ID: requester}, m.ISSI)}
}

// subject returns whose position r is, or "". It is one of count Reports in its body.
func (p *Peer) subject(r mcx.Report, sender string, count int) string {
	s := p.set
	if id := s.Resolve(r.Target); r.Target != "" && id != p.own {
		return cmp.Or(id, Clip(r.Target, MaxName))
	}
	if issi, ours := requestedISSI(r.ID); ours {
		if m, ok := s.Directory.ByISSI(issi); ok && isRequestFor(r.ID, m) {
			return m.MCID
		}
		return ""
	}
	// A client's own Report, passed on as it was. Several in a body cannot all be the sender's.
	if s.Mapped(sender) && sender != p.Identity && count == 1 {
		return sender
	}
	return ""
}

// messageOf translates r. group is the one that the body's mcptt-info names, and
// relayed is set if the peer passes on only what the gateway asked for.
func messageOf(r mcx.Report, group string, relayed bool) iwf.Message {
	x := r.Extension
	report := iwf.Report{
		Position: r.Position, Located: r.Located, Time: r.Time, Exact: !r.Time.IsZero(),
		Status: x.Status, HasStatus: x.HasStatus,
		// A position from memory that has no time may be of any age.
		History: x.History || x.Cached && r.Located && r.Time.IsZero() && !r.Emergency,
	}
	if !r.Located {
		report.Cause = causeNamed(x.Cause)
	}
	_, answer := requestedISSI(r.ID)
	answer = answer || relayed
	fired := slices.IndexFunc(ownTriggers, func(t ownTrigger) bool { return slices.Contains(r.TriggerIDs, t.id) })
	asked := answer || fired >= 0
	switch {
	case r.Emergency:
		report.Reason = iwf.ReasonEmergency
	case x.Talker || group != "" && !asked:
		report.Reason = iwf.ReasonTalk
	case x.HasStatus:
		report.Reason = iwf.ReasonStatus
	case fired >= 0:
		report.Reason = ownTriggers[fired].reason
	case answer:
		report.Reason = iwf.ReasonRequest
	}
	if report.Reason == iwf.ReasonTalk {
		report.Group = Normal(cmp.Or(x.Group, group))
	}
	return iwf.Message{From: idmap.HomeMC, HasReport: true, Report: report, Unasked: !asked}
}

func causeNamed(name string) iwf.Cause {
	for c := iwf.CauseNoFix; c <= iwf.CauseFailed; c++ {
		if c.String() == name {
			return c
		}
	}
	if name == iwf.CauseRevoked.String() { // by another gateway's policy, and not by this one's
		return iwf.CauseRefused
	}
	return iwf.CauseNoFix
}
