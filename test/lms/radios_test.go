package lms

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// The LMS locates and tracks radios: TS 23.283 clause 10.11.4.2, toward TETRA.

// said is a line of sds.jsonl: what a radio sent, and what that means.
type said struct {
	SDS  string
	Want struct {
		Latitude, Longitude *float64
		Altitude            *float64 `json:"altitude_m"`
		Uncertainty         float64  `json:"uncertainty_m"`
		Reason              *int
	}
}

func lipReports(t *testing.T) (all []said) {
	for line := range bytes.Lines(sample(t, "sds.jsonl")) {
		var s said
		testenv.Must(t, json.Unmarshal(line, &s))
		if strings.HasPrefix(s.SDS, "0A") && s.Want.Reason != nil {
			all = append(all, s)
		}
	}
	return all
}

// field returns some bits of the PDU.
func (s said) field(at, width int) int {
	n, _ := new(big.Int).SetString(s.SDS[2:], 16)
	n.Rsh(n, uint(4*len(s.SDS[2:])-at-width))
	return int(n.And(n, big.NewInt(1<<width-1)).Int64())
}

// timed reports whether the PDU is a long report with a time of position.
func (s said) timed() bool { return s.field(0, 2) != 0 && s.field(6, 2) == 2 }

// dated returns the PDU with another time of position. LIP gives only the day
// of the month, so a recorded one means something else on each day that it is read.
func (s said) dated(at time.Time) said {
	if !s.timed() {
		return s
	}
	const width = 22
	at = at.UTC()
	change := int64(s.field(8, width) ^ (at.Day()<<17 | at.Hour()<<12 | at.Minute()<<6 | at.Second()))
	n, _ := new(big.Int).SetString(s.SDS, 16)
	n.Xor(n, new(big.Int).Lsh(big.NewInt(change), uint(4*len(s.SDS[2:])-8-width)))
	s.SDS = fmt.Sprintf("%0*X", len(s.SDS), n)
	return s
}

// claims returns the least uncertainty and the latest time that the radio vouched
// for, in a report heard by now. Where it did not say, they are infinite and zero.
func (s said) claims(now time.Time) (metres float64, taken time.Time) {
	metres = math.Inf(1)
	if short := s.field(0, 2) == 0; short {
		if code := s.field(53, 3); code < 6 {
			metres = 2 * math.Pow(10, float64(code))
		}
		if elapsed := s.field(2, 2); elapsed < 3 {
			taken = now.Add(-[]time.Duration{5 * time.Second, 5 * time.Minute, 30 * time.Minute}[elapsed])
		}
		return metres, taken
	}
	if s.Want.Uncertainty > 0 {
		metres = s.Want.Uncertainty
	}
	if s.timed() {
		day := now.UTC()
		for day.Day() != s.field(8, 5) {
			day = day.AddDate(0, 0, -1)
		}
		taken = time.Date(day.Year(), day.Month(), day.Day(), s.field(13, 5), s.field(18, 6), s.field(24, 6), 0, time.UTC)
	}
	return metres, taken
}

// check holds a Report to what the radio said.
func (w world) check(r report, s said) {
	w.Helper()
	if s.Want.Latitude == nil {
		if r.Coordinate != nil || r.Cause != "no-fix" {
			w.Errorf("%s has no fix, and became %+v", s.SDS, r)
		}
		return
	}
	if r.Coordinate == nil {
		w.Fatalf("%s became %+v", s.SDS, r)
	}
	if off := r.point().Distance(geo.Point{Lat: *s.Want.Latitude, Lon: *s.Want.Longitude}); off > 2.5 {
		w.Errorf("%s is %.1f m off", s.SDS, off)
	}
	metres, taken := s.claims(time.Now())
	if r.accuracy() < metres || r.accuracy() > 1.1*metres+1 {
		w.Errorf("%s is good to %v m, and the Report says %v", s.SDS, metres, r.accuracy())
	}
	if r.Time.After(taken) || r.Time.IsZero() != taken.IsZero() {
		w.Errorf("%s is from %v, and the Report says %v", s.SDS, taken, r.Time)
	}
	if got, want := r.Coordinate.Altitude, s.Want.Altitude; (got == nil) != (want == nil) || got != nil && math.Abs(float64(*got)-*want) > 0.5 {
		w.Errorf("%s has the wrong altitude", s.SDS)
	}
}

