package radio

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goccy/go-yaml"
	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const berlin = "0A00972842564542FFE81"

func TestConfigErrors(t *testing.T) {
	for text, want := range map[string]string{
		"profiles: {lip: {}}":                                           "profiles.lip: is built in",
		"profiles: {A b: {}}":                                           "profiles.A b: a name has",
		"profiles: {a: {}, b: {extends: a}}":                            "profiles.b.extends: must be one of lip, lip-dimetra,",
		"profiles: {a: {extends: lrrp, commands: [enable]}}":            `profiles.a.commands[0]: must be one of locate, triggers, not "enable"`,
		"profiles: {a: {triggers: [interval, once]}}":                   "profiles.a.triggers[1]: must be one of",
		"profiles: {a: {report: tall}}":                                 "profiles.a.report: must be",
		"profiles: {a: {extends: lrrp, extra_bit: true}}":               "profiles.a.extra_bit: is only for LIP",
		"profiles: {a: {max_age: 10ms}}":                                "profiles.a.max_age:",
		"profiles: {a: {extends: lrrp, copy_to: 1}}":                    "profiles.a.copy_to: is only for LIP",
		"profiles: {a: {extends: simple-location, commands: [locate]}}": "profiles.a.commands: simple-location has none",
		"emergency_statuses: [0, 0xFE00]":                               "emergency_statuses[1]: 0xfe00 is the network's acknowledgement",
		"controllers: [0]":                                              "controllers[0]: must be an ISSI",
		"relays: [1, 16777216]":                                         "relays[1]: must be an ISSI",
	} {
		var c Config
		if err := yaml.Unmarshal([]byte(text), &c); err != nil {
			t.Fatal(err)
		}
		if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestReload(t *testing.T) {
	r := newRig(t)
	if err := r.source.Reload(Config{Relays: []idmap.ISSI{0}}); err == nil || !r.source.HasProfile("custom") {
		t.Errorf("a bad configuration gave %v, and must keep the old one", err)
	}
	next := Config{Profiles: map[string]Profile{"gone": {Extends: "lrrp"}, "custom": {Commands: []string{}}}}
	if err := r.source.Reload(next); err != nil || !next.HasProfile("gone") || !next.HasProfile("") || next.HasProfile("other") {
		t.Fatal(err, next.ProfileNames())
	}
	equal(t, "new profile", r.source.Capabilities(r.mapping(orphanRadio)), r.source.Capabilities(r.mapping(lrrpRadio)))
	equal(t, "no commands", r.source.Capabilities(r.mapping(customRadio)), iwf.Capabilities{})
}

func TestListeningNeverTransmits(t *testing.T) {
	r := newRig(t)
	for _, issi := range []idmap.ISSI{listenRadio, orphanRadio, simpleRadio} {
		for op := iwf.OpLocate; op <= iwf.OpAcknowledge; op <<= 1 {
			if sent, err := r.command(issi, iwf.Command{Op: op, Triggers: []iwf.Trigger{everyMinute}}); len(sent) > 0 || !errors.Is(err, iwf.ErrUnsupported) {
				t.Errorf("command %d: sent %v, %v", op, sent, err)
			}
		}
		for _, m := range []sds.Message{fromHex(wantsReceipt), r.lip(&lip.TemporaryControlRequest{WantAck: true})} {
			r.one(issi, m)
			equal(t, "on the air", r.onAir(), "")
		}
	}
}

func TestAnUnexpectedProtocolIsDeliveredAndShown(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		from      idmap.ISSI
		sds, want string
	}{
		{lipRadio, berlin, ""},
		{tlRadio, wantsReceipt, ""},
		{lrrpRadio, berlin, "the radio reports in LIP, but its profile lrrp is for LRRP"},
		{lipRadio, wantsReceipt, "the radio reports in LRRP with SDS-TL, but its profile lip is for LIP"},
		{orphanRadio, berlin, "the radio's profile is not defined, so nothing is sent to it"},
	} {
		if m := r.one(c.from, fromHex(c.sds)); !m.Report.Located || m.Problem != c.want || !strings.Contains(r.log.String(), c.want) {
			t.Errorf("%+v gives %+v", c, m)
		}
	}
}

func TestRequestsGoToTheRequesters(t *testing.T) {
	r := newRig(t)
	viaTL := fromHex("830407800503230151")
	viaTL.To = mcUser
	for _, from := range []idmap.ISSI{stranger, dispatcher} {
		equal(t, "LIP", r.from(from, fromHex("0A4580")), nil)
		equal(t, "LRRP", r.from(from, viaTL), nil)
		equal(t, "receipts", len(r.sent), map[idmap.ISSI]int{dispatcher: 1}[from])
	}
	equal(t, "the receipt's source", r.sent[0].Message.From, mcUser)
	equal(t, "requests", r.requests[2:], []string{"immediate request", "Immediate-Location-Request"})
}

func TestBadPDUsAreCountedAndLoggedSparingly(t *testing.T) {
	reader, before := metric.NewManualReader(), otel.GetMeterProvider()
	otel.SetMeterProvider(metric.NewMeterProvider(metric.WithReader(reader)))
	defer otel.SetMeterProvider(before)
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		for range 100 {
			if m := r.one(lipRadio, fromHex(berlin[:14])); m.HasReport || !strings.Contains(m.Problem, "latitude needs 24 bits at bit 29") {
				t.Fatalf("got %+v", m)
			}
		}
		time.Sleep(logEvery)
		equal(t, "from a stranger", r.from(stranger, fromHex("03809213B14EC01BB5FF0")), nil)
		equal(t, "a text message", r.from(lipRadio, fromHex("8204016869")), nil)
		log := r.log.String()
		if strings.Count(log, "\n") != logBurst+1 || !strings.Contains(log, "unlogged_before=90") || strings.Contains(log, berlin[2:10]) {
			t.Errorf("the log is\n%s", log)
		}
	})
	var metrics metricdata.ResourceMetrics
	if err := reader.Collect(t.Context(), &metrics); err != nil {
		t.Fatal(err)
	}
	counts := map[string]int64{}
	for _, point := range metrics.ScopeMetrics[0].Metrics[0].Data.(metricdata.Sum[int64]).DataPoints {
		kind, _ := point.Attributes.Value("kind")
		counts[kind.AsString()] = point.Value
	}
	equal(t, "counts", counts, map[string]int64{"unreadable": 101, "other-protocol": 1})
}

