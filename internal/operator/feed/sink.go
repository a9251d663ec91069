package feed

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// format turns a notification about a user with a name into what is sent.
type format interface {
	messages(n *iwf.Notification, name string, now time.Time) ([]message, error)
}

func formatOf(c Config) format {
	if c.Type == TypeCoT {
		return cotFormat{unitType: cmp.Or(c.CoTType, cotFriend), staleAfter: c.staleAfter()}
	}
	return jsonFormat{prefix: cmp.Or(strings.TrimRight(c.Topic, "/"), "iwf")}
}

// sink is one feed under one configuration.
type sink struct {
	config    Config
	users     *users
	format    format
	link      *link
	directory *idmap.Directory
	log       *slog.Logger
	*tally
}

// tally is what a feed keeps through a reload.
type tally struct {
	sent, unplaced atomic.Uint64
	audit          *slog.Logger

	mu sync.Mutex
	// audited are the users who have had their line in the audit log on day.
	audited map[string]struct{}
	day     int64
}

func (s *sink) options() iwf.SinkOptions {
	o := iwf.SinkOptions{Window: 4, Batch: 64, Feed: &iwf.Feed{Covers: s.users.covers}}
	if s.config.Type == TypeCoT {
		// Writes go one at a time, so an emergency has one batch ahead of it at most.
		o.Window, o.Feed.Live = 1, true
	}
	return o
}

// Deliver implements iwf.Sink.
func (s *sink) Deliver(ctx context.Context, batch []iwf.Notification) error {
	now := time.Now()
	messages := make([]message, 0, len(batch))
	sent := make([]*iwf.Notification, 0, len(batch))
	var unplaced []string
	for i := range batch {
		n := &batch[i]
		// The list of users may have changed while it waited.
		m, mapped := s.directory.ByID(n.Target)
		if !mapped || !s.users.covers(m) {
			continue
		}
		more, err := s.format.messages(n, m.Name, now)
		switch {
		case err != nil:
			return fmt.Errorf("%w: %w", iwf.ErrRejected, err)
		case len(more) > 0:
			messages, sent = append(messages, more...), append(sent, n)
		case n.Report.Reason == iwf.ReasonEmergency:
			unplaced = append(unplaced, n.Target)
		}
	}
	if len(messages) > 0 {
		if err := s.link.send(ctx, messages); err != nil {
			return err
		}
	}
	for _, target := range unplaced {
		s.unplaced.Add(1)
		s.log.Error("an emergency has no position, so the feed cannot show it until one comes", "target", target)
	}
	s.record(ctx, sent, now)
	return nil
}

// record counts what was sent, and audits each alarm and each user's first report of the day.
func (t *tally) record(ctx context.Context, sent []*iwf.Notification, now time.Time) {
	t.sent.Add(uint64(len(sent)))
	for _, n := range sent {
		first, alarm := t.noteUser(n.Target, now), n.Report.Reason == iwf.ReasonEmergency
		if first || alarm {
			t.audit.LogAttrs(ctx, slog.LevelInfo, "feed", slog.String("peer", n.Watcher.Sink), slog.String("requester", ""),
				slog.String("target", n.Target), slog.String("outcome", "ok"), slog.Bool("emergency", n.Report.Emergency))
		}
	}
}

func (t *tally) noteUser(target string, now time.Time) (first bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if day := now.Unix() / (24 * 60 * 60); day > t.day {
		t.audited, t.day = map[string]struct{}{}, day
	}
	_, known := t.audited[target]
	if !known {
		t.audited[target] = struct{}{}
	}
	return !known
}
