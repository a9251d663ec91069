package admin

import (
	"cmp"
	"iter"
	"slices"

	"google.golang.org/protobuf/types/known/fieldmaskpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

// ImportRequests returns the messages that import a file: at least one. The good
// rows of a bad file are still checked, so that every fault shows at once.
func ImportRequests(file *mapcsv.File, dryRun bool, sync *iwfv1.Sync) iter.Seq[*iwfv1.ImportMappingsRequest] {
	return func(yield func(*iwfv1.ImportMappingsRequest) bool) {
		request := &iwfv1.ImportMappingsRequest{
			ValidateOnly: dryRun || len(file.Problems) > 0,
			Sync:         sync,
			UpdateMask:   &fieldmaskpb.FieldMask{Paths: convertAll(file.Columns, func(c mapcsv.Column) string { return string(c) })},
		}
		for i, m := range file.Mappings {
			if len(request.Rows) == batchSize {
				if !yield(request) {
					return
				}
				request = new(iwfv1.ImportMappingsRequest)
			}
			request.Rows = append(request.Rows, &iwfv1.ImportRow{Line: int32(file.Lines[i]), Mapping: MappingMessage(m)})
		}
		yield(request)
	}
}

// ImportResult adds to the answer to ImportRequests the rows that could not be read.
func ImportResult(file *mapcsv.File, answer *iwfv1.ImportMappingsResponse) *iwfv1.ImportMappingsResponse {
	if len(file.Problems) == 0 {
		return answer
	}
	bad := append(convertAll(file.Problems, func(p mapcsv.Problem) *iwfv1.RowError {
		return &iwfv1.RowError{Line: int32(p.Line), Message: p.Message}
	}), answer.GetErrors()...)
	slices.SortStableFunc(bad, byLine)
	return &iwfv1.ImportMappingsResponse{Errors: bad}
}

func byLine(a, b *iwfv1.RowError) int { return cmp.Compare(a.GetLine(), b.GetLine()) }

// Exported gathers the messages of an export, for mapcsv.Write.
type Exported []idmap.Mapping

// Add takes the next message.
func (e *Exported) Add(r *iwfv1.ExportMappingsResponse) error {
	for _, message := range r.GetMappings() {
		m, err := MappingOf(message)
		if err != nil {
			return err
		}
		*e = append(*e, m)
	}
	return nil
}
