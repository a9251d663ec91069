package sipmc

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// takeReports gives the gateway the positions of MC users.
func (x *exchange) takeReports(ctx context.Context) sipnet.Response {
	var refused []iwf.Refusal
	events, unnamed := false, 0
	for _, r := range x.body.Reports {
		id := x.subject(r)
		m, mapped := x.directory.ByID(id)
		var err error
		switch {
		case id == "":
			unnamed++
			err = fmt.Errorf("%w: the Report names no user", iwf.ErrForbidden)
		case x.roster.serverOf(id) != x.peer:
			err = fmt.Errorf("%w: the user's domain is not one that this peer serves", iwf.ErrForbidden)
		case !mapped:
			err = iwf.ErrUnknownTarget
		case m.Home != idmap.HomeMC:
			err = fmt.Errorf("%w: the user's position comes from TETRA", iwf.ErrForbidden)
		}
		if err != nil {
			refused = append(refused, iwf.Refusal{Target: id, Err: err})
			continue
		}
		message := messageOf(r, x.body.Info.CallingGroup)
		message.ISSI, message.Via = m.ISSI, x.peer.Name
		x.tapReport(m.ISSI, r)
		x.gateway.Receive(message)
		events = events || message.Report.History || message.Report.Reason != iwf.ReasonInterval && message.Report.Reason != iwf.ReasonRequest
	}
	x.turn.pass()
	var err error
	if len(refused) > 0 {
		x.auditRefusal(ctx, "report", "peer", x.peer.Name, "target", refused[0].Target, "error", refused[0].Err.Error(), "reports", len(refused))
	}
	switch {
	case unnamed == len(x.body.Reports):
		return sipnet.Refusal(sip.StatusForbidden, noTarget+": name the user in mcptt-reporting-uri or mcptt-calling-user-id")
	case len(refused) == len(x.body.Reports):
		err = refused[0].Err
	case events:
		if err = x.gateway.Sync(ctx); err != nil {
			err = fmt.Errorf("%w: the report is being delivered, but is not stored: %w", iwf.ErrUnavailable, err)
		}
	}
	return x.verdict(refused, err, sip.StatusServiceUnavailable)
}

// subject returns whose position r is, or "".
func (x *exchange) subject(r mcx.Report) string {
	if id := normal(r.Target); r.Target != "" && id != x.roster.Identity {
		return cmp.Or(id, clip(r.Target, maxName))
	}
	if issi, ours := requestedISSI(r.ID); ours {
		if m, ok := x.directory.ByISSI(issi); ok && isRequestFor(r.ID, m) {
			return m.MCID
		}
		return ""
	}
	// A client's own Report, passed on as it was. Several in a body cannot all be the sender's.
	sender := cmp.Or(assertedIdentity(x.Request), plainURI(x.From().Address))
	if _, mapped := x.directory.ByID(sender); mapped && sender != x.peer.Identity && len(x.body.Reports) == 1 {
		return sender
	}
	return ""
}

// messageOf translates r. group is the one that the body's mcptt-info names.
func messageOf(r mcx.Report, group string) iwf.Message {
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
		report.Group = normal(cmp.Or(x.Group, group))
	}
	return iwf.Message{From: idmap.HomeMC, HasReport: true, Report: report, Unasked: !asked}
}

func causeNamed(name string) iwf.Cause {
	for c := iwf.CauseNoFix; c <= iwf.CauseFailed; c++ {
		if c.String() == name {
			return c
		}
	}
	return iwf.CauseNoFix
}
