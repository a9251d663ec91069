package flows

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

var link = []string{"link"}

func about(user idmap.ISSI) lip.Element { return lip.Terminal{Type: lip.AddressSSI, SSI: uint32(user)} }

func whereIs(es ...lip.Element) lip.PDU {
	return &lip.ImmediateRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: es}
}

func every(d time.Duration) lip.Trigger {
	interval, _ := lip.MaxIntervalOf(d)
	return lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: interval}
}

var onPTT = lip.Trigger{Type: lip.ReasonPTT, Recurring: true}

// adds sends an ADD/MODIFY TRIGGERS REQUEST, and checks its result.
func (d *terminal) adds(t *testing.T, to, from idmap.ISSI, want lip.Result, es ...lip.Element) {
	t.Helper()
	testenv.Must(t, d.SendLIP(to, &lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportShort, Elements: es}))
	if response := hears[*lip.AddTriggersResponse](t, d, from); response.Result != want {
		t.Fatalf("got %+v, want %v", response, want)
	}
}

func (d *terminal) removesAll(t *testing.T, to idmap.ISSI, es ...lip.Element) {
	t.Helper()
	testenv.Must(t, d.SendLIP(to, &lip.RemoveTriggersRequest{WantAck: true, Elements: append(es, lip.Removal{All: true})}))
	m := d.next(t)
	for r, ok := m.LIP.(lip.Report); ok && r.Long().Reason == lip.ReasonInterval; r, ok = m.LIP.(lip.Report) {
		m = d.next(t) // periodic reports may still be on their way
	}
	if response, ok := m.LIP.(*lip.RemoveTriggersResponse); !ok || m.From != to || response.Result != lip.ResultSuccess {
		t.Fatalf("got %+v from %d", m.LIP, m.From)
	}
}

func TestTETRALocatesAndTracksMCUsers(t *testing.T) {
	t.Parallel()
	for _, bearer := range bearerTypes {
		t.Run(bearer, func(t *testing.T) {
			t.Parallel()
			w := start(t, setting{bearers: []string{bearer}})
			t.Run("lip, naming the user", func(t *testing.T) { fourProceduresInLIP(t, w, gateway, alice, about(alice)) })
			if bearer == "pei" { // it has one identity
				return
			}
			t.Run("lip", func(t *testing.T) { fourProceduresInLIP(t, w, bob, bob) })
			t.Run("lrrp", func(t *testing.T) { fourProceduresInLRRP(t, w, colleague, fleet.LRRP, alice) })
			if bearer != "udp" { // it has no SDS-TL
				t.Run("lrrp-tl", func(t *testing.T) { fourProceduresInLRRP(t, w, dispatcher, fleet.LRRPTL, bob) })
			}
		})
	}
}

func fourProceduresInLIP(t *testing.T, w *world, to, user idmap.ISSI, name ...lip.Element) {
	d := w.terminals[dispatcher]

	// Request.
	asked := time.Now()
	testenv.Must(t, d.SendLIP(to, whereIs(name...)))
	long := d.hearsPosition(t, to, user, lip.ReasonRequest).Long()
	if taken, known := long.Time.Resolve(time.Now()); !known || taken.After(time.Now()) || taken.Before(asked.Add(-2*time.Second)) {
		t.Errorf("asked at %v, and the position is from %v", asked, taken)
	}

	// Subscription.
	d.adds(t, to, to, lip.ResultAccepted, append(name, every(10*time.Minute), onPTT)...)
	w.lmsHolds(t, user, "GroupCallNonEmergency 0", "PeriodicReport 600", "PrivateCallNonEmergency 0")

	// Notification.
	answered(t, 200)(w.lms.Talk(t.Context(), userID(user), ""))
	if _, short := d.hearsPosition(t, to, user, lip.ReasonPTT).(*lip.ShortReport); short != (to == user) {
		t.Error("the report is to be short, unless it must name the user")
	}

	// Cancel.
	d.removesAll(t, to, name...)
	w.lmsHolds(t, user)
	d.heardNoMore(t)
}

