package policycheck_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/policycheck"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const engine = "sip:engine-7@tetra.example.org"

func known(t testing.TB) policycheck.Known {
	d := idmap.New()
	testenv.Value(d.Create(t.Context(), idmap.Mapping{MCID: engine, ISSI: 2001}))
	testenv.Value(d.Create(t.Context(), idmap.Mapping{MCID: "sip:dispatcher-1@mc.example.org", ISSI: 7001, Home: idmap.HomeMC}))
	testenv.Value(d.CreateRange(t.Context(), idmap.Range{First: 3000, Last: 3999, Template: "sip:unit-{issi}@fleet.example.org"}))
	return policycheck.Known{
		Peers: []string{"operator", "fire-north"}, Operators: []string{"control-room"}, Identities: []string{"sip:lms@fire.example.org"},
		Requesters: sds.Ranges{{First: 4000, Last: 4099}}, Directory: d,
	}
}

func rule(effect, list, entry string) iwf.Policy {
	lists := map[string][]string{list: {entry}}
	return iwf.Policy{{Effect: effect, Peers: lists["peers"], Requesters: lists["requesters"], Targets: lists["targets"]}}
}

func TestEachKindOfEntry(t *testing.T) {
	const right, unsure, mistake = "right", "unsure", "mistake"
	k := known(t)
	for _, c := range []struct{ list, entry, verdict, meant string }{
		{"peers", "fire-*", right, ""},
		{"peers", "fier-*", mistake, "fire-*"},
		{"peers", "police-*", unsure, ""},

		{"targets", "*", right, ""},
		{"targets", "2001", right, ""},
		{"targets", "3500", right, ""},
		{"targets", "1900 - 2100", right, ""},
		{"targets", "3990-4500", right, ""},
		{"targets", "sip:engine-7@TETRA.example.org", right, ""},
		{"targets", "sip:*@TETRA.example.org", right, ""},
		{"targets", "sip:unit-3500@fleet.example.org", right, ""},
		{"targets", "sip:unit-39*", right, ""},
		{"targets", "2010", mistake, "2001"},
		{"targets", "555555", mistake, ""},
		{"targets", "sip:engnie-7@tetra.example.org", mistake, engine},
		{"targets", "sip:Engine-7@tetra.example.org", mistake, engine},
		{"targets", "sip:nobody@example.org", mistake, ""},
		{"targets", "sip:unit-3500@flet.example.org", mistake, "sip:unit-3500@fleet.example.org"},
		{"targets", "sip:*@tetra.exmple.org", mistake, "sip:*@tetra.example.org"},
		{"targets", "sip:unit-49*", unsure, ""},
		{"targets", "sip:*@police.example.net", unsure, ""},
		{"targets", "5000-5999", unsure, ""},

		{"requesters", "*", right, ""},
		{"requesters", "control-*", right, ""},
		{"requesters", "4050", right, ""},
		{"requesters", "40*", right, ""},
		{"requesters", "sip:*@fire.example.org", right, ""},
		{"requesters", "sip:dispatcher-1@mc.example.org", right, ""},
		{"requesters", "controlroom", mistake, "control-room"},
		{"requesters", "alice", mistake, ""},
		{"requesters", "40999", mistake, "4099"},
		{"requesters", "sip:dispacher-1@mc.example.org", mistake, "sip:dispatcher-1@mc.example.org"},
		{"requesters", "sip:*@fier.example.org", mistake, "sip:*@fire.example.org"},
		{"requesters", "sip:dispatcher-2@mc.example.org", unsure, ""},
	} {
		findings := k.Check(rule("deny", c.list, c.entry))
		verdict, meant := right, ""
		if len(findings) > 0 {
			verdict = map[bool]string{true: mistake, false: unsure}[findings[0].Mistake]
			_, meant, _ = strings.Cut(findings[0].Problem, "did you mean ")
			if !strings.HasPrefix(findings[0].Error(), fmt.Sprintf("[0].%s[0]: %q ", c.list, c.entry)) {
				t.Errorf("the finding %q does not name its entry", findings[0])
			}
		}
		if verdict != c.verdict || strings.Trim(meant, `"?`) != c.meant {
			t.Errorf("%s %q: got %s, %v; want %s, %q", c.list, c.entry, verdict, findings, c.verdict, c.meant)
		}
		if allowing := k.Check(rule("allow", c.list, c.entry)); (len(allowing) > 0) != (c.verdict == mistake) {
			t.Errorf("%s %q in an allow rule: got %v", c.list, c.entry, allowing)
		}
	}
}

func TestAnySlipOfOneLetterIsFoundAndMended(t *testing.T) {
	k := known(t)
	property.Check(t, func(t *rapid.T) {
		at := rapid.IntRange(len("sip:"), len(engine)-2).Draw(t, "at")
		letter := rapid.StringMatching(`[a-z0-9]`).Draw(t, "letter")
		slip := engine[:at] + rapid.SampledFrom([]string{
			engine[at+1:], letter + engine[at:], letter + engine[at+1:], engine[at+1:at+2] + engine[at:at+1] + engine[at+2:],
		}).Draw(t, "rest")
		if slip == engine {
			return
		}
		findings := k.Check(rule("deny", "targets", slip))
		if len(findings) != 1 || !findings[0].Mistake || !strings.HasSuffix(findings[0].Problem, `"`+engine+`"?`) {
			t.Fatalf("%s gave %v", slip, findings)
		}
	})
}

func TestWithoutTheMappingsNoUserIsCalledUnknown(t *testing.T) {
	k := known(t)
	k.Directory = nil
	p := iwf.Policy{{Effect: "deny", Requesters: []string{"sip:a@b", "77", "alice"}, Targets: []string{"sip:c@d", "78"}}}
	if findings := k.Check(p); len(findings) != 1 || findings[0].Key != "[0].requesters[2]" || !policycheck.NeedsMappings(p) {
		t.Errorf("got %v", findings)
	}
}
