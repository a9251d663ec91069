package mcx

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/tetra-iwf/tetra-iwf/geo"
)

const threeBytes = "threebytes"

var (
	decimal = regexp.MustCompile(`^[-+]?\d*\.\d+$`)

	errWholeDegrees = errors.New("<latitude> and <longitude> could be degrees, and as codes lie within 400 m of 0°N 0°E: " +
		"send the codes of TS 23.032, or decimal degrees with a point")
)

// readPoint reads the codes of TS 23.032, or decimal degrees where both coordinates
// have a point. No error quotes a value.
func readPoint(e element) (geo.Point, error) {
	latitude, longitude := e.child("latitude"), e.child("longitude")
	if !latitude.found() || !longitude.found() {
		return geo.Point{}, errors.New("a point needs <longitude> and <latitude>")
	}
	lat, latErr := latitude.integer(threeBytes, 0, threeOctets)
	// A negative longitude can only mean its two's complement.
	lon, lonErr := longitude.integer(threeBytes, -south, threeOctets)
	if latErr == nil && lonErr == nil {
		if couldBeDegrees(lat, lon) {
			return geo.Point{}, errWholeDegrees
		}
		return decodePoint(uint32(lat), uint32(lon)), nil
	}
	latText, lonText := latitude.value(threeBytes), longitude.value(threeBytes)
	if decimal.MatchString(latText) && decimal.MatchString(lonText) {
		return readDegrees(latText, lonText)
	}
	if latErr == nil {
		latErr = lonErr
	}
	return geo.Point{}, fmt.Errorf("%w; decimal degrees are read only with a point in both coordinates", latErr)
}

// couldBeDegrees reports whether two codes would be another place if read as whole degrees.
func couldBeDegrees(lat, lon int64) bool {
	return lat <= 90 && lon >= -180 && lon <= 180 && (lat != 0 || lon != 0)
}

func readDegrees(latText, lonText string) (geo.Point, error) {
	// The form is checked, and a number too large is read as infinite.
	lat, _ := strconv.ParseFloat(latText, 64)
	lon, _ := strconv.ParseFloat(lonText, 64)
	p := geo.Point{Lat: lat, Lon: lon}
	if !p.Valid() {
		return geo.Point{}, errors.New("<latitude> and <longitude> are decimal degrees, and out of range")
	}
	// This is what a client without a fix sends.
	if latCode, lonCode := encodePoint(p); latCode <= 90 && lonCode <= 180 {
		return geo.Point{}, errors.New("<latitude> and <longitude> are decimal degrees, and at 0°N 0°E")
	}
	return p, nil
}

func (w writer) appendPoint(b []byte, p geo.Point) []byte {
	lat, lon := encodePoint(p)
	b = w.appendWrapped(b, "longitude", threeBytes, int64(lon))
	return w.appendWrapped(b, "latitude", threeBytes, int64(lat))
}
