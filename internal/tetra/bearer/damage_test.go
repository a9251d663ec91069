package bearer_test

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http/httptest"
	"net/netip"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/link"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// marker's report follows each damaged one, and shows that all before it has been read.
const marker idmap.ISSI = 2999

// The addresses of the last three senders start with the protocol identifiers 10, 3 and 131.
var senders = []idmap.ISSI{2001, 2058, 2051, 2179}

// reports have a position each, in the forms that real radios send.
var reports = []string{
	"0A00972842564542FFE81", "0A10CD94A2A30927FFE810", "0A07C4909E2A40596D6200", "0A0A8728FA30BA4AFFE020",
	"0A4E73DDA85274F4603D892081", "0A4EEBC7213FFFEE8926D101E00200", "0A4EC8F2B1574BA29B7E8C60183D1FC4410",
	"03801313232F341F8893000F6640A902930688FD0B5672", "830011801313232F341F5C776DEA663665297F0F74A9C65660",
}

// Each bearer is built from its configuration, and feeds the router and the radio driver as in the gateway.
func TestDamagedFramesGiveNoPosition(t *testing.T) {
	for name, connect := range map[string]func(*testing.T) wire{
		"pei": peiWire, "udp": udpWire, "link": linkWire,
		"brew":      func(t *testing.T) wire { return brewWire(t, false) },
		"freetetra": func(t *testing.T) wire { return brewWire(t, true) },
	} {
		t.Run(name, func(t *testing.T) {
			w := connect(t)
			router, heard := listen(t, w)
			positions := func(send func()) (found []geo.Point) {
				send()
				w.uplink(bearertest.Report(marker))
				return heard.until(t, marker)
			}
			for seed := range uint64(600) {
				luck := rand.New(rand.NewPCG(seed, 13))
				m := drawReport(t, luck, w.lipOnly)
				truth := positions(func() { w.uplink(m) })
				if len(truth) != 1 {
					t.Fatalf("seed %d: the whole of %X gave %v", seed, m.Data, truth)
				}

				before, how := router.Status()[0], "wrapped in its addresses"
				got := positions(func() {
					if luck.IntN(4) == 0 {
						w.uplink(wrapped(m))
					} else {
						how = w.damage(luck, m)
					}
				})
				if len(got) > 0 {
					t.Fatalf("seed %d: %X from %d, %s, gave %v; the radio is at %v", seed, m.Data, m.From, how, got, truth)
				}
				bearertest.Eventually(t, fmt.Sprintf("seed %d: %X from %d, %s, was counted", seed, m.Data, m.From, how), func() bool {
					return router.Status()[0].Unreadable > before.Unreadable
				})
			}
		})
	}
}

func drawReport(t *testing.T, luck *rand.Rand, lipOnly bool) sds.Message {
	digits := reports[luck.IntN(len(reports))]
	if lipOnly && digits[:2] != "0A" {
		return drawReport(t, luck, lipOnly)
	}
	data, err := hex.DecodeString((digits + "0")[:(len(digits)+1)/2*2])
	testenv.Must(t, err)
	return sds.Message{From: senders[luck.IntN(len(senders))], To: bearertest.Gateway, Data: data, Bits: 4 * len(digits)}
}

func addressesOf(m sds.Message) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(nil, uint32(m.From)), uint32(m.To))
}

// wrapped returns what a program makes of FreeTetra's SDS data if it does not know that dialect.
func wrapped(m sds.Message) sds.Message {
	m.From = senders[1] // with any other, the PEI radio and packet data would not pass it on
	m.Data = append(addressesOf(m), m.Data...)[:len(m.Data)]
	return m
}

// damaged returns b cut short, or shifted by units put in or taken out at an offset.
// The units put in come from filler, or repeat those that follow.
func damaged(luck *rand.Rand, b []byte, at int, filler []byte) (out []byte, how string) {
	n := 1 + luck.IntN(min(len(b)-at-1, 12))
	switch luck.IntN(4) {
	case 0:
		return b[:len(b)-n], fmt.Sprint("cut by ", n)
	case 1:
		return slices.Concat(b[:at], b[at+n:]), fmt.Sprint("shifted back by ", n)
	case 2:
		return slices.Concat(b[:at+n], b[at:]), fmt.Sprint("with the first ", n, " twice")
	}
	extra := make([]byte, n)
	for i := range extra {
		extra[i] = filler[luck.IntN(len(filler))]
	}
	return slices.Concat(b[:at], extra, b[at:]), fmt.Sprintf("shifted by %q", extra)
}

var likelyOctets = []byte{0x0A, 0x0A, 0x03, 0x83, 0x80, 0x00, 0x08, 0x4E, 0xFF}

// wire is the network's end of one bearer.
type wire struct {
	config  bearer.Config
	lipOnly bool
	// attach, if set, connects to a bearer that the gateway serves.
	attach func(*bearer.Set)
	uplink func(sds.Message)
	// damage sends m in a frame that is cut or shifted, and says how.
	damage func(*rand.Rand, sds.Message) string
}

func loopback(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	return l
}

func peiWire(t *testing.T) wire {
	l, end := loopback(t), network.NewPEI(bearertest.NewFleet(), network.PEIOptions{ISSI: bearertest.Gateway})
	bearertest.Go(t, func(ctx context.Context) { _ = end.Serve(ctx, l) }) // a failure shows as a bearer that is down
	return wire{
		config: bearer.Config{Type: "pei", Address: "tcp://" + l.Addr().String()}, uplink: end.Uplink,
		damage: func(luck *rand.Rand, m sds.Message) string {
			digits, how := damaged(luck, fmt.Appendf(nil, "%X", m.Data)[:m.Bits/4], 0, []byte("00AA38F"))
			end.Print(fmt.Sprintf("\r\n+CTSDSR: 12,%d,0,%d,0,%d\r\n%s\r\n", m.From, m.To, m.Bits, digits))
			return how
		},
	}
}

