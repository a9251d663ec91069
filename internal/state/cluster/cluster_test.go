package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// The nodes have the least rights that the manual gives.
func TestWorkReachesTheOwnerFromAnyNode(t *testing.T) {
	t.Parallel()
	for name, url := range map[string]func(*testing.T, *site) string{
		"standalone": func(_ *testing.T, s *site) string {
			s.redis.AddDocumentedUser("iwf", "+select")
			return "redis://iwf:iwf-password@" + s.redis.Addr + "/1"
		},
		"cluster": func(t *testing.T, _ *site) string {
			servers := testenv.StartRedisCluster(t)
			for _, server := range servers.Servers {
				server.AddDocumentedUser("iwf", "+cluster|slots", "+command")
			}
			return strings.Replace(servers.URL(), "://", "://iwf:iwf-password@", 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.url = url(t, s)
			a := s.start("a")
			if a.Owned() != iwf.Partitions {
				t.Fatalf("a lone node started with %d partitions", a.Owned())
			}
			b, c := s.start("b"), s.start("c")
			s.awaitBalance(a, b, c)
			b.subscribeAll()
			before := []int32{a.asked.Load(), b.asked.Load(), c.asked.Load()}
			c.locateAll()
			for i, m := range []*member{a, b, c} {
				if asked := m.asked.Load() - before[i]; int(asked) != m.Owned() {
					t.Errorf("%s has %d radios and asked %d", m.name, m.Owned(), asked)
				}
			}
			testenv.Must(t, a.raise(1))
			s.awaitEmergency(1)
			testenv.Must(t, a.Settle(t.Context()))
			if seen, err := b.gateway.Positions(t.Context(), &iwf.Cursor{}); err != nil || len(seen) != radios {
				t.Errorf("%d positions, %v", len(seen), err)
			}
			s.checkProvisionedOnce()

			span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{7}, SpanID: trace.SpanID{8}})
			testenv.Must(t, a.locate(trace.ContextWithSpanContext(t.Context(), span), b.ownISSI()))
			if got := trace.SpanContextFromContext(*b.traced.Load()); got.TraceID() != span.TraceID() {
				t.Errorf("the owner's command is in trace %s", got.TraceID())
			}
			var shown []string
			for _, n := range b.Nodes() {
				shown = append(shown, fmt.Sprint(n.Name, n.Self, n.Partitions))
			}
			if !slices.Equal(shown, []string{"afalse 22", "btrue 21", "cfalse 21"}) {
				t.Error(shown)
			}
		})
	}
}

func TestTheNextOwnerFinishesWhatADeadOneLeft(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	s.awaitBalance(a, b)
	a.subscribeAll()
	s.lmsDown.Store(true)
	testenv.Must(t, a.raise(1)) // b may have read these, and stored them or not
	testenv.Must(t, b.raise(2))
	b.kill()
	testenv.Must(t, a.raise(3)) // these wait in b's streams
	s.lmsDown.Store(false)
	a.locateAll() // and these wait for the take-over
	for number := range uint16(3) {
		s.awaitEmergency(number + 1)
	}
	s.checkProvisionedOnce()
	testenv.Eventually(t, "the streams are empty", func() bool { return s.redis.Do("XLEN", "{iwf}:partition:63:inbox") == "0" })
	s.awaitBalance(a, s.start("b"))
}

