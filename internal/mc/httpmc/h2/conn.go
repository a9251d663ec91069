// Package h2 is the client's end of an HTTP/2 connection (RFC 9113), for small requests and responses.
//
// net/http's client starts a goroutine for each request and writes its headers and its body apart.
// Here all the requests that are ready share one write. Frames and HPACK are golang.org/x/net's.
package h2

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// These are the protocol's own starting values and bounds.
	firstWindow, firstFrameSize, firstTableSize = 65535, 16384, 4096
	lastStream                                  = 1<<31 - 1

	// receiveWindow is never used up: a response's body is taken whole, or refused.
	receiveWindow = 1 << 30
	// assumedStreams is the most at once to a server that sets no limit.
	assumedStreams = 4096
	// ticksInTimeout is how finely a request is timed.
	ticksInTimeout = 8
	// smallWrite is the octets below which the writer first lets other requests join.
	smallWrite = 8 << 10
)

var (
	// ErrNotTaken is a request that the server is known not to have acted on. It can go on another connection.
	ErrNotTaken = errors.New("the connection takes no more requests")
	// ErrTimeout is a request with no whole response in time.
	ErrTimeout = errors.New("no response in time")
)

// Field is a header, with its name in lower case.
type Field = hpack.HeaderField

// Request is what is sent. Do keeps nothing of it.
type Request struct {
	Method, Scheme, Authority, Path string
	Header                          []Field
	Body                            []byte
}

// Response has the headers that the gateway reads.
type Response struct {
	Status                        int
	Location, RetryAfter, Warning string
	Body                          []byte
}

// Limits bound one request.
type Limits struct {
	Timeout time.Duration
	// Body is the most octets in a response.
	Body int
}

// Conn is one connection. Its methods are called from many goroutines.
type Conn struct {
	conn    net.Conn
	limits  Limits
	wake    chan struct{}
	workers sync.WaitGroup
	// framer writes to out with mu held, and is read by one goroutine without.
	framer *http2.Framer

	mu sync.Mutex
	// vacancy tells of a stream that has ended, and credit of a window that has grown.
	vacancy, credit sync.Cond
	out             pending
	encoder         *hpack.Encoder
	block           bytes.Buffer
	streams         map[uint32]*stream
	nextID          uint32
	// The server's settings, and what is left of the connection's window.
	maxStreams, frameSize int
	streamWindow, window  int64
	// ticks is the clock, and heardAt its reading when the last frame came.
	ticks, heardAt int
	// retired is set once no new stream may start, and closed once none can end well.
	retired, closed bool
}

type pending []byte

func (p *pending) Write(b []byte) (int, error) {
	*p = append(*p, b...)
	return len(b), nil
}

type stream struct {
	id       uint32
	began    int
	window   int64
	response Response
	err      error
	ended    bool
	done     chan struct{}
}

var spareStreams = sync.Pool{New: func() any { return &stream{done: make(chan struct{}, 1)} }}

// Open speaks HTTP/2 on conn, and returns once the server has too. It closes conn if it fails.
func Open(ctx context.Context, conn net.Conn, limits Limits) (*Conn, error) {
	c := &Conn{
		conn: conn, limits: limits, wake: make(chan struct{}, 1), out: pending(http2.ClientPreface), streams: map[uint32]*stream{},
		nextID: 1, maxStreams: assumedStreams, frameSize: firstFrameSize, streamWindow: firstWindow, window: firstWindow,
	}
	c.vacancy.L, c.credit.L = &c.mu, &c.mu
	c.encoder = hpack.NewEncoder(&c.block)
	c.framer = http2.NewFramer(&c.out, bufio.NewReaderSize(conn, 32<<10))
	c.framer.SetMaxReadFrameSize(firstFrameSize)
	c.framer.SetReuseFrames()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	err := c.greet()
	inTime := stop()
	if !inTime {
		err = ErrTimeout
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("the server does not speak HTTP/2: %w", err)
	}
	c.workers.Go(c.write)
	c.workers.Go(func() { c.fail(newReader(c).run()) })
	return c, nil
}

// greet exchanges settings. Here and below, a frame written to out cannot fail.
func (c *Conn) greet() error {
	_ = c.framer.WriteSettings(http2.Setting{ID: http2.SettingEnablePush}, http2.Setting{ID: http2.SettingInitialWindowSize, Val: receiveWindow})
	_ = c.framer.WriteWindowUpdate(0, receiveWindow)
	if _, err := c.conn.Write(c.out); err != nil {
		return err
	}
	c.out = c.out[:0]
	frame, err := c.framer.ReadFrame()
	if err != nil {
		return err
	}
	settings, ok := frame.(*http2.SettingsFrame)
	if !ok {
		return errors.New("it did not begin with its settings")
	}
	return c.takeSettings(settings)
}

// Usable reports whether a request may start.
func (c *Conn) Usable() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.retired
}

// Closed reports whether the last request has ended, and no other may start.
func (c *Conn) Closed() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.closed
}

// Close fails the requests under way, and waits for the connection's goroutines.
func (c *Conn) Close() {
	c.fail(net.ErrClosed)
	c.workers.Wait()
}

