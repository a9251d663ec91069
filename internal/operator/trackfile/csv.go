package trackfile

import (
	"bufio"
	"encoding/csv"
	"fmt"
	"strconv"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

func cell(m geo.Measure) string {
	if v, known := m.Get(); known {
		return decimal(v)
	}
	return ""
}

// writeCSV starts with a byte order mark, without which a spreadsheet garbles names. It has no place for gaps.
func writeCSV(out *bufio.Writer, f File) error {
	_, _ = out.WriteString("\ufeff")
	table := csv.NewWriter(out)
	_ = table.Write([]string{
		"time", "mc_id", "issi", "name", "latitude", "longitude", "uncertainty_m", "altitude_m", "altitude_uncertainty_m", "speed_kmh", "heading_deg",
		"climb_kmh", "reason", "cause", "status", "emergency", "doubtful", "late", "time_exact", "time_unknown", "receive_time",
	})
	yes := strconv.FormatBool
	for i := range f.Entries {
		e := &f.Entries[i]
		r, p := &e.Report, &e.Report.Position
		_ = table.Write([]string{
			stamp(e.Time()), mapcsv.Disarm(e.Target), fmt.Sprint(e.ISSI), mapcsv.Disarm(f.Name(e.Target)),
			cell(geo.Maybe(p.Lat, r.Located)), cell(geo.Maybe(p.Lon, r.Located)), cell(p.Uncertainty), cell(p.Altitude), cell(p.AltitudeUncertainty),
			cell(p.Speed), cell(p.Heading), cell(p.Climb), reasonOf(r), causeOf(r), cell(geo.Maybe(float64(r.Status), r.HasStatus)),
			yes(r.Emergency), yes(r.Doubtful), yes(r.History), yes(r.Exact), yes(r.Time.IsZero()), stamp(r.Received),
		})
	}
	table.Flush()
	return table.Error()
}