// A message that comes just as its partition does must not overtake those that waited in Redis.
func TestOrderOutlastsATakeOver(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	s.awaitBalance(a, b)
	issi := b.ownISSI()
	b.kill()
	var want []uint16
	send := func() {
		want = append(want, uint16(len(want)+1))
		a.gateway.Receive(report(issi, iwf.ReasonEmergency, uint16(len(want))))
	}
	for ; a.Owned() < iwf.Partitions && len(want) < 1000; time.Sleep(5 * time.Millisecond) {
		send()
	}
	send()
	if got := s.awaitReports(issi, len(want)); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

// The gateway may decide to forward a message, and get no processor until the partition has come.
func TestAMessageForwardedTooLateIsNotOvertaken(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.start("a")
	s.awaitBalance(a)
	testenv.Eventually(t, "the partition is read to its end", func() bool { return a.gateway.Owns(1) && !a.Behind(iwf.PartitionOf(1)) })
	late := report(1, iwf.ReasonEmergency, 1)
	late.User, late.Report.Received = idOf(1), time.Now()
	a.Forward(late)
	a.gateway.Receive(report(1, iwf.ReasonEmergency, 2))
	if got := s.awaitReports(1, 2); !slices.Equal(got, []uint16{1, 2}) {
		t.Errorf("got %v", got)
	}
}

// awaitReports returns the numbers of a radio's emergency reports, once there are that many.
func (s *site) awaitReports(issi idmap.ISSI, count int) (got []uint16) {
	testenv.Eventually(s.t, "all are delivered", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		got = slices.Clone(s.emergencies[issi])
		return len(got) >= count
	})
	return got
}

func TestALoneNodeComesBackFromKill(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.start("a")
	a.subscribeAll()
	s.lmsDown.Store(true)
	testenv.Must(t, a.raise(1))
	a.kill()
	s.lmsDown.Store(false)
	a = s.start("a")
	testenv.Must(t, a.raise(2))
	a.locateAll()
	s.awaitEmergency(1)
	s.awaitEmergency(2)

	// After a clean stop there is no lease to wait for.
	a.stop()
	if owned := s.start("a").Owned(); owned != iwf.Partitions {
		t.Errorf("started with %d partitions", owned)
	}
	s.checkProvisionedOnce()
}

func TestAFrozenNodeIsFencedAndRejoins(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	defer s.watchOwners(a, b)()
	s.awaitBalance(a, b)
	a.subscribeAll()
	p := iwf.PartitionOf(b.ownISSI())
	b.frozen.Lock()
	thaw := sync.OnceFunc(b.frozen.Unlock)
	defer thaw()
	s.awaitBalance(a)
	stale := []iwf.Batch{{Partition: p, Records: []iwf.Record{{Key: "p1"}}}}
	if b.store.SavePartitions(t.Context(), stale); !errors.Is(stale[0].Err, iwf.ErrNotOwner) || b.Standing(p) != iwf.Lapsed {
		t.Errorf("the frozen node's write: %v; its standing: %d", stale[0].Err, b.Standing(p))
	}
	testenv.Must(t, b.raise(1))
	s.awaitEmergency(1)
	thaw()
	s.awaitBalance(a, b)
	b.locateAll()
	s.checkProvisionedOnce()
}

func TestARollingRestartLosesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	nodes := []*member{s.start("a"), s.start("b"), s.start("c")}
	s.awaitBalance(nodes...)
	nodes[0].subscribeAll()
	s.lmsDown.Store(true)
	number := uint16(0)
	for i, old := range nodes {
		var restarted atomic.Bool
		var traffic sync.WaitGroup
		front := nodes[(i+1)%len(nodes)]
		traffic.Go(func() {
			// A radio's emergencies are few, and its requests stay within its rate.
			for round := 0; !restarted.Load(); round++ {
				if round < 8 {
					number++
					if err := front.raise(number); err != nil {
						t.Log("the bearer would send again:", err)
					}
				}
				if err := front.locate(t.Context(), idmap.ISSI(radios-round%radios)); err != nil {
					t.Error(err)
				}
				time.Sleep(20 * time.Millisecond)
			}
		})
		unwatch := s.watchOwners(slices.Clone(nodes)...)
		old.stop()
		nodes[i] = s.start(old.name)
		s.awaitBalance(nodes...)
		restarted.Store(true)
		traffic.Wait()
		unwatch()
	}
	s.lmsDown.Store(false)
	for n := range number {
		s.awaitEmergency(n + 1)
	}
	s.checkProvisionedOnce()
}

