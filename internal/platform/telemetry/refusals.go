package telemetry

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// Whoever is refused can try again at no cost, and must not be able to fill the disk.
const (
	// In each period, this many refusals get a line of their own, and this many that are alike.
	linePeriod           = time.Minute
	maxLines, maxRepeats = 1000, 10
	// The others are counted, and written after summaryDelay.
	summaryDelay = 5 * time.Second
	// summariesPerDetail is how many summaries may wait before the next must say less.
	summariesPerDetail = 20
)

// refusedOutcomes are those of a request that was turned away.
var refusedOutcomes = []string{"forbidden", "refused", "unknown", "invalid", "conflict", "limit", "busy", "unsupported", "unavailable"}

// details has the keys that a summary keeps, from all (nil) to those that only the gateway chooses.
var details = [...][]string{nil, {"peer", "requester", "from", "source", "outcome"}, {"peer", "outcome"}}

// summarising is the audit log's handler. It passes on all but a flood of refusals.
// A record with a "count" stands for that many.
type summarising struct {
	slog.Handler
	// attrs are those given to WithAttrs.
	attrs    []slog.Attr
	refusals *refusals
}

func (h summarising) Handle(ctx context.Context, r slog.Record) error {
	if !isRefusal(r) {
		return h.Handler.Handle(ctx, r)
	}
	summarised := h.refusals.note(summaryOf(r, h.attrs))
	if summarised {
		return nil
	}
	return h.Handler.Handle(ctx, r)
}

func (h summarising) WithAttrs(attrs []slog.Attr) slog.Handler {
	return summarising{h.Handler.WithAttrs(attrs), slices.Concat(h.attrs, attrs), h.refusals}
}

func isRefusal(r slog.Record) bool {
	for a := range r.Attrs {
		if a.Key == "outcome" {
			return slices.Contains(refusedOutcomes, a.Value.String())
		}
	}
	return false
}

// summary stands for refusals that are alike.
type summary struct {
	action      string
	attrs       []slog.Attr
	count       int64
	first, last time.Time
}

func summaryOf(r slog.Record, common []slog.Attr) summary {
	s := summary{action: r.Message, attrs: slices.Clone(common), count: 1, first: r.Time, last: r.Time}
	for a := range r.Attrs {
		switch {
		case a.Key == "count" && a.Value.Kind() == slog.KindInt64:
			s.count = a.Value.Int64()
			continue
		case a.Key == "from" || a.Key == "source":
			// Each connection has another port.
			if host, _, err := net.SplitHostPort(a.Value.String()); err == nil {
				a.Value = slog.StringValue(host)
			}
		}
		s.attrs = append(s.attrs, a)
	}
	return s
}

// key is the same for summaries that are alike.
func (s summary) key() string {
	parts := []string{s.action}
	for _, a := range s.attrs {
		parts = append(parts, a.Key, a.Value.String())
	}
	return strings.Join(parts, "\x00")
}

// refusals decides which get a line, and counts the others.
type refusals struct {
	out slog.Handler

	mu     sync.Mutex
	closed bool
	// lines counts those of the period, and repeats the same by key.
	periodEnd time.Time
	lines     int
	repeats   map[string]int
	// waiting has the summaries in order, and byDetail the same by key.
	waiting  []*summary
	byDetail [len(details)]map[string]*summary
	timer    *time.Timer
}

// note takes a refusal, and reports whether a summary will stand for its line.
func (f *refusals) note(s summary) (summarised bool) {
	key := s.key()
	f.mu.Lock()
	defer f.mu.Unlock()
	if now := time.Now(); !now.Before(f.periodEnd) {
		f.periodEnd, f.lines, f.repeats = now.Add(linePeriod), 0, map[string]int{}
	}
	if f.closed {
		return false
	}
	if f.lines < maxLines && f.repeats[key] < maxRepeats {
		f.lines++
		f.repeats[key]++
		return false
	}
	if len(f.waiting) == 0 {
		f.timer = time.AfterFunc(summaryDelay, f.flush)
	}
	f.count(s, key)
	return true
}

// count adds s to the most exact summary that there is room for. It needs f.mu.
func (f *refusals) count(s summary, key string) {
	for i, keep := range details {
		if keep != nil {
			s.attrs = slices.DeleteFunc(s.attrs, func(a slog.Attr) bool { return !slices.Contains(keep, a.Key) })
			key = s.key()
		}
		if earlier := f.byDetail[i][key]; earlier != nil {
			earlier.count += s.count
			earlier.last = s.last
			return
		}
		if f.byDetail[i] == nil {
			f.byDetail[i] = map[string]*summary{}
		}
		if len(f.byDetail[i]) < summariesPerDetail || i == len(details)-1 {
			f.byDetail[i][key], f.waiting = &s, append(f.waiting, &s)
			return
		}
	}
}

// flush writes the summaries that wait.
func (f *refusals) flush() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.waiting {
		r := slog.NewRecord(time.Now(), slog.LevelInfo, s.action, 0)
		r.AddAttrs(s.attrs...)
		r.AddAttrs(slog.Int64("count", s.count), slog.Time("first", s.first), slog.Time("last", s.last))
		_ = f.out.Handle(context.Background(), r) // it fails only if standard error does too
	}
	if f.timer != nil {
		f.timer.Stop()
	}
	f.waiting = nil
	clear(f.byDetail[:])
}

// close writes what waits. Every later refusal gets its own line.
func (f *refusals) close() {
	f.mu.Lock()
	f.closed = true
	f.mu.Unlock()
	f.flush()
}
