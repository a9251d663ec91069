package httpmc

import (
	"cmp"
	"encoding/json"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/goccy/go-yaml"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

func firstID(ids []string) string { return cmp.Or(ids...) }

func notificationOf(r *mcx.Report) []byte {
	return endNotification(appendEntry(beginNotification(nil, "sip:a@b", "s"), []string{r.Target}, r, past{}))
}

// standardSchema returns a type of one of 3GPP's files, with the types of that file that it refers to.
func standardSchema(t *testing.T, file, name string) *openapi3.Schema {
	data, err := os.ReadFile(testenv.Shared(t, "schemas/"+file))
	testenv.Must(t, err)
	var load func(name string) *openapi3.Schema
	load = func(name string) *openapi3.Schema {
		_, rest, found := strings.Cut(strings.ReplaceAll(string(data), "\r", ""), "\n    "+name+":\n")
		if !found {
			t.Fatalf("%s has no %s", file, name)
		}
		block, _, _ := strings.Cut(rest, "\n\n")
		converted, err := yaml.YAMLToJSON([]byte(block))
		testenv.Must(t, err)
		schema := new(openapi3.Schema)
		testenv.Must(t, json.Unmarshal(converted, schema))
		for key, property := range schema.Properties {
			if property.Value != nil && property.Value.Items != nil {
				property = property.Value.Items
			}
			if other, local := strings.CutPrefix(property.Ref, "#/components/schemas/"); local {
				property.Value = load(other)
			} else if property.Ref != "" {
				delete(schema.Properties, key)
			}
		}
		schema.AdditionalProperties.Has = new(false)
		return schema
	}
	return load(name)
}

func TestAnyPositionIsWrittenAsTS29572HasIt(t *testing.T) {
	schemas := map[string]*openapi3.Schema{}
	for member, name := range map[string]string{
		"geographicalCoordinate": "GeographicalCoordinates", "bearingAndSpeed": "HorizontalWithVerticalVelocity", "horizontalaccuracy": "Accuracy", "altitude": "Altitude",
	} {
		schemas[member] = standardSchema(t, "TS29572_Nlmf_Location.yaml", name)
	}
	if apitest.Holds(schemas["bearingAndSpeed"], []byte(`{"hSpeed":1,"bearing":0.5,"vSpeed":0,"vDirection":"UPWARD"}`)) == nil {
		t.Fatal("the schema takes a bearing that is not whole")
	}
	contract, err := apitest.Contract()
	testenv.Must(t, err)
	property.Check(t, func(t *rapid.T) {
		measure := func(name string, least, most float64) geo.Measure {
			return geo.Maybe(rapid.Float64Range(least, most).Draw(t, name), rapid.IntRange(0, 3).Draw(t, "known") > 0)
		}
		r := mcx.Report{Target: "sip:" + rapid.String().Draw(t, "user"), Located: true, Time: time.Unix(0, rapid.Int64Min(0).Draw(t, "time")), Position: geo.Position{
			Point:       geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")},
			Uncertainty: measure("uncertainty", 0, 2e7), Altitude: measure("altitude", -4e4, 4e4), AltitudeUncertainty: measure("vertical", 0, 1e3),
			Speed: measure("speed", 0, 3000), Heading: measure("heading", -360, 720), Climb: measure("climb", -300, 300),
		}}
		body := notificationOf(&r)
		for member, schema := range schemas {
			if value := (apitest.Message{Body: body}).At("mcUEResponseList/0/locationInfo/currentCoordinate/" + member); value != "" || member == "geographicalCoordinate" {
				if err := apitest.Holds(schema, []byte(value)); err != nil {
					t.Fatal(err)
				}
			}
		}
		if err := cmp.Or(
			apitest.Holds(contract.Components.Schemas["Notification"].Value, body),
			apitest.Holds(contract.Components.Schemas["Report"].Value, appendReport(nil, "c", &r, past{})),
		); err != nil {
			t.Fatal(err)
		}
		read, _, p := readNotification(body, firstID)
		if p != nil {
			t.Fatal(p)
		}
		sent, _ := r.Position.Uncertainty.Get()
		got, _ := read[0].Position.Uncertainty.Get()
		if read[0].Target != r.Target || read[0].Position.Distance(r.Position.Point) > 0.02 || got < sent*(1-1e-15) || read[0].Time.After(r.Time) {
			t.Fatalf("%s was read as %+v", body, read[0])
		}
	})
}

func TestProblemsAreThoseOfTS29571(t *testing.T) {
	testenv.Must(t, apitest.Holds(standardSchema(t, "TS29571_CommonData.yaml", "ProblemDetails"), encode(missing("/expTime"))))
}

func TestANotificationAllocatesNothing(t *testing.T) {
	r := mcx.Report{Target: "sip:a@b", Located: true, Time: time.Now(), Position: geo.Position{Point: geo.Point{Lat: 1.5, Lon: 2.5}, Uncertainty: geo.Known(3)}}
	b, ids := make([]byte, 0, 1024), []string{r.Target}
	if n := testing.AllocsPerRun(10, func() { endNotification(appendEntry(beginNotification(b, "sip:c@d", "s"), ids, &r, past{})) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// depthOf counts by encoding/json's tokens, and so shares nothing with tooDeep.
func depthOf(data []byte) (deepest int) {
	tokens := json.NewDecoder(strings.NewReader(string(data)))
	tokens.UseNumber()
	for depth := 0; ; deepest = max(deepest, depth) {
		switch token, err := tokens.Token(); {
		case err != nil:
			return deepest
		case token == json.Delim('{'), token == json.Delim('['):
			depth++
		case token == json.Delim('}'), token == json.Delim(']'):
			depth--
		}
	}
}

// FuzzRead holds each reader to this: a refusal is a 400 that names its cause, nothing too deep is taken, and
// a position that is taken is in range, was in the input, and is the same once written and read again.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		`{"mcUEResponseList":[{"mcServiceIds":["sip:a@b"],"locationInfo":{"currentCoordinate":{"geographicalCoordinate":{"lon":-70.5,"lat":3e1},"horizontalaccuracy":8,` +
			`"altitude":4,"bearingAndSpeed":{"hSpeed":1,"bearing":360,"vSpeed":2,"vDirection":"DOWNWARD"}}},"x-tetra-iwf":{"emergency":true,"locTimestamp":"2020-01-01T00:00:00+01:00"}}]}`,
		`{"mcUserResponseList":[{"mcServiceIDs":["a"],"x-tetra-iwf":{"status":1,"locationHistoryData":[{"locationData":{"currentCoordinate":{"geographicalCoordinates":{"lon":0,"lat":0}}}}]}}]}`,
		`{"configScope":"UPDATE","triggeringCriteria":{"periodicReport":{"periodicReport":5},"cellChange":{"anyCellChange":{"triggerId":"\"["}},"adaptiveTrigger":{},"x":[]}}`,
		`{"mclocClientID":"c","mcServiceIds":["a"],"requestLocationHistory":{"numberOfReports":1,"endTime":"2020-01-01T00:00:00Z"},"requestedLocationStatus":{}}`,
		`{"mcUEResponseList":[],"a":` + strings.Repeat("[", 31) + strings.Repeat("]", 31) + `}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		reports, _, unread := readNotification(data, firstID)
		_, unconfigured := readConfiguration(data)
		var q question
		unasked := decode(data, &q)
		if unasked == nil {
			_, unasked = q.readHistory(maxEntries)
		}
		if unasked == nil && !json.Valid(encode(q)) {
			t.Error("the question cannot be sent back")
		}
		plain := []byte(strings.TrimPrefix(string(data), "\uFEFF"))
		for _, p := range []*problem{unread, unconfigured, unasked} {
			switch {
			case p == nil && (!json.Valid(plain) || depthOf(plain) > maxDepth):
				t.Error("it was taken")
			case p != nil && (p.Status != 400 || p.Detail == "" || p.Cause == "" || len(encode(p)) > 24*maxDetail):
				t.Errorf("%+v", p)
			case p != nil && strings.HasPrefix(p.Detail, "the JSON nests") && json.Valid(plain) && depthOf(plain) <= maxDepth:
				t.Error("it is not too deep")
			}
		}
		for _, r := range reports {
			if r.Target == "" || unread != nil && !r.Emergency || r.Located && (!r.Position.Valid() || !strings.ContainsAny(string(data), "0123456789")) {
				t.Fatalf("%+v", r)
			}
			again, _, p := readNotification(notificationOf(&r), firstID)
			if p != nil || len(again) != 1 {
				t.Fatalf("%s: %v", notificationOf(&r), p)
			}
			a := again[0]
			if a.Target != r.Target || a.Emergency != r.Emergency || a.Located != r.Located || math.Abs(a.Position.Lat-r.Position.Lat)+math.Abs(a.Position.Lon-r.Position.Lon) > 2e-7 {
				t.Fatalf("%+v became %+v", r, a)
			}
		}
	})
}
