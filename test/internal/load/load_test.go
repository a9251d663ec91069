package load

import (
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

var wave = Wave{Number: 3, Start: time.Unix(1e9, 0), Length: time.Second, Tick: time.Millisecond, Rate: 2500, Alarms: 1}

func TestEachReportIsDueAtTheFirstTickThatCountsIt(t *testing.T) {
	for _, rate := range []int{7, 1000, 33_333} {
		for serial := range wave.Count(rate) {
			at := wave.dueAt(serial, rate)
			if wave.DueBy(at, rate) <= serial || wave.DueBy(at.Add(-1), rate) > serial {
				t.Fatalf("at %d a second, report %d is due after %v", rate, serial, at.Sub(wave.Start))
			}
		}
	}
}

func reportOf(s stamp) mcx.Report {
	return mcx.Report{Target: ID(s.radio), Located: true, Position: geo.Position{Point: s.point().Degrees()}}
}

func count(t *testing.T, reports ...mcx.Report) *counter {
	body, err := mcx.Document{Reports: reports}.Append(nil, mcx.Release18)
	if err != nil {
		t.Fatal(err)
	}
	c := &counter{radios: MaxRadios}
	c.begin(wave)
	c.message(nil, body, wave.Start.Add(5*time.Millisecond))
	return c
}

func TestTheCountSeesLossesAndRepeats(t *testing.T) {
	first, second := reportOf(stamp{0, wave.mark(), 0}), reportOf(stamp{MaxRadios - 1, wave.mark(), 2})
	c := count(t, first, second, second, reportOf(stamp{5, 0, 1}), mcx.Report{Target: ID(6)})
	if c.Reports != 2 || c.Repeats != 1 || c.Unlocated != 1 || c.Parsed != 4 || c.Wrong != 0 {
		t.Errorf("got %+v", c.Tally)
	}
	if c.reports[0] != 4000 || c.reports[2] != 3000 || c.reports.latency().P50 != Never {
		t.Errorf("the latencies start with %v", c.reports[:3])
	}
}

func TestTheCountSeesWrongReports(t *testing.T) {
	for name, spoil := range map[string]func(*mcx.Report){
		"another's identity":    func(r *mcx.Report) { r.Target = ID(8) },
		"another domain":        func(r *mcx.Report) { r.Target += ".test" },
		"the other hemisphere":  func(r *mcx.Report) { r.Position.Lat = -r.Position.Lat },
		"a longitude not sent":  func(r *mcx.Report) { r.Position.Lon = 100 },
		"an emergency not sent": func(r *mcx.Report) { r.Emergency = true },
	} {
		r := reportOf(stamp{7, wave.mark(), 1})
		if spoil(&r); count(t, r).Wrong == 0 {
			t.Errorf("%s went unnoticed", name)
		}
	}
}
