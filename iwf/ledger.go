package iwf

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// ledgerPrefix starts the key of a ledger's record, which is stored among the subscriptions so that every node has
	// it. The rest is a subscription's key. The value is a JSON array of periods, which an older release skips.
	ledgerPrefix = "\t"
	// offMemory is how long a time of tracking off is remembered. A LIP time names no month, so no backlog is older.
	offMemory = 31 * 24 * time.Hour
	// offPeriods is how many are remembered for a user. The oldest two then become one.
	offPeriods = 64
)

// ledgerKey is a target and its watcher. With no watcher, it stands for the target's own switch.
type ledgerKey struct {
	target  string
	watcher Watcher
}

func (k ledgerKey) isSwitch() bool { return k.watcher == Watcher{} }

// period is in Unix nanoseconds. Until is 0 while tracking is off.
type period struct {
	From  int64 `json:"from"`
	Until int64 `json:"until,omitempty"`
}

// periods are the times for which a user had tracking off, oldest first, or the one for which a watcher has tracked a
// target without a pause. That one ends a little ahead of the present, so that it need not be stored for each report.
// They are never changed in place.
type periods []period

func (p periods) last() period {
	if len(p) == 0 {
		return period{}
	}
	return p[len(p)-1]
}

// changed orders two versions: the later wins, on every node and whatever order they were stored in.
func (p periods) changed() int64 { return max(p.last().From, p.last().Until) }

func (p periods) open() bool { return len(p) > 0 && p.last().Until == 0 }

// ledger is what the limits on tracking must remember. A change holds on this node at once, and
// is written behind. Its lock is the last that is taken.
type ledger struct {
	// wake says that there is something to write.
	wake func()
	// room bounds the entries, but for switches, of which a user has one.
	room int

	mu      sync.RWMutex
	entries map[ledgerKey]periods
	unsaved map[ledgerKey]struct{}
	// off counts the users whose tracking is off.
	off int
}

func (l *ledger) init(wake func(), room int) {
	l.wake, l.room, l.entries, l.unsaved = wake, room, map[ledgerKey]periods{}, map[ledgerKey]struct{}{}
}

func (l *ledger) get(key ledgerKey) periods {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.entries[key]
}

// put replaces an entry, or with nil removes it. The lock is held.
func (l *ledger) put(key ledgerKey, p periods) {
	if l.entries[key].open() {
		l.off--
	}
	if p.open() {
		l.off++
	}
	if p == nil {
		delete(l.entries, key)
	} else {
		l.entries[key] = p
	}
}

// markUnsaved has an entry written, or deleted if it is gone. The lock is held.
func (l *ledger) markUnsaved(key ledgerKey) {
	l.unsaved[key] = struct{}{}
	l.wake()
}

func (l *ledger) offSince(target string) time.Time {
	if p := l.get(ledgerKey{target: target}); p.open() {
		return time.Unix(0, p.last().From).UTC()
	}
	return time.Time{}
}

func (l *ledger) offBetween(target string, first, last time.Time) bool {
	return slices.ContainsFunc(l.get(ledgerKey{target: target}), func(p period) bool {
		return p.From <= last.UnixNano() && (p.Until == 0 || first.UnixNano() < p.Until)
	})
}

func (l *ledger) usersOff() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.off
}

// turn sets a user's switch. A repeat changes nothing. Nodes' clocks differ, so a status counts as later than the one before.
func (l *ledger) turn(target string, off bool, at time.Time) (changed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	key := ledgerKey{target: target}
	p := slices.Clone(l.entries[key])
	now := max(at.UnixNano(), p.changed()+1)
	switch {
	case p.open() == off:
		return false
	case off:
		p = append(p, period{From: now})
	default:
		p[len(p)-1].Until = now
	}
	if len(p) > offPeriods {
		p[1].From, p = p[0].From, p[1:]
	}
	l.put(key, p)
	l.markUnsaved(key)
	return true
}

