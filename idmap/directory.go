package idmap

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
)

// Directory holds all mappings and rules in memory, and keeps them one-to-one.
// Reads take no lock and do no I/O. A write is stored before it shows.
type Directory struct {
	store   Store
	current atomic.Pointer[table]
	// writing holds one token while a write is under way.
	writing chan struct{}

	mu        sync.Mutex
	listeners []*listener
}

// New returns an empty Directory that stores nothing.
func New() *Directory {
	d := &Directory{writing: make(chan struct{}, 1)}
	d.current.Store(&table{})
	return d
}

// Open returns the Directory that s holds, which s then keeps current.
func Open(ctx context.Context, s Store) (*Directory, error) {
	d := New()
	d.store = s
	if err := s.FollowMappings(ctx, follower{d}); err != nil {
		return nil, fmt.Errorf("load the mappings: %w", err)
	}
	return d, nil
}

// Refresh returns once d shows all that any node had changed before the call.
func (d *Directory) Refresh(ctx context.Context) error {
	if d.store == nil {
		return nil
	}
	return d.store.RefreshMappings(ctx)
}

// ByISSI returns the mapping of an ISSI, single or by a rule.
func (d *Directory) ByISSI(issi ISSI) (Mapping, bool) { return d.current.Load().byISSI(issi) }

// Prefetch makes ByISSI quicker for each of a few dozen ISSIs that are about to be looked up.
// It reads their memory in short loops, in which the processor can overlap the cache misses.
func (d *Directory) Prefetch(issis []ISSI) {
	singles := &d.current.Load().singles
	var sum uint32
	for _, issi := range issis {
		sum += singles.touch(issiKey(issi))
	}
	for _, issi := range issis {
		for _, s := range singles.find(issiKey(issi)) {
			sum += uint32(s.value[0] + s.value[len(s.value)-1])
		}
	}
	runtime.KeepAlive(sum)
}

// ByID returns the mapping whose MCID is a normalised ID, single or by a rule.
func (d *Directory) ByID(id string) (Mapping, bool) { return d.current.Load().byID(id) }

// ByAnyID is ByID, and also finds a user by an MCData or MCVideo ID.
func (d *Directory) ByAnyID(id string) (Mapping, bool) { return d.current.Load().byAnyID(id) }

// ByAddress returns the mapping that has a packet data address.
func (d *Directory) ByAddress(a netip.Addr) (Mapping, bool) {
	return d.current.Load().byAddress(a.Unmap())
}

// Resolve returns the mapping of any MC service ID or an ISSI, as a person types it.
// An error wraps ErrInvalid or ErrNotFound.
func (d *Directory) Resolve(idOrISSI string) (Mapping, error) {
	return d.current.Load().resolve(idOrISSI)
}

func (t *table) resolve(idOrISSI string) (Mapping, error) {
	if strings.Trim(idOrISSI, " 0123456789") == "" {
		issi, err := ParseISSI(idOrISSI)
		if err != nil {
			return Mapping{}, err
		}
		if m, ok := t.byISSI(issi); ok {
			return m, nil
		}
		return Mapping{}, fmt.Errorf("%w for ISSI %d", ErrNotFound, issi)
	}
	id, err := Normalize(idOrISSI)
	if err != nil {
		return Mapping{}, err
	}
	if m, ok := t.byAnyID(id); ok {
		return m, nil
	}
	return Mapping{}, fmt.Errorf("%w for %s", ErrNotFound, id)
}

// RangeOf returns the rule that maps issi. It returns false if a single mapping does, or nothing.
func (d *Directory) RangeOf(issi ISSI) (Range, bool) {
	t := d.current.Load()
	_, single := t.single(issi)
	if _, mapped := t.byISSI(issi); single || !mapped {
		return Range{}, false
	}
	return t.ruleOf(issi).Range, true
}

// Len returns the number of single mappings.
func (d *Directory) Len() int { return d.current.Load().count }

// After yields the single mappings above an ISSI, in order, as they were at the call.
// After(0) is all of them, and the last ISSI of one page starts the next.
func (d *Directory) After(issi ISSI) iter.Seq[Mapping] {
	t := d.current.Load()
	return func(yield func(Mapping) bool) {
		for p := range t.singles.from(issiKey(min(issi, MaxISSI) + 1)) {
			if !yield(p.mapping()) {
				return
			}
		}
	}
}

// Ranges returns the rules, in order of ISSI.
func (d *Directory) Ranges() []Range {
	var ranges []Range
	for _, r := range d.current.Load().rules {
		ranges = append(ranges, r.Range)
	}
	return ranges
}
