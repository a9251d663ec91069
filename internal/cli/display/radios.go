package display

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func circle(center *iwfv1.Point, radius float64) string {
	return fmt.Sprintf("%.0f m round %.5f %.5f", radius, center.GetLatitude(), center.GetLongitude())
}

func triggerText(kind string, value uint32, area string) string {
	switch kind {
	case "interval":
		return fmt.Sprintf("every %d s", value)
	case "distance":
		return fmt.Sprintf("every %d m", value)
	case "other":
		return fmt.Sprintf("type %d", value)
	}
	return strings.TrimSpace(kind + " " + area)
}

func triggers(all []*iwfv1.Trigger) string {
	var parts []string
	for _, t := range all {
		parts = append(parts, triggerText(t.GetKind(), t.GetValue(), when(t.GetCenter() != nil, circle(t.GetCenter(), float64(t.GetValue())))))
	}
	return phrase(parts...)
}

func terms(s *iwfv1.Subscription) string {
	var parts []string
	for _, c := range s.GetCriteria() {
		var area string
		switch a := c.GetArea(); {
		case len(a.GetCorners()) > 0:
			area = fmt.Sprintf("a polygon of %d corners", len(a.GetCorners()))
		case a != nil:
			area = when(a.GetSweepDeg() > 0 && a.GetSweepDeg() < 360, "a sector of ") + circle(a.GetCenter(), a.GetRadiusM())
		}
		if c.GetInnerBorderM()+c.GetOuterBorderM() > 0 {
			area += fmt.Sprintf(" with borders of %d m inside and %d m outside", c.GetInnerBorderM(), c.GetOuterBorderM())
		}
		if a := c.GetAdaptive(); a != nil {
			area = fmt.Sprintf("from %d s and %d m", a.GetMinPeriodS(), a.GetMinDistanceM())
		}
		parts = append(parts, triggerText(c.GetKind(), c.GetValue(), area)+when(c.GetInEmergency(), " in an emergency"))
	}
	return phrase(append(parts,
		when(s.GetMinInterval() != nil, fmt.Sprintf("at least %v apart", s.GetMinInterval().AsDuration())),
		when(s.GetExpireTime() != nil, "until "+s.GetExpireTime().AsTime().Local().Format(time.DateTime)),
		when(s.GetPaused(), "paused"))...)
}

// Subscriptions writes a page of subscriptions, the first with a heading.
func (p *Printer) Subscriptions(page []*iwfv1.Subscription, first bool) {
	if first && !p.JSON {
		p.Row("ISSI", "MC ID", "PEER", "REQUESTER", "TRIGGERS")
	}
	for _, s := range page {
		p.Message(s, func() {
			p.Row(when(s.GetIssi() != 0, number(s.GetIssi())), s.GetMcId(), s.GetWatcher().GetSink(), s.GetWatcher().GetId(), terms(s))
		})
	}
}

// RadioState writes all that the gateway knows of a radio.
func (p *Printer) RadioState(s *iwfv1.RadioState) {
	p.Message(s, func() {
		p.mappingFields(s.GetMapping())
		p.field("State", phrase(
			when(s.GetEmergency(), "EMERGENCY"), when(s.GetAbsent(), "absent"), when(s.GetDisabled(), "disabled by an operator"),
			when(s.GetPending(), "yet to confirm its plan"), when(s.GetTriggersSilent(), "triggers confirmed but silent"),
			when(s.GetPollInterval() != nil, fmt.Sprintf("polled every %v", s.GetPollInterval().AsDuration().Round(time.Millisecond)))))
		p.field("Tracking", when(s.GetTrackingOffTime() != nil, "turned off by the radio, "+ago(s.GetTrackingOffTime())))
		if len(s.GetSubscriptions()) == 0 {
			p.field("Watcher", "none, so nothing asks it to report")
		}
		for _, sub := range s.GetSubscriptions() {
			p.field("Watcher", strings.TrimSpace(sub.GetWatcher().GetSink()+" "+sub.GetWatcher().GetId())+": "+terms(sub)+
				when(sub.GetMcId() != s.GetMapping().GetMcId(), ", through "+sub.GetMcId()))
		}
		p.field("Plan", triggers(s.GetPlan()))
		p.field("Confirmed", cmp.Or(triggers(s.GetConfirmed()), when(len(s.GetPlan()) > 0, "nothing")))
		p.field("Refused", triggers(s.GetRefused()))
		p.field("Set by others", triggers(s.GetForeign()))
		if r := s.GetRestriction(); r != nil {
			p.field("Restricted", phrase(
				when(r.GetMinInterval() != nil, fmt.Sprintf("at least %v apart", r.GetMinInterval().AsDuration())),
				when(r.GetFactor() > 1, fmt.Sprintf("%g times slower", r.GetFactor()))))
		}
		p.field("Backlog", when(s.GetBacklog() > 0, number(s.GetBacklog())+" reports"))
		for _, r := range s.GetRegistrations() {
			p.field("Registration", r.GetPeer()+": "+registration(r))
		}
		p.field("Heard on", s.GetVia())
		p.field("Not understood", when(s.GetUnreadable() > 0, number(s.GetUnreadable())+" of its messages"))
		p.field("Last status", lastStatus(s.GetLastStatus()))
		p.field("Last position", cmp.Or(phrase(position(s.GetLastReport()), age(s.GetLastReport())), when(s.GetWithheld() != "", "withheld: "+s.GetWithheld()), "none"))
		p.field("Since then", Cause(s.GetCause()))
		p.field("Last error", phrase(s.GetLastError(), when(s.GetLastErrorTime() != nil, ago(s.GetLastErrorTime()))))
	})
}

func registration(r *iwfv1.Registration) string {
	until := when(r.GetExpireTime() != nil, " until "+r.GetExpireTime().AsTime().Local().Format(time.DateTime))
	return phrase(r.GetState()+until, r.GetProblem())
}

// ControlAnswer writes a radio's answer to a control.
func (p *Printer) ControlAnswer(control iwfv1.Control, r *iwfv1.ControlRadioResponse) {
	p.Message(r, func() {
		p.field("Result", phrase(r.GetResult(), r.GetText()))
		p.field("Reporting", when(r.Enabled != nil, cmp.Or(when(r.GetEnabled(), "enabled"), "disabled")))
		p.field("Triggers", cmp.Or(triggers(r.GetTriggers()), when(control == iwfv1.Control_CONTROL_READ_TRIGGERS && r.Enabled != nil, "none")))
	})
}
