package history

import (
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var (
	benchPositions = flag.Int("positions", 2_000_000, "how many positions the benchmarks store")
	benchRadios    = flag.Int("radios", 34_723, "from how many radios, each every 30 s: the default fills a day with 100 million")
)

// fill writes the reports of radios that drive at random, all over a country, with an uncertainty, an
// altitude and a velocity. The radios' numbers say nothing of their places or ISSIs. It returns the time of the first.
func fill(b *testing.B, s store) time.Time {
	const period = 30 * time.Second
	random := rand.New(rand.NewPCG(17, 2))
	radios := make([]iwf.Entry, *benchRadios)
	for i := range radios {
		radios[i] = iwf.Entry{Target: userName(i), ISSI: idmap.ISSI(1 + random.IntN(1<<24-1)), Report: iwf.Report{Located: true, Exact: true, Reason: iwf.ReasonInterval}}
		radios[i].Report.Position.Point = geo.Point{Lat: 47 + 8*random.Float64(), Lon: 6 + 9*random.Float64()}
	}
	step := period / time.Duration(len(radios))
	start := time.Now().Add(-step * time.Duration(*benchPositions))
	next := &batch{number: 1, run: run{Began: start}}
	var cpu, wall time.Duration
	for i := range *benchPositions {
		e := &radios[i%len(radios)]
		r, p := &e.Report, &e.Report.Position
		r.Received = start.Add(step * time.Duration(i))
		r.Time = r.Received.Add(-time.Duration(random.IntN(3000)) * time.Millisecond).Truncate(time.Second)
		p.Lat, p.Lon = p.Lat+0.006*(random.Float64()-0.5), p.Lon+0.009*(random.Float64()-0.5)
		p.Uncertainty, p.Altitude = geo.Known(2+50*random.Float64()), geo.Known(500*random.Float64())
		p.Speed, p.Heading = geo.Known(120*random.Float64()), geo.Known(360*random.Float64())
		if next.entries = append(next.entries, pack(e)); len(next.entries) == 33_333 || i == *benchPositions-1 {
			cpuBefore, began := testenv.CPUTime(), time.Now()
			next.run.Through = r.Received
			testenv.Must(b, s.write(b.Context(), next))
			cpu, wall = cpu+testenv.CPUTime()-cpuBefore, wall+time.Since(began)
			next.number, next.entries = next.number+1, next.entries[:0]
		}
	}
	b.ReportMetric(float64(cpu)/float64(*benchPositions), "write-CPU-ns/position")
	b.ReportMetric(float64(*benchPositions)/wall.Seconds(), "written/s")
	return start
}

// measure reports the median times of a query, and returns the fewest entries that one found.
func measure(b *testing.B, s store, name string, tries int, query func(try int) iwf.Query) (fewest int) {
	var wall, cpu []time.Duration
	fewest = *benchPositions
	for try := range tries {
		cpuBefore, began := testenv.CPUTime(), time.Now()
		search := newSearch(query(try), everything)
		testenv.Must(b, s.find(b.Context(), search))
		fewest = min(fewest, len(search.track().Entries))
		wall, cpu = append(wall, time.Since(began)), append(cpu, testenv.CPUTime()-cpuBefore)
	}
	slices.Sort(wall)
	slices.Sort(cpu)
	b.ReportMetric(wall[tries/2].Seconds()*1e3, name+"-ms")
	b.ReportMetric(wall[tries-1].Seconds()*1e3, name+"-worst-ms")
	b.ReportMetric(cpu[tries/2].Seconds()*1e3, name+"-CPU-ms")
	return fewest
}

func measureQueries(b *testing.B, s store, start time.Time) {
	found := measure(b, s, "user-day", 21, func(try int) iwf.Query {
		return iwf.Query{Target: userName(try * 7919 % *benchRadios), From: start.Add(-time.Minute), To: start.Add(24 * time.Hour), Limit: 10_000}
	})
	if want := min(*benchPositions / *benchRadios, 2880); found < want {
		b.Fatalf("a user's day had %d positions, want %d", found, want)
	}
	found = measure(b, s, "area-10min", 5, func(try int) iwf.Query {
		return iwf.Query{Area: &geo.Area{Center: berlin.Move(270, float64(try)*2e4), Radius: 10_000}, From: start, To: start.Add(10 * time.Minute), Limit: 10_000}
	})
	if found == 0 {
		b.Fatal("nobody was in an area")
	}
}

// BenchmarkFolder runs once, whatever b.N is. Its size is set by -positions and -radios.
func BenchmarkFolder(b *testing.B) {
	path := b.TempDir()
	f := testenv.Value(openFolder(path, month))
	start := fill(b, f)
	testenv.Must(b, f.close())
	var size int64
	for _, file := range testenv.Value(os.ReadDir(path)) {
		size += testenv.Value(file.Info()).Size()
	}
	b.ReportMetric(float64(size)/float64(*benchPositions), "octets/position")
	f = testenv.Value(openFolder(path, month))
	defer f.close()
	measureQueries(b, f, start)
	began := time.Now()
	if erased := testenv.Value(f.erase(b.Context(), userName(0), began.UnixMilli())); erased.Entries < *benchPositions / *benchRadios {
		b.Fatalf("erased %d", erased.Entries)
	}
	b.ReportMetric(time.Since(began).Seconds(), "erase-s")
}

// BenchmarkPostgres is BenchmarkFolder on a server that does not sync its files. The CPU is the gateway's alone.
func BenchmarkPostgres(b *testing.B) {
	server := testenv.StartPostgres(b)
	b.Setenv("IWF_HISTORY_PASSWORD", testenv.PostgresPassword)
	c := Config{Keep: month, Store: server.NewDatabase(b), Password: secret.Secret{Env: "IWF_HISTORY_PASSWORD"}}
	p := testenv.Value(openPostgres(b.Context(), c))
	defer p.close()
	start := fill(b, p)
	size := server.SQL(b, c.Store, "ANALYZE iwf_history", "SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('iwf_history')")
	b.ReportMetric(testenv.Value(strconv.ParseFloat(size, 64))/float64(*benchPositions), "octets/position")
	measureQueries(b, p, start)
}
