package lms

import (
	"bufio"
	"encoding/hex"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/test/internal/rig"
)

// port is the radio's end of a serial line. It says OK to every command, and
// the radios behind it keep the triggers that they are given.
type port struct {
	t      *testing.T
	master *os.File
	slave  *os.File
	path   string

	writing sync.Mutex
	random  *rand.Rand

	mu sync.Mutex
	// sent has the SDS that the gateway sent and no test has taken, by ISSI.
	sent     map[int][]lip.PDU
	triggers map[int]map[lip.Reason]lip.Trigger
}

func openPort(t *testing.T, seed uint64) *port {
	master, slave, err := pty.Open()
	if err != nil {
		t.Skipf("no pseudo-terminal: %v", err)
	}
	p := &port{
		t: t, master: master, slave: slave, path: slave.Name(), random: rand.New(rand.NewPCG(seed, 0)),
		sent: map[int][]lip.PDU{}, triggers: map[int]map[lip.Reason]lip.Trigger{},
	}
	var serving sync.WaitGroup
	serving.Go(p.serve)
	t.Cleanup(func() {
		slave.Close() // only this ends a read of the master
		serving.Wait()
		master.Close()
	})
	return p
}

// release does what the last close of a real port does. A pseudo-terminal stays
// exclusive after its user is killed, and only root can then open it.
func (p *port) release() { testenv.Must(p.t, unix.IoctlSetInt(int(p.slave.Fd()), unix.TIOCNXCL, 0)) }

func (p *port) serve() {
	for in := bufio.NewReader(p.master); ; {
		line, err := in.ReadString('\n')
		if err != nil {
			return
		}
		var issi, bits int
		if _, err := fmt.Sscanf(line, "AT+CMGS=%d,%d", &issi, &bits); err != nil {
			if strings.HasPrefix(line, "AT") {
				p.play("\r\nOK\r\n")
			}
			continue
		}
		digits, err := in.ReadString(0x1a)
		if err != nil {
			return
		}
		digits = strings.TrimSuffix(digits, "\x1a")
		data, _ := hex.DecodeString(digits + strings.Repeat("0", len(digits)%2))
		pdu, err := lip.Decode(data[min(1, len(data)):], bits-8)
		if err != nil || data[0] != 0x0a {
			p.t.Errorf("the gateway sent %q: %v", digits, err)
		}
		p.play("\r\n+CMGS: 0\r\n\r\nOK\r\n")
		if response := p.take(issi, pdu); response != nil {
			p.sends(issi, response)
		}
	}
}

// take returns a radio's response to a request about its triggers, and leaves any other PDU to the test.
func (p *port) take(issi int, pdu lip.PDU) lip.PDU {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.triggers[issi] == nil {
		p.triggers[issi] = map[lip.Reason]lip.Trigger{}
	}
	held := p.triggers[issi]
	switch pdu := pdu.(type) {
	case *lip.ReportTriggersRequest:
		response := &lip.ReportTriggersResponse{Result: lip.ResultReportComplete, Flags: lip.FlagReporting}
		for _, trigger := range held {
			response.Elements = append(response.Elements, trigger)
		}
		return response
	case *lip.AddTriggersRequest:
		for _, trigger := range lip.All[lip.Trigger](pdu.Elements) {
			held[trigger.Type] = trigger
		}
		return &lip.AddTriggersResponse{Result: lip.ResultAccepted, ReportType: pdu.ReportType}
	case *lip.RemoveTriggersRequest:
		for _, removal := range lip.All[lip.Removal](pdu.Elements) {
			for _, trigger := range removal.Triggers {
				delete(held, trigger.Type)
			}
		}
		return &lip.RemoveTriggersResponse{Result: lip.ResultSuccess}
	}
	p.sent[issi] = append(p.sent[issi], pdu)
	return nil
}

// holds waits until a radio has these triggers and no other. Zero is no such trigger.
func (p *port) holds(issi int, interval time.Duration, metres float64) {
	p.t.Helper()
	want := map[lip.Reason]lip.Trigger{}
	if code, _ := lip.MaxIntervalOf(interval); interval > 0 {
		want[lip.ReasonInterval] = lip.Trigger{Type: lip.ReasonInterval, Recurring: true, Interval: code}
	}
	if code, _ := lip.MaxDistanceOf(metres); metres > 0 {
		want[lip.ReasonDistance] = lip.Trigger{Type: lip.ReasonDistance, Recurring: true, Distance: code}
	}
	rig.Eventually(p.t, fmt.Sprintf("%d to hold %+v", issi, want), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return maps.Equal(p.triggers[issi], want)
	})
}

// play writes text in pieces of any size, with pauses for the gateway to read each alone.
func (p *port) play(text string) {
	p.writing.Lock()
	defer p.writing.Unlock()
	for text != "" {
		n := min(1+p.random.IntN(24), len(text))
		if _, err := p.master.WriteString(text[:n]); err != nil {
			return // the test has ended
		}
		text = text[n:]
		time.Sleep(time.Millisecond)
	}
}

// says has a radio send SDS user data to the gateway.
func (p *port) says(issi int, digits string, bits int) {
	p.play(fmt.Sprintf("\r\n+CTSDSR: 12,%d,0,%d,0,%d\r\n%s\r\n", issi, gatewayISSI, bits, digits))
}

func (p *port) sends(issi int, pdu lip.PDU) {
	data, bits, err := lip.Append([]byte{0x0a}, pdu)
	testenv.Must(p.t, err)
	p.says(issi, fmt.Sprintf("%X", data), bits)
}

// gets returns the next PDU for a radio, which must be a T.
func gets[T lip.PDU](p *port, issi int) T {
	p.t.Helper()
	var pdu lip.PDU
	rig.Eventually(p.t, fmt.Sprintf("a %T for %d", *new(T), issi), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		if len(p.sent[issi]) == 0 {
			return false
		}
		pdu, p.sent[issi] = p.sent[issi][0], p.sent[issi][1:]
		return true
	})
	got, ok := pdu.(T)
	if !ok {
		p.t.Fatalf("%d got %T %+v, want %T", issi, pdu, pdu, got)
	}
	return got
}