func fourProceduresInLRRP(t *testing.T, w *world, requester idmap.ISSI, protocol fleet.Protocol, user idmap.ISSI) {
	d, id := w.terminals[requester], []byte{0x24, 0x68}

	// Request.
	testenv.Must(t, d.SendLRRP(user, protocol, lrrp.Request{Kind: lrrp.ImmediateRequest, ID: id}))
	report := d.hearsLRRP(t, user, lrrp.ImmediateReport, id)
	at(t, report.Position, report.Located, places[user], lmsUncertainty)

	// Subscription.
	testenv.Must(t, d.SendLRRP(user, protocol, lrrp.Request{Kind: lrrp.TriggeredRequest, ID: id, Interval: time.Second}))
	if answer := d.hearsLRRP(t, user, lrrp.TriggeredAnswer, id); answer.Result != lrrp.ResultSuccess {
		t.Fatalf("got %+v", answer)
	}
	w.lmsHolds(t, user, "PeriodicReport 1")

	// Notification.
	report = d.hearsLRRP(t, user, lrrp.TriggeredReport, id)
	at(t, report.Position, report.Located, places[user], lmsUncertainty)

	// Cancel. Reports may still be on their way.
	testenv.Must(t, d.SendLRRP(user, protocol, lrrp.Request{Kind: lrrp.StopRequest, ID: id}))
	for report.Kind == lrrp.TriggeredReport {
		report, _ = d.next(t).LRRP[0].Report()
	}
	if report.Kind != lrrp.StopAnswer || report.Result != lrrp.ResultSuccess {
		t.Fatalf("got %+v", report)
	}
	w.lmsHolds(t, user)
}

func TestRequestersShareOneConfigurationThatOutlastsRestarts(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: []string{"brew"}})
	first, second := w.terminals[dispatcher], w.terminals[colleague]
	first.adds(t, alice, alice, lip.ResultAccepted, every(10*time.Minute))
	second.adds(t, alice, alice, lip.ResultAccepted, every(5*time.Minute))
	w.lmsHolds(t, alice, "PeriodicReport 300")

	testenv.Must(t, w.lms.Restart())
	w.lmsHolds(t, alice, "PeriodicReport 300")

	// The LMS forgets while the gateway cannot see it, and is not ready when the gateway is back.
	w.gateway.Kill()
	testenv.Must(t, w.lms.Restart())
	w.lms.Refuse(500)
	for found := true; found; {
		_, found = w.asked.take(anyone)
	}
	w.gateway.Start()
	w.asked.await(t, "a first try", anyone)
	w.lms.Refuse(0)
	w.lmsHolds(t, alice, "PeriodicReport 300")

	w.awaitBearers(t, 1)
	second.removesAll(t, alice)
	w.lmsHolds(t, alice, "PeriodicReport 600")
}

func anyone(string) bool { return true }

func TestRefusalsBecomeResultCodes(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link, radios: []fleet.Radio{lipRadio}})
	d := w.terminals[dispatcher]
	ask := func(user, from idmap.ISSI, want lip.Result) {
		t.Helper()
		testenv.Must(t, d.SendLIP(user, whereIs()))
		d.hearsResult(t, from, user, want)
	}
	ask(noFix, noFix, lip.ResultPositionMethodFailure)
	ask(ghost, ghost, lip.ResultUnknownSubscriber)
	ask(nobody, gateway, lip.ResultUnknownSubscriber)
	w.lms.Refuse(403)
	ask(alice, alice, lip.ResultUnauthorized)
	w.lms.Refuse(480)
	ask(alice, alice, lip.ResultAbsentSubscriber)

	// The LMS has its say on a trigger only after the gateway has accepted it.
	w.lms.Refuse(403)
	d.adds(t, bob, bob, lip.ResultAccepted, every(time.Minute))
	d.hearsResult(t, bob, bob, lip.ResultUnauthorized)
}

func TestAnLMSThatIsSilentOrGoneMakesAUserAbsent(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link, more: "gateway: {answer_timeout: 500ms, attempts: 2}"})
	d := w.terminals[dispatcher]
	w.lms.Refuse(200) // it takes the Request, and sends no Report
	testenv.Must(t, d.SendLIP(alice, whereIs()))
	d.hearsResult(t, alice, alice, lip.ResultAbsentSubscriber)
	w.lms.Close()
	testenv.Must(t, d.SendLIP(bob, whereIs()))
	d.hearsResult(t, bob, bob, lip.ResultAbsentSubscriber)
}

func TestStrangersLearnNothing(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link, radios: []fleet.Radio{lipRadio}})
	s, d := w.terminals[stranger], w.terminals[dispatcher]

	// The answer is the same for a user, a radio and an ISSI that nobody has.
	for _, issi := range []idmap.ISSI{alice, lipRadio.ISSI, nobody} {
		testenv.Must(t, s.SendLIP(issi, whereIs()))
		s.hearsResult(t, gateway, issi, lip.ResultUnauthorized)
	}
	s.adds(t, alice, gateway, lip.ResultUnauthorized, onPTT)
	// Nor can a requester have a position sent to one.
	testenv.Must(t, d.SendLIP(alice, whereIs(lip.Destination{Type: lip.AddressSSI, SSI: stranger})))
	d.hearsResult(t, alice, alice, lip.ResultUnauthorized)
	w.asked.lacks(t, "a question at the LMS", anyone)
	w.gateway.AwaitLog(`requester\W+5005.*forbidden`)

	answered(t, 200)(w.lms.Emergency(t.Context(), userID(alice)))
	testenv.Must(t, d.SendLIP(bob, whereIs(lip.Destination{Type: lip.AddressSSI, SSI: colleague})))
	w.terminals[colleague].hearsPosition(t, bob, bob, lip.ReasonRequest)
	s.heardNoMore(t)
	d.heardNoMore(t)
}

