package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// node is a gateway process that keeps its ports across restarts.
type node struct {
	*rig.Gateway
	t                *testing.T
	name, admin, sip string
	runs             int
	// path is its way to Redis, if that can be split.
	path *path
	// These are in its configuration.
	store, lms, webhook, journal string
	denied                       []string
}

// An emergency is soon over, so that most reports take the ordinary way.
const nodeConfig = `
store: %s
cluster: {name: %s}
admin: {listen: '%s'}
gateway: {emergency_hold: 1s}
emergencies: {journal: '%s', fallback: {webhook: {url: '%s'}}}
mc:
  identity: sip:iwf@tetra.example.org
  listen: ['tcp://%s']
  peers:
    - {name: lms, identity: 'sip:lms@mc.example.org', address: 'tcp://%s'}
tetra:
  issi: %d
  bearers:
    - {type: link, name: %s, rate: 1000}
    - {type: link, name: %s, rate: 1000}
`

func (n *node) config(store, lms string) string {
	config := fmt.Sprintf(nodeConfig, store, n.name, n.admin, n.journal, n.webhook, n.sip, lms, gatewayISSI, bearerNames[0], bearerNames[1])
	if n.denied != nil {
		config += fmt.Sprintf("policy: [{effect: deny, peers: [lms], targets: ['%s']}, {effect: allow}]\n", strings.Join(n.denied, "', '"))
	}
	return config
}

// startNodes gives each node a path of its own to the Redis servers, if any are named.
func startNodes(w *world, count int, store, lms string, servers ...*testenv.Redis) (nodes []*node) {
	t := w.t
	t.Helper()
	for i := range count {
		n := &node{
			t: t, name: fmt.Sprint("node-", i), admin: rig.FreeAddress(t), sip: rig.FreeAddress(t),
			store: store, lms: lms, webhook: w.webhook, journal: t.TempDir(),
		}
		if servers != nil {
			n.path = newPath(t, servers)
			n.store = n.path.ports.Replace(store)
		}
		n.Gateway = rig.Serve(t, n.config(n.store, lms))
		n.keepLog()
		nodes = append(nodes, n)
	}
	return nodes
}

// Start runs the node again. Like a service manager, it tries until Redis is there for it.
func (n *node) Start() {
	n.t.Helper()
	rig.Eventually(n.t, n.name+" to start", func() bool {
		server, err := rig.StartServer(rig.Binary(n.t), n.ConfigFile, rig.Patience, "GORACE=atexit_sleep_ms=0")
		if err != nil {
			if !strings.Contains(err.Error(), iwf.ErrUnavailable.Error()) {
				n.t.Fatal(err)
			}
			time.Sleep(500 * time.Millisecond)
			return false
		}
		n.Server = server
		return true
	})
	n.keepLog()
	server := n.Server
	n.t.Cleanup(func() {
		server.Kill()
		if _, race, found := strings.Cut(server.Log(), "WARNING: DATA RACE"); found {
			n.t.Errorf("a data race in %s:%.8000s", n.name, race)
		}
	})
}

func (n *node) keepLog() {
	n.runs++
	keep(n.t, fmt.Sprintf("%s.%03d.log", n.name, n.runs), n.Log)
}

// keep writes a file at the test's end, where go test -artifacts keeps it.
func keep(t *testing.T, name string, text func() string) {
	file := filepath.Join(t.ArtifactDir(), name)
	t.Cleanup(func() { testenv.Must(t, os.WriteFile(file, []byte(text()), 0o600)) })
}

// call has a connection of its own, so that it never waits out the back-off from an earlier failure.
func (n *node) call(f func(context.Context, *client.Client) error) error {
	c, err := client.New(client.Options{Address: n.admin})
	if err != nil {
		return err
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	return f(ctx, c)
}

// assign gives users their radios, all at once.
func (n *node) assign(radios map[int]int) error {
	rows := "mc_id,issi\n"
	for user, radio := range radios {
		rows += fmt.Sprintf("%s,%d\n", userOf(user), issiOf(radio))
	}
	return n.call(func(ctx context.Context, c *client.Client) error {
		result, err := c.ImportCSV(ctx, []byte(rows), false, func(string) {})
		if err == nil && !result.GetApplied() {
			return errors.New(result.String())
		}
		return err
	})
}

// holdings returns the TriggerId of each user that the LMS has subscribed to. A node
// catches up with the store when it writes, so it is first made to write both kinds of record.
func (n *node) holdings() (held map[string]string, ok bool) {
	const auditor = 1000
	held = map[string]string{}
	return held, n.assign(map[int]int{auditor: auditor}) == nil && n.call(func(ctx context.Context, c *client.Client) error {
		_, err := c.CreateSubscription(ctx, &iwfv1.CreateSubscriptionRequest{Subscription: &iwfv1.Subscription{
			McId: userOf(auditor), Criteria: []*iwfv1.Criterion{{Kind: "interval", Value: 3600}}, Paused: true,
		}})
		if err != nil {
			return err
		}
		page, err := c.ListSubscriptions(ctx, &iwfv1.ListSubscriptionsRequest{Sink: "lms", PageSize: 1000})
		for _, s := range page.GetSubscriptions() {
			held[s.GetMcId()] = s.GetCriteria()[0].GetId()
		}
		return err
	}) == nil
}

// startKamailio runs the routing that the project ships, between the nodes and the LMS.
func startKamailio(t *testing.T, front, back, lms string, nodes []*node) {
	t.Helper()
	dir, list := t.TempDir(), ""
	for _, n := range nodes {
		list += "1 sip:" + n.sip + ";transport=tcp\n"
	}
	file := filepath.Join(dir, "dispatcher.list")
	testenv.Must(t, os.WriteFile(file, []byte(list), 0o600))
	port := func(address string) string { return address[strings.LastIndex(address, ":")+1:] }
	proxy, err := rig.Spawn(nil, testenv.Program(t, "kamailio"), "-DD", "-E", "-x", "fm", "-Y", dir,
		"-f", filepath.Join(testenv.Root(), "deploy", "kamailio", "kamailio.cfg"), "-A", "FRONT_PORT="+port(front), "-A", "BACK_PORT="+port(back),
		"-A", `LMS_URI="sip:`+lms+`;transport=tcp"`, "-A", `NODES="`+file+`"`)
	testenv.Must(t, err)
	keep(t, "kamailio.log", proxy.Log)
	t.Cleanup(func() {
		if err := proxy.Stop(); err != nil {
			log := proxy.Log()
			t.Errorf("Kamailio: %v\n%s", err, log[max(0, len(log)-4<<10):])
		}
	})
}

// startCluster runs three nodes behind Kamailio.
func startCluster(w *world, store string, servers ...*testenv.Redis) []*node {
	t := w.t
	t.Helper()
	testenv.Program(t, "kamailio")
	front, back := rig.FreeAddress(t), rig.FreeAddress(t)
	nodes := startNodes(w, 3, store, back, servers...)
	startKamailio(t, front, back, w.lmsWire.address, nodes)
	w.connect(front, nodes...)
	w.insist(0, cancel)
	return nodes
}
