package iwf_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// beacon is the smallest source: it can only be asked, and it never moves.
type beacon struct{ gateway *iwf.Gateway }

func (beacon) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate}
}
func (beacon) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, false }
func (beacon) Budget(idmap.Mapping, string) *iwf.Budget               { return nil }

func (b beacon) Send(c iwf.Command) {
	c.Sent(nil)
	here := iwf.Report{Located: true, Position: geo.Position{Point: geo.Point{Lat: 48, Lon: 2}}}
	b.gateway.Receive(iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeTETRA, HasReport: true, Report: here})
}

func Example() {
	ctx := context.Background()
	users := idmap.New()
	user, err := users.Create(ctx, idmap.Mapping{MCID: "sip:engine-7@tetra.example.org", ISSI: 2001})
	if err != nil {
		log.Fatal(err)
	}
	gateway := iwf.New(iwf.Options{Directory: users, Store: &iwf.MemoryStore{}})
	gateway.SetSource(idmap.HomeTETRA, beacon{gateway})
	if err := gateway.Start(ctx); err != nil {
		log.Fatal(err)
	}
	answer, err := gateway.Locate(ctx, iwf.Watcher{Sink: iwf.OperatorSink}, user.MCID, true)
	fmt.Println(answer.Report.Position.Point, err, gateway.Close(ctx))
	// Output: {48 2} <nil> <nil>
}
