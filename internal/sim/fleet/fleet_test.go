package fleet_test

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const server, issi = 9999, 2001

var home = geo.Point{Lat: 52.5, Lon: 13.4}

// bench is a location server's end of the air.
type bench struct {
	*testing.T
	*fleet.Fleet
	*fleet.Unit
	start time.Time
	mu    sync.Mutex
	heard []heard
}

type heard struct {
	sds.Message
	at time.Duration
}

func run(t *testing.T, c fleet.Config, radios []fleet.Radio, test func(b *bench)) {
	synctest.Test(t, func(t *testing.T) {
		c.Gateway = server
		b := &bench{T: t, Fleet: fleet.New(c, radios...), start: time.Now()}
		b.Unit = b.Radio(issi)
		b.SetUplink(func(m sds.Message) {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.heard = append(b.heard, heard{m, time.Since(b.start)})
		})
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go b.Fleet.Run(ctx)
		test(b)
	})
}

func one(t *testing.T, r fleet.Radio, test func(b *bench)) {
	r.ISSI, r.Position = issi, home
	run(t, fleet.Config{}, []fleet.Radio{r}, test)
}

func (b *bench) after(d time.Duration) []heard {
	time.Sleep(d)
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	all := b.heard
	b.heard = nil
	return all
}

func (b *bench) lip(p lip.PDU) {
	data, bits, err := lip.Append([]byte{sds.ProtocolLIP}, p)
	if err != nil {
		b.Fatal(err)
	}
	b.Send(sds.Message{From: server, To: issi, Data: data, Bits: bits})
	synctest.Wait()
}

func (b *bench) lrrp(header []byte, q lrrp.Request) {
	data, err := lrrp.Encode(q.Document())
	if err != nil {
		b.Fatal(err)
	}
	data = slices.Concat(header, []byte{lrrp.ApplicationID}, data)
	b.Send(sds.Message{From: server, To: issi, Data: data, Bits: 8 * len(data)})
}

func (b *bench) add(elements ...lip.Element) {
	b.lip(&lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportShort, Elements: elements})
}

func (b *bench) decode(m heard) lip.PDU {
	p, err := lip.Decode(m.Data[1:], m.Bits-8)
	if err != nil {
		b.Fatal(err)
	}
	return p
}

// expect lets time pass, and compares all that was heard since the last call: "second what".
func (b *bench) expect(d time.Duration, want ...string) {
	b.Helper()
	var got []string
	for _, m := range b.after(d) {
		got = append(got, fmt.Sprintf("%.0f %s", m.at.Seconds(), b.summary(m)))
	}
	if !slices.Equal(got, want) {
		b.Fatalf("heard\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func (b *bench) summary(m heard) string {
	if m.Data[0] != sds.ProtocolLIP {
		payload := m.Data[1:]
		if p, err := sdstl.Decode(m.Data); err == nil {
			payload = p.Data
			if p.Type != sdstl.Transfer {
				return fmt.Sprintf("%v %d", p.Type, p.Reference)
			}
		}
		docs, err := lrrp.Decode(payload[1:])
		if err != nil {
			b.Fatal(err)
		}
		r, _ := docs[0].Report()
		return fmt.Sprintf("%02X id %s: %v, located %v", uint8(r.Kind), r.ID, r.Result, r.Located)
	}
	switch p := b.decode(m).(type) {
	case lip.Report:
		text := fmt.Sprintf("reason %d", p.Long().Reason)
		if _, located := p.Position(); !located {
			text += ", no position"
		}
		if n, found := lip.Find[lip.BacklogAvailable](p.Long().Elements); found {
			text += fmt.Sprintf(", backlog %d", n)
		}
		return text
	case *lip.AddTriggersResponse:
		return fmt.Sprintf("added %d, %d listed", p.Result, len(p.Elements))
	case *lip.ReportTriggersResponse:
		return fmt.Sprintf("held %d, %d listed", p.Result, len(p.Elements))
	default:
		return fmt.Sprintf("%T", p)[len("*lip."):]
	}
}

func every(d time.Duration) lip.Trigger {
	i, _ := lip.MaxIntervalOf(d)
	return lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: i}
}

func on(reason lip.Reason) lip.Trigger { return lip.Trigger{Type: reason, Recurring: true} }

const accepted = "0 added 24, 0 listed"

func TestAnyReportRestartsTheCounters(t *testing.T) {
	one(t, fleet.Radio{Speed: 3.7}, func(b *bench) {
		b.add(every(time.Minute), on(lip.ReasonDistance))
		b.expect(80*time.Second, accepted, "60 reason 129")
		b.lip(&lip.ImmediateRequest{})
		b.expect(70*time.Second, "80 reason 32", "140 reason 129")
		b.lip(&lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{lip.Removal{Triggers: []lip.Trigger{on(lip.ReasonInterval)}}}})
		b.expect(100*time.Second, "150 RemoveTriggersResponse", "238 reason 130")
	})
}

