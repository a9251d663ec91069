package link_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/link"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func serve(t testing.TB, links *link.Server, l net.Listener, options ...grpc.DialOption) *grpc.ClientConn {
	server := grpc.NewServer(grpc.WaitForHandlers(true))
	iwfv1.RegisterLinkServiceServer(server, links)
	go server.Serve(l) //nolint:errcheck // it fails only when stopped
	conn, err := grpc.NewClient("passthrough:///"+l.Addr().String(), append(options, grpc.WithTransportCredentials(insecure.NewCredentials()))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		conn.Close()
		server.Stop()
	})
	return conn
}

// simulate returns a bearer, and the simulator's connector for it on TCP.
func simulate(t testing.TB, fleet network.Fleet) (*link.Bearer, *network.Link) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var links link.Server
	b, connector := links.Add(link.Options{Name: "sdr"}, quiet), network.NewLink(fleet, "", quiet)
	conn := serve(t, &links, l)
	bearertest.Go(t, func(ctx context.Context) { connector.Run(ctx, conn) })
	return b, connector
}

func TestSuite(t *testing.T) {
	bearertest.Run(t, func(t *testing.T, fleet *bearertest.Fleet) bearertest.Rig {
		b, connector := simulate(t, fleet)
		return bearertest.Rig{
			Bearer: b, Uplink: connector.Uplink, HangUp: connector.HangUp, Acknowledged: connector.Acknowledged, Results: true,
			Garble: func() {
				connector.Forward(&iwfv1.Sds{SourceIssi: 2001, DestinationIssi: 9999, ProtocolIdentifier: 10, Payload: []byte{1}, PayloadBits: 76})
			},
		}
	})
}

func TestFieldsAreThoseOfDataToSDR(t *testing.T) {
	for _, c := range []struct {
		data string
		bits int
		want *iwfv1.Sds
	}{
		{"\x0A\x44\x80", 17, &iwfv1.Sds{ProtocolIdentifier: 10, Payload: []byte{0x44, 0x80}, PayloadBits: 9}},
		{"\x0A\x80", 16, &iwfv1.Sds{ProtocolIdentifier: 10, Payload: []byte{0x80}, PayloadBits: 8}},
		{"\x03\x80\x05\x00", 32, &iwfv1.Sds{ProtocolIdentifier: 3, ApplicationProtocolIdentifier: 0x80, Payload: []byte{5, 0}, PayloadBits: 16}},
		{"\x83\x04\xC9\x80\x05", 40, &iwfv1.Sds{ProtocolIdentifier: 131, DeliveryFlags: 0x80, MessageReference: 0xC9, ApplicationProtocolIdentifier: 0x80, Payload: []byte{5}, PayloadBits: 8}},
		{"\x83\x08\x01", 24, &iwfv1.Sds{ProtocolIdentifier: 131, DeliveryFlags: 0x40, MessageReference: 1}},
		{"\x83\x10\x00\xC9", 32, &iwfv1.Sds{ProtocolIdentifier: 131, MessageReference: 0xC9, DeliveryStatus: new(uint32(0))}},
	} {
		c.want.SourceIssi, c.want.DestinationIssi = 9999, 2001
		if got, err := link.Pack(sds.Message{From: 9999, To: 2001, Data: []byte(c.data), Bits: c.bits}); err != nil || !proto.Equal(got, c.want) {
			t.Errorf("%X: got %v, %v", c.data, got, err)
		}
		if got, err := link.Unpack(c.want, nil); err != nil || string(got.Data) != c.data || got.Bits != c.bits {
			t.Errorf("%X: came back as %d bits %X, %v", c.data, got.Bits, got.Data, err)
		}
	}
	if got, err := link.Unpack(&iwfv1.Sds{SourceIssi: 1, DestinationIssi: 2, ProtocolIdentifier: 256 + 10}, nil); err == nil {
		t.Errorf("protocol 266 was read as %X", got.Data)
	}
}

// gateway has links north and south, in simulated time.
type gateway struct {
	*testing.T
	client       iwfv1.LinkServiceClient
	north, south *link.Bearer
	heard        *bearertest.Receiver
	owned        *atomic.Uint64
}

