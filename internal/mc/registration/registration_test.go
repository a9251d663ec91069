package registration_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
)

// registrar answers after 50 ms, and forgets a registration when its time is up.
type registrar struct {
	*registration.Keeper
	mu       sync.Mutex
	until    map[string]time.Time
	requests []time.Time
	lapses   int
	// mute is one that lists no registration.
	mute, down bool
	refusal    *registration.Problem
}

func start(t *testing.T, perSecond int, expires time.Duration) *registrar {
	r := &registrar{until: map[string]time.Time{}}
	r.Keeper = registration.New(r, slog.New(slog.DiscardHandler))
	r.SetPace(perSecond, expires)
	var running sync.WaitGroup
	running.Go(func() { r.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return r
}

func (r *registrar) Register(_ context.Context, request *registration.Request) registration.Result {
	r.with(func() { r.requests = append(r.requests, time.Now()) })
	time.Sleep(50 * time.Millisecond)
	r.mu.Lock()
	defer r.mu.Unlock()
	switch until, known := r.until[request.ID]; {
	case r.down:
		return registration.Result{Problem: &registration.Problem{Text: "no response"}, Pause: time.Second}
	case r.refusal != nil:
		return registration.Result{Problem: r.refusal}
	case request.Expires == 0:
		delete(r.until, request.ID)
		return registration.Result{}
	case known && until.Before(time.Now()):
		r.lapses++
	}
	r.until[request.ID] = time.Now().Add(request.Expires)
	return registration.Result{Granted: request.Expires}
}

func (r *registrar) Holds(_ context.Context, id string) (bool, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.down {
		return false, errors.New("no response")
	}
	return !r.mute && time.Until(r.until[id]) > time.Second, nil // it counts whole seconds
}

func (r *registrar) with(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

func (r *registrar) held() (ids []string) {
	r.with(func() {
		for id, until := range r.until {
			if until.After(time.Now()) {
				ids = append(ids, id)
			}
		}
	})
	slices.Sort(ids)
	return ids
}

// busiest returns the most requests in any second since a time.
func (r *registrar) busiest(since time.Time) (most int) {
	seconds := map[int64]int{}
	r.with(func() {
		for _, at := range r.requests {
			if at.After(since) {
				seconds[at.Unix()]++
				most = max(most, seconds[at.Unix()])
			}
		}
	})
	return most
}

func (r *registrar) addUsers(n int) {
	for i := range n {
		r.Add(fmt.Sprint("user-", i))
	}
}

func TestRegistrationIsPacedAndRenewalIsSpread(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, 100, 10*time.Minute)
		r.addUsers(1000)
		time.Sleep(11 * time.Second)
		if most, c := r.busiest(time.Time{}), r.Counts(); most > 103 || c != (registration.Counts{Registered: 1000}) {
			t.Errorf("%d in a second, and %+v", most, c)
		}
		registered := time.Now()
		time.Sleep(30 * time.Minute)
		if most := r.busiest(registered); most == 0 || most > 25 || len(r.held()) != 1000 {
			t.Errorf("%d renewals in a second, and %d are held", most, len(r.held()))
		}
		r.with(func() {
			if r.lapses > 0 {
				t.Errorf("%d ran out", r.lapses)
			}
		})
	})
}

func TestABacklogLetsNoRegistrationRunOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, 10, time.Minute)
		r.addUsers(2000)
		time.Sleep(3 * time.Minute)
		c := r.Counts()
		r.with(func() {
			if c.Pending == 0 || c.Registered < registration.Capacity(10, time.Minute) || r.lapses > 0 {
				t.Errorf("%+v, and %d ran out", c, r.lapses)
			}
		})
	})
}

func TestARegistrationThatRunsOutIsNotTakenForARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, 100, time.Minute)
		r.addUsers(1000)
		time.Sleep(20 * time.Second)
		r.SetPace(5, time.Minute)
		time.Sleep(5 * time.Minute)
		if c := r.Counts(); c.Failed == 0 || c.Pending > 0 {
			t.Errorf("got %+v", c)
		}
	})
}

