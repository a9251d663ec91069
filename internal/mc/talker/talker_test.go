package talker_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/talker"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/talker/floortest"
	"github.com/tetra-iwf/tetra-iwf/internal/state/store"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// Tom and Alice share their talker location, Una and Bob leave it to the default, and Vic does not share.
const tom, una, vic, alice, bob = 2001, 2002, 2003, 7001, 7002

const (
	head        = "90cc0007 11223344 4d435054 00020500"        // Floor Request with acknowledgement, priority 5
	tail        = " c0000155"                                  // a field of the future
	request     = head + " 130706 444444 016c16 000000" + tail // the caller's own location: 48°N 2°E
	notProvided = "90cc0005 11223344 4d435054 00020500 13010000" + tail
	inSydney    = head + " 130706 b02b40 6b86d0 000000" + tail
)

var sydney = geo.Position{Point: geo.Point{Lat: -33.8688, Lon: 151.2093}, Uncertainty: geo.Known(20)}

func octets(text string) []byte {
	b, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)/4-1))
	return b
}

// rig is the service on the real core. It is also the radios, and the TETRA sink with one talker destination.
type rig struct {
	*testing.T
	directory *idmap.Directory
	core      *iwf.Gateway
	service   *talker.Service

	mu     sync.Mutex
	events []string
}

func chart(t *testing.T, config iwf.Config, steps func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, directory: idmap.New()}
		for _, m := range []idmap.Mapping{
			{MCID: "sip:tom@t", ISSI: tom, Talker: idmap.SharingOn}, {MCID: "sip:una@t", ISSI: una},
			{MCID: "sip:vic@t", ISSI: vic, Talker: idmap.SharingOff},
			{MCID: "sip:a@b.c", ISSI: alice, Home: idmap.HomeMC, Talker: idmap.SharingOn}, {MCID: "sip:bob@b.c", ISSI: bob, Home: idmap.HomeMC},
		} {
			_, err := r.directory.Create(t.Context(), m)
			testenv.Must(r, err)
		}
		file, err := store.Open(t.Context(), store.Config{URL: filepath.Join(t.TempDir(), "iwf.db")}, slog.New(slog.DiscardHandler))
		testenv.Must(r, err)
		defer file.Close()
		r.core = iwf.New(iwf.Options{Directory: r.directory, Store: file, Config: config})
		r.core.SetSource(idmap.HomeTETRA, r)
		r.core.SetSink("tetra", r, iwf.SinkOptions{
			Side: idmap.HomeTETRA, Audience: func(idmap.Mapping, iwf.Report) []iwf.Watcher { return []iwf.Watcher{{ID: "90"}} },
		})
		r.service, err = talker.New(r.core, r.directory, nil)
		testenv.Must(r, err)
		testenv.Must(r, r.core.Start(t.Context()))
		defer r.core.Close(context.Background())
		steps(r)
		r.saw()
	})
}

func (*rig) Capabilities(idmap.Mapping) iwf.Capabilities            { return iwf.Capabilities{Ops: iwf.OpLocate} }
func (*rig) Fit(_ idmap.Mapping, t iwf.Trigger) (iwf.Trigger, bool) { return t, false }
func (*rig) Budget(idmap.Mapping, string) *iwf.Budget               { return nil }
func (r *rig) Send(c iwf.Command)                                   { r.note(fmt.Sprint("ask ", c.Target.ISSI)); c.Sent(nil) }

func (r *rig) Deliver(_ context.Context, batch []iwf.Notification) error {
	p := batch[0].Report
	r.note(fmt.Sprintf("%d %v talker=%v group=%s at %.3f,%.3f timed=%v", batch[0].ISSI, p.Reason, p.Talker, p.Group, p.Position.Lat, p.Position.Lon, !p.Time.IsZero()))
	return nil
}

func (r *rig) note(event string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, event)
}

func (r *rig) saw(want ...string) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Sort(r.events); !slices.Equal(r.events, want) {
		r.Fatalf("TETRA saw %q, want %q", r.events, want)
	}
	r.events = nil
}

func (r *rig) reports(issi idmap.ISSI, p geo.Position) {
	user, _ := r.directory.ByISSI(issi)
	r.core.Receive(iwf.Message{ISSI: issi, From: user.Home, HasReport: true, Report: iwf.Report{Located: true, Position: p, Time: time.Now()}})
}