// Do sends a request and waits for its response.
func (c *Conn) Do(ctx context.Context, r *Request) (Response, error) {
	s := spareStreams.Get().(*stream)
	defer spareStreams.Put(s)
	*s = stream{done: s.done}
	if err := c.start(ctx, s, r); err != nil {
		return Response{}, err
	}
	select {
	case <-s.done:
	case <-ctx.Done():
		c.mu.Lock()
		c.abandon(s, ctx.Err())
		c.mu.Unlock()
		<-s.done
	}
	return s.response, s.err
}

// start writes a request. After no error, its stream is bound to end.
func (c *Conn) start(ctx context.Context, s *stream, r *Request) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.began = c.ticks
	for !c.retired && len(c.streams) >= c.maxStreams {
		if err := c.await(ctx, s, &c.vacancy); err != nil {
			return err
		}
	}
	if c.retired {
		return ErrNotTaken
	}
	s.id, s.window = c.nextID, c.streamWindow
	c.streams[s.id] = s
	c.nextID += 2
	c.retired = c.nextID > lastStream
	c.writeHeaders(s.id, r)
	for body := r.Body; len(body) > 0; {
		n := int(min(int64(min(len(body), c.frameSize)), c.window, s.window))
		if n > 0 {
			_ = c.framer.WriteData(s.id, n == len(body), body[:n])
			body, c.window, s.window = body[n:], c.window-int64(n), s.window-int64(n)
			continue
		}
		c.flush()
		if err := c.await(ctx, s, &c.credit); err != nil {
			c.abandon(s, err)
		}
		if s.ended && s.err == nil { // the server answered without the rest
			_ = c.framer.WriteRSTStream(s.id, http2.ErrCodeCancel)
		}
		if s.ended {
			break
		}
	}
	c.flush()
	return nil
}

// await waits once, unless s has no time left.
func (c *Conn) await(ctx context.Context, s *stream, change *sync.Cond) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case c.ticks-s.began > ticksInTimeout:
		return ErrTimeout
	}
	defer context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		change.Broadcast()
	})()
	change.Wait()
	return nil
}

func (c *Conn) writeHeaders(id uint32, r *Request) {
	c.block.Reset()
	for _, f := range [...]Field{{Name: ":method", Value: r.Method}, {Name: ":scheme", Value: r.Scheme}, {Name: ":authority", Value: r.Authority}, {Name: ":path", Value: r.Path}} {
		_ = c.encoder.WriteField(f)
	}
	for _, f := range r.Header {
		_ = c.encoder.WriteField(f)
	}
	if len(r.Body) > 0 {
		_ = c.encoder.WriteField(Field{Name: "content-length", Value: strconv.Itoa(len(r.Body))})
	}
	first := c.block.Next(c.frameSize)
	_ = c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: first, EndStream: len(r.Body) == 0, EndHeaders: c.block.Len() == 0})
	for c.block.Len() > 0 {
		part := c.block.Next(c.frameSize)
		_ = c.framer.WriteContinuation(id, c.block.Len() == 0, part)
	}
}

// abandon ends a stream that the server has not ended.
func (c *Conn) abandon(s *stream, err error) {
	if !s.ended {
		_ = c.framer.WriteRSTStream(s.id, http2.ErrCodeCancel)
		c.flush()
		c.end(s, err)
	}
}

func (c *Conn) end(s *stream, err error) {
	delete(c.streams, s.id)
	s.ended, s.err = true, err
	s.done <- struct{}{}
	c.vacancy.Signal()
	c.credit.Broadcast()
	if c.retired {
		c.flush() // the writer closes the connection after its last stream
	}
}

func (c *Conn) flush() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// fail ends every stream, and the connection.
func (c *Conn) fail(err error) {
	c.mu.Lock()
	c.retired, c.closed = true, true
	for _, s := range c.streams {
		c.end(s, fmt.Errorf("the connection was lost: %w", err))
	}
	c.vacancy.Broadcast()
	c.flush()
	c.mu.Unlock()
	c.conn.Close()
}

func (c *Conn) write() {
	ticker := time.NewTicker(c.limits.Timeout/ticksInTimeout + time.Millisecond)
	defer ticker.Stop()
	var batch pending
	_ = c.conn.SetWriteDeadline(time.Now().Add(c.limits.Timeout)) // Write reports a closed connection
	for {
		select {
		case <-c.wake:
		case now := <-ticker.C:
			_ = c.conn.SetWriteDeadline(now.Add(c.limits.Timeout))
			c.tick()
		}
		c.mu.Lock()
		if len(c.out) < smallWrite {
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
		}
		batch, c.out = c.out, batch[:0]
		over := c.retired && len(c.streams) == 0
		c.mu.Unlock()
		var err error
		switch {
		case over:
			err = net.ErrClosed
		case len(batch) > 0:
			_, err = c.conn.Write(batch)
		}
		if err != nil {
			c.fail(err)
			return
		}
	}
}

// tick ends the requests whose time is up.
func (c *Conn) tick() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ticks++
	for _, s := range c.streams {
		if c.ticks-s.began > ticksInTimeout {
			// A connection that a firewall has forgotten looks just like this.
			c.retired = c.retired || c.heardAt <= s.began
			c.abandon(s, ErrTimeout)
		}
	}
	c.vacancy.Broadcast()
}
