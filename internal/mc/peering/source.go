package peering

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// ownTrigger is a trigger as the gateway sets it at an LMS. Its ID says what
// fired, so that any node can read a Report with no memory of the Configuration.
type ownTrigger struct {
	kind    iwf.Kind
	element mcx.TriggerType
	id      string
	reason  iwf.Reason
}

// ownTriggers are in the order in which they give a Report its reason.
var ownTriggers = []ownTrigger{
	{iwf.KindTalk, mcx.GroupCallNonEmergency, "iwf-group-call", iwf.ReasonTalk},
	{iwf.KindTalk, mcx.PrivateCallNonEmergency, "iwf-private-call", iwf.ReasonTalk},
	{iwf.KindLogOn, mcx.InitialLogOn, "iwf-log-on", iwf.ReasonLogOn},
	{iwf.KindCellChange, mcx.AnyCellChange, "iwf-cell-change", iwf.ReasonCellChange},
	{iwf.KindDistance, mcx.TravelledDistance, "iwf-distance", iwf.ReasonDistance},
	{iwf.KindInterval, mcx.PeriodicReport, IntervalTrigger, iwf.ReasonInterval},
}

// requestStem starts each RequestId for m. It has the ISSI, and a check on the
// MC service ID for the case that the mapping changes before the Report comes.
func requestStem(m idmap.Mapping) string {
	return fmt.Sprintf("iwf-%d-%08x-", m.ISSI, crc32.ChecksumIEEE([]byte(m.MCID)))
}

func isRequestFor(id string, m idmap.Mapping) bool { return strings.HasPrefix(id, requestStem(m)) }

func requestedISSI(id string) (issi idmap.ISSI, ours bool) {
	rest, ours := strings.CutPrefix(id, "iwf-")
	digits, _, _ := strings.Cut(rest, "-")
	n, err := strconv.ParseUint(digits, 10, 24)
	return idmap.ISSI(n), ours && err == nil
}

// shortestRenewal keeps a peer that grants next to nothing from being flooded.
const shortestRenewal = 500 * time.Millisecond

// source is the iwf.Source of MC users.
type source struct{ *Set }

// polled reports whether a user's peer takes no subscription. There a Configuration
// would replace what the user's own server set in its client, so none is ever sent.
func (s source) polled(m idmap.Mapping) bool {
	p := s.Table().serverOf(m.MCID)
	return p != nil && !p.mode.Subscribes
}

func (s source) Capabilities(m idmap.Mapping) iwf.Capabilities {
	if s.polled(m) {
		return iwf.Capabilities{Ops: iwf.OpLocate}
	}
	table := s.Table()
	renew := table.Renew
	if p := table.serverOf(m.MCID); p != nil && p.granted.Load() != 0 {
		renew = min(renew, max(time.Duration(p.granted.Load())/2, shortestRenewal))
	}
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove, WholePlan: true, Renew: renew}
}

// Fit leaves areas to the gateway, for a Configuration holds only one to enter and one to leave.
func (s source) Fit(m idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) {
	if p := s.Table().serverOf(m.MCID); p != nil && p.mode.Callbacks {
		// Such a subscription has no triggers. Where the server's own interval is too long, the gateway polls.
		return t, t.Kind == iwf.KindInterval || t.Kind == iwf.KindEmergency
	}
	known := t.Kind == iwf.KindEmergency || slices.ContainsFunc(ownTriggers, func(own ownTrigger) bool { return own.kind == t.Kind })
	return t, known && !s.polled(m)
}

func (s source) Budget(m idmap.Mapping, _ string) *iwf.Budget {
	if p := s.Table().serverOf(m.MCID); p != nil {
		return p.budget
	}
	return nil
}

func (s source) Send(c iwf.Command) {
	table := s.Table()
	switch p := table.serverOf(c.Target.MCID); {
	case p == nil:
		c.Sent(fmt.Errorf("%w: no peer serves the domain %s", iwf.ErrUnavailable, cmp.Or(Domain(c.Target.MCID), anyDomain)))
	case c.Op == iwf.OpLocate, p.mode.Subscribes && (c.Op == iwf.OpAdd || c.Op == iwf.OpRemove):
		p.enqueue(c, table.Limits.Commands)
	default:
		c.Sent(iwf.ErrUnsupported)
	}
}

