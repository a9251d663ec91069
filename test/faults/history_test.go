package faults

import (
	"fmt"
	"slices"
	"time"
)

// history is what the world outside the gateways did and saw. Times count from its start.
type history struct {
	// subscriptions has each user's changes in order. A value is a TriggerId, or "" for a cancel.
	subscriptions map[string][]change[string]
	// radios has each user's radios in order, the first mapping included.
	radios     map[string][]change[int]
	fixes      map[place]fix
	deliveries []delivery
	audits     []audit
	denials    []denial
	// faults are for the reader of a violation's story. The checker does not look at them.
	faults []line
	// fallbacks are the emergencies that the webhook took, and register is as it was last read.
	fallbacks []place
	register  []entry
	// healed is when the last fault and the last change had ended.
	healed time.Duration
}

// change is one attempt to set a value. One that was not acknowledged may still have been made.
type change[V comparable] struct {
	value        V
	begun, ended time.Duration
	acknowledged bool
}

// place tells each position of each radio from all others.
type place struct{ radio, step int }

// fix is a radio's arrival at a place.
type fix struct {
	at        time.Duration
	emergency bool
}

// delivery is a Report with a position, which the LMS took.
type delivery struct {
	place
	user     string
	triggers []string
	// emergency is set if the radio's own reason was that.
	emergency bool
	at        time.Duration
	watcher   string
}

// audit is what every node listed, each having first caught up with the store.
type audit struct {
	begun, ended time.Duration
	// nodes has, for each, the TriggerId of each subscribed user.
	nodes []map[string]string
}

type rule string

const (
	lost        rule = "acknowledged subscription lost"
	revived     rule = "cancelled subscription revived"
	undelivered rule = "accepted emergency undelivered"
	misnamed    rule = "position under the wrong identity"
)

type violation struct {
	rule   rule
	detail string
	about  subject
}

// possible returns the values that may have held at some time between from and to.
// The first is the last one acknowledged before that. An earlier attempt that
// failed is not among them: it must not undo what was acknowledged after it.
func possible[V comparable](changes []change[V], from, to time.Duration) []V {
	values := make([]V, 1)
	for _, c := range changes {
		if c.acknowledged && c.ended <= from {
			values = []V{c.value}
		} else if c.begun <= to {
			values = append(values, c.value)
		}
	}
	return values
}

// check returns every breach of the rules.
func (h *history) check() []violation {
	return slices.Concat(h.checkAudits(), h.checkDeliveries(), h.checkDenials(), h.outstanding())
}

func (h *history) checkAudits() (found []violation) {
	for _, a := range h.audits {
		for user := range h.subscriptions {
			allowed := h.subscribed(user, a.begun, a.ended)
			for node, held := range a.nodes {
				if slices.Contains(allowed, held[user]) {
					continue
				}
				broken := lost
				if allowed[0] == "" {
					broken = revived
				}
				found = append(found, violation{broken, fmt.Sprintf("at %v node %d has %q for %s, not one of %q", a.begun, node, held[user], user, allowed), ofUser(user, a.begun)})
			}
		}
	}
	return found
}

func (h *history) checkDeliveries() (found []violation) {
	for _, d := range h.deliveries {
		f, visited := h.fixes[d.place]
		// A change takes time to reach every node, but had by the last audit before the fix.
		var known time.Duration
		for _, a := range h.audits {
			if a.ended <= f.at {
				known = a.begun
			}
		}
		if radios := possible(h.radios[d.user], known, d.at); !visited || !slices.Contains(radios, d.radio) {
			found = append(found, violation{misnamed, fmt.Sprintf("at %v %+v came as %s, whose radio is one of %v", d.at, d.place, d.user, radios), d.subject()})
		}
		allowed := possible(h.subscriptions[d.user], known, d.at)
		if len(d.triggers) > 0 && !slices.ContainsFunc(d.triggers, func(id string) bool { return slices.Contains(allowed, id) }) {
			found = append(found, violation{revived, fmt.Sprintf("at %v %s was reported for %q, not for one of %q", d.at, d.user, d.triggers, allowed), d.subject()})
		}
	}
	return found
}

// outstanding returns the breaches that a later delivery would still mend.
func (h *history) outstanding() (found []violation) {
	alarms, served := map[place]bool{}, map[string]bool{}
	for _, d := range h.deliveries {
		alarms[d.place] = alarms[d.place] || d.emergency
		for _, id := range d.triggers {
			served[id] = served[id] || h.fixes[d.place].at >= h.healed
		}
	}
	for at, f := range h.fixes {
		if f.emergency && !alarms[at] && (at.radio != stranger || !h.fellBack(at)) {
			found = append(found, violation{undelivered, fmt.Sprintf("%+v, raised at %v", at, f.at), ofRadio(at.radio, f.at)})
		}
	}
	for user := range h.subscriptions {
		ids := h.subscribed(user, h.healed, h.healed)
		if !slices.ContainsFunc(ids, func(id string) bool { return id == "" || served[id] }) {
			found = append(found, violation{lost, fmt.Sprintf("%s has %q, and no new position came for it", user, ids), ofUser(user, h.healed)})
		}
	}
	return append(found, h.checkRegister()...)
}

// overtaken returns the emergencies that first reached a watcher after a later one from the same radio.
func (h *history) overtaken() (late []delivery) {
	type lane struct {
		watcher string
		radio   int
	}
	seen, latest := map[place]bool{}, map[lane]int{}
	for _, d := range h.deliveries {
		if l := (lane{d.watcher, d.radio}); d.emergency && !seen[d.place] {
			if d.step < latest[l] {
				late = append(late, d)
			}
			seen[d.place], latest[l] = true, max(latest[l], d.step)
		}
	}
	return late
}

func (h *history) String() string {
	var changes, acknowledged, swaps, emergencies, unmapped int
	for _, all := range h.subscriptions {
		for _, c := range all {
			changes++
			if c.acknowledged {
				acknowledged++
			}
		}
	}
	for _, all := range h.radios {
		swaps += len(all) - 1
	}
	for at, f := range h.fixes {
		if f.emergency {
			emergencies++
		}
		if f.emergency && at.radio == stranger {
			unmapped++
		}
	}
	return fmt.Sprintf("%d subscriptions and cancels (%d acknowledged), %d radio swaps, %d emergencies (%d out of order, %d unmapped) in %d entries, "+
		"%d positions delivered, %d denials, %d audits",
		changes, acknowledged, swaps/2, emergencies, len(h.overtaken()), unmapped, len(h.register), len(h.deliveries), len(h.denials), len(h.audits))
}
