// Package h2 is the client's end of an HTTP/2 connection (RFC 9113), for small requests and responses.
//
// net/http's client starts a goroutine for each request and writes its headers and its body apart.
// Here all the requests that are ready share one write. The frames, and the reading of headers, are golang.org/x/net's.
package h2

import (
	"bufio"
	"context"
	"encoding/binary"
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
	// longestTick is how soon a request ends after its time or its context. To select on either would cost each request more.
	longestTick = 200 * time.Millisecond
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
	// patience is the timeout in ticks.
	patience int
	// framer writes to out with mu held, and is read by one goroutine without.
	framer *http2.Framer

	mu sync.Mutex
	// vacancy tells of a stream that has ended, and credit of a window that has grown.
	vacancy, credit sync.Cond
	out             pending
	block           []byte
	streams         map[uint32]*stream
	nextID          uint32
	// tableRefused is set once the server has been told, since it last offered one, that no dynamic table is used.
	tableRefused bool
	// The server's settings, and what is left of the connection's window.
	maxStreams, frameSize int
	streamWindow, window  int64
	// ticks is the clock, and heardAt its reading when the last frame came.
	ticks, heardAt int
	// accepted is for the reader to call once it has let go of mu, or nil.
	accepted func()
	// retired is set once no new stream may start, and closed once none can end well.
	retired, closed bool
}

type pending []byte

func (p *pending) Write(b []byte) (int, error) {
	*p = append(*p, b...)
	return len(b), nil
}

type stream struct {
	ctx      context.Context
	id       uint32
	began    int
	window   int64
	response Response
	err      error
	ended    bool
	// done gets a token when it ends. If finish is set, that is called instead.
	done   chan struct{}
	finish func()
}

var spareStreams = sync.Pool{New: func() any { return &stream{done: make(chan struct{}, 1)} }}

// Open speaks HTTP/2 on conn, and returns once the server has too. It closes conn if it fails.
func Open(ctx context.Context, conn net.Conn, limits Limits) (*Conn, error) {
	c := &Conn{
		conn: conn, limits: limits, wake: make(chan struct{}, 1), out: pending(http2.ClientPreface), streams: map[uint32]*stream{},
		nextID: 1, maxStreams: assumedStreams, frameSize: firstFrameSize, streamWindow: firstWindow, window: firstWindow,
	}
	c.vacancy.L, c.credit.L = &c.mu, &c.mu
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
	period := min(limits.Timeout/8+time.Millisecond, longestTick)
	c.patience = int((limits.Timeout + period - 1) / period)
	c.workers.Go(func() { c.keepTime(period) })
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
	*s = stream{ctx: ctx, done: s.done}
	if err := c.start(s, r); err != nil {
		return Response{}, err
	}
	<-s.done
	return s.response, s.err
}

// Starter returns a Do that does not wait, for one request at a time on any connection. That returns false
// if the request would have to wait for its turn. Otherwise it leaves with the connection's next Flush.
// done is called by the connection's reader after a 2xx, and must not block then.
func Starter(ctx context.Context, done func(Response, error)) (start func(*Conn, *Request) bool) {
	s := new(stream)
	finish := func() { done(s.response, s.err) }
	return func(c *Conn, r *Request) bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.retired || len(c.streams) >= c.maxStreams || int64(len(r.Body)) > min(c.window, c.streamWindow) {
			return false
		}
		*s = stream{ctx: ctx, began: c.ticks, finish: finish}
		c.open(s, r)
		return true
	}
}

// start writes a request. After no error, its stream is bound to end.
func (c *Conn) start(s *stream, r *Request) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.began = c.ticks
	for !c.retired && len(c.streams) >= c.maxStreams {
		if err := c.overdue(s); err != nil {
			return err
		}
		c.vacancy.Wait()
	}
	if c.retired {
		return ErrNotTaken
	}
	c.open(s, r)
	c.Flush()
	return nil
}

// open gives s an ID, and writes its request. It waits where a window is too small.
func (c *Conn) open(s *stream, r *Request) {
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
		c.Flush()
		c.credit.Wait()
		if s.ended && s.err == nil { // the server answered without the rest
			_ = c.framer.WriteRSTStream(s.id, http2.ErrCodeCancel)
		}
		if s.ended {
			break
		}
	}
}

