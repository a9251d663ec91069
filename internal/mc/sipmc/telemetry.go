package sipmc

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	scope = "github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	// latencySample is how many periodic reports stand behind each one that is timed.
	latencySample = 64
	// A flood of bad input gets this many log lines at once, and then one a second.
	logBurst = 20
)

type telemetry struct {
	requests, dropped metric.Int64Counter
	latency           metric.Float64Histogram
	registration      metric.Registration
	logs, audits      *rate.Limiter
}

func (t *telemetry) start(a *Adapter) error {
	t.logs, t.audits = rate.NewLimiter(1, logBurst), rate.NewLimiter(10*logBurst, 10*logBurst)
	meter := otel.Meter(scope)
	var errs []error
	check := func(err error) { errs = append(errs, err) }
	gauge := func(name, description string) metric.Int64ObservableGauge {
		g, err := meter.Int64ObservableGauge(name, metric.WithDescription(description))
		check(err)
		return g
	}
	var err error
	t.requests, err = meter.Int64Counter("iwf.sip.requests", metric.WithDescription("SIP requests from peers, by the status of their response."))
	check(err)
	t.dropped, err = meter.Int64Counter("iwf.sip.dropped", metric.WithDescription("SIP messages and connections that were a stranger's, malformed or too large."))
	check(err)
	t.latency, err = meter.Float64Histogram("iwf.sip.report.latency", metric.WithUnit("s"),
		metric.WithDescription("Time from a report's arrival to the peer's 200. One periodic report in 64 is timed."),
		metric.WithExplicitBucketBoundaries(.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60))
	check(err)
	sent, err := meter.Int64ObservableCounter("iwf.sip.sent", metric.WithDescription("MESSAGEs to peers, by outcome."))
	check(err)
	up := gauge("iwf.sip.peer.up", "0 while a peer cannot be made to take a MESSAGE, else 1.")
	queue := gauge("iwf.sip.peer.queue", "Requests and Configurations that wait to go to a peer.")
	serving := gauge("iwf.sip.peer.in_flight", "A peer's requests being served.")
	connections := gauge("iwf.sip.connections", "Open TCP and TLS connections.")
	t.registration, err = meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		o.ObserveInt64(connections, int64(a.endpoint.Connections()))
		for _, p := range a.roster.Load().peers {
			name, state := attribute.String("peer", p.Name), int64(1)
			if p.health.down.Load() {
				state = 0
			}
			o.ObserveInt64(up, state, metric.WithAttributes(name))
			o.ObserveInt64(queue, int64(p.commands.length()), metric.WithAttributes(name))
			o.ObserveInt64(serving, p.serving.Load()+p.servingUrgent.Load(), metric.WithAttributes(name))
			o.ObserveInt64(sent, int64(p.health.sent.Load()), metric.WithAttributes(name, attribute.String("outcome", "ok")))
			o.ObserveInt64(sent, int64(p.health.failed.Load()), metric.WithAttributes(name, attribute.String("outcome", "failed")))
		}
		return nil
	}, sent, up, queue, serving, connections)
	return errors.Join(append(errs, err)...)
}

func (t *telemetry) stop() {
	if err := t.registration.Unregister(); err != nil {
		otel.Handle(err)
	}
}

// delivered times a batch. What came from memory or from the past would only measure its age.
func (t *telemetry) delivered(ctx context.Context, p *peer, batch []iwf.Notification) {
	sample := rand.N(latencySample)
	for i := range batch {
		n, kind := &batch[i], "periodic"
		switch {
		case n.Report.History || n.Report.Received.IsZero() || n.Answer && n.Report.Cached:
			continue
		case n.Report.Emergency:
			kind = "emergency"
		case n.Answer:
			kind = "answer"
		case i%latencySample != sample:
			continue
		}
		t.latency.Record(ctx, time.Since(n.Report.Received).Seconds(),
			metric.WithAttributes(attribute.String("peer", p.Name), attribute.String("kind", kind)))
	}
}

func (a *Adapter) dropped(from sipnet.Origin, reason string) {
	a.telemetry.dropped.Add(context.Background(), 1)
	if a.telemetry.logs.Allow() {
		a.log.Warn("SIP input refused", "source", from.Address.String(), "error", reason)
	}
}

func (a *Adapter) refuseStranger(r *sipnet.Request, warning string) {
	a.dropped(r.Origin, warning)
	a.auditRefusal(context.Background(), "refuse", "source", r.Origin.Address.String(), "certificate", r.Origin.Names, "error", warning)
	r.Respond(sipnet.Refusal(sip.StatusForbidden, warning))
}

// auditRefusal records what never reached the gateway's own audit, at a rate that cannot fill a disk.
func (a *Adapter) auditRefusal(ctx context.Context, action string, attributes ...any) {
	if a.telemetry.audits.Allow() {
		a.audit.InfoContext(ctx, action, append(attributes, "outcome", "refused")...)
	}
}

// account counts a peer's request, and logs its refusal.
func (x *exchange) account(ctx context.Context, response sipnet.Response) {
	h := &x.peer.health
	h.received.Add(1)
	h.heard.Store(true)
	x.telemetry.requests.Add(ctx, 1, metric.WithAttributes(attribute.String("peer", x.peer.Name), attribute.Int("status", response.Status)))
	if response.OK() {
		return
	}
	h.refused.Add(1)
	if x.telemetry.logs.Allow() {
		x.log.WarnContext(ctx, "SIP request refused", "peer", x.peer.Name, "response", summary(response))
	}
}

// startSpan begins the trace of a Request or Configuration, or continues the peer's. A Report has none.
func (x *exchange) startSpan(ctx context.Context) (_ context.Context, end func(sipnet.Response)) {
	name := "SIP Request"
	if len(x.body.Configurations) > 0 {
		name = "SIP Configuration"
	} else if len(x.body.Requests) == 0 {
		return ctx, func(sipnet.Response) {}
	}
	ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": x.Header("traceparent")})
	ctx, span := otel.Tracer(scope).Start(ctx, name, trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(attribute.String("peer", x.peer.Name)))
	return ctx, func(response sipnet.Response) {
		span.SetAttributes(attribute.Int("sip.status", response.Status))
		endSpans([]trace.Span{span}, errorOf(response))
	}
}

// startReportSpans continues the trace of each request that the batch answers.
func startReportSpans(p *peer, batch []iwf.Notification) (spans []trace.Span) {
	for i := range batch {
		spans = p.continueTrace(batch[i].Trace, spans, "SIP Report")
	}
	return spans
}

func (p *peer) continueTrace(parent context.Context, spans []trace.Span, name string) []trace.Span {
	if parent == nil || !trace.SpanContextFromContext(parent).IsValid() {
		return spans
	}
	_, span := otel.Tracer(scope).Start(parent, name, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attribute.String("peer", p.Name)))
	return append(spans, span)
}

func endSpans(spans []trace.Span, err error) {
	for _, span := range spans {
		if err != nil {
			span.SetStatus(codes.Error, err.Error())
		}
		span.End()
	}
}
