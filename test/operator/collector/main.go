// Command collector is the OpenTelemetry Collector's OTLP receiver, alone. It
// prints each span and each metric that it accepts as a line of JSON.
//
// It is a module of its own, to keep the Collector out of the gateway's dependencies.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/collector/receiver"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	metricnoop "go.opentelemetry.io/otel/metric/noop"
	tracenoop "go.opentelemetry.io/otel/trace/noop"
	"go.uber.org/zap"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: collector GRPC_HOST:PORT HTTP_HOST:PORT")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1], os.Args[2])
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

type host struct{}

func (host) GetExtensions() map[component.ID]component.Component { return nil }

func run(ctx context.Context, grpcAddress, httpAddress string) error {
	factory := otlpreceiver.NewFactory()
	config := factory.CreateDefaultConfig()
	if err := confmap.NewFromStringMap(map[string]any{
		"protocols::grpc::endpoint": grpcAddress, "protocols::http::endpoint": httpAddress,
	}).Unmarshal(config); err != nil {
		return err
	}
	settings := receiver.Settings{ID: component.NewID(factory.Type()), TelemetrySettings: component.TelemetrySettings{
		Logger: zap.NewNop(), MeterProvider: metricnoop.NewMeterProvider(), TracerProvider: tracenoop.NewTracerProvider(), Resource: pcommon.NewResource(),
	}}
	traces, errTraces := consumer.NewTraces(printTraces)
	metrics, errMetrics := consumer.NewMetrics(printMetrics)
	if err := errors.Join(errTraces, errMetrics); err != nil {
		return err
	}
	// Both calls return the one receiver of this configuration.
	_, errTraces = factory.CreateTraces(ctx, settings, config, traces)
	otlp, errMetrics := factory.CreateMetrics(ctx, settings, config, metrics)
	if err := errors.Join(errTraces, errMetrics); err != nil {
		return err
	}
	if err := otlp.Start(ctx, host{}); err != nil {
		return err
	}
	fmt.Println("listening")
	<-ctx.Done()
	return otlp.Shutdown(context.WithoutCancel(ctx))
}

// line is a span or a metric.
type line struct {
	Span, Metric, Trace, ID, Parent string
	// Resource, Attributes, Events and Status are all the text that came with it.
	Resource, Attributes map[string]string
	Events               []string
	Status               string
}

var printing sync.Mutex

func (l line) print() error {
	printing.Lock()
	defer printing.Unlock()
	return json.NewEncoder(os.Stdout).Encode(l)
}

func asText(attributes pcommon.Map) map[string]string {
	text := map[string]string{}
	for key, value := range attributes.All() {
		text[key] = value.AsString()
	}
	return text
}

func printTraces(_ context.Context, traces ptrace.Traces) (err error) {
	for _, resource := range traces.ResourceSpans().All() {
		for _, scope := range resource.ScopeSpans().All() {
			for _, span := range scope.Spans().All() {
				l := line{
					Span: span.Name(), Trace: span.TraceID().String(), ID: span.SpanID().String(), Parent: span.ParentSpanID().String(),
					Resource: asText(resource.Resource().Attributes()), Attributes: asText(span.Attributes()), Status: span.Status().Message(),
				}
				for _, event := range span.Events().All() {
					l.Events = append(l.Events, fmt.Sprint(event.Name(), " ", asText(event.Attributes())))
				}
				err = errors.Join(err, l.print())
			}
		}
	}
	return err
}

func printMetrics(_ context.Context, metrics pmetric.Metrics) (err error) {
	for _, resource := range metrics.ResourceMetrics().All() {
		for _, scope := range resource.ScopeMetrics().All() {
			for _, metric := range scope.Metrics().All() {
				err = errors.Join(err, line{Metric: metric.Name(), Resource: asText(resource.Resource().Attributes())}.print())
			}
		}
	}
	return err
}
