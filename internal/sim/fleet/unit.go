package fleet

import (
	"cmp"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// firmware is the part of a radio that knows its protocol.
type firmware interface {
	// receive returns false for a message that it cannot decode. It wakes the unit if its triggers are concerned.
	receive(m sds.Message) bool
	// happened reports an event, if a trigger asks for it.
	happened(reason lip.Reason, status uint16)
	// poll sends what is due, and returns when something next can be.
	poll() time.Time
	// boot is the start after power-on; forget goes back to the personalisation.
	boot()
	forget()
	// abandon drops the triggers set over the air, and says so.
	abandon()
	describe(s *State)
}

// Unit is a running radio. Its methods do what its user or its surroundings would.
type Unit struct {
	terminal
	spec         Radio
	route        route
	firmware     firmware
	alarm        event
	on, covered  bool
	acknowledged int
}

func newUnit(f *Fleet, r Radio) *Unit {
	r.Accuracy = cmp.Or(r.Accuracy, 10)
	u := &Unit{terminal: f.newTerminal(r.ISSI), spec: r, route: newRoute(r, f.seed), on: true, covered: true}
	u.firmware = &lrrpRadio{Unit: u}
	if r.Protocol == LIP {
		u.firmware = &lipRadio{Unit: u}
	}
	u.alarm.run = u.wake
	u.firmware.forget()
	u.firmware.boot()
	u.wake()
	return u
}

func (u *Unit) reachable() bool { return u.on && u.covered }

func (u *Unit) server() idmap.ISSI { return cmp.Or(u.spec.Server, u.fleet.gateway) }

// wake sends what is due, and sets the alarm for what is next.
func (u *Unit) wake() {
	var next time.Time
	if u.on {
		next = u.firmware.poll()
	}
	u.fleet.schedule(&u.alarm, next)
}

func (u *Unit) receive(m sds.Message) {
	switch {
	case !u.reachable():
		u.counts.Lost++
	case u.spec.Silent:
	default:
		understood := u.firmware.receive(m)
		if !understood {
			u.counts.Unreadable++
		}
	}
}

func (u *Unit) act(do func()) {
	u.fleet.mu.Lock()
	defer u.fleet.mu.Unlock()
	do()
	u.wake()
}

func (u *Unit) happened(reason lip.Reason, status uint16) {
	if u.on {
		u.firmware.happened(reason, status)
	}
}

// Raise makes an event happen that has no method of its own, such as a low battery.
func (u *Unit) Raise(reason lip.Reason) { u.act(func() { u.happened(reason, 0) }) }

// Emergency presses the emergency button. A LIP radio reports that even with
// no trigger for it, as fleets are personalised to; an LRRP radio needs one.
func (u *Unit) Emergency() { u.Raise(lip.ReasonEmergency) }

// PTT presses the talk key.
func (u *Unit) PTT() { u.Raise(lip.ReasonPTT) }

// ChangeCell moves the radio to another cell.
func (u *Unit) ChangeCell() { u.Raise(lip.ReasonCellChange) }

// AmbienceListening begins an ambience listening call, which a LIP radio reports.
func (u *Unit) AmbienceListening() { u.Raise(lip.ReasonAmbienceListening) }

// Status presses a status key, which makes a LIP radio send a long report.
func (u *Unit) Status(value uint16) { u.act(func() { u.happened(lip.ReasonStatus, value) }) }

// SendStatus sends the gateway a pre-coded status with no location report, as many
// fleets' alarm buttons do. It is an SDS of service 13 on the PEI (EN 300 392-5).
func (u *Unit) SendStatus(value uint16) {
	u.act(func() {
		if u.reachable() {
			u.emit(sds.NewStatus(u.issi, u.fleet.gateway, value))
		}
	})
}

// MoveTo puts the radio at p, from where it moves on as before.
func (u *Unit) MoveTo(p geo.Point) { u.act(func() { u.route.jump(p) }) }

// StopReporting drops the triggers set over the air, with the result "reporting will stop".
func (u *Unit) StopReporting() { u.act(u.firmware.abandon) }

// Change alters the radio's behaviour. The function must not call the fleet.
func (u *Unit) Change(change func(*Behaviour)) { u.act(func() { change(&u.spec.Behaviour) }) }

// SetPower switches the radio on or off.
func (u *Unit) SetPower(on bool) {
	u.act(func() {
		switch {
		case on == u.on:
		case on:
			u.on = true
			u.firmware.boot()
			u.happened(lip.ReasonPowerOn, 0)
			u.happened(lip.ReasonSystemAccess, 0)
		default:
			u.happened(lip.ReasonPowerOff, 0)
			u.on = false
			if u.spec.Forgets {
				u.firmware.forget()
			}
		}
	})
}

// SetCoverage takes the radio out of coverage, or brings it back.
func (u *Unit) SetCoverage(covered bool) {
	u.act(func() { u.toggle(&u.covered, covered, lip.ReasonEnterService, lip.ReasonServiceLoss) })
}

// SetFix hides the sky from the radio, or shows it again.
func (u *Unit) SetFix(fix bool) {
	u.act(func() { u.toggle(&u.spec.NoFix, !fix, lip.ReasonFixLost, lip.ReasonFixRegained) })
}

func (u *Unit) toggle(state *bool, to bool, whenSet, whenCleared lip.Reason) {
	if *state == to {
		return
	}
	*state = to
	if to {
		u.happened(whenSet, 0)
	} else {
		u.happened(whenCleared, 0)
	}
}

// State returns the truth about the radio.
func (u *Unit) State() State {
	u.fleet.mu.Lock()
	defer u.fleet.mu.Unlock()
	s := State{Position: u.route.now(), On: u.on, Covered: u.covered, Acknowledged: u.acknowledged, Counts: u.counts}
	u.firmware.describe(&s)
	slices.SortStableFunc(s.Triggers, func(a, b Trigger) int {
		return cmp.Or(cmp.Compare(a.Reason, b.Reason), cmp.Compare(a.Value, b.Value))
	})
	return s
}

// Settings returns those of a LIP radio.
func (u *Unit) Settings() (s Settings) {
	u.fleet.mu.Lock()
	defer u.fleet.mu.Unlock()
	if r, isLIP := u.firmware.(*lipRadio); isLIP {
		s = r.settings()
	}
	return s
}

// fix returns all that the radio's receiver knows.
func (u *Unit) fix() geo.Position {
	p := geo.Position{Point: u.route.now(), Uncertainty: geo.Known(u.spec.Accuracy), Speed: geo.Known(u.spec.Speed)}
	p.Altitude, p.AltitudeUncertainty = geo.Known(u.spec.Altitude), geo.Known(1.5*u.spec.Accuracy)
	p.Heading = geo.Maybe(u.route.heading, u.spec.Speed > 0)
	return p
}

// counter is the time and the place of the last report, which intervals and distances count from.
type counter struct {
	at    time.Time
	where geo.Point
}

func (u *Unit) restart(c *counter) { *c = counter{time.Now(), u.route.now()} }

// stagger restarts a counter somewhere within an interval, so that a fleet does not report in step.
func (u *Unit) stagger(c *counter, interval time.Duration) {
	u.restart(c)
	c.at = c.at.Add(-time.Duration(u.luck.Float64() * float64(interval)))
}

// travelled reports whether the radio is that many metres from c, and if not, when it can be.
func (u *Unit) travelled(c counter, metres float64) (bool, time.Time) {
	if u.spec.NoFix {
		return false, time.Time{}
	}
	left := metres - c.where.Distance(u.route.now())
	return left <= 0, u.route.whenFurther(left)
}
