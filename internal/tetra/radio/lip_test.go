package radio

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

var (
	everyMinute    = iwf.Trigger{Kind: iwf.KindInterval, Value: 60}
	everyMinuteLIP = lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: 1}
	ambience       = lip.Trigger{Type: lip.ReasonAmbienceListening, Recurring: true}
)

func longReport(reason lip.Reason, elements ...lip.Element) *lip.LongReport {
	r := lip.NewLongReport(oslo, lip.TimeData{}, reason)
	r.Elements = elements
	return r
}

func withoutParams(triggers []iwf.Trigger) []iwf.Trigger {
	for i := range triggers {
		triggers[i].Params = ""
	}
	return triggers
}

func TestLIPCommands(t *testing.T) {
	r := newRig(t)
	const all = iwf.DetailAltitude | iwf.DetailVelocity | iwf.DetailAccuracy
	wants := lip.Elements{lip.WantDirection{}, lip.WantPosition{WithUncertainty: true}, lip.WantVelocity{}, lip.WantAltitude{WithUncertainty: true}}
	fresh := lip.Elements{lip.MaxAgeOf(4 * time.Second)}
	for _, c := range []struct {
		to      idmap.ISSI
		command iwf.Command
		want    lip.PDU
	}{
		{lipRadio, iwf.Command{Op: iwf.OpLocate, Details: iwf.DetailVelocity}, &lip.ImmediateRequest{ReportType: lip.ReportShort, Elements: fresh}},
		{lipRadio, iwf.Command{Op: iwf.OpLocate, Details: all}, &lip.ImmediateRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: slices.Concat(wants, fresh)}},
		{hostRadio, iwf.Command{Op: iwf.OpDetails, Details: all}, &lip.ParametersRequest{WantAck: true, ReportType: lip.ReportLongTimeOfPosition, Elements: wants}},
		{
			lipRadio, iwf.Command{Op: iwf.OpAdd, Triggers: []iwf.Trigger{everyMinute, {Kind: iwf.KindTalk}}},
			&lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportShort, Elements: lip.Elements{everyMinuteLIP, lip.Trigger{Type: lip.ReasonPTT, Recurring: true}}},
		},
		{
			lipRadio, iwf.Command{Op: iwf.OpRemove, Triggers: []iwf.Trigger{everyMinute}},
			&lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{lip.Removal{Triggers: []lip.Trigger{{Type: lip.ReasonInterval}}}}},
		},
		{lipRadio, iwf.Command{Op: iwf.OpRead}, &lip.ReportTriggersRequest{}},
		{lipRadio, iwf.Command{Op: iwf.OpEnable}, &lip.EnableRequest{WantAck: true, Flags: lip.FlagReporting}},
		{lipRadio, iwf.Command{Op: iwf.OpEnable, Recording: true}, &lip.EnableRequest{WantAck: true, Flags: lip.FlagReporting | lip.FlagBacklog}},
		{lipRadio, iwf.Command{Op: iwf.OpDisable, Recording: true}, &lip.EnableRequest{WantAck: true, Flags: lip.FlagBacklog}},
		{hostRadio, iwf.Command{Op: iwf.OpEnable}, &lip.EnableRequest{WantAck: true, Flags: lip.FlagReporting | lip.FlagBacklog}},
		{dimetraRadio, iwf.Command{Op: iwf.OpEnable}, &lip.EnableRequest{WantAck: true, Flags: lip.FlagReporting}},
		{lipRadio, iwf.Command{Op: iwf.OpDisable}, &lip.EnableRequest{WantAck: true}},
		{pollRadio, iwf.Command{Op: iwf.OpBacklog}, &lip.BacklogRequest{Action: lip.BacklogSendAndDelete, Count: 22}},
		{lrrpRadio, iwf.Command{Op: iwf.OpAcknowledge}, &lip.Acknowledgement{}},
		{lipRadio, iwf.Command{Op: iwf.OpRestrict}, &lip.TemporaryControlRequest{WantAck: true}},
		{
			lipRadio, iwf.Command{Op: iwf.OpRestrict, Restriction: iwf.Restriction{MinInterval: 55 * time.Second, Factor: 2.5, For: 15 * time.Minute}},
			&lip.TemporaryControlRequest{WantAck: true, Validity: 9, Elements: lip.Elements{lip.TemporaryParameters{
				{Type: lip.TemporaryDistanceFactor, Factor: 2}, {Type: lip.TemporaryInterval, Interval: 5}, {Type: lip.TemporaryIntervalFactor, Factor: 2},
			}}},
		},
	} {
		if _, err := r.command(c.to, c.command); err != nil {
			t.Fatal(err)
		}
		equal(t, c.want.Name(), r.onAir(), fmt.Sprintf("%X", r.lip(c.want).Data))
	}

	// As seen on the air but for the maximum age of 4 s, and as the Dimetra text has it.
	r.send(dimetraRadio, iwf.Command{Op: iwf.OpLocate})
	equal(t, "standard form", r.onAir(), "0A459C7060")
	r.send(customRadio, iwf.Command{Op: iwf.OpLocate, Details: all, Via: "pei", Priority: iwf.PriorityPolling})
	equal(t, "extra bit", r.onAir(), "0A44CE3A340E14")
	equal(t, "route", fmt.Sprint(r.sent[0].Bearer, " ", r.sent[0].Via, " ", r.sent[0].Priority), "core pei 3")
}

