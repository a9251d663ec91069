package sipnet

import (
	"net/netip"
	"strconv"
	"strings"
)

// sentBy returns the protocol and sent-by of a Via of ours.
func sentBy(a Address) string { return "SIP/2.0/" + strings.ToUpper(a.Transport) + " " + a.hostPort() }

// viaPort returns the port in a Via's sent-by, or zero. There may be spaces round its colon.
func viaPort(via string) uint16 {
	via, _, _ = cut(via, ';')
	port, err := strconv.ParseUint(strings.TrimSpace(via[strings.LastIndexByte(via, ':')+1:]), 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
}

// replyPorts returns where a response by UDP goes (RFC 3261 clause 18.2.2, RFC 3581). A Via with
// no port means 5060, but simple senders write that and listen where they sent from.
func replyPorts(via string, source uint16) []uint16 {
	_, symmetric := parameter(via, "rport")
	switch port := viaPort(via); {
	case symmetric || (port == 0 && source == sipPort):
		return []uint16{source}
	case port == 0:
		return []uint16{source, sipPort}
	default:
		return []uint16{port}
	}
}

// appendTopVia repeats a request's first Via header as it came, but for an rport that asks to be filled in (RFC 3581).
func appendTopVia(b []byte, header string, from netip.AddrPort) []byte {
	top, _, _ := cut(header, ',')
	separator := ""
	for part := range split(top, ';') {
		b, separator = append(b, separator...), ";"
		if !strings.EqualFold(strings.TrimSpace(part), "rport") {
			b = append(b, part...)
			continue
		}
		b = strconv.AppendUint(append(b, "rport="...), uint64(from.Port()), 10)
		if _, found := parameter(top, "received"); !found {
			b = from.Addr().WithZone("").AppendTo(append(b, ";received="...))
		}
	}
	return append(b, header[len(top):]...)
}
