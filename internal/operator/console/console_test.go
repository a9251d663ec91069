package console

import (
	"bufio"
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"testing"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/admin"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestEveryRouteWithEveryRole(t *testing.T) {
	viewers, operators, admins := roles[:3], roles[1:3], roles[2:3]
	allowed := map[string][]auth.Role{
		"Session": viewers, "GetStatus": viewers, "GetMapping": viewers, "ListMappings": viewers, "ExportMappings": viewers,
		"ListRanges": viewers, "StreamPositions": viewers, "ListSubscriptions": viewers, "GetRadioState": viewers,
		"Locate": operators, "CreateSubscription": operators, "CancelSubscription": operators, "ClearEmergency": operators, "TraceMessages": operators,
		"ListGroups": viewers, "GetGroup": viewers, "ExportGroups": viewers, "LocateGroup": operators,
		"CreateGroup": admins, "UpdateGroup": admins, "DeleteGroup": admins, "ImportGroups": admins,
		"AcknowledgeEmergency": operators, "CloseEmergency": operators, "QueryHistory": operators, "ExportHistory": operators,
		"CreateMapping": admins, "UpdateMapping": admins, "DeleteMapping": admins, "ImportMappings": admins, "CreateRange": admins, "DeleteRange": admins,
	}
	for _, route := range (&console{Options: Options{API: new(admin.API)}}).routes() {
		if allowed[route.name()] == nil {
			t.Errorf("%s is missing from this test", route.name())
		}
	}
	r := newRig(t, Config{}, roles...)
	for route, may := range allowed {
		body := "{}"
		if route == "StreamPositions" {
			body = `{"snapshot": true}`
		}
		for _, role := range append([]auth.Role{"", "stranger"}, roles...) {
			got := r.do(r.request(role, route, body)).status
			switch {
			case !slices.Contains(roles, role) && got == http.StatusUnauthorized:
			case slices.Contains(roles, role) && !slices.Contains(may, role) && got == http.StatusForbidden:
			case slices.Contains(may, role) && slices.Contains([]int{http.StatusOK, http.StatusBadRequest, http.StatusNotFound}, got):
			default:
				t.Errorf("%s as %q: status %d", route, role, got)
			}
		}
	}
	if got := r.do(r.request(auth.Admin, "Backup", "{}")).status; got != http.StatusMethodNotAllowed {
		t.Errorf("a method that the pages do not use: status %d", got)
	}
}

func TestPagesNeedNoCredentialsAndCarryThePolicy(t *testing.T) {
	r := newRig(t, Config{TileURL: "https://{s}.tiles.example.org:8443/{z}/{x}/{y}.png"}, roles...)
	testenv.Must(t, fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, r.URL+strings.TrimPrefix(name, "web"), nil)
		testenv.Must(t, err)
		got := r.do(request)
		policy := got.header.Get("Content-Security-Policy")
		if got.status != http.StatusOK || got.header.Get("Content-Type") == "" || strings.Contains(policy, "unsafe") ||
			!strings.Contains(policy, "frame-ancestors 'none'") || !strings.HasSuffix(policy, " https://*.tiles.example.org:8443") {
			t.Errorf("%s: status %d, headers %v", name, got.status, got.header)
		}
		request.Header.Set("If-None-Match", got.header.Get("ETag"))
		if again := r.do(request).status; again != http.StatusNotModified {
			t.Errorf("%s again: status %d", name, again)
		}
		return nil
	}))
}

func TestOtherSitesAndNamesAreRefused(t *testing.T) {
	r := newRig(t, Config{Hosts: []string{"iwf.example.org"}})
	for _, c := range []struct {
		host, header, value string
		want                int
	}{
		{host: "localhost:8080", want: http.StatusOK},
		{host: "[::1]:8080", want: http.StatusOK},
		{host: "IWF.example.org.", want: http.StatusOK},
		{host: "other.example.org:8080", want: http.StatusMisdirectedRequest},
		{host: "localhost.example.org", want: http.StatusMisdirectedRequest},
		{host: "127.0.0.1.example.org", want: http.StatusMisdirectedRequest},
		{header: "Sec-Fetch-Site", value: "same-origin", want: http.StatusOK},
		{header: "Sec-Fetch-Site", value: "same-site", want: http.StatusForbidden},
		{header: "Sec-Fetch-Site", value: "cross-site", want: http.StatusForbidden},
		{header: "Origin", value: r.URL, want: http.StatusOK},
		{header: "Origin", value: "http://other.example.org", want: http.StatusForbidden},
		{header: "Origin", value: "null", want: http.StatusForbidden},
	} {
		request := r.request("", "GetStatus", "{}")
		request.Host = c.host
		if c.header != "" {
			request.Header.Set(c.header, c.value)
		}
		if got := r.do(request).status; got != c.want {
			t.Errorf("%+v: status %d", c, got)
		}
	}
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	r := newRig(t, Config{})
	for _, c := range []struct{ route, body, want string }{
		{"GetMapping", `{"user": 7`, "cannot be read"},
		{"GetMapping", strings.Repeat(" ", maxMessage+1), "limit of 1 MiB"},
		{"CreateMapping", `{"mapping": {"mcId": "sip:a@example.org"}}`, `"field":"mapping.issi"`},
		{"ImportMappings", "a,b\n", "no header"},
	} {
		if got := r.do(r.request("", c.route, c.body)); got.status != http.StatusBadRequest || !strings.Contains(got.body, c.want) {
			t.Errorf("%s: status %d, %s; want %q", c.route, got.status, got.body, c.want)
		}
	}
}

