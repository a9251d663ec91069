package decode

import (
	"fmt"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// result is one PDU as it is shown. Scripts rely on its JSON names.
type result struct {
	Error string `json:"error,omitempty"`
	// From and To come from a PEI log.
	From     idmap.ISSI `json:"from,omitempty"`
	To       idmap.ISSI `json:"to,omitempty"`
	Protocol string     `json:"protocol,omitempty"`
	PDU      string     `json:"pdu,omitempty"`
	report
	// Reports has each report of a PDU that holds several.
	Reports   []report   `json:"reports,omitempty"`
	Transport *transport `json:"sds_tl,omitempty"`
	Warning   string     `json:"warning,omitempty"`
	Fields    []field    `json:"fields,omitempty"`
	XML       string     `json:"xml,omitempty"`

	// table is Fields for people. With an Error it has those before the fault.
	table string
}

type report struct {
	Latitude    geo.Measure `json:"latitude,omitzero"`
	Longitude   geo.Measure `json:"longitude,omitzero"`
	Altitude    geo.Measure `json:"altitude_m,omitzero"`
	Uncertainty geo.Measure `json:"uncertainty_m,omitzero"`
	Speed       geo.Measure `json:"speed_kmh,omitzero"`
	Heading     geo.Measure `json:"heading_deg,omitzero"`
	Climb       geo.Measure `json:"climb_kmh,omitzero"`
	Reason      *uint32     `json:"reason,omitempty"`
	Result      *uint32     `json:"result,omitempty"`
	Status      *uint32     `json:"status,omitempty"`
	// NoFix marks a report that has no position.
	NoFix bool `json:"no_fix,omitempty"`
}

type transport struct {
	Type      string `json:"type"`
	Reference uint8  `json:"reference"`
	// Status is absent from a transfer.
	Status *uint8 `json:"delivery_status,omitempty"`
}

type field struct {
	Name    string `json:"name"`
	Offset  int    `json:"offset"`
	Bits    int    `json:"bits"`
	Depth   int    `json:"depth,omitempty"`
	Value   uint64 `json:"value"`
	Meaning string `json:"meaning,omitempty"`
}

func failed(err error) result { return result{Error: err.Error()} }

func reportOf(p geo.Position, located bool) report {
	if !located {
		return report{NoFix: true}
	}
	return report{
		Latitude: geo.Known(p.Lat), Longitude: geo.Known(p.Lon), Altitude: p.Altitude, Uncertainty: p.Uncertainty,
		Speed: p.Speed, Heading: p.Heading, Climb: p.Climb,
	}
}

func (r result) text() string {
	var b strings.Builder
	if r.From != 0 {
		fmt.Fprintf(&b, "SDS from %d to %d\n", r.From, r.To)
	}
	if r.Error != "" {
		b.WriteString("error: " + r.Error + "\n")
	} else {
		b.WriteString(strings.ToUpper(r.Protocol) + " " + r.PDU + "\n")
	}
	if t := r.Transport; t != nil {
		fmt.Fprintf(&b, "SDS-TL %s, reference %d", t.Type, t.Reference)
		if t.Status != nil {
			fmt.Fprintf(&b, ", delivery status %#02x", *t.Status)
		}
		b.WriteString("\n")
	}
	if len(r.Reports) == 0 {
		b.WriteString(r.report.text())
	}
	for _, each := range r.Reports {
		b.WriteString(each.text())
	}
	if r.Warning != "" {
		b.WriteString("warning: " + r.Warning + "\n")
	}
	return b.String() + r.table + r.XML
}

func (r report) text() string {
	if r.NoFix {
		return "position: none, the report has no fix\n"
	}
	var line string
	for _, part := range []struct {
		format string
		geo.Measure
	}{
		{"position: %.6f", r.Latitude}, {", %.6f", r.Longitude}, {", within %.1f m", r.Uncertainty}, {", altitude %.0f m", r.Altitude},
		{", speed %.1f km/h", r.Speed}, {", heading %.1f°", r.Heading}, {", climbing %.1f km/h", r.Climb},
	} {
		if v, known := part.Get(); known {
			line += fmt.Sprintf(part.format, v)
		}
	}
	if line == "" {
		return ""
	}
	return line + "\n"
}
