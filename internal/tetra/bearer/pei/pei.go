// Package pei is the bearer through one radio's peripheral equipment interface
// (EN 300 392-5): AT commands on a serial line or a terminal server.
package pei

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// DefaultRefresh is how often the set-up is repeated. A radio that restarts
// forgets it, and need not say so; the commands cost no air time.
const DefaultRefresh = 5 * time.Second

// Options describes a radio.
type Options struct {
	// Open connects, as Port.Open does. Closing what it returns must end a Read.
	Open func(context.Context) (io.ReadWriteCloser, error)
	// ISSI is the radio's, which is the gateway's.
	ISSI idmap.ISSI
	// Home, if zero, is taken from the called party's TSI.
	Home sds.Network
	// Setup replaces the commands that make the radio pass SDS type 4 on. Each must pass CheckCommand.
	Setup []string
	// Refresh replaces DefaultRefresh.
	Refresh time.Duration
}

// Bearer is one radio.
type Bearer struct {
	*sds.Monitor
	options Options
	current atomic.Pointer[session]
	// learnt is the network of the last message to the radio's own TSI. It belongs to the reader.
	learnt sds.Network
	// confirms is set once the radio has said of a message that it went on the air.
	confirms atomic.Bool
}

// New returns a bearer that connects when it is run.
func New(o Options, log *slog.Logger) *Bearer {
	o.Refresh = cmp.Or(o.Refresh, DefaultRefresh)
	return &Bearer{Monitor: sds.NewMonitor(log), options: o}
}

// CheckCommand reports why a command cannot be part of the set-up.
func CheckCommand(command string) error {
	basic, _, _ := strings.Cut(strings.ToUpper(command), "+")
	switch {
	case !strings.HasPrefix(basic, "AT"):
		return fmt.Errorf("%q does not start with AT", command)
	case strings.ContainsFunc(command, func(r rune) bool { return r < ' ' || r > '~' }):
		return fmt.Errorf("%q is not one line of printable ASCII", command)
	case strings.Contains(basic, "Z"):
		return errors.New("ATZ is refused, because it can reboot the radio")
	}
	return nil
}

// Run implements sds.Bearer.
func (b *Bearer) Run(ctx context.Context, r sds.Receiver) error {
	b.Redial(ctx, func(ctx context.Context) error {
		port, err := b.options.Open(ctx)
		if err != nil {
			return err
		}
		return runSession(ctx, b, port, r)
	})
	return nil
}

// Carries implements sds.Selective: a radio sends under its own identity only.
func (b *Bearer) Carries(m sds.Message) bool { return m.From == 0 || m.From == b.options.ISSI }

// Send implements sds.Bearer. It returns when the message has been on the air or,
// with a radio that does not tell of that, when the radio has taken it.
func (b *Bearer) Send(ctx context.Context, m sds.Message) error {
	if err := m.ValidateDownlink(); err != nil {
		return err
	}
	if !b.Carries(m) {
		return fmt.Errorf("the radio is %d, and cannot send as %d", b.options.ISSI, m.From)
	}
	s := b.current.Load()
	if s == nil || !b.Up() {
		return sds.ErrDown
	}
	err := s.send(ctx, m)
	if errors.Is(err, errNoService) {
		// Another node's radio may have service, and is tried only for a bearer that is down.
		return fmt.Errorf("%w: %w", sds.ErrDown, err)
	}
	return err
}

// checkHome reports a party that is in another network.
func (b *Bearer) checkHome(m SDS) error {
	var none sds.Network
	home := cmp.Or(b.options.Home, b.learnt, m.Called.Network)
	for _, party := range [...]Identity{m.Calling, m.Called} {
		switch {
		case party.Network == none || party.Network == home:
		case home == none:
			return fmt.Errorf("pei: %d is in network %v, and the home network is unknown: set tetra.mcc and tetra.mnc", party.SSI, party.Network)
		default:
			return fmt.Errorf("pei: %d is in network %v, and the home network is %v", party.SSI, party.Network, home)
		}
	}
	return nil
}

// Message returns m as an SDS type 4 or a status, with no regard to the parties' networks.
func (m SDS) Message() (sds.Message, error) {
	message := sds.Message{From: m.Calling.SSI, To: m.Called.SSI, Data: m.Data, Bits: m.Bits}
	switch {
	case m.Service == ServiceStatus && m.Bits == sds.StatusBits:
		message = sds.NewStatus(message.From, message.To, binary.BigEndian.Uint16(m.Data))
	case m.Service != ServiceSDS:
		return sds.Message{}, fmt.Errorf("pei: service %d with %d bits is neither an SDS type 4 nor a status", m.Service, m.Bits)
	}
	if err := message.Validate(); err != nil {
		return sds.Message{}, fmt.Errorf("pei: %w", err)
	}
	return message, nil
}
