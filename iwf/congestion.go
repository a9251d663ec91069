package iwf

import "time"

const (
	// A bearer is congested once it has turned away congestedAfter of a partition's commands within a second.
	congestedAfter = 8
	// provisioningHold and pollingHold are how long that holds each back. Polls would only be shed for the triggers that end them.
	provisioningHold, pollingHold = time.Second, 10 * time.Second
	// putOff is the least that a target then waits. Up to as much again spreads them out.
	putOff = 15 * time.Second
)

// congestion has a partition's bearers that have lately had no room. To try the routine commands of a whole
// fleet against a full queue, again and again, would take the CPU and the memory that emptying it needs.
type congestion map[via]*refusals

type refusals struct {
	// count is those since the second began.
	count int
	began instant
	// congestedAt is 0 if it never was.
	congestedAt instant
}

func (c congestion) noteRefusal(v via, now instant) {
	r := c[v]
	if r == nil {
		r = new(refusals)
		c[v] = r
	}
	if now-r.began > time.Second {
		r.began, r.count = now, 0
	}
	r.count++
	if r.count >= congestedAfter {
		r.congestedAt = now
	}
}

// within reports whether a bearer was congested no longer ago than span.
func (c congestion) within(span time.Duration, v via, now instant) bool {
	r := c[v]
	return r != nil && r.congestedAt != 0 && now-r.congestedAt <= span
}

// excuse ends the wait of a target that has just raised an emergency.
func (c congestion) excuse(t *target, now instant) {
	if c.within(2*putOff+provisioningHold, t.via, now) {
		t.provision.Postpone(now)
	}
}

// wait returns how long t's routine command is put off, or 0. hold is that of the command's kind.
func (c congestion) wait(t *target, hold time.Duration, now instant) time.Duration {
	if !c.within(hold, t.via, now) || t.inEmergency(now) {
		return 0
	}
	return putOff + time.Duration(t.share()*float64(putOff))
}
