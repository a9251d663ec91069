package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
)

const mostNodes = 3

// scaling serves the large fleet with one node, and then with more. Each node has a link, and gets an even share of the
// reports: first those of its own radios, then any.
func (b *bench) scaling() error {
	return b.withSite(layout{radios: b.large}, func(s *site) error {
		for {
			err := s.measureNodes(true)
			if err == nil && len(s.nodes) > 1 {
				err = s.measureNodes(false)
			}
			if err != nil || len(s.nodes) == mostNodes {
				return err
			}
			if err := s.addNode(1); err != nil {
				return err
			}
			if err := s.attach(); err != nil {
				return err
			}
			if err := s.awaitEmptyQueues(); err != nil {
				return err
			}
		}
	})
}

func (s *site) measureNodes(routed bool) error {
	before, err := s.clusterCounts()
	if err != nil {
		return err
	}
	began, count, rate := time.Now(), len(s.nodes), periodic(s.radios)
	if s.brief {
		rate = s.rate // so that the wave outweighs the reports around it
	}
	r, err := s.measure(fmt.Sprintf("%d nodes, routed: %t", count, routed), offer{rate: rate, routed: routed, length: min(s.soak, s.cycles(2))})
	if err != nil {
		return err
	}
	took := time.Since(began)
	after, err := s.clusterCounts()
	crossed, all := after.forwarded-before.forwarded, after.reports-before.reports
	fmt.Printf("each of %d nodes: %.2f cores, %.2f MB/s to and from Redis; Redis: %.2f cores; %.0f%% of reports cross; resident:",
		count, (r.cpu*time.Duration(rate)).Seconds()/float64(count), (after.traffic-before.traffic)/took.Seconds()/float64(count)/1e6,
		(r.storeCPU * time.Duration(rate)).Seconds(), 100*crossed/all)
	for _, node := range s.nodes {
		resident, failure := load.ResetPeak(node.PID())
		fmt.Printf(" %d MB", resident/1e6)
		err = errors.Join(err, failure)
	}
	fmt.Println()
	switch {
	case err != nil:
	case !routed && crossed == 0:
		err = errors.New("no report went from one node to another")
	case routed && crossed > all-float64(r.offered)*2/3: // those before and after the wave are not routed
		err = errors.New("reports crossed between nodes although each went where its link said")
	}
	return err
}

// clusterCounts are the reports that all nodes have taken and forwarded, and the octets that Redis has read and written.
type clusterCounts struct{ reports, forwarded, traffic float64 }

func (s *site) clusterCounts() (c clusterCounts, err error) {
	for _, node := range s.nodes {
		metrics, err := load.Scrape(node.HTTP)
		if err != nil {
			return c, err
		}
		c.reports += metrics.Sum("iwf_gateway_reports_total")
		c.forwarded += metrics.Sum("iwf_cluster_forwarded_total")
	}
	options, err := redis.ParseURL(s.store)
	if err != nil {
		return c, err
	}
	client := redis.NewClient(options)
	defer client.Close()
	stats := client.InfoMap(s.ctx, "stats")
	for _, name := range []string{"total_net_input_bytes", "total_net_output_bytes"} {
		octets, failure := strconv.ParseFloat(stats.Item("Stats", name), 64)
		c.traffic, err = c.traffic+octets, errors.Join(err, failure)
	}
	return c, errors.Join(stats.Err(), err)
}
