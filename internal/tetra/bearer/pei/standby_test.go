package pei_test

import (
	"context"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

type deaf struct{}

func (deaf) Receive(string, sds.Message) bool     { return false }
func (deaf) Unreadable(string, idmap.ISSI, error) {}
func (deaf) Prefetch([]idmap.ISSI)                {}
func (deaf) Sync(context.Context) error           { return nil }

func TestAStandbyRadioTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			fleets  = [2]*bearertest.Fleet{bearertest.NewFleet(), bearertest.NewFleet()}
			radios  [2]*network.PEI
			bearers []air.Bearer
		)
		for i, name := range []string{"main", "standby"} {
			radios[i] = network.NewPEI(fleets[i], network.PEIOptions{ISSI: bearertest.Gateway})
			ours, theirs := net.Pipe()
			bearertest.Go(t, func(ctx context.Context) { radios[i].ServeStream(ctx, theirs) })
			open := func(context.Context) (io.ReadWriteCloser, error) { return ours, nil }
			bearers = append(bearers, air.Bearer{Name: name, Bearer: pei.New(pei.Options{Open: open, ISSI: bearertest.Gateway}, quiet)})
		}
		router := air.New(quiet, bearers...)
		bearertest.Go(t, func(ctx context.Context) { _ = router.Run(ctx, deaf{}) })
		emergencyGoesBy := func(radio int) {
			t.Helper()
			time.Sleep(time.Second)
			sent := make(chan error, 1)
			router.Send(air.Outgoing{Message: bearertest.Request(2001), Priority: iwf.PriorityEmergency, Sent: func(err error) { sent <- err }})
			testenv.Must(t, <-sent)
			fleets[radio].Expect(t, bearertest.Request(2001))
			if n := fleets[0].Len() + fleets[1].Len(); n != 0 {
				t.Fatalf("it went out %d more times", n)
			}
		}

		radios[0].FailNext(1)
		emergencyGoesBy(1)
		emergencyGoesBy(0)
		radios[0].SetRegistration(pei.Searching)
		emergencyGoesBy(1)
		if main := router.Status()[0]; main.Up || main.Registration != "searching" || main.Sent != 1 || main.Failed != 1 {
			t.Errorf("%+v", main)
		}
		radios[0].SetRegistration(pei.RegisteredHome)
		emergencyGoesBy(0)
	})
}
