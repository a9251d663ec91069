// Package telemetry is how the gateway shows what it does: logs, the audit log,
// OpenTelemetry traces and metrics, and the health pages.
package telemetry

import (
	"context"
	"errors"
	"log/slog"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/propagation"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// The SDK's own buckets are meant for milliseconds. These run from a hop in memory to a silent radio.
var secondsBuckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}

// Telemetry is the process's providers of traces and metrics.
type Telemetry struct {
	registry *prometheus.Registry
	stops    []func(context.Context) error
}

// Start installs the global providers, as the OTEL_* variables say. Call it
// before any instrument is made. A signal goes out by OTLP only if it has an
// endpoint, or if that exporter is named. A bad variable gets a warning, and stops nothing.
func Start(ctx context.Context, version, node string, log *slog.Logger) (*Telemetry, error) {
	t := &Telemetry{registry: prometheus.NewRegistry()}
	t.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	env := environment{log}
	if env.keyword("OTEL_SDK_DISABLED", "true", "false") == "true" {
		return t, nil
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { log.Warn("telemetry", "error", err) }))
	otel.SetTextMapPropagator(propagation.TraceContext{})
	env.warnOfBadNumbers()

	service, err := resource.New(ctx,
		resource.WithAttributes(
			attribute.String("service.name", "tetra-iwf"),
			attribute.String("service.version", version),
			attribute.String("service.instance.id", node)),
		resource.WithTelemetrySDK(),
		resource.WithFromEnv())
	if err != nil {
		log.Warn("a part of a telemetry variable is ignored", "variable", "OTEL_RESOURCE_ATTRIBUTES", "error", err)
	}
	t.startTraces(ctx, service, env)
	if err := t.startMetrics(ctx, service, env); err != nil {
		return nil, errors.Join(err, t.Shutdown(ctx))
	}
	return t, nil
}

func (t *Telemetry) startTraces(ctx context.Context, service *resource.Resource, env environment) {
	var exporter sdktrace.SpanExporter
	var err error
	switch env.otlpProtocol("TRACES") {
	case "":
		return
	case "grpc":
		exporter, err = otlptracegrpc.New(ctx)
	default:
		exporter, err = otlptracehttp.New(ctx)
	}
	if err != nil {
		env.log.Warn("traces are not exported: see the OTEL_EXPORTER_OTLP_* variables", "error", err)
		return
	}
	provider := sdktrace.NewTracerProvider(sdktrace.WithResource(service), sdktrace.WithBatcher(exporter))
	otel.SetTracerProvider(provider)
	t.stops = append(t.stops, provider.Shutdown)
}

func (t *Telemetry) startMetrics(ctx context.Context, service *resource.Resource, env environment) error {
	page, err := otelprometheus.New(otelprometheus.WithRegisterer(t.registry), otelprometheus.WithoutScopeInfo())
	if err != nil {
		return err
	}
	options := []sdkmetric.Option{
		sdkmetric.WithResource(service),
		sdkmetric.WithReader(page),
		sdkmetric.WithView(sdkmetric.NewView(
			sdkmetric.Instrument{Kind: sdkmetric.InstrumentKindHistogram, Unit: "s"},
			sdkmetric.Stream{Aggregation: sdkmetric.AggregationExplicitBucketHistogram{Boundaries: secondsBuckets}})),
	}
	exporter, err := metricExporter(ctx, env.otlpProtocol("METRICS"))
	if err != nil {
		env.log.Warn("metrics are not exported: see the OTEL_EXPORTER_OTLP_* variables", "error", err)
	} else if exporter != nil {
		options = append(options, sdkmetric.WithReader(sdkmetric.NewPeriodicReader(exporter)))
	}
	provider := sdkmetric.NewMeterProvider(options...)
	otel.SetMeterProvider(provider)
	t.stops = append(t.stops, provider.Shutdown)
	return nil
}

// metricExporter returns nil for no protocol.
func metricExporter(ctx context.Context, protocol string) (sdkmetric.Exporter, error) {
	switch protocol {
	case "":
		return nil, nil
	case "grpc":
		return otlpmetricgrpc.New(ctx)
	}
	return otlpmetrichttp.New(ctx)
}

// Metrics returns the handler of /metrics.
func (t *Telemetry) Metrics() http.Handler {
	return promhttp.HandlerFor(t.registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// Shutdown sends what is buffered, for as long as ctx lasts.
func (t *Telemetry) Shutdown(ctx context.Context) error {
	var err error
	for _, stop := range t.stops {
		err = errors.Join(err, stop(ctx))
	}
	return err
}
