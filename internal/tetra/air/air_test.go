package air_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const gateway = 9999

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// journal is a list that several goroutines add to.
type journal struct {
	mu      sync.Mutex
	entries []string
}

func (j *journal) add(format string, args ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, fmt.Sprintf(format, args...))
}

func (j *journal) take() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	entries := j.entries
	j.entries = nil
	return entries
}

func (j *journal) Write(p []byte) (int, error) {
	j.add("%s", bytes.TrimSpace(p))
	return len(p), nil
}

// fake is a bearer that writes what it sends in the rig's journal.
type fake struct {
	rig      *rig
	name     string
	down     atomic.Bool
	takes    time.Duration
	refusal  error
	onlyOwn  bool
	receiver sds.Receiver
}

func (f *fake) Up() bool                   { return !f.down.Load() }
func (f *fake) Carries(m sds.Message) bool { return !f.onlyOwn || m.From == 0 || m.From == gateway }

func (f *fake) Run(ctx context.Context, r sds.Receiver) error {
	f.receiver = r
	<-ctx.Done()
	return nil
}

func (f *fake) Send(_ context.Context, m sds.Message) error {
	if f.refusal == nil {
		f.rig.events.add("%v %s>%d", time.Since(f.rig.began), f.name, m.To)
	}
	time.Sleep(f.takes)
	return f.refusal
}

// packetData knows only 1 to be a terminal.
type packetData struct{ *fake }

func (packetData) Guesses(to idmap.ISSI) bool { return to != 1 }

type rig struct {
	*air.Router
	t           *testing.T
	began       time.Time
	fakes       map[string]*fake
	events, log journal
	stop        func()
}

func (r *rig) Receive(via string, m sds.Message) bool {
	r.events.add("%s<%d", via, m.From)
	return m.IsStatus || m.Data[0] == sds.ProtocolLIP
}

func (r *rig) Unreadable(via string, from idmap.ISSI, _ error) { r.events.add("%s?%d", via, from) }
func (r *rig) Prefetch([]idmap.ISSI)                           {}
func (r *rig) Sync(context.Context) error                      { return nil }

func start(t *testing.T, bearers ...air.Bearer) *rig {
	r := &rig{t: t, began: time.Now(), fakes: map[string]*fake{}}
	for i, b := range bearers {
		r.fakes[b.Name] = &fake{rig: r, name: b.Name}
		if bearers[i].Bearer = r.fakes[b.Name]; b.Type == "udp" {
			bearers[i].Bearer = packetData{r.fakes[b.Name]}
		}
	}
	r.Router = air.New(slog.New(slog.NewTextHandler(&r.log, nil)), bearers...)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- r.Run(ctx, r) }()
	r.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.stop)
	synctest.Wait()
	return r
}

func message(from, to idmap.ISSI) sds.Message {
	return sds.Message{From: from, To: to, Data: []byte{10, 0x44}, Bits: 16}
}

// outgoing returns o with a message, and with a Sent that writes down a failure.
func (r *rig) outgoing(to idmap.ISSI, o air.Outgoing) air.Outgoing {
	o.Message, o.Sent = message(max(gateway, o.Message.From), to), func(err error) {
		for _, kind := range []error{iwf.ErrBusy, iwf.ErrUnavailable} {
			if errors.Is(err, kind) {
				r.events.add("%v %d: %v", time.Since(r.began), to, kind)
			}
		}
	}
	return o
}

func (r *rig) send(to idmap.ISSI, o air.Outgoing) {
	r.Send(r.outgoing(to, o))
	synctest.Wait()
}

func (r *rig) expect(want ...string) {
	r.t.Helper()
	synctest.Wait()
	if got := r.events.take(); !slices.Equal(got, want) {
		r.t.Errorf("\n got %q\nwant %q", got, want)
	}
}

func TestTheMostUrgentGoesFirstAtTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 2})
		for i, p := range []iwf.Priority{iwf.PriorityPolling, iwf.PriorityBacklog, iwf.PriorityPolling, iwf.PriorityPolling,
			iwf.PriorityProvisioning, iwf.PriorityOnDemand, iwf.PriorityEmergency} {
			r.send(idmap.ISSI(i+1), air.Outgoing{Priority: p})
		}
		time.Sleep(time.Minute)
		r.expect("0s a>1", "500ms a>7", "1s a>6", "1.5s a>5", "2s a>3", "2.5s a>4", "3s a>2")
	})
}

