package iwf

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

const (
	// tick is the least time between two runs of a partition's timers. With a
	// million targets something is always due, and each wake-up costs more than the work.
	tick = 100 * time.Millisecond
	// wakeBatch is how many targets are woken before waiting reports get their turn.
	wakeBatch = 128
)

// partition holds a share of the targets under one lock, with one timer.
// No I/O is done while it is held: commands wait in it until unlock.
//
// Its work is done by parts. Each has the partition's lock and clock, keeps the state that is
// named here, and expects the partition to be held unless it says otherwise.
type partition struct {
	g     *Gateway
	index int

	mu sync.Mutex
	// now is the time at which the lock was taken.
	now        instant
	owned      bool
	halted     bool
	targets    table
	commands   []*Command
	congestion congestion

	agenda timers.Agenda
	alarm  timers.Alarm
	ring   func()
	rangAt instant

	roster      roster      // target.id and device, and when radios changed users
	receiver    receiver    // target.last and via
	notifier    notifier    // target.watches
	planner     planner     // target.plan
	provisioner provisioner // target.provision
	poller      poller      // target.pace
	inquirer    inquirer    // target.inquiry
	retriever   retriever   // a target's backlog
	controller  controller  // who waits for the answer to a Control
	register    register    // the emergencies
	feed        feed        // target.changed
	writer      writer      // target.dirty, and events until they are stored
	loader      loader
	limiter     limiter // which watches are suspended
}

func (p *partition) init(g *Gateway, index int) {
	p.g, p.index, p.ring, p.congestion = g, index, p.runTimers, congestion{}
	p.roster = roster{partition: p, reassigned: map[idmap.ISSI]reassignment{}}
	p.receiver, p.notifier, p.planner, p.provisioner = receiver{p}, notifier{p}, planner{p}, provisioner{p}
	p.inquirer, p.retriever, p.controller, p.loader = inquirer{p}, retriever{p}, controller{p}, loader{p}
	p.limiter = limiter{p}
	p.poller.partition, p.register.partition, p.feed.partition, p.writer.partition = p, p, p, p
}

// lock takes the partition of a target.
func (g *Gateway) lock(issi idmap.ISSI) *partition {
	p := &g.partitions[PartitionOf(issi)]
	p.lock()
	return p
}

func (p *partition) lock() {
	p.mu.Lock()
	p.now = p.g.now()
}

// unlock lets go of the partition, then sends the commands that were made under it.
func (p *partition) unlock() {
	commands := p.commands
	p.commands = nil
	if !p.halted {
		p.alarm.Arm(max(p.agenda.Due(), p.rangAt+tick), p.now, p.ring)
	}
	p.mu.Unlock()
	for _, c := range commands {
		p.g.counters.commands.Add(1)
		p.g.source(c.Target.Home).Send(*c)
	}
}

func (p *partition) standing() Standing {
	switch {
	case !p.owned || p.halted:
		return Lapsed
	case p.g.cluster == nil:
		return Leased
	}
	return p.g.cluster.Standing(p.index)
}

// command completes c for t. sent, if not nil, is called with the partition held.
func (p *partition) command(t *target, c Command, sent func(error)) *Command {
	c.Target, c.Via = p.mapping(t), p.g.hearing.nameOf(t.via)
	if c.Trace == nil {
		c.Trace = context.Background()
	}
	if c.Deadline.IsZero() {
		c.Deadline = time.Now().Add(provision.QueueTime)
	}
	c.Sent = func(err error) {
		if sent == nil {
			return
		}
		p.lock()
		defer p.unlock()
		if errors.Is(err, ErrBusy) {
			p.congestion.noteRefusal(t.via, p.now)
		}
		sent(err)
		p.schedule(t)
	}
	return &c
}

func (p *partition) send(t *target, c Command, sent func(error)) {
	p.commands = append(p.commands, p.command(t, c, sent))
}

// advance does all that is due for t, and sets its timer for what is not.
func (p *partition) advance(t *target) {
	if t.replanAt != 0 && t.replanAt <= p.now {
		p.planner.replan(t)
	}
	if p.owned && !p.halted {
		p.provisioner.advanceProvisioning(t)
		p.poller.advancePolling(t)
		p.inquirer.advanceInquiry(t)
		p.retriever.advanceBacklog(t)
	}
	p.schedule(t)
}

// schedule makes sure that t is woken no later than it must be.
func (p *partition) schedule(t *target) {
	if !p.owned || p.halted || !t.present {
		return
	}
	due := min(t.provisioningDue(), p.poller.pollDue(t), t.inquiryDue(), t.backlogDue())
	if t.replanAt != 0 {
		due = min(due, t.replanAt)
	}
	p.agenda.Set(int(t.place), max(due, p.now+1), p.now)
}

func (p *partition) runTimers() {
	for more := true; more; {
		p.lock()
		p.alarm.Rang()
		p.rangAt = p.now
		p.g.noteTimer(p.agenda.Due(), p.now)
		for range wakeBatch {
			var place int
			place, more = p.agenda.Next(p.now)
			if !more {
				break
			}
			t := &p.targets.at(place).target
			p.advance(t)
			p.roster.dropIfUnused(t)
		}
		p.unlock()
	}
}

func (p *partition) stopTimers() {
	p.alarm.Stop()
	p.agenda = timers.Agenda{}
}

// halt stops the partition's timers for good, and answers whoever still waits.
func (p *partition) halt() {
	p.lock()
	defer p.unlock()
	p.halted = true
	p.stopTimers()
	for t := range p.targets.all() {
		p.inquirer.answerAll(t, Report{Cause: CauseUnreachable})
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

// eachHeld visits every target, and lets go of the partition now and then so that reports are not held up.
func (p *partition) eachHeld(visit func(*target)) {
	visited := 0
	for t := range p.targets.all() {
		visit(t)
		visited++
		if visited%wakeBatch == 0 {
			p.unlock()
			runtime.Gosched()
			p.lock()
		}
	}
}

// withTarget takes the partition and calls do with a task's target, if this node owns it.
func (p *partition) withTarget(of task, do func(*target) error) error {
	p.lock()
	defer p.unlock()
	if p.standing() == Lapsed {
		return ErrNotOwner
	}
	t, _ := p.roster.resolve(of.ISSI)
	if t == nil || t.unmapped || of.Target != "" && of.Target != t.id {
		return ErrUnknownTarget
	}
	return do(t)
}
