// Package udp is the bearer over TETRA packet data: one LIP PDU or LRRP document
// in each datagram, from a terminal that is known by its IP address.
package udp

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// readBuffer holds a burst of reports. The kernel may grant less.
const readBuffer = 4 << 20

// Protocol is what the datagrams on one port hold. Nothing in them says so, and
// a guess could turn one protocol's bits into the other's position.
type Protocol string

// The protocols. The zero Protocol is LIP.
const (
	LIP  Protocol = "lip"
	LRRP Protocol = "lrrp"
)

// Header returns the octets that an SDS has before the PDU, and a datagram lacks.
func (p Protocol) Header() []byte {
	if p == LRRP {
		return []byte{sds.ProtocolLRRP, lrrp.ApplicationID}
	}
	return []byte{sds.ProtocolLIP}
}

// Options describes the gateway's place on the packet data network.
type Options struct {
	// Listen is the gateway's address, and ISSI its identity.
	Listen netip.AddrPort
	ISSI   idmap.ISSI
	// Port is the terminals'. Zero is the port listened on.
	Port      uint16
	Protocol  Protocol
	Addresses Addresses
	// Identities are MC users. The gateway also listens and sends at the address of each.
	Identities []idmap.ISSI
}

// sockets holds the gateway's, and those of the MC users.
type sockets map[idmap.ISSI]*net.UDPConn

// Bearer is one UDP port.
type Bearer struct {
	*sds.Monitor
	options Options
	header  []byte
	sockets atomic.Pointer[sockets]
}

// New returns a bearer that listens when it is run.
func New(o Options, log *slog.Logger) *Bearer {
	b := &Bearer{Monitor: sds.NewMonitor(log), options: o, header: o.Protocol.Header()}
	b.sockets.Store(&sockets{})
	return b
}

// Run implements sds.Bearer.
func (b *Bearer) Run(ctx context.Context, r sds.Receiver) error {
	b.Redial(ctx, func(ctx context.Context) error {
		open, err := b.listen()
		if err != nil {
			return err
		}
		b.sockets.Store(&open)
		b.SetUp()
		g, ctx := errgroup.WithContext(ctx)
		for issi, conn := range open {
			g.Go(func() error { return b.read(conn, issi, r) })
		}
		<-ctx.Done()
		for _, conn := range open {
			conn.Close()
		}
		return g.Wait()
	})
	return nil
}

func (b *Bearer) listen() (sockets, error) {
	own, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(b.options.Listen))
	if err != nil {
		return nil, err
	}
	if err := own.SetReadBuffer(readBuffer); err != nil {
		b.Warn("the receive buffer keeps its size", err)
	}
	open := sockets{b.options.ISSI: own}
	for _, issi := range b.options.Identities {
		if open[issi] != nil {
			continue
		}
		addr, ok := b.options.Addresses.Of(issi)
		if !ok {
			b.Warn("identity not served", noAddress(issi))
			continue
		}
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, portOf(own))))
		if err != nil {
			b.Warn("identity not served", fmt.Errorf("%d: %w", issi, err))
			continue
		}
		open[issi] = conn
	}
	return open, nil
}

func portOf(conn *net.UDPConn) uint16 { return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func noAddress(issi idmap.ISSI) error {
	return fmt.Errorf("%d has no address: neither its mapping nor the prefix gives one", issi)
}

func (b *Bearer) read(conn *net.UDPConn, to idmap.ISSI, r sds.Receiver) error {
	// A datagram that fills the buffer is too long, and may have been cut.
	buffer := make([]byte, sds.MaxOctets)
	at := copy(buffer, b.header)
	for {
		n, source, err := conn.ReadFromUDPAddrPort(buffer[at:])
		if err != nil {
			return err
		}
		switch from, known := b.options.Addresses.Who(source.Addr()); {
		case !known:
			b.Discard(fmt.Errorf("udp: no terminal has the address %v", source.Addr().Unmap()))
		case n == 0 || at+n == len(buffer):
			b.Unreadable(r, from, fmt.Errorf("udp: the datagram from %d is empty, or over %d octets", from, len(buffer)-at-1))
		default:
			r.Receive(sds.Message{From: from, To: to, Data: buffer[:at+n], Bits: 8 * (at + n)})
		}
	}
}

// Carries implements sds.Selective.
func (b *Bearer) Carries(m sds.Message) bool {
	_, addressed := b.options.Addresses.Of(m.To)
	return addressed && (len(m.Data) == 0 || bytes.HasPrefix(m.Data, b.header)) &&
		(m.From == 0 || m.From == b.options.ISSI || (*b.sockets.Load())[m.From] != nil)
}

// Guesses implements sds.Guessing.
func (b *Bearer) Guesses(to idmap.ISSI) bool {
	directory := b.options.Addresses.Directory
	if directory == nil {
		return true
	}
	_, mapped := directory.ByISSI(to)
	return !mapped
}

// Send implements sds.Bearer. Nothing tells whether a datagram arrives.
func (b *Bearer) Send(_ context.Context, m sds.Message) error {
	if err := m.ValidateDownlink(); err != nil {
		return err
	}
	if !b.Up() {
		return sds.ErrDown
	}
	conn := (*b.sockets.Load())[m.From]
	addr, addressed := b.options.Addresses.Of(m.To)
	pdu, spoken := bytes.CutPrefix(m.Data, b.header)
	switch {
	case conn == nil:
		return fmt.Errorf("%d is not among the bearer's identities", m.From)
	case !addressed:
		return noAddress(m.To)
	case !spoken:
		return fmt.Errorf("the port carries protocol %d, and not %d", b.header[0], m.Data[0])
	}
	port := b.options.Port
	if port == 0 {
		port = portOf(conn)
	}
	_, err := conn.WriteToUDPAddrPort(pdu, netip.AddrPortFrom(addr, port))
	return err
}