func TestAFullQueueShedsTheLeastUrgent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 1, Queue: 2})
		for to := range idmap.ISSI(4) {
			r.send(to+1, air.Outgoing{Priority: iwf.PriorityPolling})
		}
		r.expect("0s a>1", "0s 4: no air time")
		for to := range idmap.ISSI(3) {
			r.send(to+5, air.Outgoing{Priority: iwf.PriorityEmergency})
		}
		r.send(8, air.Outgoing{Priority: iwf.PriorityOnDemand})
		r.expect("0s 3: no air time", "0s 2: no air time", "0s 5: no air time", "0s 8: no air time")
		if s := r.Status()[0]; s.Queue != 2 || s.Shed != 5 || s.Sent != 1 {
			t.Errorf("%+v", s)
		}
		time.Sleep(time.Minute)
		r.expect("1s a>6", "2s a>7")
	})
}

func TestAMessageFailsAtItsDeadlineAndCostsNoAirTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 0.1})
		r.send(1, air.Outgoing{Deadline: r.began})
		r.send(2, air.Outgoing{})
		r.send(3, air.Outgoing{Deadline: r.began.Add(3 * time.Second)})
		r.send(4, air.Outgoing{Deadline: r.began.Add(time.Minute)})
		time.Sleep(time.Hour)
		r.expect("0s 1: no air time", "0s a>2", "3s 3: no air time", "10s a>4")
	})
}

func TestOneDestinationGetsOneMessageAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Window: 8})
		r.fakes["a"].takes = time.Second
		for _, to := range []idmap.ISSI{1, 1, 1, 2} {
			r.send(to, air.Outgoing{})
		}
		time.Sleep(time.Minute)
		r.expect("0s a>1", "0s a>2", "1s a>1", "2s a>1")
	})
}

func TestChoiceOfBearer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t,
			air.Bearer{Name: "far", Ranges: sds.Ranges{{First: 100, Last: 200}}}, air.Bearer{Name: "any"}, air.Bearer{Name: "heard"},
			air.Bearer{Name: "range", Ranges: sds.Ranges{{First: 1, Last: 9}}}, air.Bearer{Name: "profile"})
		o, budgets := air.Outgoing{Bearer: "profile", Via: "heard"}, map[*iwf.Budget]bool{}
		for _, name := range []string{"profile", "range", "heard", "any", "far"} {
			r.send(5, o)
			r.expect("0s " + name + ">5")
			budgets[r.Budget(5, o.Bearer, o.Via)] = true
			r.fakes[name].down.Store(true)
		}
		r.send(5, o)
		r.expect("0s 5: unavailable")
		if len(budgets) != 5 || !budgets[r.Budget(5, o.Bearer, o.Via)] {
			t.Errorf("%d budgets for 5 bearers, or none while all are down", len(budgets))
		}
	})
}

func TestAnotherBearerTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 1}, air.Bearer{Name: "b", Rate: 10})
		for to := range idmap.ISSI(3) {
			r.send(to+1, air.Outgoing{})
		}
		r.fakes["a"].down.Store(true)
		time.Sleep(2 * time.Second)
		r.expect("0s a>1", "1s b>2", "1.1s b>3")

		r.fakes["a"].down.Store(false)
		r.fakes["a"].refusal = errors.New("no service")
		r.send(4, air.Outgoing{})
		r.expect("2s b>4")
		r.fakes["b"].refusal = sds.ErrBusy
		r.send(5, air.Outgoing{})
		time.Sleep(time.Minute)
		r.expect("3s 5: no air time")
	})
}

func TestAnMCUsersMessageNeverTakesTheGatewaysIdentity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const user = 70001
		r := start(t, air.Bearer{Name: "pei"}, air.Bearer{Name: "brew"})
		r.fakes["pei"].onlyOwn = true
		if r.SendsAs(user, 1, "", "pei") || !r.SendsAs(user, 1, "", "brew") {
			t.Error("SendsAs does not follow the bearer")
		}
		o := air.Outgoing{Message: sds.Message{From: user}, Via: "pei"}
		r.send(1, o)
		r.fakes["brew"].down.Store(true)
		r.send(2, o)
		r.expect("0s brew>1", "0s 2: unavailable")
	})
}

func TestPacketDataTakesNothingThatMayBeForAGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "udp", Type: "udp", Ranges: sds.Ranges{{First: 2, Last: 2}}}, air.Bearer{Name: "pei"})
		r.fakes["pei"].onlyOwn = true
		r.fakes["pei"].down.Store(true)
		r.send(90, air.Outgoing{})
		r.send(1, air.Outgoing{})
		r.send(2, air.Outgoing{})
		r.send(3, air.Outgoing{Bearer: "udp"})
		r.send(4, air.Outgoing{Via: "udp"})
		r.send(5, air.Outgoing{Message: sds.Message{From: 70001}}) // no other bearer ever could
		r.expect("0s 90: unavailable", "0s udp>1", "0s udp>2", "0s udp>3", "0s udp>4", "0s udp>5")
	})
}

