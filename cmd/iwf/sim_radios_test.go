package main

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/bearertest"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

func simRadios(ctx context.Context, out io.Writer, args ...string) error {
	cmd := newRootCommand()
	cmd.SetArgs(append([]string{"sim", "radios"}, args...))
	cmd.SetOut(out)
	cmd.SetErr(io.Discard)
	return cmd.ExecuteContext(ctx)
}

func TestSimRadiosPrintsMappingsThatSkipTheGateway(t *testing.T) {
	var out bytes.Buffer
	if err := simRadios(t.Context(), &out, "--mappings", "--count", "2", "--first", "9998"); err != nil {
		t.Fatal(err)
	}
	file, err := mapcsv.Read(out.Bytes(), nil)
	if err != nil || len(file.Problems) != 0 || len(file.Mappings) != 2 || file.Mappings[1].ISSI != 10000 || file.Mappings[1].Profile != "lrrp" {
		t.Errorf("%s read as %+v, %v", &out, file, err)
	}
}

func TestSimRadiosNamesABadFlag(t *testing.T) {
	for _, args := range [][]string{
		{"--count", "0"}, {"--latitude", "91"}, {"--loss", "2"}, {"--udp", "192.0.2.1:4001"}, {"--pei", "nonsense"},
		{"--talk-every", "-1s"}, {"--status", "5"}, {"--status-after", "-1s"}, {"--track", "0"}, {"--dispatcher", "2001", "--track", "7001"},
	} {
		if err := simRadios(t.Context(), io.Discard, args...); err == nil || !strings.Contains(err.Error(), args[0]) {
			t.Errorf("%v: got %v", args, err)
		}
	}
}

func TestSimRadiosSendAStatus(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	l.Close()
	config := bearer.Config{Type: "pei", Address: "tcp://" + l.Addr().String()}
	set, err := bearer.Build(bearer.Network{ISSI: 9999, Bearers: []bearer.Config{config}}, nil, slog.New(slog.DiscardHandler))
	testenv.Must(t, err)
	bearertest.Go(t, func(ctx context.Context) {
		if err := simRadios(ctx, io.Discard, "--count", "1", "--pei", config.Address, "--status", "0x8001", "--status-after", "1ms", "--status-repeats", "600"); err != nil {
			t.Error(err)
		}
	})
	heard, _ := bearertest.Start(t, set.Bearers[0])
	if m := heard.Next(t); m.From != 2001 || !m.IsStatus || m.Status != 0x8001 {
		t.Errorf("heard %+v", m)
	}
}

func TestSimRadiosAnswerThroughAConfiguredBearer(t *testing.T) {
	for kind, scheme := range map[string]string{"pei": "tcp://", "brew": "http://", "udp": "udp://"} {
		t.Run(kind, func(t *testing.T) {
			l, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			l.Close()
			config := bearer.Config{Type: kind, Address: scheme + l.Addr().String()}
			if kind == "udp" {
				config.Prefix = "127.0.0.0/8"
			}
			set, err := bearer.Build(bearer.Network{ISSI: 9999, Bearers: []bearer.Config{config}}, nil, slog.New(slog.DiscardHandler))
			if err != nil {
				t.Fatal(err)
			}
			bearertest.Go(t, func(ctx context.Context) {
				if err := simRadios(ctx, io.Discard, "--count", "1", "--"+kind, config.Address); err != nil {
					t.Error(err)
				}
			})
			heard, _ := bearertest.Start(t, set.Bearers[0])
			bearertest.Eventually(t, "the radio answered", func() bool {
				return set.Bearers[0].Send(t.Context(), bearertest.Request(2001)) == nil && heard.Len() > 0
			})
			if m := heard.Next(t); m.From != 2001 || m.Data[0] != sds.ProtocolLIP || m.Bits < 84 {
				t.Errorf("heard %+v", m)
			}
		})
	}
}
