package sipmc_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/textproto"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/peering"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/state/memstore"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	engine    = "sip:engine-7@tetra.example.org"
	medic     = "sip:medic-3@tetra.example.org"
	commander = "sip:commander@mc.example.org"
	stranger  = "sip:nobody@tetra.example.org"
	// patience is how long a test waits for what must happen.
	patience = 20 * time.Second
)

var (
	santiago = geo.Position{Point: geo.Point{Lat: -33.4489, Lon: -70.6693}, Uncertainty: geo.Known(20), Speed: geo.Known(50), Heading: geo.Known(90)}
	paris    = geo.Point{Lat: 48.8566, Lon: 2.3522}
	console  = iwf.Watcher{Sink: "console", ID: "4001"}
)

// rig is a real gateway and adapter between a simulated LMS and radios that do as they are told.
type rig struct {
	testing.TB
	config      mc.Config
	lmsConfig   lms.Config
	core        iwf.Config
	beforeStart func()

	store     *memstore.Store
	directory *idmap.Directory
	gateway   *iwf.Gateway
	adapter   *mc.Peers
	lms       *lms.LMS
	hub       tap.Hub
	log       testenv.Log
	locates   atomic.Int64
	// writing holds up the storing of subscriptions while a test has it locked.
	writing sync.Mutex

	reports   chan lms.Report
	questions chan mcx.Body
	// notified has what reaches the TETRA side.
	notified chan iwf.Notification
}

type slowStore struct {
	*memstore.Store
	writing *sync.Mutex
}

func (s slowStore) SaveSubscriptions(ctx context.Context, changes []iwf.Record) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.Store.SaveSubscriptions(ctx, changes)
}

// newRig lets change alter the configurations. A peer with no address gets the LMS's.
func newRig(t testing.TB, change ...func(*rig)) *rig {
	r := &rig{
		TB: t, store: &memstore.Store{}, directory: idmap.New(), core: iwf.Config{ShareTalker: true},
		reports: make(chan lms.Report, 1000), questions: make(chan mcx.Body, 1000), notified: make(chan iwf.Notification, 1000),
		config: mc.Config{
			Identity: lms.DefaultGatewayIdentity, Listen: []string{"tcp://127.0.0.1:0", "udp://127.0.0.1:0"},
			Peers: []peering.PeerConfig{{Name: "lms", Identity: lms.DefaultIdentity}},
		},
	}
	r.lmsConfig = lms.Config{
		Listen: "tcp://127.0.0.1:0", Gateway: "tcp://127.0.0.1:0", Users: []lms.User{{ID: commander, Position: paris}},
		OnReport: func(report lms.Report) { r.reports <- report }, OnQuestion: func(b mcx.Body, _ lms.Response) { r.questions <- b },
	}
	for _, c := range change {
		c(r)
	}
	r.add(idmap.Mapping{MCID: engine, ISSI: 2001}, idmap.Mapping{MCID: medic, ISSI: 2002}, idmap.Mapping{MCID: commander, ISSI: 7001, Home: idmap.HomeMC})
	var err error
	r.lms, err = lms.New(r.lmsConfig)
	testenv.Must(r, err)
	t.Cleanup(r.lms.Close)
	for i := range r.config.Peers {
		if r.config.Peers[i].Address == "" {
			r.config.Peers[i].Address = r.lms.Address()
		}
	}
	log := slog.New(slog.NewTextHandler(&r.log, nil))
	r.gateway = iwf.New(iwf.Options{Directory: r.directory, Store: slowStore{r.store, &r.writing}, Config: r.core, Log: log, Audit: log})
	r.gateway.SetSource(idmap.HomeTETRA, radios{r})
	r.gateway.SetSink(console.Sink, radios{r}, iwf.SinkOptions{
		Side: idmap.HomeTETRA, Audience: func(idmap.Mapping, iwf.Report) []iwf.Watcher { return []iwf.Watcher{console} },
	})
	r.adapter, err = mc.New(r.config, r.gateway, r.directory, log, log, &r.hub)
	testenv.Must(r, err)
	t.Cleanup(r.directory.Listen(func(e idmap.Event) { r.gateway.Remap(e.Touched()...) }))
	if r.beforeStart != nil {
		r.beforeStart()
	}
	testenv.Must(r, r.gateway.Start(context.Background()))
	r.adapter.Start()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = r.gateway.Close(ctx) // some tests leave reports that can never be delivered
		r.adapter.Close()
	})
	scheme, _, _ := strings.Cut(r.lms.Address(), "://")
	testenv.Must(r, r.lms.SetGateway(scheme+"://"+r.address(scheme)))
	return r
}

func (r *rig) add(mappings ...idmap.Mapping) {
	for _, m := range mappings {
		_, err := r.directory.Create(context.Background(), m)
		testenv.Must(r, err)
	}
}

func (r *rig) address(transport string) string {
	for _, address := range r.adapter.Addresses() {
		if hostPort, ok := strings.CutPrefix(address, transport+"://"); ok {
			return hostPort
		}
	}
	r.Fatalf("no %s listener", transport)
	return ""
}

