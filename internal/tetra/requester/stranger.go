package requester

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// Strangers' requests beyond this many a second are only counted.
	strangersHeard = 50
	// All strangers together get one refusal a second, and each one every ten seconds, after a burst.
	allPause, allBurst   = time.Second, 10
	eachPause, eachBurst = 10 * time.Second, 4
)

var errStranger = fmt.Errorf("%w: not among the requesters", iwf.ErrForbidden)

// strangers bounds what those who are no requesters can cost in air time and in audit log.
// They have a queue of their own, so that they never hold up a requester.
type strangers struct {
	queue    chan *request
	heard    *rate.Limiter
	answered *rate.Limiter
	// each is by ISSI. Sharing a slot only makes for fewer answers.
	each [256]*rate.Limiter
}

func (s *strangers) init() {
	s.queue = make(chan *request, 4*strangersHeard)
	s.heard = rate.NewLimiter(strangersHeard, cap(s.queue))
	s.answered = rate.NewLimiter(rate.Every(allPause), allBurst)
	for i := range s.each {
		s.each[i] = rate.NewLimiter(rate.Every(eachPause), eachBurst)
	}
}

func (s *strangers) take(q *request) bool {
	if !s.heard.Allow() {
		return false
	}
	select {
	case s.queue <- q:
		return true
	default:
		return false
	}
}

// turnAway refuses a stranger. Nothing that is sent depends on whether the user exists.
func (s *Service) turnAway(ctx context.Context, q *request) {
	s.publish(q.about, q.from, true, q.message)
	limits := &s.strangers
	if q.refusal != nil && (!limits.each[int(q.from)%len(limits.each)].Allow() || !limits.answered.Allow()) {
		q.refusal = nil
	}
	s.refuse(ctx, q, lip.ResultUnauthorized)
	q.user, _ = s.directory.ByISSI(q.about)
	s.record(ctx, q, errStranger)
}
