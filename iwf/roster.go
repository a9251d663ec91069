package iwf

import (
	"slices"
	"time"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/dense"
)

// roster keeps a partition's targets in step with the directory: who has which radio, and since when.
type roster struct {
	*partition
	reassigned map[idmap.ISSI]reassignment
	// dormant is empty while this node owns the partition.
	dormant dormants
}

type dormants = dense.Map[idmap.ISSI, dormant]

// resolve returns the target for an ISSI, made or brought up to date from the
// directory. It is nil for an ISSI that is not mapped and holds nothing of ours.
// Asking the directory under the lock is what keeps a position from going out
// under an identity that has just moved.
func (p *roster) resolve(issi idmap.ISSI) (*target, idmap.Mapping) {
	m, mapped := p.g.directory.ByISSI(issi)
	t := p.known(issi)
	now := device{m.Home, m.Profile}
	switch {
	case t == nil && !mapped:
	case t == nil:
		t = p.targets.add(issi, m.MCID)
		t.device = unique.Make(now)
	case !mapped:
		if !t.unmapped {
			p.disown(t)
			t.unmapped = true
			p.planner.replan(t)
		}
	case t.unmapped || t.id != m.MCID || t.device.Value() != now:
		if !t.unmapped && (t.id != m.MCID || t.device.Value().Home != m.Home) {
			p.disown(t)
		}
		p.changeDevice(t, m)
		t.rename(m.MCID)
		t.unmapped = false
		p.planner.replan(t)
	}
	return t, m
}

// noteHeard tells the listener of Gateway.Heard, once for each user.
func (p *roster) noteHeard(t *target) {
	if !t.heard && p.owned && !t.unmapped && p.g.heard != nil {
		t.heard = true
		p.g.heard(p.mapping(t))
	}
}

// disown forgets all that t knows about the user that it was mapped to.
func (p *roster) disown(t *target) {
	p.inquirer.answerAll(t, Report{Cause: CauseUnknown})
	p.notifier.setWatches(t, nil, idmap.Mapping{})
	p.feed.remove(t)
	p.noteReassigned(t.issi, t.id)
	p.register.reassign(t.issi, t.id)
	t.last, t.trouble, t.heard = fix{}, CauseNone, false
	if a := t.aside; a != nil {
		a.emergencyEnds, a.owesFix, a.backlog, a.statusAt = 0, false, backlog{}, time.Time{}
	}
	p.writer.markDirty(t, dirtyPosition|dirtyNow)
	// An LMS holds a plan by MC service ID, so none of it stays with the ISSI.
	if p.capabilities(t).WholePlan {
		if m, moved := p.g.directory.ByID(t.id); !moved || m.Home != t.device.Value().Home {
			p.provisioner.abandon(t)
		}
		t.provision.Reset()
		p.writer.markDirty(t, dirtyProvision)
	}
}

// changeDevice follows a change of profile or home.
func (p *roster) changeDevice(t *target, m idmap.Mapping) {
	old, now := t.device.Value(), device{m.Home, m.Profile}
	if old == now {
		return
	}
	var ops Ops
	if s := p.g.source(m.Home); s != nil {
		ops = s.Capabilities(m).Ops
	}
	if old.Home == now.Home && ops&OpAdd != 0 {
		p.provisioner.provisionAgain(t)
	} else {
		if ops != 0 {
			p.provisioner.abandon(t)
		}
		t.provision.Reset()
	}
	t.device = unique.Make(now)
	p.writer.markDirty(t, dirtyProvision)
}

// dropIfUnused forgets an unmapped target once its radio is rid of our triggers.
func (p *roster) dropIfUnused(t *target) {
	if t.unmapped && t.present && !t.provision.LeavesTraces() {
		t.provision.Reset()
		p.agenda.Set(int(t.place), never, p.now)
		p.writer.markDirty(t, dirtyProvision)
		p.targets.remove(t)
	}
}

// refresh follows a change of the mapping of an ISSI, if it has a target.
func (p *roster) refresh(issi idmap.ISSI) {
	p.wakeIfRemapped(issi)
	if p.targets.get(issi) != nil {
		t, _ := p.resolve(issi)
		p.planner.replan(t)
		p.advance(t)
		p.dropIfUnused(t)
	}
}

// Remap is called after mappings have changed, with their old and new values.
// With none, it looks at every target, which also follows a change of profiles.
func (g *Gateway) Remap(touched ...idmap.Mapping) {
	defer g.access.change()()
	for _, m := range touched {
		p := g.lock(m.ISSI)
		// A radio changes hands even if the gateway has never heard it.
		if now, _ := g.directory.ByISSI(m.ISSI); now.MCID != m.MCID {
			p.roster.noteReassigned(m.ISSI, m.MCID)
		}
		p.roster.noteTaken(m.ISSI)
		p.roster.refresh(m.ISSI)
		p.unlock()
		g.registry.rebind(m.MCID)
	}
	if slices.ContainsFunc(touched, hasSeveralIDs) {
		g.sweeper.due.Store(true) // a rule may now hold for them by another ID
	}
	if len(touched) > 0 && !slices.ContainsFunc(touched, g.Policy().joinsRequesters) {
		return
	}
	for i := range g.partitions {
		p := &g.partitions[i]
		p.lock()
		for issi := range p.roster.reassigned {
			p.roster.noteTaken(issi)
		}
		for issi := range p.roster.dormant.All() {
			p.roster.wakeIfRemapped(issi)
		}
		p.eachHeld(func(t *target) { p.roster.refresh(t.issi) })
		p.unlock()
	}
	g.registry.rebindAll()
}
