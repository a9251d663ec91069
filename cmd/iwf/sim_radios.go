package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/internal/platform/secret"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/fleet"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/network"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/udp"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// radioSimulation is the flags of `iwf sim radios`, and then what they started.
type radioSimulation struct {
	count          int
	first, gateway uint32
	gssi           uint32
	center         geo.Point
	seed           uint64
	faults         fleet.Faults
	emergency      time.Duration
	talk           time.Duration
	status         uint16
	statusAfter    time.Duration
	statusRepeats  int
	dispatcher     uint32
	track          []int
	mappings       bool
	domain         string

	pei, udpLIP, udpLRRP, brew, brewUser, link, linkName string
	brewPassword                                         secret.Secret

	fleet   *fleet.Fleet
	log     *slog.Logger
	running *errgroup.Group
	uplinks []network.Uplink
}

func newSimRadiosCommand() *cobra.Command {
	var s radioSimulation
	cmd := &cobra.Command{
		Use:   "radios",
		Short: "Simulate moving LIP and LRRP radios behind any of the bearers",
		Long: `Simulate moving LIP and LRRP radios behind any of the bearers, until interrupted.

With no bearer flag they are behind a PEI port on 127.0.0.1:7000. With several,
each bearer hears every radio.

With --track there is also a dispatcher. It locates those MC users, asks for
their positions every 30 s and when they talk, prints what it hears, and removes
its triggers at the end. Its ISSI must be in the gateway's tetra.requesters.`,
		Example: `  iwf sim radios --mappings > radios.csv && iwf map import radios.csv
  iwf sim radios
  iwf sim radios --count 1000 --link 127.0.0.1:50051
  iwf sim radios --status-after 10s --status-repeats 9
  iwf sim radios --track 7001,7002`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			radios, err := s.radios()
			if err != nil {
				return err
			}
			if s.mappings {
				return s.writeMappings(cmd.OutOrStdout(), radios)
			}
			s.log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			return s.run(cmd.Context(), radios, cmd.OutOrStdout())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.IntVar(&s.count, "count", 8, "number of radios")
	f.Uint32Var(&s.first, "first", 2001, "ISSI of the first radio")
	f.Uint32Var(&s.gateway, "gateway", 9999, "the gateway's ISSI, which the radios' own numbers skip")
	f.Uint32Var(&s.gssi, "gssi", 0, "attach every radio to the group with this `GSSI`")
	f.Float64Var(&s.center.Lat, "latitude", 51.5072, "where the fleet is, in degrees north")
	f.Float64Var(&s.center.Lon, "longitude", -0.1276, "where the fleet is, in degrees east")
	f.Uint64Var(&s.seed, "seed", 1, "decides the routes and the faults")
	f.BoolVar(&s.mappings, "mappings", false, "print the fleet's mappings for 'iwf map import', and exit")
	f.StringVar(&s.domain, "domain", "tetra.example.org", "domain of the MC service IDs in the mappings")
	f.StringVar(&s.pei, "pei", "", "serve a PEI port on `HOST:PORT`")
	f.StringVar(&s.udpLIP, "udp", "", "send LIP over packet data to the gateway at `IP:PORT`, from "+network.Loopback.String()+" plus the ISSI")
	f.StringVar(&s.udpLRRP, "udp-lrrp", "", "the same for LRRP, to `IP:PORT`")
	f.StringVar(&s.brew, "brew", "", "serve Brew on `HOST:PORT`")
	f.StringVar(&s.brewUser, "brew-user", "", "ask Brew clients to log in as `USER`")
	f.StringVar(&s.brewPassword.File, "brew-password-file", "", "`FILE` with that user's password")
	f.StringVar(&s.link, "link", "", "attach to the gateway's admin listener at `HOST:PORT`, without TLS")
	f.StringVar(&s.linkName, "link-name", "", "`NAME` of the link bearer, if the gateway has several")
	f.Float64Var(&s.faults.Loss, "loss", 0, "share of messages lost, from 0 to 1")
	f.Float64Var(&s.faults.Duplication, "duplication", 0, "share of messages that arrive twice, from 0 to 1")
	f.DurationVar(&s.faults.Delay, "delay", 0, "time that a message takes over the air")
	f.DurationVar(&s.emergency, "emergency-after", 0, "press the first radio's emergency button after this long")
	f.DurationVar(&s.statusAfter, "status-after", 0, "have the first radio send a pre-coded status after this long")
	f.Uint16Var(&s.status, "status", 0, "that status, such as 32768 or 0x8000 (default 0, the emergency)")
	f.IntVar(&s.statusRepeats, "status-repeats", 0, "how often the radio repeats it, a second apart")
	f.DurationVar(&s.talk, "talk-every", 0, "press the next radio's PTT button this often")
	f.IntSliceVar(&s.track, "track", nil, "have a dispatcher track the MC users with these `ISSIS`")
	f.Uint32Var(&s.dispatcher, "dispatcher", 4001, "that dispatcher's ISSI")
	return cmd
}

func (s *radioSimulation) radios() ([]fleet.Radio, error) {
	share := func(v float64) bool { return v >= 0 && v <= 1 }
	switch {
	case s.count < 1 || s.first < 1 || s.count > sds.MaxISSI-int(s.first):
		return nil, fmt.Errorf("--count and --first must give at least one radio, with ISSIs from 1 to %d", sds.MaxISSI-1)
	case s.gateway < 1 || s.gateway > sds.MaxISSI:
		return nil, fmt.Errorf("--gateway must be an ISSI, from 1 to %d", sds.MaxISSI)
	case !share(math.Abs(s.center.Lat)/90) || !share(math.Abs(s.center.Lon)/180):
		return nil, errors.New("--latitude must be within ±90, and --longitude within ±180")
	case !share(s.faults.Loss) || !share(s.faults.Duplication):
		return nil, errors.New("--loss and --duplication must be from 0 to 1")
	case s.faults.Delay < 0 || s.emergency < 0 || s.talk < 0:
		return nil, errors.New("--delay, --emergency-after and --talk-every cannot be negative")
	case s.statusAfter < 0 || s.statusRepeats < 0:
		return nil, errors.New("--status-after and --status-repeats cannot be negative")
	case s.statusAfter == 0 && (s.status != 0 || s.statusRepeats != 0):
		return nil, errors.New("--status and --status-repeats need --status-after")
	case s.statusAfter > 0 && s.udpLIP+s.udpLRRP != "" && s.pei+s.brew+s.link == "":
		return nil, errors.New("--status-after needs --pei, --brew or --link: packet data carries no statuses")
	case slices.ContainsFunc(append(s.track, int(s.dispatcher)), func(issi int) bool { return issi < 1 || issi > sds.MaxISSI }):
		return nil, fmt.Errorf("--track and --dispatcher take ISSIs, from 1 to %d", sds.MaxISSI)
	}
	radios := fleet.Mixed(s.count, idmap.ISSI(s.first), s.center, s.seed)
	for i := range radios {
		r := &radios[i]
		if s.first <= s.gateway && r.ISSI >= idmap.ISSI(s.gateway) {
			r.ISSI++
		}
		if len(s.track) > 0 && r.ISSI == idmap.ISSI(s.dispatcher) {
			return nil, fmt.Errorf("--dispatcher: %d is one of the radios", s.dispatcher)
		}
		// Packet data has no SDS-TL.
		if s.udpLRRP != "" && r.Protocol == fleet.LRRPTL {
			r.Protocol = fleet.LRRP
		}
	}
	return radios, nil
}

func (s *radioSimulation) writeMappings(w io.Writer, radios []fleet.Radio) error {
	mappings := make([]idmap.Mapping, len(radios))
	for i, r := range radios {
		id, err := idmap.Normalize("sip:" + r.Name + "@" + s.domain)
		if err != nil {
			return fmt.Errorf("--domain: %w", err)
		}
		mappings[i] = idmap.Mapping{MCID: id, ISSI: r.ISSI, Home: idmap.HomeTETRA, Profile: r.Profile(), Name: r.Name}
	}
	return mapcsv.Write(w, mappings)
}

func (s *radioSimulation) run(interrupt context.Context, radios []fleet.Radio, out io.Writer) error {
	// The network outlasts the interrupt, for the dispatcher to remove its triggers.
	ctx, stop := context.WithCancel(context.WithoutCancel(interrupt))
	defer stop()
	s.running, ctx = errgroup.WithContext(ctx)
	s.fleet = fleet.New(fleet.Config{Gateway: idmap.ISSI(s.gateway), Seed: s.seed, Faults: s.faults}, radios...)
	if s.gssi != 0 {
		var all []idmap.ISSI
		for _, r := range radios {
			all = append(all, r.ISSI)
		}
		s.fleet.Attach(idmap.ISSI(s.gssi), all...)
	}
	if s.pei+s.udpLIP+s.udpLRRP+s.brew+s.link == "" {
		s.pei = "127.0.0.1:7000"
	}
	for _, side := range []struct {
		flag, address string
		start         func(context.Context, string) error
	}{
		{"pei", s.pei, s.startPEI}, {"udp", s.udpLIP, s.udpStarter(udp.LIP)}, {"udp-lrrp", s.udpLRRP, s.udpStarter(udp.LRRP)},
		{"brew", s.brew, s.startBrew}, {"link", s.link, s.startLink},
	} {
		// An address may be copied from the gateway's configuration, scheme and all.
		if _, rest, ok := strings.Cut(side.address, "://"); ok {
			side.address = rest
		}
		if side.address == "" {
			continue
		}
		if err := side.start(ctx, side.address); err != nil {
			stop()
			return errors.Join(fmt.Errorf("--%s: %w", side.flag, err), s.running.Wait())
		}
	}
	s.fleet.SetUplink(network.All(s.uplinks...))
	if s.emergency > 0 {
		defer time.AfterFunc(s.emergency, s.fleet.Radio(radios[0].ISSI).Emergency).Stop()
	}
	s.log.Info("radios are on", "count", len(radios), "first", radios[0].ISSI, "last", radios[len(radios)-1].ISSI, "gateway", s.gateway)
	s.running.Go(func() error { s.fleet.Run(ctx); return nil })
	if s.talk > 0 {
		s.running.Go(func() error { s.takeTurnsTalking(ctx, radios); return nil })
	}
	if s.statusAfter > 0 {
		s.running.Go(func() error { s.sendStatus(ctx, s.fleet.Radio(radios[0].ISSI)); return nil })
	}

	on, off := context.WithCancel(interrupt)
	defer off()
	context.AfterFunc(ctx, off) // a bearer has failed
	var err error
	if len(s.track) > 0 {
		d := dispatcherSimulation{Dispatcher: s.fleet.Dispatcher(idmap.ISSI(s.dispatcher)), gateway: idmap.ISSI(s.gateway), users: s.track, out: out}
		err = d.run(on)
	} else {
		<-on.Done()
	}
	stop()
	err = errors.Join(err, s.running.Wait())
	counts := s.fleet.Counts()
	s.log.Info("radios are off", "downlink", counts.Downlink, "uplink", counts.Uplink, "lost", counts.Lost)
	return err
}

func (s *radioSimulation) takeTurnsTalking(ctx context.Context, radios []fleet.Radio) {
	for i := 0; ; i++ {
		select {
		case <-ctx.Done():
			return
		case <-time.After(s.talk):
			s.fleet.Radio(radios[i%len(radios)].ISSI).PTT()
		}
	}
}

func (s *radioSimulation) sendStatus(ctx context.Context, radio *fleet.Unit) {
	pause := s.statusAfter
	for range 1 + s.statusRepeats {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			radio.SendStatus(s.status)
		}
		pause = time.Second
	}
}

