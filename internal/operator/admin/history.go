package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/timestamppb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/trackfile"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

const (
	// maxExport bounds the entries of a file, which are all in memory while it is written.
	maxExport = 250_000
	// maxCorners bounds what is worked out for each position.
	maxCorners = 1000
	// pieceSize is the most of a file in one message.
	pieceSize = 256 << 10
)

// subject is whom a request's user field names. History outlasts mappings, so that need not have one.
type subject struct {
	// target is an MC service ID. Without it, issi is a radio that has no mapping.
	target string
	issi   idmap.ISSI
	// unmapped is the directory's word that it has none.
	unmapped error
}

func (s subject) String() string {
	if s.target == "" {
		return fmt.Sprint(s.issi)
	}
	return s.target
}

// unknown explains why nothing was found of a subject with no mapping: it may be misspelt.
func (s subject) unknown(nothing string) error {
	if s.target == "" {
		return fmt.Errorf("%w: for a user who had that radio, give the MC service ID", s.unmapped)
	}
	return fmt.Errorf("%w, and %s", s.unmapped, nothing)
}

func (a *API) subjectOf(ctx context.Context, user string) (subject, error) {
	m, err := a.resolve(ctx, user)
	if !errors.Is(err, idmap.ErrNotFound) {
		return subject{target: m.MCID}, err
	}
	// It is the one or the other.
	s := subject{unmapped: err}
	s.issi, _ = idmap.ParseISSI(user)
	if s.issi == 0 {
		s.target, _ = idmap.Normalize(user)
	}
	return s, nil
}

func timeOf(field string, t *timestamppb.Timestamp) (time.Time, error) {
	switch {
	case t == nil:
		return time.Time{}, nil
	case !t.IsValid():
		return time.Time{}, invalid(field, "is not a time")
	}
	return t.AsTime(), nil
}

func areaOf(a *iwfv1.Area) (*geo.Area, error) {
	switch corners := len(a.GetCorners()); {
	case a == nil:
		return nil, nil
	case corners == 0 && a.GetCenter() == nil:
		return nil, invalid("area", "needs corners or a centre")
	case corners > maxCorners:
		return nil, invalid("area", "has more than %d corners", maxCorners)
	}
	return &geo.Area{
		Corners: convertAll(a.GetCorners(), pointOf), Center: pointOf(a.GetCenter()), Radius: a.GetRadiusM(), Start: a.GetStartDeg(), Sweep: a.GetSweepDeg(),
	}, nil
}

// queryOf audits what it refuses. The gateway audits the rest.
func (a *API) queryOf(ctx context.Context, r *iwfv1.HistoryQuery, limit int) (q iwf.Query, who subject, err error) {
	var errUser, errArea, errFrom, errTo, errLast error
	if strings.TrimSpace(r.GetUser()) != "" {
		who, errUser = a.subjectOf(ctx, r.GetUser())
	}
	q = iwf.Query{Target: who.target, ISSI: who.issi, Limit: limit}
	q.Area, errArea = areaOf(r.GetArea())
	q.From, errFrom = timeOf("from_time", r.GetFromTime())
	q.To, errTo = timeOf("to_time", r.GetToTime())
	if last := r.GetLast(); last > maxPage {
		errLast = invalid("last", "must be at most %d", maxPage)
	} else if last > 0 {
		q.Limit, q.Latest, q.Located = int(last), true, true
	}
	if err := cmp.Or(errUser, errArea, errFrom, errTo, errLast); err != nil {
		return q, who, a.record(ctx, "history", cmp.Or(fmt.Sprintf("%.300s", r.GetUser()), everyone), within("query", err))
	}
	return q, who, nil
}

func (a *API) findHistory(ctx context.Context, q iwf.Query, who subject) (iwf.Track, error) {
	track, err := a.o.Gateway.History(ctx, watcher(ctx), q)
	if err == nil && len(track.Entries) == 0 && who.unmapped != nil {
		err = who.unknown("no history of that user in that time")
	}
	return track, toStatus(err)
}

