package timers

// Heap has things in the order of their times. An entry is never removed or
// moved: whoever is woken checks whether it is still due.
type Heap[T comparable] struct{ entries []entry[T] }

type entry[T comparable] struct {
	due  Instant
	what T
}

// Add adds an entry.
func (h *Heap[T]) Add(due Instant, what T) {
	h.entries = append(h.entries, entry[T]{due, what})
	for i := len(h.entries) - 1; i > 0; {
		parent := (i - 1) / 2
		if h.entries[parent].due <= due {
			break
		}
		h.entries[i], h.entries[parent] = h.entries[parent], h.entries[i]
		i = parent
	}
}

// Due returns the earliest time, or Never.
func (h *Heap[T]) Due() Instant {
	if len(h.entries) == 0 {
		return Never
	}
	return h.entries[0].due
}

// Pop removes the earliest entry. There must be one.
func (h *Heap[T]) Pop() (due Instant, what T) {
	first, last := h.entries[0], len(h.entries)-1
	h.entries[0], h.entries[last] = h.entries[last], entry[T]{}
	h.entries = h.entries[:last]
	for i := 0; ; {
		child := 2*i + 1
		if child+1 < last && h.entries[child+1].due < h.entries[child].due {
			child++
		}
		if child >= last || h.entries[i].due <= h.entries[child].due {
			return first.due, first.what
		}
		h.entries[i], h.entries[child] = h.entries[child], h.entries[i]
		i = child
	}
}
