package air

import (
	"context"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	stretchCheck = 5 * time.Second
	// stretchStep is the change in the factor that is worth another log line.
	stretchStep = 1.25
)

// Status is the state of one bearer.
type Status struct {
	Name, Type string
	Up         bool
	sds.Health
	// Rate is the limit in messages a second, and Demand what polling would like of it.
	Rate, Demand float64
	// Stretch is the factor on polling periods: 1 while they fit.
	Stretch           float64
	Queue, QueueLimit int
	// Failed were refused by the bearer, Shed found the queue full, and Expired passed their deadline in it.
	Sent, Failed, Shed, Expired uint64
	// Received were understood. Unreadable were not, by the bearer or by the Handler, and are among the Discarded.
	// Duplicates were not passed on, because another bearer had heard them.
	Received, Unreadable, Duplicates uint64
}

// Status returns the state of each bearer, in the order given to New.
func (r *Router) Status() []Status {
	all := make([]Status, len(r.lanes))
	for i, l := range r.lanes {
		s := Status{
			Name: l.Name, Type: l.Type, Up: l.Up(), QueueLimit: l.Queue,
			Rate: l.Rate, Demand: l.budget.Demand(), Stretch: l.budget.Stretch(),
			Sent: l.sent.Load(), Failed: l.failed.Load(), Shed: l.shed.Load(), Expired: l.expired.Load(),
			Received: l.received.Load(), Duplicates: l.duplicates.Load(),
		}
		if m, ok := l.Bearer.Bearer.(sds.Monitored); ok {
			s.Health = m.Health()
		}
		notUnderstood := l.notUnderstood.Load()
		s.Unreadable = l.malformed.Load() + notUnderstood
		s.Discarded += notUnderstood
		l.mu.Lock()
		s.Queue = l.queue.size
		l.mu.Unlock()
		all[i] = s
	}
	return all
}

// watchStretch logs when polling stops fitting a bearer, and when it fits again.
func (r *Router) watchStretch(ctx context.Context) {
	logged := make([]float64, len(r.lanes))
	ticker := time.NewTicker(stretchCheck)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for i, l := range r.lanes {
			switch factor := l.budget.Stretch(); {
			case factor == 1 && logged[i] != 0:
				r.log.Info("polling fits the air budget again", "bearer", l.Name)
				logged[i] = 0
			case factor > 1 && (factor > logged[i]*stretchStep || factor < logged[i]/stretchStep):
				r.log.Warn("polling does not fit the air budget: periods are stretched",
					"bearer", l.Name, "factor", factor, "polls_per_second", l.budget.Demand(), "rate", l.Rate)
				logged[i] = factor
			}
		}
	}
}
