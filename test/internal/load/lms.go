package load

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// maxMessage has room for the largest batch of Reports.
const maxMessage = 1 << 20

const statusOK = "200 OK"

// LMS answers each SIP request over TCP with 200, and counts the Reports in them.
type LMS struct {
	listener net.Listener
	stop     context.CancelFunc
	serving  sync.WaitGroup
	// pause is the time that it takes over each MESSAGE.
	pause atomic.Int64

	mu      sync.Mutex
	counter counter
	conns   map[net.Conn]struct{}
	// registrar is nil until Restart.
	registrar *registrar
}

// ListenLMS returns the LMS of count radios, on a free loopback port.
func ListenLMS(count int) (*LMS, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	l := &LMS{listener: listener, stop: stop, counter: counter{radios: count}, conns: map[net.Conn]struct{}{}}
	l.serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			l.serving.Go(func() {
				defer context.AfterFunc(ctx, func() { conn.Close() })()
				defer conn.Close()
				l.serve(conn)
			})
		}
	})
	return l, nil
}

// Address returns HOST:PORT.
func (l *LMS) Address() string { return l.listener.Addr().String() }

// Close ends its connections.
func (l *LMS) Close() {
	l.listener.Close()
	l.stop()
	l.serving.Wait()
}

// Limit has the LMS take at most rate MESSAGEs a second on each connection. Zero is no limit.
func (l *LMS) Limit(rate int) {
	l.pause.Store(0)
	if rate > 0 {
		l.pause.Store(int64(time.Second) / int64(rate))
	}
}

// Expect starts a new count, for w.
func (l *LMS) Expect(w Wave) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counter.begin(w)
}

// Tally returns the counts since Expect.
func (l *LMS) Tally() Tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counter.Tally
}

// Latencies returns those of the wave's periodic reports and of its emergencies.
func (l *LMS) Latencies() (reports, alarms Latency) {
	l.mu.Lock()
	r, a := l.counter.reports.clone(), l.counter.alarms.clone()
	l.mu.Unlock()
	return r.latency(), a.latency()
}

func (l *LMS) serve(conn net.Conn) {
	l.mu.Lock()
	l.conns[conn] = struct{}{}
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.conns, conn)
	}()
	var out []byte
	var now, busyUntil time.Time
	// Responses go out when all that has arrived is read, and that counts as arriving at once.
	in := bufio.NewScanner(readFunc(func(p []byte) (n int, err error) {
		if len(out) > 0 {
			_, err = conn.Write(out)
		}
		out = out[:0]
		if err == nil {
			n, err = conn.Read(p)
		}
		now = time.Now()
		return n, err
	}))
	in.Buffer(make([]byte, 64<<10), maxMessage)
	var head int
	in.Split(func(data []byte, _ bool) (int, []byte, error) {
		head = bytes.Index(data, []byte("\r\n\r\n")) + 4
		if head < 4 {
			return 0, nil, nil
		}
		if size := head + max(numberAfter(data[:head], "Content-Length: "), 0); size <= len(data) {
			return size, data[:size], nil
		}
		return 0, nil, nil
	})
	for in.Scan() {
		if pause := time.Duration(l.pause.Load()); pause > 0 {
			busyUntil = busyUntil.Add(pause)
			if busyUntil.Before(now.Add(-10 * time.Millisecond)) {
				busyUntil = now
			}
			time.Sleep(time.Until(busyUntil))
			now = time.Now()
		}
		out = l.answer(out, in.Bytes()[:head], in.Bytes()[head:], now)
	}
}

// answer appends the response to a request.
func (l *LMS) answer(out, head, body []byte, now time.Time) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	status, headers := statusOK, []byte(nil)
	if l.registrar != nil {
		status, headers = l.registrar.judge(head)
	}
	if status == statusOK && bytes.HasPrefix(head, []byte("MESSAGE ")) {
		l.counter.message(head, body, now)
	}
	return appendResponse(out, head, status, headers)
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func appendResponse(b, head []byte, status string, headers []byte) []byte {
	b = append(append(append(b, "SIP/2.0 "...), status...), "\r\n"...)
	for line := range bytes.Lines(head) {
		switch string(line[:min(len(line), 3)]) {
		case "Via", "Fro", "Cal", "CSe":
			b = append(b, line...)
		case "To:":
			b = append(append(b, line[:len(line)-2]...), ";tag=lms\r\n"...)
		}
	}
	return append(append(b, headers...), "Content-Length: 0\r\n\r\n"...)
}

// numberAfter returns the number that follows the first mark in text, or -1.
func numberAfter(text []byte, mark string) int {
	_, rest, found := bytes.Cut(text, []byte(mark))
	if !found {
		return -1
	}
	n := 0
	for i := 0; i < len(rest) && rest[i]-'0' <= 9; i++ {
		n = 10*n + int(rest[i]-'0')
	}
	return n
}

// ReferenceCallID marks a MESSAGE whose body is constant, and has its number in the wave.
func ReferenceCallID(serial int) string { return fmt.Sprintf("%s%012d", referenceMark, serial) }

const referenceMark = "ref-"
