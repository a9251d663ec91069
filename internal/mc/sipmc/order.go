package sipmc

import "sync"

// order keeps one peer's messages in the order of their arrival, though each is
// served on a goroutine of its own. Otherwise a cancel could overtake the
// subscription that it ends, and an older position a newer one.
type order struct {
	mu sync.Mutex
	// last is closed when the latest message has had its turn.
	last chan struct{}
	// changing has, for each target, the end of the latest Configuration under way.
	changing map[string]chan struct{}
}

// turn is one message's place in the order. Nothing slow is done while it is
// held. A nil turn waits for nothing, and is an emergency's.
type turn struct {
	order               *order
	before, passed, end chan struct{}
	targets             []string
	// earlier are the ends of the Configurations that this one must follow.
	earlier []chan struct{}
}

func (o *order) join() *turn {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := &turn{order: o, before: o.last, passed: make(chan struct{})}
	o.last = t.passed
	return t
}

// take waits for the turn, and claims the targets whose subscriptions the message changes.
func (t *turn) take(targets []string) {
	if t == nil {
		return
	}
	if t.before != nil {
		<-t.before
	}
	if len(targets) == 0 {
		return
	}
	o := t.order
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.changing == nil {
		o.changing = map[string]chan struct{}{}
	}
	t.targets, t.end = targets, make(chan struct{})
	for _, target := range targets {
		if end := o.changing[target]; end != nil && end != t.end {
			t.earlier = append(t.earlier, end)
		}
		o.changing[target] = t.end
	}
}

// pass gives the next message its turn, and waits for the earlier changes to the same targets.
func (t *turn) pass() {
	if t == nil || t.passed == nil {
		return
	}
	t.take(nil)
	close(t.passed)
	t.passed = nil
	for _, end := range t.earlier {
		<-end
	}
}

// leave passes the turn if that is still to do, and gives up the targets.
func (t *turn) leave() {
	t.pass()
	if t == nil || t.end == nil {
		return
	}
	o := t.order
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, target := range t.targets {
		if o.changing[target] == t.end {
			delete(o.changing, target)
		}
	}
	close(t.end)
}
