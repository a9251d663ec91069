// Package bearertest is the test suite that every bearer passes, against the
// simulated network.
package bearertest

import (
	"errors"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// The identities that the suite uses. The radios are Radio and the Radios-1 after it.
const (
	Gateway idmap.ISSI = 9999
	MCUser  idmap.ISSI = 7001
	Radio   idmap.ISSI = 2001
	Absent  idmap.ISSI = 2999
	Radios             = 16
)

// Bearer is what the suite tests.
type Bearer interface {
	sds.Bearer
	sds.Monitored
}

// Rig is a bearer that is not yet running, and its network.
type Rig struct {
	Bearer Bearer
	// Headers are those of the protocols that it carries. Nil is all.
	Headers [][]byte
	// Uplink sends from a terminal, and Garble sends something malformed.
	Uplink func(sds.Message)
	Garble func()
	// HangUp, if there is a connection, breaks it.
	HangUp func()
	// Acknowledged, if the bearer acknowledges, counts that at the network.
	Acknowledged func() uint64
	// OneIdentity is set if it cannot stand for MCUser, WholeOctets if it has no
	// length in bits, and Results if the network tells of an absent terminal.
	OneIdentity, WholeOctets, Results bool
	// NoStatuses is set if it cannot carry a pre-coded status.
	NoStatuses bool
}

// Report returns a LIP short report from a radio.
func Report(from idmap.ISSI) sds.Message {
	return sds.Message{From: from, To: Gateway, Bits: 84, Data: []byte{0x0A, 0x10, 0xCD, 0x94, 0xA2, 0xA3, 0x09, 0x27, 0xFF, 0xE8, 0x10}}
}

// Request returns a LIP immediate location report request.
func Request(to idmap.ISSI) sds.Message {
	return sds.Message{From: Gateway, To: to, Bits: 17, Data: []byte{0x0A, 0x44, 0x80}}
}

type suite struct {
	Rig
	fleet    *Fleet
	receiver *Receiver
	stop     func()
}

// Run runs the suite. Each test builds a rig of its own round a fleet.
func Run(t *testing.T, build func(*testing.T, *Fleet) Rig) {
	for _, c := range []struct {
		name string
		test func(*suite, *testing.T)
	}{
		{"carries any message both ways", (*suite).bothWays},
		{"hears statuses", (*suite).statuses},
		{"sends from many goroutines", (*suite).concurrent},
		{"refuses what is no SDS", (*suite).invalid},
		{"counts bad input and reads on", (*suite).garbled},
		{"connects again", (*suite).reconnects},
		{"acknowledges only what is stored", (*suite).acknowledges},
		{"stands for an MC user or says it cannot", (*suite).identity},
		{"passes on delivery results", (*suite).results},
		{"is down once stopped", (*suite).stopped},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &suite{fleet: NewFleet()}
			s.Rig = build(t, s.fleet)
			s.expectDown(t)
			s.receiver, s.stop = Start(t, s.Bearer)
			Eventually(t, "the bearer came up", s.Bearer.Up)
			s.exchange(t, Request(Radio), Report(Radio))
			c.test(s, t)
		})
	}
}

func (s *suite) expectDown(t *testing.T) {
	t.Helper()
	err := s.Bearer.Send(t.Context(), Request(Radio))
	if s.Bearer.Up() || !errors.Is(err, sds.ErrDown) {
		t.Fatalf("not running: Up is %v, and Send gives %v", s.Bearer.Up(), err)
	}
}

func (s *suite) exchange(t *testing.T, down, up sds.Message) {
	t.Helper()
	if err := s.Bearer.Send(t.Context(), down); err != nil {
		t.Fatalf("sending %X: %v", down.Data, err)
	}
	s.fleet.Expect(t, down)
	s.Uplink(up)
	s.receiver.Expect(t, up)
}

func (s *suite) bothWays(t *testing.T) {
	headers := s.Headers
	if headers == nil {
		headers = [][]byte{{0x0A}, {0x03, 0x80}, {0x83, 0x04, 0xC9, 0x80}, {0x83, 0x10, 0x00, 0xC9}}
	}
	luck := rand.New(rand.NewPCG(1, 2))
	for i := range 100 {
		m := sds.Message{From: Gateway, To: Radio + idmap.ISSI(i%Radios), Data: append([]byte(nil), headers[i%len(headers)]...)}
		for range 1 + luck.IntN(sds.MaxOctets-1-len(m.Data)) {
			m.Data = append(m.Data, byte(luck.Uint32()))
		}
		spare := luck.IntN(8)
		m.Data[len(m.Data)-1] &= 0xFF << spare
		m.Bits = 8*len(m.Data) - spare
		s.exchange(t, m, sds.Message{From: m.To, To: m.From, Data: m.Data, Bits: m.Bits})
	}
	s.Uplink(Report(Radio))
	got := s.receiver.Next(t).Bits
	if got != 84 && !s.WholeOctets {
		t.Errorf("84 bits came as %d", got)
	}
	if h := s.Bearer.Health(); h.Discarded != 0 || h.Connections != 1 {
		t.Errorf("after good messages: %+v", h)
	}
}

