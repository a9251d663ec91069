package iwf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/outbox"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/timers"
)

// resendPause is the wait after a question that never left the gateway.
const resendPause = 500 * time.Millisecond

// inquirer asks a partition's targets where they are.
type inquirer struct{ *partition }

// inquiry is the question "where are you now?", put to a target once for all who wait.
type inquiry struct {
	waiters  []waiter
	priority Priority
	// poll is set if subscriptions wait for the answer.
	poll     bool
	attempts int
	// asked numbers the commands, and queued is set while the latest has not left.
	asked  int
	queued bool
	nextAt instant
	endsAt instant
	// cause is the one to give if time runs out now.
	cause Cause
}

// waiter is one who waits for a target's next report.
type waiter struct {
	question
	trace context.Context
	// reply takes the answer in place of the watcher's sink, if it is not nil.
	reply chan<- Notification
}

// question is a Request as one of its targets sees it.
type question struct {
	Watcher Watcher `json:"watcher"`
	ID      string  `json:"id,omitempty"`
	Refresh bool    `json:"refresh,omitempty"`
	Details Details `json:"details,omitempty"`
	Note    string  `json:"note,omitempty"`
	// Group is the one that was asked for, if the target was not named itself.
	Group string `json:"group,omitempty"`
	// Fired is set where the question stands for criteria of KindOnce.
	Fired []string `json:"fired,omitempty"`
	// Area, if not nil, is that of a Filter, and Inside its other half.
	Area   *geo.Area `json:"area,omitempty"`
	Inside bool      `json:"inside,omitempty"`
}

// inquire returns t's inquiry, begun if there was none, at the given priority or a higher one.
func (p *inquirer) inquire(t *target, priority Priority) *inquiry {
	q := t.inquiry
	if q == nil {
		q = &inquiry{priority: priority, endsAt: p.now + p.g.config.patience(), cause: CauseCongested}
		t.inquiry = q
	} else if priority < q.priority {
		// A request must not wait in the polls' queue, nor inherit a poll's used-up attempts.
		q.priority, q.attempts, q.endsAt = priority, 0, p.now+p.g.config.patience()
		if q.queued {
			q.nextAt = 0
		}
	}
	return q
}

// serve takes a request, and for taskLocate waits for the answer. It takes the partition itself.
func (p *inquirer) serve(ctx context.Context, request task) (Notification, error) {
	var answer chan Notification
	if request.Op == taskLocate {
		answer = make(chan Notification, 1)
	}
	err := p.withTarget(request, func(t *target) error {
		if limit := p.g.config.Limits.PendingRequests; p.g.counters.pending.Load() >= int64(limit) && !t.inEmergency(p.now) {
			return fmt.Errorf("%w: %d requests are pending", ErrLimit, limit)
		}
		if err := p.limiter.admit(t, &request.Question); err != nil {
			return err
		}
		p.ask(t, waiter{request.Question, context.WithoutCancel(ctx), answer})
		return nil
	})
	if err != nil || answer == nil {
		return Notification{}, err
	}
	select {
	case n, answered := <-answer:
		if !answered {
			return n, ErrNotOwner
		}
		return n, nil
	case <-ctx.Done():
		return Notification{}, ctx.Err()
	}
}

// ask answers w from memory if it may, and otherwise when t next reports.
func (p *inquirer) ask(t *target, w waiter) {
	if !w.Refresh && t.last.youngerThan(p.g.config.MaxAge) {
		r := t.last.report()
		r.Cached = true
		p.answer(t, w, r)
		return
	}
	q := p.inquire(t, t.urgency(PriorityOnDemand, p.now))
	q.waiters = append(q.waiters, w)
	p.g.counters.pending.Add(1)
	p.advance(t)
}

func (t *target) inquiryDue() instant {
	if t.inquiry == nil {
		return never
	}
	return min(t.inquiry.nextAt, t.inquiry.endsAt)
}

func (p *inquirer) advanceInquiry(t *target) {
	p.poller.allowForStall(t.inquiry)
	if t.inquiryDue() > p.now {
		return
	}
	q, attempts := t.inquiry, p.poller.attempts(t)
	switch {
	case q.endsAt <= p.now || q.attempts >= attempts:
		p.answerAll(t, Report{Cause: q.cause})
		if q.poll {
			p.poller.miss(t, q.cause)
		} else {
			t.trouble = q.cause
			p.feed.stamp(t)
		}
	case p.g.source(t.device.Value().Home) == nil:
		q.cause, q.endsAt = CauseUnreachable, p.now
	case p.capabilities(t).Ops&OpLocate == 0:
		q.cause, q.nextAt = CauseListenOnly, never
	case p.standing() == Lapsed:
		q.cause, q.nextAt = CauseUnreachable, p.now+resendPause
	default:
		p.putQuestion(t, q)
	}
}

