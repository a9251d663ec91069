package display

import (
	"cmp"
	"strings"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Emergencies writes entries of the register, the first with a heading.
func (p *Printer) Emergencies(all []*iwfv1.Emergency, first bool) {
	if first && !p.JSON {
		p.Row("ID", "BEGAN", "ISSI", "MC ID", "POSITION", "TAKEN", "DELIVERY", "STATE")
	}
	for _, e := range all {
		p.Message(e, func() {
			l := e.GetLocation()
			p.Row(e.GetId(), e.GetStartTime().AsTime().Local().Format(time.DateTime), number(e.GetIssi()), cmp.Or(e.GetMcId(), "no mapping"),
				cmp.Or(position(l), when(e.GetWithheld(), "hidden by policy"), "none"),
				when(position(l) != "", phrase(age(l), when(l.GetCached(), "last known"))), delivery(e), handling(e))
		})
	}
}

func watcherName(w *iwfv1.Watcher) string {
	if w.GetSink() == iwf.OperatorSink {
		return w.GetId()
	}
	return strings.TrimSpace(w.GetSink() + " " + w.GetId())
}

func delivery(e *iwfv1.Emergency) string {
	var takers []string
	for _, a := range e.GetAccepted() {
		takers = append(takers, watcherName(a.GetWatcher())+when(a.GetFallback(), " (fallback)"))
	}
	accepted := when(len(takers) > 0, "accepted by "+phrase(takers...))
	if e.GetDelivered() {
		return accepted
	}
	return phrase("NOT DELIVERED"+when(e.GetLastError() != "", " ("+e.GetLastError()+")"), accepted)
}

func handling(e *iwfv1.Emergency) string {
	step := func(verb string, h *iwfv1.Handling) string {
		return when(h != nil, verb+" by "+cmp.Or(watcherName(h.GetBy()), "the gateway")+when(h.GetReason() != "", ": "+h.GetReason()))
	}
	return phrase(when(e.GetOpen(), "OPEN"), when(e.GetReassigned(), "radio reassigned"),
		step("acknowledged", e.GetAcknowledged()), step("closed", e.GetClosed()))
}