func TestOneAddressForAllButAnswers(t *testing.T) {
	const controlRoom = 8000
	one(t, fleet.Radio{Server: controlRoom}, func(b *bench) {
		expectAt := func(d time.Duration, want ...string) {
			b.Helper()
			var got []string
			for _, m := range b.after(d) {
				got = append(got, fmt.Sprintf("%.0f %s to %d", m.at.Seconds(), b.summary(m), m.To))
			}
			if !slices.Equal(got, want) {
				b.Fatalf("heard %q, want %q", got, want)
			}
		}
		b.add(every(time.Minute))
		expectAt(30*time.Second, accepted+" to 9999")
		b.lip(&lip.ImmediateRequest{})
		expectAt(40*time.Second, "30 reason 32 to 9999", "60 reason 129 to 8000")
		b.Emergency()
		b.lip(&lip.ParametersRequest{})
		b.Emergency()
		expectAt(time.Minute, "70 reason 2 to 8000", "70 reason 2 to 9999", "130 reason 129 to 9999")
	})
}

func TestATriggersParametersOutlastTheBasicOnes(t *testing.T) {
	one(t, fleet.Radio{Altitude: 80, Speed: 20}, func(b *bench) {
		holds := func(want string) {
			b.Helper()
			b.PTT()
			p, _ := b.decode(b.after(time.Minute)[0]).(lip.Report).Position()
			_, altitude := p.Altitude.Get()
			_, speed := p.Speed.Get()
			if got := fmt.Sprint("altitude ", altitude, ", speed ", speed); got != want {
				b.Errorf("the report has %s, want %s", got, want)
			}
		}
		b.lip(&lip.ParametersRequest{Elements: lip.Elements{lip.WantVelocity{}}})
		b.lip(&lip.AddTriggersRequest{Elements: lip.Elements{on(lip.ReasonPTT), lip.WantAltitude{}}})
		holds("altitude true, speed true")
		b.lip(&lip.ParametersRequest{})
		holds("altitude true, speed false")
		b.lip(&lip.AddTriggersRequest{Elements: lip.Elements{on(lip.ReasonPTT)}})
		holds("altitude false, speed false")
	})
}

func TestMinimumIntervalDelaysAllButAnEmergency(t *testing.T) {
	one(t, fleet.Radio{}, func(b *bench) {
		b.lip(&lip.ParametersRequest{MinInterval: lip.MinIntervalOf(20 * time.Second), ReportType: lip.ReportShort})
		b.add(lip.Trigger{Type: lip.ReasonPTT}, on(lip.ReasonCellChange))
		b.ChangeCell()
		b.PTT()
		b.Emergency()
		b.expect(time.Minute, accepted, "0 reason 11", "0 reason 2", "20 reason 3")
		b.PTT() // That trigger was for once only.
		b.expect(time.Minute)
	})
}

func TestCirclesAndStopTime(t *testing.T) {
	one(t, fleet.Radio{Speed: 36, Heading: 90}, func(b *bench) {
		circle := lip.Trigger{Type: lip.ReasonApproachingPoint, Recurring: true, Point: lip.PointOf(home.Move(90, 1000)), Radius: lip.UncertaintyOf(300)}
		leaving := circle
		leaving.Type = lip.ReasonLeavingPoint
		b.add(lip.StopTime(lip.DayTimeOf(time.Now().Add(time.Hour))), circle, leaving)
		radius, _ := circle.Radius.Metres()
		all := b.after(2 * time.Hour)[1:]
		for i, reason := range []lip.Reason{lip.ReasonApproachingPoint, lip.ReasonLeavingPoint} {
			r := b.decode(all[i]).(lip.Report)
			if p, _ := r.Position(); r.Long().Reason != reason || math.Abs(p.Distance(circle.Point.Degrees())-radius) > 12 {
				b.Errorf("%v at %v", r.Long().Reason, all[i].at)
			}
		}
		if held := b.State().Triggers; len(all) != 2 || len(held) != 0 {
			b.Errorf("%d reports, and it still holds %v", len(all), held)
		}
	})
}

