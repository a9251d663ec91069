package admin_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/cli/client"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin/admintest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestAMappingsLife(t *testing.T) {
	ctx, g, c := start(t)
	const patrol = "sip:Patrol@tetra.example.org"
	created := testenv.Value(c.CreateMapping(ctx, &iwfv1.CreateMappingRequest{Mapping: &iwfv1.Mapping{
		McId: "SIP:Patrol@TETRA.example.org", Issi: 2003, Profile: "lrrp", Name: "Patrol 12", Talker: "on", Address: "10.0.7.211",
	}}))
	want := &iwfv1.Mapping{McId: patrol, Issi: 2003, Home: "tetra", Profile: "lrrp", Name: "Patrol 12", Talker: "on", Address: "10.0.7.211", Etag: created.GetEtag()}
	if got := testenv.Value(c.GetMapping(ctx, &iwfv1.GetMappingRequest{User: "2003"})); !proto.Equal(got, want) || got.GetEtag() == "" {
		t.Fatalf("got %v, want %v", got, want)
	}

	swapped := testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{Mapping: &iwfv1.Mapping{McId: patrol, Issi: 2044, Etag: created.GetEtag()}}))
	if swapped.GetIssi() != 2044 || swapped.GetName() != "Patrol 12" {
		t.Errorf("without a mask, the fields that are set change: %v", swapped)
	}
	stale := &iwfv1.UpdateMappingRequest{User: patrol, Mapping: &iwfv1.Mapping{Name: "late", Etag: created.GetEtag()}}
	wantCode(t, failure(c.UpdateMapping(ctx, stale)), codes.Aborted, "changed since")
	cleared := testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: "2044", UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"name"}}}))
	if cleared.GetName() != "" || cleared.GetProfile() != "lrrp" {
		t.Errorf("a mask clears its fields only: %v", cleared)
	}

	wantCode(t, failure(c.DeleteMapping(ctx, &iwfv1.DeleteMappingRequest{User: patrol, Etag: swapped.GetEtag()})), codes.Aborted, "")
	testenv.Value(c.DeleteMapping(ctx, &iwfv1.DeleteMappingRequest{User: patrol, Etag: cleared.GetEtag()}))
	wantCode(t, failure(c.GetMapping(ctx, &iwfv1.GetMappingRequest{User: patrol})), codes.NotFound, patrol)

	wantAudit(t, g, "create-mapping anonymous "+patrol+" ok", "update-mapping anonymous "+patrol+" conflict", "delete-mapping anonymous "+patrol+" ok")
	if lines, text := g.Audit(); lines[1].Before.ISSI != 2003 || lines[1].After.ISSI != 2044 {
		t.Errorf("the swap is not in:\n%s", text)
	}
}

func TestUpdatesWithoutAnEtagLoseNoOthersField(t *testing.T) {
	ctx, g, c := start(t)
	var wg sync.WaitGroup
	for _, change := range []*iwfv1.Mapping{{Name: "Engine 7"}, {Profile: "lrrp"}, {Talker: "off"}, {Issi: 2050}} {
		wg.Go(func() {
			testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: engine, Mapping: change}))
		})
	}
	wg.Wait()
	want := idmap.Mapping{MCID: engine, ISSI: 2050, Home: idmap.HomeTETRA, Name: "Engine 7", Profile: "lrrp", Talker: idmap.SharingOff}
	if got, _ := g.Directory.ByID(engine); got != want {
		t.Errorf("got %+v", got)
	}
}

