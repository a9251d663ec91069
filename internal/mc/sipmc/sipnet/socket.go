package sipnet

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"

	"github.com/emiago/sipgo/sip"
)

// socket is a UDP listener, which also sends this end's requests.
type socket struct {
	endpoint *Endpoint
	conn     *net.UDPConn
	calls    calls
}

func (s *socket) read() {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			s.calls.fail(err)
			return
		}
		if data := bytes.TrimLeft(buffer[:n], "\r\n\x00"); len(data) > 0 {
			s.receive(data, Origin{Address: unmap(from)})
		}
	}
}

func (s *socket) receive(data []byte, from Origin) {
	end := bytes.Index(data, []byte("\r\n\r\n")) + 4
	if end < 4 {
		s.endpoint.options.Dropped(from, "not a SIP message")
		return
	}
	h, body := scan(data[:end]), data[end:]
	if h.response.Status != 0 {
		s.calls.answer(h)
		return
	}
	var refusal Response
	if h.length == lengthMalformed || h.length > len(body) {
		refusal = Refusal(sip.StatusBadRequest, "Content-Length is malformed, or more than the datagram holds")
	} else if h.length >= 0 {
		body = body[:h.length]
	}
	if limit := s.endpoint.limits.Load().Body; len(body) > limit {
		refusal = tooLarge(len(body), limit)
	}
	r := &Request{Origin: from, Datagram: true}
	r.reply = func(response []byte) {
		if response == nil {
			return
		}
		// The host is always the sender's, whatever Via says (RFC 3261 clause 18.2.2, RFC 3581).
		to := from.Address
		if via := r.Via(); validPort(via.Port) && !via.Params.Has("rport") {
			to = netip.AddrPortFrom(to.Addr(), uint16(via.Port))
		}
		_, _ = s.conn.WriteToUDPAddrPort(response, to) // a retransmission gets it again
	}
	s.endpoint.receive(r, bytes.Clone(data[:end]), bytes.Clone(body), refusal)
}

// quiet takes sipgo's log, which would hold whole messages.
var quiet = slog.New(slog.DiscardHandler)

// send has a sipgo transaction repeat m until it is answered.
func (s *socket) send(ctx context.Context, m *Message, via string, to netip.AddrPort) (Response, error) {
	id, c, err := s.calls.begin()
	if err != nil {
		return Response{}, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, s.endpoint.limits.Load().Timeout, ErrTimeout)
	defer cancel()
	request := sip.NewRequest(sip.RequestMethod(m.Method), sip.Uri{Host: to.Addr().String()})
	request.SetTransport("UDP")
	transaction := sip.NewClientTx("", request, datagram{s.conn, m.append(nil, via, id), to}, quiet)
	defer transaction.Terminate()
	if err := transaction.Init(); err != nil {
		s.calls.end(id, result{err: err})
	}
	return s.calls.await(id, c, ctx.Done(), func() error { return context.Cause(ctx) })
}

// datagram is a sip.Connection for one request that is already written out.
type datagram struct {
	conn *net.UDPConn
	data []byte
	to   netip.AddrPort
}

func (d datagram) WriteMsg(sip.Message) error {
	_, err := d.conn.WriteToUDPAddrPort(d.data, d.to)
	return err
}

func (d datagram) LocalAddr() net.Addr  { return d.conn.LocalAddr() }
func (datagram) Ref(int) int            { return 1 }
func (datagram) TryClose() (int, error) { return 1, nil }
func (datagram) Close() error           { return nil }
