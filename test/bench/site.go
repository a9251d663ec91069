package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// layout is what a site is made of.
type layout struct {
	radios   int
	embedded bool
	// http and clients put the peer in those modes.
	http, clients bool
}

// site is gateways with their store, their radios and their LMS, each a process.
type site struct {
	*bench
	layout
	dir, store, lmsAddress string
	redis                  *rig.Process
	fleet, lms             *actor
	// nodes are the gateways.
	nodes []*rig.Server
}

// collect starts a receiver for OTLP, which drops what it gets.
func (b *bench) collect() (stop func()) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }))
	b.collector = server.URL
	return server.Close
}

// withSite runs work on a gateway whose radios are all mapped, subscribed to and provisioned.
func (b *bench) withSite(l layout, work func(*site) error) (err error) {
	s := &site{bench: b, layout: l}
	if s.dir, err = os.MkdirTemp(b.dir, "site-"); err != nil {
		return err
	}
	defer os.RemoveAll(s.dir)
	s.store = filepath.Join(s.dir, "iwf.db")
	if !l.embedded {
		if err := s.startRedis(); err != nil {
			return err
		}
		defer s.redis.Kill()
	}
	if s.lms, err = startActor("LMS", l.radios); err != nil {
		return err
	}
	defer s.lms.Kill()
	if s.fleet, err = startActor("Radios", l.radios); err != nil {
		return err
	}
	defer s.fleet.Kill()
	defer s.stopGateways()
	if err = s.populate(); err == nil {
		err = work(s)
	}
	if err != nil && len(s.nodes) > 0 {
		log := s.nodes[0].Log()
		err = fmt.Errorf("%w\nthe end of the gateway's log:\n%s", err, log[max(0, len(log)-2000):])
	}
	return err
}

// startRedis starts one that loses no acknowledged write.
func (s *site) startRedis() error {
	address, err := rig.PickAddress()
	if err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(address)
	s.store = "redis://" + address + "/0"
	s.redis, err = rig.Spawn(nil, program("redis-server"),
		"--bind", host, "--port", port, "--dir", s.dir, "--save", "", "--appendonly", "yes", "--appendfsync", "always")
	if err != nil {
		return err
	}
	if _, err = s.redis.AwaitLine("Ready to accept", rig.Patience); err != nil {
		s.redis.Kill()
	}
	return err
}

func (s *site) populate() (err error) {
	if err := s.findLMS(); err != nil {
		return err
	}
	if s.clients {
		if _, err := ask[None](s.ctx, s.lms, "Restart", None{}); err != nil {
			return err
		}
	}
	if err := errors.Join(os.WriteFile(filepath.Join(s.dir, "radios.csv"), load.Mappings(s.radios), 0o600), s.addNode(1)); err != nil {
		return err
	}
	began, node := time.Now(), s.nodes[0]
	if out, err := exec.CommandContext(s.ctx, s.binary, "map", "import", filepath.Join(s.dir, "radios.csv"), "--admin", node.Admin).CombinedOutput(); err != nil {
		return fmt.Errorf("iwf map import: %w: %s", err, out)
	}
	if s.clients {
		if err := s.awaitRegistered(); err != nil {
			return err
		}
	}
	imported := time.Now()
	if err := s.attach(); err != nil {
		return err
	}
	if err := s.subscribe(cmp.Or(node.SIP[0], node.MCHTTP[0])); err != nil {
		return err
	}
	if err := s.awaitEmptyQueues(); err != nil {
		return err
	}
	peak, err := load.PeakResident(node.PID())
	fmt.Printf("%d radios: imported in %.1f s; subscribed to and provisioned in %.1f s, with %.2f SDS each; peak %d MB\n", s.radios,
		imported.Sub(began).Seconds(), time.Since(imported).Seconds(), float64(s.progress().Commands)/float64(s.radios), peak/1e6)
	return err
}

// awaitEmptyQueues is for after provisioning at full speed. That leaves a queue, which is not the next wave's to answer for.
func (s *site) awaitEmptyQueues() error {
	return load.Await(s.ctx, "the queues to empty", func() bool {
		waiting := s.progress().Unacknowledged
		for _, node := range s.nodes {
			metrics, err := load.Scrape(node.HTTP)
			if err != nil {
				return false
			}
			waiting += int(metrics.Sum("iwf_queue_depth"))
		}
		return waiting <= s.radios/100
	})
}

