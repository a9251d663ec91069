package console

import (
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
// processor time of the page's main thread, which depends little on what else the machine does.
func BenchmarkMovingFleet(b *testing.B) {
	browser := startBrowser(b)
	for _, users := range []int{100, 10_000} {
		b.Run(fmt.Sprint(users), func(b *testing.B) {
			r, middle := newRigKeeping(b, 0, Config{TileFile: *streets}), centre
			if *streets != "" {
				middle = middleOf(b, *streets)
			}
			keepMoving(r, middle, users)
			p := openPage(browser, b, r.URL)
			p.await(fmt.Sprintf(`document.querySelector("#filter-all b")?.textContent.replace(",", "") === "%d"`, users))
			p.await(`!document.querySelector(".leaflet-tile:not(.leaflet-tile-loaded)")`)
			testenv.Value(chromedp.Call(p.ctx, performance.Enable, performance.EnableParams{TimeDomain: performance.EnableTimeDomainThreadTicks}))
			time.Sleep(reportEvery)
			var watching, dragging, typing, alarmed, alarmedAfter []float64
			for round := 0; b.Loop(); round++ {
				busy, wall := p.cost(func() { time.Sleep(reportEvery) })
				watching = append(watching, 100*busy/wall)
				busy, _ = p.cost(func() { evaluate[bool](p, drag) })
				dragging = append(dragging, busy/dragFrames)
				busy, _ = p.cost(func() { evaluate[bool](p, search) })
				typing = append(typing, busy/searchKeys)
				busy, wall = p.cost(func() {
					r.report(idmap.ISSI(firstOfCrowd+round), emergencyAt(middle))
					p.sees("#emergencies", fmt.Sprint(firstOfCrowd+round))
				})
				alarmed, alarmedAfter = append(alarmed, busy), append(alarmedAfter, wall)
			}
			for unit, rounds := range map[string][]float64{
				"busy-%": watching, "cpu-ms/frame": dragging, "cpu-ms/key": typing, "cpu-ms/alarm": alarmed, "wall-ms/alarm": alarmedAfter,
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

// keepMoving has users on a spiral 6 km across drive in circles, and report in turn, until the test ends.
func keepMoving(r *rig, middle geo.Point, users int) {
	r.mapCrowd()
	report := func(n int) {
		i, lap := n%users, float64(n/users)
		at := middle.Move(float64(i)*137.508, 3000*math.Sqrt(float64(i)/float64(users))).Move(float64(i)+lap*20, 150)
		r.report(idmap.ISSI(firstOfCrowd+i), fixAt(at, 0, iwf.ReasonInterval))
	}
	for n := range users {
		report(n)
	}
	var moving sync.WaitGroup
	r.t.Cleanup(moving.Wait)
	moving.Go(func() {
		for n, began := users, time.Now(); r.t.Context().Err() == nil; time.Sleep(50 * time.Millisecond) {
			for ; time.Duration(n-users)*reportEvery < time.Since(began)*time.Duration(users); n++ {
				report(n)
			}
		}
	})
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