func TestRefusalsNameTheField(t *testing.T) {
	ctx, g, c := start(t)
	create := func(m *iwfv1.Mapping) error {
		return failure(c.CreateMapping(ctx, &iwfv1.CreateMappingRequest{Mapping: m}))
	}
	update := func(r *iwfv1.UpdateMappingRequest) error { return failure(c.UpdateMapping(ctx, r)) }
	list := func(r *iwfv1.ListMappingsRequest) error { return failure(c.ListMappings(ctx, r)) }
	rule := func(r *iwfv1.Range) error { return failure(c.CreateRange(ctx, &iwfv1.CreateRangeRequest{Range: r})) }
	const id, template = "sip:x@example.org", "sip:{issi}@example.org"
	for _, c := range []struct {
		field string
		err   error
	}{
		{"mapping.mc_id", create(&iwfv1.Mapping{McId: "x", Issi: 1})},
		{"mapping.issi", create(&iwfv1.Mapping{McId: id, Issi: 1 << 24})},
		{"mapping.issi", create(&iwfv1.Mapping{McId: id, Issi: uint32(admintest.OwnISSI)})},
		{"mapping.profile", create(&iwfv1.Mapping{McId: id, Issi: 1, Profile: "lipp"})},
		{"mapping.home", create(&iwfv1.Mapping{McId: id, Issi: 1, Home: "lte"})},
		{"mapping.talker", create(&iwfv1.Mapping{McId: id, Issi: 1, Talker: "maybe"})},
		{"mapping.address", create(&iwfv1.Mapping{McId: id, Issi: 1, Address: "10.0.0"})},
		{"mapping.mc_id", update(&iwfv1.UpdateMappingRequest{User: engine, Mapping: &iwfv1.Mapping{McId: id}})},
		{"mapping.issi", update(&iwfv1.UpdateMappingRequest{User: engine, Mapping: &iwfv1.Mapping{Issi: uint32(admintest.OwnISSI)}})},
		{"update_mask", update(&iwfv1.UpdateMappingRequest{User: engine, UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"colour"}}})},
		{"user", failure(c.GetMapping(ctx, &iwfv1.GetMappingRequest{User: "engine"}))},
		{"page_size", list(&iwfv1.ListMappingsRequest{PageSize: -1})},
		{"page_token", list(&iwfv1.ListMappingsRequest{PageToken: "?"})},
		{"filter", list(&iwfv1.ListMappingsRequest{Filter: "colour=red"})},
		{"filter", list(&iwfv1.ListMappingsRequest{Filter: "name>a"})},
		{"filter", list(&iwfv1.ListMappingsRequest{Filter: "issi>x"})},
		{"range.first_issi", rule(&iwfv1.Range{FirstIssi: 9000, LastIssi: 9999, Template: template})},
		{"range.last_issi", rule(&iwfv1.Range{FirstIssi: 20, LastIssi: 10, Template: template})},
		{"range.template", rule(&iwfv1.Range{FirstIssi: 10, LastIssi: 20, Template: id})},
		{"range.profile", rule(&iwfv1.Range{FirstIssi: 10, LastIssi: 20, Template: template, Profile: "lipp"})},
	} {
		wantField(t, c.err, c.field)
	}

	err := create(&iwfv1.Mapping{McId: id, Issi: 2001})
	wantCode(t, err, codes.AlreadyExists, engine)
	if entry := status.Convert(err).Details()[0].(*errdetails.ResourceInfo); entry.GetResourceName() != engine {
		t.Errorf("in the way: %v", entry)
	}
	if g.Directory.Len() != 2 || len(g.Directory.Ranges()) != 0 {
		t.Error("a refused change was made")
	}
}

