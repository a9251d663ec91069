// Package fleet simulates moving TETRA radios that speak LIP and LRRP, and the
// air between them and a gateway. It does no I/O: messages go in through
// [Fleet.Send] and come out through the function given to [Fleet.SetUplink].
//
// It shares the codecs with the gateway and nothing else, so that it is a check
// on the gateway's drivers.
package fleet

import (
	"bytes"
	"container/heap"
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// maxWaiting bounds the events that wait for their time. Messages beyond it are lost, and counted.
const maxWaiting = 1 << 20

// Config describes what the radios share.
type Config struct {
	// Gateway is where radios send what nobody asked for, unless they have a Server.
	Gateway idmap.ISSI
	// Seed decides the radios' routes and which messages meet a fault.
	Seed uint64
	Faults
}

// Faults is what the air does to each message, in either direction.
type Faults struct {
	// Loss and Duplication are probabilities.
	Loss, Duplication float64
	// A message takes Delay and up to Jitter more, so Jitter can reorder messages.
	Delay, Jitter time.Duration
}

// Counts is a number of SDS messages.
type Counts struct {
	// Downlink were sent to a terminal and Uplink by one, whether or not they arrived.
	Downlink, Uplink int
	// Lost fell to a fault, or found no terminal listening.
	Lost int
	// Unreadable arrived, and the terminal could not decode them.
	Unreadable int
}

// Fleet is a set of radios. Its methods may be called from any goroutine.
type Fleet struct {
	gateway idmap.ISSI
	seed    uint64
	specs   []Radio
	units   map[idmap.ISSI]*Unit
	wake    chan struct{}

	mu          sync.Mutex
	faults      Faults
	uplink      func(sds.Message)
	dispatchers map[idmap.ISSI]*Dispatcher
	groups      map[idmap.ISSI][]idmap.ISSI
	strays      Counts
	events      eventHeap
	scheduled   uint64
	arrived     []sds.Message
}

// New returns a fleet whose radios are on and in coverage. Nothing is sent until Run.
func New(c Config, radios ...Radio) *Fleet {
	f := &Fleet{
		gateway: c.Gateway, seed: c.Seed, faults: c.Faults, specs: radios, wake: make(chan struct{}, 1),
		units: make(map[idmap.ISSI]*Unit, len(radios)), dispatchers: map[idmap.ISSI]*Dispatcher{},
	}
	for _, r := range radios {
		f.units[r.ISSI] = newUnit(f, r)
	}
	return f
}

// Radios returns the radios as they were given to New. The caller must not change them.
func (f *Fleet) Radios() []Radio { return f.specs }

// Radio returns the running radio with that ISSI, or nil.
func (f *Fleet) Radio(issi idmap.ISSI) *Unit { return f.units[issi] }

// SetUplink sets who takes the terminals' messages. Only Run calls it, and it may call the fleet.
func (f *Fleet) SetUplink(uplink func(sds.Message)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.uplink = uplink
}

// SetFaults changes the faults for the messages sent from now on.
func (f *Fleet) SetFaults(faults Faults) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.faults = faults
}

// Reachable reports whether the network has that terminal registered and in coverage.
func (f *Fleet) Reachable(issi idmap.ISSI) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	u := f.units[issi]
	return u != nil && u.reachable() || f.dispatchers[issi] != nil || f.groups[issi] != nil
}

// Counts returns the messages of all terminals together.
func (f *Fleet) Counts() Counts {
	f.mu.Lock()
	defer f.mu.Unlock()
	sum := f.strays
	add := func(c Counts) {
		sum = Counts{sum.Downlink + c.Downlink, sum.Uplink + c.Uplink, sum.Lost + c.Lost, sum.Unreadable + c.Unreadable}
	}
	for _, u := range f.units {
		add(u.counts)
	}
	for _, d := range f.dispatchers {
		add(d.counts)
	}
	return sum
}

// Send puts a message on the air toward m.To. It does not block, or keep m.Data.
func (f *Fleet) Send(m sds.Message) {
	m.Data = bytes.Clone(m.Data)
	f.mu.Lock()
	defer f.mu.Unlock()
	if u := f.units[m.To]; u != nil {
		u.counts.Downlink++
		u.carry(func() { u.receive(m) })
	} else if d := f.dispatchers[m.To]; d != nil {
		d.counts.Downlink++
		d.carry(func() { d.receive(m) })
	} else if members := f.groups[m.To]; members != nil {
		f.sendToGroup(m, members)
	} else {
		f.strays.Downlink++
		f.strays.Lost++
	}
}

// Run keeps the fleet going until ctx ends. One call may run at a time.
func (f *Fleet) Run(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		case <-f.wake:
		}
		arrived, uplink, next := f.advance()
		for _, m := range arrived {
			uplink(m)
		}
		if next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}
	}
}

// advance runs the events that are due, and returns the messages that reached the network.
func (f *Fleet) advance() (arrived []sds.Message, uplink func(sds.Message), next time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for now := time.Now(); len(f.events) > 0 && !f.events[0].at.After(now); {
		heap.Pop(&f.events).(*event).run()
	}
	if len(f.events) > 0 {
		next = f.events[0].at
	}
	arrived, f.arrived = f.arrived, nil
	return arrived, f.uplink, next
}

// terminal is what radios and dispatchers share: an address and a path through the air.
type terminal struct {
	fleet  *Fleet
	issi   idmap.ISSI
	luck   *rand.Rand
	counts Counts
}

// Each terminal draws its own faults, so that a seed gives the same run whatever the order of calls.
func (f *Fleet) newTerminal(issi idmap.ISSI) terminal {
	return terminal{fleet: f, issi: issi, luck: rand.New(rand.NewPCG(f.seed, uint64(issi)))}
}

// carry calls arrive once for each copy of a message that gets through.
func (t *terminal) carry(arrive func()) {
	f := t.fleet
	if t.luck.Float64() < f.faults.Loss || len(f.events) >= maxWaiting {
		t.counts.Lost++
		return
	}
	copies := 1
	if t.luck.Float64() < f.faults.Duplication {
		copies++
	}
	for range copies {
		delay := f.faults.Delay + time.Duration(t.luck.Float64()*float64(f.faults.Jitter))
		f.schedule(&event{run: arrive}, time.Now().Add(delay))
	}
}

func (t *terminal) transmit(to idmap.ISSI, data []byte, bits int) {
	t.emit(sds.Message{From: t.issi, To: to, Data: data, Bits: bits})
}

func (t *terminal) emit(m sds.Message) {
	t.counts.Uplink++
	t.carry(func() {
		if t.fleet.uplink == nil {
			t.counts.Lost++
			return
		}
		t.fleet.arrived = append(t.fleet.arrived, m)
	})
}
