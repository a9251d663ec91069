package model

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

var seeds = flag.Uint64("seeds", 6, "how many random histories TestConverges runs")

// rare are seeds that always run: in each, a part of a radio's list of triggers is lost or overtaken at the worst time.
var rare = []uint64{350, 494, 581}

const (
	// healing outlasts the longest back-off, and the longest period twice over.
	healing        = 3 * time.Hour
	observation    = 30 * time.Minute
	longestMinimum = 100 * time.Second
	// leeway is the 2 s that the gateway puts down to the air's jitter, and a poll's way there and back.
	leeway = 2*time.Second + 2*transit
)

// harbour is far from where the radios roam, and wider than that.
var harbour = &geo.Area{Center: town.Move(0, 30_000), Radius: 8000}

// history is a random run, and the test's own account of who has asked for what.
type history struct {
	*rig
	*rand.Rand
	asked map[idmap.ISSI]map[string]iwf.Terms
	// spells has each subscription's terms by its Note, and when it was replaced or cancelled.
	spells map[string]*spell
	// restarts are the times at which the gateway lost its memory of what it had told whom.
	restarts []time.Duration
}

type spell struct {
	iwf.Terms
	ended time.Duration
}

// TestConverges runs random subscribes, cancels, restarts and losses. Once the
// faults stop, each radio must hold exactly its plan beside what others
// programmed, and each watcher must be served as it asked.
func TestConverges(t *testing.T) {
	all := slices.DeleteFunc(slices.Clone(rare), func(seed uint64) bool { return seed < *seeds })
	for seed := range *seeds {
		all = append(all, seed)
	}
	for _, seed := range all {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			h := &history{Rand: rand.New(rand.NewPCG(seed, 0)), asked: map[idmap.ISSI]map[string]iwf.Terms{}, spells: map[string]*spell{}}
			s := setup{seed: seed}
			for range 3 {
				s.radios = append(s.radios, h.randomRadio())
			}
			simulate(t, s, func(r *rig) {
				h.rig = r
				for _, spec := range r.radios {
					h.asked[spec.ISSI] = map[string]iwf.Terms{}
					r.mark(spec.ISSI, fmt.Sprintf("%s with %v, %+v", spec.Profile(), namesOf(spec.Programmed), spec.Behaviour))
				}
				for range 5 + h.IntN(40) {
					h.step()
					r.wait(pick(h, 0, 300*time.Millisecond, 3*time.Second, 20*time.Second, 2*time.Minute, 10*time.Minute))
				}
				h.heal()
				from := r.now()
				r.wait(observation)
				for _, spec := range r.radios {
					h.checkTriggers(spec)
					h.checkService(spec.ISSI, from)
				}
				h.checkEvents()
				h.checkAllAlong()
			})
		})
	}
}

func pick[T any](h *history, choices ...T) T { return choices[h.IntN(len(choices))] }

func (h *history) randomRadio() fleet.Radio {
	spec := fleet.Radio{Protocol: pick(h, fleet.LIP, fleet.LIP, fleet.LIP, fleet.LRRP, fleet.LRRPTL), Speed: pick(h, 0.0, 5, 50), Roam: 3000}
	spec.Behaviour = pick(h, fleet.Behaviour{}, fleet.Behaviour{}, fleet.Behaviour{Forgets: true}, fleet.Behaviour{WantsAck: true},
		fleet.Behaviour{RefusesTriggers: true}, fleet.Behaviour{IgnoresTriggers: true}, fleet.Behaviour{Unsupported: []lip.Reason{lip.ReasonDistance}})
	if spec.Protocol == fleet.LIP && h.IntN(3) == 0 {
		spec.Behaviour = pick(h, fleet.Behaviour{LeastInterval: 2 * time.Minute}, fleet.Behaviour{Dimetra: true},
			fleet.Behaviour{Forgets: true, AsksForConfiguration: true}, fleet.Behaviour{KeepsBacklog: true})
	}
	spec.Programmed = pick(h, nil, nil,
		[]fleet.Trigger{{Reason: lip.ReasonPTT}},
		[]fleet.Trigger{{Reason: lip.ReasonInterval, Value: 180}},
		[]fleet.Trigger{{Reason: lip.ReasonDistance, Value: 700}, {Reason: lip.ReasonEmergency}})
	if spec.Protocol == fleet.LIP && h.IntN(3) == 0 {
		spec.Programmed = append(spec.Programmed, fleet.Trigger{Reason: lip.ReasonLowBattery}, fleet.Trigger{Reason: lip.ReasonPowerOn})
	}
	return spec
}

