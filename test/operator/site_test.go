package operator

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The users. The radios 2001 and 2002 are the first two's, and 2044 is a spare.
const (
	engine    = "sip:engine-7@tetra.example.org"
	medic     = "sip:medic-3@tetra.example.org"
	commander = "sip:commander@mc.example.org"

	mappings = "mc_id,issi,profile,home,name\n" + engine + ",2001,,tetra,Engine 7\n" + medic + ",2002,,tetra,\n" + commander + ",7001,,mc,\n"
)

// Where those radios and the commander stand.
var (
	sydney  = geo.Point{Lat: -33.856784, Lon: 151.215297}
	lima    = geo.Point{Lat: -12.046374, Lon: -77.042793}
	paris   = geo.Point{Lat: 48.858373, Lon: 2.294481}
	newYork = geo.Point{Lat: 40.689247, Lon: -74.044502}
)

// site is a gateway, the radios behind its PEI port, and its LMS.
type site struct {
	*rig.Gateway
	t     *testing.T
	fleet *fleet.Fleet
	pei   *network.PEI
	lms   *lms.LMS
	// base is the configuration that joins them, and ends within the list of peers.
	base, audit string

	mu      sync.Mutex
	reports []lms.Report
}

// start adds more to the configuration, and env to the gateway's environment.
func start(t *testing.T, more string, env ...string) *site {
	t.Helper()
	rig.Binary(t)
	s := &site{t: t, audit: filepath.Join(t.TempDir(), "audit.log"), fleet: fleet.New(fleet.Config{Gateway: 9999},
		fleet.Radio{ISSI: 2001, Position: sydney, Behaviour: fleet.Behaviour{KeepsBacklog: true}},
		fleet.Radio{ISSI: 2002, Position: lima}, fleet.Radio{ISSI: 2044, Position: paris})}
	port, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	s.pei = network.NewPEI(s.fleet, network.PEIOptions{ISSI: 9999})
	s.fleet.SetUplink(s.pei.Uplink)
	bearertest.Go(t, func(ctx context.Context) { _ = s.pei.Serve(ctx, port) }) // a failure shows as a bearer that is down
	bearertest.Go(t, s.fleet.Run)

	sip := "tcp://" + rig.FreeAddress(t)
	s.lms = s.newLMS(lms.Config{Listen: "tcp://127.0.0.1:0", Gateway: sip})
	s.base = fmt.Sprintf(`log: {level: debug, format: json, audit: %q}
tetra:
  issi: 9999
  bearers: [{type: pei, rate: 100, address: "tcp://%v"}]
mc:
  identity: %s
  listen: [%q]
  peers:
    - {name: lms, identity: %q, address: %q}
`, s.audit, port.Addr(), lms.DefaultGatewayIdentity, sip, lms.DefaultIdentity, s.lms.Address())
	s.Gateway = rig.Serve(t, s.base+more, env...)
	s.AwaitLog("bearer is up")
	return s
}

// startMapped is start with the mappings imported.
func startMapped(t *testing.T, more string, env ...string) *site {
	t.Helper()
	s := start(t, more, env...)
	s.Do("map", "import", file(t, mappings))
	return s
}

func (s *site) newLMS(c lms.Config) *lms.LMS {
	c.Users = []lms.User{{ID: commander, Position: newYork}}
	c.OnReport = func(r lms.Report) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reports = append(s.reports, r)
	}
	server, err := lms.New(c)
	testenv.Must(s.t, err)
	s.t.Cleanup(server.Close)
	return server
}

// report returns the first Report that an LMS got and that is wanted.
func (s *site) report(wanted func(lms.Report) bool) (found lms.Report) {
	s.t.Helper()
	rig.Eventually(s.t, "a Report", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		i := slices.IndexFunc(s.reports, wanted)
		if i >= 0 {
			found = s.reports[i]
		}
		return i >= 0
	})
	return found
}

// request has an LMS ask for a user, and returns the status of the response.
func (s *site) request(from *lms.LMS, id, user string) int {
	s.t.Helper()
	response, err := from.Request(s.t.Context(), id, true, user)
	testenv.Must(s.t, err)
	return response.Status
}

// locate has an LMS ask for a user, and fails unless it is told want.
func (s *site) locate(from *lms.LMS, id, user string, want geo.Point) {
	s.t.Helper()
	if status := s.request(from, id, user); status != 200 {
		s.t.Fatalf("the request for %s got %d", user, status)
	}
	near(s.t, s.report(func(r lms.Report) bool { return r.ID == id }).Position.Point, want)
}

