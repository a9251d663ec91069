package registration

import (
	"container/heap"
	"iter"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// hurryGap is the least time between the requests that Hurry brings about for one user.
const hurryGap = 30 * time.Second

// Keeper holds the users of one registrar. Its methods do no I/O: Run does.
type Keeper struct {
	registrar Registrar
	log       *slog.Logger
	began     time.Time
	pace      *rate.Limiter
	// changed wakes the sender, and firstAccepted the review.
	changed, firstAccepted chan struct{}

	mu      sync.Mutex
	expires time.Duration
	users   map[string]*user
	room    room
	counts  [leaving + 1]int
	// Users that are due in first go before those in rest, so that no backlog of new users lets a registration run out.
	first, rest queue
	pausedUntil instant
}

// New returns a Keeper with no users. It needs SetPace, and then Run.
func New(r Registrar, log *slog.Logger) *Keeper {
	return &Keeper{
		registrar: r, log: log, began: time.Now(), pace: rate.NewLimiter(1, 1), users: map[string]*user{},
		changed: make(chan struct{}, 1), firstAccepted: make(chan struct{}, 1),
	}
}

// SetPace sets the most requests a second, and how long each registration asks to last.
func (k *Keeper) SetPace(perSecond int, expires time.Duration) {
	k.pace.SetLimit(rate.Limit(perSecond))
	k.pace.SetBurst(1 + perSecond/50) // timers are too coarse to release one at a time
	k.mu.Lock()
	defer k.mu.Unlock()
	k.expires = expires
}

// Capacity returns how many users a pace can keep registered.
func Capacity(perSecond int, expires time.Duration) int {
	return int(float64(perSecond) * expires.Seconds() * renewFrom)
}

func (k *Keeper) now() instant { return time.Since(k.began) }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (k *Keeper) setState(u *user, s State) {
	k.counts[u.state]--
	k.counts[s]++
	u.state = s
}

// reschedule moves a user that waits. One whose request is under way is scheduled by its result.
func (k *Keeper) reschedule(u *user, q *queue, due instant) {
	if u.queue != nil {
		heap.Remove(u.queue, int(u.index))
		k.schedule(u, q, due)
	}
}

func (k *Keeper) schedule(u *user, q *queue, due instant) {
	u.due = due
	heap.Push(q, u)
	if u.index == 0 {
		signal(k.changed)
	}
}

func (k *Keeper) drop(u *user) {
	k.counts[u.state]--
	delete(k.users, u.id)
	if u.queue != nil { // otherwise its request is under way, and settle gives up its room
		heap.Remove(u.queue, int(u.index))
		k.room.giveUp(u)
	}
}

// Add has a user registered, unless it is held already.
func (k *Keeper) Add(id string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.add(id)
}

// AddShared has an identity that other nodes register too registered next, even if it is held already.
func (k *Keeper) AddShared(id string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	u := k.add(id)
	u.shared = true
	k.reschedule(u, &k.first, 0)
}

func (k *Keeper) add(id string) *user {
	u := k.users[id]
	switch {
	case u == nil:
		u = k.room.take()
		*u = user{id: id, series: rand.Uint64(), tried: -1, hurried: -hurryGap}
		k.users[id] = u
		k.counts[Pending]++
		k.schedule(u, &k.rest, k.now())
	case u.state == leaving:
		k.setState(u, Pending)
		k.reschedule(u, &k.rest, k.now())
	}
	return u
}

// Remove has a user's registration ended.
func (k *Keeper) Remove(id string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch u := k.users[id]; {
	case u == nil || u.state == leaving:
	case u.tried < 0:
		k.drop(u)
	default:
		k.setState(u, leaving)
		u.failures = 0
		k.reschedule(u, &k.rest, k.now())
	}
}

// Forget stops renewing a user that another node takes over. It sends nothing,
// for some registrars would end that node's registration too.
func (k *Keeper) Forget(id string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if u := k.users[id]; u != nil {
		k.drop(u)
	}
}

// Hurry is for a user whom the other end does not seem to know. It is registered
// next, unless Hurry saw to that a moment ago. It returns the state that it leaves.
func (k *Keeper) Hurry(id string) (s State, held bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	u, now := k.users[id], k.now()
	if u == nil || u.state == leaving {
		return s, false
	}
	if now-u.hurried < hurryGap {
		return u.state, true
	}
	if u.state == Registered {
		k.setState(u, Pending)
	}
	u.hurried = now
	k.reschedule(u, &k.first, 0)
	return u.state, true
}

// Lost has every user registered again, for the registrar may have restarted.
func (k *Keeper) Lost() { k.again(func(State) bool { return true }) }

// RetryFailed ends the wait of the users that failed, for their credentials may have changed.
func (k *Keeper) RetryFailed() { k.again(func(s State) bool { return s == Failed }) }

func (k *Keeper) again(wanted func(State) bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := k.now()
	for _, u := range k.users {
		if !wanted(u.state) {
			continue
		}
		if u.state == Registered {
			k.setState(u, Pending)
		}
		if u.shared {
			k.reschedule(u, &k.first, 0)
		} else {
			k.reschedule(u, &k.rest, now)
		}
	}
}

// Status returns a user's registration, and false if the user is not held.
func (k *Keeper) Status(id string) (Status, bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	u := k.users[id]
	if u == nil || u.state == leaving {
		return Status{}, false
	}
	s := Status{State: u.state}
	if u.state == Registered {
		s.Expires = k.began.Add(u.expires)
	}
	if u.problem != nil {
		s.Problem = *u.problem
	}
	return s, true
}

// All yields the users that are held, in no order. The loop may call the Keeper.
func (k *Keeper) All() iter.Seq2[string, Status] {
	return func(yield func(string, Status) bool) {
		k.mu.Lock()
		ids := slices.AppendSeq(make([]string, 0, len(k.users)), maps.Keys(k.users))
		k.mu.Unlock()
		for _, id := range ids {
			if s, held := k.Status(id); held && !yield(id, s) {
				return
			}
		}
	}
}

// Counts returns how many users are in each state.
func (k *Keeper) Counts() Counts {
	k.mu.Lock()
	defer k.mu.Unlock()
	return Counts{Registered: k.counts[Registered], Pending: k.counts[Pending], Failed: k.counts[Failed]}
}

// Empty reports whether no user is held, and no registration remains to be ended.
func (k *Keeper) Empty() bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.users) == 0
}