func (r *rig) fill(issi uint32, packet string) *iwfv1.FillFloorRequestResponse {
	r.Helper()
	res, err := r.service.FillFloorRequest(r.Context(), &iwfv1.FillFloorRequestRequest{Issi: issi, Packet: octets(packet)})
	testenv.Must(r, err)
	return res
}

func (r *rig) fills(issi uint32, outcome, packet string) {
	r.Helper()
	res := r.fill(issi, request)
	if res.Outcome.String() != "TALKER_OUTCOME_"+outcome || !bytes.Equal(res.Packet, octets(packet)) {
		r.Errorf("%d: got %v %x, want %s %s", issi, res.Outcome, res.Packet, outcome, packet)
	}
	if provided := outcome == "PROVIDED"; provided != (res.FixTime != nil) || provided != (res.GetUncertaintyM() == 20) {
		r.Errorf("%d: got %v", issi, res)
	}
}

func TestFloorRequestNeverWaitsForTheRadio(t *testing.T) {
	chart(t, iwf.Config{}, func(r *rig) {
		for range 2 { // with no fix, and with a stale one
			began := time.Now()
			if r.fills(tom, "NO_POSITION", notProvided); time.Since(began) != 0 {
				r.Error("the floor waited")
			}
			r.saw("ask 2001")
			r.reports(tom, sydney)
			time.Sleep(time.Minute)
			r.fills(tom, "PROVIDED", inSydney)
			time.Sleep(time.Second)
		}
	})
}

func TestFloorRequestWithholds(t *testing.T) {
	chart(t, iwf.Config{}, func(r *rig) {
		for _, issi := range []idmap.ISSI{una, alice} {
			r.reports(issi, sydney)
		}
		r.fills(una, "NOT_SHARED", notProvided)
		r.fills(alice, "OWN_SIDE", notProvided)
		r.fills(1234, "UNKNOWN_USER", notProvided)
		r.reports(tom, geo.Position{Point: sydney.Point, Uncertainty: geo.Known(2000)})
		r.fills(tom, "TOO_UNCERTAIN", notProvided)

		r.reports(tom, sydney)
		const user = " 0609 7369703a756e614074 00" // sip:una@t
		listed := head + user + " 140801 06444444016c16 0000"
		if res := r.fill(tom, listed); res.Outcome != iwfv1.TalkerOutcome_TALKER_OUTCOME_OTHER_USER || !bytes.Equal(res.Packet, octets(head+user+" 13010000")) {
			r.Errorf("got %v %x", res.Outcome, res.Packet)
		}
		const stranger = " 0609 7369703a7a65644074 00" // sip:zed@t, who has no mapping
		if res := r.fill(tom, head+stranger+" 13010000"); res.Outcome != iwfv1.TalkerOutcome_TALKER_OUTCOME_OTHER_USER ||
			!bytes.Equal(res.Packet, octets(head+stranger+" 13010000")) {
			r.Errorf("got %v %x", res.Outcome, res.Packet)
		}
		testenv.Must(r, r.core.SetPolicy(r.Context(), iwf.Policy{{Effect: "deny", Peers: []string{talker.Sink}}, {Effect: "allow"}}))
		r.fills(tom, "NOT_SHARED", notProvided)
	})
}

func TestSharingForAll(t *testing.T) {
	chart(t, iwf.Config{ShareTalker: true}, func(r *rig) {
		r.reports(una, sydney)
		r.reports(vic, sydney)
		r.fills(una, "PROVIDED", inSydney)
		r.fills(vic, "NOT_SHARED", notProvided)
	})
}

// stalled is a core whose owner node does not answer.
type stalled struct{ *iwf.Gateway }

func (stalled) TalkerLocation(ctx context.Context, _ iwf.Watcher, _ idmap.ISSI) (iwf.Report, error) {
	<-ctx.Done()
	return iwf.Report{}, iwf.ErrUnavailable
}

func TestFloorRequestWithASlowNode(t *testing.T) {
	chart(t, iwf.Config{}, func(r *rig) {
		var err error
		r.service, err = talker.New(stalled{r.core}, r.directory, nil)
		testenv.Must(r, err)
		began := time.Now()
		if r.fills(tom, "UNAVAILABLE", notProvided); time.Since(began) != 50*time.Millisecond {
			r.Errorf("the floor waited %v", time.Since(began))
		}
	})
}

