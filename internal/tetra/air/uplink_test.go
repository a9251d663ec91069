package air_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

func TestOnlyWhatIsUnderstoodCountsAsDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a"}, air.Bearer{Name: "b"})
		a := r.fakes["a"].receiver
		a.Receive(message(1, gateway))
		a.Receive(sds.Message{From: 2, To: gateway, Data: []byte{0xD1, 0x07}, Bits: 16})
		a.Unreadable(3, errors.New("cut short"))
		r.expect("a<1", "a<2", "a?3")
		if s := r.Status(); s[0].Received != 1 || s[0].Unreadable != 2 || s[1].Unreadable != 0 {
			t.Errorf("%+v", s)
		}
	})
}

func TestAStatusIsAnEchoOnlyOfTheSameStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a"}, air.Bearer{Name: "b"})
		a, b := r.fakes["a"].receiver, r.fakes["b"].receiver
		a.Receive(sds.NewStatus(1, gateway, 0x8004))
		b.Receive(sds.NewStatus(1, gateway, 0))
		a.Receive(sds.NewStatus(1, gateway, 0))
		r.expect("a<1", "b<1")
	})
}
