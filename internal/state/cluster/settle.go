package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// settleLeases is how many leases Settle waits: enough for a dead node's partitions to be taken over.
const settleLeases = 10

// settle returns once no stream has a batch from before the call.
func (in *intake) settle(ctx context.Context) error {
	var waiting [iwf.Partitions]string
	for p := range waiting {
		waiting[p] = "+"
	}
	for deadline := time.Now().Add(settleLeases * in.lease); ; in.rest(ackEvery, nil) {
		err := in.narrow(ctx, &waiting)
		if err != nil || waiting == [iwf.Partitions]string{} {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%w: no node has taken in the forwarded messages within %v", iwf.ErrUnavailable, settleLeases*in.lease)
		}
	}
}

// narrow lowers each ID to that of the last batch up to it which its stream still has, or to "".
func (in *intake) narrow(ctx context.Context, ids *[iwf.Partitions]string) error {
	var replies [iwf.Partitions]*redis.XMessageSliceCmd
	err := in.conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		pipe := master.Pipeline()
		for p, id := range ids {
			if id != "" {
				replies[p] = pipe.XRevRangeN(ctx, in.streamOf(p), id, "-", 1)
			}
		}
		_, err := pipe.Exec(ctx)
		return err
	})
	if err != nil {
		return err
	}
	for p, reply := range replies {
		ids[p] = ""
		if reply != nil && len(reply.Val()) > 0 {
			ids[p] = reply.Val()[0].ID
		}
	}
	return nil
}
