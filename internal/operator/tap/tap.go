// Package tap lets an operator watch one user's messages as they pass, on both
// sides. It costs the adapters one atomic load while nobody is watching.
package tap

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Everyone stands in place of an ISSI, to watch all users.
const Everyone idmap.ISSI = 0

// backlog is how far a listener may fall behind before it misses events.
const backlog = 256

// Event is one message to or from the gateway.
type Event struct {
	Time time.Time
	// ISSI is the user that the message is about.
	ISSI idmap.ISSI
	// Side is where the other end is, and Party is its name: a peer's, or an ISSI.
	Side  idmap.Home
	Party string
	// Inbound is set if the gateway received the message.
	Inbound bool
	// Summary is one line, such as "Request r-17" or "LIP short report".
	Summary string
	// Detail is the XML, or the PDU field by field.
	Detail string
	// Missed is the number of events before this one that a slow listener did not get.
	Missed int
}

type listener struct {
	events chan Event
	missed int
	// relay is set on a listener that stands for another node's.
	relay bool
}

// Hub passes events to those who listen. The zero Hub is ready, and a nil one is never watched.
type Hub struct {
	watched atomic.Bool

	mu        sync.Mutex
	listeners map[idmap.ISSI][]*listener
}

// Watched reports whether an event about issi is worth making.
func (h *Hub) Watched(issi idmap.ISSI) bool {
	if h == nil || !h.watched.Load() {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.listeners[issi])+len(h.listeners[Everyone]) > 0
}

// Watching returns the users that somebody on this node listens to.
func (h *Hub) Watching() []idmap.ISSI {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(h.listeners)), func(issi idmap.ISSI) bool {
		return !slices.ContainsFunc(h.listeners[issi], func(l *listener) bool { return !l.relay })
	})
}

// Publish gives e to its listeners, and never waits for one.
func (h *Hub) Publish(e Event) { h.publish(e, true) }

// Deliver is Publish for an event from another node, which is not relayed again.
func (h *Hub) Deliver(e Event) { h.publish(e, false) }

func (h *Hub) publish(e Event, toRelays bool) {
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, issi := range slices.Compact([]idmap.ISSI{e.ISSI, Everyone}) {
		for _, l := range h.listeners[issi] {
			if l.relay && !toRelays {
				continue
			}
			e.Missed = l.missed
			select {
			case l.events <- e:
				l.missed = 0
			default:
				l.missed++
			}
		}
	}
}

// Listen returns the events about issi, until stop is called.
func (h *Hub) Listen(issi idmap.ISSI) (events <-chan Event, stop func()) {
	return h.listen(issi, false)
}

// Relay is Listen on behalf of another node.
func (h *Hub) Relay(issi idmap.ISSI) (events <-chan Event, stop func()) { return h.listen(issi, true) }

func (h *Hub) listen(issi idmap.ISSI, relay bool) (events <-chan Event, stop func()) {
	l := &listener{events: make(chan Event, backlog), relay: relay}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.listeners == nil {
		h.listeners = map[idmap.ISSI][]*listener{}
	}
	h.listeners[issi] = append(h.listeners[issi], l)
	h.watched.Store(true)
	return l.events, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.listeners[issi] = slices.DeleteFunc(h.listeners[issi], func(o *listener) bool { return o == l })
		if len(h.listeners[issi]) == 0 {
			delete(h.listeners, issi)
		}
		h.watched.Store(len(h.listeners) > 0)
	}
}
