package operator

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const (
	company     = "sip:company-7@mc.example.org"
	dutyOfficer = "sip:duty-officer@mc.example.org"
)

func TestGroupsFromTheCommandLine(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "gateway: {answer_timeout: 2s, attempts: 2}\n")
	added := s.Try("group", "add", company, "2001 - 2002", commander, "2050", "--gssi", "107", "--name", "Engine Company 7")
	shows(t, added.Stdout, "^Users 3$", "^2001 "+engine+" tetra Engine 7$")
	shows(t, added.Stderr, "no user is mapped to 2050")
	s.Do("group", "add", dutyOfficer, "--alias")
	fails(t, s.Try("group", "add", company), "there is such a group or alias already")
	fails(t, s.Try("group", "update", dutyOfficer, "--gssi", "9999"), "the gateway's own ISSI")
	fails(t, s.Try("group", "update", "107", "--remove", "2001"), "2001 is not an entry", "lists: 2001-2002")
	fails(t, s.Try("locate", dutyOfficer), "it has no member")
	fails(t, s.Try("locate", "Engine Company 8"), "Engine Company 8.*no group has that name")

	for _, name := range []string{company, "107", "engine company 7"} {
		shows(t, s.Do("locate", name), "^ISSI MC ID POSITION", "^2001 "+engine+" -33.8567.* Engine 7$", "^2002 .* -12.0463", "^7001 .* 40.6892")
	}
	s.Do("map", "add", "sip:absent@tetra.example.org", "2050")
	partly := s.Try("locate", company, "--json")
	fails(t, partly, "no position for 1 of 4 members")
	shows(t, partly.Stdout, `"issi":2001,"latitude":-33.8567`, `"issi":2050,.*"cause":"silent"`)

	// An MC core asks for the alias, and tracks whoever holds it.
	s.Do("group", "update", dutyOfficer, "--members", engine)
	s.locate(s.lms, "by-alias", dutyOfficer, sydney)
	s.subscribe(dutyOfficer)
	s.Do("group", "update", dutyOfficer, "--members", "2002")
	s.report(func(r lms.Report) bool { return r.Target == engine && r.Extension.Cause == "revoked" })
	rig.Eventually(t, "the triggers to move", func() bool {
		return len(s.fleet.Radio(2001).State().Triggers) == 0 && len(s.fleet.Radio(2002).State().Triggers) == 2
	})
	shows(t, s.Do("radio", "state", "2002"), dutyOfficer)
	shows(t, s.Do("subscriptions", "list", dutyOfficer), dutyOfficer+" .*lms")
	s.Configure(s.base + "policy: [{effect: deny, targets: [2002]}, {effect: allow}]\n")
	shows(t, s.Do("policy", "explain", "--config", s.ConfigFile), "^2002 "+medic+" lms")
	s.audited("update-group anonymous " + dutyOfficer + " ok")

	s.Do("map", "add", "sip:usurper@tetra.example.org", "107")
	shows(t, s.Try("group", "list").Stderr, "gssi: 107 is the ISSI of sip:usurper")
	shows(t, s.Do("status"), company+".*107 is the ISSI of sip:usurper")
}

// Groups go from a file to the embedded store, by a backup to Redis, and from one node to another.
func TestGroupsAreInBackupsAndAtEveryNode(t *testing.T) {
	t.Parallel()
	alone := rig.Serve(t, "")
	alone.Do("map", "import", file(t, mappings))
	groups := "group_id,kind,gssi,name,member\n" +
		company + ",group,107,\"Zug Süd, 7\",2001-2002\n" + company + ",group,107,\"Zug Süd, 7\"," + commander + "\n" + dutyOfficer + ",alias,,,\n"
	fails(t, alone.Try("group", "import", file(t, groups+"sip:b@x,group,107,,\nsip:c@x,team,,,\n")), "line 5: gssi: 107 is also that of", "line 6: kind", "nothing was imported")
	shows(t, alone.Do("group", "import", "--dry-run", file(t, groups)), "2 new.*dry run")
	shows(t, alone.Do("group", "import", file(t, groups)), "2 new, 0 changed, 0 unchanged$")
	alone.Do("subscriptions", "create", "Zug Süd, 7", "--every", "60s")
	backup := filepath.Join(t.TempDir(), "backup")
	alone.Do("backup", backup)

	offline := file(t, fmt.Sprintf("store: %q\n", filepath.Join(t.TempDir(), "iwf.db")))
	shows(t, alone.Do("restore", backup, "--config", offline), "subscriptions 1$")

	store := fmt.Sprintf("store: %q\n", testenv.StartRedis(t).URL())
	north, south := rig.Serve(t, store+"cluster: {name: north}\n"), rig.Serve(t, store+"cluster: {name: south}\n")
	north.Do("group", "add", "sip:gone@mc.example.org", "2001")
	shows(t, north.Do("restore", backup), "subscriptions 1$")
	if got := south.Do("group", "export"); got != groups {
		t.Errorf("exported:\n%s\nwant:\n%s", got, groups)
	}
	north.Do("group", "update", "107", "--remove", "2001-2002", "--add", "2002")
	rig.Eventually(t, "the other node to follow", func() bool {
		first, second := south.Try("radio", "state", "2001"), south.Try("radio", "state", "2002")
		return first.Status == 0 && !strings.Contains(first.Stdout, company) && strings.Contains(second.Stdout, company)
	})
}
