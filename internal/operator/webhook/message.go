package webhook

import (
	"fmt"
	"math"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// message is the body of a POST. Its fields are named as in the admin API, and what is unknown is absent.
type message struct {
	Event string     `json:"event"`
	ISSI  idmap.ISSI `json:"issi"`
	MCID  string     `json:"mc_id,omitempty"`
	// Text says it all in a line, for a receiver that only shows text.
	Text        string    `json:"text"`
	ReceiveTime time.Time `json:"receive_time,omitzero"`
	Status      *uint16   `json:"status,omitempty"`

	Latitude    *float64  `json:"latitude,omitempty"`
	Longitude   *float64  `json:"longitude,omitempty"`
	Uncertainty *float64  `json:"uncertainty_m,omitempty"`
	FixTime     time.Time `json:"fix_time,omitzero"`
	TimeExact   bool      `json:"time_exact,omitempty"`
	Cached      bool      `json:"cached,omitempty"`
	Doubtful    bool      `json:"doubtful,omitempty"`
}

func messageOf(n iwf.Notification) message {
	r := n.Report
	m := message{Event: "emergency", ISSI: n.ISSI, MCID: n.Target, ReceiveTime: r.Received.UTC()}
	if r.HasStatus {
		m.Status = &r.Status
	}
	if r.Located {
		m.Latitude, m.Longitude, m.Uncertainty = &r.Position.Lat, &r.Position.Lon, r.Position.Uncertainty.Pointer()
		m.FixTime, m.TimeExact, m.Cached, m.Doubtful = r.Time.UTC(), r.Exact, r.Cached, r.Doubtful
	}
	who := n.Target
	if who == "" {
		who = "no mapping"
	}
	m.Text = fmt.Sprintf("EMERGENCY from ISSI %d (%s), which no peer has accepted. %s.", n.ISSI, who, place(r))
	return m
}

func place(r iwf.Report) string {
	if !r.Located {
		return "No position"
	}
	text := "Position"
	if r.Cached {
		text = "Last known position"
	}
	text += fmt.Sprintf(" %.6f, %.6f", r.Position.Lat, r.Position.Lon)
	if metres, known := r.Position.Uncertainty.Get(); known {
		text += fmt.Sprintf(" ± %.0f m", math.Ceil(metres))
	}
	switch taken := r.Time.UTC().Format(time.DateTime) + " UTC"; {
	case r.Time.IsZero():
		text += ", of unknown age"
	case r.Exact:
		text += ", taken at " + taken
	default:
		text += ", taken no earlier than " + taken
	}
	if r.Doubtful {
		text += ", and doubtful"
	}
	return text
}
