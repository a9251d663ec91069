package testenv

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// StandIn returns the path of a file that takes the place of one in ../shared/samples,
// or "" if there is none. It is written from the sample's values, which are free to use.
func StandIn(t testing.TB, name string) string {
	t.Helper()
	text, ok := standIns()[name]
	if !ok {
		return ""
	}
	path := filepath.Join(t.TempDir(), filepath.Base(name))
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func standIns() map[string]string {
	number := func(name, kind string, value int) string {
		return element(name+` type="Normal"`, element(kind, fmt.Sprint(value)))
	}
	subscribe := element(`Configuration ConfigScope="Full"`,
		element("NonEmergencyLocationInformation", element("GeographicalCoordinate"), element("minimumIntervalLength", "10")),
		element("TriggeringCriteria", element(`PeriodicReport TriggerId="every-minute"`, "60"),
			element(`TravelledDistance TriggerId="moved"`, "500"), element("GeographicalAreaChange")))
	return map[string]string{
		"samples/sds.jsonl":             pduLines(pdus),
		"samples/simple-location.jsonl": pduLines(simpleLocationPDUs),
		"samples/pei.log":               peiLog(),
		"samples/mappings.csv":          mappingRows(),

		"samples/request.xml":   locationInfo(element(`Request RequestId="r-17" refresh="true"`)),
		"samples/subscribe.xml": strings.NewReplacer("</", "</loc:", "<", "<loc:", "xmlns", "xmlns:loc").Replace(locationInfo(subscribe)),
		"samples/cancel.xml":    locationInfo(element("Configuration", element("TriggeringCriteria", element("GeographicalAreaChange")))),
		"samples/report.xml": locationInfo(element(`Report ReportID="r-17" ReportType="NonEmergency"`,
			element("mcptt-reporting-uri", "sip:engine-7@tetra.example.org"),
			element("CurrentLocation",
				element("CurrentCoordinate", number("longitude", "threebytes", 13483787), number("latitude", "threebytes", 11506271),
					element("anyExt", number("altitude", "twobytes", 570), number("horizontalaccuracy", "onebyteunsignedhalfrange", 12))),
				element("anyExt", element("locTimestamp", "2026-03-14T09:26:53Z"))))),

		// The schema allows none of these, and real peers send them.
		"samples/loose-request.xml": locationInfo(element("Request")),
		"samples/loose-subscribe.xml": locationInfo(element("Configuration",
			element("NonEmergencyLocationInformation", element("ServingEcgi")),
			element("TriggeringCriteria", element(`PeriodicReport TriggerId="p"`, "45")), element("MinimumIntervalLength", "20"))),
		"samples/loose-report.xml": locationInfo(element(`Report ReportType="NonEmergency"`,
			element("CurrentLocation", element("CurrentCoordinate", element("longitude", "93206"), element("latitude", "4473924"))))),
	}
}

// element takes a name with any attributes after it.
func element(tag string, content ...string) string {
	if len(content) == 0 {
		return "<" + tag + "/>"
	}
	name, _, _ := strings.Cut(tag, " ")
	return "<" + tag + ">" + strings.Join(content, "") + "</" + name + ">"
}

func locationInfo(content string) string {
	return element(`location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"`, content)
}

func mappingRows() string {
	text := "mc_id,issi,profile,home,name\n"
	for i, radio := range [][2]string{{"Engine 7", "lip"}, {"Medic 3", "lip-dimetra"}, {"Patrol 12", "lrrp"}} {
		user := strings.ToLower(strings.ReplaceAll(radio[0], " ", "-"))
		text += fmt.Sprintf("sip:%s@tetra.example.org,%d,%s,tetra,%s\n", user, 2001+i, radio[1], radio[0])
	}
	return text + "sip:commander@mc.example.org,7001,,mc,Incident command\n"
}

// peiLog has five SDS, with addresses in three forms, among a status and the results of commands.
func peiLog() string {
	const network, padded = "9010001", "90100001"
	sds := func(prefix string, from, bits int, data string) string {
		if prefix == "" {
			return fmt.Sprintf("+CTSDSR: 12,%d,0,9999,0,%d\r\n%s", from, bits, data)
		}
		return fmt.Sprintf("+CTSDSR: 12,%s%08d,1,%s%08d,1,%d\r\n%s", prefix, from, prefix, 9999, bits, data)
	}
	return "\r\n" + strings.Join([]string{
		sds(network, 2001, 84, pdus[1].hex),
		sds("", 2002, 84, pdus[2].hex),
		"+CMGS: 0", "+CTSDSR: 13,2003,0,9999,0,16\r\n8004", "OK", "+CME ERROR: 42", "+CMGS: 0,5,7",
		sds("", 2003, 168, pdus[8].hex),
		sds(padded, 2004, 88, pdus[6].hex),
		sds(network, 2005, 81, pdus[len(pdus)-1].hex),
	}, "\r\n\r\n") + "\r\n"
}

// pdu is SDS user data, and what it decodes to.
type pdu struct {
	hex string
	// bits is zero where the digits tell.
	bits int
	// want has key=value for what must be given, and the key alone for what must not.
	want string
}

func pduLines(all []pdu) string {
	var text strings.Builder
	for _, p := range all {
		want := map[string]json.RawMessage{}
		for field := range strings.FieldsSeq(p.want) {
			key, value, given := strings.Cut(field, "=")
			if !given {
				value = "null"
			}
			want[key] = json.RawMessage(value)
		}
		text.Write(Value(json.Marshal(struct {
			SDS  string                     `json:"sds"`
			Bits int                        `json:"bits,omitempty"`
			Note string                     `json:"note"`
			Want map[string]json.RawMessage `json:"want"`
		}{p.hex, p.bits, p.hex, want})))
		text.WriteByte('\n')
	}
	return text.String()
}
