package peering

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	scope = "github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	// latencySample is how many periodic reports stand behind each one that is timed.
	latencySample = 64
	// A flood of bad input gets this many log lines at once, and then one a second.
	logBurst = 20
	// maxFailedSeries is the most users of one peer whose failed registration has a series of its own.
	maxFailedSeries = 100
)

// telemetry serves every binding. Its names have "sip" in them because dashboards rely on them.
type telemetry struct {
	latency                                             metric.Float64Histogram
	sent, refusals, withheld, unopened                  metric.Int64ObservableCounter
	up, refusing, queue, serving, registrations, failed metric.Int64ObservableGauge
	callback                                            metric.Registration
	logs                                                *rate.Limiter
}

func (t *telemetry) start(s *Set) error {
	t.logs = rate.NewLimiter(1, logBurst)
	meter := otel.Meter(scope)
	var errs []error
	var observed []metric.Observable
	gauge := func(name, description string) metric.Int64ObservableGauge {
		g, err := meter.Int64ObservableGauge(name, metric.WithDescription(description))
		errs, observed = append(errs, err), append(observed, g)
		return g
	}
	counter := func(name, description string) metric.Int64ObservableCounter {
		c, err := meter.Int64ObservableCounter(name, metric.WithDescription(description))
		errs, observed = append(errs, err), append(observed, c)
		return c
	}
	var err error
	t.latency, err = meter.Float64Histogram("iwf.sip.report.latency", metric.WithUnit("s"),
		metric.WithDescription("Time from a report's arrival to the peer's 200. One periodic report in 64 is timed."),
		metric.WithExplicitBucketBoundaries(.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60))
	errs = append(errs, err)
	t.sent = counter("iwf.sip.sent", "MESSAGEs to peers, by outcome.")
	t.refusals = counter("iwf.sip.peer.refusals", "Messages and registrations that a peer refused.")
	t.withheld = counter("iwf.sip.reports.withheld", "Reports not sent in client mode, as they would have replaced a good position.")
	t.unopened = counter("iwf.sip.emergencies.refused", "A peer's bodies that looked like an emergency's, and were refused for their protection.")
	t.up = gauge("iwf.sip.peer.up", "0 while a peer refuses what it is sent or cannot be reached, else 1.")
	t.refusing = gauge("iwf.sip.peer.refusing", "1 while a refusal keeps a peer down, with its status and Warning.")
	t.queue = gauge("iwf.sip.peer.queue", "Requests and Configurations that wait to go to a peer.")
	t.serving = gauge("iwf.sip.peer.in_flight", "A peer's requests being served.")
	t.registrations = gauge("iwf.sip.registrations", "Users that this node registers at a peer, by state.")
	t.failed = gauge("iwf.sip.registration.failed", "1 for each user whose registration failed, up to 100 for a peer.")
	t.callback, err = meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		for _, p := range s.Table().peers {
			t.observe(o, p)
		}
		return nil
	}, observed...)
	return errors.Join(append(errs, err)...)
}

func (t *telemetry) observe(o metric.Observer, p *Peer) {
	with := func(more ...attribute.KeyValue) metric.ObserveOption {
		return metric.WithAttributes(append(more, attribute.String("peer", p.Name))...)
	}
	s, refusal := p.status()
	o.ObserveInt64(t.up, oneIf(s.Up), with())
	o.ObserveInt64(t.refusing, oneIf(refusal.Status != 0), with(statusLabel(refusal.Status), attribute.String("warning", refusal.Warning)))
	o.ObserveInt64(t.refusals, int64(p.health.refusals.Load()), with())
	o.ObserveInt64(t.unopened, int64(p.health.unopened.Load()), with())
	o.ObserveInt64(t.queue, int64(s.Queue), with())
	o.ObserveInt64(t.serving, p.inFlight(), with())
	o.ObserveInt64(t.sent, int64(s.Sent), with(attribute.String("outcome", "ok")))
	o.ObserveInt64(t.sent, int64(s.Failed), with(attribute.String("outcome", "failed")))
	if p.keeper == nil {
		return
	}
	o.ObserveInt64(t.withheld, int64(s.Withheld), with())
	for state, n := range map[registration.State]int{
		registration.Registered: s.Registrations.Registered, registration.Pending: s.Registrations.Pending, registration.Failed: s.Registrations.Failed,
	} {
		o.ObserveInt64(t.registrations, int64(n), with(attribute.Stringer("state", state)))
	}
	left := min(s.Registrations.Failed, maxFailedSeries)
	if left == 0 {
		return
	}
	for id, status := range p.keeper.All() {
		if m, ok := p.set.Directory.ByAnyID(id); ok && status.State == registration.Failed && left > 0 {
			o.ObserveInt64(t.failed, 1, with(attribute.Int("issi", int(m.ISSI)), statusLabel(status.Problem.Status)))
			left--
		}
	}
}

func oneIf(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}

func statusLabel(status int) attribute.KeyValue {
	if status == 0 {
		return attribute.String("status", "")
	}
	return attribute.String("status", strconv.Itoa(status))
}

func (t *telemetry) stop() {
	if err := t.callback.Unregister(); err != nil {
		otel.Handle(err)
	}
}

// timedKinds are the labels of one peer's latencies.
type timedKinds struct{ periodic, emergency, answer []metric.RecordOption }

func timedKindsOf(peer string) timedKinds {
	labels := func(kind string) []metric.RecordOption {
		return []metric.RecordOption{metric.WithAttributes(attribute.String("peer", peer), attribute.String("kind", kind))}
	}
	return timedKinds{labels("periodic"), labels("emergency"), labels("answer")}
}

// delivered times a batch. What came from memory or from the past would only measure its age.
func (t *telemetry) delivered(ctx context.Context, p *Peer, batch []iwf.Notification) {
	sample := rand.N(latencySample)
	for i := range batch {
		n, kind := &batch[i], p.timed.periodic
		switch {
		case n.Report.History || n.Report.Received.IsZero() || n.Answer && n.Report.Cached:
			continue
		case n.Report.Emergency:
			kind = p.timed.emergency
		case n.Answer:
			kind = p.timed.answer
		case i%latencySample != sample:
			continue
		}
		t.latency.Record(ctx, time.Since(n.Report.Received).Seconds(), kind...)
	}
}

// Warn logs what a peer or a stranger can bring about, at a rate that cannot fill a disk.
func (s *Set) Warn(message string, attributes ...any) {
	s.logSome(slog.LevelWarn, message, attributes...)
}

func (s *Set) logSome(level slog.Level, message string, attributes ...any) {
	allowed := s.telemetry.logs.Allow()
	if allowed {
		s.Log.Log(context.Background(), level, message, attributes...)
	}
}

// startReportSpans continues the trace of each request that the batch answers.
func startReportSpans(p *Peer, batch []iwf.Notification) (spans []trace.Span) {
	for i := range batch {
		spans = p.continueTrace(batch[i].Trace, spans, "SIP Report")
	}
	return spans
}

func (p *Peer) continueTrace(parent context.Context, spans []trace.Span, name string) []trace.Span {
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
