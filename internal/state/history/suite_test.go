package history

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// suite is what holds for both stores.
var suite = map[string]func(*testing.T, *site){
	"queries agree with a plain list":              testQueries,
	"old entries go unless they are on hold":       testRetention,
	"an erasure leaves no bytes":                   testErasure,
	"an erasure spares what is on hold":            testErasureAndHolds,
	"an erasure reaches a history that is off":     testErasureWhenOff,
	"a stop and a crash show as gaps":              testStops,
	"the spool outlasts an outage, or makes a gap": testOutage,
}

func TestFolder(t *testing.T) {
	t.Parallel()
	for name, test := range suite {
		t.Run(name, func(t *testing.T) { test(t, newFolder(t)) })
	}
}

func TestPostgres(t *testing.T) {
	t.Parallel()
	server := testenv.StartPostgres(t)
	for _, tests := range []map[string]func(*testing.T, *site){suite, postgresSuite} {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) { test(t, newDatabase(t, server)) })
		}
	}
}

// randomEntry has only values that are kept as they are.
func randomEntry(random *rand.Rand, now time.Time) iwf.Entry {
	maybe := func() bool { return random.IntN(4) == 0 }
	// Few distinct times, so that many entries share one.
	taken := time.UnixMilli(now.UnixMilli() - int64(random.IntN(500))*617_001)
	e := iwf.Entry{Target: userName(random.IntN(5)), ISSI: idmap.ISSI(1 + random.IntN(1<<24-1)), Home: idmap.HomeTETRA, Report: iwf.Report{
		Received: taken, Reason: iwf.Reason(random.IntN(31)), History: maybe(), Emergency: maybe(), Doubtful: maybe(), Located: !maybe(),
	}}
	r := &e.Report
	if maybe() {
		e.Home, r.HasStatus, r.Status = idmap.HomeMC, true, uint16(random.Uint32())
	}
	if random.IntN(50) == 0 {
		e.Target, e.ISSI = "", 77
	}
	if !maybe() {
		r.Time, r.Exact, r.Received = taken, maybe(), time.UnixMilli(taken.UnixMilli()+int64(random.IntN(1e6)))
	}
	if !r.Located {
		r.Cause = iwf.Cause(random.IntN(11))
		return e
	}
	// Half are near the antimeridian, on either side, and the rest anywhere.
	lat, lon := random.Int64N(180e7+1)-90e7, random.Int64N(360e7+1)-180e7
	if random.IntN(2) == 0 {
		lat, lon = -17e7+random.Int64N(1e6), (180e7-random.Int64N(5e5))*(1-2*random.Int64N(2))
	}
	r.Position.Point = geo.Point{Lat: float64(lat) / 1e7, Lon: float64(lon) / 1e7}
	for i, m := range measuresOf(&r.Position) {
		*m = geo.Maybe(float64(random.IntN(20_000)-i/uncertainties*5000)/10, !maybe())
	}
	return e
}

// answer is what a query should give of entries in the order of their arrival.
func answer(all []iwf.Entry, q iwf.Query) (want []iwf.Entry, more bool) {
	for _, e := range all {
		uncertainty, _ := e.Report.Position.Uncertainty.Get()
		switch {
		case q.Target != "" && e.Target != q.Target, q.ISSI != 0 && (e.Target != "" || e.ISSI != q.ISSI):
		case e.Time().Before(q.From), !q.To.IsZero() && e.Time().After(q.To):
		case (q.Located || q.Area != nil) && !e.Report.Located:
		case q.Area != nil && q.Area.Depth(e.Report.Position.Point) < -uncertainty:
		case e.Report.Doubtful: // the test's stand-in for a policy
		default:
			want = append(want, e)
		}
	}
	slices.SortStableFunc(want, func(a, b iwf.Entry) int { return cmp.Or(a.Time().Compare(b.Time()), cmp.Compare(a.Target, b.Target)) })
	if len(want) <= q.Limit {
		return want, false
	}
	if q.Latest {
		return want[len(want)-q.Limit:], true
	}
	return want[:q.Limit], true
}

