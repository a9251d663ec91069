package air

import (
	"slices"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// lookahead bounds the search past messages whose destination is being sent to.
	lookahead = 256
	// checkHolds is how long a passed Check holds on another node, which cannot repeat it.
	checkHolds = 2 * time.Second
)

// job is an Outgoing on its way.
type job struct {
	Outgoing
	local bool
	// answers is how many radios answer a message to a group, and 0 for any other.
	answers int
	span    trace.Span
	// tried are the lanes that failed it, and failure is the last one's reason.
	tried   []*lane
	failure error
}

func (j *job) expired(now time.Time) bool { return !j.Deadline.IsZero() && !now.Before(j.Deadline) }

func (j *job) finish(err error) {
	j.endSpan(err)
	if j.Sent != nil {
		j.Sent(err)
	}
}

func (j *job) check() error {
	if j.Check == nil {
		return nil
	}
	return j.Check()
}

func (j *job) sendElsewhere(e Elsewhere) {
	if err := j.check(); err != nil {
		j.finish(err)
		return
	}
	o := j.Outgoing
	if limit := time.Now().Add(checkHolds); o.Check != nil && (o.Deadline.IsZero() || o.Deadline.After(limit)) {
		o.Deadline = limit
	}
	o.Check, o.Sent = nil, j.finish
	e.Send(o)
}

// queue holds jobs by priority, and in order of arrival within each.
type queue struct {
	jobs [iwf.PriorityBacklog + 1][]*job
	size int
	// soonest is no later than any deadline in the queue, and zero if there is none.
	soonest time.Time
}

// push adds j, and returns the job that must go for the queue to stay within
// limit: the newest of the least urgent, which may be j itself. Among nothing
// but emergencies it is the oldest, so that a new emergency always finds room.
func (q *queue) push(j *job, limit int) (shed *job) {
	q.jobs[j.Priority] = append(q.jobs[j.Priority], j)
	q.size++
	q.noteDeadline(j)
	if q.size <= limit {
		return nil
	}
	for p := iwf.PriorityBacklog; p > iwf.PriorityEmergency; p-- {
		if last := len(q.jobs[p]) - 1; last >= 0 {
			shed, q.jobs[p][last] = q.jobs[p][last], nil
			q.jobs[p] = q.jobs[p][:last]
			q.size--
			return shed
		}
	}
	return q.take(int(iwf.PriorityEmergency), 0)
}

func (q *queue) noteDeadline(j *job) {
	if !j.Deadline.IsZero() && (q.soonest.IsZero() || j.Deadline.Before(q.soonest)) {
		q.soonest = j.Deadline
	}
}

// pop returns the most urgent job down to a priority whose destination is not busy, or nil.
func (q *queue) pop(busy map[idmap.ISSI]bool, least iwf.Priority) *job {
	for p, jobs := range q.jobs[:least+1] {
		for i, j := range jobs[:min(len(jobs), lookahead)] {
			if !busy[j.Message.To] {
				return q.take(p, i)
			}
		}
	}
	return nil
}

// take removes a job near the head, by moving up the few before it.
func (q *queue) take(priority, i int) *job {
	jobs := q.jobs[priority]
	j := jobs[i]
	copy(jobs[1:], jobs[:i])
	jobs[0] = nil
	q.jobs[priority] = jobs[1:]
	q.size--
	return j
}

// remove takes out the jobs that match, most urgent first.
func (q *queue) remove(match func(*job) bool) (removed []*job) {
	q.soonest = time.Time{}
	for p := range q.jobs {
		q.jobs[p] = slices.DeleteFunc(q.jobs[p], func(j *job) bool {
			if match(j) {
				removed = append(removed, j)
				return true
			}
			q.noteDeadline(j)
			return false
		})
	}
	q.size -= len(removed)
	return removed
}
