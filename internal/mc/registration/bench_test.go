package registration_test

import (
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"testing"

	"github.com/tetra-iwf/tetra-iwf/internal/mc/registration"
)

// BenchmarkCollection is one cycle of the collector over a million users, whose IDs lie side by side as the directory's do.
func BenchmarkCollection(b *testing.B) {
	var ids strings.Builder
	for i := range 1_000_000 {
		fmt.Fprintf(&ids, "sip:%d@tetra.example.org\n", i)
	}
	k := registration.New(nil, slog.New(slog.DiscardHandler))
	for id := range strings.Lines(ids.String()) {
		k.Add(id)
	}
	for b.Loop() {
		runtime.GC()
	}
	runtime.KeepAlive(k)
}
