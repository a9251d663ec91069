package operator

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// eventually runs a command until its output has want, whatever the spacing, and returns that output.
func (s *site) eventually(want string, args ...string) (output string) {
	s.t.Helper()
	defer func() {
		if s.t.Failed() {
			s.t.Logf("iwf %s:\n%s", strings.Join(args, " "), output)
		}
	}()
	rig.Eventually(s.t, fmt.Sprintf("iwf %s to show %q", args[0], want), func() bool {
		output = s.Do(args...)
		return strings.Contains(strings.Join(strings.Fields(output), " "), want)
	})
	return output
}

func (s *site) metrics() string {
	s.t.Helper()
	_, page, err := caller{}.fetch(s.t, s.Gateway, "/metrics")
	testenv.Must(s.t, err)
	return page
}

// hook is a webhook that fails until it is mended.
type hook struct {
	*httptest.Server
	mended atomic.Bool
	bodies chan string
}

func newHook(t *testing.T) *hook {
	h := &hook{bodies: make(chan string, 100)}
	h.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !h.mended.Load() {
			http.Error(w, r.RequestURI, http.StatusBadGateway)
			return
		}
		body, _ := io.ReadAll(r.Body)
		select {
		case h.bodies <- r.Header.Get("Authorization") + " " + string(body):
		default:
		}
	}))
	t.Cleanup(h.Close)
	return h
}

func TestAnEmergencyThatThePeerRefusesHasARecordedFate(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	if got := s.Do("emergencies", "--json"); got != "" {
		t.Errorf("an empty register is %q", got)
	}
	live := s.follow("^ID", "emergencies", "--follow")
	s.lms.Refuse(403)
	s.fleet.Radio(2001).Emergency()

	shows(t, s.eventually("403", "emergencies"), `^\S+ [\d-]+ [\d:]+ 2001 `+engine+` -33\.8567.* NOT DELIVERED \(.*403.*\) OPEN$`)
	await(t, live, "2001.*NOT DELIVERED")
	shows(t, s.Do("emergencies", "--json"), `"issi":2001,`, `"mc_id":"`+engine+`"`, `"delivered":false`)
	shows(t, s.Do("status"), "^Emergencies open 1, NOT DELIVERED 1", `^lms \S+ DOWN .* direct .*403`, `lms: last refusal, of a Report \S+ ago: 403`)
	shows(t, s.metrics(), `^iwf_gateway_emergencies_undelivered(\{.*\})? 1$`, `^iwf_sip_peer_refusing\{.*status="403".*\} 1$`)

	shows(t, s.Do("emergencies", "acknowledge", engine), "NOT DELIVERED.* OPEN, acknowledged by anonymous$")
	s.Kill()
	s.lms.Refuse(0)
	s.Start()
	shows(t, s.eventually("accepted by lms", "emergencies"), "OPEN, acknowledged by anonymous$")
	shows(t, s.Do("emergencies", "--json"), `"delivered":true`)

	fails(t, s.Try("emergencies", "close", "2001"), "reason: must be given")
	fails(t, s.Try("emergencies", "close", "2002", "--reason", "x"), "no open emergency for 2002")
	s.Do("emergencies", "close", "2001", "--reason", "Crew safe\x1b[2J")
	shows(t, s.Do("emergencies"), `closed by anonymous: Crew safe\\x1b\[2J$`)
	if got := s.Do("emergencies", "--open", "--json"); got != "" {
		t.Errorf("still open: %s", got)
	}
	s.audited("acknowledge-emergency anonymous "+engine+" ok", "close-emergency anonymous "+engine+" ok", "emergencies anonymous * ok")
}

func TestAnUnmappedRadiosEmergencyTakesEachFallback(t *testing.T) {
	t.Parallel()
	const path, token = "/a-secret-path", "a-secret-token"
	h := newHook(t)
	webhook := "emergencies:\n  fallback:\n    webhook: {secret_url: {env: HOOK}, token: {env: HOOK_TOKEN}}\n"
	s := startMapped(t, webhook, "HOOK="+h.URL+path, "HOOK_TOKEN="+token)
	s.fleet.Radio(2044).Emergency()

	shows(t, s.eventually("502", "status"), `^webhook 1 .*502 Bad Gateway`)
	h.mended.Store(true)
	shows(t, s.eventually("accepted by webhook (fallback)", "emergencies"), `2044 no mapping 48\.8583.* NOT DELIVERED`)
	bearer, body, _ := strings.Cut(<-h.bodies, " {")
	got := objects[struct{ ISSI, Latitude, Longitude float64 }](t, "{"+body)[0]
	near(t, geo.Point{Lat: got.Latitude, Lon: got.Longitude}, paris)
	if bearer != "Bearer "+token || got.ISSI != 2044 || strings.Contains(body, "mc_id") {
		t.Errorf("the webhook got %s {%s", bearer, body)
	}
	if listed := s.Do("emergencies", "--json"); strings.Contains(listed, "mc_id") {
		t.Errorf("an unmapped radio has an MC ID: %s", listed)
	}

	// A mistake leaves the fallback as it was, and a new one takes what is still open.
	shows(t, reload(t, s.Gateway, s.base+webhook+"    peers: [lsm]\n"), `reload refused.*emergencies.fallback.peers\[0\].*did you mean \\"lms`)
	room := s.fleet.Dispatcher(4001)
	reload(t, s.Gateway, s.base+webhook+"    peers: [lms]\n    tetra: [4001]\n")
	near(t, s.report(func(r lms.Report) bool { return r.Emergency }).Position.Point, paris)
	rig.Eventually(t, "the TETRA destination", func() bool { return len(room.Received()) > 0 })
	s.eventually("tetra 4001 (fallback)", "emergencies")
	s.eventually("lms (fallback)", "emergencies")

	everything := s.Log() + read(t, s.audit) + s.metrics() + s.Do("status") + s.Do("emergencies", "--json")
	if slices.ContainsFunc([]string{path, token}, func(secret string) bool { return strings.Contains(everything, secret) }) {
		t.Errorf("a secret is in:\n%s", everything)
	}
}

func TestAJournalThatCannotBeWrittenShows(t *testing.T) {
	t.Parallel()
	g := rig.Serve(t, "emergencies: {journal: "+file(t, "not a folder")+"}\n")
	const warning = `iwf.yaml:1: emergencies.journal: .*a crash would lose`
	shows(t, g.Log(), warning)
	shows(t, g.Do("status"), "^Warning .*"+warning)
	fails(t, rig.Run(t, "", "check", g.ConfigFile), "journal: .*"+warning)
}
