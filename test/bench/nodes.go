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

// scaling serves the large fleet with one node, and then with more. Each node has a link, and gets an even share of the reports.
func (b *bench) scaling() error {
	return b.withSite(layout{radios: b.large}, func(s *site) error {
		for {
			if err := s.measureNodes(); err != nil || len(s.nodes) == mostNodes {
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

func (s *site) measureNodes() error {
	forwardedBefore, trafficBefore, err := s.clusterCounts()
	if err != nil {
		return err
	}
	began, count := time.Now(), len(s.nodes)
	r, err := s.measure(fmt.Sprintf("%d nodes", count), offer{rate: periodic(s.radios), length: min(s.soak, s.cycles(2))})
	if err != nil {
		return err
	}
	took := time.Since(began)
	forwarded, traffic, err := s.clusterCounts()
	share := (forwarded - forwardedBefore) / float64(r.delivered)
	fmt.Printf("each of %d nodes: %.2f cores, %.2f MB/s to and from Redis; Redis: %.2f cores; %.0f%% of reports cross; resident:",
		count, (r.cpu*time.Duration(periodic(s.radios))).Seconds()/float64(count), (traffic-trafficBefore)/took.Seconds()/float64(count)/1e6,
		(r.storeCPU * time.Duration(periodic(s.radios))).Seconds(), 100*share)
	for _, node := range s.nodes {
		resident, failure := load.ResetPeak(node.PID())
		fmt.Printf(" %d MB", resident/1e6)
		err = errors.Join(err, failure)
	}
	fmt.Println()
	if err == nil && count > 1 && share == 0 {
		err = errors.New("no report went from one node to another")
	}
	return err
}

// clusterCounts returns the messages that the nodes have forwarded, and the octets that Redis has read and written.
func (s *site) clusterCounts() (forwarded, traffic float64, err error) {
	for _, node := range s.nodes {
		metrics, err := load.Scrape(node.HTTP)
		if err != nil {
			return 0, 0, err
		}
		forwarded += metrics.Sum("iwf_cluster_forwarded_total")
	}
	options, err := redis.ParseURL(s.store)
	if err != nil {
		return 0, 0, err
	}
	client := redis.NewClient(options)
	defer client.Close()
	stats := client.InfoMap(s.ctx, "stats")
	for _, name := range []string{"total_net_input_bytes", "total_net_output_bytes"} {
		octets, failure := strconv.ParseFloat(stats.Item("Stats", name), 64)
		traffic, err = traffic+octets, errors.Join(err, failure)
	}
	return forwarded, traffic, errors.Join(stats.Err(), err)
}
