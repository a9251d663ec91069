package feed

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"math"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	engine = "sip:engine-7@tetra.example.org"
	// awkward would end an attribute, an element, a line and a topic.
	awkward = "Løschzug \"7\" <b>&amp;</b>\n]]></event>'/#+"
)

var (
	oslo    = geo.Point{Lat: 59.9139, Lon: 10.7522}
	heardAt = time.Date(2026, 3, 1, 14, 10, 0, 0, time.UTC)
	cot     = formatOf(Config{Type: TypeCoT})
)

func sample() iwf.Notification {
	return iwf.Notification{Target: engine, ISSI: 2001, Report: iwf.Report{
		Located: true, Reason: iwf.ReasonInterval, Time: heardAt.Add(-5 * time.Second), Received: heardAt,
		Position: geo.Position{Point: oslo, Uncertainty: geo.Known(20), Speed: geo.Known(36), Heading: geo.Known(90)},
	}}
}

func TestTheManualShowsWhatIsSent(t *testing.T) {
	page := testenv.Value(os.ReadFile(filepath.Join(testenv.Root(), "docs", "feeds.md")))
	for _, f := range []format{cot, formatOf(Config{Type: TypeMQTT})} {
		if m := testenv.Value(f.messages(new(sample()), "Engine 7", heardAt)); len(m) != 1 || !bytes.Contains(page, m[0].body) {
			t.Errorf("docs/feeds.md lacks %q", m)
		}
	}
}

// awkwardEvents returns a marker with every detail, a bare marker and its alert, and a cancellation.
func awkwardEvents() (events [][]byte) {
	full, alarm, ended := sample(), sample(), sample()
	full.Report.Position = geo.Position{
		Point: geo.Point{Lat: -0.0000004, Lon: -180}, Uncertainty: geo.Known(0.01), Altitude: geo.Known(-12.5), AltitudeUncertainty: geo.Known(3),
		Speed: geo.Known(36), Heading: geo.Known(359.99),
	}
	alarm.Report.Emergency, alarm.Report.Position = true, geo.Position{Point: oslo}
	ended.EmergencyEnded = true
	for _, n := range []iwf.Notification{full, alarm, ended} {
		for _, m := range testenv.Value(cot.messages(&n, awkward, heardAt)) {
			events = append(events, m.body)
		}
	}
	return events
}

func TestNodeCoTReadsWhatIsWritten(t *testing.T) {
	const script = `
		import {readFileSync} from 'node:fs';
		import {CoTParser} from '@tak-ps/node-cot';
		for (const line of readFileSync(0, 'utf8').trim().split('\n')) {
			const cot = await CoTParser.from_xml(line), {id, geometry, properties: p} = await CoTParser.to_geojson(cot);
			const {point, detail} = cot.raw.event;
			console.log(JSON.stringify([id, p.type, geometry.coordinates, +point._attributes.ce, p.time, p.stale, p.speed, detail.emergency?._text ?? p.callsign]));
		}`
	t.Chdir("testdata")
	node := exec.CommandContext(t.Context(), testenv.NodeWith(t, "@tak-ps/node-cot"), "--input-type=module", "--eval", script)
	node.Stdin = bytes.NewReader(bytes.Join(awkwardEvents(), nil))
	out, err := node.CombinedOutput()
	const unit, alert = `"2026-03-01T14:09:55.000Z","2026-03-01T14:14:55.000Z"`, `"2026-03-01T14:10:00.000Z","2026-03-01T14:11:00.000Z"`
	want := fmt.Sprintf(`["%[1]s","a-f-G",[-180,-4e-7,-12.5],0.1,%[2]s,10,%[4]q]
["%[1]s","a-f-G",[10.7522,59.9139,9999999],9999999,%[2]s,null,%[4]q]
["%[1]s-9-1-1","b-a-o-tbl",[10.7522,59.9139,9999999],9999999,%[3]s,null,%[4]q]
["%[1]s-9-1-1","b-a-o-can",[10.7522,59.9139,9999999],20,%[3]s,null,%[4]q]
`, engine, unit, alert, awkward)
	if err != nil || string(out) != want {
		t.Errorf("%v: node-cot read\n%swant\n%s", err, out, want)
	}
}

