package main

import (
	"context"
	"log/slog"
	"slices"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/link"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// simulated stands where a vendor's library would. This is the file to replace.
type simulated struct {
	fleet *fleet.Fleet
	heard chan *iwfv1.Sds
}

// openLibrary starts radios 2001 to 2008, as `iwf sim radios --mappings` lists them, for gateway 9999.
func openLibrary(ctx context.Context) *simulated {
	radios := fleet.Mixed(8, 2001, geo.Point{Lat: 51.5072, Lon: -0.1276}, 1)
	s := &simulated{fleet: fleet.New(fleet.Config{Gateway: 9999, Seed: 1}, radios...), heard: make(chan *iwfv1.Sds, 1024)}
	s.fleet.SetUplink(func(m sds.Message) {
		m.Data = slices.Clone(m.Data)
		packed, _ := link.Pack(m)
		if packed == nil {
			return
		}
		select {
		case s.heard <- packed:
		default:
			slog.Warn("the library's queue is full", "source", m.From)
		}
	})
	go s.fleet.Run(ctx)
	return s
}

func (s *simulated) Heard() <-chan *iwfv1.Sds { return s.heard }

func (s *simulated) DataToSDR(packed *iwfv1.Sds) iwfv1.DeliveryResult_Outcome {
	m, err := link.Unpack(packed, nil)
	switch {
	case err != nil:
		return iwfv1.DeliveryResult_OUTCOME_FAILED
	case !s.fleet.Reachable(m.To):
		return iwfv1.DeliveryResult_OUTCOME_UNREACHABLE
	}
	s.fleet.Send(m)
	return iwfv1.DeliveryResult_OUTCOME_ACCEPTED
}
