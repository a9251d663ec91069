package deploy

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf/tlstest"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// site stands in for the files that an operator provides.
type site struct {
	t     *testing.T
	files *strings.Replacer
	// client trusts the site's certificate, and has none of its own.
	client *http.Client
}

func newSite(t *testing.T) site {
	keys, dir := tlstest.NewAuthority(t).Issue("iwf.example.org"), t.TempDir()
	authority, err := os.ReadFile(keys.CA)
	testenv.Must(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	admin, prometheus := write(t, token), write(t, token+"-prometheus")
	return site{t, strings.NewReplacer(
		"/var/lib/iwf", dir, "/var/log/iwf", dir,
		"/etc/iwf/iwf.crt", keys.Cert, "/etc/iwf/iwf.key", keys.Key, "/etc/iwf/admin.token", admin, "/etc/iwf/prometheus.token", prometheus,
		"/run/iwf/tls/tls.crt", keys.Cert, "/run/iwf/tls/tls.key", keys.Key, "/run/iwf/tls/ca.crt", keys.CA,
		"/run/iwf/secrets/admin", admin, "/run/iwf/secrets/prometheus", prometheus,
		"/run/iwf/secrets/connector", write(t, token+"-connector"), "/run/iwf/secrets/redis", write(t, token+"-redis"),
	), &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}}
}

// check has the binary read config, with only the site's files put in.
func (s site) check(config string) {
	s.t.Helper()
	if r := rig.Run(s.t, "", "check", "--offline", write(s.t, s.files.Replace(config))); r.Status != 0 {
		s.t.Fatal(r.Stderr)
	}
}

var (
	listening = regexp.MustCompile(`(?:0\.0\.0\.0|127\.0\.0\.1):\d+`)
	farEnd    = regexp.MustCompile(`\w+\.example\.org:\d+`)
	redisURL  = regexp.MustCompile(`(?m)^store: redis.*`)
)

// serve checks config, then runs it with every address moved to loopback, and with store as its Redis.
func (s site) serve(config, store string) *rig.Gateway {
	s.t.Helper()
	s.check(config)
	config = listening.ReplaceAllString(s.files.Replace(config), "127.0.0.1:0")
	config = farEnd.ReplaceAllStringFunc(config, func(string) string { return rig.FreeAddress(s.t) })
	return rig.Serve(s.t, redisURL.ReplaceAllString(config, "store: "+store))
}

func TestDebianConfiguration(t *testing.T) {
	s, config := newSite(t), read(t, "debian/iwf.yaml")
	s.serve(config, "").Do("status")

	everything := regexp.MustCompile(`(?m)^( *)#([^#])`).ReplaceAllString(config, "$1$2")
	if !strings.Contains(everything, "\ntetra:\n") {
		t.Fatalf("the settings are still comments:\n%s", everything)
	}
	s.check(everything)
}

func TestComposeConfiguration(t *testing.T) {
	t.Setenv("IWF_TOKEN", token)
	compose, config := read(t, "compose/compose.yaml"), read(t, "compose/iwf.yaml")
	wantPorts(t, config, compose, `(?m)- \S+:PORT(/tcp|/udp)?$`)

	settings := []string{"appendonly no", "appendfsync everysec"} // Redis's own defaults
	for _, option := range regexp.MustCompile(`--([a-z-]+), "?(\w+)`).FindAllStringSubmatch(compose, -1) {
		settings = append(settings, option[1]+" "+option[2])
	}
	t.Setenv("PGPASSWORD", testenv.PostgresPassword)
	database := regexp.MustCompile(`postgres://iwf@postgres:\S+`)
	if !database.MatchString(config) || !strings.Contains(compose, "\n  postgres:\n    image: postgres:") {
		t.Fatal("the history's store is not the service postgres")
	}
	// By name, or serve would take it for a port to listen on.
	config = database.ReplaceAllString(config, strings.Replace(testenv.StartPostgres(t).NewDatabase(t), "127.0.0.1", "localhost", 1))
	g := newSite(t).serve(config, testenv.StartRedis(t, settings...).URL())
	g.Do("map", "add", "sip:engine-7@tetra.example.org", "2001")
	g.Do("history", "2001")
	if status := g.Do("status"); strings.Contains(status, "append") {
		t.Errorf("the gateway warns of Redis with %q:\n%s", settings, status)
	}
}

func TestKubernetesConfiguration(t *testing.T) {
	s, deployment, config := newSite(t), read(t, "kubernetes/deployment.yaml"), read(t, "kubernetes/iwf.yaml")
	wantPorts(t, config, deployment, `containerPort: PORT\b`)
	for _, file := range regexp.MustCompile(`/run/iwf/[\w/.]+`).FindAllString(config, -1) {
		if !strings.Contains(deployment, "mountPath: "+filepath.Dir(file)+",") {
			t.Errorf("nothing is mounted for %s", file)
		}
	}

	g := s.serve(config, testenv.StartRedis(t, "user default on nopass ~* &* +@all").URL())
	probes := regexp.MustCompile(`httpGet: \{path: (\S+), port: https, scheme: HTTPS\}`).FindAllStringSubmatch(deployment, -1)
	if len(probes) != 3 {
		t.Fatalf("found %d probes", len(probes))
	}
	for _, probe := range probes {
		if status, body := get(t, s.client, "https://"+g.HTTP+probe[1], ""); status != http.StatusOK {
			t.Errorf("with no credentials, %s gives %d: %s", probe[1], status, body)
		}
	}
	if status, body := get(t, s.client, "https://"+g.HTTP+"/metrics", token+"-prometheus"); status != http.StatusOK {
		t.Errorf("Prometheus gets %d: %s", status, body)
	}
}

// wantPorts checks that manifest matches pattern for each PORT that config listens on.
func wantPorts(t *testing.T, config, manifest, pattern string) {
	t.Helper()
	for _, address := range listening.FindAllString(config, -1) {
		_, port, _ := strings.Cut(address, ":")
		if !regexp.MustCompile(strings.Replace(pattern, "PORT", port, 1)).MatchString(manifest) {
			t.Errorf("port %s is not published", port)
		}
	}
}