// otherNode is the Elsewhere of a cluster with one other node.
type otherNode struct{ *air.Router }

func (n otherNode) Send(o air.Outgoing) { n.SendLocal(o) }

func TestElsewhereCarriesWhatNoLocalBearerCanAndNothingComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		here, there := start(t, air.Bearer{Name: "a"}), start(t, air.Bearer{Name: "b"})
		here.SetElsewhere(otherNode{there.Router})
		there.SetElsewhere(otherNode{here.Router})
		here.send(1, air.Outgoing{})
		here.fakes["a"].refusal = sds.ErrDown
		here.send(2, air.Outgoing{})
		there.fakes["b"].down.Store(true)
		here.send(3, air.Outgoing{})
		here.expect("0s a>1", "0s 3: unavailable")
		there.expect("0s b>2")
	})
}

func TestAMessageHeardOnTwoBearersIsDeliveredOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a"}, air.Bearer{Name: "b"})
		a, b := r.fakes["a"].receiver, r.fakes["b"].receiver
		exact := message(1, gateway)
		exact.Bits = 14
		a.Receive(exact)
		a.Receive(exact)
		b.Receive(message(1, gateway))
		b.Receive(message(2, gateway))
		time.Sleep(4 * time.Second)
		a.Receive(message(2, gateway))
		r.expect("a<1", "a<1", "b<2")
		time.Sleep(2 * time.Second)
		b.Receive(message(1, gateway))
		r.expect("b<1")
		if s := r.Status(); s[0].Received != 2 || s[0].Duplicates != 1 || s[1].Duplicates != 1 {
			t.Errorf("%+v", s)
		}
	})
}

func TestStoppingFailsWhatWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 1}, air.Bearer{Name: "b", Rate: 1})
		r.send(1, air.Outgoing{})
		r.send(2, air.Outgoing{})
		r.stop()
		r.send(3, air.Outgoing{})
		r.expect("0s a>1", "0s 2: unavailable", "0s 3: unavailable")
	})
}

func TestEveryMessageEndsOnceAndNoBearerPassesItsRate(t *testing.T) {
	type step struct {
		Pause, Patience time.Duration
		To              idmap.ISSI
		Priority        iwf.Priority
		Toggle          string
	}
	steps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		return step{
			time.Duration(rapid.IntRange(0, 200).Draw(t, "pause")) * time.Millisecond,
			time.Duration(rapid.IntRange(0, 3000).Draw(t, "patience")) * time.Millisecond,
			idmap.ISSI(rapid.IntRange(1, 5).Draw(t, "to")), iwf.Priority(rapid.IntRange(0, 4).Draw(t, "priority")),
			rapid.SampledFrom([]string{"", "", "", "", "", "", "a", "b"}).Draw(t, "toggle"),
		}
	}), 20, 100)
	for seed := range 20 {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, air.Bearer{Name: "a", Rate: 4, Queue: 5, Window: 3}, air.Bearer{Name: "b", Rate: 4, Queue: 3})
			r.fakes["a"].takes = 600 * time.Millisecond
			script := steps.Example(seed)
			ends := make([]atomic.Int32, len(script))
			var succeeded atomic.Int32
			for i, s := range script {
				time.Sleep(s.Pause)
				if f := r.fakes[s.Toggle]; f != nil {
					f.down.Store(f.Up())
				}
				r.Send(air.Outgoing{Message: message(gateway, s.To), Priority: s.Priority, Deadline: time.Now().Add(s.Patience), Sent: func(err error) {
					if ends[i].Add(1); err == nil {
						succeeded.Add(1)
					}
				}})
			}
			time.Sleep(4 * time.Second)
			for i := range ends {
				if n := ends[i].Load(); n != 1 {
					t.Errorf("seed %d: message %d ended %d times", seed, i, n)
				}
			}
			sent, last := r.events.take(), map[rune]time.Duration{'a': -time.Hour, 'b': -time.Hour}
			if len(sent) != int(succeeded.Load()) {
				t.Errorf("seed %d: %d sent, %d succeeded", seed, len(sent), succeeded.Load())
			}
			for _, event := range sent {
				var when string
				var name rune
				_, scanErr := fmt.Sscanf(event, "%s %c", &when, &name)
				at, err := time.ParseDuration(when)
				if err != nil || scanErr != nil || at-last[name] < 250*time.Millisecond {
					t.Errorf("seed %d: %q follows %v", seed, event, last[name])
				}
				last[name] = at
			}
		})
	}
}
