package radio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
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

func (s *Source) newUplink(via string, m sds.Message) uplink {
	u := uplink{Source: s, Message: m, via: via, now: time.Now().Add(-m.Waited)}
	if mapping, mapped := s.o.Directory.ByISSI(m.From); mapped && mapping.Home != idmap.HomeMC {
		u.sender = s.profile(mapping.Profile)
	}
	return u
}

// Receive implements [air.Handler].
func (s *Source) Receive(via string, m sds.Message) (understood bool) {
	u := s.newUplink(via, m)
	if m.IsStatus {
		s.publish(m.From, m.From, true, m)
		u.status()
		return true
	}
	if err := CheckFraming(m); err != nil {
		s.Unreadable(via, m.From, err)
		return false
	}
	s.publishInbound(u)
	d := driverOf(m.Data[0])
	if d == nil {
		s.troubles.count(troubleOtherProtocol)
		return true
	}
	if err := d.receive(u); err != nil {
		u.unreadable(err)
		return false
	}
	return true
}

// Unreadable implements [air.Handler].
func (s *Source) Unreadable(via string, from idmap.ISSI, cause error) {
	u := s.newUplink(via, sds.Message{From: from})
	u.publishFault(cause)
	u.unreadable(cause)
}

// textProtocols are the identifiers of text messages, which a radio may well send to the gateway's ISSI.
var textProtocols = []uint8{2, 9, 130, 137, 138}

// longestShortReport is one with its protocol identifier, in whole octets. A short report has no
// check but its length, so one that is longer has been shifted, as by a second protocol identifier.
const longestShortReport = 88

// CheckFraming finds the signs that m does not start or end where its sender meant it to.
func CheckFraming(m sds.Message) error {
	switch order := binary.LittleEndian; {
	case m.Bits < 8 || m.Bits > 8*len(m.Data):
		return fmt.Errorf("sds: its length is %d bits, in %d octets", m.Bits, len(m.Data))
	case m.Bits >= 64 && order.Uint32(m.Data) == uint32(m.From) && order.Uint32(m.Data[4:]) == uint32(m.To):
		return errors.New("sds: it starts with its own addresses, which the bearer should have taken off")
	case m.Bits > longestShortReport && m.Data[0] == sds.ProtocolLIP && lip.IsShortReport(m.Data[1:]):
		return fmt.Errorf("sds: it starts as a LIP short report, and has %d bits where that has %d at most", m.Bits, longestShortReport)
	case driverOf(m.Data[0]) == nil && !slices.Contains(textProtocols, m.Data[0]):
		return fmt.Errorf("sds: protocol identifier %d is not LIP, LRRP, simple location or text", m.Data[0])
	}
	return nil
}

func (u uplink) unreadable(cause error) {
	u.complain(troubleUnreadable, "an unreadable message: "+cause.Error())
}

// complain tells the operator of a message that was dropped.
func (u uplink) complain(t trouble, what string) {
	u.troubles.note(t, u, what)
	if u.sender != nil {
		u.o.Gateway.Receive(iwf.Message{ISSI: u.From, From: idmap.HomeTETRA, Problem: "the radio sent " + what, Unreadable: t == troubleUnreadable})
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
		if m.HasReport && !u.asExpected() {
			m.Problem = u.mismatch()
			u.troubles.note(troubleMismatch, u, m.Problem)
		}
	}
	u.o.Gateway.Receive(m)
}

var protocolNames = map[uint8]string{sds.ProtocolLIP: "LIP", sds.ProtocolLRRP: "LRRP", sds.ProtocolLRRPTL: "LRRP with SDS-TL"}

const simpleName = "simple location"

func protocolName(protocol uint8, simple bool) string {
	if simple {
		return simpleName
	}
	return protocolNames[protocol]
}

// asExpected reports whether the message is in the protocol of its sender's profile. Any radio may send a status.
func (u uplink) asExpected() bool {
	return u.sender == nil || u.IsStatus || u.sender.protocol == u.Data[0] && u.sender.simple == IsSimple(u.Message)
}

func (u uplink) mismatch() string {
	if u.sender == undefined {
		return "the radio's profile is not defined, so nothing is sent to it"
	}
	return "the radio reports in " + protocolName(u.Data[0], IsSimple(u.Message)) + ", but its profile " + u.sender.name +
		" is for " + protocolName(u.sender.protocol, u.sender.simple)
}

// overheard reports whether the message is for the radio's own location server.
// A receipt from the gateway would stop the radio repeating what that server has missed.
func (u uplink) overheard() bool {
	return u.sender != nil && u.sender.shared && u.To != u.o.ISSI
}

// reply sends the sender a receipt that it asked for, unless it is only listened to.
func (u uplink) reply(from idmap.ISSI, m sds.Message) {
	o := air.Outgoing{Message: m, Via: u.via, Priority: iwf.PriorityOnDemand, Deadline: u.now.Add(replyTime)}
	if u.sender != nil {
		if u.sender.ops == 0 || u.overheard() && from == u.o.ISSI {
			return
		}
		o.Bearer = u.sender.Bearer
	}
	o.Message.From, o.Message.To = from, u.From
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
