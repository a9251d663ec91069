package trackfile

import (
	"bufio"
	"cmp"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// These have their fields in the order of the schema of GPX 1.1.
type (
	gpx struct {
		XMLName xml.Name   `xml:"http://www.topografix.com/GPX/1/1 gpx"`
		Version string     `xml:"version,attr"`
		Creator string     `xml:"creator,attr"`
		Gaps    *metadata  `xml:"metadata"`
		Tracks  []gpxTrack `xml:"trk"`
	}
	metadata struct {
		Description string `xml:"desc"`
	}
	gpxTrack struct {
		Name        string       `xml:"name"`
		Description string       `xml:"desc,omitempty"`
		Segments    []gpxSegment `xml:"trkseg"`
	}
	gpxSegment struct {
		Points []gpxPoint `xml:"trkpt"`
	}
	gpxPoint struct {
		Lat         string `xml:"lat,attr"`
		Lon         string `xml:"lon,attr"`
		Elevation   string `xml:"ele,omitempty"`
		Time        string `xml:"time"`
		Description string `xml:"desc,omitempty"`
	}
)

// writeGPX writes a track for each user. A segment ends at a gap, and where the user had no position.
func writeGPX(out *bufio.Writer, f File) error {
	file := gpx{Version: "1.1", Creator: "tetra-iwf"}
	var gaps []string
	for _, g := range f.Gaps {
		gaps = append(gaps, fmt.Sprintf("Positions may be missing from %s to %s: %s.", stamp(g.From), stamp(g.To), g.Cause))
	}
	if gaps != nil {
		file.Gaps = &metadata{strings.Join(gaps, " ")}
	}
	places, last := map[string]int{}, map[string]*iwf.Entry{}
	for i := range f.Entries {
		e := &f.Entries[i]
		user := cmp.Or(e.Target, fmt.Sprint(e.ISSI))
		if !e.Report.Located {
			if !e.Report.HasStatus {
				delete(last, user)
			}
			continue
		}
		if _, begun := places[user]; !begun {
			places[user] = len(file.Tracks)
			file.Tracks = append(file.Tracks, gpxTrack{Name: cmp.Or(f.Name(e.Target), user), Description: user})
		}
		t, before := &file.Tracks[places[user]], last[user]
		if before == nil || slices.ContainsFunc(f.Gaps, func(g iwf.Gap) bool { return !g.From.Before(latest(before)) && g.From.Before(latest(e)) }) {
			t.Segments = append(t.Segments, gpxSegment{})
		}
		s := &t.Segments[len(t.Segments)-1]
		s.Points, last[user] = append(s.Points, gpxPointOf(e)), e
	}
	_, _ = out.WriteString(xml.Header)
	encoder := xml.NewEncoder(out)
	encoder.Indent("", " ")
	if err := encoder.Encode(file); err != nil {
		return err
	}
	return out.WriteByte('\n')
}

// latest returns the last moment at which an entry's position can have been taken.
func latest(e *iwf.Entry) time.Time {
	if e.Report.Exact {
		return e.Time()
	}
	return e.Report.Received
}

// gpxPointOf says in words what GPX has no element for.
func gpxPointOf(e *iwf.Entry) gpxPoint {
	r, p := &e.Report, e.Report.Position
	if p.Lon == 180 { // the schema's range ends below that
		p.Lon = -180
	}
	point := gpxPoint{Lat: decimal(p.Lat), Lon: decimal(p.Lon), Elevation: cell(p.Altitude), Time: stamp(e.Time())}
	var words []string
	say := func(applies bool, text string) {
		if applies {
			words = append(words, text)
		}
	}
	say(r.Emergency, "emergency")
	say(r.Doubtful, "doubtful")
	say(cell(p.Uncertainty) != "", "within "+cell(p.Uncertainty)+" m")
	say(r.Time.IsZero(), "taken at an unknown time before this")
	say(!r.Time.IsZero() && !r.Exact, "taken between this time and "+stamp(r.Received))
	point.Description = strings.Join(words, ", ")
	return point
}
