package store

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
	bolt "go.etcd.io/bbolt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const childVariable = "IWF_TEST_STORE_CHILD"

// command runs a Redis command on one of the store's keys.
func (n *node) command(name, key string, args ...any) {
	n.t.Helper()
	conn := RedisOf(n.Store).Conn
	testenv.Must(n.t, conn.Do(n.t.Context(), redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		if err := master.Do(ctx, append([]any{name, conn.Key(key)}, args...)...).Err(); !errors.Is(err, redis.Nil) {
			return err
		}
		return nil
	}))
}

// writeUntilKilled is the child process. It prints each number once all about it is acknowledged.
func writeUntilKilled(url string) {
	ctx := context.Background()
	s, err := Open(ctx, Config{URL: url}, quiet)
	if err != nil {
		log.Fatal(err)
	}
	n := &node{Store: s}
	if n.users, err = idmap.Open(ctx, s); err != nil {
		log.Fatal(err)
	}
	for i := n.users.Len() + 1; i < 10_000; i++ {
		// Each step cancels the subscription of the step before.
		err := errors.Join(n.subscribe(put(strconv.Itoa(i), noise(60_000)), iwf.Record{Key: strconv.Itoa(i - 1)}),
			n.save(0, put(strconv.Itoa(i), "event")), n.create(i))
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(i)
	}
	os.Exit(0)
}

func TestAcknowledgedWritesSurviveKill(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, c Config, afterKill func()) {
		for round := range 5 {
			child := exec.CommandContext(t.Context(), os.Args[0])
			child.Env, child.Stderr = append(os.Environ(), childVariable+"="+c.URL), os.Stderr
			out, err := child.StdoutPipe()
			testenv.Must(t, errors.Join(err, child.Start()))
			acknowledged := 0
			for lines, count := bufio.NewScanner(out), 0; lines.Scan(); count++ {
				acknowledged, _ = strconv.Atoi(lines.Text())
				if count == 3+2*round {
					time.AfterFunc(time.Duration(round)*700*time.Microsecond, func() { _ = child.Process.Kill() })
				}
			}
			if err := child.Wait(); err == nil || !strings.Contains(err.Error(), "killed") {
				t.Fatalf("the child ended with %v", err)
			}
			afterKill()
			n := open(t, c)
			subs := n.subs.all()
			whole := len(subs) == 1 && subs[strconv.Itoa(acknowledged)]+subs[strconv.Itoa(acknowledged+1)]+subs[strconv.Itoa(acknowledged+2)] != ""
			if events := len(n.partition(0)); n.users.Len() < acknowledged || events < acknowledged || !whole {
				t.Fatalf("of %d steps: %d mappings, %d events, %d subscriptions", acknowledged, n.users.Len(), events, len(subs))
			}
			testenv.Must(t, n.Close())
		}
	}
	t.Run("file", func(t *testing.T) { check(t, tempFile(t), func() {}) })
	t.Run("redis", func(t *testing.T) {
		server := testenv.StartRedis(t)
		check(t, Config{URL: server.URL()}, func() {
			server.Kill()
			server.Start()
		})
	})
}

func TestAFileServesOneProcess(t *testing.T) {
	t.Parallel()
	c := tempFile(t)
	if status, err := Check(t.Context(), c); err != nil || !status.Up {
		t.Fatal(status, err)
	} else if _, err := os.Stat(c.URL); err == nil {
		t.Fatal("Check created the file")
	}
	open(t, c)
	if _, err := Open(t.Context(), c, quiet); !errors.Is(err, ErrInUse) || !strings.Contains(err.Error(), c.URL) {
		t.Error(err)
	}
	if info, err := os.Stat(c.URL); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("others can read the positions: %v, %v", info.Mode(), err)
	}
}