func TestImportIsAllOrNothingAndUndoesExport(t *testing.T) {
	r := newRig(t, Config{})
	r.add(2001, idmap.HomeMC, "=1+1")
	upload := func(file string) (outcome imported) {
		testenv.Must(t, json.Unmarshal([]byte(r.do(r.request("", "ImportMappings", file)).body), &outcome))
		return outcome
	}
	bad := upload("mc_id;issi\nsip:a@example.org;2001\nsip:b@example.org;x\nsip:c@example.org;2003\n")
	if bad.Applied || len(bad.Errors) != 2 || bad.Errors[0].Line != 2 || bad.Errors[1].Line != 3 {
		t.Errorf("a clash and a bad number gave %+v", bad)
	}
	bad = upload("mc_id;issi\nsip:b@example.org;x\nsip:c@example.org;2003\n")
	if bad.Applied || r.directory.Len() != 1 {
		t.Errorf("a bad file left %d mappings: %+v", r.directory.Len(), bad)
	}
	exported := r.do(r.request("", "ExportMappings", "")).body
	if again := upload(exported); !again.Applied || again.Unchanged != 1 || !strings.Contains(exported, ",'=1+1") {
		t.Errorf("importing %q gave %+v", exported, again)
	}
	upload("mc_id,issi\nsip:unit-2001@example.org,2002\n")
	if m, _ := r.directory.ByISSI(2002); m.Name != "=1+1" || m.Home != idmap.HomeMC {
		t.Errorf("a file without some columns left %+v", m)
	}
}

func TestStreamEndsWhenItsTokenIsWithdrawn(t *testing.T) {
	r := newRig(t, Config{}, auth.Viewer)
	response, err := r.Client().Do(r.request(auth.Viewer, "StreamPositions", "{}"))
	testenv.Must(t, err)
	defer response.Body.Close()
	lines := bufio.NewReader(response.Body)
	if first, _ := lines.ReadString('\n'); !strings.Contains(first, `"caughtUp":true`) {
		t.Fatalf("the stream began with %q", first)
	}
	testenv.Must(t, r.guard.Reload(auth.Config{Users: []auth.User{{Name: "other", Roles: roles[:1], Certificate: "other"}}}))
	if rest, _ := io.ReadAll(lines); !strings.Contains(string(rest), `"code":"Unauthenticated"`) {
		t.Errorf("the stream ended with %q", rest)
	}
}

func TestFullMapStillTakesEmergencies(t *testing.T) {
	c := crowd{limit: 2, members: map[uint32]struct{}{}}
	var got []uint32
	for _, s := range c.admit([]*iwfv1.Sighting{
		{Issi: 1}, {Issi: 2}, {Issi: 3}, {Issi: 3, Gone: true}, {Issi: 1, Gone: true}, {Issi: 4}, {Issi: 5, Emergency: true}, {Issi: 5}, {Issi: 6},
	}) {
		got = append(got, s.GetIssi())
	}
	if !slices.Equal(got, []uint32{1, 2, 1, 4, 5, 5}) || !c.overflowed {
		t.Errorf("admitted %v, overflowed %t", got, c.overflowed)
	}
}

func TestConfigErrorsNameTheKey(t *testing.T) {
	for _, c := range []struct {
		config Config
		want   string
	}{
		{Config{Hosts: []string{"ok", "https://iwf.example.org"}}, "hosts[1]: "},
		{Config{TileURL: "https://tiles.example.org/"}, "tile_url: it needs {z}"},
		{Config{TileURL: "https://example.org/map.pmtiles"}, "tile_url: a PMTiles file goes in tile_file"},
		{Config{TileURL: "https://example.org/{z}/{x}/{y}", TileFile: "map.pmtiles"}, "tile_file: give this or"},
		{Config{TileFile: "https://example.org/map.pmtiles"}, "tile_file: is a path"},
		{Config{TileURL: "tiles/{z}/{x}/{y}"}, "tile_url: it is not an http"},
		{Config{TileURL: "https://a;b/{z}/{x}/{y}"}, "tile_url: it is not an http"},
	} {
		if err := c.config.Validate(); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%+v: error %v, want %q", c.config, err, c.want)
		}
	}
}