func testQueries(t *testing.T, s *site) {
	random, now := rand.New(rand.NewPCG(17, 1)), time.Now()
	n := s.start("a")
	var all []iwf.Entry
	for i := range fetchRows + 500 {
		all = append(all, randomEntry(random, now))
		n.Record(all[i])
		switch i {
		case 1500, 4000:
			n.seal()
		case 3000:
			n.written()
			n.stop()
			n = s.start("a")
		}
	}
	n.written()
	fiji := geo.Point{Lat: -16.95, Lon: 180}
	areas := []*geo.Area{
		{Center: fiji, Radius: 2000}, {Center: fiji, Radius: 9e6},
		{Corners: []geo.Point{fiji.Move(0, 3000), fiji.Move(100, 3000), fiji.Move(250, 3000)}},
	}
	queries := []iwf.Query{{Limit: 1 << 20}, {Limit: 3, Latest: true}, {ISSI: 77, Limit: 1000}, {Target: "sip:nobody@example.org", Limit: 1}}
	for range 30 {
		q := iwf.Query{Limit: 1 << random.IntN(11), Latest: random.IntN(2) == 0, Located: random.IntN(4) == 0}
		if random.IntN(3) > 0 {
			q.Target = userName(random.IntN(5))
		}
		if q.Target == "" || random.IntN(4) == 0 {
			q.Area = areas[random.IntN(len(areas))]
		}
		if a, b := all[random.IntN(len(all))].Time(), all[random.IntN(len(all))].Time(); a.Before(b) {
			q.From, q.To = a, b
		}
		queries = append(queries, q)
	}
	found := 0
	for _, q := range queries {
		got, err := n.Find(t.Context(), q, func(e *iwf.Entry) bool { return !e.Report.Doubtful })
		testenv.Must(t, err)
		want, more := answer(all, q)
		if len(got.Entries) != len(want) || got.More != more {
			t.Fatalf("%+v: got %d entries, more %v; want %d, %v", q, len(got.Entries), got.More, len(want), more)
		}
		for i := range want {
			if !reflect.DeepEqual(got.Entries[i], want[i]) {
				t.Fatalf("%+v: entry %d is\n%+v, want\n%+v", q, i, got.Entries[i], want[i])
			}
		}
		found += len(want)
	}
	if found < len(all) {
		t.Errorf("the queries found only %d entries", found)
	}
}

// stored counts the entries in the store itself, whatever the rules say of them.
func (s *site) stored() (count int) {
	if s.server != nil {
		return len(strings.Fields(s.server.SQL(s.t, s.config.Store, "SELECT 1 FROM iwf_history")))
	}
	for _, file := range testenv.Value(os.ReadDir(s.config.Store)) {
		path := filepath.Join(s.config.Store, file.Name())
		var r segmentReader
		switch filepath.Ext(path) {
		case segmentSuffix:
			testenv.Must(s.t, r.with(path, func() error {
				for _, place := range r.index {
					count += len(testenv.Value(r.block(place)))
				}
				return nil
			}))
		case logSuffix:
			testenv.Must(s.t, (&growingFile{path: path}).read(func(b []byte) error { count += len(testenv.Value(readBlock(nil, b[8:]))); return nil }))
		}
	}
	return count
}

func (s *site) expectStored(want int) {
	s.t.Helper()
	if got := s.stored(); got != want {
		s.t.Fatalf("the store has %d entries, want %d", got, want)
	}
}

func testRetention(t *testing.T, s *site) {
	const day = 24 * time.Hour
	n := s.start("a")
	n.Record(position(engine, 0, month+day, berlin))
	for _, age := range []int{25, 20, 15, 0} {
		n.Record(position(engine, age, time.Duration(age)*day, berlin))
		n.Record(position(medic, age, time.Duration(age)*day, berlin))
		if age == 25 || age == 0 { // so one segment expires whole, and one in part
			n.seal()
		}
	}
	hold := Hold{Name: "INC-1 'a\"", Users: []string{engine}, From: time.Now().Add(-21 * day), To: time.Now().Add(-19 * day), PlacedBy: "ops"}
	testenv.Must(t, n.Place(t.Context(), hold))
	testenv.Must(t, n.Place(t.Context(), Hold{Name: "all", From: time.Now().Add(-16 * day), To: time.Now().Add(-14 * day)}))
	if err := n.Place(t.Context(), hold); !errors.Is(err, iwf.ErrInvalid) {
		t.Errorf("a second hold of one name: %v", err)
	}
	n.expect(engine, 25, 20, 15, 0)
	n.stop()

	s.config.Keep = 10 * day
	n = s.start("a")
	n.expect(engine, 20, 15, 0)
	n.expect(medic, 15, 0)
	n.sweep()
	s.expectStored(5)
	if gaps := n.find(iwf.Query{Target: medic, From: time.Now().Add(-month)}).Gaps; len(gaps) == 0 || time.Since(gaps[0].From) < month {
		t.Errorf("nothing says that the start of the month is missing: %v", gaps)
	}

	released, err := n.Release(t.Context(), hold.Name)
	if err != nil || !slices.Equal(released.Users, hold.Users) || released.PlacedBy != "ops" {
		t.Fatalf("released %+v, %v", released, err)
	}
	if _, err := n.Release(t.Context(), hold.Name); !errors.Is(err, iwf.ErrUnknownTarget) {
		t.Errorf("a second release: %v", err)
	}
	if holds := testenv.Value(n.Holds(t.Context())); len(holds) != 1 || holds[0].Name != "all" {
		t.Errorf("the holds are %+v", holds)
	}
	n.expect(engine, 15, 0)
	n.sweep()
	s.expectStored(4)
	if s.server != nil {
		if got := s.server.SQL(t, s.config.Store, "SELECT count(*) FROM pg_inherits WHERE inhparent = 'iwf_history'::regclass"); got != "2" {
			t.Errorf("%s partitions are left", got)
		}
	}
}

