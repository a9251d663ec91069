package faults

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var (
	faultCount = flag.Int("faults", 8, "the least number of faults in TestUnderFaults")
	seed       = flag.Uint64("seed", 1, "decides the faults and the traffic")
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fault breaks one of several like things, chosen by victim, and returns what mends it.
type fault struct {
	name   string
	inject func(victim int) (mend func())
}

func nodeFaults(t *testing.T, nodes []*node) []fault {
	pick := func(victim int) *node { return nodes[victim%len(nodes)] }
	return []fault{
		{"kill a node", func(v int) func() { pick(v).Kill(); return pick(v).Start }},
		{"freeze a node", func(v int) func() {
			pick(v).Signal(syscall.SIGSTOP)
			return func() { pick(v).Signal(syscall.SIGCONT) }
		}},
		{"kill two nodes", func(v int) func() {
			pick(v).Kill()
			pick(v + 1).Kill()
			return func() { pick(v).Start(); pick(v + 1).Start() }
		}},
		{"stop a node", func(v int) func() {
			stopped := make(chan error, 1)
			go func() { stopped <- pick(v).Stop() }()
			return func() {
				if err := <-stopped; err != nil {
					// That is right only if Redis was away, and then it says so.
					if log := pick(v).Log(); !strings.Contains(log[strings.LastIndex(log, "\niwf: ")+1:], iwf.ErrUnavailable.Error()) {
						t.Errorf("%s stopped with %v:\n%s", pick(v).name, err, log[max(0, len(log)-2<<10):])
					}
				}
				pick(v).Start()
			}
		}},
		{"split a node from Redis", func(v int) func() { return pick(v).path.split() }},
		{"split two nodes from Redis", func(v int) func() {
			first, second := pick(v).path.split(), pick(v+1).path.split()
			return func() { first(); second() }
		}},
	}
}

func redisFaults(redis *testenv.RedisSentinel) []fault {
	kill := func(r *testenv.Redis) func() { r.Kill(); return r.Start }
	return []fault{
		{"kill the Redis master", func(int) func() { return kill(redis.Master()) }},
		{"freeze the Redis master", func(int) func() {
			master := redis.Master()
			master.Pause()
			return master.Resume
		}},
		{"order a Redis failover", func(int) func() { redis.Failover(); return func() {} }},
		{"kill the Redis replica", func(int) func() { return kill(redis.Replica()) }},
	}
}

func lmsFaults(w *world) []fault {
	faults := []fault{{"cut the LMS", func(int) func() { w.lmsWire.cut(); return w.lmsWire.mend }}}
	for _, status := range []int{http.StatusServiceUnavailable, http.StatusForbidden, http.StatusNotFound} {
		faults = append(faults, fault{fmt.Sprint("LMS answers ", status), func(int) func() {
			w.lms.Refuse(status)
			return func() { w.lms.Refuse(0) }
		}})
	}
	return faults
}

func bearerFaults(w *world) []fault {
	return []fault{
		{"cut a bearer", func(v int) func() { w.bearers[v%2].cut(); return w.bearers[v%2].mend }},
		{"cut both bearers", func(int) func() {
			w.bearers[0].cut()
			w.bearers[1].cut()
			return func() { w.bearers[0].mend(); w.bearers[1].mend() }
		}},
	}
}

// overlap begins each fault within 2 s, and lets it last from 0.5 to 7 s: less than
// a lease, a failover and the proxy's patience, or more.
func overlap(w *world, dice *rand.Rand, faults []fault) {
	type step struct {
		at time.Duration
		do func()
	}
	var steps []step
	for _, f := range faults {
		var mend func()
		victim, at := dice.IntN(6), time.Duration(dice.IntN(2000))*time.Millisecond
		lasts := time.Duration(500+dice.IntN(6500)) * time.Millisecond
		steps = append(steps, step{at + lasts, func() { mend() }}, step{at, func() {
			begun := line{ofAll(w.now()), fmt.Sprintf("%s (%d) for %v", f.name, victim, lasts)}
			w.t.Logf("%v: %s", begun.at.Round(time.Millisecond), begun.text)
			w.record(func(h *history) { h.faults = append(h.faults, begun) })
			mend = f.inject(victim)
		}})
	}
	slices.SortFunc(steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	begun := time.Now()
	for _, s := range steps {
		time.Sleep(time.Until(begun.Add(s.at)))
		s.do()
	}
}

// Faults come in rounds, at most one of each family at a time, with an audit after each round.
// In every other round, a deny rule keeps a quarter of the users from the LMS.
func TestUnderFaults(t *testing.T) {
	t.Parallel()
	w, redis := newWorld(t, 2*iwf.Partitions), testenv.StartRedisSentinel(t)
	// At a second, which is also how often they ping, busy sentinels take a new master for dead and go back
	// to the old one. That is a second fault of Redis on top of the first, and loses what the new one took.
	redis.SetDownAfter(2 * time.Second)
	servers := slices.Concat(redis.Servers, redis.Sentinels)
	for i, server := range servers {
		keep(t, fmt.Sprintf("redis-%d.log", i), server.Log)
	}
	nodes := startCluster(w, redis.URL(), servers...)
	traffic := w.newTraffic(*seed)
	traffic.moveRadios()
	traffic.changeSubscriptions()
	traffic.swapRadios(nodes)

	dice, counts := rand.New(rand.NewPCG(*seed, 0)), map[string]int{}
	families := [][]fault{nodeFaults(t, nodes), redisFaults(redis), lmsFaults(w), bearerFaults(w)}
	total := 0
	for round := 0; total < *faultCount; round++ {
		var faults []fault
		for i, family := range families {
			kind := round // The short run has the first two of each family.
			if round >= 2 {
				kind = dice.IntN(len(family) * 3 / 2)
			}
			if kind >= len(family) {
				continue
			}
			if i == 1 {
				// Two servers outlast one fault at a time, once the nodes know of the second.
				redis.AwaitSettled()
				time.Sleep(500 * time.Millisecond)
			}
			faults = append(faults, family[kind])
			counts[family[kind].name]++
		}
		total += len(faults)
		lift := func() {}
		if round%2 == 1 {
			var users []int
			for user := round / 2 % 4; user < len(w.steps); user += 4 {
				users = append(users, user)
			}
			lift = w.deny(nodes, 3*time.Second, users...)
		}
		overlap(w, dice, faults)
		w.audit(nodes...)
		lift()
	}
	traffic.stop()
	t.Logf("seed %d, %d faults in %v: %v", *seed, total, w.now().Round(time.Second), counts)
	w.judge(nodes...)
}
