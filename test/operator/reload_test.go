package operator

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const hideEngine = "policy:\n  - {effect: deny, peers: [lms], targets: [2001]}\n  - {effect: allow}\n"

func TestAReloadAppliesPolicyPeersAndProfiles(t *testing.T) {
	t.Parallel()
	s := startMapped(t, "")
	s.subscribe(engine, medic)
	rig.Eventually(t, "the triggers", func() bool { return len(s.fleet.Radio(2001).State().Triggers) > 0 })
	second := s.newLMS(lms.Config{Listen: "tcp://127.0.0.1:0", Gateway: s.SIP[0], Identity: "sip:lms@second.example.org"})
	fails(t, s.Try("map", "update", medic, "--profile", "quiet"), `"quiet" is not one of`)
	testenv.Must(t, os.Rename(s.audit, s.audit+".1"))

	shows(t, reload(t, s.Gateway, strings.Replace(s.base, "tetra:\n", "tetra:\n  profiles: {quiet: {extends: lip-poll}}\n", 1)+
		fmt.Sprintf("    - {name: second, identity: 'sip:lms@second.example.org', address: %q}\n", second.Address())+
		hideEngine+"gateway: {attempts: 5}\n"), `"msg":"reloaded"`, `wait for a restart","keys":\["gateway"\]`)
	s.audited("revoke "+lms.DefaultRequester+" "+engine+" ok", "reload ok")
	if got := s.Do("subscriptions", "list"); strings.Contains(got, engine) || !strings.Contains(got, medic) {
		t.Errorf("the subscriptions are:\n%s", got)
	}
	rig.Eventually(t, "the triggers to go", func() bool { return len(s.fleet.Radio(2001).State().Triggers) == 0 })
	if got := s.request(s.lms, "hidden", engine); got != 403 {
		t.Errorf("the request got %d", got)
	}
	s.audited("locate " + lms.DefaultRequester + " " + engine + " forbidden")
	s.locate(second, "second", engine, sydney)
	s.Do("map", "update", medic, "--profile", "quiet")
	shows(t, s.Do("radio", "state", medic), "polled every")
}

func TestABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	auth, token := users(t, tokenOnly, "admin"), file(t, tokenOf("admin"))
	s := start(t, auth+hideEngine)
	s.Do("map", "import", file(t, mappings), "--token-file", token)

	// Each of these lacks the policy, so that a part of it applied would show.
	for cause, config := range map[string]string{
		`iwf.yaml:\d+: not YAML`:           s.base + auth + "gateway: {\n",
		`iwf.yaml:\d+: polcy: unknown key`: s.base + auth + strings.Replace(hideEngine, "policy", "polcy", 1),
		"token.file: .*no such file":       s.base + strings.Replace(auth, `file: "`, `file: "/absent`, 1),
		"log.audit: .*no such file":        strings.Replace(s.base, `audit: "`, `audit: "/absent`, 1) + auth,
		"auth.users: removing them all":    s.base,
	} {
		shows(t, reload(t, s.Gateway, config), "reload refused.*"+cause)
		if got := s.request(s.lms, "hidden", engine); got != 403 {
			t.Errorf("after %q the request got %d", cause, got)
		}
	}
	s.locate(s.lms, "allowed", medic, lima)
	fails(t, s.Try("status"), "a token or a client certificate is needed")
	s.audited("reload refused")
}

func TestAWithdrawnUserLosesTheirStream(t *testing.T) {
	t.Parallel()
	s, token := start(t, users(t, tokenOnly, "viewer", "admin")), file(t, tokenOf("viewer"))
	fails(t, s.Try("locate", "2001", "--token-file", token), "needs the operator role, which viewer does not have")
	stream := s.follow("^TIME", "positions", "--follow", "--token-file", token)

	reload(t, s.Gateway, s.base+users(t, tokenOnly, "admin"))
	await(t, stream, "credentials or roles have changed")
	fails(t, s.Try("status", "--token-file", token), "the token is not known")
	s.audited("access viewer forbidden", "positions viewer * ok", "positions-end viewer * ok")
}
