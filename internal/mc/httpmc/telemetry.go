package httpmc

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
)

const scope = "github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc"

type telemetry struct {
	requests, dropped metric.Int64Counter
	callback          metric.Registration
}

func (t *telemetry) start(of *transport) error {
	meter := otel.Meter(scope)
	var errs [5]error
	var connections, histories metric.Int64ObservableGauge
	t.requests, errs[0] = meter.Int64Counter("iwf.mc.http.requests", metric.WithDescription("HTTP requests from peers, by the status of their response."))
	t.dropped, errs[1] = meter.Int64Counter("iwf.mc.http.dropped", metric.WithDescription("HTTP requests and connections that were a stranger's, broken or too many."))
	connections, errs[2] = meter.Int64ObservableGauge("iwf.mc.http.connections", metric.WithDescription("Open connections to the http:// and https:// listeners."))
	histories, errs[3] = meter.Int64ObservableGauge("iwf.mc.http.histories", metric.WithDescription("History requests being answered."))
	t.callback, errs[4] = meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		o.ObserveInt64(connections, int64(of.connections()))
		o.ObserveInt64(histories, int64(len(of.histories)))
		return nil
	}, connections, histories)
	return errors.Join(errs[:]...)
}

func (t *telemetry) stop() {
	if t.callback == nil {
		return
	}
	if err := t.callback.Unregister(); err != nil {
		otel.Handle(err)
	}
}

func (t *transport) dropped(source, reason string) {
	t.telemetry.dropped.Add(context.Background(), 1)
	t.set.Warn("HTTP input refused", "source", source, "error", printable(reason))
}

// account counts a peer's request, and logs its refusal.
func (x *exchange) account(ctx context.Context, response peering.Response) {
	x.peer.NoteRequest(response.OK())
	x.peer.TapOutcome(x.tapped, false, response, nil)
	x.telemetry.requests.Add(ctx, 1, metric.WithAttributes(attribute.String("peer", x.peer.Name), attribute.Int("status", response.Status)))
	if !response.OK() {
		x.set.Warn("HTTP request refused", "peer", x.peer.Name, "response", response.String())
	}
}

// startSpan begins the trace of a request, or continues the peer's. One with no name has none.
func (x *exchange) startSpan(ctx context.Context, name string) (_ context.Context, end func(*problem)) {
	if name == "" {
		return ctx, func(*problem) {}
	}
	ctx = propagation.TraceContext{}.Extract(ctx, propagation.HeaderCarrier(x.request.Header))
	ctx, span := otel.Tracer(scope).Start(ctx, name, trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(attribute.String("peer", x.peer.Name)))
	return ctx, func(p *problem) {
		if p != nil {
			span.SetAttributes(attribute.Int("http.response.status_code", p.Status))
			span.SetStatus(codes.Error, p.Detail)
		}
		span.End()
	}
}
