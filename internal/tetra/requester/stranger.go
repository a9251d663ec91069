package requester

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tetra-iwf/tetra-iwf/idmap"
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
	// unheard counts the requests that were dropped and are not yet in the audit log. flooded wakes who writes them.
	unheard atomic.Int64
	flooded chan struct{}
}

func (s *strangers) init() {
	s.queue = make(chan *request, 4*strangersHeard)
	s.flooded = make(chan struct{}, 1)
	s.heard = rate.NewLimiter(strangersHeard, cap(s.queue))
	s.answered = rate.NewLimiter(rate.Every(allPause), allBurst)
	for i := range s.each {
		s.each[i] = rate.NewLimiter(rate.Every(eachPause), eachBurst)
	}
}

func (s *strangers) take(q *request) bool {
	withinRate := s.heard.Allow()
	if !withinRate {
		return false
	}
	select {
	case s.queue <- q:
		return true
	default:
		return false
	}
}

// takeAnswer uses up one of the refusals that a stranger may get. One who has had its own takes none from the others.
func (s *strangers) takeAnswer(to idmap.ISSI) (granted bool) {
	granted = s.each[int(to)%len(s.each)].Allow()
	if granted {
		granted = s.answered.Allow()
	}
	return granted
}

// recordUnheard writes one line a second for the requests that were only counted, until ctx ends.
func (s *Service) recordUnheard(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-s.strangers.flooded:
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
		count := s.strangers.unheard.Swap(0)
		if count > 0 {
			s.audit.LogAttrs(ctx, slog.LevelInfo, "refuse", slog.String("peer", Sink), slog.String("outcome", "forbidden"),
				slog.String("error", errStranger.Error()), slog.Int64("count", count))
		}
	}
}

// turnAway refuses a stranger. Nothing that is sent depends on whether the user exists.
func (s *Service) turnAway(ctx context.Context, q *request) {
	s.publish(q.about, q.from, true, q.message)
	if q.refusal != nil {
		granted := s.strangers.takeAnswer(q.from)
		if !granted {
			q.refusal = nil
		}
	}
	s.refuse(ctx, q, lip.ResultUnauthorized)
	q.user, _ = s.directory.ByISSI(q.about)
	s.record(ctx, q, errStranger)
}
