package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

type suite map[string]func(*testing.T, Config)

var (
	everyStore = suite{
		"mappings outlive the process": mappingsOutliveTheProcess,
		"logs agree with a map":        logsAgreeWithAMap,
		"writers share commits":        writersShareCommits,
		"an import is one commit":      anImportIsOneCommit,
		"a backup is of one moment":    aBackupIsOfOneMoment,
		"restore replaces everything":  restoreReplacesEverything,
		"a bad backup changes nothing": aBadBackupChangesNothing,
	}
	everyRedis = suite{
		"nodes follow one another": nodesFollowOneAnother,
		"one of two clashes wins":  oneOfTwoClashesWins,
		"a fence stops a write":    aFenceStopsAWrite,
		"a late write is refused":  aLateWriteIsRefused,
	}
)

func run(t *testing.T, empty func(testing.TB) Config, suites ...suite) {
	for _, s := range suites {
		for name, test := range s {
			t.Run(name, func(t *testing.T) { test(t, empty(t)) })
		}
	}
}

func TestFile(t *testing.T) {
	t.Parallel()
	run(t, tempFile, everyStore)
}

func TestRedis(t *testing.T) {
	t.Parallel()
	run(t, within(testenv.StartRedis(t).URL()), everyStore, everyRedis)
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	run(t, within(testenv.StartRedisCluster(t).URL()), everyStore, everyRedis)
}

func TestRedisSentinel(t *testing.T) {
	t.Parallel()
	servers := testenv.StartRedisSentinel(t)
	empty := within(servers.URL())
	run(t, empty, everyStore, everyRedis)
	t.Run("a failover keeps what was acknowledged", func(t *testing.T) {
		c := empty(t)
		a, b := open(t, c), open(t, c)
		testenv.Eventually(t, "the replica is seen", func() bool { return a.Status().Replicas == 1 })
		for i := range 20 {
			testenv.Must(t, a.create(i+1))
		}
		servers.Master().Kill()
		testenv.Eventually(t, "the new master takes a write", func() bool { return a.subscribe(put("after", "1")) == nil })
		testenv.Eventually(t, "the other node follows it", func() bool { return b.subs.all()["after"] == "1" })
		if got := open(t, c).users.Len(); got != 20 {
			t.Errorf("%d mappings of 20", got)
		}
	})
}

func mappingsOutliveTheProcess(t *testing.T, c Config) {
	n, ctx := open(t, c), t.Context()
	rule, err := n.users.CreateRange(ctx, idmap.Range{First: 100, Last: 199, Template: "sip:{issi}@h", Profile: "lrrp", Home: idmap.HomeMC, Talker: idmap.SharingOn})
	testenv.Must(t, errors.Join(err, n.create(1), n.create(2)))
	swapped := user(1)
	swapped.ISSI = 3
	_, updateErr := n.users.Update(ctx, swapped, user(1).ETag())
	_, deleteErr := n.users.Delete(ctx, "2", "")
	testenv.Must(t, errors.Join(updateErr, deleteErr, n.Close()))
	if err := n.create(4); !errors.Is(err, iwf.ErrUnavailable) {
		t.Errorf("a write to a closed store: %v", err)
	}

	d := open(t, c).users
	if got := slices.Collect(d.After(0)); !slices.Equal(got, []idmap.Mapping{swapped}) || !slices.Equal(d.Ranges(), []idmap.Range{rule}) {
		t.Errorf("got %v and %v", got, d.Ranges())
	}
}

// Random changes, with any bytes, empty values, compactions and restarts.
func logsAgreeWithAMap(t *testing.T, c Config) {
	random := rand.New(rand.NewPCG(1, 2))
	n, want := open(t, c), map[string]string{}
	for round := range 60 {
		var changes []iwf.Record
		for range 1 + random.IntN(8) {
			r := put("\x00\xff\n"[:random.IntN(4)]+strconv.Itoa(random.IntN(6)), noise([]int{0, 1, 300, 90_000}[random.IntN(4)]))
			if random.IntN(4) == 0 {
				r.Value = nil
			}
			changes = append(changes, r)
		}
		apply(want, changes)
		testenv.Must(t, errors.Join(n.subscribe(changes...), n.save(63, changes...)))
		if round%20 == 10 {
			testenv.Must(t, n.Close())
			n = open(t, c)
		}
		if !maps.Equal(n.subs.all(), want) || !maps.Equal(n.partition(63), want) {
			t.Fatalf("they differ after round %d", round)
		}
	}
	testenv.Eventually(t, "both logs are compacted", func() bool { return n.head(63).baseIndex > 0 && n.head(subscriptionLog).baseIndex > 0 })
	if got := n.partition(62); len(got) != 0 {
		t.Errorf("another partition has %d records", len(got))
	}
}

