package radio

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

const (
	kmhPerKnot = 1.852
	// A sentence's time is believed from a year ago to a little ahead. Beyond that, as
	// after a GPS week rollover, the time is dropped and the position kept.
	nmeaOldest, nmeaAhead = 365 * 24 * time.Hour, 5 * time.Minute
)

// sentence is the fields of an NMEA 0183 sentence, with its address at 0.
// Its errors quote nothing of it, because they are logged.
type sentence []string

// nmeaLayout says where a type of sentence has its fields. Zero is nowhere.
type nmeaLayout struct {
	// latitude is followed by N or S, the longitude, and E or W.
	latitude, time, date int
	// status must be one of fixed, and a mode, which older receivers leave out, none of unfixed.
	status, mode int
	fixed        string
	// altitude is over the geoid, and separation that of the geoid over the ellipsoid.
	knots, course, altitude, separation int
}

// unfixed has the modes "not valid", "manual input" and "simulator". GGA has those as qualities 0, 7 and 8.
const unfixed = "NMS"

var nmeaLayouts = map[string]nmeaLayout{
	"RMC": {time: 1, status: 2, fixed: "A", latitude: 3, knots: 7, course: 8, date: 9, mode: 12},
	"GGA": {time: 1, latitude: 2, status: 6, fixed: "1234569", altitude: 9, separation: 11},
	"GLL": {latitude: 1, time: 5, status: 6, fixed: "A", mode: 7},
}

// readNMEA returns what the first RMC, GGA or GLL sentence of text says. Each sentence must be whole.
func readNMEA(text string, now time.Time) (first SimpleReport, err error) {
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		s, err := splitSentence(line)
		if err != nil {
			return SimpleReport{}, err
		}
		kind := s[0][min(2, len(s[0])):] // after the talker identifier
		if layout, known := nmeaLayouts[kind]; known && first.Form == "" {
			if first, err = s.read(layout, now); err != nil {
				return SimpleReport{}, fmt.Errorf("nmea: %s: %w", kind, err)
			}
			first.Form = "NMEA " + kind
		}
	}
	if first.Form == "" {
		return first, errors.New("nmea: there is no RMC, GGA or GLL sentence")
	}
	return first, nil
}

// splitSentence demands the checksum, as only that shows that nothing was cut off.
func splitSentence(line string) (sentence, error) {
	body, given, closed := strings.Cut(strings.TrimPrefix(strings.TrimSpace(line), "$"), "*")
	want, err := strconv.ParseUint(given, 16, 8)
	if !closed || len(given) != 2 || err != nil {
		return nil, errors.New("nmea: the sentence does not end in a checksum")
	}
	var sum byte
	for _, c := range []byte(body) {
		sum ^= c
	}
	if sum != byte(want) {
		return nil, errors.New("nmea: the checksum is wrong")
	}
	return strings.Split(body, ","), nil
}

func (s sentence) field(i int) string {
	if i == 0 || i >= len(s) {
		return ""
	}
	return s[i]
}

func (s sentence) read(at nmeaLayout, now time.Time) (r SimpleReport, err error) {
	if len(s) <= at.status {
		return r, errors.New("it ends before its status")
	}
	if status := s[at.status]; len(status) != 1 || !strings.Contains(at.fixed, status) || strings.ContainsAny(s.field(at.mode), unfixed) {
		return r, nil
	}
	lat, latOK := degrees(s.field(at.latitude), s.field(at.latitude+1), "N", "S")
	lon, lonOK := degrees(s.field(at.latitude+2), s.field(at.latitude+3), "E", "W")
	point := geo.Point{Lat: lat, Lon: lon}
	if !latOK || !lonOK || !point.Valid() {
		return r, errors.New("its position is not in degrees and minutes")
	}
	if point == (geo.Point{}) {
		return r, nil
	}
	knots, hasSpeed := s.number(at.knots)
	course, hasCourse := s.number(at.course)
	altitude, hasAltitude := s.number(at.altitude)
	separation, _ := s.number(at.separation)
	return SimpleReport{Located: true, Time: s.time(at, now), Position: geo.Position{
		Point:    point,
		Speed:    geo.Maybe(knots*kmhPerKnot, hasSpeed && knots >= 0),
		Heading:  geo.Maybe(course, hasCourse && course >= 0 && course < 360),
		Altitude: geo.Maybe(altitude+separation, hasAltitude),
	}}, nil
}

var (
	nmeaNumber = regexp.MustCompile(`^-?\d{1,9}(\.\d*)?$`)
	// The degrees have a fixed width, so that decimal degrees are never read as minutes.
	nmeaAngles = map[string]*regexp.Regexp{
		"N": regexp.MustCompile(`^(\d\d)([0-5]\d(?:\.\d*)?)$`),
		"E": regexp.MustCompile(`^(\d\d\d)([0-5]\d(?:\.\d*)?)$`),
	}
)

func (s sentence) number(i int) (float64, bool) {
	v, err := strconv.ParseFloat(s.field(i), 64)
	return v, err == nil && nmeaNumber.MatchString(s.field(i))
}

func degrees(angle, hemisphere, plus, minus string) (float64, bool) {
	parts := nmeaAngles[plus].FindStringSubmatch(angle)
	if parts == nil {
		return 0, false
	}
	whole, _ := strconv.ParseFloat(parts[1], 64)
	minutes, _ := strconv.ParseFloat(parts[2], 64)
	if hemisphere == minus {
		return -whole - minutes/60, true
	}
	return whole + minutes/60, hemisphere == plus
}

// time returns when the fix was taken, or zero. Without a date, that is the last time that the clock read so.
func (s sentence) time(at nmeaLayout, now time.Time) time.Time {
	const date, clock = "020106", "150405"
	latest, day := now.Add(nmeaAhead), s.field(at.date)
	dated := day != ""
	if !dated {
		day = latest.UTC().Format(date)
	}
	taken, err := time.Parse(date+" "+clock, day+" "+s.field(at.time))
	if !dated && taken.After(latest) {
		taken = taken.AddDate(0, 0, -1)
	}
	switch {
	case err != nil || taken.After(latest) || now.Sub(taken) >= nmeaOldest:
		return time.Time{}
	case taken.After(now):
		return now
	}
	return taken
}
