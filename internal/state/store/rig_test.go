package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) {
	if url := os.Getenv(childVariable); url != "" {
		writeUntilKilled(url)
	}
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(testenv.RedisRedial))
}

func tempFile(t testing.TB) Config { return Config{URL: filepath.Join(t.TempDir(), "iwf.db")} }

// within gives each caller an empty store on one Redis.
func within(url string) func(testing.TB) Config {
	return func(testing.TB) Config { return Config{URL: url, Prefix: rand.Text()} }
}

// mirror is an iwf.Follower.
type mirror struct {
	mu      sync.Mutex
	records map[string]string
}

func apply(records map[string]string, changes []iwf.Record) {
	for _, r := range changes {
		if records[r.Key] = string(r.Value); r.Value == nil {
			delete(records, r.Key)
		}
	}
}

func (m *mirror) Apply(changes []iwf.Record) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	apply(m.records, changes)
	return nil
}

func (m *mirror) Reload(load func() error) error {
	m.mu.Lock()
	m.records = map[string]string{}
	m.mu.Unlock()
	return load()
}

func (m *mirror) all() map[string]string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.records)
}

// node is a store with both its followers.
type node struct {
	*Store
	t     testing.TB
	users *idmap.Directory
	subs  *mirror
}

func open(t testing.TB, c Config) *node {
	t.Helper()
	s, err := Open(t.Context(), c, quiet)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, s.Close()) })
	n := &node{Store: s, t: t, subs: &mirror{}}
	n.users, err = idmap.Open(t.Context(), s)
	testenv.Must(t, err)
	testenv.Must(t, s.FollowSubscriptions(t.Context(), n.subs))
	return n
}

func put(key, value string) iwf.Record {
	return iwf.Record{Key: key, Value: append([]byte{}, value...)}
}

func (n *node) subscribe(changes ...iwf.Record) error {
	return n.SaveSubscriptions(context.Background(), changes)
}

func (n *node) save(partition int, changes ...iwf.Record) error {
	batches := []iwf.Batch{{Partition: partition, Records: changes}}
	n.SavePartitions(context.Background(), batches)
	return batches[0].Err
}

func (n *node) partition(p int) map[string]string {
	n.t.Helper()
	records := map[string]string{}
	testenv.Must(n.t, n.LoadPartition(n.t.Context(), p, func(r iwf.Record) error {
		if _, twice := records[r.Key]; twice || r.Value == nil {
			return fmt.Errorf("%q came twice, or as a deletion", r.Key)
		}
		records[r.Key] = string(r.Value)
		return nil
	}))
	return records
}

func (n *node) create(issi int) error {
	_, err := n.users.Create(context.Background(), user(issi))
	return err
}

func (n *node) backup() []byte {
	n.t.Helper()
	var out bytes.Buffer
	_, err := n.Backup(n.t.Context(), &out)
	testenv.Must(n.t, err)
	return out.Bytes()
}

func (n *node) head(log logID) head {
	n.t.Helper()
	images, err := n.backend.read(n.t.Context(), log)
	testenv.Must(n.t, err)
	return images[0].head
}

func user(issi int) idmap.Mapping {
	return idmap.Mapping{MCID: fmt.Sprintf("sip:unit-%d@tetra.example.org", issi), ISSI: idmap.ISSI(issi), Home: idmap.HomeTETRA, Name: fmt.Sprint("Unit ", issi)}
}

func users(n int) []idmap.Mapping {
	rows := make([]idmap.Mapping, n)
	for i := range rows {
		rows[i] = user(i + 1)
	}
	return rows
}

// noise does not compress, so that a few values make a log overgrown.
func noise(n int) string {
	b := make([]byte, n)
	_, _ = rand.Read(b)
	return string(b)
}
