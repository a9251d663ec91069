package radio

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"golang.org/x/time/rate"
)

// trouble is a way in which a message can be other than expected.
type trouble uint8

const (
	troubleUnreadable trouble = iota
	troubleOtherTerminal
	troubleMismatch
	troubleUndelivered
	troubleOtherProtocol
	troubleNotServed
	troubleKinds
)

var troubleNames = [troubleKinds]string{
	"unreadable", "other-terminal", "profile-mismatch", "undelivered", "other-protocol", "request-not-served",
}

// Each kind of trouble gets logBurst lines at once, and then one every logEvery.
const (
	logBurst = 10
	logEvery = 10 * time.Second
)

// troubles counts them all, and logs as many as a person can read.
type troubles struct {
	log     *slog.Logger
	counter metric.Int64Counter
	kinds   [troubleKinds]struct {
		label    []metric.AddOption
		lines    *rate.Limiter
		unlogged atomic.Uint64
	}
}

func newTroubles(log *slog.Logger) (*troubles, error) {
	counter, err := otel.Meter("github.com/tetra-iwf/tetra-iwf/internal/tetra/radio").Int64Counter("iwf.radio.troubles",
		metric.WithDescription("SDS that were dropped, or were not as the sender's profile expects, by kind"))
	ts := &troubles{log: log, counter: counter}
	for t, name := range troubleNames {
		ts.kinds[t].label = []metric.AddOption{metric.WithAttributeSet(attribute.NewSet(attribute.String("kind", name)))}
		ts.kinds[t].lines = rate.NewLimiter(rate.Every(logEvery), logBurst)
	}
	return ts, err
}

func (ts *troubles) count(t trouble) { ts.counter.Add(context.Background(), 1, ts.kinds[t].label...) }

// note counts and logs. The cause must hold nothing of the payload.
func (ts *troubles) note(t trouble, u uplink, cause string) {
	ts.count(t)
	k := &ts.kinds[t]
	granted := k.lines.AllowN(u.now, 1)
	if !granted {
		k.unlogged.Add(1)
		return
	}
	ts.log.Warn("trouble with an SDS", "kind", troubleNames[t], "issi", u.From, "bearer", u.via,
		"cause", cause, "unlogged_before", k.unlogged.Swap(0))
}