func TestAPositionNeverLoopsBack(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link, radios: []fleet.Radio{lipRadio}, more: "  destinations: [{to: 90001}]"})
	d := w.terminals[dispatcher]
	testenv.Must(t, d.SendLIP(gateway, whereIs(about(lipRadio.ISSI))))
	d.hearsResult(t, gateway, lipRadio.ISSI, lip.ResultUnauthorized)
	answered(t, 403)(w.lms.Request(t.Context(), "own", true, userID(alice)))

	// Each side's emergency reaches the other, and only the other.
	w.fleet.Radio(lipRadio.ISSI).Emergency()
	w.reports.await(t, "the radio's emergency", func(r lms.Report) bool { return r.Emergency && r.Target == radioID(lipRadio.ISSI) })
	answered(t, 200)(w.lms.Emergency(t.Context(), userID(alice)))
	w.terminals[group].hearsPosition(t, alice, alice, lip.ReasonEmergency)
	w.locate(t, lipRadio.ISSI)
	w.terminals[group].heardNoMore(t)
	w.reports.lacks(t, "the LMS's own user", func(r lms.Report) bool { return r.Target == userID(alice) })
}

func TestAnMCEmergencyReachesItsDestinations(t *testing.T) {
	t.Parallel()
	// Packet data has no groups, and must not swallow the report for being first in the file.
	for bearer, from := range map[string]idmap.ISSI{"pei": gateway, "brew": bob} {
		t.Run(bearer, func(t *testing.T) {
			t.Parallel()
			w := start(t, setting{bearers: []string{"udp", bearer}, more: "  destinations: [{to: 90001}, {to: 4002, reports: [emergency]}]"})
			answered(t, 200)(w.lms.Emergency(t.Context(), userID(bob)))
			w.terminals[group].hearsPosition(t, from, bob, lip.ReasonEmergency)
			w.terminals[colleague].hearsPosition(t, from, bob, lip.ReasonEmergency)
			w.terminals[dispatcher].heardNoMore(t)
		})
	}
}

func TestTheDomainChoosesTheLMS(t *testing.T) {
	t.Parallel()
	const carol, carolID, identity = 7005, "sip:carol@fire.example.org", "sip:lms@fire.example.org"
	second, err := lms.New(lms.Config{
		Identity: identity, Listen: "tcp://" + rig.FreeAddress(t), Gateway: "tcp://" + rig.FreeAddress(t), Users: []lms.User{{ID: carolID, Position: lima}},
	})
	testenv.Must(t, err)
	t.Cleanup(second.Close)
	w := start(t, setting{bearers: link, peers: fmt.Sprintf("{name: fire, identity: %q, address: %q}", identity, second.Address())})
	testenv.Must(t, second.SetGateway(w.gateway.SIP[0]))
	w.gateway.Do("map", "add", carolID, "7005", "--home", "mc")

	d := w.terminals[dispatcher]
	testenv.Must(t, d.SendLIP(carol, whereIs()))
	position, located := hears[lip.Report](t, d, carol).Position()
	at(t, position, located, lima, lmsUncertainty)
	w.asked.lacks(t, "a question at the wrong LMS", anyone)
	testenv.Must(t, d.SendLIP(alice, whereIs()))
	d.hearsPosition(t, alice, alice, lip.ReasonRequest)
}

func TestLocateCommandFindsAnMCUser(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link})
	for name, user := range map[string]idmap.ISSI{userID(alice): alice, "7002": bob} {
		var got struct{ Latitude, Longitude float64 }
		testenv.Must(t, json.Unmarshal([]byte(w.gateway.Do("locate", name, "--json")), &got))
		at(t, geo.Position{Point: geo.Point{Lat: got.Latitude, Lon: got.Longitude}}, true, places[user], lmsUncertainty)
	}
	if r := w.gateway.Try("locate", userID(noFix)); r.Status == 0 || !strings.Contains(r.Stderr, "no position") {
		t.Errorf("got %+v", r)
	}
}
