package console

import (
	"errors"
	"io"
	"net/http"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/mapcsv"
)

// imported is what an import did, or would do.
type imported struct {
	Applied   bool       `json:"applied"`
	Created   int32      `json:"created"`
	Updated   int32      `json:"updated"`
	Unchanged int32      `json:"unchanged"`
	Errors    []rowError `json:"errors"`
	Warnings  []string   `json:"warnings"`
}

type rowError struct {
	Line    int    `json:"line"`
	Message string `json:"message"`
}

// importCSV takes a CSV file or a workbook as the request's body. With ?validate_only it changes nothing.
func (c *console) importCSV(w http.ResponseWriter, r *http.Request) error {
	file, err := readFile(w, r)
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	request := &iwfv1.ImportMappingsRequest{File: file, Sheet: r.URL.Query().Get("sheet"), ValidateOnly: r.URL.Query().Has("validate_only")}
	return c.API.ImportMappings(&inProcess[iwfv1.ImportMappingsRequest, iwfv1.ImportMappingsResponse]{
		ctx: r.Context(), pending: request,
		send: func(response *iwfv1.ImportMappingsResponse) error {
			writeJSON(w, http.StatusOK, outcomeOf(response))
			return nil
		},
	})
}

func readFile(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	// A connection that has no deadlines is read without one.
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(fileTimeout))
	data, err := mapcsv.Load(r.Body)
	if err != nil {
		// A browser that is cut off while it sends shows a network error, and not the reason.
		_, _ = io.CopyN(io.Discard, r.Body, maxFile)
		return nil, err
	}
	_ = control.SetReadDeadline(time.Time{})
	if len(data) == 0 {
		return nil, errors.New("the file is empty")
	}
	return data, nil
}

func outcomeOf(r *iwfv1.ImportMappingsResponse) imported {
	outcome := imported{
		Applied: r.GetApplied(), Created: r.GetCreated(), Updated: r.GetUpdated(), Unchanged: r.GetUnchanged(),
		Errors: []rowError{}, Warnings: append([]string{}, r.GetWarnings()...),
	}
	for _, e := range r.GetErrors() {
		outcome.Errors = append(outcome.Errors, rowError{int(e.GetLine()), e.GetMessage()})
	}
	return outcome
}

func (c *console) exportCSV(w http.ResponseWriter, r *http.Request) error {
	var mappings []idmap.Mapping
	err := c.API.ExportMappings(new(iwfv1.ExportMappingsRequest), &inProcess[iwfv1.ExportMappingsRequest, iwfv1.ExportMappingsResponse]{
		ctx: r.Context(),
		send: func(batch *iwfv1.ExportMappingsResponse) error {
			for _, message := range batch.GetMappings() {
				m, err := admin.MappingOf(message)
				if err != nil {
					return err
				}
				mappings = append(mappings, m)
			}
			return nil
		},
	})
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	// This fails only when the browser has gone.
	_ = mapcsv.Write(w, mappings)
	return nil
}
