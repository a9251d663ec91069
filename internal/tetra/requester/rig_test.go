package requester_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/requester"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	gateway, dispatcher, colleague, stranger = 9999, 4001, 4002, 5005
	// Alice shares her talker location and Bob does not. Tom has a TETRA radio.
	alice, bob, tom, nobody = 7001, 7002, 2001, 7999
	aliceID                 = "sip:alice@mc.example.org"
)

var (
	paris = geo.Position{
		Point: geo.Point{Lat: 48.85, Lon: 2.35}, Uncertainty: geo.Known(15),
		Altitude: geo.Known(35), Speed: geo.Known(18), Heading: geo.Known(90),
	}
	standard = requester.Config{ISSI: gateway, Requesters: []string{"4001-4002"}}
)

// rig is the real core, store, router and radio drivers, between a scripted network and a scripted LMS.
type rig struct {
	*testing.T
	config    requester.Config
	path      string
	rate      float64
	directory *idmap.Directory
	hub       tap.Hub

	core    *iwf.Gateway
	service *requester.Service
	uplink  *radio.Source
	stop    func()

	oneIdentity, down, storeDown atomic.Bool
	// absent makes the network refuse each message, once it has had its air time.
	absent atomic.Bool
	// stall, if set, holds up the store's writes.
	stall atomic.Pointer[chan struct{}]

	mu    sync.Mutex
	heard []sds.Message
	asked []string
	audit testenv.Log
}

func chart(t *testing.T, name string, config requester.Config, steps func(*rig)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := &rig{T: t, config: config, path: filepath.Join(t.TempDir(), "iwf.db"), directory: idmap.New()}
			for _, m := range []idmap.Mapping{
				{MCID: aliceID, ISSI: alice, Home: idmap.HomeMC, Talker: idmap.SharingOn},
				{MCID: "sip:bob@mc.example.org", ISSI: bob, Home: idmap.HomeMC},
				{MCID: "sip:tom@tetra.example.org", ISSI: tom, Talker: idmap.SharingOn},
			} {
				_, err := r.directory.Create(t.Context(), m)
				testenv.Must(r, err)
			}
			r.directory.Listen(func(e idmap.Event) { r.core.Remap(e.Touched()...) })
			r.start()
			defer func() { r.stop() }()
			steps(r)
			r.hears()
		})
	})
}

func (r *rig) start() {
	quiet := slog.New(slog.DiscardHandler)
	audit := slog.New(slog.NewTextHandler(&r.audit, nil))
	file, err := store.Open(r.Context(), store.Config{URL: r.path}, quiet)
	testenv.Must(r, err)
	r.core = iwf.New(iwf.Options{Directory: r.directory, Store: failingStore{file, r}, Audit: audit})
	router := air.New(quiet, air.Bearer{Bearer: network{r}, Name: "network", Rate: r.rate})
	r.uplink, err = radio.New(radio.Options{ISSI: gateway, Gateway: r.core, Directory: r.directory, Air: router, Log: quiet})
	testenv.Must(r, err)
	r.service, err = requester.New(requester.Options{
		Config: r.config, MCC: 262, MNC: 1001, Gateway: r.core, Directory: r.directory, Air: router, Tap: &r.hub, Audit: audit,
	})
	testenv.Must(r, err)
	r.uplink.SetRequesters(r.service)
	r.core.SetSource(idmap.HomeTETRA, r.uplink)
	r.core.SetSource(idmap.HomeMC, lms{r})
	testenv.Must(r, r.core.Start(r.Context()))
	ctx, cancel := context.WithCancel(r.Context())
	var running sync.WaitGroup
	running.Go(func() { testenv.Must(r, router.Run(ctx, r.uplink)) })
	running.Go(func() { testenv.Must(r, r.service.Run(ctx)) })
	r.stop = func() {
		testenv.Must(r, r.core.Close(context.Background()))
		cancel()
		running.Wait()
		testenv.Must(r, file.Close())
	}
	r.wait(time.Minute)
}

func (r *rig) restart() { r.stop(); r.start() }

func (r *rig) wait(d time.Duration) { time.Sleep(d); synctest.Wait() }

func (r *rig) audited(text string) int {
	return strings.Count(r.audit.String(), text)
}

type failingStore struct {
	iwf.Store
	rig *rig
}

func (s failingStore) SaveSubscriptions(ctx context.Context, changes []iwf.Record) error {
	if stall := s.rig.stall.Load(); stall != nil {
		<-*stall
	}
	if s.rig.storeDown.Load() {
		return iwf.ErrUnavailable
	}
	return s.Store.SaveSubscriptions(ctx, changes)
}

type network struct{ *rig }