// QueryHistory implements HistoryService. A page's token is the time of its last entry, and how many have had that time.
func (a *API) QueryHistory(ctx context.Context, r *iwfv1.QueryHistoryRequest) (*iwfv1.QueryHistoryResponse, error) {
	size, err := pageSize(cmp.Or(r.GetPageSize(), maxPage))
	if err != nil {
		return nil, toStatus(err)
	}
	q, who, err := a.queryOf(ctx, r.GetQuery(), size)
	if err != nil {
		return nil, err
	}
	var after int64
	var had int
	if token := r.GetPageToken(); token != "" {
		if _, err := fmt.Sscanf(token, "%d.%d", &after, &had); err != nil || had < 0 || had > maxExport || q.Latest {
			return nil, toStatus(invalid("page_token", "is not one that this query gave"))
		}
		q.From, q.Limit = time.UnixMilli(after), q.Limit+had
	}
	track, err := a.findHistory(ctx, q, who)
	if err != nil {
		return nil, err
	}
	response := &iwfv1.QueryHistoryResponse{Withheld: track.Withheld}
	if r.GetPageToken() == "" {
		response.Gaps = convertAll(track.Gaps, gapMessage)
	}
	var lastTime int64
	var sameTime int
	for i := range track.Entries {
		e := &track.Entries[i]
		if at := e.Time().UnixMilli(); at != lastTime {
			lastTime, sameTime = at, 0
		}
		sameTime++
		if lastTime != after || sameTime > had {
			response.Entries = append(response.Entries, a.entryMessage(e))
		}
	}
	if track.More && !q.Latest {
		response.NextPageToken = fmt.Sprintf("%d.%d", lastTime, sameTime)
	}
	return response, nil
}

// ExportHistory implements HistoryService.
func (a *API) ExportHistory(r *iwfv1.ExportHistoryRequest, stream grpc.ServerStreamingServer[iwfv1.ExportHistoryResponse]) error {
	ctx := stream.Context()
	format, known := trackfile.FormatNamed(strings.ToLower(r.GetFormat()))
	if !known {
		return toStatus(invalid("format", "%.40q is not geojson, gpx or csv", r.GetFormat()))
	}
	q, who, err := a.queryOf(ctx, r.GetQuery(), maxExport)
	if err != nil {
		return err
	}
	track, err := a.findHistory(ctx, q, who)
	if err != nil {
		return err
	}
	if track.More && !q.Latest {
		return toStatus(fmt.Errorf("%w: a file takes %d entries, and those reach to %s: ask for a shorter time",
			iwf.ErrLimit, maxExport, track.Entries[maxExport-1].Time().UTC().Format(time.RFC3339)))
	}
	first := &iwfv1.ExportHistoryResponse{MediaType: format.MediaType, Gaps: convertAll(track.Gaps, gapMessage), Withheld: track.Withheld}
	if err := stream.Send(first); err != nil {
		return err
	}
	return toStatus(format.Write(pieces{stream}, trackfile.File{Track: track, Name: a.nameOf}))
}

// pieces sends what is written to it.
type pieces struct {
	stream grpc.ServerStreamingServer[iwfv1.ExportHistoryResponse]
}

func (p pieces) Write(data []byte) (int, error) {
	for piece := range slices.Chunk(data, pieceSize) {
		if err := p.stream.Send(&iwfv1.ExportHistoryResponse{Data: slices.Clone(piece)}); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (a *API) nameOf(target string) string {
	m, _ := a.o.Directory.ByID(target)
	return m.Name
}

func (a *API) entryMessage(e *iwf.Entry) *iwfv1.HistoryEntry {
	r := e.Report
	l := locationMessage(e.Target, e.ISSI, r)
	return &iwfv1.HistoryEntry{
		McId: l.McId, Issi: l.Issi, Name: a.nameOf(e.Target),
		Time: timestamppb.New(e.Time()), TimeExact: r.Exact, TimeUnknown: r.Time.IsZero(), ReceiveTime: l.ReceiveTime,
		Latitude: l.Latitude, Longitude: l.Longitude, UncertaintyM: l.UncertaintyM, AltitudeM: l.AltitudeM, AltitudeUncertaintyM: l.AltitudeUncertaintyM,
		SpeedKmh: l.SpeedKmh, HeadingDeg: l.HeadingDeg, ClimbKmh: l.ClimbKmh,
		Reason: l.Reason, Cause: l.Cause, Status: l.Status, Emergency: r.Emergency, Doubtful: r.Doubtful, Late: r.History,
	}
}

func gapMessage(g iwf.Gap) *iwfv1.HistoryGap {
	return &iwfv1.HistoryGap{FromTime: timestamppb.New(g.From), ToTime: timestamppb.New(g.To), Cause: validText(g.Cause), Lost: uint32(g.Lost)}
}

// GetHistoryStatus implements HistoryService.
func (a *API) GetHistoryStatus(context.Context, *iwfv1.GetHistoryStatusRequest) (*iwfv1.HistoryStatus, error) {
	if a.o.History == nil || !a.o.History.On() {
		return &iwfv1.HistoryStatus{}, nil
	}
	s := a.o.History.Status()
	return &iwfv1.HistoryStatus{
		Keep: durationMessage(s.Keep), Store: validText(s.Location), Up: s.LastError == "", LastError: validText(cmp.Or(s.LastError, s.SweepError)),
		Spooled: uint32(s.Spooled), Written: s.Written, Lost: s.Lost,
	}, nil
}
