package h2

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/http2"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var roomy = Limits{Timeout: time.Minute, Body: 1 << 20}

func dial(t testing.TB, address string) *Conn {
	var conn net.Conn
	testenv.Eventually(t, "the server listens", func() bool {
		var err error
		conn, err = net.Dial("tcp", address)
		return err == nil
	})
	c, err := Open(t.Context(), conn, roomy)
	testenv.Must(t, err)
	t.Cleanup(c.Close)
	return c
}

func serve(t *testing.T, handle http.HandlerFunc) (*Conn, *httptest.Server) {
	server := httptest.NewUnstartedServer(handle)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Config.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: 4, MaxReceiveBufferPerStream: 10_000, MaxReadFrameSize: 16384}
	server.Start()
	t.Cleanup(server.Close)
	return dial(t, server.Listener.Addr().String()), server
}

func post(path string, body []byte, header ...Field) *Request {
	return &Request{Method: http.MethodPost, Scheme: "http", Authority: "server", Path: path, Body: body, Header: header}
}

// echoes sends more at once than a server allows, in sizes up to several windows.
func echoes(t *testing.T, c *Conn) {
	var requests sync.WaitGroup
	for i := range 40 {
		requests.Go(func() {
			body := bytes.Repeat([]byte(strconv.Itoa(i)+","), 1+i*i*30)
			r, err := c.Do(t.Context(), post("/", body, Field{Name: "x-filler", Value: strings.Repeat("\\", i*500)}))
			if err != nil || r.Status != http.StatusOK || !bytes.Equal(r.Body, body) {
				t.Errorf("%d: %d, %d octets, %v", i, r.Status, len(r.Body), err)
			}
		})
	}
	requests.Wait()
}

func TestEachRequestGetsItsOwnResponseFromGo(t *testing.T) {
	c, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Trailer", "Warning")
		w.Header().Set("X-Filler", r.Header.Get("X-Filler"))
		_, _ = w.Write(body)
		w.Header().Set("Warning", "a trailer")
	})
	echoes(t, c)
}

// nghttpd returns the address of a server that echoes.
func nghttpd(t testing.TB, flags ...string) string {
	port := testenv.RedisPort(t)
	server := exec.CommandContext(t.Context(), testenv.Program(t, "nghttpd"),
		append(flags, "--no-tls", "--echo-upload", "--address=127.0.0.1", "--htdocs="+t.TempDir(), port)...)
	server.Stderr = os.Stderr
	testenv.DieWithParent(server)
	testenv.Must(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // the test's context has killed it
	return "127.0.0.1:" + port
}

func TestEachRequestGetsItsOwnResponseFromNghttp2(t *testing.T) {
	echoes(t, dial(t, nghttpd(t, "--max-concurrent-streams=3", "--window-bits=12", "--header-table-size=100", "--padding=7")))
}

func TestStartedRequestsKeepWithinNghttp2sLimits(t *testing.T) {
	c := dial(t, nghttpd(t, "--max-concurrent-streams=3", "--window-bits=12"))
	bodies := make(chan string)
	start := func(path, body string) bool {
		return Starter(t.Context(), func(r Response, err error) {
			go func() { bodies <- fmt.Sprint(r.Status, " ", string(r.Body), " ", err) }()
		})(c, post(path, []byte(body)))
	}
	if start("/", strings.Repeat("x", 5000)) {
		t.Error("one was started that is larger than a stream's window")
	}
	var want, got []string
	for i := 0; start("/", strconv.Itoa(i)); i++ {
		want = append(want, fmt.Sprint("200 ", i, " <nil>"))
	}
	c.Flush()
	for range want {
		got = append(got, <-bodies)
	}
	if slices.Sort(got); len(want) != 3 || !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	start("/", "unsent")
	c.Close()
	if last := <-bodies; !strings.Contains(last, "the connection was lost") && last != "200 unsent <nil>" {
		t.Error(last)
	}
}

func TestOneRequestsFailureSparesTheConnection(t *testing.T) {
	entered := make(chan struct{})
	c, _ := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/early":
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(http.StatusTemporaryRedirect)
		case "/large":
			_, _ = w.Write(make([]byte, roomy.Body+1))
		case "/reset":
			panic(http.ErrAbortHandler)
		case "/slow":
			close(entered)
			<-r.Context().Done()
		}
	})
	if r, err := c.Do(t.Context(), post("/early", make([]byte, 500_000))); err != nil || r.Status != 307 || r.Location != "/elsewhere" {
		t.Errorf("%+v, %v", r, err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-entered; cancel() }()
	for _, c2 := range [][2]string{{"/large", "more than"}, {"/reset", "reset"}, {"/slow", context.Canceled.Error()}} {
		if _, err := c.Do(ctx, post(c2[0], nil)); err == nil || !strings.Contains(err.Error(), c2[1]) {
			t.Errorf("%s: %v", c2[0], err)
		}
	}
	if r, err := c.Do(t.Context(), post("/", nil)); err != nil || r.Status != http.StatusOK {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestARequestUnderWayEndsWellAfterGOAWAY(t *testing.T) {
	entered, proceed := make(chan struct{}), make(chan struct{})
	c, server := serve(t, func(http.ResponseWriter, *http.Request) { close(entered); <-proceed })
	var work sync.WaitGroup
	work.Go(func() {
		if r, err := c.Do(t.Context(), post("/", nil)); err != nil || r.Status != http.StatusOK {
			t.Errorf("%+v, %v", r, err)
		}
	})
	<-entered
	work.Go(func() { _ = server.Config.Shutdown(t.Context()) })
	testenv.Eventually(t, "GOAWAY has come", func() bool { return !c.Usable() })
	if _, err := c.Do(t.Context(), post("/", nil)); !errors.Is(err, ErrNotTaken) {
		t.Error(err)
	}
	close(proceed)
	work.Wait()
	testenv.Eventually(t, "it closes by itself", c.Closed)
}

func TestASilentConnectionIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		go func() {
			_ = http2.NewFramer(far, nil).WriteSettings(http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: 1})
		}()
		c, err := Open(t.Context(), near, roomy)
		testenv.Must(t, err)
		defer c.Close()
		began := time.Now()
		var requests sync.WaitGroup
		for range 3 {
			requests.Go(func() {
				if _, err := c.Do(t.Context(), post("/", make([]byte, 100_000))); !errors.Is(err, ErrTimeout) && !errors.Is(err, ErrNotTaken) {
					t.Error(err)
				}
			})
		}
		requests.Wait()
		if took := time.Since(began); took < roomy.Timeout || took > roomy.Timeout*5/4 || c.Usable() {
			t.Errorf("after %v, usable is %v", took, c.Usable())
		}
	})
}
