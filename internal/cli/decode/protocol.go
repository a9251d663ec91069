package decode

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetra-iwf/tetra-iwf/internal/tetra/radio"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sds"
	"github.com/tetra-iwf/tetra-iwf/internal/tetra/sdstl"
	"github.com/tetra-iwf/tetra-iwf/lip"
	"github.com/tetra-iwf/tetra-iwf/lrrp"
)

func (o Options) fromSDS(m sds.Message) result {
	if m.Bits < 8 {
		return failed(errors.New("sds: at octet 0: the protocol identifier is cut short"))
	}
	if radio.IsSimple(m) {
		return fromSimple(m, o.Profile == radio.SimpleProfile)
	}
	switch protocol := m.Data[0]; protocol {
	case sds.ProtocolLIP:
		if err := radio.CheckFraming(m); err != nil {
			return failed(err)
		}
		return fromLIP(m.Data[1:], m.Bits-8)
	case sds.ProtocolLRRP, sds.ProtocolLRRPTL:
		header, docs, err := radio.UnwrapLRRP(m)
		if err != nil {
			return failed(err)
		}
		r := fromDocuments(docs)
		if protocol == sds.ProtocolLRRPTL {
			r.Transport = &transport{Type: header.Type.String(), Reference: header.Reference}
		}
		if header.Type != sdstl.Transfer {
			r.PDU, r.Transport.Status = "delivery "+header.Type.String(), new(uint8(header.Status))
		}
		return r
	default:
		return failed(fmt.Errorf("sds: at octet 0: protocol identifier %d is not LIP (%d) or LRRP (%d, %d)",
			protocol, sds.ProtocolLIP, sds.ProtocolLRRP, sds.ProtocolLRRPTL))
	}
}

func fromSimple(m sds.Message, sendsCompact bool) result {
	r, err := radio.ReadSimple(m, sendsCompact, time.Now())
	if err != nil {
		return failed(err)
	}
	return result{Protocol: radio.SimpleProfile, PDU: r.Form, report: reportOf(r.Position, r.Located)}
}

func fromLIP(data []byte, bits int) result {
	view, _ := lip.Fields(data, bits)
	pdu, err := lip.Decode(data, bits)
	if err != nil {
		return result{Error: err.Error(), table: view.String()}
	}
	r := result{Protocol: string(LIP), PDU: pdu.Name(), table: view.String()}
	for _, f := range view {
		r.Fields = append(r.Fields, field{f.Name, f.Offset, f.Bits, f.Depth, f.Value, f.Meaning})
		if f.Name == "result code" && f.Depth == 0 {
			r.Result = new(uint32(f.Value))
		}
	}
	switch p := pdu.(type) {
	case lip.Report:
		r.report = lipReport(p)
		if _, short := p.(*lip.ShortReport); short && data[0] == sds.ProtocolLIP && bits >= 84 {
			r.Warning = "0A is also LIP's protocol identifier: if this is SDS user data, use decode sds"
		}
	case *lip.BacklogResponse:
		for _, entry := range p.Reports {
			r.Reports = append(r.Reports, lipReport(entry))
		}
	}
	return r
}

func lipReport(p lip.Report) report {
	r, long := reportOf(p.Position()), p.Long()
	if !long.HasUserData {
		r.Reason = new(uint32(long.Reason))
	}
	if result, ok := lip.Find[lip.Result](long.Elements); ok {
		r.Result = new(uint32(result))
	}
	if status, ok := lip.Find[lip.Status](long.Elements); ok {
		r.Status = new(uint32(status))
	}
	return r
}

func fromLRRP(data []byte) result {
	docs, err := lrrp.Decode(data)
	if err != nil {
		return failed(err)
	}
	return fromDocuments(docs)
}

// fromDocuments puts the first report with a position at the top level or, failing that, the first.
func fromDocuments(docs []lrrp.Document) result {
	r := result{Protocol: string(LRRP)}
	var names []string
	for _, d := range docs {
		names = append(names, d.Kind.String())
		r.XML += strings.TrimSuffix(d.XML(), "\n") + "\n"
		if len(d.Unread) > 0 {
			r.Warning = fmt.Sprintf("token %02X is unknown, so the last %d octets of its document are not read", d.Unread[0], len(d.Unread))
		}
		if meaning, ok := d.Report(); ok {
			r.Reports = append(r.Reports, lrrpReport(meaning))
		}
	}
	r.PDU = strings.Join(names, ", ")
	if len(r.Reports) > 0 {
		r.report = r.Reports[max(0, slices.IndexFunc(r.Reports, func(each report) bool { return each.Latitude.Pointer() != nil }))]
	}
	if len(r.Reports) == 1 {
		r.Reports = nil
	}
	return r
}

func lrrpReport(meaning lrrp.Report) (r report) {
	if meaning.Kind == lrrp.ImmediateReport || meaning.Kind == lrrp.TriggeredReport || meaning.Kind == lrrp.UnsolicitedReport {
		r = reportOf(meaning.Position, meaning.Located)
	}
	if meaning.HasResult {
		r.Result = new(uint32(meaning.Result))
	}
	return r
}
