// Package trackfile writes history as GeoJSON, GPX or CSV.
package trackfile

import (
	"bufio"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// File is what is written.
type File struct {
	iwf.Track
	// Name returns a user's name for people, or nothing.
	Name func(target string) string
}

// Format is a kind of file. Its name is also the files' extension.
type Format struct {
	Name, MediaType string
	write           func(*bufio.Writer, File) error
}

var formats = []Format{
	{"geojson", "application/geo+json", writeGeoJSON},
	{"gpx", "application/gpx+xml", writeGPX},
	{"csv", "text/csv; charset=utf-8", writeCSV},
}

// FormatNamed returns geojson, gpx or csv.
func FormatNamed(name string) (f Format, known bool) {
	i := slices.IndexFunc(formats, func(f Format) bool { return f.Name == name })
	if i < 0 {
		return f, false
	}
	return formats[i], true
}

// Write writes a whole file.
func (f Format) Write(w io.Writer, file File) error {
	out := bufio.NewWriterSize(w, 64<<10) // it keeps its first error for Flush
	if err := f.write(out, file); err != nil {
		return err
	}
	return out.Flush()
}

func stamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

// decimal never has an exponent, which GPX does not allow.
func decimal(v float64) string { return strconv.FormatFloat(v, 'f', -1, 64) }

func reasonOf(r *iwf.Report) string {
	if r.Reason == iwf.ReasonUnspecified {
		return ""
	}
	return r.Reason.String()
}

func causeOf(r *iwf.Report) string {
	if r.Cause == iwf.CauseNone {
		return ""
	}
	return r.Cause.String()
}
