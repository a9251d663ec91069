package iwf

import (
	"runtime"
	"slices"
	"time"
	"unique"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// target is all that the gateway knows of one ISSI. There may be a million, so
// what only some of them need, some of the time, is behind pointers.
type target struct {
	issi idmap.ISSI
	// place is where the roll has it, and present is cleared when it is removed from there.
	place   uint32
	present bool
	// unmapped is set while a target that lost its mapping still holds our triggers.
	unmapped bool
	// heard is set once the listener of Gateway.Heard has been told of this user.
	heard bool
	dirty dirt
	// trouble is why the last attempt to get a position failed, until one succeeds.
	trouble Cause
	id      string
	// idHash is stored with each position, and kept here to spare a cache miss.
	idHash uint64
	device unique.Handle[device]
	via    string

	watches   []watch
	plan      plan
	provision provision
	pace      pace
	last      fix

	round   *round
	inquiry *inquiry
	aside   *aside

	// replanAt is when a subscription expires or an emergency or restriction ends, or 0.
	replanAt instant
	// wakeAt is the time of the target's live entry among the agenda's timers, or 0.
	wakeAt instant
	// rateAt is when the target's allowance of reports is whole again.
	rateAt instant
	// changed is the feed's stamp of the last change that Positions shows.
	changed int64
}

func (t *target) rename(id string) { t.id, t.idHash = id, hashOf(id) }

// device is what of a mapping says how to talk to the target.
type device struct {
	Home    idmap.Home `json:"home"`
	Profile string     `json:"profile,omitempty"`
}

// aside is the state that few targets ever have.
type aside struct {
	emergencyEnds instant
	restraint     restraint
	backlog       backlog
	// parts are the triggers of an answer to OpRead that is not complete yet.
	parts      []Trigger
	partsAt    instant
	listeners  []listener
	problem    string
	problemAt  time.Time
	unreadable int
	status     uint16
	statusAt   time.Time
}

func (t *target) more() *aside {
	if t.aside == nil {
		t.aside = &aside{}
	}
	return t.aside
}

func (t *target) inEmergency(now instant) bool { return t.aside != nil && t.aside.emergencyEnds > now }

func (t *target) noteProblem(text string) {
	a := t.more()
	a.problem, a.problemAt = text, time.Now()
}

// fix is a Report with a position, in half the space.
type fix struct {
	position geo.Position
	// taken and received are Unix nanoseconds. received is 0 if there is no fix.
	taken, received int64
	reason          Reason
	exact           bool
}

func fixOf(r *Report) fix {
	f := fix{position: r.Position, received: r.Received.UnixNano(), reason: r.Reason, exact: r.Exact}
	if !r.Time.IsZero() {
		f.taken = r.Time.UnixNano()
	}
	if f.reason == ReasonTalk { // who talks is for those who may know
		f.reason = ReasonUnspecified
	}
	return f
}

func (f *fix) known() bool { return f.received != 0 }

// youngerThan is false for a fix of unknown age.
func (f *fix) youngerThan(age time.Duration) bool {
	return f.taken != 0 && age > 0 && time.Since(time.Unix(0, f.taken)) <= age
}

func (f *fix) report() Report {
	if !f.known() {
		return Report{}
	}
	r := Report{Position: f.position, Located: true, Received: time.Unix(0, f.received), Reason: f.reason, Exact: f.exact}
	if f.taken != 0 {
		r.Time = time.Unix(0, f.taken)
	}
	return r
}

// resolve returns the target for an ISSI, made or brought up to date from the
// directory. It is nil for an ISSI that is not mapped and holds nothing of ours.
// Asking the directory under the lock is what keeps a position from going out
// under an identity that has just moved.
func (p *partition) resolve(issi idmap.ISSI) (*target, idmap.Mapping) {
	m, mapped := p.g.directory.ByISSI(issi)
	t := p.targets.get(issi)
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
			p.replan(t)
		}
	case t.unmapped || t.id != m.MCID || t.device.Value() != now:
		if !t.unmapped && (t.id != m.MCID || t.device.Value().Home != m.Home) {
			p.disown(t)
		}
		p.changeDevice(t, m)
		t.rename(m.MCID)
		t.unmapped = false
		p.replan(t)
	}
	return t, m
}

// noteHeard tells the listener of Gateway.Heard, once for each user.
func (p *partition) noteHeard(t *target) {
	if !t.heard && p.owned && !t.unmapped && p.g.heard != nil {
		t.heard = true
		p.g.heard(p.mapping(t))
	}
}

