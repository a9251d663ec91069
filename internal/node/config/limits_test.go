package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/goccy/go-yaml/lexer"
	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

// numbered repeats a pattern that has one %d.
func numbered(pattern string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, pattern, i)
	}
	return text.String()
}

func stairs(step string, count int) string {
	var text strings.Builder
	for i := range count {
		text.WriteString(strings.Repeat(" ", i) + step + "\n")
	}
	return text.String()
}

type excess struct{ name, text, want string }

// excesses returns files that have n of something, where that fits the size limit.
func excesses(n int) []excess {
	const deep, empty = "nested more than 32", "with no value"
	return []excess{
		{"size", strings.Repeat("#\n", 1<<19+1), "over the limit of 1 MiB"},
		{"brackets", "policy: " + strings.Repeat("[", 4*n) + strings.Repeat("]", 4*n), deep},
		{"braces", "log: " + strings.Repeat("{a: ", 2*n), deep},
		{"dashes", strings.Repeat("- ", 4*n) + "a", deep},
		{"indented keys", stairs("a:", min(n, 1400)), deep},
		{"indented dashes", stairs("-", min(n, 1400)), deep},
		{"indented keys in brackets", "[\n" + stairs("a:", min(n, 1400)), deep},
		{"question marks", strings.Repeat("? ", 4*n), deep},
		{"tags", "log: " + strings.Repeat("!a ", 3*n) + "b", deep},
		{"anchors", "log: " + strings.Repeat("&a ", 3*n) + "b", deep},
		{"angles", strings.Repeat("<", 4*n), "100 < in a row"},
		{"blank lines", "store: |\n a" + strings.Repeat("\n", 4*n), "20 blank lines"},
		{"keys", numbered("%d: a\n", n), "1000 keys in one block"},
		{"keys in braces", "{" + numbered("%d: a,", n) + "}", "1000 keys in one block"},
		{"long key", strings.Repeat("k", 4*n) + ": [" + strings.Repeat("a,", n/2) + "]", "longer than 500"},
		{"empty entries", strings.Repeat("-\n", 4*n), empty},
		{"empty keys", strings.Repeat("- a:\n", 2*n), empty},
		{"bare keys", "{" + numbered("%d,", n) + "}", empty},
		{"documents", strings.Repeat("--- a\n", n), empty},
		{"aliased lists", "policy: [&r {targets: [" + strings.Repeat(strings.Repeat("a", 100)+",", 1000) + "]}" + strings.Repeat(",*r", n/2) + "]", "aliases written out"},
		{"aliased text", "policy: [{targets: [&a " + strings.Repeat("a", 100_000) + strings.Repeat(",*a", n/2) + "]}]", "aliases written out"},
		{"mistakes", "policy: [" + strings.Repeat("a,", n/2) + "]", "100 mistakes"},
	}
}

func (e excess) check(t testing.TB) {
	if _, err := Parse("iwf.yaml", []byte(e.text)); err == nil || !strings.Contains(err.Error(), e.want) {
		t.Errorf("%s: got %.200v, want %s", e.name, err, e.want)
	}
}

func TestExcessiveFilesAreRefusedByName(t *testing.T) {
	for _, e := range excesses(2000) {
		e.check(t)
	}
}

func BenchmarkRefusal(b *testing.B) {
	values := excess{"values", "policy: [" + strings.Repeat("a,", 500_000) + "]", "more than 200000"}
	for _, e := range append(excesses(100_000), values) {
		b.Run(e.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				e.check(b)
			}
		})
	}
}

func TestALongPolicyIsWithinTheLimits(t *testing.T) {
	rules := numbered("- effect: deny\n  # why\n  targets:\n  - sip:%d@x.org\n- {effect: allow, actions: [track]}\n", 1100)
	c, err := Parse("iwf.yaml", []byte("policy:\n"+rules))
	if err != nil || len(c.Policy) != 2200 {
		t.Errorf("got %v", err)
	}
}

// nested writes a value of the given depth, each level in a style of its own, with shallow neighbours.
func nested(t *rapid.T, depth, indent int, inBrackets bool) string {
	if depth == 0 {
		return rapid.SampledFrom([]string{" a", " '[['", " &x a", " !!str a"}).Draw(t, "value")
	}
	style := rapid.IntRange(0, 3).Draw(t, "style")
	if inBrackets {
		style %= 2
	}
	inner, line := nested(t, depth-1, indent+2, style < 2), "\n"+strings.Repeat(" ", indent)
	return []string{
		" [a," + inner + ", b]",
		" {a: b, k:" + inner + ", c: d}",
		line + "- a" + line + "-" + inner + line + "- b",
		line + "a: b # [" + line + "k:" + inner + line + "c: d",
	}[style]
}

func TestDepthIsCountedExactlyInAnyStyle(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		depth := rapid.SampledFrom([]int{maxDepth - 1, maxDepth + 1}).Draw(t, "depth") // an anchor or a tag is a level
		text := nested(t, depth, 0, false)
		if _, problem := measure(lexer.Tokenize(text)); (problem != "") != (depth > maxDepth) {
			t.Fatalf("%q at depth %d of %s", problem, depth, text)
		}
	})
}
