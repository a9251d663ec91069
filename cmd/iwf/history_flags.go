package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/pflag"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

const timeHelp = `A TIME is 14:10, 2026-03-01, "2026-03-01 14:10" or RFC 3339, in the local zone unless it names one,
or how long ago: 90m, 2h, 7d, now. A time of day alone is the last that has come.`

// period is the flags --from and --to.
type period struct{ from, to string }

func (p *period) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&p.from, "from", "", "the earliest `TIME`")
	flags.StringVar(&p.to, "to", "", "the latest `TIME`; a date alone takes in that day")
}

func (p *period) parse() (from, to *timestamppb.Timestamp, err error) {
	start, end, err := parsePeriod(p.from, p.to, time.Now())
	if !start.IsZero() {
		from = timestamppb.New(start)
	}
	if !end.IsZero() {
		to = timestamppb.New(end)
	}
	return from, to, err
}

// parsePeriod returns the zero time for an end that is not given.
func parsePeriod(from, to string, now time.Time) (start, end time.Time, err error) {
	if start, _, err = parseTime(from, now); err != nil {
		return start, end, fmt.Errorf("--from: %w", err)
	}
	end, form, err := parseTime(to, now)
	switch {
	case err != nil:
		return start, end, fmt.Errorf("--to: %w", err)
	case form == dateAlone:
		end = end.AddDate(0, 0, 1).Add(-time.Millisecond)
	case form == clockAlone && !start.IsZero(): // the first after the start, though that may be yet to come
		end, _, _ = parseTime(to, start.In(now.Location()).AddDate(0, 0, 1).Add(-time.Nanosecond))
	}
	if !end.IsZero() && end.Before(start) {
		err = fmt.Errorf("--to, %s, is before --from, %s", end.Format(time.RFC3339), start.Format(time.RFC3339))
	}
	return start, end, err
}

type timeForm int

const (
	whole timeForm = iota
	dateAlone
	clockAlone
)

// parseTime takes the local zone from now.
func parseTime(text string, now time.Time) (time.Time, timeForm, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	if text == "" {
		return time.Time{}, whole, nil
	}
	if ago, ok := parseAgo(strings.ToLower(text)); ok {
		return now.Add(-ago), whole, nil
	}
	if t, err := time.ParseInLocation(time.DateOnly, text, now.Location()); err == nil {
		return t, dateAlone, nil
	}
	for _, clock := range []string{"15:04:05", "15:04"} {
		if t, err := time.Parse(clock, text); err == nil {
			at := time.Date(now.Year(), now.Month(), now.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), now.Location())
			if at.After(now) {
				at = at.AddDate(0, 0, -1)
			}
			return at, clockAlone, nil
		}
		for _, zone := range []string{"", "Z07:00", "Z0700", " Z07:00", " Z0700", " MST"} {
			t, err := time.ParseInLocation(time.DateOnly+"T"+clock+zone, strings.Replace(text, " ", "T", strings.Count(text[:min(11, len(text))], " ")), now.Location())
			// Go takes an abbreviation that it does not know for UTC.
			if known := zone != " MST" || t.Location() == now.Location() || t.Location() == time.UTC; err == nil && known {
				return t, whole, nil
			}
		}
	}
	return time.Time{}, whole, fmt.Errorf(`%.40q is not a time such as 14:10, 2026-03-01, "2026-03-01 14:10", 2026-03-01T14:10:00Z or 2h`, text)
}

func parseAgo(text string) (ago time.Duration, ok bool) {
	text = strings.TrimPrefix(strings.TrimSuffix(text, " ago"), "-")
	ago, err := config.ParseDuration(text)
	return ago, err == nil || text == "now"
}

// place is the flags that give an area.
type place struct {
	near, polygon string
	radius        float64
	flags         *pflag.FlagSet
}

func (p *place) addFlags(flags *pflag.FlagSet) {
	p.flags = flags
	flags.StringVar(&p.near, "near", "", "only positions near `LAT,LON`, in degrees")
	flags.Float64Var(&p.radius, "radius", 200, "how near, in `METRES`")
	flags.StringVar(&p.polygon, "polygon", "", "only positions within the corners `\"LAT,LON LAT,LON ...\"`")
}

// parse returns nil if no area is given.
func (p *place) parse() (*iwfv1.Area, error) {
	switch {
	case p.near != "" && p.polygon != "":
		return nil, errors.New("give --near or --polygon, not both")
	case p.near == "" && p.flags.Changed("radius"):
		return nil, errors.New("--radius needs --near")
	case p.polygon != "":
		corners, ok := parsePoints(p.polygon)
		if !ok || len(corners) < 3 {
			return nil, errors.New(`--polygon: needs three or more corners in degrees, as in "52.52,13.40 52.53,13.41 52.51,13.42"`)
		}
		return &iwfv1.Area{Corners: corners}, nil
	case p.near != "":
		center, ok := parsePoints(p.near)
		if !ok || len(center) != 1 {
			return nil, errors.New("--near: needs a latitude and a longitude in degrees, with decimal points, as in 52.52,13.405")
		}
		return &iwfv1.Area{Center: center[0], RadiusM: p.radius}, nil
	}
	return nil, nil
}

func parsePoints(text string) (points []*iwfv1.Point, ok bool) {
	numbers := strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) })
	for ; len(numbers) >= 2; numbers = numbers[2:] {
		lat, errLat := strconv.ParseFloat(numbers[0], 64)
		lon, errLon := strconv.ParseFloat(numbers[1], 64)
		if errLat != nil || errLon != nil || !(geo.Point{Lat: lat, Lon: lon}).Valid() {
			return nil, false
		}
		points = append(points, &iwfv1.Point{Latitude: lat, Longitude: lon})
	}
	return points, len(numbers) == 0
}
