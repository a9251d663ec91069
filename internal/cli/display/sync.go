package display

import (
	"fmt"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
)

// SyncPlan writes whom a sync would remove, and its counts.
func (p *Printer) SyncPlan(r *iwfv1.ImportMappingsResponse, dryRun bool) {
	p.Message(r, func() {
		leavers := r.GetLeavers().GetMappings()
		for _, m := range leavers {
			p.Row("remove", number(m.GetIssi()), m.GetMcId(), m.GetHome(), m.GetName())
		}
		p.Line(fmt.Sprintf("%swould add %d, update %d and remove %d of %d; %d unchanged", when(dryRun, "dry run, nothing changed: "),
			r.GetCreated(), r.GetUpdated(), len(leavers), r.GetLeavers().GetTotal(), r.GetUnchanged()))
	})
}
