package journal_test

import (
	"errors"
	"log/slog"
	"testing"
	"testing/synctest"

	"github.com/tetra-iwf/tetra-iwf/internal/state/journal"
	"github.com/tetra-iwf/tetra-iwf/internal/testenv"
	"github.com/tetra-iwf/tetra-iwf/iwf"
)

func TestScrubWaitsForTheStoreAndKeepsLaterEntries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		j := testenv.Value(journal.Open(dir, "store", slog.New(slog.DiscardHandler)))
		defer j.Close()
		earlier, later := []byte("earlier"), []byte("later")
		testenv.Must(t, j.Append(earlier))
		if err := j.Scrub(t.Context()); !errors.Is(err, iwf.ErrUnavailable) || testenv.FilesWith(t, dir, earlier) == nil {
			t.Fatalf("with an entry that the store lacks: %v", err)
		}

		done := make(chan error)
		go func() { done <- j.Scrub(t.Context()) }()
		synctest.Wait()
		testenv.Must(t, errors.Join(j.Append(later), j.Drop(1), <-done))
		if old, kept := testenv.FilesWith(t, dir, earlier), testenv.FilesWith(t, dir, later); old != nil || kept == nil {
			t.Errorf("the earlier is in %v, and the later in %v", old, kept)
		}
	})
}
