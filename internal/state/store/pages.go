package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"
)

// bbolt trusts its file: on a damaged one it faults in its memory map, recurses without
// end, or panics in a goroutine of its own, and its Tx.Check does the same. So the pages
// are first walked here, by plain reads. All numbers are in the machine's byte order.
//
//	page    id (8)  kind (2)  count (2)  further pages (4)  then count elements, or a header
//	header  magic (4)  version (4)  page size (4)  flags (4)  root bucket (16)
//	        free list (8)  pages in use (8)  transaction (8)  FNV-1a of all that (8)
//	branch  offset of the key from this element (4)  key's size (4)  child page (8)
//	leaf    is a bucket (4)  offset (4)  key's size (4)  size of the value after it (4)
//	bucket  root page (8)  sequence (8)  and if the root is 0, a leaf page
const (
	pageStart   = 16
	headerSize  = 64
	elementSize = 16
	bucketSize  = 16

	branchPage   = 0x01
	leafPage     = 0x02
	headerPage   = 0x04
	freeListPage = 0x10

	noFreeList = math.MaxUint64
	// maxDepth is beyond any tree that fits on a disk.
	maxDepth = 64
)

var native = binary.NativeEndian

// page is at least pageStart long.
type page []byte

func (p page) id() uint64      { return native.Uint64(p) }
func (p page) kind() uint16    { return native.Uint16(p[8:]) }
func (p page) count() uint64   { return uint64(native.Uint16(p[10:])) }
func (p page) further() uint64 { return uint64(native.Uint32(p[12:])) }

type fileHeader struct {
	pageSize, root, freeList, pages, transaction uint64
}

func readHeader(file io.ReaderAt, id, pageSize uint64) (fileHeader, error) {
	p := make(page, pageStart+headerSize)
	if _, err := file.ReadAt(p, int64(id*pageSize)); errors.Is(err, io.EOF) {
		return fileHeader{}, errors.New("it is cut short within its header")
	} else if err != nil {
		return fileHeader{}, err
	}
	b, sum := p[pageStart:], fnv.New64a()
	sum.Write(b[:headerSize-8])
	if p.id() != id || p.kind() != headerPage || sum.Sum64() != native.Uint64(b[headerSize-8:]) {
		return fileHeader{}, fmt.Errorf("header page %d is wrong, or this is no store", id)
	}
	return fileHeader{uint64(native.Uint32(b[8:])), native.Uint64(b[16:]), native.Uint64(b[32:]), native.Uint64(b[40:]), native.Uint64(b[48:])}, nil
}

// newestHeader needs both. With one, bbolt would go on from the other, and lose the last commit in silence.
func newestHeader(file io.ReaderAt) (fileHeader, error) {
	older, err := readHeader(file, 0, 0)
	if err != nil {
		return older, err
	}
	newer, err := readHeader(file, 1, older.pageSize)
	if err != nil {
		return newer, err
	}
	if older.transaction > newer.transaction {
		older, newer = newer, older
	}
	if newer.transaction != older.transaction+1 || newer.pageSize < pageStart+headerSize {
		return newer, errors.New("its two header pages do not belong together")
	}
	return newer, nil
}

// checkPages returns nil if bbolt can safely read and change a file of that size.
func checkPages(file io.ReaderAt, size int64) error {
	h, err := newestHeader(file)
	if err != nil {
		return err
	}
	if h.pages > uint64(size)/h.pageSize {
		return fmt.Errorf("it is cut short: it has %d bytes of %d", size, h.pages*h.pageSize)
	}
	w := pageWalk{file: file, fileHeader: h, used: make([]bool, h.pages)}
	if err := w.tree(h.root, keyRange{}, 0); err != nil || h.freeList == noFreeList {
		return err
	}
	return w.freePages()
}

type pageWalk struct {
	file io.ReaderAt
	fileHeader
	used []bool
}

// keyRange is the first key of a page, and the key after its last. Either may be nil for unknown.
type keyRange struct{ first, next []byte }

func (w *pageWalk) use(id uint64) error {
	if id < 2 || id >= w.pages || w.used[id] {
		return fmt.Errorf("page %d is out of range, or used twice", id)
	}
	w.used[id] = true
	return nil
}

