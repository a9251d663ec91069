package network

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"
	"github.com/icholy/digest"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/brew"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// statusUnreachable is this server's report on a terminal that is not there.
const statusUnreachable = 1

// Brew is a Brew server with one account. It is an http.Handler.
type Brew struct {
	// FreeTetra, if set before the server is used, makes it behave as that server does at commit
	// 2a02f6e: its SDS data has addresses and is followed by a release, and it sends no
	// reports or error frames. Otherwise it behaves as TetraPack's clients expect.
	FreeTetra bool

	fleet          Fleet
	user, password string
	challenge      *digest.Challenge
	socketPath     string
	reports        atomic.Uint64

	mu sync.Mutex
	// clients are in the order that they connected.
	clients []*brewClient
}

type brewClient struct {
	output chan [][]byte
	hangUp context.CancelFunc
	// hears holds the ISSIs and groups that it registered. Brew.mu guards it.
	hears map[idmap.ISSI]bool
}

// NewBrew returns a server. With no user it asks for no password.
func NewBrew(f Fleet, user, password string) *Brew {
	return &Brew{
		fleet: f, user: user, password: password, socketPath: "/brew/" + rand.Text(),
		challenge: &digest.Challenge{Realm: "brew", Nonce: rand.Text(), Algorithm: "MD5", QOP: []string{"auth"}},
	}
}

// Serve serves on l until ctx ends, and closes it.
func (b *Brew) Serve(ctx context.Context, l net.Listener) error {
	server := &http.Server{Handler: b, ReadHeaderTimeout: 10 * time.Second, BaseContext: func(net.Listener) context.Context { return ctx }}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (b *Brew) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.URL.Path == b.socketPath:
		b.serveSocket(w, r)
	case r.URL.Path != "/brew/":
		http.NotFound(w, r)
	case r.UserAgent() == "":
		http.Error(w, "a User-Agent is required", http.StatusBadRequest)
	case !b.authorised(r):
		w.Header().Set("WWW-Authenticate", b.challenge.String())
		w.WriteHeader(http.StatusUnauthorized)
	default:
		_, _ = io.WriteString(w, b.socketPath) // the client sees any failure
	}
}

func (b *Brew) authorised(r *http.Request) bool {
	if b.user == "" {
		return true
	}
	got, err := digest.ParseCredentials(r.Header.Get("Authorization"))
	if err != nil {
		return false
	}
	want, err := digest.Digest(b.challenge, digest.Options{
		Method: r.Method, URI: r.RequestURI, Count: got.Nc, Cnonce: got.Cnonce, Username: b.user, Password: b.password,
	})
	return err == nil && subtle.ConstantTimeCompare([]byte(got.Response), []byte(want.Response)) == 1
}

func (b *Brew) serveSocket(w http.ResponseWriter, r *http.Request) {
	ctx, hangUp := context.WithCancel(r.Context())
	defer hangUp()
	// The client is up as soon as it is accepted, so it is listed before that.
	c := &brewClient{output: make(chan [][]byte, backlog), hangUp: hangUp, hears: map[idmap.ISSI]bool{}}
	b.mu.Lock()
	b.clients = append(b.clients, c)
	b.mu.Unlock()
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.clients = slices.DeleteFunc(b.clients, func(o *brewClient) bool { return o == c })
	}()

	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{brew.Subprotocol}})
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // nobody is left to tell
	if conn.Subprotocol() != brew.Subprotocol {
		return
	}
	var writing sync.WaitGroup
	writing.Go(func() { c.write(ctx, conn) })
	b.read(ctx, conn, c)
	hangUp()
	writing.Wait()
}

func (c *brewClient) write(ctx context.Context, conn *websocket.Conn) {
	for {
		select {
		case <-ctx.Done():
			return
		case frames := <-c.output:
			for _, frame := range frames {
				if err := conn.Write(ctx, websocket.MessageBinary, frame); err != nil {
					c.hangUp()
				}
			}
		}
	}
}

func (b *Brew) read(ctx context.Context, conn *websocket.Conn, c *brewClient) {
	headers := map[uuid.UUID]brew.Frame{}
	answer := func(f brew.Frame) {
		if !b.FreeTetra {
			offer(c.output, [][]byte{f.Encode()})
		}
	}
	for len(headers) < backlog {
		_, message, err := conn.Read(ctx)
		if err != nil {
			return
		}
		f, err := brew.Decode(message)
		if err != nil {
			answer(brew.Frame{Kind: brew.Malformed, Data: message})
			continue
		}
		switch f.Kind {
		case brew.Register, brew.Reregister, brew.Affiliate, brew.Deregister:
			b.mu.Lock()
			for _, issi := range append(f.Groups, f.Source) {
				c.hears[issi] = f.Kind != brew.Deregister
			}
			b.mu.Unlock()
		case brew.Header:
			headers[f.ID] = f
		case brew.Data:
			answer(b.deliver(c, headers[f.ID], f, message))
			delete(headers, f.ID)
		case brew.Report:
			b.reports.Add(1)
		}
	}
}

// deliver gives a message to the fleet, and returns the answer to its sender.
func (b *Brew) deliver(c *brewClient, header, data brew.Frame, raw []byte) brew.Frame {
	m := sds.Message{From: header.Source, To: header.Destination, Data: data.Data, Bits: data.Bits}
	b.mu.Lock()
	registered := c.hears[m.From]
	b.mu.Unlock()
	switch {
	case m.Validate() != nil:
		return brew.Frame{Kind: brew.Malformed, Data: raw}
	case !registered:
		return brew.Frame{Kind: brew.Restricted, Data: raw}
	}
	report := brew.Frame{Kind: brew.Report, ID: data.ID}
	if !b.fleet.Reachable(m.To) {
		report.Status = statusUnreachable
	}
	b.fleet.Send(m)
	return report
}

// Uplink gives a message to the newest client that registered its destination.
func (b *Brew) Uplink(m sds.Message) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range slices.Backward(b.clients) {
		if c.hears[m.To] {
			offer(c.output, b.Frames(m))
			return
		}
	}
}

// Frames returns a message as this server writes it.
func (b *Brew) Frames(m sds.Message) [][]byte {
	if m.IsStatus {
		// BlueStation passes a status on as SDS type 1, high octet first.
		m.Data, m.Bits = binary.BigEndian.AppendUint16(nil, m.Status), sds.StatusBits
	}
	id := uuid.New()
	frames := [][]byte{
		brew.Frame{Kind: brew.Header, ID: id, Source: m.From, Destination: m.To}.Encode(),
		brew.Frame{Kind: brew.Data, ID: id, Addressed: b.FreeTetra, Source: m.From, Destination: m.To, Data: m.Data, Bits: m.Bits}.Encode(),
	}
	if b.FreeTetra {
		frames = append(frames, brew.Frame{Kind: brew.Release, ID: id}.Encode())
	}
	return frames
}

// Broadcast sends frames, as they are, to every client.
func (b *Brew) Broadcast(frames ...[]byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range b.clients {
		offer(c.output, frames)
	}
}

// HangUp drops every client.
func (b *Brew) HangUp() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, c := range b.clients {
		c.hangUp()
	}
}

// Acknowledged returns the number of SDS reports that clients have sent.
func (b *Brew) Acknowledged() uint64 { return b.reports.Load() }
