package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// format is the version of all that is stored, the records' own encodings included.
const format = 1

// ErrFormat is a store or a backup that this version cannot read. It is left untouched.
var ErrFormat = errors.New("unknown format")

// ErrDamaged is stored data that is not as it was written.
var ErrDamaged = errors.New("damaged")

func checkFormat(what, found string) error {
	if found == strconv.Itoa(format) {
		return nil
	}
	return fmt.Errorf("%w: %s has format version %.20s, and this iwf reads version %d: use a newer iwf", ErrFormat, what, found, format)
}

// logID names a log: a partition's number, or one of the two journals.
type logID uint8

const (
	mappingLog logID = iwf.Partitions + iota
	subscriptionLog
	logCount
)

func (l logID) String() string {
	switch l {
	case mappingLog:
		return "mappings"
	case subscriptionLog:
		return "subscriptions"
	}
	return "partition:" + strconv.Itoa(int(l))
}

// position is a place in a log. The stamp is random, so it tells apart two
// histories of one length, as a failover can leave them. An empty log is at zero.
type position struct {
	index, stamp uint64
}

func newStamp() uint64 { return rand.Uint64()>>1 | 1 }

// head describes a log: a base that has each key once, then a tail of commits.
type head struct {
	position
	// base is a stamp that changes whenever the base does; baseIndex is the last commit in it.
	base, baseIndex uint64
	// The sizes decide when to compact.
	baseBytes, tailBytes uint64
	// The checksums are the file's. Redis checks its own files.
	baseSum, tailSum uint64
}

// numbers lists the fields in the order in which they are stored.
func (h *head) numbers() []*uint64 {
	return []*uint64{&h.index, &h.stamp, &h.base, &h.baseIndex, &h.baseBytes, &h.tailBytes}
}

// entryCost is added to the size of each commit, for what the backend spends on it.
const entryCost = 64

// entry is one commit in a tail.
type entry struct {
	position
	previous uint64 // the stamp before it
	data     []byte
}

// image is a whole log at one position.
type image struct {
	head
	baseChunks, tail [][]byte
}

// write is one commit on its way to a log.
type write struct {
	log   logID
	data  []byte
	stamp uint64
	// If conditional is set, the log must be at the stamp expect.
	conditional bool
	expect      uint64

	// The backend sets err, or the stamp before the commit and the head after it.
	err      error
	previous uint64
	head     head
}

// errMoved is a log that is no longer where the caller left it.
var errMoved = errors.New("the log has moved on")

// backend keeps logs of opaque chunks.
type backend interface {
	// append makes each write durable, or sets its err.
	append(ctx context.Context, writes []*write)
	// since returns some of the entries after at, and the head. They may be of another history.
	since(ctx context.Context, log logID, at position) ([]entry, head, error)
	// read returns logs as they all were at one moment.
	read(ctx context.Context, logs ...logID) ([]image, error)
	// compact puts base in place of all up to old, or returns errMoved.
	compact(ctx context.Context, log logID, old head, base [][]byte) error
	// replace gives every log a new base and an empty tail, all at once.
	replace(ctx context.Context, bases *[logCount][][]byte) error
	ping(ctx context.Context) error
	status() Status
	close() error
}

// sharedBackend is one that other nodes write to as well.
type sharedBackend interface {
	// watch tells of their commits, until ctx ends.
	watch(ctx context.Context, mappings, subscriptions chan<- struct{})
}

func totalBytes(chunks [][]byte) (n uint64) {
	for _, c := range chunks {
		n += uint64(len(c))
	}
	return n
}