func (network) Run(ctx context.Context, _ sds.Receiver) error { <-ctx.Done(); return nil }
func (n network) Up() bool                                    { return !n.down.Load() }

func (n network) Carries(m sds.Message) bool {
	return !n.oneIdentity.Load() || m.From == 0 || m.From == gateway
}

func (n network) Send(_ context.Context, m sds.Message) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.heard = append(n.heard, m)
	if n.absent.Load() {
		return errors.New("the destination is not registered")
	}
	return nil
}

// lms confirms every plan, and reports only when the chart says so. It has no criterion for power on.
type lms struct{ *rig }

func (lms) Capabilities(idmap.Mapping) iwf.Capabilities {
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove, WholePlan: true}
}

func (lms) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) {
	return t, t.Kind != iwf.KindPowerOn
}
func (lms) Budget(idmap.Mapping, string) *iwf.Budget { return nil }

func (l lms) Send(c iwf.Command) {
	line := "locate"
	if c.Op != iwf.OpLocate {
		line = "plan"
	}
	for _, t := range c.Triggers {
		if c.Op == iwf.OpAdd && t.Kind != iwf.KindEmergency {
			line += strings.TrimSuffix(fmt.Sprintf(" %v=%d", t.Kind, t.Value), "=0")
		}
	}
	if c.Op == iwf.OpRemove {
		line = "cancel"
	}
	l.mu.Lock()
	l.asked = append(l.asked, line)
	l.mu.Unlock()
	c.Sent(nil)
	if c.Op != iwf.OpLocate {
		l.core.Receive(iwf.Message{ISSI: c.Target.ISSI, From: idmap.HomeMC, Answer: &iwf.Answer{Op: c.Op}})
	}
}

// lmsLastGot checks the last command since the previous check, or that there was none.
func (r *rig) lmsLastGot(want ...string) {
	r.Helper()
	r.wait(time.Second)
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := append([]string{""}, r.asked...); !slices.Equal(got[max(0, len(got)-len(want)):], want) {
		r.Fatalf("the LMS got %q, want %q last", r.asked, want)
	}
	r.asked = nil
}

func fix(reason iwf.Reason) iwf.Report {
	return iwf.Report{Located: true, Position: paris, Time: time.Now(), Exact: true, Reason: reason}
}

func (r *rig) lmsReports(issi idmap.ISSI, report iwf.Report) { r.receive(issi, report, false) }
func (r *rig) lmsTells(issi idmap.ISSI, report iwf.Report)   { r.receive(issi, report, true) }

func (r *rig) receive(issi idmap.ISSI, report iwf.Report, unasked bool) {
	r.core.Receive(iwf.Message{ISSI: issi, From: idmap.HomeMC, HasReport: true, Report: report, Unasked: unasked})
	synctest.Wait()
}

func (r *rig) post(from, to idmap.ISSI, p lip.PDU) {
	r.Helper()
	m, err := radio.LIPMessage(p)
	testenv.Must(r, err)
	m.From, m.To = from, to
	r.uplink.Receive("network", m)
	clear(m.Data) // as a bearer reuses its buffer
}

func (r *rig) sends(from, to idmap.ISSI, p lip.PDU) {
	r.Helper()
	r.post(from, to, p)
	synctest.Wait()
}

func (r *rig) sendsLRRP(from, to idmap.ISSI, transport sdstl.PDU, q lrrp.Request) {
	r.Helper()
	m, err := radio.LRRPMessage(transport, q.Document())
	testenv.Must(r, err)
	m.From, m.To = from, to
	r.uplink.Receive("network", m)
	synctest.Wait()
}

func (r *rig) take() []sds.Message {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	heard := r.heard
	r.heard = nil
	return heard
}

