// Package sipmc speaks IWF-4 with location management servers, as the SIP
// MESSAGE requests of TS 24.379 clause 13. Each peer is a sink of the gateway,
// and together they are the source of MC users' positions.
package sipmc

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
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Adapter joins the gateway to its LMS peers.
type Adapter struct {
	gateway    *iwf.Gateway
	directory  iwf.Directory
	log, audit *slog.Logger
	tap        *tap.Hub
	keys       *tlsconf.Keys
	endpoint   *sipnet.Endpoint
	telemetry  telemetry
	roster     atomic.Pointer[roster]
	// largeBodies is a semaphore: a tree takes many times the memory of its XML.
	largeBodies chan struct{}

	life context.Context
	end  context.CancelFunc

	// reloading is held while the roster is replaced.
	reloading sync.Mutex
	// mu orders the start of goroutines against the wait for their end.
	mu              sync.RWMutex
	started, closed bool
	draining        bool
	workers         sync.WaitGroup
}

// New binds the listeners and gives the gateway its sinks and its MC source,
// so it comes before the gateway's Start. hub may be nil.
func New(c Config, gateway *iwf.Gateway, directory iwf.Directory, log, audit *slog.Logger, hub *tap.Hub) (*Adapter, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	c = c.withDefaults()
	a := &Adapter{gateway: gateway, directory: directory, log: log, audit: audit, tap: hub, largeBodies: make(chan struct{}, 2)}
	var err error
	if a.keys, err = tlsconf.Load(c.TLS); err != nil {
		return nil, fmt.Errorf("tls.%w", err)
	}
	a.roster.Store(&roster{Config: c})
	a.endpoint, err = sipnet.Listen(sipnet.Options{
		Listen: addresses(c.Listen), Keys: a.keys, Agent: agent(c), Limits: c.transportLimits(),
		Party: a.party, Handle: a.admit, Dropped: a.dropped,
	})
	if err != nil {
		return nil, err
	}
	if err := a.telemetry.start(a); err != nil {
		a.endpoint.Close()
		return nil, err
	}
	a.life, a.end = context.WithCancel(context.Background())
	a.enrol(c)
	gateway.SetSource(idmap.HomeMC, source{a})
	return a, nil
}

// addresses reads those of a valid Config.
func addresses(texts []string) (all []sipnet.Address) {
	for _, text := range texts {
		address, _ := sipnet.ParseAddress(text)
		all = append(all, address)
	}
	return all
}

func agent(c Config) string { return domainOf(normal(c.Identity)) }

func (c Config) transportLimits() sipnet.Limits {
	return sipnet.Limits{Body: c.Limits.Body, Connections: c.Limits.Connections, Transactions: c.Limits.Transactions, Timeout: c.Timeout}
}

// Start begins to serve peers. It comes after the gateway's Start.
func (a *Adapter) Start() {
	a.mu.Lock()
	a.started = true
	a.mu.Unlock()
	a.endpoint.Serve()
	a.spawn(a.watchPeers)
}

// spawn runs f on a goroutine that Close waits for, unless the adapter is closed.
func (a *Adapter) spawn(f func()) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	if !a.closed {
		a.workers.Go(f)
	}
	return !a.closed
}

// Addresses returns the addresses listened on, with the ports that they got.
func (a *Adapter) Addresses() (all []string) {
	for _, address := range a.endpoint.Addresses() {
		all = append(all, address.String())
	}
	return all
}

// Reload applies all of c but its listeners. After an error nothing has changed.
func (a *Adapter) Reload(c Config) error {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	if listen := a.roster.Load().Listen; !slices.Equal(c.Listen, listen) {
		a.log.Warn("mc.listen changes only at a restart")
		c.Listen = listen
	}
	if err := c.Validate(); err != nil {
		return err
	}
	if err := a.keys.Reload(c.TLS); err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	c = c.withDefaults()
	a.endpoint.SetLimits(c.transportLimits())
	a.enrol(c)
	return nil
}

// Drain refuses new requests but for emergencies, and waits for those being
// served. It comes before the gateway's Close, during which Reports still go out.
func (a *Adapter) Drain(ctx context.Context) error {
	a.mu.Lock()
	a.draining = true
	a.mu.Unlock()
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for slices.ContainsFunc(a.roster.Load().peers, func(p *peer) bool { return p.serving.Load()+p.servingUrgent.Load() > 0 }) {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return errors.New("SIP requests were still being served")
		}
	}
	return nil
}

// Close ends all work and closes every socket.
func (a *Adapter) Close() {
	a.mu.Lock()
	a.closed = true
	a.mu.Unlock()
	a.end()
	a.workers.Wait()
	a.endpoint.Close()
	a.telemetry.stop()
}