func TestListsArePagedAndFiltered(t *testing.T) {
	ctx, g, c := start(t)
	testenv.Value(g.Directory.Import(ctx, []idmap.Mapping{
		{MCID: "sip:a@mc.example.org", ISSI: 7001, Home: idmap.HomeMC, Name: "Incident Command"},
		{MCID: "sip:b@tetra.example.org", ISSI: 5, Profile: "lrrp", Talker: idmap.SharingOn, Name: "Überfall command"},
	}, false))
	for filter, want := range map[string][]uint32{
		"":                          {5, 2001, 2002, 7001},
		"home=mc":                   {7001},
		"home != mc AND issi >= 6":  {2001, 2002},
		"issi>2001 issi<=7001":      {2002, 7001},
		"issi!=2001 issi<7001":      {5, 2002},
		"profile=lrrp talker=on":    {5},
		`profile=""`:                {2001, 2002, 7001},
		"COMMAND":                   {5, 7001},
		`"incident command"`:        {7001},
		"überfall":                  {5},
		"200":                       {2001, 2002},
		"sip:medic-3@tetra.example": {2002},
		"nobody":                    nil,
	} {
		for size := int32(1); size <= 4; size++ {
			var got []uint32
			for request := (&iwfv1.ListMappingsRequest{Filter: filter, PageSize: size}); ; {
				page := testenv.Value(c.ListMappings(ctx, request))
				if n := len(page.GetMappings()); n > int(size) || n == 0 && want != nil {
					t.Errorf("%q: a page of %d where %d were asked for", filter, n, size)
				}
				for _, m := range page.GetMappings() {
					got = append(got, m.GetIssi())
				}
				if request.PageToken = page.GetNextPageToken(); request.PageToken == "" {
					break
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("%q in pages of %d: got %v, want %v", filter, size, got, want)
			}
		}
	}
}

func TestRangesAndWatch(t *testing.T) {
	ctx, g, c := start(t)
	watch := testenv.Value(c.WatchMappings(ctx, &iwfv1.WatchMappingsRequest{}))
	testenv.Value(watch.Recv())

	testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: engine, Mapping: &iwfv1.Mapping{Issi: 2044}}))
	if got := testenv.Value(watch.Recv()).GetChanges(); len(got) != 1 || got[0].GetBefore().GetIssi() != 2001 || got[0].GetAfter().GetIssi() != 2044 {
		t.Errorf("a swap: %v", got)
	}
	testenv.Value(c.DeleteMapping(ctx, &iwfv1.DeleteMappingRequest{User: medic}))
	if got := testenv.Value(watch.Recv()).GetChanges(); got[0].GetBefore().GetMcId() != medic || got[0].GetAfter() != nil {
		t.Errorf("a removal: %v", got)
	}

	rule := &iwfv1.Range{FirstIssi: 2000000, LastIssi: 2999999, Template: "sip:{issi}@tetra.example.org", Home: "tetra", Talker: "off"}
	testenv.Value(c.CreateRange(ctx, &iwfv1.CreateRangeRequest{Range: rule}))
	if !testenv.Value(watch.Recv()).GetResync() {
		t.Error("a new range did not ask for a new list")
	}
	wantCode(t, failure(c.CreateRange(ctx, &iwfv1.CreateRangeRequest{Range: rule})), codes.AlreadyExists, "by the rule")
	if got := testenv.Value(c.ListRanges(ctx, &iwfv1.ListRangesRequest{})).GetRanges(); len(got) != 1 || !proto.Equal(got[0], rule) {
		t.Errorf("ranges: %v", got)
	}
	if m := testenv.Value(c.GetMapping(ctx, &iwfv1.GetMappingRequest{User: "2000007"})); !m.GetFromRange() || m.GetMcId() != "sip:2000007@tetra.example.org" {
		t.Errorf("by the rule: %v", m)
	}
	if m := testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: "2000007", Mapping: &iwfv1.Mapping{Name: "Seven"}})); m.GetFromRange() {
		t.Errorf("overridden: %v", m)
	}
	testenv.Value(c.DeleteRange(ctx, &iwfv1.DeleteRangeRequest{FirstIssi: 2000000}))
	wantCode(t, failure(c.DeleteRange(ctx, &iwfv1.DeleteRangeRequest{FirstIssi: 2000000})), codes.NotFound, "")
	name := idmap.Range{First: 2000000, Last: 2999999, Template: rule.GetTemplate()}.String()
	wantAudit(t, g, "create-range anonymous "+name+" ok", "delete-range anonymous "+name+" ok")
}

func TestImportIsAllOrNothing(t *testing.T) {
	ctx, g, c := start(t)
	testenv.Value(c.UpdateMapping(ctx, &iwfv1.UpdateMappingRequest{User: engine, Mapping: &iwfv1.Mapping{Name: "Engine 7", Talker: "off"}}))
	load := func(dryRun bool, rows ...string) *iwfv1.ImportMappingsResponse {
		return testenv.Value(c.ImportCSV(ctx, []byte("mc_id,issi,profile\n"+strings.Join(rows, "\n")), dryRun, func(string) {}))
	}
	var bad []string
	for _, e := range load(false,
		"sip:a@example.org,1,", "sip:b@example.org,x,", "sip:c@example.org,1,", "sip:d@example.org,9999,",
		"sip:e@example.org,5,lipp", "sip:f@example.org,2002,").GetErrors() {
		bad = append(bad, fmt.Sprintf("%d %s", e.GetLine(), e.GetMessage()))
	}
	for i, want := range []string{"3 issi", "4 ISSI 1 is already mapped to sip:a@example.org on line 2", "5 issi: 9999 is the gateway's own", "6 profile", "7 ISSI 2002"} {
		if len(bad) != 5 || !strings.HasPrefix(bad[i], want) {
			t.Fatalf("want %q in %q", want, bad)
		}
	}
	if r := load(false, "sip:a@example.org,1,", "sip:e@example.org,5,lipp"); r.GetApplied() || r.GetCreated() != 0 {
		t.Errorf("with a row that only the gateway can refuse: %v", r)
	}

	good := []string{"sip:a@example.org,1,", engine + ",2002,lrrp", medic + ",2001,"}
	if r := load(true, good...); r.GetApplied() || r.GetCreated() != 1 || r.GetUpdated() != 2 || g.Directory.Len() != 2 {
		t.Errorf("a dry run: %v, and %d mappings", r, g.Directory.Len())
	}
	if r := load(false, good...); !r.GetApplied() {
		t.Errorf("got %v", r)
	}
	if m, _ := g.Directory.ByISSI(2002); m.MCID != engine || m.Profile != "lrrp" || m.Name != "Engine 7" || m.Talker != idmap.SharingOff {
		t.Errorf("columns that the file lacks must stay: %+v", m)
	}
	wantAudit(t, g, "import anonymous  invalid", "import anonymous  ok", "import-mapping anonymous "+medic+" ok")

	var exported bytes.Buffer
	if err := c.ExportCSV(ctx, &exported); err != nil {
		t.Fatal(err)
	}
	_, before := g.Audit()
	if r := testenv.Value(c.ImportCSV(ctx, exported.Bytes(), false, nil)); r.GetUnchanged() != 3 {
		t.Errorf("export, then import: %v", r)
	}
	if _, after := g.Audit(); strings.Count(after, "import-mapping") != strings.Count(before, "import-mapping") {
		t.Errorf("unchanged rows were audited:\n%s", after)
	}
}

