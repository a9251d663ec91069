package operator

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

type mapping struct {
	MCID string `json:"mc_id"`
	ISSI int
	Etag string
}

func TestMappingCommands(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	watch := s.follow("watching", "map", "watch")

	shows(t, s.Do("map", "add", "sip:engine-7@TETRA.example.org", "2001", "--name", "Engine 7"), "^added "+engine+" = 2001$")
	fails(t, s.Try("map", "add", medic, "2001"), "ISSI 2001 is already mapped to "+engine)
	fails(t, s.Try("map", "add", medic, "2002", "--profile", "lap"), `"lap" is not one of lip,`)
	fails(t, s.Try("map", "add", medic), "usage: iwf map add MC_ID ISSI")
	listed := objects[mapping](t, s.Do("map", "list", "--json"))
	if len(listed) != 1 || listed[0].MCID != engine || listed[0].ISSI != 2001 {
		t.Fatalf("listed %v", listed)
	}
	s.Do("map", "update", "2001", "--issi", "2044", "--etag", listed[0].Etag)
	fails(t, s.Try("map", "remove", engine, "--etag", listed[0].Etag), "has changed since it was read")
	shows(t, s.Do("map", "list", "--filter", "issi>2001 engine"), "^2044 "+engine+" tetra - - Engine 7$")

	s.Do("map", "range", "add", "2000-2999", "sip:{issi}@tetra.example.org")
	shows(t, s.Do("map", "range", "list"), "^2000-2999 sip:.issi.@tetra.example.org tetra")
	shows(t, s.Do("map", "get", "2044"), "^MC ID "+engine)
	s.locate(s.lms, "by-range", "sip:2002@tetra.example.org", lima)
	shows(t, s.Do("map", "remove", engine), "^removed "+engine)
	shows(t, s.Do("map", "get", "2044"), "^MC ID sip:2044@", "by a range")
	s.Do("map", "range", "remove", "2000")
	fails(t, s.Try("map", "get", "2044"), "no mapping for ISSI 2044")

	await(t, watch, "removed "+engine)
	testenv.Must(t, watch.Stop())
	shows(t, watch.Log(), "^added "+engine, "^moved "+engine+" from 2001 to 2044$", "list them again")
	const rule = "2000-2999 to sip:{issi}@tetra.example.org"
	s.audited("create-mapping anonymous "+engine+" ok", "create-mapping anonymous "+medic+" conflict", "update-mapping anonymous "+engine+" ok",
		"delete-mapping anonymous "+engine+" ok", "create-range anonymous "+rule+" ok", "delete-range anonymous "+rule+" ok")
	shows(t, read(t, s.audit), `"before":{"issi":2001.*"after":{"issi":2044`)
}

func TestImportAndExport(t *testing.T) {
	t.Parallel()
	sample := testenv.Shared(t, "samples/mappings.csv")
	g := rig.Serve(t, "")

	shows(t, g.Do("map", "import", sample, "--dry-run"), "nothing changed: 4 added")
	fails(t, g.Try("map", "import", file(t, read(t, sample)+"sip:a@b,x\nsip:c@d,2001\nsip:e@f,3001,lap\n")),
		`line 6: issi: "x"`, "line 7: .*2001.* line 2", `line 8: .*"lap"`, "nothing was imported")
	// As Excel saves it in a German locale.
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("Funkgeräte\r\n\r\n" +
		strings.NewReplacer(",2001,", ";2001,0;", ",", ";", "\n", "\r\n", "issi", " ISSI").Replace(read(t, sample)))
	testenv.Must(t, err)
	shows(t, g.Do("map", "import", file(t, saved)), "^4 added, 0 updated, 0 unchanged$")
	if got := g.Do("map", "export"); got != read(t, sample) {
		t.Errorf("exported:\n%s", got)
	}

	shows(t, g.Do("map", "import", file(t, "mc_id,issi\n"+engine+",2002\n"+medic+",2001\n")), "^0 added, 2 updated")
	g.Do("map", "update", "2001", "--name", "=1+1")
	exported := g.Do("map", "export")
	shows(t, exported, `,'=1\+1$`)
	shows(t, rig.Run(t, exported, "map", "import", "-", "--admin", g.Admin).Stdout, "^0 added, 0 updated, 4 unchanged$")
}

