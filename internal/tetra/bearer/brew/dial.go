package brew

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/coder/websocket"
	"github.com/icholy/digest"
)

// Subprotocol is the WebSocket's.
const Subprotocol = "brew"

const (
	userAgent = "tetra-iwf"
	maxPath   = 2048
	// maxFrame is far above any SDS or voice frame.
	maxFrame = 16 << 10
	// maxServiceFrame is for the frames in which FreeTetra lists its subscribers. They are skipped, not kept.
	maxServiceFrame = 64 << 20
)

// ParseURL reads a server's address. The path is /brew/ unless it has one.
func ParseURL(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	if strings.Contains(address, "@") {
		return nil, errors.New("it must hold no credentials: use the keys user and password")
	}
	schemes := map[string]string{"http": "http", "ws": "http", "https": "https", "wss": "https"}
	if err != nil || schemes[u.Scheme] == "" || u.Hostname() == "" {
		return nil, fmt.Errorf("%q is not https://HOST[:PORT] or http://HOST[:PORT]", address)
	}
	u.Scheme = schemes[u.Scheme]
	if u.Path == "" || u.Path == "/" {
		u.Path = "/brew/"
	}
	return u, nil
}

// Check logs in, and opens no WebSocket.
func (b *Bearer) Check(ctx context.Context) error {
	_, err := b.login(ctx)
	return err
}

// client follows no redirect: positions go to the configured server only.
func client(t http.RoundTripper) *http.Client {
	return &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

func (b *Bearer) transport() *http.Transport {
	t := &http.Transport{MaxResponseHeaderBytes: maxFrame}
	if b.options.TLS != nil {
		t.TLSClientConfig = b.options.TLS.Client(b.options.URL.Hostname())
	}
	return t
}

// login returns the address of the WebSocket that the server offers.
func (b *Bearer) login(ctx context.Context) (*url.URL, error) {
	password, err := b.options.Password.Value()
	if err != nil {
		return nil, fmt.Errorf("password.%w", err)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, b.options.URL.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", userAgent)
	transport := b.transport()
	defer transport.CloseIdleConnections()
	response, err := client(&digest.Transport{Username: b.options.User, Password: password, Transport: transport}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusUnauthorized, http.StatusForbidden:
		return nil, fmt.Errorf("the server refused user %q or its password (HTTP %d)", b.options.User, response.StatusCode)
	default:
		return nil, fmt.Errorf("the server answered the log-in with HTTP %d", response.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxPath+1))
	if err != nil {
		return nil, fmt.Errorf("reading the answer to the log-in: %w", err)
	}
	path := strings.TrimSpace(string(body))
	socket, err := b.options.URL.Parse(path)
	if err != nil || len(body) > maxPath || !strings.HasPrefix(path, "/") || socket.Host != b.options.URL.Host {
		return nil, errors.New("the answer to the log-in is not a path on the server")
	}
	return socket, nil
}

func (b *Bearer) dial(ctx context.Context) (*websocket.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, b.options.Timeout)
	defer cancel()
	socket, err := b.login(ctx)
	if err != nil {
		return nil, err
	}
	transport := b.transport()
	defer transport.CloseIdleConnections()
	conn, _, err := websocket.Dial(ctx, socket.String(), &websocket.DialOptions{ //nolint:bodyclose // the library owns the body
		HTTPClient: client(transport), Subprotocols: []string{Subprotocol}, HTTPHeader: http.Header{"User-Agent": {userAgent}},
	})
	if err != nil {
		// The path stands for the log-in, so it stays out of the log.
		if withURL, ok := errors.AsType[*url.Error](err); ok {
			err = withURL.Err
		}
		return nil, fmt.Errorf("opening the WebSocket: %w", err)
	}
	conn.SetReadLimit(maxServiceFrame)
	return conn, nil
}
