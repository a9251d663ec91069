package feed

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// jsonReport is the body of an MQTT message. Its fields are named as in the admin API, and what is unknown is absent.
type jsonReport struct {
	Event       string     `json:"event"`
	MCID        string     `json:"mc_id"`
	ISSI        idmap.ISSI `json:"issi"`
	Name        string     `json:"name,omitempty"`
	ReceiveTime time.Time  `json:"receive_time"`
	Reason      string     `json:"reason,omitempty"`
	Cause       string     `json:"cause,omitempty"`
	Status      *uint16    `json:"status,omitempty"`
	Emergency   bool       `json:"emergency"`

	Latitude            *float64    `json:"latitude,omitempty"`
	Longitude           *float64    `json:"longitude,omitempty"`
	Uncertainty         geo.Measure `json:"uncertainty_m,omitzero"`
	Altitude            geo.Measure `json:"altitude_m,omitzero"`
	AltitudeUncertainty geo.Measure `json:"altitude_uncertainty_m,omitzero"`
	Speed               geo.Measure `json:"speed_kmh,omitzero"`
	Heading             geo.Measure `json:"heading_deg,omitzero"`
	FixTime             time.Time   `json:"fix_time,omitzero"`
	TimeExact           bool        `json:"time_exact,omitempty"`
	Cached              bool        `json:"cached,omitempty"`
	Doubtful            bool        `json:"doubtful,omitempty"`
}

// jsonFormat writes JSON for MQTT. A topic has only the ISSI in it, so no user's text can move a message.
type jsonFormat struct{ prefix string }

func (f jsonFormat) messages(n *iwf.Notification, name string, _ time.Time) ([]message, error) {
	r := &n.Report
	j := jsonReport{Event: eventOf(n), MCID: n.Target, ISSI: n.ISSI, Name: name, ReceiveTime: r.Received.UTC(), Emergency: r.Emergency}
	if n.EmergencyEnded {
		j.Emergency = false
	}
	if r.Reason != iwf.ReasonUnspecified {
		j.Reason = r.Reason.String()
	}
	if r.HasStatus {
		j.Status = &r.Status
	}
	if p := &r.Position; r.Located {
		j.Latitude, j.Longitude, j.Uncertainty = &p.Lat, &p.Lon, p.Uncertainty
		j.Altitude, j.AltitudeUncertainty, j.Speed, j.Heading = p.Altitude, p.AltitudeUncertainty, p.Speed, p.Heading
		j.FixTime, j.TimeExact, j.Cached, j.Doubtful = r.Time.UTC(), r.Exact, r.Cached, r.Doubtful
	} else if j.Event == "no-position" || j.Event == "emergency" {
		j.Cause = r.Cause.String()
	}
	body, err := json.Marshal(&j)
	return []message{{topic: fmt.Sprintf("%s/%d/%s", f.prefix, n.ISSI, j.Event), body: body}}, err
}

func eventOf(n *iwf.Notification) string {
	switch r := &n.Report; {
	case n.EmergencyEnded:
		return "emergency-ended"
	case r.Reason == iwf.ReasonEmergency && r.Emergency:
		return "emergency"
	case r.History:
		return "past"
	case r.Located:
		return "position"
	case r.HasStatus:
		return "status"
	}
	return "no-position"
}