func TestManyCirclesGoInSeveralMessages(t *testing.T) {
	r := newRig(t)
	circles := slices.Repeat([]iwf.Trigger{{Kind: iwf.KindEnter, Center: oslo.Point, Value: 500}}, 30)
	sent, err := r.command(lipRadio, iwf.Command{Op: iwf.OpAdd, Triggers: circles, Details: 7})
	if err != nil || len(sent) != 3 || sent[0].Bits > 1184 {
		t.Errorf("sent %+v, %v", sent, err)
	}
}

func TestFit(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		issi       idmap.ISSI
		kind       iwf.Kind
		asked, got uint32
	}{
		{lipRadio, iwf.KindInterval, 29, 0}, {lipRadio, iwf.KindInterval, 59, 30}, {lipRadio, iwf.KindInterval, 1 << 31, 95400},
		{lipRadio, iwf.KindDistance, 99, 0}, {lipRadio, iwf.KindDistance, 299, 200}, {lipRadio, iwf.KindEnter, 500_000, 0}, {lipRadio, iwf.KindOnce, 1, 0},
		{pollRadio, iwf.KindInterval, 60, 0}, {customRadio, iwf.KindInterval, 59, 0}, {customRadio, iwf.KindInterval, 60, 60}, {customRadio, iwf.KindDistance, 200, 0},
		{lrrpRadio, iwf.KindInterval, 1, 0}, {lrrpRadio, iwf.KindInterval, 7, 7}, {lrrpRadio, iwf.KindDistance, 99, 0}, {lrrpRadio, iwf.KindEnter, 100, 0},
	} {
		got, ok := r.source.Fit(r.mapping(c.issi), iwf.Trigger{Kind: c.kind, Value: c.asked})
		if ok != (c.got != 0) || ok && got.Value != c.got {
			t.Errorf("%+v: got %+v, %v", c, got, ok)
		}
	}
}

