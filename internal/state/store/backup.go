package store

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// A backup is the magic, the format in 4 bytes, then frames: a log's number, a
// length in 4 bytes and a chunk. An empty frame for endOfBackup is followed by the
// SHA-256 of all before it.
const (
	backupMagic = "tetra-iwf backup\n"
	endOfBackup = 0xff
	// maxBackup bounds the memory that a restore takes.
	maxBackup = 2 << 30
)

// Summary counts the records in a backup.
type Summary struct {
	// Mappings includes range rules. States are all the records of partitions:
	// targets' states, undelivered events and the emergency register.
	Mappings, Subscriptions, States int
	// Ranges is how many of the mappings are range rules. Only a restore counts them.
	Ranges int
}

func (s *Summary) add(log logID, count int, base [][]byte) {
	switch log {
	case mappingLog:
		s.Mappings += count
	case subscriptionLog:
		// Groups and the limits on tracking share this log. The base was just made, so it can be read.
		_ = image{baseChunks: base}.live(func(pairs []pair) error {
			for _, p := range pairs {
				if !bytes.HasPrefix(p.key, []byte(iwf.GroupKeyPrefix)) && !bytes.HasPrefix(p.key, []byte("\t")) {
					s.Subscriptions++
				}
			}
			return nil
		})
	default:
		s.States += count
	}
}

// Backup writes the whole store as it was at one moment. Writes go on meanwhile,
// and a slow w holds up nothing.
func (s *Store) Backup(ctx context.Context, w io.Writer) (Summary, error) {
	var logs []logID
	for log := range logCount {
		logs = append(logs, log)
	}
	images, err := s.backend.read(ctx, logs...)
	if err != nil {
		return Summary{}, err
	}
	sum := sha256.New()
	// A bufio.Writer keeps its first error for Flush.
	out := bufio.NewWriter(io.MultiWriter(w, sum))
	frame := func(log byte, chunk []byte) {
		_, _ = out.Write(binary.BigEndian.AppendUint32([]byte{log}, uint32(len(chunk))))
		_, _ = out.Write(chunk)
	}
	_, _ = out.Write(binary.BigEndian.AppendUint32([]byte(backupMagic), format))
	var summary Summary
	for log := range logCount {
		base, count, err := images[log].squash()
		if err != nil {
			return Summary{}, fmt.Errorf("read the stored %s: %w", log, err)
		}
		images[log] = image{}
		summary.add(log, count, base)
		for _, chunk := range base {
			frame(byte(log), chunk)
		}
	}
	frame(endOfBackup, nil)
	if err := out.Flush(); err != nil {
		return Summary{}, err
	}
	_, err = w.Write(sum.Sum(nil))
	return summary, err
}

// Owner holds every partition of an embedded store in memory. *iwf.Gateway is one.
type Owner interface {
	Acquire(ctx context.Context, partition int) error
	Release(ctx context.Context, partition int) error
}

// SetOwner names the gateway that must let go of its partitions for a restore, and
// read them again after it. On Redis it is not needed: the leases see to that.
func (s *Store) SetOwner(o Owner) {
	s.restoring <- struct{}{}
	s.owner = o
	<-s.restoring
}

// Restore replaces all that the store holds with a backup from either kind of store,
// or changes nothing. Every node then reloads. The error for a stream that is no
// whole backup wraps iwf.ErrInvalid.
func (s *Store) Restore(ctx context.Context, r io.Reader) (Summary, error) {
	select {
	case s.restoring <- struct{}{}:
		defer func() { <-s.restoring }()
	case <-ctx.Done():
		return Summary{}, ctx.Err()
	}
	bases, summary, err := tryBackup(ctx, r)
	if err != nil {
		return Summary{}, err
	}
	// From here it runs to its end: a gateway must not be left without its partitions.
	ctx = context.WithoutCancel(ctx)
	if err = s.tellOwner(ctx, Owner.Release); err == nil {
		err = s.backend.replace(ctx, bases)
	}
	if err == nil {
		if err = errors.Join(s.mappings.refresh(ctx), s.subscriptions.refresh(ctx)); err != nil {
			err = fmt.Errorf("restored, but not yet loaded: %w", err)
		}
	}
	return summary, errors.Join(err, s.tellOwner(ctx, Owner.Acquire))
}

