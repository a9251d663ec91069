package flows

import (
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// The gateway and a base station with simulated radios are two clients of a real FreeTetra server.
func TestThroughFreeTetra(t *testing.T) {
	program := os.Getenv("IWF_TEST_FREETETRA")
	if program == "" {
		t.Skip("IWF_TEST_FREETETRA does not name FreeTetra's tetra-brew")
	}
	t.Parallel()
	// The address of 2058 starts with LIP's protocol identifier.
	lookalike, statusOnly := fleet.Radio{ISSI: 2058, Position: newYork}, fleet.Radio{ISSI: 2004, Position: lima}
	radios := append(slices.Clone(mixed), lookalike, statusOnly)
	w, station := startOnFreeTetra(t, program, radios)
	idle := func() {
		rig.Eventually(t, "the queues to empty", func() bool {
			return !slices.ContainsFunc(w.status(t).GetQueues(), func(q *iwfv1.QueueStatus) bool { return q.GetDepth() > 0 })
		})
	}

	// This is first, while the gateway has seen nothing of the server's dialect.
	answered(t, 200)(w.lms.Emergency(t.Context(), userID(bob)))
	w.terminals[colleague].hearsPosition(t, bob, bob, lip.ReasonEmergency)
	w.terminals[group].hearsPosition(t, bob, bob, lip.ReasonEmergency)
	rig.Eventually(t, "both to count as sent", func() bool { return w.sum(t, "iwf_bearer_downlink_total", `outcome="sent"`) == 2 })

	for _, r := range append(slices.Clone(mixed), lookalike) {
		fourProcedures(t, w, r)
	}
	testenv.Must(t, w.terminals[dispatcher].SendLIP(alice, whereIs()))
	w.terminals[dispatcher].hearsPosition(t, alice, alice, lip.ReasonRequest)

	alarmOf := func(issi idmap.ISSI) func(lms.Report) bool {
		return func(r lms.Report) bool { return r.Emergency && r.Target == radioID(issi) }
	}
	for _, r := range []fleet.Radio{lipRadio, lookalike} {
		w.fleet.Radio(r.ISSI).Emergency()
		report := w.reports.await(t, "the emergency", alarmOf(r.ISSI))
		at(t, report.Position, report.Located, r.Position.Move(45, 800), radioUncertainty)
	}
	station.uplink(sds.NewStatus(statusOnly.ISSI, gateway, 0))
	w.reports.await(t, "the emergency that is a status", alarmOf(statusOnly.ISSI))

	idle()
	w.reports.lacks(t, "a second alarm", alarmOf(lipRadio.ISSI))
	w.reports.lacks(t, "a second alarm", alarmOf(lookalike.ISSI))
	w.terminals[colleague].heardNoMore(t)
	w.terminals[group].heardNoMore(t)
	t.Log(w.status(t).GetBearers())
	failed, discarded := w.sum(t, "iwf_bearer_downlink_total", `outcome="failed"`), w.sum(t, "iwf_bearer_uplink_total", `outcome="discarded"`)
	if failed > 0 || discarded > 0 {
		t.Errorf("%v messages failed, and %v were discarded", failed, discarded)
	}
}

// runFreeTetra starts the server on loopback, with everything off that would reach out, and returns its address.
func runFreeTetra(t *testing.T, program, password string) string {
	address := rig.FreeAddress(t)
	// It reads .env and writes its data in the folder where it runs.
	server, err := rig.Spawn(nil, "env", "-i", "-C", t.TempDir(),
		"HTTP_LISTEN_ADDR="+address, "BREW_SERVER_USERNAME=test", "BREW_SERVER_PASSWORD="+password,
		"MQTT_ENABLED=false", "APRS_ENABLED=false", "FEDERATION_ENABLED=false", "RADIOID_AUTH_ENABLED=false", "RADIOID_OFFLINE_MODE=true",
		program)
	testenv.Must(t, err)
	t.Cleanup(server.Kill)
	_, err = server.AwaitLine("brew server listening", rig.Patience)
	testenv.Must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(server.Log())
		}
	})
	return "http://" + address
}

