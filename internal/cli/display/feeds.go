package display

import iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"

func (p *Printer) feeds(feeds []*iwfv1.FeedStatus) {
	p.heading(len(feeds), "FEED", "TYPE", "ADDRESS", "STATE", "SENT", "LAST ERROR")
	for _, f := range feeds {
		p.Row(f.GetName(), f.GetType(), f.GetAddress(), state(f.GetUp()), number(f.GetSent()), f.GetLastError())
	}
	for _, f := range feeds {
		if n := f.GetUnplacedEmergencies(); n > 0 {
			p.Line("  " + f.GetName() + ": emergency reports not shown, as no position was known: " + number(n))
		}
	}
}
