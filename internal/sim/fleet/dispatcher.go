package fleet

import (
	"time"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

// maxUnread bounds what a dispatcher keeps for Received. Later messages are lost, and counted.
const maxUnread = 10_000

// Dispatcher is a terminal that asks where others are. It sends what it is
// given, answers SDS-TL, and keeps what comes back.
type Dispatcher struct {
	terminal
	reference uint8
	unread    []Received
}

// Received is a message that reached a dispatcher.
type Received struct {
	sds.Message
	At time.Time
	// LIP or LRRP is what the message holds. An SDS-TL report has neither.
	LIP  lip.PDU
	LRRP []lrrp.Document
	// Err is why it could not be read.
	Err error
}

// Dispatcher returns the dispatcher with that ISSI, which no radio may have. The first call makes it.
func (f *Fleet) Dispatcher(issi idmap.ISSI) *Dispatcher {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.dispatchers[issi] == nil {
		f.dispatchers[issi] = &Dispatcher{terminal: f.newTerminal(issi)}
	}
	return f.dispatchers[issi]
}

// SendLIP sends a PDU to an MC user's ISSI, or to the gateway with a [lip.Terminal] that names the user.
func (d *Dispatcher) SendLIP(to idmap.ISSI, p lip.PDU) error {
	data, bits, err := lip.Append([]byte{sds.ProtocolLIP}, p)
	if err != nil {
		return err
	}
	d.fleet.mu.Lock()
	defer d.fleet.mu.Unlock()
	d.transmit(to, data, bits)
	return nil
}

// SendLRRP sends a request as LRRP, or as LRRPTL with a request for a delivery report.
func (d *Dispatcher) SendLRRP(to idmap.ISSI, as Protocol, q lrrp.Request) error {
	d.fleet.mu.Lock()
	defer d.fleet.mu.Unlock()
	d.reference++
	data, err := wrapLRRP(sdstl.PDU{Protocol: as.identifier(), Reference: d.reference, WantReceived: true}, q.Document())
	if err != nil {
		return err
	}
	d.transmit(to, data, 8*len(data))
	return nil
}

// Received returns the messages that have come since the last call.
func (d *Dispatcher) Received() []Received {
	d.fleet.mu.Lock()
	defer d.fleet.mu.Unlock()
	unread := d.unread
	d.unread = nil
	return unread
}

func (d *Dispatcher) receive(m sds.Message) {
	if len(m.Data) == 0 || len(d.unread) >= maxUnread {
		d.counts.Lost++
		return
	}
	got := Received{Message: m, At: time.Now()}
	if m.Data[0] == sds.ProtocolLIP {
		got.LIP, got.Err = lip.Decode(m.Data[1:], m.Bits-8)
	} else {
		var transport sdstl.PDU
		transport, got.LRRP, got.Err = unwrapLRRP(m.Data)
		d.confirm(m.From, transport)
	}
	if got.Err != nil {
		d.counts.Unreadable++
	}
	d.unread = append(d.unread, got)
}
