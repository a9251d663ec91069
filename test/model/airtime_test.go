package model

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// periods are the seconds that the five watchers of each radio ask for.
var periods = []uint32{30, 30, 60, 120, 300}

// fewest is the least SDS a radio that can serve them for an hour.
const fewest = 120

func patrols(n int) []fleet.Radio {
	radios := make([]fleet.Radio, n)
	for i := range radios {
		radios[i] = fleet.Radio{ISSI: firstISSI + idmap.ISSI(i), Position: town, Speed: 40, Roam: 3000}
	}
	return radios
}

func total(c fleet.Counts) float64 { return float64(c.Downlink + c.Uplink) }

// merged returns the SDS a radio in the hour from the first subscription, over a bearer of 50 SDS a second.
func merged(t *testing.T, n int) (perRadio float64) {
	type key struct {
		issi idmap.ISSI
		name string
	}
	notes := map[key][]note{}
	keep := func(n note) { notes[key{n.ISSI, n.Watcher.ID}] = append(notes[key{n.ISSI, n.Watcher.ID}], n) }
	simulate(t, setup{radios: patrols(n), rate: 50, onNote: keep}, func(r *rig) {
		// The longest period first and one after another, so that the plan changes most often.
		for i := len(periods) - 1; i >= 0; i-- {
			r.subscribe(fmt.Sprint(i), every(periods[i]))
			r.wait(time.Second)
		}
		r.wait(time.Hour - r.now())
		perRadio = total(r.fleet.Counts()) / float64(n)
		for _, spec := range r.radios {
			for i, seconds := range periods {
				// Set-up has a minute and a half of the bearer for 1,000 radios.
				const settled = 3 * time.Minute
				served := notes[key{spec.ISSI, fmt.Sprint(i)}]
				for len(served) > 0 && served[0].at < settled {
					served = served[1:]
				}
				if err := checkGaps(served, settled, time.Hour, 0, time.Duration(seconds)*time.Second); err != nil {
					r.Fatalf("radio %d, every %d s: %v", spec.ISSI, seconds, err)
				}
			}
		}
	})
	return perRadio
}

// polled returns the same for a server that asks the radio for each subscription in turn.
func polled(t *testing.T, n int) (perRadio float64) {
	synctest.Test(t, func(t *testing.T) {
		f := fleet.New(fleet.Config{Faults: clean}, patrols(n)...)
		f.SetUplink(func(sds.Message) {})
		go f.Run(t.Context())
		data, bits, err := lip.Append([]byte{sds.ProtocolLIP}, &lip.ImmediateRequest{ReportType: lip.ReportShort})
		if err != nil {
			t.Fatal(err)
		}
		for second := range uint32(3600) {
			for _, seconds := range periods {
				for i := 0; i < n && second%seconds == 0; i++ {
					f.Send(sds.Message{From: gatewayISSI, To: firstISSI + idmap.ISSI(i), Data: data, Bits: bits})
				}
			}
			time.Sleep(time.Second)
		}
		perRadio = total(f.Counts()) / float64(n)
	})
	return perRadio
}

func compareAirTime(t *testing.T, n int) (ours, polling float64) {
	ours, polling = merged(t, n), polled(t, n)
	if ours*5 > polling || ours > fewest*1.1 {
		t.Errorf("%.1f SDS a radio, where polling takes %.1f and the limit is %d", ours, polling, fewest)
	}
	return ours, polling
}

func TestAirTime(t *testing.T) {
	ours, polling := compareAirTime(t, 40)
	t.Logf("%.1f SDS a radio, %.1f by polling", ours, polling)
}

// BenchmarkAirTime counts the SDS of 1,000 radios with five watchers each over a simulated hour.
func BenchmarkAirTime(b *testing.B) {
	var ours, polling float64
	// Simulated time needs a *testing.T, which this is the one way to get in a benchmark.
	hour := []testing.InternalTest{{Name: b.Name(), F: func(t *testing.T) { ours, polling = compareAirTime(t, 1000) }}}
	for b.Loop() {
		if !testing.RunTests(func(_, _ string) (bool, error) { return true, nil }, hour) {
			b.FailNow()
		}
	}
	b.ReportMetric(ours, "SDS/radio")
	b.ReportMetric(polling, "polling-SDS/radio")
	b.ReportMetric(polling/ours, "times-fewer")
}

func TestRestartSendsNothingToConfirmedRadios(t *testing.T) {
	radios := []fleet.Radio{{}, {Protocol: fleet.LRRP}, {Protocol: fleet.LRRPTL}, {Programmed: []fleet.Trigger{{Reason: lip.ReasonPTT}}}}
	simulate(t, setup{radios: radios}, func(r *rig) {
		r.subscribe("a", every(30), each(500))
		r.settle(10 * time.Minute)
		for _, stop := range []func(time.Duration){r.restart, r.crash} {
			for _, down := range []time.Duration{0, 10 * time.Minute} {
				stop(down)
				r.told("a")
				r.expectSent(5 * time.Minute)
				if n := len(r.told("a")); n != 10*len(radios) {
					r.Fatalf("%d notifications in five minutes", n)
				}
			}
		}
	})
}
