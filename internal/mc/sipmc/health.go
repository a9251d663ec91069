package sipmc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	watchInterval = time.Second
	// lookUpEvery and renewEvery are in rounds of watchInterval. The second spares
	// an LMS that closes idle connections from being configured over and over.
	lookUpEvery, renewEvery = 30, 30
)

// PeerStatus is how one peer is doing.
type PeerStatus struct {
	Name, Address string
	// Up is false from a MESSAGE that the peer could not be made to take until the next that it does.
	Up        bool
	LastError string
	// LastHeard is when it last answered or asked, to a second. It is zero if it never has.
	LastHeard time.Time
	// Sent and Failed count the gateway's MESSAGEs; Received counts the peer's, and Refused is among them.
	Sent, Failed, Received, Refused uint64
	// Queue is the Requests and Configurations that wait to go to it.
	Queue int
}

type health struct {
	sent, failed, received, refused atomic.Uint64
	down, heard                     atomic.Bool

	mu        sync.Mutex
	lastError error
	lastHeard time.Time
}

// note takes the result of an attempt to reach the peer.
func (p *peer) note(err error) {
	h := &p.health
	if err == nil {
		if !h.heard.Load() {
			h.heard.Store(true)
		}
		if h.down.Load() && h.down.Swap(false) {
			p.adapter.log.Info("peer is up", "peer", p.Name)
		}
		return
	}
	h.setError(err)
	if !h.down.Swap(true) {
		p.adapter.log.Warn("peer is down", "peer", p.Name, "error", err)
	}
}

// noteRefusal takes a peer for up if it refused only that one MESSAGE.
func (p *peer) noteRefusal(response sipnet.Response) {
	err := errors.New(summary(response))
	if passing(response.Status) && response.Status != sip.StatusTemporarilyUnavailable {
		p.note(err)
		return
	}
	p.health.setError(err)
	p.note(nil)
}

func (h *health) setError(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lastError = err
}

// latest also reads the clock for lastHeard, which the report path is spared.
func (h *health) latest() (heard time.Time, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.heard.Swap(false) {
		h.lastHeard = time.Now()
	}
	return h.lastHeard, h.lastError
}

// Status returns the peers in the configuration's order.
func (a *Adapter) Status() (all []PeerStatus) {
	for _, p := range a.roster.Load().peers {
		h := &p.health
		heard, err := h.latest()
		s := PeerStatus{
			Name: p.Name, Address: p.Address, Up: !h.down.Load(), LastHeard: heard, Queue: p.commands.length(),
			Sent: h.sent.Load(), Failed: h.failed.Load(), Received: h.received.Load(), Refused: h.refused.Load(),
		}
		if err != nil {
			s.LastError = err.Error()
		}
		all = append(all, s)
	}
	return all
}

// watchPeers follows each peer's name and connection. It sends them nothing.
func (a *Adapter) watchPeers() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-a.life.Done():
			return
		case <-ticker.C:
		}
		for _, p := range a.roster.Load().peers {
			if p.watching.TryLock() && !a.spawn(func() { defer p.watching.Unlock(); p.watch() }) {
				return
			}
		}
	}
}

func (p *peer) watch() {
	ctx := p.adapter.life
	if p.rounds++; p.rounds%lookUpEvery == 0 || len(*p.hosts.Load()) == 0 {
		p.lookUp(ctx)
	}
	_, lastError := p.health.latest()
	unreachable := p.health.down.Load() && errors.Is(lastError, sipnet.ErrUnreachable)
	configuredOn := p.configuredOn.Load()
	if p.address.Transport == sipnet.UDP || !unreachable && (configuredOn == 0 || p.rounds < p.renewAt) {
		return
	}
	err := p.link.Connect(ctx)
	if ctx.Err() != nil {
		return
	}
	if err != nil || unreachable {
		p.note(err)
	}
	if err == nil && configuredOn != 0 && p.link.Connections() != configuredOn {
		p.renewAt = p.rounds + renewEvery
		p.configuredOn.Store(0)
		p.renew()
	}
}

func (p *peer) noteConfigured() { p.configuredOn.CompareAndSwap(0, p.link.Connections()) }

// renew has the gateway configure the peer's users again: an LMS that lost its connection may have restarted.
func (p *peer) renew() {
	a := p.adapter
	roster := a.roster.Load()
	for s := range a.gateway.Subscriptions() {
		if m, ok := a.directory.ByID(s.Target); ok && m.Home == idmap.HomeMC && roster.serverOf(m.MCID) == p {
			a.gateway.Receive(iwf.Message{ISSI: m.ISSI, From: idmap.HomeMC, Answer: &iwf.Answer{
				Op: iwf.OpAdd, Result: iwf.ResultStopped, Text: "(the connection to peer " + p.Name + " was lost)",
			}})
		}
	}
}

// Check sends OPTIONS to each peer of a valid Config, from ports of its own. Any response shows that a peer is there.
func Check(ctx context.Context, c Config) []PeerStatus {
	c = c.withDefaults()
	all := make([]PeerStatus, len(c.Peers))
	var probes sync.WaitGroup
	for i, p := range c.Peers {
		probes.Go(func() {
			all[i] = PeerStatus{Name: p.Name, Address: p.Address, Up: true}
			if err := probe(ctx, c, p); err != nil {
				all[i].Up, all[i].LastError = false, err.Error()
			}
		})
	}
	probes.Wait()
	return all
}

func probe(ctx context.Context, c Config, p PeerConfig) error {
	keys, err := tlsconf.Load(c.TLS)
	if err != nil {
		return fmt.Errorf("tls.%w", err)
	}
	to, err := sipnet.ParseAddress(p.Address)
	if err != nil {
		return err
	}
	var listen []sipnet.Address
	for _, address := range addresses(c.Listen) {
		if address.Port = 0; address.Transport == sipnet.UDP && to.Transport == sipnet.UDP {
			listen = append(listen, address)
		}
	}
	endpoint, err := sipnet.Listen(sipnet.Options{
		Listen: listen, Keys: keys, Agent: agent(c), Limits: c.transportLimits(),
		Party: func(sipnet.Origin) string { return "" }, Dropped: func(sipnet.Origin, string) {},
		Handle: func(r *sipnet.Request) {
			r.Respond(sipnet.Refusal(sip.StatusServiceUnavailable, "this is a connection check"))
		},
	})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	endpoint.Serve()
	identity := normal(p.Identity)
	_, err = endpoint.Link(to).Send(ctx, &sipnet.Message{Method: string(sip.OPTIONS), URI: identity, From: normal(c.Identity), To: identity})
	return err
}
