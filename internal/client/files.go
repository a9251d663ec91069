package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/protobuf/types/known/fieldmaskpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/mapcsv"
)

const (
	rowsPerMessage = 1000
	// rowsPerNote is how often a long import tells of its progress.
	rowsPerNote = 100_000
)

// ImportCSV imports a file's rows, all or none. The result names every bad row,
// whether it cannot be read or the gateway refuses it. Progress and warnings go to note.
func (c *Client) ImportCSV(ctx context.Context, data []byte, dryRun bool, note func(string)) (*iwfv1.ImportMappingsResponse, error) {
	noted := 0
	file, err := mapcsv.Read(data, func(rows int, share float64) {
		if rows-noted >= rowsPerNote {
			noted = rows
			note(fmt.Sprintf("read %d rows (%.0f%%)", rows, 100*share))
		}
	})
	if err != nil {
		return nil, err
	}
	for _, warning := range file.Warnings {
		note("warning: " + warning)
	}
	stream, err := c.ImportMappings(ctx)
	if err != nil {
		return nil, err
	}
	columns := new(fieldmaskpb.FieldMask)
	for _, column := range file.Columns {
		columns.Paths = append(columns.Paths, string(column))
	}
	// If Send fails, CloseAndRecv has the reason.
	err = stream.Send(&iwfv1.ImportMappingsRequest{ValidateOnly: dryRun || len(file.Problems) > 0, UpdateMask: columns})
	for sent, all := 0, len(file.Mappings); sent < all && err == nil; {
		request := new(iwfv1.ImportMappingsRequest)
		for end := min(sent+rowsPerMessage, all); sent < end; sent++ {
			request.Rows = append(request.Rows, &iwfv1.ImportRow{Line: int32(file.Lines[sent]), Mapping: admin.MappingMessage(file.Mappings[sent])})
		}
		if err = stream.Send(request); all > rowsPerNote && (sent%rowsPerNote == 0 || sent == all) {
			note(fmt.Sprintf("sent %d of %d rows", sent, all))
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	result, err := stream.CloseAndRecv()
	if err != nil || len(file.Problems) == 0 {
		return result, err
	}
	bad := result.GetErrors()
	for _, p := range file.Problems {
		bad = append(bad, &iwfv1.RowError{Line: int32(p.Line), Message: p.Message})
	}
	slices.SortStableFunc(bad, func(a, b *iwfv1.RowError) int { return cmp.Compare(a.GetLine(), b.GetLine()) })
	return &iwfv1.ImportMappingsResponse{Errors: bad}, nil
}

// ExportCSV writes every single mapping. It writes nothing unless it got them all.
func (c *Client) ExportCSV(ctx context.Context, w io.Writer) error {
	stream, err := c.ExportMappings(ctx, &iwfv1.ExportMappingsRequest{})
	if err != nil {
		return err
	}
	var all []idmap.Mapping
	err = Each(stream, func(r *iwfv1.ExportMappingsResponse) error {
		for _, message := range r.GetMappings() {
			m, err := admin.MappingOf(message)
			if err != nil {
				return err
			}
			all = append(all, m)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return mapcsv.Write(w, all)
}

// BackupTo writes a backup of the gateway's store.
func (c *Client) BackupTo(ctx context.Context, w io.Writer) error {
	stream, err := c.Backup(ctx, &iwfv1.BackupRequest{})
	if err != nil {
		return err
	}
	return Each(stream, func(piece *iwfv1.BackupResponse) error {
		_, err := w.Write(piece.GetData())
		return err
	})
}

// RestoreFrom replaces what the gateway's store holds with a backup.
func (c *Client) RestoreFrom(ctx context.Context, r io.Reader) (*iwfv1.RestoreResponse, error) {
	ctx, abandon := context.WithCancel(ctx)
	defer abandon()
	stream, err := c.Restore(ctx)
	if err != nil {
		return nil, err
	}
	for {
		piece, err := io.ReadAll(io.LimitReader(r, admin.PieceSize))
		if err != nil {
			return nil, err
		}
		if len(piece) == 0 || stream.Send(&iwfv1.RestoreRequest{Data: piece}) != nil {
			return stream.CloseAndRecv()
		}
	}
}
