package air_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/memstore"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// polled is a source whose radios can only be asked.
type polled struct{ *air.Router }

func (polled) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate}
}
func (polled) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, false }
func (p polled) Budget(m idmap.Mapping, via string) *iwf.Budget {
	return p.Router.Budget(m.ISSI, "", via)
}
func (polled) Send(c iwf.Command) { c.Sent(nil) }

func gauge(t *testing.T, reader metric.Reader, name string) float64 {
	var all metricdata.ResourceMetrics
	if err := reader.Collect(t.Context(), &all); err != nil {
		t.Fatal(err)
	}
	for _, scope := range all.ScopeMetrics {
		for _, m := range scope.Metrics {
			if g, ok := m.Data.(metricdata.Gauge[float64]); ok && m.Name == name {
				return g.DataPoints[0].Value
			}
		}
	}
	t.Fatalf("no gauge is named %s", name)
	return 0
}

func TestStretchedPollingShowsInAMetricAndALogLine(t *testing.T) {
	reader := metric.NewManualReader()
	otel.SetMeterProvider(metric.NewMeterProvider(metric.WithReader(reader)))
	synctest.Test(t, func(t *testing.T) {
		r, users := start(t, air.Bearer{Name: "a", Rate: 1}), idmap.New()
		var targets []string
		for issi := range idmap.ISSI(80) {
			m, err := users.Create(t.Context(), idmap.Mapping{MCID: fmt.Sprintf("sip:%d@example.org", issi), ISSI: issi + 1})
			testenv.Must(t, err)
			targets = append(targets, m.MCID)
		}
		g := iwf.New(iwf.Options{Directory: users, Store: &memstore.Store{}})
		g.SetSource(idmap.HomeTETRA, polled{r.Router})
		testenv.Must(t, g.Start(t.Context()))
		defer func() { testenv.Must(t, g.Close(t.Context())) }()
		expect := func(stretch float64, line string) {
			t.Helper()
			time.Sleep(11 * time.Second)
			if got, log := gauge(t, reader, "iwf.air.stretch"), r.log.take(); got != stretch || len(log) != 1 || !strings.Contains(log[0], line) {
				t.Errorf("stretch %v and log %q; want %v and %q", got, log, stretch, line)
			}
		}

		// 80 polls in 50 s are twice the 0.8 a second that polling may have.
		watcher := iwf.Watcher{Sink: iwf.OperatorSink}
		_, err := g.Subscribe(t.Context(), targets, iwf.Terms{Watcher: watcher, Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 50}}})
		testenv.Must(t, err)
		expect(2, `periods are stretched" bearer=a factor=2`)
		_, err = g.Cancel(t.Context(), targets, watcher)
		testenv.Must(t, err)
		expect(1, "polling fits the air budget again")
	})
}

func TestOnlyAMessageWithinATraceGetsASpan(t *testing.T) {
	recorder := tracetest.NewSpanRecorder()
	otel.SetTracerProvider(trace.NewTracerProvider(trace.WithSpanProcessor(recorder)))
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 1})
		ctx, request := otel.Tracer("test").Start(t.Context(), "request")
		r.send(1, air.Outgoing{Trace: t.Context()})
		r.send(2, air.Outgoing{Trace: ctx})
		time.Sleep(time.Minute)
		spans := slices.DeleteFunc(recorder.Ended(), func(s trace.ReadOnlySpan) bool { return s.Name() != "sds send" })
		if len(spans) != 1 || !spans[0].Parent().Equal(request.SpanContext()) || spans[0].EndTime().Sub(spans[0].StartTime()) != time.Second {
			t.Errorf("spans: %v", spans)
		}
	})
}