// ok takes what the LMS's methods return, and wants a 200.
func (r *rig) ok(response lms.Response, err error) lms.Response {
	r.Helper()
	if err != nil || response.Status != 200 {
		r.Fatalf("got %v, %v", response, err)
	}
	return response
}

func (r *rig) radioReports(issi idmap.ISSI, reason iwf.Reason) {
	r.gateway.Receive(iwf.Message{ISSI: issi, From: idmap.HomeTETRA, HasReport: true, Report: iwf.Report{Located: true, Position: santiago, Reason: reason}})
}

func next[T any](t testing.TB, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatalf("no %T came", v)
	}
	return v
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("never: %s\n%s", what, r.log.String())
		}
	}
}

// radios is the TETRA side. Medic 3 has no fix, and no radio has a cell trigger.
type radios struct{ r *rig }

func (radios) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove}
}

func (radios) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) {
	return t, t.Kind != iwf.KindCellChange
}

func (radios) Budget(idmap.Mapping, string) *iwf.Budget { return nil }

func (s radios) Send(c iwf.Command) {
	c.Sent(nil)
	m := iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeTETRA, Answer: &iwf.Answer{Op: c.Op}}
	if c.Op == iwf.OpLocate {
		s.r.locates.Add(1)
		m.Answer, m.HasReport = nil, true
		m.Report = iwf.Report{Located: c.Target.MCID != medic, Position: santiago, Reason: iwf.ReasonRequest}
	}
	s.r.gateway.Receive(m)
}

func (s radios) Deliver(_ context.Context, batch []iwf.Notification) error {
	s.r.notified <- batch[0]
	return nil
}

// wire is a SIP party written out by hand, which shares no code with the adapter.
type wire struct {
	testing.TB
	net.Conn
	in *textproto.Reader
}

func newWire(t testing.TB, conn net.Conn) *wire {
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	return &wire{t, conn, textproto.NewReader(bufio.NewReaderSize(conn, 1<<16))}
}

func (r *rig) dial(transport string) *wire {
	conn, err := net.Dial(transport, r.address(transport))
	testenv.Must(r, err)
	return newWire(r, conn)
}

type received struct {
	start  string
	header textproto.MIMEHeader
	body   []byte
}

func (w *wire) say(text string) {
	w.Helper()
	if _, err := io.WriteString(w, text); err != nil {
		w.Fatal(err)
	}
}

func (w *wire) hear() received {
	w.Helper()
	m, err := readMessage(w.in)
	if err != nil {
		w.Fatal(err)
	}
	return m
}

func readMessage(in *textproto.Reader) (m received, err error) {
	if m.start, err = in.ReadLine(); err != nil {
		return m, err
	}
	if m.header, err = in.ReadMIMEHeader(); err != nil {
		return m, err
	}
	length, _ := strconv.Atoi(m.header.Get("Content-Length"))
	m.body = make([]byte, length)
	_, err = io.ReadFull(in.R, m.body)
	return m, err
}

// expect sends a request, and wants a status and some words of a Warning.
func (w *wire) expect(request string, status int, warning string) received {
	w.Helper()
	w.say(request)
	m := w.hear()
	if warnings := strings.Join(m.header["Warning"], "\n"); !strings.HasPrefix(m.start, fmt.Sprint("SIP/2.0 ", status)) ||
		!strings.Contains(warnings, warning) || warning == "" && warnings != "" {
		w.Errorf("got %s %v, want %d %q", m.start, m.header, status, warning)
	}
	return m
}

func (m received) response(status int, headers string) string {
	text := fmt.Sprintf("SIP/2.0 %d Whatever\r\n", status)
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		text += name + ": " + m.header.Get(name) + "\r\n"
	}
	return text + headers + "Content-Length: 0\r\n\r\n"
}

var branches atomic.Int64

func message(uri, headers, contentType, body string) string {
	return fmt.Sprintf("MESSAGE %s SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1:1;rport;branch=z9hG4bK%d\r\nFrom: <sip:from@mc.example.org>;tag=1\r\n"+
		"To: <%[1]s>\r\nCall-ID: %[2]d\r\nCSeq: 1 MESSAGE\r\n%sContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s",
		uri, branches.Add(1), headers, contentType, len(body), body)
}

func document(inner string) string {
	return `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">` + inner + `</location-info>`
}

func plain(uri, headers, inner string) string {
	return message(uri, headers, mcx.TypeLocation, document(inner))
}

func reportOf(user, attributes, triggers string) string {
	return `<Report ` + attributes + `>` + triggers + `<mcptt-reporting-uri>` + user + `</mcptt-reporting-uri><CurrentLocation><CurrentCoordinate>` +
		`<longitude>93206</longitude><latitude>4473924</latitude></CurrentCoordinate></CurrentLocation></Report>`
}

// listener is a peer's TCP address that a test answers by hand.
type listener struct {
	testing.TB
	*net.TCPListener
}

func listen(t testing.TB) listener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return listener{t, l}
}

func (l listener) asPeer(r *rig) { r.config.Peers[0].Address = "tcp://" + l.Addr().String() }

func (l listener) accept() *wire {
	l.Helper()
	_ = l.SetDeadline(time.Now().Add(patience))
	conn, err := l.Accept()
	if err != nil {
		l.Fatal(err)
	}
	return newWire(l.TB, conn)
}