// progress is zero if the radios cannot say, which whoever waits for them will notice.
func (s *site) progress() load.Progress {
	p, _ := ask[load.Progress](s.ctx, s.fleet, "Progress", None{})
	return p
}

func (s *site) attach() error {
	var addresses []string
	for _, node := range s.nodes {
		addresses = append(addresses, node.Admin)
	}
	_, err := ask[None](s.ctx, s.fleet, "Attach", addresses)
	return err
}

// addNode starts one more gateway, and returns once the partitions are shared evenly.
func (s *site) addNode(batch int) error {
	file := filepath.Join(s.dir, fmt.Sprintf("node-%d.yaml", len(s.nodes)))
	config := load.Config(s.lmsAddress, batch) + fmt.Sprintf(
		"store: %q\nadmin: {listen: '127.0.0.1:0'}\nhttp: {listen: '127.0.0.1:0'}\nlog: {audit: %q}\ncluster: {name: node-%d}\n",
		s.store, file+".audit", len(s.nodes))
	if s.http {
		config = load.OverHTTP(config)
	} else if s.clients {
		config = load.AsClients(config)
	}
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		return err
	}
	env := []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + s.collector, "OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf", "OTEL_METRIC_EXPORT_INTERVAL=5000", load.PasswordVariable}
	env = append(env, "GOGC=", "GOMEMLIMIT=") // one that is set for the compiler's sake would multiply the gateway's memory
	if s.profiles != "" {
		env = append(env, "IWF_PPROF="+s.profileSocket(len(s.nodes)))
	}
	node, err := rig.StartServer(s.binary, file, 5*rig.Patience, env...)
	if err != nil {
		return err
	}
	s.nodes = append(s.nodes, node)
	return load.Await(s.ctx, "the partitions to be loaded", func() bool {
		total := 0
		for _, n := range s.nodes {
			metrics, _ := load.Scrape(n.HTTP)
			owned := int(metrics.Sum("iwf_gateway_partitions"))
			if owned < iwf.Partitions/len(s.nodes) {
				return false
			}
			total += owned
		}
		return total == iwf.Partitions
	})
}

func (s *site) stopGateways() {
	for _, node := range s.nodes {
		node.Kill()
	}
	s.nodes = nil
}

// restart stops the only gateway with SIGTERM and starts it, three times. It returns the
// median of the times from a start until the gateway owns every partition.
func (s *site) restart(batch int) (time.Duration, error) {
	var took []time.Duration
	for len(took) == 0 || len(took) < 3 && !s.brief {
		began := time.Now()
		if err := s.nodes[0].Stop(); err != nil {
			return 0, fmt.Errorf("stopping the gateway: %w", err)
		}
		s.nodes = nil
		stopped := time.Now()
		if err := s.addNode(batch); err != nil {
			return 0, err
		}
		took = append(took, time.Since(stopped))
		peak, err := load.PeakResident(s.nodes[0].PID())
		fmt.Printf("restart: stopped in %.2f s, serving again in %.2f s; peak %d MB\n", stopped.Sub(began).Seconds(), took[len(took)-1].Seconds(), peak/1e6)
		if err := errors.Join(err, s.attach()); err != nil {
			return 0, err
		}
	}
	slices.Sort(took)
	return took[len(took)/2], nil
}

func (s *site) profileSocket(node int) string {
	return filepath.Join(s.dir, fmt.Sprintf("pprof-%d", node))
}

// profile saves the first gateway's CPU profile over a wave, and then its heap's.
func (s *site) profile(w load.Wave) error {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", s.profileSocket(0))
	}}}
	save := func(kind, query string) error {
		response, err := client.Get("http://localhost/debug/pprof/" + kind + query)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		data, err := io.ReadAll(response.Body)
		return errors.Join(err, os.WriteFile(filepath.Join(s.profiles, fmt.Sprintf("%02d-%s.pprof", w.Number, kind)), data, 0o600))
	}
	return errors.Join(os.MkdirAll(s.profiles, 0o750), save("profile", fmt.Sprintf("?seconds=%.0f", max(w.Length.Seconds(), 1))), save("heap", ""))
}
