package iwf

import (
	"iter"
	"math/bits"
	"runtime"
	"slices"
	"unsafe"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// maxPrefetch is the most targets that one call of Prefetch fetches.
const maxPrefetch = 64

// Prefetch makes Receive quicker for a few dozen targets whose messages are about to
// follow. It changes nothing, and never blocks.
//
// In a large fleet each report would wait for half a dozen cache misses, one after another.
// Here the same memory is read in short loops, in which the processor can overlap them.
func (g *Gateway) Prefetch(issis []idmap.ISSI) {
	issis = issis[:min(len(issis), maxPrefetch)]
	prefetchMappings(g.directory, issis)
	// The locks come first, because taking one waits for every read before it.
	var held uint64
	for _, issi := range issis {
		i := PartitionOf(issi)
		if held&(1<<i) != 0 {
			continue
		}
		locked := g.partitions[i].mu.TryLock()
		if locked {
			held |= 1 << i
		}
	}
	var places [maxPrefetch]int
	for n, issi := range issis {
		places[n] = -1
		if held&(1<<PartitionOf(issi)) != 0 {
			places[n], _ = g.partitions[PartitionOf(issi)].targets.placeOf(issi)
		}
	}
	var sum int64
	for n, issi := range issis {
		if places[n] >= 0 {
			sum += g.partitions[PartitionOf(issi)].fetch(places[n])
		}
	}
	runtime.KeepAlive(sum)
	for ; held != 0; held &= held - 1 {
		g.partitions[bits.TrailingZeros64(held)].mu.Unlock()
	}
}

func prefetchMappings(directory Directory, issis []idmap.ISSI) {
	if d, ok := directory.(*idmap.Directory); ok {
		d.Prefetch(issis)
	}
}

// allFetched yields the targets of a partition that stays held, each with its mapping in the cache.
func (p *loader) allFetched() iter.Seq[*target] {
	return func(yield func(*target) bool) {
		for run := range slices.Chunk(slices.Collect(p.targets.all()), maxPrefetch) {
			var issis [maxPrefetch]idmap.ISSI
			for i, t := range run {
				issis[i] = t.issi
			}
			prefetchMappings(p.g.directory, issis[:len(run)])
			for _, t := range run {
				if !yield(t) {
					return
				}
			}
		}
	}
}

// fetch reads an octet of each cache line that a report to a target uses, and returns a number of no meaning.
func (p *partition) fetch(place int) (sum int64) {
	const size, line = unsafe.Sizeof(cell{}), 64
	octets := (*[size]byte)(unsafe.Pointer(p.targets.at(place)))
	for at := uintptr(0); at < size+line; at += line {
		sum += int64(octets[min(at, size-1)])
	}
	return sum + int64(p.agenda.At(place))
}