func TestSubscriptionsFollowASwapAndPositionsDoNot(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "gateway: {max_age: 1h}\n")
	s.subscribe(engine)
	s.locate(s.lms, "before", engine, sydney)
	rig.Eventually(t, "the old radio's triggers", func() bool { return len(s.fleet.Radio(2001).State().Triggers) == 2 })

	s.Do("map", "update", engine, "--issi", "2044")
	s.locate(s.lms, "fence", engine, paris)
	s.fleet.Radio(2001).Emergency()
	near(t, s.position("locate", engine), paris)
	near(t, s.position("locate", engine), paris) // now from memory
	rig.Eventually(t, "the triggers to move", func() bool {
		return len(s.fleet.Radio(2001).State().Triggers) == 0 && len(s.fleet.Radio(2044).State().Triggers) == 2
	})
	s.fleet.Radio(2044).MoveTo(lima)
	near(t, s.report(func(r lms.Report) bool { return slices.Contains(r.TriggerIDs, "moved") }).Position.Point, lima)
	shows(t, s.Do("subscriptions", "list"), "^2044 "+engine+" lms ")

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.reports[slices.IndexFunc(s.reports, func(r lms.Report) bool { return r.ID == "fence" }):] {
		if r.Position.Distance(sydney) < 1000 {
			t.Errorf("the old radio's position was given out: %+v", r)
		}
	}
}

func TestABackupMovesAGatewayToRedis(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	s, to := startMapped(t, ""), rig.Serve(t, "store: "+redis.URL())
	s.subscribe(engine)
	s.Do("map", "range", "add", "3000-3999", "sip:{issi}@tetra.example.org")
	backup := filepath.Join(t.TempDir(), "iwf.backup")
	s.Do("backup", backup)
	if info, err := os.Stat(backup); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the backup is %v, %v", info.Mode(), err)
	}

	to.Do("map", "add", "sip:earlier@tetra.example.org", "5000")
	whole := read(t, backup)
	fails(t, to.Try("restore", file(t, whole[:len(whole)-1])), "backup")
	fails(t, to.Try("restore", file(t, mappings)), "not a backup")
	to.Do("map", "get", "5000")
	shows(t, to.Do("restore", backup), "^restored: mappings 3, ranges 1, subscriptions 1$")
	if got := to.Do("map", "export"); got != mappings {
		t.Errorf("exported:\n%s", got)
	}
	shows(t, to.Do("subscriptions", "list"), "^2001 "+engine+" lms "+lms.DefaultRequester+" every 30 s")
	s.audited("backup anonymous * ok")

	testenv.Must(t, s.Stop())
	fails(t, s.Try("backup", backup), "cannot reach a gateway at "+s.Admin)
	if read(t, backup) != whole {
		t.Error("a backup that failed spoilt the one before it")
	}
}

// BenchmarkImportAMillion times the command, and checks what a restart then finds.
func BenchmarkImportAMillion(b *testing.B) {
	var rows strings.Builder
	rows.WriteString("mc_id,issi,profile,home,name\n")
	for i := range 1_000_000 {
		fmt.Fprintf(&rows, "sip:user-%d@tetra.example.org,%d,lip,tetra,User %d\n", i, 1_000_000+i, i)
	}
	path := file(b, rows.String())
	for _, store := range []string{"file", "redis"} {
		b.Run(store, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				config := fmt.Sprintf("log: {audit: %q}\n", filepath.Join(b.TempDir(), "audit.log"))
				if store == "redis" {
					config += "store: " + testenv.StartRedis(b).URL()
				}
				g := rig.Serve(b, config)
				b.StartTimer()
				r := g.Try("map", "import", path)
				b.StopTimer()
				if r.Stdout != "1000000 added, 0 updated, 0 unchanged\n" || !strings.Contains(r.Stderr, "sent 500000 of 1000000 rows") {
					b.Fatalf("%+v", r)
				}
				g.Kill()
				g.Start()
				if g.Do("map", "export") != rows.String() {
					b.Fatal("after kill -9, the export differs from the import")
				}
				g.Kill()
				b.StartTimer()
			}
		})
	}
}
