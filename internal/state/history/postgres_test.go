package history

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var postgresSuite = map[string]func(*testing.T, *site){
	"nodes share it, and a silent one is a gap": testNodes,
	"a batch whose answer was lost counts once": testRepeatedBatch,
	"tables of a newer release are left alone":  testNewerTables,
	"an erasure waits for an older reader":      testOlderReader,
}

func testNodes(t *testing.T, s *site) {
	a, b := s.start("a"), s.start("b")
	a.Record(position(engine, 2, time.Minute, berlin))
	b.Record(position(engine, 1, time.Hour, berlin))
	b.written()
	a.expect(engine, 1, 2)
	if gaps := a.find(iwf.Query{Target: engine}).Gaps; len(gaps) > 0 {
		t.Errorf("with both alive: %v", gaps)
	}

	b.kill()
	s.server.SQL(t, s.config.Store, "UPDATE iwf_history_runs SET began = began - interval '1 hour', through = through - interval '2 minutes' WHERE node = 'b'")
	a.written()
	const silent = "the node b has not written what it heard"
	first := a.gaps(silent)
	a.written()
	if again := a.gaps(silent); len(first) != 1 || time.Since(first[0].From) < 2*time.Minute || !again[0].To.Equal(first[0].To) {
		t.Errorf("the gap of a dead node is %v, and then %v", first, again)
	}
}

func testRepeatedBatch(t *testing.T, s *site) {
	p := testenv.Value(openPostgres(t.Context(), s.config))
	defer p.close()
	b := &batch{number: 1, entries: []entry{pack(new(position(engine, 1, 0, berlin)))}, run: run{Began: time.Now(), Through: time.Now()}}
	for _, number := range []int64{1, 1, 2} {
		b.number = number
		testenv.Must(t, p.write(t.Context(), b))
	}
	s.expectStored(2)
}

func testNewerTables(t *testing.T, s *site) {
	n := s.start("a")
	n.written()
	n.stop()
	s.server.SQL(t, s.config.Store, "INSERT INTO iwf_history_migrations VALUES ('migrations/999_later.sql')")
	n = s.start("a")
	n.Record(position(engine, 1, 0, berlin))
	_, err := n.Find(t.Context(), iwf.Query{Target: engine, Limit: 1}, everything)
	for _, err := range []error{err, Check(t.Context(), s.config)} {
		if err == nil || !strings.Contains(err.Error(), "use a newer iwf") {
			t.Errorf("got %v", err)
		}
	}
	s.expectStored(0)
}

// VACUUM FULL copies a deleted row for as long as any transaction could still see it.
func testOlderReader(t *testing.T, s *site) {
	n := s.start("a")
	n.Record(position(engine, 1, time.Minute, berlin))
	n.written()
	config := testenv.Value(pgx.ParseConfig(s.config.Store))
	config.Password = testenv.PostgresPassword
	reader := testenv.Value(pgx.ConnectConfig(t.Context(), config))
	defer reader.Close(context.Background())
	testenv.Value(reader.Exec(t.Context(), "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1"))

	done := make(chan error, 1)
	go func() { _, err := n.Erase(t.Context(), engine, 0); done <- err }()
	testenv.Eventually(t, "the erasure waits, or ends", func() bool {
		return len(done) > 0 || s.server.SQL(t, s.config.Store, "SELECT 1 FROM pg_stat_activity WHERE query LIKE '%age(backend_xmin)%' AND pid <> pg_backend_pid()") != ""
	})
	testenv.Value(reader.Exec(t.Context(), "COMMIT"))
	testenv.Must(t, <-done)
	if files := s.filesWith(berlin); files != nil {
		t.Errorf("still in %v", files)
	}
}