func TestEventsAreValidByMITREsSchemas(t *testing.T) {
	folder := os.Getenv("IWF_TEST_COT_SCHEMAS")
	if folder == "" {
		t.Skip("IWF_TEST_COT_SCHEMAS is not set")
	}
	schema := `<schema xmlns="http://www.w3.org/2001/XMLSchema">`
	for _, part := range []string{"Base-Event", "Contact", "Link", "Remarks", "Track"} {
		files := testenv.Value(filepath.Glob(filepath.Join(folder, "CoT "+part+" Schema*.xsd")))
		if len(files) != 1 {
			t.Fatalf("%s has no schema of %s", folder, part)
		}
		schema += fmt.Sprintf(`<include schemaLocation="%v"/>`, &url.URL{Scheme: "file", Path: testenv.Value(filepath.Abs(files[0]))})
	}
	path := filepath.Join(t.TempDir(), "all.xsd")
	testenv.Must(t, os.WriteFile(path, []byte(schema+"</schema>"), 0o600))
	validate := func(event []byte) ([]byte, error) {
		lint := exec.CommandContext(t.Context(), testenv.Program(t, "xmllint"), "--nonet", "--noout", "--schema", path, "-")
		lint.Stdin = bytes.NewReader(event)
		return lint.CombinedOutput()
	}
	events := awkwardEvents()
	for _, event := range events {
		if out, err := validate(event); err != nil {
			t.Errorf("%s%s", event, out)
		}
	}
	if _, err := validate(bytes.Replace(events[0], []byte(`course="0.0"`), []byte(`course="360.0"`), 1)); err == nil {
		t.Error("a course of 360 passed, so the details are not checked")
	}
}

func TestNothingIsFlatteredAndNamesStayText(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		n, name := sample(), rapid.String().Draw(t, "name")
		r := &n.Report
		r.Position.Point = geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")}
		metres := rapid.Float64Range(0.001, 1e6).Draw(t, "uncertainty")
		r.Position.Uncertainty = geo.Known(metres)
		r.Time = heardAt.Add(-time.Duration(rapid.Int64Range(0, int64(time.Hour)).Draw(t, "age")))
		now := heardAt.Add(time.Duration(rapid.Int64Range(0, int64(time.Hour)).Draw(t, "wait")))

		line := testenv.Value(cot.messages(&n, name, now))[0].body
		var e cotEvent
		if err := xml.Unmarshal(line, &e); err != nil || bytes.Count(line, []byte("\n")) != 1 || bytes.Count(line, []byte("</event>")) != 1 {
			t.Fatalf("%v: %s", err, line)
		}
		number := func(s string) float64 { return testenv.Value(strconv.ParseFloat(s, 64)) }
		when := func(s string) time.Time { return testenv.Value(time.Parse(time.RFC3339, s)) }
		made, start, stale, end := when(e.Time), when(e.Start), when(e.Stale), r.Time.Add(defaultStale)
		left := max(end.Sub(now), time.Second) + time.Millisecond
		if made.After(r.Time) || stale.After(end) || !start.Before(stale) || stale.Sub(start) > left || number(e.Point.CircularError) < metres-1e-9 ||
			math.Abs(number(e.Point.Lat)-r.Position.Lat) > 1e-7 || math.Abs(number(e.Point.Lon)-r.Position.Lon) > 1e-7 {
			t.Fatalf("at %v, %+v is %s", now, r, line)
		}

		m := testenv.Value(formatOf(Config{Type: TypeMQTT, Topic: "a/b/"}).messages(&n, name, now))[0]
		var j jsonReport
		if err := json.Unmarshal(m.body, &j); err != nil || j.Name != name || *j.Latitude != r.Position.Lat || !j.FixTime.Equal(r.Time) || m.topic != "a/b/2001/position" {
			t.Fatalf("%v: %s %s", err, m.topic, m.body)
		}
	})
}

func TestNoPositionIsNoPoint(t *testing.T) {
	for event, r := range map[string]iwf.Report{
		"no-position": {Cause: iwf.CauseNoFix},
		"status":      {Cause: iwf.CauseNoFix, Reason: iwf.ReasonStatus, HasStatus: true},
		"emergency":   {Cause: iwf.CauseNoFix, Reason: iwf.ReasonEmergency, Emergency: true},
	} {
		n := iwf.Notification{Target: engine, ISSI: 2001, Report: r}
		if m := testenv.Value(cot.messages(&n, "", heardAt)); m != nil {
			t.Errorf("%s is the event %s", event, m[0].body)
		}
		m := testenv.Value(formatOf(Config{Type: TypeMQTT}).messages(&n, "", heardAt))[0]
		if m.topic != "iwf/2001/"+event || strings.Contains(string(m.body), "itude") {
			t.Errorf("%s is %s %s", event, m.topic, m.body)
		}
	}
}
