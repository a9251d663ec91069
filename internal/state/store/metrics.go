package store

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
)

const scope = "github.com/tetra-iwf/tetra-iwf/internal/state/store"

type metrics struct {
	commits                       metric.Float64Histogram
	reloads, compactions, backups metric.Int64Counter
	gauges                        metric.Registration
}

func newMetrics(s *Store) (m metrics, err error) {
	meter := otel.Meter(scope)
	var up, overdue metric.Int64ObservableGauge
	var errs [7]error
	m.commits, errs[0] = meter.Float64Histogram("iwf.store.commit.duration", metric.WithUnit("s"),
		metric.WithDescription("Time to make a group of writes durable."),
		metric.WithExplicitBucketBoundaries(.001, .005, .025, .1, .5, 2))
	m.reloads, errs[1] = meter.Int64Counter("iwf.store.reloads", metric.WithDescription("Times that a running node read a journal afresh."))
	m.compactions, errs[2] = meter.Int64Counter("iwf.store.compactions", metric.WithDescription("Logs compacted by this node."))
	m.backups, errs[3] = meter.Int64Counter("iwf.store.backups", metric.WithDescription("Scheduled backups that this node tried."))
	up, errs[4] = meter.Int64ObservableGauge("iwf.store.up", metric.WithDescription("1 while the store takes changes."))
	overdue, errs[5] = meter.Int64ObservableGauge("iwf.store.backup.overdue", metric.WithDescription("1 while a scheduled backup is over half a period late."))
	m.gauges, errs[6] = meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		o.ObserveInt64(up, oneIf(s.backend.status().Up))
		o.ObserveInt64(overdue, oneIf(s.backups.overdue()))
		return nil
	}, up, overdue)
	return m, errors.Join(errs[:]...)
}

func oneIf(set bool) int64 {
	if set {
		return 1
	}
	return 0
}

func outcomeOf(err error) metric.MeasurementOption {
	outcome := "ok"
	if err != nil {
		outcome = "failed"
	}
	return metric.WithAttributes(attribute.String("outcome", outcome))
}

func (m metrics) committed(ctx context.Context, start time.Time, err error) {
	m.commits.Record(ctx, time.Since(start).Seconds(), outcomeOf(err))
}

func (m metrics) backedUp(ctx context.Context, err error) { m.backups.Add(ctx, 1, outcomeOf(err)) }

// traced shows a write in the trace of the request that made it. It starts no trace of its own.
func traced(ctx context.Context, name string, write func() error) error {
	if !trace.SpanFromContext(ctx).IsRecording() {
		return write()
	}
	_, span := otel.Tracer(scope).Start(ctx, name, trace.WithSpanKind(trace.SpanKindClient))
	defer span.End()
	err := write()
	if err != nil {
		span.SetStatus(codes.Error, err.Error())
	}
	return err
}
