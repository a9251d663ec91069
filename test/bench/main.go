// Command bench measures the built gateway against two references, on loopback, and
// says which of the project's targets hold. docs/performance.md explains the method.
// It needs Linux, redis-server and kamailio.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

// longest bounds a whole run.
const longest = 90 * time.Minute

// plan is the sizes of a run.
type plan struct {
	// small and large are the radios of the two fleets.
	small, large int
	// rate is that of the comparisons, in reports a second.
	rate int
	// probe is the length of a try at a rate, wave that of a measurement, and soak that of the large fleet's.
	probe, wave, soak time.Duration
	// interval is the time that the gateway has to recover in, and half the length of a stall.
	interval time.Duration
	brief    bool
}

var (
	full  = plan{small: 100_000, large: 1_000_000, rate: 33_333, probe: 3 * time.Second, wave: 10 * time.Second, soak: 5 * time.Minute, interval: load.Period}
	brief = plan{small: 1000, large: 3000, rate: 500, probe: 300 * time.Millisecond, wave: 400 * time.Millisecond, soak: time.Second, interval: 100 * time.Millisecond, brief: true}
)

// bench is one run.
type bench struct {
	plan
	ctx         context.Context
	binary, dir string
	// profiles is where CPU profiles of the gateway go, or "".
	profiles string
	// collector is the URL that gateways send their OTLP to.
	collector string
	waves     int
	figures
}

var parts = []struct {
	name string
	run  func(*bench) error
}{
	{"references", (*bench).references},
	{"small", (*bench).smallFleet},
	{"latency", (*bench).latency},
	{"large", (*bench).largeFleet},
	{"embedded", (*bench).embedded},
	{"clients", (*bench).clientMode},
	{"notifications", (*bench).notifications},
	{"recovery", (*bench).recovery},
	{"nodes", (*bench).scaling},
	{"history", (*bench).history},
	{"protection", (*bench).protection},
	{"http", (*bench).overHTTP},
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	if role := os.Getenv(roleVariable); role != "" {
		return play(ctx, role)
	}
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	b := &bench{plan: full}
	short := flag.Bool("brief", false, "a run of seconds that checks counts and positions, and judges no time")
	only := flag.String("parts", strings.Join(names, ","), "the parts to run")
	flag.IntVar(&b.large, "radios", b.large, "the radios of the large fleet")
	flag.DurationVar(&b.soak, "soak", b.soak, "how long the large fleet reports")
	flag.StringVar(&b.binary, "binary", "", "the iwf `file` to measure, in place of one built from the checkout")
	flag.StringVar(&b.profiles, "profiles", "", "a `folder` for a CPU and a heap profile of each wave")
	flag.Parse()
	chosen := strings.Split(*only, ",")
	for _, name := range append(chosen, flag.Args()...) {
		if !slices.Contains(names, name) || flag.NArg() > 0 {
			return fmt.Errorf("%q: -parts takes some of %s", name, strings.Join(names, ","))
		}
	}
	if *short {
		b.plan = brief
	}
	if b.large < b.small || b.large > load.MaxRadios {
		return fmt.Errorf("-radios must be from %d to %d", b.small, load.MaxRadios)
	}
	if b.soak < time.Second || b.soak.Seconds()*float64(periodic(b.large)) > load.MaxReports {
		return fmt.Errorf("-soak must be from 1 to %d seconds", load.MaxReports/periodic(b.large))
	}
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()
	b.ctx = ctx
	return b.run(chosen)
}

// build makes the gateway's binary, unless one was named.
func (b *bench) build() error {
	if b.binary != "" {
		return nil
	}
	b.binary = filepath.Join(b.dir, "iwf")
	out, err := exec.CommandContext(b.ctx, "go", "build", "-buildvcs=false", "-o", b.binary, "github.com/tetra-iwf/tetra-iwf/cmd/iwf").CombinedOutput()
	if err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return nil
}

// enterFolder makes the run's folder the working one, because a gateway on Redis keeps its journal there.
func (b *bench) enterFolder() (err error) {
	if b.binary, err = filepath.Abs(b.binary); err != nil {
		return err
	}
	if b.profiles != "" {
		if b.profiles, err = filepath.Abs(b.profiles); err != nil {
			return err
		}
	}
	return os.Chdir(b.dir)
}

func (b *bench) run(chosen []string) (err error) {
	if b.dir, err = os.MkdirTemp("", "iwf-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if err := b.build(); err != nil {
		return err
	}
	if err := b.enterFolder(); err != nil {
		return err
	}
	stop := b.collect()
	defer stop()
	fmt.Println(hardware())
	for _, p := range parts {
		if !slices.Contains(chosen, p.name) {
			continue
		}
		fmt.Printf("\n== %s\n", p.name)
		if failure := p.run(b); failure != nil {
			fmt.Println("failed:", failure)
			err = errors.Join(err, fmt.Errorf("%s: %w", p.name, failure))
		}
		if b.ctx.Err() != nil {
			return err
		}
	}
	return errors.Join(err, b.judge(os.Stdout))
}
