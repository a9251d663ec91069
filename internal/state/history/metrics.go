package history

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// observe publishes a status until stop is called. It is read when metrics are collected.
func observe(status func() Status) (stop func() error, err error) {
	meter := otel.Meter("iwf/history")
	entries, err1 := meter.Int64ObservableCounter("iwf.history.entries", metric.WithDescription("Entries of the history, by what became of them."))
	spooled, err2 := meter.Int64ObservableGauge("iwf.history.spooled", metric.WithDescription("Entries that wait for the history's store."))
	failing, err3 := meter.Int64ObservableGauge("iwf.history.failing", metric.WithDescription("1 while the history cannot be written, or swept."))
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, err
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		s := status()
		o.ObserveInt64(entries, int64(s.Written), metric.WithAttributes(attribute.String("outcome", "written")))
		o.ObserveInt64(entries, int64(s.Lost), metric.WithAttributes(attribute.String("outcome", "lost")))
		o.ObserveInt64(spooled, int64(s.Spooled))
		o.ObserveInt64(failing, int64(min(len(s.LastError)+len(s.SweepError), 1)))
		return nil
	}, entries, spooled, failing)
	if err != nil {
		return nil, err
	}
	return registration.Unregister, nil
}
