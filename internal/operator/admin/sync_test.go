package admin_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// sendFile imports a file in pieces.
func sendFile(t *testing.T, c *client.Client, data []byte, first *iwfv1.ImportMappingsRequest) (*iwfv1.ImportMappingsResponse, error) {
	stream := testenv.Value(c.ImportMappings(t.Context()))
	_ = stream.Send(first) // CloseAndRecv has the reason for a failure
	for piece := range slices.Chunk(data, 1000) {
		_ = stream.Send(&iwfv1.ImportMappingsRequest{File: piece})
	}
	return stream.CloseAndRecv()
}

func TestASyncRemovesOnlyTheLeaversThatWereShown(t *testing.T) {
	_, g, c := start(t)
	list := []byte("mc_id,issi\n" + engine + ",2002\n")
	sync := func(dryRun bool, terms *iwfv1.Sync) (*iwfv1.ImportMappingsResponse, error) {
		return sendFile(t, c, list, &iwfv1.ImportMappingsRequest{ValidateOnly: dryRun, Sync: terms})
	}
	shown := testenv.Value(sync(true, new(iwfv1.Sync))).GetLeavers()
	if len(shown.GetMappings()) != 1 || shown.GetMappings()[0].GetMcId() != medic || !shown.GetTooMany() {
		t.Errorf("shown %v", shown)
	}
	wantCode(t, failure(sync(false, new(iwfv1.Sync))), codes.ResourceExhausted, "remove 1 of 2")
	g.Map("sip:newcomer@example.org", 2003)
	wantCode(t, failure(sync(false, &iwfv1.Sync{Force: true, Etag: shown.GetEtag()})), codes.Aborted, "no longer those that were shown")
	if m, _ := g.Directory.ByISSI(2002); g.Directory.Len() != 3 || m.MCID != medic {
		t.Fatalf("a refused sync left %d mappings, and %+v", g.Directory.Len(), m)
	}
	testenv.Value(sync(false, &iwfv1.Sync{Force: true}))
	if m, _ := g.Directory.ByISSI(2002); g.Directory.Len() != 1 || m.MCID != engine {
		t.Errorf("it left %d mappings, and %+v", g.Directory.Len(), m)
	}
}

func TestAWorkbookIsTakenInPieces(t *testing.T) {
	_, _, c := start(t)
	data := testenv.Value(os.ReadFile("../mapcsv/testdata/openpyxl.xlsx"))
	r := testenv.Value(sendFile(t, c, data, new(iwfv1.ImportMappingsRequest)))
	if r.GetApplied() || len(r.GetWarnings()) != 1 || len(r.GetErrors()) != 2 || !strings.Contains(r.GetErrors()[0].GetMessage(), "no home network") {
		t.Errorf("got %v", r)
	}
	wantCode(t, failure(sendFile(t, c, data, &iwfv1.ImportMappingsRequest{Sheet: "West"})), codes.InvalidArgument, `no sheet "West"`)
	wantCode(t, failure(sendFile(t, c, data[:3000], new(iwfv1.ImportMappingsRequest))), codes.InvalidArgument, "cut short")
	wantField(t, failure(sendFile(t, c, data, &iwfv1.ImportMappingsRequest{Rows: []*iwfv1.ImportRow{{}}})), "file")
}
