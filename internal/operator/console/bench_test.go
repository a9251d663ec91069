package console

import (
	"context"
	"flag"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/performance"
	"github.com/chromedp/chromedp"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var streets = flag.String("streets", "", "a PMTiles `file` to lie under the benchmark's fleet")

// reportEvery is six times as often as is usual.
const reportEvery = 5 * time.Second

// BenchmarkMovingFleet is a console with every radio in view and moving. Its figures are the
// processor time of the page's main thread, as the median of the rounds. A busy machine makes them larger.
func BenchmarkMovingFleet(b *testing.B) {
	browser := startBrowser(b)
	for _, users := range []int{100, 10_000} {
		b.Run(fmt.Sprint(users), func(b *testing.B) {
			r, middle := newRigKeeping(b, 0, Config{TileFile: *streets}), centre
			if *streets != "" {
				middle = middleOf(b, *streets)
			}
			r.mapCrowd()
			fleet := &movingFleet{rig: r, middle: middle, users: users}
			fleet.advance(reportEvery)
			p := openPage(browser, b, r.URL)
			p.await(fmt.Sprintf(`document.querySelector("#filter-all b")?.textContent.replace(",", "") === "%d"`, users))
			p.await(`!document.querySelector(".leaflet-tile:not(.leaflet-tile-loaded)")`)
			testenv.Value(chromedp.Call(p.ctx, performance.Enable, performance.EnableParams{TimeDomain: performance.EnableTimeDomainThreadTicks}))
			var watching, dragging, typing, alarmed, alarmedAfter []float64
			for round := 0; b.Loop(); round++ {
				busy, _ := p.cost(func() { fleet.drawEach(p) })
				watching = append(watching, busy/reportEvery.Seconds())
				fleet.during(func() {
					busy, _ = p.cost(func() { evaluate[bool](p, drag) })
					dragging = append(dragging, busy/dragFrames)
					busy, _ = p.cost(func() { evaluate[bool](p, search) })
					typing = append(typing, busy/searchKeys)
					busy, wall := p.cost(func() {
						r.report(idmap.ISSI(firstOfCrowd+round), emergencyAt(middle))
						p.sees("#emergencies", fmt.Sprint(firstOfCrowd+round))
					})
					alarmed, alarmedAfter = append(alarmed, busy), append(alarmedAfter, wall)
				})
			}
			for unit, rounds := range map[string][]float64{
				"cpu-ms/s": watching, "cpu-ms/frame": dragging, "cpu-ms/key": typing, "cpu-ms/alarm": alarmed, "wall-ms/alarm": alarmedAfter,
			} {
				slices.Sort(rounds)
				b.ReportMetric(rounds[len(rounds)/2], unit)
			}
			b.ReportMetric(0, "ns/op")
			p.lacks("#offline, #filters .stale")
			p.review(fmt.Sprint("moving-", users))
		})
	}
}

// movingFleet is users on a spiral 6 km across, who drive in circles and report in turn.
type movingFleet struct {
	*rig
	middle      geo.Point
	users, sent int
}

// advance sends the reports of a span of time, and returns the last one's ISSI and time.
func (f *movingFleet) advance(span time.Duration) (issi idmap.ISSI, at time.Time) {
	for range int(span * time.Duration(f.users) / reportEvery) {
		i, lap := float64(f.sent%f.users), float64(f.sent/f.users)
		fix := fixAt(f.middle.Move(i*137.508, 3000*math.Sqrt(i/float64(f.users))).Move(i+lap*20, 150), 0, iwf.ReasonInterval)
		issi, at = idmap.ISSI(firstOfCrowd+f.sent%f.users), fix.Time
		f.report(issi, fix)
		f.sent++
	}
	return issi, at
}

// during keeps the fleet moving by the clock while something is done.
func (f *movingFleet) during(do func()) {
	var moving sync.WaitGroup
	defer moving.Wait()
	ctx, stop := context.WithCancel(f.t.Context())
	defer stop()
	moving.Go(func() {
		for tick := time.Tick(reportEvery / 100); ctx.Err() == nil; <-tick {
			f.advance(reportEvery / 100)
		}
	})
	do()
}

// drawEach has the page draw every batch of one round of reports. Left to the clock, a page that
// is short of processor time would skip some, and seem the cheaper for it.
func (f *movingFleet) drawEach(p page) {
	const batch = 500 * time.Millisecond
	for range reportEvery / batch {
		issi, at := f.advance(batch)
		evaluate[bool](p, fmt.Sprintf(`import("./fleet.js").then(async ({fleet}) => {
			while (fleet.users.get("sip:%d@example.org").fixTime < %d) await new Promise((later) => setTimeout(later, 50));
			await new Promise((announced) => setTimeout(announced, 110));
			return new Promise((drawn) => requestAnimationFrame(() => drawn(true)));
		})`, issi, at.UnixMilli()))
	}
}

// cost returns the milliseconds that something takes of the page's main thread, and by the clock.
func (p page) cost(do func()) (busy, wall float64) {
	used := func() float64 {
		metrics := testenv.Value(chromedp.Call(p.ctx, performance.GetMetrics, cdp.Empty{})).Metrics
		return 1000 * metrics[slices.IndexFunc(metrics, func(m *performance.Metric) bool { return m.Name == "TaskDuration" })].Value
	}
	before, began := used(), time.Now()
	do()
	wall = 1000 * time.Since(began).Seconds()
	return used() - before, wall
}

const dragFrames, searchKeys = 30, 6

var drag = fmt.Sprintf(`(async () => {
	const mouse = (type, i) => document.querySelector("#map").dispatchEvent(new MouseEvent(type,
		{bubbles: true, button: 0, which: 1, clientX: 800 + 40 * Math.sin(i * Math.PI / 15), clientY: 400 + 40 * Math.cos(i * Math.PI / 15)}));
	mouse("mousedown", 0);
	for (let i = 1; i <= %d; i++) {
		mouse("mousemove", i);
		await new Promise(requestAnimationFrame);
	}
	await new Promise((still) => setTimeout(still, 60));
	return mouse("mouseup", 0);
})()`, dragFrames)

const search = `(async () => {
	const field = document.querySelector("#search");
	for (field.value of ["1", "10", "100", "1000", "10004", ""]) {
		field.dispatchEvent(new Event("input"));
		await new Promise(requestAnimationFrame);
	}
	return true;
})()`