// filesWith returns the files that have a latitude: as PostgreSQL's float8, or as the first of a block.
func (s *site) filesWith(at geo.Point) []string {
	if s.server == nil {
		return testenv.FilesWith(s.t, s.config.Store, binary.AppendVarint(nil, int64(math.Round(at.Lat*perDegree))))
	}
	oid := s.server.SQL(s.t, s.config.Store, "CHECKPOINT", "SELECT oid FROM pg_database WHERE datname = current_database()")
	return testenv.FilesWith(s.t, filepath.Join(s.server.Data, "base", oid), binary.LittleEndian.AppendUint64(nil, math.Float64bits(at.Lat)))
}

func testErasure(t *testing.T, s *site) {
	n := s.start("a")
	places := []geo.Point{{Lat: 48.1351253, Lon: 11.5}, {Lat: -33.8567844, Lon: 151.2}, {Lat: 59.9138688, Lon: 10.7}}
	for i, at := range places {
		n.Record(position(engine, i, time.Duration(len(places)-i)*20*time.Hour, at))
		n.Record(position(medic, i, time.Duration(len(places)-i)*20*time.Hour, berlin))
		if i < 2 {
			n.seal()
		}
	}
	n.written()
	if s.server != nil {
		s.server.SQL(t, s.config.Store, "ANALYZE iwf_history")
	}
	for _, at := range places {
		if s.filesWith(at) == nil {
			t.Fatalf("the search does not find %v even before", at)
		}
	}
	inSpool, inRadio := position(engine, 3, time.Second, places[0]), position(engine, 4, time.Minute, places[1])

	if erased := testenv.Value(n.Erase(t.Context(), engine, 0)); erased.Entries != 3 || len(erased.Holds) > 0 {
		t.Errorf("erased %+v", erased)
	}
	n.stop()
	n = s.start("b")
	inRadio.Report.History, inRadio.Report.Received = true, time.Now().Add(time.Millisecond)
	n.Record(inSpool)
	n.Record(inRadio)
	n.expect(engine)
	n.expect(medic, 0, 1, 2)
	s.expectStored(3)
	for _, at := range places {
		if files := s.filesWith(at); files != nil {
			t.Errorf("%v is still in %v", at, files)
		}
	}
	// A report after the erasure counts, though its fix is a little older.
	next := position(engine, 5, time.Hour, berlin)
	next.Report.Received = time.Now().Add(time.Millisecond)
	n.Record(next)
	n.expect(engine, 5)
}

func testErasureAndHolds(t *testing.T, s *site) {
	n := s.start("a")
	for hours := 3; hours > 0; hours-- {
		n.Record(position(engine, hours, time.Duration(hours)*time.Hour, berlin))
	}
	from, to := time.Now().Add(-150*time.Minute), time.Now().Add(-90*time.Minute)
	testenv.Must(t, n.Place(t.Context(), Hold{Name: "fire", From: from, To: to}))
	testenv.Must(t, n.Place(t.Context(), Hold{Name: "other", Users: []string{medic}, From: from, To: time.Now()}))
	n.written()
	if erased := testenv.Value(n.Erase(t.Context(), engine, 0)); erased.Entries != 2 || !slices.Equal(erased.Holds, []string{"fire"}) {
		t.Errorf("erased %+v", erased)
	}
	n.expect(engine, 2)
	testenv.Value(n.Release(t.Context(), "fire"))
	if erased := testenv.Value(n.Erase(t.Context(), engine, 0)); erased.Entries != 1 || len(erased.Holds) > 0 {
		t.Errorf("then erased %+v", erased)
	}
	s.expectStored(0)
}

func testErasureWhenOff(t *testing.T, s *site) {
	s.config.Keep = 0
	n := s.start("a")
	testenv.Value(n.Erase(t.Context(), medic, 0))
	n.stop()
	if _, err := os.Stat(s.config.Store); err == nil {
		t.Error("an erasure made a folder")
	}

	s.config.Keep = month
	n = s.start("a")
	n.Record(position(engine, 1, time.Minute, berlin))
	n.written()
	n.stop()
	s.config.Keep = 0
	if erased := testenv.Value(s.start("a").Erase(t.Context(), engine, 0)); erased.Entries != 1 || s.filesWith(berlin) != nil {
		t.Errorf("erased %+v, and left %v", erased, s.filesWith(berlin))
	}
}

