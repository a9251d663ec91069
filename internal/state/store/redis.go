//go:build !slim

package store

import (
	"context"
	"crypto/rand"
	_ "embed" // The scripts.
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

var (
	//go:embed lua/append.lua
	appendScript string
	//go:embed lua/compact.lua
	compactScript string
	//go:embed lua/replace.lua
	replaceScript string
)

// OwnersKey is the hash that has the fencing token of each partition, under "partition:N".
// A restore appends "!" to every token.
const OwnersKey = "owners"

// stagedFor is how many seconds a staged base outlives a node that died making it.
const stagedFor = 600

// Redis is the backend that nodes share.
type Redis struct {
	Conn *redisconn.Conn

	options redisconn.Options
	// writer names this process, and sequence orders its writes.
	writer   string
	sequence atomic.Uint64
	fences   [logCount]atomic.Pointer[string]
	freezes  freezes
}

// RedisOf returns what a store's nodes share, or nil for the embedded file. As a
// method it would have every user of a Store compiled against the Redis client's types.
func RedisOf(s *Store) *Redis {
	r, _ := s.backend.(*Redis)
	return r
}

func openRedis(ctx context.Context, c Config, log *slog.Logger) (*Redis, error) {
	options, err := c.redisOptions()
	if err != nil {
		return nil, err
	}
	conn, err := redisconn.Dial(ctx, options, log)
	if err != nil {
		return nil, err
	}
	var found string
	err = conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) (err error) {
		if found, err = master.Get(ctx, conn.Key("format")).Result(); errors.Is(err, redis.Nil) {
			return nil
		}
		return err
	})
	if err == nil && found != "" {
		err = checkFormat(options.String(), found)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Redis{Conn: conn, options: options, writer: rand.Text()[:13]}, nil
}

// checkRedis reads one log at a time, which needs no write.
func checkRedis(ctx context.Context, c Config) (Status, error) {
	r, err := openRedis(ctx, c, slog.New(slog.DiscardHandler))
	if err != nil {
		return Status{}, err
	}
	defer r.close()
	if err := r.Conn.CheckWritable(ctx); err != nil {
		return Status{}, err
	}
	for log := range logCount {
		images, err := r.read(ctx, log)
		if err != nil {
			return Status{}, err
		}
		if err := images[0].live(func([]pair) error { return nil }); err != nil {
			return Status{}, r.damaged(log.String() + " cannot be read")
		}
	}
	return r.status(), nil
}

func (r *Redis) damaged(cause string) error {
	return fmt.Errorf("%w in %s: %s. Replace it with \"iwf restore BACKUP --config FILE\"", errDamaged, r.options, cause)
}

// Fence sets the token that a partition's writes carry. They fail with iwf.ErrNotOwner
// unless OwnersKey has the same, or has none and none was set.
func (r *Redis) Fence(partition int, token string) { r.fences[partition].Store(&token) }

// ReloadTLS reads the certificates again, for the connections to come.
func (r *Redis) ReloadTLS(c Config) error { return r.options.Keys.Reload(c.TLS) }

func (r *Redis) close() error                   { return r.Conn.Close() }
func (r *Redis) ping(ctx context.Context) error { return r.Conn.Ping(ctx) }

func (r *Redis) status() Status {
	h := r.Conn.Health()
	s := Status{Kind: r.options.Kind, Location: r.options.String(), Up: h.Err == nil, Replicas: h.Replicas, Warnings: h.Warnings}
	if h.Err != nil {
		s.LastError = h.Err.Error()
	}
	return s
}

func (r *Redis) key(log logID, part string) string { return r.Conn.Key(log.String() + ":" + part) }

