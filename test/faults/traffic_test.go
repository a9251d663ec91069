package faults

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// subscribers is how many changes may be under way at once, each for users of its own.
const subscribers = 8

// traffic runs its activities until stop, each at its own pace and with its own dice.
type traffic struct {
	*world
	seed, activities uint64
	ctx              context.Context
	end              context.CancelFunc
	running          sync.WaitGroup
}

func (w *world) newTraffic(seed uint64) *traffic {
	t := &traffic{world: w, seed: seed}
	t.ctx, t.end = context.WithCancel(w.t.Context())
	w.t.Cleanup(t.stop)
	return t
}

func (t *traffic) stop() {
	t.end()
	t.running.Wait()
}

func (t *traffic) about(every time.Duration, do func(*rand.Rand)) {
	t.activities++
	dice := rand.New(rand.NewPCG(t.seed, t.activities))
	t.running.Go(func() {
		for {
			select {
			case <-t.ctx.Done():
				return
			case <-time.After(time.Duration(2 * dice.Float64() * float64(every))):
				do(dice)
			}
		}
	})
}

// moveRadios makes 25 moves a second, one in five with an emergency. The stranger has one every 2 s.
func (t *traffic) moveRadios() {
	t.about(40*time.Millisecond, func(dice *rand.Rand) { t.move(dice.IntN(len(t.steps)), dice.IntN(5) == 0) })
	t.about(2*time.Second, func(*rand.Rand) { t.move(stranger, true) })
}

// changeSubscriptions follows a change that failed with another for the same user,
// as an LMS would. That is when a late copy of the first does harm.
func (t *traffic) changeSubscriptions() {
	triggers := []mcx.Trigger{cancel, cancel, polled, moved, moved}
	for first := range subscribers {
		user := first
		t.about(400*time.Millisecond, func(dice *rand.Rand) {
			if t.subscribe(user, triggers[dice.IntN(len(triggers))]).OK() {
				user = first + subscribers*dice.IntN(len(t.steps)/subscribers)
			}
		})
	}
}

// swapRadios has two neighbours among the first 32 users exchange radios, at any node. Every
// other time, one of the two radios has just raised an emergency.
func (t *traffic) swapRadios(nodes []*node) {
	t.about(time.Second, func(dice *rand.Rand) {
		user := dice.IntN(32)
		if dice.IntN(2) == 0 {
			t.move(user, true)
		}
		_ = t.swap(user, user^1, nodes[dice.IntN(len(nodes))]) // The history has the outcome.
	})
}
