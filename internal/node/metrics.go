package node

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// observeGateway publishes the core's counters and gauges until stop is called.
// They are read when metrics are collected, so they cost the report path nothing.
func observeGateway(stats func() iwf.Stats) (stop func() error, err error) {
	meter := otel.Meter("iwf/gateway")
	var instruments []metric.Observable
	keep := func(instrument metric.Int64Observable, failure error) metric.Int64Observable {
		instruments, err = append(instruments, instrument), errors.Join(err, failure)
		return instrument
	}
	counter := func(name, help string) metric.Int64Observable {
		return keep(meter.Int64ObservableCounter("iwf."+name, metric.WithDescription(help)))
	}
	gauge := func(name, help string) metric.Int64Observable {
		return keep(meter.Int64ObservableGauge("iwf."+name, metric.WithDescription(help)))
	}
	var (
		open          = gauge("gateway.emergencies.open", "Open emergencies in this node's part of the register.")
		undelivered   = gauge("gateway.emergencies.undelivered", "Open emergencies that no peer has accepted.")
		flows         = counter("gateway.flows", "Requests, subscriptions, cancels and controls, once for each target.")
		answers       = counter("gateway.answers", "Answers to requests, by the cause of a missing position, or none.")
		reports       = counter("gateway.reports", "Reports taken from radios and peers.")
		emergencies   = counter("gateway.emergencies", "Reports whose reason was an emergency.")
		dropped       = counter("gateway.dropped", "Messages from radios and peers that were not taken.")
		commands      = counter("gateway.commands", "Commands given to radios and peers.")
		partitions    = gauge("gateway.partitions", "Partitions that this node owns.")
		targets       = gauge("gateway.targets", "Users of whom this node keeps state.")
		polled        = gauge("gateway.polled", "Users who are polled.")
		absent        = gauge("gateway.absent", "Users who have stopped answering.")
		subscriptions = gauge("gateway.subscriptions", "Subscriptions, on all nodes.")
		trackingOff   = gauge("gateway.tracking_off", "Users whose radios have turned tracking off, on all nodes.")
		pending       = gauge("gateway.pending_requests", "Requests that wait for an answer.")
		unsaved       = gauge("gateway.unsaved_events", "Events that are neither stored nor delivered.")
		storeFailing  = gauge("gateway.store_failing", "1 while state cannot be saved.")
		depth         = gauge("queue.depth", "Notifications that wait for a sink or are under way.")
		failing       = gauge("queue.failing", "1 while deliveries to a sink must be repeated.")
		notifications = counter("queue.notifications", "Notifications, by what became of them.")
	)
	if err != nil {
		return nil, err
	}
	label := attribute.String
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		s := stats()
		for flow, n := range s.Flows {
			observe(o, flows, n, label("action", flow.Action), label("outcome", flow.Outcome))
		}
		for cause, n := range s.Answers {
			observe(o, answers, n, label("cause", cause.String()))
		}
		observe(o, reports, s.Reports)
		observe(o, emergencies, s.Emergencies)
		observe(o, open, s.OpenEmergencies)
		observe(o, undelivered, s.UndeliveredEmergencies)
		observe(o, dropped, s.Unmapped, label("reason", "unmapped"))
		observe(o, dropped, s.OverRate, label("reason", "over-rate"))
		observe(o, commands, s.Commands)
		observe(o, partitions, s.Partitions)
		observe(o, targets, s.Targets)
		observe(o, polled, s.Polled)
		observe(o, absent, s.Absent)
		observe(o, subscriptions, s.Subscriptions)
		observe(o, trackingOff, s.TrackingOff)
		observe(o, pending, s.PendingRequests)
		observe(o, unsaved, s.UnsavedEvents)
		observe(o, storeFailing, oneIf(s.StoreFailing))
		for _, q := range s.Sinks {
			sink := label("sink", q.Name)
			observe(o, depth, q.QueuedPositions, sink, label("kind", "position"))
			observe(o, depth, q.QueuedEvents, sink, label("kind", "event"))
			observe(o, depth, q.QueuedEmergencies, sink, label("kind", "emergency"))
			observe(o, failing, oneIf(q.Failing), sink)
			for outcome, n := range map[string]uint64{
				"delivered": q.Delivered, "superseded": q.Superseded, "retried": q.Retried, "rejected": q.Rejected, "dropped": q.Dropped,
			} {
				observe(o, notifications, n, sink, label("outcome", outcome))
			}
		}
		return nil
	}, instruments...)
	if err != nil {
		return nil, err
	}
	return registration.Unregister, nil
}

func observe[N int | uint64](o metric.Observer, instrument metric.Int64Observable, n N, labels ...attribute.KeyValue) {
	o.ObserveInt64(instrument, int64(n), metric.WithAttributes(labels...))
}

func oneIf(b bool) int {
	if b {
		return 1
	}
	return 0
}
