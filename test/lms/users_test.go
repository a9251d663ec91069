package lms

import (
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

// A TETRA dispatcher locates and tracks an MC user: TS 23.283 clause 10.11.4.2, toward the LMS.

var commander = lip.Terminal{Type: lip.AddressSSI, SSI: commanderISSI}

// question returns the gateway's next MESSAGE, which must be about the commander.
func (w world) question() body {
	w.Helper()
	m := w.lms.next()
	b := m.read(w.T)
	if b.RequestURI != commanderID || b.CallingUser != gatewayID || m.start != "MESSAGE sip:lms@mc.example.org SIP/2.0" {
		w.Fatalf("got %s\n%s", m.start, m.body)
	}
	return b
}

// configuration returns the gateway's next one. After a kill it may also ask where the commander is.
func (w world) configuration() *configuration {
	w.Helper()
	for {
		if b := w.question(); b.Request == nil {
			return b.Configuration
		}
	}
}

// dispatcherSees takes a report about the commander, and returns its position and its time.
func (w world) dispatcherSees(reason lip.Reason, where geo.Point) (geo.Position, lip.TimeData) {
	w.Helper()
	r := gets[*lip.LongReport](w.air, dispatcherISSI)
	position, located := r.Position()
	if about, _ := lip.Find[lip.Terminal](r.Elements); about != commander || r.Reason != reason || !located || position.Distance(where) > 2.5 {
		w.Errorf("got %+v at %v", r, position.Point)
	}
	return position, r.Time
}

func TestDispatcherLocatesAnMCUser(t *testing.T) {
	eachPeer(t, patient, func(w world) {
		w.air.sends(dispatcherISSI, &lip.ImmediateRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{commander}})
		request := w.question().Request
		if request == nil {
			w.Fatal("not a Request")
		}
		taken := time.Now().UTC().Add(-time.Hour).Truncate(time.Second)
		answer := strings.NewReplacer("r-17", request.ID, "sip:engine-7@tetra.example.org", commanderID, "2026-03-14T09:26:53Z", taken.Format(time.RFC3339))
		w.lms.send(gatewayID, typeLocation, []byte(answer.Replace(string(sample(w.T, "report.xml")))), 200)

		position, at := w.dispatcherSees(lip.ReasonRequest, geo.Point{Lat: -33.4489, Lon: -70.6693})
		if metres, _ := position.Uncertainty.Get(); metres < 21.38 || metres > 30 || at.At != lip.DayTimeOf(taken) {
			w.Errorf("got within %v m at %+v, want 21.4 m at %v", metres, at, taken)
		}
	})
}

func TestDispatcherTracksAnMCUserThroughRestarts(t *testing.T) {
	eachPeer(t, patient, func(w world) {
		configured := func() (triggerID string) {
			w.Helper()
			c := w.configuration()
			if c == nil || c.Coordinate == nil || c.Periodic == nil || c.Periodic.Seconds != 60 {
				w.Fatalf("got %+v", c)
			}
			return c.Periodic.ID
		}
		minute, _ := lip.MaxIntervalOf(time.Minute)
		w.air.sends(dispatcherISSI, &lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{
			commander, lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: minute},
		}})
		if response := gets[*lip.AddTriggersResponse](w.air, dispatcherISSI); response.Result != lip.ResultAccepted {
			w.Fatalf("got %+v", response)
		}
		configured()

		w.restart()
		id := configured()
		// Over UDP nothing shows that the LMS has restarted, and only mc.renew helps.
		if w.lms.transport == "tcp" {
			w.lms.restart()
			id = configured()
		}

		notification := strings.Replace(string(sample(w.T, "loose-report.xml")), "<CurrentLocation>", "<TriggerId>"+id+"</TriggerId><CurrentLocation>", 1)
		w.lms.send(gatewayID, typeMixed, fromUser([]byte(notification), commanderID), 200)
		w.dispatcherSees(lip.ReasonInterval, geo.Point{Lat: 48, Lon: 2})

		w.air.sends(dispatcherISSI, &lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{commander, lip.Removal{All: true}}})
		if response := gets[*lip.RemoveTriggersResponse](w.air, dispatcherISSI); response.Result != lip.ResultSuccess {
			w.Errorf("got %+v", response)
		}
		// A renewal may come first, and then the cancel.
		for c := w.configuration(); c == nil || c.Coordinate != nil || c.Periodic != nil; {
			c = w.configuration()
		}
	})
}
