package sipnet

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// kamailio is a real registrar and authenticating proxy, and an endpoint that is its client.
type kamailio struct {
	t         *testing.T
	address   Address
	arguments []string
	stop      func()
	withKeys  func(*Options)
	own       *Endpoint
	link      *Link
	got       journal
}

func newKamailio(t *testing.T, transport, algorithm string, nonceSeconds int) *kamailio {
	t.Parallel()
	files := tlstest.NewAuthority(t).Issue("kamailio")
	k := &kamailio{t: t, withKeys: func(o *Options) { o.Keys = testenv.Value(tlsconf.Load(files)) }}
	placeholder := listen(t, transport, accept, k.withKeys)
	k.own, k.address = listen(t, transport, k.got.keep(accept), k.withKeys), placeholder.Addresses()[0]
	placeholder.Close()
	k.link = k.own.Link(k.address)
	k.arguments = []string{"-f", testenv.Value(filepath.Abs("testdata/kamailio.cfg")), "-DD", "-Y", t.TempDir(), "-m", "32", "-M", "8"}
	definitions := []string{"LISTEN=" + transport + ":" + k.address.hostPort(), "ALGORITHM=" + strconv.Quote(algorithm), fmt.Sprint("NONCE_SECONDS=", nonceSeconds)}
	if transport == TLS {
		definitions = append(definitions, "WITH_TLS", "CERT="+strconv.Quote(files.Cert), "KEY="+strconv.Quote(files.Key), "CA_FILE="+strconv.Quote(files.CA))
	}
	for _, d := range definitions {
		k.arguments = append(k.arguments, "-A", d)
	}
	k.start()
	return k
}

func (k *kamailio) start() {
	cmd := exec.Command(testenv.Program(k.t, "kamailio"), k.arguments...)
	cmd.Stderr = k.t.Output()
	testenv.DieWithParent(cmd)
	testenv.Must(k.t, cmd.Start())
	k.stop = sync.OnceFunc(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended
		_ = cmd.Wait()
	})
	k.t.Cleanup(k.stop)
	testenv.Eventually(k.t, "Kamailio challenges", func() bool {
		_, err := k.link.Send(k.t.Context(), message(alice))
		return errors.Is(err, ErrNoCredentials)
	})
}

func accountOf(user string) *Account { return &Account{User: user, Password: "secret-" + user} }

func (k *kamailio) contact(a *Account) string {
	return testenv.Value(k.link.Contact(k.t.Context())).URI("at-" + a.User)
}

func (k *kamailio) registration(a *Account, seconds int) *Message {
	id := "sip:" + a.User + "@example.org"
	return &Message{
		Method: "REGISTER", URI: "sip:example.org", From: id, To: id, Account: a, CallID: a.User,
		Headers: fmt.Sprintf("Contact: <%s>\r\nExpires: %d\r\n", k.contact(a), seconds),
	}
}

func toAlice(a *Account) *Message {
	return &Message{Method: "MESSAGE", URI: alice, From: "sip:" + a.User + "@example.org", To: "sip:other@example.org", Account: a, CallID: "m" + fmt.Sprint(time.Now().UnixNano())}
}

// expect counts a Send's round trips by its CSeq.
func (k *kamailio) expect(m *Message, status, trips int) Response {
	k.t.Helper()
	before := m.CSeq
	response, err := k.link.Send(k.t.Context(), m)
	if err != nil || response.Status != status || int(m.CSeq-before) != trips {
		k.t.Fatalf("%s from %s: %v, %v after %d round trips, want %d after %d", m.Method, m.From, response, err, m.CSeq-before, status, trips)
	}
	return response
}

func TestKamailioAsRegistrarAndProxy(t *testing.T) {
	for _, transport := range []string{UDP, TCP, TLS} {
		for _, algorithm := range []string{"MD5", "SHA-256"} {
			t.Run(transport+"/"+algorithm, func(t *testing.T) {
				k := newKamailio(t, transport, algorithm, 600)
				a, b := accountOf("alice"), accountOf("bob")
				wrong := k.registration(&Account{User: "alice", Password: "wrong"}, 3600)
				if response, err := k.link.Send(t.Context(), wrong); !errors.Is(err, ErrWrongPassword) || !strings.Contains(response.Header("WWW-Authenticate"), algorithm) {
					t.Fatal(response.Headers, err)
				}
				register := k.registration(a, 3600)
				if life, _ := k.expect(register, 200, 2).Expires(k.contact(a)); life != 10*time.Minute {
					t.Errorf("granted %v", life)
				}
				k.expect(register, 200, 1)
				if least := k.expect(k.registration(b, 5), 423, 1).Header("Min-Expires"); least != "60" {
					t.Errorf("Min-Expires: %q", least)
				}
				k.expect(toAlice(b), 200, 2)
				k.expect(toAlice(a), 200, 1)
				if got := k.got.take(); len(got) != 2 || got[0].CalledURI() != alice || got[0].RequestURI() != identityOf(k.contact(a)) {
					t.Fatalf("%d requests came through", len(got))
				}

				// Requests that share a nonce overtake each other, and Kamailio refuses a count that falls.
				var senders sync.WaitGroup
				for i := range 20 {
					senders.Go(func() {
						if response, err := k.link.Send(t.Context(), k.registration(accountOf(fmt.Sprint("user", i)), 600)); err != nil || !response.OK() {
							t.Error(response, err)
						}
					})
				}
				senders.Wait()

				beyond := listen(t, transport, func(*Request) Response { return Response{Status: 202} }, k.withKeys).Addresses()[0]
				if response, err := k.own.LinkVia(Path{To: beyond, Proxy: k.address}).Send(t.Context(), toAlice(b)); response.Status != 202 {
					t.Errorf("as an outbound proxy: %v, %v", response, err)
				}

				k.stop()
				k.start()
				k.expect(toAlice(b), 404, 2)
				k.expect(register, 200, 2)
				k.expect(toAlice(b), 200, 1)
			})
		}
	}
}

func TestKamailiosStaleNonceIsRenewed(t *testing.T) {
	k := newKamailio(t, UDP, "MD5", 2)
	register := k.registration(accountOf("alice"), 600)
	testenv.Value(k.link.Send(t.Context(), register))
	testenv.Eventually(t, "the nonce is stale", func() bool {
		time.Sleep(200 * time.Millisecond)
		x := exchange{link: k.link}
		testenv.Must(t, x.open(register))
		return strings.Contains(testenv.Value(x.failOver(t.Context())).Header("WWW-Authenticate"), "stale=true")
	})
	if response, err := k.link.Send(t.Context(), register); err != nil || !response.Lists(k.contact(register.Account)) {
		t.Error(response, err)
	}
}
