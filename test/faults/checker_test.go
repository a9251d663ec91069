package faults

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// sound is a history that breaks no rule. Ann subscribes and stays so. Bob's first
// subscription times out, his second is acknowledged, and he cancels. They swap
// radios, and Ann raises an emergency. So does the stranger. Bob is denied after his cancel.
func sound() *history {
	return &history{
		subscriptions: map[string][]change[string]{
			"ann": {{"a0", 1, 2, true}, {"a1", 3, 4, true}},
			"bob": {{"b0", 1, 2, false}, {"b1", 3, 4, true}, {"", 11, 12, true}},
		},
		radios: map[string][]change[int]{
			"ann": {{1, 0, 0, true}, {2, 13, 14, true}},
			"bob": {{2, 0, 0, true}, {1, 13, 14, true}},
		},
		audits: []audit{
			{5, 6, []map[string]string{{"ann": "a1", "bob": "b1"}}},
			{20, 21, []map[string]string{{"ann": "a1"}, {"ann": "a1"}}},
		},
		fixes: map[place]fix{{1, 1}: {7, true}, {2, 1}: {8, false}, {1, 2}: {31, false}, {2, 2}: {31, false}, {stranger, 1}: {9, true}},
		deliveries: []delivery{
			{place{1, 1}, "ann", nil, true, 25, "lms"}, // late, and under the name that the radio had then
			{place{2, 1}, "bob", []string{"b1"}, false, 9, "lms"},
			{place{2, 2}, "ann", []string{"a1"}, false, 32, "lms"},
		},
		fallbacks: []place{{stranger, 1}},
		register: []entry{
			{radio: 1, user: "ann", began: 8, latest: 8, reports: 1, delivered: true},
			{radio: stranger, began: 10, latest: 10, reports: 1, open: true, fellBack: true},
		},
		denials: []denial{{users: []string{"bob"}, begun: 15, inForce: 16, drained: 18, lifted: 28, gone: 29}},
		healed:  30,
	}
}

func TestTheCheckerFailsOnEachRule(t *testing.T) {
	if found := sound().check(); found != nil {
		t.Fatalf("in a sound history: %v", found)
	}
	deliver := func(d delivery) func(*history) {
		return func(h *history) { h.deliveries = append(h.deliveries, d) }
	}
	for name, c := range map[string]struct {
		spoil func(*history)
		want  rule
	}{
		"one node forgets a subscription":        {func(h *history) { delete(h.audits[1].nodes[1], "ann") }, lost},
		"a subscription goes back to old terms":  {func(h *history) { h.audits[1].nodes[0]["ann"] = "a0" }, lost},
		"a subscription is listed, not served":   {func(h *history) { h.deliveries = h.deliveries[:2] }, lost},
		"a cancelled one is listed":              {func(h *history) { h.audits[1].nodes[0]["bob"] = "b1" }, revived},
		"one that timed out undoes the cancel":   {func(h *history) { h.audits[1].nodes[0]["bob"] = "b0" }, revived},
		"a cancelled one is served":              {deliver(delivery{place{1, 2}, "bob", []string{"b1"}, false, 32, "lms"}), revived},
		"an emergency never comes":               {func(h *history) { h.deliveries = h.deliveries[1:] }, undelivered},
		"an emergency comes as a mere position":  {func(h *history) { h.deliveries[0].emergency = false }, undelivered},
		"the old radio is still reported":        {deliver(delivery{place{1, 2}, "ann", nil, false, 32, "lms"}), misnamed},
		"the new radio is reported too soon":     {deliver(delivery{place{2, 1}, "ann", nil, false, 9, "lms"}), misnamed},
		"the fallback never gets the stranger's": {func(h *history) { h.fallbacks = nil }, undelivered},
		"an emergency is not registered":         {func(h *history) { h.register = h.register[1:] }, unregistered},
		"only a later one is registered": {func(h *history) {
			h.fixes[place{stranger, 0}], h.fallbacks = fix{2, true}, append(h.fallbacks, place{stranger, 0})
		}, unregistered},
		"a delivered one passes for undelivered": {func(h *history) { h.register[0].delivered = false }, wrongFate},
		"one is registered under another user":   {func(h *history) { h.register[0].user = "bob" }, wrongFate},
		"the stranger's is closed by nobody":     {func(h *history) { h.register[1].open = false }, wrongFate},
		"a queued position passes a deny rule":   {deliver(delivery{place{2, 1}, "bob", nil, false, 19, "lms"}), leaked},
		"a position is no radio's":               {deliver(delivery{place{2, 9}, "ann", nil, false, 32, "lms"}), misnamed},
	} {
		h := sound()
		c.spoil(h)
		found := h.check()
		if c.want == undelivered { // The register says that it was, which is then untrue as well.
			found = slices.DeleteFunc(found, func(v violation) bool { return v.rule == wrongFate })
		}
		if !slices.EqualFunc(found, []rule{c.want}, func(v violation, r rule) bool { return v.rule == r }) {
			t.Errorf("%s: want %q, got %v", name, c.want, found)
		}
	}
}

func TestAStoryHasWhatConcernsItsRadio(t *testing.T) {
	h := sound()
	h.faults = []line{{ofAll(6), "cut the LMS"}, {ofAll(time.Hour), "kill a node"}}
	story := h.story(ofRadio(1, 7))
	for text, want := range map[string]bool{
		"cut the LMS": true, "kill a node": false, "{radio:1 step:1} delivered": true, `ann subscription "a1"`: true, "registered {radio:1": true, "radio:500": false,
	} {
		if strings.Contains(story, text) != want {
			t.Errorf("%q: want %v in\n%s", text, want, story)
		}
	}
}

func TestTheCheckerSeesAnOvertakenEmergency(t *testing.T) {
	var h history
	for _, step := range []int{1, 3, 1, 2, 2} {
		h.deliveries = append(h.deliveries, delivery{place: place{7, step}, emergency: true})
	}
	if late := h.overtaken(); len(late) != 1 || late[0].step != 2 {
		t.Errorf("got %v, and a repeat is no fault", late)
	}
}
