package deploy

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/textproto"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

const token = "a-token-for-the-deploy-tests"

// path returns where a file of deploy/ is.
func path(name string) string { return filepath.Join(testenv.Root(), "deploy", name) }

func read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(path(name))
	testenv.Must(t, err)
	return string(data)
}

// write returns the path of a new file.
func write(t *testing.T, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	testenv.Must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// spawn runs the binary until the test ends.
func spawn(t *testing.T, args ...string) {
	t.Helper()
	p, err := rig.Spawn(nil, rig.Binary(t), args...)
	testenv.Must(t, err)
	t.Cleanup(p.Kill)
}

// refusingPeer returns the address of a SIP server that answers each request with 403 and a Warning.
func refusingPeer(t *testing.T) string {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { port.Close() })
	go func() {
		for {
			conn, err := port.Accept()
			if err != nil {
				return
			}
			go refuse(conn)
		}
	}()
	return port.Addr().String()
}

func refuse(conn net.Conn) {
	defer conn.Close()
	in := textproto.NewReader(bufio.NewReader(conn))
	for {
		if _, err := in.ReadLine(); err != nil {
			return
		}
		header, _ := in.ReadMIMEHeader()
		length, _ := strconv.Atoi(header.Get("Content-Length"))
		_, _ = in.R.Discard(length) // the next line finds any failure
		response := "SIP/2.0 403 Forbidden\r\n"
		for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
			response += name + ": " + header.Get(name) + "\r\n"
		}
		fmt.Fprint(conn, response, "Warning: 399 core \"not today\"\r\nContent-Length: 0\r\n\r\n")
	}
}

// get sends no credentials if bearer is empty.
func get(t *testing.T, client *http.Client, url, bearer string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	testenv.Must(t, err)
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	response, err := client.Do(request)
	testenv.Must(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	testenv.Must(t, err)
	return response.StatusCode, string(data)
}
