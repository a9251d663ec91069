package flows

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/udp"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// The terminals on TETRA that are no radios. The first two are requesters.
const gateway, dispatcher, colleague, stranger, group, otherGroup = 9999, 4001, 4002, 5005, 90001, 90002

// The MC users. Ghost has a mapping and is unknown to the LMS; nobody has neither.
const alice, bob, noFix, ghost, nobody = 7001, 7002, 7003, 7004, 7009

var (
	paris   = geo.Point{Lat: 48.8566, Lon: 2.3522}
	sydney  = geo.Point{Lat: -33.8688, Lon: 151.2093}
	newYork = geo.Point{Lat: 40.7128, Lon: -74.006}
	lima    = geo.Point{Lat: -12.0464, Lon: -77.0428}

	// places has where the MC users stand.
	places      = map[idmap.ISSI]geo.Point{alice: sydney, bob: newYork}
	bearerTypes = []string{"pei", "udp", "brew", "link"}
)

// tolerance is in metres: what the two codings of a point can lose together.
const tolerance = 2.5

func userID(issi idmap.ISSI) string  { return fmt.Sprintf("sip:user-%d@mc.example.org", issi) }
func radioID(issi idmap.ISSI) string { return fmt.Sprintf("sip:%d@tetra.example.org", issi) }

// setting is what a world is made of.
type setting struct {
	bearers []string
	radios  []fleet.Radio
	// more is added to the configuration file. It follows the tetra block, and so may go on with that.
	more string
	// peers are more entries of mc.peers.
	peers string
}

// world is the gateway with both its neighbours.
type world struct {
	gateway *rig.Gateway
	admin   *grpc.ClientConn
	fleet   *fleet.Fleet
	lms     *lms.LMS
	reports mailbox[lms.Report]
	// asked has the user in each Request and Configuration that the LMS got.
	asked mailbox[string]
	// cut ends the network's end of a bearer.
	cut       map[string]func()
	uplinks   map[string]network.Uplink
	terminals map[idmap.ISSI]*terminal

	mu sync.Mutex
	// downlinks counts by bearer.
	downlinks map[string]int
}

func start(t *testing.T, s setting) *world {
	t.Helper()
	rig.Binary(t)
	w := &world{
		fleet: fleet.New(fleet.Config{Gateway: gateway}, s.radios...),
		cut:   map[string]func(){}, uplinks: map[string]network.Uplink{}, downlinks: map[string]int{}, terminals: map[idmap.ISSI]*terminal{},
	}
	for _, issi := range []idmap.ISSI{dispatcher, colleague, stranger, group, otherGroup} {
		w.terminals[issi] = &terminal{Dispatcher: w.fleet.Dispatcher(issi)}
	}
	admin, sip := rig.FreeAddress(t), "tcp://"+rig.FreeAddress(t)
	w.lms = startLMS(t, sip, &w.reports, &w.asked)
	var err error
	w.admin, err = grpc.NewClient(admin, grpc.WithTransportCredentials(insecure.NewCredentials()))
	testenv.Must(t, err)
	t.Cleanup(func() { w.admin.Close() })

	var bearers []string
	for _, kind := range s.bearers {
		bearers = append(bearers, w.addBearer(t, kind)...)
	}
	w.gateway = rig.Serve(t, fmt.Sprintf(`
admin: {listen: %q}
mc:
  identity: %s
  listen: [%q]
  peers: [{name: lms, identity: %q, address: %q}, %s]
tetra:
  issi: 9999
  requesters: [4001, 4002]
  bearers: [%s]
%s`, admin, lms.DefaultGatewayIdentity, sip, lms.DefaultIdentity, w.lms.Address(), s.peers, strings.Join(bearers, ", "), s.more))
	if slices.Contains(s.bearers, "link") {
		connector := network.NewLink(side{w, "link"}, "", slog.New(slog.DiscardHandler))
		w.uplinks["link"] = connector.Uplink
		w.cut["link"] = bearertest.Go(t, func(ctx context.Context) { connector.Run(ctx, w.admin) })
	}
	w.importMappings(t, s.radios)
	w.hearOn(s.bearers...)
	bearertest.Go(t, w.fleet.Run)
	w.awaitBearers(t, len(bearers))
	return w
}

