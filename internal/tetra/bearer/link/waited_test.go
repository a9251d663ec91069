package link

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

type waits struct {
	recorder
	last time.Duration
}

func (w *waits) Receive(m sds.Message) { w.last = m.Waited }

func TestASpooledReportSaysHowLongItWaited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := record()
		w := &waits{}
		s.receiver, s.behindAt = w, 0
		s.step(slices.Repeat(heard{from: 1, number: 1}.packed(), 2*spoolStep))
		first := w.last
		time.Sleep(7 * time.Second)
		s.step(nil)
		if first != 0 || w.last != 7*time.Second {
			t.Errorf("the first waited %v, and the last %v", first, w.last)
		}
	})
}