func documentOf(c iwf.Command) mcx.Document {
	if c.Op == iwf.OpLocate {
		id := requestStem(c.Target) + strconv.FormatUint(uint64(rand.Uint32()), 36)
		return mcx.Document{Requests: []mcx.Request{{ID: id, Refresh: true}}}
	}
	var config mcx.Configuration
	if c.Op == iwf.OpAdd {
		config.NonEmergency.Items = mcx.GeographicalCoordinate
		if c.Details&iwf.DetailVelocity != 0 {
			config.NonEmergency.Items |= mcx.BearingAndSpeed
		}
		// The schema has no emergency trigger: asking for the position in one is all there is.
		config.Emergency = config.NonEmergency
		for _, own := range ownTriggers {
			if i := slices.IndexFunc(c.Triggers, func(t iwf.Trigger) bool { return t.Kind == own.kind }); i >= 0 {
				config.Triggers = append(config.Triggers, mcx.Trigger{Type: own.element, ID: own.id, Value: c.Triggers[i].Value})
			}
		}
	}
	return mcx.Document{Configurations: []mcx.Configuration{config}}
}

// question returns a document about one user as a message from the gateway itself.
func (l LinkConfig) question(d mcx.Document, target string) Message {
	d.Service = l.Peer.OwnService()
	m := Message{From: l.Own, To: l.Peer.Identity, Body: mcx.Body{Document: d, Info: mcx.Info{CallingUser: l.Own}}}
	// TS 24.379 names targets in a resource list. Servers that know only their own clients may read the other form alone.
	if !l.Mode.Subscribes {
		m.Targets = []string{target}
	}
	if l.Mode.Subscribes || l.Mode.AsClients {
		m.Info.RequestURI = target
	}
	return m
}

// carryOut sends a command, and tells the gateway what its final response means.
func (p *Peer) carryOut(ctx context.Context, c iwf.Command) {
	if !c.Deadline.IsZero() && time.Now().After(c.Deadline) || c.Priority != iwf.PriorityEmergency && p.commands.paused() {
		c.Sent(fmt.Errorf("%w: peer %s is too slow, or asked for a pause", iwf.ErrBusy, p.Name))
		return
	}
	response, err := p.ask(ctx, c)
	if err == nil && response.passing() && (response.Outcome != Absent || c.Op != iwf.OpLocate) {
		if response.Outcome == Overloaded {
			p.commands.pause(response.RetryAfter)
		}
		err = errors.New(response.String())
	}
	if err != nil {
		c.Sent(fmt.Errorf("%w: peer %s: %w", iwf.ErrUnavailable, p.Name, err))
		return
	}
	c.Sent(nil)
	m := iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeMC, Via: p.Name}
	result, cause := meaning(response)
	if c.Op != iwf.OpLocate {
		if c.Op == iwf.OpRemove && result == iwf.ResultUnknown {
			result = iwf.ResultOK
		}
		m.Answer = &iwf.Answer{Op: c.Op, Result: result, Text: response.String(), Handle: cmp.Or(response.Handle, c.Handle)}
		if response.OK() && c.Op == iwf.OpAdd {
			p.noteHeld()
		}
		if response.Lasts != 0 {
			p.granted.Store(int64(response.Lasts))
		}
	} else if !response.OK() {
		m.HasReport, m.Report = true, iwf.Report{Cause: cause, Reason: iwf.ReasonRequest}
	}
	if m.HasReport || response.OK() && response.Warning != "" {
		m.Problem = "peer " + p.Name + " answered " + response.String()
	}
	if m.Answer != nil || m.Problem != "" {
		p.set.Gateway.Receive(m)
	}
}

func (p *Peer) ask(ctx context.Context, c iwf.Command) (Response, error) {
	document, kind := documentOf(c), configurations
	if c.Op == iwf.OpLocate {
		kind = requests
	}
	spans := p.continueTrace(c.Trace, nil, p.protocol()+" Request to LMS")
	var tapped Tapped
	p.tap(&tapped, c.Target.ISSI, false, document)
	m := p.linkConfig.question(document, idIn(c.Target, p.service))
	m.Handle = c.Handle
	response, err := p.send(ctx, kind, m)
	p.TapOutcome(tapped, true, response, err)
	endSpans(spans, cmp.Or(err, errorOf(response)))
	return response, err
}

// meaning returns what a final response says of a Configuration, and of a Request.
func meaning(response Response) (iwf.Result, iwf.Cause) {
	switch response.Outcome {
	case Accepted:
		return iwf.ResultOK, iwf.CauseNone
	case Forbidden, UnknownSender, NoTarget, Unprotected, NoCredentials, WrongPassword, BadChallenge:
		return iwf.ResultRefused, iwf.CauseRefused
	case NotFound:
		return iwf.ResultUnknown, iwf.CauseUnknown
	case Absent:
		return iwf.ResultFailed, iwf.CauseSilent
	case Unsupported:
		return iwf.ResultUnsupported, iwf.CauseFailed
	}
	return iwf.ResultFailed, iwf.CauseFailed
}
