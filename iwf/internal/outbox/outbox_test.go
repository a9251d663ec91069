package outbox

import (
	"strings"
	"testing"
	"time"
)

// Each step is an input, then after a colon the states of the target's lanes, newest lane first,
// or for "take" the items that go. An item's first letter is its kind.
func TestTransitions(t *testing.T) {
	for name, steps := range map[string]string{
		"delivered":                      "push p1: ready; take: p1; pass 1h: sending; delivered:",
		"held back":                      "hold p1: waiting; take:; pass 59s: waiting; pass 1s: ready",
		"a newer position replaces":      "push p1: ready; push p2: ready; take: p2; delivered:",
		"but not one under way":          "push p1: ready; take: p1; push p2: sending; take:; delivered: ready; take: p2",
		"events keep their order":        "push e1: ready; push e2: ready; take: e1; delivered: ready; take: e2",
		"failed":                         "push e1: ready; take: e1; failed: waiting; pass 250ms: ready; take: e1",
		"rejected":                       "push e1: ready; take: e1; rejected:",
		"an old answer is given up":      "push a1: ready; take: a1; pass 121s: sending; failed:",
		"withdrawn":                      "hold p1: waiting; withdraw:",
		"withdrawn under way":            "push e1: ready; take: e1; withdraw: sending; failed:",
		"an emergency ends a wait":       "hold e1: waiting; push !1: ready; take: e1; delivered: ready; take: !1",
		"a refused one is offered again": "push !1: ready; take: !1; refused: waiting; pass 10s: ready; take: !1; refused: waiting; pass 10s: ready; take: !1; delivered:",
		"and holds up no new one":        "push !1: ready; take: !1; refused: waiting; push !2: ready waiting; take: !2",
		"it overtakes a slow call":       "push e1: ready; take: e1; push !1: sending; pass 999ms: sending; take:; pass 1ms: ready sending; take: !1; delivered: sending; failed: waiting; pass 1s: ready; take: e1",
		"what has arrived holds up none": "push !1: ready; take: !1; push e1: sending; proceed: ready sending; take: e1; delivered: sending; failed: waiting; pass 1s: ready; take: !1",
		"nor what comes later":           "push p1: ready; take: p1; proceed: sending; push e1: ready sending; take: e1",
		"but not another emergency":      "push !1: ready; take: !1; push !2: sending; pass 1m: sending; take:",
	} {
		q := &Queue[string]{Window: 2, Batch: 1, Limit: 9, Merge: func(_, _ *string) bool { return true }, Ended: func(*string, bool) {}}
		now := time.Hour
		var underWay []*Batch[string]
		for step := range strings.SplitSeq(steps, ";") {
			input, want, _ := strings.Cut(step, ":")
			verb, object, _ := strings.Cut(strings.TrimSpace(input), " ")
			var got []string
			switch verb {
			case "push", "hold":
				it := &Item[string]{Value: object, Located: true, Emergency: object[0] == '!'}
				it.Class = map[byte]Class{'p': Position, 'e': Event, '!': Event, 'a': Answer}[object[0]]
				if verb == "hold" {
					it.NotBefore = now + time.Minute
				}
				q.Push(it, now)
			case "pass":
				d, _ := time.ParseDuration(object)
				now += d
				q.Wake(now)
			case "withdraw":
				q.Withdraw(0, func(*Item[string]) bool { return true }, now)
			case "proceed":
				q.Proceed(underWay[0], now)
			case "take":
				b := &Batch[string]{}
				taken := q.Take(b, now)
				if taken {
					underWay, got = append(underWay, b), []string{b.Items[0].Value}
				}
			default:
				b := underWay[len(underWay)-1]
				underWay = underWay[:len(underWay)-1]
				b.Results[0] = map[string]Result{"delivered": Delivered, "failed": Failed, "refused": Refused, "rejected": Rejected}[verb]
				q.Finish(b, now)
			}
			for l := range q.lanes.about(0) {
				if verb != "take" {
					got = append(got, []string{"idle", "waiting", "ready", "sending"}[l.state])
				}
			}
			if strings.Join(got, " ") != strings.TrimSpace(want) {
				t.Errorf("%s: at %q: got %q", name, step, got)
				break
			}
		}
	}
}
