package radio

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func TestWhatIsNotUnderstoodShows(t *testing.T) {
	r := newRig(t)
	events, stop := r.hub.Listen(tap.Everyone)
	defer stop()
	for text, want := range map[string]string{
		berlin[:14]:   "latitude needs 24 bits",
		"D1" + berlin: "protocol identifier 209",
		"0A" + berlin: "has 92 bits",
		"038013":      "lrrp: at octet 1",
		"030024":      "does not end in a checksum",
		"A":           "its length is 4 bits",
	} {
		m := fromHex(text)
		m.From, m.To, r.heard = lipRadio, gatewayISSI, nil
		understood := r.source.Receive("pei", m)
		if understood || len(r.heard) != 1 || !r.heard[0].Unreadable || !strings.Contains(r.heard[0].Problem, want) {
			t.Errorf("%s: understood %v, and the gateway got %+v", text, understood, r.heard)
		}
		if e := <-events; len(events) > 0 || e.ISSI != lipRadio || !strings.HasPrefix(e.Summary, "unreadable") || !strings.Contains(e.Detail, want) {
			t.Errorf("%s: the tap shows %+v", text, e)
		}
	}

	r.heard = nil
	r.source.Unreadable("core", 0, errors.New("the frame is cut short"))
	if e := <-events; e.Party != "core" || e.Detail != "the frame is cut short" || len(r.heard) > 0 {
		t.Errorf("the tap shows %+v, and the gateway got %+v", e, r.heard)
	}
	text := fromHex("8204016869")
	text.From = lipRadio
	equal(t, "a text message is understood", r.source.Receive("pei", text), true)
	equal(t, "and its text is not shown", (<-events).Detail, "")
}

// randomReports returns one position in each form that a radio can send it.
func (r *rig) randomReports(luck *rand.Rand) (geo.Point, map[string]sds.Message) {
	p := geo.Position{
		Point:       geo.Point{Lat: 178*luck.Float64() - 89, Lon: 358*luck.Float64() - 179},
		Uncertainty: geo.Known(500 * luck.Float64()), Altitude: geo.Maybe(900*luck.Float64(), luck.IntN(2) == 0),
		Speed: geo.Maybe(130*luck.Float64(), luck.IntN(2) == 0), Heading: geo.Known(359 * luck.Float64()),
	}
	taken := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(luck.Int64N(int64(365 * 24 * time.Hour))))
	reason := []lip.Reason{lip.ReasonPowerOn, lip.ReasonEmergency, lip.ReasonRequest, lip.ReasonInterval}[luck.IntN(4)]
	document := lrrp.Report{Kind: lrrp.UnsolicitedReport, Located: true, Position: p, Time: taken}
	behindTL, err := LRRPMessage(sdstl.PDU{Protocol: sds.ProtocolLRRPTL, Reference: uint8(luck.Uint32())}, document.Document())
	if err != nil {
		r.Fatal(err)
	}
	compact := fromHex(fmt.Sprintf("0380921%06X%06XF0", int(p.Lat/180*(1<<24))&0xFFFFFF, int(p.Lon/360*(1<<24))&0xFFFFFF))
	compact.Bits = compactBits
	angle := func(degrees float64, width int, hemispheres string) string {
		whole, part := math.Modf(math.Abs(degrees))
		return fmt.Sprintf("%0*d%07.4f,%c", width, int(whole), min(60*part, 59.9999), hemispheres[math.Float64bits(degrees)>>63])
	}
	return p.Point, map[string]sds.Message{
		"short": r.lip(lip.NewShortReport(p, lip.TimeElapsed(luck.IntN(4)), reason)),
		"long":  r.lip(lip.NewReport(lip.ReportType(luck.IntN(3)), p, taken, taken, reason)),
		"lrrp":  r.lrrp(document), "lrrp-tl": behindTL, "compact": compact,
		"nmea": nmea("GPGLL," + angle(p.Lat, 2, "NS") + "," + angle(p.Lon, 3, "EW") + ",101530,A"),
	}
}

// slice returns the bits of m from first up to end, with zeros for those before its start.
func slice(m sds.Message, first, end int) sds.Message {
	bits := new(big.Int).Rsh(new(big.Int).SetBytes(m.Data), uint(8*len(m.Data)-end))
	octets := (end - first + 7) / 8
	bits.Lsh(bits, uint(8*octets-(end-first)))
	all := bits.FillBytes(make([]byte, octets+len(m.Data)))
	return sds.Message{Data: all[len(all)-octets:], Bits: end - first}
}

func behind(prefix []byte, m sds.Message) sds.Message {
	return sds.Message{Data: slices.Concat(prefix, m.Data), Bits: 8*len(prefix) + m.Bits}
}

// damage returns m shifted by up to an octet, cut at every length, and wrapped as another bearer or protocol has it.
func damage(m sds.Message, from idmap.ISSI) map[string]sds.Message {
	addresses := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(nil, uint32(from)), uint32(gatewayISSI))
	all := map[string]sds.Message{
		"its identifier twice":             behind(m.Data[:1], m),
		"behind its addresses":             behind(addresses, m),
		"behind them, at its own length":   slice(behind(addresses, m), 0, m.Bits),
		"behind an SDS-TL header":          behind([]byte{sds.ProtocolLRRPTL, 0, 7}, m),
		"behind LRRP's two identifiers":    behind([]byte{sds.ProtocolLRRP, lrrp.ApplicationID}, m),
		"behind the coding scheme of NMEA": behind([]byte{sds.ProtocolLRRP, schemeNMEA}, m),
		"as hex":                           inOctets(hex.AppendEncode(nil, m.Data)),
	}
	for by := 1; by <= 8; by++ {
		all[fmt.Sprint("without its first ", by, " bits")] = slice(m, by, m.Bits)
		all[fmt.Sprint("behind ", by, " zeros")] = slice(m, -by, m.Bits)
		all[fmt.Sprint("behind ", by, " bits of its identifier")] = slice(behind([]byte{m.Data[0] >> (8 - by)}, m), 8-by, 8+m.Bits)
	}
	for bits := 1; bits < m.Bits; bits++ {
		all[fmt.Sprint("cut to ", bits, " bits")] = slice(m, 0, bits)
	}
	return all
}

func TestADamagedReportGivesNoPosition(t *testing.T) {
	// The low octets of these ISSIs are protocol identifiers, and what follows them in a report.
	senders := []idmap.ISSI{0x080A, 0x4E0A, 0x4C0A, 0x8003, 0x0083, lrrpRadio, simpleRadio}
	r := newRig(t)
	for seed := range uint64(150) {
		luck := rand.New(rand.NewPCG(seed, 0))
		truth, reports := r.randomReports(luck)
		from := senders[seed%uint64(len(senders))]
		for form, whole := range reports {
			if got := r.one(simpleRadio, whole).Report; !got.Located || got.Position.Distance(truth) > 4 {
				t.Fatalf("seed %d: the whole %s report of %v gives %+v", seed, form, truth, got)
			}
			for how, m := range damage(whole, from) {
				for _, got := range r.from(from, m) {
					if got.Report.Located {
						t.Fatalf("seed %d: a %s report from %d, %s (%X), gives %v", seed, form, from, how, m.Data, got.Report.Position.Point)
					}
				}
			}
		}
	}
}
