package operator

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// position runs a command that prints one location.
func (s *site) position(args ...string) geo.Point {
	s.t.Helper()
	l := objects[struct{ Latitude, Longitude float64 }](s.t, s.Do(append(args, "--json")...))[0]
	return geo.Point{Lat: l.Latitude, Lon: l.Longitude}
}

func TestLocateTraceAndPositions(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	trace, live := s.follow("tracing", "trace", engine), s.follow("^TIME", "positions", "--follow")

	s.locate(s.lms, "r-17", engine, sydney)
	await(t, trace, "gateway -> mc lms +Report r-17")
	testenv.Must(t, trace.Stop())
	shows(t, trace.Log(), `(?s)mc lms -> gateway Request r-17.*<\S*Request.*gateway -> tetra 2001 LIP immediate request.*`+
		`tetra 2001 -> gateway LIP short report.*latitude \d+ -33\.8567`)
	await(t, live, engine+` +-33\.8567`)
	testenv.Must(t, live.Stop())

	shows(t, s.Do("locate", "2002"), "^MC ID "+medic, `^Position -12\.0463\d+, -77\.042\d+ ± \d+ m$`, `^Taken up to \S+ ago$`)
	near(t, s.position("locate", commander), newYork)
	s.fleet.Radio(2002).SetFix(false)
	fails(t, s.Try("locate", medic), "no position for "+medic+": no-fix")
	fails(t, s.Try("locate", "2044"), "no mapping for ISSI 2044")

	type collection struct {
		Features []struct {
			ID       string
			Geometry struct{ Coordinates []float64 }
		}
	}
	features := objects[collection](t, s.Do("positions", "--geojson"))[0].Features
	if len(features) != 3 || features[0].ID != engine {
		t.Fatalf("got %+v", features)
	}
	near(t, geo.Point{Lon: features[0].Geometry.Coordinates[0], Lat: features[0].Geometry.Coordinates[1]}, sydney)
	shows(t, s.Do("status"), "^Holds mappings 3,", "^pei pei up 100 ", `^lms tcp://\S+ up `)
	s.audited("locate sip:dispatcher@mc.example.org "+engine+" ok", "locate anonymous "+medic+" ok", "locate anonymous 2044 unknown",
		"trace anonymous "+engine+" ok", "trace-end anonymous "+engine+" ok", "positions anonymous * ok")
}

func TestPositionsSayWhenANodeIsOutOfReach(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	s := start(t, "store: "+redis.URL())
	rig.Serve(t, "cluster: {name: other}\nstore: "+redis.URL())
	rig.Eventually(t, "the nodes to share the partitions", func() bool {
		return strings.Count(s.Do("status"), " 32\n") == 2 && s.Try("positions").Status == 0
	})
	live := s.follow("^TIME", "positions", "--follow")

	redis.Kill()
	await(t, live, "a node does not answer")
	fails(t, s.Try("positions"), "some users are missing")
	redis.Start()
	await(t, live, "all nodes answer again")
}

func TestSubscriptionsAndControlsReachTheRadio(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	radio := s.fleet.Radio(2001)
	state := func(want string) {
		t.Helper()
		rig.Eventually(t, "the state to have "+want, func() bool {
			return strings.Contains(strings.Join(strings.Fields(s.Do("radio", "state", "2001")), " "), want)
		})
	}

	state("Watcher none")
	shows(t, s.Do("subscriptions", "create", "2001", "--every", "1m", "--for", "1h"), "^2001 "+engine+" operator anonymous every 60 s, until ")
	state("Plan every 60 s Confirmed every 60 s")
	shows(t, s.Do("radio", "triggers", "2001"), "^Reporting enabled$", "^Triggers every 60 s$")
	s.Do("radio", "disable", "2001")
	shows(t, s.Do("radio", "triggers", "2001"), "^Reporting disabled$")
	s.Do("radio", "enable", "2001")
	s.Do("radio", "restrict", "2001", "--factor", "2")
	state("Restricted 2 times slower")
	s.Do("radio", "unrestrict", "2001")
	shows(t, s.Do("radio", "backlog", "2001"), "^Result ok")
	fails(t, s.Try("radio", "triggers", commander), "not supported by the target's profile")

	radio.Emergency()
	state("State EMERGENCY")
	s.Do("radio", "clear-emergency", engine)
	if got := s.Do("radio", "state", "2001"); strings.Contains(got, "EMERGENCY") || strings.Contains(got, "Restricted") {
		t.Errorf("the state is still:\n%s", got)
	}

	s.subscribe(engine)
	s.Do("subscriptions", "cancel", engine)
	fails(t, s.Try("subscriptions", "cancel", engine, "--peer", "lms"), "its watchers: lms sip:dispatcher@mc.example.org$")
	s.Do("subscriptions", "cancel", engine, "--peer", "lms", "--requester", "sip:dispatcher@mc.example.org")
	rig.Eventually(t, "the triggers to go", func() bool { return len(radio.State().Triggers) == 0 })
	for _, action := range strings.Fields("inspect subscribe read-triggers disable enable restrict fetch-backlog clear-emergency cancel cancel-for") {
		s.audited(action + " anonymous " + engine + " ok")
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	s := start(t, fmt.Sprintf("admin: {listen: %q}\n", rig.FreeAddress(t)))

	beside := rig.Run(t, "", "check", s.ConfigFile)
	shows(t, beside.Stdout, "^ok admin port .*in use", "^ok store .*in use", "^ok peer lms ", "^ok bearer pei not tried")
	testenv.Must(t, s.Stop())
	if beside.Status != 0 || strings.Count(s.Log(), "bearer is up") != 1 {
		t.Errorf("beside the running gateway: %+v", beside)
	}
	shows(t, rig.Run(t, "", "check", s.ConfigFile).Stdout, "^ok bearer pei connected$")

	s.lms.Close()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	defer taken.Close()
	s.Configure(fmt.Sprintf("%shttp: {listen: %q}\n", s.base, taken.Addr()))
	fails(t, rig.Run(t, "", "check", s.ConfigFile), "http port: .*in use", "peer lms: ")

	wrong := file(t, "tetra:\n  issi: 9999\n  bearers:\n    - type: pei\n      addr: tcp://127.0.0.1:1\n")
	for _, command := range []string{"check", "serve"} {
		fails(t, rig.Run(t, "", command, "--config", wrong), wrong+`:5: tetra\.bearers\[0\]\.addr: unknown key`)
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	g := rig.Serve(t, "")
	g.Do("map", "import", file(t, mappings))
	complete := func(args ...string) string {
		return rig.Run(t, "", append([]string{"__complete", "map", "update", "--admin", g.Admin}, args...)...).Stdout
	}
	shows(t, complete("sip:me"), `\A`+medic+`\n:4$`)
	shows(t, complete("2001", "--profile", ""), "^lip-dimetra$")
	shows(t, rig.Run(t, "", "completion", "bash").Stdout, "complete .* iwf$")

	type version struct{ Version string }
	own, running := objects[version](t, rig.Run(t, "", "version", "--json").Stdout), objects[version](t, g.Do("status", "--json"))
	if own[0].Version == "" || own[0] != running[0] {
		t.Errorf("the program is %v, and the gateway %v", own, running)
	}
	fails(t, rig.Run(t, "", "status", "--admin", g.HTTP), "that is an HTTP port")
}
