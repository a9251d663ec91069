package lms

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// What the gateway writes is read here with none of its code.

const (
	typeLocation = "application/vnd.3gpp.mcptt-location-info+xml"
	typeInfo     = "application/vnd.3gpp.mcptt-info+xml"
)

// body is a MESSAGE's location document and mcptt-info in one.
type body struct {
	RequestURI  string `xml:"mcptt-Params>mcptt-request-uri>mcpttURI"`
	CallingUser string `xml:"mcptt-Params>mcptt-calling-user-id>mcpttURI"`
	Request     *struct {
		ID string `xml:"RequestId,attr"`
	}
	Configuration *configuration
	Report        *report
}

type configuration struct {
	Coordinate *struct{} `xml:"NonEmergencyLocationInformation>GeographicalCoordinate"`
	Periodic   *struct {
		ID      string `xml:"TriggerId,attr"`
		Seconds int    `xml:",chardata"`
	} `xml:"TriggeringCriteria>PeriodicReport"`
}

type report struct {
	ID         string   `xml:"ReportID,attr"`
	Type       string   `xml:"ReportType,attr"`
	TriggerIDs []string `xml:"TriggerId"`
	Target     string   `xml:"mcptt-reporting-uri"`
	Coordinate *struct {
		Longitude int  `xml:"longitude>threebytes"`
		Latitude  int  `xml:"latitude>threebytes"`
		Altitude  *int `xml:"anyExt>altitude>twobytes"`
		Accuracy  *int `xml:"anyExt>horizontalaccuracy>onebyteunsignedhalfrange"`
	} `xml:"CurrentLocation>CurrentCoordinate"`
	Time  time.Time `xml:"CurrentLocation>anyExt>locTimestamp"`
	Cause string    `xml:"anyExt>cause"`
	// To is the header of its MESSAGE.
	To string `xml:"-"`
}

// point follows TS 23.032 clause 6.1.
func (r report) point() geo.Point {
	lat, lon := float64(r.Coordinate.Latitude%(1<<23))*90/(1<<23), float64(r.Coordinate.Longitude)*360/(1<<24)
	if r.Coordinate.Latitude >= 1<<23 {
		lat = -lat
	}
	if lon >= 180 {
		lon -= 360
	}
	return geo.Point{Lat: lat, Lon: lon}
}

// accuracy is in metres, and infinite where the Report claims none.
func (r report) accuracy() float64 {
	if r.Coordinate.Accuracy == nil {
		return math.Inf(1)
	}
	return 10 * (math.Pow(1.1, float64(*r.Coordinate.Accuracy)) - 1)
}

// parts returns a message's XML documents by their media type.
func (m message) parts(t *testing.T) map[string][]byte {
	mediaType, params, err := mime.ParseMediaType(m.header.Get("Content-Type"))
	testenv.Must(t, err)
	if mediaType != "multipart/mixed" {
		return map[string][]byte{mediaType: m.body}
	}
	all := map[string][]byte{}
	for in := multipart.NewReader(bytes.NewReader(m.body), params["boundary"]); ; {
		part, err := in.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped one is a body cut short
			return all
		}
		testenv.Must(t, err)
		all[part.Header.Get("Content-Type")], err = io.ReadAll(part)
		testenv.Must(t, err)
	}
}

func (m message) read(t *testing.T) (b body) {
	for _, data := range m.parts(t) {
		testenv.Must(t, xml.Unmarshal(data, &b))
	}
	if b.Report != nil {
		b.Report.Target, b.Report.To = cmp.Or(b.Report.Target, b.CallingUser), m.header.Get("To")
	}
	return b
}

// validate holds each part of each message to its 3GPP schema.
func validate(t *testing.T, release int, messages []message) {
	schemas := map[string]string{typeInfo: "mcpttinfo-wrapper.xsd", typeLocation: "mcpttlocation-24379-k00.xsd"}
	if release == 17 {
		schemas[typeLocation] = "mcpttlocation-24379-hf0.xsd"
	}
	files, folder := map[string][]string{}, t.TempDir()
	for i, m := range messages {
		for mediaType, data := range m.parts(t) {
			path := filepath.Join(folder, fmt.Sprint(i, filepath.Base(mediaType)))
			testenv.Must(t, os.WriteFile(path, data, 0o600))
			files[mediaType] = append(files[mediaType], path)
		}
	}
	for mediaType, paths := range files {
		arguments := append([]string{"--noout", "--nonet", "--schema", testenv.Shared(t, "schemas/"+schemas[mediaType])}, paths...)
		if out, err := exec.Command(testenv.Program(t, "xmllint"), arguments...).CombinedOutput(); err != nil {
			t.Errorf("xmllint: %v\n%s", err, out)
		}
	}
}

func sample(t *testing.T, name string) []byte {
	data, err := os.ReadFile(testenv.Shared(t, "samples/"+name))
	testenv.Must(t, err)
	return data
}

const typeMixed = "multipart/mixed;boundary=part"

// beside returns a body of typeMixed: a location document, and another.
func beside(location []byte, mediaType, other string) []byte {
	return fmt.Appendf(nil, "--part\r\nContent-Type: %s\r\n\r\n%s\r\n--part\r\nContent-Type: %s\r\n\r\n%s\r\n--part--\r\n",
		mediaType, other, typeLocation, location)
}

func forTargets(location []byte, targets ...string) []byte {
	return beside(location, "application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+
		strings.Join(targets, `"/><entry uri="`)+`"/></list></resource-lists>`)
}

func fromUser(location []byte, user string) []byte {
	return beside(location, typeInfo, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-calling-user-id type="Normal"><mcpttURI>`+
		user+`</mcpttURI></mcptt-calling-user-id></mcptt-Params></mcpttinfo>`)
}
