package load

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http2"

	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
)

// OverHTTP turns what Config returns into the same gateway with a peer in mode http, over HTTP/2.
func OverHTTP(config string) string {
	return strings.NewReplacer("tcp://", "http://", "{name: lms, ", "{name: lms, mode: http, http2: true, emergencies: false, ").Replace(config)
}

// SubscribeOverHTTP is Subscribe at a gateway's apiRoot, for an LMS at HOST:PORT.
func SubscribeOverHTTP(ctx context.Context, gateway, lmsAddress string, count int, progress func() Progress) error {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for first := 0; first < count; first += perRequest {
		if err := Await(ctx, "the gateway to catch up", func() bool {
			p := progress()
			return p.Provisioned >= first-ahead && p.Unacknowledged <= ahead
		}); err != nil {
			return err
		}
		var targets []string
		for radio := first; radio < min(first+perRequest, count); radio++ {
			targets = append(targets, strconv.Quote(ID(radio)))
		}
		body := fmt.Sprintf(`{"expTime":%q,"mclocClientID":"load","locationNotificationUri":"http://%s/notifications","mcServiceIds":[%s]}`,
			time.Now().Add(24*time.Hour).Format(time.RFC3339), lmsAddress, strings.Join(targets, ","))
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, gateway+"/lms-information/v1/subscriptions", strings.NewReader(body))
		if err != nil {
			return err
		}
		request.Header.Set("Content-Type", "application/json")
		request.Header.Set("X-3GPP-Asserted-Identity", strconv.Quote(lms.DefaultRequester))
		response, err := client.Do(request)
		if err != nil {
			return fmt.Errorf("subscribing: %w", err)
		}
		said, _ := io.ReadAll(response.Body) // it only explains a failure
		response.Body.Close()
		if response.StatusCode != http.StatusCreated || bytes.Contains(said, []byte("refused")) {
			return fmt.Errorf("subscribing: %s: %.300s", response.Status, said)
		}
	}
	return Await(ctx, "radios to get their triggers", func() bool { return progress().Provisioned == count })
}

// ListenHTTP has the LMS take notifications over HTTP/2 too, until ctx ends. It returns that HOST:PORT.
func (l *LMS) ListenHTTP(ctx context.Context) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(ctx, func() { listener.Close() })
	l.serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			l.serving.Go(func() {
				defer context.AfterFunc(ctx, func() { conn.Close() })()
				defer conn.Close()
				_ = l.serveHTTP2(conn) // the count shows what a broken connection lost
			})
		}
	})
	return listener.Addr().String(), nil
}

// serveHTTP2 answers each request with 204, and as serve does: when all that has arrived is read.
func (l *LMS) serveHTTP2(conn net.Conn) error {
	const window = 1 << 30
	noContent := []byte{0x80 | 9} // :status 204 in HPACK's static table
	var now time.Time
	out := bufio.NewWriterSize(conn, 64<<10)
	in := bufio.NewReaderSize(readFunc(func(p []byte) (n int, err error) {
		if err = out.Flush(); err == nil {
			n, err = conn.Read(p)
		}
		now = time.Now()
		return n, err
	}), 64<<10)
	framer := http2.NewFramer(out, in)
	framer.SetReuseFrames()
	// A write that fails shows at the next Flush.
	_, _ = framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window}), framer.WriteWindowUpdate(0, window)
	if _, err := in.Discard(len(http2.ClientPreface)); err != nil {
		return err
	}
	var used, octets uint32
	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			return err
		}
		octets += frame.Header().Length + 9
		switch f := frame.(type) {
		case *http2.SettingsFrame:
			if !f.IsAck() {
				_ = framer.WriteSettingsAck()
			}
		case *http2.DataFrame:
			l.mu.Lock()
			l.counter.notification(f.Data(), int(octets), now)
			l.mu.Unlock()
			_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: f.StreamID, BlockFragment: noContent, EndStream: true, EndHeaders: true})
			used, octets = used+f.Length, 0
			if used > window/2 {
				_, used = framer.WriteWindowUpdate(0, used), 0
			}
		}
	}
}

// notification checks the position of one with a single entry against its identity.
func (c *counter) notification(body []byte, octets int, now time.Time) {
	c.Messages++
	c.Octets += octets
	c.unparsed++
	degrees := func(mark string) float64 {
		_, rest, _ := bytes.Cut(body, []byte(mark))
		value, err := strconv.ParseFloat(string(rest[:max(bytes.IndexAny(rest, ",}"), 0)]), 64)
		if err != nil {
			return math.NaN()
		}
		return value
	}
	lat, lon := degrees(`"lat":`), degrees(`"lon":`)
	if math.IsNaN(lat + lon) {
		c.Unlocated++
		return
	}
	// Back to the codes of TS 23.032. Seven decimals are a hundredth of a step.
	latitude := int(math.Abs(lat)/90*(1<<23) + 0.1)
	if lat < 0 {
		latitude += 1 << 23
	}
	radio := numberAfter(body, `"mcServiceIds":["`+idPrefix) - firstISSI
	s, ok := stampOf(latitude, int(math.Floor(lon/360*(1<<24)))&(1<<24-1))
	switch {
	case !ok || s.radio != radio:
		c.wrong("the position is not this radio's", radio)
	case s.mark == c.wave.mark() && !c.wave.Start.IsZero():
		c.arrive(s, now)
	}
	if c.unparsed >= parseEvery {
		c.Parsed, c.unparsed = c.Parsed+1, 0
		if !json.Valid(body) {
			c.wrong("the notification is not JSON", radio)
		}
	}
}
