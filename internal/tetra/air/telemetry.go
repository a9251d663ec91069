package air

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
)

const scope = "github.com/tetra-iwf/tetra-iwf/internal/tetra/air"

// startSpan covers the wait and the sending, for a message that is part of a trace.
func (j *job) startSpan() {
	if j.Trace != nil && trace.SpanContextFromContext(j.Trace).IsSampled() {
		j.Trace, j.span = otel.Tracer(scope).Start(j.Trace, "sds send", trace.WithSpanKind(trace.SpanKindProducer),
			trace.WithAttributes(attribute.Int("iwf.priority", int(j.Priority)), attribute.Int("iwf.sds.bits", j.Message.Bits)))
	}
}

func (j *job) noteBearer(name string) {
	if j.span != nil {
		j.span.AddEvent("left the queue")
		j.span.SetAttributes(attribute.String("iwf.bearer", name))
	}
}

func (j *job) endSpan(err error) {
	if j.span == nil {
		return
	}
	if err != nil {
		j.span.SetStatus(codes.Error, err.Error())
	}
	j.span.End()
}

// observe publishes Status as metrics.
func (r *Router) observe() (unregister func() error, err error) {
	meter := otel.Meter(scope)
	var all []metric.Observable
	gauge := func(name, description string) metric.Float64Observable {
		g, failure := meter.Float64ObservableGauge(name, metric.WithDescription(description))
		all, err = append(all, g), errors.Join(err, failure)
		return g
	}
	counter := func(name, description string) metric.Int64Observable {
		c, failure := meter.Int64ObservableCounter(name, metric.WithDescription(description))
		all, err = append(all, c), errors.Join(err, failure)
		return c
	}
	var (
		up          = gauge("iwf.bearer.up", "1 while the bearer can send")
		connections = counter("iwf.bearer.connections", "Times that the bearer came up")
		uplink      = counter("iwf.bearer.uplink", "SDS heard, by outcome")
		unreadable  = counter("iwf.bearer.unreadable", "SDS and frames that were discarded because they were not understood")
		downlink    = counter("iwf.bearer.downlink", "SDS given to the bearer, by outcome")
		depth       = gauge("iwf.air.queue", "SDS waiting for air time")
		limit       = gauge("iwf.air.queue.limit", "SDS that may wait for air time")
		budget      = gauge("iwf.air.rate", "SDS that the bearer may send in a second")
		demand      = gauge("iwf.air.demand", "Polls a second that watchers' periods call for")
		stretch     = gauge("iwf.air.stretch", "Factor on polling periods; 1 while polling fits")
		unrouted    = counter("iwf.air.unrouted", "SDS for which no bearer was up")
	)
	if err != nil {
		return nil, err
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		o.ObserveInt64(unrouted, int64(r.unrouted.Load()))
		for _, s := range r.Status() {
			name := attribute.String("bearer", s.Name)
			bearer := metric.WithAttributes(name)
			count := func(c metric.Int64Observable, outcome string, n uint64) {
				o.ObserveInt64(c, int64(n), metric.WithAttributes(name, attribute.String("outcome", outcome)))
			}
			isUp := 0.0
			if s.Up {
				isUp = 1
			}
			o.ObserveFloat64(up, isUp, bearer)
			o.ObserveInt64(connections, int64(s.Connections), bearer)
			o.ObserveInt64(unreadable, int64(s.Unreadable), bearer)
			o.ObserveFloat64(depth, float64(s.Queue), bearer)
			o.ObserveFloat64(limit, float64(s.QueueLimit), bearer)
			o.ObserveFloat64(budget, s.Rate, bearer)
			o.ObserveFloat64(demand, s.Demand, bearer)
			o.ObserveFloat64(stretch, s.Stretch, bearer)
			count(uplink, "delivered", s.Received)
			count(uplink, "duplicate", s.Duplicates)
			count(uplink, "discarded", s.Discarded)
			count(downlink, "sent", s.Sent)
			count(downlink, "failed", s.Failed)
			count(downlink, "shed", s.Shed)
			count(downlink, "expired", s.Expired)
		}
		return nil
	}, all...)
	if err != nil {
		return nil, err
	}
	return registration.Unregister, nil
}
