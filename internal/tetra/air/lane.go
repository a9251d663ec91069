package air

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// sweepEvery spaces the searches for messages past their deadline.
	sweepEvery = 250 * time.Millisecond
	// timerRate is the most wake-ups a second that timers give evenly. A faster
	// bearer sends a few messages at each.
	timerRate = 200
	idle      = time.Hour
)

// lane is a bearer with its queue.
type lane struct {
	Bearer
	router    *Router
	selective sds.Selective
	guessing  sds.Guessing
	budget    *iwf.Budget
	wake      chan struct{}

	errFull, errLate error

	sent, failed, shed, expired, received, duplicates atomic.Uint64
	// The bearer could not read the malformed, and the Handler the notUnderstood.
	malformed, notUnderstood atomic.Uint64

	// These belong to dispatch.
	pace  *rate.Limiter
	swept time.Time

	mu    sync.Mutex
	queue queue
	// busy holds the destinations in Send. One at a time keeps each radio's messages in order.
	busy    map[idmap.ISSI]bool
	stopped bool
	// answersEnd is when the answers to the last message to a group have had their time.
	answersEnd time.Time
}

func newLane(r *Router, b Bearer) *lane {
	l := &lane{
		Bearer: b, router: r, budget: iwf.NewBudget(b.Rate),
		wake: make(chan struct{}, 1), busy: map[idmap.ISSI]bool{},
		errFull: fmt.Errorf("%w: the queue of bearer %s is full", iwf.ErrBusy, b.Name),
		errLate: fmt.Errorf("%w: the deadline passed in the queue of bearer %s", iwf.ErrBusy, b.Name),
	}
	l.selective, _ = b.Bearer.(sds.Selective)
	l.guessing, _ = b.Bearer.(sds.Guessing)
	l.Window, l.MaxBits = max(l.Window, 1), cmp.Or(l.MaxBits, sds.MaxBits)
	worth := float64(1 << 16)
	if b.Rate > 0 {
		l.pace = rate.NewLimiter(rate.Limit(b.Rate), 1+int(b.Rate/timerRate))
		worth = min(worth, 30*b.Rate)
	}
	if l.Queue <= 0 {
		l.Queue = max(1<<10, int(worth))
	}
	return l
}

func (l *lane) carries(m sds.Message) bool {
	return m.Bits <= l.MaxBits && (l.selective == nil || l.selective.Carries(m))
}

// mayLose reports whether m may be for a group, which this lane would lose in
// silence and another could reach. Such a message is better kept until that one is up.
func (l *lane) mayLose(m sds.Message, bearer, via string) bool {
	if l.guessing == nil || l.Name == bearer || l.Name == via || l.Ranges.Contains(m.To) {
		return false
	}
	reachesGroups := func(other *lane) bool { return other.guessing == nil && other.carries(m) }
	return slices.ContainsFunc(l.router.lanes, reachesGroups) && l.guessing.Guesses(m.To)
}

// claim ranks the lane for a destination. Higher is better.
func (l *lane) claim(to idmap.ISSI, bearer, via string) int {
	claim := 0
	for _, holds := range [...]bool{l.Name == bearer, l.Ranges.Contains(to), l.Name == via, len(l.Ranges) == 0} {
		claim *= 2
		if holds {
			claim++
		}
	}
	return claim
}

func (l *lane) push(j *job) {
	l.mu.Lock()
	if l.stopped {
		l.mu.Unlock()
		l.pass(j, sds.ErrDown)
		return
	}
	shed := l.queue.push(j, l.Queue)
	l.mu.Unlock()
	l.signal()
	if shed != nil {
		l.shed.Add(1)
		shed.finish(l.errFull)
	}
}

func (l *lane) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// pass hands j back to the router, for another bearer to take over.
func (l *lane) pass(j *job, cause error) {
	j.tried, j.failure = append(j.tried, l), fmt.Errorf("bearer %s: %w", l.Name, cause)
	l.router.route(j)
}

// dispatch empties the queue at the bearer's rate until ctx ends.
func (l *lane) dispatch(ctx context.Context) {
	var sending sync.WaitGroup
	timer := time.NewTimer(idle)
	defer timer.Stop()
	for ctx.Err() == nil {
		if !l.Up() {
			l.evacuate()
		}
		now := time.Now()
		untilSweep := l.sweep(now)
		j, untilTurn := l.next(now)
		if j != nil {
			sending.Go(func() { l.transmit(ctx, j) })
			continue
		}
		timer.Reset(min(untilSweep, untilTurn))
		select {
		case <-ctx.Done():
		case <-l.wake:
		case <-timer.C:
		}
	}
	l.mu.Lock()
	l.stopped = true
	l.mu.Unlock()
	l.evacuate()
	sending.Wait()
}

func (l *lane) evacuate() {
	l.mu.Lock()
	jobs := l.queue.remove(func(*job) bool { return true })
	l.mu.Unlock()
	for _, j := range jobs {
		l.pass(j, sds.ErrDown)
	}
}

// sweep fails the jobs past their deadline, and says when to look again.
func (l *lane) sweep(now time.Time) time.Duration {
	var late []*job
	l.mu.Lock()
	wait := l.untilSweep(now)
	if wait <= 0 {
		late, l.swept = l.queue.remove(func(j *job) bool { return j.expired(now) }), now
		wait = l.untilSweep(now)
	}
	l.mu.Unlock()
	for _, j := range late {
		l.expire(j)
	}
	return wait
}

func (l *lane) untilSweep(now time.Time) time.Duration {
	if l.queue.soonest.IsZero() {
		return idle
	}
	return max(l.queue.soonest.Sub(now), l.swept.Add(sweepEvery).Sub(now))
}

func (l *lane) expire(j *job) {
	l.expired.Add(1)
	j.finish(l.errLate)
}

// next returns the job whose turn it is, or else how long to wait.
func (l *lane) next(now time.Time) (*job, time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queue.size == 0 || len(l.busy) >= l.Window {
		return nil, idle
	}
	if l.pace != nil {
		if lacking := 1 - l.pace.TokensAt(now); lacking > 0 {
			return nil, time.Duration(math.Ceil(lacking / l.Rate * float64(time.Second)))
		}
	}
	least, wait := l.leastUrgent(now)
	j := l.queue.pop(l.busy, least)
	if j == nil {
		return nil, wait
	}
	l.expectAnswers(j, now, false)
	l.busy[j.Message.To] = true
	if l.pace != nil && !j.expired(now) {
		l.pace.AllowN(now, 1)
	}
	return j, 0
}

func (l *lane) transmit(ctx context.Context, j *job) {
	failed := true
	defer func(to idmap.ISSI) {
		l.mu.Lock()
		delete(l.busy, to)
		l.expectAnswers(j, time.Now(), failed)
		l.mu.Unlock()
		l.signal()
	}(j.Message.To)
	if j.expired(time.Now()) {
		l.expire(j)
		return
	}
	if err := j.check(); err != nil {
		j.finish(err)
		return
	}
	j.noteBearer(l.Name)
	err := l.Send(ctx, j.Message)
	if err == nil {
		failed = false
		l.sent.Add(1)
		j.finish(nil)
		return
	}
	if ctx.Err() != nil {
		err = sds.ErrDown
	}
	l.failed.Add(1)
	l.pass(j, err)
}
