package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"

	bolt "go.etcd.io/bbolt"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers a value and its key. A base's or a tail's is the sum of its chunks',
// so that neither a commit nor a compaction has to read what stays.
func checksum(key, value []byte) uint64 {
	return uint64(crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value))
}

// sequence is the chunks of one bucket. They are valid during their transaction.
type sequence struct {
	chunks [][]byte
	sum    uint64
}

// readSequence returns false unless the chunks are numbered from first on, with no gap.
func readSequence(tx *bolt.Tx, bucket []byte, first uint64) (r sequence, ok bool) {
	b := tx.Bucket(bucket)
	if b == nil {
		return r, true
	}
	c := b.Cursor()
	for key, chunk := c.First(); key != nil; key, chunk = c.Next() {
		if !bytes.Equal(key, number(first+uint64(len(r.chunks)))) {
			return r, false
		}
		r.chunks, r.sum = append(r.chunks, chunk), r.sum+checksum(key, chunk)
	}
	return r, true
}

// readLog returns a log that agrees with its head. Its chunks are valid during tx.
// If the head has no checksums, summed is false and they are filled in.
func readLog(tx *bolt.Tx, log logID) (m image, summed bool, err error) {
	stored := tx.Bucket(metaBucket).Get([]byte(log.String()))
	h := decodeHead(stored)
	summed = len(stored) != unsummedHeadSize
	if stored != nil && summed && !bytes.Equal(stored, encodeHead(log, h)) {
		return m, false, fmt.Errorf("the head of %s has a wrong checksum", log)
	}
	base, baseInOrder := readSequence(tx, baseBucket(log), 0)
	tail, tailInOrder := readSequence(tx, tailBucket(log), h.baseIndex+1)
	commits := uint64(len(tail.chunks))
	if !baseInOrder || !tailInOrder || totalBytes(base.chunks) != h.baseBytes ||
		h.baseIndex+commits != h.index || totalBytes(tail.chunks)+commits*entryCost != h.tailBytes {
		return m, false, fmt.Errorf("part of %s is missing", log)
	}
	if summed && (base.sum != h.baseSum || tail.sum != h.tailSum) {
		return m, false, fmt.Errorf("the checksum of %s is wrong", log)
	}
	h.baseSum, h.tailSum = base.sum, tail.sum
	return image{h, base.chunks, tail.chunks}, summed, nil
}

func addChecksums(tx *bolt.Tx, logs []logID) error {
	for _, log := range logs {
		m, _, err := readLog(tx, log)
		if err != nil {
			return err
		}
		if err := putHead(tx, log, m.head); err != nil {
			return err
		}
	}
	return nil
}

// inspectLogs is for a file whose pages are sound.
func inspectLogs(ctx context.Context, path string, tx *bolt.Tx) (found inspection, err error) {
	damaged := func(cause error) (inspection, error) {
		return found, fmt.Errorf("cannot open the store: %w", damagedFile(path, cause))
	}
	ours, others := countBuckets(tx)
	meta := tx.Bucket(metaBucket)
	switch {
	case ours+others == 0 && tx.ID() <= 1:
		return inspection{empty: true}, nil
	case ours == 0 && others > 0:
		return found, fmt.Errorf("%w: %s is another program's database", ErrFormat, path)
	case meta == nil || !isNumber(meta.Get(formatKey)):
		return damaged(errors.New("its format version is missing"))
	}
	if err := checkFormat(path, string(meta.Get(formatKey))); err != nil {
		return found, err
	}
	if others > 0 {
		return damaged(errors.New("its list of logs is overwritten"))
	}
	for log := range logCount {
		m, summed, err := readLog(tx, log)
		if err == nil && !summed {
			found.unsummed = append(found.unsummed, log)
			err = checkRecords(ctx, log, m)
		}
		if err != nil {
			return damaged(err)
		}
	}
	return found, nil
}

// countBuckets counts all else at the top of the file among the others.
func countBuckets(tx *bolt.Tx) (ours, others int) {
	names := []string{string(metaBucket)}
	for log := range logCount {
		names = append(names, string(baseBucket(log)), string(tailBucket(log)))
	}
	c := tx.Cursor()
	for name, _ := c.First(); name != nil; name, _ = c.Next() {
		if slices.Contains(names, string(name)) && tx.Bucket(name) != nil {
			ours++
		} else {
			others++
		}
	}
	return ours, others
}

func isNumber(b []byte) bool {
	_, err := strconv.ParseUint(string(b), 10, 64)
	return err == nil
}

// checkRecords is what can be known of a log without a checksum: that every record has its form.
func checkRecords(ctx context.Context, log logID, m image) (err error) {
	if log == mappingLog {
		_, err = idmap.Open(ctx, storedMappings{image: m})
	} else {
		err = m.live(func(pairs []pair) error {
			if slices.ContainsFunc(pairs, func(p pair) bool { return !wellFormed(log, p) }) {
				return errors.New("a record has lost its form")
			}
			return nil
		})
	}
	if err != nil {
		return fmt.Errorf("%s cannot be read: %w", log, err)
	}
	return nil
}

// wellFormed knows the kinds of record that were written before there were checksums.
func wellFormed(log logID, p pair) bool {
	if log == subscriptionLog {
		return bytes.Count(p.key, []byte("\n")) >= 2 && json.Valid(p.value)
	}
	if len(p.key) == 0 {
		return false
	}
	switch kind := p.key[0]; kind {
	case 'r', 'e', 'h':
		return isNumber(p.key[1:]) && json.Valid(p.value)
	case 'p':
		return isNumber(p.key[1:])
	default:
		return kind >= 'a' && kind <= 'z'
	}
}
