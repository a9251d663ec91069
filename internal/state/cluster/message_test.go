package cluster

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func roundTrip(t rapid.TB, sent []iwf.Message) {
	var data []byte
	for _, m := range sent {
		var err error
		if data, err = appendMessage(data, m); err != nil {
			t.Fatal(err)
		}
	}
	var got []iwf.Message
	if err := eachMessage(data, func(m iwf.Message) { got = append(got, m) }); err != nil || len(got) != len(sent) {
		t.Fatalf("%d messages of %d: %v", len(got), len(sent), err)
	}
	for i := range sent {
		if a, b := asText(sent[i]), asText(got[i]); a != b {
			t.Fatalf("%s came back as %s", a, b)
		}
	}
}

func asText(m iwf.Message) string {
	m.Report.Time, m.Report.Received = m.Report.Time.UTC(), m.Report.Received.UTC()
	text, _ := json.Marshal(m)
	return string(text)
}

func TestMessagesSurviveForwarding(t *testing.T) {
	message := rapid.Custom(func(t *rapid.T) iwf.Message {
		flag := func() bool { return rapid.Bool().Draw(t, "flag") }
		number := func() float64 { return rapid.Float64Range(-180, 180).Draw(t, "number") }
		m := iwf.Message{
			ISSI: idmap.ISSI(rapid.Uint32().Draw(t, "issi")), From: idmap.Home(rapid.String().Draw(t, "from")), Via: rapid.String().Draw(t, "via"),
			HasReport: flag(), WantsAck: flag(), Report: iwf.Report{Located: flag(), Exact: flag(), History: flag(), Reason: iwf.Reason(rapid.Byte().Draw(t, "reason"))},
		}
		m.Report.Position.Point = geo.Point{Lat: number(), Lon: number()}
		for _, measure := range measuresOf(&m.Report.Position) {
			*measure = geo.Maybe(number(), flag())
		}
		for _, at := range timesOf(&m.Report) {
			if flag() {
				*at = time.Unix(rapid.Int64Range(0, 1<<35).Draw(t, "seconds"), 123)
			}
		}
		if flag() {
			m.Answer = &iwf.Answer{Op: iwf.OpAdd, Triggers: []iwf.Trigger{{Kind: iwf.KindInterval, Value: 30}}}
		}
		return m
	})
	property.Check(t, func(t *rapid.T) { roundTrip(t, rapid.SliceOf(message).Draw(t, "messages")) })
}

// Each plain field is set alone, so that one which is added later is tried too.
func TestEveryFieldIsForwarded(t *testing.T) {
	var m iwf.Message
	var try func(name string, v reflect.Value)
	try = func(name string, v reflect.Value) {
		switch {
		case !v.CanSet(): // A time or a measure.
			return
		case v.Kind() == reflect.Struct:
			for field, inner := range v.Fields() {
				try(name+"."+field.Name, inner)
			}
			return
		case v.Kind() == reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			try(name, v.Elem())
		case v.Kind() == reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
			try(name, v.Index(0))
		case v.Kind() == reflect.Bool:
			v.SetBool(true)
		case v.Kind() == reflect.String:
			v.SetString("x")
		default:
			v.Set(reflect.ValueOf(1).Convert(v.Type()))
		}
		var got iwf.Message
		testenv.Must(t, eachMessage(testenv.Value(appendMessage(nil, m)), func(m iwf.Message) { got = m }))
		if !reflect.DeepEqual(got, m) {
			t.Errorf("%s is lost", name)
		}
		v.SetZero()
	}
	try("Message", reflect.ValueOf(&m).Elem())
}

// A node of the first release reads and writes these.
func TestEnvelopesKeepTheirWireForm(t *testing.T) {
	for want, e := range map[string]envelope{
		`{"from":"n","id":1,"within":5,"call":true}`:                                                          {From: "n", ID: 1, Within: 5, Request: true},
		`{"from":"","reply_to":1,"error":"` + iwf.ErrBusy.Error() + `","kind":"` + iwf.ErrBusy.Error() + `"}`: envelope{ID: 1}.reply(nil, iwf.ErrBusy),
		`{"from":"n","downlink":{"from":1,"to":2,"bits":3,"priority":0}}`:                                     {From: "n", Downlink: &downlink{From: 1, To: 2, Bits: 3}},
	} {
		if got := string(testenv.Value(json.Marshal(e))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAPeriodicReportIsSmallAndCostsNoAllocation(t *testing.T) {
	m := report(1, iwf.ReasonInterval, 0)
	m.Report.Received = time.Now()
	data := make([]byte, 0, 100)
	if n := testing.AllocsPerRun(10, func() { data, _ = appendMessage(data[:0], m) }); n != 0 || len(data) > 50 {
		t.Errorf("%v allocations, %d bytes", n, len(data))
	}
}

// Whatever is read from a stream can be forwarded again unchanged.
func FuzzMessages(f *testing.F) {
	seed, _ := appendMessage(nil, report(1, iwf.ReasonEmergency, 3))
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		var read []iwf.Message
		_ = eachMessage(data, func(m iwf.Message) { read = append(read, m) })
		roundTrip(t, read)
	})
}
