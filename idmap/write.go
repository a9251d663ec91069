package idmap

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// write saves what check returns for the latest table. If another node wrote
// in between, it catches up and checks again.
func (d *Directory) write(ctx context.Context, check func(*table) ([]Record, error)) error {
	select {
	case d.writing <- struct{}{}:
		defer func() { <-d.writing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for attempt := 1; ; attempt++ {
		if err := d.Refresh(ctx); err != nil {
			return err
		}
		t := d.current.Load()
		changes, err := check(t)
		if err != nil || len(changes) == 0 {
			return err
		}
		if d.store == nil {
			return follower{d}.Apply(0, changes)
		}
		if err := d.store.SaveMappings(ctx, t.revision, changes); !errors.Is(err, ErrBehind) {
			return err
		}
		select {
		case <-time.After(rand.N(time.Duration(min(attempt, 20)) * time.Millisecond)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Create adds a single mapping, and returns it as stored. It may override a rule.
// If another single mapping has one of its MC service IDs, its ISSI or address, the error is a *ClashError.
func (d *Directory) Create(ctx context.Context, m Mapping) (Mapping, error) {
	m, err := m.normal()
	if err != nil {
		return Mapping{}, err
	}
	err = d.write(ctx, func(t *table) ([]Record, error) {
		if clash := t.clash(m); clash != nil {
			return nil, clash
		}
		return []Record{mappingRecord(m)}, nil
	})
	if err != nil {
		return Mapping{}, err
	}
	return m, nil
}

// Update replaces the mapping of m.MCID, and returns it as stored. A new ISSI is a
// swap of radios. If a rule gave the mapping, it becomes a single one. Unless etag
// is empty it must be the ETag of the mapping replaced, or the error wraps ErrETag.
func (d *Directory) Update(ctx context.Context, m Mapping, etag string) (Mapping, error) {
	m, err := m.normal()
	if err != nil {
		return Mapping{}, err
	}
	err = d.write(ctx, func(t *table) ([]Record, error) {
		old, err := t.unchanged(m.MCID, etag)
		if err != nil {
			return nil, err
		}
		if old.MCID != m.MCID {
			return nil, idClash("mc_id", m.MCID, old)
		}
		rest := t.draft()
		rest.remove(m.MCID)
		if clash := rest.clash(m); clash != nil {
			return nil, clash
		}
		return []Record{mappingRecord(m)}, nil
	})
	if err != nil {
		return Mapping{}, err
	}
	return m, nil
}

// Delete removes the single mapping of an MC service ID or an ISSI, and returns it.
// The etag is as for Update.
func (d *Directory) Delete(ctx context.Context, idOrISSI, etag string) (Mapping, error) {
	var old Mapping
	err := d.write(ctx, func(t *table) (_ []Record, err error) {
		if old, err = t.unchanged(idOrISSI, etag); err != nil {
			return nil, err
		}
		if _, single := t.single(old.ISSI); !single {
			return nil, fmt.Errorf("%w of its own for %s: the rule %s maps it", ErrNotFound, old.MCID, t.ruleOf(old.ISSI))
		}
		return []Record{{Key: old.MCID}}, nil
	})
	if err != nil {
		return Mapping{}, err
	}
	return old, nil
}

func (t *table) unchanged(idOrISSI, etag string) (Mapping, error) {
	m, err := t.resolve(idOrISSI)
	if err == nil && etag != "" && etag != m.ETag() {
		err = fmt.Errorf("%s: %w", m.MCID, ErrETag)
	}
	return m, err
}

// CreateRange adds a rule, and returns it as stored. If another rule gives one of
// its ISSIs or MC service IDs, the error is a *ClashError.
func (d *Directory) CreateRange(ctx context.Context, r Range) (Range, error) {
	r, err := r.normal()
	if err != nil {
		return Range{}, err
	}
	added := newRule(r)
	err = d.write(ctx, func(t *table) ([]Record, error) {
		for i := range t.rules {
			if err := t.rules[i].admit(&added); err != nil {
				return nil, err
			}
		}
		return []Record{ruleRecord(r)}, nil
	})
	if err != nil {
		return Range{}, err
	}
	return r, nil
}

// DeleteRange removes the rule that starts at first, and returns it.
func (d *Directory) DeleteRange(ctx context.Context, first ISSI) (Range, error) {
	var old Range
	err := d.write(ctx, func(t *table) ([]Record, error) {
		r := t.ruleOf(first)
		if r == nil || r.First != first {
			return nil, fmt.Errorf("%w rule starts at ISSI %d", ErrNotFound, first)
		}
		old = r.Range
		return []Record{{Key: keyOfRule(first)}}, nil
	})
	if err != nil {
		return Range{}, err
	}
	return old, nil
}
