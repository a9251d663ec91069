package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestABadMapAndAnOldTokenOnlyWarn(t *testing.T) {
	t.Setenv("TOKEN", "0123456789abcdef")
	path := filepath.Join(t.TempDir(), "iwf.yaml")
	testenv.Must(t, os.WriteFile(path, []byte(`http: {tile_file: `+path+`}
auth:
  users: [{name: ann, roles: [viewer], token: {env: TOKEN}, expires: 2001-02-03}]
`), 0o600))
	warnings := strings.Join(testenv.Value(Load(path)).Warnings(), "\n")
	for _, want := range []string{":1: http.tile_file: " + path + " is not a PMTiles file", ":3: auth.users[0].expires: the token of ann expired at 2001-02-03T00:00:00Z"} {
		if !strings.Contains(warnings, want) {
			t.Errorf("%q is not in:\n%s", want, warnings)
		}
	}
}

func TestThePolicyMayNameTheProvidersPeople(t *testing.T) {
	c := testenv.Value(Parse("iwf.yaml", []byte(`auth:
  oidc: {issuer: "https://id.example.org", client_id: iwf, roles: {viewer: [press]}}
policy:
  - {effect: deny, requesters: ["oidc:ann", "oidc:bob@example.org", "oidc:*", ann]}
`)))
	if mistakes, _ := c.UnknownNames(nil); len(mistakes) != 1 || !strings.Contains(mistakes[0], "requesters[3]") {
		t.Errorf("only the name without its prefix is a mistake, and not %q", mistakes)
	}
	if !c.HasOperator("oidc:cy") || c.HasOperator("removed") {
		t.Error("a removed user's subscriptions must end, and those of the provider's people must not")
	}
}
