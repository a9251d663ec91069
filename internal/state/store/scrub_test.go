package store

import (
	"crypto/rand"
	"fmt"
	"path/filepath"
	"sync"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

// Values of random bytes are not compressed, so they can be searched for.
func TestScrubLeavesNoDeletedByteInTheFileAndHarmsNothingElse(t *testing.T) {
	c := tempFile(t)
	s := testenv.Value(Open(t.Context(), c, quiet))
	defer func() { s.Close() }()
	save := func(partition int, key string, value []byte) {
		batches := []iwf.Batch{{Partition: partition, Records: []iwf.Record{{Key: key, Value: value}}}}
		if s.SavePartitions(t.Context(), batches); batches[0].Err != nil {
			t.Error(batches[0].Err)
		}
	}
	var secrets [][]byte
	kept := map[string]string{}
	for i := range 40 {
		value := make([]byte, 40<<(i%14)) // up to many pages
		_, _ = rand.Read(value)
		secrets = append(secrets, value[8:24], value[len(value)-16:])
		save(i%3, "secret", value)
		kept[fmt.Sprint(i)] = rand.Text()
		save(i%3, fmt.Sprint(i), []byte(kept[fmt.Sprint(i)]))
	}
	for partition := range 3 {
		save(partition, "secret", nil)
		testenv.Eventually(t, "a compaction", func() bool { return s.fold(t.Context(), logID(partition)) == nil })
	}
	if testenv.FilesWith(t, filepath.Dir(c.URL), secrets...) == nil {
		t.Fatal("compaction alone left nothing, so this shows nothing")
	}

	var others sync.WaitGroup
	others.Go(func() {
		for i := 100; i < 130; i++ {
			kept[fmt.Sprint(i)] = rand.Text()
			save(i%3, fmt.Sprint(i), []byte(kept[fmt.Sprint(i)]))
		}
	})
	err := s.Scrub(t.Context())
	others.Wait()
	testenv.Must(t, err)
	if files := testenv.FilesWith(t, filepath.Dir(c.URL), secrets...); files != nil {
		t.Errorf("still in %v", files)
	}

	testenv.Must(t, s.Close())
	s = testenv.Value(Open(t.Context(), c, quiet))
	for partition := range 3 {
		testenv.Must(t, s.LoadPartition(t.Context(), partition, func(r iwf.Record) error {
			if kept[r.Key] != string(r.Value) {
				t.Errorf("%s is %q", r.Key, r.Value)
			}
			delete(kept, r.Key)
			return nil
		}))
	}
	if len(kept) > 0 {
		t.Errorf("lost %v", kept)
	}
}
