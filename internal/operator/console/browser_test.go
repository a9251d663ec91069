package console

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// markup is a name that would add an element to the page, were it not kept as text.
const markup = `<b id="injected">Medic</b>`

func TestInBrowser(t *testing.T) {
	browser := startBrowser(t)
	for name, test := range map[string]func(context.Context, *testing.T){
		"sign-in": signIn, "dispatch": dispatch, "mappings": editMappings, "groups": groups, "import": importFile,
		"health": health, "tiles": tiles, "crowd": crowdedMap, "alarm": alarms, "silent node": silentNode,
		"register": register, "radio faults": radioFaults, "provider": provider, "street map": streetMap,
		"history": pastTracks, "lapse": lapse,
	} {
		t.Run(name, func(t *testing.T) { test(browser, t) })
	}
}

func signIn(browser context.Context, t *testing.T) {
	r := newRig(t, Config{}, roles...)
	r.add(2001, idmap.HomeTETRA, "Engine 7")
	p := openPage(browser, t, r.URL+"/#/user/2001")
	p.fill("#token", "wrong"+kb.Enter)
	p.sees("#sign-in-error", "Not signed in")
	p.review("sign-in")
	p.fill("#token", tokenOf(auth.Connector)+kb.Enter)
	p.sees("#sign-in-error", "needs the role")
	p.fill("#token", tokenOf(auth.Viewer)+kb.Enter)
	p.sees("#user", "Engine 7")
	p.sees("#map-note", "No positions yet")
	p.lacks("#locate, #edit-user, #trace")
	p.review("empty")
	p.click("#sign-out")
	p.do(chromedp.WaitVisible(chromedp.CSS("#token")))
	p.await("sessionStorage.length === 0")
}

func dispatch(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	engine := r.add(2001, idmap.HomeTETRA, "Engine 7")
	r.add(2002, idmap.HomeTETRA, markup)
	r.add(2003, idmap.HomeTETRA, "Patrol 12")
	r.add(2004, idmap.HomeTETRA, "Tunnel crew")
	r.add(2005, idmap.HomeTETRA, "Spare")
	r.add(7001, idmap.HomeMC, "Command")
	_, err := r.gateway.Subscribe(t.Context(), []string{engine.MCID}, iwf.Terms{
		Watcher:  iwf.Watcher{Sink: iwf.OperatorSink, ID: "control"},
		Criteria: []iwf.Criterion{{Kind: iwf.KindInterval, Value: 60}, {Kind: iwf.KindEnter, Area: &geo.Area{Center: centre, Radius: 900}}},
	})
	testenv.Must(t, err)
	for i, issi := range []idmap.ISSI{2001, 2002, 2004, 7001} {
		r.report(issi, fixAt(centre.Move(float64(i)*80, 1000), 0, iwf.ReasonInterval))
	}
	r.report(2003, fixAt(centre.Move(310, 1500), time.Hour, iwf.ReasonInterval))
	r.report(2004, iwf.Report{Cause: iwf.CauseNoFix, Reason: iwf.ReasonInterval, Received: time.Now()})

	p := openPage(browser, t, r.URL)
	p.sees("#users .fresh", "Engine 7")
	p.sees("#users .stale", "Patrol 12")
	p.sees("#users .nofix", "Tunnel crew")
	for _, colour := range []string{"tetra", "mc", "stale", "nofix"} {
		p.paints(colour)
	}
	p.lacks("#emergencies")

	// From here the keyboard does everything.
	p.press("/")
	p.await(`document.activeElement.id === "search"`)
	p.fill("#search", "spare")
	p.sees("#users .unseen", "no report yet")
	p.fill("#search", "engine"+kb.ArrowDown)
	p.press(kb.Enter)
	p.sees("#user", "every 60 s, enter area")
	p.sees("#user", "✓ Confirmed")
	p.sees("#trace-note", "Listening")
	p.press("l")
	p.sees("#user", "52.52000° N  13.40500° E")
	p.sees("#messages .tetra.leftwards", "LIP immediate request")
	p.sees("#messages .mc.leftwards", "200 OK")
	p.sees("#decoded", `<b id="injected">7</b>`)
	p.click("#messages .tetra")
	p.sees("#decoded tr", "request/responseimmediate request06")
	p.click("#newest")
	p.sees("#decoded", `<b id="injected">7</b>`)
	p.press(kb.Escape)
	p.lacks("#user")

	r.report(2002, emergencyAt(centre.Move(80, 2100)))
	p.sees("#emergencies", markup)
	p.await(`document.title.includes("EMERGENCY")`)
	p.paints("emergency")
	p.click("#filter-all")
	p.press("e")
	p.sees("#user-title", markup)
	p.click("#track")
	p.sees("#track", "Stop tracking")
	p.click("#locate")
	p.sees("#messages", "Report")
	p.review("dispatch")
	p.lacks("#injected")
	p.click("#track")
	p.sees("#user", "Nobody is subscribed")
	p.click("#clear-emergency")
	p.click("dialog .danger")
	p.lacks("#emergencies")

	// With the gateway gone nothing may look fresh, and all is well again once it is back.
	r.CloseClientConnections()
	p.await(`!document.querySelector("#offline").hidden && !document.querySelector("#users .fresh")`)
	p.review("offline")
	p.lacks("#offline")
	p.sees("#users .fresh", "Engine 7")
}

