package mcx

import (
	"reflect"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// spellings are each service's names, written out as openMCX has them.
var spellings = map[Service][]string{
	MCData: {
		"application/vnd.3gpp.mcdata-info+xml", `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>`,
		`<mcdata-request-uri type="Normal"><mcdataURI>`, "<mcdata-calling-user-id ", "<mcdata-calling-group-id ", "<mcdataBoolean>",
		"application/vnd.3gpp.mcdata-location-info+xml", `"urn:3gpp:ns:mcdataLocationInfo:1.0"`, "<McdataSignallingEvent>", "<mcdata-reporting-uri>",
	},
	MCVideo: {
		"application/vnd.3gpp.mcvideo-info+xml", `<mcvideoinfo xmlns="urn:3gpp:ns:mcvideoInfo:1.0"><mcvideo-Params>`,
		`<mcvideo-request-uri type="Normal"><mcvideoURI>`, "<mcvideo-calling-user-id ", "<mcvideo-calling-group-id ", "<mcvideoBoolean>",
		"application/vnd.3gpp.mcvideo-location-info+xml", `"urn:3gpp:ns:mcvideoLocationInfo:1.0"`, "<McvideoSignallingEvent>", "<mcvideo-reporting-uri>",
	},
}

// fullBody has something in each place that a service names or protection covers.
func fullBody(s Service) Body {
	corners := []geo.Point{{Lat: 48, Lon: 2}, {Lat: 49, Lon: 2}, {Lat: 49, Lon: 3}}
	return Body{
		Info: Info{
			RequestURI: "sip:secret-1@h", CallingUser: "sip:secret-2&<ü>@h", CallingGroup: "sip:secret-3@h",
			FunctionalAlias: "sip:secret-4@h", OriginatedBy: "sip:secret-5@h", Alert: AlertCancelled,
		},
		Targets: []string{"sip:secret-6@h", "tel:+15550100;secret=\"7\""},
		Document: Document{
			Service:        s,
			Configurations: []Configuration{{Triggers: []Trigger{{Type: InitialLogOn, ID: "on"}, {Type: EnterSpecificArea, ID: "in", Area: &geo.Area{Corners: corners}}}}},
			Requests:       []Request{{ID: "r"}},
			Reports: []Report{{
				Target: "sip:engine-7@h", Located: true, Extension: Extension{Group: "sip:secret-8@h", Technology: "TETRA"},
				Position: geo.Position{
					Point: corners[0], Uncertainty: geo.Known(20), Altitude: geo.Known(35), AltitudeUncertainty: geo.Known(5),
					Speed: geo.Known(50), Heading: geo.Known(90),
				},
			}},
		},
	}
}

func written(t testing.TB, b Body) (contentType, body string) {
	t.Helper()
	data, contentType, err := b.Append(nil, Release18)
	testenv.Must(t, err)
	return contentType, string(data)
}

// readBack returns b as it is read after being written in clear, with its numbers rounded.
func readBack(t testing.TB, b Body) Body {
	t.Helper()
	b.Protection = nil
	contentType, body := written(t, b)
	read, err := Parser{}.Body(contentType, []byte(body))
	testenv.Must(t, err)
	return read
}

func TestEachServiceHasItsOwnNamesForTheSameXML(t *testing.T) {
	for s, names := range spellings {
		_, body := written(t, fullBody(s))
		for _, name := range names {
			if !strings.Contains(body, name) {
				t.Errorf("%v lacks %s", s, name)
			}
		}
		if strings.Contains(strings.ToLower(body), "mcptt") {
			t.Errorf("%v has a name of MCPTT's: %s", s, body)
		}
		want := readBack(t, fullBody(MCPTT))
		want.Service = s
		if got := readBack(t, fullBody(s)); !reflect.DeepEqual(got, want) || got.Reports[0].Extension.Technology != "TETRA" {
			t.Errorf("%v: got %+v, want %+v", s, got, want)
		}
		alone, err := fullBody(s).Document.Append(nil, Release18)
		testenv.Must(t, err)
		if d, err := (Parser{}).Document(alone); err != nil || d.Service != s {
			t.Errorf("a document of %v alone: %v, %v", s, d.Service, err)
		}
	}
}

func TestServicesAreNotMixed(t *testing.T) {
	contentType, body := written(t, fullBody(MCData))
	for change, want := range map[[2]string]string{
		{"mcdata-location-info+xml", "mcvideo-location-info+xml"}: "two services, mcdata and mcvideo",
		{"mcdataLocationInfo", "mcpttLocationInfo"}:               "not <location-info> in urn:3gpp:ns:mcdataLocationInfo:1.0",
	} {
		_, err := Parser{}.Body(contentType, []byte(strings.Replace(body, change[0], change[1], 1)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