func TestWhileRedisIsDown(t *testing.T) {
	t.Parallel()
	awaitExpiry := func(m *member) {
		testenv.Eventually(t, "the lease runs out", func() bool { return m.clock() > m.leases.until.Load() })
	}
	t.Run("a lone node carries on", func(t *testing.T) {
		s := newSite(t)
		a := s.start("a")
		s.redis.Kill()
		awaitExpiry(a)
		if a.Standing(0) != iwf.Leased {
			t.Errorf("standing %d", a.Standing(0))
		}
		a.locateAll()
		_ = a.raise(1) // It cannot be stored, but it is delivered.
		s.awaitEmergency(1)
	})
	t.Run("several nodes drift, and keep their partitions", func(t *testing.T) {
		s := newSite(t)
		a, b := s.start("a"), s.start("b")
		defer s.watchOwners(a, b)()
		s.awaitBalance(a, b)
		a.subscribeAll()
		mine, theirs, acquired := a.ownISSI(), b.ownISSI(), a.counters.acquired.Load()+b.counters.acquired.Load()
		s.redis.Kill()
		awaitExpiry(a)
		awaitExpiry(b)
		if standing, err := a.Standing(iwf.PartitionOf(mine)), a.locate(t.Context(), theirs); standing != iwf.Adrift || !errors.Is(err, iwf.ErrUnavailable) {
			t.Errorf("standing %d; locating another node's radio: %v", standing, err)
		}
		testenv.Must(t, a.locate(t.Context(), mine))
		_ = a.raise(1)
		s.awaitEmergency(1)
		s.redis.Start()
		testenv.Eventually(t, "requests work again", func() bool { return a.locate(t.Context(), theirs) == nil && b.locate(t.Context(), mine) == nil })
		s.awaitBalance(a, b)
		if moved := a.counters.acquired.Load() + b.counters.acquired.Load() - acquired; moved != 0 {
			t.Errorf("%d partitions moved", moved)
		}
		s.checkProvisionedOnce()
	})
}

// The nodes cannot store each other's events, and the LMS cannot take them.
func TestEventsHeardWhileRedisIsDownAreStoredWhenItIsBack(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	s.awaitBalance(a, b)
	s.lmsDown.Store(true)
	s.redis.Kill()
	if a.raise(1) == nil || b.raise(2) == nil {
		t.Fatal("events were acknowledged with nowhere to go")
	}
	s.redis.Start()
	testenv.Eventually(t, "both nodes have stored all", func() bool { return a.gateway.Sync(t.Context()) == nil && b.gateway.Sync(t.Context()) == nil })
	a.kill()
	b.kill()
	s.lmsDown.Store(false)
	s.start("c")
	s.awaitEmergency(1)
	s.awaitEmergency(2)
}

// The Redis client returns what it had read of a reply beside its error.
func TestAReplyCutShortIsReadAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	var cut atomic.Bool
	carry := func(near net.Conn) {
		defer near.Close()
		far, err := net.Dial("tcp", s.redis.Addr)
		if err != nil {
			return
		}
		go func() {
			defer far.Close()
			_, _ = io.Copy(far, near)
		}()
		for buffer := make([]byte, 1<<16); err == nil; {
			var n int
			n, err = far.Read(buffer)
			if at := bytes.Index(buffer[:n], []byte(":inbox")); at >= 0 && !cut.Swap(true) {
				n, err = at, io.EOF
			}
			_, _ = near.Write(buffer[:n])
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go carry(near)
		}
	}()
	a := s.start("a")
	s.url = "redis://" + listener.Addr().String()
	s.awaitBalance(a, s.start("b"))
	testenv.Must(t, a.raise(1))
	s.awaitEmergency(1)
	if !cut.Load() {
		t.Error("no reply was cut")
	}
}

