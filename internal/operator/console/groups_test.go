package console

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/operator/auth"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func groups(browser context.Context, t *testing.T) {
	const company = "sip:company-7@example.org"
	r := newRig(t, Config{})
	r.add(2001, idmap.HomeTETRA, "Engine 7")
	r.add(2002, idmap.HomeTETRA, "Covert")
	r.add(7001, idmap.HomeMC, "Command")
	testenv.Must(t, r.gateway.SetPolicy(t.Context(), iwf.Policy{{Effect: "deny", Targets: []string{"2002"}}, {Effect: "allow"}}))

	p := openPage(browser, t, r.URL+"/#/groups")
	p.sees("#groups", "There are none yet")
	p.click("#add-group")
	p.fill("dialog [name=id]", company)
	p.fill("dialog [name=name]", markup)
	p.fill("dialog [name=gssi]", "2001")
	p.fill("dialog [name=members]", "2001-2002\nsip:unit-7001@example.org\n3000")
	p.click("dialog .primary")
	p.sees("dialog .error", "GSSI: 2001 is the ISSI of sip:unit-2001@example.org")
	p.review("group-form")
	p.fill("dialog [name=gssi]", "107")
	p.click("dialog .primary")
	p.sees("#groups", "No user is mapped to 3000")
	p.review("groups")

	p.click("#groups a")
	p.sees("#members", "Command")
	p.click("#locate-group")
	p.sees("#group-outcome", "2 of 2 located")
	p.sees("#members tr:nth-child(1)", "52.52000° N")
	p.sees("#members tr:nth-child(2)", "not asked")
	p.click("#track-group")
	p.sees("#track-group", "Stop tracking")
	p.review("group")
	p.lacks("#injected")

	// A member's own button is not the group's.
	p.click("#members a")
	p.sees("#user", "through "+company)
	p.sees("#track", "Track")
	p.await(`!document.querySelector("#track").textContent.includes("Stop")`)

	p.click(`nav [data-view=groups]`)
	p.click("#import-groups")
	file := filepath.Join(t.TempDir(), "groups.csv")
	testenv.Must(t, os.WriteFile(file, []byte("Group ID;Member\n"+company+";7001\nsip:duty@example.org;2001\n"), 0o600))
	p.do(chromedp.SetUploadFiles(chromedp.CSS("#csv-file"), []string{file}))
	p.sees("#preview", "1 new, 1 changed")
	p.click("dialog .primary")
	p.sees("#groups", "sip:duty@example.org")
	if g, _ := r.gateway.Group(company); g.Name != markup || g.GSSI != 107 || !slices.Equal(g.Members, []string{"7001"}) {
		t.Errorf("after the import: %+v", g)
	}
	p.click(`#groups [aria-label="Delete sip:duty@example.org"]`)
	p.click("dialog .danger")
	p.await(`document.querySelectorAll("#groups tbody tr").length === 1`)
}

func TestAViewerExportsGroups(t *testing.T) {
	r := newRig(t, Config{}, roles...)
	testenv.Must(t, r.gateway.SetGroups(t.Context(), iwf.Group{ID: "sip:a@example.org", Name: "=1+1", Members: []string{"5-9"}}))
	got := r.do(r.request(auth.Viewer, "ExportGroups", ""))
	if !strings.HasSuffix(got.body, "\nsip:a@example.org,group,,'=1+1,5-9\n") {
		t.Errorf("got %d %q", got.status, got.body)
	}
}
