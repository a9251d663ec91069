package sipnet

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"
)

// socket is a UDP listener, which also sends this end's requests.
type socket struct {
	endpoint *Endpoint
	conn     *net.UDPConn
	pending  pending
}

func (s *socket) read() {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			s.pending.fail(err)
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
		s.pending.answer(h, data[:end])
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
		// The host is always the sender's, whatever Via says.
		for _, port := range replyPorts(r.topVia(), from.Address.Port()) {
			_, _ = s.conn.WriteToUDPAddrPort(response, netip.AddrPortFrom(from.Address.Addr(), port)) // a retransmission gets it again
		}
	}
	s.endpoint.receive(r, data[:end], bytes.Clone(body), refusal)
}

// The first and the longest pause between retransmissions: T1 and T2 of RFC 3261.
const firstPause, longestPause = 500 * time.Millisecond, 4 * time.Second

// send repeats m until it has a final response. It goes on after a 1xx, at the longest
// pause, for nothing else brings a lost response back (RFC 3261 clause 17.1.2.2).
func (s *socket) send(ctx context.Context, m *outgoing, via string, to netip.AddrPort) (Response, error) {
	t, err := s.pending.begin(m)
	if err != nil {
		return Response{}, err
	}
	defer s.pending.spare.Put(t)
	data, start, timeout := m.append(nil, via, t.id), time.Now(), s.endpoint.limits.Load().Timeout
	transmit := func() {
		if _, err := s.conn.WriteToUDPAddrPort(data, to); err != nil {
			s.pending.end(t.id, err)
		}
	}
	transmit()
	pause := firstPause
	timer := time.NewTimer(min(pause, timeout))
	defer timer.Stop()
	for stop := ctx.Done(); ; {
		select {
		case r := <-t.results:
			if !r.provisional {
				return r.response, r.err
			}
			m.proceed()
			pause, timeout = longestPause, max(timeout, TimerF)
		case <-stop:
			stop = nil
			s.pending.end(t.id, context.Cause(ctx))
			continue
		case <-timer.C:
			if time.Since(start) >= timeout {
				s.pending.end(t.id, ErrTimeout)
				continue
			}
			transmit()
			pause, m.retransmitted = min(2*pause, longestPause), true
		}
		timer.Reset(min(pause, timeout-time.Since(start)))
	}
}
