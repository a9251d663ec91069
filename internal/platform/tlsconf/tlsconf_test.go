package tlsconf_test

import (
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
)

func load(t *testing.T, c tlsconf.Config) *tlsconf.Keys {
	t.Helper()
	keys, err := tlsconf.Load(c)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// handshake returns the names by which each end knows the other.
func handshake(t *testing.T, server, client *tls.Config) (ofServer, ofClient []string, err error) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	dialled := make(chan error)
	go func() {
		conn, err := tls.Dial("tcp", listener.Addr().String(), client)
		if err == nil {
			defer conn.Close()
			state := conn.ConnectionState()
			ofServer = tlsconf.PeerNames(&state)
		}
		dialled <- err
	}()
	raw, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	conn := tls.Server(raw, server)
	defer conn.Close()
	err = errors.Join(conn.Handshake(), <-dialled)
	state := conn.ConnectionState()
	return ofServer, tlsconf.PeerNames(&state), err
}

func TestAReloadReachesAListenerThatIsOpen(t *testing.T) {
	old, next := tlstest.NewAuthority(t), tlstest.NewAuthority(t)
	keys := load(t, old.Issue("first"))
	server := keys.Server(tls.RequireAndVerifyClientCert)
	ann, bob := load(t, old.Issue("ann")).Client("localhost"), load(t, next.Issue("bob")).Client("localhost")
	expect := func(client *tls.Config, serverName, clientName string) {
		t.Helper()
		ofServer, ofClient, err := handshake(t, server, client)
		if err != nil || !slices.Contains(ofServer, serverName) || !slices.Contains(ofClient, clientName) {
			t.Errorf("got %v, %v, %v", ofServer, ofClient, err)
		}
	}

	second := next.Issue("second")
	if err := keys.Reload(tlsconf.Config{Cert: second.Cert, Key: second.Key, CA: second.Key}); err == nil {
		t.Error("a key was taken for an authority")
	}
	expect(ann, "first", "ann")

	if err := keys.Reload(second); err != nil {
		t.Fatal(err)
	}
	expect(bob, "second", "bob")
	ann.RootCAs = bob.RootCAs
	if _, names, err := handshake(t, server, ann); err == nil || names != nil {
		t.Errorf("the old authority's client: got %v, %v", names, err)
	}
}

func TestAnUncheckedCertificateNamesNobody(t *testing.T) {
	a := tlstest.NewAuthority(t)
	_, names, err := handshake(t, load(t, a.Issue("gateway")).Server(tls.RequireAnyClientCert), load(t, a.Issue("ann")).Client("localhost"))
	if err != nil || names != nil {
		t.Errorf("got %v, %v", names, err)
	}
}

func TestAnErrorStartsWithItsKey(t *testing.T) {
	a := tlstest.NewAuthority(t)
	one, other := a.Issue("one"), a.Issue("other")
	for c, want := range map[tlsconf.Config]string{
		{Cert: one.Cert}:                  "key: needed",
		{Key: one.Key}:                    "cert: needed",
		{Cert: one.Cert, Key: "gone.pem"}: "key: open gone.pem",
		{Cert: one.Cert, Key: other.Key}:  "cert: ",
		{CA: one.Key}:                     "ca: ",
	} {
		if _, err := tlsconf.Load(c); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
