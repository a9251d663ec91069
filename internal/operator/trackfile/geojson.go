package trackfile

import (
	"bufio"
	"encoding/json"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// feature is one entry (RFC 7946). An event that has no position has a null geometry.
type feature struct {
	Type       string     `json:"type"`
	Geometry   *point     `json:"geometry"`
	Properties properties `json:"properties"`
}

type point struct {
	Type string `json:"type"`
	// Coordinates are longitude, latitude and perhaps the height above the ellipsoid.
	Coordinates []float64 `json:"coordinates"`
}

type properties struct {
	Time                string      `json:"time"`
	TimeExact           bool        `json:"time_exact"`
	TimeUnknown         bool        `json:"time_unknown,omitempty"`
	ReceiveTime         string      `json:"receive_time"`
	MCID                string      `json:"mc_id,omitempty"`
	ISSI                idmap.ISSI  `json:"issi"`
	Name                string      `json:"name,omitempty"`
	Uncertainty         geo.Measure `json:"uncertainty_m,omitzero"`
	AltitudeUncertainty geo.Measure `json:"altitude_uncertainty_m,omitzero"`
	Speed               geo.Measure `json:"speed_kmh,omitzero"`
	Heading             geo.Measure `json:"heading_deg,omitzero"`
	Climb               geo.Measure `json:"climb_kmh,omitzero"`
	Reason              string      `json:"reason,omitempty"`
	Cause               string      `json:"cause,omitempty"`
	Status              *uint16     `json:"status,omitempty"`
	Emergency           bool        `json:"emergency,omitempty"`
	Doubtful            bool        `json:"doubtful,omitempty"`
	Late                bool        `json:"late,omitempty"`
}

// writeGeoJSON gives the gaps as a foreign member of the collection.
func writeGeoJSON(out *bufio.Writer, f File) error {
	encoder := json.NewEncoder(out)
	_, _ = out.WriteString(`{"type":"FeatureCollection",`)
	if len(f.Gaps) > 0 {
		_, _ = out.WriteString(`"gaps":`)
		if err := encoder.Encode(f.Gaps); err != nil {
			return err
		}
		_ = out.WriteByte(',')
	}
	_, _ = out.WriteString("\"features\":[\n")
	for i := range f.Entries {
		e := &f.Entries[i]
		r, p := &e.Report, &e.Report.Position
		one := feature{Type: "Feature", Properties: properties{
			Time: stamp(e.Time()), TimeExact: r.Exact, TimeUnknown: r.Time.IsZero(), ReceiveTime: stamp(r.Received),
			MCID: e.Target, ISSI: e.ISSI, Name: f.Name(e.Target),
			Uncertainty: p.Uncertainty, AltitudeUncertainty: p.AltitudeUncertainty, Speed: p.Speed, Heading: p.Heading, Climb: p.Climb,
			Reason: reasonOf(r), Cause: causeOf(r), Emergency: r.Emergency, Doubtful: r.Doubtful, Late: r.History,
		}}
		if r.HasStatus {
			one.Properties.Status = &r.Status
		}
		if r.Located {
			one.Geometry = &point{"Point", []float64{p.Lon, p.Lat}}
			if height, known := p.Altitude.Get(); known {
				one.Geometry.Coordinates = append(one.Geometry.Coordinates, height)
			}
		}
		if i > 0 {
			_ = out.WriteByte(',')
		}
		if err := encoder.Encode(one); err != nil {
			return err
		}
	}
	_, err := out.WriteString("]}\n")
	return err
}
