package iwf

import (
	"testing"
	"time"
)

func newTestLedger() *ledger {
	l := new(ledger)
	l.init(func() {}, 3)
	return l
}

// written returns what l has for the store, which takes it.
func written(l *ledger) []Record {
	records, settle := l.take(sweepChunk)
	settle(nil)
	return records
}

func TestTheLaterTurnWinsWhateverTheOrderOfWrites(t *testing.T) {
	a, b, now := newTestLedger(), newTestLedger(), time.Now()
	a.turn("user", true, now)
	a.turn("user", false, now.Add(time.Second))
	on := written(a)[0]
	a.turn("user", true, now.Add(-time.Hour)) // by a clock that is behind
	for _, r := range []Record{written(a)[0], on} {
		if _, _, err := b.apply(r); err != nil || b.offSince("user").IsZero() {
			t.Fatalf("after %s, tracking is on; %v", r.Value, err)
		}
	}
	if len(written(b)) != 1 {
		t.Error("the store is left with the earlier turn")
	}
}

func TestALedgerForgetsOnlyWhatCannotMatter(t *testing.T) {
	l, now, rule := newTestLedger(), time.Now(), &Rule{MaxDuration: time.Hour}
	l.turn("off", true, now)
	l.turn("on", true, now)
	l.turn("on", false, now.Add(time.Second))
	_, first := l.extend(ledgerKey{"on", Watcher{Sink: "a"}}, rule, now)
	_, beyond := l.extend(ledgerKey{"on", Watcher{Sink: "b"}}, rule, now)
	if !first || beyond {
		t.Errorf("the last duration that fits: %v, and the next: %v", first, beyond)
	}
	written(l)
	for _, c := range []struct {
		after time.Duration
		left  int
	}{{time.Hour, 3}, {2 * time.Hour, 2}, {offMemory, 2}, {100 * offMemory, 1}} {
		l.forget(time.Hour, now.Add(c.after))
		if len(l.entries) != c.left || l.usersOff() != 1 {
			t.Errorf("after %v it has %v", c.after, l.entries)
		}
	}
	if deleted := written(l); len(deleted) != 2 || deleted[0].Value != nil || deleted[1].Value != nil {
		t.Errorf("it writes %q", deleted)
	}
}
