package display

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

// moment is in the local zone, and says which that is.
func moment(t *timestamppb.Timestamp) string {
	return t.AsTime().Local().Format(time.DateTime + " MST")
}

func whose(e *iwfv1.HistoryEntry) string { return cmp.Or(e.GetMcId(), "no mapping") }

// Entries writes some of a history, the first with a heading.
func (p *Printer) Entries(entries []*iwfv1.HistoryEntry, first bool) {
	if first && !p.JSON {
		p.Row("TIME", "ISSI", "MC ID", "POSITION", "MOVING", "NOTES")
	}
	for _, e := range entries {
		p.Message(e, func() {
			l := &iwfv1.Location{Latitude: e.Latitude, Longitude: e.Longitude, UncertaintyM: e.UncertaintyM, Doubtful: e.GetDoubtful()}
			doubt := (e.GetReceiveTime().AsTime().Sub(e.GetTime().AsTime()) + time.Second - 1).Truncate(time.Second)
			p.Row(moment(e.GetTime()), number(e.GetIssi()), whose(e), cmp.Or(position(l), when(e.Status == nil, e.GetCause())),
				phrase(measure("%.0f km/h", e.SpeedKmh), measure("%.0f°", e.HeadingDeg)),
				phrase(when(e.GetEmergency(), "EMERGENCY"), when(e.GetReason() != "status" && e.GetReason() != "emergency" || e.GetLate(), e.GetReason()),
					when(e.Status != nil, fmt.Sprintf("status %d (0x%04[1]X)", e.GetStatus())), when(e.GetLate(), "came late"),
					when(e.GetTimeUnknown() && e.Latitude != nil, "fix of unknown age"),
					when(!e.GetTimeUnknown() && !e.GetTimeExact() && doubt > 0, "taken up to "+doubt.String()+" later")))
		})
	}
}

// Visit is one user's positions in an area.
type Visit struct {
	MCID      string    `json:"mc_id,omitempty"`
	ISSI      uint32    `json:"issi"`
	Name      string    `json:"name,omitempty"`
	First     time.Time `json:"first_time"`
	Last      time.Time `json:"last_time"`
	Positions uint32    `json:"positions"`
}

// Visits writes who was in an area.
func (p *Printer) Visits(visits []*Visit) {
	if !p.JSON {
		p.Row("FIRST", "LAST", "POSITIONS", "ISSI", "MC ID", "NAME")
	}
	for _, v := range visits {
		if p.JSON {
			p.Value(v)
		} else {
			p.Row(moment(timestamppb.New(v.First)), moment(timestamppb.New(v.Last)), number(v.Positions), number(v.ISSI), cmp.Or(v.MCID, "no mapping"), v.Name)
		}
	}
}

// Gaps warns of what an answer may lack.
func (p *Printer) Gaps(gaps []*iwfv1.HistoryGap, withheld bool) {
	for _, g := range gaps {
		p.Line(fmt.Sprintf("gap: %s to %s: %s%s", moment(g.GetFromTime()), moment(g.GetToTime()), g.GetCause(),
			when(g.GetLost() > 0, fmt.Sprintf(" (%d entries of all users were lost)", g.GetLost()))))
	}
	if withheld {
		p.Line("warning: the policy hides a part of this track")
	}
}

// Holds writes a table of them.
func (p *Printer) Holds(holds ...*iwfv1.Hold) {
	if !p.JSON {
		p.Row("NAME", "FROM", "TO", "USERS", "PLACED", "REASON")
	}
	for _, h := range holds {
		p.Message(h, func() {
			p.Row(h.GetName(), moment(h.GetFromTime()), moment(h.GetToTime()), cmp.Or(strings.Join(h.GetUsers(), " "), "everyone"),
				moment(h.GetPlaceTime())+when(h.GetPlacedBy() != "", " by "+h.GetPlacedBy()), h.GetReason())
		})
	}
}

// HistoryStatus writes how the recording goes.
func (p *Printer) HistoryStatus(s *iwfv1.HistoryStatus) {
	p.Message(s, func() {
		if s.GetKeep() == nil {
			p.Line("No history is kept: history.keep is not set.")
			return
		}
		p.field("Kept for", s.GetKeep().AsDuration().String())
		p.field("Store", s.GetStore()+", "+cmp.Or(when(s.GetUp(), "up"), "DOWN"))
		p.field("Last error", s.GetLastError())
		p.field("Entries", fmt.Sprintf("%d written, %d in the spool, %d lost", s.GetWritten(), s.GetSpooled(), s.GetLost()))
	})
}

// Erased writes what an erasure removed, and where copies may remain.
func (p *Printer) Erased(user string, e *iwfv1.EraseUserResponse) {
	p.Message(e, func() {
		p.Line(fmt.Sprintf("Erased %s: %d entries of the history, and %d last, queued or emergency positions.", cmp.Or(e.GetMcId(), user), e.GetEntries(), e.GetOthers()))
		for _, note := range e.GetNotes() {
			p.Line("Note: " + note + ".")
		}
	})
}