func writersShareCommits(t *testing.T, c Config) {
	const writers = 100
	n := open(t, c)
	var done sync.WaitGroup
	// The first writer's commit waits here, while the rest gather.
	testenv.Must(t, n.subscriptions.inTurn(t.Context(), func() error {
		var started sync.WaitGroup
		for i := range writers {
			started.Add(1)
			done.Go(func() {
				started.Done()
				key := strconv.Itoa(i)
				if err := n.subscribe(put(key, "v")); err != nil || n.subs.all()[key] != "v" {
					t.Errorf("writer %d returned %v before the follower had its change", i, err)
				}
			})
		}
		started.Wait()
		return nil
	}))
	if err := n.subscribe(put("huge", noise(maxRecord))); !errors.Is(err, iwf.ErrLimit) {
		t.Errorf("a huge record: %v", err)
	}
	done.Wait()
	if commits := n.head(subscriptionLog).index; commits > writers/4 {
		t.Errorf("%d commits for %d writers", commits, writers)
	}
}

func anImportIsOneCommit(t *testing.T, c Config) {
	n, rows := open(t, c), users(30_000)
	_, err := n.users.Import(t.Context(), rows, false)
	testenv.Must(t, errors.Join(err, n.Close()))
	n = open(t, c)
	if commits := n.head(mappingLog).index; commits != 1 || !slices.Equal(slices.Collect(n.users.After(0)), rows) {
		t.Errorf("%d mappings in %d commits", n.users.Len(), commits)
	}
}

