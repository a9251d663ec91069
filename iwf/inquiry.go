package iwf

import (
	"context"
	"errors"
	"time"
)

// resendPause is the wait after a question that never left the gateway.
const resendPause = 500 * time.Millisecond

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
	// Fired is set where the question stands for criteria of KindOnce.
	Fired []string `json:"fired,omitempty"`
}

// inquire returns t's inquiry, begun if there was none, at the given priority or a higher one.
func (p *partition) inquire(t *target, priority Priority) *inquiry {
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

// ask answers w from memory if it may, and otherwise when t next reports.
func (p *partition) ask(t *target, w waiter) {
	if !w.Refresh && t.last.youngerThan(p.g.config.MaxAge) {
		r := t.last.report()
		r.Cached = true
		p.answer(t, w, r)
		return
	}
	priority := PriorityOnDemand
	if t.inEmergency(p.now) {
		priority = PriorityEmergency
	}
	q := p.inquire(t, priority)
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

func (p *partition) advanceInquiry(t *target) {
	if t.inquiryDue() > p.now {
		return
	}
	q, attempts := t.inquiry, p.g.config.Attempts
	if t.pace.absences > 0 && len(q.waiters) == 0 {
		attempts = 1
	}
	switch {
	case q.endsAt <= p.now || q.attempts >= attempts:
		p.answerAll(t, Report{Cause: q.cause})
		if q.poll {
			p.miss(t, q.cause)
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

func (p *partition) putQuestion(t *target, q *inquiry) {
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
		q.nextAt = p.now + backOff(resendPause, asked, p.g.config.AnswerTimeout)
	})
}

// answerAll ends t's inquiry, if it has one, with r.
func (p *partition) answerAll(t *target, r Report) {
	for _, w := range p.takeWaiters(t) {
		p.answer(t, w, r)
	}
}

func (p *partition) takeWaiters(t *target) []waiter {
	if t.inquiry == nil {
		return nil
	}
	waiters := t.inquiry.waiters
	t.inquiry = nil
	p.g.counters.pending.Add(-int64(len(waiters)))
	return waiters
}

func (p *partition) answer(t *target, w waiter, r Report) {
	r.Emergency = t.inEmergency(p.now)
	if r.Reason == ReasonTalk {
		r.Reason = ReasonRequest
	}
	if r.Received.IsZero() {
		r.Received = time.Now()
	}
	p.g.counters.answers[min(r.Cause, CauseRevoked)].Add(1)
	n := Notification{
		Watcher: w.Watcher, Target: t.id, ISSI: t.issi, Report: r,
		Answer: w.Fired == nil, RequestID: w.ID, Fired: w.Fired, Details: w.Details, Note: w.Note, Trace: w.trace,
	}
	if w.reply != nil {
		w.reply <- n
	} else {
		p.post(&n, classAnswer, 0)
	}
}
