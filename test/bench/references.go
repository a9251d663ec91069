package main

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc"
	"github.com/tetra-iwf/tetra-iwf/internal/mc/sipmc/sipnet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
	"github.com/tetra-iwf/tetra-iwf/test/internal/load"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

//go:embed kamailio.cfg
var kamailioConfig []byte

// flatOut is how many times the rate of the comparisons a reference is offered to keep it busy.
const flatOut = 6

// references measures the floor and the peer with a body that the gateway wrote. Each is given its best figure.
func (b *bench) references() error {
	return b.withSite(layout{radios: brief.small}, func(s *site) error {
		sample, err := s.measure("a sample", offer{rate: brief.rate, length: brief.wave})
		if err != nil {
			return err
		}
		s.stopGateways()
		for _, rate := range []int{b.rate, flatOut * b.rate} {
			if _, err := s.measureFloor(sample.Body, offer{rate: rate, length: b.wave, excessive: true}); err != nil {
				return err
			}
		}
		for _, allocator := range []string{"fm", "tlsf"} {
			for workers := 1; workers <= 2; workers++ {
				r, err := s.measurePeer(sample.Body, allocator, workers)
				if err != nil {
					return err
				}
				b.peer = min(cmp.Or(b.peer, r.cpu), r.cpu)
			}
		}
		return nil
	})
}

func (s *site) measureFloor(body []byte, o offer) (result, error) {
	floor, err := startActor("Floor", 0)
	if err != nil {
		return result{}, err
	}
	defer floor.Kill()
	if _, err := ask[None](s.ctx, floor, "Aim", Order{s.lmsAddress, body}); err != nil {
		return result{}, err
	}
	o.reference = true
	r, err := s.observe("floor", o, []int{floor.PID()}, func(w load.Wave) (int, error) { return ask[int](s.ctx, floor, "Play", w) })
	if err == nil {
		s.floor = min(cmp.Or(s.floor, r.cpu), r.cpu)
	}
	return r, err
}

// measurePeer keeps Kamailio busy from the gateway's own sender, whose few large writes are the cheapest to read.
func (s *site) measurePeer(body []byte, allocator string, workers int) (result, error) {
	address, kamailio, err := s.startKamailio(allocator, workers)
	if err != nil {
		return result{}, err
	}
	defer kamailio.Stop() //nolint:errcheck // Its status says nothing of the measurement.
	endpoint, err := sipnet.Listen(sipnet.Options{Limits: sipnet.Limits{Timeout: rig.Patience}})
	if err != nil {
		return result{}, err
	}
	defer endpoint.Close()
	link := endpoint.Link(address)
	message := &sipnet.Message{
		Method: string(sip.MESSAGE), URI: lms.DefaultIdentity, From: lms.DefaultGatewayIdentity, To: lms.DefaultRequester,
		Headers: sipmc.Headers(lms.DefaultGatewayIdentity), ContentType: mcx.TypeLocation, Body: body,
	}
	send := func(ctx context.Context, _ int) error {
		response, err := link.Send(ctx, message)
		if err == nil && !response.OK() {
			err = errors.New(response.String())
		}
		return err
	}
	if err := load.Await(s.ctx, "Kamailio", func() bool { return send(s.ctx, 0) == nil }); err != nil {
		return result{}, fmt.Errorf("%w\n%s", err, kamailio.Log())
	}
	return s.observe(fmt.Sprintf("Kamailio -x %s, tcp_children=%d", allocator, workers),
		offer{rate: flatOut * s.rate, length: s.wave / 2, excessive: true, reference: true},
		family(kamailio.PID()), func(w load.Wave) (int, error) { return pace(w, send) })
}

func (s *site) startKamailio(allocator string, workers int) (sipnet.Address, *rig.Process, error) {
	listen, err := rig.PickAddress()
	if err != nil {
		return sipnet.Address{}, nil, err
	}
	file := filepath.Join(s.dir, "kamailio.cfg")
	address, err := sipnet.ParseAddress("tcp://" + listen)
	if err = errors.Join(err, os.WriteFile(file, kamailioConfig, 0o600)); err != nil {
		return address, nil, err
	}
	host, port, _ := net.SplitHostPort(s.lmsAddress)
	kamailio, err := rig.Spawn(nil, program("kamailio"), "-f", file, "-DD", "-Y", s.dir, "-m", "512", "-M", "16", "-x", allocator, "-X", allocator,
		"-A", "LISTEN="+listen, "-A", "WORKERS="+strconv.Itoa(workers), "-A", "LMS_HOST="+strconv.Quote(host), "-A", "LMS_PORT="+strconv.Quote(port))
	return address, kamailio, err
}
