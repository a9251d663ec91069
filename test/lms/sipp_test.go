package lms

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// message is a SIP message as sipp received it.
type message struct {
	start  string
	header textproto.MIMEHeader
	body   []byte
}

// sipp plays the LMS: one process takes what the gateway sends, and one more sends each MESSAGE.
type sipp struct {
	t                  *testing.T
	transport, address string
	// gateway is HOST:PORT, and host is the address that sipp sends from.
	gateway, host string

	server *rig.Process
	traces []string
	// taken counts the messages that next has returned.
	taken int
}

func sippArguments(t *testing.T, transport, address, trace string) []string {
	port := func(address string) string { return address[strings.IndexByte(address, ':')+1:] }
	host, _, _ := net.SplitHostPort(address)
	return []string{
		"-t", transport[:1] + "1", "-i", host, "-bind_local", "-p", port(address), "-nostdin", "-timer_resol", "20",
		"-ci", host, "-cp", port(rig.FreeAddress(t)), "-mi", host, "-mp", port(rig.FreeAddress(t)), "-trace_msg", "-message_file", trace,
	}
}

func (s *sipp) start() {
	s.t.Helper()
	s.traces = append(s.traces, filepath.Join(s.t.TempDir(), "trace"))
	arguments := append(sippArguments(s.t, s.transport, s.address, s.traces[len(s.traces)-1]), "-sf", "testdata/take.xml")
	server, err := rig.Spawn(nil, testenv.Program(s.t, "sipp"), arguments...)
	testenv.Must(s.t, err)
	s.server = server
	s.t.Cleanup(server.Kill)
}

func (s *sipp) restart() {
	s.t.Helper()
	s.server.Kill()
	s.start()
}

// send has sipp send a MESSAGE and demand a status. It returns the response's Warnings.
func (s *sipp) send(uri, contentType string, body []byte, status int) string {
	s.t.Helper()
	folder := s.t.TempDir()
	scenario, err := os.ReadFile("testdata/send.xml")
	testenv.Must(s.t, err)
	testenv.Must(s.t, os.WriteFile(filepath.Join(folder, "send.xml"), bytes.ReplaceAll(scenario, []byte("STATUS"), []byte(strconv.Itoa(status))), 0o600))
	testenv.Must(s.t, os.WriteFile(filepath.Join(folder, "body"), body, 0o600))
	address, trace := strings.Replace(rig.FreeAddress(s.t), "127.0.0.1", s.host, 1), filepath.Join(folder, "trace")
	ctx, cancel := context.WithTimeout(s.t.Context(), rig.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, testenv.Program(s.t, "sipp"), append(sippArguments(s.t, s.transport, address, trace),
		"-sf", "send.xml", "-m", "1", "-r", "1000", "-key", "uri", uri, "-key", "type", contentType, s.gateway)...)
	var complaints bytes.Buffer
	cmd.Dir, cmd.Stderr = folder, &complaints
	if err := cmd.Run(); err != nil {
		s.t.Fatalf("sipp wanted %d: %v\n%s", status, err, &complaints)
	}
	return strings.Join(readTrace(s.t, trace)[0].header["Warning"], "\n")
}

// next returns the gateway's next MESSAGE.
func (s *sipp) next() message {
	s.t.Helper()
	var all []message
	rig.Eventually(s.t, "a MESSAGE at sipp", func() bool {
		all = s.received()
		return len(all) > s.taken
	})
	s.taken++
	return all[s.taken-1]
}

func (s *sipp) received() (all []message) {
	for _, trace := range s.traces {
		all = append(all, readTrace(s.t, trace)...)
	}
	return all
}

var traceHeading = regexp.MustCompile(`message received \[(\d+)\] bytes :\n\n`)

// readTrace returns what sipp has received so far, without retransmissions.
func readTrace(t *testing.T, path string) (all []message) {
	data, _ := os.ReadFile(path) // sipp may not have made it yet
	for _, at := range traceHeading.FindAllSubmatchIndex(data, -1) {
		size, _ := strconv.Atoi(string(data[at[2]:at[3]]))
		if at[1]+size > len(data) {
			break
		}
		in := textproto.NewReader(bufio.NewReader(bytes.NewReader(data[at[1] : at[1]+size])))
		var m message
		var err error
		m.start, err = in.ReadLine()
		testenv.Must(t, err)
		m.header, err = in.ReadMIMEHeader()
		testenv.Must(t, err)
		m.body, err = io.ReadAll(in.R)
		testenv.Must(t, err)
		if !slices.ContainsFunc(all, func(old message) bool { return old.header.Get("Via") == m.header.Get("Via") }) {
			all = append(all, m)
		}
	}
	return all
}
