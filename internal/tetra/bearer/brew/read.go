package brew

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// maxHeaders bounds the headers that wait for their data. Past it, or when they have
// waited longer than the timeout, the older half is counted as lost.
const maxHeaders = 2048

var errNoData = errors.New("brew: an SDS header never got its data")

// reader is the receiving half of a session.
type reader struct {
	*session
	receiver              sds.Receiver
	headers, olderHeaders map[uuid.UUID]parties
	// aged is when headers last became olderHeaders.
	aged time.Time
	// reported is set once the server has sent a report of its own on this connection.
	reported bool
	buffer   bytes.Buffer
}

// parties is zero for a header that could not be read.
type parties struct{ from, to idmap.ISSI }

func (r *reader) run() error {
	for {
		message, isFrame, err := r.next()
		if err != nil {
			return err
		}
		if isFrame {
			r.handle(message)
		}
	}
}

// next reads a WebSocket message, which holds until the next call.
func (r *reader) next() (message []byte, isFrame bool, err error) {
	kind, body, err := r.conn.Reader(r.ctx)
	if err != nil {
		return nil, false, err
	}
	r.buffer.Reset()
	if _, err := r.buffer.ReadFrom(io.LimitReader(body, maxFrame+1)); err != nil {
		return nil, false, err
	}
	message = r.buffer.Bytes()
	switch {
	case len(message) <= maxFrame:
		return message, kind == websocket.MessageBinary, nil
	case message[0] != serviceClass:
		return nil, false, fmt.Errorf("brew: read limited at %d octets for one frame", maxFrame)
	}
	_, err = io.Copy(io.Discard, body)
	return nil, false, err
}

func (r *reader) handle(message []byte) {
	f, err := Decode(message)
	switch {
	case f.Kind == Header:
		r.keepHeader(f.ID, parties{f.Source, f.Destination})
		if err != nil {
			r.Warn("SDS header not understood", err) // its data is counted when it comes
		}
	case f.Kind == Data:
		r.receive(f, err)
	case err != nil:
		r.Unreadable(r.receiver, 0, err)
	case f.Kind == Release:
		header, waiting := r.takeHeader(f.ID)
		if waiting {
			r.Unreadable(r.receiver, header.from, errNoData)
		}
	case f.Kind == Report:
		r.takeReport(f)
	case f.Kind == Malformed:
		r.refused(f, errors.New("the server found a frame malformed"))
	case f.Kind == Restricted:
		r.refused(f, errors.New("the server does not allow this account a frame that it sent"))
	}
}

func (r *reader) keepHeader(id uuid.UUID, p parties) {
	if len(r.headers) >= maxHeaders/2 || time.Since(r.aged) > r.options.Timeout {
		for _, lost := range r.olderHeaders {
			r.Unreadable(r.receiver, lost.from, errNoData)
		}
		r.olderHeaders, r.headers, r.aged = r.headers, map[uuid.UUID]parties{}, time.Now()
	}
	r.headers[id] = p
}

func (r *reader) takeHeader(id uuid.UUID) (p parties, found bool) {
	p, found = r.headers[id]
	if !found {
		p, found = r.olderHeaders[id]
	}
	delete(r.headers, id)
	delete(r.olderHeaders, id)
	return p, found
}

func (r *reader) takeReport(f Frame) {
	var err error
	if f.Status != 0 {
		err = fmt.Errorf("the server reported status %d", f.Status)
	}
	r.settle(f.ID, err)
	// One with addresses is another client's, which FreeTetra has passed on.
	if !f.Addressed {
		r.reported = true
		r.dialect.saw(reports)
	}
}

// receive takes SDS data, with the error that Decode found in it.
func (r *reader) receive(f Frame, err error) {
	header, hasHeader := r.takeHeader(f.ID)
	if f.Addressed && !hasHeader && r.hears(f.Destination) {
		// FreeTetra drops single frames when its queue is full.
		header, hasHeader = parties{f.Source, f.Destination}, true
	}
	if err == nil && !hasHeader {
		err = errors.New("brew: SDS data with no header")
	}
	var m sds.Message
	if err == nil {
		m, err = join(header, f)
	}
	if err != nil {
		r.Unreadable(r.receiver, header.from, err)
		return
	}
	if f.Addressed && !r.reported {
		r.dialect.saw(addressed)
	}
	r.receiver.Receive(m)
	// FreeTetra would not give a report to the sender, but to a terminal that it guesses.
	if h, _ := r.dialect.get(); h != addressed {
		r.owe(f.ID)
	}
}

func (b *Bearer) hears(issi idmap.ISSI) bool {
	_, registered := slices.BinarySearch(b.registered, issi)
	return registered || slices.Contains(b.options.Groups, issi)
}

// join makes one message of a header and its data.
func join(header parties, f Frame) (sds.Message, error) {
	var leading parties
	if len(f.Data) >= addressesSize {
		leading.from, leading.to = addresses(f.Data)
	}
	switch {
	case header == parties{}:
		return sds.Message{}, errors.New("brew: SDS data whose header has no addresses")
	case f.Addressed && header != parties{f.Source, f.Destination}:
		return sds.Message{}, errors.New("brew: SDS data is 8 octets too long, and they are not the addresses of its header")
	case leading == header:
		return sds.Message{}, errors.New("brew: SDS data has its addresses in place of a protocol identifier: it was cut, or wrapped twice")
	}
	m := sds.Message{From: header.from, To: header.to, Data: f.Data, Bits: f.Bits}
	if f.Bits == sds.StatusBits {
		m = sds.NewStatus(header.from, header.to, binary.BigEndian.Uint16(f.Data))
	}
	if err := m.Validate(); err != nil {
		return sds.Message{}, fmt.Errorf("brew: %w", err)
	}
	return m, nil
}
