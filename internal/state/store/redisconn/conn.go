// Package redisconn is a node's connection to its Redis master, however that is
// found. It bounds every call in time, fails at once while Redis is known to be
// down, and has writes wait for a replica where there is one.
package redisconn

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/tetra-iwf/tetra-iwf/internal/platform/tlsconf"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Timeout bounds a call that carries little data.
const Timeout = 2 * time.Second

// TimeoutFor bounds a call that carries size bytes.
func TimeoutFor(size int) time.Duration {
	const bytesPerSecond = 4 << 20
	return Timeout + time.Duration(size/bytesPerSecond)*time.Second
}

// The client's own log is global and unstructured, and repeats the errors that it returns.
var silenceClient = sync.OnceFunc(logging.Disable)

// Options is what a connection needs.
type Options struct {
	Address
	SentinelUser, SentinelPassword string
	// Keys is used if Address.TLS is set.
	Keys *tlsconf.Keys
	// Prefix starts each key.
	Prefix string
}

// Conn is safe for concurrent use.
type Conn struct {
	client  redis.UniversalClient
	address Address
	prefix  string
	log     *slog.Logger
	stop    context.CancelFunc
	stopped chan struct{}

	mu     sync.Mutex
	health Health
}

// Dial connects, and fails if Redis does not answer.
func Dial(ctx context.Context, o Options, log *slog.Logger) (*Conn, error) {
	silenceClient()
	c := &Conn{client: newClient(o), address: o.Address, prefix: "{" + o.Prefix + "}:", log: log, stopped: make(chan struct{})}
	if err := c.Ping(ctx); err != nil {
		return nil, errors.Join(err, c.client.Close())
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	go c.watch(ctx)
	return c, nil
}

func newClient(o Options) redis.UniversalClient {
	return redis.NewUniversalClient(&redis.UniversalOptions{
		Addrs: o.Hosts, DB: o.DB, MasterName: o.Master, IsClusterMode: o.Kind == Cluster,
		Username: o.Username, Password: o.Password, SentinelUsername: o.SentinelUser, SentinelPassword: o.SentinelPassword,
		Protocol: 2, DisableIdentity: true, PoolSize: 16,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		// A write that may have happened is never sent again behind the caller's back.
		MaxRetries: -1, DialerRetries: 1,
		DialTimeout: Timeout, ReadTimeout: Timeout, WriteTimeout: Timeout, ContextTimeoutEnabled: true,
		Dialer: func(ctx context.Context, network, address string) (net.Conn, error) {
			plain := &net.Dialer{Timeout: Timeout}
			if !o.TLS {
				return plain.DialContext(ctx, network, address)
			}
			conn, err := (&tls.Dialer{NetDialer: plain, Config: o.Keys.Client("")}).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return tlsConn{conn.(*tls.Conn)}, nil
		},
	})
}

// tlsConn shows its socket to the client's pool, which looks at that before it uses an idle
// connection again. Otherwise one that Redis has closed fails the next command.
type tlsConn struct{ *tls.Conn }

func (c tlsConn) SyscallConn() (syscall.RawConn, error) {
	return c.NetConn().(syscall.Conn).SyscallConn()
}

// Close ends every call under way.
func (c *Conn) Close() error {
	c.stop()
	err := c.client.Close()
	<-c.stopped
	return err
}

// Key returns the full name of a key. All share one hash tag, so that on Redis
// Cluster a lease, the write that it fences and a restore are each atomic.
func (c *Conn) Key(name string) string { return c.prefix + name }

// AbsentKey returns a key that is never written. A script that names it does not start while
// the slot migrates, when it would fail half-way at the first key that it had deleted.
func (c *Conn) AbsentKey() string { return c.prefix }

// Channel returns the full name of a channel. Channels, unlike keys, cross databases.
func (c *Conn) Channel(name string) string { return fmt.Sprint(c.prefix, c.address.DB, ":", name) }

// Subscribe listens to a channel, and connects again by itself.
func (c *Conn) Subscribe(ctx context.Context, channel string) *redis.PubSub {
	return c.client.Subscribe(ctx, channel)
}

// Do calls f with the master, and with a context that ends after timeout. Its error
// wraps iwf.ErrUnavailable, unless it is that of ctx. While a Redis Cluster moves the
// slot, f is called again: the command that gave its error was then not carried out.
func (c *Conn) Do(ctx context.Context, timeout time.Duration, f func(context.Context, *redis.Client) error) error {
	if err := c.Health().Err; err != nil {
		return err
	}
	return c.do(ctx, timeout, f)
}

func (c *Conn) do(parent context.Context, timeout time.Duration, f func(context.Context, *redis.Client) error) error {
	ctx, cancel := context.WithTimeout(parent, timeout)
	defer cancel()
	err := c.followSlot(ctx, timeout, f)
	if err == nil {
		return nil
	}
	if parent.Err() != nil {
		return parent.Err()
	}
	if deadline, set := parent.Deadline(); set && !time.Now().Before(deadline) {
		return context.DeadlineExceeded
	}
	c.reloadSlots(ctx)
	_, silent := errors.AsType[net.Error](err)
	// The cause is only quoted: a time-out of ours must not pass for the caller's.
	err = fmt.Errorf("%s is %w: %s", c.address, iwf.ErrUnavailable, err.Error())
	if silent {
		c.setDown(err)
	}
	return err
}

// Deadline returns that of ctx by Redis's clock.
func (c *Conn) Deadline(ctx context.Context) time.Time {
	deadline, _ := ctx.Deadline()
	h := c.Health()
	return h.clock.Add(deadline.Sub(h.probed))
}

// Writable is false while Write is sure to fail. It does no I/O.
func (c *Conn) Writable() bool {
	h := c.Health()
	return h.Err == nil && !c.holds(h)
}

func (c *Conn) holds(h Health) bool {
	return h.Replicas == 0 && c.address.Kind != Standalone && time.Since(h.replicated) < replicaHold
}

// Write sends the commands that queue adds, which carry about size bytes. It returns
// once a replica has them too, if one is keeping up. After an error they may
// still have been carried out.
func (c *Conn) Write(ctx context.Context, size int, queue func(context.Context, redis.Pipeliner)) error {
	timeout := TimeoutFor(size)
	return c.Do(ctx, timeout, func(ctx context.Context, master *redis.Client) error {
		h := c.Health()
		if c.holds(h) {
			return errors.New("the master may have just lost its last replica or restarted, as when a failover begins")
		}
		pipe := master.Pipeline()
		queue(ctx, pipe)
		var copies *redis.Cmd
		if h.Replicas > 0 {
			copies = pipe.Do(ctx, "WAIT", 1, (timeout * 3 / 4).Milliseconds())
		}
		if _, err := pipe.Exec(ctx); err != nil || copies == nil {
			return err
		}
		if n, _ := copies.Int(); n == 0 {
			return errors.New("no replica confirmed the write")
		}
		return nil
	})
}
