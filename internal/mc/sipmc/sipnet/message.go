package sipnet

import (
	"encoding/binary"
	"encoding/hex"
	"strconv"
)

// branchMark comes before the 16 hex digits that tell our transactions apart.
const branchMark = "z9hG4bK.i"

// Message is a request to send. Its text is written as it is: none may come
// unchecked from outside.
type Message struct {
	Method        string
	URI, From, To string
	// Headers are more header lines, each ending in CRLF. So are OwnHeaders, which come first and differ from one message to the next.
	Headers     string
	OwnHeaders  []byte
	ContentType string
	Body        []byte

	// Account answers challenges. Nil is the link's.
	Account *Account
	// CallID is the same in each REGISTER of one binding, and CSeq is then the last that
	// was used, which Send raises. Without a CallID the request gets a new one.
	CallID string
	CSeq   uint32
	// Provisional, if not nil, is called at the first 1xx. It must not block.
	Provisional func()
}

// outgoing is a Message during one Send, which may take several transactions.
type outgoing struct {
	*Message
	// series makes the From tag and a new Call-ID, which stay when a challenge is answered.
	series   uint64
	sequence uint32
	// route and credentials are header lines.
	route       string
	credentials []byte
	// announced is set once Provisional has been called, and proceeding by the last transaction's 1xx.
	announced, proceeding bool
	// retransmitted is set if the last transaction was.
	retransmitted bool
}

// proceed takes a provisional response.
func (m *outgoing) proceed() {
	if !m.announced && m.Provisional != nil {
		m.Provisional()
	}
	m.announced, m.proceeding = true, true
}

func hexDigits(n uint64) (digits [16]byte) {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], n)
	hex.Encode(digits[:], raw[:])
	return digits
}

// append writes m for the transaction id. via is the protocol and sent-by of its Via header.
func (m *outgoing) append(b []byte, via string, id uint64) []byte {
	branch, series := hexDigits(id), hexDigits(m.series)
	b = append(append(append(b, m.Method...), ' '), m.URI...)
	b = append(append(b, " SIP/2.0\r\nVia: "...), via...)
	b = append(append(b, ";rport;branch="+branchMark...), branch[:]...)
	b = append(append(b, "\r\nMax-Forwards: 70\r\nFrom: <"...), m.From...)
	b = append(append(b, ">;tag="...), series[8:]...)
	b = append(append(b, "\r\nTo: <"...), m.To...)
	b = append(append(b, ">\r\nCall-ID: "...), m.CallID...)
	if m.CallID == "" {
		b = append(b, series[:]...)
	}
	b = strconv.AppendUint(append(b, "\r\nCSeq: "...), uint64(m.sequence), 10)
	b = append(append(append(b, ' '), m.Method...), "\r\n"...)
	b = append(append(append(append(b, m.route...), m.credentials...), m.OwnHeaders...), m.Headers...)
	if m.ContentType != "" {
		b = append(append(append(b, "Content-Type: "...), m.ContentType...), "\r\n"...)
	}
	b = strconv.AppendInt(append(b, "Content-Length: "...), int64(len(m.Body)), 10)
	return append(append(b, "\r\n\r\n"...), m.Body...)
}