func (s *suite) statuses(t *testing.T) {
	if s.NoStatuses {
		t.Skip("it has none")
	}
	// 0 is the emergency, which a radio repeats. 0A10 starts like a LIP short report.
	for _, status := range []uint16{0, 0, 0x0A10, 0x8004, 0xFE00, 0xFFFF} {
		s.exchange(t, Request(Radio), sds.NewStatus(Radio, Gateway, status))
	}
}

func (s *suite) concurrent(t *testing.T) {
	const each = 10
	var senders sync.WaitGroup
	for i := range idmap.ISSI(Radios) {
		senders.Go(func() {
			for range each {
				if err := s.Bearer.Send(t.Context(), Request(Radio+i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	senders.Wait()
	got := map[idmap.ISSI]int{}
	for range each * Radios {
		got[s.fleet.Next(t).To]++
	}
	for issi, n := range got {
		if n != each {
			t.Errorf("%d got %d messages, want %d", issi, n, each)
		}
	}
}

func (s *suite) invalid(t *testing.T) {
	for _, m := range []sds.Message{
		{From: Gateway, To: Radio},
		sds.NewStatus(Gateway, Radio, 0),
		{From: Gateway, To: 0, Data: []byte{10, 0}, Bits: 16},
		{From: Gateway, To: 1 << 24, Data: []byte{10, 0}, Bits: 16},
		{From: Gateway, To: Radio, Data: []byte{10, 0}, Bits: 17},
		{From: Gateway, To: Radio, Data: append([]byte{10}, make([]byte, 256)...), Bits: 8 * 257},
	} {
		if err := s.Bearer.Send(t.Context(), m); err == nil || errors.Is(err, sds.ErrDown) {
			t.Errorf("%d bits to %d: got %v", m.Bits, m.To, err)
		}
	}
	s.exchange(t, Request(Radio+1), Report(Radio+1))
}

func (s *suite) garbled(t *testing.T) {
	s.Garble()
	s.exchange(t, Request(Radio+1), Report(Radio+1))
	if h := s.Bearer.Health(); h.Discarded != 1 || h.LastError == "" || h.Connections != 1 {
		t.Errorf("after one bad message: %+v", h)
	}
	if senders := s.receiver.NotUnderstood(); len(senders) != 1 {
		t.Errorf("the receiver was told of unreadable input from %v", senders)
	}
}

func (s *suite) reconnects(t *testing.T) {
	if s.HangUp == nil {
		t.Skip("it has no connection")
	}
	for n := range uint64(2) {
		if s.Acknowledged != nil {
			Eventually(t, "the reports were acknowledged", func() bool { return s.Acknowledged() == n+1 })
		}
		s.HangUp()
		Eventually(t, "the bearer came up again", func() bool { return s.Bearer.Health().Connections == n+2 })
		s.exchange(t, Request(Radio+1), Report(Radio+1))
	}
	if s.Bearer.Health().LastError == "" {
		t.Error("the lost connection left no error")
	}
}

func (s *suite) acknowledges(t *testing.T) {
	if s.Acknowledged == nil {
		t.Skip("it has no acknowledgements")
	}
	Eventually(t, "the first report was acknowledged", func() bool { return s.Acknowledged() == 1 })
	s.receiver.SetStore(errors.New("the store is down"))
	for i := range idmap.ISSI(3) {
		s.exchange(t, Request(Radio+i), Report(Radio+i))
	}
	Eventually(t, "the bearer asked the store again", func() bool { return s.receiver.refused() >= 2 })
	if n := s.Acknowledged(); n != 1 {
		t.Fatalf("%d acknowledged while the store was down", n-1)
	}
	s.receiver.SetStore(nil)
	Eventually(t, "the rest were acknowledged", func() bool { return s.Acknowledged() == 4 })
}

func (s *suite) identity(t *testing.T) {
	down, up := Request(Radio), Report(Radio)
	down.From, up.To = MCUser, MCUser
	selective, limited := s.Bearer.(sds.Selective)
	if carries := !limited || selective.Carries(down); carries == s.OneIdentity {
		t.Fatalf("Carries is %v", carries)
	}
	if !s.OneIdentity {
		s.exchange(t, down, up)
	} else if err := s.Bearer.Send(t.Context(), down); err == nil {
		t.Error("an MC user's message went out under the gateway's identity")
	}
}

func (s *suite) results(t *testing.T) {
	if !s.Results {
		t.Skip("its network gives none")
	}
	if err := s.Bearer.Send(t.Context(), Request(Absent)); err == nil || errors.Is(err, sds.ErrDown) || !s.Bearer.Up() {
		t.Errorf("to an absent terminal: got %v, and Up is %v", err, s.Bearer.Up())
	}
}

func (s *suite) stopped(t *testing.T) {
	s.stop()
	s.expectDown(t)
}
