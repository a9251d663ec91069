package lms

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestSimulatedLMSIsKnownByItsCertificate(t *testing.T) {
	t.Parallel()
	authority, air := tlstest.NewAuthority(t), openPort(t, 1)
	own, listen, address := authority.Issue("iwf"), rig.FreeAddress(t), rig.FreeAddress(t)
	config := func(name string) string {
		return fmt.Sprintf(`
gateway: %s
mc:
  identity: %s
  listen: [tls://%s]
  tls: {cert: %q, key: %q, ca: %q}
  peers:
    - {name: lms, identity: "sip:lms@mc.example.org", address: "tls://%s", certificate_names: [%s]}
tetra:
  issi: %d
  bearers:
    - {type: pei, address: "serial://%s"}
`, patient, gatewayID, listen, own.Cert, own.Key, own.CA, address, name, gatewayISSI, air.path)
	}
	gateway := rig.Serve(t, config("lms"))
	gateway.Do("map", "add", idOf(2001), "2001")
	gateway.Do("map", "add", commanderID, fmt.Sprint(commanderISSI), "--home", "mc")
	gateway.AwaitLog("bearer is up")

	simulate := func(keys tlsconf.Config, address string) (prints func(pattern string)) {
		sim, err := rig.Spawn(nil, rig.Binary(t), "sim", "lms", "--listen", "tls://"+address, "--gateway", "tls://"+listen,
			"--cert", keys.Cert, "--key", keys.Key, "--ca", keys.CA, "--request", idOf(2001))
		testenv.Must(t, err)
		t.Cleanup(sim.Kill)
		return func(pattern string) {
			t.Helper()
			_, err := sim.AwaitLine(pattern, rig.Patience)
			testenv.Must(t, err)
		}
	}

	prints := simulate(authority.Issue("lms"), address)
	prints("request " + idOf(2001) + ": 200 OK")
	gets[*lip.ImmediateRequest](air, 2001)
	air.says(2001, "0A10CD94A2A30927FFE810", 84)
	prints(`Report r-1 of ` + idOf(2001) + `: 59\.329\d\d, 18\.068\d\d, 5m\d+s old`)
	if out := gateway.Do("locate", commanderID, "--json"); !strings.Contains(out, "51.5") {
		t.Errorf("iwf locate printed %s", out)
	}

	successor := authority.Issue("successor")
	simulate(successor, "127.0.0.1:0")("403 Forbidden: 193 .*unknown peer")
	gateway.Configure(config("successor"))
	gateway.Signal(syscall.SIGHUP)
	gateway.AwaitLog("reloaded")
	simulate(successor, "127.0.0.1:0")("200 OK")
}

func TestSimulatedLMSNamesItsMistakes(t *testing.T) {
	t.Parallel()
	nobody := rig.FreeAddress(t)
	for want, flags := range map[string][]string{
		"needs a certificate":    {"--listen", "tls://127.0.0.1:0"},
		"listen on udp:// too":   {"--gateway", "udp://" + nobody},
		`"bob" is not a SIP URI`: {"--user", "bob"},
		"older than 17":          {"--release", "16"},
		"cannot connect":         {"--request", idOf(2001)},
	} {
		r := rig.Run(t, "", append([]string{"sim", "lms", "--listen", "tcp://127.0.0.1:0", "--gateway", "tcp://" + nobody}, flags...)...)
		if r.Status == 0 || !strings.Contains(r.Stderr, want) {
			t.Errorf("%v: %+v", flags, r)
		}
	}
}
