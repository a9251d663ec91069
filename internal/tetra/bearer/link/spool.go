package link

import (
	"slices"
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/lip"
)

const (
	// spoolSize is about a second's work, and takes 13 MB.
	spoolSize = 1 << 18
	// shortReportOctets holds a LIP short report with its protocol identifier.
	shortReportOctets = 11
)

// spool holds periodic reports while more arrive than the gateway can take, so that
// all else can overtake them. When it is full, the oldest is shed.
type spool struct {
	// entries is a ring, made when first needed. first and next count from 1 and never wrap.
	entries     []spooled
	first, next uint64
	// latest has the newest entry of the radios whose ISSIs share a remainder.
	latest []uint64
	shed   int
	// now is the millisecond of the present step, counted from epoch. Only differences matter, so it may wrap.
	epoch time.Time
	now   uint32
}

type spooled struct {
	// number is the message's place in the stream, and before is the entry that latest had before.
	number, before uint64
	// from is zero once the entry is taken.
	from, to idmap.ISSI
	arrived  uint32
	bits     uint8
	data     [shortReportOctets]byte
}

// periodic reports whether m is a report that the radio's next one will replace.
func periodic(m sds.Message) bool {
	if len(m.Data) != shortReportOctets || m.Data[0] != sds.ProtocolLIP || !lip.IsShortReport(m.Data[1:]) {
		return false
	}
	r, err := lip.DecodeShortReport(m.Data[1:], m.Bits-8)
	return err == nil && !r.HasUserData && (r.Reason == lip.ReasonInterval || r.Reason == lip.ReasonDistance)
}

// setClock is called before each run of pushes and takes.
func (q *spool) setClock() {
	if q.epoch.IsZero() {
		q.epoch = time.Now()
	}
	q.now = uint32(time.Since(q.epoch).Milliseconds())
}

func (q *spool) empty() bool { return q.first == q.next }

func (q *spool) at(i uint64) *spooled { return &q.entries[i%spoolSize] }

// oldest returns the place in the stream of the first message that may still wait.
func (q *spool) oldest() uint64 { return q.at(q.first).number }

// takeShed returns how many reports were shed since the last call.
func (q *spool) takeShed() (n int) {
	n, q.shed = q.shed, 0
	return n
}

// push adds a periodic report.
func (q *spool) push(number uint64, m sds.Message) {
	if q.entries == nil {
		q.entries, q.latest, q.first, q.next = make([]spooled, spoolSize), make([]uint64, spoolSize), 1, 1
	}
	if q.next-q.first == spoolSize {
		if q.at(q.first).from != 0 {
			q.shed++
		}
		q.first++
	}
	latest := &q.latest[m.From%spoolSize]
	*q.at(q.next) = spooled{number, *latest, m.From, m.To, q.now, uint8(m.Bits), [shortReportOctets]byte(m.Data)}
	*latest = q.next
	q.next++
}

// senders fills the room in into with those of the oldest reports.
func (q *spool) senders(into []idmap.ISSI) []idmap.ISSI {
	for i := q.first; i < q.next && len(into) < cap(into); i++ {
		into = append(into, q.at(i).from)
	}
	return into
}

// takeOldest gives r up to n reports.
func (q *spool) takeOldest(n int, r sds.Receiver) {
	for ; n > 0 && !q.empty(); n-- {
		q.at(q.first).give(r, q.now)
		q.first++
	}
}

// takeFrom gives r one radio's reports, oldest first. They must not come after a
// newer message of that radio: a short report has no time to tell them apart by.
func (q *spool) takeFrom(issi idmap.ISSI, r sds.Receiver) {
	if q.empty() {
		return
	}
	// The chain is walked to its oldest entry. Those of this radio leave it on the way.
	var found []*spooled
	for link := &q.latest[issi%spoolSize]; *link >= q.first; {
		if e := q.at(*link); e.from == issi {
			found, *link = append(found, e), e.before
		} else {
			link = &e.before
		}
	}
	for _, e := range slices.Backward(found) {
		e.give(r, q.now)
	}
}

func (e *spooled) give(r sds.Receiver, now uint32) {
	if e.from != 0 {
		r.Receive(sds.Message{From: e.from, To: e.to, Data: e.data[:], Bits: int(e.bits), Waited: time.Duration(now-e.arrived) * time.Millisecond})
		e.from = 0
	}
}
