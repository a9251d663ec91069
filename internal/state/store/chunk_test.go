package store

import (
	"maps"
	"reflect"
	"testing"

	"github.com/klauspost/compress/s2"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Whatever a block holds, it is refused, or survives encoding and compaction.
func FuzzBlock(f *testing.F) {
	f.Add([]byte("\x01k\x02v\x01k\x00\x00\x01"))
	f.Add([]byte("\x01k\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		pairs, err := new(decoder).decode(s2.Encode(nil, raw))
		if err != nil {
			return
		}
		records := appendRecords([]iwf.Record(nil), pairs)
		chunk, err := encode(records)
		testenv.Must(t, err)
		if again, err := decode[iwf.Record](chunk); err != nil || !reflect.DeepEqual(again, records) {
			t.Fatalf("%q came back as %q, %v", records, again, err)
		}
		want, got := map[string]string{}, map[string]string{}
		apply(want, records)
		base, count, err := image{tail: [][]byte{chunk}}.squash()
		testenv.Must(t, err)
		testenv.Must(t, liveRecords(image{baseChunks: base}, func(live []iwf.Record) error {
			apply(got, live)
			return nil
		}))
		if !maps.Equal(got, want) || count != len(want) {
			t.Fatalf("%q was compacted to %d records: %q", records, count, got)
		}
	})
}
