package radio

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/air"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

var (
	_ iwf.Source  = (*Source)(nil)
	_ air.Handler = (*Source)(nil)
	_ Air         = (*air.Router)(nil)
	_ Gateway     = (*iwf.Gateway)(nil)
)

const (
	lipRadio idmap.ISSI = 2001 + iota
	pollRadio
	listenRadio
	dimetraRadio
	lrrpRadio
	tlRadio
	customRadio
	orphanRadio
	mcUser
	relay
	controller
	sharedRadio
	simpleRadio
	hostRadio
	dispatcher
	stranger
	gatewayISSI idmap.ISSI = 9999
)

var mappings = map[idmap.ISSI]idmap.Mapping{
	lipRadio: {Address: netip.MustParseAddr("192.0.2.1")}, pollRadio: {Profile: "lip-poll"}, listenRadio: {Profile: "lip-listen"},
	dimetraRadio: {Profile: "lip-dimetra"}, lrrpRadio: {Profile: "lrrp"}, tlRadio: {Profile: "lrrp-tl"},
	customRadio: {Profile: "custom"}, orphanRadio: {Profile: "gone"}, mcUser: {Home: idmap.HomeMC},
	sharedRadio: {Profile: "lip-shared"}, simpleRadio: {Profile: "simple-location"}, hostRadio: {Profile: "host"},
}

var oslo = geo.Position{Point: lip.PointOf(geo.Point{Lat: 59.91, Lon: 10.75}).Degrees(), Uncertainty: geo.Known(20)}

// rig stands on every side of a Source, and keeps what comes out.
type rig struct {
	testing.TB
	source *Source
	hub    tap.Hub
	log    testenv.Log

	// maxBits is the bearer's limit, if it has one.
	maxBits int

	heard      []iwf.Message
	sent       []air.Outgoing
	restricted []iwf.Restriction
	requests   []string
}

func newRig(t testing.TB) *rig {
	r := &rig{TB: t}
	config := Config{Relays: []idmap.ISSI{relay}, Controllers: []idmap.ISSI{controller}, Profiles: map[string]Profile{"custom": {
		Commands: []string{"locate", "triggers"}, Triggers: []string{"interval"}, MinInterval: time.Minute,
		Bearer: "core", Report: "short", ExtraBit: true, MaxAge: time.Minute, MaxResponseTime: 10 * time.Second,
	}, "host": {Commands: []string{"enable", "parameters"}, RecordTrack: true}}}
	var err error
	r.source, err = New(Options{
		Config: config, ISSI: gatewayISSI, MCC: 901, MNC: 1, Gateway: r, Directory: r, Air: r, Tap: &r.hub,
		Log: slog.New(slog.NewTextHandler(&r.log, nil)),
	})
	if err != nil {
		t.Fatal(err)
	}
	r.source.SetRequesters(r)
	return r
}

func (r *rig) Receive(m iwf.Message)                       { r.heard = append(r.heard, m) }
func (r *rig) Restrict(x iwf.Restriction)                  { r.restricted = append(r.restricted, x) }
func (*rig) Prefetch([]idmap.ISSI)                         {}
func (*rig) Sync(context.Context) error                    { return nil }
func (r *rig) Send(o air.Outgoing)                         { r.sent = append(r.sent, o) }
func (*rig) Budget(idmap.ISSI, string, string) *iwf.Budget { return nil }

func (r *rig) MaxBits(idmap.ISSI, string, string) int { return cmp.Or(r.maxBits, sds.MaxBits) }

func (*rig) ByISSI(issi idmap.ISSI) (idmap.Mapping, bool) {
	m, ok := mappings[issi]
	m.ISSI = issi
	return m, ok
}

func (r *rig) ServeLIP(_ string, m sds.Message, p lip.PDU) bool {
	r.requests = append(r.requests, p.Name())
	return m.From == dispatcher
}

func (r *rig) ServeLRRP(_ string, m sds.Message, d lrrp.Document) bool {
	r.requests = append(r.requests, d.Kind.String())
	return m.From == dispatcher
}

func (r *rig) mapping(issi idmap.ISSI) idmap.Mapping {
	m, _ := r.ByISSI(issi)
	return m
}

// from plays a message, and returns what the gateway got of it.
func (r *rig) from(issi idmap.ISSI, m sds.Message) []iwf.Message {
	r.heard, r.sent = nil, nil
	m.From = issi
	if m.To == 0 {
		m.To = gatewayISSI
	}
	r.source.Receive("pei", m)
	return r.heard
}

// one is from, for a message that must give exactly one.
func (r *rig) one(issi idmap.ISSI, m sds.Message) iwf.Message {
	r.Helper()
	heard := r.from(issi, m)
	if len(heard) != 1 {
		r.Fatalf("the gateway got %+v, want one message", heard)
	}
	return heard[0]
}

// command sends c, and returns what went on the air, and what Sent was given.
func (r *rig) command(issi idmap.ISSI, c iwf.Command) (sent []sds.Message, err error) {
	r.Helper()
	calls := 0
	r.sent, c.Target, c.Sent = nil, r.mapping(issi), func(e error) { calls, err = calls+1, e }
	r.source.Send(c)
	for _, o := range r.sent {
		if invalid := o.Message.Validate(); invalid != nil || o.Message.From != gatewayISSI || o.Message.To != issi || calls != 0 {
			r.Fatalf("sent %+v: %v, after %d calls of Sent", o, invalid, calls)
		}
		sent = append(sent, o.Message)
		o.Sent(nil)
	}
	if calls != 1 {
		r.Fatalf("Sent was called %d times", calls)
	}
	return sent, err
}

// send is command for one that must leave.
func (r *rig) send(issi idmap.ISSI, c iwf.Command) {
	r.Helper()
	if _, err := r.command(issi, c); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) lip(p lip.PDU) sds.Message {
	r.Helper()
	m, err := LIPMessage(p)
	if err != nil {
		r.Fatal(err)
	}
	return m
}

// onAir returns the data of what was sent, in hex.
func (r *rig) onAir() string {
	var all []string
	for _, o := range r.sent {
		all = append(all, fmt.Sprintf("%X", o.Message.Data))
	}
	return strings.Join(all, " ")
}

func fromHex(text string) sds.Message {
	data, _ := hex.DecodeString(text + strings.Repeat("0", len(text)%2))
	return sds.Message{Data: data, Bits: 4 * len(text)}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}
