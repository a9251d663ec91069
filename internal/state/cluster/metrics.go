package cluster

import (
	"context"
	"errors"
	"sync/atomic"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
)

type counters struct {
	forwarded, keptHere, received, sent, refused, acquired, lost atomic.Int64
}

func (n *Node) observe() (unregister func() error, err error) {
	meter := otel.Meter("github.com/tetra-iwf/tetra-iwf/internal/state/cluster")
	var instruments []metric.Observable
	var readings []func(metric.Observer)
	add := func(i metric.Int64Observable, failure error, read func() int64) {
		instruments, err = append(instruments, i), errors.Join(err, failure)
		readings = append(readings, func(o metric.Observer) { o.ObserveInt64(i, read()) })
	}
	counter := func(name, help string, c *atomic.Int64) {
		i, err := meter.Int64ObservableCounter("iwf.cluster."+name, metric.WithDescription(help))
		add(i, err, c.Load)
	}
	gauge := func(name, help string, read func() int) {
		i, err := meter.Int64ObservableGauge("iwf.cluster."+name, metric.WithDescription(help))
		add(i, err, func() int64 { return int64(read()) })
	}
	c := &n.counters
	counter("forwarded", "Messages passed to their partition's stream.", &c.forwarded)
	counter("unforwarded", "Messages handled here because Redis was down or a queue was full.", &c.keptHere)
	counter("received", "Messages read from the streams of this node's partitions.", &c.received)
	counter("letters.sent", "Requests, replies, SDS and trace events sent to other nodes.", &c.sent)
	counter("letters.refused", "Requests, replies, SDS and trace events that found a queue full.", &c.refused)
	counter("partitions.acquired", "Partitions loaded.", &c.acquired)
	counter("partitions.lost", "Partitions that were taken from this node before it could save them.", &c.lost)
	gauge("partitions", "Partitions that this node serves.", n.Owned)
	gauge("nodes", "Nodes that hold a lease.", func() int { return len(n.view.Load().ids) })
	gauge("forward.queue", "Messages waiting to be forwarded.", n.forwarder.waiting)
	gauge("letters.queue", "Requests, replies, SDS and trace events waiting to be sent or answered.", n.mailbox.waiting)
	if err != nil {
		return nil, err
	}
	registration, err := meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		for _, read := range readings {
			read(o)
		}
		return nil
	}, instruments...)
	if err != nil {
		return nil, err
	}
	return registration.Unregister, nil
}