func TestAFittedCircleCoversAndReadsBack(t *testing.T) {
	r := newRig(t)
	property.Check(t, func(t *rapid.T) {
		asked := iwf.Trigger{
			Kind: iwf.KindExit, Value: rapid.Uint32Range(1, 400_000).Draw(t, "radius"),
			Center: geo.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "lat"), Lon: rapid.Float64Range(-180, 180).Draw(t, "lon")},
		}
		fitted, ok := r.source.Fit(r.mapping(lipRadio), asked)
		if !ok || float64(fitted.Value) < float64(asked.Value)+fitted.Center.Distance(asked.Center)-1e-6 {
			t.Fatalf("%+v became %+v, %v", asked, fitted, ok)
		}
		sent, _ := r.command(lipRadio, iwf.Command{Op: iwf.OpAdd, Triggers: []iwf.Trigger{fitted}})
		add, err := lip.Decode(sent[0].Data[1:], sent[0].Bits-8)
		if err != nil {
			t.Fatal(err)
		}
		read := r.one(lipRadio, r.lip(&lip.ReportTriggersResponse{Result: lip.ResultReportComplete, Elements: *lip.ElementsOf(add)}))
		if !slices.Equal(withoutParams(read.Answer.Triggers), []iwf.Trigger{fitted}) {
			t.Fatalf("%+v is read back as %+v", fitted, read.Answer.Triggers)
		}
	})
}

func TestLIPReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, now := newRig(t), time.Now()
		timed := func(at time.Time) lip.PDU {
			return lip.NewReport(lip.ReportLongTimeOfPosition, geo.Position{Point: oslo.Point}, at, now, lip.ReasonEmergency)
		}
		point := geo.Position{Point: oslo.Point}
		refusal := func(result lip.Result) lip.PDU {
			return &lip.LongReport{Additional: lip.Additional{Reason: lip.ReasonRequest}, Elements: lip.Elements{result}}
		}
		for why, c := range map[string]struct {
			pdu  lip.PDU
			want iwf.Report
		}{
			"elapsed":     {lip.NewShortReport(oslo, lip.ElapsedUnder5min, 129), iwf.Report{Position: oslo, Located: true, Reason: iwf.ReasonInterval, Time: now.Add(-5 * time.Minute)}},
			"age unknown": {lip.NewShortReport(oslo, lip.ElapsedUnknown, 200), iwf.Report{Position: oslo, Located: true}},
			"exact":       {timed(now.Add(-time.Hour)), iwf.Report{Position: point, Located: true, Reason: iwf.ReasonEmergency, Time: now.Add(-time.Hour).UTC(), Exact: true}},
			"clock ahead": {timed(now.Add(time.Minute)), iwf.Report{Position: point, Located: true, Reason: iwf.ReasonEmergency, Time: now, Exact: true}},
			"no fix":      {lip.NewShortReport(geo.Position{}, 0, 2), iwf.Report{Reason: iwf.ReasonEmergency, Cause: iwf.CauseNoFix}},
			"user data":   {&lip.ShortReport{Additional: lip.Additional{HasUserData: true, UserData: 2}}, iwf.Report{Cause: iwf.CauseNoFix}},
			"disabled":    {refusal(22), iwf.Report{Reason: iwf.ReasonRequest, Cause: iwf.CauseDisabled}},
			"refused":     {refusal(3), iwf.Report{Reason: iwf.ReasonRequest, Cause: iwf.CauseRefused}},
			"failed":      {refusal(1), iwf.Report{Reason: iwf.ReasonRequest, Cause: iwf.CauseFailed}},
		} {
			c.want.Received = now
			want := iwf.Message{ISSI: lipRadio, From: idmap.HomeTETRA, Via: "pei", HasReport: true, Report: c.want}
			equal(t, why, r.one(lipRadio, r.lip(c.pdu)), want)
		}
		equal(t, "status key", r.one(lipRadio, fromHex("0A4DD400000000000000005FE0002308517A100060")).Report,
			iwf.Report{Received: now, Reason: iwf.ReasonStatus, Cause: iwf.CauseNoFix, HasStatus: true, Status: 32771})

		eager := longReport(lip.ReasonEnterService, lip.BacklogAvailable(40))
		eager.WantAck = true
		if m := r.one(lipRadio, r.lip(eager)); !m.WantsAck || m.Backlog != 40 || len(r.sent) != 0 {
			t.Errorf("got %+v, and sent %s before the report was safe", m, r.onAir())
		}
	})
}

