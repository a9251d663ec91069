package sipmc_test

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	gateway   = lms.DefaultGatewayIdentity
	subscribe = `<Configuration><TriggeringCriteria><PeriodicReport TriggerId="p">60</PeriodicReport></TriggeringCriteria></Configuration>`
)

func listing(t *testing.T, targets ...string) string {
	body, contentType, err := mcx.Body{Document: mcx.Document{Requests: []mcx.Request{{ID: "r"}}}, Targets: targets}.Append(nil, mcx.Release18)
	if err != nil {
		t.Fatal(err)
	}
	return message(gateway, "", contentType, string(body))
}

func TestEachRefusalNamesItsCause(t *testing.T) {
	r := newRig(t, func(r *rig) {
		r.config.Limits.Body, r.config.Limits.XMLDepth, r.core.Limits.TargetsPerRequest = 2000, 8, 3
		r.config.Peers[0].Domains = []string{"MC.example.org"}
	})
	r.add(idmap.Mapping{MCID: "sip:radio@mc.example.org", ISSI: 2003}, idmap.Mapping{MCID: "sip:a@other.example.org", ISSI: 7002, Home: idmap.HomeMC})
	testenv.Must(r, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{medic}}, {Effect: "allow"}}))
	for _, transport := range []string{"tcp", "udp"} {
		w := r.dial(transport)
		w.expect(plain(engine, "", "<Request>"), 400, `399 tetra.example.org "malformed XML`)
		w.expect(message(engine, "", mcx.TypeLocation, "<!DOCTYPE x>"+document("<Request/>")), 400, "DTD")
		w.expect(plain(engine, "", strings.Repeat("<a>", 8)+strings.Repeat("</a>", 8)), 400, "deeper than 8")
		w.expect(plain(engine, "", `<Report><CurrentLocation><CurrentCoordinate><latitude type="Encrypted"/></CurrentCoordinate></CurrentLocation></Report>`), 400, "encrypted")
		w.expect(plain(engine, "", strings.Replace(subscribe, "60", "0", 1)), 400, "the interval must be")
		w.expect(plain(engine, "Expires: soon\r\n", subscribe), 400, "Expires")
		w.expect(plain(engine, "Max-Forwards: many\r\n", reportOf(commander, "", "")), 400, "header is malformed")
		w.expect(strings.Replace(plain(engine, "", "<Request/>"), "Call-ID", "X", 1), 400, "Call-ID")
		w.expect(plain(gateway, "", "<Request/>"), 403, `"192 `)
		w.expect(plain("sip:iwf@127.0.0.1:5060", "", "<Request/>"), 403, `"192 `)
		w.expect(plain(medic, "", "<Request/>"), 403, `"193 `)
		w.expect(plain(commander, "", subscribe), 403, `"193 `)
		w.expect(listing(t, stranger, medic), 403, `"141 `)
		w.expect(plain(stranger, "", subscribe), 404, `"141 unknown target: `+stranger)
		w.expect(listing(t, "a\"b\\\r\nX-Injected: 1"), 404, `a\"b\\??X-Injected: 1"`)
		w.expect(plain(gateway, "", reportOf("sip:radio@mc.example.org", "", "")), 403, "comes from TETRA")
		w.expect(plain(gateway, "", reportOf("sip:a@other.example.org", "", "")), 403, "domain")
		w.expect(plain(gateway, "", reportOf("sip:b@mc.example.org", "", "")), 404, `"141 `)
		w.expect(plain(gateway, "", reportOf("", "", "")), 403, `"192 `)
		w.expect(strings.ReplaceAll(plain(engine, "", ""), "MESSAGE", "PUBLISH"), 405, "MESSAGE")
		w.expect(plain(engine, "", strings.Repeat(" ", 2000)), 413, "where 2000 are allowed")
		w.expect(listing(t, engine, engine, engine, engine), 413, "4 targets")
		w.expect(plain(engine, "", strings.Repeat("<Request/>", 17)), 413, "17 Requests")
		if m := w.expect(message(engine, "", "text/plain", "where?"), 415, "text/plain"); !strings.Contains(m.header.Get("Accept"), mcx.TypeLocation) {
			t.Errorf("headers %v", m.header)
		}
		w.expect(plain(engine, "Content-Encoding: gzip\r\n", "<Request/>"), 415, "Content-Encoding")
		w.expect(plain(engine, "Require: precondition\r\n", "<Request/>"), 420, "extension")
		w.expect(strings.ReplaceAll(plain(gateway, "", ""), "MESSAGE", "OPTIONS"), 200, "")
	}
	if r.locates.Load() != 0 || len(r.notified) != 0 || strings.Contains(r.log.String(), "4473924") {
		t.Errorf("%d radios asked, %d notifications, log:\n%s", r.locates.Load(), len(r.notified), r.log.String())
	}
}

