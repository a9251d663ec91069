package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"

	"go.opentelemetry.io/otel/trace"
)

// Config says what is logged, and where.
type Config struct {
	// Level is debug, info, warn or error.
	Level string `yaml:"level" case:"any"`
	// Format is text or json.
	Format string `yaml:"format" case:"any"`
	// Audit is the file that the audit log is added to. Empty is standard error.
	Audit string `yaml:"audit"`
}

// Validate checks the settings.
func (c Config) Validate() error {
	if c.Format != "" && c.Format != "text" && c.Format != "json" {
		return fmt.Errorf("format: %q is neither text nor json", c.Format)
	}
	_, err := c.level()
	return err
}

func (c Config) level() (level slog.Level, err error) {
	if err := level.UnmarshalText([]byte(cmp.Or(c.Level, "info"))); err != nil {
		return 0, fmt.Errorf("level: %q is not debug, info, warn or error", c.Level)
	}
	return level, nil
}

// Logs is the two logs. A line written with a context carries its trace's ID.
type Logs struct {
	// Log is for operators.
	Log *slog.Logger
	// Audit is JSON lines of who did what to whom, whatever the level. A flood of refusals
	// is summarised here, so writers need no limit of their own.
	Audit *slog.Logger

	level    slog.LevelVar
	audit    auditWriter
	refusals refusals
}

// OpenLogs returns logs that write to stderr, and to the audit file if there is one.
func OpenLogs(c Config, stderr io.Writer) (*Logs, error) {
	l := new(Logs)
	options := &slog.HandlerOptions{Level: &l.level}
	if c.Format == "json" {
		l.Log = slog.New(traced{slog.NewJSONHandler(stderr, options)})
	} else {
		l.Log = slog.New(traced{slog.NewTextHandler(stderr, options)})
	}
	l.audit.stderr, l.audit.log = stderr, l.Log
	l.refusals.out = traced{slog.NewJSONHandler(&l.audit, &slog.HandlerOptions{ReplaceAttr: auditKeys})}
	l.Audit = slog.New(summarising{Handler: l.refusals.out, refusals: &l.refusals})
	if err := l.Reload(c); err != nil {
		return nil, err
	}
	return l, nil
}

// Reload takes a new level, and opens the audit file again, as its rotation
// needs. The format stays. After an error nothing has changed.
func (l *Logs) Reload(c Config) error {
	if err := c.Validate(); err != nil {
		return err
	}
	var file *os.File
	if c.Audit != "" {
		var err error
		if file, err = os.OpenFile(c.Audit, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err != nil {
			return fmt.Errorf("audit: %w", err)
		}
	}
	level, _ := c.level()
	l.level.Set(level)
	if err := l.audit.use(file); err != nil {
		l.Log.Error("the old audit file did not close", "error", err)
	}
	return nil
}

// Close writes the summaries that wait, and closes the audit file. Later lines go to standard error.
func (l *Logs) Close() error {
	l.refusals.close()
	return l.audit.use(nil)
}

// auditKeys tells audit lines from the others, where both share standard error.
func auditKeys(groups []string, a slog.Attr) slog.Attr {
	switch {
	case len(groups) > 0:
	case a.Key == slog.LevelKey:
		return slog.Attr{}
	case a.Key == slog.MessageKey:
		a.Key = "audit"
	}
	return a
}

// traced adds the IDs of the context's span to each line.
type traced struct{ slog.Handler }

func (h traced) Handle(ctx context.Context, r slog.Record) error {
	if span := trace.SpanContextFromContext(ctx); span.IsValid() {
		r = r.Clone()
		r.AddAttrs(slog.String("trace_id", span.TraceID().String()), slog.String("span_id", span.SpanID().String()))
	}
	return h.Handler.Handle(ctx, r)
}

func (h traced) WithAttrs(attrs []slog.Attr) slog.Handler { return traced{h.Handler.WithAttrs(attrs)} }

func (h traced) WithGroup(name string) slog.Handler { return traced{h.Handler.WithGroup(name)} }