func TestAnUnknownFileIsRefusedUntouched(t *testing.T) {
	database := func(bucket string) func(string) {
		return func(path string) {
			db, err := bolt.Open(path, 0o600, &bolt.Options{NoFreelistSync: true})
			testenv.Must(t, err)
			testenv.Must(t, errors.Join(db.Update(func(tx *bolt.Tx) error {
				b, err := tx.CreateBucket([]byte(bucket))
				return errors.Join(err, b.Put(formatKey, []byte("2")))
			}), db.Close()))
		}
	}
	for want, create := range map[string]func(string){
		"format version 2":  database("meta"),
		"another program's": database("theirs"),
		"cannot open": func(path string) {
			testenv.Must(t, os.WriteFile(path, bytes.Repeat([]byte("store: x\n"), 2000), 0o600))
		},
	} {
		c := tempFile(t)
		create(c.URL)
		before, _ := os.ReadFile(c.URL)
		_, openErr := Open(t.Context(), c, quiet)
		_, checkErr := Check(t.Context(), c)
		after, _ := os.ReadFile(c.URL)
		if !strings.Contains(fmt.Sprint(openErr), want) || !strings.Contains(fmt.Sprint(checkErr), want) || !bytes.Equal(before, after) {
			t.Errorf("want %q: %v; %v; untouched: %v", want, openErr, checkErr, bytes.Equal(before, after))
		}
	}
}

func TestANewerRedisIsRefusedUntouched(t *testing.T) {
	server := testenv.StartRedis(t)
	running := open(t, Config{URL: server.URL()})
	server.Do("SET", "{iwf}:format", "2")
	_, err := Open(t.Context(), Config{URL: server.URL()}, quiet)
	if write := running.create(1); !errors.Is(err, ErrFormat) || !errors.Is(write, ErrFormat) || server.Do("DBSIZE") != "1" {
		t.Errorf("open: %v; write: %v; keys: %s", err, write, server.Do("KEYS", "*"))
	}
}

func TestWritesFailWhileRedisIsAwayAndThenWork(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	n := open(t, Config{URL: server.URL()})
	testenv.Must(t, n.create(1))
	for i, fault := range [][2]func(){
		{server.Kill, server.Start},
		{server.Pause, server.Resume},
		{func() { server.Do("CONFIG", "SET", "maxmemory", "1") }, func() { server.Do("CONFIG", "SET", "maxmemory", "0") }},
	} {
		fault[0]()
		// A store that waited for Redis would give this context's error.
		ctx, cancel := context.WithTimeout(t.Context(), 3*redisconn.Timeout)
		_, createErr := n.users.Create(ctx, user(9))
		for _, err := range []error{createErr, n.subscribe(put("k", "v")), n.save(0, put("k", "v"))} {
			if !errors.Is(err, iwf.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("fault %d: %v", i, err)
			}
		}
		cancel()
		if _, served := n.users.ByISSI(1); !served || n.Status().Up != (i == 2) {
			t.Errorf("fault %d: served from memory: %v; %+v", i, served, n.Status())
		}
		fault[1]()
		testenv.Eventually(t, "writes work again", func() bool { return n.subscribe(put("back", "1")) == nil })
	}
}

func TestAWriteWaitsForTheReplica(t *testing.T) {
	t.Parallel()
	master := testenv.StartRedis(t)
	replica := testenv.StartRedis(t, "replicaof "+strings.Replace(master.Addr, ":", " ", 1))
	n := open(t, Config{URL: master.URL()})
	testenv.Eventually(t, "the replica has a write", func() bool { return n.Status().Replicas == 1 && n.subscribe(put("k", "0")) == nil })
	if _, err := Open(t.Context(), Config{URL: replica.URL()}, quiet); !strings.Contains(fmt.Sprint(err), "is a replica") {
		t.Errorf("opening the replica: %v", err)
	}
	replica.Pause()
	if _, err := n.users.Import(t.Context(), users(1), false); !errors.Is(err, iwf.ErrUnavailable) {
		t.Errorf("with the replica frozen: %v", err)
	}
	replica.Kill()
	// The second attempt finds its row there, and must not be acknowledged without a write.
	var counts idmap.Imported
	testenv.Eventually(t, "the master is enough", func() bool {
		var err error
		counts, err = n.users.Import(t.Context(), users(1), false)
		return err == nil
	})
	if commits := n.head(mappingLog).index; counts.Unchanged != 1 || commits < 2 {
		t.Errorf("%+v in %d commits", counts, commits)
	}
}

