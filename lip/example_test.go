package lip_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"time"

	"github.com/tetra-iwf/tetra-iwf/lip"
)

func ExampleDecode() {
	data, _ := hex.DecodeString("07C4909E2A40596D6200")
	pdu, err := lip.Decode(data, 76)
	if err != nil {
		log.Fatal(err)
	}
	if report, ok := pdu.(lip.Report); ok {
		if p, located := report.Position(); located {
			kmh, _ := p.Speed.Get()
			fmt.Printf("%.4f %.4f at %.0f km/h: %v\n", p.Lat, p.Lon, kmh, report.Long().Reason)
		}
	}
	// Output: -41.2865 174.7762 at 74 km/h: response to an immediate request
}

func ExampleEncode() {
	data, bits, err := lip.Encode(&lip.ImmediateRequest{
		ReportType: lip.ReportShort,
		Elements:   lip.Elements{lip.MaxAgeOf(time.Minute), lip.MaxResponseTimeOf(10 * time.Second)},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%X, %d bits\n", data, bits)
	// Output: 459C74681C28, 45 bits
}