func fleetCSV(rows int) []byte {
	file := []byte("mc_id,issi,profile,home,name\n")
	for i := range rows {
		file = fmt.Appendf(file, "sip:unit-%d@tetra.example.org,%d,lip,tetra,Unit %[1]d\n", i, 1_000_000+i)
	}
	return file
}

func TestBackupGoesFromAFileToRedis(t *testing.T) {
	ctx, _, from := start(t)
	testenv.Value(from.ImportCSV(ctx, fleetCSV(20_000), false, nil))
	testenv.Value(from.CreateSubscription(ctx, &iwfv1.CreateSubscriptionRequest{
		Subscription: &iwfv1.Subscription{McId: engine, Criteria: []*iwfv1.Criterion{{Kind: "talk"}}},
	}))
	var backup, want, got bytes.Buffer
	if err := from.BackupTo(ctx, &backup); err != nil {
		t.Fatal(err)
	}

	g := admintest.Start(t, admintest.Options{Store: testenv.StartRedis(t).URL()})
	to := dial(t, client.Options{Address: g.Address})
	g.Map("sip:old@example.org", 1)
	wantCode(t, failure(to.RestoreFrom(ctx, bytes.NewReader(backup.Bytes()[:backup.Len()/2]))), codes.InvalidArgument, "")
	if g.Directory.Len() != 1 {
		t.Fatal("half a backup changed the store")
	}
	if totals := testenv.Value(to.RestoreFrom(ctx, &backup)).GetTotals(); totals.GetMappings() != 20_002 || totals.GetSubscriptions() != 1 {
		t.Errorf("restored %v", totals)
	}
	if from.ExportCSV(ctx, &want) != nil || to.ExportCSV(ctx, &got) != nil || !bytes.Equal(got.Bytes(), want.Bytes()) {
		t.Errorf("the exports differ: %d and %d bytes", want.Len(), got.Len())
	}
	wantAudit(t, g, "restore anonymous * invalid", "restore anonymous * ok")
}

func TestWithRedisDownChangesAreUnavailableAndReadsGoOn(t *testing.T) {
	redis := testenv.StartRedis(t)
	g := admintest.Start(t, admintest.Options{Store: redis.URL()})
	g.Map(engine, 2001)
	ctx, c := t.Context(), dial(t, client.Options{Address: g.Address})
	redis.Kill()
	wantCode(t, failure(c.DeleteMapping(ctx, &iwfv1.DeleteMappingRequest{User: engine})), codes.Unavailable, "")
	if m := testenv.Value(c.GetMapping(ctx, &iwfv1.GetMappingRequest{User: engine})); m.GetIssi() != 2001 {
		t.Errorf("got %v", m)
	}
	if l := testenv.Value(c.Locate(ctx, &iwfv1.LocateRequest{User: engine})); l.Latitude == nil {
		t.Errorf("got %v", l)
	}
}

// BenchmarkImportAMillion takes a file through the client, gRPC, the store and the audit log.
func BenchmarkImportAMillion(b *testing.B) {
	const rows = 1_000_000
	file := fleetCSV(rows)
	for _, kind := range []string{"file", "redis"} {
		b.Run(kind, func(b *testing.B) {
			for range b.N {
				b.StopTimer()
				var o admintest.Options
				if kind == "redis" {
					o.Store = testenv.StartRedis(b).URL()
				}
				g := admintest.Start(b, o)
				c := testenv.Value(client.New(client.Options{Address: g.Address}))
				b.StartTimer()
				if r := testenv.Value(c.ImportCSV(b.Context(), file, false, func(string) {})); r.GetCreated() != rows || g.Directory.Len() != rows {
					b.Fatalf("got %v", r)
				}
				c.Close()
			}
		})
	}
}
