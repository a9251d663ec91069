package mcx_test

import (
	"fmt"
	"log"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

func Example() {
	asked, err := mcx.Parser{}.Document([]byte(
		`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="r-17"/></location-info>`))
	if err != nil {
		log.Fatal(err)
	}
	answer := mcx.Document{Reports: []mcx.Report{{
		ID: asked.Requests[0].ID, Located: true, Position: geo.Position{Point: geo.Point{Lat: 48, Lon: 2}},
	}}}
	xml, err := answer.Append(nil, mcx.Release18)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(xml))
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?><location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="r-17" ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate><longitude><threebytes>93206</threebytes></longitude><latitude><threebytes>4473924</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>
}