func TestDifficultRadios(t *testing.T) {
	const answered = "0 reason 32"
	for name, c := range map[string]struct {
		fleet.Behaviour
		want []string
	}{
		"plain":    {fleet.Behaviour{}, []string{accepted, "0 held 0, 2 listed", "0 held 27, 1 listed", answered, "30 reason 129", "60 reason 129"}},
		"refuses":  {fleet.Behaviour{RefusesTriggers: true}, []string{"0 added 26, 0 listed", "0 held 27, 0 listed", answered}},
		"ignores":  {fleet.Behaviour{IgnoresTriggers: true}, []string{answered}},
		"dimetra":  {fleet.Behaviour{Dimetra: true}, []string{answered}},
		"silent":   {fleet.Behaviour{Silent: true}, nil},
		"disabled": {fleet.Behaviour{UserDisabled: true}, []string{"0 added 22, 0 listed", "0 held 27, 0 listed", answered + ", no position"}},
		"no fix":   {fleet.Behaviour{NoFix: true, IgnoresTriggers: true}, []string{answered + ", no position"}},
		"modifies": {fleet.Behaviour{LeastInterval: time.Minute, Unsupported: []lip.Reason{lip.ReasonPTT}},
			[]string{"0 added 25, 2 listed", "0 held 27, 2 listed", answered, "60 reason 129"}},
		"asks": {fleet.Behaviour{AsksForConfiguration: true}, []string{"0 reason 15", accepted, "0 held 0, 2 listed", "0 held 27, 1 listed", answered}},
	} {
		t.Run(name, func(t *testing.T) {
			one(t, fleet.Radio{Behaviour: c.Behaviour}, func(b *bench) {
				b.add(every(30*time.Second), on(lip.ReasonPTT), on(lip.ReasonCellChange))
				b.lip(&lip.ReportTriggersRequest{})
				b.lip(&lip.ImmediateRequest{})
				b.expect(time.Minute, c.want...)
			})
		})
	}
}

func TestPowerCycleKeepsOnlyThePersonalisation(t *testing.T) {
	programmed := []fleet.Trigger{{Reason: lip.ReasonPowerOn}}
	one(t, fleet.Radio{Programmed: programmed, Behaviour: fleet.Behaviour{Forgets: true}}, func(b *bench) {
		b.add(every(time.Minute))
		b.SetPower(false)
		b.lip(&lip.ImmediateRequest{})
		b.expect(time.Hour, accepted)
		b.SetPower(true)
		b.expect(time.Hour, "3600 reason 0")
		if s := b.State(); !slices.Equal(s.Triggers, programmed) || s.Counts != (fleet.Counts{Downlink: 2, Uplink: 2, Lost: 1}) {
			b.Errorf("state %+v", s)
		}
	})
}

func TestDisableAndTemporaryControl(t *testing.T) {
	one(t, fleet.Radio{}, func(b *bench) {
		b.add(every(2 * time.Minute))
		b.lip(&lip.TemporaryControlRequest{WantAck: true, Validity: lip.ValidityOf(10 * time.Minute), Elements: lip.Elements{
			lip.TemporaryParameters{{Type: lip.TemporaryInterval, Interval: lip.MinIntervalOf(5 * time.Minute)}},
		}})
		b.expect(730*time.Second, accepted, "0 TemporaryControlResponse", "120 reason 129", "420 reason 129", "600 reason 129", "720 reason 129")
		b.lip(&lip.EnableRequest{WantAck: true})
		b.expect(time.Hour, "730 EnableResponse")
		b.lip(&lip.EnableRequest{Flags: lip.FlagReporting})
		b.expect(time.Second, "4330 reason 129")
	})
}

func TestBacklogKeepsTheOriginalTimes(t *testing.T) {
	one(t, fleet.Radio{Behaviour: fleet.Behaviour{KeepsBacklog: true}}, func(b *bench) {
		b.add(every(time.Minute))
		b.SetCoverage(false)
		b.expect(430*time.Second, accepted)
		b.SetCoverage(true)
		b.expect(0, "430 reason 9, backlog 7")
		var minutes []float64
		for range 2 {
			b.lip(&lip.BacklogRequest{Action: lip.BacklogSendAndDelete, Count: 5})
			for _, r := range b.decode(b.after(0)[0]).(*lip.BacklogResponse).Reports {
				taken, _ := r.Long().Time.Resolve(time.Now())
				minutes = append(minutes, taken.Sub(b.start).Minutes())
			}
		}
		if !slices.Equal(minutes, []float64{1, 2, 3, 4, 5, 6, 7}) || b.State().Backlog != 0 {
			b.Errorf("retrieved minutes %v, %d left", minutes, b.State().Backlog)
		}
	})
}