func (s *radioSimulation) startPEI(ctx context.Context, address string) error {
	l, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	radio := network.NewPEI(s.fleet, network.PEIOptions{ISSI: idmap.ISSI(s.gateway)})
	s.uplinks = append(s.uplinks, radio.Uplink)
	s.running.Go(func() error { return radio.Serve(ctx, l) })
	s.log.Info("serving a PEI port", "address", "tcp://"+l.Addr().String())
	return nil
}

func (s *radioSimulation) udpStarter(protocol udp.Protocol) func(context.Context, string) error {
	return func(ctx context.Context, address string) error {
		gateway, err := netip.ParseAddrPort(address)
		if err != nil || !network.Loopback.Contains(gateway.Addr()) {
			return fmt.Errorf("%q is not IP:PORT within %v", address, network.Loopback)
		}
		options := network.UDPOptions{Gateway: gateway, ISSI: idmap.ISSI(s.gateway), Protocol: protocol}
		for _, r := range s.fleet.Radios() {
			if (r.Protocol == fleet.LIP) == (protocol == udp.LIP) {
				options.Terminals = append(options.Terminals, r.ISSI)
			}
		}
		if len(s.track) > 0 && protocol == udp.LIP {
			options.Terminals = append(options.Terminals, idmap.ISSI(s.dispatcher))
		}
		terminals, err := network.ListenUDP(s.fleet, options)
		if err != nil {
			return err
		}
		s.uplinks = append(s.uplinks, terminals.Uplink)
		s.running.Go(func() error { terminals.Serve(ctx); return nil })
		s.log.Info("on packet data", "gateway", gateway, "protocol", protocol, "prefix", network.Loopback, "terminals", len(options.Terminals))
		return nil
	}
}

func (s *radioSimulation) startBrew(ctx context.Context, address string) error {
	password, err := s.brewPassword.Value()
	if err != nil {
		return fmt.Errorf("password %w", err)
	}
	l, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	server := network.NewBrew(s.fleet, s.brewUser, password)
	s.uplinks = append(s.uplinks, server.Uplink)
	s.running.Go(func() error { return server.Serve(ctx, l) })
	s.log.Info("serving Brew", "address", "http://"+l.Addr().String())
	return nil
}

func (s *radioSimulation) startLink(ctx context.Context, address string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	connector := network.NewLink(s.fleet, s.linkName, s.log.With("link", address))
	s.uplinks = append(s.uplinks, connector.Uplink)
	s.running.Go(func() error {
		connector.Run(ctx, conn)
		return conn.Close()
	})
	return nil
}
