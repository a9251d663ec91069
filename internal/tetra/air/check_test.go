package air_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// farNode keeps what it is given.
type farNode struct{ got []air.Outgoing }

func (n *farNode) Send(o air.Outgoing) { n.got = append(n.got, o) }

func TestAMessageIsCheckedAsItLeavesTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", Rate: 1}, air.Bearer{Name: "b", Rate: 1})
		allowedUntil := time.Now().Add(time.Second / 2)
		checked := air.Outgoing{Check: func() error {
			if time.Now().After(allowedUntil) {
				return iwf.ErrUnavailable
			}
			return nil
		}}
		r.send(1, checked)
		r.send(2, checked)
		time.Sleep(time.Minute)
		r.expect("0s a>1", "1s 2: "+iwf.ErrUnavailable.Error())

		// Another node cannot check, so it gets only what passes now, and little time for it.
		far := &farNode{}
		r.SetElsewhere(far)
		r.fakes["a"].down.Store(true)
		r.fakes["b"].down.Store(true)
		r.send(3, checked)
		allowedUntil = time.Now().Add(time.Hour)
		r.send(4, checked)
		if len(far.got) != 1 || far.got[0].Message.To != 4 || time.Until(far.got[0].Deadline) != 2*time.Second {
			t.Errorf("%+v", far.got)
		}
	})
}

func TestALongMessageTakesABearerThatHasRoomForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "a", MaxBits: 256}, air.Bearer{Name: "b"})
		if short, long := r.MaxBits(1, "", ""), r.MaxBits(1, "b", ""); short != 256 || long != sds.MaxBits {
			t.Errorf("the limits are %d and %d", short, long)
		}
		for _, octets := range []int{32, 33} {
			r.Send(air.Outgoing{Message: sds.Message{From: gateway, To: 1, Data: make([]byte, octets), Bits: 8 * octets}})
			synctest.Wait()
		}
		r.expect("0s a>1", "0s b>1")
	})
}
