package console

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// gapped is the real history, with the gaps that a test gives it in place of its own.
type gapped struct {
	iwf.History
	gaps func() []iwf.Gap
}

func (g gapped) Find(ctx context.Context, q iwf.Query, wanted func(*iwf.Entry) bool) (iwf.Track, error) {
	track, err := g.History.Find(ctx, q, wanted)
	track.Gaps = g.gaps()
	return track, err
}

func (r *rig) reportAt(issi idmap.ISSI, at geo.Point, when time.Time) {
	report := fixAt(at, 0, iwf.ReasonInterval)
	report.Time, report.Exact, report.Position.Uncertainty = when, true, geo.Known(20)
	r.report(issi, report)
}

// slide moves the history's slider, as a drag does.
func (p page) slide(to time.Time) {
	evaluate[bool](p, fmt.Sprintf(`{ const s = document.querySelector("#past-slider"); s.value = %d; s.dispatchEvent(new Event("input")) }`, to.Unix()))
}

func pastTracks(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	r.add(2001, idmap.HomeTETRA, "Engine 7")
	r.add(2002, idmap.HomeTETRA, markup)
	r.add(2003, idmap.HomeTETRA, "Far away")
	start := time.Now().Add(-40 * time.Minute).Truncate(time.Second)
	minute := func(n int) time.Time { return start.Add(time.Duration(n) * time.Minute) }
	// Engine 7 goes north by a thousandth of a degree each minute, and minutes 11 and 12 were lost.
	for n := range 31 {
		if n != 11 && n != 12 {
			r.reportAt(2001, geo.Point{Lat: 52.5 + float64(n)/1000, Lon: 13.4 + float64(n*n%7)/5000}, minute(n))
		}
		r.reportAt(2002, geo.Point{Lat: 52.52, Lon: 13.385 + float64(n)/1000}, minute(n))
		r.reportAt(2003, geo.Point{Lat: 52.6, Lon: 13.4}, minute(n))
	}
	r.gaps.Store(&[]iwf.Gap{{From: minute(10).Add(30 * time.Second), To: minute(12).Add(30 * time.Second), Cause: "the store was down"}})
	r.report(2001, emergencyAt(geo.Point{Lat: 52.531, Lon: 13.4}))

	p := openPage(browser, t, r.URL+"/#/user/2001")
	testenv.Value(chromedp.Call(p.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Asia/Kolkata"}))
	p.do(chromedp.Reload())
	p.sees("#user-title", "Engine 7")
	// Pages of 7 entries stand for those of 10,000.
	evaluate[int](p, `{ const real = fetch; fetch = (to, how) => real(to, to === "api/QueryHistory" ? {...how, body: how.body.replace("{", '{"pageSize": 7,')} : how); 0 }`)
	p.click("#user-history")
	p.sees("#past-outcome", "30 positions of 1 user")
	p.sees("#past-outcome", "1 gap")
	p.sees("#past-lists", "the store was down")
	p.sees("#past-reading", "Emergency")
	p.paints("past")
	if joins := evaluate[string](p, `import("./past.js").then(async (m) => (await m.loadPast({user: "2001", fromTime: new Date(0).toISOString(), toTime: new Date().toISOString()},
		new AbortController().signal)).tracks[0].stops.map((s) => (s.joined ? "-" : "o")).join(""))`); joins != "o----------o-----------------o" {
		t.Errorf("the line is %s, and must break at the gap and at the silence", joins)
	}

	local := time.FixedZone("IST", 19800)
	p.slide(minute(5).Add(50 * time.Second))
	p.sees("#past-reading", "52.50500° N")
	p.sees("#past-reading", minute(5).In(local).Format(time.TimeOnly))
	p.slide(minute(12))
	p.sees("#past-reading", "In a gapEngine 752.51000° N")
	p.sees("#past-reading", "Last before a gap")
	p.review("history")
	p.click("#past-later")
	p.sees("#past-reading", "52.51300° N")
	p.click("#past-earlier")
	p.sees("#past-reading", "52.51000° N")
	p.slide(minute(-5))
	p.sees("#past-reading", "No position until then")

	evaluate[int](p, `URL.createObjectURL = (blob) => (blob.text().then((text) => window.saved = text), "#"); HTMLAnchorElement.prototype.click = () => {}; 0`)
	for format, want := range map[string]string{"geojson": "FeatureCollection", "gpx": "<trkpt", "csv": "latitude"} {
		p.click("#export-" + format)
		p.await(fmt.Sprintf(`window.saved?.includes(%q) && saved.includes("52.513")`, want))
	}

	// The times in the form are the browser's.
	evaluate[string](p, fmt.Sprintf(`document.querySelector("#past-from").value = %q`, minute(20).In(local).Format("2006-01-02T15:04:05")))
	p.fill("#past-user", "engine 7"+kb.Enter)
	p.sees("#past-outcome", "12 positions of 1 user")
	p.fill("#past-user", "nobody"+kb.Enter)
	p.sees("#past-outcome", "nobody matches")
	p.fill("#past-user", kb.Backspace)
	p.fill("#past-place", "the station"+kb.Enter)
	p.sees("#past-outcome", "latitude and longitude")
	p.fill("#past-place", "52,52° N 13,4° E"+kb.Enter)
	p.sees("#past-outcome", "of 2 users")
	p.click(`[id="track-sip:unit-2002@example.org"]`)
	p.sees("#past-reading", markup+"52.52000° N")
	p.slide(minute(24))
	p.sees("#past-reading", "May have left")
	p.review("history-place")
	p.lacks("#injected")
	p.click("#past-reading a")
	p.sees("#past-outcome", "11 positions of 1 user")

	p.click(`nav [data-view=emergencies]`)
	p.click(`#register a[href*=near]`)
	p.sees("#past-lists", "Who was thereEngine 7")
	p.click("#past-pick")
	p.click("#past-map")
	p.await(`/near=52\.53[01]\d+%2C13\.(39|40)\d+&radius=500/.test(location.hash)`)
	if r.audit.Count("msg=history", "unit-2001") == 0 {
		t.Error("the queries are not in the audit log")
	}
}

func TestHistoryIsOfferedOnlyWhereItIsKept(t *testing.T) {
	r := newRig(t, Config{}, roles...)
	offered := func(role auth.Role) bool {
		return strings.Contains(r.do(r.request(role, "Session", "{}")).body, "QueryHistory")
	}
	if offered(auth.Viewer) || !offered(auth.Operator) {
		t.Error("it is for operators")
	}
	if got := r.do(r.request(auth.Operator, "ExportHistory", `{"query": {"user": "2001"}, "format": "kml"}`)); got.status != http.StatusBadRequest || !strings.Contains(got.body, "kml") {
		t.Errorf("a bad format: %d %s", got.status, got.body)
	}
	r = newRigKeeping(t, 0, Config{}, roles...)
	if offered(auth.Operator) {
		t.Error("it is offered with no history.keep")
	}
}
