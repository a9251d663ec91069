package admin

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"google.golang.org/grpc"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// upload is an import as it was received.
type upload struct {
	rows   []idmap.Mapping
	lines  []int32
	bad    []*iwfv1.RowError
	fields mask
	dryRun bool
	// count is the rows so far, good and bad.
	count    int32
	warnings []string
	// sync is nil unless the rows are the whole list, and removed is then what that takes away.
	sync    *iwfv1.Sync
	removed removals
}

// approval returns what Directory.Sync asks about the leavers, or nil if there are to be none.
func (u *upload) approval(dryRun bool) func([]idmap.Mapping, int) error {
	if u.sync == nil {
		return nil
	}
	return func(leavers []idmap.Mapping, of int) error {
		u.removed = removals{leavers, of}
		if dryRun {
			return nil
		}
		return u.removed.check(u.sync)
	}
}

// ImportMappings implements MappingService.
func (a *API) ImportMappings(stream grpc.ClientStreamingServer[iwfv1.ImportMappingsRequest, iwfv1.ImportMappingsResponse]) error {
	ctx := stream.Context()
	u, err := a.receiveRows(stream)
	if err != nil {
		return a.record(ctx, "import", "", err)
	}
	a.refresh(ctx)
	changed := a.merge(u)
	dryRun := u.dryRun || len(u.bad) > 0
	counts, err := a.o.Directory.Sync(ctx, u.rows, dryRun, u.approval(dryRun))
	if rows, ok := errors.AsType[*idmap.ImportError](err); ok {
		u.reject(rows.Rows)
	} else if err != nil {
		return a.record(ctx, "import", "", err)
	}

	result := &iwfv1.ImportMappingsResponse{Errors: u.bad, Warnings: u.warnings, Applied: !u.dryRun && len(u.bad) == 0}
	if len(u.bad) == 0 {
		result.Created, result.Updated, result.Unchanged = int32(counts.Created), int32(counts.Updated), int32(counts.Unchanged)
	}
	if len(u.bad) == 0 && u.sync != nil {
		result.Leavers = u.removed.message()
	}
	if !u.dryRun {
		a.auditImport(ctx, u, changed, result)
	}
	return stream.SendAndClose(result)
}

func (a *API) receiveRows(stream grpc.ClientStreamingServer[iwfv1.ImportMappingsRequest, iwfv1.ImportMappingsResponse]) (*upload, error) {
	u := new(upload)
	var pieces [][]byte
	size, sheet := 0, ""
	for {
		r, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF) && size > 0:
			return u, a.addFile(u, pieces, sheet)
		case errors.Is(err, io.EOF):
			return u, nil
		case err != nil:
			return nil, err
		case len(r.GetFile()) > 0:
			pieces, size = append(pieces, r.GetFile()), size+len(r.GetFile())
		}
		if size > mapcsv.MaxSize {
			return nil, fmt.Errorf("%w: a file may have %d MiB", iwf.ErrLimit, mapcsv.MaxSize>>20)
		}
		sheet = cmp.Or(r.GetSheet(), sheet)
		if err := a.addRows(u, r); err != nil {
			return nil, err
		}
		if size > 0 && (u.count > 0 || u.fields != nil) {
			return nil, invalid("file", "takes the place of rows and update_mask")
		}
	}
}

func (a *API) addRows(u *upload, r *iwfv1.ImportMappingsRequest) (err error) {
	u.dryRun, u.sync = u.dryRun || r.GetValidateOnly(), cmp.Or(r.GetSync(), u.sync)
	if r.GetUpdateMask() != nil {
		if u.fields, err = maskOf(r.GetUpdateMask()); err != nil {
			return err
		}
	}
	profiles := a.o.Profiles()
	for _, row := range r.GetRows() {
		u.count++
		if u.count > mapcsv.MaxRows {
			return fmt.Errorf("%w: an import may have %d rows", iwf.ErrLimit, mapcsv.MaxRows)
		}
		line := cmp.Or(row.GetLine(), u.count)
		m, err := MappingOf(row.GetMapping())
		if err = cmp.Or(err, a.admissible(m, profiles)); err != nil {
			u.bad = append(u.bad, &iwfv1.RowError{Line: line, Message: err.Error()})
			continue
		}
		u.rows, u.lines = append(u.rows, m), append(u.lines, line)
	}
	return nil
}

