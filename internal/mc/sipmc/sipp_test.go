package sipmc_test

import (
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// sipp starts a scenario for one call on a free port, and returns that and a wait for its success.
func sipp(t *testing.T, scenario, transport string, args ...string) (address string, wait func()) {
	path, err := filepath.Abs(filepath.Join("testdata", scenario))
	if err != nil {
		t.Fatal(err)
	}
	free := listen(t)
	free.Close()
	_, port, _ := net.SplitHostPort(free.Addr().String())
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "sipp"), append(args, "-sf", path, "-t", transport[:1]+"1",
		"-i", "127.0.0.1", "-ci", "127.0.0.1", "-p", port, "-m", "1", "-nostdin", "-timeout", "20s", "-timeout_error")...)
	var out testenv.Log
	cmd.Dir, cmd.Stderr = t.TempDir(), &out
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	return transport + "://127.0.0.1:" + port, func() {
		if err := cmd.Wait(); err != nil {
			t.Errorf("%s: %v\n%s", scenario, err, out.String())
		}
	}
}

func TestSippAsksAndTakesTheReport(t *testing.T) {
	for _, c := range []struct {
		name, transport string
		release         int
	}{{"tcp", "tcp", 18}, {"udp", "udp", 18}, {"release 17", "tcp", 17}} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			address, taken := sipp(t, "take.xml", c.transport)
			r := newRig(t, func(r *rig) { r.config.Peers[0].Address, r.config.Peers[0].Release = address, c.release })
			_, asked := sipp(t, "ask.xml", c.transport, r.address(c.transport))
			asked()
			taken()
			r.eventually("sipp's 200 is counted", func() bool { return r.adapter.Status()[0].Sent == 1 })
			for _, action := range []string{"locate", "subscribe", "cancel"} {
				if !strings.Contains(r.log.String(), "msg="+action+" peer=lms requester=sip:dispatcher@mc.example.org target="+engine) {
					t.Errorf("no %s in\n%s", action, r.log.String())
				}
			}
		})
	}
}
