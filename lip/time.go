package lip

import (
	"fmt"
	"time"
)

// TimeElapsed is the age of a position (6.3.78).
type TimeElapsed uint8

// The ages.
const (
	ElapsedUnder5s TimeElapsed = iota
	ElapsedUnder5min
	ElapsedUnder30min
	ElapsedUnknown
)

var ages = scale{5, 5 * 60, 30 * 60}

// TimeElapsedOf rounds older, to unknown from 30 minutes on.
func TimeElapsedOf(age time.Duration) TimeElapsed {
	return TimeElapsed(ages.above((age + 1).Seconds()))
}

// Bound returns what the age is less than.
func (e TimeElapsed) Bound() (age time.Duration, known bool) {
	return ages.duration(int(e)), e < ElapsedUnknown
}

func (e TimeElapsed) String() string {
	return nameOf([]string{"less than 5 s", "less than 5 min", "less than 30 min", "not known"}, e)
}

// DayTime is a moment in UTC with no month or year (6.3.73, 6.3.79).
type DayTime struct{ Day, Hour, Minute, Second uint8 }

// DayTimeOf drops the fraction of a second.
func DayTimeOf(t time.Time) DayTime {
	t = t.UTC()
	return DayTime{uint8(t.Day()), uint8(t.Hour()), uint8(t.Minute()), uint8(t.Second())}
}

func (d DayTime) String() string {
	return fmt.Sprintf("day %d %02d:%02d:%02d UTC", d.Day, d.Hour, d.Minute, d.Second)
}

func (d DayTime) valid() bool {
	return d.Day >= 1 && d.Day <= 31 && d.Hour < 24 && d.Minute < 60 && d.Second < 60
}

// in returns d in a month counted from that of t, on the month's last day if it is too short.
func (d DayTime) in(t time.Time, months int) time.Time {
	year, month, _ := t.UTC().Date()
	month += time.Month(months)
	last := time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
	return time.Date(year, month, min(int(d.Day), last), int(d.Hour), int(d.Minute), int(d.Second), 0, time.UTC)
}

// before returns the last such moment that is not after t. It is false if d has a reserved value.
func (d DayTime) before(t time.Time) (moment time.Time, ok bool) {
	for months := 0; d.valid(); months-- {
		moment = d.in(t, months)
		if moment.Day() == int(d.Day) && !moment.After(t) {
			return moment, true
		}
	}
	return time.Time{}, false
}

// After returns the moment that d means as a start or stop time sent at t (5.1.21).
// It is false if d has a reserved value.
func (d DayTime) After(t time.Time) (moment time.Time, ok bool) {
	if !d.valid() {
		return time.Time{}, false
	}
	moment = d.in(t, 0)
	if moment.Before(t.Truncate(time.Second)) {
		moment = d.in(t, 1)
	}
	return moment, true
}

func (d *DayTime) layout(c *codec) {
	number(c, "day", &d.Day, 5)
	number(c, "hour", &d.Hour, 5)
	number(c, "minute", &d.Minute, 6)
	number(c, "second", &d.Second, 6)
}

// TimeType says which field of a [TimeData] is sent (6.3.81).
type TimeType uint8

// The types of time.
const (
	TimeTypeNone TimeType = iota
	TimeTypeElapsed
	TimeTypePosition
)

func (t TimeType) String() string {
	return nameOf([]string{"none", "time elapsed", "time of position"}, t)
}

// TimeData is when a long report's position was taken (6.3.80).
type TimeData struct {
	Type    TimeType
	Elapsed TimeElapsed
	At      DayTime
}

const (
	// clockAhead is how fast a radio's clock may run and still be believed.
	clockAhead = 5 * time.Minute
	// clockWrong is how far ahead a time is taken for a wrong clock, such as one
	// on local time, and not for a fix from the month before.
	clockWrong = 24 * time.Hour
	// oldestDayTime is the age beyond which a receiver could pick the wrong month.
	oldestDayTime = 14 * 24 * time.Hour
)

// TimeDataOf returns the time for a report of that form, sent at now. The position was taken no
// earlier than taken, which is zero if unknown. It never comes out as more recent.
func TimeDataOf(form ReportType, taken, now time.Time) TimeData {
	switch age := now.Sub(taken); {
	case form == ReportLongNoTime:
		return TimeData{}
	case taken.IsZero() || age > oldestDayTime:
		return TimeData{Type: TimeTypeElapsed, Elapsed: ElapsedUnknown}
	case form == ReportLongTimeOfPosition:
		return TimeData{Type: TimeTypePosition, At: DayTimeOf(taken)}
	default:
		return TimeData{Type: TimeTypeElapsed, Elapsed: TimeElapsedOf(age)}
	}
}