func (p *inquirer) putQuestion(t *target, q *inquiry) {
	c := Command{Op: OpLocate, Priority: q.priority, Details: t.plan.details, Deadline: time.Now().Add(q.endsAt - p.now)}
	for _, w := range q.waiters {
		c.Details, c.Trace = c.Details|w.Details, w.trace
	}
	q.asked++
	q.queued, q.nextAt = true, never
	asked := q.asked
	p.send(t, c, func(err error) {
		if asked != q.asked {
			return
		}
		q.queued = false
		if err == nil {
			if q.poll && q.attempts == 0 && p.now > t.pace.since+time.Second {
				t.pace.since = p.now // it keeps the turn that it got
			}
			q.attempts++
			q.cause, q.nextAt = CauseSilent, p.now+p.g.config.AnswerTimeout
			return
		}
		t.noteProblem("could not ask for the position: " + err.Error())
		cause := CauseCongested
		if !errors.Is(err, ErrBusy) {
			cause, q.endsAt = CauseUnreachable, min(q.endsAt, p.now+p.g.config.patience())
		}
		if q.cause != CauseSilent {
			q.cause = cause
		}
		q.nextAt = p.now + timers.BackOff(resendPause, asked, p.g.config.AnswerTimeout)
	})
}

// answerAll ends t's inquiry, if it has one, with r. It returns those who waited.
func (p *inquirer) answerAll(t *target, r Report) []waiter {
	waiters := p.takeWaiters(t)
	for _, w := range waiters {
		p.answer(t, w, r)
	}
	return waiters
}

func (p *inquirer) takeWaiters(t *target) []waiter {
	if t.inquiry == nil {
		return nil
	}
	waiters := t.inquiry.waiters
	t.inquiry = nil
	p.g.counters.pending.Add(-int64(len(waiters)))
	return waiters
}

func (p *inquirer) answer(t *target, w waiter, r Report) {
	r.Emergency = t.inEmergency(p.now)
	if r.Reason == ReasonTalk {
		r.Reason = ReasonRequest
	}
	if r.Received.IsZero() {
		r.Received = time.Now()
	}
	p.g.counters.answers[min(r.Cause, CauseRevoked)].Add(1)
	n := Notification{
		Watcher: w.Watcher, Target: t.id, ISSI: t.issi, Group: w.Group, Report: r,
		Answer: w.Fired == nil, RequestID: w.ID, Fired: w.Fired, Details: w.Details, Note: w.Note, Trace: w.trace,
	}
	switch {
	case w.reply != nil:
		w.reply <- n
	case w.Area == nil || r.Located && (w.Area.Depth(r.Position.Point) >= 0) == w.Inside:
		p.notifier.post(&delivery{Notification: n, grounds: byRequest}, outbox.Answer, 0, nil)
	}
}

func (p *inquirer) talkerLocation(t *target) Report {
	if p.limiter.off(t) {
		return Report{Cause: CauseDisabled}
	}
	if !t.last.youngerThan(p.g.config.TalkerMaxAge) {
		p.inquire(t, PriorityOnDemand)
		p.advance(t)
		return Report{Cause: CauseNoFix}
	}
	r := t.last.report()
	r.Cached, r.Talker, r.Emergency = true, true, t.inEmergency(p.now)
	return r
}

// passOn gives a waiting request to the partition's next owner.
func (p *inquirer) passOn(id string, issi idmap.ISSI, w waiter) {
	if w.reply != nil {
		close(w.reply) // Locate asks again
		return
	}
	g := p.g
	g.counters.pending.Add(1)
	g.workers.Go(func() {
		defer g.counters.pending.Add(-1)
		ctx, cancel := context.WithTimeout(g.life, g.config.patience())
		defer cancel()
		if _, err := g.router.at(ctx, task{Op: taskRequest, ISSI: issi, Target: id, Question: w.question}); err != nil {
			p.lock()
			defer p.unlock()
			p.answer(&target{id: id, issi: issi}, w, Report{Cause: CauseUnreachable})
		}
	})
}
