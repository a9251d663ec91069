package console

import (
	"context"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func register(browser context.Context, t *testing.T) {
	r := newRig(t, Config{}, roles...)
	r.add(2001, idmap.HomeTETRA, "Engine 7")
	p := openPage(browser, t, r.URL+"/#/emergencies")
	// The page's clock is the test's, and each sound is counted. Nobody turns the sound on.
	evaluate[int](p, `window.time = 1; performance.now = () => ++time; OscillatorNode.prototype.stop = () => sounds++; window.sounds = 0`)
	p.fill("#token", tokenOf(auth.Operator)+kb.Enter)
	p.sees("#register", "no emergency in the last day")
	p.click("#who")
	p.sees("#sound", "Sound on")

	r.gateway.Receive(iwf.Message{ISSI: 2044, From: idmap.HomeTETRA, Via: "control-room", HasReport: true, Report: emergencyAt(centre)})
	p.sees("#emergencies", "ISSI 2044no mappingNOT DELIVERED52.52000° N")
	p.await(`sounds === 1`)
	r.report(2001, emergencyAt(centre.Move(90, 500)))
	p.sees("#register", "Engine 7")
	p.sees("#health-summary", "Emergency not delivered")
	p.click(`#emergencies [aria-label="Acknowledge the emergency of ISSI 2044"]`)
	p.sees("#register", "Acknowledged by operator")
	p.review("register")
	evaluate[int](p, `time += 5000`)
	p.await(`sounds === 2`)

	// Whoever is sent to the emergency must learn that its user has moved on.
	p.lacks("#register .since")
	r.report(2001, fixAt(centre.Move(0, 100), 0, iwf.ReasonInterval))
	p.sees("#register .since", "Since then: 52.52090° N")

	// An acknowledgement at another console silences this one.
	all, err := r.gateway.Emergencies(t.Context(), time.Now())
	testenv.Must(t, err)
	if len(all) != 2 || all[0].Acknowledged.By.ID != "operator" || !all[1].Acknowledged.At.IsZero() {
		t.Fatalf("the register has %+v", all)
	}
	testenv.Value(r.gateway.AcknowledgeEmergency(t.Context(), iwf.Watcher{Sink: iwf.OperatorSink, ID: "night-shift"}, all[1].ID))
	p.sees("#emergencies", "✓ night-shift")
	evaluate[int](p, `time += 5000`)

	p.click(`[aria-label="Close the emergency of ISSI 2044"]`)
	p.sees("dialog", "the gateway stops trying")
	p.fill("[name=reason]", markup+kb.Enter)
	p.sees("#register", markup)
	p.await(`document.querySelectorAll("#emergencies .alarm").length === 1`)
	p.lacks("#injected")
	if n := evaluate[int](p, `sounds`); n != 2 {
		t.Errorf("it sounded %d times, and so after each emergency was acknowledged", n)
	}
}

func radioFaults(browser context.Context, t *testing.T) {
	r := newRig(t, Config{})
	r.add(unregistered, idmap.HomeTETRA, "Engine 7")
	r.gateway.Receive(iwf.Message{ISSI: unregistered, From: idmap.HomeTETRA, Unreadable: true, Problem: "cut short"})
	r.gateway.Receive(iwf.Message{ISSI: unregistered, From: idmap.HomeTETRA, HasReport: true, StatusOnly: true, Report: iwf.Report{
		Reason: iwf.ReasonStatus, HasStatus: true, Status: 0x8002, Received: time.Now(),
	}})
	r.report(unregistered, fixAt(geo.Point{Lat: -19.07, Lon: 170}, time.Minute, iwf.ReasonInterval))
	r.report(unregistered, fixAt(centre, 0, iwf.ReasonInterval))
	p := openPage(browser, t, r.URL+"/#/user/2099")
	p.sees("#users .doubtful", "doubtful · status 32770")
	p.sees("#user-title", "DoubtfulNot registered")
	for _, text := range []string{"cannot have come here so fast", "32770 (0x8002)", "1 message not understood", "coreFailed404 Not Found", "spareRegistered"} {
		p.sees("#user-facts", text)
	}
	p.paints("doubtful")
	p.review("faults")
}
