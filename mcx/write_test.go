package mcx_test

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

var schemas = map[mcx.Release]string{mcx.Release17: "mcpttlocation-24379-hf0.xsd", mcx.Release18: "mcpttlocation-24379-k00.xsd"}

const awkward = "a<b>&\"c'\r\n--tetra-iwf-part--]]>é"

func write(t testing.TB, d mcx.Document, release mcx.Release) []byte {
	t.Helper()
	data, err := d.Append(nil, release)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func lint(t *testing.T, schema string, documents ...[]byte) (string, error) {
	t.Helper()
	args, folder := []string{"--noout", "--nonet"}, t.TempDir()
	if schema != "" {
		args = append(args, "--schema", testenv.Shared(t, "schemas/"+schema))
	}
	for i, data := range documents {
		args = append(args, filepath.Join(folder, fmt.Sprint(i, ".xml")))
		if err := os.WriteFile(args[len(args)-1], data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	out, err := exec.Command(testenv.Program(t, "xmllint"), args...).CombinedOutput()
	return regexp.MustCompile(`(?m)^.* validates\n`).ReplaceAllString(string(out), ""), err
}

func fullReport() mcx.Report {
	return mcx.Report{
		ID: awkward, Emergency: true, TriggerIDs: []string{"p", awkward}, Target: "sip:a&b@tetra.example.org", Located: true,
		Position: geo.Position{
			Point: geo.Point{Lat: -33.4489, Lon: -70.6693}, Uncertainty: geo.Known(20), Altitude: geo.Known(-12),
			AltitudeUncertainty: geo.Known(5), Speed: geo.Known(300), Heading: geo.Known(271), Climb: geo.Known(-4),
		},
		Time: time.Date(2026, 3, 14, 9, 26, 53, 0, time.UTC),
		Extension: mcx.Extension{
			Cause: "none", Reason: "status", Status: 32768, HasStatus: true, Talker: true, Group: "sip:g@x", History: true, Cached: true, Doubtful: true,
			Fallback: true, ISSI: 2001,
			Received: time.Date(2026, 3, 14, 9, 27, 0, 0, time.UTC),
		},
	}
}

// fullConfiguration has every trigger that the release's schema has a place for, but those whose pattern nothing matches.
func fullConfiguration(release mcx.Release) mcx.Configuration {
	triggers := []mcx.Trigger{
		{Type: mcx.PeriodicReport, Value: 30}, {Type: mcx.TravelledDistance, Value: 100},
		{Type: mcx.EnterSpecificArea, Area: &geo.Area{Corners: []geo.Point{{Lat: -1, Lon: 179}, {Lat: 1, Lon: 179}, {Lat: 0, Lon: -179}}}},
		{Type: mcx.ExitSpecificArea, Area: &geo.Area{Center: geo.Point{Lat: 48, Lon: 2}, Radius: 500, Start: 90, Sweep: 44}},
	}
	plain := []mcx.TriggerType{
		mcx.AnyCellChange, "AnyTrackingAreaChange", "AnyPlmnChange", "AnyMbmsSaChange", "AnyMbsfnAreaChange", "AnyAreaChange",
		mcx.InitialLogOn, mcx.GroupCallNonEmergency, mcx.PrivateCallNonEmergency, mcx.LocationConfigurationReceived,
		"FunctionalAliasActivation", "FunctionalAliasDeactivation",
	}
	places := map[mcx.TriggerType]string{
		"Cell": "234015" + strings.Repeat("01", 14), "TrackingArea": "234015" + strings.Repeat("01", 8),
		"Plmn": "234015", "MbmsSa": "65535", "MbsfnArea": "255",
	}
	if release >= mcx.Release18 {
		plain = append(plain, "AnyRatTypeChange", "Any5GMbsfsaAreaChange", "Any5GTrackingAreaChange", "AddaptiveTrigger")
		places["NRCell"] = "234015" + strings.Repeat("01", 18)
	}
	for _, name := range plain {
		triggers = append(triggers, mcx.Trigger{Type: name})
	}
	for thing, place := range places {
		triggers = append(triggers, mcx.Trigger{Type: "EnterSpecific" + thing, Place: place}, mcx.Trigger{Type: "ExitSpecific" + thing, Place: place})
	}
	for i := range triggers {
		triggers[i].ID = string(triggers[i].Type) + awkward
	}
	return mcx.Configuration{
		Update: true, Triggers: triggers, EmergencyTriggers: triggers[:1],
		NonEmergency: mcx.Requested{Items: 2*mcx.BearingAndSpeed - 1, MinInterval: 10}, Emergency: mcx.Requested{Items: mcx.GeographicalCoordinate},
	}
}

func measures(least, most float64) *rapid.Generator[geo.Measure] {
	return rapid.OneOf(rapid.Just(geo.Measure{}), rapid.Map(rapid.Float64Range(least, most), geo.Known))
}

var reports = rapid.Custom(func(t *rapid.T) mcx.Report {
	r := mcx.Report{
		ID: rapid.String().Draw(t, "id"), TriggerIDs: rapid.SliceOfN(rapid.String(), 0, 2).Draw(t, "triggers"),
		Emergency: rapid.Bool().Draw(t, "emergency"), Located: rapid.Bool().Draw(t, "located"), Target: "sip:a@b",
		Position: geo.Position{
			Point:       geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")},
			Uncertainty: measures(0, 5e6).Draw(t, "uncertainty"), Altitude: measures(-4e4, 4e4).Draw(t, "altitude"),
			AltitudeUncertainty: measures(0, 2000).Draw(t, "spread"),
		},
	}
	// Codes beside 0°N 0°E are refused, for they could be whole degrees.
	if p := &r.Position; p.Distance(geo.Point{}) < 500 {
		p.Point = geo.Point{}
	}
	if rapid.Bool().Draw(t, "timed") {
		r.Time = time.Unix(0, rapid.Int64Range(0, 4e18).Draw(t, "time")).In(time.FixedZone("", 19800))
	}
	if rapid.Bool().Draw(t, "extended") {
		r.Extension = fullReport().Extension
	}
	return r
})

func TestAllThatIsWrittenIsValid(t *testing.T) {
	for release, schema := range schemas {
		still := fullReport()
		still.Position.Speed = geo.Measure{}
		documents := []mcx.Document{
			{Requests: []mcx.Request{{ID: awkward + "\x00\xff\uffff", Refresh: true}}}, {Requests: []mcx.Request{{}}},
			{Configurations: []mcx.Configuration{{}}}, {Configurations: []mcx.Configuration{fullConfiguration(release)}},
			{Reports: []mcx.Report{still}}, {Reports: []mcx.Report{{}}},
		}
		for _, trigger := range fullConfiguration(release).Triggers {
			documents = append(documents, mcx.Document{Configurations: []mcx.Configuration{{Triggers: []mcx.Trigger{trigger}}}})
		}
		for seed := range 200 {
			documents = append(documents, mcx.Document{Reports: []mcx.Report{reports.Example(seed)}})
		}
		if release == mcx.Release17 {
			documents = append(documents, mcx.Document{Reports: []mcx.Report{fullReport()}})
		} else {
			documents = append(documents, mcx.Document{Reports: []mcx.Report{still, {}, still}})
		}
		var written [][]byte
		for _, d := range documents {
			written = append(written, write(t, d, release))
		}
		if out, err := lint(t, schema, written...); err != nil {
			t.Errorf("Release %d: %v\n%s", release, err, out)
		}
	}
}

// The schema's pattern wants a literal ^ and $ round the digits. With them, the rest must be valid.
func TestBearingAndSpeedFailsOnlyThePattern(t *testing.T) {
	data := write(t, mcx.Document{Reports: []mcx.Report{fullReport()}}, mcx.Release18)
	const digits = "330f012c04ffff" // down, 271°, 300 km/h, 4 km/h, both uncertainties unknown
	if out, err := lint(t, schemas[mcx.Release18], data); err == nil || !strings.Contains(out, digits) {
		t.Errorf("xmllint: %v\n%s", err, out)
	}
	data = bytes.Replace(data, []byte(digits), []byte("^"+digits+"$"), 1)
	if out, err := lint(t, schemas[mcx.Release18], data); err != nil {
		t.Errorf("xmllint: %v\n%s", err, out)
	}
	got, want := parse(t, data).Reports[0], fullReport()
	want.Position.Point, want.Position.Uncertainty, want.Position.AltitudeUncertainty = got.Position.Point, got.Position.Uncertainty, got.Position.AltitudeUncertainty
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestBodyParts(t *testing.T) {
	body := mcx.Body{
		Document: mcx.Document{Reports: []mcx.Report{{ID: awkward, Target: "sip:a&b@x"}}},
		Info:     mcx.Info{RequestURI: "sip:r@x", CallingGroup: "sip:g@x"}, Targets: []string{"sip:1@x", awkward},
	}
	data, contentType, err := body.Append(nil, mcx.Release17)
	if err != nil {
		t.Fatal(err)
	}
	_, params, _ := mime.ParseMediaType(contentType)
	parts := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for _, schema := range []string{"mcpttinfo-wrapper.xsd", "", schemas[mcx.Release17]} {
		part, err := parts.NextPart()
		if err != nil {
			t.Fatal(err)
		}
		content, _ := io.ReadAll(part)
		if out, err := lint(t, schema, content); err != nil {
			t.Errorf("%v\n%s", err, out)
		}
	}
	body.Info.CallingUser = "sip:a&b@x"
	if got, err := (mcx.Parser{}).Body(contentType, data); err != nil || !reflect.DeepEqual(got, body) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestEveryTriggerReadsBack(t *testing.T) {
	want := fullConfiguration(mcx.Release18)
	want.Triggers = append(want.Triggers,
		mcx.Trigger{Type: "EnterSpecific5GTrackingArea", ID: "t", Place: "00aB"}, mcx.Trigger{Type: "ExitSpecific5GMbsfsaArea", ID: "m", Place: "0000aB"})
	got := parse(t, write(t, mcx.Document{Configurations: []mcx.Configuration{want}}, mcx.Release18)).Configurations[0]
	if !got.Update || got.NonEmergency != want.NonEmergency || !reflect.DeepEqual(got.EmergencyTriggers, want.EmergencyTriggers) || len(got.Triggers) != len(want.Triggers) {
		t.Fatalf("got %+v", got)
	}
	for _, w := range want.Triggers {
		g := got.Triggers[slices.IndexFunc(got.Triggers, func(g mcx.Trigger) bool { return g.ID == w.ID })]
		if g.Type != w.Type || g.Value != w.Value || g.Place != w.Place {
			t.Errorf("got %+v, want %+v", g, w)
		}
		for _, p := range []geo.Point{{Lat: 0, Lon: 180}, {Lat: 47.999, Lon: 2.004}, {Lat: 48.002, Lon: 2}} {
			if w.Area != nil && math.Abs(g.Area.Depth(p)-w.Area.Depth(p)) > 2 {
				t.Errorf("got %+v, want %+v", g.Area, w.Area)
			}
		}
	}
}

func TestWhatTheSchemaCannotHoldIsRefused(t *testing.T) {
	with := func(triggers ...mcx.Trigger) mcx.Document {
		return mcx.Document{Configurations: []mcx.Configuration{{Triggers: triggers}}}
	}
	for want, d := range map[string]mcx.Document{
		"0 items":         {},
		"2 items":         {Reports: []mcx.Report{{}, {}}},
		"out of range":    {Reports: []mcx.Report{{Located: true, Position: geo.Position{Point: geo.Point{Lat: math.NaN()}}}}},
		"allows one":      with(mcx.Trigger{Type: mcx.PeriodicReport}, mcx.Trigger{Type: mcx.PeriodicReport}),
		"no place":        with(mcx.Trigger{Type: "AnyRatTypeChange"}),
		"not of the form": with(mcx.Trigger{Type: "EnterSpecificMbmsSa", Place: "65536"}),
		"no area":         with(mcx.Trigger{Type: mcx.EnterSpecificArea}),
	} {
		if _, err := d.Append(nil, mcx.Release17); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSampleCoordinatesAreWritten(t *testing.T) {
	data := string(write(t, mcx.Document{Reports: []mcx.Report{fullReport()}}, mcx.Release18))
	for _, want := range []string{"<longitude><threebytes>13483787<", "<latitude><threebytes>11506271<", "<horizontalaccuracy><onebyteunsignedhalfrange>12<"} {
		if !strings.Contains(data, want) {
			t.Errorf("no %s in %s", want, data)
		}
	}
}

func TestReportsAreNeverFlattered(t *testing.T) {
	property.Check(t, func(rt *rapid.T) {
		sent := reports.Draw(rt, "report")
		got := parse(t, write(t, mcx.Document{Reports: []mcx.Report{sent}}, mcx.Release18)).Reports[0]
		if got.Located != sent.Located || got.Emergency != sent.Emergency || got.Extension != sent.Extension {
			rt.Fatalf("got %+v", got)
		}
		if !sent.Located {
			return
		}
		if off := got.Position.Distance(sent.Position.Point); off > 1.4 {
			rt.Errorf("%v m off", off)
		}
		if got.Time.After(sent.Time) || sent.Time.Sub(got.Time) >= time.Second {
			rt.Errorf("time %v", got.Time)
		}
		covers := func(got, sent geo.Measure) bool {
			g, gotKnown := got.Get()
			s, sentKnown := sent.Get()
			return gotKnown == sentKnown && g >= s && g <= s*1.1+1.2
		}
		if !covers(got.Position.Uncertainty, sent.Position.Uncertainty) {
			rt.Errorf("uncertainty %v", *got.Position.Uncertainty.Pointer())
		}
		if _, known := got.Position.Altitude.Get(); known && !covers(got.Position.AltitudeUncertainty, sent.Position.AltitudeUncertainty) {
			rt.Errorf("an altitude without its uncertainty: %+v", got)
		}
	})
}

func TestReportsCostNoAllocation(t *testing.T) {
	buffer, body := make([]byte, 0, 4096), mcx.Body{Document: mcx.Document{Reports: []mcx.Report{fullReport()}}}
	for release := range schemas {
		if n := testing.AllocsPerRun(10, func() { _, _, _ = body.Append(buffer, release) }); n > 0 {
			t.Errorf("Release %d: %v allocations", release, n)
		}
	}
}

func BenchmarkAppendReport(b *testing.B) {
	r := mcx.Report{
		TriggerIDs: []string{"every-minute"}, Target: "sip:engine-7@tetra.example.org", Located: true, Time: time.Now(),
		Position: geo.Position{Point: geo.Point{Lat: 48, Lon: 2}, Uncertainty: geo.Known(20)}, Extension: mcx.Extension{Reason: "interval"},
	}
	buffer, d := make([]byte, 0, 4096), mcx.Document{Reports: []mcx.Report{r}}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := d.Append(buffer, mcx.Release18); err != nil {
			b.Fatal(err)
		}
	}
}

func TestWhatIsEncryptedIsValid(t *testing.T) {
	protection, err := mcx.NewProtection(mcx.ProtectionOptions{Own: "sip:a@x", Peer: "sip:b@x", Keys: []mcx.Key{{ID: 1}}, Encrypt: true, Sign: true})
	testenv.Must(t, err)
	report := fullReport()
	report.Position.Speed, report.Extension.Technology = geo.Measure{}, "TETRA"
	body := mcx.Body{
		Document: mcx.Document{Reports: []mcx.Report{report}, Configurations: []mcx.Configuration{fullConfiguration(mcx.Release18)}},
		Info:     mcx.Info{CallingUser: "sip:r@x", Alert: mcx.AlertRaised}, Protection: protection,
	}
	data, contentType, err := body.Append(nil, mcx.Release18)
	testenv.Must(t, err)
	_, params, _ := mime.ParseMediaType(contentType)
	parts := multipart.NewReader(bytes.NewReader(data), params["boundary"])
	for _, schema := range []string{"mcpttinfo-wrapper.xsd", schemas[mcx.Release18]} {
		part, err := parts.NextPart()
		testenv.Must(t, err)
		content, _ := io.ReadAll(part)
		if out, err := lint(t, schema, content); err != nil || !bytes.Contains(content, []byte("<EncryptedData")) {
			t.Errorf("%v\n%s\n%s", err, out, content)
		}
	}
}
