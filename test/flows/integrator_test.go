package flows

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// simulated is the radios of iwf sim radios, which the example connector has too.
var simulated = fleet.Mixed(8, 2001, geo.Point{Lat: 51.5072, Lon: -0.1276}, 1)

// startOutside returns a world whose link is served by a program, in place of the test's own radios.
func startOutside(t *testing.T, program string, args func(admin string) []string) (*world, *rig.Process) {
	w := start(t, setting{bearers: link, more: "gateway: {share_talker: true}"})
	w.cut["link"]()
	w.awaitBearers(t, 0)
	w.importMappings(t, simulated)
	p, err := rig.Spawn(nil, program, args(w.gateway.Admin)...)
	testenv.Must(t, err)
	t.Cleanup(p.Kill)
	w.awaitBearers(t, 1)
	return w, p
}

func TestSimRadiosPlaysBothDirections(t *testing.T) {
	t.Parallel()
	w, sim := startOutside(t, rig.Binary(t), func(admin string) []string {
		return []string{"sim", "radios", "--link", admin, "--track", "7001,7009", "--talk-every", "50ms"}
	})
	prints := func(pattern string) {
		t.Helper()
		_, err := sim.AwaitLine(pattern, rig.Patience)
		testenv.Must(t, err)
	}
	prints(`7001 .*immediate request: -33\.868\d+, 151\.209\d+`)
	prints(`7009 .*trigger response: unknown subscriber`)
	w.lmsHolds(t, alice, "GroupCallNonEmergency 0", "PeriodicReport 30", "PrivateCallNonEmergency 0")
	answered(t, 200)(w.lms.Talk(t.Context(), userID(alice), ""))
	prints(`7001 .*push-to-talk: -33\.868`)
	w.reports.await(t, "a radio that talks", func(r lms.Report) bool { return r.Extension.Talker && r.Located })
	testenv.Must(t, sim.Stop())
	w.lmsHolds(t, alice)
}

func TestTheExampleConnectorServesTheGatewayThroughARestart(t *testing.T) {
	t.Parallel()
	connector := filepath.Join(t.TempDir(), "connector")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", connector, "./examples/connector")
	build.Dir = testenv.Root()
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	w, _ := startOutside(t, connector, func(admin string) []string { return []string{"-admin", admin} })
	locateAll := func() {
		for _, r := range simulated {
			// They move, and so are only near where they started.
			if report := w.locate(t, r.ISSI); !report.Located || report.Position.Distance(r.Position) > 5000 {
				t.Fatalf("%s radio %d: got %+v", r.Profile(), r.ISSI, report)
			}
		}
	}
	locateAll()
	testenv.Must(t, w.gateway.Stop())
	w.gateway.Start()
	w.awaitBearers(t, 1)
	locateAll()
}
