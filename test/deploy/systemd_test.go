package deploy

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestTheGatewayTellsSystemdThatItIsReady(t *testing.T) {
	if unit := read(t, "debian/iwf.service"); !strings.Contains(unit, "\nType=notify\n") || !strings.Contains(unit, " AF_UNIX") {
		t.Error("the unit does not wait for the gateway, or keeps it from the socket")
	}
	name := fmt.Sprintf("%s/iwf-notify-%d", os.TempDir(), os.Getpid()) // a test's own folder has too long a name
	socket := testenv.Value(net.ListenPacket("unixgram", name))
	defer os.Remove(name)
	defer socket.Close()
	rig.Serve(t, "", "NOTIFY_SOCKET="+name)
	testenv.Must(t, socket.SetDeadline(time.Now().Add(rig.Patience)))
	got := make([]byte, 64)
	if n, _, err := socket.ReadFrom(got); err != nil || string(got[:n]) != "READY=1" {
		t.Errorf("systemd got %q, %v", got[:n], err)
	}
}

func TestComposeGivesTheJournalAVolume(t *testing.T) {
	if !strings.Contains(read(t, "compose/compose.yaml"), ":/var/lib/iwf\n") {
		t.Error("the container is read-only, so its journal of emergencies needs a volume")
	}
}
