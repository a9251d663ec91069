package faults

import (
	"fmt"
	"slices"
	"time"
)

// stranger is a radio that never has a mapping.
const stranger = 500

const (
	unregistered rule = "emergency missing from the register"
	wrongFate    rule = "emergency with the wrong fate"
	leaked       rule = "position sent against a deny rule"
)

// entry is an emergency as the register has it.
type entry struct {
	radio int
	user  string
	// began and latest are when the first and the last of its reports were heard.
	began, latest   time.Duration
	reports         int
	open, delivered bool
	fellBack        bool
}

// denial is a time in which the policy kept users from the LMS.
type denial struct {
	users []string
	// The first node was told at begun, and the last had the rule at inForce. By drained, all
	// that was sent before had arrived. The first was told to drop it at lifted, and the last had by gone.
	begun, inForce, drained, lifted, gone time.Duration
}

// subscribed is possible for a user's subscription, which a denial may have ended.
func (h *history) subscribed(user string, from, to time.Duration) []string {
	var renewed time.Duration
	for _, c := range h.subscriptions[user] {
		if c.acknowledged && c.ended <= from {
			renewed = c.begun
		}
	}
	ids := possible(h.subscriptions[user], from, to)
	if slices.ContainsFunc(h.denials, func(d denial) bool { return slices.Contains(d.users, user) && d.begun <= to && d.gone >= renewed }) {
		return append(ids, "")
	}
	return ids
}

// checkDenials lets emergencies pass: no rule keeps those from a peer.
func (h *history) checkDenials() (found []violation) {
	for _, n := range h.denials {
		for _, d := range h.deliveries {
			late := d.at >= n.drained || h.fixes[d.place].at >= n.inForce
			if late && d.at < n.lifted && !d.emergency && slices.Contains(n.users, d.user) {
				found = append(found, violation{leaked, fmt.Sprintf("at %v %+v came as %s, who is denied since %v", d.at, d.place, d.user, n.inForce), d.subject()})
			}
		}
	}
	return found
}

func (h *history) fellBack(at place) bool { return slices.Contains(h.fallbacks, at) }

// checkRegister returns what a later reading of the register could still mend.
func (h *history) checkRegister() (found []violation) {
	raised := map[int][]time.Duration{}
	for at, f := range h.fixes {
		if f.emergency {
			raised[at.radio] = append(raised[at.radio], f.at)
		}
	}
	for radio, times := range raised {
		slices.Sort(times)
		for i, at := range times {
			if !h.registered(radio, times[i:]) {
				found = append(found, violation{unregistered, fmt.Sprintf("radio %d's of %v", radio, at), ofRadio(radio, at)})
			}
		}
	}
	for _, e := range h.register {
		if !h.fateIsTrue(e) {
			found = append(found, violation{wrongFate, fmt.Sprintf("%+v", e), ofRadio(e.radio, e.began)})
		}
	}
	return found
}

// registered reports whether the register has the first of a radio's last emergencies. Reports that come close
// together share an entry. So one must span it and no later one explain that, or there are reports enough for all.
func (h *history) registered(radio int, raised []time.Duration) bool {
	reports := 0
	for _, e := range h.register {
		if e.radio != radio || e.latest < raised[0] {
			continue
		}
		if len(raised) == 1 || e.began < raised[1] {
			return true
		}
		reports += e.reports
	}
	return reports >= len(raised)
}

// fateIsTrue is for when all faults are over. A stranger's emergency waits for an operator,
// and any other is one that the LMS has had under the same name.
func (h *history) fateIsTrue(e entry) bool {
	if e.radio == stranger {
		return e.user == "" && e.open && e.fellBack && !e.delivered
	}
	return e.delivered && slices.ContainsFunc(h.deliveries, func(d delivery) bool {
		return d.emergency && d.radio == e.radio && d.user == e.user && d.at >= e.began
	})
}
