package peering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

var spareReports = sync.Pool{New: func() any { return new([]mcx.Report) }}

// audience sends emergencies and talkers' locations to the peer itself, or to its dispatchers.
func (p *Peer) audience(m idmap.Mapping, r iwf.Report) []iwf.Watcher {
	wanted := r.Reason == iwf.ReasonEmergency && byDefault(p.Emergencies) || r.Talker && byDefault(p.Talkers)
	if !wanted || p.mode.AsClients && !p.set.Table().actsAs(idIn(m, p.service), p) {
		return nil
	}
	return p.standing
}

// Deliver sends a batch as one message.
func (p *Peer) Deliver(ctx context.Context, batch []iwf.Notification) error {
	// A reload may have changed the release or the mode since the batch was made.
	if len(batch) > 1 && (p.Release < int(mcx.Release18) || p.mode.AsClients) {
		return p.deliverHalves(ctx, batch)
	}
	from, to := p.own, p.Identity
	requester, service := p.requesterOf(batch[0].Watcher)
	switch n := &batch[0]; {
	case !p.mode.AsClients:
		to = cmp.Or(Normal(requester), to)
	case erases(n):
		p.health.withheld.Add(1)
		return nil
	case n.Target != "":
		if id := p.set.IDIn(n.Target, p.service); p.set.Table().actsAs(id, p) {
			from = id
		}
	}
	spans := startReportSpans(p, batch)
	response, err := p.sendReports(ctx, from, to, service, batch)
	if err == nil && !response.OK() {
		err = p.refusalOf(from, response)
	}
	endSpans(spans, err)
	if len(batch) > 1 && response.Outcome == TooLarge {
		return p.deliverHalves(ctx, batch)
	}
	if err == nil {
		p.set.telemetry.delivered(ctx, p, batch)
	}
	return err
}

// erases reports whether a server that stores each of a client's Reports as its
// last position would lose a good one by n. An emergency is worth that.
func erases(n *iwf.Notification) bool {
	return (!n.Report.Located || n.Report.History) && n.Report.Reason != iwf.ReasonEmergency && !n.Fallback
}

// refusalOf returns the refusal of Reports as the gateway wants it from a sink.
func (p *Peer) refusalOf(from string, response Response) error {
	_, ownAccount := p.linkConfig.Accounts.ByID[from]
	if response.unauthenticated() && !ownAccount && p.Credentials == "" {
		// Every Report fails alike, so they can wait for the password with no other held up.
		return errors.New(response.String())
	}
	if p.keeper == nil || response.passing() {
		return errorOf(response)
	}
	// A server may take Reports only from a registered client.
	state, held := p.keeper.Hurry(from)
	if held && state == registration.Pending || !held && p.set.users.wanted(p, from) {
		return fmt.Errorf("%s, and %s is not yet registered", response, from)
	}
	return errorOf(response)
}

func (p *Peer) deliverHalves(ctx context.Context, batch []iwf.Notification) error {
	first := p.Deliver(ctx, batch[:len(batch)/2])
	if first != nil && !errors.Is(first, iwf.ErrRejected) {
		return first
	}
	return cmp.Or(p.Deliver(ctx, batch[len(batch)/2:]), first)
}

func (p *Peer) sendReports(ctx context.Context, from, to string, service mcx.Service, batch []iwf.Notification) (Response, error) {
	spare := spareReports.Get().(*[]mcx.Report)
	defer spareReports.Put(spare)
	all := slices.Grow((*spare)[:0], len(batch))[:len(batch)]
	*spare = all
	var tapped Tapped
	for i := range batch {
		p.translate(&all[i], &batch[i])
		all[i].Target = p.set.IDIn(all[i].Target, service)
		p.tap(&tapped, batch[i].ISSI, false, mcx.Document{Reports: all[i : i+1], Service: service})
	}
	document := mcx.Document{Reports: all, MarkNormal: p.mode != Direct, Service: service}
	response, err := p.send(ctx, reports, Message{From: from, To: to, Body: mcx.Body{Document: document}})
	p.TapOutcome(tapped, true, response, err)
	return response, err
}

func (p *Peer) translate(to *mcx.Report, n *iwf.Notification) {
	r := &n.Report
	*to = mcx.Report{
		ID: n.RequestID, Emergency: r.Emergency, TriggerIDs: n.Fired, Target: n.Target,
		Located: r.Located, Position: r.Position, Time: r.Time,
		Extension: mcx.Extension{
			Status: r.Status, HasStatus: r.HasStatus, Talker: r.Talker, Group: r.Group, History: r.History, Cached: r.Cached,
			Doubtful: r.Doubtful, Fallback: n.Fallback, Technology: technology,
		},
	}
	if n.Target == "" {
		to.Extension.ISSI = uint32(n.ISSI)
	}
	if len(n.Fired) > 1 || len(n.Fired) == 1 && n.Fired[0] == "" {
		to.TriggerIDs = nil
		for _, id := range n.Fired {
			if id != "" && !slices.Contains(to.TriggerIDs, id) {
				to.TriggerIDs = append(to.TriggerIDs, id)
			}
		}
	}
	if (n.Details|p.details)&iwf.DetailVelocity == 0 {
		to.Position.Speed = geo.Measure{}
	}
	if r.Reason != iwf.ReasonUnspecified {
		to.Extension.Reason = r.Reason.String()
	}
	if !r.Located {
		to.Extension.Cause = cmp.Or(r.Cause, iwf.CauseNoFix).String()
	} else if r.Time.IsZero() {
		to.Extension.Received = r.Received
	}
}

func (p *Peer) send(ctx context.Context, kind traffic, m Message) (Response, error) {
	response, err := p.link.Send(ctx, m)
	p.note(ctx, kind, m.From, response, err)
	if err == nil && response.OK() {
		p.health.sent.Add(1)
	} else if err == nil || ctx.Err() == nil {
		p.health.failed.Add(1)
	}
	return response, err
}

// errorOf returns a response as the gateway wants it from a sink.
func errorOf(response Response) error {
	switch {
	case response.OK():
		return nil
	case !response.passing():
		return fmt.Errorf("%w: %s", iwf.ErrRejected, response)
	case response.RetryAfter > 0:
		return fmt.Errorf("%s: %w", response, &iwf.RetryAfter{Wait: response.RetryAfter})
	}
	return errors.New(response.String())
}
