package idmap

import (
	"iter"
	"slices"
)

// index is a sorted multimap that is copied on write, so that readers need no lock
// and a change of any size appears at once. A key's top two bytes choose its bucket.
//
// To change an index, copy the struct and pass an edition that it has not seen.
type index[V comparable] struct {
	pages [256]*page[V]
}

type page[V comparable] struct {
	edition uint64
	// own marks the buckets that this edition has copied already.
	own     [256]bool
	buckets [256][]slot[V]
}

type slot[V comparable] struct {
	key   uint32
	value V
}

// search returns the position of the first slot whose key is not below key.
func search[V comparable](bucket []slot[V], key uint32) int {
	low, high := 0, len(bucket)
	// A full block of ISSIs has each at the place that its low byte gives.
	if i := int(byte(key >> 8)); i < high && bucket[i].key == key && (i == 0 || bucket[i-1].key != key) {
		return i
	}
	for low < high {
		if middle := (low + high) / 2; bucket[middle].key < key {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

func (x *index[V]) bucket(key uint32) []slot[V] {
	if p := x.pages[key>>24]; p != nil {
		return p.buckets[byte(key>>16)]
	}
	return nil
}

// touch reads the slots that find would in a full block of ISSIs, and returns a number of no meaning.
func (x *index[V]) touch(key uint32) uint32 {
	if bucket, i := x.bucket(key), int(byte(key>>8)); i < len(bucket) {
		return bucket[max(i-1, 0)].key + bucket[min(i+1, len(bucket)-1)].key
	}
	return 0
}

// find returns the slots that have key.
func (x *index[V]) find(key uint32) []slot[V] {
	bucket := x.bucket(key)
	start := search(bucket, key)
	end := start
	for end < len(bucket) && bucket[end].key == key {
		end++
	}
	return bucket[start:end]
}

func (x *index[V]) writable(edition uint64, key uint32) *[]slot[V] {
	p := x.pages[key>>24]
	if p == nil || p.edition != edition {
		fresh := &page[V]{edition: edition}
		if p != nil {
			fresh.buckets = p.buckets
		}
		p, x.pages[key>>24] = fresh, fresh
	}
	i := byte(key >> 16)
	if !p.own[i] {
		p.own[i], p.buckets[i] = true, slices.Clone(p.buckets[i])
	}
	return &p.buckets[i]
}

func (x *index[V]) add(edition uint64, key uint32, value V) {
	bucket := x.writable(edition, key)
	*bucket = slices.Insert(*bucket, search(*bucket, key), slot[V]{key, value})
}

func (x *index[V]) remove(edition uint64, key uint32, value V) {
	bucket := x.writable(edition, key)
	start := search(*bucket, key)
	if i := slices.Index((*bucket)[start:], slot[V]{key, value}); i >= 0 {
		*bucket = slices.Delete(*bucket, start+i, start+i+1)
	}
}

// from yields the values whose keys are not below key, in order.
func (x *index[V]) from(key uint32) iter.Seq[V] {
	return func(yield func(V) bool) {
		for i := key >> 16; i < 1<<16; i++ {
			p := x.pages[i>>8]
			if p == nil {
				i |= 0xff
				continue
			}
			bucket := p.buckets[byte(i)]
			for _, s := range bucket[search(bucket, key):] {
				if !yield(s.value) {
					return
				}
			}
		}
	}
}