func TestTapShowsBothDirections(t *testing.T) {
	r := newRig(t)
	events, stop := r.hub.Listen(lrrpRadio)
	defer stop()
	r.from(lipRadio, fromHex(berlin))
	r.send(lrrpRadio, iwf.Command{Op: iwf.OpLocate})
	r.from(lrrpRadio, fromHex(berlin[:14]))
	if e := <-events; e.Inbound || e.Party != "2005" || e.Summary != "LRRP Immediate-Location-Request" || !strings.Contains(e.Detail, "<request-id>") {
		t.Errorf("got %+v", e)
	}
	if e := <-events; !e.Inbound || e.Summary != "unreadable LIP" {
		t.Errorf("got %+v", e)
	}
}

func TestAShortReportAllocatesNothing(t *testing.T) {
	r, m := newRig(t), fromHex(berlin)
	r.one(lipRadio, m)
	m.From = lipRadio
	equal(t, "allocations", testing.AllocsPerRun(100, func() {
		r.heard = r.heard[:0]
		r.source.Receive("pei", m)
	}), 0)
}

func BenchmarkReceive(b *testing.B) {
	for name, m := range map[string]sds.Message{
		"short": fromHex(berlin), "long": fromHex("0A4EC8F2B1574BA29B7E8C60183D1FC4410"),
		"lrrp": fromHex("03801313232F341F8893000F6640A902930688FD0B5672"),
	} {
		b.Run(name, func(b *testing.B) {
			r := newRig(b)
			m.From = lipRadio
			if name == "lrrp" {
				m.From = lrrpRadio
			}
			b.ReportAllocs()
			for b.Loop() {
				r.heard = r.heard[:0]
				r.source.Receive("pei", m)
			}
		})
	}
}

// FuzzReceive checks that nothing a listened-to radio sends is answered, credited to
// another, dated in the future, or shown as ambience listening.
func FuzzReceive(f *testing.F) {
	r := newRig(f)
	for _, m := range []sds.Message{
		fromHex(berlin), fromHex(wantsReceipt), r.lip(longReport(24, lip.Terminal{Type: lip.AddressSSI, SSI: uint32(listenRadio)})),
		r.lip(&lip.BacklogResponse{Reports: []lip.Report{longReport(24)}}), r.lip(&lip.AddTriggersResponse{Result: 25, Elements: lip.Elements{ambience}}),
	} {
		f.Add(m.Data, uint8(-m.Bits&7))
	}
	f.Fuzz(func(t *testing.T, data []byte, spare uint8) {
		r := newRig(t)
		events, stop := r.hub.Listen(tap.Everyone)
		defer stop()
		for _, m := range r.from(listenRadio, sds.Message{Data: data, Bits: 8*len(data) - int(spare%8)}) {
			if report := m.Report; m.ISSI != listenRadio || report.Time.After(report.Received) || report.Located && !report.Position.Valid() {
				t.Fatalf("got %+v", m)
			}
		}
		equal(t, "on the air", r.onAir(), "")
		for len(events) > 0 {
			if e := <-events; strings.Contains(e.Summary+e.Detail, "24  "+lip.ReasonAmbienceListening.String()) {
				t.Fatalf("the tap shows %+v", e)
			}
		}
	})
}
