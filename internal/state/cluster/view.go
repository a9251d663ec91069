package cluster

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// description is what a node tells the others about itself.
type description struct {
	Name    string    `json:"name"`
	Started time.Time `json:"started"`
	Leaving bool      `json:"leaving,omitempty"`
	// Bearers names those that are up.
	Bearers  []string     `json:"bearers,omitempty"`
	Watching []idmap.ISSI `json:"watching,omitempty"`
}

// view is the cluster as one beat found it. It never changes.
type view struct {
	members map[string]description
	// ids are the members, oldest first, and active those that are not leaving.
	ids, active []string
	tokens      [iwf.Partitions]string
	// redisTime is Redis's clock in ms, and seen is ours just before.
	redisTime int64
	seen      time.Time
	// replaced is closed when there is a newer view.
	replaced chan struct{}
}

func newView(redisTime int64, seen time.Time, descriptions, owners []string) *view {
	v := &view{members: map[string]description{}, redisTime: redisTime, seen: seen, replaced: make(chan struct{})}
	for pair := range slices.Chunk(descriptions, 2) {
		var c description
		_ = json.Unmarshal([]byte(pair[1]), &c) // A node that cannot be read is a member all the same.
		v.members[pair[0]] = c
	}
	v.ids = slices.Sorted(maps.Keys(v.members))
	v.active = slices.DeleteFunc(slices.Clone(v.ids), func(id string) bool { return v.members[id].Leaving })
	for pair := range slices.Chunk(owners, 2) {
		if p, err := strconv.Atoi(strings.TrimPrefix(pair[0], "partition:")); err == nil && p >= 0 && p < iwf.Partitions {
			v.tokens[p] = pair[1]
		}
	}
	return v
}

func (v *view) has(id string) bool {
	_, ok := v.members[id]
	return ok
}

// owner returns the member that has leased a partition, or "".
func (v *view) owner(partition int) string {
	if id, _, _ := strings.Cut(v.tokens[partition], "/"); v.has(id) {
		return id
	}
	return ""
}

func (v *view) count(id string) (n int) {
	for p := range iwf.Partitions {
		if v.owner(p) == id {
			n++
		}
	}
	return n
}

func (v *view) allOwned() bool { return v.count("") == 0 }

// share is how many partitions a node should have. Every node works out the same
// shares, and only a surplus ever moves.
func (v *view) share(id string) int {
	rank := slices.Index(v.active, id)
	switch {
	case len(v.active) == 0:
		return v.count(id)
	case rank < 0:
		return 0
	case rank < iwf.Partitions%len(v.active):
		return iwf.Partitions/len(v.active) + 1
	}
	return iwf.Partitions / len(v.active)
}

// age is how long ago Redis added the stream entry with this ID.
func (v *view) age(entry string) time.Duration {
	ms, _, _ := strings.Cut(entry, "-")
	added, _ := strconv.ParseInt(ms, 10, 64)
	return time.Duration(v.redisTime-added)*time.Millisecond + time.Since(v.seen)
}
