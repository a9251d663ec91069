package idmap_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

func Example() {
	ctx := context.Background()
	users := idmap.New()
	if _, err := users.CreateRange(ctx, idmap.Range{First: 2000, Last: 2999, Template: "sip:{issi}@tetra.example.org"}); err != nil {
		log.Fatal(err)
	}
	if _, err := users.Create(ctx, idmap.Mapping{MCID: "SIP:engine-7@Tetra.Example.org", ISSI: 2001}); err != nil {
		log.Fatal(err)
	}
	for _, issi := range []idmap.ISSI{2001, 2002} {
		m, _ := users.ByISSI(issi)
		fmt.Println(m.MCID)
	}
	_, err := users.Create(ctx, idmap.Mapping{MCID: "sip:medic-3@tetra.example.org", ISSI: 2001})
	fmt.Println(err)
	// Output:
	// sip:engine-7@tetra.example.org
	// sip:2002@tetra.example.org
	// ISSI 2001 is already mapped to sip:engine-7@tetra.example.org
}
