package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// A chunk is a run of blocks, each a varint length and that much S2. A block holds
// records: a varint length and the key, then a varint that is 0 for a deletion or
// else one more than the length of the value that follows.
const (
	blockSize = 256 << 10
	maxRecord = 16 << 20
	// maxCommit is half of what Redis takes in one value.
	maxCommit = 256 << 20
)

var errDamaged = fmt.Errorf("%w data", ErrDamaged)

// record is the shape of both iwf.Record and idmap.Record.
type record interface {
	~struct {
		Key   string
		Value []byte
	}
}

// encoder packs records into blocks.
type encoder struct {
	raw []byte
	// If joined is set, each block is added to the one chunk. Otherwise it is a chunk of its own.
	joined bool
	chunks [][]byte
}

// blockBuffers spares each write the room that its blocks take before they are compressed and cut to size.
var blockBuffers = sync.Pool{New: func() any { return new(make([]byte, 0, blockSize+blockSize/8)) }}

func add[K string | []byte](e *encoder, key K, value []byte) {
	e.raw = append(binary.AppendUvarint(e.raw, uint64(len(key))), key...)
	if value == nil {
		e.raw = append(e.raw, 0)
	} else {
		e.raw = append(binary.AppendUvarint(e.raw, uint64(len(value))+1), value...)
	}
	if len(e.raw) >= blockSize {
		e.flush()
	}
}

func (e *encoder) flush() [][]byte {
	if len(e.raw) > 0 {
		buffer := blockBuffers.Get().(*[]byte)
		defer blockBuffers.Put(buffer)
		block := s2.Encode((*buffer)[:cap(*buffer)], e.raw)
		if !e.joined {
			e.chunks = append(e.chunks, nil)
		}
		last := &e.chunks[len(e.chunks)-1]
		*last = append(binary.AppendUvarint(*last, uint64(len(block))), block...)
		e.raw = e.raw[:0]
	}
	return e.chunks
}

func checkSizes[R record](records []R) error {
	for _, r := range records {
		size := len(iwf.Record(r).Key) + len(iwf.Record(r).Value)
		if size > maxRecord {
			return fmt.Errorf("%w: a record of %d bytes, and the store takes %d", iwf.ErrLimit, size, maxRecord)
		}
	}
	return nil
}

// encode returns one chunk.
func encode[R record](records []R) ([]byte, error) { return appendChunk(nil, records) }

// appendChunk is encode in the room that b has.
func appendChunk[R record](b []byte, records []R) ([]byte, error) {
	if err := checkSizes(records); err != nil {
		return nil, err
	}
	buffer := blockBuffers.Get().(*[]byte)
	defer blockBuffers.Put(buffer)
	e := encoder{raw: *buffer, joined: true, chunks: [][]byte{b}}
	for _, r := range records {
		add(&e, iwf.Record(r).Key, iwf.Record(r).Value)
	}
	if size := len(e.flush()[0]) - len(b); size > maxCommit {
		return nil, fmt.Errorf("%w: a change of %d bytes, and the store takes %d at once", iwf.ErrLimit, size, maxCommit)
	}
	return e.chunks[0], nil
}

// cut splits off n bytes, where b starts with the varint n+bias.
func cut(b []byte, bias uint64) (field, rest []byte, err error) {
	n, width := binary.Uvarint(b)
	if width <= 0 || n < bias || n-bias > uint64(len(b)-width) {
		return nil, nil, errDamaged
	}
	end := width + int(n-bias)
	return b[width:end:end], b[end:], nil
}

func blocksOf(chunks ...[]byte) (blocks [][]byte, err error) {
	for _, chunk := range chunks {
		for len(chunk) > 0 {
			var block []byte
			if block, chunk, err = cut(chunk, 0); err != nil {
				return nil, err
			}
			blocks = append(blocks, block)
		}
	}
	return blocks, nil
}

// pair is a record inside a decoder's buffer.
type pair struct{ key, value []byte }

