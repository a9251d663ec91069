// Package mcx has the location codecs of the MC side: the XML of 3GPP TS 24.379
// annex F.3 in MCPTT, MCData and MCVideo, the SIP bodies that carry it, their
// encryption and signatures, and the location fields of TS 24.380 floor control.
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

// The media types of a location message's parts in MCPTT. Service has those of the others.
const (
	TypeLocation     = "application/vnd.3gpp.mcptt-location-info+xml"
	TypeInfo         = "application/vnd.3gpp.mcptt-info+xml"
	TypeResourceList = "application/resource-lists+xml"
)

const (
	locationRoot = "location-info"

	nsLists     = "urn:ietf:params:xml:ns:resource-lists"
	nsExtension = "urn:x-tetra-iwf:location:1"
)

const defaultDepth = 32

// ErrMediaType is a body with no location document in it, which SIP answers with 415 and not 400.
var ErrMediaType = errors.New("unsupported media type")

// Parser reads documents and bodies. The zero Parser is ready.
type Parser struct {
	// MaxDepth is how deep elements may nest. Zero is 32.
	MaxDepth int
	// RadiusUnit is the metres in one unit of an arc's Radius, which annex F.3 leaves
	// open: TS 23.032 counts in fives. Zero is 1.
	RadiusUnit uint32
	// Protection verifies and decrypts. Without it, what is encrypted is refused and no signature is checked.
	Protection *Protection
}

// Document is a location-info document. Release 17 allows one item in it.
type Document struct {
	Configurations []Configuration
	Requests       []Request
	Reports        []Report
	// MarkNormal writes type="Normal" on each Report's coordinates, as a peer that can
	// encrypt them does. It is not set by reading.
	MarkNormal bool
	Service    Service
}

// Document reads a location-info document of any service. One that stands alone has no signature.
func (p Parser) Document(data []byte) (Document, error) {
	d, err := p.document(data)
	if err != nil {
		return Document{}, named(err)
	}
	return d, nil
}

func named(err error) error { return fmt.Errorf("mcx: %w", err) }

func (p Parser) document(data []byte) (d Document, err error) {
	if err := p.verify([]part{{kind: locationPart}}); err != nil {
		return d, err
	}
	tree, err := p.tree(data, "")
	if err != nil {
		return d, err
	}
	d.Service, _ = serviceWith(func(n *names) bool { return n.locationNamespace == tree.NamespaceURI() })
	root, err := p.open(element{tree, d.Service.names().locationNamespace}, locationRoot)
	if err == nil {
		err = p.readDocument(&d, root)
	}
	return d, err
}

// readDocument adds the items under root to d.
func (p Parser) readDocument(d *Document, root element) error {
	if err := keyless(root); err != nil {
		return err
	}
	before := d.items()
	for e := range root.children() {
		switch {
		case e.is("Request"):
			r, err := readRequest(e)
			if err != nil {
				return fmt.Errorf("<Request>: %w", err)
			}
			d.Requests = append(d.Requests, r)
		case e.is("Configuration"):
			c, err := readConfiguration(e, p.RadiusUnit)
			if err != nil {
				return fmt.Errorf("<Configuration>: %w", err)
			}
			d.Configurations = append(d.Configurations, c)
		case e.is("Report"):
			r, err := readReport(e, d.Service.names())
			if err != nil {
				return fmt.Errorf("<Report> %d: %w", len(d.Reports)+1, err)
			}
			d.Reports = append(d.Reports, r)
		}
	}
	if d.items() == before {
		return errors.New("<location-info> has no Request, Configuration or Report")
	}
	return nil
}

func (d Document) items() int { return len(d.Configurations) + len(d.Requests) + len(d.Reports) }

// Append appends d as the release's schema has it, or says why that cannot hold d.
// Reports cost no allocation.
func (d Document) Append(b []byte, release Release) ([]byte, error) {
	return d.append(b, writer{names: d.Service.names(), release: release})
}

func (d Document) append(b []byte, w writer) ([]byte, error) {
	if n := d.items(); n == 0 || (n > 1 && w.release < Release18) {
		return nil, fmt.Errorf("mcx: a Release %d document cannot hold %d items", w.release, n)
	}
	b = appendRoot(b, locationRoot, w.locationNamespace)
	for _, c := range d.Configurations {
		var err error
		if b, err = c.append(b, w); err != nil {
			return nil, fmt.Errorf("mcx: <Configuration>: %w", err)
		}
	}
	for _, r := range d.Requests {
		b = r.append(b, w.release)
	}
	w.normal = d.MarkNormal
	for i := range d.Reports {
		r := &d.Reports[i]
		if r.Located && !r.Position.Valid() {
			return nil, fmt.Errorf("mcx: <Report> %d: the position is out of range", i+1)
		}
		b = r.append(b, w)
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
