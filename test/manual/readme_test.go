package manual

import (
	"encoding/json"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile("../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func spawn(t *testing.T, env []string, args ...string) *rig.Process {
	t.Helper()
	p, err := rig.Spawn(env, rig.Binary(t), args...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Kill)
	return p
}

func await(t *testing.T, p *rig.Process, pattern string) string {
	t.Helper()
	line, err := p.AwaitLine(pattern, rig.Patience)
	if err != nil {
		t.Fatal(err)
	}
	return line
}

func TestTheDemoShowsEveryProcedureAndKeepsAFleetMoving(t *testing.T) {
	t.Parallel()
	scratch, admin := t.TempDir(), rig.FreeAddress(t)
	demo := spawn(t, []string{"TMPDIR=" + scratch}, "demo", "--admin", admin, "--http", "127.0.0.1:0")
	await(t, demo, "Ctrl-C")
	rest := demo.Log()
	for _, message := range []string{
		"lms --> gateway +Request", "gateway --> 2001 +LIP immediate", "lms <-- gateway +Report", "gateway --> 2002 +LRRP",
		"lms --> gateway +Configuration Periodic", "lms <-- gateway +Report.*moved", `lms --> gateway +Configuration \(cancel`,
		"lms <-- gateway +Request", "gateway --> 1001 +LIP long report", "the gateway asks the LMS every",
		"gateway --> 1001 +LIP long report", "the gateway no longer asks",
		`lms <-- gateway +Report \(talker`, "Floor Request: provided", "gateway --> 1001 .*push-to-talk",
		`Engine Company 7(?s:.*)the LMS has .* at .*(\n +and .* at .*){3}`, "lms <-- gateway +Emergency", `has \d+ positions, from`, "in the last hour: .*Engine",
	} {
		at := regexp.MustCompile(message).FindStringIndex(rest)
		if at == nil {
			t.Fatalf("no %q in its place:\n%s", message, demo.Log())
		}
		rest = rest[at[1]:]
	}

	response, err := http.Get(strings.TrimPrefix(await(t, demo, "^Console: "), "Console: "))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("the console answered %s", response.Status)
	}
	// 2024 is behind the link.
	var got struct{ Latitude float64 }
	if r := rig.Run(t, "", "locate", "2024", "--json", "--admin", admin); json.Unmarshal([]byte(r.Stdout), &got) != nil || got.Latitude == 0 {
		t.Errorf("got %+v", r)
	}

	if err := demo.Stop(); err != nil {
		t.Errorf("%v\n%s", err, demo.Log())
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

// The README's own lines are run, with free ports in place of the default ones.
func TestThePartsRunAsTheREADMESays(t *testing.T) {
	t.Parallel()
	_, section, _ := strings.Cut(read(t, "README.md"), "## Run the parts yourself")
	var lines [][]string
	for line := range strings.Lines(strings.Split(section, "```")[1]) {
		if command, ok := strings.CutPrefix(line, "iwf "); ok {
			lines = append(lines, strings.Fields(command))
		}
	}
	if len(lines) != 5 {
		t.Fatalf("the README has changed: %q", lines)
	}
	serve, radios, add, locate, server := lines[0], lines[1], lines[2], lines[3], lines[4]

	sip, lms, pei := rig.FreeAddress(t), rig.FreeAddress(t), rig.FreeAddress(t)
	gateway := rig.Serve(t, strings.NewReplacer(
		"127.0.0.1:5060", sip, "127.0.0.1:5070", lms, "127.0.0.1:7000", pei, "./iwf.db", t.TempDir()+"/iwf.db",
	).Replace(read(t, serve[len(serve)-1])))
	spawn(t, nil, append(radios, "--pei", pei)...)
	gateway.AwaitLog("bearer is up")
	gateway.Do(add...)
	if out := gateway.Do(locate...); !strings.Contains(out, "51.") {
		t.Errorf("no position near the simulator's default in:\n%s", out)
	}
	await(t, spawn(t, nil, append(server, "--gateway", "tcp://"+sip, "--listen", "tcp://"+lms)...), `engine-7.* 51\.`)
}
