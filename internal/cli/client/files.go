package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

// rowsPerNote is how often a long import tells of its progress.
const rowsPerNote = 100_000

// ImportCSV is ReadList, then ImportList with no sync.
func (c *Client) ImportCSV(ctx context.Context, data []byte, dryRun bool, note func(string)) (*iwfv1.ImportMappingsResponse, error) {
	file, err := c.ReadList(ctx, data, "", note)
	if err != nil {
		return nil, err
	}
	return c.ImportList(ctx, file, dryRun, nil, note)
}

// ReadList reads a CSV file or a workbook as the gateway would. Progress and warnings go to note.
func (c *Client) ReadList(ctx context.Context, data []byte, sheet string, note func(string)) (*mapcsv.File, error) {
	noted := 0
	o := &mapcsv.Options{Sheet: sheet, Progress: func(rows int, share float64) {
		if rows-noted >= rowsPerNote {
			noted = rows
			note(fmt.Sprintf("read %d rows (%.0f%%)", rows, 100*share))
		}
	}}
	// Without a gateway to ask, a file that cannot be read at all still gets its own error.
	status, errStatus := c.GetStatus(ctx, new(iwfv1.GetStatusRequest))
	o.Home = mapcsv.Network{MCC: status.GetMcc(), MNC: status.GetMnc()}
	file, err := mapcsv.Read(data, o)
	if err := cmp.Or(err, errStatus); err != nil {
		return nil, err
	}
	for _, warning := range file.Warnings {
		note("warning: " + warning)
	}
	return file, nil
}

// ImportList imports a file's rows, all or none. The result names every bad row,
// whether it cannot be read or the gateway refuses it. sync may be nil.
func (c *Client) ImportList(ctx context.Context, file *mapcsv.File, dryRun bool, sync *iwfv1.Sync, note func(string)) (*iwfv1.ImportMappingsResponse, error) {
	stream, err := c.ImportMappings(ctx)
	if err != nil {
		return nil, err
	}
	sent, all := 0, len(file.Mappings)
	for request := range admin.ImportRequests(file, dryRun, sync) {
		// At io.EOF the gateway has ended the call, and CloseAndRecv has the reason.
		if err := stream.Send(request); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		sent += len(request.GetRows())
		if all > rowsPerNote && (sent%rowsPerNote == 0 || sent == all) {
			note(fmt.Sprintf("sent %d of %d rows", sent, all))
		}
	}
	if all > rowsPerNote && sent == all {
		note("waiting for the gateway, which takes them all at once")
	}
	answer, err := stream.CloseAndRecv()
	if err != nil {
		return nil, err
	}
	return admin.ImportResult(file, answer), nil
}

// ExportCSV writes every single mapping. It writes nothing unless it got them all.
func (c *Client) ExportCSV(ctx context.Context, w io.Writer) error {
	stream, err := c.ExportMappings(ctx, &iwfv1.ExportMappingsRequest{})
	if err != nil {
		return err
	}
	var all admin.Exported
	if err := Each(stream, all.Add); err != nil {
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
		if len(piece) == 0 {
			return stream.CloseAndRecv()
		}
		if err := stream.Send(&iwfv1.RestoreRequest{Data: piece}); err != nil {
			return stream.CloseAndRecv() // it has the reason
		}
	}
}