func (h *history) randomTerms(name string) iwf.Terms {
	terms := iwf.Terms{
		Watcher: watcher(name), Note: fmt.Sprint(len(h.spells)),
		MinInterval: pick(h, 0, 0, 0, 20*time.Second, 50*time.Second, longestMinimum),
		Details:     pick(h, 0, 0, iwf.DetailAltitude, iwf.DetailVelocity|iwf.DetailAccuracy),
	}
	if h.IntN(5) > 0 {
		terms.Criteria = append(terms.Criteria, every(pick[uint32](h, 20, 30, 45, 60, 100, 120, 300, 600)))
	}
	if len(terms.Criteria) == 0 || h.IntN(3) == 0 {
		terms.Criteria = append(terms.Criteria, pick(h, each(200), each(450), each(1000), on(iwf.KindCellChange), on(iwf.KindPowerOn),
			iwf.Criterion{ID: "harbour", Kind: iwf.KindEnter, Area: harbour}))
	}
	if h.IntN(6) == 0 {
		terms.Criteria = append(terms.Criteria, iwf.Criterion{ID: "urgent", Kind: iwf.KindInterval, Value: 30, InEmergency: true})
	}
	if h.IntN(6) == 0 {
		terms.Expires = time.Now().Add(pick(h, 10*time.Second, 15*time.Minute))
	}
	for i := range terms.Criteria {
		terms.Criteria[i].ID = name + ":" + terms.Criteria[i].ID
	}
	return terms
}

func (h *history) step() {
	issi, name := pick(h, h.radios...).ISSI, pick(h, "a", "b", "c")
	unit := h.fleet.Radio(issi)
	switch draw := h.IntN(21); {
	case draw < 7:
		h.ask(issi, h.randomTerms(name))
	case draw < 10:
		h.ask(issi, iwf.Terms{Watcher: watcher(name)})
	case draw < 12:
		faults := fleet.Faults{Loss: pick(h, 0, 0.1, 0.4, 1), Duplication: pick(h, 0, 0.2), Delay: transit, Jitter: pick(h, 0, time.Second, 12*time.Second)}
		h.mark(0, fmt.Sprintf("faults %+v", faults))
		h.fleet.SetFaults(faults)
	case draw < 14:
		pick(h, h.restart, h.crash)(pick(h, 0, 5*time.Second, 3*time.Minute))
		h.restarts = append(h.restarts, h.now())
	case draw < 16:
		h.mark(issi, "switched off and on")
		unit.SetPower(false)
		h.wait(pick(h, time.Second, time.Minute, 20*time.Minute))
		unit.SetPower(true)
	case draw < 18:
		covered := !unit.State().Covered
		h.mark(issi, fmt.Sprint("covered: ", covered))
		unit.SetCoverage(covered)
	case draw < 19:
		unit.ChangeCell()
	case draw < 20:
		h.mark(issi, "emergency")
		unit.Emergency()
	default:
		h.request("requester", true)
	}
}

// ask subscribes, or with no criteria cancels.
func (h *history) ask(issi idmap.ISSI, terms iwf.Terms) {
	h.forgetExpired()
	if len(h.asked[issi]) == 0 {
		h.mark(issi, unwatched)
	}
	name := terms.Watcher.ID
	var ids []string
	for _, c := range terms.Criteria {
		ids = append(ids, c.ID)
	}
	h.mark(issi, fmt.Sprintf("%s asks for %v, at least %v apart, details %d", name, ids, terms.MinInterval, terms.Details))
	_, err := h.gateway.Subscribe(h.Context(), []string{idOf(issi)}, terms)
	testenv.Must(h, err)
	if old, had := h.asked[issi][name]; had {
		// What the minimum interval holds back is still due to a watcher who only changes its terms.
		h.spells[old.Note].ended = h.now()
		if len(ids) > 0 {
			h.spells[old.Note].ended += longestMinimum
		}
	}
	delete(h.asked[issi], name)
	if len(ids) > 0 {
		h.asked[issi][name], h.spells[terms.Note] = terms, &spell{Terms: terms, ended: math.MaxInt64}
	}
}

func (h *history) forgetExpired() {
	for _, asked := range h.asked {
		for name, terms := range asked {
			if !terms.Expires.IsZero() && !time.Now().Before(terms.Expires) {
				h.spells[terms.Note].ended = terms.Expires.Sub(h.start)
				delete(asked, name)
			}
		}
	}
}

func (h *history) heal() {
	h.mark(0, "the faults stop")
	h.fleet.SetFaults(clean)
	for _, spec := range h.radios {
		h.fleet.Radio(spec.ISSI).SetCoverage(true)
	}
	h.wait(healing)
	h.forgetExpired()
}

