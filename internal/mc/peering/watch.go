package peering

import (
	"context"
	"errors"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	watchInterval = time.Second
	lookUpTime    = 2 * time.Second
	// These are in rounds of watchInterval. renewEvery spares a peer that closes
	// idle connections from being configured or registered at over and over.
	lookUpEvery, renewEvery, pingEvery = 30, 30, 10
)

// watchPeers follows each peer's name and connection.
func (s *Set) watchPeers(ctx context.Context) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for _, p := range s.Table().peers {
			s.Go(p.watch)
		}
	}
}

func (p *Peer) watch(ctx context.Context) {
	free := p.watching.TryLock()
	if !free {
		return
	}
	defer p.watching.Unlock()
	p.rounds++
	if p.rounds%lookUpEvery == 0 || len(*p.hosts.Load()) == 0 {
		p.lookUp(ctx)
	}
	status, _ := p.status()
	if status.Registrations.Failed == 0 {
		p.clear(faultRegistrations) // the users that it refused have gone
	}
	// The renewal of a registration would show that its peer has gone.
	idle := !p.mode.AsClients && time.Since(status.LastHeard) > pingEvery*watchInterval
	if idle && p.rounds%pingEvery == 0 {
		p.probe(ctx)
	}
	p.reconnect(ctx)
}

// probe finds out whether an idle peer is there. A direct one need not answer OPTIONS, so it is only connected to.
func (p *Peer) probe(ctx context.Context) {
	switch {
	case p.mode.Callbacks || !p.mode.Subscribes:
		_, err := p.link.Ping(ctx)
		p.noteReach(ctx, err)
	case p.heldOn.Load() == 0: // else reconnect keeps a connection
		err := p.link.Connect(ctx)
		if err != nil && !errors.Is(err, errors.ErrUnsupported) {
			p.noteReach(ctx, err)
		}
	}
}

// noteReach takes the result of a request whose response does not matter.
func (p *Peer) noteReach(ctx context.Context, err error) {
	switch {
	case err == nil:
		p.noteResponse(0)
	case ctx.Err() == nil:
		p.raise(faultConnection, cause{text: err.Error()})
	}
}

// lookUp finds the addresses that the peer may send from. A failure keeps the last ones.
func (p *Peer) lookUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lookUpTime)
	defer cancel()
	hosts, err := p.link.Hosts(ctx)
	switch {
	case err == nil:
		p.hosts.Store(&hosts)
	case len(*p.hosts.Load()) == 0:
		p.raise(faultConnection, cause{text: err.Error()})
	}
}

// reconnect opens a connection that was lost, and restores what the peer may have lost with it.
func (p *Peer) reconnect(ctx context.Context) {
	heldOn := p.heldOn.Load()
	unreachable := p.health.has(faultConnection)
	if !unreachable && (heldOn == 0 || p.rounds < p.renewAt) {
		return
	}
	err := p.link.Connect(ctx)
	if errors.Is(err, errors.ErrUnsupported) {
		return
	}
	// A peer that is pinged or registered at is up only once it answers.
	if err != nil || unreachable && p.mode.Subscribes {
		p.noteReach(ctx, err)
	}
	if err == nil && heldOn != 0 && p.link.Connections() != heldOn {
		p.renewAt = p.rounds + renewEvery
		p.heldOn.Store(0)
		p.restore()
	}
}

// noteHeld is told that the peer took a Configuration or a registration.
func (p *Peer) noteHeld() { p.heldOn.CompareAndSwap(0, p.link.Connections()) }

// restore is for a peer that lost its connection, and so may have restarted.
func (p *Peer) restore() {
	if p.keeper != nil {
		p.set.Log.Warn("the connection was lost: registering every user again", "peer", p.Name)
		p.keeper.Lost()
	}
	if !p.mode.Subscribes {
		return
	}
	s, table := p.set, p.set.Table()
	for subscription := range s.Gateway.Subscriptions() {
		for _, m := range s.Gateway.Members(subscription.Target) {
			if m.Home == idmap.HomeMC && table.serverOf(m.MCID) == p {
				s.Gateway.Receive(iwf.Message{ISSI: m.ISSI, From: idmap.HomeMC, Answer: &iwf.Answer{
					Op: iwf.OpAdd, Result: iwf.ResultStopped, Text: "(the connection to peer " + p.Name + " was lost)",
				}})
			}
		}
	}
}
