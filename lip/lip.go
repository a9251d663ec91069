// Package lip reads and writes the TETRA Location Information Protocol, ETSI
// TS 100 392-18-1 V1.7.2 clause 6. Clause and table numbers are that text's.
//
// A PDU's fields hold the codes that go over the air. Each code is a small type
// with its meaning as a method. Most callers need only [Decode], [Report],
// [NewReport] and [Encode].
//
// A PDU need not fill its last octet, so data always goes with a length in
// bits. In an SDS message it follows the protocol identifier 10.
package lip

import "fmt"

// PDU is a pointer to one of this package's reports, requests or responses.
type PDU interface {
	// Name is the PDU's name in lower case, such as "short report".
	Name() string
	kind() kind
	layout(c *codec)
}

// Decode reads one PDU from the first bits of data, and keeps no reference to
// data. Fewer than 12 bits left over are taken for the bearer's padding.
func Decode(data []byte, bits int) (PDU, error) {
	p, _, err := decode(data, bits, false)
	return p, err
}

// IsShortReport reports whether data starts as a short report does.
func IsShortReport(data []byte) bool { return len(data) > 0 && data[0]>>6 == typeShort }

// DecodeShortReport is [Decode] for the commonest PDU. It allocates nothing.
func DecodeShortReport(data []byte, bits int) (ShortReport, error) {
	var r ShortReport
	c := decoder(data, bits)
	k := c.header(0)
	if k != kindShortReport {
		c.fail("the PDU at bit 0 is not a short report")
	}
	r.layout(&c)
	c.finish()
	if c.err != nil {
		return ShortReport{}, c.errorIn(kindShortReport)
	}
	return r, nil
}

// Encode writes p, and pads its last octet with zeros.
func Encode(p PDU) (data []byte, bits int, err error) { return Append(make([]byte, 0, 24), p) }

// Append is [Encode] behind the octets of prefix, which count in bits.
func Append(prefix []byte, p PDU) (data []byte, bits int, err error) {
	c := codec{encoding: true, data: prefix, at: 8 * len(prefix)}
	c.header(p.kind())
	p.layout(&c)
	if c.err != nil {
		return nil, 0, c.errorIn(p.kind())
	}
	return c.data, c.at, nil
}

func decode(data []byte, bits int, view bool) (PDU, []Field, error) {
	c := decoder(data, bits)
	c.viewing = view
	k := c.header(0)
	if c.err != nil {
		return nil, c.fields, fmt.Errorf("lip: %w", c.err)
	}
	afterHeader := c
	p := kinds[k].create()
	p.layout(&c)
	c.finish()
	if c.err == nil {
		return p, c.fields, nil
	}
	if k == kindImmediateRequest {
		retry, dimetra := afterHeader, &ImmediateRequest{ExtraBit: true}
		retry.fields = append([]Field(nil), retry.fields...)
		dimetra.layout(&retry)
		retry.finish()
		if retry.err == nil {
			return dimetra, retry.fields, nil
		}
	}
	return nil, c.fields, c.errorIn(k)
}

// The PDU types (6.3.61).
const (
	typeShort = 0
	typeLong  = 1
)

// kind is a PDU type extension (6.3.62) and, below it, the request/response bit.
// The short report, which has neither, takes the place of the reserved extension 0.
type kind uint8

const (
	kindShortReport      kind = 0
	kindImmediateRequest kind = 1 << 1
	kindLongReport       kind = 3 << 1
	kindAcknowledgement  kind = 4 << 1
	kindParameters       kind = 5 << 1
	kindAddTriggers      kind = 6 << 1
	kindRemoveTriggers   kind = 7 << 1
	kindReportTriggers   kind = 8 << 1
	kindReportParameters kind = 9 << 1
	kindEnable           kind = 10 << 1
	kindTemporaryControl kind = 11 << 1
	kindBacklog          kind = 12 << 1

	response kind = 1
)

var kinds = [32]struct {
	name   string
	create func() PDU
}{
	kindShortReport:                 {"short report", func() PDU { return new(ShortReport) }},
	kindImmediateRequest:            {"immediate request", func() PDU { return new(ImmediateRequest) }},
	kindLongReport:                  {"long report", func() PDU { return new(LongReport) }},
	kindAcknowledgement:             {"report acknowledgement", func() PDU { return new(Acknowledgement) }},
	kindParameters:                  {"basic parameters request", func() PDU { return new(ParametersRequest) }},
	kindParameters | response:       {"basic parameters response", func() PDU { return new(ParametersResponse) }},
	kindAddTriggers:                 {"add/modify trigger request", func() PDU { return new(AddTriggersRequest) }},
	kindAddTriggers | response:      {"add/modify trigger response", func() PDU { return new(AddTriggersResponse) }},
	kindRemoveTriggers:              {"remove trigger request", func() PDU { return new(RemoveTriggersRequest) }},
	kindRemoveTriggers | response:   {"remove trigger response", func() PDU { return new(RemoveTriggersResponse) }},
	kindReportTriggers:              {"report trigger request", func() PDU { return new(ReportTriggersRequest) }},
	kindReportTriggers | response:   {"report trigger response", func() PDU { return new(ReportTriggersResponse) }},
	kindReportParameters:            {"report basic parameters request", func() PDU { return new(ReportParametersRequest) }},
	kindReportParameters | response: {"report basic parameters response", func() PDU { return new(ReportParametersResponse) }},
	kindEnable:                      {"enable/disable request", func() PDU { return new(EnableRequest) }},
	kindEnable | response:           {"enable/disable response", func() PDU { return new(EnableResponse) }},
	kindTemporaryControl:            {"temporary control request", func() PDU { return new(TemporaryControlRequest) }},
	kindTemporaryControl | response: {"temporary control response", func() PDU { return new(TemporaryControlResponse) }},
	kindBacklog:                     {"backlog request", func() PDU { return new(BacklogRequest) }},
	kindBacklog | response:          {"backlog response", func() PDU { return new(BacklogResponse) }},
}

// header writes k, or reads a kind and returns it.
func (c *codec) header(k kind) kind {
	pduType, extension, isResponse := uint8(min(k, typeLong)), k>>1, k&response != 0
	number(c, "PDU type", &pduType, 2)
	switch pduType {
	case typeShort:
		c.means("short report")
		return kindShortReport
	case typeLong:
		c.means("long message")
	default:
		c.reserved("PDU type", pduType, 2)
		return kindShortReport
	}
	number(c, "PDU type extension", &extension, 4)
	k = extension << 1
	if k == kindShortReport || kinds[k].create == nil {
		c.reserved("PDU type extension", uint8(extension), 4)
		return kindShortReport
	}
	if k == kindLongReport || k == kindAcknowledgement {
		c.means(kinds[k].name)
		return k
	}
	c.flag("request/response", &isResponse, "", "")
	if isResponse {
		k |= response
	}
	if kinds[k].create == nil {
		c.reserved("request/response", 1, 1)
		return kindShortReport
	}
	c.means(kinds[k].name)
	return k
}