func TestLIPAnswers(t *testing.T) {
	r := newRig(t)
	added := func(result lip.Result, e ...lip.Element) lip.PDU {
		return &lip.AddTriggersResponse{Result: result, Elements: e}
	}
	removed := func(result lip.Result, e ...lip.Element) lip.PDU {
		return &lip.RemoveTriggersResponse{Result: result, Elements: e}
	}
	oneShot, minute := lip.Trigger{Type: lip.ReasonEmergency}, []iwf.Trigger{everyMinute}
	for i, c := range []struct {
		pdu  lip.PDU
		want iwf.Answer
	}{
		{added(0), iwf.Answer{Op: iwf.OpAdd}},
		{added(24), iwf.Answer{Op: iwf.OpAdd}},
		{added(23), iwf.Answer{Op: iwf.OpAdd}},
		{added(23, everyMinuteLIP), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultModified, Triggers: minute}},
		{added(25, ambience, everyMinuteLIP), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultModified, Triggers: minute}},
		{added(22), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultDisabled}},
		{added(26), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultUnsupported}},
		{added(3), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultRefused}},
		{added(9), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultFailed}},
		{removed(0), iwf.Answer{Op: iwf.OpRemove}},
		{removed(21, lip.Removal{Triggers: []lip.Trigger{everyMinuteLIP}}), iwf.Answer{Op: iwf.OpRemove}},
		{removed(3, lip.Removal{Triggers: []lip.Trigger{everyMinuteLIP}}), iwf.Answer{Op: iwf.OpRemove, Result: iwf.ResultRefused}},
		{removed(25, lip.Removal{All: true}), iwf.Answer{Op: iwf.OpRemove, Result: iwf.ResultUnsupported}},
		{
			removed(25, lip.Removal{Triggers: []lip.Trigger{oneShot, ambience, everyMinuteLIP}}),
			iwf.Answer{Op: iwf.OpRemove, Result: iwf.ResultModified, Triggers: []iwf.Trigger{{Kind: iwf.KindEmergency}, {Kind: iwf.KindInterval}}},
		},
		{
			&lip.ReportTriggersResponse{Flags: lip.FlagReporting, Elements: lip.Elements{oneShot, ambience}},
			iwf.Answer{Op: iwf.OpRead, Enabled: true, More: true, Triggers: []iwf.Trigger{{Kind: iwf.KindOther, Value: 2}}},
		},
		{&lip.ReportTriggersResponse{Result: 27, Elements: lip.Elements{everyMinuteLIP}}, iwf.Answer{Op: iwf.OpRead, Triggers: minute}},
		{&lip.EnableResponse{Flags: lip.FlagBacklog}, iwf.Answer{Op: iwf.OpEnable, Recording: true}},
		{&lip.ParametersResponse{Result: 23}, iwf.Answer{Op: iwf.OpDetails, Result: iwf.ResultModified}},
		{&lip.BacklogResponse{Result: 28}, iwf.Answer{Op: iwf.OpBacklog}},
		{&lip.TemporaryControlResponse{Started: true}, iwf.Answer{Op: iwf.OpRestrict}},
		{lip.NewShortReport(oslo, 0, lip.ReasonTemporaryReporting), iwf.Answer{Op: iwf.OpRestrict}},
		{longReport(129, lip.ResultReportingWillStop), iwf.Answer{Op: iwf.OpAdd, Result: iwf.ResultStopped}},
	} {
		got := *r.one(lipRadio, r.lip(c.pdu)).Answer
		if (got.Text == "") != (got.Result == iwf.ResultOK) {
			t.Errorf("%d: result %v has the text %q", i, got.Result, got.Text)
		}
		got.Text, got.Triggers = "", withoutParams(got.Triggers)
		equal(t, fmt.Sprint(i, " ", c.pdu.Name()), got, c.want)
	}
}

