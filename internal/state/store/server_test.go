package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func secretOf(t testing.TB, text string) secret.Secret {
	path := filepath.Join(t.TempDir(), "password")
	testenv.Must(t, os.WriteFile(path, []byte(text+"\n"), 0o600))
	return secret.Secret{File: path}
}

// wantRefusal wants it from the start and from the check, with nothing written.
func wantRefusal(t *testing.T, server *testenv.Redis, c Config, cause string) {
	t.Helper()
	s, openErr := Open(t.Context(), c, quiet)
	if openErr == nil {
		defer s.Close()
	}
	_, checkErr := Check(t.Context(), c)
	if !strings.Contains(fmt.Sprint(openErr), cause) || !strings.Contains(fmt.Sprint(checkErr), cause) {
		t.Errorf("want %q: %v; %v", cause, openErr, checkErr)
	}
	if info := server.Do("INFO", "persistence"); !strings.Contains(info, "rdb_changes_since_last_save:0\r") {
		t.Errorf("it was written to: %s", server.Do("KEYS", "*"))
	}
}

func TestARedisOlderThan62IsRefusedUntouched(t *testing.T) {
	server := testenv.StartOtherRedis(t, "IWF_TEST_OLD_REDIS")
	wantRefusal(t, server, Config{URL: server.URL()}, "needs 6.2 or later")
}

func TestARedisThatLacksACommandIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, `rename-command XTRIM ""`)
	wantRefusal(t, server, Config{URL: server.URL()}, "refuses XTRIM,")

	server = testenv.StartRedis(t)
	for rules, cause := range map[string]string{
		"~* &* +@all -rename -persist": "refuses PERSIST, RENAME,",
		"~* &* +@all -@write":          "refuses SET,",
		"~* resetchannels +@all":       "refuses PUBLISH, SUBSCRIBE,",
		"~* &* +@all -multi":           "'multi'",
	} {
		server.Do(strings.Fields("ACL SETUSER iwf reset on >pw " + rules)...)
		wantRefusal(t, server, Config{URL: "redis://iwf:pw@" + server.Addr}, cause)
	}
}

// Redis does not undo a script that fails half-way.
func TestACommandDeniedLaterDestroysNothing(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "user iwf on >pw ~* &* +@all")
	n := open(t, Config{URL: "redis://iwf:pw@" + server.Addr})
	testenv.Must(t, errors.Join(n.create(1), n.save(0, put("in the base", "1"))))
	backup := n.backup()
	testenv.Value(n.Restore(t.Context(), bytes.NewReader(backup)))
	testenv.Must(t, n.save(0, put("in the tail", "2")))
	want, m := contents(t, n.Store), testenv.Value(n.backend.read(t.Context(), 0))[0]
	base, _, _ := m.squash()
	for _, command := range []string{"unlink", "rename", "persist", "hset", "hincrby", "xtrim"} {
		server.Do("DEL", "{iwf}:hold")
		server.Do("ACL", "SETUSER", "iwf", "+@all", "-"+command)
		if err := n.backend.compact(t.Context(), 0, m.head, base); !errors.Is(err, iwf.ErrUnavailable) {
			t.Errorf("a compaction without %s: %v", command, err)
		}
		if command != "xtrim" {
			if _, err := n.Restore(t.Context(), bytes.NewReader(backup)); err == nil {
				t.Errorf("a restore worked without %s", command)
			}
		}
		if !maps.Equal(contents(t, n.Store), want) {
			t.Fatalf("without %s the contents changed", command)
		}
	}
}

