package admin

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	iwfv1 "github.com/tetra-iwf/tetra-iwf/api/iwf/v1"
	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// removals is what a sync takes away: leavers, of so many single mappings.
type removals struct {
	leavers []idmap.Mapping
	of      int
}

func (r removals) tooMany() bool { return 10*len(r.leavers) > r.of }

func (r removals) etag() string {
	hash := sha256.New()
	for _, m := range r.leavers {
		fmt.Fprintln(hash, m.ISSI, m.MCID)
	}
	return hex.EncodeToString(hash.Sum(nil)[:12])
}

// check says why a sync may not go ahead.
func (r removals) check(sync *iwfv1.Sync) error {
	switch {
	case sync.GetEtag() != "" && sync.GetEtag() != r.etag():
		return fmt.Errorf("nothing was imported, as the leavers are no longer those that were shown: %w", idmap.ErrETag)
	case r.tooMany() && !sync.GetForce():
		return fmt.Errorf("%w: nothing was imported, as it would remove %d of %d mappings: more than a tenth needs force", iwf.ErrLimit, len(r.leavers), r.of)
	}
	return nil
}

func (r removals) message() *iwfv1.Leavers {
	return &iwfv1.Leavers{Mappings: convertAll(r.leavers, MappingMessage), Total: int32(r.of), TooMany: r.tooMany(), Etag: r.etag()}
}
