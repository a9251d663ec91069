package faults

import (
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func fileStore(t *testing.T) string { return filepath.Join(t.TempDir(), "iwf.db") }

// startAlone runs one node, with no proxy.
func startAlone(w *world, store string) *node {
	w.t.Helper()
	n := startNodes(w, 1, store, w.lmsWire.address)[0]
	w.connect(n.sip, n)
	return n
}

// The LMS hears nothing until the end, so each emergency that the gateway accepted is in its store alone.
func TestKillLosesNothing(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, store string, afterKill func()) {
		w := newWorld(t, 32)
		n := startAlone(w, store)
		w.lmsWire.cut()
		traffic := w.newTraffic(*seed)
		traffic.moveRadios()
		traffic.changeSubscriptions()
		traffic.swapRadios([]*node{n})
		for user := range 3 {
			w.move(user, true)
			w.awaitAccepted()
			w.awaitChanges(5)
			n.Kill()
			afterKill()
			n.Start()
			w.audit(n)
		}
		traffic.stop()
		w.lmsWire.mend()
		w.judge(n)
		w.judgeOrder()
	}
	t.Run("file", func(t *testing.T) { check(t, fileStore(t), func() {}) })
	t.Run("redis", func(t *testing.T) {
		redis := testenv.StartRedis(t)
		check(t, redis.URL(), func() { redis.Kill(); redis.Start() })
	})
}

// This is the same checker on a real loss: Redis without persistence goes back to a snapshot.
func TestTheCheckerCatchesAForgetfulRedis(t *testing.T) {
	t.Parallel()
	w, redis := newWorld(t, 4), testenv.StartRedis(t, "appendonly no")
	n := startAlone(w, redis.URL())
	n.AwaitLog("Redis persistence is off")
	w.insist(0, moved)
	redis.Do("SAVE")
	w.lmsWire.cut()
	w.insist(0, cancel)
	w.insist(1, moved)
	rig.Eventually(t, "a swap", func() bool { return w.swap(2, 3, n) == nil })
	w.move(1, true)
	w.awaitAccepted()
	n.Kill()
	// The journal may still have the emergency, and would make up for Redis.
	n.journal = t.TempDir()
	n.Configure(n.config(n.store, n.lms))
	redis.Kill()
	redis.Start()
	n.Start()
	w.lmsWire.mend()
	w.audit(n)
	w.awaitDelivery(w.move(2, true))
	w.readRegister(n)
	w.record(func(h *history) {
		found := h.check()
		for _, want := range []rule{lost, revived, undelivered, misnamed, unregistered} {
			if !slices.ContainsFunc(found, func(v violation) bool { return v.rule == want }) {
				t.Errorf("no %q among %v", want, found)
			}
		}
	})
}

func TestReportsFlowWhileRedisIsDown(t *testing.T) {
	t.Parallel()
	w, redis := newWorld(t, 3), testenv.StartRedis(t)
	n := startAlone(w, redis.URL())
	w.insist(0, moved)
	w.awaitTriggers(0)
	redis.Kill()
	n.AwaitLog("Redis is down")

	if r := w.subscribe(1, moved); r.Status != http.StatusServiceUnavailable || r.RetryAfter == 0 || len(r.Warnings) == 0 {
		t.Errorf("a subscription got %+v", r)
	}
	if r := n.Try("map", "add", "sip:new@tetra.example.org", "7000"); r.Status == 0 || !strings.Contains(r.Stderr, "unavailable") {
		t.Errorf("a new mapping got %+v", r)
	}
	// This goes on beyond the node's lease.
	for end := time.Now().Add(4 * time.Second); time.Now().Before(end); time.Sleep(500 * time.Millisecond) {
		w.awaitDelivery(w.move(0, false))
		w.awaitDelivery(w.move(2, true))
	}
	n.Do("locate", userOf(1))

	redis.Start()
	w.insist(1, moved)
	w.judge(n)
}

func TestSIGTERMDrains(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	n := startAlone(w, fileStore(t))
	w.insist(0, moved)
	w.awaitTriggers(0)

	// A radio is still answering when the signal comes.
	w.delayRadios(300 * time.Millisecond)
	answer := w.move(1, false)
	r, err := w.lms.Request(t.Context(), "last", true, userOf(1))
	if err != nil || !r.OK() {
		t.Fatal(r, err)
	}
	testenv.Must(t, n.Stop())
	w.awaitDelivery(answer)
	w.delayRadios(0)

	// An emergency cannot be delivered before the exit.
	n.Start()
	w.lmsWire.cut()
	w.move(1, true)
	w.awaitAccepted()
	testenv.Must(t, n.Stop())
	w.lmsWire.mend()
	n.Start()
	w.judge(n)
}

// A backup moves a running site from the file to Redis, and back.
func TestABackupCarriesEverythingBetweenTheStores(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	n := startAlone(w, fileStore(t))
	w.lmsWire.cut()
	for user, store := range []string{testenv.StartRedis(t).URL(), fileStore(t)} {
		w.insist(user, moved)
		w.move(user, true)
		w.awaitAccepted()
		backup := filepath.Join(t.TempDir(), "backup")
		n.Do("backup", backup)
		n.Kill()
		n.Configure(n.config(store, w.lmsWire.address))
		n.Start()
		n.Do("restore", backup)
		w.audit(n)
	}
	w.lmsWire.mend()
	w.judge(n)
}
