package iwf

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// senders has the sender of each sink. The map is replaced and never changed, so reading it takes no lock.
type senders struct {
	mu       sync.Mutex
	byName   atomic.Pointer[map[string]*sender]
	fallback atomic.Pointer[[]Watcher]
	// ofFeeds are those of byName that have a Feed.
	ofFeeds atomic.Pointer[[]*sender]
}

func (s *senders) init() {
	s.byName.Store(&map[string]*sender{})
	s.fallback.Store(new([]Watcher))
	s.ofFeeds.Store(new([]*sender))
}

func (s *senders) all() map[string]*sender { return *s.byName.Load() }

func (s *senders) of(sink string) *sender { return s.all()[sink] }

func (s *senders) feeds() []*sender { return *s.ofFeeds.Load() }

func (s *senders) change(change func(map[string]*sender)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := maps.Clone(s.all())
	change(all)
	s.byName.Store(&all)
	feeds := slices.DeleteFunc(slices.Collect(maps.Values(all)), func(s *sender) bool { return s.route.Load().Feed == nil })
	s.ofFeeds.Store(&feeds)
}

func (s *senders) draining() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.all())), (*sender).draining)
}

// Backlogged reports whether positions wait for every sink that is at work. A source that
// has more of them waiting then gains nothing by haste, and can leave the processor to emergencies.
func (g *Gateway) Backlogged() (backlogged bool) {
	for _, s := range g.senders.all() {
		switch windows := s.backlog(); {
		case windows > 2:
			backlogged = true
		case windows > 0:
			return false
		}
	}
	return backlogged
}

// SetSink adds a sink, or replaces one and keeps its queue. Watchers on a nil
// Sink are given no notifications.
func (g *Gateway) SetSink(name string, s Sink, o SinkOptions) {
	defer g.access.change()()
	added := false
	g.senders.change(func(all map[string]*sender) {
		added = all[name] == nil
		if added {
			all[name] = newSender(g, name)
		}
		all[name].setRoute(s, o)
	})
	if added && g.started.Load() {
		g.Remap()
	}
}

// RemoveSink stops deliveries to a sink. Its subscriptions stay stored and
// idle, so that a slip in the configuration loses none.
func (g *Gateway) RemoveSink(name string) {
	s := g.senders.of(name)
	if s == nil {
		return
	}
	g.senders.change(func(all map[string]*sender) { delete(all, name) })
	left := s.close()
	g.Remap()
	endEvents(left)
}

// SetFallback sets who gets an emergency that no peer has accepted within five seconds, that a peer
// refuses, or that comes from a radio with no mapping. Neither policy nor SinkOptions.Side holds it back.
func (g *Gateway) SetFallback(watchers []Watcher) {
	g.senders.fallback.Store(new(slices.Clone(watchers)))
}
