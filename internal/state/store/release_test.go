package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// The files testdata/268011b.* were written by that commit, with this file added to it. Beside each
// store is all that the commit itself showed of it on opening it, which every later one must show too.
var recordRelease = flag.String("record-release", "", "write the fixtures of a release under this name, which is done once")

var releases = []string{"268011b"}

// site is a real gateway whose radios and MC users confirm everything, and hold one trigger of another server's.
type site struct {
	*iwf.Gateway
	*node
	up bool

	mu        sync.Mutex
	delivered []iwf.Notification
}

// mute never answers, so that its plan stays unconfirmed.
const mute = 2004

var radioDispatcher = iwf.Watcher{Sink: "tetra", ID: "7001"}

func (*site) Capabilities(m idmap.Mapping) iwf.Capabilities {
	if m.Home == idmap.HomeMC || m.ISSI == mute {
		return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove}
	}
	return iwf.Capabilities{Ops: iwf.OpLocate | iwf.OpAdd | iwf.OpRemove | iwf.OpRead | iwf.OpEnable | iwf.OpDisable}
}
func (*site) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, true }
func (*site) Budget(idmap.Mapping, string) *iwf.Budget               { return nil }

func (s *site) Send(c iwf.Command) {
	c.Sent(nil)
	a := iwf.Answer{Op: c.Op, Enabled: c.Op != iwf.OpDisable}
	switch c.Op {
	case iwf.OpDisable:
		a.Op = iwf.OpEnable
	case iwf.OpRead:
		a.Triggers = []iwf.Trigger{{Kind: iwf.KindCellChange}}
	}
	// After the recording they are silent, so that what the gateway shows can only be from the store.
	if !s.up && c.Op != iwf.OpLocate && c.Target.ISSI != mute {
		s.Receive(iwf.Message{ISSI: c.Target.ISSI, From: c.Target.Home, Answer: &a})
	}
}

