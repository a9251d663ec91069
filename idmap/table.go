package idmap

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
)

// table is one state of a Directory. Once published it never changes.
type table struct {
	revision uint64
	edition  uint64
	count    int
	singles  index[packed]
	// These two hold hashes, and no pointers for the collector to follow.
	ids, addresses index[ISSI]
	rules          []rule // by First
}

var seed = maphash.MakeSeed()

func issiKey(issi ISSI) uint32       { return uint32(issi) << 8 }
func idKey(id string) uint32         { return uint32(maphash.String(seed, id)) }
func addressKey(a netip.Addr) uint32 { return uint32(maphash.Comparable(seed, a.As16())) }

// draft returns a copy of t that may be changed.
func (t *table) draft() *table {
	next := *t
	next.edition++
	return &next
}

func (t *table) single(issi ISSI) (Mapping, bool) {
	if found := t.singles.find(issiKey(issi)); issi <= MaxISSI && len(found) > 0 {
		return found[0].value.mapping(), true
	}
	return Mapping{}, false
}

func (t *table) singleByID(id string) (Mapping, bool) {
	if m, ok := t.singleByAnyID(id); ok && m.MCID == id {
		return m, true
	}
	return Mapping{}, false
}

func (t *table) singleByAnyID(id string) (Mapping, bool) {
	for _, s := range t.ids.find(idKey(id)) {
		if m, _ := t.single(s.value); m.has(id) {
			return m, true
		}
	}
	return Mapping{}, false
}

func (t *table) byAddress(a netip.Addr) (Mapping, bool) {
	if !a.IsValid() {
		return Mapping{}, false
	}
	for _, s := range t.addresses.find(addressKey(a)) {
		if m, _ := t.single(s.value); m.Address == a {
			return m, true
		}
	}
	return Mapping{}, false
}

// ruleOf returns the rule that covers issi, or nil.
func (t *table) ruleOf(issi ISSI) *rule {
	i, _ := slices.BinarySearchFunc(t.rules, issi, func(r rule, issi ISSI) int { return cmp.Compare(r.Last, issi) })
	if i == len(t.rules) || issi < t.rules[i].First {
		return nil
	}
	return &t.rules[i]
}

func (t *table) byISSI(issi ISSI) (Mapping, bool) {
	if m, ok := t.single(issi); ok {
		return m, true
	}
	if r := t.ruleOf(issi); r != nil {
		if m := r.mapping(issi); t.idClash(m) == nil {
			return m, true
		}
	}
	return Mapping{}, false
}

func (t *table) byID(id string) (Mapping, bool) {
	if m, ok := t.byAnyID(id); ok && m.MCID == id {
		return m, true
	}
	return Mapping{}, false
}

func (t *table) byAnyID(id string) (Mapping, bool) {
	if m, ok := t.singleByAnyID(id); ok {
		return m, true
	}
	if issi, ok := t.ruledISSI(id); ok {
		if _, overridden := t.single(issi); !overridden {
			return t.byISSI(issi)
		}
	}
	return Mapping{}, false
}

// ruledISSI returns the ISSI that a rule would give an ID to, if no single mapping overrode it.
func (t *table) ruledISSI(id string) (ISSI, bool) {
	for i := range t.rules {
		if issi, ok := t.rules[i].issi(id); ok {
			return issi, true
		}
	}
	return 0, false
}

// idClash returns the single mapping that has one of m's IDs, in any service, or nil.
func (t *table) idClash(m Mapping) *ClashError {
	for i, id := range m.ids() {
		if id == "" {
			continue
		}
		if with, ok := t.singleByAnyID(id); ok {
			return idClash(idFields[i], id, with)
		}
	}
	return nil
}

// clash returns what keeps m from being added, or nil.
func (t *table) clash(m Mapping) *ClashError {
	if clash := t.idClash(m); clash != nil {
		return clash
	}
	if with, ok := t.single(m.ISSI); ok {
		return &ClashError{Field: "issi", With: with}
	}
	if with, ok := t.byAddress(m.Address); ok {
		return &ClashError{Field: "address", With: with}
	}
	return nil
}

// put adds a record whose key t does not hold.
func (t *table) put(r Record, on *shelf) error {
	p, err := on.pack(r)
	if err != nil {
		return err
	}
	if isRule(r) {
		added, err := p.rule()
		t.rules = append(slices.Clip(t.rules), added)
		slices.SortFunc(t.rules, func(a, b rule) int { return cmp.Compare(a.First, b.First) })
		return err
	}
	m := p.mapping()
	t.count++
	t.singles.add(t.edition, issiKey(m.ISSI), p)
	for id := range m.IDs() {
		t.ids.add(t.edition, idKey(id), m.ISSI)
	}
	if m.Address.IsValid() {
		t.addresses.add(t.edition, addressKey(m.Address), m.ISSI)
	}
	return nil
}

// remove takes out the single mapping of id, if there is one.
func (t *table) remove(id string) {
	m, ok := t.singleByID(id)
	if !ok {
		return
	}
	t.count--
	t.singles.remove(t.edition, issiKey(m.ISSI), t.singles.find(issiKey(m.ISSI))[0].value)
	for id := range m.IDs() {
		t.ids.remove(t.edition, idKey(id), m.ISSI)
	}
	if m.Address.IsValid() {
		t.addresses.remove(t.edition, addressKey(m.Address), m.ISSI)
	}
}

// apply removes every old value before it adds a new one, so that users can swap radios.
func (t *table) apply(changes []Record) error {
	var on *shelf
	if t.count == 0 {
		on = new(shelf)
	}
	for _, r := range changes {
		if isRule(r) {
			t.rules = slices.DeleteFunc(slices.Clone(t.rules), func(old rule) bool { return keyOfRule(old.First) == r.Key })
		} else {
			t.remove(r.Key)
		}
	}
	for _, r := range changes {
		if r.Value == nil {
			continue
		}
		if err := t.put(r, on); err != nil {
			return err
		}
	}
	return nil
}