// decoder reuses its buffers from block to block.
type decoder struct {
	raw   []byte
	pairs []pair
}

func (d *decoder) decode(block []byte) (_ []pair, err error) {
	if n, err := s2.DecodedLen(block); err != nil || n > 2*maxRecord {
		return nil, errDamaged
	}
	if d.raw, err = s2.Decode(d.raw[:cap(d.raw)], block); err != nil {
		return nil, errDamaged
	}
	d.pairs = d.pairs[:0]
	for rest := d.raw; len(rest) > 0; {
		var p pair
		if p.key, rest, err = cut(rest, 0); err != nil {
			return nil, err
		}
		if len(rest) > 0 && rest[0] == 0 {
			rest = rest[1:]
		} else if p.value, rest, err = cut(rest, 1); err != nil {
			return nil, err
		}
		d.pairs = append(d.pairs, p)
	}
	return d.pairs, nil
}

func appendRecords[R record](records []R, pairs []pair) []R {
	for _, p := range pairs {
		records = append(records, R(iwf.Record{Key: string(p.key), Value: p.value}))
	}
	return records
}

// decode returns the records of one chunk, in order.
func decode[R record](chunk []byte) (records []R, err error) {
	blocks, err := blocksOf(chunk)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		pairs, err := new(decoder).decode(block)
		if err != nil {
			return nil, err
		}
		records = appendRecords(records, pairs)
	}
	return records, nil
}

var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// sifter is the memory that live works in. Each partition is compacted every minute,
// and what that allocates brings the next collection nearer.
type sifter struct {
	decoder
	seen map[[2]uint64]struct{}
}

var sifters = sync.Pool{New: func() any { return &sifter{seen: map[[2]uint64]struct{}{}} }}

// release keeps s for use again, unless it has grown far beyond a partition's needs.
func (s *sifter) release() {
	if len(s.seen) <= 1<<17 && cap(s.raw) <= 4*blockSize {
		clear(s.seen)
		sifters.Put(s)
	}
}

// live calls each, a block at a time, with the last value of every key that has one.
// It reads the tail backwards, and remembers only a 128-bit hash of each key there.
func (m image) live(each func([]pair) error) error {
	tail, tailErr := blocksOf(m.tail...)
	base, baseErr := blocksOf(m.baseChunks...)
	if err := errors.Join(tailErr, baseErr); err != nil {
		return err
	}
	slices.Reverse(tail)
	d := sifters.Get().(*sifter)
	defer d.release()
	seen := d.seen
	for i, block := range slices.Concat(tail, base) {
		pairs, err := d.decode(block)
		if err != nil {
			return err
		}
		inTail := i < len(tail)
		if inTail {
			slices.Reverse(pairs)
		}
		pairs = slices.DeleteFunc(pairs, func(p pair) bool {
			hash := [2]uint64{maphash.Bytes(seeds[0], p.key), maphash.Bytes(seeds[1], p.key)}
			_, superseded := seen[hash]
			if inTail && !superseded {
				seen[hash] = struct{}{}
			}
			return superseded || p.value == nil
		})
		if err := each(pairs); err != nil {
			return err
		}
	}
	return nil
}

// liveRecords is live for those who keep the keys.
func liveRecords[R record](m image, each func([]R) error) error {
	var records []R
	return m.live(func(pairs []pair) error {
		records = appendRecords(records[:0], pairs)
		return each(records)
	})
}

// squash returns a base that holds what m does, and the number of records in it.
func (m image) squash() (base [][]byte, count int, err error) {
	buffer := blockBuffers.Get().(*[]byte)
	defer blockBuffers.Put(buffer)
	e := encoder{raw: *buffer}
	err = m.live(func(pairs []pair) error {
		for _, p := range pairs {
			add(&e, p.key, p.value)
		}
		count += len(pairs)
		return nil
	})
	return e.flush(), count, err
}