// read returns a page with those that continue it.
func (w *pageWalk) read(id uint64) (page, error) {
	if err := w.use(id); err != nil {
		return nil, err
	}
	p := make(page, w.pageSize)
	if _, err := w.file.ReadAt(p, int64(id*w.pageSize)); err != nil {
		return nil, err
	}
	if p.id() != id {
		return nil, fmt.Errorf("page %d is overwritten", id)
	}
	for i := range p.further() {
		if err := w.use(id + 1 + i); err != nil {
			return nil, err
		}
	}
	p = append(p, make([]byte, p.further()*w.pageSize)...)
	_, err := w.file.ReadAt(p[w.pageSize:], int64((id+1)*w.pageSize))
	return p, err
}

func (w *pageWalk) tree(id uint64, within keyRange, depth int) error {
	p, err := w.read(id)
	if err != nil {
		return err
	}
	return w.below(id, p, within, depth)
}

// below checks p, which is page id or lies inside it, and all that it leads to.
func (w *pageWalk) below(id uint64, p page, within keyRange, depth int) error {
	elements, ok := p.elements()
	if !ok || depth > maxDepth || !within.holds(elements) {
		return fmt.Errorf("page %d is overwritten", id)
	}
	for i, e := range elements {
		var err error
		switch {
		case p.kind() == branchPage && i+1 < len(elements):
			err = w.tree(e.child, keyRange{e.key, elements[i+1].key}, depth+1)
		case p.kind() == branchPage:
			err = w.tree(e.child, keyRange{e.key, within.next}, depth+1)
		case e.isBucket:
			err = w.bucket(id, e.value, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *pageWalk) bucket(id uint64, value []byte, depth int) error {
	if len(value) >= bucketSize && native.Uint64(value) != 0 {
		return w.tree(native.Uint64(value), keyRange{}, depth)
	}
	if len(value) < bucketSize+pageStart || page(value[bucketSize:]).kind() != leafPage {
		return fmt.Errorf("page %d is overwritten", id)
	}
	return w.below(id, value[bucketSize:], keyRange{}, depth)
}

// freePages is for a file that bbolt's own tool has copied. The gateway stores no free list.
func (w *pageWalk) freePages() error {
	p, err := w.read(w.freeList)
	if err != nil {
		return err
	}
	count, ids := p.count(), p[pageStart:]
	if count == math.MaxUint16 {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if p.kind() != freeListPage || count > uint64(len(ids)/8) {
		return fmt.Errorf("page %d is overwritten", w.freeList)
	}
	for i := range count {
		if err := w.use(native.Uint64(ids[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

type element struct {
	key, value []byte
	child      uint64
	isBucket   bool
}

// elements returns false unless p is a branch or a leaf, and they all lie inside it.
func (p page) elements() (all []element, ok bool) {
	isBranch := p.kind() == branchPage && p.count() > 0
	if !isBranch && p.kind() != leafPage || pageStart+p.count()*elementSize > uint64(len(p)) {
		return nil, false
	}
	for i := range p.count() {
		at := pageStart + i*elementSize
		word := func(n uint64) uint64 { return uint64(native.Uint32(p[at+4*n:])) }
		e := element{isBucket: word(0)&1 != 0}
		start, keySize, valueSize := at+word(1), word(2), word(3)
		if isBranch {
			e = element{child: native.Uint64(p[at+8:])}
			start, keySize, valueSize = at+word(0), word(1), 0
		}
		if keySize == 0 || start+keySize+valueSize > uint64(len(p)) {
			return nil, false
		}
		e.key, e.value = p[start:start+keySize], p[start+keySize:start+keySize+valueSize]
		all = append(all, e)
	}
	return all, true
}

// holds reports whether the keys rise, from the first of r to before its next.
func (r keyRange) holds(elements []element) bool {
	for i, e := range elements {
		if i == 0 && r.first != nil && !bytes.Equal(e.key, r.first) ||
			i > 0 && bytes.Compare(elements[i-1].key, e.key) >= 0 ||
			r.next != nil && bytes.Compare(e.key, r.next) >= 0 {
			return false
		}
	}
	return true
}
