package mcx_test

import (
	"math"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

func wrap(inner string) string {
	return `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + inner + `</location-info>`
}

func located(kind, coordinate, location string) string {
	return wrap(`<Report ReportType="` + kind + `"><CurrentLocation><CurrentCoordinate>` + coordinate +
		`</CurrentCoordinate>` + location + `</CurrentLocation></Report>`)
}

func criteria(inner string) string {
	return wrap(`<Configuration><TriggeringCriteria>` + inner + `</TriggeringCriteria></Configuration>`)
}

const somewhere = `<longitude>93206</longitude><latitude>4473924</latitude>`

func parse(t testing.TB, data []byte) mcx.Document {
	t.Helper()
	d, err := mcx.Parser{}.Document(data)
	if err != nil {
		t.Fatalf("%v in\n%s", err, data)
	}
	return d
}

func sample(t *testing.T, name string) mcx.Document {
	t.Helper()
	data, err := os.ReadFile(testenv.Shared(t, "samples/"+name))
	if err != nil {
		t.Fatal(err)
	}
	return parse(t, data)
}

func TestSampleQuestions(t *testing.T) {
	const servingEcgi mcx.Items = 1
	for name, want := range map[string]mcx.Document{
		"request.xml":       {Requests: []mcx.Request{{ID: "r-17", Refresh: true}}},
		"loose-request.xml": {Requests: []mcx.Request{{}}},
		"cancel.xml":        {Configurations: []mcx.Configuration{{}}},
		"subscribe.xml": {Configurations: []mcx.Configuration{{
			NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate, MinInterval: 10},
			Triggers: []mcx.Trigger{
				{Type: mcx.PeriodicReport, ID: "every-minute", Value: 60}, {Type: mcx.TravelledDistance, ID: "moved", Value: 500},
			},
		}}},
		"loose-subscribe.xml": {Configurations: []mcx.Configuration{{
			NonEmergency: mcx.Requested{Items: servingEcgi, MinInterval: 20},
			Triggers:     []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "p", Value: 45}},
		}}},
	} {
		got := sample(t, name)
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
		if len(got.Configurations) > 0 && got.Configurations[0].Cancels() != (name == "cancel.xml") {
			t.Errorf("%s: Cancels is wrong", name)
		}
	}
}

func TestSampleReports(t *testing.T) {
	r := sample(t, "report.xml").Reports[0]
	altitude, _ := r.Position.Altitude.Get()
	accuracy, _ := r.Position.Uncertainty.Get()
	if r.ID != "r-17" || r.Target != "sip:engine-7@tetra.example.org" || altitude != 570 || math.Abs(accuracy-21.4) > 0.05 ||
		r.Position.Distance(geo.Point{Lat: -33.4489, Lon: -70.6693}) > 1.4 || !r.Time.Equal(time.Date(2026, 3, 14, 9, 26, 53, 0, time.UTC)) {
		t.Errorf("report.xml: %+v", r)
	}
	if r = sample(t, "loose-report.xml").Reports[0]; !r.Located || r.Position.Distance(geo.Point{Lat: 48, Lon: 2}) > 1.4 {
		t.Errorf("loose-report.xml: %+v", r)
	}
}

func TestMisplacedTriggersAreNoCancel(t *testing.T) {
	const periodic = `<PeriodicReport TriggerId="p">45</PeriodicReport>`
	triggers := []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "p", Value: 45}}
	for text, want := range map[string]mcx.Configuration{
		wrap(`<Configuration>` + periodic + `</Configuration>`): {Triggers: triggers},
		`<l:location-info xmlns:l="urn:3gpp:ns:mcpttLocationInfo:1.0"><l:Configuration><TriggeringCriteria>` + periodic +
			`</TriggeringCriteria></l:Configuration></l:location-info>`: {Triggers: triggers},
		criteria(`<anyExt><EmergencyTriggeringCriteria>` + periodic + `</EmergencyTriggeringCriteria></anyExt>`): {EmergencyTriggers: triggers},
	} {
		if got := parse(t, []byte(text)).Configurations[0]; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

func TestEncodingsReadAlike(t *testing.T) {
	const id = "größe-€"
	body := "\n" + wrap("\n<Request RequestId=\""+id+"\"/>\n") + "\n"
	declare := func(name string) string { return `<?xml version="1.0" encoding="` + name + `"?>` }
	for name, c := range map[string]struct {
		text     string
		encoding encoding.Encoding
	}{
		"BOM":                    {declare("UTF-8") + body, unicode.UTF8BOM},
		"CRLF":                   {strings.ReplaceAll(declare("UTF-8")+body, "\n", "\r\n"), unicode.UTF8},
		"blank line first":       {"\r\n" + declare("UTF-8") + body, unicode.UTF8},
		"XML 1.1":                {`<?xml version="1.1"?>` + body, unicode.UTF8},
		"UTF-16LE":               {declare("UTF-16") + body, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		"UTF-16BE":               {declare("UTF-16") + body, unicode.UTF16(unicode.BigEndian, unicode.UseBOM)},
		"UTF-16LE, no BOM":       {body, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		"UTF-16BE, no BOM":       {body, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
		"UTF-16 labelled UTF-8":  {declare("UTF-8") + body, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		"UTF-8 labelled UTF-16":  {declare("UTF-16") + body, unicode.UTF8},
		"ISO-8859-15":            {declare("ISO-8859-15") + body, charmap.ISO8859_15},
		"Windows-1252, no label": {body, charmap.Windows1252},
	} {
		t.Run(name, func(t *testing.T) {
			data, err := c.encoding.NewEncoder().Bytes([]byte(c.text))
			if err != nil {
				t.Fatal(err)
			}
			if got := parse(t, data).Requests[0].ID; got != id {
				t.Errorf("got %q", got)
			}
		})
	}
}

var badDocuments = map[string]string{
	"":                                      "the document is empty",
	"<!-- nothing -->":                      "0 root elements",
	wrap(""):                                "no Request, Configuration or Report",
	wrap("<Request>"):                       "malformed XML",
	wrap("<Request/>") + wrap("<Request/>"): "2 root elements",
	wrap(`<Request xmlns="urn:other"/>`):    "no Request",
	wrap(`<Request RequestId="&x;"/>`):      "entity",
	"<location-info><Request/></location-info>":                                              "namespace",
	`<!DOCTYPE a [<!ENTITY x "y">]>` + wrap(`<Request RequestId="&x;"/>`):                    "DTD",
	wrap(strings.Repeat("<a>", 32) + strings.Repeat("</a>", 32)):                             "deeper than 32",
	wrap(`<Configuration ConfigScope="Some"/>`):                                              "ConfigScope",
	criteria(`<PeriodicReport TriggerId="p">-1</PeriodicReport>`):                            "<PeriodicReport> is not an integer",
	criteria(`<EnterSpecificAreaType TriggerId="a"/>`):                                       "needs one <PolygonArea>",
	located("NonEmergency", `<longitude>1</longitude>`, ""):                                  "needs <longitude> and <latitude>",
	located("NonEmergency", `<longitude/><latitude/>`, ""):                                   "<latitude> is not an integer",
	located("NonEmergency", `<longitude>2.5</longitude><latitude>1</latitude>`, ""):          "<longitude> is not an integer",
	located("NonEmergency", `<longitude>1</longitude><latitude>16777216</latitude>`, ""):     "<latitude> is not an integer",
	located("NonEmergency", somewhere, `<anyExt><locTimestamp>noon</locTimestamp></anyExt>`): "<locTimestamp>",
	located("Emergency", `<longitude type="Encrypted"/><latitude type="Encrypted"/>`, ""):    "encrypted",
	located("Urgent", somewhere, ""):                                                         "ReportType",
}

func TestBadDocumentsNameTheCause(t *testing.T) {
	for text, want := range badDocuments {
		_, err := mcx.Parser{}.Document([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestEmergencyOutlivesBadDetails(t *testing.T) {
	r := parse(t, []byte(located("Emergency", somewhere+`<anyExt><altitude>high</altitude></anyExt>`, `<locTimestamp>noon</locTimestamp>`))).Reports[0]
	if _, known := r.Position.Altitude.Get(); !r.Emergency || !r.Located || known || !r.Time.IsZero() {
		t.Errorf("bad details: %+v", r)
	}
	if r = parse(t, []byte(located("Emergency", `<longitude/><latitude/>`, ""))).Reports[0]; !r.Emergency || r.Located {
		t.Errorf("bad coordinates: %+v", r)
	}
}

const listAndInfo = "preamble\r\n--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n" +
	"--b\r\ncontent-type: Application/Resource-Lists+XML\r\n\r\n" +
	`<r:resource-lists xmlns:r="urn:ietf:params:xml:ns:resource-lists"><r:list><r:entry uri="sip:a@x"/><r:list><r:entry uri="sip:b@x"/></r:list></r:list></r:resource-lists>` +
	"\r\n--b\r\nContent-Type: " + mcx.TypeInfo + "; charset=utf-8\r\n\r\n" +
	`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri>sip:c@x</mcptt-request-uri>` +
	`<mcptt-calling-user-id type="Normal"><mcpttURI> sip:d@x </mcpttURI></mcptt-calling-user-id></mcptt-Params></mcpttinfo>` + "\r\n"

func TestMultipart(t *testing.T) {
	const mixed = `multipart/mixed; boundary="b"`
	whole := listAndInfo + "--b\r\nContent-Type: " + mcx.TypeLocation + "\r\n\r\n" + located("Emergency", somewhere, "") + "\r\n--b--"
	for _, text := range []string{whole, strings.ReplaceAll(whole, "\r\n", "\n")} {
		b, err := mcx.Parser{}.Body(mixed, []byte(text))
		if err != nil || !reflect.DeepEqual(b.Targets, []string{"sip:a@x", "sip:b@x"}) ||
			b.Info != (mcx.Info{RequestURI: "sip:c@x", CallingUser: "sip:d@x"}) || b.Reports[0].Target != "sip:d@x" {
			t.Errorf("got %+v, %v", b, err)
		}
	}
	signed := strings.Replace(whole, "application/sdp", "application/vnd.3gpp.mcptt-signed+xml", 1)
	if b, err := (mcx.Parser{}).Body(mixed, []byte(signed)); err != nil || !b.Signed {
		t.Errorf("got %+v, %v", b, err)
	}
	for _, c := range []struct{ contentType, text, want string }{
		{"text/plain", whole, "unsupported media type"},
		{"multipart/mixed", whole, "no boundary"},
		{mixed, listAndInfo + "--b--", "unsupported media type"},
		{mixed, strings.TrimSuffix(whole, "\r\n--b--"), "boundary is missing"},
		{mixed, strings.Replace(whole, "Normal", "Encrypted", 1), "encrypted"},
		{mixed, strings.Replace(whole, "r:entry", "r:external", 1), "not followed"},
	} {
		if _, err := (mcx.Parser{}).Body(c.contentType, []byte(c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

// FuzzBody checks that whatever is read and can be written reads back, and is then written the same.
func FuzzBody(f *testing.F) {
	for text := range badDocuments {
		f.Add(false, []byte(text))
	}
	f.Add(true, []byte(listAndInfo+"--b\r\nContent-Type: "+mcx.TypeLocation+"\r\n\r\n"+wrap("<Request/>")+"\r\n--b--"))
	for _, d := range []mcx.Document{{Reports: []mcx.Report{fullReport()}}, {Configurations: []mcx.Configuration{fullConfiguration(mcx.Release18)}}} {
		f.Add(false, write(f, d, mcx.Release18))
	}
	f.Fuzz(func(t *testing.T, mixed bool, data []byte) {
		contentType := mcx.TypeLocation
		if mixed {
			contentType = "multipart/mixed;boundary=b"
		}
		first, err := mcx.Parser{}.Body(contentType, data)
		if err != nil {
			return
		}
		for _, r := range first.Reports {
			if !r.Position.Valid() {
				t.Fatalf("out of range: %+v", r)
			}
		}
		written, contentType, err := first.Append(nil, mcx.Release18)
		if err != nil {
			if len(first.Configurations) == 0 {
				t.Fatal(err)
			}
			return // it has triggers that the schema has no place for
		}
		second, err := mcx.Parser{}.Body(contentType, written)
		if err != nil {
			t.Fatalf("%v in %s", err, written)
		}
		if again, _, err := second.Append(nil, mcx.Release18); err != nil || string(again) != string(written) {
			t.Fatalf("%s\nbecame (%v)\n%s", written, err, again)
		}
	})
}
