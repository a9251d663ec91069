package lms

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tetra-iwf/tetra-iwf/geo"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const (
	vectorcoreVariable = "IWF_VECTORCORE"
	coreID             = "sip:mcptt@mc.example.org"
)

// vectorcore is a running vectorcore-mcx. Its defaults listen on every interface, so each listener is set or turned off.
type vectorcore struct {
	*testing.T
	process                   *rig.Process
	program, folder, sip, api string
}

func startVectorcore(t *testing.T) *vectorcore {
	v := &vectorcore{T: t, program: os.Getenv(vectorcoreVariable), folder: t.TempDir(), sip: rig.FreeAddress(t), api: rig.FreeAddress(t)}
	if _, err := exec.LookPath("sqlite3"); v.program == "" || err != nil {
		t.Skipf("set %s to the path of vectorcore-mcx's mcxas, and install sqlite3", vectorcoreVariable)
	}
	testenv.Must(t, os.WriteFile(filepath.Join(v.folder, "config.yaml"), fmt.Appendf(nil, `
api: {listen: %q}
sip: {udp_listen: %q, tcp_listen: %[2]q, advertise_host: 127.0.0.1, location: {report_interval_seconds: 30}}
cms: {enabled: true, listen: %q}
kms: {enabled: false}
media: {enabled: false, listen_host: 127.0.0.1}
database: {driver: sqlite, dsn: %q}
log: {file: %q}
mcx: {sip_identity: %q}
`, v.api, v.sip, rig.FreeAddress(t), filepath.Join(v.folder, "mcxas.db"), filepath.Join(v.folder, "mcxas.log"), coreID), 0o600))
	v.start()
	t.Cleanup(func() {
		v.process.Kill()
		if t.Failed() {
			t.Log(v.process.Log())
		}
	})
	return v
}

func (v *vectorcore) start() {
	var err error
	v.process, err = rig.Spawn(nil, v.program, "-c", filepath.Join(v.folder, "config.yaml"))
	testenv.Must(v, err)
	_, err = v.process.AwaitLine("SIP UDP listening", rig.Patience)
	testenv.Must(v, err)
}

func (v *vectorcore) provision(id string) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	user := fmt.Sprintf(`{"impi": %q, "impu": %[1]q, "mcptt_id": %[1]q, "display_name": "", "enabled": true}`, id)
	rig.Eventually(v, "its API", func() bool {
		response, err := client.Post("http://"+v.api+"/api/v1/users", "application/json", strings.NewReader(user))
		if err != nil {
			return false
		}
		defer response.Body.Close()
		if text, _ := io.ReadAll(response.Body); response.StatusCode/100 != 2 {
			v.Fatalf("%s: %s", response.Status, text)
		}
		return true
	})
}

// stores waits until the Report that it keeps as a user's position has all the words. It has no API for that.
func (v *vectorcore) stores(id string, words ...string) {
	v.Helper()
	rig.Eventually(v, fmt.Sprintf("it to store %q for %s", words, id), func() bool {
		body, _ := exec.Command("sqlite3", "-readonly", filepath.Join(v.folder, "mcxas.db"),
			"select body from published_state where event = 'location' and user_uri = '"+id+"'").Output()
		for _, word := range words {
			if !bytes.Contains(body, []byte(word)) {
				time.Sleep(100 * time.Millisecond)
				return false
			}
		}
		return true
	})
}

// handset is an MCPTT client of the core, written out by hand. It moves 200 m north each time that it is asked.
type handset struct {
	net.PacketConn
	t       *testing.T
	core    net.Addr
	reports chan []byte
}

func (v *vectorcore) handset() *handset {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	testenv.Must(v, err)
	core, err := net.ResolveUDPAddr("udp", v.sip)
	testenv.Must(v, err)
	h := &handset{PacketConn: conn, t: v.T, core: core, reports: make(chan []byte, 100)}
	var serving sync.WaitGroup
	serving.Go(h.serve)
	v.Cleanup(func() { conn.Close(); serving.Wait() })
	h.send("REGISTER", fmt.Sprintf("Contact: <sip:commander@%s>;+g.3gpp.mcptt\r\nExpires: 600\r\n", conn.LocalAddr()), "")
	return h
}

func (h *handset) send(method, headers, body string) {
	_, _ = h.WriteTo(fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%d\r\nFrom: <%s>;tag=1\r\nTo: <%[5]s>\r\nCall-ID: %[4]d\r\n"+
		"CSeq: 1 %[1]s\r\n%[6]sContent-Length: %d\r\n\r\n%s",
		method, coreID, h.LocalAddr(), time.Now().UnixNano(), commanderID, headers, len(body), body), h.core) // a loss shows as a time-out
}

const locationInfo = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">%s</location-info>`

