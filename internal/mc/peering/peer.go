package peering

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// withdrawTime is how long a peer that was removed is sent deregistrations. The rest run out by themselves.
const withdrawTime = time.Minute

// Peer is one MC core as a Table has it.
type Peer struct {
	PeerConfig
	*lasting
	set        *Set
	mode       Mode
	service    mcx.Service
	link       Link
	linkConfig LinkConfig
	// own is the gateway's identity.
	own     string
	details iwf.Details
	sources []netip.Prefix
	// standing are the watchers that get emergencies and talkers' locations without a subscription.
	standing []iwf.Watcher
	// budget is nil for a peer whose users are not polled.
	budget *iwf.Budget
	timed  timedKinds
}

// lasting is what of a peer outlives a reload that leaves its name, mode and route alone.
type lasting struct {
	// current is the peer as the latest table has it.
	current atomic.Pointer[Peer]
	// hosts are the IP addresses of the peer and its proxy.
	hosts    atomic.Pointer[[]netip.Addr]
	commands commandQueue
	health   health

	// admitted paces the peer's requests, and serving counts those being served.
	admitted               *rate.Limiter
	serving, servingUrgent atomic.Int64

	// keeper is nil unless the gateway registers at the peer. stopKeeper ends its Run.
	keeper     *registration.Keeper
	stopKeeper context.CancelFunc
	// heldOn numbers the connection that the peer was last known to hold our Configurations or registrations on.
	heldOn atomic.Uint64
	// granted is the time.Duration that the peer gave our last subscription, or 0.
	granted atomic.Int64

	// watching is held by the round of watch under way, which counts rounds.
	watching        sync.Mutex
	rounds, renewAt int
}

// newPeer takes over what it can of was, the peer of that name before a reload, which may be nil.
func (s *Set) newPeer(c Config, config PeerConfig, accounts Accounts, was *Peer) *Peer {
	mode, binding := s.Bindings.ofPeer(config)
	p := &Peer{PeerConfig: config, set: s, mode: mode, service: config.OwnService(), own: c.Identity, timed: timedKindsOf(config.Name)}
	for _, name := range config.Details {
		p.details |= detailNames[name]
	}
	for _, text := range config.Sources {
		prefix, _ := parsePrefix(text)
		p.sources = append(p.sources, prefix)
	}
	for _, id := range config.Dispatchers {
		p.standing = append(p.standing, iwf.Watcher{ID: InService(Normal(id), p.service)})
	}
	if p.standing == nil {
		p.standing = []iwf.Watcher{{}} // the peer itself
	}
	var oldLink Link
	if was != nil && was.mode == mode && was.sameRoute(p) {
		p.lasting, oldLink = was.lasting, was.link
	} else {
		p.lasting = p.newLasting(c.Limits)
	}
	p.linkConfig = LinkConfig{Own: c.Identity, Peer: config, Mode: mode, Accounts: accounts}
	p.link = s.transports[binding].Link(p.linkConfig, oldLink)
	p.current.Store(p)
	p.admitted.SetLimit(rate.Limit(c.Limits.Rate))
	p.admitted.SetBurst(c.Limits.Rate)
	if !mode.Subscribes {
		p.budget = iwf.NewBudget(float64(p.RequestRate))
		if oldLink != nil && was.RequestRate == p.RequestRate {
			p.budget = was.budget
		}
		p.commands.pace.SetLimit(rate.Limit(p.RequestRate))
		p.commands.pace.SetBurst(1 + p.RequestRate/50)
	}
	if p.keeper != nil {
		p.keeper.SetPace(p.RegisterRate, p.Expires)
		p.keeper.RetryFailed()
	}
	return p
}

func (p *Peer) newLasting(limits Limits) *lasting {
	l := &lasting{admitted: rate.NewLimiter(rate.Limit(limits.Rate), limits.Rate)}
	l.hosts.Store(new([]netip.Addr))
	l.commands.init()
	if p.mode.AsClients {
		l.keeper = registration.New(registrar{l}, p.set.Log.With("peer", p.Name))
		var ctx context.Context
		ctx, l.stopKeeper = context.WithCancel(p.set.life)
		p.set.Go(func(context.Context) { l.keeper.Run(ctx) })
	}
	return l
}

func (p *Peer) sameRoute(other *Peer) bool {
	return p.Address == other.Address && p.Proxy == other.Proxy && p.service == other.service
}

// retire closes the link of a peer that the next table lacks, once its users are deregistered.
func (p *Peer) retire(next *Table) {
	if p.keeper == nil {
		p.link.Close()
		return
	}
	// Where the same users may be registered anew, a deregistration could undo that.
	succeeded := slices.ContainsFunc(next.peers, func(n *Peer) bool {
		return n.mode.AsClients && (n.Name == p.Name || n.sameRoute(p))
	})
	p.set.Go(func(ctx context.Context) {
		defer p.link.Close()
		defer p.stopKeeper()
		if succeeded {
			return
		}
		for id := range p.keeper.All() {
			p.keeper.Remove(id)
		}
		ctx, cancel := context.WithTimeout(ctx, withdrawTime)
		defer cancel()
		await(ctx, p.keeper.Empty)
	})
}

// Link returns what the peer's binding made for it.
func (p *Peer) Link() Link { return p.link }

// Is reports whether the peer has a mode.
func (p *Peer) Is(m Mode) bool { return p.mode == m }

// Parser returns one that reads the peer's bodies.
func (t *Table) Parser(p *Peer) mcx.Parser {
	return mcx.Parser{MaxDepth: t.Limits.XMLDepth, RadiusUnit: uint32(p.ArcRadiusUnit), Protection: p.linkConfig.Accounts.Protection}
}

// Admit holds a peer's request to the limits. If it cannot be served now, busy
// says why. One that looks urgent may be admitted all the same, to be served only
// if it is an emergency. done is nil if it was not admitted, and else ends it.
func (t *Table) Admit(p *Peer, urgent bool) (done func(), busy string) {
	limit := int64(t.Limits.InFlight)
	err := p.pace()
	if err == nil {
		done = occupy(&p.serving, limit)
		if done != nil {
			return done, ""
		}
		err = fmt.Errorf("the peer has %d requests being served", limit)
	}
	if urgent {
		done = occupy(&p.servingUrgent, limit)
	}
	return done, err.Error()
}

// pace counts a request against the peer's rate.
func (p *Peer) pace() error {
	if why := p.set.Unavailable(); why != "" {
		return errors.New(why)
	}
	allowed := p.admitted.Allow()
	if !allowed {
		return fmt.Errorf("the peer sent more than %d requests a second", p.admitted.Burst())
	}
	return nil
}

// occupy returns nil if all slots are taken.
func occupy(slots *atomic.Int64, limit int64) (free func()) {
	taken := slots.Add(1)
	if taken > limit {
		slots.Add(-1)
		return nil
	}
	return func() { slots.Add(-1) }
}

func (p *Peer) inFlight() int64 { return p.serving.Load() + p.servingUrgent.Load() }
