package cluster

import (
	"errors"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestARadiosSwitchHoldsOnEveryNodeAndOutlivesItsOwner(t *testing.T) {
	t.Parallel()
	const off, on = 0x8100, 0x8101
	s := newSite(t)
	a, b := s.start("a"), s.start("b")
	a.gateway.SetTrackingStatuses([]uint16{off}, []uint16{on})
	b.gateway.SetTrackingStatuses([]uint16{off}, []uint16{on})
	s.awaitBalance(a, b)
	issi := a.ownISSI()
	turn := func(status uint16) {
		r := iwf.Report{Reason: iwf.ReasonStatus, Status: status, HasStatus: true}
		b.gateway.Receive(iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, StatusOnly: true, Report: r})
		testenv.Eventually(t, "the other node knows", func() bool { return b.gateway.TrackingOff(idOf(issi)).IsZero() == (status == on) })
	}
	turn(off)
	if err := b.locate(t.Context(), issi); !errors.Is(err, iwf.ErrForbidden) {
		t.Errorf("through the owner: %v", err)
	}
	a.kill()
	s.awaitBalance(b)
	if err := b.locate(t.Context(), issi); !errors.Is(err, iwf.ErrForbidden) || b.asked.Load() != 0 {
		t.Errorf("after the takeover: %v, and %d questions", err, b.asked.Load())
	}
	turn(on)
	testenv.Must(t, b.locate(t.Context(), issi))
}
