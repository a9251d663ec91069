package iwf

import (
	"context"
	"errors"
	"fmt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// Partitions is the fixed number of parts that targets are split into.
const Partitions = 64

// PartitionOf returns the partition that holds a target.
func PartitionOf(issi idmap.ISSI) int { return int(issi % Partitions) }

// unavailable says what failed for want of the store or another node.
func unavailable(what string, cause error) error {
	if errors.Is(cause, ErrUnavailable) {
		return fmt.Errorf("%s: %w", what, cause)
	}
	return fmt.Errorf("%w: %s: %w", ErrUnavailable, what, cause)
}

// Record is one stored item. Its key and value are the gateway's own, and may
// hold any bytes. A nil Value deletes the key.
type Record struct {
	Key   string
	Value []byte
}

// Store keeps what must outlive the process. Every node holds all subscriptions
// in memory, kept current by the store. What a target last said and holds, and
// its undelivered events, belong to the node that owns its partition.
type Store interface {
	// FollowSubscriptions gives f every subscription and returns. From then on,
	// until the store is closed, it gives f every node's changes in one order.
	FollowSubscriptions(ctx context.Context, f Follower) error
	// SaveSubscriptions stores all the changes or none. It returns once they
	// are durable and the follower has had them.
	SaveSubscriptions(ctx context.Context, changes []Record) error
	// RefreshSubscriptions returns once the follower has had all that was saved before the call.
	RefreshSubscriptions(ctx context.Context) error

	// LoadPartition calls each for every record of a partition, in any order.
	// A value is valid only during the call.
	LoadPartition(ctx context.Context, partition int, each func(Record) error) error
	// SavePartitions stores each batch whole and in order, or sets its Err. That
	// wraps ErrNotOwner if another node has taken the partition. It keeps no record.
	SavePartitions(ctx context.Context, batches []Batch)
}

// Follower is given a store's subscriptions, one call at a time.
type Follower interface {
	// Apply takes changes. Their values are valid only during the call.
	Apply(changes []Record) error
	// Reload replaces everything with the records that load passes to Apply.
	// If load fails, nothing is dropped.
	Reload(load func() error) error
}

// Batch is the changes to one partition.
type Batch struct {
	Partition int
	Records   []Record
	Err       error
}
