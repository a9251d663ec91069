package peering

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Options is what a Set is made of. Tap may be nil.
type Options struct {
	Bindings   Bindings
	Gateway    *iwf.Gateway
	Directory  *idmap.Directory
	Log, Audit *slog.Logger
	Tap        *tap.Hub
}

// Set joins the gateway to its peers.
type Set struct {
	Options
	// transports are in the order of Bindings.
	transports []Transport
	table      atomic.Pointer[Table]
	users      users
	telemetry  telemetry

	life    context.Context
	end     context.CancelFunc
	started chan struct{}

	// reloading is held while the table is replaced.
	reloading sync.Mutex
	// mu orders the start of goroutines against the wait for their end.
	mu      sync.RWMutex
	phase   phase
	workers sync.WaitGroup
}

type phase uint8

const (
	starting phase = iota
	running
	draining
	closed
)

// New binds the listeners and gives the gateway its sinks and its MC source,
// so it comes before the gateway's Start.
func New(c Config, o Options) (*Set, error) {
	c, accounts, err := o.Bindings.prepare(c)
	if err != nil {
		return nil, err
	}
	s := &Set{Options: o, started: make(chan struct{})}
	s.life, s.end = context.WithCancel(context.Background())
	s.table.Store(&Table{Config: c})
	s.users.init(s)
	if err := s.telemetry.start(s); err != nil {
		return nil, err
	}
	for i, b := range o.Bindings {
		addresses := slices.DeleteFunc(slices.Clone(c.Listen), func(a string) bool { return o.Bindings.ofListener(a) != i })
		t, err := b.Listen(s, c, addresses)
		if err != nil {
			s.Close()
			return nil, err
		}
		s.transports = append(s.transports, t)
	}
	s.apply(c, accounts)
	s.Gateway.SetSource(idmap.HomeMC, source{s})
	s.Gateway.Heard(s.users.noteHeard)
	s.Gateway.SetRegistrations(s.registrationsOf)
	// A request left in a socket until Start could act long after its sender gave up and asked another node.
	for _, t := range s.transports {
		t.Serve()
	}
	return s, nil
}

// prepare returns a valid c with its defaults, and each peer's accounts.
func (all Bindings) prepare(c Config) (Config, []Accounts, error) {
	if err := all.Validate(c); err != nil {
		return c, nil, err
	}
	accounts := make([]Accounts, len(c.Peers))
	for i, p := range c.Peers {
		var err error
		if accounts[i], err = p.accounts(c.Identity); err != nil {
			return c, nil, fmt.Errorf("peers[%d].%w", i, err)
		}
	}
	return c.withDefaults(), accounts, nil
}

// Start begins to serve peers, whose requests were refused until now. It comes after the gateway's Start.
func (s *Set) Start() {
	s.enter(running)
	close(s.started)
	s.Go(s.watchPeers)
	s.Go(s.users.follow)
}

// Started is closed by Start. An emergency that is admitted sooner waits for it: its sender may not send it again.
func (s *Set) Started() <-chan struct{} { return s.started }

func (s *Set) enter(p phase) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.phase = max(s.phase, p)
}

// Unavailable returns why no request can be served now, or "".
func (s *Set) Unavailable() string {
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch s.phase {
	case starting:
		return "the gateway is starting"
	case running:
		return ""
	}
	return "the gateway is shutting down"
}

// Go runs f on a goroutine that Close waits for, and ends its context. It returns false if the Set is closed.
func (s *Set) Go(f func(context.Context)) (started bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.phase == closed {
		return false
	}
	s.workers.Go(func() { f(s.life) })
	return true
}

// Table returns the peers as they are now.
func (s *Set) Table() *Table { return s.table.Load() }

// Addresses returns the addresses listened on, with the ports that they got.
func (s *Set) Addresses() (all []string) {
	for _, t := range s.transports {
		all = append(all, t.Addresses()...)
	}
	return all
}

// Reload applies all of c but its listeners. After an error nothing has changed.
func (s *Set) Reload(c Config) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if listen := s.Table().Listen; !slices.Equal(c.Listen, listen) {
		s.Log.Warn("mc.listen changes only at a restart")
		c.Listen = listen
	}
	c, accounts, err := s.Bindings.prepare(c)
	if err != nil {
		return err
	}
	for _, t := range s.transports {
		if err := t.Reload(c); err != nil {
			return err
		}
	}
	s.apply(c, accounts)
	return nil
}

// apply makes c the table, and its peers the gateway's sinks.
func (s *Set) apply(c Config, accounts []Accounts) {
	old := s.Table()
	peers := make([]*Peer, len(c.Peers))
	var lookUps sync.WaitGroup
	for i, config := range c.Peers {
		peers[i] = s.newPeer(c, config, accounts[i], old.named(config.Name))
		lookUps.Go(func() { peers[i].lookUp(s.life) })
	}
	lookUps.Wait()
	t := newTable(c, peers)
	s.table.Store(t)
	for _, p := range peers {
		options := iwf.SinkOptions{Side: idmap.HomeMC, Window: p.Window, Batch: p.Batch, Linger: p.Linger, Audience: p.audience}
		var sink iwf.Sink = p
		if p.mode.Callbacks {
			c := newCallbackSink(p)
			sink, options.Audience = c, c.audience
		}
		s.Gateway.SetSink(p.Name, sink, options)
	}
	for _, was := range old.peers {
		p := t.named(was.Name)
		if p == nil {
			s.Gateway.RemoveSink(was.Name)
		}
		if p == nil || p.lasting != was.lasting {
			was.retire(t)
		}
	}
	s.users.note(idmap.Event{Everything: true})
}

// Drain refuses new requests but for emergencies, and waits for those being
// served. It comes before the gateway's Close, during which Reports still go out.
func (s *Set) Drain(ctx context.Context) error {
	s.enter(draining)
	await(ctx, func() bool { return !s.Table().serving() })
	if s.Table().serving() && ctx.Err() != nil {
		return errors.New("peers' requests were still being served")
	}
	return nil
}

func await(ctx context.Context, done func() bool) {
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for !done() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// Close ends all work and closes every socket. Registrations stay, for the next start or another node to take over.
func (s *Set) Close() {
	s.enter(closed)
	s.end()
	s.workers.Wait()
	for _, t := range s.transports {
		t.Close()
	}
	s.telemetry.stop()
}
