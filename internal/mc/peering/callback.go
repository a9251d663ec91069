package peering

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// callbackSink is the sink of a peer whose mode has Callbacks.
type callbackSink struct {
	*Peer
	// server is the watcher that radios report to as clients. As it has an ID,
	// no other watcher's subscription keeps an emergency from it.
	server []iwf.Watcher
}

func newCallbackSink(p *Peer) callbackSink { return callbackSink{p, []iwf.Watcher{{ID: p.Identity}}} }

func (s callbackSink) audience(m idmap.Mapping, r iwf.Report) []iwf.Watcher {
	switch watchers := s.Peer.audience(m, r); {
	case watchers != nil && s.mode.AsClients:
		return s.server
	case s.Notify != "":
		return watchers
	}
	return nil
}

// Deliver sends a batch to its callback. What has none is a client's report, if the gateway acts as clients.
func (s callbackSink) Deliver(ctx context.Context, batch []iwf.Notification) error {
	p := s.Peer
	switch {
	case mixed(batch):
		return s.deliverHalves(ctx, batch)
	case s.asClient(&batch[0]):
		return p.Deliver(ctx, batch)
	}
	var spans []trace.Span
	var tapped Tapped
	for i := range batch {
		spans = p.continueTrace(batch[i].Trace, spans, "HTTP Notification")
		p.TapNotification(&tapped, &batch[i])
	}
	response, err := p.link.(CallbackLink).Notify(ctx, batch)
	p.TapOutcome(tapped, true, response, err)
	return s.conclude(ctx, batch, spans, response, err)
}

// Starter implements iwf.Pipeline.
func (s callbackSink) Starter(ctx context.Context, done func(error)) func([]iwf.Notification) bool {
	var started []iwf.Notification
	start := s.link.(CallbackLink).Notifier(ctx, func(response Response, err error) { done(s.conclude(ctx, started, nil, response, err)) })
	return func(batch []iwf.Notification) bool {
		if mixed(batch) || s.asClient(&batch[0]) || s.tapsAny(batch) {
			return false
		}
		started = batch
		return start(batch)
	}
}

// mixed reports whether a batch is for more than one callback.
func mixed(batch []iwf.Notification) bool {
	return slices.ContainsFunc(batch[1:], func(n iwf.Notification) bool { return n.Note != batch[0].Note })
}

func (s callbackSink) asClient(n *iwf.Notification) bool {
	return s.mode.AsClients && (n.Note == "" || n.Note == noTriggers)
}

// conclude returns what a response means for the gateway.
func (s callbackSink) conclude(ctx context.Context, batch []iwf.Notification, spans []trace.Span, response Response, err error) error {
	s.NoteNotification(ctx, response, err)
	if err == nil {
		err = errorOf(response)
	}
	endSpans(spans, err)
	if len(batch) > 1 && response.Outcome == TooLarge {
		return s.deliverHalves(ctx, batch)
	}
	if err == nil {
		s.set.telemetry.delivered(ctx, s.Peer, batch)
	}
	return err
}

// deliverHalves prefers the error that has the batch tried again.
func (s callbackSink) deliverHalves(ctx context.Context, batch []iwf.Notification) error {
	first, second := s.Deliver(ctx, batch[:len(batch)/2]), s.Deliver(ctx, batch[len(batch)/2:])
	if second == nil || first != nil && !errors.Is(first, iwf.ErrRejected) {
		return first
	}
	return second
}

// NoteNotification counts a notification to the peer, and has its result set the peer's health.
func (p *Peer) NoteNotification(ctx context.Context, response Response, err error) {
	p.noteSent(ctx, reports, p.own, response, err)
}

// TapNotification shows what goes to the peer to the listeners of its target.
func (p *Peer) TapNotification(tapped *Tapped, n *iwf.Notification) {
	if p.set.Tap.Watched(n.ISSI) {
		p.tap(tapped, n.ISSI, false, mcx.Document{Reports: []mcx.Report{p.ReportOf(n)}})
	}
}

// ReportOf returns n in the MC side's terms.
func (p *Peer) ReportOf(n *iwf.Notification) (r mcx.Report) {
	p.translate(&r, n)
	return r
}

// Wanted returns what radios are asked for on the peer's behalf.
func (p *Peer) Wanted() iwf.Details { return p.details }

// HasHost reports whether the peer's name stands for an address.
func (p *Peer) HasHost(host netip.Addr) bool { return slices.Contains(*p.hosts.Load(), host) }

// Peers returns those of the table. Do not change the slice.
func (t *Table) Peers() []*Peer { return t.peers }

// IsClientAt reports whether the gateway acts at p as a radio, or as itself.
func (t *Table) IsClientAt(id string, p *Peer) bool {
	return t.actsAs(id, p) || p.mode.AsClients && id == p.own
}

// IntervalTrigger is the ID of the trigger that stands for a subscription which has none.
const IntervalTrigger = "iwf-interval"

func (p *Peer) protocol() string {
	if p.mode.Callbacks {
		return "HTTP"
	}
	return "SIP"
}
