package mapcsv

import (
	"regexp"
	"strings"
)

// A spreadsheet runs a cell that starts with one of these signs, unless an
// apostrophe comes first. One that splits at semicolons or tabs starts a cell
// there too, whatever our quotes say. Apostrophes that are part of the text get
// one more, so that Disarm can always be undone.
const (
	formulaSigns = "=+-@＝＋－＠"
	cellStart    = `(^|[;\t\r\n])`
	formulaStart = `(['"\s\p{Z}]*?[=+\-@＝＋－＠])`
)

var (
	armed    = regexp.MustCompile(cellStart + formulaStart)
	disarmed = regexp.MustCompile(cellStart + `'` + formulaStart)
)

// Disarm returns text as a cell that no spreadsheet runs and no trimming changes.
func Disarm(cell string) string {
	if needsFence(cell) {
		cell = "'" + cell + "'"
	}
	plainStart := cell != "" && cell[0] >= 'A' && cell[0] <= 'z'
	if !strings.ContainsAny(cell, formulaSigns) || plainStart && !strings.ContainsAny(cell, ";\t\r\n") {
		return cell
	}
	return armed.ReplaceAllString(cell, "$1'$2")
}

// restore undoes Disarm.
func restore(cell string) string {
	if !strings.Contains(cell, "'") {
		return cell
	}
	cell = disarmed.ReplaceAllString(cell, "$1$2")
	if inner, ok := unfence(cell); ok && needsFence(inner) {
		return inner
	}
	return cell
}

// needsFence is true of text with padding at an end, and of what looks like such text between apostrophes.
func needsFence(text string) bool {
	for fenced := true; fenced; text, fenced = unfence(text) {
		if len(strings.TrimFunc(text, isPadding)) < len(text) {
			return true
		}
	}
	return false
}

func unfence(cell string) (string, bool) {
	cell, opened := strings.CutPrefix(cell, "'")
	cell, closed := strings.CutSuffix(cell, "'")
	return cell, opened && closed
}
