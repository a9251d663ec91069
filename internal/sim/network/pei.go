package network

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/bearer/pei"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// PEIOptions describes the radio that the gateway is wired to.
type PEIOptions struct {
	ISSI idmap.ISSI
	// Network, if set, makes the radio behave as a Sepura: it prints TSIs and
	// pads to a hex digit, and it wants AT+CTSP=2.
	Network sds.Network
	// Prompts makes it ask for a message's data, the first option of EN 300 392-5 clause 6.13.2.3.
	Prompts bool
}

// PEI is a radio with a peripheral equipment interface. It passes on only the
// services that it has been set up for. The clauses cited are those of EN 300 392-5.
type PEI struct {
	fleet   Fleet
	options PEIOptions

	mu sync.Mutex
	// output and hangUp are those of the line, if one is connected.
	output       chan []byte
	hangUp       context.CancelFunc
	settings     peiSettings
	registration pei.Registration
	// failures is how many of the next messages fail on the air.
	failures  int
	reference uint8
}

// peiSettings is what a restart forgets.
type peiSettings struct {
	quiet, errorCodes, tellsRegistration, statuses bool
	// selection is the parameters of the last AT+CTSDS.
	selection string
	protocols [256]bool
}

// NewPEI returns a radio that has just started.
func NewPEI(f Fleet, o PEIOptions) *PEI {
	return &PEI{fleet: f, options: o, registration: pei.RegisteredHome}
}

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
	p.settings = peiSettings{}
}

// SetRegistration changes how the radio stands with its network, and prints that if it
// was asked to (6.11.3). One that is not registered neither sends nor hears.
func (p *PEI) SetRegistration(r pei.Registration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.registration = r
	if p.settings.tellsRegistration {
		p.reply(fmt.Sprintf("+CREG: %d", r))
	}
}

// FailNext makes the next n messages fail on the air, after their OK (6.13.2.4).
func (p *PEI) FailNext(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failures = n
}

func (p *PEI) inService() bool {
	return p.registration == pei.RegisteredHome || p.registration == pei.RegisteredVisited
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
	switch {
	case m.To != p.options.ISSI || !p.inService():
		return
	case m.IsStatus && p.settings.statuses:
		p.reply(fmt.Sprintf("+CTSDSR: 13,%s,%s,16\r\n%04X", p.identity(m.From), p.identity(m.To), m.Status))
		return
	case m.IsStatus || !p.settings.protocols[m.Data[0]]:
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