// period is the longest that a watcher agreed to wait, or 0.
func period(terms iwf.Terms) time.Duration {
	if c := terms.Criteria[0]; c.Kind == iwf.KindInterval {
		return max(time.Duration(c.Value)*time.Second, terms.MinInterval)
	}
	return 0
}

// plan works out, apart from the gateway, the triggers that a radio's watchers call for.
func (h *history) plan(spec fleet.Radio) map[lip.Reason]uint32 {
	plan := map[lip.Reason]uint32{}
	want := func(reason lip.Reason, value uint32) {
		if old, has := plan[reason]; !has || value < old {
			plan[reason] = value
		}
	}
	for _, terms := range h.asked[spec.ISSI] {
		for _, c := range terms.Criteria {
			switch {
			case c.InEmergency:
				want(lip.ReasonEmergency, 0)
			case c.Area != nil:
				want(lip.ReasonDistance, 500)
				if spec.Protocol == fleet.LIP {
					want(lip.ReasonApproachingPoint, 0)
					want(lip.ReasonLeavingPoint, 0)
				}
			case c.Kind == iwf.KindInterval:
				want(lip.ReasonInterval, uint32(period(terms).Seconds()))
			case c.Kind == iwf.KindDistance:
				want(lip.ReasonDistance, c.Value)
			case spec.Protocol != fleet.LIP:
			case c.Kind == iwf.KindCellChange:
				want(lip.ReasonCellChange, 0)
			case c.Kind == iwf.KindPowerOn:
				want(lip.ReasonPowerOn, 0)
			}
		}
	}
	if spec.Protocol == fleet.LIP { // the steps of tables 6.81 and 6.82
		for reason, step := range map[lip.Reason]uint32{lip.ReasonInterval: 30, lip.ReasonDistance: 100} {
			plan[reason] -= plan[reason] % step
			if plan[reason] == 0 {
				delete(plan, reason)
			}
		}
	}
	maps.DeleteFunc(plan, func(reason lip.Reason, _ uint32) bool { return !takes(spec, reason) })
	return plan
}

func takes(spec fleet.Radio, reason lip.Reason) bool {
	return !spec.RefusesTriggers && !spec.IgnoresTriggers && !spec.Dimetra && !slices.Contains(spec.Unsupported, reason)
}

const unwatched = "nobody has been watching"

// addedUnseen is the one excuse for the loss of another's trigger. Many radios
// never answer a reading, so the gateway goes on without one; if it was the air
// that lost the answer, a trigger of the same type is replaced or removed unseen.
func (h *history) addedUnseen(spec fleet.Radio, t fleet.Trigger) (unseen bool) {
	seen := false
	for _, f := range h.frames {
		switch {
		case f.issi != spec.ISSI:
		case f.up && strings.HasPrefix(f.text, "holds") && strings.Contains(f.text, nameOf(t)):
			// Seen only afterwards, a trigger with no value cannot be told from the
			// gateway's own, and one that the radio refuses cannot be put back.
			seen, unseen = true, unseen && (t.Value == 0 || !takes(spec, t.Reason))
		case f.down && strings.HasPrefix(f.text, "add") && strings.Contains(f.text, triggerNames[t.Reason]):
			unseen = unseen || !seen
		case strings.HasSuffix(f.text, unwatched):
			seen = false
		}
	}
	return unseen
}

// raisedUnseen is the one excuse for a trigger left behind. An interval went
// out before any reading came back, and the radio raised it: when a reading
// shows that value before an answer does, it may as well be another's.
func (h *history) raisedUnseen(issi idmap.ISSI, raised fleet.Trigger) bool {
	read, unread := false, false
	for _, f := range h.frames {
		switch {
		case f.issi != issi:
		case f.up && strings.HasPrefix(f.text, "holds"):
			read = true
			if unread && strings.Contains(f.text, nameOf(raised)) {
				return true
			}
		case f.down && strings.HasPrefix(f.text, "add") && strings.Contains(f.text, "interval"):
			unread = unread || !read
		case strings.HasSuffix(f.text, unwatched):
			read = false
		}
	}
	return false
}

