package hours

import (
	"fmt"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv/property"
)

func parse(t rapid.TB, zone string, windows ...string) *Week {
	t.Helper()
	location, err := Zone(zone)
	if err != nil {
		t.Fatal(err)
	}
	w, err := Parse(windows, location)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

// In 2026, Oslo's clocks go from 02:00 to 03:00 on Sunday 29 March, and from 03:00 to 02:00 on Sunday 25 October.
func TestWindowsFollowTheWallClock(t *testing.T) {
	for _, c := range []struct{ window, at, want string }{
		{"06:00-18:00", "03-02T04:59:59Z", "closed until 03-02T06:00:00+01:00"},
		{"06:00-18:00", "03-02T05:00:00Z", "open until 03-02T18:00:00+01:00"},
		{"06:00-18:00", "03-02T17:00:00Z", "closed until 03-03T06:00:00+01:00"},
		{"06:00-18:00", "07-01T04:00:00Z", "open until 07-01T18:00:00+02:00"},
		{"Mon-Fri 22:00-06:00", "03-07T02:00:00Z", "open until 03-07T06:00:00+01:00"},
		{"Mon-Fri 22:00-06:00", "03-09T02:00:00Z", "closed until 03-09T22:00:00+01:00"},
		{"Sat 22:00-06:00", "03-28T21:00:00Z", "open until 03-29T06:00:00+02:00"},
		{"Sat 22:00-06:00", "10-24T20:00:00Z", "open until 10-25T06:00:00+01:00"},
		{"02:00-03:00", "03-28T12:00:00Z", "closed until 03-30T02:00:00+02:00"},
		{"02:30-04:00", "03-28T12:00:00Z", "closed until 03-29T03:00:00+02:00"},
		{"02:00-03:00", "10-25T00:00:00Z", "open until 10-25T03:00:00+01:00"},
		{"01:00-02:30", "10-25T00:45:00Z", "closed until 10-25T02:00:00+01:00"},
		{"Fri-Mon 00:00-24:00", "03-07T12:00:00Z", "open until 03-10T00:00:00+01:00"},
		{" SATURDAY, sun: 8.00 – 0:00", "03-08T12:00:00Z", "open until 03-09T00:00:00+01:00"},
		{"00:00-24:00", "03-02T12:00:00Z", "open until 01-01T00:00:00Z"},
	} {
		at, err := time.Parse(time.RFC3339, "2026-"+c.at)
		open, until := parse(t, "Europe/Oslo", c.window).At(at)
		got := map[bool]string{true: "open", false: "closed"}[open] + " until " + until.Format(time.RFC3339[len("2006-"):])
		if err != nil || got != c.want {
			t.Errorf("%s at %s: %s, want %s; %v", c.window, c.at, got, c.want, err)
		}
	}
}

func TestAWeekAgreesWithLookingAtTheClock(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		zone := rapid.SampledFrom([]string{"Europe/Oslo", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"}).Draw(t, "zone")
		first, from := time.Weekday(rapid.IntRange(0, 6).Draw(t, "day")), 15*rapid.IntRange(0, 95).Draw(t, "from")
		to := (from + 15*rapid.IntRange(1, 95).Draw(t, "length")) % day
		w := parse(t, zone, fmt.Sprintf("%v %d:%02d-%d:%02d", first, from/60, from%60, to/60, to%60))
		byClock := func(at time.Time) bool {
			at = at.In(w.zone)
			minute := 60*at.Hour() + at.Minute()
			return at.Weekday() == first && minute >= from && (minute < to || to < from) || at.Weekday() == (first+1)%7 && to < from && minute < to
		}
		// Shortly before the clocks change.
		_, change := time.Date(2026, time.Month(rapid.SampledFrom([]int{2, 8}).Draw(t, "month")), 1, 0, 0, 0, 0, w.zone).ZoneBounds()
		if change.Year() != 2026 {
			change = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
		}
		at := change.Add(-time.Duration(rapid.IntRange(0, 200_000).Draw(t, "before")) * time.Second)
		open, until := w.At(at)
		for next := at; next.Before(until); next = next.Truncate(15 * time.Minute).Add(15 * time.Minute) {
			if byClock(next) != open {
				t.Fatalf("%v from %v until %v, but not at %v", open, at, until, next)
			}
		}
		if !until.After(at) || byClock(until) == open {
			t.Fatalf("%v from %v, and still at %v", open, at, until)
		}
	})
}

func TestMistakesAreNamed(t *testing.T) {
	for window, want := range map[string]string{
		"Sat": "comma in quotes", "6-18": "not a window", "6:00 am-6:00 pm": "not a window", "06:60-07:00": "not a window", "": "not a window",
		"08:00-08:00": "00:00-24:00", "24:00-06:00": "start before", "20:00-26:00": "end by", "Mo-Fr 06:00-18:00": `has "mo-fr"`, "Mon Tue 06:00-18:00": `has "mon tue"`,
	} {
		if _, err := Parse([]string{"06:00-07:00", window}, time.UTC); err == nil || !strings.HasPrefix(err.Error(), "[1]: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", window, err, want)
		}
	}
	for _, name := range []string{"", "Local", "localtime", "+01:00", "Europe/Olso", "../passwd"} {
		if _, err := Zone(name); err == nil {
			t.Errorf("%q is taken for a zone", name)
		}
	}
}
