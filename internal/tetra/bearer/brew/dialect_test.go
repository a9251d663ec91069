package brew_test

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

func TestSuiteInFreeTetrasDialect(t *testing.T) {
	bearertest.Run(t, func(t *testing.T, fleet *bearertest.Fleet) bearertest.Rig {
		t.Parallel() // each first message waits to see whether a report comes
		server := network.NewBrew(fleet, "", "")
		server.FreeTetra = true
		return bearertest.Rig{
			Bearer: connectAs(t, server, nil, brew.Options{Identities: []idmap.ISSI{bearertest.MCUser}}),
			Uplink: server.Uplink, HangUp: server.HangUp,
			Garble: func() { server.Broadcast(octets(t, "F201"+idHex+"5400 D1070000 0F270000 0A10")) },
		}
	})
}

func TestLengthAndAddressesTellTheDialectsApart(t *testing.T) {
	// Radio 2058's address starts with 0A, as LIP does.
	const addresses, report = "0A080000 0F270000", "0A10CD94A2A30927FFE810"
	server, _, heard := attached(t, brew.Options{})
	header := brew.Frame{Kind: brew.Header, ID: uuid.MustParse(idHex), Source: 2058, Destination: 9999}.Encode()
	for _, c := range []struct {
		name   string
		header []byte
		data   string
		want   *sds.Message
	}{
		{"no addresses", header, "5400" + report, new(bearertest.Report(2058))},
		{"addresses", header, "5400" + addresses + report, new(bearertest.Report(2058))},
		{"a status", header, "1000" + addresses + "8004", new(sds.NewStatus(2058, 9999, 0x8004))},
		{"its header was dropped", nil, "5400" + addresses + report, new(bearertest.Report(2058))},
		{"no header, and for somebody else", nil, "5400 0A080000 10270000" + report, nil},
		{"a header with no addresses, for which the server guesses", header[:20], "5400" + addresses + report, nil},
		{"the addresses of another", header, "5400 D1070000 0F270000" + report, nil},
		{"cut to the length that the other dialect has", header, "5400" + addresses + report[:6], nil},
		{"wrapped twice, and cut to fit", header, "5400" + addresses + addresses + report[:6], nil},
		{"a length that counts the addresses", header, "9400" + addresses + report, nil},
		{"an octet too many", header, "5400" + report + "00", nil},
	} {
		before := len(heard.NotUnderstood())
		frames := [][]byte{c.header, octets(t, "F201"+idHex+c.data)}
		server.Broadcast(slices.DeleteFunc(frames, func(f []byte) bool { return f == nil })...)
		server.Uplink(bearertest.Report(2001))
		if c.want != nil {
			heard.Expect(t, *c.want)
		}
		heard.Expect(t, bearertest.Report(2001))
		if counted := len(heard.NotUnderstood()) - before; (counted == 1) != (c.want == nil) {
			t.Errorf("%s: counted %d times as not understood", c.name, counted)
		}
	}
}

// reporter answers SDS data with a report while reports is set, and counts releases.
type reporter struct {
	reports  atomic.Bool
	releases atomic.Int32
	conn     atomic.Pointer[websocket.Conn]
}

func startReporter(t *testing.T, timeout time.Duration) (*reporter, *brew.Bearer, *bearertest.Receiver) {
	r := &reporter{}
	b := connect(t, scripted(func(conn *websocket.Conn) {
		r.conn.Store(conn)
		for {
			_, message, err := conn.Read(t.Context())
			if err != nil {
				return
			}
			switch f, _ := brew.Decode(message); {
			case f.Kind == brew.Release:
				r.releases.Add(1)
			case f.Kind == brew.Report:
				t.Error("the server was sent a report that it cannot route")
			case f.Kind == brew.Data && r.reports.Load():
				_ = conn.Write(t.Context(), websocket.MessageBinary, brew.Frame{Kind: brew.Report, ID: f.ID}.Encode())
			}
		}
	}), nil, brew.Options{Timeout: timeout})
	heard, _ := bearertest.Start(t, b)
	bearertest.Eventually(t, "the bearer came up", func() bool { return b.Up() && r.conn.Load() != nil })
	return r, b, heard
}

func TestSilenceIsAFailureOnlyFromAServerThatReports(t *testing.T) {
	server, b, _ := startReporter(t, 2*time.Second)
	send := func() error { return b.Send(t.Context(), bearertest.Request(2001)) }
	testenv.Must(t, send())
	testenv.Must(t, send())

	server.reports.Store(true)
	testenv.Must(t, send())
	server.reports.Store(false)
	if err := send(); err == nil || !strings.Contains(err.Error(), "no SDS report") {
		t.Errorf("got %v", err)
	}
	if n := server.releases.Load(); n != 0 {
		t.Errorf("%d releases for a server that showed no addresses", n)
	}
}

func TestAServerThatReadsNothingTakesNoMessage(t *testing.T) {
	b := connect(t, scripted(func(*websocket.Conn) { <-t.Context().Done() }), nil, brew.Options{Timeout: 200 * time.Millisecond})
	bearertest.Start(t, b)
	bearertest.Eventually(t, "the bearer came up", b.Up)
	if err := b.Send(t.Context(), bearertest.Request(2001)); !errors.Is(err, sds.ErrDown) {
		t.Errorf("got %v", err)
	}
}

func TestFreeTetraIsWrittenToInItsOwnWay(t *testing.T) {
	server, b, heard := startReporter(t, 0)
	subscribers := append([]byte{0xF4, 0x01}, make([]byte, 1<<20)...)
	for _, frame := range append([][]byte{subscribers}, (&network.Brew{FreeTetra: true}).Frames(bearertest.Report(2001))...) {
		testenv.Must(t, server.conn.Load().Write(t.Context(), websocket.MessageBinary, frame))
	}
	heard.Expect(t, bearertest.Report(2001))
	testenv.Must(t, b.Send(t.Context(), bearertest.Request(2001)))
	if h := b.Health(); server.releases.Load() != 1 || h.Connections != 1 || h.Discarded != 0 {
		t.Errorf("%d releases, %+v", server.releases.Load(), h)
	}
}

func TestAHeaderThatGetsNoDataIsCounted(t *testing.T) {
	server, _, heard := attached(t, brew.Options{Timeout: time.Second})
	released, abandoned := uuid.New(), uuid.New()
	server.Broadcast(
		brew.Frame{Kind: brew.Header, ID: released, Source: 2002, Destination: 9999}.Encode(), brew.Frame{Kind: brew.Release, ID: released}.Encode(),
		brew.Frame{Kind: brew.Header, ID: abandoned, Source: 2003, Destination: 9999}.Encode())
	bearertest.Eventually(t, "both were counted", func() bool {
		time.Sleep(100 * time.Millisecond)
		server.Uplink(bearertest.Report(2001)) // it is the next headers that age one
		return slices.Equal(heard.NotUnderstood(), []idmap.ISSI{2002, 2003})
	})
}
