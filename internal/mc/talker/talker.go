// Package talker serves the voice gateway that does floor control beside this
// one (TS 23.283 clauses 10.11.1 to 10.11.3). It writes a TETRA talker's location
// into a Floor Request, and takes MC talkers' locations out of a Floor Taken.
package talker

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/tap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/mcx"
)

// Sink is the voice gateway's name in policy rules and the audit log.
const Sink = "talker"

const (
	// patience is the wait for another node: a small part of what a user waits for the floor.
	patience = 50 * time.Millisecond
	// maxUncertainty is in metres. The Location field has a point and nothing
	// else, and a fix from the serving cell must not pass for one from satellites.
	maxUncertainty = 500
)

// Gateway is what the service needs of the core.
type Gateway interface {
	SetSink(name string, s iwf.Sink, o iwf.SinkOptions)
	TalkerLocation(ctx context.Context, w iwf.Watcher, issi idmap.ISSI) (iwf.Report, error)
	Receive(m iwf.Message)
}

// Service is the gRPC TalkerService.
type Service struct {
	iwfv1.UnimplementedTalkerServiceServer
	gateway   Gateway
	directory iwf.Directory
	tap       *tap.Hub
	locations metric.Int64Counter
}

// New returns the service, and makes the voice gateway known to the core.
func New(gateway Gateway, directory iwf.Directory, hub *tap.Hub) (*Service, error) {
	locations, err := otel.Meter("github.com/tetra-iwf/tetra-iwf/internal/mc/talker").Int64Counter("iwf.talker.locations",
		metric.WithDescription("Talkers in floor control messages, by message and outcome"))
	if err != nil {
		return nil, err
	}
	// A Floor Request goes to the MC side, so the core keeps MC users' positions out of it.
	gateway.SetSink(Sink, nil, iwf.SinkOptions{Side: idmap.HomeMC})
	return &Service{gateway: gateway, directory: directory, tap: hub, locations: locations}, nil
}

// FillFloorRequest fails only for a bad argument. After any other error a caller
// would have nothing to send but its own packet, with whatever location that has.
func (s *Service) FillFloorRequest(ctx context.Context, req *iwfv1.FillFloorRequestRequest) (*iwfv1.FillFloorRequestResponse, error) {
	issi := idmap.ISSI(req.GetIssi())
	if issi == 0 || issi > idmap.MaxISSI {
		return nil, invalid("issi", fmt.Errorf("must be from 1 to %d", idmap.MaxISSI))
	}
	m, err := decode(req.GetPacket(), mcx.FloorRequest, "Floor Request")
	if err != nil {
		return nil, err
	}
	report, outcome := s.locate(ctx, issi, m)
	talker := mcx.Talker{Located: report.Located, Position: report.Position}
	m.SetLocation(talker)
	res := &iwfv1.FillFloorRequestResponse{Outcome: outcome, UncertaintyM: report.Position.Uncertainty.Pointer()}
	if res.Packet, err = m.Encode(); err != nil {
		return nil, invalid("packet", err)
	}
	if report.Located {
		res.FixTime = timestamppb.New(report.Time)
	}
	s.note(ctx, mcx.FloorRequest, issi, talker, outcome)
	return res, nil
}

