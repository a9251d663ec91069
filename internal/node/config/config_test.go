package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/tetra-iwf/tetra-iwf/internal/node/config"
)

const minimal = `store: ./iwf.db                      # für später
admin:
  listen: 127.0.0.1:50051
http:
  listen: 127.0.0.1:8080
mc:
  identity: sip:iwf@tetra.example.org
  listen: [tcp://127.0.0.1:5060, udp://127.0.0.1:5060]
  peers:
    - name: lms
      identity: sip:lms@mc.example.org
      address: tcp://127.0.0.1:5070
tetra:
  issi: 9999
  requesters: [4001]
  bearers:
    - type: pei
      address: tcp://127.0.0.1:7000
      rate: 50
`

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse("iwf.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestTheMinimalFile(t *testing.T) {
	c := parse(t, minimal)
	got := fmt.Sprintln(c.Store, c.Admin.Listen, c.HTTP.Listen, c.MC.Listen, c.MC.Peers[0].Address,
		c.TETRA.Network.ISSI, c.TETRA.Requester.ISSI, c.TETRA.Requester.Requesters, c.TETRA.Network.Bearers[0].Rate)
	want := "./iwf.db 127.0.0.1:50051 127.0.0.1:8080 [tcp://127.0.0.1:5060 udp://127.0.0.1:5060] tcp://127.0.0.1:5070 9999 9999 [4001] 50\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestSavedFormsReadAlike(t *testing.T) {
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
		text, _ = unicode.UTF16(order, mark).NewEncoder().String(text)
		return text
	}
	crlf := strings.ReplaceAll(minimal, "\n", "\r\n")
	for name, text := range map[string]string{
		"a byte order mark":   "\ufeff" + minimal,
		"CRLF":                crlf,
		"CR":                  strings.ReplaceAll(minimal, "\n", "\r"),
		"UTF-16 LE with CRLF": wide(unicode.LittleEndian, unicode.UseBOM, crlf),
		"UTF-16 BE":           wide(unicode.BigEndian, unicode.UseBOM, minimal),
		"UTF-16 with no mark": wide(unicode.LittleEndian, unicode.IgnoreBOM, minimal),
		"Windows-1252":        strings.NewReplacer("ü", "\xfc", "ä", "\xe4").Replace(minimal),
		"no last line end":    strings.TrimSpace(minimal),
		"spaces at line ends": strings.ReplaceAll(minimal, "\n", "  \n"),
		"quotes and zeros":    strings.NewReplacer("9999", "09999", "rate: 50", `rate: "50"`).Replace(minimal),
	} {
		if got, err := config.Parse("iwf.yaml", []byte(text)); err != nil || !reflect.DeepEqual(got, parse(t, minimal)) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestKeywordsReadInAnyCaseAndNamesKeepTheirs(t *testing.T) {
	t.Setenv("IWF_TEST_TOKEN", strings.Repeat("T", 32))
	const marked = `log: {level: <debug>, format: <json>}
auth: {users: [{name: Ops, roles: [<admin>], token: {env: IWF_TEST_TOKEN}}]}
policy: [{effect: <deny>, actions: [<track>, <talker>]}]
mc:
  identity: sip:iwf@tetra.example.org
  listen: [tcp://127.0.0.1:5060]
  peers: [{name: LMS, identity: "sip:lms@mc.example.org", address: "tcp://127.0.0.1:5070", details: [<altitude>]}]
tetra:
  issi: 9999
  bearers: [{type: <udp>, name: North, address: "udp://127.0.0.1:4001", protocol: <lrrp>}]
  destinations: [{to: 4001, protocol: <lrrp-tl>, reports: [<emergency>]}]
  profiles: {old: {extends: <lip>, commands: [<locate>, <triggers>], triggers: [<interval>], report: <long>}}
`
	keyword := regexp.MustCompile(`<[a-z-]+>`)
	unmark := strings.NewReplacer("<", "", ">", "").Replace
	got := parse(t, unmark(keyword.ReplaceAllStringFunc(marked, strings.ToUpper)))
	if want := parse(t, unmark(marked)); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if peer, bearer := got.MC.Peers[0].Name, got.TETRA.Network.Bearers[0].Name; peer != "LMS" || bearer != "North" {
		t.Errorf("the names became %s and %s", peer, bearer)
	}
}

func TestPastedSpacesAreReadAndAGuessedCodePageIsShown(t *testing.T) {
	c, err := config.Parse("iwf.yaml", []byte("# f\xfcr uns\nstore: a.db\ncluster:\n\xa0\xa0name:\xa0S\xfcd\n"))
	if err != nil || c.Cluster.Name != "Süd" {
		t.Fatalf("got %+v, %v", c, err)
	}
	if got := c.Warnings(); len(got) != 1 || !strings.HasPrefix(got[0], "iwf.yaml:4: cluster.name: was read as Windows-1252") {
		t.Errorf("got %q", got)
	}
}

func TestAnEmptyFileIsTheDefaults(t *testing.T) {
	for _, text := range []string{"", "# nothing yet\n", "---\n", "admin:\nmc:\n"} {
		if c := parse(t, text); c.Admin.Listen != config.DefaultAdmin {
			t.Errorf("%q: got %+v", text, c.Admin)
		}
	}
}

func TestAnchorsAndMerges(t *testing.T) {
	peers := parse(t, `mc:
  identity: sip:iwf@tetra.example.org
  peers:
    - &first {name: a, identity: "sip:lms@a.example.org", address: "tcp://127.0.0.1:1", linger: 5 ms, talkers: off}
    - name: b
      <<: *first
`).MC.Peers
	if b := peers[1]; b.Name != "b" || b.Linger != 5*time.Millisecond || b.Talkers == nil || *b.Talkers {
		t.Errorf("got %+v", b)
	}
}

func TestAMistakeIsNamedByFileLineAndKey(t *testing.T) {
	edit := func(old, with string) string { return strings.Replace(minimal, old, with, 1) }
	const user = "auth:\n  users:\n    - name: ann\n      roles: [admin]\n"
	for _, c := range []struct{ text, want string }{
		{edit("      rate", "      rte"), "19: tetra.bearers[0].rte: unknown key; those here are address,"},
		{edit("rate: 50", "rate: 0,5"), `19: tetra.bearers[0].rate: "0,5" is not a number`},
		{edit("issi: 9999", "issi: 16777216"), "14: tetra.issi: "},
		{edit("  issi: 9999\n", ""), "13: tetra.issi: "},
		{edit("tcp://127.0.0.1:5070", "127.0.0.1:5070"), "12: mc.peers[0].address: "},
		{edit("      identity: sip:lms@mc.example.org\n", ""), "10: mc.peers[0].identity: "},
		{edit("[4001]", "4001"), "15: tetra.requesters: must be a list"},
		{edit("./iwf.db", "mysql://db"), "1: store: the scheme must be"},
		{edit("127.0.0.1:50051", "0.0.0.0:50051"), "3: admin.listen: 0.0.0.0:50051 is not loopback, and no credentials"},
		{edit("127.0.0.1:8080", ":8080"), "5: http.listen: :8080 is not loopback, and no credentials"},
		{edit("127.0.0.1:8080", ":8080") + user + "      token: {env: T}\n", "5: http.listen: :8080 is not loopback, and tokens would cross"},
		{minimal + "  profiles:\n    van:\n      bearer: brew\n", `22: tetra.profiles.van.bearer: "brew" is not one of the bearers`},
		{minimal + "store: other.db\n", "20: not YAML: "},
		{minimal + "---\nstore: other.db\n", "21: a second document"},
		{"gateway:\n\tmax_age: 5s\n", "2: not YAML: "},
		{"gateway:\n  max_age: 5\n", `2: gateway.max_age: "5" is not a time with its unit`},
		{"gateway:\n  share_talker: maybe\n", `2: gateway.share_talker: "maybe" is not true or false`},
		{"log: debug\n", "1: log: must be a block of keys: audit, format, level"},
		{"log: &a {<<: *a}\n", "1: log: merges itself"},
		{user + "      certificate: ann\n", "5: auth.users[0].certificate: certificates are checked against"},
		{minimal + "emergencies: {fallback: {peers: [lsm]}}\n", `20: emergencies.fallback.peers[0]: "lsm" is not in mc.peers; did you mean "lms"?`},
		{minimal + "emergencies: {fallback: {tetra: [4001, 9999]}}\n", "20: emergencies.fallback.tetra[1]: is the gateway's own"},
		{"emergencies: {fallback: {tetra: [4001]}}\n", "1: emergencies.fallback.tetra: needs tetra.issi and a bearer"},
		{"emergencies: {fallback: {webhook: {url: 'http://192.0.2.7/'}}}\n", "1: emergencies.fallback.webhook.url: positions would cross"},
		{"policy:\n  # - effect: allow\n", "1: policy: has no rules"},
		{"policy:\n  - effect: deny\n    peers: [lsm]\n", `3: policy[0].peers[0]: "lsm" is not one of`},
		{"policy:\n  - effect: deny\n    requesters: [4099-4000]\n", "3: policy[0].requesters[0]: "},
		{"policy:\n  - effect: allow\n    requesters: []\n", "3: policy[0].requesters: is empty"},
		{"policy:\n  - effect: allow\n    requesters:\n    # - ann\n    actions: [track]\n", "3: policy[0].requesters: is empty"},
	} {
		if _, err := config.Parse("iwf.yaml", []byte(c.text)); err == nil || !strings.HasPrefix(err.Error(), "iwf.yaml:"+c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want only iwf.yaml:%s", err, c.want)
		}
	}
}

func TestEveryMistakeShowsAtOnce(t *testing.T) {
	_, err := config.Parse("iwf.yaml", []byte("stor: a\ngateway:\n  attempts: three\n  max_age: 5\n"))
	if got := strings.Count(fmt.Sprint(err), "iwf.yaml:"); got != 3 {
		t.Errorf("got %v", err)
	}
}

func TestNoErrorRepeatsASecret(t *testing.T) {
	for _, text := range []string{
		"redis:\n  password: hunter2\n",
		"redis:\n  password: \"hunter2\n",
		"redis:\n  password: *hunter2\n",
		"store: redis://:hunter2@127.0.0.1:port/0\n",
		"store: redis://:hunter2%@127.0.0.1\n",
		"auth:\n  users:\n    - {name: ann, roles: [admin], token: hunter2}\n",
	} {
		if _, err := config.Parse("iwf.yaml", []byte(text)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestLoadTriesTheFilesThatAreNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("SHORT", "1234")
	for text, want := range map[string]string{
		"admin:\n  tls:\n    cert: gone.pem\n    key: gone.key\n":                 "iwf.yaml:3: admin.tls.cert: open gone.pem",
		"auth:\n  users:\n    - {name: a, roles: [admin], token: {file: gone}}\n": "iwf.yaml:3: auth.users[0].token.file: open gone",
		"auth:\n  users:\n    - {name: a, roles: [admin], token: {env: SHORT}}\n": "iwf.yaml:3: auth.users[0].token: needs 16 or more",
	} {
		if err := os.WriteFile("iwf.yaml", []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := config.Load("iwf.yaml"); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := config.Load(filepath.Join("no", "such.yaml")); err == nil || !strings.Contains(err.Error(), "such.yaml") {
		t.Errorf("got %v", err)
	}
}
