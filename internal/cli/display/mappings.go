package display

import (
	"fmt"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

// Mappings writes a page of mappings, the first with a heading.
func (p *Printer) Mappings(page []*iwfv1.Mapping, first bool) {
	if first && !p.JSON {
		p.Row("ISSI", "MC ID", "HOME", "PROFILE", "TALKER", "NAME")
	}
	for _, m := range page {
		p.Message(m, func() {
			p.Row(number(m.GetIssi()), m.GetMcId(), m.GetHome(), m.GetProfile(), m.GetTalker(), m.GetName())
		})
	}
}

// Mapping writes every field of one mapping.
func (p *Printer) Mapping(m *iwfv1.Mapping) {
	p.Message(m, func() {
		p.mappingFields(m)
		p.field("Etag", m.GetEtag())
	})
}

func (p *Printer) mappingFields(m *iwfv1.Mapping) {
	p.field("MC ID", m.GetMcId())
	p.field("MCData ID", m.GetMcdataId())
	p.field("MCVideo ID", m.GetMcvideoId())
	p.field("ISSI", phrase(number(m.GetIssi()), when(m.GetFromRange(), "by a range")))
	p.field("Name", m.GetName())
	p.field("Home", m.GetHome())
	p.field("Profile", m.GetProfile())
	p.field("Talker", m.GetTalker())
	p.field("Address", m.GetAddress())
}

// Changed writes what was done to a mapping.
func (p *Printer) Changed(verb string, m *iwfv1.Mapping) {
	p.Message(m, func() { p.Line(fmt.Sprintf("%s %s = %d", verb, m.GetMcId(), m.GetIssi())) })
}

// Changes writes one message of a watch.
func (p *Printer) Changes(r *iwfv1.WatchMappingsResponse) {
	if r.GetResync() {
		p.Message(r, func() { p.Line("many mappings may have changed: list them again") })
	}
	for _, c := range r.GetChanges() {
		p.Message(c, func() {
			switch before, after := c.GetBefore(), c.GetAfter(); {
			case before == nil:
				p.Changed("added", after)
			case after == nil:
				p.Changed("removed", before)
			case before.GetIssi() != after.GetIssi():
				p.Line(fmt.Sprintf("moved %s from %d to %d", after.GetMcId(), before.GetIssi(), after.GetIssi()))
			default:
				p.Changed("updated", after)
			}
		})
	}
}

// Ranges writes range rules.
func (p *Printer) Ranges(ranges []*iwfv1.Range) {
	if !p.JSON {
		p.Row("ISSI", "MC ID", "HOME", "PROFILE", "TALKER")
	}
	for _, r := range ranges {
		p.Message(r, func() {
			p.Row(fmt.Sprintf("%d-%d", r.GetFirstIssi(), r.GetLastIssi()), r.GetTemplate(), r.GetHome(), r.GetProfile(), r.GetTalker())
			if t := r.GetMcdataTemplate(); t != "" {
				p.Row("  MCData", t, "", "", "")
			}
			if t := r.GetMcvideoTemplate(); t != "" {
				p.Row("  MCVideo", t, "", "", "")
			}
		})
	}
}

// Imported writes the counts of an import that had no bad row.
func (p *Printer) Imported(r *iwfv1.ImportMappingsResponse) {
	p.Message(r, func() {
		if len(r.GetErrors()) == 0 {
			p.Line(fmt.Sprintf("%s%d added, %d updated, %d unchanged%s",
				when(!r.GetApplied(), "dry run, nothing changed: "), r.GetCreated(), r.GetUpdated(), r.GetUnchanged(),
				when(r.GetLeavers() != nil, fmt.Sprintf(", %d removed", len(r.GetLeavers().GetMappings())))))
		}
	})
}

// RangeChanged writes what was done to a range rule.
func (p *Printer) RangeChanged(verb string, r *iwfv1.Range) {
	p.Message(r, func() { p.Line(fmt.Sprintf("%s %s = %d-%d", verb, r.GetTemplate(), r.GetFirstIssi(), r.GetLastIssi())) })
}
