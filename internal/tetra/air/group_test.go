package air_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestGroupBearer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "pei", Rate: 1},
			air.Bearer{Name: "south", Ranges: sds.Ranges{{First: 100, Last: 199}}},
			air.Bearer{Name: "data", Type: "udp", Ranges: sds.Ranges{{First: 200, Last: 299}}})
		for why, c := range map[string]struct {
			radios []idmap.ISSI
			want   string
		}{
			"the answers just fit":       {[]idmap.ISSI{1, 2, 3}, "pei"},
			"one answer too many":        {[]idmap.ISSI{1, 2, 3, 4}, ""},
			"no rate":                    {[]idmap.ISSI{101, 102, 103, 104}, "south"},
			"two networks":               {[]idmap.ISSI{1, 101}, ""},
			"packet data knows no group": {[]idmap.ISSI{201, 202}, ""},
		} {
			if got, _ := r.GroupBearer(c.radios, "", 3*time.Second); got != c.want {
				t.Errorf("%s: got %q, want %q", why, got, c.want)
			}
		}
	})
}

func TestAnswersToAGroupHaveTheAirButForEmergencies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, air.Bearer{Name: "pei", Rate: 2}, air.Bearer{Name: "spare"})
		send := func(to idmap.ISSI, p iwf.Priority) {
			r.Send(air.Outgoing{Message: message(gateway, to), Bearer: "pei", Priority: p})
			synctest.Wait()
		}
		expect := func(want ...string) {
			t.Helper()
			time.Sleep(time.Minute)
			if got := r.events.take(); !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
			r.began = time.Now()
		}
		toGroup := air.Outgoing{Message: message(gateway, 500), Bearer: "pei", Priority: iwf.PriorityOnDemand}
		r.SendToGroup(toGroup, 7)
		send(1, iwf.PriorityOnDemand)
		send(2, iwf.PriorityEmergency)
		expect("0s pei>500", "500ms pei>2", "4s pei>1")

		toGroup.Check = func() error { return errors.New("denied") }
		r.SendToGroup(toGroup, 7)
		send(1, iwf.PriorityOnDemand)
		expect("500ms pei>1")

		// Another bearer may be another network, whose group has other radios.
		r.fakes["pei"].down.Store(true)
		toGroup.Check = nil
		r.SendToGroup(toGroup, 7)
		expect()
	})
}