func TestNothingUnstoredIsAcknowledged(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	r.store.SetDown(true)
	request := plain(engine, "", subscribe)
	if m := w.expect(request, 503, "unavailable"); m.header.Get("Retry-After") == "" {
		t.Errorf("headers %v", m.header)
	}
	r.store.SetDown(false)
	w.expect(request, 200, "")
}

func TestRetransmissionActsOnce(t *testing.T) {
	r := newRig(t)
	w := r.dial("udp")
	request := listing(t, engine, stranger)
	first := w.expect(request, 200, stranger)
	next(t, r.reports)
	if second := w.expect(request, 200, stranger); second.header.Get("To") != first.header.Get("To") || r.locates.Load() != 1 {
		t.Errorf("asked %d times; %v, then %v", r.locates.Load(), first.header, second.header)
	}
}

func TestMessagesSentWithoutWaitingActInOrder(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	// The padding makes the first of each pair the slower to parse.
	padding := strings.Repeat("<anyExt/>", 200)
	for range 20 {
		w.say(plain(engine, "", padding+subscribe) + plain(engine, "", "<Request>") + plain(engine, "", "<Configuration/>"))
		for range 3 {
			w.hear()
		}
		if left := r.gateway.SubscriptionsOf(engine); len(left) > 0 {
			t.Fatalf("the cancel overtook %+v", left)
		}
	}
	for range 20 {
		talk := "<TriggerId>iwf-group-call</TriggerId>"
		w.say(plain(gateway, "", padding+reportOf(commander, "", talk)) + plain(gateway, "", strings.Replace(reportOf(commander, "", talk), "93206", "0", 1)))
		if first, second := next(t, r.notified), next(t, r.notified); first.Report.Position.Lon < second.Report.Position.Lon {
			t.Fatal("the second Report overtook the first")
		}
	}
}

func TestBodiesReadAlikeInEveryEncoding(t *testing.T) {
	r := newRig(t)
	const id = "größe-€"
	text := `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + document("\r\n"+`<Request RequestId="`+id+`"/>`+"\r\n")
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + engine + `"/></list></resource-lists>`
	for _, e := range []encoding.Encoding{
		unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		part := func(mediaType, text string) (alone, inMultipart string) {
			alone, err := e.NewEncoder().String(text)
			testenv.Must(r, err)
			return alone, "--b\r\nContent-Type: " + mediaType + "\r\n\r\n" + alone + "\r\n"
		}
		alone, location := part(mcx.TypeLocation, text)
		_, targets := part(mcx.TypeResourceList, list)
		for _, transport := range []string{"tcp", "udp"} {
			for _, request := range []string{
				message(engine, "", mcx.TypeLocation, alone), message(gateway, "", "multipart/mixed;boundary=b", targets+location+"--b--"),
			} {
				r.dial(transport).expect(request, 200, "")
				if got := next(t, r.reports); got.ID != id || got.Target != engine {
					t.Errorf("%v over %s: %+v", e, transport, got)
				}
			}
		}
	}
}

