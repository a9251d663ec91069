package http

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/httpmc/apitest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	engine    = "sip:engine-7@tetra.example.org"
	commander = "sip:commander@mc.example.org"
	link      = "tetra: {issi: 9999, bearers: [{type: link}]}\n"
)

// blocks returns those of the manual's page in a language.
func blocks(t *testing.T, language string) (all []string) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "http.md"))
	testenv.Must(t, err)
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllSubmatch(page, -1) {
		all = append(all, string(block[1]))
	}
	return all
}

// moved puts a test's addresses in place of the manual's.
func moved(text, gateway, peer string) string {
	return strings.NewReplacer("127.0.0.1:8090", gateway, "http://127.0.0.1:8091", peer).Replace(text)
}

func spawn(t *testing.T, args ...string) *rig.Process {
	p, err := rig.Spawn(nil, rig.Binary(t), args...)
	testenv.Must(t, err)
	t.Cleanup(p.Kill)
	return p
}

func awaitLine(t *testing.T, p *rig.Process, pattern string) {
	t.Helper()
	_, err := p.AwaitLine(pattern, rig.Patience)
	testenv.Must(t, err)
}

// populate maps a radio and an MC user, and starts that radio.
func populate(t *testing.T, g *rig.Gateway) {
	g.Do("map", "add", engine, "2001")
	g.Do("map", "add", commander, "7001", "--home", "mc")
	spawn(t, "sim", "radios", "--link", g.Admin, "--count", "1")
	g.AwaitLog("bearer is up")
}

func TestTheManualsCommandsWork(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "curl")
	peer, address := apitest.NewPeer(t), rig.FreeAddress(t)
	g := rig.Serve(t, moved(blocks(t, "yaml")[0], address, peer.URL)+link+"history: {keep: 1h, store: '"+t.TempDir()+"'}\n")
	if g.SIP[0] != "" || g.MCHTTP[0] != "http://"+address {
		t.Errorf("the ready line has sip=%v and mc_http=%v", g.SIP, g.MCHTTP)
	}
	populate(t, g)
	var output []string
	for _, script := range blocks(t, "sh") {
		if !strings.Contains(script, "curl ") {
			continue
		}
		out, err := exec.CommandContext(t.Context(), "sh", "-ec", moved(script, address, peer.URL)).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
		output = append(output, string(out))
		if len(output) == 1 {
			peer.Await("/callback/1", engine, "geographicalCoordinate", "locTimestamp")
		}
	}
	if len(output) != 3 || !strings.Contains(output[0], "HTTP/1.1 201") || strings.Count(output[1], "HTTP/2 204") != 2 {
		t.Errorf("%q", output)
	}
	peer.Await("/callback/3", "locationHistoryData", "geographicalCoordinate")

	contract, err := apitest.Contract()
	testenv.Must(t, err)
	for i, name := range []string{"Notification", "ProblemDetails"} {
		testenv.Must(t, apitest.Holds(contract.Components.Schemas[name].Value, []byte(blocks(t, "json")[i])))
	}
}

func TestAnotherNodeTakesOverBothDirectionsAfterACrash(t *testing.T) {
	t.Parallel()
	peer, redis := apitest.NewPeer(t), testenv.StartRedis(t).URL()
	node := func(name string) (*rig.Gateway, string) {
		address := rig.FreeAddress(t)
		return rig.Serve(t, moved(blocks(t, "yaml")[0], address, peer.URL)+"  renew: 2s\n"+link+fmt.Sprintf("store: %s\ncluster: {name: %s}\n", redis, name)), "http://" + address
	}
	first, firstRoot := node("first")
	populate(t, first)
	body := `{"expTime":"2099-01-01T00:00:00Z","mclocClientID":"c","locationNotificationUri":"` + peer.URL + `/callback","mcServiceIds":["` + engine + `"],"x-tetra-iwf":{"interval":10}}`
	location := peer.Do(201, "POST", firstRoot+"/lms-information/v1/subscriptions", body).Header.Get("Location")
	first.Do("subscriptions", "create", commander, "--every", "10m")
	peer.Await("POST /lms-information/v1/subscriptions", commander)
	peer.Await("PUT /lms-information/v1/subscriptions/", commander)
	peer.Await("PUT /lms-information/v1/subscriptions/", commander)

	second, secondRoot := node("second")
	first.Kill()
	location = strings.Replace(location, firstRoot, secondRoot, 1)
	peer.Do(204, "PUT", location, strings.Replace(body, "/callback", "/callback/moved", 1))
	spawn(t, "sim", "radios", "--link", second.Admin, "--count", "1")
	peer.Await("/callback/moved", engine)
	peer.Do(204, "DELETE", location, "")

	peer.Await("PUT /lms-information/v1/subscriptions/", secondRoot)
	if again, found := peer.Take("POST /lms-information/v1/subscriptions"); found {
		t.Errorf("the Location was lost: %s", again.Body)
	}
	second.Do("map", "remove", commander)
	rig.Eventually(t, "the peer to hold nothing", func() bool { return len(peer.Resources()) == 0 })
}

func TestTheSimulatorServesBothWaysAndPassesTheCheck(t *testing.T) {
	t.Parallel()
	address, lms := rig.FreeAddress(t), "http://"+rig.FreeAddress(t)
	g := rig.Serve(t, moved(blocks(t, "yaml")[0], address, lms)+"      reporting: true\n"+link)
	populate(t, g)
	if r := rig.Run(t, "", "check", g.ConfigFile); r.Status == 0 || !strings.Contains(r.Stdout, "mc.peers[0].address") {
		t.Errorf("with no peer: %+v", r)
	}
	sim := spawn(t, "sim", "lms", "--mode", "http", "--listen", lms, "--gateway", "http://"+address, "--request", engine, "--interval", "2")
	awaitLine(t, sim, "Report r-1 of "+engine+": [0-9-]")
	awaitLine(t, sim, "Report periodic of "+engine)
	if out := g.Do("locate", commander); !strings.Contains(out, "51.5") {
		t.Error(out)
	}
	if r := rig.Run(t, "", "check", g.ConfigFile); !regexp.MustCompile(`ok +peer lms`).MatchString(r.Stdout) {
		t.Errorf("%+v", r)
	}
}