// RestoreInto is Restore for a store that is not open. A bad backup does not even create the
// store, on which a gateway would then start empty.
func RestoreInto(ctx context.Context, c Config, r io.Reader) (Summary, error) {
	bases, summary, err := tryBackup(ctx, r)
	if err != nil {
		return Summary{}, err
	}
	b, err := openBackend(ctx, c, slog.New(slog.DiscardHandler))
	if err != nil {
		return Summary{}, err
	}
	err = b.replace(ctx, bases)
	return summary, errors.Join(err, b.close())
}

// tryBackup is readBackup for one whose mappings must load too.
func tryBackup(ctx context.Context, r io.Reader) (*[logCount][][]byte, Summary, error) {
	bases, summary, err := readBackup(r)
	if err != nil {
		return nil, Summary{}, err
	}
	mappings, err := idmap.Open(ctx, storedMappings{image: image{baseChunks: bases[mappingLog]}})
	if err != nil {
		return nil, Summary{}, fmt.Errorf("%w: %w", iwf.ErrInvalid, err)
	}
	summary.Ranges = len(mappings.Ranges())
	return bases, summary, ctx.Err()
}

func (s *Store) tellOwner(ctx context.Context, tell func(Owner, context.Context, int) error) (err error) {
	if _, shared := s.backend.(sharedBackend); s.owner != nil && !shared {
		for partition := range iwf.Partitions {
			err = errors.Join(err, tell(s.owner, ctx, partition))
		}
	}
	return err
}

func readBackup(r io.Reader) (*[logCount][][]byte, Summary, error) {
	bases, err := readFrames(r)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: the backup is cut short", iwf.ErrInvalid)
	}
	if err != nil {
		return nil, Summary{}, err
	}
	var summary Summary
	for log := range logCount {
		// Read as a tail, so that each key is there once whoever wrote the stream.
		var count int
		if bases[log], count, err = (image{tail: bases[log]}).squash(); err != nil {
			return nil, Summary{}, fmt.Errorf("%w: %w in the backup's %s", iwf.ErrInvalid, err, log)
		}
		summary.add(log, count, bases[log])
	}
	return bases, summary, nil
}

func readFrames(r io.Reader) (*[logCount][][]byte, error) {
	sum := sha256.New()
	in := io.TeeReader(r, sum)
	start := make([]byte, len(backupMagic)+4)
	if n, err := io.ReadFull(in, start); !bytes.HasPrefix(start, []byte(backupMagic)[:min(n, len(backupMagic))]) {
		return nil, fmt.Errorf("%w: this is not a backup made by iwf", iwf.ErrInvalid)
	} else if err != nil {
		return nil, err
	}
	version := binary.BigEndian.Uint32(start[len(backupMagic):])
	if err := checkFormat("the backup", strconv.FormatUint(uint64(version), 10)); err != nil {
		return nil, fmt.Errorf("%w: %w", iwf.ErrInvalid, err)
	}
	bases := new([logCount][][]byte)
	for total := uint64(0); ; {
		var frame [5]byte
		if _, err := io.ReadFull(in, frame[:]); err != nil {
			return nil, err
		}
		log, size := logID(frame[0]), binary.BigEndian.Uint32(frame[1:])
		if log == endOfBackup {
			break
		}
		if log >= logCount || size > 2*maxRecord {
			return nil, fmt.Errorf("%w: the backup is damaged", iwf.ErrInvalid)
		}
		total += uint64(size) + entryCost
		if total > maxBackup {
			return nil, fmt.Errorf("%w: the backup is over %d MiB", iwf.ErrLimit, maxBackup>>20)
		}
		chunk := make([]byte, size)
		if _, err := io.ReadFull(in, chunk); err != nil {
			return nil, err
		}
		bases[log] = append(bases[log], chunk)
	}
	stated, err := io.ReadAll(io.LimitReader(r, sha256.Size+1))
	switch {
	case err != nil:
		return nil, err
	case len(stated) < sha256.Size:
		return nil, io.ErrUnexpectedEOF
	case !bytes.Equal(stated, sum.Sum(nil)):
		return nil, fmt.Errorf("%w: the backup is damaged: its checksum is wrong", iwf.ErrInvalid)
	}
	return bases, nil
}