// subscribe has the LMS track users, as often as a radio's own trigger can.
func (s *site) subscribe(users ...string) {
	s.t.Helper()
	response, err := s.lms.Subscribe(s.t.Context(), mcx.Configuration{
		NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate},
		Triggers:     []mcx.Trigger{{Type: mcx.PeriodicReport, ID: "periodic", Value: 30}, {Type: mcx.TravelledDistance, ID: "moved", Value: 100}},
	}, users...)
	if err != nil || response.Status != 200 {
		s.t.Fatalf("the subscription got %v, %v", response, err)
	}
}

// reload writes a configuration, sends SIGHUP, and returns what the gateway logs of it.
func reload(t *testing.T, g *rig.Gateway, config string) (log string) {
	t.Helper()
	before, outcome := len(g.Log()), regexp.MustCompile(`msg(=|":)"?reload.*\n`)
	g.Configure(config)
	g.Signal(syscall.SIGHUP)
	rig.Eventually(t, "the reload", func() bool { log = g.Log()[before:]; return outcome.MatchString(log) })
	return log
}

// auditLine is the fields that most lines have.
type auditLine struct {
	Time, Audit, Peer, Requester, Target, Outcome string
	TraceID                                       string `json:"trace_id"`
}

// audited waits for lines in the audit log, each given as its action, requester, target and outcome.
func (s *site) audited(lines ...string) (last auditLine) {
	s.t.Helper()
	for _, want := range lines {
		rig.Eventually(s.t, "the audit line "+want, func() bool {
			text := read(s.t, s.audit)
			return slices.ContainsFunc(objects[auditLine](s.t, text[:strings.LastIndexByte(text, '\n')+1]), func(l auditLine) bool {
				last = l
				return l.Time != "" && slices.Equal(strings.Fields(l.Audit+" "+l.Requester+" "+l.Target+" "+l.Outcome), strings.Fields(want))
			})
		})
	}
	return last
}

// follow starts a command that goes on until it is stopped, and waits for its first line.
func (s *site) follow(first string, args ...string) *rig.Process {
	s.t.Helper()
	p, err := rig.Spawn([]string{"GORACE=atexit_sleep_ms=0"}, rig.Binary(s.t), append(args, "--admin", s.Admin)...)
	testenv.Must(s.t, err)
	s.t.Cleanup(p.Kill)
	await(s.t, p, first)
	return p
}

func await(t *testing.T, p *rig.Process, pattern string) {
	t.Helper()
	_, err := p.AwaitLine(pattern, rig.Patience)
	testenv.Must(t, err)
}

// shows fails unless text matches each pattern, in which a space stands for one or more.
func shows(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + strings.ReplaceAll(pattern, " ", " +")).MatchString(text) {
			t.Errorf("no %q in:\n%s", pattern, text)
		}
	}
}

// fails checks that a command failed, with its cause on standard error.
func fails(t *testing.T, r rig.Result, causes ...string) {
	t.Helper()
	if r.Status != 1 {
		t.Errorf("status %d, want 1, for %q:\n%s", r.Status, causes, r.Stdout)
	}
	shows(t, r.Stderr, causes...)
}

// objects reads a JSON object from each line.
func objects[T any](t *testing.T, text string) (all []T) {
	t.Helper()
	for line := range strings.Lines(text) {
		var v T
		if err := json.Unmarshal([]byte(line), &v); err != nil {
			t.Fatalf("%v in %q", err, line)
		}
		all = append(all, v)
	}
	return all
}

func near(t *testing.T, got, want geo.Point) {
	t.Helper()
	if got.Distance(want) > 2.5 {
		t.Errorf("got %v, want %v", got, want)
	}
}

// manual returns the rows of the table with a heading in a page of docs/, as their cells.
func manual(t *testing.T, page, heading string) (rows [][]string) {
	_, table, _ := strings.Cut(read(t, filepath.Join(testenv.Root(), "docs", page)), "\n"+heading+"\n|---")
	table, _, _ = strings.Cut(table, "\n\n")
	for _, row := range strings.Split(strings.TrimSpace(table), "\n")[1:] {
		rows = append(rows, strings.Split(strings.Trim(row, "|"), "|"))
	}
	return rows
}

var codeSpan = regexp.MustCompile("`([^`]+)`")

// quoted returns what a cell of the manual has between backticks.
func quoted(cell string) (names []string) {
	for _, match := range codeSpan.FindAllStringSubmatch(cell, -1) {
		names = append(names, match[1])
	}
	return names
}

func file(t testing.TB, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	testenv.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Must(t, err)
	return string(data)
}
