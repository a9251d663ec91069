package main

import (
	"fmt"
	"io"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

// figures are what the targets are judged on. Those of a part that did not run are zero.
type figures struct {
	// floor and peer are the least CPU for a MESSAGE that any wave showed.
	floor, peer                time.Duration
	smallFigures, largeFigures struct {
		periodic, hurried, batched result
		restart                    time.Duration
	}
	// asClients and notified are the large fleet in client mode and over HTTP/2.
	asClients, notified result
	stalls              []upset
	// overSIP and overHTTP2 are the CPU for a report by each binding.
	overSIP, overHTTP2 time.Duration
	// unrecorded and recorded are the CPU for a report without and with history.
	unrecorded, recorded time.Duration
	// inClear and protected are the CPU for a report without and with XML protection.
	inClear, protected time.Duration
	latencyFigures     struct{ highest, half, usual, twice, tenfold, floorAtHalf, floorAtUsual result }
}

// judge prints each target that was measured. One that does not hold is no error.
func (b *bench) judge(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\n== targets\nwhat\tmeasured\tagainst\tratio\tat most\tverdict")
	row := func(what, measured, against, ratio, limit string, holds bool) {
		verdict := "MISSED"
		if b.brief {
			verdict = "not judged"
		} else if holds {
			verdict = "holds"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", what, measured, against, ratio, limit, verdict)
	}
	compare := func(what string, measured, against time.Duration, limit float64) {
		ratio := fmt.Sprintf("%.2f", float64(measured)/float64(against))
		if against == load.Never && measured != 0 {
			fmt.Fprintf(table, "%s\t%s\t-\t-\t%v\tthe floor cannot keep that rate\n", what, show(measured), limit)
		} else if measured != 0 && against != 0 {
			row(what, show(measured), show(against), ratio, fmt.Sprint(limit), measured != load.Never && float64(measured) <= limit*float64(against))
		}
	}
	portion := func(what string, measured, against int, limit float64) {
		ratio := float64(measured) / float64(against)
		row(what, fmt.Sprint(measured), fmt.Sprint(against), fmt.Sprintf("%.2f", ratio), fmt.Sprint(limit), ratio <= limit)
	}
	small, large, l := &b.smallFigures, &b.largeFigures, &b.latencyFigures
	// The references have their best figures, which they reach when busy. So has the gateway in the first of each pair.
	compare("CPU per report at the highest rate, against the floor", l.highest.cpu, b.floor, 1.5)
	compare("CPU per report with the large fleet, against the floor", large.periodic.cpu, b.floor, 1.5)
	compare("CPU per report at the highest rate, against the peer", l.highest.cpu, b.peer, 0.5)
	compare("CPU per report with the large fleet, against the peer", large.periodic.cpu, b.peer, 0.35)
	compare("The same in client mode with Digest", b.asClients.cpu, b.peer, 0.5)
	compare("The same over HTTP/2", b.notified.cpu, b.peer, 0.5)
	compare(fmt.Sprintf("CPU per report in batches at %d/s, against the peer", busy*b.rate), small.batched.cpu, b.peer, 0.15)
	compare("CPU per report in batches with the large fleet, against the peer", large.batched.cpu, b.peer, 0.15)
	compare("CPU per report over HTTP/2, against SIP", b.overHTTP2, b.overSIP, 1)
	compare("CPU per report with history, against without", b.recorded, b.unrecorded, 1.25)
	compare("CPU per report with protected XML, against in clear", b.protected, b.inClear, 2)
	if r := large.periodic; r.offered != 0 {
		what, peak := fmt.Sprintf("%d radios for %v: ", b.large, b.soak), max(r.peak, large.batched.peak)
		row(what+"lost", fmt.Sprint(r.offered-r.delivered), fmt.Sprint(r.offered), "-", "0", r.offered == r.delivered)
		row(what+"peak resident", fmt.Sprintf("%d MB", peak/1e6), "800 MB", fmt.Sprintf("%.2f", float64(peak)/8e8), "1", peak <= 8e8)
	}
	compare("p99 at half the highest rate, against the floor", l.half.latency.P99, l.floorAtHalf.latency.P99, 3)
	compare(fmt.Sprintf("p99 at %d/s, against the floor", b.rate), l.usual.latency.P99, l.floorAtUsual.latency.P99, 3)
	compare("emergency p99 at twice the highest rate, against half", l.twice.alarms.P99, l.half.alarms.P99, 2)
	compare("CPU per report, large fleet against small, both at 30 s", large.periodic.cpu, small.periodic.cpu, 1.2)
	compare("CPU per report, large fleet against small, at one rate", large.periodic.cpu, small.hurried.cpu, 1.2)
	if x, y := large.periodic.peak/b.large, small.periodic.peak/b.small; x != 0 && y != 0 {
		portion("octets per radio, large fleet against small", x, y, 1.2)
	}
	compare("restart per radio, large fleet against small", large.restart/time.Duration(b.large), small.restart/time.Duration(b.small), 1.2)
	for _, u := range b.stalls {
		row(u.name+": lost after one interval", fmt.Sprint(u.after.offered-u.after.delivered), fmt.Sprint(u.after.offered), "-", "0", u.after.offered == u.after.delivered)
		// With triggers in place a gateway sends nothing, so the SDS are held against the three reports of each radio.
		portion(u.name+": SDS sent, against the reports of that time", u.commands, 3*b.large, 0.1)
		portion(u.name+": peak MB, against before", u.peak/1e6, u.before/1e6, 1.2)
	}
	allocations, err := shortReportAllocations()
	if err != nil {
		return err
	}
	row("allocations to decode a LIP short report", fmt.Sprint(allocations), "-", "-", "0", allocations == 0)
	return table.Flush()
}

func shortReportAllocations() (float64, error) {
	data, bits, err := lip.Encode(lip.NewShortReport(geo.Position{Point: geo.Point{Lat: 48, Lon: 2}}, lip.ElapsedUnder5s, lip.ReasonInterval))
	if err != nil {
		return 0, err
	}
	return testing.AllocsPerRun(1000, func() { _, err = lip.DecodeShortReport(data, bits) }), err
}
