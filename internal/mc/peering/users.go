package peering

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// maxChanged is the most changed users that are remembered. Beyond it, all are looked at.
	maxChanged = 10_000
	// ownershipInterval is how soon the users of a partition that moved are taken over.
	ownershipInterval = 250 * time.Millisecond
	// unansweredPause is how long a registrar that did not answer is left alone.
	unansweredPause = time.Second
)

// users decides who this node registers at the peers that know only clients: the
// gateway itself, and each TETRA user whose partition the node owns. A range rule
// can map millions, so its radios count only once they have been heard.
type users struct {
	set *Set
	// heard has a bit for each ISSI.
	heard []atomic.Uint64
	wake  chan struct{}

	mu sync.Mutex
	// changed are the users to look at, unless everyone is.
	changed  []idmap.Mapping
	everyone bool
}

func (u *users) init(s *Set) {
	u.set, u.heard, u.wake = s, make([]atomic.Uint64, idmap.MaxISSI/64+1), make(chan struct{}, 1)
}

func (u *users) noteHeard(m idmap.Mapping) {
	if m.Home != idmap.HomeTETRA || m.ISSI > idmap.MaxISSI {
		return
	}
	u.heard[m.ISSI/64].Or(1 << (m.ISSI % 64))
	// A reload that brings the first such peer looks at everyone.
	if slices.ContainsFunc(u.set.Table().peers, func(p *Peer) bool { return p.keeper != nil }) {
		u.note(idmap.Event{Changes: []idmap.Change{{New: m}}})
	}
}

func (u *users) wasHeard(issi idmap.ISSI) bool { return u.heard[issi/64].Load()&(1<<(issi%64)) != 0 }

// note does not block: the directory and the gateway call it with their locks held.
func (u *users) note(e idmap.Event) {
	u.mu.Lock()
	u.everyone = u.everyone || e.Everything || len(u.changed) >= maxChanged
	if !u.everyone {
		u.changed = append(u.changed, e.Touched()...)
	}
	u.mu.Unlock()
	select {
	case u.wake <- struct{}{}:
	default:
	}
}

// follow keeps each peer's users in step with the mappings and the partitions, until ctx ends.
func (u *users) follow(ctx context.Context) {
	stop := u.set.Directory.Listen(u.note)
	defer stop()
	ticker := time.NewTicker(ownershipInterval)
	defer ticker.Stop()
	var owned uint64
	var seen *Table
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-u.wake:
		}
		u.mu.Lock()
		changed, everyone := u.changed, u.everyone
		u.changed, u.everyone = nil, false
		u.mu.Unlock()
		table, moved := u.set.Table(), false
		for _, p := range table.peers {
			if p.keeper == nil {
				continue
			}
			now := u.set.Gateway.Owned()
			moved, owned = moved || now != owned, now
			if moved || table != seen {
				// The node that registered the gateway's own identity last may be the one that left.
				p.keeper.AddShared(p.own)
			}
			if moved || everyone || table != seen {
				u.reviewAll(table, p)
			}
			for _, m := range changed {
				u.review(table, p, idIn(m, p.service))
			}
		}
		seen = table
	}
}

// radio returns the ISSI of a TETRA user that some node should register, if id is its ID in p's service.
func (u *users) radio(p *Peer, id string) (idmap.ISSI, bool) {
	m, mapped := u.set.Directory.ByAnyID(id)
	if !mapped || idIn(m, p.service) != id || m.Home != idmap.HomeTETRA {
		return 0, false
	}
	_, byRule := u.set.Directory.RangeOf(m.ISSI)
	return m.ISSI, !byRule || u.wasHeard(m.ISSI)
}

// wanted reports whether this node registers a user, or is about to.
func (u *users) wanted(p *Peer, id string) bool {
	issi, ok := u.radio(p, id)
	return ok && u.set.Gateway.Owns(issi)
}

