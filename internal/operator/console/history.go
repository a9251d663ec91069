package console

import (
	"context"
	"net/http"
	"strings"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

func (r route) isOfHistory() bool {
	return strings.HasPrefix(r.method, "/"+iwfv1.HistoryService_ServiceDesc.ServiceName+"/")
}

func (c *console) keepsHistory(ctx context.Context) bool {
	s, err := c.API.GetHistoryStatus(ctx, new(iwfv1.GetHistoryStatusRequest))
	return err != nil || s.GetKeep() != nil // a query will then say what is wrong
}

// exportHistory answers with the file itself.
func (c *console) exportHistory(w http.ResponseWriter, r *http.Request) error {
	in := new(iwfv1.ExportHistoryRequest)
	if err := readMessage(w, r, in); err != nil {
		return err
	}
	begun := false
	err := c.API.ExportHistory(in, &inProcess[iwfv1.ExportHistoryRequest, iwfv1.ExportHistoryResponse]{
		ctx: r.Context(),
		send: func(piece *iwfv1.ExportHistoryResponse) error {
			if !begun {
				w.Header().Set("Content-Type", piece.GetMediaType())
			}
			begun = true
			_, err := w.Write(piece.GetData())
			return err
		},
	})
	if err != nil && begun {
		// Half a track must not be saved as a whole one.
		panic(http.ErrAbortHandler)
	}
	return err
}
