package air

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// GroupBearer returns the bearer by which one message can ask all these radios. It must be
// the one that each would be asked by alone, reach groups, and have the rate for their answers within a time.
func (r *Router) GroupBearer(radios []idmap.ISSI, bearer string, within time.Duration) (name string, ok bool) {
	var shared *lane
	for _, issi := range radios {
		l := r.choose(sds.Message{To: issi}, bearer, "", (*lane).Up)
		if l == nil || shared != nil && l != shared {
			return "", false
		}
		shared = l
	}
	if shared == nil || shared.guessing != nil || shared.timeOf(len(radios)) > within {
		return "", false
	}
	return shared.Name, true
}

// SendToGroup is SendLocal by o.Bearer and no other, for a message that many radios answer at once.
// Each answer takes one message's turn: until they have passed, the bearer sends only emergencies.
func (r *Router) SendToGroup(o Outgoing, answers int) {
	r.start(&job{Outgoing: o, local: true, answers: answers})
}

// timeOf returns how long some messages take at the bearer's rate.
func (l *lane) timeOf(messages int) time.Duration {
	if l.Rate <= 0 {
		return 0
	}
	return time.Duration(float64(messages) / l.Rate * float64(time.Second))
}

// leastUrgent returns the last priority that may be sent now, and for how long that holds. The lane is held.
func (l *lane) leastUrgent(now time.Time) (iwf.Priority, time.Duration) {
	if wait := l.answersEnd.Sub(now); wait > 0 {
		return iwf.PriorityEmergency, wait
	}
	return iwf.PriorityBacklog, idle
}

// expectAnswers keeps the air free for those to j, or with a failure frees it again. The lane is held.
func (l *lane) expectAnswers(j *job, now time.Time, failed bool) {
	switch {
	case j.answers == 0:
	case failed:
		l.answersEnd = time.Time{}
	default:
		l.answersEnd = now.Add(l.timeOf(1 + j.answers))
	}
}