func (g gateway) Owned() uint64  { return g.owned.Load() }
func (gateway) Backlogged() bool { return false }

func inBubble(t *testing.T, steps func(gateway)) {
	synctest.Test(t, func(t *testing.T) {
		g, l := gateway{T: t, owned: new(atomic.Uint64)}, bufconn.Listen(1<<16)
		links := link.Server{Gateway: g}
		g.north = links.Add(link.Options{Name: "north", Home: sds.Network{MCC: 901, MNC: 1}}, quiet)
		g.south = links.Add(link.Options{Name: "south"}, quiet)
		g.client = iwfv1.NewLinkServiceClient(serve(t, &links, l,
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return l.DialContext(ctx) })))
		g.heard, _ = bearertest.Start(t, g.north)
		bearertest.Start(t, g.south)
		synctest.Wait()
		steps(g)
	})
}

func (g gateway) attach(first *iwfv1.AttachRequest) iwfv1.LinkService_AttachClient {
	stream, err := g.client.Attach(g.Context())
	if err != nil {
		g.Fatal(err)
	}
	g.write(stream, first)
	return stream
}

func (g gateway) write(stream iwfv1.LinkService_AttachClient, frame *iwfv1.AttachRequest) {
	if err := stream.Send(frame); err != nil {
		g.Fatal(err)
	}
	synctest.Wait()
}

func (g gateway) read(stream iwfv1.LinkService_AttachClient) *iwfv1.AttachResponse {
	frame, err := stream.Recv()
	if err != nil {
		g.Fatal(err)
	}
	return frame
}

func (g gateway) expectEnd(stream iwfv1.LinkService_AttachClient, want codes.Code) {
	g.Helper()
	var err error
	for err == nil {
		_, err = stream.Recv()
	}
	if status.Code(err) != want {
		g.Errorf("the stream ended with %v, want %v", err, want)
	}
}

func (g gateway) send(results chan<- error) {
	go func() { results <- g.north.Send(g.Context(), bearertest.Request(2001)) }()
	synctest.Wait()
}

func reports(n int) (batch []*iwfv1.Sds) {
	for range n {
		m, _ := link.Pack(bearertest.Report(2001))
		batch = append(batch, m)
	}
	return batch
}

func TestStreamsAreToldApartByName(t *testing.T) {
	inBubble(t, func(g gateway) {
		g.expectEnd(g.attach(&iwfv1.AttachRequest{Credit: 1}), codes.NotFound)
		g.expectEnd(g.attach(&iwfv1.AttachRequest{Bearer: "east", Credit: 1}), codes.NotFound)
		old := g.attach(&iwfv1.AttachRequest{Bearer: "south", Credit: 1, Messages: reports(1)})
		if g.north.Up() || !g.south.Up() || g.heard.Len() != 0 {
			g.Errorf("north is up: %v, south: %v; north heard %d", g.north.Up(), g.south.Up(), g.heard.Len())
		}
		g.attach(&iwfv1.AttachRequest{Bearer: "south", Credit: 1})
		g.expectEnd(old, codes.Aborted)
		if !g.south.Up() {
			g.Error("the end of the old stream took the new one down")
		}
	})
}

func TestAConnectorIsToldWhenPartitionsMove(t *testing.T) {
	inBubble(t, func(g gateway) {
		g.owned.Store(5)
		stream := g.attach(&iwfv1.AttachRequest{Bearer: "north", Credit: 1, Messages: reports(3)})
		if first := g.read(stream); first.GetPartitions() != 5 {
			g.Errorf("the first frame is %v", first)
		}
		if second := g.read(stream); second.Partitions != nil || second.GetAcknowledged() != 3 {
			g.Errorf("the second frame is %v", second)
		}
		time.Sleep(time.Minute)
		g.owned.Store(0)
		if third := g.read(stream); !proto.Equal(third, &iwfv1.AttachResponse{Acknowledged: 3, Partitions: new(uint64(0))}) {
			g.Errorf("the third frame is %v", third)
		}
	})
}