// Sentinel may be promoting the replica that has gone, and then the old master's writes are lost.
func TestAMasterThatLosesItsReplicaTakesNoWrite(t *testing.T) {
	t.Parallel()
	servers := testenv.StartRedisSentinel(t)
	n := open(t, Config{URL: servers.URL()})
	testenv.Eventually(t, "the replica has a write", func() bool { return n.Status().Replicas == 1 && n.subscribe(put("k", "0")) == nil })
	replica := servers.Replica()
	replica.Kill()
	testenv.Eventually(t, "the loss is seen", func() bool { return n.Status().Replicas == 0 })
	testenv.Eventually(t, "the refusal says why", func() bool {
		err := n.subscribe(put("k", "1"))
		if !errors.Is(err, iwf.ErrUnavailable) {
			t.Fatalf("with no replica: %v", err)
		}
		return strings.Contains(err.Error(), "lost its last replica")
	})
	if RedisOf(n.Store).Conn.Writable() {
		t.Error("it passes for writable")
	}
	replica.Start()
	testenv.Eventually(t, "writes work again", func() bool { return n.subscribe(put("k", "2")) == nil })
}

// A node that starts during a failover has not seen the replica go, and a sentinel may still name the old master.
func TestANewNodeDoesNotTrustAMasterWhoseReplicaHasGone(t *testing.T) {
	t.Parallel()
	servers := testenv.StartRedisSentinel(t)
	master := servers.Master()
	servers.Replica().Do("REPLICAOF", "NO", "ONE")
	testenv.Eventually(t, "the master is alone", func() bool { return strings.Contains(master.Do("INFO", "replication"), "connected_slaves:0") })
	if err := open(t, Config{URL: servers.URL()}).subscribe(put("k", "1")); !errors.Is(err, iwf.ErrUnavailable) {
		t.Errorf("a write that the promoted replica lacks: %v", err)
	}
}

// A master can be back before the sentinels have finished replacing it.
func TestARestartedMasterTakesNoWriteAlone(t *testing.T) {
	t.Parallel()
	servers := testenv.StartRedisSentinel(t)
	c, master := Config{URL: servers.URL()}, servers.Master()
	testenv.Must(t, open(t, c).subscribe(put("k", "0")))
	servers.Replica().Kill()
	master.Kill()
	master.Start()
	if err := open(t, c).subscribe(put("k", "1")); !errors.Is(err, iwf.ErrUnavailable) || !strings.Contains(err.Error(), "restarted") {
		t.Error(err)
	}
}

func TestAWriteThatTimedOutIsNotMadeLater(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	n := open(t, Config{URL: server.URL()})
	// Several connections stand ready, so that the write waits in Redis's socket and not for a handshake.
	var writes sync.WaitGroup
	for range 4 {
		writes.Go(func() { n.command("BLPOP", "absent", 0.2) })
	}
	writes.Wait()
	server.Pause()
	if err := n.subscribe(put("stale", "1")); !errors.Is(err, iwf.ErrUnavailable) {
		t.Errorf("with Redis frozen: %v", err)
	}
	time.Sleep(200 * time.Millisecond)
	server.Resume()
	testenv.Eventually(t, "writes work again", func() bool { return n.subscribe(put("fresh", "1")) == nil })
	if got := fmt.Sprint(n.subs.all()); got != "map[fresh:1]" {
		t.Error(got)
	}
}

func TestAFreezeIsRememberedForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var f freezes
		for i, step := range []struct {
			gap    time.Duration
			recent bool
		}{{0, false}, {frozenAfter, false}, {frozenAfter + 1, true}, {frozenAfter - 1, true}, {1, false}} {
			if time.Sleep(step.gap); f.look() != step.recent {
				t.Errorf("step %d: recent is %v", i, !step.recent)
			}
		}
	})
}

func TestAThawedNodeChangesNoSubscription(t *testing.T) {
	n := open(t, Config{URL: testenv.StartRedis(t).URL()})
	f := &RedisOf(n.Store).freezes
	f.mu.Lock()
	f.thawed = time.Now().Add(time.Hour)
	f.mu.Unlock()
	if err := n.subscribe(put("k", "v")); !errors.Is(err, errFrozen) || n.head(subscriptionLog).index != 0 {
		t.Error(err)
	}
	testenv.Must(t, n.save(0, put("event", "v")))
}

