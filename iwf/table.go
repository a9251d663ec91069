package iwf

import (
	"iter"
	"unsafe"

	"github.com/tetra-iwf/tetra-iwf/idmap"
	"github.com/tetra-iwf/tetra-iwf/iwf/internal/provision"
)

const (
	// pageSize is the ISSIs on a page of a table.
	pageSize = 64
	// blockSize is the targets in one allocation: as many as fill the allocator's largest class, after its header.
	blockSize = int((32<<10 - 8) / unsafe.Sizeof(cell{}))
)

// table holds a partition's targets side by side. With a million, a cache miss costs
// as much as decoding a report: here a lookup has one, and a pass over all has few.
//
// A target never moves, and its place never goes to another ISSI, so a pointer to it
// may be kept. The price is that the room of a removed target is given back only with the whole table.
type table struct {
	// pages has one more than the place of each ISSI that has one.
	pages  []*[pageSize]uint32
	blocks []*[blockSize]cell
	// places counts those that are taken, and size the targets that are present.
	places, size int
}

// cell has room for one watch and one trigger beside the target. Most need no more.
type cell struct {
	target
	watch [1]watch
	slot  [1]provision.Slot
}

func pageOf(issi idmap.ISSI) (page, line int) {
	return int(issi / Partitions / pageSize), int(issi / Partitions % pageSize)
}

func (r *table) at(place int) *cell { return &r.blocks[place/blockSize][place%blockSize] }

func (r *table) placeOf(issi idmap.ISSI) (place int, ok bool) {
	if page, line := pageOf(issi); page < len(r.pages) && r.pages[page] != nil {
		place = int(r.pages[page][line])
	}
	return place - 1, place != 0
}

// get returns the target of an ISSI, or nil.
func (r *table) get(issi idmap.ISSI) *target {
	if place, ok := r.placeOf(issi); ok && r.at(place).present {
		return &r.at(place).target
	}
	return nil
}

// add returns a blank target for an ISSI that has none.
func (r *table) add(issi idmap.ISSI, id string) *target {
	page, line := pageOf(issi)
	if page >= len(r.pages) {
		r.pages = append(r.pages, make([]*[pageSize]uint32, page+1-len(r.pages))...)
	}
	if r.pages[page] == nil {
		r.pages[page] = new([pageSize]uint32)
	}
	entry := &r.pages[page][line]
	if *entry == 0 {
		if r.places%blockSize == 0 {
			r.blocks = append(r.blocks, new([blockSize]cell))
		}
		r.places++
		*entry = uint32(r.places)
	}
	b := r.at(int(*entry - 1))
	// What the store has yet to hear of the last target here is written from this one.
	*b = cell{target: target{
		issi: issi, place: *entry - 1, present: true, dirty: b.dirty, watches: b.watch[:0], provision: provision.New(b.slot[:]),
	}}
	b.rename(id)
	r.size++
	return &b.target
}

func (r *table) remove(t *target) {
	t.present = false
	r.size--
}

// all yields the targets that are present. The table may change meanwhile.
func (r *table) all() iter.Seq[*target] {
	return func(yield func(*target) bool) {
		for place := 0; place < r.places; place++ {
			if b := r.at(place); b.present && !yield(&b.target) {
				return
			}
		}
	}
}
