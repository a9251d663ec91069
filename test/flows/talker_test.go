package flows

import (
	"bytes"
	"encoding/hex"
	"testing"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/talker/floortest"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const fire, police = "sip:fire@mc.example.org", "sip:police@mc.example.org"

const talkerDestinations = `  destinations:
    - {to: 90001, reports: [talker], groups: ["sip:fire@mc.example.org"]}
    - {to: 90002, reports: [talker], users: [7002]}`

func TestATETRATalkerIsNotifiedToTheLMS(t *testing.T) {
	t.Parallel()
	programmed, plain := mixed[0], mixed[1]
	programmed.Programmed = []fleet.Trigger{{Reason: lip.ReasonPTT}}
	w := start(t, setting{bearers: []string{"pei"}, radios: []fleet.Radio{programmed, plain}})
	isTalker := func(r lms.Report) bool { return r.Extension.Talker }

	// Sharing is off at first. The radio sends its PTT report before its answer.
	w.fleet.Radio(programmed.ISSI).PTT()
	rig.Eventually(t, "the gateway to hear the radio", func() bool { return w.status(t).GetTotals().GetReports() == 1 })
	w.locate(t, programmed.ISSI)
	w.reports.lacks(t, "a report that nobody asked for", func(lms.Report) bool { return true })

	w.gateway.Do("map", "update", "2001", "--talker", "on")
	w.fleet.Radio(programmed.ISSI).PTT()
	report := w.reports.await(t, "the talker", isTalker)
	at(t, report.Position, report.Located && report.Target == radioID(programmed.ISSI), programmed.Position, radioUncertainty)

	// A subscription gives the trigger to a radio that lacks it.
	w.gateway.Do("map", "update", "2002", "--talker", "on")
	w.subscribe(t, plain.ISSI, mcx.Trigger{Type: mcx.GroupCallNonEmergency, ID: "call"})
	w.radioHolds(t, plain.ISSI, fleet.Trigger{Reason: lip.ReasonPTT})
	w.fleet.Radio(plain.ISSI).PTT()
	report = w.notification(t, plain.ISSI, "call")
	at(t, report.Position, report.Located && isTalker(report), plain.Position, radioUncertainty)
}

func TestAnMCTalkerIsNotifiedToTETRA(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link, more: talkerDestinations})
	mcTalkersReachTheirDestinations(t, w, func(user idmap.ISSI, in string) {
		answered(t, 200)(w.lms.Talk(t.Context(), userID(user), in))
	})
}

func TestAFloorTakenGoesOnToTETRA(t *testing.T) {
	t.Parallel()
	w := start(t, setting{bearers: link, more: talkerDestinations})
	mcTalkersReachTheirDestinations(t, w, func(user idmap.ISSI, in string) {
		taken := mcx.FloorMessage{Type: mcx.FloorTaken, Fields: []mcx.FloorField{{ID: mcx.FieldGrantedParty, Value: []byte(userID(user))}}}
		talker := mcx.Talker{Located: true}
		talker.Position.Point = places[user]
		taken.SetLocation(talker)
		packet, err := taken.Encode()
		testenv.Must(t, err)
		result, err := iwfv1.NewTalkerServiceClient(w.admin).ReportFloorTaken(t.Context(), &iwfv1.ReportFloorTakenRequest{Packet: packet, Group: in})
		testenv.Must(t, err)
		if talkers := result.GetTalkers(); len(talkers) != 1 || talkers[0].GetOutcome() != iwfv1.TalkerOutcome_TALKER_OUTCOME_ACCEPTED {
			t.Fatalf("got %v", result)
		}
	})
}

// A destination that got a report too many would hear it in place of the one that is checked.
func mcTalkersReachTheirDestinations(t *testing.T, w *world, talk func(user idmap.ISSI, in string)) {
	talk(bob, fire) // sharing is off at first
	w.gateway.Do("map", "update", "7001", "--talker", "on")
	w.gateway.Do("map", "update", "7002", "--talker", "on")
	talk(bob, police)
	w.terminals[otherGroup].hearsPosition(t, bob, bob, lip.ReasonPTT)
	talk(alice, fire)
	w.terminals[group].hearsPosition(t, alice, alice, lip.ReasonPTT)
	w.terminals[group].heardNoMore(t)
	w.terminals[otherGroup].heardNoMore(t)
	w.reports.lacks(t, "a report back to the LMS", func(lms.Report) bool { return true })
}

func TestAFloorRequestGetsTheTalkersLocation(t *testing.T) {
	t.Parallel()
	private := fleet.Radio{ISSI: 2004, Position: newYork}
	w := start(t, setting{bearers: link, radios: append([]fleet.Radio{private}, mixed...), more: "gateway: {share_talker: true}"})
	w.gateway.Do("map", "update", "2004", "--talker", "off")
	w.locate(t, private.ISSI)

	// A Floor Request with priority 5 and a floor indicator.
	request, err := hex.DecodeString("80cc0004" + "11223344" + "4d435054" + "00020500" + "0d028000")
	testenv.Must(t, err)
	var packets [][]byte
	fill := func(issi idmap.ISSI) *iwfv1.FillFloorRequestResponse {
		filled, err := iwfv1.NewTalkerServiceClient(w.admin).FillFloorRequest(t.Context(), &iwfv1.FillFloorRequestRequest{Issi: uint32(issi), Packet: request})
		testenv.Must(t, err)
		if !bytes.HasPrefix(filled.GetPacket()[4:], request[4:]) {
			t.Fatalf("%x became %x", request, filled.GetPacket())
		}
		return filled
	}
	keep := func(filled *iwfv1.FillFloorRequestResponse, want iwfv1.TalkerOutcome) {
		t.Helper()
		if packets = append(packets, filled.GetPacket()); filled.GetOutcome() != want {
			t.Fatalf("got %v, want %v", filled, want)
		}
	}
	keep(fill(private.ISSI), iwfv1.TalkerOutcome_TALKER_OUTCOME_NOT_SHARED)
	for i, r := range mixed {
		// The floor does not wait. The radio is asked, for the next time.
		keep(fill(r.ISSI), iwfv1.TalkerOutcome_TALKER_OUTCOME_NO_POSITION)
		rig.Eventually(t, "the radio to answer", func() bool { return w.status(t).GetTotals().GetReports() >= uint64(2+i) })
		keep(fill(r.ISSI), iwfv1.TalkerOutcome_TALKER_OUTCOME_PROVIDED)
	}

	for i, got := range floortest.Dissect(t, packets) {
		provided := i > 0 && i%2 == 0
		if got.Priority != "5" || got.Located != provided || provided && got.Point.Distance(mixed[i/2-1].Position) > tolerance {
			t.Errorf("tshark read packet %d, %x, as %+v", i, packets[i], got)
		}
	}
}
