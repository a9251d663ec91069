package feed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
)

const (
	firstRedial, lastRedial = 250 * time.Millisecond, 2 * time.Second
	// refusalTime is how long a receiver that cannot answer is given to refuse instead: by hanging up,
	// as a TLS 1.3 server does after the handshake if it dislikes a certificate, or by ICMP.
	refusalTime = 500 * time.Millisecond
)

var errConnecting = errors.New("not connected yet")

// dialer has all that it takes to reach a feed's receiver.
type dialer struct {
	endpoint
	mqtt                       bool
	serverName, user, password string
	keys                       *tlsconf.Keys
}

// newDialer reads the secrets and certificates. An error starts with the key at fault.
func newDialer(c Config) (*dialer, error) {
	e, err := c.endpoint()
	if err != nil {
		return nil, err
	}
	d := &dialer{endpoint: e, mqtt: c.Type == TypeMQTT, serverName: cmp.Or(c.ServerName, e.host), user: c.User}
	if d.password, err = c.Password.Value(); err != nil {
		return nil, fmt.Errorf("password.%w", err)
	}
	if d.keys, err = tlsconf.Load(c.TLS); err != nil {
		return nil, fmt.Errorf("tls.%w", err)
	}
	return d, nil
}

// same reports whether a connection that o made, under the same settings, will do. One with TLS never does, as its certificates may be new.
func (d *dialer) same(o *dialer) bool {
	return d.transport != "tls" && d.password == o.password
}

func (d *dialer) connect(ctx context.Context) (connection, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	s, err := dial(ctx, d.endpoint, d.keys.Client(d.serverName))
	if err != nil {
		return nil, err
	}
	if d.mqtt {
		return connectBroker(ctx, s, d.user, d.password)
	}
	c := newStream(s, d.transport == "udp")
	if d.transport == "tls" && !outlives(c, refusalTime) {
		c.close()
		return nil, context.Cause(c.life())
	}
	return c, nil
}

// outlives waits, and reports whether c has not failed meanwhile.
func outlives(c connection, wait time.Duration) bool {
	select {
	case <-c.life().Done():
		return false
	case <-time.After(wait):
		return true
	}
}

// link keeps one feed connected, and knows whether it works.
type link struct {
	*dialer
	log *slog.Logger
	// tried is closed once the first attempt has ended.
	tried chan struct{}
	life  context.Context
	stop  context.CancelFunc
	done  sync.WaitGroup

	mu      sync.Mutex
	current connection
	// failure is the last one. It is cleared by a connection that has proved itself, so that a receiver which hangs up
	// at once is never up. used is closed by the first sending on the current one.
	failure error
	used    chan struct{}
}

func startLink(d *dialer, log *slog.Logger) *link {
	ctx, stop := context.WithCancel(context.Background())
	l := &link{dialer: d, log: log, tried: make(chan struct{}), life: ctx, stop: stop, failure: errConnecting}
	l.done.Go(func() { l.run(ctx) })
	return l
}

func (l *link) run(ctx context.Context) {
	tried := sync.OnceFunc(func() { close(l.tried) })
	for pause := firstRedial; ; pause = min(2*pause, lastRedial) {
		c, err := l.connect(ctx)
		if err == nil {
			used := l.take(c)
			tried()
			err = l.watch(ctx, c, used)
		}
		wasUp := l.drop(err)
		tried()
		if c != nil {
			c.close()
		}
		if wasUp {
			pause = firstRedial
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// take makes c the current connection. It returns what must happen before c can be judged.
func (l *link) take(c connection) (used <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.current, l.used = c, make(chan struct{})
	used = l.used
	if errors.Is(l.failure, errConnecting) {
		l.failure = nil
	}
	if l.transport != "udp" { // a port that is sent nothing refuses nothing
		l.markUsed()
	}
	return used
}

func (l *link) markUsed() {
	if l.used != nil {
		close(l.used)
		l.used = nil
	}
}

// watch returns why c has failed, or nil if the link is stopped first.
func (l *link) watch(ctx context.Context, c connection, used <-chan struct{}) error {
	var proved <-chan time.Time
	for {
		select {
		case <-used:
			used, proved = nil, time.After(probation(l.health()))
		case <-proved:
			l.recover()
		case <-c.life().Done():
			return context.Cause(c.life())
		case <-ctx.Done():
			return nil
		}
	}
}

// probation is how long a connection must last to count as up. A receiver that has
// stopped reading still takes connections, and each seems to work until its buffers are full.
func probation(lastFailure error) time.Duration {
	if errors.Is(lastFailure, errStalled) {
		return 3 * sendTime
	}
	return refusalTime
}

func (l *link) recover() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.failure = nil
	l.log.Info("feed is up")
}

// drop notes that there is no connection, and why.
func (l *link) drop(err error) (wasUp bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	wasUp = l.failure == nil
	if err != nil && !errors.Is(err, context.Canceled) && (wasUp || errors.Is(l.failure, errConnecting)) {
		l.log.Warn("feed is down", "error", err)
	}
	l.current, l.failure = nil, cmp.Or(err, context.Canceled)
	return wasUp
}

// send fails at once while there is no connection. To wait here would be to wait after policy has decided.
func (l *link) send(ctx context.Context, messages []message) error {
	l.mu.Lock()
	c, failure := l.current, l.failure
	l.markUsed()
	l.mu.Unlock()
	if c == nil {
		return failure
	}
	return c.send(ctx, messages)
}

// health is nil while the feed is up.
func (l *link) health() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.failure
}

func (l *link) close() {
	l.stop()
	l.done.Wait()
}
