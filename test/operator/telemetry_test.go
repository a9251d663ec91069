package operator

import (
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/sim/lms"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// buildCollector returns the path of the OpenTelemetry Collector's receiver.
var buildCollector = sync.OnceValues(func() (string, error) {
	binary := filepath.Join(testenv.Root(), "bin", "test", "collector")
	if out, err := exec.Command("go", "build", "-C", "collector", "-buildvcs=false", "-o", binary).CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return binary, nil
})

// startCollector returns the variables that send a gateway's telemetry to a new one.
func startCollector(t *testing.T, protocol string) (collector *rig.Process, env []string) {
	binary, err := buildCollector()
	testenv.Must(t, err)
	address := map[string]string{"grpc": rig.FreeAddress(t), "http/protobuf": rig.FreeAddress(t)}
	collector, err = rig.Spawn(nil, binary, address["grpc"], address["http/protobuf"])
	testenv.Must(t, err)
	t.Cleanup(collector.Kill)
	await(t, collector, "^listening")
	return collector, []string{
		"OTEL_EXPORTER_OTLP_PROTOCOL=" + protocol, "OTEL_EXPORTER_OTLP_ENDPOINT=http://" + address[protocol],
		"OTEL_BSP_SCHEDULE_DELAY=20", "OTEL_METRIC_EXPORT_INTERVAL=500", "OTEL_SERVICE_NAME=iwf-north",
	}
}

type span struct {
	Span, Trace, ID, Parent string
	Resource                map[string]string
}

func TestOneTraceFromRequestToReport(t *testing.T) {
	for _, protocol := range []string{"grpc", "http/protobuf"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			collector, env := startCollector(t, protocol)
			s := startMapped(t, "", env...)
			s.locate(s.lms, "r-1", engine, sydney)
			id := s.audited("locate " + lms.DefaultRequester + " " + engine + " ok").TraceID

			find := func(name string) span {
				line, err := collector.AwaitLine(`"Span":"`+name+`".*"Trace":"`+id+`"`, rig.Patience)
				testenv.Must(t, err)
				return objects[span](t, line)[0]
			}
			request, sds, report := find("SIP Request"), find("sds send"), find("SIP Report")
			if request.Parent != "" || sds.Parent != request.ID || report.Parent != request.ID || request.Resource["service.name"] != "iwf-north" {
				t.Errorf("the spans are\n%+v\n%+v\n%+v", request, sds, report)
			}
			await(t, collector, `"Metric":"iwf.gateway.flows"`)
			await(t, collector, `"Metric":"iwf.sip.report.latency"`)
		})
	}
}

var (
	series = regexp.MustCompile(`(?m)^((?:iwf|rpc)_\w+?)(?:_bucket|_sum|_count)?(?:\{(.*)\})? \S+$`)
	label  = regexp.MustCompile(`(\w+)="([^"]*)"`)
)