// locate returns the zero Report with every outcome but one.
func (s *Service) locate(ctx context.Context, issi idmap.ISSI, m mcx.FloorMessage) (iwf.Report, iwfv1.TalkerOutcome) {
	named, _ := m.Field(mcx.FieldUserID)
	// An ID that is not this radio's would put the position under another's name, mapped or not.
	_, known := s.directory.ByISSI(issi)
	if user, mapped := s.user(string(named)); user.ISSI != issi && (mapped || known && len(named) > 0) {
		return iwf.Report{}, iwfv1.TalkerOutcome_TALKER_OUTCOME_OTHER_USER
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	report, err := s.gateway.TalkerLocation(ctx, iwf.Watcher{Sink: Sink, ID: auth.FromContext(ctx).Name}, issi)
	uncertainty, _ := report.Position.Uncertainty.Get()
	var outcome iwfv1.TalkerOutcome
	switch user, _ := s.directory.ByISSI(issi); {
	case errors.Is(err, iwf.ErrUnknownTarget):
		outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_UNKNOWN_USER
	case user.Home == idmap.HomeMC:
		outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_OWN_SIDE
	case errors.Is(err, iwf.ErrForbidden):
		outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_NOT_SHARED
	case err != nil:
		outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_UNAVAILABLE
	case !report.Located:
		outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_NO_POSITION
	case uncertainty > maxUncertainty:
		outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_TOO_UNCERTAIN
	default:
		return report, iwfv1.TalkerOutcome_TALKER_OUTCOME_PROVIDED
	}
	return iwf.Report{}, outcome
}

// ReportFloorTaken gives the core each MC talker's position, with no time, as the packet has none.
func (s *Service) ReportFloorTaken(ctx context.Context, req *iwfv1.ReportFloorTakenRequest) (*iwfv1.ReportFloorTakenResponse, error) {
	m, err := decode(req.GetPacket(), mcx.FloorTaken, "Floor Taken")
	if err != nil {
		return nil, err
	}
	talkers, err := m.Talkers()
	if err != nil {
		return nil, invalid("packet", err)
	}
	group := req.GetGroup()
	if group != "" {
		if group, err = idmap.Normalize(group); err != nil {
			return nil, invalid("group", err)
		}
	}
	res := &iwfv1.ReportFloorTakenResponse{}
	for _, talker := range talkers {
		user, mapped := s.user(talker.ID)
		result := &iwfv1.TalkerResult{McId: strings.ToValidUTF8(talker.ID, "\uFFFD"), Issi: uint32(user.ISSI)}
		switch {
		case !mapped:
			result.Outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_UNKNOWN_USER
		case user.Home != idmap.HomeMC:
			result.Outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_OWN_SIDE
		case !talker.Located:
			result.Outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_NO_POSITION
		default:
			result.Outcome = iwfv1.TalkerOutcome_TALKER_OUTCOME_ACCEPTED
		}
		s.note(ctx, mcx.FloorTaken, user.ISSI, talker, result.Outcome)
		if result.Outcome == iwfv1.TalkerOutcome_TALKER_OUTCOME_ACCEPTED {
			s.gateway.Receive(iwf.Message{
				ISSI: user.ISSI, From: idmap.HomeMC, Unasked: true, HasReport: true,
				Report: iwf.Report{Located: true, Position: talker.Position, Reason: iwf.ReasonTalk, Group: group},
			})
		}
		res.Talkers = append(res.Talkers, result)
	}
	return res, nil
}

func (s *Service) user(id string) (idmap.Mapping, bool) {
	id, err := idmap.Normalize(id)
	if err != nil {
		return idmap.Mapping{}, false
	}
	if users, ok := s.directory.(iwf.Users); ok {
		return users.ByAnyID(id)
	}
	return s.directory.ByID(id)
}

// note counts a talker, and shows the message to an operator who traces them.
func (s *Service) note(ctx context.Context, message mcx.FloorType, issi idmap.ISSI, talker mcx.Talker, outcome iwfv1.TalkerOutcome) {
	label, name := "request", "Floor Request"
	if message == mcx.FloorTaken {
		label, name = "taken", "Floor Taken"
	}
	word := strings.ToLower(strings.TrimPrefix(outcome.String(), "TALKER_OUTCOME_"))
	s.locations.Add(ctx, 1, metric.WithAttributes(attribute.String("message", label), attribute.String("outcome", word)))
	if issi == 0 || !s.tap.Watched(issi) {
		return
	}
	detail := "location: not provided"
	if talker.Located {
		detail = fmt.Sprintf("location: %.5f, %.5f", talker.Position.Lat, talker.Position.Lon)
	}
	s.tap.Publish(tap.Event{
		ISSI: issi, Side: idmap.HomeMC, Party: "voice gateway", Inbound: message == mcx.FloorTaken,
		Summary: name + ": " + strings.ReplaceAll(word, "_", " "), Detail: detail,
	})
}

func decode(packet []byte, want mcx.FloorType, name string) (mcx.FloorMessage, error) {
	m, err := mcx.DecodeFloor(packet)
	if err == nil && m.Type != want {
		err = fmt.Errorf("a %s has type %d, and this message has %d", name, want, m.Type)
	}
	if err != nil {
		return m, invalid("packet", err)
	}
	return m, nil
}

func invalid(field string, cause error) error {
	plain := status.Newf(codes.InvalidArgument, "%s: %v", field, cause)
	detailed, err := plain.WithDetails(&errdetails.BadRequest{
		FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: field, Description: cause.Error()}},
	})
	if err != nil {
		return plain.Err()
	}
	return detailed.Err()
}