// A writer counts in the first log that a backup reads, and then in the last.
func aBackupIsOfOneMoment(t *testing.T, c Config) {
	n, other := open(t, c), open(t, tempFile(t))
	var stop atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop.Store(true)
	writer.Go(func() {
		for i := 1; !stop.Load(); i++ {
			count := []iwf.Record{put("count", strconv.Itoa(i)), put("noise", noise(50_000))}
			if err := errors.Join(n.save(0, count...), n.subscribe(count...)); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for first := 0; first < 30 && !t.Failed(); {
		_, err := other.Restore(t.Context(), bytes.NewReader(n.backup()))
		testenv.Must(t, err)
		first, _ = strconv.Atoi(other.partition(0)["count"])
		if last, _ := strconv.Atoi(other.subs.all()["count"]); last != first && last != first-1 {
			t.Fatalf("the backup has count %d in one log and %d in another", first, last)
		}
	}
}

func restoreReplacesEverything(t *testing.T, c Config) {
	source, n := open(t, tempFile(t)), open(t, c)
	testenv.Must(t, errors.Join(source.create(1), source.create(2), source.subscribe(put("new", "1")), source.save(5, put("new", "2"))))
	testenv.Must(t, errors.Join(n.create(3), n.subscribe(put("old", "1")), n.save(5, put("old", "2")), n.save(6, put("old", "3"))))
	summary, err := n.Restore(t.Context(), bytes.NewReader(source.backup()))
	testenv.Must(t, errors.Join(err, n.create(4), n.subscribe(put("later", "3"))))
	if summary != (Summary{Mappings: 2, Subscriptions: 1, States: 1}) {
		t.Errorf("summary %+v", summary)
	}
	for range 2 {
		_, old := n.users.ByISSI(3)
		if got := fmt.Sprint(n.users.Len(), old, n.subs.all(), n.partition(5), n.partition(6)); got != "3 false map[later:3 new:1] map[new:2] map[]" {
			t.Error(got)
		}
		testenv.Must(t, n.Close())
		n = open(t, c)
	}
}

func aBadBackupChangesNothing(t *testing.T, c Config) {
	source, n := open(t, tempFile(t)), open(t, c)
	testenv.Must(t, errors.Join(source.create(1), source.save(5, put("k", "v")), n.create(2)))
	good := source.backup()
	bad := [][]byte{append(slices.Clone(good), 0), []byte("mc_id,issi\n")}
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 2
		bad = append(bad, good[:i], flipped)
	}
	// The checksum of this one is right, and its mapping is not.
	garbage, err := encode([]iwf.Record{put("sip:a@h", "?")})
	testenv.Must(t, err)
	source.append(t.Context(), []*write{{log: mappingLog, data: garbage}})
	for i, stream := range append(bad, source.backup()) {
		if _, err := n.Restore(t.Context(), bytes.NewReader(stream)); !errors.Is(err, iwf.ErrInvalid) {
			t.Errorf("stream %d: %v", i, err)
		}
	}
	if _, kept := n.users.ByISSI(2); !kept || n.head(mappingLog).index != 1 || len(n.partition(5)) != 0 {
		t.Error("the store was changed")
	}
}

func nodesFollowOneAnother(t *testing.T, c Config) {
	nodes := []*node{open(t, c), open(t, c), open(t, c)}
	var writers sync.WaitGroup
	for i, n := range nodes[:2] {
		writers.Go(func() {
			for j := range 30 {
				if err := errors.Join(n.subscribe(put(strconv.Itoa(j%7), noise(20_000))), n.create(1+2*j+i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	want := open(t, c).subs.all()
	testenv.Must(t, nodes[0].RefreshSubscriptions(t.Context()))
	if !maps.Equal(nodes[0].subs.all(), want) {
		t.Error("a refreshed node is behind")
	}
	for _, n := range nodes {
		testenv.Eventually(t, "each node has it all", func() bool { return maps.Equal(n.subs.all(), want) && n.users.Len() == 60 })
	}
	_, err := nodes[0].Restore(t.Context(), bytes.NewReader(open(t, tempFile(t)).backup()))
	testenv.Must(t, err)
	testenv.Eventually(t, "a restore reaches another node", func() bool { return len(nodes[2].subs.all())+nodes[2].users.Len() == 0 })
}

func oneOfTwoClashesWins(t *testing.T, c Config) {
	nodes := []*node{open(t, c), open(t, c)}
	for issi := range idmap.ISSI(20) {
		var errs [2]error
		var race sync.WaitGroup
		for i, n := range nodes {
			race.Go(func() {
				_, errs[i] = n.users.Create(t.Context(), idmap.Mapping{MCID: fmt.Sprintf("sip:%d-%d@h", issi, i), ISSI: issi + 1})
			})
		}
		race.Wait()
		if _, clashed := errors.AsType[*idmap.ClashError](errors.Join(errs[:]...)); !clashed || errs[0] != nil && errs[1] != nil {
			t.Fatal(errs)
		}
	}
}

func aFenceStopsAWrite(t *testing.T, c Config) {
	old, current := open(t, c), open(t, c)
	RedisOf(old.Store).Fence(1, "a/1")
	RedisOf(current.Store).Fence(1, "b/2")
	current.command("HSET", OwnersKey, "partition:1", "b/2")
	batches := []iwf.Batch{{Partition: 1, Records: []iwf.Record{put("k", "old")}}, {Partition: 2, Records: []iwf.Record{put("k", "old")}}}
	testenv.Must(t, current.save(1, put("k", "current")))
	old.SavePartitions(t.Context(), batches)
	if !errors.Is(batches[0].Err, iwf.ErrNotOwner) || batches[1].Err != nil || old.partition(1)["k"] != "current" {
		t.Errorf("errors %v and %v, leaving %v", batches[0].Err, batches[1].Err, old.partition(1))
	}
}

// A subscription that timed out must not arrive after its cancel and revive it.
func aLateWriteIsRefused(t *testing.T, c Config) {
	n := open(t, c)
	delayed := RedisOf(n.Store).sequence.Add(1)
	testenv.Must(t, n.subscribe(iwf.Record{Key: "k"}))
	RedisOf(n.Store).sequence.Store(delayed - 1)
	if err := n.subscribe(put("k", "v")); err == nil || len(open(t, c).subs.all()) != 0 {
		t.Errorf("the late write was made: %v", err)
	}
}
