package link

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
)

var messagesField = new(iwfv1.AttachRequest).ProtoReflect().Descriptor().Fields().ByName("messages").Number()

// frame is an AttachRequest whose messages stay encoded until their turn. To decode
// them all as they arrive would be a third of what the gateway allocates for a report.
type frame struct {
	// head has the other fields.
	head     *iwfv1.AttachRequest
	messages encoded
	count    uint64
	// room, if not nil, is for the messages of the next frame that is read.
	room encoded
}

// encoded is a run of Sds messages, each after its length.
type encoded []byte

// next takes the first message off e.
func (e *encoded) next() []byte {
	message, size := protowire.ConsumeBytes(*e)
	*e = (*e)[size:]
	return message
}

// senders fills the room in into with those of the first messages.
func (e encoded) senders(into []idmap.ISSI) []idmap.ISSI {
	for len(e) > 0 && len(into) < cap(into) {
		into = append(into, senderOf(e.next()))
	}
	return into
}

// Unmarshal is what gRPC's codec calls on a message that has it, and the three methods below.
func (f *frame) Unmarshal(data []byte) error {
	var others []byte
	f.messages = slices.Grow(f.room[:0], len(data))
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return protowire.ParseError(size)
		}
		if _, _, tag := protowire.ConsumeTag(data); number == messagesField && kind == protowire.BytesType {
			f.messages, f.count = append(f.messages, data[tag:size]...), f.count+1
		} else {
			others = append(others, data[:size]...)
		}
		data = data[size:]
	}
	if others == nil {
		return nil
	}
	f.head = new(iwfv1.AttachRequest)
	return proto.Unmarshal(others, f.head)
}

func (f *frame) Reset()       { *f = frame{room: f.room} }
func (*frame) String() string { return "AttachRequest" }
func (*frame) ProtoMessage()  {}