func TestStreamsAreReadInAnyPieces(t *testing.T) {
	r := newRig(t)
	w := r.dial("tcp")
	w.say("\r\n\r\n")
	if pong, err := w.in.ReadLine(); pong != "" || err != nil {
		t.Fatalf("got %q, %v", pong, err)
	}
	compact := strings.NewReplacer("Content-Length: ", "l:", "Content-Type:", "c:", "Via:", "v:", "From:", "f:", "Call-ID:", "i:").Replace(plain(engine, "", "<Request/>"))
	for _, c := range []byte(compact) {
		w.say(string(c))
	}
	w.say(plain(engine, "", "<Request/>") + plain(engine, "", subscribe))
	testenv.Must(r, w.Conn.(*net.TCPConn).CloseWrite())
	for range 3 {
		if m := w.hear(); m.start != "SIP/2.0 200 OK" {
			t.Errorf("got %s %v", m.start, m.header)
		}
	}
}

func TestStreamsThatCannotBeFramedAreAnsweredAndClosed(t *testing.T) {
	r := newRig(t)
	for warning, request := range map[string]string{
		"Content-Length is": strings.Replace(message(engine, "", "a/b", ""), "Content-Length", "X", 1),
		"malformed":         message(engine, "Content-Length: 5\r\n", "a/b", ""),
	} {
		w := r.dial("tcp")
		w.expect(request, 400, warning)
		if _, err := w.in.ReadLine(); !errors.Is(err, io.EOF) {
			t.Errorf("got %v", err)
		}
	}
	r.dial("tcp").expect(message(engine, "X: "+strings.Repeat("x", 1<<15), "", "")[:1<<15], 513, "headers")
}

func TestHeadersAloneMakeNoPeer(t *testing.T) {
	r := newRig(t, func(r *rig) { r.config.Peers[0].Address = "tcp://127.0.0.2:1" })
	request := plain(engine, "P-Asserted-Identity: <"+lms.DefaultIdentity+">\r\n", subscribe)
	r.dial("tcp").expect(request, 403, "unknown peer")
	r.dial("udp").expect(request, 403, "unknown peer")

	w := r.dial("udp")
	r.config.Peers[0].Sources = []string{"127.0.0.0/31"}
	testenv.Must(r, r.adapter.Reload(r.config))
	w.expect(request, 200, "")

	r.config.Peers[0].Sources = []string{"here"}
	if err := r.adapter.Reload(r.config); err == nil {
		t.Error("a bad source was taken")
	}
	w.expect(plain(engine, "", subscribe), 200, "")

	r.config.Peers = nil
	testenv.Must(r, r.adapter.Reload(r.config))
	w.expect(plain(engine, "", subscribe), 403, "unknown peer")
}

func TestHeadersChooseAmongPeersOfOneHost(t *testing.T) {
	r := newRig(t, func(r *rig) {
		r.config.Peers = []peering.PeerConfig{
			{Name: "north", Identity: "sip:lms@north.example.org"}, {Name: "south", Identity: "sip:lms@south.example.org"},
			{Name: "far", Identity: "sip:lms@far.example.org", Address: "tcp://127.0.0.2:1"},
		}
	})
	w := r.dial("tcp")
	w.expect(plain(engine, "P-Asserted-Identity: <sip:lms@far.example.org>\r\n", subscribe), 403, "several peers")
	w.expect(plain(engine, "P-Asserted-Identity: <sip:lms@south.example.org>\r\n", subscribe), 200, "")
	if all := r.gateway.SubscriptionsOf(engine); len(all) != 1 || all[0].Watcher.Sink != "south" {
		t.Errorf("got %+v", all)
	}
}