func (s *site) Deliver(_ context.Context, batch []iwf.Notification) error {
	if !s.up {
		return errors.New("the watcher is down")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.delivered = append(s.delivered, batch...)
	return nil
}

func startSite(t *testing.T, c Config, up bool) *site {
	s := &site{node: open(t, c), up: up}
	s.Gateway = iwf.New(iwf.Options{Directory: s.users, Store: s.Store})
	s.users.Listen(func(e idmap.Event) { s.Remap(e.Touched()...) })
	s.SetSource(idmap.HomeTETRA, s)
	s.SetSource(idmap.HomeMC, s)
	s.SetSink(dispatcher.Sink, s, iwf.SinkOptions{Side: idmap.HomeMC})
	s.SetSink(radioDispatcher.Sink, s, iwf.SinkOptions{Side: idmap.HomeTETRA})
	testenv.Must(t, s.Start(t.Context()))
	s.SetOwner(s.Gateway)
	t.Cleanup(func() { _ = s.Close(context.Background()) })
	return s
}

var siteUsers = []idmap.Mapping{
	{MCID: "sip:ann@tetra.example.org", ISSI: 2001, Home: idmap.HomeTETRA, Name: "Löschzug 1", Profile: "lrrp", Talker: idmap.SharingOn, Address: netip.MustParseAddr("10.0.0.1")},
	{MCID: "sip:bob@mc.example.org", ISSI: 2002, Home: idmap.HomeMC, Talker: idmap.SharingOff},
	user(2003), user(mute), user(2005),
}

// storedEvents is an emergency, a status, a talker's location and a past position.
const storedEvents = 4

// record leaves every kind of record in the store, partly in bases and partly in tails.
func (s *site) record(t *testing.T) {
	ctx := t.Context()
	testenv.Value(s.users.CreateRange(ctx, idmap.Range{First: 3000, Last: 3999, Template: "sip:{issi}@tetra.example.org", Profile: "lrrp", Talker: idmap.SharingOn}))
	testenv.Value(s.users.Import(ctx, siteUsers, false))
	testenv.Value(s.Subscribe(ctx, []string{siteUsers[0].MCID, user(mute).MCID, user(2005).MCID, "sip:3001@tetra.example.org"}, iwf.Terms{
		Watcher: dispatcher, Details: iwf.DetailAltitude, Note: "n", Expires: time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC), Criteria: []iwf.Criterion{
			{ID: "hourly", Kind: iwf.KindInterval, Value: 3600}, {ID: "moved", Kind: iwf.KindDistance, Value: 500},
			{ID: "help", Kind: iwf.KindEmergency}, {ID: "talk", Kind: iwf.KindTalk},
			{ID: "yard", Kind: iwf.KindExit, Area: &geo.Area{Center: scene, Radius: 900}},
			{ID: "park", Kind: iwf.KindEnter, Area: &geo.Area{Corners: []geo.Point{{Lat: 1, Lon: 1}, {Lat: 1, Lon: 1.01}, {Lat: 1.01, Lon: 1}}}},
		},
	}))
	testenv.Value(s.Restore(ctx, bytes.NewReader(s.backup())))
	testenv.Value(s.Subscribe(ctx, []string{siteUsers[1].MCID}, iwf.Terms{Watcher: radioDispatcher, MinInterval: time.Minute, Criteria: []iwf.Criterion{
		{Kind: iwf.KindInterval, Value: 7200}, {Kind: iwf.KindInterval, Value: 600, InEmergency: true},
	}}))
	testenv.Value(s.Subscribe(ctx, []string{user(2003).MCID}, iwf.Terms{Watcher: dispatcher, Paused: true, Criteria: []iwf.Criterion{{Kind: iwf.KindPowerOn}}}))
	testenv.Value(s.Control(ctx, dispatcher, 2003, iwf.Control{Op: iwf.OpDisable}))
	for _, issi := range []idmap.ISSI{2001, 2002, 2005, 3001} {
		testenv.Eventually(t, "the plan is confirmed", func() bool {
			state := testenv.Value(s.Inspect(ctx, issi))
			return len(state.Confirmed) > 0 && !state.Pending
		})
	}
	hear := func(issi idmap.ISSI, home idmap.Home, r iwf.Report) {
		r.Located, r.Position = true, geo.Position{
			Point: scene, Uncertainty: geo.Known(float64(issi)), Altitude: geo.Known(-4), AltitudeUncertainty: geo.Known(5),
			Speed: geo.Known(30), Heading: geo.Known(270), Climb: geo.Known(-1),
		}
		s.Receive(iwf.Message{ISSI: issi, From: home, HasReport: true, Report: r})
	}
	hear(2001, idmap.HomeTETRA, iwf.Report{Reason: iwf.ReasonTalk, Group: "sip:group@mc.example.org"})
	hear(2001, idmap.HomeTETRA, iwf.Report{Reason: iwf.ReasonStatus, Status: 0x8001, HasStatus: true})
	hear(2001, idmap.HomeTETRA, iwf.Report{Reason: iwf.ReasonInterval, History: true, Exact: true, Time: time.Now().Add(-time.Hour)})
	hear(3001, idmap.HomeTETRA, iwf.Report{Reason: iwf.ReasonEmergency, Exact: true, Time: time.Now()})
	hear(2002, idmap.HomeMC, iwf.Report{Reason: iwf.ReasonInterval})
	hear(2005, idmap.HomeTETRA, iwf.Report{Reason: iwf.ReasonInterval})
	// A radio changes hands.
	testenv.Value(s.users.Delete(ctx, "2005", ""))
	testenv.Value(s.users.Create(ctx, idmap.Mapping{MCID: "sip:next@tetra.example.org", ISSI: 2005}))
	testenv.Must(t, errors.Join(s.Sync(ctx), s.Close(ctx)))
}

// shown is what a gateway shows of its store, less all that depends on the time of day.
type shown struct {
	// Kinds counts the stored records by their log, and in a partition by their first letter.
	Kinds         map[string]int
	Mappings      []idmap.Mapping
	Ranges        []idmap.Range
	Subscriptions []iwf.Subscription
	Targets       map[idmap.ISSI]shownTarget
	Delivered     []iwf.Notification
}

type shownTarget struct {
	Confirmed, Foreign []iwf.Trigger
	Disabled           bool
	Last               iwf.Report
}

func timeless(r iwf.Report) iwf.Report {
	r.Time, r.Received, r.Cached, r.Emergency = r.Time.UTC(), r.Received.UTC(), false, false
	return r
}

