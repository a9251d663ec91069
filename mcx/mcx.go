// Package mcx has the location codecs of the MC side: the XML of 3GPP TS 24.379
// annex F.3, the SIP bodies that carry it, and the location fields of TS 24.380
// floor control.
//
// It reads generously, for real servers send much that the schema forbids, and
// writes only what the schema of the chosen release allows.
package mcx

import (
	"errors"
	"fmt"
	"strings"
)

// Release is the 3GPP release whose schema is written.
type Release int

// The releases that differ. Later ones are written as Release18.
const (
	Release17 Release = 17
	Release18 Release = 18
)

// The media types of a location message's parts.
const (
	TypeLocation     = "application/vnd.3gpp.mcptt-location-info+xml"
	TypeInfo         = "application/vnd.3gpp.mcptt-info+xml"
	TypeResourceList = "application/resource-lists+xml"
)

const (
	nsLocation  = "urn:3gpp:ns:mcpttLocationInfo:1.0"
	nsInfo      = "urn:3gpp:ns:mcpttInfo:1.0"
	nsLists     = "urn:ietf:params:xml:ns:resource-lists"
	nsExtension = "urn:x-tetra-iwf:location:1"
)

const defaultDepth = 32

// ErrMediaType is a body with no location document in it, which SIP answers with 415 and not 400.
var ErrMediaType = errors.New("unsupported media type")

// ErrEncrypted is a document with an encrypted element (TS 24.379 clause 6.6).
var ErrEncrypted = errors.New("encrypted content is not supported")

// Parser reads documents and bodies. The zero Parser is ready.
type Parser struct {
	// MaxDepth is how deep elements may nest. Zero is 32.
	MaxDepth int
	// RadiusUnit is the metres in one unit of an arc's Radius, which annex F.3 leaves
	// open: TS 23.032 counts in fives. Zero is 1.
	RadiusUnit uint32
}

// Document is a location-info document. Release 17 allows one item in it.
type Document struct {
	Configurations []Configuration
	Requests       []Request
	Reports        []Report
	// MarkNormal writes type="Normal" on each Report's coordinates, as a peer that can
	// encrypt them does. It is not set by reading.
	MarkNormal bool
}

// Document reads a location-info document.
func (p Parser) Document(data []byte) (Document, error) {
	d, err := p.document(data, "")
	return d, named(err)
}

func named(err error) error {
	if err != nil {
		return fmt.Errorf("mcx: %w", err)
	}
	return nil
}

func (p Parser) document(data []byte, charset string) (Document, error) {
	root, err := p.root(data, charset, nsLocation, "location-info")
	if err != nil {
		return Document{}, err
	}
	if e := root.encrypted(); e.found() {
		return Document{}, fmt.Errorf("<%s>: %w", e.Tag, ErrEncrypted)
	}
	var d Document
	for e := range root.children() {
		switch {
		case e.is("Request"):
			r, err := readRequest(e)
			if err != nil {
				return Document{}, fmt.Errorf("<Request>: %w", err)
			}
			d.Requests = append(d.Requests, r)
		case e.is("Configuration"):
			c, err := readConfiguration(e, p.RadiusUnit)
			if err != nil {
				return Document{}, fmt.Errorf("<Configuration>: %w", err)
			}
			d.Configurations = append(d.Configurations, c)
		case e.is("Report"):
			r, err := readReport(e)
			if err != nil {
				return Document{}, fmt.Errorf("<Report> %d: %w", len(d.Reports)+1, err)
			}
			d.Reports = append(d.Reports, r)
		}
	}
	if d.items() == 0 {
		return Document{}, errors.New("<location-info> has no Request, Configuration or Report")
	}
	return d, nil
}

func (d Document) items() int { return len(d.Configurations) + len(d.Requests) + len(d.Reports) }

// Append appends d as the release's schema has it, or says why that cannot hold d.
// Reports cost no allocation.
func (d Document) Append(b []byte, release Release) ([]byte, error) {
	if n := d.items(); n == 0 || (n > 1 && release < Release18) {
		return nil, fmt.Errorf("mcx: a Release %d document cannot hold %d items", release, n)
	}
	b = append(b, declaration+`<location-info xmlns="`+nsLocation+`">`...)
	for _, c := range d.Configurations {
		var err error
		if b, err = c.append(b, release); err != nil {
			return nil, fmt.Errorf("mcx: <Configuration>: %w", err)
		}
	}
	for _, r := range d.Requests {
		b = r.append(b, release)
	}
	for i := range d.Reports {
		r := &d.Reports[i]
		if r.Located && !r.Position.Valid() {
			return nil, fmt.Errorf("mcx: <Report> %d: the position is out of range", i+1)
		}
		b = r.append(b, release, d.MarkNormal)
	}
	return append(b, "</location-info>"...), nil
}

// Summary names what d holds in one line, which has no position in it.
func (d Document) Summary() string {
	var words []string
	for _, c := range d.Configurations {
		words = append(words, "Configuration")
		if c.Cancels() {
			words = append(words, "(cancel)")
		} else if c.Update {
			words = append(words, "(update)")
		}
		for _, triggers := range [][]Trigger{c.Triggers, c.EmergencyTriggers} {
			for _, t := range triggers {
				words = append(words, string(t.Type))
			}
		}
	}
	for _, r := range d.Requests {
		words = append(words, "Request", r.ID)
	}
	for _, r := range d.Reports {
		if r.Emergency {
			words = append(words, "Emergency")
		}
		words = append(append(words, "Report", r.ID), r.TriggerIDs...)
		if r.Extension.Talker {
			words = append(words, "(talker)")
		}
		if r.Extension.History {
			words = append(words, "(history)")
		}
		if r.Extension.Doubtful {
			words = append(words, "(doubtful)")
		}
		if !r.Located {
			words = append(words, "(no position)")
		}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}
