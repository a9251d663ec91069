package testenv

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// RedisSentinel is a master, a replica and three sentinels, which fail over after a second.
type RedisSentinel struct {
	Servers, Sentinels []*Redis
}

const masterName = "iwf"

// StartRedisSentinel returns once a failover would work.
func StartRedisSentinel(t testing.TB) *RedisSentinel {
	t.Helper()
	master := StartRedis(t)
	replica := StartRedis(t, "replicaof "+master.hostAndPort())
	replica.await("replicate", func() bool { return replica.says("master_link_status:up", "INFO", "replication") })
	s := &RedisSentinel{Servers: []*Redis{master, replica}}
	for range 3 {
		s.Sentinels = append(s.Sentinels, startRedis(t, Program(t, "redis-server"), []string{"--sentinel"}, []string{
			"sentinel monitor " + masterName + " " + master.hostAndPort() + " 2",
			"sentinel down-after-milliseconds " + masterName + " 1000",
			"sentinel failover-timeout " + masterName + " 2000",
		}))
	}
	s.AwaitSettled()
	return s
}

// URL is the store's URL.
func (s *RedisSentinel) URL() string {
	return "redis+sentinel://" + addresses(s.Sentinels) + "/" + masterName
}

// Master returns the server that the first sentinel takes for the master.
func (s *RedisSentinel) Master() *Redis {
	reply := s.Sentinels[0].Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", masterName)
	return s.Servers[slices.IndexFunc(s.Servers, func(r *Redis) bool { return reply == "["+r.hostAndPort()+"]" })]
}

// Replica returns the other server.
func (s *RedisSentinel) Replica() *Redis { return s.Servers[1-slices.Index(s.Servers, s.Master())] }

// SetDownAfter has the sentinels wait so long for a silent master.
func (s *RedisSentinel) SetDownAfter(d time.Duration) {
	for _, sentinel := range s.Sentinels {
		sentinel.Do("SENTINEL", "SET", masterName, "down-after-milliseconds", strconv.FormatInt(d.Milliseconds(), 10))
	}
}

// Failover orders one, as an operator does. The old master runs on meanwhile.
func (s *RedisSentinel) Failover() {
	first := s.Sentinels[0]
	first.await("begin a failover", func() bool { return first.says("OK", "SENTINEL", "FAILOVER", masterName) })
}

// AwaitSettled returns once the master has its replica, and the sentinels know that and each other.
func (s *RedisSentinel) AwaitSettled() {
	for _, sentinel := range s.Sentinels {
		sentinel.await("find its master, replica and peers", func() bool {
			master := s.Master()
			return sentinel.says("status=ok,address="+master.Addr+",slaves=1,sentinels=3", "INFO", "sentinel") &&
				sentinel.says("flags slave ", "SENTINEL", "REPLICAS", masterName) && master.says("state=online", "INFO", "replication")
		})
	}
}

// RedisCluster is three masters that share the slots.
type RedisCluster struct {
	Servers []*Redis
}

const masters, slots = 3, 16384

// StartRedisCluster returns once every slot is served.
func StartRedisCluster(t testing.TB) *RedisCluster {
	t.Helper()
	c := &RedisCluster{}
	for i := range masters {
		bus := RedisPort(t)
		r := StartRedis(t, "cluster-enabled yes", "cluster-port "+bus)
		r.Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		r.Do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*slots/masters), strconv.Itoa((i+1)*slots/masters-1))
		for _, earlier := range c.Servers {
			earlier.Do(strings.Fields("CLUSTER MEET " + r.hostAndPort() + " " + bus)...)
		}
		c.Servers = append(c.Servers, r)
	}
	for _, r := range c.Servers {
		r.await("join its cluster", func() bool { return r.says("cluster_state:ok", "CLUSTER", "INFO") })
	}
	return c
}

// URL is the store's URL.
func (c *RedisCluster) URL() string { return "redis+cluster://" + addresses(c.Servers) }

// RedisMigration is a slot on its way from one master to the next.
type RedisMigration struct {
	cluster  *RedisCluster
	slot     string
	from, to *Redis
}

// BeginMigration marks the slot of a key as migrating, and moves no key yet. The slot must never have moved.
func (c *RedisCluster) BeginMigration(key string) *RedisMigration {
	m := &RedisMigration{cluster: c, slot: c.Servers[0].Do("CLUSTER", "KEYSLOT", key)}
	owner := Value(strconv.Atoi(m.slot)) * masters / slots
	m.from, m.to = c.Servers[owner], c.Servers[(owner+1)%masters]
	m.to.Do("CLUSTER", "SETSLOT", m.slot, "IMPORTING", m.from.Do("CLUSTER", "MYID"))
	m.from.Do("CLUSTER", "SETSLOT", m.slot, "MIGRATING", m.to.Do("CLUSTER", "MYID"))
	return m
}

// Finish moves the keys ten at a time and then the slot, as redis-cli --cluster reshard does.
func (m *RedisMigration) Finish() {
	id := m.to.Do("CLUSTER", "MYID")
	for {
		keys := strings.Fields(strings.Trim(m.from.Do("CLUSTER", "GETKEYSINSLOT", m.slot, "10"), "[]"))
		if len(keys) == 0 {
			break
		}
		m.from.Do(slices.Concat([]string{"MIGRATE"}, strings.Fields(m.to.hostAndPort()), []string{"", "0", "30000", "KEYS"}, keys)...)
	}
	for _, r := range append([]*Redis{m.to, m.from}, m.cluster.Servers...) {
		r.Do("CLUSTER", "SETSLOT", m.slot, "NODE", id)
	}
}

func addresses(servers []*Redis) string {
	var all []string
	for _, r := range servers {
		all = append(all, r.Addr)
	}
	return strings.Join(all, ",")
}
