package console

import (
	"context"
	"encoding/json"
	"net/http"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/groupcsv"
)

func (c *console) groupRoutes() []route {
	return []route{
		{iwfv1.GroupService_ListGroups_FullMethodName, unary(c.API.ListGroups)},
		{iwfv1.GroupService_GetGroup_FullMethodName, unary(c.API.GetGroup)},
		{iwfv1.GroupService_CreateGroup_FullMethodName, unary(c.API.CreateGroup)},
		{iwfv1.GroupService_UpdateGroup_FullMethodName, unary(c.API.UpdateGroup)},
		{iwfv1.GroupService_DeleteGroup_FullMethodName, unary(c.API.DeleteGroup)},
		{iwfv1.GroupService_ImportGroups_FullMethodName, c.importGroups},
		{iwfv1.GroupService_ExportGroups_FullMethodName, c.exportGroups},
		{iwfv1.GroupService_LocateGroup_FullMethodName, c.locateGroup},
	}
}

// importGroups takes the file as the request's body. With ?validate_only it changes nothing.
func (c *console) importGroups(w http.ResponseWriter, r *http.Request) error {
	file, err := readBody(w, r, groupcsv.MaxSize, fileTimeout)
	if err != nil {
		return err
	}
	return c.API.ImportGroups(&inProcess[iwfv1.ImportGroupsRequest, iwfv1.ImportGroupsResponse]{
		ctx: r.Context(), pending: &iwfv1.ImportGroupsRequest{Data: file, ValidateOnly: r.URL.Query().Has("validate_only")},
		send: func(result *iwfv1.ImportGroupsResponse) error {
			body, err := asJSON.Marshal(result)
			if err == nil {
				writeJSON(w, http.StatusOK, json.RawMessage(body))
			}
			return err
		},
	})
}

func (c *console) exportGroups(w http.ResponseWriter, r *http.Request) error {
	var file []byte
	err := c.API.ExportGroups(new(iwfv1.ExportGroupsRequest), &inProcess[iwfv1.ExportGroupsRequest, iwfv1.ExportGroupsResponse]{
		ctx: r.Context(),
		send: func(piece *iwfv1.ExportGroupsResponse) error {
			file = append(file, piece.GetData()...)
			return nil
		},
	})
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	_, _ = w.Write(file) // this fails only when the browser has gone
	return nil
}

func (c *console) locateGroup(w http.ResponseWriter, r *http.Request) error {
	in := new(iwfv1.LocateGroupRequest)
	if err := readMessage(w, r, in); err != nil {
		return err
	}
	stream(w, r, func(ctx context.Context, out *frames) error {
		return c.API.LocateGroup(in, &inProcess[iwfv1.LocateGroupRequest, iwfv1.LocateGroupResponse]{
			ctx: ctx, send: func(answer *iwfv1.LocateGroupResponse) error { return out.send(answer, false) },
		})
	})
	return nil
}
