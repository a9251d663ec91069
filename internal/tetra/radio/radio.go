// Package radio is the gateway's source of TETRA positions. It turns commands
// into LIP or LRRP as a radio's profile says, and what radios send, statuses and
// simple location too, into messages. It remembers nothing about any radio.
package radio

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// Gateway takes what radios say.
type Gateway interface {
	Receive(m iwf.Message)
	Prefetch(issis []idmap.ISSI)
	Restrict(r iwf.Restriction)
	Sync(ctx context.Context) error
}

// Directory gives the profile of a sender.
type Directory interface {
	ByISSI(issi idmap.ISSI) (idmap.Mapping, bool)
}

// Air carries messages to radios. No method blocks.
type Air interface {
	Send(o air.Outgoing)
	Budget(issi idmap.ISSI, bearer, via string) *iwf.Budget
	// MaxBits returns the longest SDS that the radio's bearer carries.
	MaxBits(issi idmap.ISSI, bearer, via string) int
}

// Requesters takes what a terminal sends when it is the one who asks. Its methods must not block
// or keep m.Data. They report whether the sender may ask: only then does it get its delivery reports.
type Requesters interface {
	ServeLIP(via string, m sds.Message, request lip.PDU) bool
	ServeLRRP(via string, m sds.Message, request lrrp.Document) bool
}

// Options is what a Source is made of.
type Options struct {
	Config Config
	// ISSI is the gateway's own.
	ISSI idmap.ISSI
	// MCC and MNC are the home network's, if known. Without them a relay must name a terminal by its SSI alone.
	MCC, MNC  uint16
	Gateway   Gateway
	Directory Directory
	Air       Air
	// Tap may be nil.
	Tap *tap.Hub
	Log *slog.Logger
}

// Source is an [iwf.Source] and an [air.Handler].
type Source struct {
	o          Options
	settings   atomic.Pointer[settings]
	requesters atomic.Pointer[Requesters]
	troubles   *troubles
}

// driver is one location protocol.
type driver interface {
	// abilities returns the most that a profile can have.
	abilities() (iwf.Ops, []iwf.Kind)
	fit(t iwf.Trigger) (iwf.Trigger, bool)
	// encode returns the messages that carry c, without their addresses. An answer may have maxBits.
	encode(p *profile, c iwf.Command, maxBits int) ([]sds.Message, error)
	// receive acts on a message. With an error it has done nothing.
	receive(u uplink) error
	// describe returns a message as [Describe] does.
	describe(m sds.Message) (summary, detail string, err error)
}

// driverOf returns nil for a protocol that has nothing to do with location.
func driverOf(protocol uint8) driver {
	switch protocol {
	case sds.ProtocolLIP:
		return lipDriver{}
	case sds.ProtocolLRRP, sds.ProtocolLRRPTL:
		return lrrpDriver{}
	}
	return nil
}

// New returns a source, to be given to the gateway and to the router.
func New(o Options) (*Source, error) {
	troubles, err := newTroubles(o.Log)
	if err != nil {
		return nil, err
	}
	s := &Source{o: o, troubles: troubles}
	if err := s.Reload(o.Config); err != nil {
		return nil, err
	}
	return s, nil
}

// Reload replaces the configuration, unless c is bad. The gateway plans by a
// changed profile once it is told to look at its targets again.
func (s *Source) Reload(c Config) error {
	compiled, err := c.compile()
	if err == nil {
		s.settings.Store(compiled)
	}
	return err
}

// HasProfile reports whether a mapping may name that profile now.
func (s *Source) HasProfile(name string) bool { return s.profile(name) != undefined }

// SetRequesters says where requests go. Without it they are dropped.
func (s *Source) SetRequesters(r Requesters) { s.requesters.Store(&r) }

func (s *Source) profile(name string) *profile { return s.settings.Load().profile(name) }

// Capabilities implements [iwf.Source].
func (s *Source) Capabilities(m idmap.Mapping) iwf.Capabilities {
	p := s.profile(m.Profile)
	if p.ops == 0 {
		return iwf.Capabilities{}
	}
	if p.protocol == sds.ProtocolLIP {
		return iwf.Capabilities{Ops: p.ops | iwf.OpAcknowledge, MaxTriggers: triggersPerPDU}
	}
	return iwf.Capabilities{Ops: p.ops | iwf.OpAcknowledge, RemoveFirst: true}
}

// Fit implements [iwf.Source].
func (s *Source) Fit(m idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) {
	p := s.profile(m.Profile)
	if p.ops&iwf.OpAdd == 0 || !slices.Contains(p.kinds, t.Kind) {
		return iwf.Trigger{}, false
	}
	t, ok := driverOf(p.protocol).fit(t)
	return t, ok && (t.Kind != iwf.KindInterval || seconds(t.Value) >= p.MinInterval)
}

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }

// Budget implements [iwf.Source].
func (s *Source) Budget(m idmap.Mapping, via string) *iwf.Budget {
	return s.o.Air.Budget(m.ISSI, s.profile(m.Profile).Bearer, via)
}

// Send implements [iwf.Source].
func (s *Source) Send(c iwf.Command) {
	if s.Capabilities(c.Target).Ops&c.Op == 0 {
		c.Sent(iwf.ErrUnsupported)
		return
	}
	p := s.profile(c.Target.Profile)
	d := driverOf(p.protocol)
	if c.Op == iwf.OpAcknowledge || d == nil {
		d = lipDriver{} // only a LIP report asks for it, whatever the profile expected
	}
	messages, err := d.encode(p, c, s.o.Air.MaxBits(c.Target.ISSI, p.Bearer, c.Via))
	if err == nil && len(messages) == 0 {
		err = errors.New("it names no trigger")
	}
	if err != nil {
		c.Sent(fmt.Errorf("%w: %w", iwf.ErrInvalid, err))
		return
	}
	sent := afterAll(len(messages), c.Sent)
	for _, m := range messages {
		m.From, m.To = s.o.ISSI, c.Target.ISSI
		s.transmit(air.Outgoing{
			Message: m, Bearer: p.Bearer, Via: c.Via, Priority: c.Priority, Deadline: c.Deadline, Trace: c.Trace, Sent: sent,
		})
	}
}

// afterAll returns a function that calls done on its nth call, with the first error that it was given.
func afterAll(n int, done func(error)) func(error) {
	if n == 1 {
		return done
	}
	var mu sync.Mutex
	var first error
	return func(err error) {
		mu.Lock()
		if first == nil {
			first = err
		}
		n--
		last := n == 0
		mu.Unlock()
		if last {
			done(first)
		}
	}
}

func (s *Source) transmit(o air.Outgoing) {
	s.publish(o.Message.To, o.Message.To, false, o.Message)
	s.o.Air.Send(o)
}

// Sync implements [air.Handler].
func (s *Source) Sync(ctx context.Context) error { return s.o.Gateway.Sync(ctx) }

// Prefetch implements [air.Handler].
func (s *Source) Prefetch(from []idmap.ISSI) { s.o.Gateway.Prefetch(from) }
