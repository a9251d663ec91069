package store

import "sync"

// group lets concurrent writers share a commit. Those who arrive while one is under
// way form the next, and one of them makes it. Each waits, so the callers bound the queue.
type group[T any] struct {
	commit func([]T) error
	turn   chan struct{}

	mu   sync.Mutex
	next *round[T]
}

type round[T any] struct {
	items []T
	err   error
	done  chan struct{}
}

func newGroup[T any](commit func([]T) error) *group[T] {
	return &group[T]{commit: commit, turn: make(chan struct{}, 1)}
}

// do returns once items are committed. It takes no context: a commit is bounded in
// time, and a caller that left early could not know what became of its items.
func (g *group[T]) do(items []T) error {
	g.mu.Lock()
	r, leads := g.next, g.next == nil
	if leads {
		r = &round[T]{done: make(chan struct{})}
		g.next = r
	}
	r.items = append(r.items, items...)
	g.mu.Unlock()
	if !leads {
		<-r.done
		return r.err
	}
	g.turn <- struct{}{}
	g.mu.Lock()
	g.next = nil
	g.mu.Unlock()
	r.err = g.commit(r.items)
	close(r.done)
	<-g.turn
	return r.err
}
