// Package pei is the bearer through one radio's peripheral equipment interface
// (EN 300 392-5): AT commands on a serial line or a terminal server.
package pei

import (
	"cmp"
	"context"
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
	// Setup replaces the commands that make the radio pass SDS on. Each must pass CheckCommand.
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

// Send implements sds.Bearer. It returns when the radio has taken the message.
func (b *Bearer) Send(ctx context.Context, m sds.Message) error {
	if err := m.Validate(); err != nil {
		return err
	}
	if !b.Carries(m) {
		return fmt.Errorf("the radio is %d, and cannot send as %d", b.options.ISSI, m.From)
	}
	s := b.current.Load()
	if s == nil || !b.Up() {
		return sds.ErrDown
	}
	request := request{fmt.Sprintf("AT+CMGS=%d,%d\r\n%X\x1a", m.To, m.Bits, m.Data), make(chan error, 1)}
	select {
	case s.requests <- request:
	case <-s.ended:
		return sds.ErrDown
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-request.result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// admit turns what the radio heard into a message, unless a party is in another network.
func (b *Bearer) admit(m SDS) (sds.Message, error) {
	var none sds.Network
	if m.Called.SSI == b.options.ISSI && m.Called.Network != none {
		b.learnt = m.Called.Network
	}
	home := cmp.Or(b.options.Home, b.learnt, m.Called.Network)
	for _, party := range [...]Identity{m.Calling, m.Called} {
		switch {
		case party.Network == none || party.Network == home:
		case home == none:
			return sds.Message{}, fmt.Errorf("pei: %d is in network %v, and the home network is unknown: set tetra.mcc and tetra.mnc", party.SSI, party.Network)
		default:
			return sds.Message{}, fmt.Errorf("pei: %d is in network %v, and the home network is %v", party.SSI, party.Network, home)
		}
	}
	message := sds.Message{From: m.Calling.SSI, To: cmp.Or(m.Called.SSI, b.options.ISSI), Data: m.Data, Bits: m.Bits}
	if err := message.Validate(); err != nil {
		return sds.Message{}, fmt.Errorf("pei: %w", err)
	}
	return message, nil
}
