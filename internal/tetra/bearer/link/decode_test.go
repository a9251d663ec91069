package link

import (
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func checkAgainstProtobuf(t rapid.TB, data []byte) {
	got, want := &iwfv1.Sds{Id: 1, Payload: []byte("left over")}, &iwfv1.Sds{}
	err := proto.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(data, want)
	if ok := decode(data, got); ok != (err == nil) || ok && !proto.Equal(got, want) {
		t.Fatalf("% x: got %v, %v; protobuf has %v, %v", data, got, ok, want, err)
	}
	senderOf(data)
}

func TestDecodeKnowsEveryField(t *testing.T) {
	m := &iwfv1.Sds{}
	fields := m.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		m.ProtoReflect().Set(fields.Get(i), map[protoreflect.Kind]protoreflect.Value{
			protoreflect.Uint32Kind: protoreflect.ValueOfUint32(uint32(300 + i)),
			protoreflect.Uint64Kind: protoreflect.ValueOfUint64(1 << 40),
			protoreflect.BytesKind:  protoreflect.ValueOfBytes([]byte{1, 2}),
		}[fields.Get(i).Kind()])
	}
	data, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	checkAgainstProtobuf(t, data)
	if from := senderOf(data); uint32(from) != m.GetSourceIssi() {
		t.Errorf("the sender is %d", from)
	}
}

// The fields come in any order and of any type, and the message may be cut short.
func TestDecodeAgreesWithProtobuf(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var data []byte
		for range rapid.IntRange(0, 8).Draw(t, "fields") {
			number := protowire.Number(rapid.IntRange(0, 14).Draw(t, "number"))
			switch rapid.IntRange(0, 4).Draw(t, "type") {
			case 0:
				data = protowire.AppendBytes(protowire.AppendTag(data, number, protowire.BytesType), rapid.SliceOf(rapid.Byte()).Draw(t, "bytes"))
			case 1:
				data = protowire.AppendFixed32(protowire.AppendTag(data, number, protowire.Fixed32Type), 7)
			default:
				data = protowire.AppendVarint(protowire.AppendTag(data, number, protowire.VarintType), rapid.Uint64().Draw(t, "value"))
			}
		}
		checkAgainstProtobuf(t, data)
		checkAgainstProtobuf(t, data[:rapid.IntRange(0, len(data)).Draw(t, "cut")])
	})
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(heard{from: 2001}.packed()[1:]))
	f.Fuzz(func(t *testing.T, data []byte) { checkAgainstProtobuf(t, data) })
}
