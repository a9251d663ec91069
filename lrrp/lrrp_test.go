package lrrp_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func octets(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func decode(t testing.TB, text string) []lrrp.Document {
	t.Helper()
	docs, err := lrrp.Decode(octets(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return docs
}

// frame puts a document's identifier and length before its tokens.
func frame(t testing.TB, kind lrrp.Kind, tokens string) string {
	return hex.EncodeToString([]byte{byte(kind), byte(len(octets(t, tokens)))}) + tokens
}

func report(t testing.TB, tokens string) lrrp.Report {
	t.Helper()
	r, _ := decode(t, frame(t, lrrp.UnsolicitedReport, tokens))[0].Report()
	return r
}

func oneLine(d lrrp.Document) string {
	var b strings.Builder
	for line := range strings.Lines(d.XML()) {
		b.WriteString(strings.TrimSpace(line))
	}
	return b.String()
}

// The nine octet streams of the Dimetra text, and what each root element holds.
var dimetra = []struct{ octets, root, content string }{
	{"05 05 220150 52 54", "Immediate-Location-Request",
		`<request-id>50</request-id><query-info><ret-info ret-info-time="YES"/><request-altitude/></query-info>`},
	{"07 12 2350 341F52E697D7 67 118EC749 EE753761 20", "Immediate-Location-Report",
		`<request-id>50</request-id><info-data><info-time>20041119093123</info-time><shape><point-3d>` +
			`<lat>12.345278</lat><long>-24.668612</long><altitude>32</altitude></point-3d></shape></info-data>`},
	{"09 14 22028888 54 34 461F58DC1AC0 481F58DC1EC0 3103", "Triggered-Location-Request",
		`<request-id>8888</request-id><query-info><request-altitude/></query-info><periodic-trigger>` +
			`<start-time>20060314014300</start-time><stop-time>20060314015900</stop-time><interval>3</interval></periodic-trigger>`},
	{"0B 05 22028888 38", "Triggered-Location-Answer",
		`<request-id>8888</request-id><result result-code="0"></result> <!-- success -->`},
	{"0D 0F 22028888 68 0788C999 4751927D 03 00", "Triggered-Location-Report",
		`<request-id>8888</request-id><info-data><shape><point-3d><lat>5.297573</lat><long>100.291840</long>` +
			`<altitude>3</altitude><altitude-acc>0</altitude-acc></point-3d></shape></info-data>`},
	{"0F 04 22028888", "Triggered-Location-Stop-Request", `<request-id>8888</request-id>`},
	{"11 05 22028888 38", "Triggered-Location-Stop-Answer",
		`<request-id>8888</request-id><result result-code="0"></result> <!-- success -->`},
	{"14 09 22054142434445 3F02", "Location-Protocol-Request",
		`<request-id>4142434445</request-id><request-protocol-version>2</request-protocol-version>`},
	{"15 09 22054142434445 3601", "Location-Protocol-Report",
		`<request-id>4142434445</request-id><protocol-version>1</protocol-version>`},
}

func TestDimetraStreamsRoundTrip(t *testing.T) {
	for _, c := range dimetra {
		t.Run(c.root, func(t *testing.T) {
			d := decode(t, c.octets)[0]
			if got, want := oneLine(d), "<"+c.root+">"+c.content+"</"+c.root+">"; got != want {
				t.Errorf("XML is\n%s, want\n%s", got, want)
			}
			if got, err := lrrp.Encode(d); err != nil || !bytes.Equal(got, octets(t, c.octets)) {
				t.Errorf("encodes as %X, %v", got, err)
			}
			if q, ok := d.Request(); ok {
				if got, err := lrrp.Encode(q.Document()); err != nil || !bytes.Equal(got, octets(t, c.octets)) {
					t.Errorf("%+v encodes as %X, %v", q, got, err)
				}
			}
			for n := range len(octets(t, c.octets)) {
				if docs, err := lrrp.Decode(octets(t, c.octets)[:n]); err == nil || docs != nil {
					t.Errorf("the first %d octets decode as %v", n, docs)
				}
			}
		})
	}
}

func TestSamples(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "samples/sds.jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	checked := 0
	for line := range bytes.Lines(text) {
		var sample struct {
			SDS, Note string
			Want      map[string]json.RawMessage
		}
		if err := json.Unmarshal(line, &sample); err != nil {
			t.Fatal(err)
		}
		if !strings.HasPrefix(sample.SDS, "03") && !strings.HasPrefix(sample.SDS, "83") {
			continue
		}
		checked++
		data := octets(t, sample.SDS+strings.Repeat("0", len(sample.SDS)%2))
		payload := data[1:]
		if p, err := sdstl.Decode(data); err == nil {
			payload = p.Data
		}
		docs, err := lrrp.Decode(payload[1:])
		if _, wantError := sample.Want["error"]; wantError || err != nil {
			if !wantError || err == nil {
				t.Errorf("%s: error %v", sample.Note, err)
			}
			continue
		}
		if again, _ := lrrp.Encode(docs...); !bytes.Equal(again, payload[1:]) {
			t.Errorf("%s: encodes as %X", sample.Note, again)
		}
		r, _ := docs[0].Report()
		got := map[string]geo.Measure{
			"latitude": geo.Maybe(r.Position.Lat, r.Located), "longitude": geo.Maybe(r.Position.Lon, r.Located),
			"altitude_m": r.Position.Altitude, "speed_kmh": r.Position.Speed, "heading_deg": r.Position.Heading,
			"result": geo.Maybe(float64(r.Result), r.HasResult),
		}
		for key, raw := range sample.Want {
			var want geo.Measure
			if err := json.Unmarshal(raw, &want); err != nil {
				t.Fatal(err)
			}
			tolerance := 1e-3
			if strings.HasSuffix(key, "itude") {
				tolerance = 1e-6
			}
			if !near(got[key], want, tolerance) {
				t.Errorf("%s: %s is not %s in %s", sample.Note, key, raw, docs[0].XML())
			}
		}
	}
	if checked < 6 {
		t.Errorf("only %d LRRP samples", checked)
	}
}

func near(a, b geo.Measure, tolerance float64) bool {
	x, xKnown := a.Get()
	y, yKnown := b.Get()
	return xKnown == yKnown && math.Abs(x-y) <= tolerance
}

const point = "40000000 20000000" // 45°N 45°E

func TestShapesAndNumbers(t *testing.T) {
	none, k := geo.Measure{}, geo.Known
	for _, c := range []struct {
		token, rest                string
		radius, altitude, accuracy geo.Measure
	}{
		{"50", "8120", k(160), none, none},
		{"51", "2540", k(37.5), none, none},
		{"52", "05 65", k(5), k(-37), none},
		{"53", "05 8044 07", k(5), k(68), k(7)},
		{"54", "008001 400A", k(1.0 / 16384), k(-0.078125), none},
		{"55", "2540 0100 0240", k(37.5), k(1), k(2.5)},
		{"5A", "2D 09 04", k(9), none, none},
		{"5A", "2D 04 09", k(9), none, none}, // the axes swapped
		{"5B", "2D00 0940 0400", k(9.5), none, none},
		{"5C", "2D 09 04 65", k(9), k(-37), none},
		{"5D", "2D 09 04 65 03", k(9), k(-37), k(3)},
		{"5E", "2D00 0940 0400 2540", k(9.5), k(37.5), none},
		{"5F", "2D00 0940 0400 2540 0300", k(9.5), k(37.5), k(3)},
		{"66", "", none, none, none},
		{"67", "C100", none, k(-128), none},
		{"68", "3F 40", none, k(63), k(64)},
		{"69", "400A", none, k(-0.078125), none},
		{"6A", "400A 2540", none, k(-0.078125), k(37.5)},
	} {
		tokens := c.token + point + c.rest
		want := geo.Position{Point: geo.Point{Lat: 45, Lon: 45}, Uncertainty: c.radius, Altitude: c.altitude, AltitudeUncertainty: c.accuracy}
		text := frame(t, lrrp.UnsolicitedReport, tokens)
		d := decode(t, text)[0]
		if r, _ := d.Report(); r.Position != want || len(d.Unread) > 0 {
			t.Errorf("%s reads as %s", tokens, d.XML())
		}
		if got, _ := lrrp.Encode(d); !bytes.Equal(got, octets(t, text)) {
			t.Errorf("%s encodes as %X", tokens, got)
		}
	}
}

func TestNoFixIsNoPosition(t *testing.T) {
	for _, tokens := range []string{"", "3710", "66 00000000 00000000 6B05", "66 80000000 00000000", "370F 66" + point, "66" + point + "378400"} {
		if r := report(t, tokens); r.Located || r.Position != (geo.Position{}) {
			t.Errorf("%q gives %+v", tokens, r)
		}
	}
	if r := report(t, "3711 66"+point); !r.Located || r.Result != lrrp.ResultReportingWillStop {
		t.Errorf("a last report gives %+v", r)
	}
}

func TestUnknownTokenEndsTheReading(t *testing.T) {
	text := frame(t, lrrp.UnsolicitedReport, "66"+point+"7E 6B05")
	d := decode(t, text)[0]
	r, _ := d.Report()
	if want := (geo.Position{Point: geo.Point{Lat: 45, Lon: 45}}); r.Position != want || !strings.Contains(d.XML(), "token 7E is unknown") {
		t.Errorf("reads as %s", d.XML())
	}
	if got, _ := lrrp.Encode(d); !bytes.Equal(got, octets(t, text)) {
		t.Errorf("encodes as %X", got)
	}
}

const withTables = "0E 08 05 0141 024243 2402" + "10 04 01 2400 38" + "0F 02 2400"

func TestConstantTables(t *testing.T) {
	docs := decode(t, withTables)
	stop, _ := docs[0].Request()
	answer, _ := docs[1].Report()
	tableless, _ := docs[2].Request()
	if stop.Kind != lrrp.StopRequest || string(stop.ID) != "BC" || answer.Kind != lrrp.StopAnswer || string(answer.ID) != "A" || tableless.ID != nil {
		t.Errorf("got %+v, %+v, %+v", stop, answer, tableless)
	}
	if got, _ := lrrp.Encode(docs...); !bytes.Equal(got, octets(t, withTables)) {
		t.Errorf("encodes as %X", got)
	}
}

func TestErrorsGiveTheOffset(t *testing.T) {
	for text, want := range map[string]string{
		"":                        "lrrp: at octet 0: there is no document",
		"9213B14E":                "lrrp: at octet 0: 92 is not a document identifier",
		"0D 09 2350":              "lrrp: at octet 2: Triggered-Location-Report is cut short: 2 of 9 octets",
		"0D 07 66 40000000 2000":  "lrrp: at octet 7: long is cut short: 2 of 4 octets",
		"0D 01 37 0D00":           "lrrp: at octet 3: result-code is cut short: 0 of 1 octets",
		"0D 8080808080 00":        "lrrp: at octet 1: Triggered-Location-Report is longer than 5 octets",
		"0D 06 37 FFFFFFFF7F":     "lrrp: at octet 3: result-code does not fit in 32 bits",
		"0C 02 05 00":             "lrrp: at octet 3: the constant table is cut short: 1 of 5 octets",
		"0D 09 66" + point + "FF": "lrrp: at octet 11: FF is not a document identifier",
	} {
		docs, err := lrrp.Decode(octets(t, text))
		if _, typed := errors.AsType[*lrrp.Error](err); !typed || err.Error() != want || docs != nil {
			t.Errorf("%s gives %v, %v; want %s", text, docs, err, want)
		}
	}
}

func TestEncodeRefusesWhatCannotBeSent(t *testing.T) {
	as := func(kind lrrp.Kind, d lrrp.Document) lrrp.Document {
		d.Kind = kind
		return d
	}
	for want, d := range map[string]lrrp.Document{
		"no such kind":          {Kind: 0x16},
		"takes no constant":     as(lrrp.VersionRequest, decode(t, withTables)[0]),
		"token 78 is unknown":   as(lrrp.TriggeredReport, lrrp.Request{Kind: lrrp.TriggeredRequest, Distance: 100}.Document()),
		"lat cannot be 91":      lrrp.Report{Kind: lrrp.ImmediateReport, Located: true, Position: geo.Position{Point: geo.Point{Lat: 91}}}.Document(),
		"interval cannot be -1": lrrp.Request{Kind: lrrp.TriggeredRequest, Interval: -time.Second}.Document(),
	} {
		if _, err := lrrp.Encode(d); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFixTime(t *testing.T) {
	if r := report(t, "341F4DBC7780"); !r.Time.Equal(time.Date(2003, 6, 30, 7, 30, 0, 0, time.UTC)) {
		t.Errorf("time is %v", r.Time)
	}
	if r := report(t, "341F4DBE7780 66"+point); !r.Time.IsZero() || !r.Located {
		t.Errorf("31 June gives %+v", r)
	}
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	const rollover, unknown = 1024 * 7 * 24 * time.Hour, -1
	for name, c := range map[string]struct {
		r   lrrp.Report
		age time.Duration
	}{
		"absent":              {lrrp.Report{}, unknown},
		"days old":            {lrrp.Report{Time: now.Add(-72 * time.Hour)}, 72 * time.Hour},
		"a little ahead":      {lrrp.Report{Time: now.Add(3 * time.Second)}, 0},
		"local time":          {lrrp.Report{Time: now.Add(time.Hour)}, unknown},
		"rolled over":         {lrrp.Report{Time: now.Add(-rollover)}, unknown},
		"rolled over, clock":  {lrrp.Report{Time: now.Add(-rollover - time.Minute), Clock: now.Add(-rollover)}, time.Minute},
		"fast clock, old fix": {lrrp.Report{Time: now, Clock: now.Add(time.Hour)}, time.Hour},
		"delayed on the way":  {lrrp.Report{Time: now.Add(-time.Hour), Clock: now.Add(-time.Hour)}, time.Hour},
	} {
		if got, known := c.r.FixTime(now); known != (c.age != unknown) || known && now.Sub(got) != c.age {
			t.Errorf("%s: %v, %v", name, got, known)
		}
	}
}

func through(t *rapid.T, d lrrp.Document) lrrp.Document {
	data, err := lrrp.Encode(d)
	if err != nil {
		t.Fatal(err)
	}
	docs, err := lrrp.Decode(data)
	if err != nil {
		t.Fatal(err)
	}
	return docs[0]
}

func TestPositionsSurviveAndAreNeverFlattered(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		maybe := func(low, high float64) geo.Measure {
			return geo.Maybe(rapid.Float64Range(low, high).Draw(t, "value"), rapid.Bool().Draw(t, "known"))
		}
		p := geo.Position{
			Point:       geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")},
			Uncertainty: maybe(0, 1e6), Altitude: maybe(-500, 2e4), Speed: maybe(0, 1000), Heading: maybe(0, 358), Climb: maybe(-200, 200),
		}
		if p.Distance(geo.Point{}) < 1 {
			t.Skip("0°N 0°E means no fix")
		}
		r, _ := through(t, lrrp.Report{Kind: lrrp.TriggeredReport, Located: true, Position: p}.Document()).Report()
		got := r.Position
		sent, _ := p.Uncertainty.Get()
		if read, _ := got.Uncertainty.Get(); read < sent || got.Distance(p.Point) > 0.01 || !near(got.Uncertainty, p.Uncertainty, 0.01) ||
			!near(got.Altitude, p.Altitude, 0.01) || !near(got.Speed, p.Speed, 0.02) || !near(got.Climb, p.Climb, 0.02) || !near(got.Heading, p.Heading, 1) {
			t.Fatalf("read back as %s", r.Document().XML())
		}
	})
}

func TestRequestsSurvive(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		flag := func() bool { return rapid.Bool().Draw(t, "flag") }
		number := func() uint32 { return rapid.Uint32().Draw(t, "number") }
		q := lrrp.Request{
			Kind: lrrp.TriggeredRequest, ID: rapid.SliceOfN(rapid.Byte(), 1, 200).Draw(t, "id"),
			Time: flag(), Uncertainty: flag(), Altitude: flag(), Direction: flag(), Speed: flag(), Climb: flag(), OneShot: flag(),
			Accuracy: float64(number()), AltitudeAccuracy: float64(number()), Confidence: uint8(number()),
			MaxAge: time.Duration(number()) * time.Second, Interval: time.Duration(number()%1e6) * time.Second,
			Stop: time.Unix(int64(number()), 0).UTC(), Distance: number(), Condition: lrrp.Condition(number()),
		}
		if got, _ := through(t, q.Document()).Request(); !reflect.DeepEqual(got, q) {
			t.Fatalf("read back as %+v, want %+v", got, q)
		}
	})
}

// FuzzDecode checks that what decodes is well-formed XML, holds a valid
// position if any, and means the same after another trip through the codec.
func FuzzDecode(f *testing.F) {
	for _, c := range dimetra {
		f.Add(octets(f, c.octets))
	}
	f.Add(octets(f, withTables))
	f.Add(octets(f, "0D1A22047FFFFFFF6942F1EB3B0AFAACDA8338156C073256A270400A"))
	f.Add(octets(f, "0B 08 39 01 05 3C2D2D001B"))
	f.Fuzz(func(t *testing.T, data []byte) {
		docs, err := lrrp.Decode(data)
		if err != nil {
			if e, typed := errors.AsType[*lrrp.Error](err); !typed || e.Offset > len(data) || docs != nil {
				t.Fatalf("got %v, %v", docs, err)
			}
			return
		}
		encoded, err := lrrp.Encode(docs...)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := lrrp.Decode(encoded); err != nil || !reflect.DeepEqual(again, docs) {
			t.Fatalf("encodes as %X, which reads differently: %v", encoded, err)
		}
		for _, d := range docs {
			if r, _ := d.Report(); !r.Position.Valid() {
				t.Fatalf("position %v", r.Position.Point)
			}
			parser := xml.NewDecoder(strings.NewReader(d.XML()))
			for err = nil; err == nil; {
				_, err = parser.Token()
			}
			if !errors.Is(err, io.EOF) {
				t.Fatalf("%v in %s", err, d.XML())
			}
		}
	})
}

func BenchmarkDecodeReport(b *testing.B) {
	data := octets(b, "0D1A22047FFFFFFF6942F1EB3B0AFAACDA8338156C073256A270400A")
	b.ReportAllocs()
	for b.Loop() {
		docs, _ := lrrp.Decode(data)
		if r, _ := docs[0].Report(); !r.Located {
			b.Fatal("no position")
		}
	}
}