func TestARestartOfTheRegistrarIsNoticed(t *testing.T) {
	for name, outage := range map[string]time.Duration{"by its list": 0, "by its silence": 6 * time.Second} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := start(t, 100, time.Hour)
				r.with(func() { r.mute = outage > 0 })
				r.AddShared("gateway")
				r.addUsers(100)
				time.Sleep(time.Minute)
				r.with(func() {
					if len(r.requests) != 101 {
						t.Errorf("%d requests, with no restart", len(r.requests))
					}
					r.down = outage > 0
					// Another node has restored the identity that they share.
					r.until = map[string]time.Time{"gateway": time.Now().Add(time.Hour)}
				})
				time.Sleep(outage)
				r.with(func() { r.down = false })
				time.Sleep(7 * time.Second)
				if held := len(r.held()); held != 101 {
					t.Errorf("%d are held", held)
				}
			})
		})
	}
}

func TestAFailureShowsAndIsTriedAgainSlowly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, 100, time.Minute)
		r.Add("user")
		time.Sleep(time.Second)
		r.with(func() { r.refusal = &registration.Problem{Status: 500, Text: "busy"} })
		time.Sleep(50 * time.Second)
		if s, _ := r.Status("user"); s.State != registration.Registered || s.Problem.Status != 500 {
			t.Errorf("before it runs out: %+v", s)
		}
		time.Sleep(15 * time.Second)
		if s, _ := r.Status("user"); s.State != registration.Failed || !s.Expires.IsZero() {
			t.Errorf("after: %+v", s)
		}
		r.with(func() { r.refusal, r.requests = &registration.Problem{Status: 403, Lasting: true}, nil })
		time.Sleep(time.Hour)
		r.with(func() {
			if n := len(r.requests); n < 12 || n > 30 {
				t.Errorf("%d attempts in an hour", n)
			}
			r.refusal = nil
		})
		r.RetryFailed()
		time.Sleep(time.Second)
		if s, _ := r.Status("user"); s.State != registration.Registered || s.Problem.Status != 0 {
			t.Errorf("with new credentials: %+v", s)
		}
	})
}

func TestAForgottenUserIsLeftToItsNewNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, 100, time.Minute)
		r.Add("user")
		time.Sleep(time.Second)
		r.Forget("user")
		time.Sleep(time.Hour)
		r.with(func() {
			if len(r.requests) != 1 || !r.Empty() {
				t.Errorf("%d requests", len(r.requests))
			}
		})
	})
}

func TestTheAnswerForAForgottenUserIsNotAnothers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, 1, 10*time.Minute)
		r.Add("forgotten")
		time.Sleep(10 * time.Millisecond)
		r.Forget("forgotten")
		r.Add("next")
		time.Sleep(100 * time.Millisecond)
		if s, _ := r.Status("next"); s.State != registration.Pending {
			t.Errorf("it is %v before its turn", s.State)
		}
		r.Add("in its room")
		time.Sleep(time.Hour)
		if held := r.held(); !slices.Equal(held, []string{"in its room", "next"}) || r.Counts() != (registration.Counts{Registered: 2}) {
			t.Errorf("the registrar has %q, and the keeper %+v", held, r.Counts())
		}
	})
}

func TestTheRegistrarEndsUpWithWhoIsWanted(t *testing.T) {
	for seed := range uint64(30) {
		synctest.Test(t, func(t *testing.T) {
			random, r, wanted := rand.New(rand.NewPCG(seed, 0)), start(t, 50, time.Hour), map[string]bool{}
			for range 400 {
				switch id, step := fmt.Sprint(random.IntN(15)), random.IntN(20); {
				case step < 9:
					r.Add(id)
					wanted[id] = true
				case step < 17:
					r.Remove(id)
					delete(wanted, id)
				case step == 17:
					r.Hurry(id)
				case step == 18:
					r.Lost()
				default:
					r.with(func() { r.down = true })
					time.Sleep(60 * time.Millisecond)
					r.with(func() { r.down = false })
				}
				time.Sleep(time.Duration(random.IntN(80)) * time.Millisecond)
			}
			time.Sleep(time.Minute)
			if want := slices.Sorted(maps.Keys(wanted)); !slices.Equal(r.held(), want) || r.Counts() != (registration.Counts{Registered: len(want)}) {
				t.Errorf("seed %d: it holds %v, want %v; %+v", seed, r.held(), want, r.Counts())
			}
		})
	}
}