func alarms(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	r.add(2001, idmap.HomeTETRA, "Engine 7")
	r.add(2002, idmap.HomeTETRA, "Medic 3")
	r.report(2001, fixAt(centre, 0, iwf.ReasonInterval))
	p := openPage(browser, t, r.URL+"/#/user/2001")
	p.sees("#user-title", "Fresh")

	// The map follows the open user. Were they off it, no pixel would have their colour.
	r.report(2001, fixAt(geo.Point{Lat: 48, Lon: 11}, 0, iwf.ReasonInterval))
	p.sees("#user", "48.00000° N")
	evaluate[bool](p, `new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(() => drawn(true))))`)
	p.paints("doubtful") // nobody gets that far in no time

	// The page's clock is the test's from here, and each sound is counted.
	evaluate[int](p, `window.time = 1; performance.now = () => time; OscillatorNode.prototype.stop = () => sounds++; window.sounds = 0`)
	evaluate[int](p, `localStorage.setItem("tetra-iwf sound", "off"); 0`)
	p.sees("#sound", "Sound off")
	p.click("#sound")
	p.sees("#sound", "Sound on")
	p.await(`sounds === 1`)
	r.report(2001, emergencyAt(centre))
	r.report(2002, emergencyAt(centre.Move(90, 500)))
	p.sees("#emergencies", "2 EMERGENCIES")
	for _, next := range []string{"Medic 3", "Engine 7"} {
		evaluate[int](p, `window.before = sounds; time += 5000`)
		p.await(`sounds > before`)
		p.press("e")
		p.sees("#user-title", next)
	}
	evaluate[int](p, `window.before = sounds; time += 5000`)
	r.report(2001, emergencyAt(geo.Point{Lat: 49, Lon: 11}))
	p.sees("#emergencies", "49.00000° N")
	if !evaluate[bool](p, `sounds === before`) {
		t.Error("the alarm sounds after each emergency was opened")
	}
}

// scripted is an admin API whose stream of positions the test writes.
type scripted struct {
	API
	messages chan *iwfv1.StreamPositionsResponse
}

func (s scripted) StreamPositions(_ *iwfv1.StreamPositionsRequest, stream iwfv1.LocationService_StreamPositionsServer) (err error) {
	for err == nil {
		select {
		case m := <-s.messages:
			err = stream.Send(m)
		case <-stream.Context().Done():
			err = stream.Context().Err()
		}
	}
	return err
}

func silentNode(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	api := scripted{r.api, make(chan *iwfv1.StreamPositionsResponse, 2)}
	handler, err := New(Options{Guard: r.guard, API: api, Log: slog.New(slog.DiscardHandler)})
	testenv.Must(t, err)
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	p := openPage(browser, t, server.URL)
	api.messages <- &iwfv1.StreamPositionsResponse{Incomplete: true}
	p.sees("#offline", "A node does not answer")
	api.messages <- &iwfv1.StreamPositionsResponse{CaughtUp: true}
	p.lacks("#offline")
}