// fileError is a file that cannot be read at all.
type fileError struct{ error }

func (fileError) Is(target error) bool { return target == iwf.ErrInvalid }

func (a *API) addFile(u *upload, pieces [][]byte, sheet string) error {
	data := pieces[0]
	if len(pieces) > 1 {
		data = bytes.Join(pieces, nil)
	}
	clear(pieces)
	file, err := mapcsv.Read(data, &mapcsv.Options{Home: a.o.Home, Sheet: sheet})
	if err != nil {
		return fileError{errors.New(validText(err.Error()))}
	}
	for r := range ImportRequests(file, u.dryRun, u.sync) {
		if err := a.addRows(u, r); err != nil {
			return err
		}
	}
	u.warnings, u.bad = convertAll(file.Warnings, validText), ImportResult(file, &iwfv1.ImportMappingsResponse{Errors: u.bad}).GetErrors()
	return nil
}

// rowChange is a row that differs from what is stored, and the ISSI that its user had.
type rowChange struct {
	row int32
	had idmap.ISSI
}

// merge fills in what the rows leave to the stored mappings, and returns the rows that change something.
func (a *API) merge(u *upload) (changed []rowChange) {
	for i := range u.rows {
		m := &u.rows[i]
		id, err := idmap.Normalize(m.MCID)
		if err != nil {
			continue
		}
		m.MCID, m.Home = id, cmp.Or(m.Home, idmap.HomeTETRA)
		old, exists := a.o.Directory.ByID(id)
		if exists && u.fields != nil {
			*m = u.fields.apply(old, *m)
		}
		if _, ruled := a.o.Directory.RangeOf(old.ISSI); ruled || *m != old {
			changed = append(changed, rowChange{int32(i), old.ISSI})
		}
	}
	return changed
}

func (u *upload) reject(rows []idmap.RowError) {
	for _, r := range rows {
		message := r.Err.Error()
		if r.Other >= 0 {
			message += fmt.Sprintf(" on line %d", u.lines[r.Other])
		}
		u.bad = append(u.bad, &iwfv1.RowError{Line: u.lines[r.Row], Message: message})
	}
	slices.SortStableFunc(u.bad, byLine)
}

func (a *API) auditImport(ctx context.Context, u *upload, changed []rowChange, result *iwfv1.ImportMappingsResponse) {
	if !result.Applied {
		_ = a.record(ctx, "import", "", fmt.Errorf("%w: %d bad rows", iwf.ErrInvalid, len(u.bad)))
		return
	}
	_ = a.record(ctx, "import", "", nil, slog.Int("created", int(result.Created)), slog.Int("updated", int(result.Updated)),
		slog.Int("removed", len(u.removed.leavers)))
	for _, m := range u.removed.leavers {
		_ = a.record(ctx, "delete-mapping", m.MCID, nil, auditValue("before", m))
	}
	for _, c := range changed {
		m := u.rows[c.row]
		_ = a.record(ctx, "import-mapping", m.MCID, nil, auditValue("before", idmap.Mapping{ISSI: c.had}), auditValue("after", m))
	}
}

// ExportMappings implements MappingService.
func (a *API) ExportMappings(_ *iwfv1.ExportMappingsRequest, stream grpc.ServerStreamingServer[iwfv1.ExportMappingsResponse]) error {
	a.refresh(stream.Context())
	if err := a.record(stream.Context(), "export", "", nil); err != nil {
		return err
	}
	var batch []*iwfv1.Mapping
	for m := range a.o.Directory.After(0) {
		if len(batch) == batchSize {
			if err := stream.Send(&iwfv1.ExportMappingsResponse{Mappings: batch}); err != nil {
				return err
			}
			batch = nil
		}
		batch = append(batch, MappingMessage(m))
	}
	return stream.Send(&iwfv1.ExportMappingsResponse{Mappings: batch})
}
