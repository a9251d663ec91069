// Package dense has a map for millions of entries. Go's own leaves up to half of its slots
// empty, and each is as large as an entry. Here an empty slot takes four octets: see BenchmarkMemory.
package dense

import (
	"hash/maphash"
	"iter"
)

// blockSize is the entries in one allocation, so that growing never copies them all.
const blockSize = 1024

var seed = maphash.MakeSeed()

// Map keeps its entries side by side, and finds them by linear probing. The zero Map is empty and ready.
type Map[K comparable, V any] struct {
	// slots has 0, or one more than the place of an entry. Its length is a power of two.
	slots  []uint32
	blocks [][]entry[K, V]
	size   int
}

type entry[K comparable, V any] struct {
	key   K
	value V
}

// Len returns the number of entries.
func (m *Map[K, V]) Len() int { return m.size }

func (m *Map[K, V]) at(place int) *entry[K, V] { return &m.blocks[place/blockSize][place%blockSize] }

func (m *Map[K, V]) home(key K) int {
	return int(maphash.Comparable(seed, key) & uint64(len(m.slots)-1))
}

func (m *Map[K, V]) next(slot int) int { return (slot + 1) & (len(m.slots) - 1) }

// find returns the slot of a key, or the empty one that it would get.
func (m *Map[K, V]) find(key K) int {
	slot := m.home(key)
	for m.slots[slot] != 0 && m.at(int(m.slots[slot])-1).key != key {
		slot = m.next(slot)
	}
	return slot
}

// Get returns the value of a key, or the zero value.
func (m *Map[K, V]) Get(key K) (value V, found bool) {
	if m.size == 0 {
		return value, false
	}
	taken := m.slots[m.find(key)]
	if taken == 0 {
		return value, false
	}
	return m.at(int(taken) - 1).value, true
}

// Set adds an entry, or replaces one and its key.
func (m *Map[K, V]) Set(key K, value V) {
	if 2*m.size >= len(m.slots) {
		m.grow()
	}
	slot := &m.slots[m.find(key)]
	if *slot != 0 {
		*m.at(int(*slot) - 1) = entry[K, V]{key, value}
		return
	}
	block := m.size / blockSize
	if block == len(m.blocks) {
		m.blocks = append(m.blocks, make([]entry[K, V], 0, min(m.size, blockSize)))
	}
	m.blocks[block] = append(m.blocks[block], entry[K, V]{key, value})
	m.size++
	*slot = uint32(m.size)
}

func (m *Map[K, V]) grow() {
	m.slots = make([]uint32, max(8, 2*len(m.slots)))
	for place := range m.size {
		slot := m.home(m.at(place).key)
		for m.slots[slot] != 0 {
			slot = m.next(slot)
		}
		m.slots[slot] = uint32(place + 1)
	}
}

// Delete removes an entry, if there is one. The last entry takes its place.
func (m *Map[K, V]) Delete(key K) {
	if m.size == 0 {
		return
	}
	slot := m.find(key)
	taken := m.slots[slot]
	if taken == 0 {
		return
	}
	last := m.at(m.size - 1)
	m.slots[m.find(last.key)] = taken
	*m.at(int(taken) - 1) = *last
	*last = entry[K, V]{}
	m.size--
	m.blocks[m.size/blockSize] = m.blocks[m.size/blockSize][:m.size%blockSize]
	m.vacate(slot)
}

// vacate empties a slot, and moves back what could no longer be found across it.
func (m *Map[K, V]) vacate(hole int) {
	mask := len(m.slots) - 1
	for slot := m.next(hole); m.slots[slot] != 0; slot = m.next(slot) {
		if home := m.home(m.at(int(m.slots[slot]) - 1).key); (slot-home)&mask >= (slot-hole)&mask {
			m.slots[hole], hole = m.slots[slot], slot
		}
	}
	m.slots[hole] = 0
}

// All yields the entries, in no order. The loop may replace or delete the one that it is given.
func (m *Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for place := m.size - 1; place >= 0; place-- {
			if e := m.at(place); !yield(e.key, e.value) {
				return
			}
		}
	}
}
