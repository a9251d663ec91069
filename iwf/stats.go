package iwf

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// Stats is one node's counters since its start, and its gauges.
type Stats struct {
	// Partitions is how many this node owns, and Targets is how many it knows in those.
	Partitions, Targets int
	Polled, Absent      int
	// Subscriptions counts those of all nodes.
	Subscriptions   int
	PendingRequests int
	// TrackingOff counts the users, of all nodes, whose radios have turned tracking off.
	TrackingOff int

	// Reports counts those taken from sources, of which Emergencies had that reason.
	Reports, Emergencies uint64
	// Unmapped and OverRate count the messages that were dropped, and why.
	Unmapped, OverRate uint64
	Commands           uint64
	// Flows counts requests, subscriptions, cancels and controls, once for each target.
	Flows map[Flow]uint64
	// Answers counts the answers to requests. Those with a position have CauseNone.
	Answers map[Cause]uint64

	// OpenEmergencies counts those in this node's part of the register, of which
	// no peer has accepted UndeliveredEmergencies.
	OpenEmergencies, UndeliveredEmergencies int

	// UnsavedEvents are neither stored nor delivered.
	UnsavedEvents int
	StoreFailing  bool
	Sinks         []SinkStats
}

// Flow is an action as the audit log names it, and how it ended: "ok", "unknown", "forbidden" and so on.
type Flow struct{ Action, Outcome string }

// SinkStats is the state of one sink's queue.
type SinkStats struct {
	Name          string
	Subscriptions int
	// The notifications that wait or are under way.
	QueuedPositions, QueuedEvents, QueuedEmergencies int
	// Superseded were replaced by newer ones, and Dropped found the queue full.
	Delivered, Superseded, Retried, Rejected, Dropped uint64
	// Failing is set while the last call of Deliver is one that must be repeated.
	Failing   bool
	LastError string
}

type counters struct {
	reports, emergencies, unmapped, overRate, commands atomic.Uint64
	answers                                            [CauseRevoked + 1]atomic.Uint64
	pending                                            atomic.Int64

	mu    sync.Mutex
	flows map[Flow]uint64
}

func (c *counters) countFlow(action string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flows == nil {
		c.flows = map[Flow]uint64{}
	}
	c.flows[Flow{action, outcomeOf(err)}]++
}

// Stats returns this node's counters and gauges.
func (g *Gateway) Stats() Stats {
	c := &g.counters
	s := Stats{
		PendingRequests: int(c.pending.Load()), Reports: c.reports.Load(), Emergencies: c.emergencies.Load(),
		Unmapped: c.unmapped.Load(), OverRate: c.overRate.Load(), Commands: c.commands.Load(), Answers: map[Cause]uint64{},
		UnsavedEvents: int(g.saver.exposed.Load()), StoreFailing: g.saver.failing.Load(),
	}
	if g.tracking.statuses.Load() != nil {
		s.TrackingOff = g.tracking.ledger.usersOff()
	}
	for cause := range c.answers {
		s.Answers[Cause(cause)] = c.answers[cause].Load()
	}
	c.mu.Lock()
	s.Flows = maps.Clone(c.flows)
	c.mu.Unlock()
	for i := range g.partitions {
		p := &g.partitions[i]
		p.lock()
		if p.owned {
			s.Partitions++
			s.Targets, s.Polled, s.Absent = s.Targets+p.targets.size, s.Polled+p.poller.polled, s.Absent+p.poller.absent
		}
		open, undelivered := p.register.count()
		s.OpenEmergencies, s.UndeliveredEmergencies = s.OpenEmergencies+open, s.UndeliveredEmergencies+undelivered
		p.unlock()
	}
	g.registry.mu.RLock()
	perSink := maps.Clone(g.registry.perSink)
	g.registry.mu.RUnlock()
	for _, n := range perSink {
		s.Subscriptions += n
	}
	for name, sender := range g.senders.all() {
		if sender.route.Load().Sink != nil {
			sink := sender.stats()
			sink.Subscriptions = perSink[name]
			s.Sinks = append(s.Sinks, sink)
		}
	}
	slices.SortFunc(s.Sinks, func(a, b SinkStats) int { return strings.Compare(a.Name, b.Name) })
	return s
}
