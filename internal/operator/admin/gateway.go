package admin

import (
	"bufio"
	"context"
	"slices"

	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// PieceSize is the most bytes of a backup in one message.
const PieceSize = 256 << 10

// GetStatus implements GatewayService.
func (a *API) GetStatus(context.Context, *iwfv1.GetStatusRequest) (*iwfv1.Status, error) {
	stats := a.o.Gateway.Stats()
	s := &iwfv1.Status{StartTime: timeMessage(a.started), Issi: uint32(a.o.ISSI), Totals: a.totals(stats), Profiles: a.o.Profiles()}
	s.Queues = convertAll(stats.Sinks, func(q iwf.SinkStats) *iwfv1.QueueStatus {
		return &iwfv1.QueueStatus{
			Name: q.Name, Depth: uint32(q.QueuedPositions + q.QueuedEvents + q.QueuedEmergencies),
			Delivered: q.Delivered, Collapsed: q.Superseded, Dropped: q.Dropped + q.Rejected, LastError: validText(q.LastError),
		}
	})
	s.Mcc, s.Mnc = a.o.Home.MCC, a.o.Home.MNC
	a.o.Describe(s)
	s.Warnings = slices.Concat(s.Warnings, a.groupWarnings())
	for _, b := range s.Bearers {
		b.LastError, b.Registration = validText(b.LastError), validText(b.Registration)
	}
	for _, p := range s.Peers {
		p.LastError = validText(p.LastError)
		if r := p.LastRefusal; r != nil {
			r.Reason, r.Warning, r.Advice = validText(r.Reason), validText(r.Warning), validText(r.Advice)
		}
	}
	s.Warnings = convertAll(s.Warnings, validText)
	return s, nil
}

func (a *API) totals(s iwf.Stats) *iwfv1.Totals {
	return &iwfv1.Totals{
		Mappings: uint32(a.o.Directory.Len()), Ranges: uint32(len(a.o.Directory.Ranges())),
		Subscriptions: uint32(s.Subscriptions), Targets: uint32(s.Targets), Polled: uint32(s.Polled), Absent: uint32(s.Absent),
		PendingRequests: uint32(s.PendingRequests), Reports: s.Reports, EmergencyReports: s.Emergencies,
		UnmappedReports: s.Unmapped, OverRateReports: s.OverRate,
		OpenEmergencies: uint32(s.OpenEmergencies), UndeliveredEmergencies: uint32(s.UndeliveredEmergencies),
	}
}

// Backup implements GatewayService.
func (a *API) Backup(_ *iwfv1.BackupRequest, stream grpc.ServerStreamingServer[iwfv1.BackupResponse]) error {
	w := bufio.NewWriterSize(backupWriter{stream}, PieceSize)
	err := a.o.Backup(stream.Context(), w)
	if err == nil {
		err = w.Flush()
	}
	return a.record(stream.Context(), "backup", everyone, err)
}

type backupWriter struct {
	stream grpc.ServerStreamingServer[iwfv1.BackupResponse]
}

func (w backupWriter) Write(data []byte) (n int, err error) {
	for piece := range slices.Chunk(data, PieceSize) {
		if err := w.stream.Send(&iwfv1.BackupResponse{Data: slices.Clone(piece)}); err != nil {
			return n, err
		}
		n += len(piece)
	}
	return n, nil
}

// Restore implements GatewayService.
func (a *API) Restore(stream grpc.ClientStreamingServer[iwfv1.RestoreRequest, iwfv1.RestoreResponse]) error {
	ctx := stream.Context()
	if err := a.record(ctx, "restore", everyone, a.o.Restore(ctx, &restoreReader{stream: stream})); err != nil {
		return err
	}
	a.refresh(ctx)
	return stream.SendAndClose(&iwfv1.RestoreResponse{Totals: a.totals(a.o.Gateway.Stats())})
}

type restoreReader struct {
	stream grpc.ClientStreamingServer[iwfv1.RestoreRequest, iwfv1.RestoreResponse]
	rest   []byte
}

func (r *restoreReader) Read(into []byte) (int, error) {
	for len(r.rest) == 0 {
		piece, err := r.stream.Recv()
		if err != nil {
			return 0, err
		}
		r.rest = piece.GetData()
	}
	n := copy(into, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
