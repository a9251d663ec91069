package lms

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	gatewayISSI, dispatcherISSI, commanderISSI = 9999, 4001, 7001

	gatewayID   = "sip:iwf@tetra.example.org"
	commanderID = "sip:commander@mc.example.org"
	// The To headers of a Report for the requester that sipp asserts, and for the LMS itself.
	toDispatcher, toLMS = "<sip:dispatcher@mc.example.org>", "<sip:lms@mc.example.org>"
)

func idOf(issi int) string { return fmt.Sprintf("sip:%d@tetra.example.org", issi) }

// world is a gateway between sipp and a PEI port, with radios 2001 to 2099 mapped.
type world struct {
	*testing.T
	gateway *rig.Gateway
	lms     *sipp
	air     *port
}

// eachPeer runs a test over TCP with a Release 18 peer and over UDP with a
// Release 17 one, and then validates all that the gateway sent. timing is its gateway block.
func eachPeer(t *testing.T, timing string, test func(world)) {
	t.Parallel()
	for transport, release := range map[string]int{"tcp": 18, "udp": 17} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			w := world{T: t, air: openPort(t, uint64(release))}
			w.lms = &sipp{t: t, transport: transport, address: rig.FreeAddress(t), gateway: rig.FreeAddress(t), host: "127.0.0.1"}
			w.lms.start()
			w.gateway = rig.Serve(t, fmt.Sprintf(`
store: %s
gateway: %s
mc:
  identity: %s
  listen: [%s://%s]
  timeout: 1m
  peers:
    - {name: lms, identity: "sip:lms@mc.example.org", address: "%[4]s://%[6]s", release: %d}
tetra:
  issi: %d
  requesters: [%d]
  bearers:
    - {type: pei, address: "serial://%s?baud=38400", rate: 200}
`, testenv.StartRedis(t).URL(), timing, gatewayID, transport, w.lms.gateway, w.lms.address, release, gatewayISSI, dispatcherISSI, w.air.path))
			rows := []string{"mc_id,issi,home", fmt.Sprint(commanderID, ",", commanderISSI, ",mc")}
			for issi := 2001; issi < 2100; issi++ {
				rows = append(rows, fmt.Sprint(idOf(issi), ",", issi, ",tetra"))
			}
			file := filepath.Join(t.TempDir(), "mappings.csv")
			testenv.Must(t, os.WriteFile(file, []byte(strings.Join(rows, "\n")), 0o600))
			w.gateway.Do("map", "import", file)
			w.gateway.AwaitLog("bearer is up")
			test(w)
			validate(t, release, w.lms.received())
		})
	}
}

// patient keeps a loaded machine from looking like a silent radio.
const patient = "{answer_timeout: 1m}"

// ask has sipp send a sample body about some radios, and wants a 200 with no Warning.
func (w world) ask(name string, issis ...int) {
	w.Helper()
	uri, contentType, data := idOf(issis[0]), typeLocation, sample(w.T, name)
	if len(issis) > 1 {
		var targets []string
		for _, issi := range issis {
			targets = append(targets, idOf(issi))
		}
		uri, contentType, data = gatewayID, typeMixed, forTargets(data, targets...)
	}
	if warnings := w.lms.send(uri, contentType, data, 200); warnings != "" {
		w.Errorf("%s: %s", name, warnings)
	}
}

func (w world) nextReport() report {
	w.Helper()
	m := w.lms.next()
	b := m.read(w.T)
	if b.Report == nil {
		w.Fatalf("not a Report: %s", m.body)
	}
	return *b.Report
}

// restart is kill -9, and a new start on the same Redis.
func (w world) restart() {
	w.gateway.Kill()
	w.air.release()
	// sipp exits if the kill resets its connection.
	w.lms.restart()
	w.gateway.Start()
	w.gateway.AwaitLog("bearer is up")
}
