package idmap

import "slices"

// maxListed is the most changed records that an Event lists.
const maxListed = 10_000

// Change is what happened to one MC service ID, whether a single mapping or a rule
// maps it. Old is zero if it had no mapping, and New if it has none now.
type Change struct {
	Old, New Mapping
}

// Event is one write, by any node.
type Event struct {
	Changes []Change
	// Everything is set, and Changes is empty, if any mapping may have changed:
	// after a change of rules, a long import or a reload.
	Everything bool
}

// Touched returns the old and the new values in e.Changes.
func (e Event) Touched() []Mapping {
	var touched []Mapping
	for _, c := range e.Changes {
		touched = append(touched, c.Old, c.New)
	}
	return slices.DeleteFunc(touched, func(m Mapping) bool { return m.ISSI == 0 })
}

type listener struct{ notify func(Event) }

// Listen calls f after each write that changed something, one call at a time and in
// order, until stop is called. The write shows already, and has not yet returned:
// f may read d, and must neither write to it nor refresh it.
func (d *Directory) Listen(f func(Event)) (stop func()) {
	l := &listener{f}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.listeners = append(slices.Clip(d.listeners), l)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.listeners = slices.DeleteFunc(slices.Clone(d.listeners), func(o *listener) bool { return o == l })
	}
}

func (d *Directory) publish(t *table, e Event) {
	d.current.Store(t)
	if !e.Everything && len(e.Changes) == 0 {
		return
	}
	d.mu.Lock()
	listeners := d.listeners
	d.mu.Unlock()
	for _, l := range listeners {
		l.notify(e)
	}
}

// follower keeps the Follower methods out of Directory's own.
type follower struct{ d *Directory }

func (f follower) Apply(revision uint64, changes []Record) error {
	old := f.d.current.Load()
	next := old.draft()
	next.revision = revision
	if err := next.apply(changes); err != nil {
		return err
	}
	f.d.publish(next, difference(old, next, changes))
	return nil
}

func (f follower) Reload(revision uint64, load func(add func([]Record) error) error) error {
	next, on := &table{revision: revision}, new(shelf)
	err := load(func(records []Record) error {
		for _, r := range records {
			if err := next.put(r, on); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		f.d.publish(next, Event{Everything: true})
	}
	return err
}

func difference(old, next *table, changes []Record) Event {
	if len(changes) > maxListed || slices.ContainsFunc(changes, isRule) {
		return Event{Everything: true}
	}
	var e Event
	seen := map[string]bool{}
	compare := func(id string) (c Change) {
		c.Old, _ = old.byID(id)
		c.New, _ = next.byID(id)
		if c.Old != c.New && !seen[id] {
			seen[id] = true
			e.Changes = append(e.Changes, c)
		}
		return c
	}
	for _, r := range changes {
		c := compare(r.Key)
		// Taking an ISSI from a rule, or giving it back, changes the rule's user too.
		for _, issi := range []ISSI{c.Old.ISSI, c.New.ISSI} {
			if r := next.ruleOf(issi); r != nil {
				compare(r.id(issi))
			}
		}
		// So does taking any of that user's IDs.
		for _, id := range slices.AppendSeq(slices.Collect(c.Old.IDs()), c.New.IDs()) {
			if issi, ok := next.ruledISSI(id); ok {
				compare(next.ruleOf(issi).id(issi))
			}
		}
	}
	return e
}
