package requester

import (
	"context"
	"errors"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const scope = "github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"

type metrics struct {
	requests, sent metric.Int64Counter
	queue          metric.Int64ObservableGauge
}

func (m *metrics) init() error {
	meter := otel.Meter(scope)
	var errs [3]error
	m.requests, errs[0] = meter.Int64Counter("iwf.requester.requests", metric.WithDescription("Requests from TETRA about MC users, by outcome"))
	m.sent, errs[1] = meter.Int64Counter("iwf.requester.sent", metric.WithDescription("Reports and responses for TETRA, by kind and outcome"))
	m.queue, errs[2] = meter.Int64ObservableGauge("iwf.requester.queue", metric.WithDescription("Requests from TETRA that wait to be served"))
	return errors.Join(errs[:]...)
}

func (s *Service) observe() (unregister func() error, err error) {
	registration, err := otel.Meter(scope).RegisterCallback(func(_ context.Context, o metric.Observer) error {
		waiting := len(s.strangers.queue)
		for _, queue := range s.queues {
			waiting += len(queue)
		}
		o.ObserveInt64(s.metrics.queue, int64(waiting))
		return nil
	}, s.metrics.queue)
	if err != nil {
		return nil, err
	}
	return registration.Unregister, nil
}

func (m *metrics) countRequest(q *request, outcome string) {
	m.requests.Add(context.Background(), 1, metric.WithAttributes(
		protocolLabel(q.reply.Protocol), attribute.String("request", q.name), attribute.String("outcome", outcome)))
}

func outcomeOf(result lip.Result) string {
	switch result {
	case lip.ResultUnauthorized:
		return "forbidden"
	case lip.ResultUnknownSubscriber:
		return "unknown"
	case lip.ResultProviderCongestion, lip.ResultInsufficientResource:
		return "limit"
	case lip.ResultSystemFailure:
		return "failed"
	}
	return "invalid"
}

func (m *metrics) countReport(n *iwf.Notification, d delivery, err error) {
	kind := "triggered"
	switch {
	case n.Fallback:
		kind = "fallback"
	case n.Report.Cause == iwf.CauseRevoked:
		kind = "revoked"
	case d.reason == lip.ReasonEmergency:
		kind = reportsEmergency
	case n.Report.Talker:
		kind = reportsTalker
	case n.Answer:
		kind = "answer"
	case n.Note == "":
		kind = reportsUnasked
	}
	m.countSent(kind, d.reply.Protocol, err)
}

func (m *metrics) countSent(kind string, protocol uint8, err error) {
	outcome := "sent"
	switch {
	case errors.Is(err, iwf.ErrBusy):
		outcome = "busy"
	case err != nil:
		outcome = "failed"
	}
	m.sent.Add(context.Background(), 1, metric.WithAttributes(
		protocolLabel(protocol), attribute.String("kind", kind), attribute.String("outcome", outcome)))
}

func protocolLabel(protocol uint8) attribute.KeyValue {
	if protocol == sds.ProtocolLIP {
		return attribute.String("protocol", "lip")
	}
	return attribute.String("protocol", "lrrp")
}
