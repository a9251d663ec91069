package brew_test

import (
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
)

const idHex = "000102030405060708090A0B0C0D0E0F"

var frames = []struct {
	wire  string
	frame brew.Frame
	// least is the shortest that the frame may be cut to.
	least int
}{
	{"F001 0F270000 0100000000000000 02000000", brew.Frame{Kind: brew.Register, Source: 9999, Time: time.Unix(1, 2)}, 18},
	{"F008 0F270000 0100000000000000 02000000 5B000000", brew.Frame{Kind: brew.Affiliate, Source: 9999, Time: time.Unix(1, 2), Groups: []idmap.ISSI{91}}, 18},
	{"F10B" + idHex + "D1070000 0F270000" + strings.Repeat("00", 32), brew.Frame{Kind: brew.Header, ID: uuid.MustParse(idHex), Source: 2001, Destination: 9999}, 26},
	{"F201" + idHex + "1100 0A4480", brew.Frame{Kind: brew.Data, ID: uuid.MustParse(idHex), Bits: 17, Data: []byte{0x0A, 0x44, 0x80}}, 23},
	{"F202" + idHex + "0800 05", brew.Frame{Kind: brew.Report, ID: uuid.MustParse(idHex), Status: 5}, 21},
	{"F201" + idHex + "1100 0A080000 0F270000 0A4480", brew.Frame{Kind: brew.Data, ID: uuid.MustParse(idHex), Addressed: true, Source: 2058, Destination: 9999, Bits: 17, Data: []byte{0x0A, 0x44, 0x80}}, 23},
	{"F202" + idHex + "0800 D1070000 0F270000 00", brew.Frame{Kind: brew.Report, ID: uuid.MustParse(idHex), Addressed: true, Source: 2001, Destination: 9999}, 21},
	{"F10A" + idHex + "00", brew.Frame{Kind: brew.Release, ID: uuid.MustParse(idHex)}, 18},
	{"F301 AB", brew.Frame{Kind: brew.Restricted, Data: []byte{0xAB}}, 2},
}

func octets(t testing.TB, wire string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(wire, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestFrames(t *testing.T) {
	for _, c := range frames {
		wire := octets(t, c.wire)
		if got, err := brew.Decode(wire); err != nil || !reflect.DeepEqual(got, c.frame) {
			t.Errorf("%s: got %+v, %v", c.wire, got, err)
		}
		if got := c.frame.Encode(); string(got) != string(wire) {
			t.Errorf("%s: wrote %X", c.wire, got)
		}
		for n := range c.least {
			if _, err := brew.Decode(wire[:n]); err == nil || !strings.HasPrefix(err.Error(), "brew: at octet ") {
				t.Errorf("%s cut to %d: got %v", c.wire, n, err)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range frames {
		f.Add(octets(f, c.wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		frame, err := brew.Decode(wire)
		if err != nil {
			return
		}
		if frame.Kind == brew.Data && len(frame.Data) != (frame.Bits+7)/8 {
			t.Fatalf("%d bits in %d octets", frame.Bits, len(frame.Data))
		}
		if again, err := brew.Decode(frame.Encode()); err != nil || !reflect.DeepEqual(again, frame) {
			t.Fatalf("%+v came back as %+v, %v", frame, again, err)
		}
	})
}
