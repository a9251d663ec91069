package air

import (
	"hash/maphash"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const (
	// echoWindow is how much later than the first a second bearer may hear a message.
	echoWindow = 5 * time.Second
	// echoSlots, at 16 octets each, fixes the table's size. A message whose slot
	// was taken in between is delivered twice, which is the safe way to be wrong.
	echoSlots = 1 << 19
	echoTick  = 100 * time.Millisecond
)

// echoes remembers the messages lately heard, and on which bearer. It is nil with only one bearer.
type echoes struct {
	seed  maphash.Seed
	epoch time.Time

	mu    sync.Mutex
	slots []echo
}

type echo struct {
	hash uint64
	tick uint32
	lane int32
}

func newEchoes() *echoes {
	return &echoes{seed: maphash.MakeSeed(), epoch: time.Now(), slots: make([]echo, echoSlots)}
}

// note remembers m, and reports whether another bearer has just delivered it. A repeat
// on the same bearer is a new message: a radio that stands still reports the same bits.
func (e *echoes) note(lane int32, m sds.Message) (isEcho bool) {
	if e == nil {
		return false
	}
	// Bits is left out, because some bearers round it up to whole octets.
	hash := maphash.Comparable(e.seed, [2]uint64{maphash.Bytes(e.seed, m.Data) + uint64(m.Status), uint64(m.From)<<32 | uint64(m.To)})
	e.mu.Lock()
	defer e.mu.Unlock()
	now := uint32(time.Since(e.epoch) / echoTick)
	slot := &e.slots[hash%echoSlots]
	if slot.hash == hash && slot.lane != lane && now-slot.tick < uint32(echoWindow/echoTick) {
		return true
	}
	*slot = echo{hash, now, lane}
	return false
}
