package deploy

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// A query is PromQL, and the text that shows labels of its result.
type query struct{ expr, text string }

// queries returns those of the alerts and of the dashboard.
func queries(t *testing.T) (all []query) {
	var alerts struct {
		Groups []struct {
			Rules []struct {
				Expr        string
				Annotations struct{ Summary string }
			}
		}
	}
	testenv.Must(t, yaml.Unmarshal([]byte(read(t, "prometheus/alerts.yaml")), &alerts))
	for _, group := range alerts.Groups {
		for _, rule := range group.Rules {
			all = append(all, query{rule.Expr, rule.Annotations.Summary})
		}
	}
	var dashboard struct {
		Panels []struct {
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	testenv.Must(t, json.Unmarshal([]byte(read(t, "grafana/dashboard.json")), &dashboard))
	rules := len(all)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			all = append(all, query{strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"), target.LegendFormat})
		}
	}
	if rules == 0 || rules == len(all) {
		t.Fatalf("found %d alerts and %d panel queries", rules, len(all)-rules)
	}
	return all
}

var (
	sample   = regexp.MustCompile(`(?m)^(\w+)(?:\{(.*)\})? `)
	matcher  = regexp.MustCompile(`(\w+)(=~|=)"([^"]*)"`)
	grouping = regexp.MustCompile(`\bby \(([^)]*)\)`)
	// selector also matches a function's name, with its bracket.
	selector = regexp.MustCompile(`\b([a-z_]\w*)(?:\{([^}]*)\}|(\s*\())?`)
	keyword  = regexp.MustCompile(`\b(?:and|or|unless)\b`)
	shown    = regexp.MustCompile(`\{\{ ?(?:\$labels\.)?(\w+) ?\}\}`)
)

// scrape has the label sets of each metric.
type scrape map[string][]map[string]string

// parseScrape adds what Prometheus itself does: up, and the labels job and instance.
func parseScrape(text string) scrape {
	s := scrape{}
	for _, line := range sample.FindAllStringSubmatch(text+"\nup 1", -1) {
		labels := map[string]string{"job": "iwf", "instance": "node"}
		for _, label := range matcher.FindAllStringSubmatch(line[2], -1) {
			labels[label[1]] = label[3]
		}
		s[line[1]] = append(s[line[1]], labels)
	}
	return s
}

// lacks returns the metrics, labels and label values that q uses and the scrape has not.
func (s scrape) lacks(q query) (missing []string) {
	var labels []string
	for _, by := range grouping.FindAllStringSubmatch(q.expr, -1) {
		labels = append(labels, strings.Split(by[1], ", ")...)
	}
	for _, label := range shown.FindAllStringSubmatch(q.text, -1) {
		labels = append(labels, label[1])
	}
	for _, use := range selector.FindAllStringSubmatch(keyword.ReplaceAllString(grouping.ReplaceAllString(q.expr, ""), ""), -1) {
		name, series := use[1], s[use[1]]
		if use[3] != "" {
			continue
		}
		if series == nil {
			missing = append(missing, name)
			continue
		}
		for _, label := range labels {
			if !slices.ContainsFunc(series, func(has map[string]string) bool { return has[label] != "" }) {
				missing = append(missing, fmt.Sprintf("%s{%s}", name, label))
			}
		}
		for _, m := range matcher.FindAllStringSubmatch(use[2], -1) {
			for value := range strings.SplitSeq(m[3], "|") {
				if !slices.ContainsFunc(series, func(has map[string]string) bool { return has[m[1]] == value }) {
					missing = append(missing, fmt.Sprintf("%s{%s=%s}", name, m[1], value))
				}
			}
		}
	}
	return missing
}

func TestLacksFindsEachKindOfMistake(t *testing.T) {
	s := parseScrape("# HELP depth Waiting.\ndepth{kind=\"event\",sink=\"lms\"} 0\n")
	for q, want := range map[query]string{
		{`sum by (sink) (rate(depth{kind="event"}[5m])) > 0 or absent(up{job="iwf"})`, ""}: "up{sink}",
		{`sum by (sink) (depth{kind="event"})`, "{{sink}}"}:                                "",
		{`depth > 0 and max(height) > 0`, ""}:                                              "height",
		{`depth{kind=~"event|alarm"}`, ""}:                                                 "depth{kind=alarm}",
		{`depth`, "Full for {{ $labels.peer }}."}:                                          "depth{peer}",
	} {
		if got := strings.Join(s.lacks(q), " "); got != want {
			t.Errorf("%v lacks %q, want %q", q, got, want)
		}
	}
}

// busyGateway has had each kind of traffic, as some metrics appear only once they count something.
func busyGateway(t *testing.T) *rig.Gateway {
	radios, lms := rig.FreeAddress(t), "tcp://"+rig.FreeAddress(t)
	spawn(t, "sim", "radios", "--count", "1", "--pei", radios)
	g := rig.Serve(t, fmt.Sprintf(`
auth:
  users: [{name: admin, roles: [admin], token: {env: IWF_TOKEN}}]
mc:
  identity: sip:iwf@tetra.example.org
  listen: [tcp://127.0.0.1:0]
  peers:
    - {name: lms, mode: direct, identity: sip:lms@mc.example.org, address: %q}
    - {name: core, mode: client, identity: sip:mcptt@core.example.org, address: "tcp://%s"}
tetra:
  issi: 9999
  bearers: [{type: pei, address: "tcp://%s", rate: 50}]
feeds: [{type: cot, address: "udp://%s"}]
history: {keep: 1h, store: %q}`, lms, refusingPeer(t), radios, rig.FreeAddress(t), t.TempDir()))
	const user = "sip:engine-7@tetra.example.org"
	g.Do("map", "add", user, "2001")
	rig.Eventually(t, "the bearer", func() bool { return g.Try("locate", user).Status == 0 })
	spawn(t, "sim", "lms", "--listen", lms, "--gateway", g.SIP[0], "--request", user, "--subscribe", user)
	if status, _ := get(t, http.DefaultClient, "http://"+g.HTTP+"/metrics", "not-the-token"); status != http.StatusUnauthorized {
		t.Fatalf("a wrong token got status %d", status)
	}
	return g
}

func TestQueriesUseOnlyWhatTheGatewayExports(t *testing.T) {
	t.Setenv("IWF_TOKEN", token)
	g := busyGateway(t)
	var text string
	rig.Eventually(t, "a report to reach the LMS", func() bool {
		_, text = get(t, http.DefaultClient, "http://"+g.HTTP+"/metrics", token)
		return strings.Contains(text, "iwf_sip_report_latency") && strings.Contains(text, "iwf_sip_requests") && strings.Contains(text, `status="403"`)
	})
	exported := parseScrape(text)
	for _, q := range queries(t) {
		if missing := exported.lacks(q); missing != nil {
			t.Errorf("%s: the gateway exports no %s", q.expr, strings.Join(missing, ", "))
		}
	}
	t.Run("promtool", func(t *testing.T) { promtool(t, text, "check", "metrics") })
}

func TestAlertsCountAllPartitions(t *testing.T) {
	if want := fmt.Sprintf("sum(iwf_gateway_partitions) < %d\n", iwf.Partitions); !strings.Contains(read(t, "prometheus/alerts.yaml"), want) {
		t.Errorf("no alert has %s", want)
	}
}

func TestPromtoolAcceptsEveryQuery(t *testing.T) {
	rules := "groups:\n- name: all\n  rules:\n"
	for i, q := range queries(t) {
		rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, q.expr)
	}
	promtool(t, "", "check", "rules", write(t, rules))
}

func TestAlertsFire(t *testing.T) {
	promtool(t, "", "test", "rules", path("prometheus/alerts_test.yaml"), path("prometheus/emergency_test.yaml"))
	tests := read(t, "prometheus/alerts_test.yaml") + read(t, "prometheus/emergency_test.yaml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, "prometheus/alerts.yaml"), -1) {
		if !strings.Contains(tests, "- alertname: "+alert[1]+"\n") {
			t.Errorf("%s has no test in which it fires", alert[1])
		}
	}
}

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", strings.Join(args, " "), err, out)
	}
}
