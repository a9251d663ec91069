package requester

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// airTime is the longest that a message waits for its turn on the air.
const airTime = 30 * time.Second

// response is a message in LIP or, if that is nil, in LRRP.
type response struct {
	lip  lip.PDU
	lrrp lrrp.Report
}

// envelope is how a response travels.
type envelope struct {
	about, to idmap.ISSI
	// named is set if it comes from the gateway's ISSI, and otherwise it comes from about.
	// LIP then names the user: as terminal does, if the request had one.
	named    bool
	terminal lip.Element

	protocol    uint8
	bearer, via string
	priority    iwf.Priority
	deadline    time.Time
	trace       context.Context
	check       func() error
}

// respond sends the response to a command once. A requester that misses it asks again.
func (s *Service) respond(ctx context.Context, q *request, r response) {
	e := envelope{
		about: q.about, to: q.from, terminal: q.terminal, protocol: q.reply.Protocol, via: q.reply.Via,
		priority: iwf.PriorityOnDemand, deadline: time.Now().Add(airTime), trace: context.WithoutCancel(ctx),
	}
	// The gateway speaks under no ISSI but its own and an MC user's, and to a stranger only under its own.
	e.named = q.stranger || q.reply.Named || q.user.Home != idmap.HomeMC || !s.air.SendsAs(e.about, e.to, "", e.via)
	// Who may not ask about a user does not learn from the sender that there is one.
	e.named = e.named || q.forbidden
	if q.stranger {
		e.priority = iwf.PriorityBacklog
	}
	s.send(&e, r, func(err error) { s.metrics.countSent("response", e.protocol, err) })
}

// send calls sent once, and never blocks.
func (s *Service) send(e *envelope, r response, sent func(error)) {
	m, err := s.encode(e, r)
	if err != nil {
		sent(fmt.Errorf("%w: %w", iwf.ErrInvalid, err))
		return
	}
	m.From, m.To = e.about, e.to
	if e.named {
		m.From = s.settings.Load().issi
	}
	s.publish(e.about, e.to, false, m)
	s.air.Send(air.Outgoing{
		Message: m, Bearer: e.bearer, Via: e.via, Priority: e.priority, Deadline: e.deadline, Trace: e.trace, Check: e.check, Sent: sent,
	})
}

func (s *Service) encode(e *envelope, r response) (sds.Message, error) {
	if r.lip == nil {
		return radio.LRRPMessage(sdstl.PDU{Protocol: e.protocol, Reference: uint8(s.reference.Add(1))}, r.lrrp.Document())
	}
	if !e.named {
		return radio.LIPMessage(r.lip)
	}
	es := lip.ElementsOf(r.lip)
	if es == nil {
		return sds.Message{}, fmt.Errorf("a %s cannot say whom it is about", r.lip.Name())
	}
	name := e.terminal
	if name == nil {
		name = lip.Terminal{Type: lip.AddressSSI, SSI: uint32(e.about)}
	}
	// The tables have it last in a report, and first in a response.
	if _, isReport := r.lip.(lip.Report); isReport {
		*es = append(*es, name)
	} else {
		*es = slices.Concat(lip.Elements{name}, *es)
	}
	return radio.LIPMessage(r.lip)
}

// publish shows a message to an operator who traces the user that it is about.
func (s *Service) publish(about, party idmap.ISSI, inbound bool, m sds.Message) {
	if about == 0 || !s.tap.Watched(about) {
		return
	}
	summary, detail := radio.Describe(m)
	s.tap.Publish(tap.Event{
		ISSI: about, Side: idmap.HomeTETRA, Party: watcher(party).ID, Inbound: inbound, Summary: summary, Detail: detail,
	})
}
