package operator

import (
	"encoding/binary"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// pastPosition is the fields of iwf history --json that scripts rely on.
type pastPosition struct {
	Latitude, Longitude float64
	Time                time.Time
}

func (p pastPosition) point() geo.Point { return geo.Point{Lat: p.Latitude, Lon: p.Longitude} }

// visit has a radio go to a place and be asked there. It returns the position as the gateway has it.
func (s *site) visit(issi idmap.ISSI, place geo.Point) geo.Point {
	s.t.Helper()
	s.fleet.Radio(issi).MoveTo(place)
	return objects[pastPosition](s.t, s.Do("locate", fmt.Sprint(issi), "--refresh", "--json"))[0].point()
}

func (s *site) trackIs(user string, want ...geo.Point) {
	s.t.Helper()
	got := objects[pastPosition](s.t, s.Do("history", user, "--json"))
	same := func(p pastPosition, q geo.Point) bool { return p.point().Distance(q) < 2.5 && !p.Time.IsZero() }
	if !slices.EqualFunc(got, want, same) {
		s.t.Errorf("%s has been at %v, want %v", user, got, want)
	}
}

func TestHistoryFromRadioToFile(t *testing.T) {
	t.Parallel()
	const name = `=HYPERLINK("x") <Löschzug> & ]]>`
	s := startMapped(t, fmt.Sprintf("history: {keep: 24h, store: %q}\n", filepath.Join(t.TempDir(), "history")))
	s.Do("map", "update", engine, "--name", name)
	route := []geo.Point{sydney, sydney.Move(90, 300), sydney.Move(90, 900)}
	for _, place := range route {
		s.visit(2001, place)
	}
	s.visit(2002, sydney.Move(0, 50))
	s.fleet.Radio(2001).SendStatus(0x8001)
	shows(t, s.eventually("status 32769", "history", "2001", "--from", "1h"), `^[\d-]+ [\d:]+ \S+ 2001 `+engine+` -33\.8567\d+, 151\.215\d+ .*request`)
	s.trackIs("2001", route...)
	near(t, objects[pastPosition](t, s.Do("history", engine, "--last", "1", "--json"))[0].point(), route[2])
	shows(t, s.Do("history", "--near", "-33.856784, 151.215297", "--radius", "400", "--from", "10m", "--who"), ` 2 2001 `+engine, ` 1 2002 `+medic)
	s.audited("history anonymous "+engine+" ok", "history anonymous * ok", "history-found anonymous "+medic+" ok")
	shows(t, s.metrics(), `^iwf_history_entries_total\{.*outcome="written".*\} 5$`, `^iwf_history_failing(\{.*\})? 0$`)
	s.pagesAddUp(4)

	fails(t, s.Try("history", "sip:engine-8@tetra.example.org"), "no mapping for sip:engine-8@.*, and no history")
	fails(t, s.Try("history", "2044"), "no mapping for ISSI 2044: .* give the MC service ID")
	fails(t, s.Try("history", "--near", "52,52,13,40", "--from", "1h"), "--near: needs a latitude and a longitude")
	fails(t, s.Try("history", "2001", "--format", "kml"), `"kml" is not geojson, gpx or csv`)

	// A crash is a gap, and the radio's next user has a track of their own.
	s.Kill()
	s.Start()
	s.AwaitLog("bearer is up")
	s.visit(2001, paris)
	shows(t, s.Try("history", engine).Stderr, "^gap: .* to .*: no gateway was recording$")
	s.exportsAreRead(name, append(route, paris))
	s.Do("map", "remove", engine)
	s.Do("map", "add", "sip:relief@tetra.example.org", "2001")
	rig.Eventually(t, "a fix that is the next user's", func() bool { return s.Try("locate", "2001", "--refresh").Status == 0 })
	s.trackIs("2001", paris)
	s.trackIs(engine, append(route, paris)...)

	fails(t, s.Try("history", "hold", "INC-1", "--from", "1h", "--to", "now", "--user", "sip:engin@tetra.example.org"), "no mapping for sip:engin@")
	s.Do("history", "hold", "INC-1", "--from", "1h", "--to", "now", "--user", engine, "--reason", "Warehouse fire")
	shows(t, s.Do("history", "holds"), `^INC-1 .* `+engine+` .* by anonymous Warehouse fire$`)
	fails(t, s.Try("erase", engine), "some positions stay: .* release the hold INC-1")
	s.Do("history", "release", "INC-1")
	shows(t, s.Do("erase", engine), "^Erased "+engine+`: \d+ entries`)
	fails(t, s.Try("history", engine), "no history of that user")
	s.trackIs("2001", paris)
	s.audited("hold anonymous "+engine+" ok", "release-hold anonymous "+engine+" ok", "erase anonymous "+engine+" ok")
}

// pagesAddUp asks the API for the engine's entries one at a time.
func (s *site) pagesAddUp(want int) {
	conn := testenv.Value(grpc.NewClient(s.Admin, grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer conn.Close()
	seen := map[string]bool{}
	for request := (&iwfv1.QueryHistoryRequest{Query: &iwfv1.HistoryQuery{User: engine}, PageSize: 1}); ; {
		page := testenv.Value(iwfv1.NewHistoryServiceClient(conn).QueryHistory(s.t.Context(), request))
		if len(page.GetEntries()) != 1 || seen[page.GetEntries()[0].String()] {
			s.t.Fatalf("after %d entries, the page is %v", len(seen), page)
		}
		seen[page.GetEntries()[0].String()], request.PageToken = true, page.GetNextPageToken()
		if request.PageToken == "" {
			break
		}
	}
	if len(seen) != want {
		s.t.Errorf("the pages have %d entries, want %d", len(seen), want)
	}
}

// exportsAreRead has other programs read each format of the engine's track, which has one status and one gap.
func (s *site) exportsAreRead(name string, want []geo.Point) {
	files := map[string]string{}
	for _, format := range []string{"geojson", "gpx", "csv"} {
		files[format] = filepath.Join(s.t.TempDir(), "track."+format)
		s.Do("history", engine, "--output", files[format])
	}
	run := func(t *testing.T, program string, args ...string) string {
		out, err := exec.CommandContext(t.Context(), testenv.Program(t, program), args...).Output()
		if err != nil {
			t.Fatalf("%s %q: %v", program, args, err)
		}
		return strings.TrimSpace(string(out))
	}
	// hasPlaces checks a table with the columns latitude and longitude, and returns its rows that have them.
	hasPlaces := func(t *testing.T, text string) (rows [][]string) {
		table := testenv.Value(csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll())
		lat := slices.IndexFunc(table[0], func(heading string) bool { return strings.EqualFold(heading, "latitude") })
		rows = slices.DeleteFunc(table[1:], func(row []string) bool { return row[lat] == "" })
		if len(rows) != len(want) {
			t.Fatalf("%d positions in:\n%s", len(rows), text)
		}
		for i, row := range rows {
			near(t, geo.Point{Lat: testenv.Value(strconv.ParseFloat(row[lat], 64)), Lon: testenv.Value(strconv.ParseFloat(row[lat+1], 64))}, want[i])
		}
		return rows
	}
	s.t.Run("CSV", func(t *testing.T) {
		if got := hasPlaces(t, read(t, files["csv"]))[0][3]; got != "'"+name {
			t.Errorf("the name is %q", got)
		}
	})
	s.t.Run("xmllint", func(t *testing.T) {
		const segments = `count(/*[namespace-uri()="http://www.topografix.com/GPX/1/1"]/*/*[local-name()="trkseg"])`
		if got := run(t, "xmllint", "--xpath", `concat(`+segments+`, " ", //*[local-name()="name"])`, files["gpx"]); got != "2 "+name {
			t.Errorf("the segments and the name are %q", got)
		}
	})
	s.t.Run("gpsbabel", func(t *testing.T) {
		hasPlaces(t, run(t, "gpsbabel", "-t", "-i", "gpx", "-f", files["gpx"], "-o", "unicsv", "-F", "-"))
		hasPlaces(t, run(t, "gpsbabel", "-i", "geojson", "-f", files["geojson"], "-o", "unicsv", "-F", "-"))
	})
	var collection struct {
		Gaps     []struct{ Cause string }
		Features []struct{ Properties struct{ Name string } }
	}
	testenv.Must(s.t, json.Unmarshal([]byte(read(s.t, files["geojson"])), &collection))
	if len(collection.Gaps) != 1 || len(collection.Features) != len(want)+1 || collection.Features[0].Properties.Name != name {
		s.t.Errorf("the GeoJSON has %+v", collection)
	}
}

// spellings returns a latitude as the gateway's store has it in a last position, and in JSON.
func spellings(p geo.Point) [][]byte {
	return [][]byte{binary.LittleEndian.AppendUint64(nil, math.Float64bits(p.Lat)), strconv.AppendFloat(nil, p.Lat, 'f', -1, 64)[:9]}
}

func TestEraseWithNoHistoryLeavesNoBytes(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	fails(t, s.Try("history", "2001"), "history.keep is not set")
	s.subscribe(engine)
	s.lms.Refuse(503)
	var needles [][]byte
	for _, place := range []geo.Point{sydney, sydney.Move(10, 700), sydney.Move(20, 1900)} {
		needles = append(needles, spellings(s.visit(2001, place))...)
		s.fleet.Radio(2001).Emergency()
	}
	other := s.visit(2002, lima)
	s.eventually(`"reports":3`, "emergencies", "--json")
	folder := filepath.Dir(s.ConfigFile)
	rig.Eventually(t, "the store to have the positions", func() bool { return slices.Contains(testenv.FilesWith(t, folder, needles...), "iwf.db") })

	fails(t, s.Try("erase", "2001"), "some positions stay: .* close the emergency 2001-")
	shows(t, s.Do("emergencies"), `-33\.8.* OPEN`)
	s.Do("emergencies", "close", "2001", "--reason", "Crew safe")
	shows(t, s.Do("erase", "2001"), "^Erased "+engine, "^Note: backups")
	if files := testenv.FilesWith(t, folder, needles...); files != nil {
		t.Errorf("the positions are still in %v", files)
	}
	near(t, objects[struct{ Location pastPosition }](t, s.Do("positions", "--json"))[0].Location.point(), other)
	s.audited("erase anonymous " + engine + " ok")
	fails(t, s.Try("erase", "sip:engine-8@tetra.example.org"), "no mapping for sip:engine-8@.*, and nothing is kept")

	s.fleet.Radio(2001).SetCoverage(false)
	s.Kill()
	s.Start()
	if got := s.Do("positions") + s.Do("emergencies"); strings.Contains(got, "-33.8") || !strings.Contains(got, "Crew safe") {
		t.Errorf("after a crash:\n%s", got)
	}
}

func TestAClusterSharesItsHistoryAndErasesFromAnyNode(t *testing.T) {
	t.Parallel()
	postgres, redis := testenv.StartPostgres(t), testenv.StartRedis(t, "rdbcompression no")
	shared := fmt.Sprintf("store: %s\nhistory: {keep: 24h, store: %q, password: {env: PASSWORD}}\n", redis.URL(), postgres.NewDatabase(t))
	s := startMapped(t, shared+"cluster: {name: a}\n", "PASSWORD="+testenv.PostgresPassword)
	b := rig.Serve(t, shared+"cluster: {name: b}\ntetra: {issi: 9999}\n", "PASSWORD="+testenv.PostgresPassword)
	s.eventually("b 32", "status")
	s.visit(2001, sydney)
	s.visit(2002, lima)
	s.eventually("-33.85", "history", "2001")

	postgres.Crash()
	second := s.visit(2001, paris)
	fails(t, b.Try("history", "2001"), "the history's store postgres://127.* is unavailable")
	rig.Eventually(t, "a warning", func() bool {
		return strings.Contains(s.Do("status")+b.Do("status"), "history: 1 entries wait in the spool")
	})
	postgres.Start()
	s.eventually("48.858", "history", "2001")
	s.trackIs("2001", sydney, paris)

	for _, node := range []*rig.Gateway{b, s.Gateway} { // one of them does not own the user
		s.fleet.Radio(2001).Emergency()
		s.eventually("OPEN", "emergencies", "--open")
		s.Do("emergencies", "close", "2001", "--reason", "Crew safe")
		if !redisHas(t, redis, spellings(second)) {
			t.Fatal("the search does not find the position even before")
		}
		shows(t, node.Do("erase", "2001"), "^Note: PostgreSQL's write-ahead log", "^Note: Redis")
		s.trackIs("2001")
		if redisHas(t, redis, spellings(second)) || strings.Contains(s.Do("positions"), "48.858") {
			t.Error("the position is still there")
		}
	}
	s.eventually("-12.046", "history", "2002")
}

// redisHas searches a snapshot of all that a server holds.
func redisHas(t *testing.T, redis *testenv.Redis, needles [][]byte) bool {
	folder := t.TempDir()
	host, port, _ := strings.Cut(redis.Addr, ":")
	if out, err := exec.CommandContext(t.Context(), testenv.Program(t, "redis-cli"), "-h", host, "-p", port, "--rdb", filepath.Join(folder, "dump.rdb")).CombinedOutput(); err != nil {
		t.Fatalf("redis-cli: %v\n%s", err, out)
	}
	return testenv.FilesWith(t, folder, needles...) != nil
}