func TestBacklog(t *testing.T) {
	r, then := newRig(t), time.Now().Add(-3*time.Hour).Truncate(time.Second)
	heard := r.from(lipRadio, r.lip(&lip.BacklogResponse{Available: 5, Reports: []lip.Report{
		lip.NewReport(lip.ReportLongTimeOfPosition, oslo, then, then, lip.ReasonInterval),
		lip.NewShortReport(oslo, lip.ElapsedUnder5s, lip.ReasonInterval),
	}}))
	if len(heard) != 3 || heard[2].Answer.Op != iwf.OpBacklog || heard[2].Backlog != 5 {
		t.Fatalf("got %+v", heard)
	}
	for i, want := range []time.Time{then, {}} {
		if got := heard[i].Report; !got.History || !got.Located || !got.Time.Equal(want) {
			t.Errorf("entry %d is %+v, want history at %v", i, got, want)
		}
	}
	equal(t, "left after an empty answer", r.one(lipRadio, r.lip(&lip.BacklogResponse{Available: 5})).Backlog, 0)
}

func TestAReportIsCreditedOnlyToItsRadio(t *testing.T) {
	r := newRig(t)
	ssi := func(issi idmap.ISSI) lip.Element { return lip.Terminal{Type: lip.AddressSSI, SSI: uint32(issi)} }
	tsi := func(mcc uint16) lip.Element {
		return lip.Terminal{Type: lip.AddressSSIAndMNI, SSI: uint32(lipRadio), MCC: mcc, MNC: 1}
	}
	ip := func(s string) lip.Element { return lip.Terminal{Type: lip.AddressIPv4, IP: netip.MustParseAddr(s)} }
	for i, c := range []struct {
		from  idmap.ISSI
		names lip.Elements
		want  idmap.ISSI
	}{
		{lipRadio, lip.Elements{ssi(lipRadio)}, lipRadio},
		{lipRadio, lip.Elements{tsi(901)}, lipRadio},
		{lipRadio, lip.Elements{lip.Terminal{}}, lipRadio},
		{lipRadio, lip.Elements{ip("192.0.2.1")}, lipRadio},
		{lipRadio, lip.Elements{ip("192.0.2.2")}, 0},
		{lipRadio, lip.Elements{ssi(pollRadio)}, 0},
		{lipRadio, lip.Elements{ssi(lipRadio), ssi(pollRadio)}, 0},
		{lipRadio, lip.Elements{tsi(262)}, 0},
		{lipRadio, lip.Elements{lip.Terminal{Type: lip.AddressName, Encoding: 1, Name: "Pier"}}, 0},
		{lipRadio, lip.Elements{lip.Unknown{Identifier: 17, BitString: lip.BitString{Data: []byte{0x50}, Bits: 8}}}, 0},
		{relay, lip.Elements{ssi(pollRadio)}, pollRadio},
		{relay, lip.Elements{tsi(901)}, lipRadio},
		{relay, lip.Elements{tsi(262)}, 0},
		{relay, lip.Elements{ssi(pollRadio), ssi(lipRadio)}, 0},
	} {
		report := longReport(lip.ReasonInterval, c.names...)
		for _, p := range []lip.PDU{report, &lip.BacklogResponse{Reports: []lip.Report{report}}, &lip.BacklogResponse{Reports: []lip.Report{longReport(0)}, Elements: c.names}} {
			var credited idmap.ISSI
			for _, m := range r.from(c.from, r.lip(p)) {
				if m.HasReport {
					credited = m.ISSI
				}
			}
			equal(t, fmt.Sprint(i, " ", p.Name()), credited, c.want)
		}
	}
	relayed := longReport(lip.ReasonEmergency, ssi(pollRadio))
	relayed.WantAck = true
	if m := r.one(relay, r.lip(relayed)); m.WantsAck || m.Via != "" || r.onAir() != "0A5000" || r.sent[0].Message.To != relay {
		t.Errorf("got %+v, and sent %+v", m, r.sent)
	}
}

