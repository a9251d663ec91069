package policycheck

import (
	"fmt"
	"iter"
	"strings"
)

// Hint returns `; did you mean "NAME"?` for the name that entry most likely
// misspells, or nothing. For a pattern, it is the pattern mended to match that name.
func Hint(entry string, names iter.Seq[string]) string {
	best, least := "", 3
	if len(entry) < 6 {
		least = 2
	}
	lower := strings.ToLower(entry)
	for name := range names {
		for _, meant := range fitted(entry, name) {
			// Other digits make another block of users, and no misspelling.
			if isPattern(entry) && withoutDigits(meant) == withoutDigits(entry) {
				continue
			}
			if d := distance(lower, strings.ToLower(meant), least); d < least {
				best, least = meant, d
			}
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// fitted returns the forms of name that are like entry: with its wildcard, if it has one.
func fitted(entry, name string) (forms []string) {
	first, last := strings.Index(entry, "*"), strings.LastIndex(entry, "*")
	if first < 0 {
		return []string{name}
	}
	// A letter may be missing or extra on either side of the wildcard.
	for _, more := range [][2]int{{0, 0}, {1, 0}, {-1, 0}, {0, 1}, {0, -1}} {
		head, tail := first+more[0], len(entry)-last-1+more[1]
		if head >= 0 && tail >= 0 && head+tail > 1 && head+tail <= len(name) {
			forms = append(forms, name[:head]+"*"+name[len(name)-tail:])
		}
	}
	return forms
}

// distance counts the letters to add, drop, change or swap. It may give limit for any count that is no less.
func distance(a, b string, limit int) int {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	switch {
	case a == "" || b == "":
		return len(a) + len(b)
	case limit <= 1:
		return limit
	}
	rest := min(distance(a[1:], b, limit-1), distance(a, b[1:], limit-1), distance(a[1:], b[1:], limit-1))
	if len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0] {
		rest = min(rest, distance(a[2:], b[2:], limit-1))
	}
	return 1 + rest
}
