package peering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

var spareDeliveries = sync.Pool{New: func() any { return new(delivery) }}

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
	switch {
	case p.splits(batch):
		return p.deliverHalves(ctx, batch)
	case p.mode.AsClients && erases(&batch[0]):
		p.health.withheld.Add(1)
		return nil
	}
	d := spareDeliveries.Get().(*delivery)
	defer spareDeliveries.Put(d)
	d.compose(p, batch)
	var tapped Tapped
	for i := range batch {
		p.tap(&tapped, batch[i].ISSI, false, mcx.Document{Reports: d.Reports[i : i+1], Service: d.Service})
	}
	d.spans = startReportSpans(p, batch)
	response, err := p.link.Send(ctx, d.Message)
	p.TapOutcome(tapped, true, response, err)
	return d.conclude(ctx, response, err)
}

// Starter implements iwf.Pipeline.
func (p *Peer) Starter(ctx context.Context, done func(error)) func([]iwf.Notification) bool {
	link, able := p.link.(PipelineLink)
	if !able {
		return nil
	}
	var d delivery
	start := link.Starter(ctx, func(response Response, err error) { done(d.conclude(ctx, response, err)) })
	if start == nil {
		return nil
	}
	return func(batch []iwf.Notification) bool {
		if p.splits(batch) || p.mode.AsClients && erases(&batch[0]) || p.tapsAny(batch) {
			return false
		}
		d.compose(p, batch)
		return start(&d.Message)
	}
}

// Flush implements iwf.Pipeline.
func (p *Peer) Flush() {
	if link, able := p.link.(interface{ Flush() }); able {
		link.Flush()
	}
}

// splits reports whether a reload has changed the release or the mode since a batch was made.
func (p *Peer) splits(batch []iwf.Notification) bool {
	return len(batch) > 1 && (p.Release < int(mcx.Release18) || p.mode.AsClients)
}

// delivery is a batch as a message, until its response. It may serve for one after another.
type delivery struct {
	Message
	peer  *Peer
	batch []iwf.Notification
	spans []trace.Span
	// requester is the last one, and normal is that in normal form.
	requester, normal string
}

func (d *delivery) compose(p *Peer, batch []iwf.Notification) {
	from, to := p.own, p.Identity
	requester, service := p.requesterOf(batch[0].Watcher)
	if !p.mode.AsClients {
		if requester != d.requester {
			d.requester, d.normal = requester, Normal(requester)
		}
		to = cmp.Or(d.normal, to)
	} else if id := p.set.IDIn(batch[0].Target, p.service); id != "" && p.set.Table().actsAs(id, p) {
		from = id
	}
	all := slices.Grow(d.Reports[:0], len(batch))[:len(batch)]
	for i := range batch {
		p.translate(&all[i], &batch[i])
		all[i].Target = p.set.IDIn(all[i].Target, service)
	}
	d.peer, d.batch, d.From, d.To = p, batch, from, to
	d.Reports, d.MarkNormal, d.Service = all, p.mode != Direct, service
}

// conclude returns what a response means for the gateway.
func (d *delivery) conclude(ctx context.Context, response Response, err error) error {
	p := d.peer
	p.noteSent(ctx, reports, d.From, response, err)
	if err == nil && !response.OK() {
		err = p.refusalOf(d.From, response)
	}
	endSpans(d.spans, err)
	if len(d.batch) > 1 && response.Outcome == TooLarge {
		return p.deliverHalves(ctx, d.batch)
	}
	if err == nil {
		p.set.telemetry.delivered(ctx, p, d.batch)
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
	p.noteSent(ctx, kind, m.From, response, err)
	return response, err
}

// noteSent counts a message, and has its result set the peer's health.
func (p *Peer) noteSent(ctx context.Context, kind traffic, from string, response Response, err error) {
	p.note(ctx, kind, from, response, err)
	if err == nil && response.OK() {
		p.health.sent.Add(1)
	} else if err == nil || ctx.Err() == nil {
		p.health.failed.Add(1)
	}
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