func brewWire(t *testing.T, freeTetra bool) wire {
	end := network.NewBrew(bearertest.NewFleet(), "", "")
	end.FreeTetra = freeTetra
	server := httptest.NewServer(end)
	t.Cleanup(server.Close)
	return wire{
		config: bearer.Config{Type: "brew", Address: server.URL},
		uplink: func(m sds.Message) { end.Broadcast(end.Frames(m)...) },
		damage: func(luck *rand.Rand, m sds.Message) (how string) {
			const afterLength = 20
			frames := end.Frames(m)
			id := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, luck.Uint64()), luck.Uint64())
			for _, frame := range frames {
				copy(frame[2:], id)
			}
			whole, at := frames[1], []int{0, afterLength, afterLength, len(frames[1]) - len(m.Data)}[luck.IntN(4)]
			// To lose the addresses and nothing else makes a good frame of the other dialect. One that
			// becomes another kind is skipped as voice is, and its header is counted only later.
			isAnotherFrame := func(b []byte) bool {
				f, err := brew.Decode(b)
				return err == nil && (f.Kind != brew.Data || !f.Addressed && slices.Equal(f.Data, m.Data))
			}
			for how == "" || isAnotherFrame(frames[1]) {
				frames[1], how = damaged(luck, whole, at, likelyOctets)
			}
			end.Broadcast(frames...)
			return fmt.Sprint(how, " at ", at)
		},
	}
}

func linkWire(t *testing.T) wire {
	end := network.NewLink(bearertest.NewFleet(), "", slog.New(slog.DiscardHandler))
	return wire{
		config: bearer.Config{Type: "link"}, uplink: end.Uplink,
		attach: func(s *bearer.Set) {
			l, server := loopback(t), grpc.NewServer()
			iwfv1.RegisterLinkServiceServer(server, s.Link)
			go server.Serve(l) //nolint:errcheck // it fails only when stopped
			t.Cleanup(server.Stop)
			conn, err := grpc.NewClient(l.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
			testenv.Must(t, err)
			t.Cleanup(func() { conn.Close() })
			bearertest.Go(t, func(ctx context.Context) { end.Run(ctx, conn) })
		},
		damage: func(luck *rand.Rand, m sds.Message) (how string) {
			packed, err := link.Pack(m)
			testenv.Must(t, err)
			packed.Payload, how = damaged(luck, packed.GetPayload(), 0, likelyOctets)
			end.Forward(packed)
			return how
		},
	}
}

// A datagram has no length to check, so only the PDU can show the damage. These
// are the mistakes of a gateway that puts something before the PDU, or cuts it.
func udpWire(t *testing.T) wire {
	free, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(t, err)
	address := netip.MustParseAddrPort(free.LocalAddr().String())
	testenv.Must(t, free.Close())
	end, err := network.ListenUDP(bearertest.NewFleet(), network.UDPOptions{Gateway: address, ISSI: bearertest.Gateway, Terminals: append(slices.Clone(senders), marker)})
	testenv.Must(t, err)
	bearertest.Go(t, end.Serve)
	return wire{
		config: bearer.Config{Type: "udp", Address: "udp://" + address.String(), Prefix: network.Loopback.String()}, lipOnly: true, uplink: end.Uplink,
		damage: func(luck *rand.Rand, m sds.Message) string {
			pdu := [][]byte{m.Data, slices.Concat(addressesOf(m), m.Data), m.Data[1 : 1+luck.IntN(10)]}[luck.IntN(3)]
			m.Data = slices.Concat(m.Data[:1], pdu)
			end.Uplink(m)
			return fmt.Sprintf("as the datagram %X", pdu)
		},
	}
}

// core stands for the gateway behind the radio driver, and has every sender mapped.
type core struct {
	radio.Gateway
	messages chan iwf.Message
}

func (c core) Receive(m iwf.Message)    { c.messages <- m }
func (core) Prefetch([]idmap.ISSI)      {}
func (core) Sync(context.Context) error { return nil }

func (core) ByISSI(issi idmap.ISSI) (idmap.Mapping, bool) {
	return idmap.Mapping{ISSI: issi, Home: idmap.HomeTETRA, Profile: "lip-listen"}, true
}

// until returns the positions that come before the next message about a radio.
func (c core) until(t *testing.T, issi idmap.ISSI) (found []geo.Point) {
	for {
		select {
		case <-time.After(time.Minute):
			t.Fatal("no message came")
		case m := <-c.messages:
			if m.ISSI == issi {
				return found
			}
			if m.HasReport && m.Report.Located {
				found = append(found, m.Report.Position.Point)
			}
		}
	}
}

func listen(t *testing.T, w wire) (*air.Router, core) {
	log, c := slog.New(slog.DiscardHandler), core{messages: make(chan iwf.Message, 64)}
	set, err := bearer.Build(bearer.Network{ISSI: bearertest.Gateway, Bearers: []bearer.Config{w.config}}, nil, log)
	testenv.Must(t, err)
	router := air.New(log, set.Bearers...)
	source, err := radio.New(radio.Options{ISSI: bearertest.Gateway, Gateway: c, Directory: c, Air: router, Log: log})
	testenv.Must(t, err)
	bearertest.Go(t, func(ctx context.Context) { _ = router.Run(ctx, source) }) // a failure shows as a bearer that is down
	if w.attach != nil {
		w.attach(set)
	}
	bearertest.Eventually(t, "the bearer came up", set.Bearers[0].Up)
	return router, c
}
