package pei_test

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"testing"

	"github.com/creack/pty"
	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func bearerAt(t *testing.T, address string) *pei.Bearer {
	port, err := pei.ParsePort(address)
	if err != nil {
		t.Fatal(err)
	}
	return pei.New(pei.Options{Open: port.Open, ISSI: bearertest.Gateway}, quiet)
}

func rig(b *pei.Bearer, radio *network.PEI) bearertest.Rig {
	return bearertest.Rig{
		Bearer: b, Uplink: radio.Uplink, OneIdentity: true,
		Garble: func() { radio.Print("+CTSDSR: 12,2001,0,9999,0,84\r\n0A10CD\r\n") },
	}
}

func TestSuiteOnTCP(t *testing.T) {
	bearertest.Run(t, func(t *testing.T, fleet *bearertest.Fleet) bearertest.Rig {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		radio := network.NewPEI(fleet, network.PEIOptions{ISSI: bearertest.Gateway})
		bearertest.Go(t, func(ctx context.Context) {
			if err := radio.Serve(ctx, l); err != nil {
				t.Error(err)
			}
		})
		r := rig(bearerAt(t, "tcp://"+l.Addr().String()), radio)
		r.HangUp = radio.HangUp
		return r
	})
}

// terminal returns the radio's end of a pseudo-terminal, and a bearer on the other.
func terminal(t *testing.T) (master, slave *os.File, b *pei.Bearer) {
	master, slave, err := pty.Open()
	if err != nil {
		t.Skipf("no pseudo-terminal: %v", err)
	}
	t.Cleanup(func() {
		slave.Close()
		master.Close()
	})
	return master, slave, bearerAt(t, "serial://"+slave.Name()+"?baud=115200")
}

func TestSuiteOnASerialLineToASepura(t *testing.T) {
	bearertest.Run(t, func(t *testing.T, fleet *bearertest.Fleet) bearertest.Rig {
		master, slave, b := terminal(t)
		radio := network.NewPEI(fleet, network.PEIOptions{ISSI: bearertest.Gateway, Network: sds.Network{MCC: 901, MNC: 1}, Prompts: true})
		bearertest.Go(t, func(ctx context.Context) { radio.ServeStream(ctx, master) })
		t.Cleanup(func() { slave.Close() }) // only this ends a read of the master
		return rig(b, radio)
	})
}

func TestSampleLogInPiecesFromARadioThatAnswersNothing(t *testing.T) {
	log, err := os.ReadFile(testenv.Shared(t, "samples/pei.log"))
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(5) {
		master, _, b := terminal(t)
		heard, stop := bearertest.Start(t, b)
		if _, err := master.Read(make([]byte, 1)); err != nil { // the first command shows that the port is open
			t.Fatal(err)
		}
		luck := rand.New(rand.NewPCG(seed, 0))
		for rest := log; len(rest) > 0; {
			n, err := master.Write(rest[:min(len(rest), 1+luck.IntN(1<<(2*seed)))])
			if err != nil {
				t.Fatal(err)
			}
			rest = rest[n:]
		}
		for i, bits := range []int{84, 84, 168, 88, 81} {
			if i == 2 {
				heard.Expect(t, sds.NewStatus(2003, 9999, 0x8004))
			}
			if m := heard.Next(t); m.From != idmap.ISSI(2001+i) || m.To != 9999 || m.Bits != bits {
				t.Errorf("seed %d: message %d is %d bits from %d to %d", seed, i, m.Bits, m.From, m.To)
			}
		}
		stop()
		if h := b.Health(); h.Discarded != 0 {
			t.Errorf("seed %d: %+v", seed, h)
		}
	}
}