// addBearer starts the network's end, and returns the gateway's entries for it.
func (w *world) addBearer(t *testing.T, kind string) (entries []string) {
	serve := func(serve func(context.Context, net.Listener) error) net.Addr {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		testenv.Must(t, err)
		w.cut[kind] = bearertest.Go(t, func(ctx context.Context) { _ = serve(ctx, l) }) // a failure shows as a bearer that is down
		return l.Addr()
	}
	switch kind {
	case "pei":
		radio := network.NewPEI(side{w, kind}, network.PEIOptions{ISSI: gateway})
		w.uplinks[kind] = radio.Uplink
		return []string{fmt.Sprintf(`{type: pei, rate: 100, address: "tcp://%v"}`, serve(radio.Serve))}
	case "brew":
		server := network.NewBrew(side{w, kind}, "9999", "swordfish")
		w.uplinks[kind] = server.Uplink
		password := filepath.Join(t.TempDir(), "password")
		testenv.Must(t, os.WriteFile(password, []byte("swordfish\n"), 0o600))
		return []string{fmt.Sprintf(`{type: brew, rate: 100, address: "http://%v", user: "9999", password: {file: %q}, identities: [7001-7009]}`,
			serve(server.Serve), password)}
	case "link":
		return []string{"{type: link}"}
	}
	var ports []network.Uplink
	for _, protocol := range []udp.Protocol{udp.LIP, udp.LRRP} {
		options := network.UDPOptions{
			Gateway: netip.MustParseAddrPort(rig.FreeAddress(t)), ISSI: gateway, Protocol: protocol, Terminals: []idmap.ISSI{dispatcher, colleague},
		}
		for _, r := range w.fleet.Radios() {
			options.Terminals = append(options.Terminals, r.ISSI)
		}
		port, err := network.ListenUDP(side{w, kind}, options)
		testenv.Must(t, err)
		bearertest.Go(t, port.Serve)
		ports = append(ports, port.Uplink)
		entries = append(entries, fmt.Sprintf(`{type: udp, protocol: %s, address: "udp://%v", prefix: %v, identities: [7001-7009]}`,
			protocol, options.Gateway, network.Loopback))
	}
	w.uplinks[kind] = network.All(ports...)
	return entries
}

// side is the fleet as one bearer reaches it.
type side struct {
	*world
	bearer string
}

func (s side) Reachable(issi idmap.ISSI) bool { return s.fleet.Reachable(issi) }

func (s side) Send(m sds.Message) {
	s.mu.Lock()
	s.downlinks[s.bearer]++
	s.mu.Unlock()
	s.fleet.Send(m)
}

// sentOn returns the number of SDS that the gateway has sent on a bearer.
func (w *world) sentOn(bearer string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.downlinks[bearer]
}

// hearOn chooses the bearers that the terminals' messages reach.
func (w *world) hearOn(bearers ...string) {
	var uplinks []network.Uplink
	for _, name := range bearers {
		uplinks = append(uplinks, w.uplinks[name])
	}
	w.fleet.SetUplink(network.All(uplinks...))
}

func (w *world) importMappings(t *testing.T, radios []fleet.Radio) {
	var mappings []idmap.Mapping
	for _, r := range radios {
		mappings = append(mappings, idmap.Mapping{MCID: radioID(r.ISSI), ISSI: r.ISSI, Home: idmap.HomeTETRA, Profile: r.Profile()})
	}
	for _, issi := range []idmap.ISSI{alice, bob, noFix, ghost} {
		mappings = append(mappings, idmap.Mapping{MCID: userID(issi), ISSI: issi, Home: idmap.HomeMC})
	}
	var csv bytes.Buffer
	testenv.Must(t, mapcsv.Write(&csv, mappings))
	file := filepath.Join(t.TempDir(), "mappings.csv")
	testenv.Must(t, os.WriteFile(file, csv.Bytes(), 0o600))
	w.gateway.Do("map", "import", file)
}

func (w *world) status(t *testing.T) *iwfv1.Status {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	status, err := iwfv1.NewGatewayServiceClient(w.admin).GetStatus(ctx, &iwfv1.GetStatusRequest{}, grpc.WaitForReady(true))
	testenv.Must(t, err)
	return status
}

// awaitBearers waits until exactly that many are up.
func (w *world) awaitBearers(t *testing.T, up int) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(up, " bearers to be up"), func() bool {
		return len(slices.DeleteFunc(w.status(t).GetBearers(), func(b *iwfv1.BearerStatus) bool { return !b.GetUp() })) == up
	})
}

// at fails unless a report has the position want, and claims no more certainty than its source.
func at(t *testing.T, got geo.Position, located bool, want geo.Point, sourceUncertainty float64) {
	t.Helper()
	if !located || got.Distance(want) > tolerance {
		t.Fatalf("got %+v (located: %v), want %v", got, located, want)
	}
	if metres, known := got.Uncertainty.Get(); known && metres < sourceUncertainty {
		t.Fatalf("an uncertainty of %v m became %v m", sourceUncertainty, metres)
	}
}

// sum adds up the series of a metric that have a label.
func (w *world) sum(t *testing.T, metric, label string) (sum float64) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+w.gateway.HTTP+"/metrics", nil)
	testenv.Must(t, err)
	response, err := http.DefaultClient.Do(request)
	testenv.Must(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	testenv.Must(t, err)
	for line := range strings.Lines(string(page)) {
		if series, text, _ := strings.Cut(strings.TrimSpace(line), "} "); strings.HasPrefix(series, metric+"{") && strings.Contains(series, label) {
			value, err := strconv.ParseFloat(text, 64)
			testenv.Must(t, err)
			sum += value
		}
	}
	return sum
}
