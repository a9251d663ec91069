package iwf

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// freshAge is the age of LIP's youngest class of fix, whose time is given as the earliest that it can be.
const freshAge = 5 * time.Second

// reassignment is when a radio last changed users. It outlasts the target, because
// a radio may lie unmapped before its next user. Only its second is stored.
type reassignment struct {
	at time.Time
	// former is who had the radio before, if that is known.
	former string
	// vacant is set until the radio has its next user.
	vacant bool
	// last is the latest tenure that has ended, if this node saw that.
	last tenure
}

// noteReassigned marks this moment as the one before which the radio's fixes are not its user's.
func (p *roster) noteReassigned(issi idmap.ISSI, former string) {
	_, mapped := p.g.directory.ByISSI(issi)
	p.reassigned[issi] = reassignment{time.Now(), former, !mapped, p.reassigned[issi].ended(former)}
	p.writer.markReassigned(issi)
}

// noteTaken moves the moment on, if a vacant radio has been given its next user.
func (p *roster) noteTaken(issi idmap.ISSI) {
	if _, mapped := p.g.directory.ByISSI(issi); mapped && p.reassigned[issi].vacant {
		p.noteReassigned(issi, "")
	}
}

// userInEmergency returns whose emergency m is, or "" for nobody's. The node that heard it is believed,
// unless this one knows that the user had lost the radio by then: a node that has started since
// knows nothing of the radio's former users, and any node knows only the last.
func (p *roster) userInEmergency(m *Message, present string) string {
	change := p.reassigned[m.ISSI]
	switch earlier := m.Report.Received.Before(change.at); {
	case m.User != "" && (earlier || m.User != change.former):
		return m.User
	case earlier:
		return change.former
	}
	return present
}

// predates reports whether r's position may be that of the radio's former user.
func (a reassignment) predates(r *Report) bool {
	switch {
	case a.at.IsZero():
		return false
	case r.History:
		return r.Time.Unix() <= a.at.Unix()
	case r.Time.IsZero():
		return r.Received.Before(a.at)
	case !r.Exact:
		return r.Time.Add(freshAge).Before(a.at)
	case r.Time.Nanosecond() == 0: // it was taken within that second
		return r.Time.Unix() < a.at.Unix()
	}
	return r.Time.Before(a.at)
}