// A busy day, with mistakes in it, on the store that has the most metrics.
func TestTelemetryTellsNoPositionAndNoSecret(t *testing.T) {
	t.Parallel()
	collector, env := startCollector(t, "grpc")
	redis := testenv.StartRedis(t, "requirepass "+tokenOf("redis"))
	s := start(t, users(t, tokenOnly, "admin")+"redis: {password: {env: PASSWORD}}\nstore: "+redis.URL(), append(env, "PASSWORD="+tokenOf("redis"))...)
	token := file(t, tokenOf("admin"))
	try := func(args ...string) rig.Result { return s.Try(append(args, "--token-file", token)...) }
	circle := fmt.Sprintf("%f,%f,", paris.Lat, paris.Lon)

	shows(t, try("map", "import", file(t, mappings)).Stdout, "^3 added")
	s.subscribe(engine, medic)
	s.locate(s.lms, "r-1", engine, sydney)
	if told := try("locate", commander, "--json").Stdout; !revealing().MatchString(told) {
		t.Fatalf("the search for positions misses %q", told)
	}
	shows(t, try("subscriptions", "create", medic, "--enter", circle+"500").Stdout, "enter 500 m")
	fails(t, try("subscriptions", "create", medic, "--enter", circle+"-1"), "area")
	fails(t, s.Try("status", "--token-file", file(t, tokenOf("stranger"))), "not known")
	s.fleet.Radio(2044).Emergency() // which has no mapping
	s.fleet.Radio(2002).Emergency()
	s.report(func(r lms.Report) bool { return r.Emergency })
	for _, broken := range []string{"<latitude>%f<longitude>%f", "<latitude>%fx</latitude><longitude>%fx</longitude>"} {
		shows(t, s.sendReport(fmt.Sprintf(broken, newYork.Lat, newYork.Lon)), "^SIP/2.0 400 ")
	}

	shows(t, try("status").Stdout, "^Dropped with no mapping 1$")
	status, page, err := caller{token: tokenOf("admin")}.fetch(t, s.Gateway, "/metrics")
	if status != http.StatusOK {
		t.Fatal(status, err)
	}
	shows(t, page, `^iwf_gateway_flows_total{action="locate",outcome="ok"} 2$`, `^iwf_gateway_dropped_total{reason="unmapped"} 1$`,
		`^iwf_gateway_emergencies_total 2$`, `^iwf_sip_report_latency_seconds_count{kind="answer",peer="lms"} 1$`,
		`^iwf_sip_requests_total{peer="lms",status="400"} 2$`, `^iwf_auth_refusals_total{code="Unauthenticated"} 1$`,
		`^iwf_bearer_up{bearer="pei"} 1$`, `^iwf_sip_peer_up{peer="lms"} 1$`, `^iwf_air_rate{bearer="pei"} 100$`, `^iwf_queue_depth{`, `^iwf_cluster_nodes 1$`)
	checkAgainstManual(t, page)

	testenv.Must(t, s.Stop())
	await(t, collector, `"Span":"iwf.v1.LocationService/CreateSubscription"`)
	page = regexp.MustCompile(`(?m) \S+$`).ReplaceAllString(page, "") // a value may be anything
	for name, text := range map[string]string{"log": s.Log(), "audit log": read(t, s.audit), "metrics": page, "OTLP data": collector.Log()} {
		if found := revealing().FindString(text); found != "" {
			t.Errorf("in the %s: %s", name, found)
		}
	}
}

// revealing matches a line with a secret, or with anybody's latitude or longitude to three decimals.
func revealing() *regexp.Regexp {
	var degrees []string
	for _, p := range []geo.Point{sydney, lima, paris, newYork} {
		for _, v := range []float64{p.Lat, p.Lon} {
			text := strconv.FormatFloat(max(v, -v), 'f', 6, 64)
			degrees = append(degrees, regexp.QuoteMeta(text[:len(text)-3]))
		}
	}
	// Not the seconds of a time.
	return regexp.MustCompile(`.*(` + tokenOf("") + `|(?:[^:\d]|":)(` + strings.Join(degrees, "|") + `)).*`)
}

// checkAgainstManual allows the labels that the manual has, none of which is a radio's.
func checkAgainstManual(t *testing.T, page string) {
	labels := map[string][]string{}
	for _, row := range manual(t, "operations.md", "| metric | labels | meaning |") {
		for _, name := range quoted(row[0]) {
			labels[name] = append(quoted(row[1]), "le")
		}
	}
	aUser := regexp.MustCompile(`sip:|\b(2001|2002|2044|7001)\b`)
	for _, match := range series.FindAllStringSubmatch(page, -1) {
		if labels[match[1]] == nil {
			t.Errorf("docs/operations.md lacks %s", match[1])
			continue
		}
		for _, l := range label.FindAllStringSubmatch(match[2], -1) {
			if !slices.Contains(labels[match[1]], l[1]) || aUser.MatchString(l[2]) {
				t.Errorf("%s has the label %s", match[1], l[0])
			}
		}
	}
}

// sendReport sends a Report with some XML as its coordinates, and returns the response.
func (s *site) sendReport(coordinates string) string {
	body := `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report><CurrentLocation><CurrentCoordinate>` +
		coordinates + `</CurrentCoordinate></CurrentLocation></Report></location-info>`
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.SIP[0], "tcp://"))
	testenv.Must(s.t, err)
	defer conn.Close()
	_, err = fmt.Fprintf(conn, "MESSAGE %s SIP/2.0\r\nVia: SIP/2.0/TCP %v;branch=z9hG4bK%d\r\nFrom: <%s>;tag=1\r\nTo: <%[1]s>\r\n"+
		"Call-ID: %[3]d\r\nCSeq: 1 MESSAGE\r\nContent-Type: application/vnd.3gpp.mcptt-location-info+xml\r\nContent-Length: %[3]d\r\n\r\n%[5]s",
		lms.DefaultGatewayIdentity, conn.LocalAddr(), len(body), lms.DefaultIdentity, body)
	testenv.Must(s.t, err)
	response := make([]byte, 4096)
	n, err := conn.Read(response)
	testenv.Must(s.t, err)
	return string(response[:n])
}
