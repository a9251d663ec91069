package radio

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

const valencia = "038092138228DFFBB7FF0"

// nmea returns the message that holds a sentence with that body.
func nmea(body string) sds.Message {
	var sum byte
	for _, c := range []byte(body) {
		sum ^= c
	}
	return inOctets(fmt.Appendf([]byte{sds.ProtocolLRRP, schemeNMEA}, "$%s*%02X", body, sum))
}

func TestCompactFormNeedsItsProfile(t *testing.T) {
	r := newRig(t)
	for _, bits := range []int{81, 84, 88} {
		m := fromHex(valencia)
		m.Bits = bits
		got := r.one(simpleRadio, m)
		if got.Problem != "" || !got.Report.Time.IsZero() || got.Report.Position.Distance(geo.Point{Lat: 39.4699, Lon: -0.3763}) > 2.5 {
			t.Errorf("%d bits give %+v", bits, got)
		}
		for _, other := range []idmap.ISSI{lipRadio, lrrpRadio, tlRadio, listenRadio, orphanRadio} {
			if got := r.one(other, m); got.HasReport || !got.Unreadable || !strings.Contains(got.Problem, "simple-location might fit") {
				t.Errorf("%d bits from %d give %+v", bits, other, got)
			}
		}
	}
	for _, noFix := range []string{"0380921000000000000F0", "0380921800000000000F0", "03809217FFFFF000000F0"} {
		if got := r.one(simpleRadio, fromHex(noFix)); !got.HasReport || got.Report.Located {
			t.Errorf("%s gives %+v", noFix, got)
		}
	}
}

func TestNMEA(t *testing.T) {
	now := time.Date(2026, 3, 24, 10, 16, 0, 0, time.UTC)
	for body, want := range map[string]string{
		"GPRMC,101530.00,A,5954.834,N,01045.132,E,12.0,270.0,240326,,,A":    "59.9139 10.7522 age=30s speed=22.2 heading=270",
		"GNRMC,101530,A,5954.834,N,01045.132,E,,,240326,,":                  "59.9139 10.7522 age=30s",
		"GPRMC,101530,A,5954.834,N,01045.132,E,NaN,Inf,080806,,":            "59.9139 10.7522",
		"GPGGA,101530.00,3326.934,S,07040.158,W,1,08,1.0,570.0,M,-25.0,M,,": "-33.4489 -70.6693 age=30s altitude=545",
		"GPGLL,3326.934,S,07040.158,W,235959,A,D":                           "-33.4489 -70.6693 age=10h16m1s",
		"GPGLL,3326.934,S,07040.158,W,101700,A":                             "-33.4489 -70.6693 age=0s",
		"GPRMC,101530.00,V,5954.834,N,01045.132,E,,,240326,,,N":             "no fix",
		"GPRMC,101530.00,A,5954.834,N,01045.132,E,,,240326,,,S":             "no fix",
		"GPRMC,101530.00,A,0000.000,N,00000.000,E,,,240326,,":               "no fix",
		"GPGGA,101530.00,3326.934,S,07040.158,W,0,00,,,M,,M,,":              "no fix",
		"GPGGA,,,,,,,,,,,,,,":                   "no fix",
		"GPGLL,59.9139,N,10.7522,E,101530,A":    "nmea: GLL: its position is not in degrees and minutes",
		"GPGLL,5974.834,N,01045.132,E,101530,A": "nmea: GLL: its position is not in degrees and minutes",
		"GPGLL,9154.834,N,01045.132,E,101530,A": "nmea: GLL: its position is not in degrees and minutes",
		"GPGLL,5954.834,,01045.132,E,101530,A":  "nmea: GLL: its position is not in degrees and minutes",
		"GPGLL,5954.834,N,01045.132,E":          "nmea: GLL: it ends before its status",
		"GPVTG,270.0,T,,M,12.0,N,22.2,K":        "nmea: there is no RMC, GGA or GLL sentence",
	} {
		m := nmea(body)
		m = inOctets(append(m.Data, "\r\n\x00"...))
		equal(t, body, outline(m, now), want)
	}
	m := nmea("GPGLL,3326.934,S,07040.158,W,101700,A")
	m.Data[10]++
	equal(t, "a changed digit", outline(m, now), "nmea: the checksum is wrong")
}

func outline(m sds.Message, now time.Time) string {
	r, err := ReadSimple(m, false, now)
	if err != nil {
		return err.Error()
	}
	if !r.Located {
		return "no fix"
	}
	text := fmt.Sprintf("%.4f %.4f", r.Position.Lat, r.Position.Lon)
	if !r.Time.IsZero() {
		text += fmt.Sprint(" age=", now.Sub(r.Time))
	}
	for i, m := range []geo.Measure{r.Position.Speed, r.Position.Heading, r.Position.Altitude} {
		if v, known := m.Get(); known {
			text += fmt.Sprint([]string{" speed=", " heading=", " altitude="}[i], math.Round(10*v)/10)
		}
	}
	return text
}

func TestNMEAUnderAnotherProfileIsDeliveredAndShown(t *testing.T) {
	r, m := newRig(t), nmea("GPGLL,3326.934,S,07040.158,W,101700,A")
	for from, want := range map[idmap.ISSI]string{simpleRadio: "", lrrpRadio: "the radio reports in simple location, but its profile lrrp is for LRRP"} {
		if got := r.one(from, m); !got.Report.Located || got.Problem != want {
			t.Errorf("from %d: %+v", from, got)
		}
	}
}
