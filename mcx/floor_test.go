package mcx_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const takenInSydney = "82cc0009 11223344 4d435054" + // Floor Taken, SSRC, MCPT
	" 04 09 7369703a6140622e63 00" + // granted party sip:a@b.c
	" 08 02 0001" + // sequence number
	" 13 07 06 b02b40 6b86d0 000000" // Location: 33.8688°S 151.2093°E

func floorOctets(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestFloorTakenSample(t *testing.T) {
	packet, sydney := floorOctets(t, takenInSydney), geo.Point{Lat: -33.8688, Lon: 151.2093}
	m, err := mcx.DecodeFloor(packet)
	if err != nil || m.Type != mcx.FloorTaken || m.SSRC != 0x11223344 || m.WantsAck {
		t.Fatalf("got %+v, %v", m, err)
	}
	talkers, err := m.Talkers()
	if err != nil || len(talkers) != 1 || talkers[0].ID != "sip:a@b.c" || talkers[0].Position.Distance(sydney) > 1.5 {
		t.Fatalf("got %+v, %v", talkers, err)
	}
	m.SetLocation(mcx.Talker{})
	m.SetLocation(mcx.Talker{Located: true, Position: geo.Position{Point: sydney}})
	if again, err := m.Encode(); err != nil || !bytes.Equal(again, packet) {
		t.Errorf("wrote %x, %v", again, err)
	}
}

func TestFloorLocations(t *testing.T) {
	const party, users = "04:61", "0f:02 0161 0162"
	for _, c := range []struct{ name, fields, want string }{
		{"not provided", party + ",13:00", "a -;"},
		{"a cell is no position", party + ",13:01 00000000000001", "a -;"},
		{"zero is no position", party + ",13:06 000000 000000", "a -;"},
		{"an unknown type is passed over", party + ",13:09 01,13:06 444444 016c16", "a 48.0 2.0;"},
		{"a depth in a second field", party + ",13:06 444444 016c16,13:07 8005", "a 48.0 2.0 -5;"},
		{"an altitude alone", party + ",13:07 0005", "a -;"},
		{"a list", users + ",14:02 03000000 06 c44444 fe93e9", "a -;b -48.0 -2.0;"},
		{"the granted party is listed too", party + "," + users + ",13:06 444444 016c16", "a 48.0 2.0;b -;"},
		{"nobody", "08:0001", ""},
		{"a short point", party + ",13:06 4444", "type 6 needs 6 octets, 2 left"},
		{"too few locations", users + ",14:01 06 444444 016c16", "1 locations for 2 granted users"},
		{"locations without users", "14:01 00", "1 locations for 0 granted users"},
		{"an unknown type in a list", users + ",14:02 09 00", "location 1 of the list: type 9 is unknown"},
		{"users cut short", "0f:02 0161 0562", "ends in user 2 of 2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := mcx.FloorMessage{Type: mcx.FloorTaken}
			for field := range strings.SplitSeq(c.fields, ",") {
				b := floorOctets(t, strings.Replace(field, ":", "", 1))
				m.Fields = append(m.Fields, mcx.FloorField{ID: mcx.FloorFieldID(b[0]), Value: b[1:]})
			}
			talkers, err := m.Talkers()
			got := ""
			for _, talker := range talkers {
				where := "-"
				if talker.Located {
					where = fmt.Sprintf("%.1f %.1f", talker.Position.Lat, talker.Position.Lon)
				}
				if metres, known := talker.Position.Altitude.Get(); known {
					where += fmt.Sprint(" ", metres)
				}
				got += talker.ID + " " + where + ";"
			}
			if err == nil && got != c.want || err != nil && (c.want == "" || !strings.HasSuffix(err.Error(), c.want)) {
				t.Errorf("got %q, %v; want %q", got, err, c.want)
			}
		})
	}
}

func TestBadFloorPackets(t *testing.T) {
	for packet, want := range map[string]string{
		"":                                    "0 octets are not one RTCP packet",
		"80c90001 11223344":                   "type 201, not 204",
		"80cc0002 11223344 4d435043":          `named "MCPC"`,
		"80cc0002 11223344 4d435054 00000000": "16 octets are not one RTCP packet",
		"80cc0003 11223344 4d435054 06090000": "field 6 needs 11 octets at octet 12, 4 left",
		"80cc0003 11223344 4d435054 c0010000": "field 192 needs 259 octets at octet 12, 4 left",
	} {
		if _, err := mcx.DecodeFloor(floorOctets(t, packet)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", packet, err, want)
		}
	}
}

func TestFloorTalkersSurviveTheWire(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		sent := make([]mcx.Talker, rapid.IntRange(1, 12).Draw(t, "talkers"))
		for i := range sent {
			point := geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")}
			located := rapid.Bool().Draw(t, "located") && point.Distance(geo.Point{}) > 3
			sent[i] = mcx.Talker{ID: fmt.Sprintf("sip:%d@mc", i), Located: located, Position: geo.Position{Point: point}}
		}
		m := mcx.FloorMessage{Type: mcx.FloorTaken}
		if err := m.SetTalkers(sent); err != nil {
			t.Fatal(err)
		}
		packet, err := m.Encode()
		if err != nil {
			t.Fatal(err)
		}
		if m, err = mcx.DecodeFloor(packet); err != nil {
			t.Fatal(err)
		}
		got, err := m.Talkers()
		if err != nil || len(got) != len(sent) {
			t.Fatalf("got %d talkers, %v", len(got), err)
		}
		for i, g := range got {
			if s := sent[i]; g.ID != s.ID || g.Located != s.Located || g.Located && g.Position.Distance(s.Position.Point) > 1.5 {
				t.Fatalf("sent %+v, got %+v", s, g)
			}
		}
	})
}

func FuzzFloor(f *testing.F) {
	f.Add(floorOctets(f, takenInSydney))
	f.Add(floorOctets(f, "92cc0008 11223344 4d435054 0f050201 61016200 14090200 06444444 016c1600 c0000155"))
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, err := mcx.DecodeFloor(packet)
		if err != nil {
			return
		}
		written, err := m.Encode()
		if err != nil {
			t.Fatal(err)
		}
		if again, err := mcx.DecodeFloor(written); err != nil || !reflect.DeepEqual(again, m) {
			t.Fatalf("read %+v, then %+v, %v", m, again, err)
		}
		m.SetLocation(mcx.Talker{})
		talkers, _ := m.Talkers()
		for _, talker := range talkers {
			if talker.Located {
				t.Fatal("a location outlived SetLocation")
			}
		}
	})
}
