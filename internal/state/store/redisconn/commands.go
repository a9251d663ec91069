package redisconn

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

// oldestVersion brought XTRIM MINID, and ranges of a stream that leave out their start.
var oldestVersion = []int{6, 2}

// commands has a use of each that the store and the cluster send, alone or from a script.
// KEY and CHANNEL stand for the gateway's own.
var commands = []string{
	"EVAL return 1 KEY", "TIME", "GET KEY", "SET KEY v", "EXISTS KEY", "EXPIRE KEY 1", "PERSIST KEY", "RENAME KEY KEY", "UNLINK KEY",
	"HGET KEY f", "HMGET KEY f", "HGETALL KEY", "HSET KEY f 1", "HINCRBY KEY f 1", "HDEL KEY f",
	"RPUSH KEY v", "LLEN KEY", "LRANGE KEY 0 0",
	"XADD KEY * f v", "XLEN KEY", "XRANGE KEY - +", "XREVRANGE KEY + -", "XREAD STREAMS KEY 0", "XDEL KEY 1", "XTRIM KEY MINID 0",
	"PUBLISH CHANNEL v", "SUBSCRIBE CHANNEL",
}

// checkCommands refuses a server that lacks a command, by its age, its ACL or rename-command.
// Redis does not undo a script that meets such a command half-way.
func (c *Conn) checkCommands(ctx context.Context, master *redis.Client, replicated bool) error {
	info := master.InfoMap(ctx, "server")
	if info.Err() != nil {
		return info.Err()
	}
	version := info.Item("Server", "redis_version")
	var major, minor int
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err == nil && slices.Compare([]int{major, minor}, oldestVersion) < 0 {
		return fmt.Errorf("it is Redis %s, which lacks XTRIM MINID: the gateway needs %d.%d or later", version, oldestVersion[0], oldestVersion[1])
	}
	needed := commands
	if replicated {
		needed = append(slices.Clip(needed), "WAIT 1 1")
	}
	replies, err := c.rehearse(ctx, master, needed)
	var lacking []string
	var first error
	for _, reply := range slices.Backward(replies) {
		if hasCode(reply.Err(), "NOPERM") || redis.HasErrorPrefix(reply.Err(), "unknown command") {
			lacking, first = slices.Insert(lacking, 0, strings.ToUpper(reply.Name())), reply.Err()
		}
	}
	if lacking != nil {
		return fmt.Errorf("it refuses %s, which the gateway needs: see the Redis user's ACL, and rename-command (%w)", strings.Join(lacking, ", "), first)
	}
	return err
}

// CheckWritable says why Redis would refuse a write now, and makes none.
func (c *Conn) CheckWritable(ctx context.Context) error {
	return c.Do(ctx, Timeout, func(ctx context.Context, master *redis.Client) error {
		replies, err := c.rehearse(ctx, master, []string{"SET KEY v"})
		if len(replies) > 0 && hasCode(replies[0].Err(), "READONLY", "OOM", "MISCONF", "NOREPLICAS") {
			return fmt.Errorf("it takes no write: %w", replies[0].Err())
		}
		return err
	})
}

// rehearse queues commands in a transaction that cannot run. Redis says of each whether it would take it.
func (c *Conn) rehearse(ctx context.Context, master *redis.Client, lines []string) (replies []*redis.Cmd, err error) {
	conn := master.Conn()
	defer conn.Close()
	// On its own, so that nothing is sent unless it is sure to be queued.
	if err := conn.Do(ctx, "MULTI").Err(); err != nil {
		return nil, err
	}
	names := strings.NewReplacer("KEY", c.AbsentKey(), "CHANNEL", c.Channel("changes"))
	pipe := conn.Pipeline()
	pipe.Do(ctx, "GET") // It lacks its key, so EXEC discards everything.
	for _, line := range lines {
		var args []any
		for word := range strings.FieldsSeq(line) {
			args = append(args, names.Replace(word))
		}
		replies = append(replies, pipe.Do(ctx, args...))
	}
	end := pipe.Do(ctx, "EXEC")
	_, _ = pipe.Exec(ctx) // Each reply has its own error.
	if !hasCode(end.Err(), "EXECABORT") {
		return nil, end.Err()
	}
	return replies, nil
}
