package feed

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// lines collects what a receiver gets, or a log.
type lines struct {
	mu  sync.Mutex
	all []string
}

func (l *lines) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(l.all, string(b))
	return len(b), nil
}

func (l *lines) get() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.all)
}

func count(all []string, text string) int {
	return len(slices.DeleteFunc(all, func(line string) bool { return !strings.Contains(line, text) }))
}

type rig struct {
	*Set
	t       testing.TB
	audited lines
}

// start returns feeds on a real core, with the radios 2001 (the engine) and 2002.
func start(t testing.TB, cs ...Config) *rig {
	r, d := &rig{t: t}, idmap.New()
	testenv.Value(d.Create(t.Context(), idmap.Mapping{MCID: engine, ISSI: 2001, Name: "Engine 7"}))
	testenv.Value(d.Create(t.Context(), idmap.Mapping{MCID: "sip:medic@tetra.example.org", ISSI: 2002}))
	g := iwf.New(iwf.Options{Directory: d, Store: &iwf.MemoryStore{}})
	d.Listen(func(e idmap.Event) { g.Remap(e.Touched()...) })
	r.Set = New(g, d, slog.New(slog.DiscardHandler), slog.New(slog.NewTextHandler(&r.audited, nil)))
	r.configure(cs...)
	testenv.Must(t, g.Start(t.Context()))
	var asking sync.WaitGroup
	asking.Go(func() { r.Run(t.Context(), 1) })
	t.Cleanup(func() {
		asking.Wait()
		testenv.Must(t, g.Close(context.Background()))
		r.Close()
	})
	return r
}

func (r *rig) configure(cs ...Config) {
	testenv.Must(r.t, Configs(cs).Validate(nil))
	r.Suspend(cs)
	testenv.Must(r.t, r.Reload(cs))
}

func (r *rig) report(issi idmap.ISSI, reason iwf.Reason) {
	report := iwf.Report{Located: true, Position: geo.Position{Point: oslo}, Reason: reason}
	r.gateway.Receive(iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, Report: report})
}

func (r *rig) await(got func() []string, text string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the receiver has "+text, func() bool { return count(got(), text) > 0 })
}

func (r *rig) awaitUp() {
	r.t.Helper()
	testenv.Eventually(r.t, "the feed is up", func() bool { return r.Status()[0].Up })
}

func (r *rig) awaitDown(cause string) {
	r.t.Helper()
	testenv.Eventually(r.t, "the feed is down with "+cause, func() bool {
		s := r.Status()[0]
		return !s.Up && strings.Contains(s.LastError, cause)
	})
}

// serveCoT talks before it listens, as a TAK server may. secure is nil for TCP.
func serveCoT(t *testing.T, address string, secure *tls.Config) (got *lines, stop func()) {
	got = &lines{}
	l := testenv.Value(net.Listen("tcp", address))
	if secure != nil {
		l = tls.NewListener(l, secure)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var served sync.WaitGroup
	served.Go(func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			context.AfterFunc(ctx, func() { c.Close() })
			served.Go(func() {
				_, _ = c.Write(make([]byte, 8<<20)) // a failure ends the reading too
				for in := bufio.NewScanner(c); in.Scan(); {
					fmt.Fprint(got, in.Text())
				}
			})
		}
	})
	stop = func() { l.Close(); cancel(); served.Wait() }
	t.Cleanup(stop)
	return got, stop
}

func freeAddress() string { return "127.0.0.1:" + testenv.Value(testenv.PickPort()) }

func TestCoTOverTCPComesBackWithWhatWaited(t *testing.T) {
	t.Parallel()
	address := freeAddress()
	got, stop := serveCoT(t, address, nil)
	r := start(t, Config{Type: TypeCoT, Address: "tcp://" + address})
	r.report(2001, iwf.ReasonInterval)
	r.report(2001, iwf.ReasonDistance)
	testenv.Eventually(t, "both have come", func() bool { return count(got.get(), `callsign="Engine 7"`) == 2 })

	stop()
	r.awaitDown("refused")
	r.report(2002, iwf.ReasonEmergency)
	got, _ = serveCoT(t, address, nil)
	r.await(got.get, `type="b-a-o-tbl"`)
	r.awaitUp()
	testenv.Must(t, r.gateway.ClearEmergency(t.Context(), iwf.Watcher{}, 2002))
	r.await(got.get, `<emergency cancel="true">`)
	for text, want := range map[string]int{"msg=feed-start peer=cot": 1, "target=" + engine: 1, "emergency=true": 1} {
		if n := count(r.audited.get(), text); n != want {
			t.Errorf("%d audit lines have %s: %q", n, text, r.audited.get())
		}
	}
}

