package sipnet

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/textproto"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// withZone gives an endpoint a DNS server of its own, which has only these records.
func withZone(t *testing.T, records ...string) func(*Options) {
	conn := testenv.Value(net.ListenPacket(UDP, loopback+":0"))
	started := make(chan struct{})
	server := &dns.Server{PacketConn: conn, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.Authoritative = true
		for _, text := range records {
			if rr, q := testenv.Value(dns.NewRR(text)), query.Question[0]; rr.Header().Name == q.Name && rr.Header().Rrtype == q.Qtype {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		_ = w.WriteMsg(reply) // the resolver asks again
	})
	go server.ActivateAndServe() //nolint:errcheck // it ends at Shutdown
	<-started
	t.Cleanup(func() { testenv.Must(t, server.Shutdown()) })
	return func(o *Options) {
		o.Resolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, UDP, conn.LocalAddr().String())
		}}
	}
}

const hostRecord = "host.core.test. A " + loopback

func srv(service string, priority int, at *Endpoint) string {
	return fmt.Sprintf("%s.core.test. SRV %d 1 %d host.core.test.", service, priority, at.Addresses()[0].Port)
}

func TestSRVTargetsFailOverAndBack(t *testing.T) {
	for _, transport := range []string{TCP, UDP} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			var busy atomic.Bool
			var atSecond, atThird journal
			busy.Store(true)
			silent := listen(t, transport, nil, func(o *Options) { o.Handle = func(r *Request) { r.reply(nil) } })
			second := listen(t, transport, atSecond.keep(func(*Request) Response {
				if busy.Load() {
					return Refusal(503, "busy")
				}
				return ok
			}))
			third := listen(t, transport, atThird.keep(accept))
			service := "_sip._" + transport
			own := listen(t, transport, accept, func(o *Options) { o.Limits.Timeout = 3 * time.Second },
				withZone(t, srv(service, 30, third), srv(service, 10, silent), srv(service, 20, second), hostRecord))
			link := own.Link(testenv.Value(ParseAddress(transport + "://core.test")))
			send := func() {
				if response, err := link.Send(t.Context(), message(alice)); err != nil || !response.OK() {
					t.Fatal(response, err)
				}
			}
			messagesAt := func(j *journal) int {
				return len(slices.DeleteFunc(j.take(), func(r *Request) bool { return r.Method != "MESSAGE" }))
			}
			send()
			send()
			if a, b := messagesAt(&atSecond), messagesAt(&atThird); a != 1 || b != 2 {
				t.Errorf("the busy target got %d and the next %d", a, b)
			}
			busy.Store(false)
			testenv.Eventually(t, "the better target is used again", func() bool { send(); return messagesAt(&atSecond) > 0 })
			if hosts, err := link.Hosts(t.Context()); !slices.Equal(hosts, []netip.Addr{netip.MustParseAddr(loopback)}) {
				t.Error(hosts, err)
			}
		})
	}
}

func TestANameWithoutSRVRecordsHasSIPsPort(t *testing.T) {
	e := listen(t, TCP, accept, withZone(t))
	for text, port := range map[string]uint16{"tcp://core.test": 5060, "tls://core.test": 5061, "udp://core.test:7": 7} {
		a := testenv.Value(ParseAddress(text))
		records, err := e.Link(a).lookUp(t.Context(), a)
		if err != nil || !slices.Equal(records, []record{{to: Address{Transport: a.Transport, Host: "core.test", Port: port}}}) || a.String() != text {
			t.Errorf("%v: %v, %v", a, records, err)
		}
	}
}

