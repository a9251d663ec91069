package iwf

import (
	"slices"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// dormant stands for a watched target at a node that does not own it, in a seventh of the room.
// It becomes a target when the node takes the partition, or must serve a report of it all the same.
type dormant struct {
	id     string
	device unique.Handle[device]
	terms  []*Terms
}

func (d dormant) isOf(m idmap.Mapping) bool {
	return d.id == m.MCID && d.device.Value() == device{m.Home, m.Profile}
}

// giveDormant gives a user's terms to a radio that needs no target here. It returns false
// if the radio needs one, or has changed hands, which only a target follows.
func (p *roster) giveDormant(issi idmap.ISSI, id string, terms []*Terms) bool {
	if p.owned || p.targets.get(issi) != nil {
		return false
	}
	m, _ := p.g.directory.ByISSI(issi)
	old, was := p.dormant.Get(issi)
	if m.MCID != id || was && !old.isOf(m) {
		return false
	}
	// What this node queued while it was the owner may still wait.
	for _, ended := range old.terms {
		if i := slices.IndexFunc(terms, ended.sameSubscription); i < 0 || !p.notifier.serves(terms[i], m) {
			p.notifier.withdraw(issi, ended)
		}
	}
	if len(terms) == 0 {
		p.dormant.Delete(issi)
	} else {
		p.dormant.Set(issi, dormant{id, unique.Make(device{m.Home, m.Profile}), terms})
	}
	return true
}

// known returns the target of an ISSI, which may have been dormant, or nil.
func (p *roster) known(issi idmap.ISSI) *target {
	if t := p.targets.get(issi); t != nil {
		return t
	}
	d, found := p.dormant.Get(issi)
	if !found {
		return nil
	}
	p.dormant.Delete(issi)
	return p.wake(issi, d)
}

func (p *roster) wake(issi idmap.ISSI, d dormant) *target {
	t := p.targets.add(issi, d.id)
	t.device = d.device
	p.notifier.setWatches(t, d.terms, p.mapping(t))
	p.planner.replan(t)
	return t
}

// wakeAll is for a node that is about to own the partition.
func (p *roster) wakeAll() {
	for issi, d := range p.dormant.All() {
		p.wake(issi, d)
	}
	p.dormant = dormants{}
}

// wakeIfRemapped gives a dormant radio its target if its mapping has changed.
func (p *roster) wakeIfRemapped(issi idmap.ISSI) {
	d, found := p.dormant.Get(issi)
	if m, _ := p.g.directory.ByISSI(issi); found && !d.isOf(m) {
		p.known(issi)
	}
}

// sleepAll gives up the room of every target. A command under way may still point to one, and finds it absent.
func (p *roster) sleepAll() {
	for t := range p.targets.all() {
		d := dormant{id: t.id, device: t.device}
		for _, w := range t.watches {
			d.terms = append(d.terms, w.terms)
		}
		if d.terms != nil {
			p.dormant.Set(t.issi, d)
		}
		*t = target{issi: t.issi, id: t.id, device: t.device}
	}
	p.targets = table{}
}