// pauseEnds returns when a watcher who has used up the rule's duration may track again, or zero.
func (l *ledger) pauseEnds(key ledgerKey, rule *Rule, now time.Time) time.Time {
	p := l.get(key).last()
	ends := time.Unix(0, p.Until).Add(rule.pause())
	if now.Before(ends) && now.Sub(time.Unix(0, p.From)) >= rule.MaxDuration {
		return ends.UTC()
	}
	return time.Time{}
}

// extend notes that a watcher tracks a target now, and returns until when that note holds.
func (l *ledger) extend(key ledgerKey, rule *Rule, now time.Time) (until time.Time, fits bool) {
	ends := func(p period) time.Time { return time.Unix(0, min(p.Until, p.From+int64(rule.MaxDuration))) }
	if p := l.get(key).last(); now.Before(ends(p)) {
		return ends(p), true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	p := l.entries[key].last()
	if p.From == 0 && len(l.entries) >= l.room {
		return time.Time{}, false
	}
	if now.Sub(time.Unix(0, p.Until)) >= rule.pause() {
		p.From = now.UnixNano()
	}
	p.Until = max(p.Until, min(now.Add(rule.pause()/4).UnixNano(), p.From+int64(rule.MaxDuration)))
	l.put(key, periods{p})
	l.markUnsaved(key)
	return ends(p), true
}

// apply takes a stored record. If this node knows of a later version, that is written again.
func (l *ledger) apply(r Record) (key ledgerKey, changed bool, err error) {
	key.target, key.watcher, err = parseSubscriptionKey(strings.Clone(r.Key[len(ledgerPrefix):]))
	var stored periods
	if err == nil && r.Value != nil {
		err = json.Unmarshal(r.Value, &stored)
		if err == nil && len(stored) == 0 {
			err = errors.New("it has no period")
		}
	}
	if err != nil {
		return key, false, fmt.Errorf("%q: %w", r.Key, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.entries[key]
	switch {
	case stored == nil && known.changed() < time.Now().UnixNano() && !known.open() && !l.isUnsaved(key):
		l.put(key, nil) // another node has found it too old to matter
	case known.changed() > stored.changed():
		l.markUnsaved(key)
	default:
		l.put(key, stored)
		delete(l.unsaved, key)
	}
	return key, l.entries[key].open() != known.open(), nil
}

func (l *ledger) isUnsaved(key ledgerKey) bool {
	_, unsaved := l.unsaved[key]
	return unsaved
}

// markAllUnsaved is called before the store's records are all read again. What it no longer has, after a
// restore or the loss of Redis, is then written again: neither may turn a user's tracking on.
func (l *ledger) markAllUnsaved() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key := range l.entries {
		l.unsaved[key] = struct{}{}
	}
}

// forget removes what can no longer matter, if no rule has a longer pause than the one given.
func (l *ledger) forget(pause time.Duration, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, p := range l.entries {
		memory := pause
		if key.isSwitch() {
			memory = offMemory
		}
		if !p.open() && now.Sub(time.Unix(0, p.changed())) > memory {
			l.put(key, nil)
			l.markUnsaved(key)
		}
	}
}

// take returns up to limit records to write, and a function to call with the result.
func (l *ledger) take(limit int) (records []Record, settle func(error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	taken := map[ledgerKey]int64{}
	for key := range l.unsaved {
		if len(records) == limit {
			break
		}
		r := Record{Key: ledgerPrefix + subscriptionKey(key.target, key.watcher)}
		if p := l.entries[key]; p != nil {
			r.Value, _ = json.Marshal(p) // it holds only integers
		}
		records, taken[key] = append(records, r), l.entries[key].changed()
	}
	return records, func(err error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		for key, version := range taken {
			if err == nil && l.entries[key].changed() == version {
				delete(l.unsaved, key)
			}
		}
	}
}
