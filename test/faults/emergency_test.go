package faults

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

func (w *world) awaitFallback(at place) {
	w.t.Helper()
	rig.Eventually(w.t, "the fallback to get an emergency", func() (came bool) {
		w.record(func(h *history) { came = h.fellBack(at) })
		return came
	})
}

func TestNothingEndsAnEmergency(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4)
	n := startAlone(w, fileStore(t))
	for radio, status := range []int{http.StatusForbidden, http.StatusNotFound} {
		w.lms.Refuse(status)
		w.awaitFallback(w.move(radio, true))
	}
	w.awaitFallback(w.move(stranger, true))
	w.move(2, true)
	w.awaitAccepted()
	testenv.Must(t, w.swap(2, 3, n))
	n.Kill()
	n.Start()
	w.lms.Refuse(0)
	w.judge(n)
}

// Each node hears radios of the other's, and can neither store nor forward their emergencies.
func TestEmergenciesHeardWhileRedisIsDownAreRegistered(t *testing.T) {
	t.Parallel()
	w, redis := newWorld(t, iwf.Partitions), testenv.StartRedis(t)
	nodes := startNodes(w, 2, redis.URL(), w.lmsWire.address)
	w.connect(nodes[0].sip, nodes...)
	awaitBalance(t, nodes...)
	redis.Kill()
	for radio := 0; radio < iwf.Partitions; radio += 7 {
		w.awaitDelivery(w.move(radio, true))
	}
	w.awaitFallback(w.move(stranger, true))
	redis.Start()
	w.judge(nodes...)
	rig.Eventually(t, "iwf positions to show them", func() bool { return strings.Contains(nodes[1].Try("positions").Stdout, userOf(7)) })
}

// The other node takes over, while the one that is cut off still hears half the radios.
func TestANodeSplitFromRedisLosesNoEmergency(t *testing.T) {
	t.Parallel()
	w, redis := newWorld(t, iwf.Partitions), testenv.StartRedis(t)
	nodes := startNodes(w, 2, redis.URL(), w.lmsWire.address, redis)
	w.connect(nodes[1].sip, nodes...)
	awaitBalance(t, nodes...)
	raise := func() {
		var places []place
		for radio := 0; radio < iwf.Partitions; radio += 7 {
			places = append(places, w.move(radio, true))
		}
		w.awaitFallback(w.move(stranger, true))
		w.awaitDelivery(places...)
	}
	raise()
	mend := nodes[0].path.split()
	raise()
	awaitBalance(t, nodes[1])
	raise()
	mend()
	w.judge(nodes...)
}

func TestAQueuedPositionStaysBackAfterADenyRule(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	n := startAlone(w, fileStore(t))
	w.watchAll()
	w.lmsWire.cut()
	w.move(0, false)
	allowed := w.move(1, false)
	w.awaitAccepted()
	w.deny([]*node{n}, 0, 0)
	w.lmsWire.mend()
	w.awaitDelivery(allowed, w.move(0, true))
	w.judge(n)
}
