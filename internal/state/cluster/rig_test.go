package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(testenv.RedisRedial))
}

// There is one radio in each partition.
const radios = iwf.Partitions

var lms = iwf.Watcher{Sink: "lms"}

func idOf(issi idmap.ISSI) string { return fmt.Sprintf("sip:%d@tetra.example.org", issi) }

// site is what the nodes share: a real Redis, the radios and the LMS.
type site struct {
	t     testing.TB
	redis *testenv.Redis
	url   string
	lease time.Duration

	lmsDown     atomic.Bool
	provisioned atomic.Int32
	mu          sync.Mutex
	// emergencies has the numbers delivered for each radio, in order.
	emergencies map[idmap.ISSI][]uint16
}

func newSite(t testing.TB) *site {
	redis := testenv.StartRedis(t)
	return &site{t: t, redis: redis, url: redis.URL(), lease: 1500 * time.Millisecond, emergencies: map[idmap.ISSI][]uint16{}}
}

// Deliver is the LMS.
func (s *site) Deliver(_ context.Context, batch []iwf.Notification) error {
	if s.lmsDown.Load() {
		return &iwf.RetryAfter{Wait: 100 * time.Millisecond}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range batch {
		if n.Report.Reason == iwf.ReasonEmergency {
			s.emergencies[n.ISSI] = append(s.emergencies[n.ISSI], n.Report.Status)
		}
	}
	return nil
}

func (s *site) awaitEmergency(number uint16) {
	s.t.Helper()
	testenv.Eventually(s.t, fmt.Sprint("every radio's emergency ", number, " is delivered"), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		for issi := idmap.ISSI(1); issi <= radios; issi++ {
			if !slices.Contains(s.emergencies[issi], number) {
				return false
			}
		}
		return true
	})
}

// member is one node with the real core.
type member struct {
	*Node
	site    *site
	store   *store.Store
	users   *idmap.Directory
	gateway *iwf.Gateway
	hub     tap.Hub

	// frozen, while it is held, stops the node's beats.
	frozen sync.Mutex
	dead   atomic.Bool
	// bearer, if set, is up and takes the SDS that other nodes send.
	bearer atomic.Pointer[func(air.Outgoing)]
	// asked counts the requests for a position that this node sent, and traced is the last one's context.
	asked  atomic.Int32
	traced atomic.Pointer[context.Context]
}

func (s *site) start(name string) *member {
	s.t.Helper()
	ctx, log := s.t.Context(), slog.New(slog.DiscardHandler)
	m := &member{site: s}
	var err error
	m.store, err = store.Open(ctx, store.Config{URL: s.url}, log)
	testenv.Must(s.t, err)
	m.users, err = idmap.Open(ctx, m.store)
	testenv.Must(s.t, err)
	if len(m.users.Ranges()) == 0 {
		_, err = m.users.CreateRange(ctx, idmap.Range{First: 1, Last: radios, Template: "sip:{issi}@tetra.example.org"})
		testenv.Must(s.t, err)
	}
	m.Node = New(store.RedisOf(m.store), Config{Name: name, Lease: s.lease}, log)
	m.gateway = iwf.New(iwf.Options{Directory: m.users, Store: m.store, Cluster: m.Node})
	m.users.Listen(func(e idmap.Event) { m.gateway.Remap(e.Touched()...) })
	m.gateway.SetSource(idmap.HomeTETRA, source{m})
	m.gateway.SetSink(lms.Sink, sink{m}, iwf.SinkOptions{
		Side: idmap.HomeMC, Audience: func(idmap.Mapping, iwf.Report) []iwf.Watcher { return []iwf.Watcher{lms} },
	})
	s.t.Cleanup(m.kill)
	testenv.Must(s.t, m.gateway.Start(ctx))
	testenv.Must(s.t, m.Start(ctx, Parts{Gateway: m.gateway, Air: m, Tap: &m.hub}))
	return m
}

// stop is SIGTERM.
func (m *member) stop() {
	m.site.t.Helper()
	ctx := m.site.t.Context()
	testenv.Must(m.site.t, errors.Join(m.Leave(ctx), m.gateway.Close(ctx), m.Close(ctx), m.store.Close()))
	m.dead.Store(true)
}

// kill is kill -9: from this moment nothing reaches Redis, the radios or the LMS.
func (m *member) kill() {
	if !m.dead.Swap(true) {
		ended, end := context.WithCancel(context.Background())
		end()
		_, _, _ = m.store.Close(), m.Close(ended), m.gateway.Close(ended)
	}
}

func (m *member) Status() []air.Status {
	m.frozen.Lock()
	defer m.frozen.Unlock()
	return []air.Status{{Name: m.name + "-pei", Up: m.bearer.Load() != nil}}
}