func TestAnEmergencyWithNoPositionIsCountedAndShownWithTheFirst(t *testing.T) {
	t.Parallel()
	address := freeAddress()
	got, _ := serveCoT(t, address, nil)
	r := start(t, Config{Type: TypeCoT, Address: "tcp://" + address})
	r.gateway.Receive(iwf.Message{ISSI: 2001, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{Reason: iwf.ReasonEmergency}})
	testenv.Eventually(t, "it is counted", func() bool { return r.Status()[0].Unplaced == 1 })
	r.report(2001, iwf.ReasonInterval)
	r.await(got.get, `type="b-a-o-tbl"`)
	if all := got.get(); count(got.get(), `lat="59.9139000"`) != len(all) {
		t.Errorf("a point was invented: %q", all)
	}
}

func TestCoTOverTLSNeedsBothCertificates(t *testing.T) {
	t.Parallel()
	authority, address := tlstest.NewAuthority(t), freeAddress()
	got, _ := serveCoT(t, address, testenv.Value(tlsconf.Load(authority.Issue("takserver"))).Server(tls.RequireAndVerifyClientCert))
	c := Config{Type: TypeCoT, Address: "tls://" + address, TLS: authority.Issue("iwf"), ServerName: "another"}
	if _, err := Check(t.Context(), c); err == nil || !strings.Contains(err.Error(), "not another") {
		t.Errorf("the check of a wrong name gave %v", err)
	}
	c.ServerName, c.TLS = "takserver", tlsconf.Config{CA: authority.File}
	r := start(t, c)
	r.awaitDown("certificate required")
	c.TLS = authority.Issue("iwf")
	r.configure(c)
	r.report(2001, iwf.ReasonInterval)
	r.await(got.get, engine)
}

func TestCoTOverUDPIsADatagramEachAndShowsAClosedPort(t *testing.T) {
	t.Parallel()
	address := freeAddress()
	r := start(t, Config{Type: TypeCoT, Address: "udp://" + address})
	r.report(2002, iwf.ReasonInterval)
	r.awaitDown("refused")
	port := testenv.Value(net.ListenPacket("udp", address))
	defer port.Close()
	r.report(2001, iwf.ReasonEmergency)
	testenv.Must(t, port.SetDeadline(time.Now().Add(time.Minute)))
	for _, kind := range []string{cotFriend, cotAlert} {
		datagram := make([]byte, 1500)
		n, _, err := port.ReadFrom(datagram)
		if text := string(datagram[:n]); err != nil || strings.Count(text, "<event ") != 1 || !strings.Contains(text, `type="`+kind+`" how`) {
			t.Fatalf("%v: %s", err, text)
		}
	}
	r.awaitUp()
}

