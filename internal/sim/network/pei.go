package network

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// PEIOptions describes the radio that the gateway is wired to.
type PEIOptions struct {
	ISSI idmap.ISSI
	// Network, if set, makes the radio behave as a Sepura: it prints TSIs and
	// pads to a hex digit, and it wants AT+CTSP=2.
	Network sds.Network
}

// PEI is a radio with a peripheral equipment interface. It passes on only the
// protocols that it has been set up for.
type PEI struct {
	fleet   Fleet
	options PEIOptions

	mu sync.Mutex
	// output and hangUp are those of the line, if one is connected.
	output chan []byte
	hangUp context.CancelFunc
	// What a restart forgets.
	quiet, selected bool
	registered      [256]bool
	reference       uint8
}

// NewPEI returns a radio that has just started.
func NewPEI(f Fleet, o PEIOptions) *PEI { return &PEI{fleet: f, options: o} }

// Serve is a terminal server: each connection takes the line over. It closes l when ctx ends.
func (p *PEI) Serve(ctx context.Context, l net.Listener) error {
	var lines sync.WaitGroup
	defer lines.Wait()
	lineCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(lineCtx, func() { l.Close() })
	for {
		conn, err := l.Accept()
		if err != nil {
			if ctx.Err() == nil {
				return err
			}
			return nil
		}
		lines.Go(func() { p.ServeStream(lineCtx, conn) })
	}
}

// ServeStream answers commands on line until it fails or ctx ends, and closes it.
func (p *PEI) ServeStream(ctx context.Context, line io.ReadWriteCloser) {
	ctx, hangUp := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { line.Close() })
	output := make(chan []byte, backlog)
	p.mu.Lock()
	if p.hangUp != nil {
		p.hangUp()
	}
	p.output, p.hangUp = output, hangUp
	p.mu.Unlock()

	var reading sync.WaitGroup
	defer reading.Wait()
	reading.Go(func() {
		defer hangUp()
		p.read(bufio.NewReader(line))
	})
	for {
		select {
		case <-ctx.Done():
			return
		case text := <-output:
			if _, err := line.Write(text); err != nil {
				hangUp()
			}
		}
	}
}

// HangUp drops the line. The radio keeps its set-up.
func (p *PEI) HangUp() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.hangUp != nil {
		p.hangUp()
	}
}

// Restart makes the radio forget its set-up. The line stays up, and nothing is printed.
func (p *PEI) Restart() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.quiet, p.selected, p.registered = false, false, [256]bool{}
}

// Print puts text on the line as it is.
func (p *PEI) Print(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	offer(p.output, []byte(text))
}

// Uplink prints a message that is for this radio.
func (p *PEI) Uplink(m sds.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if m.To != p.options.ISSI || !p.registered[m.Data[0]] {
		return
	}
	digits := fmt.Sprintf("%X", m.Data)
	if p.sepura() {
		digits = digits[:(m.Bits+3)/4]
	}
	p.reply(fmt.Sprintf("+CTSDSR: 12,%s,%s,%d\r\n%s", p.identity(m.From), p.identity(m.To), m.Bits, digits))
}

func (p *PEI) sepura() bool { return p.options.Network != sds.Network{} }

func (p *PEI) identity(issi idmap.ISSI) string {
	if p.sepura() {
		return fmt.Sprintf("%03d%05d%08d,1", p.options.Network.MCC, p.options.Network.MNC, issi)
	}
	return fmt.Sprintf("%d,0", issi)
}

func (p *PEI) reply(lines ...string) {
	offer(p.output, []byte("\r\n"+strings.Join(lines, "\r\n\r\n")+"\r\n"))
}

func (p *PEI) read(in *bufio.Reader) {
	for {
		text, err := in.ReadSlice('\r')
		if err != nil {
			return
		}
		command, data := strings.TrimSpace(string(text)), []byte(nil)
		if strings.HasPrefix(command, "AT+CMGS=") {
			if data, err = in.ReadSlice(0x1A); err != nil {
				return
			}
		}
		p.mu.Lock()
		if !p.quiet {
			offer(p.output, []byte(command+"\r"+string(data)))
		}
		m, answer := p.execute(command, strings.Trim(string(data), "\r\n\x1a"))
		p.reply(answer)
		p.mu.Unlock()
		if m.To != 0 {
			p.transmit(m)
		}
	}
}

// execute returns a command's answer, and the message that it sends if it is AT+CMGS.
func (p *PEI) execute(command, digits string) (m sds.Message, answer string) {
	const notAllowed, badSyntax, alreadyRegistered = "+CME ERROR: 3", "+CME ERROR: 35", "+CME ERROR: 38"
	var profile, protocol uint8
	scans := func(_ int, err error) bool { return err == nil }
	switch {
	case command == "AT":
	case command == "ATE0" || command == "ATE1":
		p.quiet = command == "ATE0"
	case strings.HasPrefix(command, "AT+CTSDS=12,"):
		p.selected = true
	case scans(fmt.Sscanf(command, "AT+CTSP=%d,3,%d", &profile, &protocol)):
		if (profile == 2) != p.sepura() {
			return m, notAllowed
		} else if p.registered[protocol] {
			return m, alreadyRegistered
		}
		p.registered[protocol] = true
	case scans(fmt.Sscanf(command, "AT+CMGS=%d,%d", &m.To, &m.Bits)):
		data, err := hex.DecodeString(digits + strings.Repeat("0", len(digits)%2))
		if m.From, m.Data = p.options.ISSI, data; err != nil || m.Validate() != nil {
			return sds.Message{}, badSyntax
		} else if !p.selected {
			return sds.Message{}, notAllowed
		}
		return m, "+CMGS: 0\r\n\r\nOK"
	default:
		return sds.Message{}, badSyntax
	}
	return m, "OK"
}

// transmit sends m, and says so. That the cell took it tells nothing of its delivery.
func (p *PEI) transmit(m sds.Message) {
	p.fleet.Send(m)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reference++
	p.reply(fmt.Sprintf("+CMGS: 0,4,%d", p.reference))
}
