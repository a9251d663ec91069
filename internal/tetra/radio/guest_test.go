package radio

import (
	"errors"
	"fmt"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

func TestNoBuiltInProfileSendsBasicParameters(t *testing.T) {
	for name, p := range builtIn() {
		equal(t, name, p.ops&iwf.OpDetails, 0)
	}
}

func TestASharedRadioIsOnlyAsked(t *testing.T) {
	r := newRig(t)
	for op := iwf.OpLocate; op <= iwf.OpAcknowledge; op <<= 1 {
		_, err := r.command(sharedRadio, iwf.Command{Op: op, Triggers: []iwf.Trigger{everyMinute}})
		equal(t, fmt.Sprint("command ", op, " is refused"), errors.Is(err, iwf.ErrUnsupported), op&(iwf.OpLocate|iwf.OpRead|iwf.OpAcknowledge) == 0)
	}
	eager := longReport(lip.ReasonEmergency)
	eager.WantAck = true
	m := r.lip(eager)
	equal(t, "its own report is acknowledged", r.one(sharedRadio, m).WantsAck, true)
	m.To = controller
	equal(t, "the control room's is", r.one(sharedRadio, m).WantsAck, false)
}

func TestABacklogRequestFitsTheBearer(t *testing.T) {
	longest := lip.NewLongReport(geo.Position{
		Point: oslo.Point, Uncertainty: geo.Known(9), Altitude: geo.Known(9), AltitudeUncertainty: geo.Known(9), Speed: geo.Known(9), Heading: geo.Known(9),
	}, lip.TimeData{Type: lip.TimeTypePosition}, lip.ReasonInterval)
	r := newRig(t)
	for limit, entry := range map[int]lip.Report{sds.MaxBits: lip.NewShortReport(oslo, 0, 0), 1184: longest} {
		r.maxBits = limit
		sent, _ := r.command(lipRadio, iwf.Command{Op: iwf.OpBacklog})
		request, err := lip.Decode(sent[0].Data[1:], sent[0].Bits-8)
		if err != nil {
			t.Fatal(err)
		}
		var answer lip.BacklogResponse
		for range request.(*lip.BacklogRequest).Count {
			answer.Reports = append(answer.Reports, entry)
		}
		asked := r.lip(&answer).Bits
		answer.Reports = append(answer.Reports, entry)
		if oneMore := r.lip(&answer).Bits; asked > limit || oneMore <= limit {
			t.Errorf("the answer has %d bits of %d, and with one more report %d", asked, limit, oneMore)
		}
	}
}

func TestAnothersTriggerIsPutBackWithItsParameters(t *testing.T) {
	r := newRig(t)
	own := lip.Elements{lip.WantAltitude{}, lip.MaxAge(9)}
	found := r.one(lipRadio, r.lip(&lip.ReportTriggersResponse{
		ReportType: lip.ReportLongTimeElapsed, Elements: lip.Elements{everyMinuteLIP, own[0], own[1], ambience, lip.PriorityHighest},
	})).Answer.Triggers
	asItWas := &lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportLongTimeElapsed, Elements: append(own, everyMinuteLIP)}
	r.send(lipRadio, iwf.Command{Op: iwf.OpAdd, Triggers: found, Details: iwf.DetailAccuracy})
	equal(t, "alone", r.onAir(), fmt.Sprintf("%X", r.lip(asItWas).Data))

	r.send(lipRadio, iwf.Command{Op: iwf.OpAdd, Triggers: append(found, iwf.Trigger{Kind: iwf.KindTalk})})
	both := &lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportShort, Elements: lip.Elements{everyMinuteLIP, lip.Trigger{Type: lip.ReasonPTT, Recurring: true}}}
	asItWas.WantAck = false
	equal(t, "beside one of ours", r.onAir(), fmt.Sprintf("%X %X", r.lip(both).Data, r.lip(asItWas).Data))
}

func TestAMappedStrangerCannotTellWhoIsMapped(t *testing.T) {
	r := newRig(t)
	for name, m := range map[string]sds.Message{
		"a request": fromHex("830407800503230151"), "a report": fromHex(wantsReceipt), "temporary control": r.lip(&lip.TemporaryControlRequest{WantAck: true}),
	} {
		answers := func(to idmap.ISSI) (all []sds.Message) {
			m.To = to
			r.from(tlRadio, m)
			for _, o := range r.sent {
				all = append(all, o.Message)
			}
			return all
		}
		equal(t, name, answers(mcUser), answers(stranger))
	}
}