func TestLeasesOutlastAFullOrEmptiedRedis(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a := s.start("a")
	for _, fault := range [][]string{{"FLUSHALL"}, {"CONFIG", "SET", "maxmemory", "1"}} {
		s.redis.Do(fault...)
		for range 2 {
			select {
			case <-a.view.Load().replaced:
			case <-time.After(30 * time.Second):
				t.Fatal("no beat after ", fault)
			}
		}
		if a.Owned() != iwf.Partitions || a.counters.lost.Load() != 0 {
			t.Errorf("after %v it has %d partitions, and lost %d", fault, a.Owned(), a.counters.lost.Load())
		}
	}
}

func TestARestoreMakesEveryOwnerReload(t *testing.T) {
	t.Parallel()
	old := newSite(t)
	first := old.start("first")
	first.subscribeAll()
	old.lmsDown.Store(true)
	testenv.Must(t, first.raise(1))
	var backup bytes.Buffer
	_, err := first.store.Backup(t.Context(), &backup)
	testenv.Must(t, err)

	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	s.awaitBalance(a, b)
	_, err = a.store.Restore(t.Context(), &backup)
	testenv.Must(t, err)
	s.awaitEmergency(1)
	s.awaitBalance(a, b)
	testenv.Eventually(t, "the other node has the subscriptions", func() bool { return len(b.gateway.SubscriptionsOf(idOf(1))) == 1 })
}

// Half of the emergencies are acknowledged while they wait in the streams of a dead node.
func TestABackupAfterSettlingHasTheForwardedEvents(t *testing.T) {
	t.Parallel()
	old := newSite(t)
	a, b := old.start("a"), old.start("b")
	old.awaitBalance(a, b)
	old.lmsDown.Store(true)
	b.kill()
	testenv.Must(t, a.raise(1))
	testenv.Must(t, a.Settle(t.Context()))
	var backup bytes.Buffer
	_, err := a.store.Backup(t.Context(), &backup)
	testenv.Must(t, err)

	s := newSite(t)
	_, err = s.start("new").store.Restore(t.Context(), &backup)
	testenv.Must(t, err)
	s.awaitEmergency(1)
}

func TestAFullStreamSendsNothingAstray(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.lease = time.Minute
	a, b := s.start("a"), s.start("b")
	s.awaitBalance(a, b)
	b.kill()
	s.redis.Do("EVAL", "for p = 0, 63 do for i = 1, ARGV[1] do redis.call('XADD', '{iwf}:partition:' .. p .. ':inbox', '*', 'messages', '') end end return 1",
		"0", fmt.Sprint(maxBatches))
	// This node cannot store the other's, so a bearer is told to wait until they are delivered.
	_ = a.raise(1)
	s.awaitEmergency(1)
	testenv.Eventually(t, "the bearer may acknowledge them", func() bool { return a.gateway.Sync(t.Context()) == nil })
	if kept := a.counters.keptHere.Load(); kept != radios/2 {
		t.Errorf("%d messages were handled here", kept)
	}
}

func TestDownlinkFindsABearer(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b, c := s.start("a"), s.start("b"), s.start("c")
	want := air.Outgoing{
		Message: sds.Message{From: 9999, To: 2001, Data: []byte{10, 0x44, 0x80}, Bits: 17, IsStatus: true, Status: 3, Urgent: true},
		Bearer:  "b-pei", Via: "x", Priority: iwf.PriorityPolling, Deadline: time.Now().Add(time.Hour),
	}
	for field, value := range reflect.ValueOf(want.Message).Fields() {
		if value.IsZero() && field.Name != "Waited" { // That is the uplink's alone.
			t.Fatalf("set %s here, and carry it between nodes", field.Name)
		}
	}
	var carried atomic.Value
	answer := func(m *member, err error) {
		m.bearer.Store(new(func(o air.Outgoing) {
			if fmt.Sprint(o.Message, o.Bearer, o.Via, o.Priority) != fmt.Sprint(want.Message, want.Bearer, want.Via, want.Priority) ||
				o.Deadline.Sub(want.Deadline).Abs() > time.Minute {
				t.Errorf("got %+v", o)
			}
			carried.Store(m.name)
			o.Sent(err)
		}))
		testenv.Eventually(t, "the bearer is known", func() bool { return len(a.view.Load().members[m.id].Bearers) > 0 })
	}
	send := func(wantErr error, wantCarrier string) {
		t.Helper()
		carried.Store("")
		sent, o := make(chan error, 1), want
		o.Sent = func(err error) { sent <- err }
		a.Send(o)
		if err := <-sent; !errors.Is(err, wantErr) || carried.Load() != wantCarrier {
			t.Errorf("got %v from %q, want %v from %q", err, carried.Load(), wantErr, wantCarrier)
		}
	}
	send(iwf.ErrUnavailable, "")
	answer(c, nil)
	send(nil, "c")
	answer(b, iwf.ErrBusy)
	send(iwf.ErrBusy, "b")
	answer(b, iwf.ErrUnavailable)
	send(nil, "c")
	b.kill()
	send(nil, "c")
}

