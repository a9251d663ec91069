package telemetry

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

type auditLine struct {
	Audit, Peer, Requester, Target, From, Outcome string
	Count                                         int
	First, Last                                   time.Time
}

func auditLines(t *testing.T, text string) (lines []auditLine) {
	t.Helper()
	for line := range strings.Lines(text) {
		var l auditLine
		testenv.Must(t, json.Unmarshal([]byte(line), &l))
		lines = append(lines, l)
	}
	return lines
}

func TestRepeatedRefusalsAreSummarisedAndHideNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		logs, stderr := openLogs(t, Config{})
		start := time.Now()
		for port := range 1010 {
			logs.Audit.Info("access", "from", fmt.Sprint("192.0.2.1:", port), "outcome", "forbidden")
			time.Sleep(time.Millisecond)
		}
		logs.Audit.Info("locate", "requester", "ann", "target", "sip:a@x.org", "outcome", "forbidden")
		time.Sleep(summaryDelay)
		synctest.Wait()
		lines := auditLines(t, stderr.String())
		if len(lines) != maxRepeats+2 || lines[0].From != "192.0.2.1:0" || lines[maxRepeats].Target != "sip:a@x.org" {
			t.Fatalf("got %+v", lines)
		}
		s := lines[maxRepeats+1]
		if s.From != "192.0.2.1" || s.Count != 1000 || s.First.Sub(start) != 10*time.Millisecond || s.Last.Sub(start) != 1009*time.Millisecond {
			t.Errorf("the summary is %+v", s)
		}

		time.Sleep(linePeriod)
		stderr.Reset()
		logs.Audit.Info("access", "from", "192.0.2.1:7", "outcome", "forbidden")
		if lines := auditLines(t, stderr.String()); len(lines) != 1 || lines[0].Count != 0 {
			t.Errorf("after the flood: %+v", lines)
		}
	})
}

func TestAnyFloodIsBoundedAndKeepsItsCounts(t *testing.T) {
	type kind struct{ action, peer, outcome string }
	for seed := range 5 {
		variety := rapid.SliceOfN(rapid.SampledFrom([]int{1, 30, 5000}), 2, 2).Example(seed)
		synctest.Test(t, func(t *testing.T) {
			logs, stderr := openLogs(t, Config{})
			want, taken := map[kind]int{}, 0
			for i := range 4000 {
				k := kind{[]string{"locate", "subscribe"}[i%2], []string{"lms", "tetra", "operator"}[i%3], []string{"forbidden", "unknown"}[i%5%2]}
				audit, count := logs.Audit.With("peer", k.peer), 1
				switch {
				case i%11 == 0:
					k.outcome = "ok"
					taken++
				case i%13 == 0:
					count = 7
				}
				audit.Info(k.action, "requester", fmt.Sprint(i%variety[0]), "target", fmt.Sprint(i%variety[1]), "outcome", k.outcome, "count", count)
				want[k] += count
				time.Sleep(3 * time.Millisecond)
			}
			testenv.Must(t, logs.Close())
			got, refusals := map[kind]int{}, -taken
			for _, l := range auditLines(t, stderr.String()) {
				got[kind{l.Audit, l.Peer, l.Outcome}] += cmp.Or(l.Count, 1)
				refusals++
				if l.Outcome == "ok" && !l.First.IsZero() {
					t.Errorf("requests that were taken are summarised: %+v", l)
				}
			}
			if most := maxLines + 3*3*summariesPerDetail; !maps.Equal(got, want) || refusals > most {
				t.Errorf("with variety %v: %d lines count %v, want at most %d that count %v", variety, refusals, got, most, want)
			}
		})
	}
}
