package mcx

import (
	"cmp"
	"strconv"
)

// Adaptive has the parameters of the trigger that combines time and distance
// (TS 24.379 annex F.3.3). Zero is not given. Those for a 5G client in
// RRC_INACTIVE are not kept.
type Adaptive struct {
	// MinDistance is in metres, and the others are in seconds.
	MinPeriod, MinDistance, PersistencePeriod, AdditionalTime uint32
}

func readAdaptive(e element) (Adaptive, error) {
	var first error
	read := func(name string) uint32 {
		n, err := e.child(name).optional()
		first = cmp.Or(first, err)
		return n
	}
	a := Adaptive{read("MinPeriod"), read("MinDistance"), read("PersistencePeriod"), read("AdditionalTime")}
	return a, first
}

// append repeats the trigger's ID on the two periods, where the schema demands one.
func (a Adaptive) append(b []byte, id string) []byte {
	write := func(name string, n uint32, identified bool) {
		if n == 0 {
			return
		}
		b = append(append(b, '<'), name...)
		if identified {
			b = appendAttribute(b, "TriggerId", id)
		}
		b = appendClose(strconv.AppendUint(append(b, '>'), uint64(n), 10), name)
	}
	write("MinPeriod", a.MinPeriod, true)
	write("MinDistance", a.MinDistance, false)
	write("PersistencePeriod", a.PersistencePeriod, true)
	write("AdditionalTime", a.AdditionalTime, false)
	return b
}
