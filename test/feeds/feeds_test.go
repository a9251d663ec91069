package feeds

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

var sydney = geo.Point{Lat: -33.856784, Lon: 151.215297}

// radios starts a fleet behind a PEI port, and returns the configuration that joins it.
func radios(t *testing.T, issis ...idmap.ISSI) (*fleet.Fleet, string) {
	var all []fleet.Radio
	for _, issi := range issis {
		all = append(all, fleet.Radio{ISSI: issi, Position: sydney})
	}
	f, port := fleet.New(fleet.Config{Gateway: 9999}, all...), testenv.Value(net.Listen("tcp", "127.0.0.1:0"))
	pei := network.NewPEI(f, network.PEIOptions{ISSI: 9999})
	f.SetUplink(pei.Uplink)
	bearertest.Go(t, func(ctx context.Context) { _ = pei.Serve(ctx, port) }) // a failure shows as a bearer that is down
	bearertest.Go(t, f.Run)
	return f, fmt.Sprintf("tetra: {issi: 9999, bearers: [{type: pei, rate: 100, address: 'tcp://%v'}]}\n", port.Addr())
}

func TestAnOperatorAddsChecksAndWatchesFeeds(t *testing.T) {
	t.Parallel()
	broker := testenv.StartMosquitto(t)
	got := broker.Subscribe()
	_, base := radios(t, 2001)
	g := rig.Serve(t, base)
	g.AwaitLog("bearer is up")
	g.Do("map", "add", "sip:engine-7@tetra.example.org", "2001")
	g.Configure(base + fmt.Sprintf(`feeds:
  - {type: MQTT, address: "tcp://%s", users: [2001, 2020], interval: 2s}
  - {type: cot, address: "tcp://%s"}
policy: [{effect: allow, peers: [mqtt, operator]}]
`, broker.Addr, rig.FreeAddress(t)))
	g.Signal(syscall.SIGHUP)
	rig.Eventually(t, "a position that the feed has asked for", func() bool { return len(got()) > 0 })
	topic, body, _ := strings.Cut(got()[0], " ")
	var at struct{ Latitude, Longitude float64 }
	testenv.Must(t, json.Unmarshal([]byte(body), &at))
	if topic != "iwf/2001/position" || sydney.Distance(geo.Point{Lat: at.Latitude, Lon: at.Longitude}) > 5 {
		t.Errorf("the subscriber got %s %s", topic, body)
	}

	check := rig.Run(t, "", "check", g.ConfigFile)
	shown := strings.Join(strings.Fields(g.Do("status")+check.Stdout), " ")
	for _, want := range []string{
		"mqtt mqtt tcp://" + broker.Addr + " up", " DOWN 0 dial tcp", "ok feed mqtt", "FAILED feed cot", "iwf.yaml:4: feeds[1].address",
		`feeds[0].users[1]: "2020" is an ISSI with no mapping`, "no rule of the policy lets cot track anybody",
	} {
		if !strings.Contains(shown, want) {
			t.Errorf("neither the status nor the check says %q: %s", want, shown)
		}
	}
	if check.Status == 0 {
		t.Error("the check passed")
	}
}

func TestAClusterSendsEachReportOnce(t *testing.T) {
	t.Parallel()
	redis, broker := testenv.StartRedis(t, "appendonly no"), testenv.StartMosquitto(t)
	got := broker.Subscribe()
	var issis []idmap.ISSI
	for i := range idmap.ISSI(32) {
		issis = append(issis, 2001+2*i)
	}
	f, bearer := radios(t, issis...)
	node := func(name string) string {
		return fmt.Sprintf("store: %s\ncluster: {name: %s, lease: 10s}\nfeeds: [{type: mqtt, address: 'tcp://%s'}]\n", redis.URL(), name, broker.Addr)
	}
	nodes := []*rig.Gateway{rig.Serve(t, node("north")+bearer), rig.Serve(t, node("south"))}
	nodes[0].AwaitLog("bearer is up")
	nodes[0].Do("map", "range", "add", "2001-2100", "sip:{issi}@tetra.example.org")
	type status struct {
		Nodes  []struct{ Partitions int }
		Feeds  []struct{ Sent json.Number }
		Totals struct{ Ranges int }
	}
	statusOf := func(g *rig.Gateway) (s status) {
		testenv.Must(t, json.Unmarshal([]byte(g.Do("status", "--json")), &s))
		return s
	}
	rig.Eventually(t, "the nodes to share the rule and the partitions", func() bool {
		s := statusOf(nodes[1])
		return s.Totals.Ranges == 1 && len(s.Nodes) == 2 && s.Nodes[0].Partitions == 32 && s.Nodes[1].Partitions == 32
	})
	var want []string
	for _, issi := range issis {
		f.Radio(issi).Emergency()
		want = append(want, fmt.Sprintf("iwf/%d/emergency", issi))
	}
	rig.Eventually(t, "every report", func() bool { return len(got()) >= len(want) })
	for _, g := range nodes {
		if sent := statusOf(g).Feeds[0].Sent; sent == "" || sent == "0" {
			t.Error("a node has sent nothing")
		}
	}
	var topics []string
	for _, line := range got() {
		topics = append(topics, strings.Fields(line)[0])
	}
	slices.Sort(topics)
	if !slices.Equal(topics, want) {
		t.Errorf("the subscriber got %q", topics)
	}
}