func TestMosquittoWithTLSAPasswordAndAnAccessList(t *testing.T) {
	t.Parallel()
	authority, dir := tlstest.NewAuthority(t), t.TempDir()
	write := func(name, text string) string {
		testenv.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	accounts, server := write("accounts", "iwf:right\n"), authority.Issue("broker")
	testenv.Must(t, exec.CommandContext(t.Context(), testenv.Program(t, "mosquitto_passwd"), "-U", accounts).Run())
	broker := testenv.StartMosquitto(t, "password_file "+accounts, "acl_file "+write("acl", "user iwf\ntopic write fire/2001/#\n"),
		"cafile "+server.CA, "certfile "+server.Cert, "keyfile "+server.Key, "require_certificate true")
	got := broker.Subscribe()
	c := Config{
		Type: TypeMQTT, Address: "tls://" + broker.Addr, TLS: authority.Issue("iwf"), Topic: "fire",
		User: "iwf", Password: secret.Secret{File: write("password", "wrong")},
	}
	if _, err := Check(t.Context(), c); err == nil || !strings.Contains(err.Error(), "check user and password") {
		t.Errorf("the check of a wrong password gave %v", err)
	}
	r := start(t, c)
	r.awaitDown("check user and password")
	r.report(2002, iwf.ReasonInterval)
	r.report(2001, iwf.ReasonEmergency)
	write("password", "right")
	r.configure(c)
	r.await(got, `fire/2001/emergency {"event":"emergency","mc_id":"`+engine)
	// The manual warns of this: the broker takes what its list forbids.
	testenv.Eventually(t, "both are acknowledged", func() bool { return r.Status()[0].Sent == 2 })
	testenv.Must(t, r.gateway.ClearEmergency(t.Context(), iwf.Watcher{}, 2001))
	r.await(got, `fire/2001/emergency-ended`)
	if all := got(); len(all) != 2 || !strings.Contains(all[1], `"emergency":false`) {
		t.Errorf("the subscriber got %q", all)
	}
}

func TestNothingThatPolicyHasSinceForbiddenReachesABrokerThatComesBack(t *testing.T) {
	t.Parallel()
	broker := testenv.StartMosquitto(t)
	c := Config{Type: TypeMQTT, Address: "tcp://" + broker.Addr}
	r := start(t, c)
	r.awaitUp()
	broker.Kill()
	r.report(2001, iwf.ReasonEmergency)
	r.report(2002, iwf.ReasonEmergency)
	r.awaitDown("refused")
	r.Suspend(nil) // until there is a subscriber
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{engine}}, {Effect: "allow"}}))
	broker.Start()
	got := broker.Subscribe()
	r.configure(c)
	testenv.Eventually(t, "the queue is empty", func() bool { return r.gateway.Stats().Sinks[0].QueuedEmergencies == 0 })
	r.await(got, "iwf/2002/emergency")
	if count(got(), "2001/") > 0 {
		t.Errorf("the subscriber got %q", got())
	}
}

// TestMain would find the goroutines.
func TestASessionThatIsGivenUpLeavesNothingRunning(t *testing.T) {
	t.Parallel()
	d := testenv.Value(newDialer(Config{Type: TypeMQTT, Address: "tcp://" + testenv.StartMosquitto(t).Addr}))
	c := testenv.Value(d.connect(t.Context()))
	defer c.close()
	_ = c.(*broker).abort(os.ErrDeadlineExceeded)
	if err := c.send(t.Context(), []message{{topic: "iwf"}}); !errors.Is(err, errStalled) {
		t.Errorf("sending gave %v", err)
	}
}

func TestAnIntervalIsASubscriptionThatFollowsMappingsPolicyAndTheFile(t *testing.T) {
	t.Parallel()
	c := Config{Name: "tak", Type: TypeCoT, Address: "udp://" + freeAddress(), Users: []string{engine, "2003-2004"}, Interval: 30 * time.Second}
	r := start(t, c)
	expect := func(want string) {
		t.Helper()
		testenv.Eventually(t, "the subscriptions are "+want, func() bool {
			var got []string
			for s := range r.gateway.Subscriptions() {
				got = append(got, fmt.Sprint(s.Watcher.Sink, " ", s.Target[4:9], " ", s.Criteria[0].Value))
			}
			slices.Sort(got)
			return strings.Join(got, ", ") == want
		})
	}
	expect("tak engin 30")
	testenv.Value(r.directory.Create(t.Context(), idmap.Mapping{MCID: "sip:truck@tetra.example.org", ISSI: 2003}))
	expect("tak engin 30, tak truck 30")
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{"2003"}}, {Effect: "allow"}}))
	c.Users, c.Interval = []string{"2002-2004"}, time.Minute
	r.configure(c)
	expect("tak medic 60")
	if failure := r.Status()[0].LastError; failure != "" {
		t.Error(failure)
	}
	r.configure()
	expect("")
}