func TestCheckFindsARedisThatIsDamagedOrTakesNoWrite(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	c := Config{URL: server.URL()}
	n := open(t, c)
	testenv.Must(t, errors.Join(n.create(1), n.save(7, put("k", "v"))))
	backup := n.backup()
	for _, fault := range []struct{ spoil, mend, want string }{
		{"CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "takes no write: OOM"},
		{"CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "takes no write: NOREPLICAS"},
		{"DEL {iwf}:partition:7:head", "", "iwf restore"},
		{"DEL {iwf}:partition:7:base", "", "iwf restore"},
		{"LSET {iwf}:partition:7:base 0 something-else-altogether", "", "iwf restore"},
	} {
		server.Do(strings.Fields(fault.spoil)...)
		if _, err := Check(t.Context(), c); !strings.Contains(fmt.Sprint(err), fault.want) {
			t.Errorf("%s: %v", fault.spoil, err)
		}
		if fault.mend != "" {
			server.Do(strings.Fields(fault.mend)...)
		} else {
			testenv.Value(RestoreInto(t.Context(), c, bytes.NewReader(backup)))
		}
		testenv.Value(Check(t.Context(), c))
	}
	if testenv.Value(ReadMappings(t.Context(), c)).Len() != 1 {
		t.Error("the mapping is gone")
	}
}

func TestAnIdleTLSConnectionThatRedisClosedFailsNoWrite(t *testing.T) {
	t.Parallel()
	authority, port := tlstest.NewAuthority(t), testenv.RedisPort(t)
	keys := authority.Issue("127.0.0.1")
	server := testenv.StartRedis(t, "tls-port "+port, "tls-cert-file "+keys.Cert, "tls-key-file "+keys.Key, "tls-ca-cert-file "+keys.CA)
	n := open(t, Config{URL: "rediss://127.0.0.1:" + port, TLS: authority.Issue("iwf")})
	together := func(do func(i int)) {
		var all sync.WaitGroup
		for i := range 8 {
			all.Go(func() { do(i) })
		}
		all.Wait()
	}
	together(func(int) { n.command("BLPOP", "absent", 0.3) })
	// The probe keeps one or two in use, and the rest of the pool lies idle.
	server.Do("CONFIG", "SET", "timeout", "1")
	testenv.Eventually(t, "Redis closes the idle connections", func() bool { return !strings.Contains(server.Do("CLIENT", "LIST"), "cmd=blpop") })
	server.Do("CONFIG", "SET", "timeout", "0")
	together(func(i int) {
		n.command("BLPOP", "absent", 0.3)
		if err := n.save(i, put("k", "v")); err != nil {
			t.Error(err)
		}
	})
}

func TestAMigratingSlotIsNoOutage(t *testing.T) {
	t.Parallel()
	servers := testenv.StartRedisCluster(t)
	c := Config{URL: servers.URL()}
	n, other := open(t, c), open(t, c)
	testenv.Must(t, errors.Join(n.create(1), n.subscribe(put("0", "v"))))
	// A gateway's nodes always have this key.
	n.command("HSET", OwnersKey, "partition:1", "free")
	backup := n.backup()
	testenv.Value(n.Restore(t.Context(), bytes.NewReader(backup)))
	testenv.Must(t, n.subscribe(put("0", "v")))

	migration := servers.BeginMigration("{iwf}")
	testenv.Eventually(t, "the migration shows", func() bool { return strings.Contains(fmt.Sprint(n.Status().Warnings), "migrating") })
	testenv.Must(t, n.subscribe(put("1", "v")))
	// This needs a new key, which only the end of the migration can give it.
	if err := n.save(9, put("k", "v")); !strings.Contains(fmt.Sprint(err), "still migrating") || !n.Status().Up {
		t.Errorf("%v; %+v", err, n.Status())
	}

	var done atomic.Bool
	var writer sync.WaitGroup
	count := 2
	writer.Go(func() {
		for last := false; !last; count++ {
			last = done.Load()
			if err := n.subscribe(put(strconv.Itoa(count), "v")); err != nil || !n.Status().Up {
				t.Errorf("write %d: %v; %+v", count, err, n.Status())
			}
		}
	})
	migration.Finish()
	done.Store(true)
	writer.Wait()
	testenv.Must(t, n.save(9, put("k", "v")))
	testenv.Eventually(t, "the other node has it all", func() bool { return len(other.subs.all()) == count && len(n.Status().Warnings) == 0 })
}

func TestTheShorterRulesAreEnoughToo(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "user iwf on >pw ~{iwf}:* &{iwf}:* +@all -@dangerous +info")
	nodesFollowOneAnother(t, Config{URL: "redis://iwf:pw@" + server.Addr})
}

func TestTheDocumentedUsersAreEnough(t *testing.T) {
	t.Parallel()
	servers := testenv.StartRedisSentinel(t)
	for _, server := range servers.Servers {
		server.AddDocumentedUser("iwf")
	}
	for _, sentinel := range servers.Sentinels {
		sentinel.AddDocumentedUser("iwf-sentinel")
	}
	empty := func(t testing.TB) Config {
		servers.Master().Do("FLUSHALL")
		return Config{
			URL: strings.Replace(servers.URL(), "://", "://iwf@", 1), Password: secretOf(t, "iwf-password"),
			SentinelUser: "iwf-sentinel", SentinelPassword: secretOf(t, "iwf-sentinel-password"),
		}
	}
	run(t, empty, suite{"compaction": logsAgreeWithAMap, "following and restoring": nodesFollowOneAnother})

	c := empty(t)
	n := open(t, c)
	testenv.Value(Check(t.Context(), c))
	testenv.Eventually(t, "the replica has a write", func() bool { return n.Status().Replicas == 1 && n.create(1) == nil })
	next := servers.Replica()
	servers.Failover()
	testenv.Eventually(t, "the node follows to the new master", func() bool {
		return regexp.MustCompile(`cmd=(time|exec) user=iwf `).MatchString(next.Do("CLIENT", "LIST"))
	})
	for _, server := range slices.Concat(servers.Servers, servers.Sentinels) {
		for _, denied := range regexp.MustCompile(`object (\S+)`).FindAllStringSubmatch(server.Do("ACL", "LOG", "100"), -1) {
			if denied[1] != "config|get" && denied[1] != "config" { // Redis 6.2 names only the command.
				t.Errorf("%s was denied", denied[1])
			}
		}
	}
	c.SentinelPassword = secretOf(t, "wrong")
	if _, err := Check(t.Context(), c); !strings.Contains(fmt.Sprint(err), "WRONGPASS") {
		t.Errorf("with a wrong password for the sentinels: %v", err)
	}
}