// disown forgets all that t knows about the user that it was mapped to.
func (p *partition) disown(t *target) {
	p.answerAll(t, Report{Cause: CauseUnknown})
	p.setWatches(t, nil, idmap.Mapping{})
	p.feed.bury(t)
	p.handovers.note(t.issi)
	t.last, t.trouble, t.heard = fix{}, CauseNone, false
	if t.aside != nil {
		t.aside.emergencyEnds, t.aside.backlog = 0, backlog{}
	}
	p.touch(t, dirtyPosition|dirtyNow)
	// An LMS holds a plan by MC service ID, so none of it stays with the ISSI.
	if p.capabilities(t).WholePlan {
		if m, moved := p.g.directory.ByID(t.id); !moved || m.Home != t.device.Value().Home {
			p.abandon(t)
		}
		t.provision, t.round = provision{}, nil
		p.touch(t, dirtyProvision)
	}
}

// changeDevice follows a change of profile or home.
func (p *partition) changeDevice(t *target, m idmap.Mapping) {
	old, now := t.device.Value(), device{m.Home, m.Profile}
	if old == now {
		return
	}
	var ops Ops
	if s := p.g.source(m.Home); s != nil {
		ops = s.Capabilities(m).Ops
	}
	if old.Home == now.Home && ops&OpAdd != 0 {
		p.provisionAgain(t)
	} else {
		if ops != 0 {
			p.abandon(t)
		}
		t.provision, t.round = provision{}, nil
	}
	t.device = unique.Make(now)
	p.touch(t, dirtyProvision)
}

// abandon asks t once to drop our triggers, where the gateway cannot follow that up.
func (p *partition) abandon(t *target) {
	var ours []Trigger
	for _, s := range t.provision.Slots {
		if _, foreign := t.provision.foreignAt(s.Trigger); s.Touched && !foreign {
			ours = append(ours, s.Trigger)
		}
	}
	if len(ours) > 0 && p.standing() == Leased {
		p.send(t, Command{Op: OpRemove, Priority: PriorityProvisioning, Triggers: ours}, nil)
	}
}

// mapping returns the mapping that t stands for, even if the directory has moved on.
func (p *partition) mapping(t *target) idmap.Mapping {
	d := t.device.Value()
	if m, ok := p.g.directory.ByISSI(t.issi); ok && m.MCID == t.id && d == (device{m.Home, m.Profile}) {
		return m
	}
	return idmap.Mapping{MCID: t.id, ISSI: t.issi, Home: d.Home, Profile: d.Profile}
}

func (p *partition) capabilities(t *target) Capabilities {
	if s := p.g.source(t.device.Value().Home); s != nil {
		return s.Capabilities(p.mapping(t))
	}
	return Capabilities{}
}

// dropIfUnused forgets an unmapped target once its radio is rid of our triggers.
func (p *partition) dropIfUnused(t *target) {
	if t.unmapped && t.present && !slices.ContainsFunc(t.provision.Slots, func(s slot) bool { return s.Touched }) {
		t.provision, t.round, t.wakeAt = provision{}, nil, 0
		p.touch(t, dirtyProvision)
		p.targets.remove(t)
	}
}

// Remap is called after mappings have changed, with their old and new values.
// With none, it looks at every target, which also follows a change of profiles.
func (g *Gateway) Remap(touched ...idmap.Mapping) {
	refresh := func(p *partition, issi idmap.ISSI) {
		if p.targets.get(issi) != nil {
			t, _ := p.resolve(issi)
			p.replan(t)
			p.advance(t)
			p.dropIfUnused(t)
		}
	}
	for _, m := range touched {
		p := g.lock(m.ISSI)
		refresh(p, m.ISSI)
		p.unlock()
		g.registry.rebind(m.MCID)
	}
	if len(touched) > 0 {
		return
	}
	for i := range g.partitions {
		g.partitions[i].each(func(p *partition, t *target) { refresh(p, t.issi) })
	}
	g.registry.rebindAll()
}

// each visits every target, and lets go of the partition now and then so that reports are not held up.
func (p *partition) each(visit func(*partition, *target)) {
	p.lock()
	defer p.unlock()
	p.eachHeld(func(t *target) { visit(p, t) })
}

// eachHeld is each for a caller that holds the partition.
func (p *partition) eachHeld(visit func(*target)) {
	visited := 0
	for t := range p.targets.all() {
		visit(t)
		if visited++; visited%wakeBatch == 0 {
			p.unlock()
			runtime.Gosched()
			p.lock()
		}
	}
}
