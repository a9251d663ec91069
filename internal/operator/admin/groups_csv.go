package admin

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/groupcsv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

type groupUpload = grpc.ClientStreamingServer[iwfv1.ImportGroupsRequest, iwfv1.ImportGroupsResponse]

// ImportGroups implements GroupService.
func (a *API) ImportGroups(stream groupUpload) error {
	ctx := stream.Context()
	file, dryRun, err := a.receiveGroups(stream)
	var result *iwfv1.ImportGroupsResponse
	if err == nil {
		err = a.changeGroups(ctx, func() (err error) {
			result, err = a.importGroups(ctx, file, dryRun)
			return err
		})
	}
	switch {
	case err != nil:
		return a.record(ctx, "import-groups", everyone, err)
	case len(result.GetErrors()) > 0 && !dryRun:
		_ = a.record(ctx, "import-groups", everyone, fmt.Errorf("%w: %d bad rows", iwf.ErrInvalid, len(result.GetErrors())))
	}
	return stream.SendAndClose(result)
}

func (a *API) receiveGroups(stream groupUpload) (file *groupcsv.File, dryRun bool, err error) {
	var data []byte
	for first := true; ; first = false {
		piece, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, false, err
		}
		data, dryRun = append(data, piece.GetData()...), dryRun || first && piece.GetValidateOnly()
		if len(data) > groupcsv.MaxSize {
			return nil, false, fmt.Errorf("%w: the file is over %d MiB", iwf.ErrLimit, groupcsv.MaxSize>>20)
		}
	}
	if file, err = groupcsv.Read(data, a.o.Home); err != nil {
		return nil, false, invalid("file", "%v", err)
	}
	return file, dryRun, nil
}

func (a *API) importGroups(ctx context.Context, file *groupcsv.File, dryRun bool) (*iwfv1.ImportGroupsResponse, error) {
	var bad []*iwfv1.RowError
	for _, p := range file.Problems {
		bad = append(bad, &iwfv1.RowError{Line: int32(p.Line), Message: validText(p.Message)})
	}
	groups := file.Over(a.o.Gateway.Group)
	for i, err := range a.o.Gateway.CheckGroups(groups) {
		if err := errors.Join(err, a.checkGSSI(groups[i])); err != nil {
			bad = append(bad, &iwfv1.RowError{Line: int32(file.Lines[i]), Message: err.Error()})
		}
	}
	slices.SortStableFunc(bad, byLine)
	result := &iwfv1.ImportGroupsResponse{Errors: bad, Warnings: convertAll(file.Warnings, validText)}
	if len(bad) > 0 {
		return result, nil
	}
	var changed []iwf.Group
	for _, g := range groups {
		g, _ = g.Normalize() // it was checked
		switch old, exists := a.o.Gateway.Group(g.ID); {
		case !exists:
			result.Created, changed = result.Created+1, append(changed, g)
		case groupETag(old) != groupETag(g):
			result.Updated, changed = result.Updated+1, append(changed, g)
		default:
			result.Unchanged++
		}
	}
	if dryRun {
		return result, nil
	}
	if err := a.o.Gateway.SetGroups(ctx, changed...); err != nil {
		return nil, err
	}
	for _, g := range changed {
		_ = a.recordGroup(ctx, "import-groups", g.ID, g, nil)
	}
	result.Applied = true
	return result, nil
}

// ExportGroups implements GroupService.
func (a *API) ExportGroups(_ *iwfv1.ExportGroupsRequest, stream grpc.ServerStreamingServer[iwfv1.ExportGroupsResponse]) error {
	a.refreshGroups(stream.Context())
	var file bytes.Buffer
	if err := groupcsv.Write(&file, a.o.Gateway.Groups()); err != nil {
		return toStatus(err)
	}
	for piece := range slices.Chunk(file.Bytes(), PieceSize) {
		if err := stream.Send(&iwfv1.ExportGroupsResponse{Data: piece}); err != nil {
			return err
		}
	}
	return nil
}
