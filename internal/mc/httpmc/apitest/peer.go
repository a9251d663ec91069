package apitest

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
)

// Identity is the one that a Peer asserts.
const Identity = "sip:lms@mc.example.org"

// Message is a request or a response.
type Message struct {
	Method, Path string
	Status       int
	// Version is 1 or 2.
	Version int
	Header  http.Header
	Body    []byte
}

// At returns the JSON value at a path such as mcUEResponseList/0/mcServiceIds, as text. It is "" if there is none.
func (m Message) At(path string) string {
	value := json.RawMessage(m.Body)
	for step := range strings.SplitSeq(path, "/") {
		var members map[string]json.RawMessage
		var items []json.RawMessage
		_, _ = json.Unmarshal(value, &members), json.Unmarshal(value, &items) // it is one of them at most
		value = members[step]
		if i, err := strconv.Atoi(step); err == nil && i < len(items) {
			value = items[i]
		}
	}
	text := string(value)
	_ = json.Unmarshal(value, &text) // anything but a string stays as it is
	return text
}

// Peer is an LMS that takes everything, keeps the resources that it is given, and sends only what it is told to.
type Peer struct {
	*httptest.Server
	// HTTP is the client that Send uses.
	HTTP *http.Client
	t    testing.TB

	mu        sync.Mutex
	intercept func(http.ResponseWriter, Message) bool
	unread    []Message
	resources map[string]Message
	serial    int
}

// NewPeer starts one that speaks HTTP/1.1 and HTTP/2 in clear, or lets start do so in another way.
func NewPeer(t testing.TB, start ...func(*httptest.Server)) *Peer {
	p := &Peer{t: t, HTTP: &http.Client{Transport: &http.Transport{}}, resources: map[string]Message{}}
	p.Server = httptest.NewUnstartedServer(http.HandlerFunc(p.serve))
	p.Config.Protocols = new(http.Protocols)
	p.Config.Protocols.SetHTTP1(true)
	p.Config.Protocols.SetHTTP2(true)
	p.Config.Protocols.SetUnencryptedHTTP2(true)
	append(start, (*httptest.Server).Start)[0](p.Server)
	t.Cleanup(func() {
		p.HTTP.CloseIdleConnections()
		p.Close()
	})
	return p
}

// Intercept has f see each request first. If f returns true it has answered, and the request is not kept.
func (p *Peer) Intercept(f func(http.ResponseWriter, Message) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.intercept = f
}

func (p *Peer) serve(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // the gateway has gone
	}
	m := Message{Method: r.Method, Path: r.URL.EscapedPath(), Version: r.ProtoMajor, Header: r.Header, Body: body}
	if err := CheckRequest(m.Method, m.Path, m.Header, body); err != nil {
		p.t.Errorf("the gateway's %s %s: %v", m.Method, m.Path, err)
	}
	p.mu.Lock()
	intercept := p.intercept
	p.mu.Unlock()
	if intercept != nil {
		answered := intercept(w, m)
		if answered {
			return
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	m.Status = p.keep(w.Header(), m)
	p.unread = append(p.unread, m)
	w.WriteHeader(m.Status)
	if w.Header().Get("Location") != "" {
		_, _ = w.Write(body) // as above
	}
}

func (p *Peer) keep(header http.Header, m Message) (status int) {
	_, known := p.resources[m.Path]
	switch {
	case m.Method != http.MethodPost && !known:
		return http.StatusNotFound
	case m.Method == http.MethodPut:
		p.resources[m.Path] = m
	case m.Method == http.MethodDelete:
		delete(p.resources, m.Path)
	case strings.HasSuffix(m.Path, "/locationreports"):
		return http.StatusCreated
	case !strings.HasPrefix(m.Path, "/callback"):
		p.serial++
		path := fmt.Sprint(m.Path, "/", p.serial)
		if !strings.HasSuffix(m.Path, "/requests") {
			p.resources[path] = m
		}
		header.Set("Location", p.URL+path)
		header.Set("Content-Type", "application/json")
		return http.StatusCreated
	}
	return http.StatusNoContent
}

// Resources returns the subscriptions and registrations, by their paths.
func (p *Peer) Resources() map[string]Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.resources)
}

// Forget loses every resource.
func (p *Peer) Forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.resources)
}

// Take removes the first request whose method, path and body together have each of the parts.
func (p *Peer) Take(parts ...string) (m Message, found bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.unread, func(m Message) bool {
		text := m.Method + " " + m.Path + " " + string(m.Body)
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	})
	if i < 0 {
		return m, false
	}
	m = p.unread[i]
	p.unread = slices.Delete(p.unread, i, i+1)
	return m, true
}

// Await is Take, and waits.
func (p *Peer) Await(parts ...string) (m Message) {
	p.t.Helper()
	testenv.Eventually(p.t, fmt.Sprintf("the peer got %q", parts), func() (found bool) {
		m, found = p.Take(parts...)
		return found
	})
	return m
}

// Send sends JSON as Identity. A header is a name and a value; with no value, the name is left out.
func (p *Peer) Send(method, uri, body string, headers ...[2]string) Message {
	p.t.Helper()
	request, err := http.NewRequestWithContext(p.t.Context(), method, uri, strings.NewReader(body))
	testenv.Must(p.t, err)
	for _, h := range append([][2]string{{"Content-Type", "application/json"}, {"X-3GPP-Asserted-Identity", `"` + Identity + `"`}}, headers...) {
		request.Header.Set(h[0], h[1])
		if h[1] == "" {
			request.Header.Del(h[0])
		}
	}
	response, err := p.HTTP.Do(request)
	testenv.Must(p.t, err)
	defer response.Body.Close()
	m := Message{Method: method, Path: request.URL.EscapedPath(), Status: response.StatusCode, Version: response.ProtoMajor, Header: response.Header}
	m.Body, err = io.ReadAll(response.Body)
	testenv.Must(p.t, err)
	if err := CheckResponse(method, m.Path, m.Status, m.Header, m.Body); err != nil {
		p.t.Errorf("the response to %s %s: %v", method, m.Path, err)
	}
	return m
}

// Do is Send for a request that the file allows, and that must get a status.
func (p *Peer) Do(status int, method, uri, body string, headers ...[2]string) Message {
	p.t.Helper()
	m := p.Send(method, uri, body, headers...)
	if err := CheckRequest(method, m.Path, http.Header{"Content-Type": {"application/json"}}, []byte(body)); err != nil {
		p.t.Errorf("the test's %s %s: %v", method, m.Path, err)
	}
	if m.Status != status {
		p.t.Fatalf("%s %s: %d %s, not %d", method, uri, m.Status, m.Body, status)
	}
	return m
}