func startOnFreeTetra(t *testing.T, program string, radios []fleet.Radio) (*world, *baseStation) {
	rig.Binary(t)
	const password = "swordfish"
	passwordFile := filepath.Join(t.TempDir(), "password")
	testenv.Must(t, os.WriteFile(passwordFile, []byte(password), 0o600))
	server := runFreeTetra(t, program, password)

	w := &world{fleet: fleet.New(fleet.Config{Gateway: gateway}, radios...), terminals: map[idmap.ISSI]*terminal{}}
	for _, issi := range []idmap.ISSI{dispatcher, colleague, group} {
		w.terminals[issi] = &terminal{Dispatcher: w.fleet.Dispatcher(issi)}
	}
	url, err := brew.ParseURL(server)
	testenv.Must(t, err)
	o := brew.Options{
		URL: url, User: "test", Password: secret.Secret{File: passwordFile},
		ISSI: dispatcher, Identities: []idmap.ISSI{colleague}, Groups: []idmap.ISSI{group},
	}
	for _, r := range radios {
		o.Identities = append(o.Identities, r.ISSI)
	}
	station := startBaseStation(t, w.fleet, o)
	w.fleet.SetUplink(station.uplink)
	bearertest.Go(t, w.fleet.Run)

	admin, sip := rig.FreeAddress(t), "tcp://"+rig.FreeAddress(t)
	w.lms = startLMS(t, sip, &w.reports, &w.asked)
	w.admin, err = grpc.NewClient(admin, grpc.WithTransportCredentials(insecure.NewCredentials()))
	testenv.Must(t, err)
	t.Cleanup(func() { w.admin.Close() })
	w.gateway = rig.Serve(t, fmt.Sprintf(`
admin: {listen: %q}
mc:
  identity: %s
  listen: [%q]
  peers: [{name: lms, identity: %q, address: %q}]
tetra:
  issi: 9999
  requesters: [4001]
  destinations: [{to: 90001, reports: [emergency]}, {to: 4002, reports: [emergency]}]
  bearers: [{type: brew, address: %q, user: test, password: {file: %q}, identities: [7001-7009]}]
`, admin, lms.DefaultGatewayIdentity, sip, lms.DefaultIdentity, w.lms.Address(), server, passwordFile))
	w.importMappings(t, radios)
	w.awaitBearers(t, 1)
	return w, station
}

// baseStation joins a fleet to a Brew server.
type baseStation struct {
	fleet *fleet.Fleet
	heard chan sds.Message
}

func startBaseStation(t *testing.T, f *fleet.Fleet, o brew.Options) *baseStation {
	s, client := &baseStation{f, make(chan sds.Message, 256)}, brew.New(o, slog.New(slog.DiscardHandler))
	bearertest.Go(t, func(ctx context.Context) { _ = client.Run(ctx, s) }) // it has no error of its own
	rig.Eventually(t, "the base station to connect", client.Up)
	bearertest.Go(t, func(ctx context.Context) {
		for {
			select {
			case <-ctx.Done():
				return
			case m := <-s.heard:
				if err := client.Send(ctx, m); err != nil && ctx.Err() == nil {
					t.Errorf("the base station could not send: %v", err)
				}
			}
		}
	})
	return s
}

func (s *baseStation) uplink(m sds.Message) {
	m.Data = slices.Clone(m.Data)
	if m.IsStatus {
		m = sds.Message{From: m.From, To: m.To, Data: binary.BigEndian.AppendUint16(nil, m.Status), Bits: sds.StatusBits}
	}
	s.heard <- m
}

func (s *baseStation) Receive(m sds.Message)      { s.fleet.Send(m) }
func (*baseStation) Unreadable(idmap.ISSI, error) {}
func (*baseStation) Prefetch([]idmap.ISSI)        {}
func (*baseStation) Sync(context.Context) error   { return nil }
