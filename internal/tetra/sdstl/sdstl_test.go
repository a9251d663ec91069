package sdstl

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"testing"
)

var cases = []struct {
	hex     string
	pdu     PDU
	replies string
}{
	{"83001180", PDU{Protocol: 131, Reference: 0x11, Data: []byte{0x80}}, "[]"},
	{"8204C90141", PDU{Protocol: 130, Reference: 0xC9, WantReceived: true, Data: []byte{1, 0x41}}, "[821000C9]"},
	{"830E07", PDU{Protocol: 131, Reference: 7, WantReceived: true, WantConsumed: true, Service: true, Data: []byte{}}, "[83100007 83100207]"},
	{"821000C9", PDU{Protocol: 130, Type: Report, Reference: 0xC9, Data: []byte{}}, "[]"},
	{"83180205", PDU{Protocol: 131, Type: Report, WantAck: true, Status: StatusConsumed, Reference: 5, Data: []byte{}}, "[83200305]"},
	{"83200105", PDU{Protocol: 131, Type: Ack, Status: 1, Reference: 5, Data: []byte{}}, "[]"},
	{"8301090900270F80", PDU{Protocol: 131, Reference: 9, Forwarding: []byte{9, 0, 0x27, 0x0F}, Data: []byte{0x80}}, "[]"},
	{"8301090303123080", PDU{Protocol: 131, Reference: 9, Forwarding: []byte{3, 3, 0x12, 0x30}, Data: []byte{0x80}}, "[]"},
}

func TestMessages(t *testing.T) {
	for _, c := range cases {
		data, _ := hex.DecodeString(c.hex)
		p, err := Decode(data)
		if err != nil || !reflect.DeepEqual(p, c.pdu) {
			t.Errorf("%s decodes as %+v, %v", c.hex, p, err)
		}
		if got := fmt.Sprintf("%X", c.pdu.Encode()); got != c.hex {
			t.Errorf("%s encodes as %s", c.hex, got)
		}
		var replies [][]byte
		for _, r := range p.Replies() {
			replies = append(replies, r.Encode())
		}
		if got := fmt.Sprintf("%X", replies); got != c.replies {
			t.Errorf("%s is answered with %s, want %s", c.hex, got, c.replies)
		}
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		"8300":       "sds-tl: at octet 2: the header is cut short",
		"038005":     "sds-tl: at octet 0: protocol 3 has no transport layer",
		"838005":     "sds-tl: at octet 1: message type 8 is unknown",
		"831000":     "sds-tl: at octet 3: the message reference is cut short",
		"8301090900": "sds-tl: at octet 5: the forward address is cut short",
	} {
		data, _ := hex.DecodeString(text)
		if _, err := Decode(data); err == nil || err.Error() != want {
			t.Errorf("%s gives %v, want %s", text, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range cases {
		data, _ := hex.DecodeString(c.hex)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		p, err := Decode(data)
		if err != nil {
			return
		}
		encoded := p.Encode()
		if again, err := Decode(encoded); err != nil || len(encoded) != len(data) || !reflect.DeepEqual(again, p) {
			t.Fatalf("%+v encodes as %X, which reads as %+v, %v", p, encoded, again, err)
		}
	})
}