func TestFloorTaken(t *testing.T) {
	chart(t, iwf.Config{}, func(r *rig) {
		hand := func(packet []byte, want ...string) {
			r.Helper()
			res, err := r.service.ReportFloorTaken(r.Context(), &iwfv1.ReportFloorTakenRequest{Packet: packet, Group: "sip:fire@MC"})
			testenv.Must(r, err)
			var got []string
			for _, t := range res.Talkers {
				got = append(got, fmt.Sprint(t.McId, " ", strings.TrimPrefix(t.Outcome.String(), "TALKER_OUTCOME_")))
			}
			if !slices.Equal(got, want) {
				r.Errorf("got %q, want %q", got, want)
			}
		}
		hand(octets("82cc0009112233444d43505404097369703a6140622e630008020001130706b02b406b86d0000000"), "sip:a@b.c ACCEPTED")
		r.saw("7001 talk talker=true group=sip:fire@mc at -33.869,151.209 timed=false")

		m := mcx.FloorMessage{Type: mcx.FloorTaken}
		lima := geo.Position{Point: geo.Point{Lat: -12.05, Lon: -77.04}}
		testenv.Must(r, m.SetTalkers([]mcx.Talker{
			{ID: "sip:tom@t", Located: true, Position: sydney}, {ID: "sip:bob@b.c", Located: true, Position: sydney},
			{ID: "sip:a@B.C", Located: true, Position: lima}, {ID: "\xff", Located: true, Position: sydney}, {ID: "sip:bob@B.c"},
		}))
		packet, err := m.Encode()
		testenv.Must(r, err)
		hand(packet, "sip:tom@t OWN_SIDE", "sip:bob@b.c ACCEPTED", "sip:a@B.C ACCEPTED", "\uFFFD UNKNOWN_USER", "sip:bob@B.c NO_POSITION")
		r.saw("7001 talk talker=true group=sip:fire@mc at -12.050,-77.040 timed=false")
		if state, err := r.core.Inspect(r.Context(), tom); err != nil || state.Last.Located {
			r.Errorf("a radio's position came from the MC side: %+v, %v", state, err)
		}
	})
}

func TestBadArguments(t *testing.T) {
	chart(t, iwf.Config{}, func(r *rig) {
		fill := func(issi uint32, packet []byte) error {
			_, err := r.service.FillFloorRequest(r.Context(), &iwfv1.FillFloorRequestRequest{Issi: issi, Packet: packet})
			return err
		}
		hand := func(packet, group string) error {
			_, err := r.service.ReportFloorTaken(r.Context(), &iwfv1.ReportFloorTakenRequest{Packet: octets(packet), Group: group})
			return err
		}
		const taken = "82cc0000 11223344 4d435054"
		for want, err := range map[string]error{
			"issi: must be":                      fill(1<<24, octets(request)),
			"packet: floor control: 20 octets":   fill(tom, octets(request)[:20]),
			"packet: a Floor Request has type 0": fill(tom, octets(taken)),
			"packet: a Floor Taken has type 2":   hand(request, ""),
			"packet: floor control: there are 1": hand(taken+"14020100", ""),
			"group:":                             hand(taken, "fire brigade"),
		} {
			if s := status.Convert(err); s.Code() != codes.InvalidArgument || !strings.HasPrefix(s.Message(), want) || len(s.Details()) != 1 {
				r.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestTsharkReadsTheFloorRequest(t *testing.T) {
	places := []geo.Point{{Lat: 48.8566, Lon: 2.3522}, {Lat: 40.7128, Lon: -74.006}, sydney.Point, {Lat: -12.05, Lon: -77.04}}
	var packets [][]byte
	chart(t, iwf.Config{}, func(r *rig) {
		const own = head + " 0609 7369703a746f6d4074 00" // sip:tom@t
		for _, place := range places {
			r.reports(tom, geo.Position{Point: place})
			packets = append(packets, r.fill(tom, own).Packet)
		}
		packets = append(packets, r.fill(vic, head).Packet)
	})

	seen := floortest.Dissect(t, packets)
	for i, place := range places {
		if got := seen[i]; got.Priority != "5" || got.UserID != "sip:tom@t" || !got.Located || got.Point.Distance(place) > 2.5 {
			t.Errorf("tshark read %+v for %v", got, place)
		}
	}
	if last := seen[len(places)]; last != (floortest.Packet{Priority: "5"}) {
		t.Errorf("tshark read %+v for no location", last)
	}
}
