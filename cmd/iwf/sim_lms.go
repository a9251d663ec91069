package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

const simLMSCommands = `  request MC_ID...       ask where TETRA users are
  subscribe MC_ID...     have them reported, by --interval and --distance
  cancel MC_ID...        end that
  emergency USER         one of the LMS's own users is in an emergency
  clear USER             or cancels that alert
  talk USER [GROUP]      or is the current talker
  registered             list who is registered, in client and http mode
  refuse STATUS          answer the gateway with this status; 0 ends that
  restart                drop all connections and forget all Configurations and registrations`

const simLMSModes = `The modes are those of the gateway's peers:

  direct    takes a Configuration as a subscription, which no known core does
  server    is another participating function, as strict as openMCX
  client    is a registrar that knows only its own clients, as strict as vectorcore-mcx.
            It sends each a Configuration by --interval and --distance when it registers
  http      speaks TS 24.283, by default at ` + lms.DefaultHTTPListen + ` to a gateway at ` + lms.DefaultHTTPGateway + `.
            It notifies its subscribers every --interval, and configures each client that registers`

const simPasswordVariable = "IWF_SIP_PASSWORD"

// simCore is a simulated LMS of either protocol.
type simCore interface {
	Address() string
	Request(ctx context.Context, id string, refresh bool, targets ...string) (lms.Response, error)
	Subscribe(ctx context.Context, c mcx.Configuration, targets ...string) (lms.Response, error)
	Cancel(ctx context.Context, targets ...string) (lms.Response, error)
	Emergency(ctx context.Context, id string) (lms.Response, error)
	CancelAlert(ctx context.Context, id string) (lms.Response, error)
	Talk(ctx context.Context, id, group string) (lms.Response, error)
	Registered() []string
	Reaches(id string) bool
	Refuse(status int)
	Restart() error
	Close()
}

// startCore gives mode http its own addresses in place of the defaults, which are SIP's.
func startCore(c *lms.Config) (simCore, error) {
	if c.Mode != lms.HTTP {
		return lms.New(*c)
	}
	if c.Listen == lms.DefaultListen {
		c.Listen = lms.DefaultHTTPListen
	}
	if c.Gateway == lms.DefaultGateway {
		c.Gateway = lms.DefaultHTTPGateway
	}
	return lms.NewHTTP(*c)
}

// simLMS is a simulated LMS at a terminal.
type simLMS struct {
	simCore
	interval, distance uint32
	requests           int

	mu  sync.Mutex
	out io.Writer
}

func newSimLMSCommand() *cobra.Command {
	var (
		sim                       simLMS
		config                    lms.Config
		users, request, subscribe []string
		xml                       simXML
		account                   string
	)
	cmd := &cobra.Command{
		Use:   "lms",
		Short: "Run a location management server that speaks SIP or HTTP to a gateway",
		Long: "Run a location management server that speaks SIP or HTTP to a gateway. It prints each Report that it gets,\n" +
			"answers for moving MC users of its own, and reads these commands from standard input:\n\n" + simLMSCommands + "\n\n" + simLMSModes,
		Example: "  iwf sim lms --request sip:engine-7@tetra.example.org --subscribe sip:medic-3@tetra.example.org",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.Release < mcx.Release17 {
				return fmt.Errorf("--release: %d is older than 17", config.Release)
			}
			for i, id := range users {
				config.Users = append(config.Users, lms.User{ID: id, Position: geo.Point{Lat: 51.5072, Lon: -0.1276}, Speed: 30, Heading: float64(i * 67 % 360)})
			}
			config.Configuration = sim.configuration()
			if err := xml.apply(&config); err != nil {
				return err
			}
			if account != "" {
				password := os.Getenv(simPasswordVariable)
				if password == "" {
					return errors.New("--digest-user needs its password in " + simPasswordVariable)
				}
				config.Accounts = map[string]string{account: password}
			}
			sim.out, config.OnReport, config.OnQuestion = cmd.OutOrStdout(), sim.showReport, sim.showQuestion
			config.OnRefusal = func(refusal string) { sim.say("refused %s", refusal) }
			if sim.simCore, err = startCore(&config); err != nil {
				return err
			}
			defer sim.Close()
			sim.say("LMS %s on %s, for the gateway at %s. Its users: %s", config.Identity, sim.Address(), config.Gateway, strings.Join(users, ", "))
			for _, words := range [][]string{append([]string{"request"}, request...), append([]string{"subscribe"}, subscribe...)} {
				if len(words) > 1 {
					sim.awaitRegistration(cmd.Context(), config.Mode, words[1:])
					if err := sim.do(cmd.Context(), words); err != nil {
						return err
					}
				}
			}
			sim.follow(cmd.Context(), cmd.InOrStdin())
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&config.Mode), "mode", string(lms.Direct), "the kind of core: direct, server, client or http")
	flags.StringVar(&config.PeerName, "peer-name", lms.DefaultPeerName, "in mode http, the gateway's name for it, for emergency and talk")
	xml.addFlags(flags)
	flags.StringVar(&account, "digest-user", "", "challenge the gateway for this user's password, which is in "+simPasswordVariable)
	flags.StringVar(&config.Listen, "listen", lms.DefaultListen, "where to listen: tcp://, udp://, tls://, http:// or https://")
	flags.StringVar(&config.Gateway, "gateway", lms.DefaultGateway, "where the gateway listens")
	flags.StringVar(&config.Identity, "identity", lms.DefaultIdentity, "the LMS's SIP URI")
	flags.StringVar(&config.GatewayIdentity, "gateway-identity", lms.DefaultGatewayIdentity, "the gateway's SIP URI")
	flags.StringVar(&config.Requester, "requester", lms.DefaultRequester, "the user on whose behalf it asks")
	flags.IntVar((*int)(&config.Release), "release", int(mcx.Release18), "the 3GPP release to write")
	flags.StringVar(&config.TLS.Cert, "cert", "", "certificate `file` for tls:// and https://")
	flags.StringVar(&config.TLS.Key, "key", "", "its key `file`")
	flags.StringVar(&config.TLS.CA, "ca", "", "`file` of the authority that signs the gateway's certificate")
	flags.StringArrayVar(&users, "user", []string{"sip:commander@mc.example.org"}, "an MC user of its own (repeatable)")
	flags.StringArrayVar(&config.Requesters, "known", nil, "a user that the core knows besides its own; with none it serves anyone (repeatable)")
	flags.StringArrayVar(&request, "request", nil, "a TETRA user to locate at the start (repeatable)")
	flags.StringArrayVar(&subscribe, "subscribe", nil, "a TETRA user to subscribe to at the start (repeatable)")
	flags.Uint32Var(&sim.interval, "interval", 30, "seconds between a subscription's Reports; 0 for none")
	flags.Uint32Var(&sim.distance, "distance", 0, "metres between a subscription's Reports; 0 for none")
	return cmd
}

