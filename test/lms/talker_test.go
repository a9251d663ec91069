package lms

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// Each side sees where the other's talker is: TS 23.283 clauses 10.11.2 and 10.11.3.
func TestTalkersAreSeenOnTheOtherSide(t *testing.T) {
	eachPeer(t, "{share_talker: true}", func(w world) {
		config, err := os.ReadFile(w.gateway.ConfigFile)
		testenv.Must(w.T, err)
		w.gateway.Configure(strings.Replace(string(config), "  bearers:",
			"  destinations: [{to: 4001, reports: [talker], groups: ['sip:fire@mc.example.org']}]\n  bearers:", 1))
		w.restart()

		lima := geo.Point{Lat: -12.0464, Lon: -77.0428}
		w.air.sends(2001, lip.NewShortReport(geo.Position{Point: lima}, 0, lip.ReasonPTT))
		m := w.lms.next()
		r := m.read(w.T).Report
		if r == nil || r.Target != idOf(2001) || r.Coordinate == nil || r.point().Distance(lima) > 2.5 || !regexp.MustCompile(`<\w+:talker\b`).MatchString(string(m.body)) {
			w.Fatalf("got %s", m.body)
		}

		// An LMS that knows nothing of the gateway's namespace names the group that its user talks in.
		inGroup := strings.Replace(string(fromUser(sample(w.T, "loose-report.xml"), commanderID)), "</mcptt-Params>",
			`<mcptt-calling-group-id type="Normal"><mcpttURI>sip:fire@mc.example.org</mcpttURI></mcptt-calling-group-id></mcptt-Params>`, 1)
		w.lms.send(gatewayID, typeMixed, []byte(inGroup), 200)
		w.dispatcherSees(lip.ReasonPTT, geo.Point{Lat: 48, Lon: 2})
	})
}
