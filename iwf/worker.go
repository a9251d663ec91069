package iwf

import (
	"context"
	"errors"

	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
)

// worker takes one batch at a time to the sink: by a Pipeline's starter, or else in a goroutine of its own.
type worker struct {
	sender *sender
	// With one context, all workers would contend for its channel whenever they wait.
	ctx    context.Context
	cancel context.CancelFunc

	route *route
	batch outbox.Batch[delivery]
	// offered is what of the batch may still be sent.
	offered []Notification

	// work wakes the goroutine. It is nil until that is first needed.
	work chan struct{}
	// start is the starter of the route startsOn.
	start    func([]Notification) bool
	startsOn *route
}

func newWorker(s *sender) *worker {
	w := &worker{sender: s}
	w.ctx, w.cancel = context.WithCancel(context.WithValue(s.g.life, proceedingKey{}, func() { s.proceed(w) }))
	return w
}

func (w *worker) retire() {
	w.cancel()
	if w.work != nil {
		close(w.work)
	}
}

// wake has the goroutine deliver the batch.
func (w *worker) wake() {
	if w.work == nil {
		w.work = make(chan struct{}, 1)
		w.sender.g.workers.Go(func() {
			for range w.work {
				w.deliver()
			}
		})
	}
	w.work <- struct{}{}
}

func (w *worker) deliver() {
	var err error
	w.offer()
	if len(w.offered) > 0 {
		err = w.route.Sink.Deliver(w.ctx, w.offered)
	}
	w.settle(err)
}

// begin is deliver for a Pipeline, and does not wait.
func (w *worker) begin() {
	if w.startsOn != w.route {
		w.startsOn, w.start = w.route, w.route.pipeline.Starter(w.ctx, w.settle)
	}
	if w.start == nil {
		w.wake()
		return
	}
	w.offer()
	if len(w.offered) == 0 {
		w.settle(nil)
		return
	}
	started := w.start(w.offered)
	if !started {
		w.wake()
	}
}

// offer picks what the batch's watcher may have at this moment.
func (w *worker) offer() {
	g, r := w.sender.g, w.sender.route.Load()
	w.offered = w.offered[:0]
	for i, it := range w.batch.Items {
		d := &it.Value
		n, allowed := g.access.vet(d, r)
		if !allowed {
			w.batch.Results[i] = outbox.Withheld
			g.escalation.readdress(d, r)
			continue
		}
		if n.Report.Talker && !d.tried {
			g.access.record(w.ctx, "talker", n.Watcher, n.Target, nil)
		}
		d.tried, w.batch.Results[i] = true, outbox.Delivered
		w.offered = append(w.offered, *n)
	}
}

// settle takes the sink's result, and gives the worker back.
func (w *worker) settle(err error) {
	if b := &w.batch; err != nil {
		if asked, ok := errors.AsType[*RetryAfter](err); ok {
			b.Wait = asked.Wait
		}
		for i, it := range b.Items {
			if b.Results[i] != outbox.Withheld {
				b.Results[i] = it.Value.resultOf(err)
			}
		}
	}
	endEvents(w.sender.finish(w, err))
}
