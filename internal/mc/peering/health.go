package peering

import (
	"context"
	"errors"
	"log/slog"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
)

// Status is how one peer is doing.
type Status struct {
	Name, Mode, Address string
	// Up is false from a message that the peer refused or could not be sent, until it takes one of that kind.
	Up bool
	// LastError is why it is down. While it is up, it is the last thing that went wrong.
	LastError   string
	LastRefusal Refusal
	// LastHeard is when it last answered or asked, to a second. It is zero if it never has.
	LastHeard time.Time
	// Sent and Failed count the gateway's messages; Received counts the peer's, and Refused is among them.
	Sent, Failed, Received, Refused uint64
	// Withheld counts the Reports that would have replaced the peer's last good position with none, or an older one.
	Withheld uint64
	// Queue is the Requests and Configurations that wait to go to it.
	Queue int
	// Registrations are those that this node keeps there.
	Registrations Counts
}

// Counts are the users in each state of registration.
type Counts = registration.Counts

// Refusal is a peer's response to something that it did not take.
type Refusal struct {
	// Time is zero if there has been none.
	Time time.Time
	// Of is Report, Request, Configuration or registration.
	Of              string
	Status          int
	Reason, Warning string
	// Advice says what to change, if that can be told.
	Advice string
}

// faults is a set of reasons for a peer to be down. They are kept apart so that
// one kind of message that works cannot hide another that does not.
type faults uint32

const (
	faultConnection faults = 1 << iota // any response ends it
	faultBusy                          // any message that is taken ends it
	faultOwnRegistration
	faultRegistrations
	faultReports
	faultRequests
	faultConfigurations
	faultProtection // any body that is read ends it
	faultKinds      = iota
)

// traffic is one kind of thing that is sent to a peer.
type traffic struct {
	name string
	// refused is the fault of a refusal, and unanswered that of silence or a passing failure.
	refused, unanswered faults
}

var (
	reports          = traffic{"Report", faultReports, faultBusy}
	requests         = traffic{"Request", faultRequests, faultBusy}
	configurations   = traffic{"Configuration", faultConfigurations, faultBusy}
	ownRegistration  = traffic{"registration", faultOwnRegistration, faultOwnRegistration}
	userRegistration = traffic{"registration", faultRegistrations, faultRegistrations}
)

type health struct {
	sent, failed, received, refused, refusals, withheld atomic.Uint64
	// unopened counts the bodies that looked like an emergency's, and failed their protection.
	unopened atomic.Uint64
	heard    atomic.Bool
	// standing holds faults. It changes with mu held, and the report path reads it without.
	standing atomic.Uint32

	mu          sync.Mutex
	causes      [faultKinds]cause
	lastError   string
	lastRefusal Refusal
	lastHeard   time.Time
}

// cause is why one fault stands.
type cause struct {
	text    string
	refusal Refusal
	since   time.Time
}

func (h *health) has(f faults) bool { return faults(h.standing.Load())&f != 0 }

// note takes the result of sending something as the identity from.
func (p *Peer) note(ctx context.Context, t traffic, from string, response Response, err error) {
	switch {
	case err == nil && response.OK():
		p.noteResponse(t.refused | t.unanswered)
	case err == nil:
		p.noteResponse(0)
		p.noteRefusal(t, from, response)
	case ctx.Err() != nil:
	case errors.Is(err, ErrUnreachable):
		p.raise(faultConnection, cause{text: err.Error()})
	default:
		p.raise(t.unanswered, cause{text: err.Error()})
	}
}

// noteResponse ends the faults that a response disproves.
func (p *Peer) noteResponse(ended faults) {
	if h := &p.health; !h.heard.Load() {
		h.heard.Store(true)
	}
	p.clear(ended | faultConnection)
}

func (p *Peer) noteRefusal(t traffic, from string, r Response) {
	refusal := Refusal{
		Time: time.Now(), Of: t.name, Status: r.Status, Reason: r.Reason, Warning: Clip(r.Warning, MaxName),
		Advice: advise(r, from, p.linkConfig).String(),
	}
	text := r.String()
	if r.unauthenticated() {
		text += " (" + refusal.Advice + ")"
	}
	h, fault := &p.health, t.refused
	h.refusals.Add(1)
	asked := t == requests || t == configurations
	switch {
	case asked && r.Outcome == Absent:
		fault = 0
	case asked && r.Outcome == NotFound && h.sent.Load() > 0: // it takes our messages, and lacks one user
		fault = 0
	case t == userRegistration && p.keeper.Counts().Registered > 1: // it takes some radio, besides the gateway itself
		fault = 0
	case r.passing(), asked && r.Outcome == NotFound:
		fault = t.unanswered
	}
	p.raise(fault, cause{text: text, refusal: refusal})
}

// raise records something that went wrong. With no fault, the peer stays up.
func (p *Peer) raise(f faults, c cause) {
	h := &p.health
	h.mu.Lock()
	h.lastError = c.text
	if c.refusal.Status != 0 {
		h.lastRefusal = c.refusal
	}
	if f != 0 {
		c.since = time.Now()
		h.causes[bits.TrailingZeros32(uint32(f))] = c
	}
	before := h.standing.Or(uint32(f))
	h.mu.Unlock()
	if before == 0 && f != 0 {
		p.set.Warn("peer is down", "peer", p.Name, "error", c.text)
	}
}

func (p *Peer) clear(f faults) {
	h := &p.health
	if !h.has(f) {
		return
	}
	h.mu.Lock()
	before := faults(h.standing.And(^uint32(f)))
	h.mu.Unlock()
	if before != 0 && before&^f == 0 {
		p.set.logSome(slog.LevelInfo, "peer is up", "peer", p.Name)
	}
}

// NoteRequest counts a request of the peer's.
func (p *Peer) NoteRequest(served bool) {
	h := &p.health
	h.received.Add(1)
	h.heard.Store(true)
	if !served {
		h.refused.Add(1)
	}
}

// status also returns the refusal that keeps the peer down, if one does. It reads
// the clock for LastHeard, which the report path is spared.
func (p *Peer) status() (s Status, standing Refusal) {
	h := &p.health
	s = Status{
		Name: p.Name, Mode: p.mode.Name, Address: p.Address, Queue: p.commands.length(), Withheld: h.withheld.Load(),
		Sent: h.sent.Load(), Failed: h.failed.Load(), Received: h.received.Load(), Refused: h.refused.Load(),
	}
	if p.keeper != nil {
		s.Registrations = p.keeper.Counts()
	}
	heard := h.heard.Swap(false)
	h.mu.Lock()
	defer h.mu.Unlock()
	if heard {
		h.lastHeard = time.Now()
	}
	s.LastHeard, s.LastError, s.LastRefusal, s.Up = h.lastHeard, h.lastError, h.lastRefusal, h.standing.Load() == 0
	var newest time.Time
	for i, c := range h.causes {
		if h.has(1<<i) && !c.since.Before(newest) {
			s.LastError, standing, newest = c.text, c.refusal, c.since
		}
	}
	return s, standing
}

// Status returns the peers in the configuration's order.
func (s *Set) Status() (all []Status) {
	for _, p := range s.Table().peers {
		status, _ := p.status()
		all = append(all, status)
	}
	return all
}