// Resolve returns when the position was taken, for a report received at now. If it is not exact,
// it is the earliest that the time can have been. It is zero if unknown, and never after now.
func (t TimeData) Resolve(now time.Time) (taken time.Time, exact bool) {
	switch t.Type {
	case TimeTypeElapsed:
		if age, known := t.Elapsed.Bound(); known {
			return now.Add(-age), false
		}
	case TimeTypePosition:
		moment, ok := t.At.before(now.Add(clockWrong))
		if ahead := moment.Sub(now); ok && ahead <= clockAhead {
			if ahead > 0 {
				return now, true
			}
			return moment, true
		}
	}
	return time.Time{}, false
}

func (t *TimeData) layout(c *codec) {
	coded(c, "time type", &t.Type, 2)
	switch t.Type {
	case TimeTypeNone:
	case TimeTypeElapsed:
		coded(c, "time elapsed", &t.Elapsed, 2)
	case TimeTypePosition:
		t.At.layout(c)
	default:
		c.reserved("time type", uint8(t.Type), 2)
	}
}

// MaxInterval is the maximum reporting interval (6.3.53), from 30 s to 26.5 h.
type MaxInterval uint8

var maxIntervals = stepped(30, stretch{19, 30}, stretch{39, 60}, stretch{93, 600}, stretch{127, 1800})

// MaxIntervalOf rounds down. Under 30 s it returns that, and false.
func MaxIntervalOf(d time.Duration) (i MaxInterval, ok bool) {
	code, ok := maxIntervals.below(d.Seconds())
	return MaxInterval(code), ok
}

// Duration returns the interval.
func (i MaxInterval) Duration() time.Duration { return maxIntervals.duration(int(i)) }
func (i MaxInterval) String() string          { return i.Duration().String() }

// MinInterval is the minimum reporting interval (6.3.55), from 10 s to 88 min.
type MinInterval uint8

var minIntervals = stepped(10, stretch{29, 10}, stretch{59, 30}, stretch{127, 60})

// MinIntervalOf rounds up, as far as the range goes.
func MinIntervalOf(d time.Duration) MinInterval {
	return MinInterval(minIntervals.atLeast(d.Seconds()))
}

// Duration returns the interval.
func (i MinInterval) Duration() time.Duration { return minIntervals.duration(int(i)) }
func (i MinInterval) String() string          { return i.Duration().String() }

// DetectionInterval is the minimum detection interval (6.3.54a), from 0 to 87 min.
type DetectionInterval uint8

var detectionIntervals = stepped(0, stretch{30, 10}, stretch{60, 30}, stretch{127, 60})

// Duration returns the interval.
func (i DetectionInterval) Duration() time.Duration { return detectionIntervals.duration(int(i)) }
func (i DetectionInterval) String() string          { return i.Duration().String() }

// MaxAge is the maximum information age (6.3.51), from 1 s to 63 min. It is an [Element].
type MaxAge uint8

// MaxAgeBestEffort sets no limit.
const MaxAgeBestEffort MaxAge = 127

var maxAges = stepped(1, stretch{29, 1}, stretch{59, 5}, stretch{73, 30}, stretch{126, 60})

// MaxAgeOf rounds down, as far as the range goes.
func MaxAgeOf(d time.Duration) MaxAge {
	code, _ := maxAges.below(d.Seconds())
	return MaxAge(code)
}

// Duration returns the age, unless it is [MaxAgeBestEffort].
func (a MaxAge) Duration() (age time.Duration, limited bool) {
	return maxAges.duration(int(a)), a < MaxAgeBestEffort
}

func (a MaxAge) String() string {
	if age, limited := a.Duration(); limited {
		return age.String()
	}
	return "best effort"
}

// MaxResponseTime is the maximum response time (6.3.54), from 0 to 254 s. It is an [Element].
type MaxResponseTime uint8

const responseTimeStep = 2 * time.Second

// MaxResponseTimeOf rounds down, as far as the range goes.
func MaxResponseTimeOf(d time.Duration) MaxResponseTime {
	return MaxResponseTime(min(max(d/responseTimeStep, 0), 127))
}

// Duration returns the time.
func (t MaxResponseTime) Duration() time.Duration { return time.Duration(t) * responseTimeStep }
func (t MaxResponseTime) String() string          { return t.Duration().String() }