// watch passes on other nodes' announcements of their commits, and looks out for a freeze of this one.
func (r *Redis) watch(ctx context.Context, mappings, subscriptions chan<- struct{}) {
	var freezes sync.WaitGroup
	defer freezes.Wait()
	freezes.Go(func() { r.freezes.watch(ctx) })
	announcements := r.Conn.Subscribe(ctx, r.Conn.Channel("changes"))
	defer announcements.Close()
	for messages := announcements.Channel(); ; {
		select {
		case <-ctx.Done():
			return
		case m, open := <-messages:
			if !open {
				return
			}
			writer, logs, _ := strings.Cut(m.Payload, " ")
			if writer != r.writer && strings.Contains(logs, mappingLog.String()) {
				nudge(mappings)
			}
			if writer != r.writer && strings.Contains(logs, subscriptionLog.String()) {
				nudge(subscriptions)
			}
		}
	}
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *Redis) append(ctx context.Context, writes []*write) {
	size := 0
	for _, w := range writes {
		size += len(w.data)
	}
	replies := make([]*redis.Cmd, len(writes))
	err := r.Conn.Write(ctx, size, func(ctx context.Context, pipe redis.Pipeliner) {
		deadline := r.Conn.Deadline(ctx).UnixMilli()
		// A freeze from here on makes the write miss its deadline.
		frozen := r.freezes.look()
		for i, w := range writes {
			if replies[i] != nil && replies[i].Err() == nil {
				continue // Only others in the group were redirected.
			}
			replies[i] = nil
			if w.log == subscriptionLog && frozen {
				continue
			}
			var expect, fence, channel string
			if w.conditional {
				expect = strconv.FormatUint(w.expect, 10)
			}
			if token := r.fences[w.log].Load(); token != nil {
				fence = *token
			}
			if w.log >= iwf.Partitions {
				channel = r.Conn.Channel("changes")
			}
			keys := []string{r.Conn.Key("format"), r.Conn.Key(OwnersKey), r.Conn.Key("writer:" + r.writer), r.key(w.log, "head"), r.key(w.log, "tail")}
			replies[i] = pipe.Eval(ctx, appendScript, keys, format, w.log.String(), r.sequence.Add(1), expect, fence,
				w.stamp, len(w.data)+entryCost, channel, r.writer+" "+w.log.String(), deadline, w.data)
		}
	})
	for i, w := range writes {
		if w.err = err; err == nil {
			w.err = r.readReply(w, replies[i])
		}
	}
}

func (r *Redis) readReply(w *write, cmd *redis.Cmd) error {
	if cmd == nil {
		return errFrozen
	}
	reply, err := cmd.StringSlice()
	if err != nil {
		return err
	}
	switch reply[0] {
	case "format":
		return fmt.Errorf("%w: %w", iwf.ErrUnavailable, checkFormat(r.options.String(), reply[1]))
	case "late":
		return fmt.Errorf("%w: the write reached Redis too late", iwf.ErrUnavailable)
	case "fenced":
		return fmt.Errorf("%s: %w", w.log, iwf.ErrNotOwner)
	case "moved":
		return errMoved
	}
	fields := map[string]string{}
	for i := 2; i+1 < len(reply); i += 2 {
		fields[reply[i]] = reply[i+1]
	}
	w.previous, w.head = parseNumber(reply[1]), parseHead(fields)
	return nil
}

// stage uploads a base piece by piece, so that Redis is never busy for long.
func (r *Redis) stage(ctx context.Context, key string, base [][]byte) error {
	for _, chunk := range base {
		err := r.Conn.Do(ctx, bulkTimeout, func(ctx context.Context, master *redis.Client) error {
			pipe := master.TxPipeline()
			pipe.RPush(ctx, key, chunk)
			pipe.Do(ctx, "EXPIRE", key, stagedFor)
			_, err := pipe.Exec(ctx)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// swap runs a script that returns 1, or else 0 for errMoved.
func (r *Redis) swap(ctx context.Context, size uint64, script string, keys []string, args ...any) error {
	var done *redis.Cmd
	err := r.Conn.Write(ctx, int(size), func(ctx context.Context, pipe redis.Pipeliner) {
		done = pipe.Eval(ctx, script, keys, args...)
	})
	if err == nil && done.Val() != int64(1) {
		return errMoved
	}
	return err
}

func (r *Redis) logKeys(log logID, stamp uint64) (keys []string, staged string) {
	staged = r.key(log, "staged:"+strconv.FormatUint(stamp, 10))
	return []string{r.key(log, "head"), r.key(log, "base"), r.key(log, "tail"), staged}, staged
}

func (r *Redis) compact(ctx context.Context, log logID, old head, base [][]byte) error {
	stamp, size := newStamp(), totalBytes(base)
	keys, staged := r.logKeys(log, stamp)
	if err := r.stage(ctx, staged, base); err != nil {
		return err
	}
	return r.swap(ctx, size, compactScript, append([]string{r.Conn.AbsentKey(), r.Conn.Key("hold")}, keys...),
		old.base, old.index, old.stamp, old.tailBytes, stamp, len(base), size)
}

func (r *Redis) replace(ctx context.Context, bases *[logCount][][]byte) error {
	keys := []string{r.Conn.Key("format"), r.Conn.Key(OwnersKey), r.Conn.AbsentKey()}
	args := []any{format, r.Conn.Channel("changes"), fmt.Sprint(r.writer, " ", mappingLog, " ", subscriptionLog)}
	var size uint64
	for log := range logCount {
		stamp, base := newStamp(), bases[log]
		logKeys, staged := r.logKeys(log, stamp)
		if err := r.stage(ctx, staged, base); err != nil {
			return err
		}
		keys, args = append(keys, logKeys...), append(args, stamp, len(base), totalBytes(base))
		size += totalBytes(base)
	}
	err := r.swap(ctx, size, replaceScript, keys, args...)
	if errors.Is(err, errMoved) {
		return fmt.Errorf("%w: Redis lost part of the upload, or changed format meanwhile", iwf.ErrUnavailable)
	}
	return err
}
