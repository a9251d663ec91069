package decode

import (
	"cmp"
	"encoding/json"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

type object map[string]json.RawMessage

type sample struct {
	SDS, Note string
	Bits      int
	// Want has the numbers that must be given, null for those that must not, and "error" for a bad PDU.
	Want object
	// tolerance is in degrees, if it is not the usual.
	tolerance float64
}

func shared(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(testenv.Shared(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func linesOf[T sample | object](t *testing.T, text string) (all []T) {
	t.Helper()
	for line := range strings.Lines(text) {
		var each T
		if err := json.Unmarshal([]byte(line), &each); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		all = append(all, each)
	}
	return all
}

// check compares what a command printed, and how it ended, with what the samples state.
func check(t *testing.T, result rig.Result, samples []sample) []object {
	t.Helper()
	all, status := linesOf[object](t, result.Stdout), 0
	if len(all) != len(samples) || len(all) == 0 {
		t.Fatalf("%d objects for %d samples: %+v", len(all), len(samples), result)
	}
	for i, s := range samples {
		bad := s.Want["error"] != nil
		if bad {
			status = 1
		}
		if bad != (all[i]["error"] != nil) || bad && all[i]["latitude"] != nil {
			t.Errorf("%s: got %s", s.Note, all[i])
		}
		for key, want := range s.Want {
			if got := all[i][key]; !bad && !agree(key, got, want, cmp.Or(s.tolerance, 1e-6)) {
				t.Errorf("%s: %s is %s, want %s", s.Note, key, got, want)
			}
		}
	}
	if result.Status != status || (result.Stderr != "") != (status != 0) {
		t.Errorf("status %d, want %d; standard error: %s", result.Status, status, result.Stderr)
	}
	return all
}

func agree(key string, got, want json.RawMessage, degrees float64) bool {
	if string(want) == "null" {
		return got == nil
	}
	tolerance := 1e-3
	if key == "latitude" || key == "longitude" {
		tolerance = degrees
	}
	var x, y float64
	return json.Unmarshal(got, &x) == nil && json.Unmarshal(want, &y) == nil && math.Abs(x-y) <= tolerance
}

func TestSamples(t *testing.T) {
	// What stands before the bare PDU in each format.
	for format, prefixes := range map[string][]string{"sds": {""}, "lip": {"0A"}, "lrrp": {"0380", "83001180"}} {
		t.Run(format, func(t *testing.T) {
			var samples []sample
			var pdus []string
			for _, s := range linesOf[sample](t, shared(t, "samples/sds.jsonl")) {
				for _, prefix := range prefixes {
					if pdu, has := strings.CutPrefix(s.SDS, prefix); has {
						samples, pdus = append(samples, s), append(pdus, pdu)
					}
				}
			}
			check(t, rig.Run(t, "", append([]string{"decode", format, "--json"}, pdus...)...), samples)
			check(t, rig.Run(t, strings.Join(pdus, "\n"), "decode", format, "--json"), samples)
		})
	}
}

func TestSimpleLocation(t *testing.T) {
	samples := linesOf[sample](t, shared(t, "samples/simple-location.jsonl"))
	var pdus []string
	for i := range samples {
		s := &samples[i]
		s.tolerance, pdus = 2e-5, append(pdus, s.SDS)
		if s.Bits == 0 {
			continue
		}
		exact := []string{"decode", "sds", "--json", "--bits", strconv.Itoa(s.Bits), s.SDS, "--profile"}
		check(t, rig.Run(t, "", append(exact, "simple-location")...), []sample{*s})
		refused := check(t, rig.Run(t, "", append(exact, "lrrp")...), []sample{{Want: object{"error": []byte("true")}}})
		if !strings.Contains(string(refused[0]["error"]), "simple-location might fit") {
			t.Errorf("%s: got %s", s.Note, refused[0])
		}
	}
	check(t, rig.Run(t, strings.Join(pdus, "\n"), "decode", "sds", "--json", "--profile", "simple-location"), samples)
}

func TestPEILog(t *testing.T) {
	bySDS := map[string]sample{}
	for _, s := range linesOf[sample](t, shared(t, "samples/sds.jsonl")) {
		bySDS[s.SDS] = s
	}
	log := shared(t, "samples/pei.log")
	var samples []sample
	for line := range strings.FieldsSeq(log) {
		if s, known := bySDS[line]; known {
			samples = append(samples, s)
		}
	}
	var senders []string
	for _, each := range check(t, rig.Run(t, log, "decode", "sds", "--json"), samples) {
		senders = append(senders, string(each["from"]))
	}
	if got := strings.Join(senders, " "); got != "2001 2002 2003 2004 2005" {
		t.Errorf("the senders are %s", got)
	}
}