func TestRequestIsAnsweredWithWhatTheRadiosSaid(t *testing.T) {
	eachPeer(t, patient, func(w world) {
		// Radios 2001 to 2004 speak in pei.log, and one more radio says each report of sds.jsonl.
		samples, log := lipReports(w.T), string(sample(w.T, "pei.log"))
		for i, s := range samples {
			samples[i] = s.dated(time.Now().Add(-time.Minute))
			log = strings.ReplaceAll(log, s.SDS, samples[i].SDS)
		}
		want := map[string]said{}
		var issis []int
		for i, digits := range slices.DeleteFunc(strings.Fields(log), func(word string) bool { return !strings.HasPrefix(word, "0A") }) {
			want[idOf(2001+i)] = samples[slices.IndexFunc(samples, func(s said) bool { return s.SDS == digits })]
			issis = append(issis, 2001+i)
		}
		for i, s := range samples {
			want[idOf(2011+i)], issis = s, append(issis, 2011+i)
		}

		w.ask("request.xml", issis...)
		for _, issi := range issis {
			gets[*lip.ImmediateRequest](w.air, issi)
		}
		w.air.play(log)
		for i, s := range samples {
			w.air.says(2011+i, s.SDS, 4*len(s.SDS))
		}

		quarters, emergencies := map[[2]bool]bool{}, 0
		for answered := map[string]bool{}; len(answered) < len(want) || emergencies == 0; {
			r := w.nextReport()
			s := want[r.Target]
			w.check(r, s)
			switch {
			case (r.Type == "Emergency") != (*s.Want.Reason == 2):
				w.Errorf("%s became %+v", s.SDS, r)
			case r.To == toLMS && r.Type == "Emergency":
				emergencies++
			case r.To != toDispatcher || r.ID != "r-17" || answered[r.Target]:
				w.Errorf("not the one answer: %+v", r)
			default:
				answered[r.Target] = true
			}
			if r.Coordinate != nil {
				quarters[[2]bool{r.point().Lat < 0, r.point().Lon < 0}] = true
			}
		}
		if len(quarters) != 4 {
			w.Errorf("positions came from %d quarters of the globe", len(quarters))
		}
	})
}

func TestSubscriptionSurvivesARestartAndEndsWithItsCancel(t *testing.T) {
	eachPeer(t, patient, func(w world) {
		samples := lipReports(w.T)
		reports := func(issi, reason int, triggerIDs ...string) report {
			w.Helper()
			s := samples[slices.IndexFunc(samples, func(s said) bool { return *s.Want.Reason == reason })]
			w.air.says(issi, s.SDS, 4*len(s.SDS))
			r := w.nextReport()
			if w.check(r, s); r.Target != idOf(issi) || r.ID != "" || !isSubset(triggerIDs, r.TriggerIDs) {
				w.Errorf("got %+v, want %v of %d", r, triggerIDs, issi)
			}
			return r
		}

		w.ask("subscribe.xml", 2001, 2002)
		w.air.holds(2001, time.Minute, 500)
		w.air.holds(2002, time.Minute, 500)
		w.ask("loose-subscribe.xml", 2003)
		w.air.holds(2003, 45*time.Second, 0)
		if r := reports(2001, 129, "every-minute"); r.To != toDispatcher {
			w.Errorf("got %+v", r)
		}

		w.restart()
		reports(2002, 130, "moved")
		reports(2003, 129, "p")

		w.ask("cancel.xml", 2001, 2002, 2003)
		for issi := 2001; issi <= 2003; issi++ {
			w.air.holds(issi, 0, 0)
		}
		w.restart()
		w.air.says(2002, samples[0].SDS, 4*len(samples[0].SDS))
		if r := reports(2002, 2); r.Type != "Emergency" || r.To != toLMS || len(r.TriggerIDs) > 0 {
			w.Errorf("after the cancel, only an emergency is reported: %+v", r)
		}
	})
}

func isSubset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(v string) bool { return !slices.Contains(all, v) })
}

func TestBadInputIsRefusedAndASilentRadioIsAnsweredFor(t *testing.T) {
	eachPeer(t, "{answer_timeout: 500ms, attempts: 2}", func(w world) {
		request := sample(w.T, "request.xml")
		for _, c := range []struct {
			host, uri, contentType string
			body                   []byte
			status                 int
			warning                string
		}{
			{"127.0.0.1", idOf(2001), typeLocation, request[:len(request)-10], 400, "malformed XML"},
			{"127.0.0.1", idOf(3000), typeLocation, request, 404, "141 unknown target: " + idOf(3000)},
			{"127.0.0.1", idOf(2001), "text/plain", request, 415, "text/plain"},
			{"127.0.0.2", idOf(2001), typeLocation, request, 403, "unknown peer"},
		} {
			w.lms.host = c.host
			if got := w.lms.send(c.uri, c.contentType, c.body, c.status); !strings.Contains(got, c.warning) {
				w.Errorf("%d came with %q, want %q", c.status, got, c.warning)
			}
		}

		w.lms.host = "127.0.0.1"
		w.air.play("\r\n+CTSDSR: 12,2001,0,9999,0,84\r\nnot hex\r\n")
		w.air.says(2001, "0A3FD5", 24)
		w.ask("loose-request.xml", 2001)
		gets[*lip.ImmediateRequest](w.air, 2001)
		gets[*lip.ImmediateRequest](w.air, 2001)
		if r := w.nextReport(); r.ID != "" || r.Target != idOf(2001) || r.Coordinate != nil || r.Cause != "silent" {
			w.Errorf("got %+v", r)
		}
	})
}