func (h *history) checkTriggers(spec fleet.Radio) {
	plan := h.plan(spec)
	state := h.fleet.Radio(spec.ISSI).State()
	var want []fleet.Trigger
	others := spec.Programmed
	raised := fleet.Trigger{Reason: lip.ReasonInterval, Value: uint32(spec.LeastInterval.Seconds())}
	if slices.Contains(state.Triggers, raised) && h.raisedUnseen(spec.ISSI, raised) {
		others = append(slices.DeleteFunc(slices.Clone(others), func(t fleet.Trigger) bool { return t.Reason == raised.Reason }), raised)
	}
	for _, t := range others {
		if !slices.Contains(state.Triggers, t) && h.addedUnseen(spec, t) {
			continue
		}
		// A LIP radio has one trigger of a type: the one that fires more often serves both.
		if ours, clash := plan[t.Reason]; clash && spec.Protocol == fleet.LIP {
			if ours < t.Value {
				continue
			}
			delete(plan, t.Reason)
		}
		want = append(want, t)
	}
	for reason, value := range plan {
		if reason == lip.ReasonInterval {
			value = max(value, uint32(spec.LeastInterval.Seconds()))
		}
		want = append(want, fleet.Trigger{Reason: reason, Value: value})
	}
	if got, want := namesOf(state.Triggers), namesOf(want); !slices.Equal(got, want) {
		h.Errorf("radio %d (%s) holds %v, want %v", spec.ISSI, spec.Profile(), got, want)
	}
	if len(plan) > 0 && !state.Enabled {
		h.Errorf("radio %d has its reporting disabled", spec.ISSI)
	}
}

func (h *history) checkService(issi idmap.ISSI, from time.Duration) {
	for name, terms := range h.asked[issi] {
		notes := slices.DeleteFunc(slices.Clone(h.notes), func(n note) bool { return n.at < from || n.ISSI != issi || n.Watcher.ID != name })
		most := period(terms)
		if most == 0 {
			most = observation
		}
		if err := checkGaps(notes, from, h.now(), terms.MinInterval, most+leeway); err != nil {
			h.Errorf("radio %d, watcher %s: %v", issi, name, err)
		}
	}
}

// checkEvents makes each event happen in every radio. All who asked for it must be told.
func (h *history) checkEvents() {
	for _, event := range []struct {
		kinds  []iwf.Kind
		happen func(*fleet.Unit)
		shows  func(fleet.Radio) bool
	}{
		{
			[]iwf.Kind{iwf.KindDistance, iwf.KindEnter}, func(u *fleet.Unit) { u.MoveTo(harbour.Center) },
			func(fleet.Radio) bool { return true },
		},
		{
			[]iwf.Kind{iwf.KindCellChange}, (*fleet.Unit).ChangeCell,
			func(spec fleet.Radio) bool { return spec.Protocol == fleet.LIP && takes(spec, lip.ReasonCellChange) },
		},
		{
			[]iwf.Kind{iwf.KindPowerOn}, func(u *fleet.Unit) { u.SetPower(false); u.SetPower(true) },
			func(spec fleet.Radio) bool {
				return spec.Protocol == fleet.LIP && takes(spec, lip.ReasonPowerOn) && !spec.Forgets
			},
		},
	} {
		from := len(h.notes)
		for _, spec := range h.radios {
			h.mark(spec.ISSI, "now "+event.kinds[0].String())
			event.happen(h.fleet.Radio(spec.ISSI))
		}
		h.wait(2*longestMinimum + time.Minute)
		for _, spec := range h.radios {
			for _, terms := range h.asked[spec.ISSI] {
				for _, c := range terms.Criteria {
					told := slices.ContainsFunc(h.notes[from:], func(n note) bool { return n.ISSI == spec.ISSI && slices.Contains(n.Fired, c.ID) })
					if !told && slices.Contains(event.kinds, c.Kind) && event.shows(spec) {
						h.Errorf("radio %d: %s did not fire", spec.ISSI, c.ID)
					}
				}
			}
		}
	}
}

// checkAllAlong checks what no fault excuses.
func (h *history) checkAllAlong() {
	last := map[string]time.Duration{}
	for _, n := range h.notes {
		s := h.spells[n.Note]
		if n.Answer || n.Report.History || n.Report.Emergency {
			continue
		}
		if s == nil || s.Watcher != n.Watcher || n.at > s.ended {
			h.Fatalf("radio %d, watcher %s was told at %v with no subscription", n.ISSI, n.Watcher.ID, n.at)
		}
		if slices.ContainsFunc(n.Fired, func(id string) bool { return !strings.HasPrefix(id, n.Watcher.ID+":") }) {
			h.Fatalf("radio %d, watcher %s was given the trigger ids %v", n.ISSI, n.Watcher.ID, n.Fired)
		}
		before, told := last[n.Note]
		restarted := slices.ContainsFunc(h.restarts, func(at time.Duration) bool { return before <= at && at <= n.at })
		if told && !restarted && n.at-before < s.MinInterval {
			h.Fatalf("radio %d, watcher %s was told at %v and %v, which is sooner than %v", n.ISSI, n.Watcher.ID, before, n.at, s.MinInterval)
		}
		last[n.Note] = n.at
	}
}
