package sds

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// DefaultTimeout is how long a network has to answer before it counts as stalled.
const DefaultTimeout = 10 * time.Second

// The pause before a new connection doubles from the first to the last, and
// starts again once a connection has held for steady.
const (
	firstPause = 100 * time.Millisecond
	lastPause  = 5 * time.Second
	steady     = 10 * time.Second
)

// Health is what has gone wrong on a bearer.
type Health struct {
	LastError   string
	LastErrorAt time.Time
	// Connections counts the times that the bearer came up.
	Connections uint64
	// Discarded counts input that was malformed, from outside the home network, or shed under overload.
	Discarded uint64
	// Registration is how a PEI radio stands with its network, such as "registered"
	// or "searching". It is empty for other bearers, and while the radio does not answer.
	Registration string
}

// Monitor keeps a bearer's state, and logs its changes.
type Monitor struct {
	log    *slog.Logger
	up     atomic.Bool
	warned *rate.Limiter

	mu     sync.Mutex
	health Health
	// cause is why the bearer is down, so that each retry is not logged again.
	cause string
}

// NewMonitor returns the monitor of a bearer that is down.
func NewMonitor(log *slog.Logger) *Monitor {
	return &Monitor{log: log, warned: rate.NewLimiter(1, 20)}
}

// Up reports whether the bearer can send.
func (m *Monitor) Up() bool { return m.up.Load() }

// Health returns the counts so far.
func (m *Monitor) Health() Health {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.health
}

// SetUp notes that the bearer can send.
func (m *Monitor) SetUp() {
	m.mu.Lock()
	defer m.mu.Unlock()
	wasUp := m.up.Swap(true)
	if !wasUp {
		m.health.Connections++
		m.cause = ""
		m.log.Info("bearer is up")
	}
}

// SetDown notes that the bearer cannot send. A nil cause is an orderly stop.
func (m *Monitor) SetDown(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.up.Store(false)
	if cause == nil {
		return
	}
	m.health.LastError, m.health.LastErrorAt = cause.Error(), time.Now()
	if m.cause != m.health.LastError {
		m.cause = m.health.LastError
		m.log.Warn("bearer is down", "error", cause)
	}
}

// SetRegistration sets Health.Registration.
func (m *Monitor) SetRegistration(state string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.health.Registration = state
}

// Unreadable is Discard for input that made no sense, of which it also tells r.
func (m *Monitor) Unreadable(r Receiver, from idmap.ISSI, cause error) {
	m.Discard(cause)
	if from > MaxISSI {
		from = 0
	}
	r.Unreadable(from, cause)
}

// Discard counts input that was not passed on. The cause must not quote it.
func (m *Monitor) Discard(cause error) { m.DiscardMany(1, cause) }

// DiscardMany is Discard for n messages with one cause.
func (m *Monitor) DiscardMany(n int, cause error) {
	m.mu.Lock()
	m.health.Discarded += uint64(n)
	m.mu.Unlock()
	m.Warn("input discarded", cause)
}

// Warn notes a problem that leaves the bearer up. A flood is logged once a second.
func (m *Monitor) Warn(what string, cause error) {
	m.mu.Lock()
	m.health.LastError, m.health.LastErrorAt = what+": "+cause.Error(), time.Now()
	m.mu.Unlock()
	allowed := m.warned.Allow()
	if allowed {
		m.log.Warn(what, "error", cause)
	}
}

// Redial runs session, and again after a pause whenever it returns, until ctx ends.
func (m *Monitor) Redial(ctx context.Context, session func(context.Context) error) {
	defer m.SetDown(nil)
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		began := time.Now()
		err := session(ctx)
		if ctx.Err() != nil {
			return
		}
		m.SetDown(err)
		if time.Since(began) > steady {
			pause = firstPause
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause/2 + rand.N(pause/2)):
		}
	}
}

// AwaitSync calls r.Sync until it succeeds, as a bearer must before it
// acknowledges. It fails only if ctx ends first.
func (m *Monitor) AwaitSync(ctx context.Context, r Receiver) error {
	for pause := firstPause; ; pause = min(2*pause, time.Second) {
		err := r.Sync(ctx)
		if err == nil || ctx.Err() != nil {
			return err
		}
		m.Warn("acknowledgements wait for the store", err)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}
