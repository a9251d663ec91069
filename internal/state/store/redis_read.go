//go:build !slim

package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/redis/go-redis/v9"

	"github.com/tetra-iwf/tetra-iwf/internal/state/store/redisconn"
)

const (
	// bulkTimeout bounds a call that may carry a whole import.
	bulkTimeout = 30 * time.Second
	basePage    = 16
	tailPage    = 256
	// readAttempts is how often a read starts again because a compaction came between.
	readAttempts = 5
)

// parseNumber reads a field that is absent from an empty log as zero.
func parseNumber(s string) uint64 {
	n, _ := strconv.ParseUint(s, 10, 64)
	return n
}

// octetsOf spares a copy of a chunk, which is only ever read.
func octetsOf(chunk string) []byte { return unsafe.Slice(unsafe.StringData(chunk), len(chunk)) }

func parseHead(fields map[string]string) (h head) {
	names := []string{"index", "stamp", "base", "base_index", "base_bytes", "tail_bytes"}
	for i, n := range h.numbers() {
		*n = parseNumber(fields[names[i]])
	}
	return h
}

// heads reads them all at one moment.
func (r *Redis) heads(ctx context.Context, logs ...logID) (heads []head, err error) {
	err = r.Conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		pipe := master.TxPipeline()
		replies := make([]*redis.MapStringStringCmd, len(logs))
		for i, log := range logs {
			replies[i] = pipe.HGetAll(ctx, r.key(log, "head"))
		}
		_, err := pipe.Exec(ctx)
		heads = make([]head, len(logs))
		for i, reply := range replies {
			heads[i] = parseHead(reply.Val())
		}
		return err
	})
	return heads, err
}

// entries returns a page of the commits after one index and up to another.
func (r *Redis) entries(ctx context.Context, log logID, after, upTo uint64) (entries []entry, err error) {
	err = r.Conn.Do(ctx, bulkTimeout, func(ctx context.Context, master *redis.Client) error {
		messages, err := master.XRangeN(ctx, r.key(log, "tail"), fmt.Sprint(after+1), fmt.Sprint(upTo), tailPage).Result()
		for _, m := range messages {
			field := func(name string) string {
				value, _ := m.Values[name].(string)
				return value
			}
			at := position{parseNumber(strings.TrimSuffix(m.ID, "-0")), parseNumber(field("stamp"))}
			entries = append(entries, entry{at, parseNumber(field("previous")), octetsOf(field("data"))})
		}
		return err
	})
	return entries, err
}

func (r *Redis) since(ctx context.Context, log logID, at position) ([]entry, head, error) {
	heads, err := r.heads(ctx, log)
	if err != nil {
		return nil, head{}, err
	}
	if heads[0].index <= at.index {
		return nil, heads[0], nil
	}
	entries, err := r.entries(ctx, log, at.index, heads[0].index)
	if err == nil && (len(entries) == 0 || entries[0].index != at.index+1) {
		// A compaction may have come between the two reads, and the head must show it.
		if heads, err = r.heads(ctx, log); err != nil {
			return nil, head{}, err
		}
	}
	return entries, heads[0], err
}

func (r *Redis) read(ctx context.Context, logs ...logID) (images []image, err error) {
	for attempt := range readAttempts {
		if len(logs) > 1 {
			err := r.Conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
				return master.Set(ctx, r.Conn.Key("hold"), r.writer, holdFor<<attempt).Err()
			})
			// A Redis that is full refuses the hold, but then nothing compacts either.
			if err != nil && r.Conn.Health().Err != nil {
				return nil, err
			}
		}
		if images, err = r.readOnce(ctx, logs); !errors.Is(err, errMoved) {
			return images, err
		}
	}
	return nil, r.damaged("part of it is missing, as after an eviction")
}

func (r *Redis) readOnce(ctx context.Context, logs []logID) ([]image, error) {
	before, err := r.heads(ctx, logs...)
	if err != nil {
		return nil, err
	}
	images := make([]image, len(logs))
	for i, log := range logs {
		images[i].head = before[i]
		if before[i].index == 0 {
			if err := r.confirmEmpty(ctx, log); err != nil {
				return nil, err
			}
		}
		if err := r.readBase(ctx, log, &images[i]); err != nil {
			return nil, err
		}
		if err := r.readTail(ctx, log, &images[i]); err != nil {
			return nil, err
		}
	}
	after, err := r.heads(ctx, logs...)
	if err != nil {
		return nil, err
	}
	for i := range logs {
		if after[i].base != before[i].base {
			return nil, errMoved
		}
	}
	return images, nil
}

// confirmEmpty tells a log that was never written from one that has lost its head.
func (r *Redis) confirmEmpty(ctx context.Context, log logID) error {
	var head, parts *redis.IntCmd
	err := r.Conn.Do(ctx, redisconn.Timeout, func(ctx context.Context, master *redis.Client) error {
		pipe := master.TxPipeline()
		head, parts = pipe.Exists(ctx, r.key(log, "head")), pipe.Exists(ctx, r.key(log, "base"), r.key(log, "tail"))
		_, err := pipe.Exec(ctx)
		return err
	})
	if err == nil && head.Val() == 0 && parts.Val() > 0 {
		return errMoved
	}
	return err
}

func (r *Redis) readBase(ctx context.Context, log logID, m *image) error {
	for totalBytes(m.baseChunks) < m.baseBytes {
		start := len(m.baseChunks)
		err := r.Conn.Do(ctx, bulkTimeout, func(ctx context.Context, master *redis.Client) error {
			page, err := master.LRange(ctx, r.key(log, "base"), int64(start), int64(start+basePage-1)).Result()
			for _, chunk := range page {
				m.baseChunks = append(m.baseChunks, octetsOf(chunk))
			}
			return err
		})
		if err != nil {
			return err
		}
		if len(m.baseChunks) == start {
			return errMoved
		}
	}
	return nil
}

func (r *Redis) readTail(ctx context.Context, log logID, m *image) error {
	at := position{index: m.baseIndex}
	for at.index < m.index {
		entries, err := r.entries(ctx, log, at.index, m.index)
		if err != nil {
			return err
		}
		if len(entries) == 0 {
			return errMoved
		}
		for _, e := range entries {
			if e.index != at.index+1 || m.tail != nil && e.previous != at.stamp || e.index == m.index && e.stamp != m.stamp {
				return errMoved
			}
			at, m.tail = e.position, append(m.tail, e.data)
		}
	}
	return nil
}

func readRedisMappings(ctx context.Context, c Config) (image, error) {
	r, err := openRedis(ctx, c, slog.New(slog.DiscardHandler))
	if err != nil {
		return image{}, err
	}
	defer r.close()
	images, err := r.read(ctx, mappingLog)
	if err != nil {
		return image{}, err
	}
	return images[0], nil
}
