package sipmc_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	engineData, engineVideo = "sip:e7@data.example.org", "sip:e7@video.example.org"
	commanderData           = "sip:commander@data.example.org"
	periodic                = `<Configuration><TriggeringCriteria><PeriodicReport TriggerId="t">30</PeriodicReport></TriggeringCriteria></Configuration>`
)

// giveIDs gives a user IDs in MCData and MCVideo.
func (r *rig) giveIDs(user, data, video string) {
	r.Helper()
	m, _ := r.directory.ByID(user)
	m.MCDataID, m.MCVideoID = data, video
	_, err := r.directory.Update(r.Context(), m, "")
	testenv.Must(r, err)
}

// inService returns a MESSAGE that is written out by hand.
func inService(service, uri, requester, inner string) string {
	return message(uri, "P-Asserted-Identity: <"+requester+">\r\n", "application/vnd.3gpp."+service+"-location-info+xml",
		`<location-info xmlns="urn:3gpp:ns:`+service+`LocationInfo:1.0">`+inner+`</location-info>`)
}

// take answers the next MESSAGE with 200, and wants some texts in its headers or body.
func (w *wire) take(texts ...string) {
	w.Helper()
	m := w.hear()
	w.say(m.response(200, ""))
	for _, text := range texts {
		if whole := fmt.Sprint(m.start, m.header, string(m.body)); !strings.Contains(whole, text) {
			w.Errorf("no %s in %s", text, whole)
		}
	}
}

func marksOf(service, target string) []string {
	return []string{
		"P-Asserted-Service:[urn:urn-7:3gpp-service.ims.icsi." + service + "]", "ims.icsi." + service + `";require;explicit`,
		"application/vnd.3gpp." + service + "-location-info+xml", `"urn:3gpp:ns:` + service + `LocationInfo:1.0"`,
		"<" + service + "-reporting-uri>" + target + "<", "<iwf:technology>TETRA</iwf:technology>",
	}
}

func TestARequestIsAnsweredInTheServiceThatAsked(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer)
	r.giveIDs(engine, engineData, engineVideo)
	asker := r.dial("tcp")
	var peer *wire
	for _, c := range []struct{ service, asked, named string }{
		{"mcptt", engine, engine}, {"mcdata", engineData, engineData}, {"mcvideo", engineVideo, engineVideo},
		{"mcdata", engine, engineData}, {"mcptt", engineVideo, engine},
		{"mcptt", medic, medic}, {"mcdata", medic, medic}, {"mcvideo", medic, medic}, // who has one ID
	} {
		asker.expect(inService(c.service, c.asked, commander, `<Request RequestId="r" refresh="true"/>`), 200, "")
		if peer == nil {
			peer = l.accept()
		}
		peer.take(append(marksOf(c.service, c.named), "To:[<"+commander+">]")...)
	}
}

func TestEachServiceHasItsOwnSubscription(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) { r.config.Peers[0].Batch = 10 })
	r.giveIDs(engine, engineData, "")
	asker := r.dial("tcp")
	asker.expect(inService("mcptt", engine, commander, periodic), 200, "")
	asker.expect(inService("mcdata", engineData, commander, periodic), 200, "")
	r.radioReports(2001, iwf.ReasonInterval)
	peer := l.accept()
	var types []string
	for range 2 {
		m := peer.hear()
		peer.say(m.response(200, ""))
		types = append(types, m.header.Get("Content-Type"))
	}
	if slices.Sort(types); !slices.Equal(types, []string{mcx.MCData.LocationType(), mcx.TypeLocation}) {
		t.Errorf("got %v", types)
	}
	asker.expect(inService("mcptt", engine, commander, `<Configuration/>`), 200, "")
	if left := r.gateway.SubscriptionsOf(engine); len(left) != 1 {
		t.Fatalf("a cancel in MCPTT left %+v", left)
	}
	r.radioReports(2001, iwf.ReasonEmergency)
	peer.take(append(marksOf("mcdata", engineData), `ReportType="Emergency"`)...)
}

func TestPolicyTakesAUsersIDsForOneUser(t *testing.T) {
	t.Parallel()
	r := newRig(t, inMode(lms.Server))
	r.giveIDs(engine, engineData, engineVideo)
	r.giveIDs(commander, commanderData, "")
	w := r.dial("tcp")
	refusals := map[string][2]string{"mcptt": {"193 ", "194 "}, "mcdata": {"245 ", "246 "}, "mcvideo": {"192 ", "193 "}}
	for _, deny := range []iwf.Rule{
		{Targets: []string{engine}}, {Targets: []string{engineData}}, {Targets: []string{"sip:*@video.example.org"}},
		{Requesters: []string{commander}}, {Requesters: []string{commanderData}},
	} {
		deny.Effect = "deny"
		testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{deny, {Effect: "allow"}}))
		for service, codes := range refusals {
			for _, target := range []string{engine, engineData, engineVideo} {
				for _, requester := range []string{commander, commanderData} {
					w.expect(inService(service, target, requester, `<Request/>`), 403, codes[0]+"not authorised")
					w.expect(inService(service, target, requester, periodic), 403, codes[1]+"not authorised")
				}
			}
		}
	}
	w.expect(inService("mcdata", engineData, "sip:other@mc.example.org", `<Request RequestId="r"/>`), 200, "")
	w.expect(inService("mcdata", engineData, "tel:+15550100;subscription=x", `<Request/>`), 404, "141 ")
	w.expect(inService("mcdata", lms.DefaultGatewayIdentity, commander, `<Request/>`), 403, "244 no target given")
	w.expect(inService("mcvideo", lms.DefaultGatewayIdentity, commander, `<Request/>`), 403, "191 no target given")
}

