package udp_test

import (
	"log/slog"
	"net"
	"net/netip"
	"testing"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/udp"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func socket(t *testing.T, ip string) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(ip)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func freePort(t *testing.T) netip.AddrPort {
	conn, addr := socket(t, "127.0.0.1")
	conn.Close()
	return addr
}

func write(t *testing.T, from *net.UDPConn, to netip.AddrPort, data []byte) {
	if _, err := from.WriteToUDPAddrPort(data, to); err != nil {
		t.Fatal(err)
	}
}

func TestSuite(t *testing.T) {
	bearertest.Run(t, func(t *testing.T, fleet *bearertest.Fleet) bearertest.Rig {
		stranger, _ := socket(t, "127.0.0.2")
		o := network.UDPOptions{Gateway: freePort(t), ISSI: bearertest.Gateway}
		for i := range idmap.ISSI(bearertest.Radios) {
			o.Terminals = append(o.Terminals, bearertest.Radio+i)
		}
		terminals, err := network.ListenUDP(fleet, o)
		if err != nil {
			t.Fatal(err)
		}
		bearertest.Go(t, terminals.Serve)
		return bearertest.Rig{
			Bearer: udp.New(udp.Options{
				Listen: o.Gateway, ISSI: o.ISSI, Addresses: udp.Addresses{Prefix: network.Loopback}, Identities: []idmap.ISSI{bearertest.MCUser},
			}, quiet),
			Headers: [][]byte{{sds.ProtocolLIP}}, WholeOctets: true, NoStatuses: true, Uplink: terminals.Uplink,
			Garble: func() { write(t, stranger, o.Gateway, make([]byte, 1400)) },
		}
	})
}

func directory(t *testing.T, addresses map[idmap.ISSI]string) *idmap.Directory {
	d := idmap.New()
	for issi, a := range addresses {
		if _, err := d.Create(t.Context(), idmap.Mapping{MCID: "sip:" + a + "@example.org", ISSI: issi, Address: netip.MustParseAddr(a)}); err != nil {
			t.Fatal(err)
		}
	}
	return d
}

func TestLRRPHasNoHeaderOnTheWireAndComesOnlyFromMappedAddresses(t *testing.T) {
	radio, radioAddr := socket(t, "127.0.0.3")
	stranger, _ := socket(t, "127.0.0.4")
	gateway := freePort(t)
	b := udp.New(udp.Options{
		Listen: gateway, ISSI: 9999, Port: radioAddr.Port(), Protocol: udp.LRRP,
		Addresses: udp.Addresses{Directory: directory(t, map[idmap.ISSI]string{2001: "127.0.0.3"})},
	}, quiet)
	heard, _ := bearertest.Start(t, b)
	bearertest.Eventually(t, "the bearer came up", b.Up)

	request := sds.Message{From: 9999, To: 2001, Data: []byte{0x03, 0x80, 0x05, 0x00}, Bits: 32}
	if err := b.Send(t.Context(), request); err != nil {
		t.Fatal(err)
	}
	got := make([]byte, 100)
	if n, err := radio.Read(got); err != nil || string(got[:n]) != "\x05\x00" {
		t.Fatalf("the radio got %X, %v", got[:n], err)
	}
	write(t, stranger, gateway, []byte{0x07, 0x01, 0xAA})
	write(t, radio, gateway, nil)
	write(t, radio, gateway, []byte{0x07, 0x00})
	heard.Expect(t, sds.Message{From: 2001, To: 9999, Data: []byte{0x03, 0x80, 0x07, 0x00}, Bits: 32})
	if n := b.Health().Discarded; n != 2 {
		t.Errorf("%d discarded, want 2", n)
	}

	unmapped := request
	unmapped.To = 2002
	for _, m := range []sds.Message{bearertest.Request(2001), unmapped} {
		if b.Carries(m) || b.Send(t.Context(), m) == nil {
			t.Errorf("it carries %X to %d", m.Data, m.To)
		}
	}
}

func TestAddresses(t *testing.T) {
	a := udp.Addresses{Prefix: netip.MustParsePrefix("10.0.0.0/16"), Directory: directory(t, map[idmap.ISSI]string{5: "10.0.0.7", 6: "192.0.2.6"})}
	for issi, want := range map[idmap.ISSI]string{2001: "10.0.7.209", 5: "10.0.0.7", 6: "192.0.2.6", 7: "", 65536: ""} {
		if got, ok := a.Of(issi); ok != (want != "") || ok && got.String() != want {
			t.Errorf("Of(%d) = %v, %v; want %q", issi, got, ok, want)
		}
	}
	for addr, want := range map[string]idmap.ISSI{"::ffff:10.0.7.209": 2001, "10.0.0.7": 5, "10.0.0.5": 0, "10.0.0.0": 0, "10.1.7.209": 0} {
		if got, ok := a.Who(netip.MustParseAddr(addr)); ok != (want != 0) || ok && got != want {
			t.Errorf("Who(%s) = %d, %v; want %d", addr, got, ok, want)
		}
	}
}

func TestAnAddressNamesTheTerminalThatHasIt(t *testing.T) {
	d := directory(t, map[idmap.ISSI]string{1: "10.0.0.2", 3: "192.0.2.3"})
	property.Check(t, func(t *rapid.T) {
		prefix := rapid.SampledFrom([]string{"10.0.0.0/8", "10.0.0.0/24", "255.255.255.0/24", "2001:db8::/64"}).Draw(t, "prefix")
		a := udp.Addresses{Prefix: netip.MustParsePrefix(prefix), Directory: d}
		issi := idmap.ISSI(rapid.Uint32Range(1, sds.MaxISSI).Draw(t, "issi"))
		if addr, ok := a.Of(issi); ok {
			if back, ok := a.Who(addr); !ok || back != issi {
				t.Fatalf("%d has %v, which names %d", issi, addr, back)
			}
		}
	})
}