func kindsIn(t *testing.T, s *Store) map[string]int {
	kinds := map[string]int{}
	for log := range logCount {
		testenv.Must(t, testenv.Value(s.backend.read(t.Context(), log))[0].live(func(pairs []pair) error {
			for _, p := range pairs {
				if log < iwf.Partitions {
					kinds[string(p.key[:1])]++
				} else {
					kinds[log.String()]++
				}
			}
			return nil
		}))
	}
	return kinds
}

// show opens a store, and returns what a gateway shows of it.
func show(t *testing.T, c Config) shown {
	before := open(t, c)
	v := shown{Kinds: kindsIn(t, before.Store), Targets: map[idmap.ISSI]shownTarget{}}
	testenv.Must(t, before.Close())

	s := startSite(t, c, true)
	v.Mappings, v.Ranges = slices.Collect(s.users.After(0)), s.users.Ranges()
	v.Subscriptions = slices.SortedFunc(s.Subscriptions(), func(a, b iwf.Subscription) int { return cmp.Compare(a.Target, b.Target) })
	for _, issi := range []idmap.ISSI{2001, 2002, 2003, mute, 2005, 3001} {
		state := testenv.Value(s.Inspect(t.Context(), issi))
		v.Targets[issi] = shownTarget{state.Confirmed, state.Foreign, state.Disabled, timeless(state.Last)}
	}
	testenv.Eventually(t, "the stored events are delivered", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		v.Delivered = slices.Clone(s.delivered)
		return len(v.Delivered) >= storedEvents
	})
	for i := range v.Delivered {
		v.Delivered[i].Report = timeless(v.Delivered[i].Report)
	}
	slices.SortFunc(v.Delivered, func(a, b iwf.Notification) int { return cmp.Compare(a.Report.Reason, b.Report.Reason) })
	return v
}

// stores makes a store of each kind of fixture.
var stores = map[string]func(t *testing.T, data []byte) Config{
	"db": func(t *testing.T, data []byte) Config {
		c := tempFile(t)
		testenv.Must(t, os.WriteFile(c.URL, data, 0o600))
		return c
	},
	"rdb": func(t *testing.T, data []byte) Config {
		dir := t.TempDir()
		testenv.Must(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), data, 0o600))
		return Config{URL: testenv.StartRedis(t, "dir "+strconv.Quote(dir), "appendonly no").URL()}
	},
	"backup": func(t *testing.T, data []byte) Config {
		c := tempFile(t)
		n := open(t, c)
		testenv.Value(n.Restore(t.Context(), bytes.NewReader(data)))
		testenv.Must(t, n.Close())
		return c
	},
}

func TestRecordRelease(t *testing.T) {
	if *recordRelease == "" {
		t.Skip("needs -record-release")
	}
	c, dir := tempFile(t), t.TempDir()
	server := testenv.StartRedis(t, "dir "+strconv.Quote(dir))
	startSite(t, Config{URL: server.URL()}, false).record(t)
	server.Do("SAVE")
	s := startSite(t, c, false)
	s.record(t)
	backup := s.backup()
	testenv.Must(t, s.Store.Close())
	for kind, data := range map[string][]byte{
		"backup": backup, "db": testenv.Value(os.ReadFile(c.URL)), "rdb": testenv.Value(os.ReadFile(filepath.Join(dir, "dump.rdb"))),
	} {
		writeFixture(t, *recordRelease+"."+kind, data)
		writeFixture(t, *recordRelease+"."+kind+".json", testenv.Value(json.Marshal(show(t, stores[kind](t, data)))))
	}
}

func TestWhatAReleaseStoredOpensWhole(t *testing.T) {
	for _, release := range releases {
		for kind, makeStore := range stores {
			name := release + "." + kind
			t.Run(name, func(t *testing.T) {
				var want shown
				testenv.Must(t, json.Unmarshal(fixture(t, name+".json"), &want))
				if kinds := slices.Sorted(maps.Keys(want.Kinds)); !slices.Equal(kinds, []string{"e", "h", "mappings", "p", "r", "subscriptions"}) {
					t.Errorf("the fixture has only %v", kinds)
				}
				got := show(t, makeStore(t, fixture(t, name)))
				if got, want := testenv.Value(json.Marshal(got)), testenv.Value(json.Marshal(want)); !bytes.Equal(got, want) {
					t.Errorf("got\n%s\nwant\n%s", got, want)
				}
			})
		}
	}
}
