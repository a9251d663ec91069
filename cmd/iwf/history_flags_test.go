package main

import (
	"testing"
	"time"
)

func TestPeriodsAsPeopleTypeThem(t *testing.T) {
	now := time.Date(2026, 3, 2, 9, 30, 0, 0, time.FixedZone("CET", 3600))
	show := func(at time.Time) string {
		if at.IsZero() {
			return "-"
		}
		return at.In(now.Location()).Format("02 15:04:05.999")
	}
	for _, c := range []struct{ from, to, want string }{
		{"", "", "- -"},
		{"9:00", "", "02 09:00:00 -"},
		{"", "14:10", "- 01 14:10:00"},
		{"09:00", "10:00", "02 09:00:00 02 10:00:00"},
		{"23:00", "01:00:30", "01 23:00:00 02 01:00:30"},
		{"14:10", "14:10", "01 14:10:00 01 14:10:00"},
		{"2026-03-01", " 2026-03-01 ", "01 00:00:00 01 23:59:59.999"},
		{"2026-03-01 14:10", "15:00", "01 14:10:00 01 15:00:00"},
		{"2026-03-01t13:10:00.25z", "2026-03-01T14:10:01-02:00", "01 14:10:00.25 01 17:10:01"},
		{"2026-03-01 14:10:00 CET", "2026-03-01 14:10:00 UTC", "01 14:10:00 01 15:10:00"},
		{"2026-03-01T14:10 +0100", "now", "01 14:10:00 02 09:30:00"},
		{"1d", "-90m", "01 09:30:00 02 08:00:00"},
		{"2h ago", "", "02 07:30:00 -"},
		{"2026-03-01 14:10:00 EST", "", "error"},
		{"01.03.2026", "", "error"},
		{"25:00", "", "error"},
		{"1410", "", "error"},
		{"1h", "2h", "error"},
	} {
		from, to, err := parsePeriod(c.from, c.to, now)
		got := show(from) + " " + show(to)
		if err != nil {
			got = "error"
		}
		if got != c.want {
			t.Errorf("--from %q --to %q: got %s, want %s (%v)", c.from, c.to, got, c.want, err)
		}
	}
}
