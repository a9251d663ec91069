package lrrp_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"time"

	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func ExampleDecode() {
	data, _ := hex.DecodeString("1313232F341F8893000F6640A902930688FD0B5672")
	docs, err := lrrp.Decode(data)
	if err != nil {
		log.Fatal(err)
	}
	if report, ok := docs[0].Report(); ok && report.Located {
		fmt.Printf("%v: %.4f, %.4f\n", report.Kind, report.Position.Lat, report.Position.Lon)
	}
	// Output: Unsolicited-Location-Report: 45.4642, 9.1900
}

func ExampleRequest() {
	doc := lrrp.Request{Kind: lrrp.TriggeredRequest, ID: []byte{0x2A}, Speed: true, Interval: time.Minute}.Document()
	data, err := lrrp.Encode(doc)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% X\n%s", data, doc.XML())
	// Output:
	// 09 07 22 01 2A 62 34 31 3C
	// <Triggered-Location-Request>
	//   <request-id>2A</request-id>
	//   <query-info>
	//     <request-speed-hor/>
	//   </query-info>
	//   <periodic-trigger>
	//     <interval>60</interval>
	//   </periodic-trigger>
	// </Triggered-Location-Request>
}