// overdue says why s is no longer waited for.
func (c *Conn) overdue(s *stream) error {
	if c.ticks-s.began > c.patience {
		return ErrTimeout
	}
	return s.ctx.Err()
}

// writeHeaders uses neither HPACK's dynamic table nor its Huffman code, which cost more CPU than the octets that they save.
func (c *Conn) writeHeaders(id uint32, r *Request) {
	// These are the codes of RFC 7541: a table of size 0 (6.3), and literals with a name of its static table (6.2.2).
	const noTable, authority, method, path, scheme, contentLength = "\x20", "\x01", "\x02", "\x04", "\x06", "\x0f\x0d"
	b := c.block[:0]
	if !c.tableRefused {
		b, c.tableRefused = append(b, noTable...), true
	}
	b = appendLiteral(append(b, method...), r.Method)
	b = appendLiteral(append(b, scheme...), r.Scheme)
	b = appendLiteral(append(b, authority...), r.Authority)
	b = appendLiteral(append(b, path...), r.Path)
	for _, f := range r.Header {
		b = appendLiteral(appendLiteral(append(b, 0), f.Name), f.Value)
	}
	if len(r.Body) > 0 {
		var digits [20]byte
		b = appendLiteral(append(b, contentLength...), strconv.AppendInt(digits[:0], int64(len(r.Body)), 10))
	}
	c.block = b
	n := min(len(b), c.frameSize)
	_ = c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: b[:n], EndStream: len(r.Body) == 0, EndHeaders: n == len(b)})
	for b = b[n:]; len(b) > 0; b = b[n:] {
		n = min(len(b), c.frameSize)
		_ = c.framer.WriteContinuation(id, n == len(b), b[:n])
	}
}

// appendLiteral appends a string with its length (RFC 7541 clause 5.2).
func appendLiteral[T string | []byte](b []byte, text T) []byte {
	const prefix = 127
	b = append(b, byte(min(len(text), prefix)))
	if len(text) >= prefix {
		b = binary.AppendUvarint(b, uint64(len(text)-prefix))
	}
	return append(b, text...)
}

// abandon ends a stream that the server has not ended.
func (c *Conn) abandon(s *stream, err error) {
	if !s.ended {
		_ = c.framer.WriteRSTStream(s.id, http2.ErrCodeCancel)
		c.Flush()
		c.end(s, err)
	}
}

func (c *Conn) end(s *stream, err error) {
	delete(c.streams, s.id)
	s.ended, s.err = true, err
	switch {
	case s.finish == nil:
		s.done <- struct{}{}
	case err == nil && s.response.Status/100 == 2:
		c.accepted = s.finish
	default:
		go s.finish()
	}
	c.vacancy.Signal()
	c.credit.Broadcast()
}

// Flush has what was started sent.
func (c *Conn) Flush() {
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
	c.Flush()
	c.mu.Unlock()
	c.conn.Close()
}

func (c *Conn) write() {
	var batch pending
	for range c.wake {
		c.mu.Lock()
		if len(c.out) < smallWrite {
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
		}
		batch, c.out = c.out, batch[:0]
		closed := c.closed
		c.mu.Unlock()
		if closed {
			return
		}
		if len(batch) == 0 {
			continue
		}
		if _, err := c.conn.Write(batch); err != nil {
			c.fail(err)
		}
	}
}

// keepTime closes the connection after its last stream. That also ends a write that the server never takes.
func (c *Conn) keepTime(period time.Duration) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for range ticker.C {
		over := c.tick()
		if over {
			c.fail(net.ErrClosed)
			return
		}
	}
}

// tick ends the requests that are overdue.
func (c *Conn) tick() (over bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ticks++
	for _, s := range c.streams {
		if err := c.overdue(s); err != nil {
			// A connection that a firewall has forgotten looks just like this.
			c.retired = c.retired || errors.Is(err, ErrTimeout) && c.heardAt <= s.began
			c.abandon(s, err)
		}
	}
	c.vacancy.Broadcast()
	return c.retired && len(c.streams) == 0
}