func TestASubscriptionStopsWhenItsRequesterTurnsOutToBeDenied(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(r *rig) { r.config.Peers[0].Emergencies = new(false) })
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Requesters: []string{commander}}, {Effect: "allow"}}))
	w := r.dial("tcp")
	w.expect(inService("mcdata", engine, commanderData, periodic), 200, "")
	watchers := func() int {
		state, err := r.gateway.Inspect(t.Context(), 2001)
		testenv.Must(t, err)
		return len(state.Plan)
	}
	if watchers() == 0 {
		t.Fatal("the radio is not tracked")
	}
	r.giveIDs(commander, commanderData, "")
	if watchers() != 0 {
		t.Error("the radio is still tracked for a requester who may not")
	}
}

func TestAPeersOwnService(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) { r.config.Peers[0].Service = "mcdata" })
	r.giveIDs(engine, engineData, "")
	r.giveIDs(commander, commanderData, "")
	r.radioReports(2001, iwf.ReasonEmergency)
	peer := l.accept()
	peer.take(marksOf("mcdata", engineData)...)

	_, err := r.gateway.Request(t.Context(), iwf.Request{Watcher: console, Targets: []string{commander}})
	testenv.Must(t, err)
	m := peer.hear()
	if want := "<mcdataURI>" + commanderData + "</mcdataURI></mcdata-request-uri>"; !strings.Contains(string(m.body), want) {
		t.Errorf("no %s in %s", want, m.body)
	}
	peer.say(m.response(403, "Warning: 399 core \"244 invalid location request target client list\"\r\n"))
	if n := next(t, r.notified); n.Report.Cause != iwf.CauseRefused || !strings.Contains(r.adapter.Status()[0].LastRefusal.Advice, "resource list") {
		t.Errorf("warning 244 brought %+v, %+v", n, r.adapter.Status())
	}
}

func TestADomainHasAServerForEachService(t *testing.T) {
	t.Parallel()
	const video = "sip:mcvideo@mc.example.org"
	r := newRig(t, func(r *rig) {
		r.config.Peers = append(r.config.Peers,
			peering.PeerConfig{Name: "video", Identity: video, Service: "mcvideo"},
			peering.PeerConfig{Name: "other", Identity: "sip:mcvideo@other.example.org", Service: "mcvideo"})
	})
	r.giveIDs(commander, "", "sip:camera@mc.example.org")
	report := strings.ReplaceAll(reportOf("sip:camera@mc.example.org", `ReportType="Emergency"`, ""), "mcptt", "mcvideo")
	w := r.dial("tcp")
	w.expect(inService("mcvideo", lms.DefaultGatewayIdentity, "sip:mcvideo@other.example.org", report), 403, "192 ")
	w.expect(inService("mcvideo", lms.DefaultGatewayIdentity, video, report), 200, "")
	if n := next(t, r.notified); n.Target != commander || !n.Report.Emergency || !n.Report.Located {
		t.Errorf("got %+v", n)
	}
}

func TestRadiosRegisterInThePeersService(t *testing.T) {
	t.Parallel()
	l := listen(t)
	r := newRig(t, l.asPeer, func(r *rig) {
		r.config.Peers[0].Mode, r.config.Peers[0].Service = "client", "mcdata"
		r.beforeStart = func() { r.giveIDs(engine, engineData, "") }
	})
	peer, registered := l.accept(), map[string]bool{}
	for len(registered) < 3 {
		m := peer.hear()
		peer.say(m.response(200, ""))
		if contact := m.header.Get("Contact"); contact != "" {
			registered[m.header.Get("To")] = strings.Contains(contact, `;+g.3gpp.mcdata;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata"`)
		}
	}
	if !registered["<"+engineData+">"] || !registered["<"+medic+">"] {
		t.Fatalf("got %v", registered)
	}
	r.gateway.Receive(iwf.Message{ISSI: 2001, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{Reason: iwf.ReasonEmergency}})
	for {
		m := peer.hear()
		peer.say(m.response(200, ""))
		if !strings.HasPrefix(m.start, "MESSAGE") {
			continue
		}
		if !strings.Contains(m.header.Get("From"), engineData) || m.header.Get("Content-Type") != mcx.MCData.LocationType() {
			t.Errorf("got %v", m.header)
		}
		return
	}
}
