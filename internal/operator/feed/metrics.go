package feed

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
)

// Observe publishes the feeds' metrics until stop is called. Their queues' are the core's.
func (s *Set) Observe() (stop func() error, err error) {
	meter := otel.Meter("iwf/feed")
	up, errUp := meter.Int64ObservableGauge("iwf.feed.up", metric.WithDescription("1 while a feed is connected and has not failed."))
	sent, errSent := meter.Int64ObservableCounter("iwf.feed.sent", metric.WithDescription("Reports sent to a feed."))
	unplaced, errUnplaced := meter.Int64ObservableCounter("iwf.feed.unplaced",
		metric.WithDescription("Emergency reports that a Cursor-on-Target feed could not show, as no position was known."))
	if err := errors.Join(errUp, errSent, errUnplaced); err != nil {
		return nil, err
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		for _, f := range s.Status() {
			labels, isUp := metric.WithAttributes(attribute.String("feed", f.Name), attribute.String("type", f.Type)), int64(0)
			if f.Up {
				isUp = 1
			}
			o.ObserveInt64(up, isUp, labels)
			o.ObserveInt64(sent, int64(f.Sent), labels)
			o.ObserveInt64(unplaced, int64(f.Unplaced), labels)
		}
		return nil
	}, up, sent, unplaced)
	if err != nil {
		return nil, err
	}
	return registration.Unregister, nil
}
