package registration

import (
	"container/heap"
	"context"
	"sync"
	"time"
)

const (
	// window is the most requests that await the registrar's answer.
	window       = 128
	longestPause = 5 * time.Minute
	// shortestGrant keeps a registrar that grants next to nothing from being flooded.
	shortestGrant = time.Second
	// reviewInterval is how soon a registrar's restart is noticed. It also keeps the way to it open.
	reviewInterval = 5 * time.Second
	// clockSlack is how much sooner a registrar that counts whole seconds may end a registration.
	clockSlack = 2 * time.Second
)

var ranOut = &Problem{Text: "it ran out before its turn to be renewed came"}

// Run sends the requests as they fall due, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { k.review(ctx) })
	slots := make(chan struct{}, window)
	for {
		k.awaitDue(ctx)
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			return
		}
		if err := k.pace.Wait(ctx); err != nil {
			return
		}
		u, request := k.take()
		if u == nil {
			<-slots
			continue
		}
		workers.Go(func() {
			k.settle(u, &request, k.registrar.Register(ctx, &request))
			<-slots
		})
	}
}

// next returns the queue whose first user goes next, and when. It returns nil if nobody waits.
func (k *Keeper) next(now instant) (*queue, instant) {
	q := &k.rest
	if len(k.first) > 0 && (len(k.rest) == 0 || k.first[0].due <= max(now, k.rest[0].due)) {
		q = &k.first
	}
	if len(*q) == 0 {
		return nil, now + time.Hour
	}
	return q, max((*q)[0].due, k.pausedUntil)
}

func (k *Keeper) awaitDue(ctx context.Context) {
	for ctx.Err() == nil {
		k.mu.Lock()
		now := k.now()
		_, due := k.next(now)
		k.mu.Unlock()
		if due <= now {
			return
		}
		select {
		case <-time.After(due - now):
		case <-k.changed:
		case <-ctx.Done():
		}
	}
}

func (k *Keeper) take() (*user, Request) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := k.now()
	q, due := k.next(now)
	if due > now {
		return nil, Request{}
	}
	u := heap.Pop(q).(*user)
	u.tried = now
	r := Request{ID: u.id, Series: u.series, Sequence: u.sequence}
	if u.state != leaving {
		r.Expires = k.expires
	}
	return u, r
}

// settle takes the result of a user's request.
func (k *Keeper) settle(u *user, request *Request, result Result) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now, problem := k.now(), result.Problem
	if result.Pause > 0 {
		k.pausedUntil = max(k.pausedUntil, now+min(result.Pause, longestPause))
	}
	u.sequence = request.Sequence
	switch ending := request.Expires == 0; {
	case k.users[u.id] != u: // forgotten meanwhile
		k.room.giveUp(u)
	case ending != (u.state == leaving): // added or removed meanwhile
		k.schedule(u, &k.rest, now)
	case ending && (problem == nil || problem.Lasting || u.failures+1 >= leaveAttempts):
		k.drop(u)
		k.room.giveUp(u)
	case ending:
		k.schedule(u, &k.rest, now+u.failed(problem))
	case problem == nil:
		if k.counts[Registered] == 0 {
			signal(k.firstAccepted)
		}
		k.setState(u, Registered)
		k.schedule(u, &k.first, u.accepted(max(result.Granted, shortestGrant)))
	case u.state == Registered && !problem.Lasting && now < u.expires:
		k.schedule(u, &k.first, now+u.failed(problem))
	default:
		k.setState(u, Failed)
		k.schedule(u, &k.rest, now+u.failed(problem))
	}
}

// review notices a registrar that restarted. Nothing tells a client so, and until
// its next renewal it would be out of reach. So the registrar is asked about one
// user. If it never lists any, only a spell of silence gives a restart away.
func (k *Keeper) review(ctx context.Context) {
	ticker := time.NewTicker(reviewInterval)
	defer ticker.Stop()
	var lists, silent bool
	var reviewed instant
	for {
		select {
		case <-ticker.C:
		case <-k.firstAccepted:
		case <-ctx.Done():
			return
		}
		k.expire()
		witness := k.witness(reviewed)
		reviewed = k.now()
		if witness == "" {
			continue
		}
		held, err := k.registrar.Holds(ctx, witness)
		status, _ := k.Status(witness)
		// One that is about to run out may have done so at the registrar. To take that for a restart would deepen the backlog that caused it.
		if err == nil && !held && (lists || silent) && time.Until(status.Expires) > clockSlack {
			k.log.Warn("the registrar may have restarted: registering every user again")
			k.Lost()
		}
		lists, silent = lists || held, err != nil
	}
}

// expire shows the registrations that ran out as failed.
func (k *Keeper) expire() {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := k.now()
	for _, u := range k.first {
		if u.state != Registered || u.expires > now {
			continue
		}
		k.setState(u, Failed)
		if u.problem == nil {
			u.problem = ranOut
		}
	}
}

// witness returns the user whose registration is the likeliest to be from before a
// restart. A shared identity is the second choice: another node may have restored it.
func (k *Keeper) witness(reviewed instant) string {
	k.mu.Lock()
	defer k.mu.Unlock()
	var oldest, shared *user
	now := k.now()
	for _, u := range k.first {
		switch {
		case u.state != Registered, u.expires-now <= clockSlack:
		case u.shared:
			shared = u
		case oldest == nil || u.tried < oldest.tried:
			oldest = u
		}
	}
	switch {
	case oldest != nil && (shared == nil || oldest.tried <= max(reviewed, shared.tried)):
		return oldest.id
	case shared != nil:
		return shared.id
	}
	return ""
}