// hears checks all that went to TETRA since the previous check. Only the order for each destination counts.
func (r *rig) hears(want ...string) {
	r.Helper()
	heard := r.take()
	slices.SortStableFunc(heard, func(a, b sds.Message) int { return int(a.To) - int(b.To) })
	var got []string
	for _, m := range heard {
		got = append(got, fmt.Sprintf("%d>%d %s", m.From, m.To, r.line(m)))
	}
	if !slices.Equal(got, want) {
		r.Fatalf("TETRA heard\n\t%s\nwant\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func (r *rig) line(m sds.Message) string {
	if m.Data[0] != sds.ProtocolLIP {
		return r.lrrpLine(m)
	}
	pdu, err := lip.Decode(m.Data[1:], m.Bits-8)
	testenv.Must(r, err)
	var line string
	switch p := pdu.(type) {
	case *lip.ShortReport:
		position, located := p.Position()
		return fmt.Sprintf("short reason=%d%s%s", p.Reason, when(p.Long().Time), r.where(position, located))
	case *lip.LongReport:
		position, located := p.Position()
		line = fmt.Sprintf("long reason=%d%s%s", p.Reason, when(p.Time), r.where(position, located))
	case *lip.AddTriggersResponse:
		line = fmt.Sprintf("added result=%d", p.Result)
	case *lip.RemoveTriggersResponse:
		line = fmt.Sprintf("removed result=%d", p.Result)
	case *lip.ReportTriggersResponse:
		line = fmt.Sprintf("triggers result=%d flags=%#x form=%d", p.Result, uint8(p.Flags), p.ReportType)
	case *lip.ParametersResponse:
		line = fmt.Sprintf("basic result=%d", p.Result)
	case *lip.ReportParametersResponse:
		line = fmt.Sprintf("basic is result=%d min=%v form=%d", p.Result, p.MinInterval, p.ReportType)
	case *lip.EnableResponse:
		line = fmt.Sprintf("enabled flags=%#x", uint8(p.Flags))
	case *lip.TemporaryControlResponse:
		line = fmt.Sprintf("temporary started=%v", p.Started)
	case *lip.BacklogResponse:
		line = fmt.Sprintf("backlog result=%d", p.Result)
	default:
		return pdu.Name()
	}
	for _, element := range *lip.ElementsOf(pdu) {
		switch e := element.(type) {
		case lip.Result:
			line += fmt.Sprintf(" result=%d", e)
		case lip.Terminal:
			line += strings.TrimSuffix(fmt.Sprintf(" about=%d@%d", e.SSI, e.MCC), "@0")
		case lip.Destination:
			line += fmt.Sprintf(" to=%d", e.SSI)
		case lip.Trigger:
			line += fmt.Sprintf(" trigger=%d", e.Type)
			if e.Type == lip.ReasonInterval {
				line += "/" + e.Interval.String()
			}
		default:
			line += " " + strings.TrimPrefix(fmt.Sprintf("%T", e), "lip.")
		}
	}
	return line
}

func when(t lip.TimeData) string {
	switch t.Type {
	case lip.TimeTypeElapsed:
		return " age" + []string{"<5s", "<5m", "<30m", "?"}[t.Elapsed]
	case lip.TimeTypePosition:
		taken, _ := t.Resolve(time.Now())
		return fmt.Sprint(" age=", time.Since(taken).Truncate(time.Second))
	}
	return ""
}

// where also holds every report to the rule that it is no more certain than its source.
func (r *rig) where(p geo.Position, located bool) (text string) {
	if !located {
		return ""
	}
	if metres, known := p.Uncertainty.Get(); !known || metres < 15 {
		r.Errorf("an uncertainty of 15 m became %v", metres)
	}
	text = " elsewhere"
	if p.Distance(paris.Point) < 1.5 {
		text = " here"
	}
	if p.Altitude == paris.Altitude {
		text += "+altitude"
	}
	if p.Speed == paris.Speed && p.Heading == paris.Heading {
		text += "+velocity"
	}
	return text
}

func (r *rig) lrrpLine(m sds.Message) string {
	transport, docs, err := radio.UnwrapLRRP(m)
	testenv.Must(r, err)
	if transport.Type != sdstl.Transfer {
		return "receipt"
	}
	p, _ := docs[0].Report()
	line := fmt.Sprintf("lrrp/%d %02x id=%x%s", m.Data[0], uint8(p.Kind), p.ID, r.where(p.Position, p.Located))
	if !p.Time.IsZero() {
		line += fmt.Sprint(" age=", time.Since(p.Time).Truncate(time.Second))
	}
	if p.HasResult {
		line += fmt.Sprintf(" result=%02x", uint32(p.Result))
	}
	return line
}

func about(issi uint32) lip.Terminal     { return lip.Terminal{Type: lip.AddressSSI, SSI: issi} }
func sendTo(issi uint32) lip.Destination { return lip.Destination{Type: lip.AddressSSI, SSI: issi} }

func locate(form lip.ReportType, es ...lip.Element) lip.PDU {
	return &lip.ImmediateRequest{ReportType: form, Elements: es}
}

func add(es ...lip.Element) lip.PDU {
	return &lip.AddTriggersRequest{WantAck: true, ReportType: lip.ReportShort, Elements: es}
}

func remove(triggers ...lip.Trigger) lip.PDU {
	return &lip.RemoveTriggersRequest{WantAck: true, Elements: lip.Elements{lip.Removal{All: len(triggers) == 0, Triggers: triggers}}}
}

func every(d time.Duration) lip.Trigger {
	interval, _ := lip.MaxIntervalOf(d)
	return lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: interval}
}

func on(reason lip.Reason) lip.Trigger { return lip.Trigger{Type: reason, Recurring: true} }
