package iwf

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// pumpRest is the pause after a run, in which the next one gathers. A position that comes alone does not wait.
const pumpRest = 2 * time.Millisecond

// pump starts a Pipeline's periodic positions in runs, from one goroutine. To wake a goroutine for
// each, and again for its answer, costs more than all else that is done with it. The sender's lock guards run.
type pump struct {
	run []*worker
	// filled says that run is not empty, and full that it should wait no longer. Both are nil until it is first needed.
	filled, full chan struct{}
}

// routine reports whether a batch can wait for the pump's next run.
func routine(b *outbox.Batch[delivery]) bool {
	return !b.Urgent() && !slices.ContainsFunc(b.Items, func(it *outbox.Item[delivery]) bool { return it.Class != outbox.Position || it.Prompt })
}

// add has w's batch go with the next run. s is held.
func (p *pump) add(s *sender, w *worker) {
	if p.filled == nil {
		p.filled, p.full = make(chan struct{}, 1), make(chan struct{}, 1)
		s.g.workers.Go(func() { p.work(s) })
	}
	p.run = append(p.run, w)
	if len(p.run) == 1 {
		signal(p.filled)
	}
	if len(p.run) == (s.queue.Window+1)/2 {
		signal(p.full)
	}
}

// stop lets the last run go. The sender is held.
func (p *pump) stop() {
	if p.filled != nil {
		close(p.filled)
	}
}

func (p *pump) work(s *sender) {
	rest := time.NewTimer(pumpRest)
	defer rest.Stop()
	var run []*worker
	for range p.filled {
		s.mu.Lock()
		run, p.run = p.run, run[:0]
		s.mu.Unlock()
		var last *route
		for _, w := range run {
			if last != nil && last != w.route {
				last.pipeline.Flush()
			}
			last = w.route
			w.begin()
		}
		if last != nil {
			last.pipeline.Flush()
		}
		rest.Reset(pumpRest)
		select {
		case <-rest.C:
		case <-p.full:
		}
	}
}

// signal leaves a token in a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
