package sipmc

import (
	"context"
	"errors"

	"github.com/emiago/sipgo/sip"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
)

const scope = "github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"

type telemetry struct {
	requests, dropped metric.Int64Counter
	callback          metric.Registration
}

func (t *telemetry) start(endpoint *sipnet.Endpoint) error {
	meter := otel.Meter(scope)
	var errs [4]error
	var connections metric.Int64ObservableGauge
	t.requests, errs[0] = meter.Int64Counter("iwf.sip.requests", metric.WithDescription("SIP requests from peers, by the status of their response."))
	t.dropped, errs[1] = meter.Int64Counter("iwf.sip.dropped", metric.WithDescription("SIP messages and connections that were a stranger's, malformed or too large."))
	connections, errs[2] = meter.Int64ObservableGauge("iwf.sip.connections", metric.WithDescription("Open TCP and TLS connections."))
	t.callback, errs[3] = meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		o.ObserveInt64(connections, int64(endpoint.Connections()))
		return nil
	}, connections)
	return errors.Join(errs[:]...)
}

func (t *telemetry) stop() {
	if err := t.callback.Unregister(); err != nil {
		otel.Handle(err)
	}
}

func (t *transport) dropped(from sipnet.Origin, reason string) {
	t.telemetry.dropped.Add(context.Background(), 1)
	t.set.Warn("SIP input refused", "source", from.Address.String(), "error", reason)
}

func (t *transport) refuseStranger(r *sipnet.Request, warning string) {
	t.dropped(r.Origin, warning)
	t.set.Audit.Info("refuse", "source", r.Origin.Address.String(), "certificate", r.Origin.Names, "error", warning, "outcome", "refused")
	r.Respond(sipnet.Refusal(sip.StatusForbidden, warning))
}

// account counts a peer's request, and logs its refusal.
func (x *exchange) account(ctx context.Context, response sipnet.Response) {
	x.peer.NoteRequest(response.OK())
	x.telemetry.requests.Add(ctx, 1, metric.WithAttributes(attribute.String("peer", x.peer.Name), attribute.Int("status", response.Status)))
	if !response.OK() {
		x.set.Warn("SIP request refused", "peer", x.peer.Name, "response", inWords(response).String())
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
		if !response.OK() {
			span.SetStatus(codes.Error, inWords(response).String())
		}
		span.End()
	}
}
