package network

import (
	"bufio"
	"cmp"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
)

// The errors of 6.17.23 that the radio gives.
const notAllowed, noService, badData, badSyntax, alreadyRegistered = 3, 30, 32, 35, 38

func (p *PEI) read(in *bufio.Reader) {
	for {
		text, err := in.ReadSlice('\r')
		if err != nil {
			return
		}
		command := strings.TrimSpace(string(text))
		p.echo(command + "\r")
		parameters, isMessage := strings.CutPrefix(command, "AT+CMGS=")
		if !isMessage {
			p.mu.Lock()
			p.reply(p.execute(command))
			p.mu.Unlock()
			continue
		}
		if p.options.Prompts {
			p.Print("\r\n> ")
		}
		data, err := in.ReadSlice(0x1A)
		if err != nil {
			return
		}
		p.echo(string(data))
		p.transmit(parameters, strings.Trim(string(data), "\r\n\x1a"))
	}
}

func (p *PEI) echo(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.settings.quiet {
		offer(p.output, []byte(text))
	}
}

// refusal has a code only after AT+CMEE=1 (6.16.2).
func (p *PEI) refusal(code int) string {
	if !p.settings.errorCodes {
		return "ERROR"
	}
	return fmt.Sprintf("+CME ERROR: %d", code)
}

// execute returns the answer to a command of one line.
func (p *PEI) execute(command string) string {
	name, parameters, _ := strings.Cut(command, "=")
	switch name {
	case "AT":
	case "ATE0", "ATE1":
		p.settings.quiet = name == "ATE0"
	case "AT+CMEE":
		p.settings.errorCodes = parameters != "0"
	case "AT+CREG":
		p.settings.tellsRegistration = parameters != "0"
	case "AT+CREG?":
		return fmt.Sprintf("+CREG: %d\r\n\r\nOK", p.registration)
	case "AT+CTSDS":
		p.settings.selection = parameters
	case "AT+CTSDS?":
		return "+CTSDS: " + cmp.Or(p.settings.selection, "13,0") + "\r\n\r\nOK"
	case "AT+CTSP":
		return p.route(parameters)
	default:
		return p.refusal(badSyntax)
	}
	return "OK"
}

// route serves AT+CTSP (6.14.4) for statuses and for single protocols.
func (p *PEI) route(parameters string) string {
	var profile, layer1, layer2 uint8
	_, err := fmt.Sscanf(parameters, "%d,%d,%d", &profile, &layer1, &layer2)
	switch {
	case err != nil:
		return p.refusal(badSyntax)
	case (profile == 2) != p.sepura():
		return p.refusal(notAllowed)
	case layer1 == 2 && layer2 == 20:
		p.settings.statuses = true
	case layer1 != 3:
		return p.refusal(notAllowed)
	case p.settings.protocols[layer2]:
		return p.refusal(alreadyRegistered)
	default:
		p.settings.protocols[layer2] = true
	}
	return "OK"
}

// transmit serves AT+CMGS (6.13.2). That the cell took a message tells nothing of its delivery.
func (p *PEI) transmit(parameters, digits string) {
	m, taken, goesOut := p.take(parameters, digits)
	if !taken {
		return
	}
	status := 5
	if goesOut {
		p.fleet.Send(m)
		status = 4
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reference++
	p.reply(fmt.Sprintf("+CMGS: 0,%d,%d", status, p.reference))
}

// take answers AT+CMGS.
func (p *PEI) take(parameters, digits string) (m sds.Message, taken, goesOut bool) {
	to, bits, _ := strings.Cut(parameters, ",")
	issi, _ := strconv.ParseUint(to, 10, 32) // Validate refuses the zero of a bad number
	m = sds.Message{From: p.options.ISSI, To: idmap.ISSI(issi)}
	m.Bits, _ = strconv.Atoi(bits)
	var err error
	m.Data, err = hex.DecodeString(digits + strings.Repeat("0", len(digits)%2))

	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err != nil || m.Validate() != nil:
		p.reply(p.refusal(badSyntax))
	case len(digits) != (m.Bits+3)/4: // 6.3
		p.reply(p.refusal(badData))
	case !strings.HasPrefix(p.settings.selection, "12,0"):
		p.reply(p.refusal(notAllowed))
	case !p.inService():
		p.reply(p.refusal(noService))
	default:
		p.reply("+CMGS: 0", "OK")
		taken, goesOut = true, p.failures == 0
		p.failures = max(0, p.failures-1)
	}
	return m, taken, goesOut
}