func (u *users) review(t *Table, p *Peer, id string) {
	switch issi, ok := u.radio(p, id); {
	case id == p.own:
	case !ok || !t.actsAs(id, p):
		p.keeper.Remove(id)
	case u.set.Gateway.Owns(issi):
		p.keeper.Add(id)
	default:
		p.keeper.Forget(id)
	}
}

func (u *users) reviewAll(t *Table, p *Peer) {
	for id := range p.keeper.All() {
		u.review(t, p, id)
	}
	directory := u.set.Directory
	for m := range directory.After(0) {
		u.review(t, p, idIn(m, p.service))
	}
	for _, rule := range directory.Ranges() {
		for issi := rule.First; issi <= rule.Last; issi++ {
			if !u.wasHeard(issi) {
				continue
			}
			if m, ok := directory.ByISSI(issi); ok {
				u.review(t, p, idIn(m, p.service))
			}
		}
	}
	c := p.keeper.Counts()
	if held, most := c.Registered+c.Pending+c.Failed, registration.Capacity(p.RegisterRate, p.Expires); held > most {
		u.set.Warn("registrations will run out before they are renewed: raise register_rate or expires", "peer", p.Name, "users", held, "most", most)
	}
}

// registrar is a peer as its Keeper sees it.
type registrar struct{ *lasting }

func (r registrar) Register(ctx context.Context, request *registration.Request) registration.Result {
	p := r.current.Load()
	granted, response, err := p.link.(RegistrarLink).Register(ctx, request)
	if errors.Is(err, iwf.ErrRejected) {
		return registration.Result{Problem: &registration.Problem{Text: err.Error(), Lasting: true}}
	}
	switch {
	case request.Expires == 0, err != nil:
		p.noteReach(ctx, err)
	case request.ID == p.own:
		p.note(ctx, ownRegistration, request.ID, response, nil)
	default:
		p.note(ctx, userRegistration, request.ID, response, nil)
	}
	switch {
	case err != nil:
		return registration.Result{Problem: &registration.Problem{Text: err.Error()}, Pause: unansweredPause}
	case response.OK():
		p.noteHeld()
		return registration.Result{Granted: granted}
	}
	result := registration.Result{Problem: &registration.Problem{Status: response.Status, Text: response.String(), Lasting: !response.passing()}}
	if response.unauthenticated() {
		result.Problem.Text += " (" + advise(response, request.ID, p.linkConfig).String() + ")"
	}
	if response.Outcome == Overloaded {
		result.Pause = max(response.RetryAfter, unansweredPause)
	}
	return result
}

func (r registrar) Holds(ctx context.Context, id string) (bool, error) {
	p := r.current.Load()
	held, response, err := p.link.(RegistrarLink).Holds(ctx, id)
	p.noteReach(ctx, err)
	if err == nil && response.passing() {
		err = errors.New(response.String())
	}
	return held, err
}

func (p *Peer) registrationOf(s registration.Status) iwf.Registration {
	return iwf.Registration{Peer: p.Name, State: s.State.String(), Expires: s.Expires, Problem: s.Problem.Text}
}

// registrationsOf returns those that this node keeps for a user.
func (s *Set) registrationsOf(m idmap.Mapping) (all []iwf.Registration) {
	for _, p := range s.Table().peers {
		if p.keeper == nil {
			continue
		}
		if status, held := p.keeper.Status(idIn(m, p.service)); held {
			all = append(all, p.registrationOf(status))
		}
	}
	return all
}

// Registrations yields those that this node keeps, with their MC service IDs, in no order.
func (s *Set) Registrations() iter.Seq2[string, iwf.Registration] {
	return func(yield func(string, iwf.Registration) bool) {
		for _, p := range s.Table().peers {
			if p.keeper == nil {
				continue
			}
			for id, status := range p.keeper.All() {
				if !yield(id, p.registrationOf(status)) {
					return
				}
			}
		}
	}
}
