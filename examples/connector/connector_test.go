package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/link"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestTheExampleCarriesARequestAndKeepsItsAnswerUntilItIsSafe(t *testing.T) {
	var links link.Server
	bearer := links.Add(link.Options{Name: "sdr"}, slog.New(slog.DiscardHandler))
	heard, stop := bearertest.Start(t, bearer)
	heard.SetStore(errors.New("the store is down"))

	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer()
	iwfv1.RegisterLinkServiceServer(server, &links)
	go server.Serve(l) //nolint:errcheck // it fails only when stopped
	t.Cleanup(server.Stop)
	bearertest.Go(t, func(ctx context.Context) {
		if err := connect(ctx, l.Addr().String(), "sdr", "", ""); err != nil {
			t.Error(err)
		}
	})
	bearertest.Eventually(t, "the connector attached", bearer.Up)

	for range 2 * window {
		if bearer.Send(t.Context(), bearertest.Request(bearertest.Absent)) == nil || !bearer.Up() {
			t.Fatal("a message to an absent radio must fail, and give its credit back")
		}
	}
	if err := bearer.Send(t.Context(), bearertest.Request(2001)); err != nil {
		t.Fatal(err)
	}
	from2001 := func(r *bearertest.Receiver) (m sds.Message) {
		for m.From != 2001 {
			m = r.Next(t)
		}
		return m
	}
	answer := from2001(heard)
	if answer.To != 9999 || answer.Data[0] != sds.ProtocolLIP || answer.Bits < 84 {
		t.Fatalf("the answer is %+v", answer)
	}

	stop()
	heard, _ = bearertest.Start(t, bearer)
	if again := from2001(heard); string(again.Data) != string(answer.Data) {
		t.Errorf("after a restart: %+v, want %+v again", again, answer)
	}
}
