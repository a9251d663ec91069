package sipmc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// scratch is the memory that one delivery works in.
type scratch struct {
	reports []mcx.Report
	body    []byte
}

var (
	scratches  = sync.Pool{New: func() any { return new(scratch) }}
	peerItself = []iwf.Watcher{{}}
)

// audience sends emergencies and talkers' locations to the peer itself.
func (p *peer) audience(_ idmap.Mapping, r iwf.Report) []iwf.Watcher {
	wants := func(setting *bool) bool { return setting == nil || *setting }
	if r.Reason == iwf.ReasonEmergency && wants(p.Emergencies) || r.Talker && wants(p.Talkers) {
		return peerItself
	}
	return nil
}

// Deliver sends a batch as one MESSAGE.
func (p *peer) Deliver(ctx context.Context, batch []iwf.Notification) error {
	// A reload may have changed the release since the batch was made.
	if len(batch) > 1 && p.release() < mcx.Release18 {
		return p.deliverHalves(ctx, batch)
	}
	spans := startReportSpans(p, batch)
	response, err := p.sendReports(ctx, batch)
	if err == nil {
		err = errorOf(response)
	}
	endSpans(spans, err)
	if len(batch) > 1 && (response.Status == sip.StatusRequestEntityTooLarge || response.Status == sip.StatusMessageTooLarge) {
		return p.deliverHalves(ctx, batch)
	}
	if err == nil {
		p.adapter.telemetry.delivered(ctx, p, batch)
	}
	return err
}

func (p *peer) deliverHalves(ctx context.Context, batch []iwf.Notification) error {
	first := p.Deliver(ctx, batch[:len(batch)/2])
	if first != nil && !errors.Is(first, iwf.ErrRejected) {
		return first
	}
	return cmp.Or(p.Deliver(ctx, batch[len(batch)/2:]), first)
}

func (p *peer) sendReports(ctx context.Context, batch []iwf.Notification) (sipnet.Response, error) {
	s := scratches.Get().(*scratch)
	defer scratches.Put(s)
	s.reports = slices.Grow(s.reports[:0], len(batch))[:len(batch)]
	var tapped []idmap.ISSI
	for i := range batch {
		p.translate(&s.reports[i], &batch[i])
		if p.adapter.tap.Watched(batch[i].ISSI) {
			tapped = append(tapped, p.tapDocument(batch[i].ISSI, false, mcx.Document{Reports: s.reports[i : i+1]}))
		}
	}
	body, contentType, err := mcx.Body{Document: mcx.Document{Reports: s.reports}}.Append(s.body[:0], p.release())
	if err != nil {
		return sipnet.Response{}, fmt.Errorf("%w: %w", iwf.ErrRejected, err)
	}
	s.body = body
	response, err := p.send(ctx, cmp.Or(normal(batch[0].Watcher.ID), p.Identity), contentType, body)
	p.tapOutcome(tapped, true, response, err)
	return response, err
}

func (p *peer) translate(to *mcx.Report, n *iwf.Notification) {
	r := &n.Report
	*to = mcx.Report{
		ID: n.RequestID, Emergency: r.Emergency, TriggerIDs: n.Fired, Target: n.Target,
		Located: r.Located, Position: r.Position, Time: r.Time,
		Extension: mcx.Extension{
			Status: r.Status, HasStatus: r.HasStatus, Talker: r.Talker, Group: r.Group, History: r.History, Cached: r.Cached,
		},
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

// send sends one MESSAGE to the peer's address and identity.
func (p *peer) send(ctx context.Context, to, contentType string, body []byte) (sipnet.Response, error) {
	response, err := p.link.Send(ctx, &sipnet.Message{
		Method: string(sip.MESSAGE), URI: p.Identity, From: p.own, To: to, Headers: p.headers, ContentType: contentType, Body: body,
	})
	switch {
	case err == nil && response.OK():
		p.health.sent.Add(1)
		p.note(nil)
	case err == nil:
		p.health.failed.Add(1)
		p.noteRefusal(response)
	case ctx.Err() == nil:
		p.health.failed.Add(1)
		p.note(err)
	}
	return response, err
}

// passing reports whether the same request may succeed later. 477 and 478 are
// Kamailio's, for a next hop that it cannot reach or resolve.
func passing(status int) bool {
	switch status {
	case sip.StatusRequestTimeout, sip.StatusTemporarilyUnavailable, sip.StatusBusyHere, sip.StatusGlobalBusyEverywhere, 429, 477, 478:
		return true
	case sip.StatusNotImplemented, sip.StatusVersionNotSupported, sip.StatusMessageTooLarge:
		return false
	}
	return status/100 == 5
}

// errorOf returns a response as the gateway wants it from a sink.
func errorOf(response sipnet.Response) error {
	switch {
	case response.OK():
		return nil
	case !passing(response.Status):
		return fmt.Errorf("%w: %s", iwf.ErrRejected, summary(response))
	case response.RetryAfter > 0:
		return fmt.Errorf("%s: %w", summary(response), &iwf.RetryAfter{Wait: response.RetryAfter})
	}
	return errors.New(summary(response))
}

func summary(response sipnet.Response) string { return clip(response.String(), maxName) }
