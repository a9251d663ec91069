package network

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/udp"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// Loopback gives every ISSI an address that is local on Linux.
var Loopback = netip.MustParsePrefix("127.0.0.0/8")

// UDPOptions describes one port of a packet data network.
type UDPOptions struct {
	// Gateway is where the gateway listens, and ISSI is its identity.
	Gateway netip.AddrPort
	ISSI    idmap.ISSI
	// Terminals each get a socket, at Loopback plus the ISSI and on the gateway's port number.
	Terminals []idmap.ISSI
	Protocol  udp.Protocol
}

// UDP is terminals on packet data.
type UDP struct {
	fleet     Fleet
	options   UDPOptions
	addresses udp.Addresses
	header    []byte
	sockets   map[idmap.ISSI]*net.UDPConn
}

// ListenUDP opens the terminals' sockets. Serve closes them.
func ListenUDP(f Fleet, o UDPOptions) (*UDP, error) {
	u := &UDP{fleet: f, options: o, addresses: udp.Addresses{Prefix: Loopback}, header: o.Protocol.Header(), sockets: map[idmap.ISSI]*net.UDPConn{}}
	for _, issi := range o.Terminals {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(u.addressOf(issi)))
		if err != nil {
			u.close()
			return nil, fmt.Errorf("terminal %d: %w", issi, err)
		}
		u.sockets[issi] = conn
	}
	return u, nil
}

func (u *UDP) addressOf(issi idmap.ISSI) netip.AddrPort {
	if issi == u.options.ISSI {
		return u.options.Gateway
	}
	addr, _ := u.addresses.Of(issi)
	return netip.AddrPortFrom(addr, u.options.Gateway.Port())
}

func (u *UDP) close() {
	for _, conn := range u.sockets {
		conn.Close()
	}
}

// Serve gives the terminals their datagrams until ctx ends.
func (u *UDP) Serve(ctx context.Context) {
	var reading sync.WaitGroup
	for issi, conn := range u.sockets {
		reading.Go(func() { u.read(conn, issi) })
	}
	<-ctx.Done()
	u.close()
	reading.Wait()
}

func (u *UDP) read(conn *net.UDPConn, to idmap.ISSI) {
	buffer := make([]byte, sds.MaxOctets)
	at := copy(buffer, u.header)
	for {
		n, source, err := conn.ReadFromUDPAddrPort(buffer[at:])
		if err != nil {
			return
		}
		from, known := u.addresses.Who(source.Addr())
		if source.Addr().Unmap() == u.options.Gateway.Addr() {
			from, known = u.options.ISSI, true
		}
		if known {
			u.fleet.Send(sds.Message{From: from, To: to, Data: buffer[:at+n], Bits: 8 * (at + n)})
		}
	}
}

// Uplink sends a message as a datagram, if it is in the port's protocol and from one of its terminals.
// Packet data has no statuses.
func (u *UDP) Uplink(m sds.Message) {
	if pdu, ok := bytes.CutPrefix(m.Data, u.header); ok && !m.IsStatus && u.sockets[m.From] != nil {
		_, _ = u.sockets[m.From].WriteToUDPAddrPort(pdu, u.addressOf(m.To)) // a datagram may be lost
	}
}