func TestTemporaryControl(t *testing.T) {
	r := newRig(t)
	slower := iwf.Restriction{MinInterval: time.Minute, Factor: 4, For: 20 * time.Minute}
	order := r.lip(restrictionToLIP(slower))

	r.from(controller, order)
	equal(t, "the response", r.onAir(), "0A6F")
	r.from(controller, r.lip(&lip.TemporaryControlRequest{}))
	equal(t, "no response unless asked", r.onAir(), "")

	equal(t, "from a radio", *r.one(lipRadio, order).Restriction, slower)
	if heard := r.from(stranger, order); len(heard)+len(r.sent) != 0 {
		t.Errorf("a stranger got %+v through, and %s back", heard, r.onAir())
	}
	equal(t, "from the network", r.restricted, []iwf.Restriction{slower, {}})
}

// Whatever a radio says of ambience listening, everything that comes out is what it would be without.
func TestAmbienceListeningLeavesNoTrace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outcome := func(p lip.PDU) ([]iwf.Message, tap.Event, string) {
			r := newRig(t)
			events, stop := r.hub.Listen(lipRadio)
			defer stop()
			return r.from(lipRadio, r.lip(p)), <-events, r.log.String()
		}
		for _, pair := range [][2]lip.PDU{
			{lip.NewShortReport(oslo, 0, 24), lip.NewShortReport(oslo, 0, 32)},
			{longReport(24), longReport(32)},
			{&lip.BacklogResponse{Reports: []lip.Report{longReport(24)}}, &lip.BacklogResponse{Reports: []lip.Report{longReport(32)}}},
			{
				&lip.ReportTriggersResponse{Elements: lip.Elements{ambience, lip.PriorityHighest, everyMinuteLIP, lip.MaxAge(3)}},
				&lip.ReportTriggersResponse{Elements: lip.Elements{everyMinuteLIP, lip.MaxAge(3)}},
			},
			{
				&lip.ReportTriggersResponse{Elements: lip.Elements{lip.Unknown{Identifier: 19, BitString: lip.BitString{Data: []byte{24, 0}, Bits: 16}}}},
				&lip.ReportTriggersResponse{},
			},
			{
				&lip.RemoveTriggersResponse{Elements: lip.Elements{lip.Removal{Triggers: []lip.Trigger{ambience, everyMinuteLIP}}}},
				&lip.RemoveTriggersResponse{Elements: lip.Elements{lip.Removal{Triggers: []lip.Trigger{everyMinuteLIP}}}},
			},
		} {
			heard, event, log := outcome(pair[0])
			wantHeard, wantEvent, wantLog := outcome(pair[1])
			equal(t, "messages", heard, wantHeard)
			equal(t, "tap", event, wantEvent)
			equal(t, "log", log, wantLog)
			if !strings.Contains(event.Summary, pair[0].Name()) || !strings.Contains(event.Detail, "PDU type") || !event.Inbound {
				t.Errorf("the tap shows %+v", event)
			}
		}
	})
}

func TestReasonsAndCausesConvertBothWays(t *testing.T) {
	for reason := iwf.ReasonRequest; reason <= iwf.ReasonPositioningOff; reason++ {
		if code := ReasonToLIP(reason); ReasonFromLIP(code) != reason || code == lip.ReasonAmbienceListening {
			t.Errorf("%v is sent as %v", reason, code)
		}
	}
	for _, cause := range []iwf.Cause{iwf.CauseNoFix, iwf.CauseSilent, iwf.CauseRefused, iwf.CauseDisabled, iwf.CauseUnknown, iwf.CauseCongested, iwf.CauseFailed} {
		equal(t, "cause", causeFromLIP(CauseToLIP(cause)), cause)
	}
}
