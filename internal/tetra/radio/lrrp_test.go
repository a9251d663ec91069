package radio

import (
	"fmt"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func (r *rig) lrrp(report lrrp.Report) sds.Message {
	r.Helper()
	m, err := LRRPMessage(sdstl.PDU{Protocol: sds.ProtocolLRRP}, report.Document())
	if err != nil {
		r.Fatal(err)
	}
	return m
}

// Radios keep the identifiers in these octets: a change to them strands triggers in the field.
func TestLRRPCommands(t *testing.T) {
	r := newRig(t)
	all := []iwf.Trigger{everyMinute, {Kind: iwf.KindDistance, Value: 160}, {Kind: iwf.KindTalk}, {Kind: iwf.KindEmergency}}
	r.send(lrrpRadio, iwf.Command{Op: iwf.OpLocate, Details: iwf.DetailAltitude})
	equal(t, "locate", r.onAir(), "0380050C220449570000515457624204")
	r.send(lrrpRadio, iwf.Command{Op: iwf.OpAdd, Triggers: all})
	equal(t, "add", r.onAir(), "0380090C22044957000151576234313C 0380090D22044957000251576234788120 "+
		"0380090C220449570003515762344A50 0380090C220449570004515762344A02")
	r.send(lrrpRadio, iwf.Command{Op: iwf.OpRemove, Triggers: all[:2]})
	equal(t, "remove", r.onAir(), "03800F06220449570001 03800F06220449570002")
	equal(t, "remove first", r.source.Capabilities(r.mapping(lrrpRadio)).RemoveFirst, true)
}

func TestLRRPAnswers(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		kind   lrrp.Kind
		result lrrp.Result
		op     iwf.Ops
		want   iwf.Result
	}{
		{lrrp.TriggeredAnswer, lrrp.ResultSuccess, iwf.OpAdd, iwf.ResultOK},
		{lrrp.TriggeredAnswer, lrrp.ResultDuplicateID, iwf.OpAdd, iwf.ResultDuplicate},
		{lrrp.TriggeredAnswer, lrrp.ResultBadRequest, iwf.OpAdd, iwf.ResultUnsupported},
		{lrrp.TriggeredAnswer, lrrp.ResultDisallowed, iwf.OpAdd, iwf.ResultRefused},
		{lrrp.TriggeredAnswer, lrrp.ResultReportingWillStop, iwf.OpAdd, iwf.ResultStopped},
		{lrrp.TriggeredReport, lrrp.ResultReportingWillStop, iwf.OpAdd, iwf.ResultStopped},
		{lrrp.StopAnswer, lrrp.ResultNoSuchRequest, iwf.OpRemove, iwf.ResultOK},
		{lrrp.StopAnswer, lrrp.ResultReportingWillStop, iwf.OpRemove, iwf.ResultOK},
		{lrrp.StopAnswer, lrrp.ResultSystemFailure, iwf.OpRemove, iwf.ResultFailed},
	} {
		report := lrrp.Report{Kind: c.kind, ID: requestID(2), HasResult: true, Result: c.result}
		m := r.one(lrrpRadio, r.lrrp(report))
		if a := m.Answer; m.HasReport || a.Op != c.op || a.Result != c.want || a.Only != iwf.KindDistance {
			t.Errorf("%+v gives %+v, %+v", c, m, a)
		}
		report.ID = []byte{2}
		equal(t, "the same for another server's request", r.from(lrrpRadio, r.lrrp(report)), nil)
	}
}

func TestLRRPReports(t *testing.T) {
	r, then := newRig(t), time.Now().Add(-time.Minute).Truncate(time.Second)
	for _, c := range []struct {
		report lrrp.Report
		want   iwf.Reason
	}{
		{lrrp.Report{Kind: lrrp.ImmediateReport}, iwf.ReasonRequest},
		{lrrp.Report{Kind: lrrp.TriggeredReport, ID: requestID(1)}, iwf.ReasonInterval},
		{lrrp.Report{Kind: lrrp.TriggeredReport, ID: requestID(4)}, iwf.ReasonEmergency},
		{lrrp.Report{Kind: lrrp.TriggeredReport, ID: requestID(4), Result: lrrp.ResultReportingWillStop}, iwf.ReasonUnspecified},
		{lrrp.Report{Kind: lrrp.TriggeredReport, ID: requestID(9)}, iwf.ReasonUnspecified},
		{lrrp.Report{Kind: lrrp.UnsolicitedReport, ID: []byte{4}}, iwf.ReasonUnspecified},
	} {
		c.report.Located, c.report.Position, c.report.Time = true, oslo, then
		got := r.one(lrrpRadio, r.lrrp(c.report)).Report
		if got.Reason != c.want || !got.Located || got.Position.Distance(oslo.Point) > 0.1 || !got.Time.Equal(then) || !got.Exact {
			t.Errorf("%+v gives %+v", c.report, got)
		}
	}
	if got := r.one(lrrpRadio, fromHex("03800D082204000000013710")).Report; got.Located || got.Cause != iwf.CauseNoFix {
		t.Errorf("no fix gives %+v", got)
	}
	equal(t, "a repeated request", r.from(lrrpRadio, r.lrrp(lrrp.Report{Kind: lrrp.ImmediateReport, Result: lrrp.ResultDuplicateID})), nil)
}

// wantsReceipt is an unsolicited report with SDS-TL reference 0x11, which asks to be told of its receipt.
const wantsReceipt = "830411801313232F341F5C776DEA663665297F0F74A9C65660"

func TestDeliveryReports(t *testing.T) {
	r := newRig(t)
	r.one(tlRadio, fromHex(wantsReceipt))
	equal(t, "receipt", r.onAir(), "83100011")
	r.from(stranger, fromHex(wantsReceipt))
	equal(t, "receipt for a stranger", r.onAir(), "")

	references := map[uint8]bool{}
	for _, op := range []iwf.Ops{iwf.OpAdd, iwf.OpAdd, iwf.OpRemove, iwf.OpLocate} {
		sent, _ := r.command(tlRadio, iwf.Command{Op: op, Triggers: []iwf.Trigger{everyMinute}})
		transport, docs, err := UnwrapLRRP(sent[0])
		if err != nil || len(docs) != 1 || !transport.WantReceived || references[transport.Reference] {
			t.Fatalf("sent %+v, %v", transport, err)
		}
		references[transport.Reference] = true

		equal(t, "delivered", r.from(tlRadio, fromHex(fmt.Sprintf("831800%02X", transport.Reference))), nil)
		equal(t, "its acknowledgement", r.onAir(), fmt.Sprintf("832001%02X", transport.Reference))

		m := r.one(tlRadio, fromHex(fmt.Sprintf("83104B%02X", transport.Reference)))
		want := &iwf.Answer{Op: op, Only: iwf.KindInterval, Result: iwf.ResultFailed, Text: m.Problem}
		if op == iwf.OpLocate {
			want = nil
		}
		equal(t, "not delivered", m.Answer, want)
		equal(t, "the problem", m.Problem, "the network could not deliver a message (SDS-TL status 0x4b)")
	}
}