func testStops(t *testing.T, s *site) {
	n := s.start("a")
	n.Record(position(engine, 1, 0, berlin))
	n.written()
	if gaps := n.find(iwf.Query{Target: engine}).Gaps; len(gaps) > 0 {
		t.Errorf("gaps in a first run: %v", gaps)
	}
	n.stop()
	time.Sleep(2 * time.Millisecond)
	stopped := time.Now()
	time.Sleep(2 * time.Millisecond)

	n = s.start("a")
	n.Record(position(engine, 2, 0, berlin))
	n.written()
	n.kill()
	time.Sleep(2 * time.Millisecond)
	crashed := time.Now()
	time.Sleep(2 * time.Millisecond)

	n = s.start("a")
	n.expect(engine, 1, 2)
	gaps := n.gaps(causeStopped)
	for i, at := range []time.Time{stopped, crashed} {
		if len(gaps) != 2 || gaps[i].From.After(at) || gaps[i].To.Before(at) {
			t.Fatalf("no gap at %v: %v", at, gaps)
		}
	}
	if later := n.find(iwf.Query{Target: engine, From: time.Now()}).Gaps; len(later) > 0 {
		t.Errorf("gaps that do not concern the query: %v", later)
	}
}

func testOutage(t *testing.T, s *site) {
	mend := func() { testenv.Must(t, os.Remove(s.config.Store)) }
	if s.server != nil {
		s.server.Crash()
		mend = s.server.Start
	} else {
		testenv.Must(t, os.WriteFile(s.config.Store, nil, 0o600))
	}
	s.config.Spool = 10
	n := s.start("a")
	var entries []iwf.Entry
	for i := range 14 {
		entries = append(entries, position(engine, i, time.Duration(14-i)*time.Minute, berlin))
		entries[i].Report.Emergency = i == 13
		n.Record(entries[i])
	}
	_, err := n.Find(t.Context(), iwf.Query{Target: engine, Limit: 1}, everything)
	checked := Check(t.Context(), s.config)
	testenv.Eventually(t, "the status shows it", func() bool { return len(n.Status().Warnings()) == 2 && n.Status().LastError != "" })
	status := n.Status()
	mend()
	if !errors.Is(err, iwf.ErrUnavailable) || checked == nil || status.Spooled != 11 || status.Lost != 3 {
		t.Errorf("while it is down, a query gives %v, the check %v, and the status is %+v", err, checked, status)
	}

	n.expect(engine, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 13)
	testenv.Must(t, Check(t.Context(), s.config))
	n.stop()
	gaps := s.start("a").gaps(causeFull)
	if len(gaps) != 1 || gaps[0].Lost != 3 || gaps[0].From.UnixMilli() != entries[10].Time().UnixMilli() || gaps[0].To.UnixMilli() != entries[12].Time().UnixMilli() {
		t.Errorf("the gaps are %+v", gaps)
	}
}

func TestUncertaintyRoundsUpAndTimeDown(t *testing.T) {
	e := position(engine, 1, 0, geo.Point{Lat: -90, Lon: 180})
	e.Report.Time = time.Unix(1000, 999_999)
	e.Report.Position.Uncertainty, e.Report.Position.Altitude = geo.Known(12.301), geo.Known(-1e30)
	packed := pack(&e)
	r := testenv.Value(readBlock(nil, appendBlock(nil, []record{packed.record})))[0].unpack(engine).Report
	if got, _ := r.Position.Uncertainty.Get(); got != 12.4 || !r.Time.Equal(time.Unix(1000, 0)) || r.Position.Point != e.Report.Position.Point {
		t.Errorf("got %+v, within %v m", r, got)
	}
}

func TestSettings(t *testing.T) {
	for store, want := range map[string]string{
		"": "", "/var/lib/iwf/history": "", "postgresql://iwf:secret@db/iwf?password=secret": "",
		"postgres:/iwf:secret@db": "store: must be", "mysql://db": "store: must be", "host=db password=secret": "store: must be",
		"postgres://iwf:secret%@db/iwf": "store: is no valid URL",
	} {
		c, got := Config{Keep: time.Hour, Store: store}, ""
		if err := c.Validate(); err != nil {
			got = err.Error()
		} else if strings.Contains(c.Location(), "secret") {
			t.Errorf("%s shows as %s", store, c.Location())
		}
		if !strings.HasPrefix(got, want) || want == "" && got != "" || strings.Contains(got, "secret") {
			t.Errorf("%s: got %q, want %q", store, got, want)
		}
	}
	_, err := poolConfig(Config{Store: "postgres://iwf@127.0.0.1/iwf?password=secret&sslmode=rubbish"})
	if err == nil || strings.Contains(err.Error(), "secret") || !strings.Contains(err.Error(), "sslmode") {
		t.Errorf("a bad option gives %v", err)
	}
}
