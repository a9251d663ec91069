package provision

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

// An input is given to a machine whose steps all leave at once.
type input func(*Machine, *World) Effects

func every(seconds uint32) []Listed {
	return []Listed{{Trigger: Trigger{Kind: Interval, Value: seconds}}}
}

func plan(goals ...Trigger) input {
	return func(m *Machine, w *World) Effects { return m.SetGoals(goals, 0, *w) }
}

func hear(a Answer) input { return func(m *Machine, w *World) Effects { return m.Hear(a, *w) } }

// next waits for what is due, and does it.
func next(m *Machine, w *World) Effects {
	w.Now = max(w.Now, m.Due())
	if m.InRound() {
		return m.End(*w)
	}
	return m.Begin(true, *w)
}

func describe(m *Machine, fx Effects) string {
	words := []string{[]string{"settled", "owing", "reading", "changing", "unverified"}[m.Phase()]}
	for _, step := range fx.Steps {
		word := map[Ops]string{Read: "read", Switch: "off", Details: "details", Add: "add", Remove: "remove"}[step.Op]
		if step.On {
			word = "on"
		}
		if step.Recording {
			word += "+recording"
		}
		for _, t := range step.Triggers {
			word += fmt.Sprint("-", t.Value, t.Params)
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func TestTransitions(t *testing.T) {
	type row struct {
		input input
		want  string
	}
	thirty, none := plan(every(30)[0].Trigger), plan()
	added, removed := hear(Answer{Op: Add}), hear(Answer{Op: Remove})
	slower := []Listed{{Trigger{Kind: Interval, Value: 60}, "theirs"}}
	for name, test := range map[string]struct {
		ops  Ops
		rows []row
	}{
		"added and removed": {Add | Remove, []row{
			{thirty, "owing"}, {next, "changing add-30"}, {added, "changing"}, {next, "settled"},
			{none, "owing"}, {next, "changing remove-30"}, {removed, "changing"}, {next, "settled"},
		}},
		"refused, and offered again": {Add, []row{
			{thirty, "owing"}, {next, "changing add-30"}, {hear(Answer{Op: Add, Result: Unsupported}), "changing"},
			{next, "settled"}, {next, "changing add-30"},
		}},
		"another's serves us too": {Read | Add, []row{
			{thirty, "owing"}, {next, "reading read"}, {hear(Answer{Op: Read, Triggers: every(10)}), "reading"},
			{thirty, "reading"}, {next, "settled"}, {none, "settled"},
		}},
		"another's is put back": {Read | Add, []row{
			{thirty, "owing"}, {next, "reading read"}, {hear(Answer{Op: Read, Triggers: slower}), "reading"}, {next, "owing"},
			{next, "changing add-30"}, {added, "changing"}, {next, "settled"}, {none, "owing"}, {next, "changing add-60theirs"},
		}},
		"it cannot be read": {Read | Add, []row{{thirty, "owing"}, {next, "reading read"}, {next, "reading read"}, {next, "changing add-30"}}},
		"a late answer is verified": {Read | Add, []row{
			{thirty, "owing"}, {next, "reading read"}, {hear(Answer{Op: Read}), "reading"}, {next, "owing"},
			{next, "changing add-30"}, {next, "owing"}, {next, "changing add-30"}, {added, "changing"}, {next, "unverified"},
			{next, "reading read"}, {hear(Answer{Op: Read, Triggers: every(30)}), "reading"}, {next, "settled"},
		}},
		"found off, left off": {Read | Switch | Add | Remove, []row{
			{thirty, "owing"}, {next, "reading read"}, {hear(Answer{Op: Read, Recording: true}), "reading"}, {next, "owing"},
			{next, "changing on+recording add-30"}, {hear(Answer{Op: Switch, Enabled: true, Recording: true}), "changing"},
			{added, "changing"}, {next, "settled"}, {next, "reading read"},
			{hear(Answer{Op: Read, Triggers: every(30), Enabled: true, Recording: true}), "reading"}, {next, "settled"},
			{none, "owing"}, {next, "changing remove-30"}, {removed, "changing"}, {next, "owing"},
			{next, "changing off+recording"}, {hear(Answer{Op: Switch}), "changing"}, {next, "settled"},
		}},
	} {
		var m Machine
		w := World{Now: time.Hour, Ops: test.ops, MayChange: true, AnswerTimeout: 5 * time.Second}
		for i, row := range test.rows {
			fx := row.input(&m, &w)
			for _, step := range fx.Steps {
				m.Sent(fx.Round, step.Op, true, w.Now)
			}
			if fx.Ended {
				m.PlanAudit(false, w.Now, 0)
			}
			if got := describe(&m, fx); got != row.want {
				t.Errorf("%s: input %d gives %q, want %q", name, i+1, got, row.want)
				break
			}
		}
	}
}

func TestTheStoredFormStays(t *testing.T) {
	const released = `{"slots":[{"kind":1,"value":30,"held":30,"state":2,"touched":true,"occupied":true},` +
		`{"kind":2,"value":100,"state":1,"leaving":true,"remove":true,"touched":true},{"kind":3,"state":3,"leaving":true}],` +
		`"foreign":[{"kind":3}],"surveyed":true,"blind":[{"kind":2,"value":100}],"doubt":true,"off":true,"switch":1,` +
		`"details":2,"details_pending":true,"failures":3,"lapses":4}`
	var stored Stored
	if err := json.Unmarshal([]byte(released), &stored); err != nil {
		t.Fatal(err)
	}
	var m Machine
	m.Load(&stored, 7, 8, 0)
	stored, retryAt, reviewAt := m.Store()
	if again, _ := json.Marshal(stored); string(again) != released || retryAt != 7 || reviewAt != 8 || m.Holds(Interval) != 30 {
		t.Errorf("it came back as %s, %d, %d", again, retryAt, reviewAt)
	}
}
