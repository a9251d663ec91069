// Package registration keeps many users registered at one registrar, at a pace
// that it can take. It knows no wire format.
//
// Each user is in one state:
//
//	         accepted                 refused, or ran out
//	Pending ──────────▶ Registered ───────────────────────▶ Failed
//	   ▲                 │      ▲          accepted           │
//	   └─────────────────┘      └─────────────────────────────┘
//	 the registrar lost it
//
// A Pending user whose attempt fails is Failed too. Remove takes a user from any
// state to leaving, and the registrar's answer then ends it.
package registration

import (
	"context"
	"math/rand/v2"
	"time"
)

// Registrar is the other end. Its methods are called from many goroutines.
type Registrar interface {
	Register(ctx context.Context, r *Request) Result
	// Holds asks whether the registrar lists a user's registration, and changes nothing.
	// One that cannot list them always says no. An error is no answer, or a refusal.
	Holds(ctx context.Context, id string) (bool, error)
}

// Request makes, renews or ends one user's registration.
type Request struct {
	ID string
	// Expires is how long it should last. Zero ends it.
	Expires time.Duration
	// Series is the same in all of a user's requests. Sequence numbers them, and the Registrar raises it.
	Series   uint64
	Sequence uint32
}

// Result is how a Request ended.
type Result struct {
	// Granted is how long the registration lasts, if Problem is nil.
	Granted time.Duration
	Problem *Problem
	// Pause is how long the registrar should be left alone.
	Pause time.Duration
}

// Problem is why a user is not registered, or was not renewed.
type Problem struct {
	// Status is that of the registrar's response, or zero for none.
	Status int
	Text   string
	// Lasting is set if the same request will be refused again until somebody changes something.
	Lasting bool
}

// State is where a user's registration stands.
type State uint8

// The states.
const (
	Pending State = iota
	Registered
	Failed
	leaving
)

func (s State) String() string { return [...]string{"pending", "registered", "failed", "leaving"}[s] }

// Status is one user's registration.
type Status struct {
	State State
	// Expires is zero unless the user is Registered.
	Expires time.Time
	Problem Problem
}

// Counts are the users in each state.
type Counts struct{ Registered, Pending, Failed int }

const (
	// A registration is renewed at random between these shares of its time. That
	// spreads out users who registered together, and leaves time to try again.
	renewFrom, renewTo = 0.5, 0.75
	// The waits after a failure double from the first to the last.
	firstRetry, lastRetry               = time.Second, 16 * time.Second
	firstLastingRetry, lastLastingRetry = 5 * time.Second, 5 * time.Minute
	// leaveAttempts is how often a registration's end is sent. After that it runs out by itself.
	leaveAttempts = 5
)

// instant is the time since the Keeper was made.
type instant = time.Duration

// user is kept small: there is one for each radio.
type user struct {
	id string
	// tried is when its last request left, or negative, and due when the next should.
	tried, due, expires, hurried instant
	problem                      *Problem
	// queue holds it at index. It is nil while a request is under way.
	queue    *queue
	series   uint64
	index    int32
	sequence uint32
	state    State
	failures uint8
	// shared marks an identity that other nodes register too.
	shared bool
}

// accepted returns when to renew a registration that was granted.
func (u *user) accepted(granted time.Duration) (due instant) {
	u.expires, u.problem, u.failures = u.tried+granted, nil, 0
	return u.tried + time.Duration(float64(granted)*(renewFrom+rand.Float64()*(renewTo-renewFrom)))
}

// failed returns how long to wait before the next attempt.
func (u *user) failed(p *Problem) time.Duration {
	u.problem, u.failures = p, min(u.failures+1, 20)
	first, last := firstRetry, lastRetry
	if p.Lasting {
		first, last = firstLastingRetry, lastLastingRetry
	}
	wait := min(first<<(u.failures-1), last)
	return wait/2 + rand.N(wait/2)
}

// room keeps users side by side. As objects of their own they cost the collector 40% more: see BenchmarkCollection.
type room struct {
	block []user
	free  []*user
}

func (r *room) take() (u *user) {
	if last := len(r.free) - 1; last >= 0 {
		u, r.free = r.free[last], r.free[:last]
		return u
	}
	if len(r.block) == 0 {
		r.block = make([]user, 4096)
	}
	u, r.block = &r.block[0], r.block[1:]
	return u
}

func (r *room) giveUp(u *user) {
	*u = user{}
	r.free = append(r.free, u)
}

// queue is a heap of users, by when they are due.
type queue []*user

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].due < q[j].due }

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = int32(i), int32(j)
}

func (q *queue) Push(x any) {
	u := x.(*user)
	u.queue, u.index = q, int32(len(*q))
	*q = append(*q, u)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	u := (*q)[last]
	(*q)[last], *q, u.queue = nil, (*q)[:last], nil
	return u
}
