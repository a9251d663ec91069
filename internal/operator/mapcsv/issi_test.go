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
			if issi, err := (Network{}).ParseISSI(cell); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%q: got %d and %v, want %q", cell, issi, err, cause)
			}
		}
	}
}

func TestAnITSIIsReadOnlyInTheHomeNetwork(t *testing.T) {
	for _, c := range []struct {
		home  Network
		cells []string
		// cause is empty if they are 2001.
		cause string
	}{
		{home, []string{
			"262-1001-2001", "262/1001/2001", "262:1001:00002001", "262 1001 2001", "262.1001.2001", "0262-01001-00002001", "262 – 1001 – 2001", "'262-1001-2001",
			"262100100002001", "'262100100002001", `="262100100002001"`, "262100100002001.0", "262,100,100,002,001", "2.62100100002001E+14", "2001",
		}, ""},
		{Network{1, 1}, []string{"001-1-2001", "001-01-2001", "001000100002001", "1000100002001"}, ""},
		{home, []string{"262-1002-2001", "262100200002001"}, "network 262-1002, and the home network (tetra.mcc and tetra.mnc) is 262-1001"},
		{home, []string{"204-1001-2001"}, "network 204-1001"},
		{Network{}, []string{"262-1001-2001", "262100100002001"}, "set tetra.mcc and tetra.mnc"},
		{home, []string{"262-1001-0", "262100199999999"}, "from 1 to 16777214"},
		{home, []string{"26201001000020000", "2620100100002001"}, "longer than the 15 digits"},
		{home, []string{"2.621001E+14"}, "spreadsheet has shortened"},
		{home, []string{"2001-10-01"}, "a date"},
	} {
		for _, cell := range c.cells {
			issi, err := c.home.ParseISSI(cell)
			if c.cause == "" && (err != nil || issi != 2001) || c.cause != "" && (err == nil || !strings.Contains(err.Error(), c.cause)) {
				t.Errorf("%q in %v: got %d and %v, want %q", cell, c.home, issi, err, c.cause)
			}
		}
	}
}

func TestOnlyNamesThatLookDamagedGetAWarning(t *testing.T) {
	for name, warned := range map[string]bool{
		"3-Jan": true, "01.03.2024": true, "1.00E+05": true, "#REF!": true, "1-46-12": false, "7 Med": false, "#7": false, "1/44/1": false,
	} {
		if got := mustRead(t, "mc_id,issi,name\nsip:a@x.org,1,"+name).Warnings; (got != nil) != warned {
			t.Errorf("%q: warnings %q", name, got)
		}
	}
}

func TestAProfileIsReadInAnyCase(t *testing.T) {
	if got := mustRead(t, "mc_id,issi,profile\nsip:a@x.org,1,LIP-Poll").Mappings[0].Profile; got != "lip-poll" {
		t.Errorf("read %q", got)
	}
}
