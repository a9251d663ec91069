package display

import (
	"cmp"
	"encoding/json"
	"fmt"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func why(d *iwfv1.Decision) string {
	return when(d.Rule != nil, fmt.Sprintf("policy[%d] ", d.GetRule())) + d.GetWhy()
}

// Decisions writes what the running gateway decides and, if there are any, what a new file would.
func (p *Printer) Decisions(now *iwfv1.ExplainPolicyResponse, then []*iwfv1.Decision) {
	if p.JSON {
		for i, d := range now.GetDecisions() {
			var line map[string]json.RawMessage
			p.err = cmp.Or(p.err, json.Unmarshal(p.marshal(d), &line))
			if i < len(then) && line != nil {
				line["new"] = p.marshal(then[i])
			}
			p.Value(line)
		}
		return
	}
	p.Line(fmt.Sprintf("About %s, ISSI %d:", now.GetMcId(), now.GetIssi()))
	rows := func(decisions []*iwfv1.Decision) {
		for _, d := range decisions {
			if d.GetLimit() != "" {
				p.Row(d.GetAction(), "WITHHELD", d.GetLimit()+"; otherwise allowed: "+why(d))
			} else {
				p.Row(d.GetAction(), cmp.Or(when(d.GetAllowed(), "allowed"), "DENIED"), why(d))
			}
		}
	}
	rows(now.GetDecisions())
	if len(then) > 0 {
		p.Line("With the new file:")
		rows(then)
	}
}

// Revocation writes a subscription that a new file would stop, the first with a heading.
func (p *Printer) Revocation(s *iwfv1.Subscription, d *iwfv1.Decision, first bool) {
	if p.JSON {
		var line map[string]json.RawMessage
		p.err = cmp.Or(p.err, json.Unmarshal(p.marshal(s), &line), json.Unmarshal(p.marshal(d), &line))
		p.Value(line)
		return
	}
	if first {
		p.Row("ISSI", "MC ID", "PEER", "REQUESTER", "STOPPED BY")
	}
	p.Row(number(s.GetIssi()), s.GetMcId(), s.GetWatcher().GetSink(), s.GetWatcher().GetId(), why(d))
}
