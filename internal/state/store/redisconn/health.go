package redisconn

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	probeEvery   = 250 * time.Millisecond
	inspectEvery = 10 * time.Second
	// maxLag is how many seconds a replica may be silent before writes stop waiting for it.
	maxLag = 3
	// replicaHold is how long a master that has lost its last replica gets no write.
	// That replica may be the new master, and then all that the old one takes is lost.
	replicaHold = 10 * time.Second
)

// Health is what the last probe found.
type Health struct {
	// Err is nil while Redis is up.
	Err error
	// Replicas counts those that are keeping up.
	Replicas int
	// Warnings name the settings under which Redis can lose what it acknowledged, and a migration.
	Warnings []string

	// server names the master's history of writes, and run its process.
	server, run string
	migrating   bool
	inspected   time.Time
	// replicated is when this master may last have had a replica.
	replicated time.Time
	// clock is Redis's time, no later than ours was probed.
	clock, probed time.Time
}

// Health does no I/O.
func (c *Conn) Health() Health {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.health
}

func (c *Conn) setDown(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.health.Err == nil && c.health.server != "" {
		c.log.Error("Redis is down: changes are refused until it is back", "error", err)
	}
	c.health.Err = err
}

func (c *Conn) watch(ctx context.Context) {
	defer close(c.stopped)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(probeEvery):
			_ = c.Ping(ctx) // Health holds the result.
		}
	}
}

// Ping asks Redis now, even while it is known to be down, and brings Health up to date.
func (c *Conn) Ping(ctx context.Context) error {
	next := c.Health()
	err := c.do(ctx, Timeout, func(ctx context.Context, master *redis.Client) error {
		pipe := master.Pipeline()
		// A key shows what INFO does not: a server still loading, or a slot that has moved.
		pipe.Exists(ctx, c.AbsentKey())
		info, clock := pipe.InfoMap(ctx, "replication"), pipe.Time(ctx)
		_, err := pipe.Exec(ctx)
		// This server has the slot until the migration is over.
		migrating := hasCode(err, "ASK")
		if migrating {
			err = cmp.Or(info.Err(), clock.Err())
		}
		if err != nil {
			return err
		}
		replication := info.Val()["Replication"]
		if replication["role"] != "master" {
			return errors.New("the server is a replica")
		}
		server := replication["master_replid"]
		if server != next.server || next.Err != nil {
			if err := c.checkCommands(ctx, master, countReplicas(replication) > 0); err != nil {
				return err
			}
		}
		if server != next.server {
			if err := c.meet(ctx, master, replication, &next); err != nil {
				return err
			}
		} else if next.Replicas > 0 {
			next.replicated = time.Now()
		}
		next.Replicas, next.clock, next.probed = countReplicas(replication), clock.Val(), time.Now()
		if server != next.server || migrating != next.migrating || time.Since(next.inspected) > inspectEvery {
			next.server, next.migrating, next.inspected, next.Warnings = server, migrating, time.Now(), warnings(ctx, master)
			if migrating {
				next.Warnings = append(next.Warnings, migrationWarning)
			}
		}
		return nil
	})
	if err != nil {
		if ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
			c.setDown(err)
		}
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.health.Err != nil {
		c.log.Info("Redis is back")
	}
	for _, w := range next.Warnings {
		if !slices.Contains(c.health.Warnings, w) {
			c.log.Warn(w)
		}
	}
	next.Err = nil
	c.health = next
	return nil
}

// meet looks at a master other than the one that h describes. It counts as having just lost its replica
// unless it is known not to be the one that a failover is leaving.
func (c *Conn) meet(ctx context.Context, master *redis.Client, replication map[string]string, h *Health) error {
	if c.address.Kind == Standalone {
		return nil
	}
	pipe := master.Pipeline()
	info, keys := pipe.InfoMap(ctx, "server"), pipe.DBSize(ctx)
	if _, err := pipe.Exec(ctx); err != nil {
		return err
	}
	run := info.Item("Server", "run_id")
	uptime, _ := strconv.Atoi(info.Item("Server", "uptime_in_seconds"))
	// It came back so fast that the sentinels may still be replacing it. A Redis Cluster sees to this itself.
	restarted := c.address.Kind == Sentinel && time.Duration(uptime)*time.Second < replicaHold && (h.server != "" || keys.Val() > 0)
	// A backlog shows that it has had a replica, and this node did not see when that went.
	stranger := replication["repl_backlog_active"] == "1" && run != h.run && replication["master_replid2"] != h.server
	h.run, h.replicated = run, time.Time{}
	if restarted || stranger {
		h.replicated = time.Now()
	}
	return nil
}

// countReplicas reads lines such as slave0:ip=10.0.0.2,port=6379,state=online,offset=14,lag=0.
func countReplicas(replication map[string]string) (n int) {
	for _, line := range replication {
		_, lag, _ := strings.Cut(line, ",lag=")
		lag, _, _ = strings.Cut(lag, ",")
		if seconds, err := strconv.Atoi(lag); err == nil && seconds <= maxLag && strings.Contains(line, "state=online") {
			n++
		}
	}
	return n
}

func warnings(ctx context.Context, master *redis.Client) (found []string) {
	if master.InfoMap(ctx, "persistence").Item("Persistence", "aof_enabled") == "0" {
		found = append(found, "Redis persistence is off, so a restart of Redis loses mappings, subscriptions and events: set appendonly yes and appendfsync always")
	} else if sync := master.ConfigGet(ctx, "appendfsync").Val()["appendfsync"]; sync != "" && sync != "always" {
		// Hosted services often deny CONFIG; then nothing is known.
		found = append(found, "Redis persistence has appendfsync "+sync+", so a crash of Redis can lose acknowledged changes: set appendfsync always")
	}
	memory := master.InfoMap(ctx, "memory").Val()["Memory"]
	if policy := memory["maxmemory_policy"]; strings.HasPrefix(policy, "allkeys") && memory["maxmemory"] != "0" {
		found = append(found, "Redis has maxmemory-policy "+policy+", so it can evict the gateway's data: set noeviction")
	}
	return found
}
