package operator

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// withTETRA returns the site's configuration with more keys in its tetra block.
func (s *site) withTETRA(keys string) string {
	return strings.Replace(s.base, "tetra:\n", "tetra:\n"+keys, 1)
}

func TestARadioTurnsTrackingOffUntilItsEmergency(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	reload(t, s.Gateway, s.withTETRA("  tracking_off_statuses: [0x8100]\n  tracking_on_statuses: [0x8101]\n"))
	s.locate(s.lms, "before", engine, sydney)
	earlier := filepath.Join(t.TempDir(), "backup")
	s.Do("backup", earlier)
	s.fleet.Radio(2001).SendStatus(0x8100)
	s.audited("tracking-off 2001 " + engine + " ok")
	positions := s.Do("positions", "--json")

	s.Do("restore", earlier)
	testenv.Must(t, s.Stop())
	s.Start()
	s.AwaitLog("bearer is up")
	const cause = "the radio turned tracking off at "
	fails(t, s.Try("locate", "2001"), cause)
	fails(t, s.Try("trace", "2001"), cause)
	if status := s.request(s.lms, "off", engine); status != 403 {
		t.Errorf("the LMS got %d", status)
	}
	shows(t, s.Do("policy", "explain", "2001", "--peer", "lms"), "^track WITHHELD "+cause, "^history allowed")
	state := s.Do("radio", "state", "2001")
	shows(t, state, "^Tracking:? turned off by the radio", "withheld: "+cause)
	shows(t, positions, `"cause":"disabled"`)
	if strings.Contains(state+positions, "151.2") {
		t.Errorf("the position shows:\n%s%s", state, positions)
	}

	s.fleet.Radio(2001).SendStatus(0)
	s.audited("emergency-override " + engine + " ok")
	s.locate(s.lms, "emergency", engine, sydney)
	s.audited("emergency-override " + lms.DefaultRequester + " " + engine + " ok")
	s.fleet.Radio(2001).SendStatus(0x8101)
	s.audited("tracking-on 2001 " + engine + " ok")
	shows(t, s.Do("policy", "explain", "2001", "--peer", "lms"), "^track allowed")
}

func TestHoursHoldForOperatorsAndAreExplained(t *testing.T) {
	t.Parallel()
	zone := testenv.Value(time.LoadLocation("Asia/Kathmandu"))
	rule := func(from, to time.Duration) string {
		now := time.Now().In(zone)
		return fmt.Sprintf("policy:\n  - {effect: allow, hours: [%s-%s], time_zone: %v, max_duration: 90m}\n", now.Add(from).Format("15:04"), now.Add(to).Format("15:04"), zone)
	}
	s := startMapped(t, rule(6*time.Hour, 18*time.Hour))
	fails(t, s.Try("locate", "2001"), `outside the rule's hours, until .*\+05:45`)
	open := s.base + rule(-6*time.Hour, 6*time.Hour)
	shows(t, s.Do("policy", "explain", "2001", "--peer", "operator", "--requester", "anonymous", "--config", file(t, open)),
		`(?s)locate WITHHELD outside the rule's hours.*time_zone: Asia/Kathmandu, max_duration: 1h30m\}.*With the new file:\nlocate allowed`)
	reload(t, s.Gateway, open)
	shows(t, s.Do("locate", "2001"), `151\.2`)
}

func TestSyncShowsItsPlanAndGuardsTheFleet(t *testing.T) {
	t.Parallel()
	list := func(first, last int) string {
		text := "mc_id;issi\n"
		for i := first; i <= last; i++ {
			text += fmt.Sprintf("sip:unit-%d@tetra.example.org;262-1001-%d\n", i, 3000+i)
		}
		return text
	}
	audit := filepath.Join(t.TempDir(), "audit")
	g := rig.Serve(t, fmt.Sprintf("log: {audit: %q}\ntetra: {mcc: 262, mnc: 1001}\n", audit))
	g.Do("map", "import", file(t, list(1, 20)))
	g.Do("map", "range", "add", "5000-5999", "sip:{issi}@tetra.example.org")
	sync := func(text string, flags ...string) rig.Result {
		return g.Try(append([]string{"map", "import", "--sync", file(t, text)}, flags...)...)
	}

	refused := sync(list(4, 20))
	fails(t, refused, "remove 3 of 20 mappings, which is more than a tenth", "--force")
	shows(t, refused.Stdout, "^remove 3003 sip:unit-3@")
	fails(t, sync(list(1, 19)+"sip:unit-20@tetra.example.org;262-1002-3020\n"), "line 21: .* network 262-1002", "nothing was imported")
	next := list(3, 20) + "sip:newcomer@tetra.example.org;262100100003001\n"
	const plan = `remove 3001 sip:unit-1@.*\nremove 3002 .*\n(dry run, nothing changed: )?would add 1, update 0 and remove 2 of 20; 18 unchanged\n`
	shows(t, sync(next, "--dry-run").Stdout, `\A`+plan+`\z`)
	shows(t, sync(next).Stdout, `\A`+plan+"1 added, 0 updated, 18 unchanged, 2 removed")
	shows(t, g.Do("map", "get", "3001"), "sip:newcomer@")
	shows(t, read(t, audit), `"delete-mapping".*"sip:unit-2@`)

	shows(t, g.Do("map", "import", "--sync", "--force", "../../internal/operator/mapcsv/testdata/libreoffice.xlsx"), "^4 added, 0 updated, 0 unchanged, 19 removed")
	shows(t, g.Do("map", "get", "2002"), medic)
	shows(t, g.Do("map", "get", "5001"), "by a range")
}

func TestARuleForALeaverFailsTheCheckAndBlocksNoReload(t *testing.T) {
	t.Parallel()
	s := startMapped(t, hideEngine)
	s.Do("map", "remove", engine)
	fails(t, rig.Run(t, "", "check", "--offline", s.ConfigFile), "no mapp")
	r := rig.Run(t, "", "check", "--for-reload", s.ConfigFile)
	if r.Status != 0 || !strings.Contains(r.Stdout, "warning: ") {
		t.Errorf("the check before a reload gave %+v", r)
	}
	fails(t, rig.Run(t, "", "check", "--for-reload", file(t, "policy: [{effect: deny, peers: [gone]}]\n")), `"gone" is not one of`)
}
