package iwf_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/memstore"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	engine = "sip:2001@tetra.example.org"
	medic  = "sip:2002@tetra.example.org"
)

var (
	alice = iwf.Watcher{Sink: "lms", ID: "sip:alice@mc.example.org"}
	bob   = iwf.Watcher{Sink: "lms", ID: "sip:bob@mc.example.org"}
	oslo  = geo.Point{Lat: 59.9139, Lon: 10.7522}
)

// radios is a source that confirms every trigger, and reports only when a test says so.
type radios struct {
	mu       sync.Mutex
	g        *iwf.Gateway
	commands []iwf.Command
	fail     error
}

func (*radios) Capabilities(m idmap.Mapping) iwf.Capabilities {
	switch m.Profile {
	case "listen":
		return iwf.Capabilities{}
	case "poll":
		return iwf.Capabilities{Ops: iwf.OpLocate}
	}
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove | iwf.OpEnable | iwf.OpDisable}
}

func (*radios) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) {
	if t.Kind == iwf.KindInterval {
		t.Value -= t.Value % 30
		return t, t.Value > 0
	}
	return t, true
}

func (*radios) Budget(idmap.Mapping, string) *iwf.Budget { return nil }

func (s *radios) Send(c iwf.Command) {
	s.mu.Lock()
	s.commands = append(s.commands, c)
	g, fail := s.g, s.fail
	s.mu.Unlock()
	c.Sent(fail)
	if fail == nil && c.Op != iwf.OpLocate && c.Op != iwf.OpAcknowledge {
		a := iwf.Answer{Op: c.Op, Enabled: c.Op == iwf.OpEnable}
		if c.Op == iwf.OpDisable {
			a.Op = iwf.OpEnable
		}
		g.Receive(iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeTETRA, Answer: &a})
	}
}

// take returns the commands of one kind since it was last called, and forgets all others.
func (s *radios) take(op iwf.Ops) []iwf.Command {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	all := s.commands
	s.commands = nil
	return slices.DeleteFunc(all, func(c iwf.Command) bool { return c.Op&op == 0 })
}

type sink struct {
	mu      sync.Mutex
	got     []iwf.Notification
	batches []int
	answer  func(context.Context) error
}

func (s *sink) Deliver(ctx context.Context, batch []iwf.Notification) error {
	s.mu.Lock()
	answer := s.answer
	s.mu.Unlock()
	if answer != nil {
		if err := answer(ctx); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.got, s.batches = append(s.got, batch...), append(s.batches, len(batch))
	return nil
}

func (s *sink) failWith(err error) { s.answerWith(func(context.Context) error { return err }) }

func (s *sink) answerWith(f func(context.Context) error) {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answer = f
}

func (s *sink) take() []iwf.Notification {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	got := s.got
	s.got = nil
	return got
}

type rig struct {
	*iwf.Gateway
	t         *testing.T
	config    iwf.Config
	directory *idmap.Directory
	store     *memstore.Store
	radios    *radios
	lms       *sink
	audit     testenv.Log
	log       testenv.Log
	journal   *journal
	// configure, if not nil, is called before each start.
	configure func()
}

func emergenciesOnly(_ idmap.Mapping, r iwf.Report) []iwf.Watcher {
	if r.Emergency || r.Talker {
		return []iwf.Watcher{{}}
	}
	return nil
}

// run gives a test a started gateway with the radios 2001 to 2010, in simulated time.
func run(t *testing.T, config iwf.Config, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, config: config, directory: idmap.New(), store: &memstore.Store{}, radios: &radios{}, lms: &sink{}, journal: &journal{}}
		for issi := idmap.ISSI(2001); issi <= 2010; issi++ {
			testenv.Value(r.directory.Create(t.Context(), idmap.Mapping{MCID: idOf(issi), ISSI: issi}))
		}
		r.directory.Listen(func(e idmap.Event) { r.Remap(e.Touched()...) })
		r.start()
		defer func() { _ = r.Close(context.Background()) }()
		test(r)
	})
}

func idOf(issi idmap.ISSI) string { return fmt.Sprintf("sip:%d@tetra.example.org", issi) }

func (r *rig) start() {
	g := iwf.New(iwf.Options{
		Directory: r.directory, Store: r.store, Journal: r.journal, Config: r.config, Audit: slog.New(slog.NewTextHandler(&r.audit, nil)),
		Log: slog.New(slog.NewTextHandler(&r.log, nil)),
	})
	r.Gateway, r.radios.g = g, g
	g.SetSource(idmap.HomeTETRA, r.radios)
	g.SetSink("lms", r.lms, iwf.SinkOptions{Side: idmap.HomeMC, Audience: emergenciesOnly})
	if r.configure != nil {
		r.configure()
	}
	testenv.Must(r.t, g.Start(r.t.Context()))
}

// crash starts a new gateway on what the store holds at this moment.
func (r *rig) crash() {
	synctest.Wait()
	r.store, r.journal = r.store.Crash(), &journal{entries: r.journal.Entries()}
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = r.Close(ended)
	r.start()
}

func (r *rig) changeEngine(change func(*idmap.Mapping)) {
	r.t.Helper()
	m, _ := r.directory.ByID(engine)
	change(&m)
	testenv.Value(r.directory.Update(r.t.Context(), m, ""))
}

func every(seconds uint32) iwf.Criterion {
	return iwf.Criterion{ID: fmt.Sprint("every-", seconds), Kind: iwf.KindInterval, Value: seconds}
}

func (r *rig) subscribe(w iwf.Watcher, target string, criteria ...iwf.Criterion) {
	r.t.Helper()
	testenv.Value(r.Subscribe(r.t.Context(), []string{target}, iwf.Terms{Watcher: w, Criteria: criteria}))
}

func message(issi idmap.ISSI, reason iwf.Reason, at geo.Point) iwf.Message {
	report := iwf.Report{Located: true, Position: geo.Position{Point: at}, Reason: reason, Time: time.Now(), Exact: true}
	return iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, Report: report}
}

func (r *rig) report(issi idmap.ISSI, reason iwf.Reason, at geo.Point) {
	r.Receive(message(issi, reason, at))
	synctest.Wait()
}

// expect checks what the LMS got since the last check, each as "ISSI reason [fired]" or "ISSI cause".
func (r *rig) expect(want ...string) []iwf.Notification {
	r.t.Helper()
	all := r.lms.take()
	var got []string
	for _, n := range all {
		line := fmt.Sprint(n.ISSI, " ", n.Report.Reason)
		if !n.Report.Located {
			line = fmt.Sprint(n.ISSI, " ", n.Report.Cause)
		}
		if n.Fired != nil {
			line += fmt.Sprint(" ", n.Fired)
		}
		got = append(got, line)
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("the LMS got %q, want %q", got, want)
	}
	return all
}

func (r *rig) check(ok bool, format string, args ...any) {
	r.t.Helper()
	if !ok {
		r.t.Fatalf(format, args...)
	}
}
