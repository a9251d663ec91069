package flows

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// The uncertainties that the simulated radios and the simulated LMS claim, in metres.
const radioUncertainty, lmsUncertainty = 10, 8

// mailbox keeps what has arrived and no test has taken.
type mailbox[T lms.Report | string | fleet.Received] struct {
	mu    sync.Mutex
	items []T
}

func (m *mailbox[T]) put(items ...T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.items = append(m.items, items...)
}

func (m *mailbox[T]) take(wanted func(T) bool) (item T, found bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := slices.IndexFunc(m.items, wanted); i >= 0 {
		item, found = m.items[i], true
		m.items = slices.Delete(m.items, i, i+1)
	}
	return item, found
}

func (m *mailbox[T]) await(t *testing.T, what string, wanted func(T) bool) (item T) {
	t.Helper()
	rig.Eventually(t, what, func() (found bool) {
		item, found = m.take(wanted)
		return found
	})
	return item
}

// lacks fails if there is such an item.
func (m *mailbox[T]) lacks(t *testing.T, what string, unwanted func(T) bool) {
	t.Helper()
	if item, found := m.take(unwanted); found {
		t.Fatalf("got %s: %+v", what, item)
	}
}

func startLMS(t *testing.T, gatewayAddress string, reports *mailbox[lms.Report], asked *mailbox[string]) *lms.LMS {
	server, err := lms.New(lms.Config{
		Listen: "tcp://" + rig.FreeAddress(t), Gateway: gatewayAddress,
		Users: []lms.User{
			{ID: userID(alice), Position: places[alice]}, {ID: userID(bob), Position: places[bob]}, {ID: userID(noFix), NoFix: true},
		},
		OnReport:   func(r lms.Report) { reports.put(r) },
		OnQuestion: func(b mcx.Body, _ lms.Response) { asked.put(b.Info.RequestURI) },
	})
	testenv.Must(t, err)
	t.Cleanup(server.Close)
	return server
}

// answered returns a check of the gateway's final response to the LMS.
func answered(t *testing.T, status int) func(lms.Response, error) {
	return func(response lms.Response, err error) {
		t.Helper()
		if err != nil || response.Status != status {
			t.Fatalf("the gateway answered %v, %v; want %d", response, err, status)
		}
	}
}

// locate is the request procedure from the LMS.
func (w *world) locate(t *testing.T, issi idmap.ISSI) lms.Report {
	t.Helper()
	id := fmt.Sprint("where-is-", issi)
	answered(t, 200)(w.lms.Request(t.Context(), id, true, radioID(issi)))
	return w.reports.await(t, "the Report "+id, func(r lms.Report) bool { return r.ID == id && r.Target == radioID(issi) })
}

func (w *world) subscribe(t *testing.T, issi idmap.ISSI, triggers ...mcx.Trigger) {
	t.Helper()
	c := mcx.Configuration{NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate}, Triggers: triggers}
	answered(t, 200)(w.lms.Subscribe(t.Context(), c, radioID(issi)))
}

func (w *world) notification(t *testing.T, issi idmap.ISSI, triggerID string) lms.Report {
	t.Helper()
	return w.reports.await(t, "a notification for the trigger "+triggerID, func(r lms.Report) bool {
		return r.Target == radioID(issi) && slices.Contains(r.TriggerIDs, triggerID)
	})
}

// radioHolds waits until a radio has these triggers and no others.
func (w *world) radioHolds(t *testing.T, issi idmap.ISSI, want ...fleet.Trigger) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("radio %d to hold %v", issi, want), func() bool {
		return slices.Equal(w.fleet.Radio(issi).State().Triggers, want)
	})
}

// lmsHolds waits until a user's Configuration has these triggers and no others, each as its type and value.
func (w *world) lmsHolds(t *testing.T, user idmap.ISSI, want ...string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("the LMS to hold %v for %d", want, user), func() bool {
		c := w.lms.Configuration(userID(user))
		var got []string
		for _, trigger := range c.Triggers {
			got = append(got, fmt.Sprint(trigger.Type, " ", trigger.Value))
		}
		slices.Sort(got)
		return slices.Equal(got, want) && c.Cancels() == (len(want) == 0)
	})
}

// terminal is a dispatcher, a stranger or a member of a group.
type terminal struct {
	*fleet.Dispatcher
	mailbox[fleet.Received]
}

// next returns the next message that is no SDS-TL receipt.
func (d *terminal) next(t *testing.T) (m fleet.Received) {
	t.Helper()
	rig.Eventually(t, "an SDS", func() (found bool) {
		d.put(d.Received()...)
		m, found = d.take(hasContent)
		return found
	})
	testenv.Must(t, m.Err)
	return m
}

func hasContent(m fleet.Received) bool { return m.LIP != nil || m.LRRP != nil || m.Err != nil }

func (d *terminal) heardNoMore(t *testing.T) {
	t.Helper()
	d.put(d.Received()...)
	d.lacks(t, "one SDS too many", hasContent)
}

// hears returns the next message, which must be a P from that ISSI.
func hears[P lip.PDU](t *testing.T, d *terminal, from idmap.ISSI) P {
	t.Helper()
	m := d.next(t)
	p, ok := m.LIP.(P)
	if !ok || m.From != from {
		t.Fatalf("got %T %+v from %d, want %T from %d", m.LIP, m.LIP, m.From, p, from)
	}
	return p
}

// hearsPosition takes a LIP report of where an MC user stands.
func (d *terminal) hearsPosition(t *testing.T, from, user idmap.ISSI, reason lip.Reason) lip.Report {
	t.Helper()
	report := hears[lip.Report](t, d, from)
	position, located := report.Position()
	at(t, position, located, places[user], lmsUncertainty)
	long := report.Long()
	if long.Reason != reason {
		t.Fatalf("got the reason %v, want %v", long.Reason, reason)
	}
	names(t, long.Elements, from, user)
	return report
}

// hearsResult takes a LIP report with no position.
func (d *terminal) hearsResult(t *testing.T, from, user idmap.ISSI, want lip.Result) {
	t.Helper()
	report := hears[*lip.LongReport](t, d, from)
	result, _ := lip.Find[lip.Result](report.Elements)
	if report.Location.Shape != lip.ShapeNone || result != want {
		t.Fatalf("got %+v, want no position and the result %v", report, want)
	}
	names(t, report.Elements, from, user)
}

// names fails unless what comes from the gateway's own ISSI names the user.
func names(t *testing.T, es lip.Elements, from, user idmap.ISSI) {
	t.Helper()
	if named, _ := lip.Find[lip.Terminal](es); from == gateway && idmap.ISSI(named.SSI) != user {
		t.Fatalf("%+v does not name %d", es, user)
	}
}

// hearsLRRP returns the next message, which must be of that kind and for that request.
func (d *terminal) hearsLRRP(t *testing.T, from idmap.ISSI, kind lrrp.Kind, id []byte) lrrp.Report {
	t.Helper()
	m := d.next(t)
	if len(m.LRRP) == 1 && m.From == from {
		if r, ok := m.LRRP[0].Report(); ok && r.Kind == kind && slices.Equal(r.ID, id) {
			return r
		}
	}
	t.Fatalf("got %X from %d, want %v for %X from %d", m.Data, m.From, kind, id, from)
	return lrrp.Report{}
}
