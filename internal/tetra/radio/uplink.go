package radio

import (
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// replyTime is how long a receipt may wait for air time.
const replyTime = 30 * time.Second

// uplink is one message on its way in.
type uplink struct {
	*Source
	sds.Message
	via string
	now time.Time
	// sender is the profile of From, or nil if that is no mapped radio.
	sender *profile
}

// Receive implements [air.Handler].
func (s *Source) Receive(via string, m sds.Message) {
	u := uplink{Source: s, Message: m, via: via, now: time.Now()}
	if m.Bits < 8 || m.Bits > 8*len(m.Data) {
		s.troubles.note(troubleUnreadable, u, fmt.Sprintf("its length is %d bits, in %d octets", m.Bits, len(m.Data)))
		return
	}
	d := driverOf(m.Data[0])
	if d == nil {
		s.troubles.count(troubleOtherProtocol)
		return
	}
	if mapping, mapped := s.o.Directory.ByISSI(m.From); mapped && mapping.Home != idmap.HomeMC {
		u.sender = s.profile(mapping.Profile)
	}
	s.publish(m.From, m.From, true, m)
	if err := d.receive(u); err != nil {
		u.complain(troubleUnreadable, "an unreadable message: "+err.Error())
	}
}

// complain tells the operator of a message that was dropped.
func (u uplink) complain(t trouble, what string) {
	u.troubles.note(t, u, what)
	if u.sender != nil {
		u.o.Gateway.Receive(iwf.Message{ISSI: u.From, From: idmap.HomeTETRA, Problem: "the radio sent " + what})
	}
}

// deliver hands the gateway a message about the radio issi, which is the sender unless that is a relay.
func (u uplink) deliver(issi idmap.ISSI, m iwf.Message) {
	m.ISSI, m.From = issi, idmap.HomeTETRA
	if m.HasReport {
		m.Report.Received = u.now
	}
	if issi == u.From {
		m.Via = u.via
		if u.sender != nil && u.sender.protocol != u.Data[0] && m.HasReport {
			m.Problem = u.mismatch()
			u.troubles.note(troubleMismatch, u, m.Problem)
		}
	}
	u.o.Gateway.Receive(m)
}

var protocolNames = map[uint8]string{sds.ProtocolLIP: "LIP", sds.ProtocolLRRP: "LRRP", sds.ProtocolLRRPTL: "LRRP with SDS-TL"}

func (u uplink) mismatch() string {
	if u.sender == undefined {
		return "the radio's profile is not defined, so nothing is sent to it"
	}
	return "the radio reports in " + protocolNames[u.Data[0]] + ", but its profile " + u.sender.name +
		" is for " + protocolNames[u.sender.protocol]
}

// reply sends the sender a receipt that it asked for, unless it is only listened to.
func (u uplink) reply(m sds.Message) {
	o := air.Outgoing{Message: m, Via: u.via, Priority: iwf.PriorityOnDemand, Deadline: u.now.Add(replyTime)}
	if u.sender != nil {
		if u.sender.ops == 0 {
			return
		}
		o.Bearer = u.sender.Bearer
	}
	o.Message.From, o.Message.To = u.o.ISSI, u.From
	if u.toMCUser() {
		o.Message.From = u.To
	}
	u.transmit(o)
}

func (u uplink) toMCUser() bool {
	if u.To == u.o.ISSI {
		return false
	}
	mapping, mapped := u.o.Directory.ByISSI(u.To)
	return mapped && mapping.Home == idmap.HomeMC
}

// request passes a request to those who serve them, and reports whether the sender may ask.
func (u uplink) request(serve func(Requesters) bool) bool {
	r := u.requesters.Load()
	if r == nil {
		u.troubles.count(troubleNotServed)
		return false
	}
	return serve(*r)
}