func (h *handset) locate(id string) {
	h.send("MESSAGE", "Content-Type: multipart/mixed;boundary=b\r\n", "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n"+
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri><mcpttURI>`+id+"</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>"+
		"\r\n--b\r\nContent-Type: "+typeLocation+"\r\n\r\n"+fmt.Sprintf(locationInfo, "<Request/>")+"\r\n--b--\r\n")
}

func (h *handset) serve() {
	const stepNorth = 168
	latitude, seen := 4473924, map[string]bool{} // 48° N
	for data := make([]byte, 1<<16); ; {
		n, _, err := h.ReadFrom(data)
		if err != nil {
			return
		}
		head, body, _ := bytes.Cut(data[:n], []byte("\r\n\r\n"))
		start, lines, _ := strings.Cut(string(head), "\r\n")
		header, _ := textproto.NewReader(bufio.NewReader(strings.NewReader(lines + "\r\n\r\n"))).ReadMIMEHeader()
		if !strings.HasPrefix(start, "MESSAGE") || seen[header.Get("Via")] {
			continue
		}
		seen[header.Get("Via")] = true
		response := "SIP/2.0 200 OK\r\n"
		for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
			response += name + ": " + header.Get(name) + "\r\n"
		}
		_, _ = h.WriteTo([]byte(response+"Content-Length: 0\r\n\r\n"), h.core)
		if bytes.Contains(body, []byte("<Report")) {
			h.reports <- bytes.Clone(body)
		} else if bytes.Contains(body, []byte("<Request")) {
			h.send("MESSAGE", "Content-Type: "+typeLocation+"\r\n", fmt.Sprintf(locationInfo, fmt.Sprintf(`<Report ReportType="NonEmergency"><CurrentLocation>`+
				"<CurrentCoordinate><longitude>93206</longitude><latitude>%d</latitude></CurrentCoordinate></CurrentLocation></Report>", latitude)))
			latitude += stepNorth
		}
	}
}

func TestVectorcoreLocatesAndTracksBothWays(t *testing.T) {
	t.Parallel()
	core, air, radio := startVectorcore(t), openPort(t, 1), idOf(2001)
	w := world{T: t, air: air, gateway: rig.Serve(t, fmt.Sprintf(`
gateway: {answer_timeout: 1m, poll_floor: 1s, sample_interval: 1s}
mc:
  identity: %s
  listen: [udp://%s]
  peers: [{name: core, mode: client, identity: %q, address: "udp://%s"}]
tetra:
  issi: %d
  requesters: [%d]
  bearers: [{type: pei, address: "serial://%s", rate: 200}]
`, gatewayID, rig.FreeAddress(t), coreID, core.sip, gatewayISSI, dispatcherISSI, air.path))}
	check := func() rig.Result { return rig.Run(t, "", "check", "--config", w.gateway.ConfigFile) }
	if r := check(); !strings.Contains(r.Stdout, "does not know the identity "+gatewayID) || r.Status == 0 {
		t.Errorf("before the gateway is provisioned: %+v", r)
	}
	for _, id := range []string{gatewayID, radio, commanderID} {
		core.provision(id)
	}
	if r := check(); strings.Contains(r.Stderr, "peer core") {
		t.Errorf("after: %+v", r)
	}
	user := core.handset()
	w.gateway.AwaitLog("bearer is up")
	w.gateway.Do("map", "add", radio, "2001")
	w.gateway.Do("map", "add", commanderID, fmt.Sprint(commanderISSI), "--home", "mc")

	report := func(reason lip.Reason, latitude float64) {
		air.sends(2001, lip.NewLongReport(geo.Position{Point: geo.Point{Lat: latitude, Lon: 2}}, lip.TimeData{}, reason))
	}
	t.Log("It configures the radio, and stores its periodic reports.")
	air.holds(2001, 30*time.Second, 0)
	report(lip.ReasonInterval, 45)
	core.stores(radio, "vectorcore-periodic", ">4194304<")

	t.Log("Its user locates the radio, after the core has restarted.")
	core.process.Kill()
	core.start()
	user.locate(radio)
	gets[*lip.ImmediateRequest](air, 2001)
	report(lip.ReasonRequest, 22.5)
	select {
	case got := <-user.reports:
		if !bytes.Contains(got, []byte(radio)) || !bytes.Contains(got, []byte(">2097152<")) {
			t.Errorf("the user got %s", got)
		}
	case <-time.After(rig.Patience):
		t.Fatal("the user got no Report")
	}

	t.Log("The radio's emergency arrives.")
	report(lip.ReasonEmergency, 22.5)
	core.stores(radio, `ReportType="Emergency"`, ">2097152<")

	t.Log("A TETRA requester locates and tracks its user.")
	start := geo.Point{Lat: 48, Lon: 2}
	air.sends(dispatcherISSI, &lip.ImmediateRequest{ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{commander}})
	w.dispatcherSees(lip.ReasonRequest, start)
	distance, _ := lip.MaxDistanceOf(100)
	air.sends(dispatcherISSI, &lip.AddTriggersRequest{
		ReportType: lip.ReportLongTimeOfPosition, Elements: lip.Elements{commander, lip.Trigger{Type: lip.ReasonDistance, Recurring: true, Distance: distance}},
	})
	for moved, reports := 0.0, 0; reports < 3; reports++ {
		position, _ := gets[*lip.LongReport](air, dispatcherISSI).Position()
		if position.Distance(start) < moved+190 {
			t.Fatalf("after %.0f m, the dispatcher got %v", moved, position.Point)
		}
		moved = position.Distance(start)
	}

	w.gateway.Do("map", "remove", radio)
	_, err := core.process.AwaitLine(`client unregistered" public_identity=`+radio, rig.Patience)
	testenv.Must(t, err)
	if log := core.process.Log(); strings.Contains(log, "SIP parse failed") || strings.Contains(w.gateway.Log(), "SIP request refused") {
		t.Error("one side did not understand the other")
	}
}
