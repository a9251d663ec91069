package telemetry

import (
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
)

// environment reads the OTEL_* variables. As their specification asks, one with a
// bad value gets a warning and counts as not set, and keywords may be in any case.
type environment struct{ log *slog.Logger }

// ignore does not show the value, since a URL may hold a password.
func (e environment) ignore(variable, problem string) {
	e.log.Warn("a telemetry variable is ignored", "variable", variable, "error", problem)
}

// keyword returns a variable's value if it is one of those known, or else "".
func (e environment) keyword(variable string, known ...string) string {
	value := strings.ToLower(strings.TrimSpace(os.Getenv(variable)))
	if value != "" && !slices.Contains(known, value) {
		e.ignore(variable, "it is not one of "+strings.Join(known, ", "))
		return ""
	}
	return value
}

// otlpProtocol returns how a signal is exported, or "" if it is not.
func (e environment) otlpProtocol(signal string) string {
	own, common := "OTEL_EXPORTER_OTLP_"+signal+"_", "OTEL_EXPORTER_OTLP_"
	exporters := e.exporters("OTEL_" + signal + "_EXPORTER")
	implied := len(exporters) == 0 && (e.isEndpoint(own+"ENDPOINT") || e.isEndpoint(common+"ENDPOINT"))
	if !implied && !slices.Contains(exporters, "otlp") {
		return ""
	}
	for _, prefix := range []string{own, common} {
		if protocol := e.keyword(prefix+"PROTOCOL", "grpc", "http/protobuf"); protocol != "" {
			return protocol
		}
	}
	return "http/protobuf"
}

func (e environment) exporters(variable string) (names []string) {
	for name := range strings.FieldsSeq(strings.ReplaceAll(strings.ToLower(os.Getenv(variable)), ",", " ")) {
		if slices.Contains([]string{"otlp", "prometheus", "none"}, name) {
			names = append(names, name)
		} else {
			e.ignore(variable, strconv.Quote(name)+" is not otlp, prometheus or none")
		}
	}
	return names
}

// isEndpoint is false of a URL that the exporter would replace with its default, which nobody asked for.
func (e environment) isEndpoint(variable string) bool {
	value := strings.TrimSpace(os.Getenv(variable))
	_, err := url.Parse(value)
	if err != nil {
		e.ignore(variable, "it is not a URL such as http://127.0.0.1:4318")
	}
	return value != "" && err == nil
}

// warnOfBadNumbers speaks for the SDK, which passes over these in silence.
func (e environment) warnOfBadNumbers() {
	for _, variable := range []string{
		"OTEL_BSP_SCHEDULE_DELAY", "OTEL_BSP_EXPORT_TIMEOUT", "OTEL_BSP_MAX_QUEUE_SIZE", "OTEL_BSP_MAX_EXPORT_BATCH_SIZE",
		"OTEL_ATTRIBUTE_COUNT_LIMIT", "OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", "OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT",
		"OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", "OTEL_SPAN_EVENT_COUNT_LIMIT", "OTEL_SPAN_LINK_COUNT_LIMIT",
	} {
		value := os.Getenv(variable)
		if n, err := strconv.Atoi(value); value != "" && (err != nil || n < 0 && strings.HasPrefix(variable, "OTEL_BSP_")) {
			e.ignore(variable, "it is not a whole number from 0 up")
		}
	}
}
