package faults

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// The operator does what the refusal says.
func TestADamagedFileIsRestoredFromAScheduledBackup(t *testing.T) {
	t.Parallel()
	w, path := newWorld(t, 2), fileStore(t)
	n := startAlone(w, path)
	w.insist(0, moved)
	w.lmsWire.cut()
	w.move(1, true)
	w.move(stranger, true)
	w.awaitAccepted()
	testenv.Must(t, n.Stop())
	n.Configure(n.config(path, n.lms) + "backups: {folder: '" + t.TempDir() + "'}\n")
	n.Start()
	n.AwaitLog("made a backup")
	n.Kill()

	testenv.Must(t, os.Truncate(path, 3*int64(os.Getpagesize())))
	var refusal rig.Result
	for _, command := range []string{"check", "serve"} {
		refusal = rig.Run(t, "", command, "--config", n.ConfigFile)
		if refusal.Status != 1 || !strings.Contains(refusal.Stderr, path+" is damaged: it is cut short") {
			t.Fatalf("iwf %s: %+v", command, refusal)
		}
	}
	newest := regexp.MustCompile(`The newest backup is (\S+)`).FindStringSubmatch(refusal.Stderr)
	if newest == nil {
		t.Fatal(refusal.Stderr)
	}
	testenv.Must(t, os.Rename(path, path+".damaged"))
	if r := rig.Run(t, "", "restore", newest[1], "--config", n.ConfigFile); r.Stdout != "restored: mappings 2, ranges 0, subscriptions 1\n" {
		t.Fatalf("%+v", r)
	}
	n.Start()
	w.lmsWire.mend()
	w.judge(n)
}
