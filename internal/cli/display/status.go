package display

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func state(up bool) string { return cmp.Or(when(up, "up"), "DOWN") }

// Holdings says what a gateway stores.
func Holdings(t *iwfv1.Totals) string {
	return fmt.Sprintf("mappings %d, ranges %d, subscriptions %d", t.GetMappings(), t.GetRanges(), t.GetSubscriptions())
}

// Status writes a node's health.
func (p *Printer) Status(s *iwfv1.Status) {
	p.Message(s, func() {
		t, store := s.GetTotals(), s.GetStore()
		p.field("Node", phrase(s.GetNode(), "version "+s.GetVersion(), "started "+ago(s.GetStartTime())))
		p.field("ISSI", when(s.GetIssi() != 0, number(s.GetIssi())))
		p.field("Store", phrase(store.GetType(), store.GetAddress(), state(store.GetUp()), store.GetLastError()))
		for _, warning := range slices.Concat(store.GetWarnings(), s.GetWarnings()) {
			p.field("Warning", warning)
		}
		p.field("Holds", Holdings(t))
		p.field("Users", fmt.Sprintf("active %d, polled %d, absent %d", t.GetTargets(), t.GetPolled(), t.GetAbsent()))
		p.field("Traffic", fmt.Sprintf("reports %d, emergency reports %d, pending requests %d",
			t.GetReports(), t.GetEmergencyReports(), t.GetPendingRequests()))
		p.field("Emergencies", phrase(
			when(t.GetOpenEmergencies() > 0, "open "+number(t.GetOpenEmergencies())),
			when(t.GetUndeliveredEmergencies() > 0, "NOT DELIVERED "+number(t.GetUndeliveredEmergencies())+": see iwf emergencies")))
		p.field("Dropped", phrase(
			when(t.GetUnmappedReports() > 0, "with no mapping "+number(t.GetUnmappedReports())),
			when(t.GetOverRateReports() > 0, "over a radio's rate "+number(t.GetOverRateReports()))))
		p.field("Warning", when(len(s.GetBearers()) == 0, "no bearer is configured, so no radio can be reached from this node"))

		p.heading(len(s.GetBearers()), "BEARER", "TYPE", "STATE", "SDS/S", "POLLS/S", "STRETCH", "QUEUED", "SENT", "RECEIVED", "DROPPED",
			"UNREADABLE", "NETWORK", "LAST ERROR")
		for _, b := range s.GetBearers() {
			p.Row(b.GetName(), b.GetType(), state(b.GetUp()), when(b.GetRate() > 0, fmt.Sprintf("%g", b.GetRate())),
				fmt.Sprintf("%.2f", b.GetPollingDemand()), fmt.Sprintf("%.2f", b.GetPollingStretch()),
				number(b.GetQueued()), number(b.GetSent()), number(b.GetReceived()), number(b.GetDropped()),
				number(b.GetUnreadable()), b.GetRegistration(), b.GetLastError())
		}
		p.heading(len(s.GetPeers()), "PEER", "ADDRESS", "STATE", "SENT", "RECEIVED", "MODE", "LAST ERROR")
		for _, peer := range s.GetPeers() {
			p.Row(peer.GetName(), peer.GetAddress(), state(peer.GetUp()), number(peer.GetSent()), number(peer.GetReceived()),
				peer.GetMode(), peer.GetLastError())
		}
		for _, peer := range s.GetPeers() {
			p.peerNotes(peer)
		}
		p.feeds(s.GetFeeds())
		p.heading(len(s.GetQueues()), "QUEUE", "DEPTH", "DELIVERED", "COLLAPSED", "DROPPED", "LAST ERROR")
		for _, q := range s.GetQueues() {
			p.Row(q.GetName(), number(q.GetDepth()), number(q.GetDelivered()), number(q.GetCollapsed()), number(q.GetDropped()), q.GetLastError())
		}
		p.heading(len(s.GetNodes()), "NODE", "PARTITIONS")
		for _, n := range s.GetNodes() {
			p.Row(n.GetName()+when(n.GetSelf(), " (this one)"), number(n.GetPartitions()))
		}
	})
}

// peerNotes writes what is too long for a cell.
func (p *Printer) peerNotes(peer *iwfv1.PeerStatus) {
	note := func(text string) { p.Line("  " + peer.GetName() + ": " + text) }
	if r := peer.GetLastRefusal(); r != nil {
		answer := strings.TrimSpace(number(r.GetStatus()) + " " + r.GetReason())
		note(fmt.Sprintf("last refusal, of a %s %s: %s", r.GetOf(), ago(r.GetTime()), phrase(answer, when(r.GetWarning() != "", "Warning: "+r.GetWarning()))))
		if r.GetAdvice() != "" {
			note(r.GetAdvice())
		}
	}
	if r := peer.GetRegistrations(); r != nil {
		note(fmt.Sprintf("users registered %d, pending %d, failed %d; Reports withheld %d", r.GetRegistered(), r.GetPending(), r.GetFailed(), peer.GetWithheld()))
		for _, failure := range r.GetFailures() {
			note(failure.GetMcId() + " " + registration(failure))
		}
	}
}

func (p *Printer) heading(rows int, names ...string) {
	if rows > 0 {
		p.Line("")
		p.Row(names...)
	}
}
