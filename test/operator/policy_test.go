package operator

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestPolicyExplain(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "policy:\n  - {effect: deny, peers: [lms], targets: [2002], actions: [locate]}\n  - {effect: allow}\n")
	s.subscribe(engine, medic)
	explain := func(args ...string) string { return s.Do(append([]string{"policy", "explain"}, args...)...) }

	shows(t, explain(medic, "--peer", "lms", "--requester", lms.DefaultRequester),
		`^locate DENIED policy\[0\] \{effect: deny, peers: \[lms\], targets: \[2002\], actions: \[locate\]\}$`, `^track allowed policy\[1\] `)
	if got := s.request(s.lms, "denied", medic); got != 403 {
		t.Errorf("what was explained as denied got %d", got)
	}
	shows(t, explain("2002", "--peer", "lms", "--json"), `"action":"locate","allowed":false,"rule":0,`)
	shows(t, explain(commander, "--peer", "lms"), "^locate DENIED the target is on the requester's own side$")
	shows(t, explain("2001", "--peer", "lsm"), "^locate DENIED unknown peer$")
	shows(t, explain(commander, "--peer", "tetra", "--requester", "4001"), "^locate DENIED the requester is not in tetra.requesters$")
	fails(t, s.Try("policy", "explain", "2001"), "give a target and --peer")

	next := file(t, s.base+hideEngine)
	shows(t, explain("2001", "--peer", "lms", "--config", next), `(?s)track allowed.*With the new file:.*track DENIED policy\[0\]`)
	foretold := explain("--config", next)
	shows(t, foretold, `\AISSI .*\n2001 `+engine+" lms "+lms.DefaultRequester+` policy\[0\] .*\n\z`)
	shows(t, explain("--config", file(t, "")), engine+" .*not in mc.peers$", medic+" .*not in mc.peers$")
	shows(t, s.Do("subscriptions", "list"), engine, medic)
	reload(t, s.Gateway, s.base+hideEngine)
	if got := s.Do("subscriptions", "list"); strings.Contains(got, engine) || !strings.Contains(got, medic) {
		t.Errorf("it foretold\n%sand left\n%s", foretold, got)
	}
}

func TestAMistypedRuleFailsTheCheckAndWarnsTheGateway(t *testing.T) {
	t.Parallel()
	policy := func(target string) string {
		return "policy:\n  - effect: deny\n    targets: [" + target + "]\n  - effect: allow\n"
	}
	const mistyped, cause = "sip:engnie-7@tetra.example.org", `iwf.yaml:3: policy\[0\]\.targets\[0\]: .*did you mean \\?"` + engine
	for name, store := range map[string]string{"file": "", "redis": "store: " + testenv.StartRedis(t).URL() + "\n"} {
		t.Run(name, func(t *testing.T) {
			g := rig.Serve(t, store)
			g.Do("map", "import", file(t, mappings))
			g.Configure(policy(engine) + store)
			if r := rig.Run(t, "", "check", g.ConfigFile); r.Status != 0 {
				t.Errorf("the right name gave %+v", r)
			}
			shows(t, reload(t, g, policy(mistyped)+store), cause, "msg=reloaded")
			fails(t, rig.Run(t, "", "check", g.ConfigFile), cause)

			testenv.Must(t, g.Stop())
			db := filepath.Join(filepath.Dir(g.ConfigFile), "iwf.db")
			before, _ := os.ReadFile(db)
			fails(t, rig.Run(t, "", "check", g.ConfigFile), cause)
			if offline := rig.Run(t, "", "check", "--offline", g.ConfigFile); store == "" {
				fails(t, offline, cause)
			} else {
				shows(t, offline.Stdout, "^ok policy .*were not compared")
			}
			if after, _ := os.ReadFile(db); !bytes.Equal(before, after) {
				t.Error("the check wrote to the store")
			}
			g.Start()
			shows(t, g.Log(), cause)
			shows(t, g.Do("status"), "^Warning .*"+cause)
		})
	}
}

func TestARemovedUserOrPeerKeepsNoRadioReporting(t *testing.T) {
	t.Parallel()
	both, admin := users(t, tokenOnly, "operator", "admin"), file(t, tokenOf("admin"))
	s := start(t, both)
	s.Do("map", "import", file(t, mappings), "--token-file", admin)
	s.Do("subscriptions", "create", "2001", "--every", "1m", "--token-file", file(t, tokenOf("operator")))
	s.subscribe(medic)
	reporting := func(want bool) {
		t.Helper()
		rig.Eventually(t, "the radios' triggers", func() bool {
			return (len(s.fleet.Radio(2001).State().Triggers) > 0) == want && (len(s.fleet.Radio(2002).State().Triggers) > 0) == want
		})
	}
	withoutPeer, _, _ := strings.Cut(s.base, "  peers:\n")
	without := withoutPeer + users(t, tokenOnly, "admin")
	reporting(true)
	shows(t, s.Do("policy", "explain", "--config", file(t, without), "--token-file", admin), "not in auth.users$", "not in mc.peers$")

	reload(t, s.Gateway, without)
	reporting(false)
	reload(t, s.Gateway, s.base+both)
	reporting(true)
	testenv.Must(t, s.Stop())
	s.Configure(without)
	s.Start()
	reporting(false)
}