func TestAnSDSThatMayNoLongerGoIsWithdrawnFromAnotherNode(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	queue := make(chan air.Outgoing, 2)
	b.bearer.Store(new(func(o air.Outgoing) { queue <- o }))
	testenv.Eventually(t, "the bearer is known", func() bool { return len(a.view.Load().members[b.id].Bearers) > 0 })
	var denied atomic.Bool
	sent := make(chan error, 2)
	a.Send(air.Outgoing{Check: func() error { return nil }, Sent: func(err error) { sent <- err }})
	a.Send(air.Outgoing{Sent: func(err error) { sent <- err }, Check: func() error {
		if denied.Load() {
			return iwf.ErrForbidden
		}
		return nil
	}})
	allowed, revoked := <-queue, <-queue
	testenv.Must(t, revoked.Check())
	denied.Store(true)
	testenv.Eventually(t, "the far bearer is told", func() bool { return revoked.Check() != nil })
	if err := <-sent; !errors.Is(err, iwf.ErrForbidden) {
		t.Error(err)
	}
	allowed.Sent(allowed.Check())
	testenv.Must(t, <-sent)
}

func TestWorkOutlastsAMigrationOfTheSlot(t *testing.T) {
	t.Parallel()
	s, servers := newSite(t), testenv.StartRedisCluster(t)
	s.url, s.lease = servers.URL(), 10*time.Second
	a, b := s.start("a"), s.start("b")
	s.awaitBalance(a, b)
	a.subscribeAll()
	migration := servers.BeginMigration("{iwf}")
	for range 2 {
		<-a.view.Load().replaced
	}
	var traffic sync.WaitGroup
	traffic.Go(func() { _ = a.raise(1) }) // If it takes long, the bearer would send again.
	migration.Finish()
	traffic.Wait()
	s.awaitEmergency(1)
	b.locateAll()
	if lost := a.counters.lost.Load() + b.counters.lost.Load(); lost != 0 {
		t.Errorf("%d partitions were lost", lost)
	}
	s.checkProvisionedOnce()
}

func TestATraceFollowsAUserAcrossNodes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	atA, stopA := a.hub.Listen(7)
	atB, stopB := b.hub.Listen(7)
	relayed := func(m *member) bool {
		v := m.view.Load()
		return len(v.members[a.id].Watching)+len(v.members[b.id].Watching) == 2 && v.has(a.id) && v.has(b.id)
	}
	testenv.Eventually(t, "both know who watches", func() bool { return relayed(a) && relayed(b) })
	<-a.view.Load().replaced
	<-b.view.Load().replaced
	// An echo would come between these.
	for i, m := range []*member{a, b, a, b} {
		want := strings.Repeat("x", i+1)
		m.hub.Publish(tap.Event{ISSI: 7, Summary: want})
		if gotA, gotB := <-atA, <-atB; gotA.Summary != want || gotB.Summary != want {
			t.Fatalf("got %q and %q, want %q", gotA.Summary, gotB.Summary, want)
		}
	}
	stopA()
	stopB()
	testenv.Eventually(t, "nobody watches", func() bool { return !a.hub.Watched(7) && !b.hub.Watched(7) })
}