// awaitRegistration waits, in client mode, until the core can reach the users.
func (s *simLMS) awaitRegistration(ctx context.Context, mode lms.Mode, ids []string) {
	for _, id := range ids {
		if mode != lms.Client || s.Reaches(id) {
			continue
		}
		s.say("waiting for %s to register", id)
		for ctx.Err() == nil && !s.Reaches(id) {
			time.Sleep(100 * time.Millisecond)
		}
	}
}

// follow carries out each line of in, and returns when ctx ends.
func (s *simLMS) follow(ctx context.Context, in io.Reader) {
	lines := make(chan string)
	go func() {
		for scanner := bufio.NewScanner(in); scanner.Scan(); {
			select {
			case lines <- scanner.Text():
			case <-ctx.Done():
				return
			}
		}
	}()
	for {
		select {
		case <-ctx.Done():
			return
		case line := <-lines:
			if words := strings.Fields(line); len(words) > 0 {
				if err := s.do(ctx, words); err != nil {
					s.say("%v", err)
				}
			}
		}
	}
}

func (s *simLMS) do(ctx context.Context, words []string) (err error) {
	var response lms.Response
	switch verb, args := words[0], words[1:]; {
	case verb == "request" && len(args) > 0:
		s.requests++
		response, err = s.Request(ctx, "r-"+strconv.Itoa(s.requests), true, args...)
	case verb == "subscribe" && len(args) > 0:
		response, err = s.Subscribe(ctx, s.configuration(), args...)
	case verb == "cancel" && len(args) > 0:
		response, err = s.Cancel(ctx, args...)
	case verb == "emergency" && len(args) == 1:
		response, err = s.Emergency(ctx, args[0])
	case verb == "clear" && len(args) == 1:
		response, err = s.CancelAlert(ctx, args[0])
	case verb == "registered" && len(args) == 0:
		s.say("registered: %s", cmp.Or(strings.Join(s.Registered(), ", "), "nobody"))
		return nil
	case verb == "talk" && (len(args) == 1 || len(args) == 2):
		response, err = s.Talk(ctx, args[0], strings.Join(args[1:], ""))
	case verb == "refuse" && len(args) == 1:
		status, err := strconv.Atoi(args[0])
		if err != nil || status != 0 && (status < 300 || status > 699) {
			return errors.New("refuse: the status is from 300 to 699, or 0")
		}
		s.Refuse(status)
		s.say("answering the gateway with %d", cmp.Or(status, 200))
		return nil
	case verb == "restart" && len(args) == 0:
		if err = s.Restart(); err == nil {
			s.say("restarted, with no Configuration")
		}
		return err
	default:
		return errors.New("the commands are:\n" + simLMSCommands)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", words[0], err)
	}
	s.say("%s: %v", strings.Join(words, " "), response)
	return nil
}

func (s *simLMS) configuration() mcx.Configuration {
	c := mcx.Configuration{NonEmergency: mcx.Requested{Items: mcx.GeographicalCoordinate}}
	if s.interval > 0 {
		c.Triggers = append(c.Triggers, mcx.Trigger{Type: mcx.PeriodicReport, ID: "periodic", Value: s.interval})
	}
	if s.distance > 0 {
		c.Triggers = append(c.Triggers, mcx.Trigger{Type: mcx.TravelledDistance, ID: "moved", Value: s.distance})
	}
	return c
}

func (s *simLMS) showReport(r lms.Report) {
	where := "cause " + r.Extension.Cause
	if r.Located {
		where = fmt.Sprintf("%.5f, %.5f", r.Position.Lat, r.Position.Lon)
		if metres, known := r.Position.Uncertainty.Get(); known {
			where += fmt.Sprintf(" within %.0f m", math.Ceil(metres))
		}
		if r.Time.IsZero() {
			where += ", of unknown age"
		} else {
			where += fmt.Sprintf(", %v old", (time.Since(r.Time) + time.Second - 1).Truncate(time.Second))
		}
	}
	if r.Extension.Reason != "" {
		where += ", reason " + r.Extension.Reason
	}
	s.say("%s of %s: %s", mcx.Document{Reports: []mcx.Report{r.Report}}.Summary(), r.Target, where)
}

func (s *simLMS) showQuestion(b mcx.Body, response lms.Response) {
	s.say("%s for %s: %v", b.Summary(), cmp.Or(b.Info.RequestURI, strings.Join(b.Targets, ", ")), response)
}

func (s *simLMS) say(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Fprintln(s.out, time.Now().Format(time.TimeOnly), fmt.Sprintf(format, args...))
}