func TestCertificatePeersNeedTheirCertificate(t *testing.T) {
	r := newRig(t, withTLS)
	r.dial("tcp").expect(plain(engine, "", subscribe), 403, "unknown peer")
	r.ok(r.lms.Cancel(t.Context(), engine))

	r.config.Peers[0].CertificateNames = []string{"another"}
	testenv.Must(r, r.adapter.Reload(r.config))
	if response, err := r.lms.Cancel(t.Context(), engine); response.Status != 403 {
		t.Errorf("a name that was withdrawn: %v, %v", response, err)
	}

	foreign := tlstest.NewAuthority(t).Issue("another")
	foreign.CA = r.config.TLS.CA
	outsider, err := lms.New(lms.Config{Listen: "tls://127.0.0.1:0", Gateway: "tls://" + r.address("tls"), TLS: foreign})
	testenv.Must(r, err)
	defer outsider.Close()
	if response, err := outsider.Cancel(t.Context(), engine); err == nil {
		t.Errorf("another authority's certificate: %v", response)
	}
}

func TestAStartingGatewayRefusesAtOnceAndKeepsEmergencies(t *testing.T) {
	var w *wire
	r := newRig(t, func(r *rig) {
		r.beforeStart = func() {
			w = r.dial("tcp")
			w.say(plain(gateway, "", reportOf(commander, `ReportType="Emergency"`, "")))
			w.expect(plain(engine, "", subscribe), 503, "starting")
		}
	})
	if m, n := w.hear(), next(t, r.notified); m.start != "SIP/2.0 200 OK" || !n.Report.Emergency || len(r.gateway.SubscriptionsOf(engine)) > 0 {
		t.Errorf("got %s, and %+v", m.start, n)
	}
}

func TestDrainRefusesAllButEmergencies(t *testing.T) {
	r := newRig(t)
	testenv.Must(r, r.adapter.Drain(t.Context()))
	w := r.dial("tcp")
	w.expect(plain(engine, "", subscribe), 503, "shutting down")
	w.expect(strings.ReplaceAll(plain(gateway, "", ""), "MESSAGE", "OPTIONS"), 503, "shutting down")
	w.expect(plain(gateway, "", reportOf(commander, `ReportType="Emergency"`, "")), 200, "")
}

func TestConfigErrorsStartWithTheKey(t *testing.T) {
	for key, change := range map[string]func(*mc.Config, *peering.PeerConfig){
		"identity:":                   func(c *mc.Config, _ *peering.PeerConfig) { c.Identity = "" },
		"listen[0]:":                  func(c *mc.Config, _ *peering.PeerConfig) { c.Listen = []string{"tls://:5061"} },
		"limits.rate:":                func(c *mc.Config, _ *peering.PeerConfig) { c.Limits.Rate = -1 },
		"peers[1].name:":              func(c *mc.Config, p *peering.PeerConfig) { c.Peers = append(c.Peers, *p) },
		"peers[0].name:":              func(_ *mc.Config, p *peering.PeerConfig) { p.Name = iwf.OperatorSink },
		"peers[0].identity:":          func(_ *mc.Config, p *peering.PeerConfig) { p.Identity = "sip:a@b\r\nX: 1" },
		"peers[0].address:":           func(_ *mc.Config, p *peering.PeerConfig) { p.Address = "127.0.0.1:5070" },
		"peers[0].batch:":             func(_ *mc.Config, p *peering.PeerConfig) { p.Batch, p.Release = 2, 17 },
		"peers[0].details[0]:":        func(_ *mc.Config, p *peering.PeerConfig) { p.Details = []string{"colour"} },
		"peers[0].certificate_names:": func(_ *mc.Config, p *peering.PeerConfig) { p.CertificateNames = []string{"lms"} },
	} {
		c := mc.Config{Identity: gateway, Peers: []peering.PeerConfig{{Name: "lms", Identity: lms.DefaultIdentity, Address: lms.DefaultListen}}}
		change(&c, &c.Peers[0])
		if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), key) {
			t.Errorf("got %v, want %s", err, key)
		}
	}
}