// Going back to a snapshot is what a failover to a lagging replica looks like.
func TestFollowersNoticeLostChanges(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "appendonly no")
	c := Config{URL: server.URL()}
	n := open(t, c)
	testenv.Must(t, errors.Join(n.create(1), n.subscribe(put("kept", "1"))))
	server.Do("SAVE")
	testenv.Must(t, errors.Join(n.create(2), n.subscribe(put("lost", "1"))))
	// The follower is held until the other history is as long as the one that it knows.
	testenv.Must(t, n.subscriptions.inTurn(t.Context(), func() error {
		server.Kill()
		server.Start()
		return open(t, c).subscribe(put("other", "1"))
	}))
	testenv.Eventually(t, "the node has reloaded", func() bool { return n.users.Len() == 1 && fmt.Sprint(n.subs.all()) == "map[kept:1 other:1]" })
}

func TestAnEvictedKeyIsNotTakenForAnEmptyLog(t *testing.T) {
	n := open(t, Config{URL: testenv.StartRedis(t).URL()})
	testenv.Must(t, n.save(0, put("k", "v")))
	n.command("DEL", "partition:0:tail")
	if err := n.LoadPartition(t.Context(), 0, func(iwf.Record) error { return nil }); !errors.Is(err, errDamaged) {
		t.Error(err)
	}
}

func TestUnsafeRedisSettingsAreWarnedOf(t *testing.T) {
	for settings, want := range map[string]string{
		"":                     "",
		"appendonly no":        "persistence is off",
		"appendfsync everysec": "appendfsync everysec",
		"maxmemory 1gb\nmaxmemory-policy allkeys-lru": "allkeys-lru",
	} {
		var logged testenv.Log
		s, err := Open(t.Context(), Config{URL: testenv.StartRedis(t, settings).URL()}, slog.New(slog.NewTextHandler(&logged, nil)))
		testenv.Must(t, err)
		testenv.Must(t, s.Close())
		shown := strings.Join(s.Status().Warnings, "")
		if !strings.Contains(shown, want) || !strings.Contains(logged.String(), want) || (want == "") != (shown == "") {
			t.Errorf("%q: shown %q, logged %q", settings, shown, &logged)
		}
	}
}

func TestRedisWithMutualTLSAndAPassword(t *testing.T) {
	authority, port := tlstest.NewAuthority(t), testenv.RedisPort(t)
	keys := authority.Issue("127.0.0.1")
	testenv.StartRedis(t, "tls-port "+port, "requirepass sesame", "tls-cert-file "+keys.Cert, "tls-key-file "+keys.Key, "tls-ca-cert-file "+keys.CA)
	good := Config{URL: "rediss://127.0.0.1:" + port, TLS: authority.Issue("iwf"), Password: secretOf(t, "sesame")}
	testenv.Must(t, open(t, good).create(1))

	for name, spoil := range map[string]func(*Config){
		"a wrong password":      func(c *Config) { c.Password = secretOf(t, "sesame2") },
		"no client certificate": func(c *Config) { c.TLS.Cert, c.TLS.Key = "", "" },
		"an unknown server":     func(c *Config) { c.TLS.CA = tlstest.NewAuthority(t).Issue("x").CA },
	} {
		c := good
		spoil(&c)
		if _, err := Check(t.Context(), c); err == nil || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestValidateNamesTheKey(t *testing.T) {
	const url = "redis://h"
	plain := Config{URL: url}
	plain.TLS.CA = "ca.pem"
	for want, c := range map[string]Config{
		"url: the scheme": {URL: "mysql://h"}, "url: a Redis URL": {URL: "redis:h"}, "prefix: ": {URL: url, Prefix: "{x}"},
		"sentinel_user: is set": {URL: url, SentinelUser: "u"}, "sentinel_user: needs": {URL: "redis+sentinel://h/m", SentinelUser: "u"},
		"tls: ": plain, "password.": {URL: url, Password: secret.Secret{File: "a", Env: "b"}},
	} {
		if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
