package sipmc_test

import (
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// kamailio is a registrar and an authenticating proxy between the gateway and the simulated LMS.
type kamailio struct {
	testing.TB
	// address takes UDP and TCP.
	address string
	args    []string
	cmd     *exec.Cmd
	log     testenv.Log
}

// freeAddress returns one that is free for TCP and UDP, and that the system does not pick by itself.
func freeAddress(t testing.TB) string {
	for range 100 {
		address := fmt.Sprint("127.0.0.1:", 10_000+(int64(os.Getpid())*97+branches.Add(1))%22_000)
		tcp, err := net.Listen("tcp", address)
		if err != nil {
			continue
		}
		udp, err := net.ListenPacket("udp", address)
		tcp.Close()
		if err == nil {
			udp.Close()
			return address
		}
	}
	t.Fatal("no free port")
	return ""
}

func writeFile(t testing.TB, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	testenv.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func password(t testing.TB, text string) secret.Secret {
	return secret.Secret{File: writeFile(t, text)}
}

// behindKamailio returns a rig whose peer is Kamailio in client mode, with the account iwf.
func behindKamailio(t testing.TB, transport, algorithm string, nonceLife int, change ...func(*rig)) (*rig, *kamailio) {
	config, err := filepath.Abs("testdata/kamailio.cfg")
	testenv.Must(t, err)
	k, core, folder := &kamailio{TB: t, address: freeAddress(t)}, freeAddress(t), t.TempDir()
	k.args = []string{testenv.Program(t, "kamailio"), "-DD", "-E", "--atexit=no", "-m", "512", "-f", config, "-Y", folder, "-w", folder}
	define := func(format string, values ...string) {
		for i, name := range strings.Fields(format) {
			k.args = append(k.args, "-A", name+"="+values[i])
		}
	}
	quote := func(text string) string { return `"` + text + `"` }
	define("CORE ALGORITHM NONCE_LIFE", quote("sip:"+core+";transport=tcp"), quote(algorithm), fmt.Sprint(nonceLife))
	k.args = append(k.args, "--substdef", "!CLEAR_ADDRESS!"+k.address+"!g")
	address, authority := k.address, tlstest.NewAuthority(t)
	if transport == "tls" {
		keys := authority.Issue("kamailio")
		address = freeAddress(t)
		define("CERT KEY CA", quote(keys.Cert), quote(keys.Key), quote(keys.CA))
		k.args = append(k.args, "--substdef", "!TLS_ADDRESS!"+address+"!g")
	}
	t.Cleanup(func() {
		k.stop()
		if t.Failed() {
			t.Log(k.log.String())
		}
	})
	k.start()
	r := newRig(t, append([]func(*rig){func(r *rig) {
		p := &r.config.Peers[0]
		p.Mode, p.Address, p.User, p.Password = "client", transport+"://"+address, "iwf", password(t, "secret-iwf")
		r.lmsConfig.Listen, r.lmsConfig.Users = "tcp://"+core, append(r.lmsConfig.Users, lms.User{ID: gateway})
		if transport == "tls" {
			r.config.TLS, r.config.Listen = authority.Issue("iwf"), append(r.config.Listen, "tls://127.0.0.1:0")
		}
	}}, change...)...)
	if r.config.Peers[0].Mode == "client" {
		testenv.Must(t, r.lms.SetGateway("tcp://"+k.address))
	}
	return r, k
}

func (k *kamailio) start() {
	k.cmd = exec.Command(k.args[0], k.args[1:]...)
	k.cmd.Stderr, k.cmd.WaitDelay = &k.log, time.Second
	testenv.DieWithParent(k.cmd)
	testenv.Must(k, k.cmd.Start())
	testenv.Eventually(k, "Kamailio listens", func() bool {
		conn, err := net.Dial("tcp", k.address)
		return err == nil && conn.Close() == nil
	})
}

func (k *kamailio) stop() {
	_ = k.cmd.Process.Signal(syscall.SIGTERM)
	_ = k.cmd.Wait() // what it says is in its log
}

func (k *kamailio) dial() *wire {
	conn, err := net.Dial("tcp", k.address)
	testenv.Must(k, err)
	return newWire(k.TB, conn)
}

func (k *kamailio) ask(uri string) received {
	w := k.dial()
	defer w.Close()
	w.say(strings.NewReplacer("MESSAGE", "OPTIONS", "sip:from@", "sip:test@").Replace(message(uri, "", "text/plain", "")))
	return w.hear()
}

func (k *kamailio) has(id string) bool { return strings.Contains(k.ask(id).start, " 200 ") }

// counts are Kamailio's own. A REGISTER is fresh if it had no registration to renew.
type counts struct{ challenges, stale, fresh, renewed, contacts int }

func (k *kamailio) counts() (c counts) {
	_, err := fmt.Sscan(k.ask(gateway).header.Get("Counts"), &c.challenges, &c.stale, &c.fresh, &c.renewed, &c.contacts)
	testenv.Must(k, err)
	return c
}

func (r *rig) awaitRegistered(users int) {
	r.Helper()
	r.eventually(fmt.Sprint(users, " are registered"), func() bool { return r.adapter.Status()[0].Registrations == peering.Counts{Registered: users} })
}

// locateBothWays has a client of the proxy ask for a radio, and a TETRA requester for an MC user.
func (k *kamailio) locateBothWays(r *rig) {
	r.Helper()
	w := k.dial()
	w.say(plain(engine, "", `<Request RequestId="through"/>`))
	if m := w.hear(); !strings.Contains(m.start, " 200 ") {
		r.Fatalf("the Request got %s %v", m.start, m.header)
	}
	if got := next(r, r.reports); got.ID != "through" || got.Target != engine || got.Position.Distance(santiago.Point) > 1.4 {
		r.Errorf("got %+v", got)
	}
	if n, err := r.gateway.Locate(r.Context(), console, commander, true); err != nil || n.Report.Position.Distance(paris) > 1.5 {
		r.Errorf("got %+v, %v", n, err)
	}
}

func TestKamailioRegistersAndAuthenticates(t *testing.T) {
	for _, transport := range []string{"udp", "tcp", "tls"} {
		for _, algorithm := range []string{"MD5", "SHA-256"} {
			t.Run(transport+" "+algorithm, func(t *testing.T) {
				t.Parallel()
				r, k := behindKamailio(t, transport, algorithm, 3600)
				r.awaitRegistered(3)
				if !k.has(engine) || !k.has(medic) || !k.has(gateway) || k.has(commander) {
					t.Errorf("Kamailio has %+v", k.counts())
				}
				k.locateBothWays(r)

				before := k.counts()
				for range 10 {
					r.radioReports(2001, iwf.ReasonTalk)
					next(t, r.reports)
				}
				if after := k.counts(); before.challenges == 0 || after.challenges != before.challenges {
					t.Errorf("ten Reports took it from %+v to %+v", before, after)
				}
				if got := mc.Check(t.Context(), r.config)[0]; !got.Up || k.counts().contacts != 3 {
					t.Errorf("the check gave %+v, and left %+v", got, k.counts())
				}

				_, err := r.directory.Delete(t.Context(), medic, "")
				testenv.Must(t, err)
				r.eventually("the medic is deregistered", func() bool { return !k.has(medic) })

				k.stop()
				k.start()
				r.eventually("all are registered again", func() bool { return k.has(engine) && k.has(gateway) })
				r.radioReports(2001, iwf.ReasonEmergency)
				if got := next(t, r.reports); !got.Emergency || got.Target != engine {
					t.Errorf("after the restart: %+v", got)
				}
				r.eventually("the peer is up", func() bool { return r.adapter.Status()[0].Up })
			})
		}
	}
}

func TestKamailioRenewsThroughStaleNonces(t *testing.T) {
	t.Parallel()
	// One second is too brief for it, so each REGISTER is also answered with 423 first.
	r, k := behindKamailio(t, "udp", "SHA-256", 1, func(r *rig) { r.config.Peers[0].Expires = time.Second })
	r.eventually("renewals meet a stale nonce", func() bool { c := k.counts(); return c.stale > 0 && c.renewed >= 6 })
	r.radioReports(2001, iwf.ReasonEmergency)
	next(t, r.reports)
	if s := r.adapter.Status()[0]; s.LastRefusal.Status != 0 || !s.Up {
		t.Errorf("got %+v", s)
	}
}

// Over a connection, periodic positions are started in runs. One that meets a stale nonce must be signed again.
func TestKamailioTakesPeriodicPositionsThroughStaleNonces(t *testing.T) {
	t.Parallel()
	r, k := behindKamailio(t, "tcp", "MD5", 1)
	r.awaitRegistered(3)
	terms := iwf.Terms{Watcher: iwf.Watcher{Sink: r.config.Peers[0].Name}, Criteria: []iwf.Criterion{{ID: "p", Kind: iwf.KindCellChange}}}
	testenv.Value(r.gateway.Subscribe(t.Context(), []string{engine}, terms))
	before, stale := r.adapter.Status()[0].Failed, k.counts().stale
	r.eventually("three nonces have gone stale", func() bool {
		time.Sleep(100 * time.Millisecond) // within a radio's rate
		r.radioReports(2001, iwf.ReasonCellChange)
		if got := next(t, r.reports); got.Target != engine || got.Position.Distance(santiago.Point) > 1.4 {
			t.Fatalf("got %+v", got)
		}
		return k.counts().stale >= stale+3
	})
	if s := r.adapter.Status()[0]; s.Failed != before || !s.Up {
		t.Errorf("got %+v", s)
	}
}

func TestKamailioKeepsOneContactThroughTheGatewaysRestart(t *testing.T) {
	t.Parallel()
	first, k := behindKamailio(t, "tcp", "MD5", 3600)
	first.awaitRegistered(3)
	first.adapter.Close()
	second := newRig(t, func(r *rig) { r.config = first.config })
	second.awaitRegistered(3)
	w := k.dial()
	w.say(plain(engine, "", "<Request/>"))
	if m, c := w.hear(), k.counts(); !strings.Contains(m.start, " 200 ") || c.contacts != 3 {
		t.Errorf("got %s, with %+v", m.start, c)
	}
}

func TestKamailioAsAnOutboundProxyInServerMode(t *testing.T) {
	t.Parallel()
	r, k := behindKamailio(t, "tcp", "SHA-256", 3600, func(r *rig) {
		p := &r.config.Peers[0]
		p.Mode, p.Proxy, p.Address = "server", p.Address, r.lmsConfig.Listen
	})
	r.radioReports(2001, iwf.ReasonEmergency)
	if got, c := next(t, r.reports), k.counts(); !got.Emergency || c.challenges != 1 || c.contacts != 0 {
		t.Errorf("got %+v, with %+v", got, c)
	}
}

func TestKamailiosRefusalsShowWithTheKeyToChange(t *testing.T) {
	t.Parallel()
	r, _ := behindKamailio(t, "tcp", "MD5", 3600, func(r *rig) { r.config.Peers[0].Password = password(t, "guess") })
	r.radioReports(2001, iwf.ReasonEmergency)
	r.eventually("all is refused", func() bool { s := r.adapter.Status()[0]; return s.Registrations.Failed == 3 && s.Failed > 0 })
	if s := r.adapter.Status()[0]; s.Up || !strings.Contains(s.LastRefusal.Advice, "password") || s.LastRefusal.Status/100 != 4 {
		t.Errorf("got %+v", s)
	}

	right := password(t, "secret-iwf")
	for _, c := range []struct {
		key, modes string
		change     func(*mc.Config, *peering.PeerConfig)
	}{
		{"peers[0].user: ", "direct server client", func(_ *mc.Config, p *peering.PeerConfig) { p.User, p.Password = "", secret.Secret{} }},
		{"peers[0].password: ", "direct server client", func(_ *mc.Config, p *peering.PeerConfig) { p.Password = password(t, "guess") }},
		{"peers[0].identity: ", "direct server client", func(_ *mc.Config, p *peering.PeerConfig) { p.Identity = "sip:mistyped@mc.example.org" }},
		{"identity: ", "client", func(c *mc.Config, _ *peering.PeerConfig) { c.Identity = "sip:stranger@tetra.example.org" }},
		{"peers[0].credentials: ", "client", func(_ *mc.Config, p *peering.PeerConfig) {
			p.Credentials = writeFile(t, "mc_id,user,password\n"+engine+",engine,guess\n")
		}},
	} {
		for mode := range strings.FieldsSeq(c.modes) {
			config := r.config
			config.Peers = []peering.PeerConfig{{Name: "lms", Mode: mode, Identity: lms.DefaultIdentity, Address: config.Peers[0].Address, User: "iwf", Password: right}}
			c.change(&config, &config.Peers[0])
			if got := mc.Check(t.Context(), config)[0]; got.Up || !strings.HasPrefix(got.LastError, c.key) {
				t.Errorf("%s: got %+v, want %s", mode, got, c.key)
			}
		}
	}

	r.config.Peers[0].User, r.config.Peers[0].Password = "", secret.Secret{}
	r.config.Peers[0].Credentials = writeFile(t, fmt.Sprintf("mc_id,user,password\n%s,e,secret-e\n%s,g,secret-g\n", engine, gateway))
	testenv.Must(t, r.adapter.Reload(r.config))
	if got := next(t, r.reports); !got.Emergency {
		t.Errorf("got %+v", got)
	}
	r.eventually("only the user with no account fails", func() bool {
		state, err := r.gateway.Inspect(t.Context(), 2002)
		return err == nil && len(state.Registrations) == 1 && strings.Contains(state.Registrations[0].Problem, "no row for "+medic) &&
			r.adapter.Status()[0].Registrations == peering.Counts{Registered: 2, Failed: 1}
	})
}

func liveMemory() float64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

var benchmarkExpires = flag.Duration("expires", 2*time.Minute, "how long the benchmark's registrations last")

// BenchmarkHundredThousandUsersStayRegistered takes about 2.5 times -expires: run it with -benchtime 1x.
// It counts at Kamailio. A registration that ran out would be counted as fresh a second time.
func BenchmarkHundredThousandUsersStayRegistered(b *testing.B) {
	const users, others, renewals = 100_000, 3, 3
	expires := *benchmarkExpires
	r, k := behindKamailio(b, "udp", "SHA-256", 300, func(r *rig) { r.config.Peers[0].Mode = "server" })
	mappings := make([]idmap.Mapping, users)
	for i := range mappings {
		mappings[i] = idmap.Mapping{MCID: fmt.Sprintf("sip:radio-%d@tetra.example.org", i), ISSI: idmap.ISSI(100_000 + i)}
	}
	_, err := r.directory.Import(b.Context(), mappings, false)
	testenv.Must(b, err)
	before, began := liveMemory(), time.Now()

	p := &r.config.Peers[0]
	p.Mode, p.RegisterRate, p.Expires = "client", 4000, expires
	testenv.Must(b, r.adapter.Reload(r.config))
	await := func(what string, done func() bool) {
		for !done() {
			if time.Since(began) > (renewals+2)*expires {
				b.Fatalf("never %s: %+v at Kamailio, %+v", what, k.counts(), r.adapter.Status()[0])
			}
			time.Sleep(time.Second)
		}
	}
	await("registered", func() bool { return r.adapter.Status()[0].Registrations.Registered == users+others })
	b.ReportMetric(time.Since(began).Seconds(), "s-to-register")
	seen, last, left := map[string]int{}, map[string]time.Time{}, users+others
	await("renewed", func() bool {
		for id, registration := range r.adapter.Registrations() {
			if registration.State != "registered" {
				b.Fatalf("%s: %+v", id, registration)
			}
			if !registration.Expires.Equal(last[id]) {
				last[id] = registration.Expires
				seen[id]++
				if seen[id] == 1+renewals {
					left--
				}
			}
		}
		time.Sleep(expires / 20)
		return left == 0
	})
	c := k.counts()
	if c.fresh != users+others || c.contacts != users+others || c.renewed < renewals*users {
		b.Fatalf("Kamailio counted %+v", c)
	}
	b.ReportMetric((liveMemory()-before)/users, "B/user")
	b.ReportMetric(float64(c.renewed), "renewals")
	b.ReportMetric(float64(c.challenges), "challenges")
	runtime.KeepAlive(mappings)
}
