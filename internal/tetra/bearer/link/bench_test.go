package link

import (
	"testing"

	"google.golang.org/protobuf/proto"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// BenchmarkDecode is the reason for frame and decode: it takes a frame of 100
// short reports from its octets to messages, with them and with the library.
func BenchmarkDecode(b *testing.B) {
	var request iwfv1.AttachRequest
	for i := range uint32(100) {
		request.Messages = append(request.Messages, &iwfv1.Sds{
			SourceIssi: 2001 + i, DestinationIssi: 9999, ProtocolIdentifier: sds.ProtocolLIP, PayloadBits: 76,
			Payload: []byte{0x10, 0xCD, 0x94, 0xA2, 0xA3, 0x09, 0x27, 0xFF, 0xE8, 0x10},
		})
	}
	wire, err := proto.Marshal(&request)
	testenv.Must(b, err)
	buffer := make([]byte, 0, sds.MaxOctets)
	unpack := func(b *testing.B, in *iwfv1.Sds) {
		if _, err := Unpack(in, buffer); err != nil {
			b.Fatal(err)
		}
	}
	b.Run("own", func(b *testing.B) {
		var in iwfv1.Sds
		for b.Loop() {
			var f frame
			if err := f.Unmarshal(wire); err != nil {
				b.Fatal(err)
			}
			for len(f.messages) > 0 {
				decode(f.messages.next(), &in)
				unpack(b, &in)
			}
		}
	})
	b.Run("library", func(b *testing.B) {
		for b.Loop() {
			var f iwfv1.AttachRequest
			if err := proto.Unmarshal(wire, &f); err != nil {
				b.Fatal(err)
			}
			for _, in := range f.GetMessages() {
				unpack(b, in)
			}
		}
	})
}
