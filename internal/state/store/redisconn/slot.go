package redisconn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	slotRetry = 25 * time.Millisecond
	// lastTry is the least time that a call must have left, so that it does not pass for a silent Redis.
	lastTry = Timeout / 4

	migrationWarning = "the Redis Cluster is migrating the gateway's slot: a change may wait for that to end, and is refused if it takes long"
)

// hasCode reports whether err is a reply from Redis that starts with one of the words.
func hasCode(err error, codes ...string) bool {
	reply, ok := errors.AsType[redis.Error](err)
	if !ok {
		return false
	}
	code, _, _ := strings.Cut(reply.Error(), " ")
	return slices.Contains(codes, code)
}

// followSlot waits out a migration, and does not follow its ASK: most commands here name
// several keys, and neither server takes those while it has only some of them.
func (c *Conn) followSlot(ctx context.Context, timeout time.Duration, f func(context.Context, *redis.Client) error) error {
	deadline, _ := ctx.Deadline()
	for {
		master, err := c.master(ctx)
		if err != nil {
			return err
		}
		if timeout > Timeout {
			master = master.WithTimeout(timeout)
		}
		if err = f(ctx, master); c.address.Kind != Cluster || !hasCode(err, "ASK", "TRYAGAIN", "MOVED") {
			return err
		}
		if time.Until(deadline) < lastTry {
			return fmt.Errorf("the gateway's slot is still migrating: %w", err)
		}
		if hasCode(err, "MOVED") {
			c.reloadSlots(ctx)
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(slotRetry):
		}
	}
}

func (c *Conn) master(ctx context.Context) (*redis.Client, error) {
	if cluster, ok := c.client.(*redis.ClusterClient); ok {
		return cluster.MasterForKey(ctx, c.prefix)
	}
	return c.client.(*redis.Client), nil
}

// reloadSlots does not wait for the answer.
func (c *Conn) reloadSlots(ctx context.Context) {
	if cluster, ok := c.client.(*redis.ClusterClient); ok {
		cluster.ReloadState(ctx)
	}
}
