package history

import (
	"bufio"
	"context"
	"io"
	"os"
	"slices"
)

// A segment is a file that never changes, only is replaced. It has a frame for each block of records,
// which are in order of user. Then comes a frame with the index, and in 4 octets where that frame starts.
const (
	blockRecords = 512
	// indexLine is the size of one block's line in the index: its fields in their order, little-endian.
	indexLine = 4*4 + 2*8
)

// blockPlace is one line of the index.
type blockPlace struct {
	start, end          uint32
	firstUser, lastUser uint32
	span
}

func (b *blockPlace) mayHave(user uint32) bool { return b.firstUser <= user && user <= b.lastUser }

func spanOf(index []blockPlace) span {
	all := never
	for _, b := range index {
		all = all.join(b.span)
	}
	return all
}

// segmentWriter keeps its first error for finish.
type segmentWriter struct {
	out    *bufio.Writer
	size   uint32
	index  []blockPlace
	buffer []byte
}

// writeSegment makes a file of the blocks that fill adds, and returns the time that they cover.
func writeSegment(path string, fill func(*segmentWriter) error) (span, error) {
	var w segmentWriter
	err := replaceFile(path, func(file io.Writer) error {
		w.out = bufio.NewWriterSize(file, 256<<10)
		if err := fill(&w); err != nil {
			return err
		}
		return w.finish()
	})
	return spanOf(w.index), err
}

func (w *segmentWriter) add(records []record) {
	if len(records) == 0 {
		return
	}
	place := blockPlace{firstUser: records[0].user, lastUser: records[len(records)-1].user, span: never}
	for i := range records {
		place.span = place.join(span{records[i].time, records[i].time})
	}
	w.buffer = appendFrame(w.buffer[:0], func(b []byte) []byte { return appendBlock(b, records) })
	w.addFrame(place, w.buffer)
}

func (w *segmentWriter) addFrame(place blockPlace, frame []byte) {
	place.start, place.end = w.size, w.size+uint32(len(frame))
	w.index, w.size = append(w.index, place), place.end
	_, _ = w.out.Write(frame)
}

func (w *segmentWriter) finish() error {
	index := appendFrame(nil, func(b []byte) []byte {
		for _, p := range w.index {
			for _, n := range [...]uint32{p.start, p.end, p.firstUser, p.lastUser} {
				b = le.AppendUint32(b, n)
			}
			b = le.AppendUint64(le.AppendUint64(b, uint64(p.oldest)), uint64(p.newest))
		}
		return b
	})
	_, _ = w.out.Write(le.AppendUint32(index, w.size))
	return w.out.Flush()
}

// segmentReader reads one segment after another with the same memory.
type segmentReader struct {
	file    *os.File
	index   []blockPlace
	buffer  []byte
	records []record
}

// with calls do once it has read a segment's index.
func (r *segmentReader) with(path string, do func() error) (err error) {
	if r.file, err = os.Open(path); err != nil {
		return err
	}
	defer r.file.Close()
	if err := r.readIndex(); err != nil {
		return err
	}
	return do()
}

func (r *segmentReader) readIndex() error {
	end, err := r.file.Seek(0, io.SeekEnd)
	if err == nil {
		r.buffer, err = readAt(r.file, r.buffer, end-4, end)
	}
	if err == nil {
		r.buffer, err = readAt(r.file, r.buffer, int64(le.Uint32(r.buffer)), end-4)
	}
	if err != nil {
		return err
	}
	lines, _, err := cutFrame(r.buffer)
	if err != nil || len(lines)%indexLine != 0 {
		return errDamaged
	}
	r.index = r.index[:0]
	for b := range slices.Chunk(lines, indexLine) {
		r.index = append(r.index, blockPlace{
			le.Uint32(b), le.Uint32(b[4:]), le.Uint32(b[8:]), le.Uint32(b[12:]), span{int64(le.Uint64(b[16:])), int64(le.Uint64(b[24:]))},
		})
	}
	return nil
}

// frame and block return what is valid until the next call of either.
func (r *segmentReader) frame(place blockPlace) (_ []byte, err error) {
	r.buffer, err = readAt(r.file, r.buffer, int64(place.start), int64(place.end))
	return r.buffer, err
}

func (r *segmentReader) block(place blockPlace) ([]record, error) {
	frame, err := r.frame(place)
	if err != nil {
		return nil, err
	}
	contents, _, err := cutFrame(frame)
	if err != nil {
		return nil, err
	}
	r.records, err = readBlock(r.records[:0], contents)
	return r.records, err
}

// sieve says which records are to leave a segment.
type sieve struct {
	// mayDrop spares the reading of most blocks.
	mayDrop func(*blockPlace) bool
	drops   func(*record) bool
}

// sift writes the open segment anew without the records that a sieve drops, if it has any.
// It returns their number, and the time that the rest cover.
func (r *segmentReader) sift(ctx context.Context, s sieve) (dropped int, left span, err error) {
	changed := map[int]bool{}
	for i := range r.index {
		if !s.mayDrop(&r.index[i]) {
			continue
		}
		records, err := r.block(r.index[i])
		if err != nil {
			return 0, never, err
		}
		for j := range records {
			if s.drops(&records[j]) {
				changed[i] = true
				dropped++
			}
		}
	}
	if dropped == 0 {
		return 0, spanOf(r.index), nil
	}
	left, err = writeSegment(r.file.Name(), func(w *segmentWriter) error {
		for i, place := range r.index {
			if err := r.copyBlock(w, place, changed[i], s); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	return dropped, left, err
}

func (r *segmentReader) copyBlock(w *segmentWriter, place blockPlace, changed bool, s sieve) error {
	if !changed {
		frame, err := r.frame(place)
		w.addFrame(place, frame)
		return err
	}
	records, err := r.block(place)
	w.add(slices.DeleteFunc(records, func(e record) bool { return s.drops(&e) }))
	return err
}