func editMappings(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	p := openPage(browser, t, r.URL+"/#/mappings")
	p.sees("#mappings", "no mappings yet")
	p.click("#add-mapping")
	p.fill("[name=mc_id]", "engine-7\t2001\tEngine 7"+kb.Enter)
	p.await(`document.activeElement.matches("[name=mc_id][aria-invalid]")`)
	p.sees("dialog .error", `MC service ID: "engine-7" is not`)
	p.review("editor")
	p.fill("[name=mc_id]", "sip:engine-7@example.org"+kb.Enter)
	p.sees("#mappings", "Engine 7")

	p.click(`[aria-label="Edit Engine 7"]`)
	p.fill("[name=issi]", "2002\t"+markup+kb.Enter)
	p.sees("#mappings", markup)
	m, _ := r.directory.ByISSI(2002)
	if m.Name != markup {
		t.Errorf("the edit left %+v", m)
	}

	// A change by somebody else is not overwritten.
	p.click(`[aria-label^="Edit"]`)
	m.Name = "Theirs"
	_, err := r.directory.Update(t.Context(), m, "")
	testenv.Must(t, err)
	p.fill("[name=name]", "Mine"+kb.Enter)
	p.sees("dialog .error", "changed since")
	p.press(kb.Escape)
	p.sees("#mappings", "Theirs")

	p.click("#add-range")
	p.fill("[name=first_issi]", "100\t199\tsip:{issi}@example.org"+kb.Enter)
	p.sees("#ranges", "sip:{issi}@example.org")
	p.review("mappings")
	p.click(`[aria-label="Delete Theirs"]`)
	p.click("dialog .danger")
	p.sees("#mappings", "no mappings yet")
}

func importFile(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	p := openPage(browser, t, r.URL+"/#/mappings")
	choose := func(name, text string) {
		path := filepath.Join(t.TempDir(), name)
		testenv.Must(t, os.WriteFile(path, []byte(text), 0o600))
		p.do(chromedp.SetUploadFiles(chromedp.CSS("#csv-file"), []string{path}))
	}
	p.click("#import")
	choose("bad.csv", "MC ID;ISSI;Notes\nsip:a@example.org;1\nsip:b@example.org;one\nsip:c@example.org;1\n")
	p.sees("#preview", "2 bad rows")
	p.sees("#preview tr", `3issi: "one"`)
	p.sees("dialog :disabled", "Import")
	p.review("import")

	good := "mc_id,issi,name\n"
	for i := 1; i <= 60; i++ {
		good += fmt.Sprintf("sip:%d@example.org,%d,Unit %d\n", i, i, i)
	}
	choose("good.csv", good)
	p.sees("#preview", "60 new")
	if n := r.directory.Len(); n != 0 {
		t.Errorf("the preview made %d mappings", n)
	}
	p.click("dialog .primary")
	p.sees("#mapping-count", "50 of 60")
	p.click("#next")
	p.sees("#mappings", "Unit 60")
	p.fill("#mapping-filter", "nobody")
	p.sees("#mappings", "No mapping matches")
}

func health(browser context.Context, t *testing.T) {
	p := openPage(browser, t, newRig(t, Config{}).URL+"/#/health")
	p.sees("#health-summary", "Bearer packet-data down")
	for _, text := range []string{"of 4 SDS/s", "2.5 × slower", "network is unreachable", "tcp://127.0.0.1:5070", "appendonly is off", "south", "tak", "connection refused"} {
		p.sees("#view-health", text)
	}
	for _, text := range []string{"visited network", "client", "403 Forbidden", "Warning: 399 core " + markup, "1,200", "404 Not Found", "has no mode"} {
		p.sees("#view-health", text)
	}
	p.lacks("#injected")
	p.review("health")
}

func tiles(browser context.Context, t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "image/svg+xml")
		fmt.Fprint(w, `<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>`)
	}))
	t.Cleanup(server.Close)
	r := newRig(t, Config{TileURL: server.URL + "/{z}/{x}/{y}.svg", TileAttribution: markup})
	p := openPage(browser, t, r.URL)
	p.await(`document.querySelector(".leaflet-tile-loaded")?.naturalWidth === 256`)
	p.sees("#attribution", markup)
}

const firstOfCrowd = 100_000

func (r *rig) mapCrowd() {
	testenv.Value(r.directory.CreateRange(r.t.Context(), idmap.Range{First: firstOfCrowd, Last: 199_999, Template: "sip:{issi}@example.org"}))
}

func crowdedMap(browser context.Context, t *testing.T) {
	const users = 10_000
	r := newRigKeeping(t, 0, Config{})
	r.mapCrowd()
	// They are on a spiral that is 600 km across.
	for i := range users {
		at := centre.Move(float64(i)*137.508, 300_000*math.Sqrt(float64(i)/users))
		r.report(idmap.ISSI(firstOfCrowd+i), fixAt(at, time.Duration(i%7)*time.Minute, iwf.ReasonInterval))
	}
	p := openPage(browser, t, r.URL)
	p.sees("#filter-all b", "10,000")
	r.report(109_999, emergencyAt(centre))
	p.sees("#users > :first-child", "109999")
	p.paints("tetra")
	p.paints("emergency")
	p.review("crowd")
	if n := evaluate[int](p, `document.querySelectorAll("*").length`); n > 2000 {
		t.Errorf("the page has %d elements: it must not grow with the fleet", n)
	}
}
