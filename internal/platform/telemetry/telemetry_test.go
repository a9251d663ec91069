package telemetry

import (
	"bytes"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func openLogs(t *testing.T, c Config) (*Logs, *bytes.Buffer) {
	stderr := new(bytes.Buffer)
	logs, err := OpenLogs(c, stderr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = logs.Close() })
	return logs, stderr
}

func TestLinesCarryTheirTrace(t *testing.T) {
	logs, stderr := openLogs(t, Config{Format: "json", Level: "error"})
	ctx := trace.ContextWithSpanContext(t.Context(), trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{0xab}, SpanID: trace.SpanID{1}}))
	logs.Log.WarnContext(ctx, "below the level")
	logs.Log.With("peer", "lms").ErrorContext(ctx, "down")
	logs.Audit.InfoContext(ctx, "locate")
	if got := stderr.String(); strings.Count(got, `"trace_id":"ab000`) != 2 || !strings.Contains(got, `"msg":"down"`) || !strings.Contains(got, `"audit":"locate"`) {
		t.Errorf("got %s", got)
	}
}

func TestTheAuditFileRotatesAndOutlivesABadReload(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit")
	logs, _ := openLogs(t, Config{Audit: path})
	if err := logs.Reload(Config{Audit: filepath.Join(path, "no", "such")}); err == nil {
		t.Error("an audit file that cannot be opened was taken")
	}
	logs.Audit.Info("first")
	if err := errors.Join(os.Rename(path, path+".1"), logs.Reload(Config{Audit: path})); err != nil {
		t.Fatal(err)
	}
	logs.Audit.Info("second")
	for file, want := range map[string]string{path + ".1": "first", path: "second"} {
		if got, _ := os.ReadFile(file); bytes.Count(got, []byte("\n")) != 1 || !bytes.Contains(got, []byte(want)) {
			t.Errorf("%s: got %s", file, got)
		}
	}
}

func TestAFailingAuditFileLosesNoLine(t *testing.T) {
	logs, stderr := openLogs(t, Config{Audit: filepath.Join(t.TempDir(), "audit")})
	_ = logs.audit.file.Close()
	logs.Audit.Info("locate")
	logs.Audit.Info("locate")
	if got := stderr.String(); strings.Count(got, `"audit":"locate"`) != 2 || strings.Count(got, "cannot be written") != 1 {
		t.Errorf("got %s", got)
	}
}

func TestTheVariablesChooseTheExporter(t *testing.T) {
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:1 "
	for variables, want := range map[string]string{
		"":                                     "",
		endpoint:                               "http/protobuf",
		endpoint + "OTEL_TRACES_EXPORTER=none": "",
		endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=http/json OTEL_EXPORTER_OTLP_TRACES_PROTOCOL=grpc": "grpc",
		endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=http/json":                                         "http/protobuf, with a warning",
		"OTEL_EXPORTER_OTLP_METRICS_ENDPOINT=http://127.0.0.1:1":                                   "",
		"OTEL_TRACES_EXPORTER=otlp":                                                                "http/protobuf",
		"OTEL_TRACES_EXPORTER=zipkin":                                                              ", with a warning",
		"OTEL_TRACES_EXPORTER=zipkin,OTLP OTEL_EXPORTER_OTLP_PROTOCOL=GRPC":                        "grpc, with a warning",
		"OTEL_EXPORTER_OTLP_ENDPOINT=127.0.0.1:1":                                                  ", with a warning",
	} {
		t.Run(variables, func(t *testing.T) {
			for variable := range strings.FieldsSeq(variables) {
				name, value, _ := strings.Cut(variable, "=")
				t.Setenv(name, value)
			}
			logs, stderr := openLogs(t, Config{})
			got := environment{logs.Log}.otlpProtocol("TRACES")
			if stderr.Len() > 0 {
				got += ", with a warning"
			}
			if got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestABadVariableWarnsAndStopsNothing(t *testing.T) {
	collector := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer collector.Close()
	for _, variable := range []string{
		"OTEL_RESOURCE_ATTRIBUTES=north", "OTEL_METRICS_EXPORTER=graphite", "OTEL_EXPORTER_OTLP_PROTOCOL=http/json",
		"OTEL_SDK_DISABLED=yes", "OTEL_BSP_MAX_QUEUE_SIZE=-1", "OTEL_BSP_SCHEDULE_DELAY=5s", "OTEL_TRACES_SAMPLER=often",
	} {
		t.Run(variable, func(t *testing.T) {
			name, value, _ := strings.Cut(variable, "=")
			t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL)
			t.Setenv(name, value)
			logs, stderr := openLogs(t, Config{})
			telemetry, err := Start(t.Context(), "1", "north", logs.Log)
			testenv.Must(t, err)
			page := httptest.NewRecorder()
			telemetry.Metrics().ServeHTTP(page, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
			testenv.Must(t, telemetry.Shutdown(t.Context()))
			if got := stderr.String(); !strings.Contains(got, "level=WARN") || !strings.Contains(got, name) && !strings.Contains(got, "unsupported sampler") {
				t.Errorf("the log has %s", got)
			}
			if !strings.Contains(page.Body.String(), `service_name="tetra-iwf"`) {
				t.Error("the gateway's metrics are not served")
			}
		})
	}
}

func TestReadySaysWhyNot(t *testing.T) {
	w := httptest.NewRecorder()
	Ready(func() error { return errors.New("shutting down") }).ServeHTTP(w, nil)
	if w.Code != http.StatusServiceUnavailable || w.Body.String() != "shutting down\n" {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
}