func TestDownlinkWaitsForCreditAndAStallEndsTheStream(t *testing.T) {
	inBubble(t, func(g gateway) {
		stream, results := g.attach(&iwfv1.AttachRequest{Bearer: "north", Credit: 1}), make(chan error, 3)
		g.read(stream)
		for range 3 {
			g.send(results)
		}
		for _, c := range []struct {
			outcome iwfv1.DeliveryResult_Outcome
			want    error
		}{{iwfv1.DeliveryResult_OUTCOME_ACCEPTED, nil}, {iwfv1.DeliveryResult_OUTCOME_BUSY, sds.ErrBusy}} {
			got := g.read(stream).GetMessages()
			if len(got) != 1 || len(results) != 0 {
				g.Fatalf("%d messages on a credit of 1, and %d results before any was given", len(got), len(results))
			}
			g.write(stream, &iwfv1.AttachRequest{Credit: 1, Results: []*iwfv1.DeliveryResult{{Id: got[0].GetId(), Outcome: c.outcome}}})
			if err := <-results; !errors.Is(err, c.want) {
				g.Errorf("%v: got %v", c.outcome, err)
			}
		}
		began := time.Now()
		if err := <-results; !errors.Is(err, sds.ErrDown) || time.Since(began) != sds.DefaultTimeout {
			g.Errorf("with no result: %v after %v", err, time.Since(began))
		}
		g.expectEnd(stream, codes.DeadlineExceeded)
	})
}

func TestUplinkCreditReturnsWhileTheStoreIsDownAndCannotBeOverdrawn(t *testing.T) {
	inBubble(t, func(g gateway) {
		g.heard.SetStore(errors.New("down"))
		stream := g.attach(&iwfv1.AttachRequest{Bearer: "north"})
		for range 2 {
			frame := g.read(stream)
			if frame.GetCredit() != link.Window || frame.GetAcknowledged() != 0 {
				g.Fatalf("got %v", frame)
			}
			g.write(stream, &iwfv1.AttachRequest{Messages: reports(link.Window)})
		}
		g.write(stream, &iwfv1.AttachRequest{Messages: reports(link.Window + 1)})
		g.expectEnd(stream, codes.ResourceExhausted)
		if n := g.heard.Len(); n != 2*link.Window {
			g.Errorf("heard %d", n)
		}
	})
}

func TestAForeignSourceIsDiscardedAndAcknowledged(t *testing.T) {
	inBubble(t, func(g gateway) {
		batch := reports(2)
		batch[0].SourceMcc, batch[0].SourceMnc, batch[0].SourceIssi = 262, 1, 2002
		batch[1].SourceMcc, batch[1].SourceMnc = 901, 1
		stream := g.attach(&iwfv1.AttachRequest{Bearer: "north", Messages: batch})
		g.heard.Expect(g, bearertest.Report(2001))
		g.read(stream)
		if n := g.read(stream).GetAcknowledged(); n != 2 || g.north.Health().Discarded != 1 {
			g.Errorf("%d acknowledged, %+v", n, g.north.Health())
		}
	})
}

// counter signals each time that it has received a round of messages.
type counter struct {
	received atomic.Int64
	rounds   chan struct{}
}

const round = 4096

func (c *counter) Receive(sds.Message) {
	if c.received.Add(1)%round == 0 {
		c.rounds <- struct{}{}
	}
}

func (*counter) Prefetch([]idmap.ISSI)        {}
func (*counter) Unreadable(idmap.ISSI, error) {}
func (*counter) Sync(context.Context) error   { return nil }

// BenchmarkUplink includes the connector's work, which is in the same process.
func BenchmarkUplink(b *testing.B) {
	bearer, connector := simulate(b, bearertest.NewFleet())
	c, report := &counter{rounds: make(chan struct{}, 1)}, reports(1)[0]
	bearertest.Go(b, func(ctx context.Context) { _ = bearer.Run(ctx, c) })
	bearertest.Eventually(b, "the bearer came up", bearer.Up)
	for n := 1; b.Loop(); n++ {
		connector.Forward(report)
		if n%round == 0 {
			<-c.rounds
		}
	}
}
