package iwf

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tetra-iwf/tetra-iwf/idmap"
)

// The clock moves only from one timer to the next, so a time with no timer is missed.
func TestAnAgendaWakesEachTargetByItsLatestTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var targets roll
		var a agenda
		now, owed := time.Hour, map[idmap.ISSI]instant{}
		pass := func(until instant) {
			for len(a.entries) > 0 && a.entries[0].due <= until {
				now = a.entries[0].due
				for woken := a.next(&targets, now); woken != nil; woken = a.next(&targets, now) {
					due, waiting := owed[woken.issi]
					if !woken.present || waiting && due < now {
						t.Fatalf("%d, due at %v, is woken at %v", woken.issi, due, now)
					}
					if delete(owed, woken.issi); waiting && due > now {
						owed[woken.issi] = due
						a.set(woken, due, now)
					}
				}
			}
			for issi, due := range owed {
				if due <= until {
					t.Fatalf("%d, due at %v, is not woken by %v", issi, due, until)
				}
			}
			now = until
		}
		span := rapid.Custom(func(t *rapid.T) instant { return instant(rapid.IntRange(1, 40).Draw(t, "quarters")) * horizon / 4 })
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			issi := rapid.SampledFrom([]idmap.ISSI{1, 1 + Partitions, 1 + Partitions*pageSize, 1<<24 - Partitions + 1}).Draw(t, "issi")
			switch target, step := targets.get(issi), rapid.IntRange(0, 5).Draw(t, "step"); {
			case target == nil:
				targets.add(issi, "")
			case step == 0:
				targets.remove(target)
				delete(owed, issi)
			case step == 1:
				pass(now + span.Draw(t, "wait"))
			default:
				owed[issi] = now + span.Draw(t, "due")
				a.set(target, owed[issi], now)
			}
		}
		pass(now + time.Hour)
	})
}

func TestARadioThatReportsOnTimeIsNeverWoken(t *testing.T) {
	var targets roll
	var a agenda
	radio := targets.add(1, "")
	for now := time.Hour; now < 2*time.Hour; now += time.Second {
		if now%(30*time.Second) == 0 {
			a.set(radio, now+30*time.Second+minGrace, now)
		}
		if a.next(&targets, now) != nil || len(a.entries) > 1 {
			t.Fatalf("at %v it is woken, or has %d timers", now, len(a.entries))
		}
	}
}

func TestARollKeepsEachTargetInItsPlace(t *testing.T) {
	var targets roll
	first := targets.add(5, "sip:old@example.org")
	first.dirty, first.via = dirtyNow, "north"
	for n := range idmap.ISSI(3 * shelfSize) {
		targets.add(5+Partitions*(7*n+1), "")
	}
	targets.remove(first)
	count := 0
	for target := range targets.all() {
		if count++; targets.get(target.issi) != target {
			t.Fatalf("%d is not found", target.issi)
		}
	}
	if targets.get(5) != nil || targets.get(1<<31) != nil || count != 3*shelfSize || targets.size != count {
		t.Fatalf("%d targets are left, and the size is %d", count, targets.size)
	}
	if again := targets.add(5, "sip:new@example.org"); again != first || again.via != "" || again.dirty != dirtyNow || again.idHash != hashOf(again.id) {
		t.Errorf("it came back as %+v", again)
	}
}
