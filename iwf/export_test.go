package iwf

import "time"

// Stall is what a stopped process finds when it is continued: time has passed, and no timer has fired.
func (g *Gateway) Stall(d time.Duration) {
	for i := range g.partitions {
		g.partitions[i].mu.Lock()
	}
	for _, s := range g.senders.all() {
		s.mu.Lock()
	}
	g.epoch = g.epoch.Add(-d)
	for _, s := range g.senders.all() {
		s.mu.Unlock()
	}
	for i := range g.partitions {
		g.partitions[i].mu.Unlock()
	}
	for i := range g.partitions {
		g.partitions[i].runTimers()
	}
}
