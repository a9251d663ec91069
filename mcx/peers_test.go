package mcx_test

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// These tests are about the forms that MC cores send and expect.

func TestOtherSpellingsReadAlike(t *testing.T) {
	const area = `<GeographicalArea><EllipsoidArcArea><Center><longitude type="Normal"><threebytes>93206</threebytes></longitude>` +
		`<latitude type="Normal"><threebytes>4473924</threebytes></latitude></Center><Radius>100</Radius></EllipsoidArcArea>` +
		`<anyExt><InnerBorderWidth>10</InnerBorderWidth><OuterBorderWidth>20</OuterBorderWidth></anyExt></GeographicalArea>`
	schema := criteria(`<EnterSpecificAreaType TriggerId="in">` + area + `</EnterSpecificAreaType>` +
		`<ExitSpecificAreaType TriggerId="out">` + area + `</ExitSpecificAreaType>` +
		`<anyExt><AddaptiveTrigger TriggerId="a"><MinPeriod TriggerId="p">10</MinPeriod><MinDistance>50</MinDistance>` +
		`<PersistencePeriod TriggerId="q">30</PersistencePeriod><AdditionalTime>5</AdditionalTime></AddaptiveTrigger></anyExt>`)
	want := parse(t, []byte(schema)).Configurations[0].Triggers
	if len(want) != 3 || want[0].InnerBorder != 10 || want[1].OuterBorder != 20 || want[0].Area.Radius != 100 ||
		want[2].Adaptive != (mcx.Adaptive{MinPeriod: 10, MinDistance: 50, PersistencePeriod: 30, AdditionalTime: 5}) {
		t.Fatalf("got %+v", want)
	}
	other := strings.NewReplacer("AreaType", "Area", "threebytes", "three-bytes", "Addapt", "Adapt", "Min", "min").Replace(schema)
	if got := parse(t, []byte(other)).Configurations[0].Triggers; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestRelease18AdditionsAreValidAndReadBack(t *testing.T) {
	circle := &geo.Area{Center: geo.Point{Lat: 48, Lon: 2}, Radius: 500}
	configuration := mcx.Document{Configurations: []mcx.Configuration{{RadiusUnit: 5, Triggers: []mcx.Trigger{
		{Type: mcx.EnterSpecificArea, ID: "in", Area: circle, InnerBorder: 127, OuterBorder: 1},
		{Type: mcx.AdaptiveTrigger, ID: awkward, Adaptive: mcx.Adaptive{MinPeriod: 1, MinDistance: 2, PersistencePeriod: 3, AdditionalTime: 4}},
	}}}}
	request := mcx.Document{Requests: []mcx.Request{{ID: "r", Filtered: true, Filter: mcx.Filter{Area: awkward, Inside: true}}}}
	report := mcx.Document{Reports: []mcx.Report{fullReport()}, MarkNormal: true}
	report.Reports[0].Position.Speed = geo.Measure{}
	configured, requested, reported := write(t, configuration, mcx.Release18), write(t, request, mcx.Release18), write(t, report, mcx.Release18)

	if got := parse(t, requested); !reflect.DeepEqual(got, request) {
		t.Errorf("got %+v", got)
	}
	if n := strings.Count(string(reported), ` type="Normal"`); n != 5 || !parse(t, reported).Reports[0].Extension.Doubtful {
		t.Errorf("%d values are marked in %s", n, reported)
	}
	for unit, metres := range map[uint32]float64{0: 100, 1: 100, 5: 500} {
		got := testenv.Value(mcx.Parser{RadiusUnit: unit}.Document(configured)).Configurations[0].Triggers
		if got[0].Area.Radius != metres || got[0].InnerBorder != 127 || got[0].OuterBorder != 1 || got[1] != configuration.Configurations[0].Triggers[1] {
			t.Errorf("unit %d: %+v with %+v", unit, got, got[0].Area)
		}
	}
	if out, err := lint(t, schemas[mcx.Release18], configured, requested, reported); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
	if out, err := lint(t, schemas[mcx.Release17], write(t, request, mcx.Release17), write(t, report, mcx.Release17)); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
	configuration.Configurations[0].Triggers[0].InnerBorder++
	if _, err := configuration.Append(nil, mcx.Release18); err == nil || !strings.Contains(err.Error(), "border of 127 m") {
		t.Errorf("got %v", err)
	}
}

func TestAlertsAndAliases(t *testing.T) {
	cancel := mcx.Body{Info: mcx.Info{CallingUser: "sip:d@x", Alert: mcx.AlertCancelled, OriginatedBy: "sip:a&b@x", FunctionalAlias: "sip:medic@x"}}
	data, contentType, err := cancel.Append(nil, mcx.Release18)
	testenv.Must(t, err)
	if got, err := (mcx.Parser{}).Body(contentType, data); err != nil || !reflect.DeepEqual(got, cancel) {
		t.Errorf("got %+v, %v", got, err)
	}
	info := func(params string) string {
		return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
	}
	for params, want := range map[string]mcx.Alert{
		`<alert-ind>false</alert-ind>`: mcx.AlertCancelled, `<alert-ind><mcpttBoolean>1</mcpttBoolean></alert-ind>`: mcx.AlertRaised,
		`<alert-ind>perhaps</alert-ind>`: mcx.AlertAbsent, `<alert-ind-rcvd>false</alert-ind-rcvd>`: mcx.AlertAbsent,
	} {
		got, err := mcx.Parser{}.Body(mcx.TypeInfo, []byte(info(params)))
		if got.Info.Alert != want || errors.Is(err, mcx.ErrMediaType) != (want == mcx.AlertAbsent) {
			t.Errorf("%s alone: %+v, %v", params, got, err)
		}
		got, err = mcx.Parser{}.Body("multipart/mixed;boundary=b", []byte("--b\r\nContent-Type: "+mcx.TypeLocation+"\r\n\r\n"+
			located("NonEmergency", somewhere, "")+"\r\n--b\r\nContent-Type: "+mcx.TypeInfo+"\r\n\r\n"+info(params)+"\r\n--b--"))
		if err != nil || got.Reports[0].Emergency != (want == mcx.AlertRaised) {
			t.Errorf("%s with a Report: %+v, %v", params, got, err)
		}
	}
	if out, err := lint(t, "mcpttinfo-wrapper.xsd", data); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestDegreesAreReadRightlyOrRefusedByName(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		degrees := func(name string, most float64) (text string, value float64) {
			text = strconv.FormatFloat(rapid.Float64Range(-most, most).Draw(t, name), 'f', rapid.IntRange(0, 7).Draw(t, "digits"), 64)
			value = testenv.Value(strconv.ParseFloat(text, 64))
			if rapid.IntRange(0, 9).Draw(t, "comma") == 9 {
				text = strings.Replace(text, ".", ",", 1)
			}
			return fmt.Sprintf(rapid.SampledFrom([]string{"%s", "<threebytes>%s</threebytes>"}).Draw(t, "form"), text), value
		}
		latText, lat := degrees("lat", 90)
		lonText, lon := degrees("lon", 180)
		d, err := mcx.Parser{}.Document([]byte(located("NonEmergency", "<longitude>"+lonText+"</longitude><latitude>"+latText+"</latitude>", "")))
		plain := strings.Contains(latText, ".") && strings.Contains(lonText, ".") && max(math.Abs(lat), math.Abs(lon)) > 0.01
		switch {
		case err == nil && d.Reports[0].Position.Distance(geo.Point{Lat: lat, Lon: lon}) > 1.4:
			t.Fatalf("read as %v", d.Reports[0].Position.Point)
		case err != nil && (plain || !strings.Contains(err.Error(), "degrees")):
			t.Fatal(err)
		}
	})
}
