// Package hours says whether a moment lies in some weekly windows, such as "Mon-Fri 22:00-06:00".
//
// Windows are times on the wall clock of a zone. An hour that daylight saving skips is in none,
// and one that it repeats is in its window both times.
package hours

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	day  = 24 * 60
	week = 7 * day
)

// Week is a set of windows in one zone.
type Week struct {
	zone *time.Location
	// edges are the minutes since Sunday 00:00 at which it opens or closes, rising.
	edges []int
	// openBefore is whether it is open before the first edge, and so after the last.
	openBefore bool
}

// Zone finds a zone by its IANA name. The machine's own is refused, as the nodes of a cluster may differ in it.
func Zone(name string) (*time.Location, error) {
	if name == "" {
		return nil, errors.New("must be given with hours, such as Europe/Oslo or UTC")
	}
	zone, err := time.LoadLocation(name)
	if err != nil || zone == time.Local || strings.EqualFold(name, "localtime") {
		return nil, fmt.Errorf("%.60q is not the IANA name of a time zone, such as Europe/Oslo or UTC; capitals matter", name)
	}
	return zone, nil
}

// Parse reads windows. An error starts with the index of the one at fault, in brackets.
func Parse(windows []string, zone *time.Location) (*Week, error) {
	open := make([]bool, week)
	for i, text := range windows {
		days, from, length, err := parseWindow(text)
		if err != nil {
			return nil, fmt.Errorf("[%d]: %.60q %w", i, text, err)
		}
		for _, d := range days {
			for minute := range length {
				open[(int(d)*day+from+minute)%week] = true
			}
		}
	}
	w := &Week{zone: zone, openBefore: open[week-1]}
	for minute := range week {
		if open[minute] != open[(minute+week-1)%week] {
			w.edges = append(w.edges, minute)
		}
	}
	return w, nil
}

var (
	window = regexp.MustCompile(`^([a-z, -]*?)[ :]*(\d\d?)[:.]([0-5]\d) *- *(\d\d?)[:.]([0-5]\d)$`)
	tidy   = strings.NewReplacer("–", "-", "—", "-", "−", "-", "\u00a0", " ", "\t", " ")
)

// parseWindow returns the days on which a window starts, and its start and length in minutes.
func parseWindow(text string) (days []time.Weekday, from, length int, err error) {
	part := window.FindStringSubmatch(strings.TrimSpace(tidy.Replace(strings.ToLower(text))))
	if part == nil {
		return nil, 0, 0, errors.New(`is not a window such as "06:00-18:00" or "Mon-Fri 22:00-06:00"; put one with a comma in quotes`)
	}
	from, to := minutes(part[2], part[3]), minutes(part[4], part[5])
	switch {
	case from >= day || to > day:
		return nil, 0, 0, errors.New("must start before 24:00, and end by 24:00")
	case from == to:
		return nil, 0, 0, errors.New("ends when it starts: a whole day is 00:00-24:00")
	case to < from:
		to += day
	}
	days, err = parseDays(part[1])
	return days, from, to - from, err
}

func minutes(hour, minute string) int {
	h, _ := strconv.Atoi(hour) // the pattern lets only digits through
	m, _ := strconv.Atoi(minute)
	return 60*h + m
}

func parseDays(text string) (days []time.Weekday, err error) {
	if text == "" {
		text = "mon-sun"
	}
	for run := range strings.SplitSeq(text, ",") {
		first, last, isRange := strings.Cut(run, "-")
		if !isRange {
			last = first
		}
		from, knownFrom := weekday(first)
		to, knownTo := weekday(last)
		if !knownFrom || !knownTo {
			return nil, fmt.Errorf("has %q, where a day such as Mon or a range such as Mon-Fri belongs", strings.TrimSpace(run))
		}
		for d := from; d != to; d = (d + 1) % 7 {
			days = append(days, d)
		}
		days = append(days, to)
	}
	return days, nil
}

func weekday(name string) (d time.Weekday, known bool) {
	name = strings.TrimSpace(name)
	for d := range time.Weekday(7) {
		if len(name) >= len("mon") && strings.HasPrefix(strings.ToLower(d.String()), name) {
			return d, true
		}
	}
	return 0, false
}

// At reports whether t is in a window, and when that next changes, in the Week's zone. That is zero for never.
func (w *Week) At(t time.Time) (open bool, until time.Time) {
	if len(w.edges) == 0 {
		return w.openBefore, time.Time{}
	}
	open, until = w.step(t)
	for {
		still, next := w.step(until)
		if still != open {
			return open, until
		}
		until = next
	}
}

// step is At, but stops too where the zone's clocks are changed.
func (w *Week) step(t time.Time) (open bool, until time.Time) {
	t = t.In(w.zone)
	hour, minute, second := t.Clock()
	now := int(t.Weekday())*day + 60*hour + minute
	passed, _ := slices.BinarySearch(w.edges, now+1)
	next := w.edges[0] + week
	if passed < len(w.edges) {
		next = w.edges[passed]
	}
	until = t.Add(time.Duration(next-now)*time.Minute - time.Duration(second)*time.Second - time.Duration(t.Nanosecond()))
	if _, changed := t.ZoneBounds(); changed.After(t) && changed.Before(until) {
		until = changed
	}
	return w.openBefore != (passed%2 == 1), until
}
