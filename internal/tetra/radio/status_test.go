package radio

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

func TestAStatusIsWrittenInDecimalOrHex(t *testing.T) {
	for text, want := range map[string]Status{"32769": 32769, "032769": 32769, "0x8001": 32769, "0XffFF": 65535, "65536": 0, "FE02": 0, "-1": 0} {
		var got Status
		if err := got.UnmarshalText([]byte(text)); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s gives %d, %v", text, got, err)
		}
	}
}

func TestStatuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const group = 90
		r := newRig(t)
		testenv.Must(t, r.source.Reload(Config{EmergencyStatuses: []Status{32771}}))
		for status, reason := range map[uint16]iwf.Reason{0: iwf.ReasonEmergency, 32771: iwf.ReasonEmergency, 32772: iwf.ReasonStatus, 0xFE02: iwf.ReasonStatus} {
			for _, from := range []idmap.ISSI{lipRadio, lrrpRadio, listenRadio, simpleRadio, orphanRadio, stranger} {
				equal(t, fmt.Sprint(status, " from ", from), r.one(from, sds.NewStatus(from, group, status)), iwf.Message{
					ISSI: from, From: idmap.HomeTETRA, Via: "pei", HasReport: true, StatusOnly: true,
					Report: iwf.Report{Reason: reason, HasStatus: true, Status: status, Received: time.Now()},
				})
			}
		}
		for _, status := range []uint16{0xFE00, 0xFE01, 0x7E05} {
			equal(t, "an acknowledgement", r.from(lipRadio, sds.NewStatus(lipRadio, gatewayISSI, status)), nil)
		}

		if m := r.one(lipRadio, r.lip(longReport(lip.ReasonStatus, lip.Status(32771)))); m.Report.Reason != iwf.ReasonEmergency || !m.Report.Located || m.StatusOnly {
			t.Errorf("an alarm key's report gives %+v", m)
		}
		if m := r.one(lipRadio, fromHex("0A4DD400000000000000005FE0002308517A100060")); m.Report.Reason != iwf.ReasonEmergency || !m.StatusOnly {
			t.Errorf("one with no fix gives %+v", m)
		}
	})
}
