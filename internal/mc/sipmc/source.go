package sipmc

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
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
	{iwf.KindInterval, mcx.PeriodicReport, "iwf-interval", iwf.ReasonInterval},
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

// source is the iwf.Source of MC users.
type source struct{ *Adapter }

func (s source) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove, WholePlan: true, Renew: s.roster.Load().Renew}
}

// Fit leaves areas to the gateway, for a Configuration holds only one to enter and one to leave.
func (source) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) {
	return t, t.Kind == iwf.KindEmergency || slices.ContainsFunc(ownTriggers, func(own ownTrigger) bool { return own.kind == t.Kind })
}

func (source) Budget(idmap.Mapping, string) *iwf.Budget { return nil }

func (s source) Send(c iwf.Command) {
	roster := s.roster.Load()
	p := roster.serverOf(c.Target.MCID)
	switch {
	case p == nil:
		c.Sent(fmt.Errorf("%w: no peer serves the domain %s", iwf.ErrUnavailable, domainOf(c.Target.MCID)))
	case c.Op&s.Capabilities(c.Target).Ops == 0:
		c.Sent(iwf.ErrUnsupported)
	default:
		p.enqueue(c, roster.Limits.Commands)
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

// carryOut sends a command, and tells the gateway what its final response means.
func (p *peer) carryOut(c iwf.Command) {
	if !c.Deadline.IsZero() && time.Now().After(c.Deadline) || c.Priority != iwf.PriorityEmergency && p.commands.paused() {
		c.Sent(fmt.Errorf("%w: peer %s is too slow, or asked for a pause", iwf.ErrBusy, p.Name))
		return
	}
	response, err := p.ask(c)
	if err == nil && passing(response.Status) && (response.Status != sip.StatusTemporarilyUnavailable || c.Op != iwf.OpLocate) {
		if response.Status == sip.StatusServiceUnavailable {
			p.commands.pause(response.RetryAfter)
		}
		err = errors.New(summary(response))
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
		m.Answer = &iwf.Answer{Op: c.Op, Result: result, Text: summary(response)}
		if response.OK() && c.Op == iwf.OpAdd {
			p.noteConfigured()
		}
	} else if !response.OK() {
		m.HasReport, m.Report = true, iwf.Report{Cause: cause, Reason: iwf.ReasonRequest}
	}
	if m.HasReport || response.OK() && len(response.Warnings) > 0 {
		m.Problem = "peer " + p.Name + " answered " + summary(response)
	}
	if m.Answer != nil || m.Problem != "" {
		p.adapter.gateway.Receive(m)
	}
}

func (p *peer) ask(c iwf.Command) (response sipnet.Response, err error) {
	document := documentOf(c)
	spans := p.continueTrace(c.Trace, nil, "SIP Request to LMS")
	defer func() {
		if err == nil {
			endSpans(spans, errorOf(response))
		} else {
			endSpans(spans, err)
		}
	}()
	body, contentType, err := mcx.Body{Document: document, Info: mcx.Info{RequestURI: c.Target.MCID, CallingUser: p.own}}.Append(nil, p.release())
	if err != nil {
		return response, err
	}
	var tapped []idmap.ISSI
	if p.adapter.tap.Watched(c.Target.ISSI) {
		tapped = append(tapped, p.tapDocument(c.Target.ISSI, false, document))
	}
	response, err = p.send(p.adapter.life, p.Identity, contentType, body)
	p.tapOutcome(tapped, true, response, err)
	return response, err
}

// meaning returns what a final response says of a Configuration, and of a Request.
func meaning(response sipnet.Response) (iwf.Result, iwf.Cause) {
	switch response.Status {
	case sip.StatusUnauthorized, sip.StatusForbidden, sip.StatusProxyAuthRequired, sip.StatusGlobalDecline:
		return iwf.ResultRefused, iwf.CauseRefused
	case sip.StatusNotFound, sip.StatusGone, sip.StatusGlobalDoesNotExistAnywhere:
		return iwf.ResultUnknown, iwf.CauseUnknown
	case sip.StatusTemporarilyUnavailable:
		return iwf.ResultFailed, iwf.CauseSilent
	case sip.StatusBadRequest, sip.StatusNotAcceptableHere, sip.StatusNotImplemented:
		return iwf.ResultUnsupported, iwf.CauseFailed
	}
	if response.OK() {
		return iwf.ResultOK, iwf.CauseNone
	}
	return iwf.ResultFailed, iwf.CauseFailed
}