func TestLRRPTriggeredService(t *testing.T) {
	one(t, fleet.Radio{Protocol: fleet.LRRP}, func(b *bench) {
		plain := []byte{sds.ProtocolLRRP}
		start := lrrp.Request{Kind: lrrp.TriggeredRequest, ID: []byte("a"), Interval: 7 * time.Second}
		stop := lrrp.Request{Kind: lrrp.StopRequest, ID: start.ID}
		b.lrrp(plain, start)
		b.lrrp(plain, start)
		b.expect(8*time.Second, "0 0B id a: success, located false", "0 0B id a: duplicate request id, located false", "7 0D id a: success, located true")
		b.SetFix(false)
		b.expect(7*time.Second, "14 0D id a: not attainable now, located false")
		b.lrrp(plain, stop)
		b.lrrp(plain, stop)
		b.lrrp(plain, start)
		b.expect(0, "15 11 id a: success, located false", "15 11 id a: no such request, located false", "15 0B id a: success, located false")
		b.StopReporting()
		b.expect(time.Minute, "15 0D id a: reporting will stop, located false")
	})
}

func TestLRRPWithTransportLayer(t *testing.T) {
	one(t, fleet.Radio{Protocol: fleet.LRRPTL}, func(b *bench) {
		q := lrrp.Request{Kind: lrrp.ImmediateRequest, ID: []byte("q")}
		b.lrrp([]byte{sds.ProtocolLRRP}, q)
		b.lrrp(sdstl.PDU{Protocol: sds.ProtocolLRRPTL, Reference: 42, WantReceived: true}.Encode(), q)
		b.expect(0, "0 report 42", "0 07 id q: success, located true")
		if n := b.State().Unreadable; n != 1 {
			b.Errorf("%d messages were unreadable", n)
		}
	})
}

func TestFaultsFollowTheSeed(t *testing.T) {
	faults := fleet.Faults{Loss: 0.3, Duplication: 0.1, Delay: time.Second, Jitter: time.Minute}
	radio := fleet.Radio{ISSI: issi, Position: home, Speed: 50, Roam: 900, Programmed: []fleet.Trigger{{Reason: lip.ReasonInterval, Value: 30}}}
	var runs []string
	for _, seed := range []uint64{1, 1, 2} {
		run(t, fleet.Config{Seed: seed, Faults: faults}, []fleet.Radio{radio}, func(b *bench) {
			all := b.after(2000 * 30 * time.Second)
			if n := len(all); n < 1450 || n > 1630 {
				b.Errorf("%d of 2000 reports arrived, want about 1540", n)
			}
			for _, m := range all {
				if p, _ := b.decode(m).(lip.Report).Position(); p.Distance(home) > radio.Roam+2 {
					b.Fatalf("the radio strayed %.0f m", p.Distance(home))
				}
			}
			runs = append(runs, fmt.Sprint(all))
		})
	}
	if runs[0] != runs[1] || runs[0] == runs[2] {
		t.Error("a run does not depend on its seed alone")
	}
}

func TestMixedFleetOfTenThousand(t *testing.T) {
	radios := fleet.Mixed(10_000, issi, home, 1)
	profiles, names := map[string]bool{}, map[string]bool{}
	for i, r := range radios {
		profiles[r.Profile()], names[r.Name] = true, true
		radios[i].Programmed = []fleet.Trigger{{Reason: lip.ReasonInterval, Value: 30}}
	}
	run(t, fleet.Config{}, radios, func(b *bench) {
		if n := len(b.after(time.Minute)); n != 20_000 || len(names) != 10_000 || len(profiles) != 4 {
			b.Errorf("%d reports from %d names with the profiles %v", n, len(names), profiles)
		}
	})
}

func TestDispatcherLocatesRadios(t *testing.T) {
	run(t, fleet.Config{}, fleet.Mixed(4, issi, home, 1), func(b *bench) {
		b.SetUplink(b.Send) // a network with no gateway
		d := b.Dispatcher(4001)
		if err := d.SendLIP(issi, &lip.ImmediateRequest{}); err != nil {
			b.Fatal(err)
		}
		if err := d.SendLRRP(issi+3, fleet.LRRPTL, lrrp.Request{Kind: lrrp.ImmediateRequest}); err != nil {
			b.Fatal(err)
		}
		synctest.Wait()
		got := d.Received()
		if len(got) != 3 {
			b.Fatalf("received %+v, want two reports and a delivery report", got)
		}
		first, _ := got[0].LIP.(lip.Report).Position()
		second, _ := got[2].LRRP[0].Report()
		if medic := b.Radio(issi + 3).State(); first.Distance(b.State().Position) > 2 || second.Position.Distance(medic.Position) > 2 || medic.Acknowledged != 1 {
			b.Errorf("got %v and %v", first.Point, second.Position.Point)
		}
	})
}
