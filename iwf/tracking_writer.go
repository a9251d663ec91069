package iwf

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

const (
	// forgetInterval is how often the ledger is rid of what no longer matters.
	forgetInterval = 10 * time.Minute
	// maxTurns bounds the turns of switches that wait for the audit log. Those beyond are counted in one line.
	maxTurns = 100_000
)

// trackingWriter does the I/O that the limits on tracking call for while a partition is held.
type trackingWriter struct {
	g    *Gateway
	kick chan struct{}
	// turned counts the turns of switches on this node, and saved those of them that are stored.
	turned, saved atomic.Uint64
	// writing is held during a write.
	writing sync.Mutex

	mu     sync.Mutex
	turns  []turn
	missed int
	// spent has the subscriptions that have used up their rule's duration.
	spent map[ledgerKey]struct{}
}

// turn is a radio's change of its switch, on its way to the audit log.
type turn struct {
	target string
	issi   idmap.ISSI
	status uint16
	off    bool
}

func (w *trackingWriter) init(g *Gateway) {
	w.g, w.kick, w.spent = g, make(chan struct{}, 1), map[ledgerKey]struct{}{}
}

func (w *trackingWriter) wake() { signal(w.kick) }

func (w *trackingWriter) noteTurn(t turn) {
	w.turned.Add(1)
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.turns) < maxTurns {
		w.turns = append(w.turns, t)
	} else {
		w.missed++
	}
	w.wake()
}

// noteSpent has a subscription ended or, if an emergency or a pause has come between, no longer.
func (w *trackingWriter) noteSpent(key ledgerKey, spent bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if spent {
		w.spent[key] = struct{}{}
		w.wake()
	} else {
		delete(w.spent, key)
	}
}

func (w *trackingWriter) run() {
	ticker := time.NewTicker(forgetInterval)
	defer ticker.Stop()
	for life, failing := w.g.life, false; ; {
		select {
		case <-life.Done():
			return
		case now := <-ticker.C:
			w.forget(now)
		case <-w.kick:
		}
		err := w.write(life)
		if err == nil {
			err = w.endSpent(life)
		}
		if err != nil && !failing && life.Err() == nil {
			w.g.log.Error("limits on tracking are not stored, and hold on this node only", "error", err)
		}
		if failing = err != nil; failing {
			w.wake()
			select {
			case <-life.Done():
			case <-time.After(savePause):
			}
		}
	}
}

func (w *trackingWriter) forget(now time.Time) {
	k := &w.g.tracking
	var pause time.Duration
	for _, rule := range w.g.Policy() {
		pause = max(pause, rule.pause())
	}
	k.ledger.forget(pause, now)
	k.mu.Lock()
	defer k.mu.Unlock()
	maps.DeleteFunc(k.overrides, func(_ ledgerKey, at time.Time) bool { return now.Sub(at) >= overrideGap })
}

// sync returns once every turn of a switch so far is stored.
func (w *trackingWriter) sync(ctx context.Context) error {
	if w.saved.Load() == w.turned.Load() {
		return nil
	}
	return w.write(ctx)
}

// write audits the turns, and stores the ledger's changes.
func (w *trackingWriter) write(ctx context.Context) error {
	w.writing.Lock()
	defer w.writing.Unlock()
	turned := w.turned.Load()
	w.audit(ctx)
	ctx, cancel := context.WithTimeout(ctx, saveTimeout)
	defer cancel()
	for more := true; more; {
		records, settle := w.g.tracking.ledger.take(sweepChunk)
		if len(records) == 0 {
			break
		}
		err := w.g.store.SaveSubscriptions(ctx, records)
		settle(err)
		if err != nil {
			return unavailable("storing limits on tracking", err)
		}
		more = len(records) == sweepChunk
	}
	w.saved.Store(turned)
	return nil
}

func (w *trackingWriter) audit(ctx context.Context) {
	w.mu.Lock()
	turns, missed := w.turns, w.missed
	w.turns, w.missed = nil, 0
	w.mu.Unlock()
	for _, t := range turns {
		action := "tracking-on"
		if t.off {
			action = "tracking-off"
		}
		radio := Watcher{Sink: string(idmap.HomeTETRA), ID: strconv.Itoa(int(t.issi))}
		w.g.access.record(ctx, action, radio, t.target, nil, slog.Int("status", int(t.status)))
	}
	if missed > 0 {
		w.g.access.record(ctx, "tracking-off", Watcher{}, "*", fmt.Errorf("%w: %d turns off or on have no line", ErrLimit, missed))
	}
}

// endSpent takes out of the store the subscriptions that have used up their duration, and tells their watchers.
func (w *trackingWriter) endSpent(ctx context.Context) error {
	w.mu.Lock()
	keys := slices.Collect(maps.Keys(w.spent))
	w.mu.Unlock()
	for chunk := range slices.Chunk(keys, sweepChunk) {
		var ended []Subscription
		var records []Record
		for _, key := range chunk {
			if e := w.g.registry.entry(key.target); e.index(key.watcher) >= 0 {
				ended = append(ended, Subscription{key.target, *e.terms()[e.index(key.watcher)]})
				records = append(records, Record{Key: subscriptionKey(key.target, key.watcher)})
			}
		}
		if len(records) > 0 {
			if err := w.g.store.SaveSubscriptions(ctx, records); err != nil {
				return unavailable("ending subscriptions", err)
			}
		}
		for _, key := range chunk {
			w.noteSpent(key, false)
		}
		for _, sub := range ended {
			w.g.access.record(ctx, "revoke", sub.Watcher, sub.Target, nil, slog.String("limit", "max_duration"))
			w.g.sweeper.tell(sub)
		}
	}
	return nil
}
