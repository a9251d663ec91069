package model

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// frame is one line of a sequence chart: an SDS at the gateway's end of the air, or a remark.
type frame struct {
	at       time.Duration
	issi     idmap.ISSI
	down, up bool
	text     string
}

func (r *rig) record(m sds.Message) {
	if r.onNote != nil {
		return
	}
	f := frame{at: r.now(), issi: m.From, up: true, text: describe(m)}
	if m.From == gatewayISSI {
		f.issi, f.up, f.down = m.To, false, true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.frames = append(r.frames, f)
}

func (r *rig) mark(issi idmap.ISSI, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.frames = append(r.frames, frame{at: r.now(), issi: issi, text: "-- " + text})
}

func (r *rig) transcript() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := slices.Clone(r.frames)
	for _, f := range r.atControlRoom {
		all = append(all, frame{at: f.at, issi: f.issi, text: "      to the control room: " + f.text})
	}
	for _, n := range r.notes {
		all = append(all, frame{at: n.at, issi: n.ISSI, text: fmt.Sprintf("      to %q: %v", n.Watcher.ID, n)})
	}
	slices.SortStableFunc(all, func(a, b frame) int { return cmp.Compare(a.at, b.at) })
	var b strings.Builder
	for _, f := range all {
		arrow := ""
		if f.down {
			arrow = "-> "
		} else if f.up {
			arrow = "   <- "
		}
		fmt.Fprintf(&b, "%9.1f %4d %s%s\n", f.at.Seconds(), f.issi, arrow, f.text)
	}
	return b.String()
}

func (n note) String() string {
	words := slices.Clone(n.Fired)
	add := func(set bool, word string) {
		if set {
			words = append(words, word)
		}
	}
	add(n.Answer, "answer")
	add(n.Report.Emergency, "EMERGENCY")
	add(n.Report.History, "history")
	add(n.Report.Cached, "cached")
	add(!n.Report.Located, n.Report.Cause.String())
	return strings.Join(words, " ")
}

var triggerNames = map[lip.Reason]string{
	lip.ReasonInterval: "interval", lip.ReasonDistance: "distance", lip.ReasonCellChange: "cell", lip.ReasonPowerOn: "power-on",
	lip.ReasonSystemAccess: "access", lip.ReasonPTT: "ptt", lip.ReasonEmergency: "emergency", lip.ReasonLowBattery: "battery",
	lip.ReasonApproachingPoint: "approaching", lip.ReasonLeavingPoint: "leaving",
}

func nameOf(t fleet.Trigger) string {
	name := cmp.Or(triggerNames[t.Reason], t.Reason.String())
	if t.Value != 0 && t.Reason >= lip.ReasonInterval {
		return fmt.Sprintf("%s=%d", name, t.Value)
	}
	return name
}

func namesOf(triggers []fleet.Trigger) (names []string) {
	for _, t := range triggers {
		names = append(names, nameOf(t))
	}
	slices.Sort(names)
	return names
}

func listed(elements lip.Elements) string {
	var all []fleet.Trigger
	for _, t := range lip.All[lip.Trigger](elements) {
		plain := fleet.Trigger{Reason: t.Type, Value: uint32(t.Distance.Metres())}
		if t.Type == lip.ReasonInterval {
			plain.Value = uint32(t.Interval.Duration().Seconds())
		}
		all = append(all, plain)
	}
	removal, _ := lip.Find[lip.Removal](elements)
	for _, t := range removal.Triggers {
		all = append(all, fleet.Trigger{Reason: t.Type})
	}
	if removal.All {
		return "all"
	}
	return strings.Join(namesOf(all), " ")
}

func describe(m sds.Message) string {
	if m.IsStatus {
		return fmt.Sprint("status ", m.Status)
	}
	if m.Data[0] != sds.ProtocolLIP {
		return describeLRRP(m.Data)
	}
	pdu, err := lip.Decode(m.Data[1:], m.Bits-8)
	switch p := pdu.(type) {
	case nil:
		return err.Error()
	case *lip.ImmediateRequest:
		return "locate"
	case *lip.ReportTriggersRequest:
		return "read"
	case *lip.AddTriggersRequest:
		return "add " + listed(p.Elements)
	case *lip.RemoveTriggersRequest:
		return "remove " + listed(p.Elements)
	case *lip.EnableRequest:
		if p.Flags&lip.FlagReporting == 0 {
			return "disable"
		}
		return "enable"
	case *lip.ParametersRequest:
		return "parameters"
	case *lip.Acknowledgement:
		return "acknowledge"
	case *lip.BacklogRequest:
		return "backlog"
	case *lip.TemporaryControlRequest:
		return "restrict"
	case *lip.AddTriggersResponse:
		return fmt.Sprintf("added (%v) %s", p.Result, listed(p.Elements))
	case *lip.ReportTriggersResponse:
		return fmt.Sprintf("holds (%v) %s", p.Result, listed(p.Elements))
	case lip.Report:
		return fmt.Sprintf("report (%v)", p.Long().Reason)
	}
	return pdu.Name()
}

func describeLRRP(data []byte) string {
	payload := data[1:]
	if p, err := sdstl.Decode(data); err == nil {
		payload = p.Data
		if p.Type != sdstl.Transfer {
			return "delivery " + p.Type.String()
		}
	}
	docs, err := lrrp.Decode(payload[1:])
	if err != nil {
		return err.Error()
	}
	var parts []string
	for _, d := range docs {
		q, _ := d.Request()
		switch report, _ := d.Report(); {
		case q.Kind == lrrp.ImmediateRequest:
			parts = append(parts, "locate")
		case q.Kind == lrrp.StopRequest:
			parts = append(parts, "stop")
		case q.Interval != 0:
			parts = append(parts, fmt.Sprint("start interval=", q.Interval.Seconds()))
		case q.Distance != 0:
			parts = append(parts, fmt.Sprint("start distance=", q.Distance))
		case q.Kind == lrrp.TriggeredRequest:
			parts = append(parts, fmt.Sprintf("start condition=%#x", uint32(q.Condition)))
		default:
			parts = append(parts, fmt.Sprintf("%v %X (%v)", d.Kind, report.ID, report.Result))
		}
	}
	return strings.Join(parts, ", ")
}
