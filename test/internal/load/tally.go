package load

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const (
	// parseEvery is how many Reports stand behind each MESSAGE that is read as XML.
	parseEvery = 4000
	// tolerance is the metres that the codings of the two sides may differ by.
	tolerance = 2.5
	// Never is the latency of a report that did not arrive.
	Never = math.MaxUint32 * time.Microsecond
)

// Tally is what the LMS has seen since a wave was announced.
type Tally struct {
	Messages, Octets int
	// Protected counts the MESSAGEs that were encrypted and signed.
	Protected int
	// Reports and Alarms count those of the wave, each once.
	Reports, Alarms int
	// Repeats came a second time, and Unlocated had no position.
	Repeats, Unlocated int
	// Parsed counts the Reports that were also read as XML, and their degrees compared.
	Parsed int
	// Wrong counts the faults of any wave, such as a position under another's identity.
	Wrong      int
	FirstWrong string
	// Body is that of a MESSAGE with one periodic Report.
	Body []byte
}

// Latency is from when reports were due to when the LMS read them. Those that did not arrive count as Never.
type Latency struct{ P50, P99, Max time.Duration }

// arrivals has the microseconds that each report of a wave took.
type arrivals []uint32

func newArrivals(count int) arrivals { return slices.Repeat(arrivals{math.MaxUint32}, count) }

func (a arrivals) clone() arrivals { return slices.Clone(a) }

// latency sorts a.
func (a arrivals) latency() Latency {
	if len(a) == 0 {
		return Latency{}
	}
	slices.Sort(a)
	at := func(percent int) time.Duration { return time.Duration(a[(len(a)-1)*percent/100]) * time.Microsecond }
	return Latency{at(50), at(99), at(100)}
}

type counter struct {
	Tally
	radios          int
	wave            Wave
	reports, alarms arrivals
	unparsed        int
}

func (c *counter) begin(w Wave) {
	c.Tally = Tally{Wrong: c.Wrong, FirstWrong: c.FirstWrong}
	c.wave, c.unparsed = w, parseEvery
	c.reports, c.alarms = newArrivals(w.Count(w.Rate)), newArrivals(w.Count(w.Alarms))
}

func (c *counter) wrong(what string, radio int) {
	c.Wrong++
	if c.Wrong == 1 {
		c.FirstWrong = fmt.Sprintf("%s: %s", ID(radio), what)
	}
}

func (c *counter) message(head, body []byte, now time.Time) {
	c.Messages++
	c.Octets += len(head) + len(body)
	if serial := numberAfter(head, referenceMark); serial >= 0 {
		c.arrive(stamp{serial: serial}, now)
		return
	}
	if bytes.HasPrefix(body, []byte("--")) {
		body = c.open(body)
	}
	var parsed []mcx.Report
	if c.unparsed >= parseEvery {
		document, err := mcx.Parser{}.Document(body)
		parsed, c.unparsed = document.Reports, 0
		if err != nil {
			c.wrong(err.Error(), 0)
		}
	}
	_, rest, more := bytes.Cut(body, []byte("<Report "))
	for i := 0; more; i++ {
		var text []byte
		text, rest, more = bytes.Cut(rest, []byte("<Report "))
		c.unparsed++
		s, located := c.report(text, now)
		if located && i < len(parsed) {
			c.compare(s, &parsed[i])
		}
		if located && c.Body == nil && i == 0 && !more && s.radio < c.radios {
			c.Body = bytes.Clone(body)
		}
	}
}

// report checks one Report's position against its identity, by the codes alone.
func (c *counter) report(text []byte, now time.Time) (s stamp, located bool) {
	latitude := coordinate(text, "<latitude")
	if latitude < 0 {
		c.Unlocated++
		return s, false
	}
	radio := numberAfter(text, ">"+idPrefix) - firstISSI
	s, ok := stampOf(latitude, coordinate(text, "<longitude"))
	switch emergency := bytes.HasPrefix(text, []byte(`ReportType="Emergency"`)); {
	case !ok || s.radio != radio:
		c.wrong("the position is not this radio's", radio)
	case s.mark != 0 && emergency != (radio >= c.radios):
		c.wrong("the ReportType is not what the radio sent", radio)
	case s.mark == c.wave.mark() && !c.wave.Start.IsZero():
		c.arrive(s, now)
	}
	return s, true
}

// coordinate returns the code in the first element that starts so, or -1.
func coordinate(text []byte, start string) int {
	_, rest, _ := bytes.Cut(text, []byte(start))
	return numberAfter(rest, "<threebytes>")
}

func (c *counter) arrive(s stamp, now time.Time) {
	times, rate, count := c.reports, c.wave.Rate, &c.Reports
	if s.radio >= c.radios {
		times, rate, count = c.alarms, c.wave.Alarms, &c.Alarms
	}
	switch {
	case s.serial < 0 || s.serial >= len(times):
		c.wrong("the radio never sent this position", s.radio)
	case times[s.serial] != math.MaxUint32:
		c.Repeats++
	default:
		times[s.serial] = uint32(max(now.Sub(c.wave.dueAt(s.serial, rate)).Microseconds(), 0))
		*count++
	}
}

func (c *counter) compare(s stamp, r *mcx.Report) {
	c.Parsed++
	if r.Target != ID(s.radio) || !r.Located || r.Position.Distance(s.point().Degrees()) > tolerance {
		c.wrong("read as XML, the Report is not what the radio sent", s.radio)
	}
}
