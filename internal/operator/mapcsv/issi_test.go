package mapcsv

import (
	"strings"
	"testing"
)

func TestAMangledISSIGetsItsCause(t *testing.T) {
	for cause, cells := range map[string][]string{
		"a date":          {"1905-06-23", "23.06.1905", "6/23/1905", "6/23/05", "23-Jun", "23-Jun-05", "23. Juni", "1905-06-23 00:00:00", "48024:00:00"},
		"shortened":       {"2.62100E+14", "2,621E+14"},
		"lost digits":     {"2.00E+03"},
		"cannot show":     {"########", "#REF!", "#N/A", "#DIV/0!", "#NAME?"},
		"MCC and MNC":     {"262-1001-2001", "262100100002001"},
		"is not a number": {"20.5", "x", "#2001", "2001 or 2002"},
	} {
		for _, cell := range cells {
			if issi, err := parseISSI(cell); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q: got %d and %v, want %q", cell, issi, err, cause)
			}
		}
	}
}
