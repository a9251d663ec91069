package radio

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

func (s *Source) publish(about, party idmap.ISSI, inbound bool, m sds.Message) {
	if s.o.Tap.Watched(about) {
		summary, detail := Describe(m)
		s.o.Tap.Publish(tapEvent(about, party, inbound, summary, detail))
	}
}

// publishInbound is publish for a message that may need its sender's profile to be read.
func (s *Source) publishInbound(u uplink) {
	if s.o.Tap.Watched(u.From) {
		summary, detail := describe(u.Message, u.sender != nil && u.sender.simple)
		s.o.Tap.Publish(tapEvent(u.From, u.From, true, summary, detail))
	}
}

// publishFault shows what could not even be taken apart. Where its sender is not known, the bearer stands in.
func (u uplink) publishFault(cause error) {
	if !u.o.Tap.Watched(u.From) {
		return
	}
	e := tapEvent(u.From, u.From, true, "unreadable SDS by bearer "+u.via, cause.Error())
	if u.From == 0 {
		e.Party = u.via
	}
	u.o.Tap.Publish(e)
}

func tapEvent(about, party idmap.ISSI, inbound bool, summary, detail string) tap.Event {
	return tap.Event{ISSI: about, Side: idmap.HomeTETRA, Party: strconv.Itoa(int(party)), Inbound: inbound, Summary: summary, Detail: detail}
}

// Describe returns a message for the tap, in one line and in full, with no trace of ambience listening.
// Of a message that it cannot read it shows only the fault.
func Describe(m sds.Message) (summary, detail string) { return describe(m, false) }

func describe(m sds.Message, sendsCompact bool) (summary, detail string) {
	switch {
	case m.IsStatus:
		return fmt.Sprintf("status %d (%#04x)", m.Status, m.Status), ""
	case len(m.Data) == 0 || driverOf(m.Data[0]) == nil:
		return "SDS of another protocol", ""
	case IsSimple(m):
		return describeSimple(m, sendsCompact)
	}
	summary, detail, err := driverOf(m.Data[0]).describe(m)
	if err != nil {
		return "unreadable " + protocolNames[m.Data[0]], err.Error()
	}
	return summary, detail
}

func describeSimple(m sds.Message, sendsCompact bool) (summary, detail string) {
	r, err := ReadSimple(m, sendsCompact, time.Now())
	switch {
	case err != nil:
		return "unreadable " + simpleName, err.Error()
	case !r.Located:
		return simpleName + ", " + r.Form, "no fix"
	}
	return simpleName + ", " + r.Form, fmt.Sprintf("%.6f, %.6f", r.Position.Lat, r.Position.Lon)
}

func (lipDriver) describe(m sds.Message) (summary, detail string, err error) {
	p, err := lip.Decode(m.Data[1:], m.Bits-8)
	if err != nil {
		return "", "", err
	}
	// What is shown is written anew, so that no offset or length gives away what was taken out.
	hideAmbience(p)
	data, bits, err := lip.Encode(p)
	if err != nil {
		return "", "", err
	}
	view, err := lip.Fields(data, bits)
	summary = "LIP " + p.Name()
	if report, ok := p.(lip.Report); ok && !report.Long().HasUserData {
		summary += ": " + report.Long().Reason.String()
	}
	return summary, view.String(), err
}

// hideAmbience makes p what it would be from a radio that knows no ambience listening (5.3.23).
func hideAmbience(p lip.PDU) {
	hideReason := func(a *lip.Additional) {
		if a.Reason == lip.ReasonAmbienceListening {
			a.Reason = lip.ReasonRequest
		}
	}
	switch p := p.(type) {
	case *lip.ShortReport:
		hideReason(&p.Additional)
	case *lip.LongReport:
		hideReason(&p.Additional)
	case *lip.BacklogResponse:
		for _, report := range p.Reports {
			hideAmbience(report)
		}
	}
	if elements := lip.ElementsOf(p); elements != nil {
		*elements = withoutAmbience(*elements)
	}
}

func withoutAmbience(elements lip.Elements) (kept lip.Elements) {
	isAmbience := func(t lip.Trigger) bool { return t.Type == lip.ReasonAmbienceListening }
	// A trigger's own parameters follow it, and go with it.
	hiding := false
	for _, e := range elements {
		switch v := e.(type) {
		case lip.Trigger:
			hiding = isAmbience(v)
		case lip.Removal:
			v.Triggers = slices.DeleteFunc(v.Triggers, isAmbience)
			e = v
		case lip.Unknown:
			if v.ID() == (lip.Trigger{}).ID() || v.ID() == (lip.Removal{}).ID() {
				hiding = true // it may be that one
			}
		}
		if !hiding {
			kept = append(kept, e)
		}
	}
	return kept
}

func (lrrpDriver) describe(m sds.Message) (summary, detail string, err error) {
	transport, docs, err := UnwrapLRRP(m)
	if err != nil {
		return "", "", err
	}
	if transport.Type != sdstl.Transfer {
		return fmt.Sprintf("SDS-TL %v", transport.Type), fmt.Sprintf("status %#02x, reference %d", uint8(transport.Status), transport.Reference), nil
	}
	var names, forms []string
	for _, d := range docs {
		names, forms = append(names, d.Kind.String()), append(forms, d.XML())
	}
	return "LRRP " + strings.Join(names, ", "), strings.Join(forms, "\n"), nil
}
