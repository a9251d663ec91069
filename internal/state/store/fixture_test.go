package store

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var makeFixtures = flag.Bool("make-fixtures", false, "write the fixtures of the current format version, which is done once")

var (
	dispatcher = iwf.Watcher{Sink: "lms", ID: "sip:dispatch@mc.example.org"}
	scene      = geo.Point{Lat: -33.8568, Lon: 151.2153}
)

// bench is a real gateway on a store, with radios that confirm every trigger.
type bench struct {
	*iwf.Gateway
	users       *idmap.Directory
	lmsUp       bool
	provisioned atomic.Int32
	emergency   atomic.Pointer[iwf.Notification]
}

func (*bench) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove}
}
func (*bench) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, true }
func (*bench) Budget(idmap.Mapping, string) *iwf.Budget               { return nil }

func (b *bench) Send(c iwf.Command) {
	c.Sent(nil)
	if c.Op != iwf.OpLocate {
		b.Receive(iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeTETRA, Answer: &iwf.Answer{Op: c.Op}})
		b.provisioned.Add(1)
	}
}

func (b *bench) Deliver(_ context.Context, batch []iwf.Notification) error {
	if !b.lmsUp {
		return errors.New("the LMS is down")
	}
	for _, n := range batch {
		if n.Report.Reason == iwf.ReasonEmergency {
			b.emergency.Store(&n)
		}
	}
	return nil
}

func startBench(t testing.TB, c Config, lmsUp bool) (*bench, *Store) {
	n := open(t, c)
	b := &bench{Gateway: iwf.New(iwf.Options{Directory: n.users, Store: n.Store}), users: n.users, lmsUp: lmsUp}
	n.users.Listen(func(e idmap.Event) { b.Remap(e.Touched()...) })
	b.SetSource(idmap.HomeTETRA, b)
	b.SetSink(dispatcher.Sink, b, iwf.SinkOptions{Side: idmap.HomeMC})
	testenv.Must(t, b.Start(t.Context()))
	n.SetOwner(b)
	t.Cleanup(func() { _ = b.Close(context.Background()) })
	return b, n.Store
}

func located(issi idmap.ISSI, reason iwf.Reason) iwf.Message {
	return iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true,
		Report: iwf.Report{Reason: reason, Located: true, Position: geo.Position{Point: scene, Uncertainty: geo.Known(20)}}}
}

// recordScene leaves a rule, mappings, a subscription, a confirmed plan, a position and an
// undelivered emergency in a store, partly in bases and partly in tails.
func recordScene(t *testing.T, c Config) (backup []byte) {
	b, s := startBench(t, c, false)
	_, err := b.users.CreateRange(t.Context(), idmap.Range{First: 3000, Last: 3999, Template: "sip:{issi}@tetra.example.org", Profile: "lrrp"})
	testenv.Must(t, err)
	_, err = s.Restore(t.Context(), bytes.NewReader((&node{Store: s, t: t}).backup()))
	testenv.Must(t, err)
	_, err = b.users.Create(t.Context(), user(2001))
	testenv.Must(t, err)
	_, err = b.Subscribe(t.Context(), []string{user(2001).MCID}, iwf.Terms{Watcher: dispatcher, Criteria: []iwf.Criterion{
		{ID: "hourly", Kind: iwf.KindInterval, Value: 3600}, {ID: "help", Kind: iwf.KindEmergency},
	}})
	testenv.Must(t, err)
	testenv.Eventually(t, "the radio has confirmed", func() bool { return b.provisioned.Load() > 0 })
	b.Receive(located(2001, iwf.ReasonEmergency))
	testenv.Must(t, b.Sync(t.Context()))
	testenv.Must(t, b.Close(t.Context()))
	backup = (&node{Store: s, t: t}).backup()
	testenv.Must(t, s.Close())
	return backup
}

func (b *bench) checkScene(t *testing.T) {
	t.Helper()
	testenv.Eventually(t, "the stored emergency is delivered", func() bool { return b.emergency.Load() != nil })
	if n := b.emergency.Load(); n.Watcher != dispatcher || n.Target != user(2001).MCID || n.Report.Position.Point != scene {
		t.Errorf("delivered %+v", n)
	}
	single, _ := b.users.ByISSI(2001)
	ruled, _ := b.users.ByISSI(3001)
	subs := b.SubscriptionsOf(single.MCID)
	if single != user(2001) || ruled.Profile != "lrrp" || len(subs) != 1 || subs[0].Criteria[0].Value != 3600 {
		t.Errorf("mappings %+v and %+v, subscriptions %+v", single, ruled, subs)
	}
	seen, err := b.Positions(t.Context(), &iwf.Cursor{})
	if err != nil || len(seen) != 1 || seen[0].Report.Position.Distance(scene) > 1 {
		t.Errorf("positions %+v, %v", seen, err)
	}
	if n := b.provisioned.Load(); n != 0 {
		t.Errorf("a confirmed radio was sent %d commands", n)
	}
}

func TestMakeFixtures(t *testing.T) {
	if !*makeFixtures {
		t.Skip("needs -make-fixtures")
	}
	file, dir := tempFile(t), t.TempDir()
	server := testenv.StartRedis(t, "dir "+strconv.Quote(dir))
	backup := recordScene(t, file)
	recordScene(t, Config{URL: server.URL()})
	server.Do("SAVE")
	db, dbErr := os.ReadFile(file.URL)
	rdb, rdbErr := os.ReadFile(filepath.Join(dir, "dump.rdb"))
	testenv.Must(t, errors.Join(dbErr, rdbErr, os.MkdirAll("testdata", 0o755)))
	for kind, data := range map[string][]byte{"db": db, "rdb": rdb, "backup": backup} {
		writeFixture(t, fmt.Sprintf("v%d.%s", format, kind), data)
	}
}

// writeFixture replaces none.
func writeFixture(t *testing.T, name string, data []byte) {
	f, err := os.OpenFile("testdata/"+name+".gz", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	testenv.Must(t, err)
	z := gzip.NewWriter(f)
	_, err = z.Write(data)
	testenv.Must(t, errors.Join(err, z.Close(), f.Close()))
}

func fixture(t *testing.T, name string) []byte {
	packed, err := os.ReadFile("testdata/" + name + ".gz")
	testenv.Must(t, err)
	z, err := gzip.NewReader(bytes.NewReader(packed))
	testenv.Must(t, err)
	data, err := io.ReadAll(z)
	testenv.Must(t, err)
	return data
}

func TestVersion1IsStillRead(t *testing.T) {
	t.Run("file", func(t *testing.T) {
		c := tempFile(t)
		testenv.Must(t, os.WriteFile(c.URL, fixture(t, "v1.db"), 0o600))
		b, _ := startBench(t, c, true)
		b.checkScene(t)
	})
	t.Run("redis", func(t *testing.T) {
		dir := t.TempDir()
		testenv.Must(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), fixture(t, "v1.rdb"), 0o600))
		b, _ := startBench(t, Config{URL: testenv.StartRedis(t, "dir "+strconv.Quote(dir), "appendonly no").URL()}, true)
		b.checkScene(t)
	})
	t.Run("backup into a running gateway", func(t *testing.T) {
		b, s := startBench(t, tempFile(t), true)
		_, err := s.Restore(t.Context(), bytes.NewReader(fixture(t, "v1.backup")))
		testenv.Must(t, err)
		b.checkScene(t)
	})
}
