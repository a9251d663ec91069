package faults

import (
	"context"
	"flag"
	"slices"
	"testing"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

var takeovers = flag.Int("takeovers", 1, "the number of nodes that TestTakeover kills")

// awaitBalance returns once each node has its share of the partitions, as the first sees it.
func awaitBalance(t *testing.T, nodes ...*node) {
	t.Helper()
	rig.Eventually(t, "the nodes to share the partitions", func() (balanced bool) {
		return nodes[0].call(func(ctx context.Context, c *client.Client) error {
			status, err := c.GetStatus(ctx, &iwfv1.GetStatusRequest{})
			total := 0
			for _, n := range status.GetNodes() {
				if share := int(n.GetPartitions()); share >= iwf.Partitions/len(nodes) {
					total += share
				}
			}
			balanced = total == iwf.Partitions && len(status.GetNodes()) == len(nodes)
			return err
		}) == nil && balanced
	})
}

// watchAll subscribes to each user, and returns once every radio has its triggers.
func (w *world) watchAll() {
	for user := range w.steps {
		w.insist(user, moved)
	}
	for radio := range w.steps {
		w.awaitTriggers(radio)
	}
	w.awaitAccepted()
}

func TestARollingRestartLosesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, iwf.Partitions)
	nodes := startCluster(w, testenv.StartRedis(t).URL())
	awaitBalance(t, nodes...)
	w.watchAll()
	w.awaitQuiet()
	sent := w.downlink()
	traffic := w.newTraffic(*seed)
	traffic.moveRadios()
	for _, n := range nodes {
		testenv.Must(t, n.Stop())
		n.Start()
		awaitBalance(t, nodes...)
	}
	traffic.stop()
	w.judge(nodes...)
	w.judgeOrder()
	if again := w.downlink() - sent; again != 0 {
		t.Errorf("the radios were sent %d more SDS", again)
	}
}

// It logs the time from kill -9 until the LMS has a new position of every radio.
func TestTakeover(t *testing.T) {
	t.Parallel()
	w := newWorld(t, iwf.Partitions)
	nodes := startCluster(w, testenv.StartRedis(t).URL())
	w.watchAll()
	var times []time.Duration
	for round := range *takeovers {
		awaitBalance(t, nodes...)
		victim, start := nodes[round%len(nodes)], time.Now()
		victim.Kill()
		var places []place
		for radio := range w.steps {
			places = append(places, w.move(radio, false))
		}
		w.awaitDelivery(places...)
		times = append(times, time.Since(start).Round(10*time.Millisecond))
		victim.Start()
	}
	slices.Sort(times)
	t.Logf("%d takeovers: median %v, slowest %v", len(times), times[len(times)/2], slices.Max(times))
	w.judge(nodes...)
}