func TestSipsTravelsOnlyOverTLSToTheConfiguredName(t *testing.T) {
	authority := tlstest.NewAuthority(t)
	as := func(name string) func(*Options) {
		return func(o *Options) { o.Keys = testenv.Value(tlsconf.Load(authority.Issue(name))) }
	}
	var atMisnamed, atRight, atClear journal
	misnamed, right := listen(t, TLS, atMisnamed.keep(accept), as("host.core.test")), listen(t, TLS, atRight.keep(accept), as("core.test"))
	plain := listen(t, TCP, atClear.keep(accept)).Addresses()[0]
	own := listen(t, TLS, accept, as("own"), withZone(t, srv("_sips._tcp", 1, misnamed), srv("_sips._tcp", 2, right), hostRecord))
	secure, m := testenv.Value(ParseAddress("tls://core.test")), message(alice)
	m.URI = "SIPS:core@example.org"
	for _, path := range []Path{{To: plain}, {To: secure, Proxy: plain}, {To: plain, Proxy: secure}} {
		if _, err := own.LinkVia(path).Send(t.Context(), m); !errors.Is(err, ErrInsecure) {
			t.Errorf("%+v: %v", path, err)
		}
	}
	response, err := own.Link(secure).Send(t.Context(), m)
	if err != nil || !response.OK() || len(atRight.take()) != 1 || len(atMisnamed.take())+len(atClear.take()) > 0 {
		t.Error(response, err)
	}
}

func TestAPeerThatSays100IsWaitedFor(t *testing.T) {
	for delay, want := range map[time.Duration]error{10 * time.Second: nil, TimerF + 5*time.Second: ErrTimeout} {
		synctest.Test(t, func(t *testing.T) {
			e := testenv.Value(Listen(Options{Limits: Limits{Timeout: 5 * time.Second}}))
			defer e.Close()
			near, far := net.Pipe()
			s := newStream(e, near, Origin{})
			s.via = "SIP/2.0/TCP own"
			testenv.Must(t, e.start(s))
			var heard atomic.Int32
			go func() {
				// The peer ignores all but the first request.
				for in := textproto.NewReader(bufio.NewReader(far)); ; {
					_, _ = in.ReadLine()
					header, err := in.ReadMIMEHeader()
					if err != nil {
						return
					}
					n := heard.Add(1)
					if n == 1 {
						rest := " x\r\nVia: " + header.Get("Via") + "\r\nl: 0\r\n\r\n"
						fmt.Fprint(far, "SIP/2.0 100"+rest+"SIP/2.0 182"+rest)
						time.AfterFunc(delay, func() { fmt.Fprint(far, "SIP/2.0 200"+rest) })
					}
				}
			}()
			told := 0
			m := &Message{Method: "MESSAGE", Provisional: func() { told++ }}
			time.AfterFunc(time.Second, func() { _, _ = s.send(t.Context(), &outgoing{Message: &Message{Method: "MESSAGE"}}) })
			if _, err := s.send(t.Context(), &outgoing{Message: m}); !errors.Is(err, want) || told != 1 || heard.Load() != 2 {
				t.Errorf("after %v: %v, told %d times, %d requests", delay, err, told, heard.Load())
			}
		})
	}
}

// The peer's final response is lost, and only a retransmission, long after the timeout, brings it.
func TestUDPGoesOnWithTheSameTransactionAfter100(t *testing.T) {
	t.Parallel()
	const timeout = 3 * time.Second
	var vias []string
	var began time.Time
	peer := listen(t, UDP, nil, func(o *Options) {
		o.Handle = func(r *Request) {
			vias = append(vias, r.Header("Via"))
			if len(vias) == 1 {
				began = time.Now()
			}
			if time.Since(began) < timeout {
				r.Respond(Response{Status: 100})
				return
			}
			r.Respond(Response{Status: 202, Warnings: slices.Compact(slices.Clone(vias))})
		}
	})
	told, m := 0, message(alice)
	m.Provisional = func() { told++ }
	response, err := listen(t, UDP, accept, func(o *Options) { o.Limits.Timeout = timeout }).Link(peer.Addresses()[0]).Send(t.Context(), m)
	if err != nil || response.Status != 202 || told != 1 || len(response.Warnings) != 1 || !strings.Contains(response.Warnings[0], branchMark) {
		t.Errorf("%v, %v, told %d times", response, err, told)
	}
}