func (m *member) SendLocal(o air.Outgoing) { (*m.bearer.Load())(o) }

type sink struct{ *member }

func (s sink) Deliver(ctx context.Context, batch []iwf.Notification) error {
	if s.dead.Load() {
		return errors.New("killed")
	}
	return s.site.Deliver(ctx, batch)
}

// source is radios that do as they are told.
type source struct{ *member }

func (source) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove}
}
func (source) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, true }
func (source) Budget(idmap.Mapping, string) *iwf.Budget               { return nil }

func (s source) Send(c iwf.Command) {
	c.Sent(nil)
	switch {
	case s.dead.Load():
	case c.Op == iwf.OpLocate:
		s.asked.Add(1)
		s.traced.Store(&c.Trace)
		s.gateway.Receive(report(c.Target.ISSI, iwf.ReasonRequest, 0))
	default:
		s.gateway.Receive(iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeTETRA, Answer: &iwf.Answer{Op: c.Op}})
		s.site.provisioned.Add(1)
	}
}

// report has the ISSI for a latitude, so that a position shows whose it is.
func report(issi idmap.ISSI, reason iwf.Reason, number uint16) iwf.Message {
	return iwf.Message{ISSI: issi, From: idmap.HomeTETRA, Via: "pei", HasReport: true, Report: iwf.Report{
		Reason: reason, Located: true, Position: geo.Position{Point: geo.Point{Lat: float64(issi), Lon: 2}}, Status: number, HasStatus: number != 0,
	}}
}

// raise has every radio's emergency arrive at this node, and returns what its bearer would be told.
func (m *member) raise(number uint16) error {
	for issi := idmap.ISSI(1); issi <= radios; issi++ {
		m.gateway.Receive(report(issi, iwf.ReasonEmergency, number))
	}
	return m.gateway.Sync(context.Background())
}

func (m *member) locate(ctx context.Context, issi idmap.ISSI) error {
	n, err := m.gateway.Locate(ctx, lms, idOf(issi), true)
	if err == nil && n.Report.Position.Lat != float64(issi) {
		err = fmt.Errorf("asked for %d and got %+v", issi, n)
	}
	return err
}

func (m *member) locateAll() {
	m.site.t.Helper()
	for issi := idmap.ISSI(1); issi <= radios; issi++ {
		testenv.Must(m.site.t, m.locate(m.site.t.Context(), issi))
	}
}

// subscribeAll returns once every radio has confirmed, and that is stored.
func (m *member) subscribeAll() {
	t := m.site.t
	t.Helper()
	var targets []string
	for issi := idmap.ISSI(1); issi <= radios; issi++ {
		targets = append(targets, idOf(issi))
	}
	_, err := m.gateway.Subscribe(t.Context(), targets, iwf.Terms{Watcher: lms, Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 3600}}})
	testenv.Must(t, err)
	testenv.Eventually(t, "the radios have confirmed", func() bool { return m.site.provisioned.Load() == radios })
}

func (s *site) checkProvisionedOnce() {
	s.t.Helper()
	if n := s.provisioned.Load(); n != radios {
		s.t.Errorf("%d radios were provisioned %d times", radios, n)
	}
}

// ownISSI returns the radio of one of the node's partitions.
func (m *member) ownISSI() idmap.ISSI {
	for issi := idmap.ISSI(1); ; issi++ {
		if m.Standing(iwf.PartitionOf(issi)) != iwf.Lapsed {
			return issi
		}
	}
}

func (s *site) awaitBalance(members ...*member) {
	s.t.Helper()
	testenv.Eventually(s.t, "the partitions are shared evenly", func() bool {
		total := 0
		for _, m := range members {
			if total += m.Owned(); m.Owned() < iwf.Partitions/len(members) || len(m.Nodes()) != len(members) || !m.view.Load().allOwned() {
				return false
			}
		}
		return total == iwf.Partitions
	})
}

// watchOwners fails the test if two of the members are ever sure of one partition.
func (s *site) watchOwners(members ...*member) (stop func()) {
	done := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for {
			for p := range iwf.Partitions {
				for i, a := range members {
					for _, b := range members[:i] {
						// The third look rules out a move between the first two.
						if a.Standing(p) == iwf.Leased && b.Standing(p) == iwf.Leased && a.Standing(p) == iwf.Leased {
							s.t.Errorf("%s and %s both hold partition %d", a.name, b.name, p)
							return
						}
					}
				}
			}
			select {
			case <-done:
				return
			case <-time.After(2 * time.Millisecond):
			}
		}
	})
	return func() {
		close(done)
		watcher.Wait()
	}
}
